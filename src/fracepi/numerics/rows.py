"""The compiled loop over runs: each row of values is solved, checked and reduced to numbers."""

import math
from typing import Any

import numpy as np

from fracepi.numerics import dense
from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import SEGMENT, SOLVED, STOPPED, WIDTH, Field, Problem, Record, copy
from fracepi.numerics.radau import integrate
from fracepi.numerics.storage import Arena, by_reference, carve
from fracepi.numerics.workspace import new_workspace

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
        dense.state_at(record, problem.y0, start + (end - start) * (index + 1) / _CHECKPOINTS, y)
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
        reader = by_reference(dense.Observer(observe, problem.field.parameters, output, y, outputs))
        if kind == VALUE:
            results[index] = dense.value_at(record, y0, reader, max(end, first))
        elif kind == INTEGRAL:
            results[index] = dense.integral(record, y0, reader, start, end)
        else:
            value, time = dense.peak(record, y0, reader, first)
            results[index] = value if kind == PEAK else time


@small_kernel
def _same_segments(edges: Array, other: Array) -> bool:
    for k in range(edges.size - 1):
        if (edges[k + 1] > edges[k]) != (other[k + 1] > other[k]):
            return False
    return True


def solve_rows(
    addresses: tuple[int, int, int, int],
    sizes: tuple[int, int],
    parameters: Array,
    starts: Array,
    edges: Array,
    shifts: Array,
    times: Array,
    requests: Array,
    rtol: float,
    atol: Array,
    probe_spacing: float,
    share_steps: bool,
    stop: Array,
    arena: Arena,
    grid: Array,
    nodes: Array,
    results: Array,
    outcomes: Any,
    last_states: Array,
) -> None:
    """Solve each row. See `driver.Rows` for the arguments.

    Nothing is done if `arena` is too small: its first word then gives the size needed.

    Local error control cannot bound the drift of an oscillation, nor chaos. So a run that turns
    often is solved again, ever more tightly, until two runs vouch for the later one.
    """
    rates, tangent, observe, getrf = addresses
    mode_capacity, output_count = sizes
    n = starts.shape[2]
    arena[0] = 0
    work = by_reference(new_workspace(arena, n, mode_capacity, getrf))
    checkpoints, y = carve(arena, (_CHECKPOINTS, n), np.float64), carve(arena, (n,), np.float64)
    outputs = carve(arena, (output_count,), np.float64)
    plan = carve(arena, (grid.shape[0] if share_steps else 0,), np.float64)
    if arena[0] >= arena.size:
        return
    room = by_reference(Record(grid, nodes))
    planned_steps, planned_rtol = 0, rtol
    for row in range(starts.shape[0]):
        outcome, start = outcomes[row], starts[row]
        field = Field(rates, tangent, parameters[row])
        problem = by_reference(
            Problem(
                field,
                start[0],
                start[1],
                start[2],
                start[3],
                edges[row],
                times,
                shifts[row],
                atol,
                probe_spacing,
            )
        )
        follow = planned_steps if _same_segments(edges[row], edges[0]) else 0
        tight = planned_rtol if follow else rtol
        outcome.checked_error = math.nan
        while True:
            integrate(problem, work, room, tight, plan[:follow], stop, outcome)
            record = by_reference(Record(grid[: outcome.steps], nodes[: outcome.steps]))
            if follow and outcome.status not in (SOLVED, STOPPED):
                follow, tight = 0, rtol
                planned_steps = planned_steps if row else -1
                continue
            if follow or outcome.status != SOLVED:
                break
            if outcome.turns >= _TURNS_TO_CHECK or tight < rtol:
                distance = _distance(record, problem, work.tolerance.peak, checkpoints, y)
                if tight < rtol:
                    # The tighter run is taken to be at least three times better.
                    outcome.checked_error = distance / 3
                if not outcome.checked_error <= 5 * rtol and tight > TIGHTEST_RTOL:
                    tight = max(tight / _TIGHTENING, TIGHTEST_RTOL)
                    continue
            if not (share_steps and row == 0 and planned_steps == 0 and outcome.steps > 0):
                break
            for step in range(outcome.steps):
                segment = int(grid[step, SEGMENT])
                plan[step] = grid[step, WIDTH] / (edges[0, segment + 1] - edges[0, segment])
            follow = planned_steps = outcome.steps
            planned_rtol = tight
        planned_steps = max(planned_steps, 0)
        if outcome.status == SOLVED:
            _answer(record, problem, observe, y, outputs, requests, results[row])
        else:
            copy(work.state.y, last_states[row, 0])
            copy(work.state.trial, last_states[row, 1])


def sample(grid: Array, nodes: Array, y0: Array, times: Array, states: Array) -> None:
    """states[k] = y(times[k])"""
    record = by_reference(Record(grid, nodes))
    for index in range(times.size):
        dense.state_at(record, y0, times[index], states[index])
