"""How much error each component is allowed, how much a step made, and the size of the next.

The control is relative, with no absolute tolerance unless the user gives one. So the unit of a
count does not matter, and a trough of one case in 1e30 is followed as closely as the peak.
"""

import math
from typing import Any

from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.curves import next_detail
from fracepi.numerics.dense_output import interpolate
from fracepi.numerics.linear_algebra import Factors, add_sizes, multiply, solve
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import (
    COLUMN,
    CONTINUOUS,
    DELAY,
    EPSILON,
    TINY,
    WIDTH,
    Problem,
    Record,
)
from fracepi.numerics.rates import fill_curve_slopes, rates_at
from fracepi.numerics.tableau import (
    BASIS_TO_START,
    FROM_BASIS,
    NODE_COUNT,
    NODE_POLYNOMIAL_PEAK,
    NODE_WEIGHTS,
    NODES,
    STAGE_TIMES,
    STAGE_WEIGHTS,
    STAGES,
    combine,
)
from fracepi.numerics.triples import Triples, first, thrice
from fracepi.numerics.workspace import State, Step, Tolerance, Workspace

# A component that starts at zero counts from this share of the least nonzero initial value.
_SEED = 1e-12
_ROUNDING = 50 * EPSILON
_LOOK_BACK_NODE = 3
_MANYFOLD = 2.0
_LEAST_SHARE = 0.05  # of the greater end, since the lesser may be 0
_RATE_ERROR_SHARE = 0.3  # the gap is widest at the step's start, where no stage lies
_SAFETY = 0.85
_MOST_GROWTH = 20.0
_MOST_SHRINKAGE = 0.1


@small_kernel
def least_nonzero(values: Array) -> float:
    least = math.inf
    for i in range(values.size):
        if values[i] != 0:
            least = min(least, abs(values[i]))
    return least if least < math.inf else 0.0


@small_kernel
def _size_of_terms(problem: Problem, work: Workspace, is_continuous: bool) -> None:
    """Of f, in the floor. Under `continuous`, y also has the rounding error of c0 f."""
    state, floor, slopes = work.state, work.tolerance.floor, work.stages.evaluated[0]
    n, curves, sizes = state.y.size, problem.field.curves, state.scratch
    for j in range(n):
        floor[j] = abs(state.rate[j]) if is_continuous else 0.0
    for k in range(curves.values.size):
        j, size = int(curves.sources[k, COLUMN]), abs(curves.values[k])
        if j < n and is_continuous:
            size += abs(problem.c0[j] * state.rate[j])
        is_present = j < n and curves.sources[k, DELAY] == 0
        if work.factors.sparse != 0:
            sizes[n + k] = 0.0 if is_present else size
        elif not is_present:
            fill_curve_slopes(problem.field, k, state.y, slopes, state.scratch)
            for i in range(n):
                floor[i] += abs(slopes[i]) * size
    for j in range(n):
        sizes[j] = abs(state.y[j]) + (abs(problem.c0[j] * state.rate[j]) if is_continuous else 0.0)
    add_sizes(work.factors, state.columns, sizes, floor)


@kernel
def set_floor(problem: Problem, work: Workspace, step: Step) -> None:
    """The absolute part of the allowance: the user's atol or the default, plus rounding error."""
    state, tolerance, gain = work.state, work.tolerance, work.stages.gains
    n, floor, rtol, depth = state.y.size, tolerance.floor, step.rtol, step.depth
    _size_of_terms(problem, work, problem.phases[step.phase, CONTINUOUS] != 0)
    seed = _SEED * least_nonzero(problem.y0)
    for i in range(n):
        peak = tolerance.peak[i]
        rounding = floor[i] * first(gain[i]) / (1 + first(gain[i]) * abs(state.diagonal[i]))
        if problem.c0[i] > 0:
            rounding *= 10  # the whole of c0 f, not just its change, passes through the eigenbasis
        if problem.a[i] < 1:
            rounding += tolerance.phase_peak[i]  # y is then a sum of modes as large as its past
        negligible = max(depth * peak, seed) if peak < 1e6 * seed else depth * peak
        chosen = problem.atol[i] if problem.atol[i] >= 0 else rtol * negligible
        floor[i] = chosen + tolerance.blur[i] + _ROUNDING * rounding + TINY


@small_kernel
def slack(step: Step) -> float:
    ratio = max(1.0, step.layer / (step.offset + step.h))
    return float(ratio if step.fade == 1 else ratio**step.fade) - 1


@small_kernel
def allowance(
    tolerance: Tolerance, i: int, y: float, new: float, rtol: float, slack: float
) -> float:
    """rtol (|y| + slack |y - anchor|) + floor.

    After a break point the solution grows like t^a, which no polynomial follows. An error made
    there at time t has faded, relative to the rise, by t/T at a later time T. So until the first
    time T that matters, the rise is allowed an error larger by slack = T/t - 1. Under a fractal
    factor that starts at 0, it fades by (t/T)^β only.
    """
    size = max(abs(y), abs(new)) + slack * abs(new - tolerance.anchor[i])
    return float(rtol * size + tolerance.floor[i])


@small_kernel
def allowed_error(tolerance: Tolerance, y: Array, new: Array, rtol: float, slack: float) -> None:
    for i in range(y.size):
        tolerance.allowed[i] = allowance(tolerance, i, y[i], new[i], rtol, slack)


@kernel
def response_time(problem: Problem, step: Step, rate: float) -> float:
    """The time t at which rate c1 t^a reaches 0.1 in some component; t^(a+β-1) if fractal."""
    soonest = math.inf
    for i in range(problem.a.size):
        power = max(problem.a[i] - (1 - step.fade), TINY)
        soonest = min(soonest, (0.1 / (rate * problem.c1[i] + TINY)) ** (1 / power))
    return soonest


@small_kernel
def fastest_own_rate(diagonal: Array) -> float:
    fastest = 0.0
    for i in range(diagonal.size):
        fastest = max(fastest, abs(diagonal[i]))
    return fastest


@kernel
def spectral_radius(state: State, factors: Factors, implicit: bool, image: Triples) -> float:
    """Roughly that of J or, given its factors, of (I - diag(c0) J)⁻¹ J, by power iteration."""
    n = state.y.size
    vector, product = state.scratch, state.scratch[n : 2 * n]
    least = least_nonzero(state.y)
    for i in range(n):
        vector[i] = (abs(state.y[i]) + (least if least > 0 else 1.0)) * (1 + (0.618 * i) % 1)
    radius = 1.0
    for iteration in range(8):
        multiply(factors, state.columns, vector, product)
        for i in range(n):
            image[i] = thrice(product[i])
        if implicit:
            solve(factors, image, 1)
        growth = TINY
        for i in range(n):
            growth = max(growth, abs(first(image[i])))
        for i in range(n):
            vector[i] = first(image[i]) / growth
        if iteration >= 4:
            radius *= math.sqrt(math.sqrt(growth))
    return max(radius, fastest_own_rate(state.diagonal))


@small_kernel
def _filtered(defect: Array, c0: Array, work: Workspace) -> float:
    """The error in y that a defect in f causes: (I - G J)⁻¹ (G - c0) defect."""
    stages, allowed, error = work.stages, work.tolerance.allowed, work.stages.residuals
    for i in range(allowed.size):
        error[i] = thrice((first(stages.gains[i]) - c0[i]) * defect[i])
    solve(work.factors, error, 1)
    worst = 0.0
    for i in range(allowed.size):
        worst = max(worst, abs(first(error[i])) / allowed[i])
    return worst


@kernel
def _rate_error(c0: Array, work: Workspace) -> float:
    """From the gap between f at the step's start and the stage polynomial extended there."""
    gap, rate = work.state.scratch, work.state.rate
    for i in range(rate.size):
        gap[i] = rate[i] - combine(BASIS_TO_START, work.stages.rates[i])
    return _filtered(gap, c0, work)


@kernel
def _interpolation_error(record: Record, index: int, allowed: Array, rtol: float) -> float:
    """From the sixth divided difference of y, with one node of the step before.

    The gap in f is blind where f is simple and y is not: y grows like t^a under a constant f,
    and follows its forcing in a stiff problem. The error is spread over the whole step, so where
    y changes manyfold it is held against the lesser end.
    """
    back = (NODES[_LOOK_BACK_NODE] - 1) * record.grid[index - 1, WIDTH] / record.grid[index, WIDTH]
    nodes, worst = record.nodes[index], 0.0
    for i in range(allowed.size):
        earlier = record.nodes[index - 1, _LOOK_BACK_NODE, i]
        difference = 0.0
        for node in range(NODE_COUNT):
            weight = NODE_WEIGHTS[node] / (NODES[node] - back)
            difference += weight * (nodes[node, i] - earlier)
        start, end = abs(nodes[0, i]), abs(nodes[STAGES, i])
        greater = max(start, end)
        size = min(greater, max(_MANYFOLD * min(start, end), _LEAST_SHARE * greater))
        worst = max(worst, abs(difference) / (allowed[i] - rtol * (greater - size)))
    return NODE_POLYNOMIAL_PEAK * worst


@kernel
def _probe_error(
    problem: Problem, work: Workspace, step: Step, nodes: Array, outcome: Any
) -> float:
    """From f between the stages, so that a long step cannot pass over a brief event.

    That may lie in time itself, or in a curve: an outbreak long past, whose immunity now ends.
    """
    stages, allowed, scratch = work.stages, work.tolerance.allowed, work.state.scratch
    n = allowed.size
    y, defect, worst_defect = scratch[:n], scratch[n : 2 * n], scratch[2 * n :]
    for stage in range(STAGES):
        for i in range(n):
            stages.evaluated[stage, i] = combine(FROM_BASIS[stage], stages.rates[i])
    count = int(step.h / problem.probe_spacing) + 1 if step.h > 3 * problem.probe_spacing else 0
    probe, offset, worst = 0, step.offset, -1.0
    while True:
        if probe < count:
            x = (probe + 0.5) / count
        else:
            offset = next_detail(problem.field.curves, step, offset)
            x = (offset - step.offset) / step.h
        if x >= 1:
            break
        probe += 1
        interpolate(NODES, NODE_WEIGHTS, nodes, x, y)
        if not rates_at(problem.field, step.offset + x * step.h, y, defect):
            return math.inf
        interpolate(STAGE_TIMES, STAGE_WEIGHTS, stages.evaluated, x, y)
        size = 0.0
        for i in range(n):
            defect[i] -= y[i]
            size = max(size, abs(defect[i]) / allowed[i])
        if size > worst:
            worst = size
            for i in range(n):
                worst_defect[i] = defect[i]
    outcome.evaluations += probe
    return _filtered(worst_defect, problem.c0, work) if probe > 0 else 0.0


@small_kernel
def step_error(
    problem: Problem, work: Workspace, record: Record, step: Step, outcome: Any
) -> float:
    """The error of the step just recorded, in units of the allowed error."""
    error = _rate_error(problem.c0, work) * (1.0 if step.is_shared else _RATE_ERROR_SHARE)
    if step.offset > 0 or step.trusted == 0:
        allowed = work.tolerance.allowed
        error = max(error, _interpolation_error(record, outcome.steps, allowed, step.rtol))
    error /= step.ease
    if error <= 1 and (step.h > 3 * problem.probe_spacing or problem.field.curves.values.size > 0):
        error = max(error, _probe_error(problem, work, step, record.nodes[outcome.steps], outcome))
    return error


@small_kernel
def ideal_width(h: float, error: float) -> float:
    """The step that would have met the tolerance, were the error proportional to h^6."""
    return h * min(_MOST_GROWTH, max(_MOST_SHRINKAGE, _SAFETY * (error + 1e-30) ** (-1 / 6)))


@small_kernel
def next_width(step: Step, ideal: float) -> float:
    """The ideal step, carried on by its trend, as in Gustafsson's predictive control.

    With memory the ideal step grows with the time since the break point, so the usual control
    would lag behind it for good. That time's growth also bounds the trend.
    """
    if step.offset == 0:
        return min(ideal, step.longest)
    trend = min(max(ideal / step.last_ideal, 0.5), 1 + step.h / step.offset)
    return min(ideal * trend, _MOST_GROWTH * step.h, step.longest)
