"""What the solvers are given: y = y0 + c0 f + c1 I^a[f], from a model or a Python function."""

import ctypes
import itertools
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.delays import Lag, Lagged, with_lags
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import TIME, Expression
from fracepi.modeling.memory import Memory
from fracepi.modeling.text import to_text
from fracepi.numerics import driver
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import STALLED
from fracepi.numerics.rows import TIGHTEST_RTOL
from fracepi.simulation.implicit import SparseSlopes
from fracepi.simulation.machine_code import MachineCode
from fracepi.simulation.phases import must_start_at_rest, no_fractal_start, phases_of_one_run
from fracepi.simulation.roots import is_root

# A rate that reads t is looked at this many times over a run, however long the steps are.
_PROBES = 1000
_MOST_EASE = 10.0
_NO_SOURCES = np.empty((1, 0, 2))
_ROUNDING = 1e-14  # of t, in t - delay
_NO_SHIFT = np.zeros(1)
# How math.sqrt and math.log refuse a number, before Python 3.14 and since.
_OUTSIDE_DOMAIN = re.compile("math domain error|expected a (nonnegative|positive) input")
_JUMP_SHARE = 0.6  # of a cell's change; a smooth function leaves about a half in each half


class CompiledRates(NamedTuple):
    code: MachineCode
    lags: list[Lag]
    switch_times: list[Expression]
    reads_time: bool  # other than through step and pulse
    has_kinks: bool
    has_roots: bool

    def local_rtol(self, rtol: float) -> float:
        """Error estimates assume smooth rates, and can be ten times too low across a kink."""
        return max(rtol / 10, TIGHTEST_RTOL) if self.has_kinks else rtol

    def final_ease(self, rtol: float) -> float:
        """How much looser the steps may be if only the last state is read.

        With smooth rates, a short step is far more accurate at its end than within.
        """
        if self.has_kinks or self.has_roots:
            return 1.0
        return min(max(0.01 / math.sqrt(rtol), 1.0), _MOST_EASE)

    def probe_spacing(self, span: float) -> float:
        return span / _PROBES if self.reads_time else math.inf


def lagged_form(dynamics: Dynamics, trees: list[Expression]) -> Lagged:
    """`with_lags`, which need not copy a model whose trees have no delay."""
    has_delay = any(node.op == "delay" for node in dynamics.nodes(trees))
    return with_lags(dynamics, trees) if has_delay else Lagged(dynamics, trees, [])


@lru_cache(maxsize=64)
def compiled_rates(written: Dynamics) -> CompiledRates:
    dynamics, equations, lags = lagged_form(written, list(written.equations.values()))
    nodes = dynamics.nodes(equations)
    names, read = [lag.name for lag in lags], [lag.compartment for lag in lags]
    return CompiledRates(
        MachineCode(dynamics, equations, slopes=True, lags=names, lagged=read),
        lags,
        dynamics.switch_times(equations),
        TIME in nodes,
        any(node.op in ("min", "max", "abs") and not dynamics.is_constant(node) for node in nodes),
        any(is_root(node) and not dynamics.is_constant(node.args[0]) for node in nodes),
    )


def sources_of(
    dynamics: Dynamics, lags: Sequence[Lag], values: Mapping[str, Any], count: int
) -> Array:
    """[run, lag, (compartment's index, delay)], for parameters that are numbers or arrays."""
    sources = np.empty((count, len(lags), 2))
    places = {name: index for index, name in enumerate(dynamics.compartments)}
    for index, delay in enumerate(dynamics.evaluate([lag.delay for lag in lags], values)):
        sources[:, index, 0] = places[lags[index].compartment]
        sources[:, index, 1] = delay
    return sources


def check_delays(dynamics: Dynamics, lags: Sequence[Lag], values: Mapping[str, float]) -> None:
    """The model checks the delays of its rates; an output may have others."""
    for lag, (_, delay) in zip(lags, sources_of(dynamics, lags, values, 1)[0], strict=True):
        if not 0 <= delay < math.inf:
            raise ModelError(
                f"{lag.compartment} is read at the delay {shorten(to_text(lag.delay))}, which is "
                f"{delay:g}. A delay must be finite and not negative."
            )


def edges_of(start: float, ends: Any, break_points: Sequence[Any]) -> Array:
    """[run, edge]: the start, the break points moved into the run, and each run's end."""
    if isinstance(ends, float) and not len(break_points):  # the usual run, at a third of the cost
        return np.array([[start, ends]], dtype=float)
    edges = np.empty((np.size(ends), len(break_points) + 2))
    edges[:, 0], edges[:, -1] = start, ends
    if len(break_points):
        for column, time in enumerate(break_points, 1):
            edges[:, column] = np.fmin(np.fmax(time, start), ends)
        edges.sort()
    return edges


def difference_jacobian(f: Callable[[Array], Array], y: Array) -> Array:
    """With 0 for a slope that is not finite."""
    nudges = 1e-7 * np.maximum(np.abs(y), 1e-6 * np.abs(y).max() or 1.0)
    with np.errstate(all="ignore"):
        base = f(y)
        slopes = np.column_stack([f(y + nudge) - base for nudge in np.diag(nudges)]) / nudges
    return np.where(np.isfinite(slopes), slopes, 0.0)


class Equation(ABC):
    model: Model | None = None
    names: Sequence[str]
    y0: Array
    timeline: Sequence[Memory]  # the phases, of which the first may last no time
    lags: Sequence[tuple[int, float]] = ()  # the component and the delay of each earlier value
    start: float
    end: float
    edges: Array  # of one run

    @abstractmethod
    def rates(self, t: float, y: Array, lagged: Any = ()) -> Array:
        """f, without the fractal factor. `lagged` has a value for each of `lags`.

        Without it, each earlier value is taken as the present one.
        """

    @abstractmethod
    def solve(self, times: Array, rtol: float, atol: Array) -> driver.Solved:
        """Run the default solver, for output at the rising `times`."""

    def jacobian(self, t: float, y: Array, lagged: Array, shares: Array) -> Array | SparseSlopes:
        """The slopes of `rates` in the present state, which moves each earlier value by a share."""
        read = [i for i, _ in self.lags]
        return difference_jacobian(lambda x: self.rates(t, x, lagged + shares * (x - y)[read]), y)

    def phase_at(self, t: float) -> Memory:
        """The memory in force just after t."""
        return next((each for each in self.timeline[:0:-1] if each.start <= t), self.timeline[0])

    def _rows(self, parameters: Array, times: Array, *settings: Any, **more: Any) -> driver.Rows:
        phases = phases_of_one_run(*self.timeline)
        sources = np.array([self.lags], dtype=float) if self.lags else _NO_SOURCES
        return driver.Rows(
            parameters,
            self.y0[None],
            phases,
            sources,
            self.edges,
            _NO_SHIFT,
            times,
            *settings,
            **more,
        )


class ModelEquation(Equation):
    model: Model

    def __init__(self, model: Model, end: float) -> None:
        self.model, self.names = model, model.compartments
        self.start, self.end = 0.0, end
        self.y0 = np.array(list(model.initial.values()))
        self._parameters = np.array([list(model.parameters.values())])
        self.timeline = model.timeline
        compiled = compiled_rates(model.dynamics)
        if compiled.lags:
            (sources,) = sources_of(model.dynamics, compiled.lags, model.parameters, 1).tolist()
            self.lags = [(int(place), delay) for place, delay in sources]
        switches = compiled.switch_times
        break_points = model.dynamics.evaluate(switches, model.parameters) if switches else ()
        self.edges = edges_of(
            0.0, end, [*break_points, *(each.start for each in self.timeline[1:])]
        )

    def rates(self, t: float, y: Array, lagged: Any = ()) -> Array:
        code, inputs = compiled_rates(self.model.dynamics).code, self._parameters
        if self.lags:
            earlier = lagged if len(lagged) else [y[place] for place, _ in self.lags]
            inputs = np.concatenate([inputs[0], earlier])
        return driver.call(code.values, t, y, inputs, y.size)

    def jacobian(self, t: float, y: Array, lagged: Array, shares: Array) -> Array | SparseSlopes:
        if (known := compiled_rates(self.model.dynamics).code.sparse) is None:
            return super().jacobian(t, y, lagged, shares)
        from scipy.sparse import csr_array

        point, inputs = np.concatenate([y, 0 * y, shares]), np.append(self._parameters, lagged)
        slopes = driver.call(known.entries, t, point, inputs, known.columns.size)
        slopes[~np.isfinite(slopes)] = 0.0
        matrix = csr_array((slopes, known.columns, known.starts), (known.order.size,) * 2)
        return SparseSlopes(matrix, known.order)

    def check_start(self) -> None:
        """Raise ModelError if the fractal factor leaves no solution."""
        memory = self.phase_at(0.0)
        if memory.fractal == 1:
            return
        for index in must_start_at_rest(phases_of_one_run(memory)[0, 0]).nonzero()[0].tolist():
            if abs(rate := self.rates(0.0, self.y0)[index]) > 0:
                raise no_fractal_start(memory, self.names[index], rate)

    def rows(self, times: Array, rtol: float, atol: Array) -> driver.Rows:
        """The solver's input."""
        compiled = compiled_rates(self.model.dynamics)
        rtol = compiled.local_rtol(rtol)
        code, spacing = compiled.code, compiled.probe_spacing(self.end)
        return self._rows(
            self._parameters,
            times,
            code.values,
            code.tangent,
            rtol,
            atol,
            spacing,
            sparse=code.sparse,
        )

    def solve(self, times: Array, rtol: float, atol: Array) -> driver.Solved:
        self.check_start()
        return driver.solve(self.rows(times, rtol, atol))

    def scope(self, t: Any, y: Array) -> Mapping[str, Any]:
        """What the model's expressions need, for y[component] or y[component, time]."""
        return {**self.model.parameters, **dict(zip(self.names, y, strict=True)), "t": t}

    def evaluate(self, tree: Expression, t: Array, y: Array, at: Callable[[Array], Array]) -> Any:
        """An expression along a run, whose states at earlier times `at` gives."""
        dynamics, trees, lags = lagged_form(self.model.dynamics, [tree])
        check_delays(dynamics, lags, self.model.parameters)
        scope = dict(self.scope(t, y))
        sources = sources_of(dynamics, lags, self.model.parameters, 1)[0]
        for lag, (place, delay) in zip(lags, sources, strict=True):
            # At an echo of a jump, y is the state before it. So must the earlier value be.
            states = at(np.maximum(t - delay - _ROUNDING * t, 0.0)) if delay else y
            scope[lag.name] = states[int(place)]
        return dynamics.evaluate(trees, scope)[0]


def _jump_within(g: Callable[[float], Array], low: float, high: float) -> float | None:
    """Bisect toward the larger change. If it never spreads out, the first time after the jump."""
    at_low, at_high = g(low), g(high)
    scale = np.abs(at_low) + np.abs(at_high) + 1e-300
    change = np.abs((at_high - at_low) / scale).max()
    while change > 1e-10:
        middle = 0.5 * (low + high)
        if not low < middle < high:
            return high
        at_middle = g(middle)
        left, right = (np.abs((at_middle - end) / scale).max() for end in (at_low, at_high))
        if max(left, right) < _JUMP_SHARE * change:
            break
        if left > right:
            high, at_high, change = middle, at_middle, left
        else:
            low, at_low, change = middle, at_middle, right
    return None


def _jumps_in_time(
    g: Callable[[float], Array], stalled: float, end: float, spacing: float
) -> list[float]:
    """The jumps of g at the time where a run stalled and, if there is one, up to `end`."""
    reach = 1e-9 * max(abs(stalled), spacing)
    first = _jump_within(g, stalled - reach, min(stalled + reach, end))
    if first is None:
        return []
    marks = np.append(np.arange(first, end, spacing), end).tolist()
    later = (_jump_within(g, low, high) for low, high in itertools.pairwise(marks))
    return [first, *(time for time in later if time is not None)]


class FunctionEquation(Equation):
    def __init__(
        self,
        f: Callable[..., Any],
        args: tuple[Any, ...],
        edges: Array,
        y0: Array,
        memory: Memory,
    ) -> None:
        self._f, self._args = f, args
        self.edges, self.y0 = edges, y0
        self.timeline = [memory]
        self.start, self.end = float(edges[0, 0]), float(edges[0, -1])
        self.names = tuple(memory.orders)

    def rates(self, t: float, y: Array, lagged: Any = ()) -> Array:
        try:
            returned = self._f(t, y.copy(), *self._args)
        except (OverflowError, ZeroDivisionError, ValueError) as error:
            if isinstance(error, ValueError) and not _OUTSIDE_DOMAIN.match(str(error)):
                raise
            return np.full_like(y, np.nan)  # as NumPy would: a trial step may leave f's domain
        try:
            values = np.asarray(returned)
        except ValueError:
            values = np.empty(0)
        if values.size != y.size or values.dtype.kind not in "fiub":
            raise ArgumentError(
                f"f(t, y) must return {y.size} real number(s), not {shorten(repr(returned))}."
            )
        return values.astype(float).ravel()

    def _attempt(self, times: Array, rtol: float, atol: Array) -> driver.Solved:
        vector: Any = ctypes.c_double * self.y0.size
        stop = driver.new_stop_flag()
        raised: list[BaseException] = []

        def field(t: float, y: int, _: int, out: int) -> None:
            target = np.frombuffer(vector.from_address(out))
            try:
                state = np.frombuffer(vector.from_address(y))
                target[:] = np.nan if raised else self.rates(t, state)
            except BaseException as error:  # it cannot pass through compiled code
                raised.append(error)
                target[:], stop[0] = np.nan, 1

        callback = driver.FIELD_TYPE(field)
        address = ctypes.cast(callback, ctypes.c_void_p).value
        spacing = (self.end - self.start) / _PROBES
        rows = self._rows(np.empty((1, 0)), times, address, 0, rtol, atol, spacing)
        with np.errstate(all="ignore"):
            solved = driver.solve(rows, stop, calls_python=True)
        if raised:
            raise raised[0]
        return solved

    def solve(self, times: Array, rtol: float, atol: Array) -> driver.Solved:
        """A run that stalls at a jump of f in time starts again with that as a break point."""
        while True:
            solved = self._attempt(times, rtol, atol)
            if solved.outcomes["status"][0] != STALLED:
                return solved
            y, stalled = solved.last_states[0, 0], float(solved.outcomes["time"][0])
            with np.errstate(all="ignore"):
                found = _jumps_in_time(
                    partial(self._rates_within, y=y),
                    stalled,
                    self.end,
                    (self.end - self.start) / _PROBES,
                )
            known = self.edges[0].tolist()
            if set(found) <= set(known):
                return solved
            self.edges = np.unique([*known, *found])[None]

    def _rates_within(self, t: float, y: Array) -> Array:
        return self.rates(max(t, self.start), y)
