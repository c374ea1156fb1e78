"""The Python side of the stepper: storage, Ctrl-C, and the recorded trajectory."""

import contextvars
import ctypes
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.numerics import rows as compiled_rows
from fracepi.numerics.compiled import entry_point, explained, numba
from fracepi.numerics.memory import capacity_for
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import (
    COEFFICIENTS,
    FRACTAL,
    GRID_COLUMNS,
    OFFSET,
    ORIGIN,
    OUTCOME,
    TOO_MANY_STEPS,
    TRUSTED_OFFSET,
    WIDTH,
)
from fracepi.numerics.tableau import NODE_COUNT, NODES
from fracepi.work_time import delegated

if TYPE_CHECKING:
    from fracepi.numerics.sparse.pattern import SparseJacobian

FIELD_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)
NO_REQUESTS = np.empty((0, 4))

_LAPACK_FROM = 64
_USUAL_ARENA = 15_000
_QUICK_STEPS = 600
_QUICK_WORK = 4_000  # rows times components squared
_RECORDED_VALUES = 60_000_000
_MOST_RECORDED_VALUES = 190_000_000  # 1.5 GB, for a large model that would have too few steps
_AMPLE_STEP_LIMIT, _LEAST_STEP_LIMIT = 20_000, 2_500
_COPIED_VALUES = 2_000_000
_DENSE = (0, 0, 0, 0)
_compile_lock = threading.Lock()
_usual_stop: contextvars.ContextVar[Array | None] = contextvars.ContextVar("stop", default=None)


class Table(NamedTuple):
    """Given curves, each a polynomial of degree five on each step. See `problem.Record`.

    They keep their first and last values beyond their ends. Where they jump or bend, the run
    needs an edge. The grid and the nodes of a `Trajectory` are a table too.
    """

    grid: Array
    nodes: Array

    @classmethod
    def through(cls, knots: Array, curves: Callable[[Array], Array]) -> "Table":
        """From `curves(times)[curve, time]`, which must be smooth between the rising `knots`."""
        grid = np.zeros((knots.size - 1, GRID_COLUMNS))
        grid[:, ORIGIN], grid[:, WIDTH] = knots[:-1], np.diff(knots)
        left, right = knots[:-1, None], knots[1:, None]
        times = left + (right - left) * NODES
        values = curves(times.clip(np.nextafter(left, right), np.nextafter(right, left)).ravel())
        return cls(grid, np.ascontiguousarray(values.T.reshape(*times.shape, -1), dtype=float))


_NO_TABLE = Table(np.empty((0, GRID_COLUMNS)), np.empty((0, NODE_COUNT, 0)))


class Rows(NamedTuple):
    """Runs of one system. The first axis of the first six arrays is the run."""

    parameters: Array
    y0: Array
    phases: Array  # [run, phase, column]: see `problem.PHASE_START`
    sources: Array  # [run, curve, column]: see `problem.COLUMN`
    edges: Array  # the first time, the break points and the last time, rising
    shifts: Array  # added to `times` and to the times of `requests`
    times: Array  # where the solution will be read, rising
    rates: int  # the addresses of C functions: see `problem.Field`
    tangent: int
    rtol: float
    atol: Array
    probe_spacing: float = math.inf
    observe: int = 0
    output_count: int = 0
    requests: Array = NO_REQUESTS  # see `rows.VALUE`
    share_steps: bool = False  # every run takes the steps of the first
    ease: float = 1.0  # above 1, the solution is accurate only at the ends of its steps
    table: Table = _NO_TABLE
    sparse: "SparseJacobian | None" = None  # it counts only if it is that of `tangent`

    def select(self, runs: Any) -> "Rows":
        return self._replace(
            parameters=self.parameters[runs],
            y0=self.y0[runs],
            phases=self.phases[runs],
            sources=self.sources[runs],
            edges=self.edges[runs],
            shifts=self.shifts[runs],
        )


class Trajectory(NamedTuple):
    """The steps of one run. See `problem.Record`."""

    grid: Array
    nodes: Array
    negligible: Array
    y0: Array

    def at(self, times: Array) -> Array:
        """y[component, time]"""
        states = np.empty((times.size, self.y0.size))
        _entry_points()[1](self.grid, self.nodes, self.negligible, self.y0, times, states)
        return states.T

    def covers(self, times: Array) -> bool:
        """Whether no time falls so soon after a break point that dense output is loose there."""
        first_steps = self.grid[(self.grid[:, OFFSET] == 0) & (self.grid[:, TRUSTED_OFFSET] > 0)]
        segments = np.searchsorted(first_steps[:, ORIGIN], times) - 1
        rows = first_steps[segments[segments >= 0]]
        return bool(np.all(times[segments >= 0] - rows[:, ORIGIN] >= rows[:, TRUSTED_OFFSET]))


class Solved(NamedTuple):
    outcomes: Any  # of dtype `problem.OUTCOME`, one for each run
    results: Array  # [run, request]; NaN for a run that failed
    last_states: Array  # by run: the state reached, that where f was not finite, and the curves
    grid: Array  # room for the last run's steps
    nodes: Array
    negligible: Array

    def trajectory(self, y0: Array) -> Trajectory:
        steps = self.outcomes["steps"][-1]
        nodes = self.nodes[:steps]
        if nodes.size <= _COPIED_VALUES:  # which frees the unused room
            nodes = nodes.copy()
        return Trajectory(self.grid[:steps].copy(), nodes, self.negligible, y0)


@cache
@explained()
def _compile() -> tuple[Any, Any]:
    real, integer = numba.float64, numba.int64
    vector, matrix, cube = real[::1], real[:, ::1], real[:, :, ::1]
    inputs: tuple[Any, ...] = tuple(numba.types.UniTuple(integer, size) for size in (4, 4, 2))
    inputs += (matrix, matrix, cube, cube, matrix, vector, vector, matrix, cube)
    inputs += (matrix, real, vector, real, numba.boolean, real)
    outputs = (
        vector,
        integer[::1],
        matrix,
        cube,
        vector,
        matrix,
        numba.from_dtype(OUTCOME)[::1],
        matrix,
    )
    return (
        entry_point(compiled_rows.solve_rows, numba.void(*inputs, *outputs)),
        entry_point(compiled_rows.sample, numba.void(matrix, cube, vector, vector, vector, matrix)),
    )


@cache
def _entry_points() -> tuple[Any, Any]:
    with _compile_lock:
        return _compile()


@cache
@explained()
def _zgetrf_address() -> int:
    return numba.extending.get_cython_function_address("scipy.linalg.cython_lapack", "zgetrf")


def new_stop_flag() -> Array:
    """Setting its one element ends, within a step, every solve that was given it."""
    return np.zeros(1)


@contextmanager
def stopped_by(flag: Array) -> Iterator[None]:
    """Within the block, and in this thread alone, a solve that is given no flag heeds this one."""
    token = _usual_stop.set(flag)
    try:
        yield
    finally:
        _usual_stop.reset(token)


def _interruptibly(job: Callable[[], Solved], stop: Array) -> Solved:
    """Run compiled code on another thread, so that this one is free to hear Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        return job()
    from concurrent.futures import ThreadPoolExecutor, wait

    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(contextvars.copy_context().run, delegated(job))
            while wait([future], timeout=0.1).not_done:
                pass
        except BaseException:
            stop[0] = 1
            raise
    return future.result()


def _mode_capacity(rows: Rows) -> int:
    is_single = rows.phases.shape[:2] == (1, 1)  # a reduction would add 3% to a short run
    least = (rows.phases[0, 0] if is_single else rows.phases.min(axis=(0, 1))).tolist()
    lowest, fractal = min(least[COEFFICIENTS + 2 * rows.y0.shape[1] :]), least[FRACTAL]
    if lowest < 1 and fractal < 1:
        lowest = max(lowest + fractal - 1, 1e-3) / 2  # the power of t at the start, and a margin
    return capacity_for(lowest)


def _solve_within(rows: Rows, most_steps: int, stop: Array) -> Solved:
    count, n = rows.y0.shape
    results = np.empty((count, len(rows.requests)))
    results.fill(np.nan)
    solved = Solved(
        np.zeros(count, OUTCOME),
        results,
        np.empty((count, 2 * n + rows.sources.shape[1])),
        np.empty((most_steps, GRID_COLUMNS)),
        np.empty((most_steps, NODE_COUNT, n)),
        np.empty(n),
    )
    getrf = _zgetrf_address() if n >= _LAPACK_FROM else 0
    sparse = rows.sparse.handle if rows.sparse and rows.sparse.tangent == rows.tangent else _DENSE
    arena = np.empty(_USUAL_ARENA, np.int64)
    while True:
        _entry_points()[0](
            (rows.rates, rows.tangent, rows.observe, getrf),
            sparse,
            (_mode_capacity(rows), rows.output_count),
            *rows[:7],
            *rows.table,
            rows.requests,
            rows.rtol,
            rows.atol,
            rows.probe_spacing,
            rows.share_steps,
            rows.ease,
            stop,
            arena,
            solved.grid,
            solved.nodes,
            solved.negligible,
            results,
            solved.outcomes,
            solved.last_states,
        )
        if arena[0] < arena.size:
            return solved
        arena = np.empty(arena[0] + 16, np.int64)


def step_limit(n: int) -> int:
    usual, most = (size // (NODE_COUNT * n) for size in (_RECORDED_VALUES, _MOST_RECORDED_VALUES))
    return min(limits.ADAPTIVE_STEPS, max(usual, min(most, _AMPLE_STEP_LIMIT), _LEAST_STEP_LIMIT))


def solve(rows: Rows, stop: Array | None = None, *, calls_python: bool = False) -> Solved:
    """Solve every run. A small job is first tried on this thread, with few steps allowed."""
    count, n = rows.y0.shape
    stop = _usual_stop.get() if stop is None else stop
    flag = new_stop_flag() if stop is None else stop
    _entry_points()  # on this thread, where Ctrl-C can stop the compiler
    if count * n * n <= _QUICK_WORK and not calls_python:
        solved = _solve_within(rows, _QUICK_STEPS, flag)
        if TOO_MANY_STEPS not in solved.outcomes["status"].tolist():
            return solved
    return _interruptibly(lambda: _solve_within(rows, step_limit(n), flag), flag)


def call(address: int, t: float, y: Array, parameters: Array, count: int) -> Array:
    """The `count` outputs of a compiled function."""
    y, out = np.ascontiguousarray(y), np.empty(count)
    FIELD_TYPE(address)(t, y.ctypes.data, parameters.ctypes.data, out.ctypes.data)
    return out
