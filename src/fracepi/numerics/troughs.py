"""Components that fall too low to be followed, and whether they could come back.

Following a dying epidemic costs a step or so for each e-fold, so a run gives up on a component at
some depth. Afterwards the linearised growth of what was lost shows whether that mattered. Only
components with a = 1 are concerned: under a power-law memory nothing decays exponentially.
"""

import math
from typing import Any

from fracepi.numerics import curves, memory
from fracepi.numerics.compiled import kernel, rare_kernel, small_kernel
from fracepi.numerics.dense_output import locate, state_at
from fracepi.numerics.intrinsics import call_task
from fracepi.numerics.linear_algebra import POSITIVE_PIVOTS
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import (
    LENGTH,
    OFFSET,
    ORIGIN,
    TINY,
    WIDTH,
    Problem,
    Record,
    copy,
    enter_phase,
)
from fracepi.numerics.rates import fill_jacobian, rates_at
from fracepi.numerics.workspace import Step, Workspace

# Shares of a component's own peak.
DEEP = 1e-100  # a first run follows it so far
RARE = 1e-6  # below this it hardly acts on the others
_NEVER_LOST = 1e-10
_NUDGE = 1e-12  # no less, for 1 - exp(-I) would round to 0
_MOST_E_FOLDS = 1000.0


@kernel
def drop_lost(problem: Problem, work: Workspace, step: Step, node: Array, outcome: Any) -> None:
    """Note what has just fallen too low, and set it to exactly 0 if nothing feeds it.

    What is left of such a component is error, of either sign, and must not seed a wave.
    """
    state, tolerance = work.state, work.tolerance
    y, emptied, rate = state.y, work.stages.values[0], work.stages.evaluated[0]
    copy(y, emptied)
    count = 0
    for i in range(y.size):
        peak = tolerance.peak[i]
        if problem.a[i] < 1 or abs(y[i]) >= RARE * peak:
            continue
        error = step.rtol * step.depth * peak + tolerance.blur[i] + TINY
        level = min((error + max(problem.atol[i], 0.0)) / step.rtol, _NEVER_LOST * peak)
        if abs(y[i]) < level and tolerance.lost_level[i] == 0:
            tolerance.lost_level[i] = level
            tolerance.lost_time[i] = step.start + step.offset + step.h
        if y[i] != 0 and max(abs(y[i]), abs(memory.slow_state(work.memory, i))) < 10 * error:
            emptied[i] = 0.0
            count += 1
    if count == 0:
        return
    rates_at(problem.field, step.offset + step.h, emptied, rate)
    outcome.evaluations += 1
    for i in range(y.size):
        if not (abs(rate[i]) < math.inf and (rate[i] == 0 or emptied[i] == y[i])):
            return
    for i in range(y.size):
        if emptied[i] != y[i]:
            y[i] = node[i] = state.past_rate[i] = 0.0
            memory.forget(work.memory, i)
        state.rate[i] = rate[i]


@small_kernel
def _linearise(
    problem: Problem, work: Workspace, offset: float, y: Array, lost: Array, outcome: Any
) -> int:
    """List the components still lost, and put their slopes near 0 in the Jacobian's place."""
    tolerance, slopes, t = work.tolerance, work.state.columns, work.step[0].start + offset
    base, nudged = work.stages.evaluated[0], work.stages.evaluated[1]
    count = 0
    for i in range(y.size):
        is_lost = tolerance.lost_level[i] > 0 and tolerance.lost_time[i] <= t
        if is_lost and abs(y[i]) < RARE * tolerance.peak[i]:
            lost[count], y[i] = i, TINY
            count += 1
    if work.factors.sparse != 0:
        for member in range(count):
            y[int(lost[member])] = _NUDGE * tolerance.peak[int(lost[member])]
        fill_jacobian(problem.field, work, offset, y, base, outcome)
        return count
    rates_at(problem.field, offset, y, base)
    outcome.evaluations += count + 1
    for column in range(count):
        j = int(lost[column])
        y[j] = nudge = _NUDGE * tolerance.peak[j]
        rates_at(problem.field, offset, y, nudged)
        y[j] = TINY
        for row in range(count):
            slope = (nudged[int(lost[row])] - base[int(lost[row])]) / nudge
            is_usable = abs(slope) < math.inf and (slope > 0 or row == column)
            slopes[column, row] = slope if is_usable else 0.0
    return count


@kernel
def _outgrows(problem: Problem, work: Workspace, lost: Array, s: float) -> bool:
    """Whether the lost components grow as fast as exp(s t).

    They do unless diag(s^a / (c1 + c0 s^a)) - J is an M-matrix, that is, has positive pivots.
    What was lost in one phase may have a < 1 in the next.
    """
    factors, matrix, count = work.factors, work.factors.lu[0], lost.size
    losses = work.stages.evaluated[0]
    for i in range(losses.size):
        losses[i] = math.inf
    for j in range(count):
        a = problem.a[int(lost[j])]
        power = s if a == 1 else s**a
        gain = problem.c1[int(lost[j])] + problem.c0[int(lost[j])] * power
        if not gain > 0:
            return True
        losses[int(lost[j])] = power / gain
    if factors.sparse != 0:
        call_task(factors.sparse, POSITIVE_PIVOTS, factors.plan, factors.room, losses, losses, 0.0)
        return bool(losses[0] == 0)
    for j in range(count):
        for i in range(count):
            matrix[j, i] = (losses[int(lost[j])] if i == j else 0.0) - work.state.columns[j, i]
    for k in range(count):
        if not matrix[k, k].real > 0:
            return True
        for j in range(k + 1, count):
            factor = matrix[j, k].real / matrix[k, k].real
            if factor != 0:
                for i in range(k + 1, count):
                    matrix[j, i] = matrix[j, i].real - factor * matrix[k, i].real
    return False


@small_kernel
def _e_folds(problem: Problem, work: Workspace, lost: Array, span: float, least: float) -> float:
    """The growth of the lost components over `span`, or `least` if it is less, by bisection."""
    low, high = least, _MOST_E_FOLDS
    if not _outgrows(problem, work, lost, (low + 1e-3) / span):
        return least
    while high - low > 1e-3:
        middle = 0.5 * (low + high)
        if _outgrows(problem, work, lost, middle / span):
            low = middle
        else:
            high = middle
    return low


@small_kernel
def _returning(problem: Problem, work: Workspace, lost: Array, span: float, rise: float) -> int:
    """The first that `rise` takes most of the way back and that grows with those before, or -1."""
    tolerance, low, high = work.tolerance, 0, lost.size + 1
    for member in range(lost.size):
        i = int(lost[member])
        if rise > 0.8 * math.log(RARE * tolerance.peak[i] / tolerance.lost_level[i]):
            while high - low > 1:  # the fewest that grow
                middle = (low + high) >> 1
                if _outgrows(problem, work, lost[:middle], 1e-3 / span):
                    high = middle
                else:
                    low = middle
            if member >= low:
                return i
    return -1


@rare_kernel
def could_return(problem: Problem, work: Workspace, record: Record, outcome: Any) -> bool:
    """Whether something lost could climb most of the way back. `outcome` then names it.

    Earlier values are taken as the present ones. That overstates both growth and decay, so with
    delays decay is not counted.
    """
    tolerance, grid, now = work.tolerance, record.grid, work.step[0]
    y, lost = work.stages.values[0], work.stages.values[1]
    first = math.inf
    for i in range(y.size):
        if tolerance.lost_level[i] > 0:
            first = min(first, tolerance.lost_time[i])
    if first == math.inf:
        return False
    spacing = min(4 * problem.probe_spacing, 0.02 * (problem.edges[-1] - problem.edges[0]))
    rise = 0.0
    for step in range(max(0, locate(grid, first)), grid.shape[0]):
        parts = 1 + int(grid[step, WIDTH] / spacing)
        span = grid[step, WIDTH] / parts
        now.start, now.offset, now.instant = grid[step, ORIGIN], grid[step, OFFSET], math.inf
        now.end = now.start + grid[step, LENGTH]
        enter_phase(problem, now)
        curves.align(problem.field.curves, now)
        for part in range(parts):
            offset = now.offset + (part + 0.5) * span
            state_at(record, problem.y0, now.start + offset, y)
            count = _linearise(problem, work, offset, y, lost, outcome)
            least = -rise if now.least_delay == math.inf else 0.0
            rise += _e_folds(problem, work, lost[:count], span, least)
            i = _returning(problem, work, lost[:count], span, rise)
            if i >= 0:
                outcome.lost_component, outcome.lost_time = i, tolerance.lost_time[i]
                return True
    return False
