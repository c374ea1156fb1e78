"""The stage equations of one step, Y - y = offset + G F(Y), by the simplified Newton method."""

import math
from typing import Any

from fracepi.numerics import kinks, overlap
from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.error_control import (
    allowance,
    allowed_error,
    fastest_own_rate,
    response_time,
    set_floor,
    slack,
)
from fracepi.numerics.linear_algebra import factorize, solve
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import Field, Problem, copy
from fracepi.numerics.rates import fill_jacobian, rates_at_stages, time_inside
from fracepi.numerics.tableau import (
    BASES,
    FROM_BASIS,
    STAGE_TIMES,
    STAGES,
    TO_BASIS,
    as_triple,
    combine,
)
from fracepi.numerics.triples import Triples, first, inverse, thrice
from fracepi.numerics.workspace import Step, Workspace, is_last, record_nodes

# How a step's equations ended. STRAIGHT is by `kinks.step_straight`, and needs no error estimate.
CONVERGED, STRAIGHT, DIVERGED, RATE_NOT_FINITE = 0, 1, -1, -2
_MOST_ITERATIONS = 25
_MOST_SLACK = 0.1  # of the rise
# From this size on, a factorisation costs more than the iterations that a stale one adds.
_REUSE_FROM = 12
_SLOW_CONVERGENCE = 7


@small_kernel
def _transform_rates(evaluated: Array, rates: Triples) -> None:
    for i in range(rates.size):
        total = as_triple(TO_BASIS[0]) * evaluated[0, i]
        for stage in range(1, STAGES):
            total += as_triple(TO_BASIS[stage]) * evaluated[stage, i]
        rates[i] = total


@small_kernel
def _iterate(work: Workspace, step: Step, slack: float) -> float:
    """One correction, and its size in units of the allowed error."""
    stages, tolerance, y = work.stages, work.tolerance, work.state.y
    offsets, gains, rates = stages.offsets, stages.gains, stages.rates
    increments, residuals, values = stages.increments, stages.residuals, stages.values
    for i in range(y.size):
        residuals[i] = offsets[i] + gains[i] * rates[i] - increments[i]
    solve(work.factors, residuals, BASES)
    if step.h > step.least_delay:
        overlap.correct(work)
    size = total = 0.0
    for i in range(y.size):
        increments[i] = increment = increments[i] + residuals[i]
        start, change = y[i], 0.0
        for stage in range(STAGES):
            value = start + combine(FROM_BASIS[stage], increment)
            change += abs(value - values[stage, i])
            values[stage, i] = value
        tolerance.allowed[i] = allowed = allowance(tolerance, i, start, value, step.rtol, slack)
        size, total = max(size, change / allowed), total + change
    # An allowance as large as the rise itself would let a diverging iteration pass.
    size *= 0.5 * max(1.0, slack * step.rtol / _MOST_SLACK)
    return size if total < math.inf else math.inf


@kernel
def _solve_stages(field: Field, work: Workspace, step: Step, outcome: Any) -> int:
    """Iterate to within the step's target. The count of iterations, or a failure.

    The first iterate takes f as constant. Extrapolating the last step, as codes for ordinary
    equations do, is far worse where steps grow severalfold.
    """
    state, stages, target, n = work.state, work.stages, step.newton_target, work.state.y.size
    for i in range(n):
        stages.increments[i], stages.rates[i] = thrice(0.0), thrice(state.rate[i])
        for stage in range(STAGES):
            stages.values[stage, i] = state.y[i]
    previous, own_slack = math.inf, slack(step)
    for iteration in range(_MOST_ITERATIONS):
        size = _iterate(work, step, own_slack)
        if size == math.inf:
            return DIVERGED
        if iteration == 0:
            copy(stages.values[STAGES - 1], state.trial)
        else:
            # The first ratio flatters, since the first iterate is right to second order.
            ratio = size / (previous + 1e-300) * (4 if iteration == 1 else 1)
            converged = ratio < 0.9 and size * ratio < target * (1 - ratio)
            is_rounding_noise = iteration > 1 and ratio >= 0.7 and size < 0.1
            if converged or size < 0.1 * target or is_rounding_noise:
                break
            if iteration > 2 and ratio > 0.7:
                return DIVERGED
        previous = size
        if field.curves.values.size > 0:
            record_nodes(work, field.curves.past)
        failed = rates_at_stages(field, step, stages.values, stages.evaluated)
        if failed >= 0:
            copy(stages.values[failed], state.trial)
            outcome.time = time_inside(step, step.offset + STAGE_TIMES[failed] * step.h)
            return RATE_NOT_FINITE
        outcome.evaluations += STAGES
        _transform_rates(stages.evaluated, stages.rates)
    else:
        return DIVERGED
    # F from the equations, not from f: in a stiff problem f would magnify the error left in Y.
    for i in range(n):
        stages.rates[i] = (stages.increments[i] - stages.offsets[i]) * inverse(stages.gains[i])
    return iteration


@small_kernel
def _factors_still_serve(work: Workspace, step: Step) -> bool:
    """Whether they served the last step well, and the gain has moved too little to slow this."""
    old, gains, rate = work.state.factored_gain, work.stages.gains, step.rate
    if old.size < _REUSE_FROM or not 0 <= step.iterations < _SLOW_CONVERGENCE:
        return False
    if max(step.h, step.stride) > step.least_delay:
        return False
    for i in range(old.size):
        if abs(first(gains[i]) - old[i]) * rate > 0.15 * (1 + old[i] * rate):
            return False
    return True


@small_kernel
def _renew_jacobian(problem: Problem, work: Workspace, step: Step, outcome: Any) -> None:
    state, point = work.state, work.stages.values[0]
    kinks.point_for_slopes(problem, work, step, point)
    fill_jacobian(problem.field, work, step.offset, point, state.rate, outcome)
    # Where the step is longer than a delay, the Jacobian depends on its width.
    step.jacobian_step = -1 if step.h > step.least_delay else outcome.steps
    own_rate = fastest_own_rate(state.diagonal)
    if step.fade != 1:
        own_rate *= (step.offset if step.offset > 0 else step.h) ** (1 - step.fade)
    if own_rate > 2 * step.rate:
        step.rate, step.layer = own_rate, min(step.layer, response_time(problem, step, own_rate))


@small_kernel
def _renew_factors(problem: Problem, work: Workspace, step: Step, outcome: Any) -> None:
    state, stages = work.state, work.stages
    set_floor(problem, work, step)
    for i in range(state.y.size):
        state.factored_gain[i] = first(stages.gains[i])
        state.scratch[i] = state.y[i] + first(stages.offsets[i])
        state.scratch[i] += state.factored_gain[i] * state.rate[i]
    allowed_error(work.tolerance, state.y, state.scratch, step.rtol, 0.0)
    factorize(work.factors, stages.gains, state.columns, work.tolerance.allowed, BASES)
    if step.h > step.least_delay:
        overlap.prepare(problem.field, work, step)
    outcome.factorizations += 1


@small_kernel
def solve_step(problem: Problem, work: Workspace, step: Step, outcome: Any) -> int:
    """Fill the stages: with the old factors, or else with new ones, or else by a straight step."""
    is_short = step.h < kinks.SHORT * step.offset and not is_last(step)
    if not is_short and _factors_still_serve(work, step):
        step.iterations = _solve_stages(problem.field, work, step, outcome)
        if step.iterations >= 0:
            return CONVERGED
    if step.jacobian_step != outcome.steps:
        _renew_jacobian(problem, work, step, outcome)
    if is_short:
        kinks.excuse_vanishing(work, step)
    _renew_factors(problem, work, step, outcome)
    step.iterations = _solve_stages(problem.field, work, step, outcome)
    if step.iterations == DIVERGED and kinks.step_straight(problem, work, step, outcome):
        return STRAIGHT
    return min(step.iterations, CONVERGED)
