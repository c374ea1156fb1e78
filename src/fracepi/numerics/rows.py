"""The compiled loop over runs: each row of values is solved, checked and reduced to numbers."""

import math
from typing import Any

import numpy as np

from fracepi.numerics import dense_output, troughs
from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.curves import PLACE_COLUMNS
from fracepi.numerics.dense_output import Observer, state_at, value_at
from fracepi.numerics.intrinsics import Arena, by_reference, carve
from fracepi.numerics.linear_algebra import Sparse
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import (
    GRID_COLUMNS,
    OFFSET,
    ORIGIN,
    SOLVED,
    STOPPED,
    TRUSTED_OFFSET,
    Curves,
    Field,
    Problem,
    Record,
    copy,
)
from fracepi.numerics.segments import integrate
from fracepi.numerics.workspace import Workspace, new_workspace

# The first column of a request; the others are an output's index and two times.
VALUE, INTEGRAL, PEAK, PEAK_TIME = range(4)

TIGHTEST_RTOL = 1e-13
_TIGHTENING = 30.0
_CHECKPOINTS = 32
_TURNS_TO_CHECK = 5


@small_kernel
def _distance(record: Record, problem: Problem, peak: Array, checkpoints: Array, y: Array) -> float:
    """The largest relative distance from `checkpoints`, which then take this run's states."""
    start, end = problem.edges[0], problem.edges[-1]
    worst = 0.0
    for index in range(_CHECKPOINTS):
        state_at(record, problem.y0, start + (end - start) * (index + 1) / _CHECKPOINTS, y)
        for i in range(y.size):
            size = max(abs(y[i]), 1e-3 * peak[i]) + max(problem.atol[i], 0.0) + 1e-300
            worst = max(worst, abs(y[i] - checkpoints[index, i]) / size)
        copy(y, checkpoints[index])
    return worst


@kernel
def _answer(
    record: Record,
    problem: Problem,
    observe: int,
    y: Array,
    outputs: Array,
    requests: Array,
    results: Array,
) -> None:
    y0, first = problem.y0, problem.edges[0]
    for index in range(requests.shape[0]):
        kind, output = int(requests[index, 0]), int(requests[index, 1])
        start, end = requests[index, 2] + problem.shift, requests[index, 3] + problem.shift
        reader = by_reference(Observer(observe, problem.field, output, y, outputs[0]))
        is_new = index == 0
        for column in range(4):
            is_new |= column != 1 and requests[index, column] != requests[max(index - 1, 0), column]
        if kind == VALUE:
            if is_new:
                value_at(record, y0, reader, max(end, first))
            results[index] = outputs[0, output]
        elif kind == INTEGRAL:
            if is_new:
                dense_output.integrals(record, y0, reader, start, end, outputs[1])
            results[index] = outputs[1, output]
        else:
            value, time = dense_output.peak(record, y0, reader, first)
            results[index] = value if kind == PEAK else time


@small_kernel
def _soonest_output(record: Record, problem: Problem) -> float:
    """The least time by which an output follows a break point."""
    grid, times, soonest, index = record.grid, problem.times, math.inf, 0
    for step in range(grid.shape[0]):
        if grid[step, OFFSET] == 0 and grid[step, TRUSTED_OFFSET] > 0:
            while index < times.size and times[index] + problem.shift <= grid[step, ORIGIN]:
                index += 1
            if index < times.size:
                soonest = min(soonest, times[index] + problem.shift - grid[step, ORIGIN])
    return soonest


@small_kernel
def _taken(room: Record, outcome: Any) -> Record:
    return Record(room.grid[: outcome.steps], room.nodes[: outcome.steps], room.negligible)


@kernel
def _attempt(
    problem: Problem, work: Workspace, room: Record, plan: Array, stop: Array, outcome: Any
) -> bool:
    """Solve once. False if a trough went too deep, and a deeper run may do better."""
    integrate(problem, work, room, plan, stop, outcome)
    if outcome.status == STOPPED:
        return True
    record = by_reference(_taken(room, outcome))
    return not troughs.could_return(problem, work, record, outcome) or work.step[0].depth == 0


@kernel
def _solve_and_check(
    problem: Problem, work: Workspace, room: Record, checkpoints: Array, stop: Array, outcome: Any
) -> None:
    """Solve with steps of the run's own choice, leaving in `work.step` the rtol and depth it took.

    Local error control cannot bound the drift of an oscillation, nor chaos, nor what adds up over
    the hundreds of e-folds of a deep trough, nor the error that a delayed loss leaves behind in a
    shrinking component. So such a run is solved again, ever more tightly, until two runs vouch for
    the later one. A run also starts again if an output falls so soon after an echo that it rests
    on the loose start of an earlier segment.
    """
    step, no_plan = work.step[0], checkpoints[:0]
    rtol, step.depth, outcome.checked_error = step.rtol, troughs.DEEP, math.nan
    step.widest_layer = math.inf
    while True:
        if not _attempt(problem, work, room, no_plan, stop, outcome):
            step.depth = 0.0
            continue
        record = by_reference(_taken(room, outcome))
        if outcome.status == SOLVED and step.widest_layer < math.inf:
            soonest = _soonest_output(record, problem)
            if soonest < step.widest_layer:
                step.widest_layer = soonest
                continue
        is_doubtful = (
            outcome.turns >= _TURNS_TO_CHECK or outcome.deep_turns > 0 or outcome.drained > 0
        )
        is_doubtful |= step.rtol < rtol
        if outcome.status != SOLVED or outcome.lost_component >= 0 or not is_doubtful:
            return
        distance = _distance(record, problem, work.tolerance.peak, checkpoints, work.state.trial)
        if step.rtol < rtol:
            # The tighter run is taken to be at least three times better.
            outcome.checked_error = distance / 3
        if outcome.checked_error <= 5 * rtol or step.rtol <= TIGHTEST_RTOL:
            return
        step.rtol = max(step.rtol / _TIGHTENING, TIGHTEST_RTOL)


def solve_rows(
    addresses: tuple[int, int, int, int],
    sparse: Sparse,
    sizes: tuple[int, int],
    parameters: Array,
    y0: Array,
    phases: Array,
    sources: Array,
    edges: Array,
    shifts: Array,
    times: Array,
    table_grid: Array,
    table_nodes: Array,
    requests: Array,
    rtol: float,
    atol: Array,
    probe_spacing: float,
    share_steps: bool,
    ease: float,
    stop: Array,
    arena: Arena,
    grid: Array,
    nodes: Array,
    negligible: Array,
    results: Array,
    outcomes: Any,
    last_states: Array,
) -> None:
    """Solve each row. See `driver.Rows` for the arguments.

    Nothing is done if `arena` is too small: its first word then gives the size needed.
    """
    rates, tangent, observe, getrf = addresses
    mode_capacity, output_count = sizes
    n, count, given = y0.shape[1], sources.shape[1], parameters.shape[1]
    arena[0] = 0
    work = by_reference(new_workspace(arena, n, count, mode_capacity, getrf, sparse))
    checkpoints = carve(arena, (_CHECKPOINTS, n), np.float64)
    vectors = carve(arena, (5, n), np.float64)
    y, spare, c0, c1, a = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    inputs = carve(arena, (given + count,), np.float64)
    outputs = carve(arena, (2, output_count), np.float64)
    places = carve(arena, (count, PLACE_COLUMNS), np.float64)
    plan = carve(arena, (grid.shape[0] if share_steps else 0, GRID_COLUMNS), np.float64)
    if arena[0] >= arena.size:
        return
    past, table = Record(grid, nodes, negligible), Record(table_grid, table_nodes, negligible)
    room = by_reference(past)
    step, steps, tight, depth = work.step[0], plan[:0], rtol, troughs.DEEP
    step.is_shared, step.ease = share_steps, ease
    for row in range(y0.shape[0]):
        outcome = outcomes[row]
        copy(parameters[row], inputs[:given])
        curves = Curves(sources[row], inputs[given:], places, y0[row], past, table)
        field = Field(rates, tangent, inputs, curves, work.step, work.tolerance.floor, spare)
        problem = by_reference(
            Problem(
                field,
                y0[row],
                phases[row],
                c0,
                c1,
                a,
                edges[row],
                times,
                shifts[row],
                atol,
                probe_spacing,
            )
        )
        step.rtol, outcome.checked_error = rtol, math.nan
        if share_steps and row == 0:
            _solve_and_check(problem, work, room, checkpoints, stop, outcome)
            tight, depth = step.rtol, step.depth
            steps = plan[: outcome.steps if outcome.status == SOLVED else 0]
            for index in range(steps.shape[0]):
                copy(grid[index], steps[index])
        is_done = share_steps and row == 0 and steps.size == 0
        if steps.size > 0:
            step.rtol, step.depth = tight, depth
            is_done = _attempt(problem, work, room, steps, stop, outcome)
            is_done &= outcome.status in (SOLVED, STOPPED)
        if not is_done:
            step.rtol = rtol
            _solve_and_check(problem, work, room, checkpoints, stop, outcome)
            if row == 0:
                steps = plan[:0]
        if outcome.status == SOLVED:
            record = by_reference(_taken(room, outcome))
            _answer(record, problem, observe, y, outputs, requests, results[row])
        else:
            copy(work.state.y, last_states[row, :n])
            copy(work.state.trial, last_states[row, n : 2 * n])
            copy(inputs[given:], last_states[row, 2 * n :])


def sample(
    grid: Array, nodes: Array, negligible: Array, y0: Array, times: Array, states: Array
) -> None:
    """states[k] = y(times[k])"""
    record = by_reference(Record(grid, nodes, negligible))
    for index in range(times.size):
        state_at(record, y0, times[index], states[index])
