"""The loop over segments: from one break point, phase or echo to the next.

A break point echoes one delay later, and the run always lands there. It then tries to carry on
with a full step. Only if that fails is the echo a break point too, with echoes of its own. So each
is followed for just as long as the error control can see it, under any operator and order.
"""

import math
from typing import Any

from fracepi.numerics import curves, memory
from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.error_control import response_time, spectral_radius
from fracepi.numerics.jump import follow_jump
from fracepi.numerics.newton import DIVERGED
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import (
    CONTINUOUS,
    EPSILON,
    LENGTH,
    NO_JUMP,
    NOT_FINITE,
    SAME_TIME,
    SOLVED,
    STALLED,
    TRUSTED_OFFSET,
    Problem,
    Record,
    copy,
    enter_phase,
)
from fracepi.numerics.radau import ROUGH, SHORTEST_STEP, cross_segment
from fracepi.numerics.rates import fill_jacobian, rates_at
from fracepi.numerics.workspace import Step, Workspace

_KERNEL_SHARE = 0.03  # of rtol: the kernel's error acts on every step in the same direction
_NEWTON_SHARE = 0.03  # of the allowed error, for the same reason
_LAYER_SHARE = 1e-4  # of the least delay
_SLIVER = 0.01  # of a planned segment
_MOST_BORROWED = 20  # times the steps of the plan


@small_kernel
def _forget_the_past(problem: Problem, work: Workspace, step: Step) -> None:
    """A phase is a new initial value problem."""
    state, accuracy = work.state, max(_KERNEL_SHARE * step.rtol, 1e-15)
    memory.reset(work.memory, problem, state.y, problem.edges[-1] - step.start, accuracy)
    for i in range(state.y.size):
        state.past_rate[i], work.tolerance.phase_peak[i] = 0.0, abs(state.y[i])


@small_kernel
def _cross_jump(problem: Problem, work: Workspace, step: Step, outcome: Any) -> int:
    """Take the state to just after the segment's start, and find its fastest rate. A status."""
    state, tolerance, field = work.state, work.tolerance, problem.field
    is_continuous = False
    if enter_phase(problem, step):
        _forget_the_past(problem, work, step)
        is_continuous = problem.phases[step.phase, CONTINUOUS] != 0
    step.fade = step.fractal if step.start == 0 else 1.0
    step.h, step.mean_factor = 0.0, step.time_scale ** (1 - step.fade)
    outcome.evaluations += 1
    if not rates_at(field, 0.0, state.y, state.rate):
        copy(state.y, state.trial)
        return NOT_FINITE
    jumps = state.y.size < 0  # not the literal False, for which Numba would compile callees twice
    for i in range(state.y.size):
        rise = problem.c0[i] * (state.rate[i] - state.past_rate[i])
        if is_continuous:
            memory.subtract(work.memory, i, rise)
        else:
            jumps |= abs(rise) > 1e-13 * abs(state.y[i])
    if not jumps:
        fill_jacobian(field, work, 0.0, state.y, state.rate, outcome)
    elif not follow_jump(problem, work, outcome):
        return NO_JUMP
    copy(state.y, tolerance.anchor)
    for i in range(state.y.size):
        tolerance.peak[i] = max(tolerance.peak[i], abs(state.y[i]))
        tolerance.phase_peak[i] = max(tolerance.phase_peak[i], abs(state.y[i]))
    step.rate = spectral_radius(state, work.factors, jumps, work.stages.residuals)
    return SOLVED


@small_kernel
def _choose_first_step(problem: Problem, step: Step, outcome: Any) -> None:
    """It is a small share of the first offset at which the solution must be accurate."""
    soonest = min(0.01 * (step.end - step.start), response_time(problem, step, step.rate))
    if step.next_output < problem.times.size:
        soonest = min(soonest, problem.times[step.next_output] + problem.shift - step.start)
    if step.fractal != step.fade:
        soonest = min(soonest, step.start)  # the time in which the fractal factor changes
    step.trusted = step.layer = max(min(soonest, step.widest_layer), 1e20 * SHORTEST_STEP)
    if step.widest_layer < math.inf:
        step.trusted = max(step.trusted, step.widest_layer)  # an echo inherits what is loose
    # A bolder start could pass over a fast rate that the first Jacobian does not show.
    share = max(0.1 * step.rtol, min(10 * step.rtol, 1e-5))
    share = share if step.fade == 1 else (0.1 * step.rtol) ** (1 / step.fade)
    step.h = max(share * step.layer, SHORTEST_STEP)
    step.iterations, step.jacobian_step = DIVERGED, outcome.steps


@small_kernel
def _choose_end(problem: Problem, step: Step, edge: float, is_break: bool) -> None:
    """The next edge or echo. An echo that only rounding puts before an output time moves to it."""
    times = problem.times
    while step.next_output < times.size and times[step.next_output] + problem.shift <= step.start:
        step.next_output += 1
    step.end, echo = edge, curves.next_echo(problem.field.curves, step, is_break)
    if echo < edge - SAME_TIME * abs(edge):
        step.end = echo
        for index in range(step.next_output, times.size):
            if times[index] + problem.shift > echo + SAME_TIME * abs(echo):
                break
            step.end = max(echo, min(times[index] + problem.shift, edge))
    curves.align(problem.field.curves, step)


@small_kernel
def _take_segment(
    problem: Problem,
    work: Workspace,
    plan: Array,
    stop: Array,
    edge: float,
    is_break: bool,
    outcome: Any,
) -> int:
    """From `step.start` toward `edge`: afresh from a break point, or else in stride. A status.

    Where this run parts two break points that are one in the plan, the sliver between them borrows
    the steps of the segment beside it.
    """
    step = work.step[0]
    step.offset, step.longest, step.recorded = 0.0, math.inf, outcome.steps
    step.instant = 4 * SAME_TIME * abs(step.start)
    is_spent = step.planned == plan.shape[0]
    if plan.size > 0:
        step.planned = step.first_planned = step.first_planned if is_spent else step.planned
        is_break |= plan[step.planned, TRUSTED_OFFSET] > 0
    _choose_end(problem, step, edge, is_break)
    ratio = (step.end - step.start) / plan[step.planned, LENGTH] if plan.size > 0 else 1.0
    fits = ratio <= _SLIVER or (0.5 < ratio < 2 and not is_spent)
    if plan.size > 0 and not (fits and outcome.steps < _MOST_BORROWED * plan.shape[0]):
        return STALLED
    if is_break:
        status = _cross_jump(problem, work, step, outcome)
        if status != SOLVED:
            return status
        _choose_first_step(problem, step, outcome)
    else:
        step.h, step.trusted, step.layer, step.fade = step.stride, 0.0, 0.0, 1.0
        step.jacobian_step = -1
    step.last_ideal = step.h
    status = cross_segment(problem, work, plan, stop, outcome)
    if ratio <= _SLIVER and not is_spent:
        step.planned = step.first_planned
    return status


@small_kernel
def _start_run(problem: Problem, work: Workspace, step: Step, outcome: Any) -> None:
    state, tolerance = work.state, work.tolerance
    for i in range(state.y.size):
        state.y[i] = tolerance.lowest[i] = problem.y0[i]
        tolerance.floor[i] = tolerance.blur[i] = tolerance.lost_level[i] = state.turns[i] = 0.0
        tolerance.peak[i] = abs(problem.y0[i])
    outcome.status, outcome.time, outcome.singular_time = SOLVED, problem.edges[0], math.nan
    outcome.steps = outcome.rejected_steps = 0
    outcome.turns = outcome.deep_turns = outcome.drained = 0
    outcome.negative_component = outcome.lost_component = step.phase = -1
    step.planned = step.next_output = 0
    step.end, step.stride = problem.edges[0], 0.0
    step.least_delay = curves.rewind(problem.field.curves, problem.edges[-1] - problem.edges[0])
    step.widest_layer = min(step.widest_layer, _LAYER_SHARE * step.least_delay)


@kernel
def integrate(
    problem: Problem, work: Workspace, record: Record, plan: Array, stop: Array, outcome: Any
) -> None:
    """Solve from the first edge to the last, at the rtol, depth and widest layer in `work.step`.

    A `plan` that is not empty is the grid of another run. It fixes each step as a share of its
    segment, and the stage equations are then solved to rounding error: the result is a smooth
    function of the problem's values.
    """
    step, tolerance, edges = work.step[0], work.tolerance, problem.edges
    step.newton_target = max(0.0 if plan.size > 0 else _NEWTON_SHARE, 10 * EPSILON / step.rtol)
    _start_run(problem, work, step, outcome)
    edge = 0
    while outcome.status == ROUGH or (outcome.status == SOLVED and step.end < edges[-1]):
        is_break = outcome.status == ROUGH
        step.start = outcome.time = step.start if is_break else step.end
        while edges[edge] <= step.start:
            edge, is_break = edge + 1, True
        outcome.status = _take_segment(problem, work, plan, stop, edges[edge], is_break, outcome)
    for i in range(problem.y0.size):
        negligible = max(1e-4 * step.rtol, 1e-12) * tolerance.peak[i]
        record.negligible[i] = negligible if tolerance.lowest[i] >= -negligible else 0.0
