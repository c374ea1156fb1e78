"""Rates that drift: their paths, and the model that follows a path.

A drifting rate is its level times exp(x). The path x is constant on each period, and from period to
period it is an Ornstein-Uhlenbeck process. A smooth path was the alternative, but a run that reads
t is probed a thousand times, and a row would rest on the path after it.
"""

import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.errors import ArgumentError, DataError, ModelError, shorten, suggest
from fracepi.inference.even_draws import even_normals
from fracepi.inference.free_values import PAIRS, Space, pair
from fracepi.inference.observations import Observed
from fracepi.modeling import Model
from fracepi.modeling.dynamics import Dynamics, FrozenDict, in_dependency_order
from fracepi.modeling.expressions import (
    Expression,
    add,
    call,
    multiply,
    named,
    negate,
    number,
    replace,
)
from fracepi.modeling.mid_run import check_changeable
from fracepi.modeling.values import constant

LEAST_ROWS = 8
_MOST_PERIODS, _MOST_KNOTS, _MOST_FUTURE_PERIODS = 52, 200, 100
# Of a period. It keeps a row at a period's end within that period, whatever the rounding.
_LATE = 1e-7
# The spaces keep these apart from any name in a model file.
_FACTOR, _KNOT, _EDGE = "drift of {}", "drift of {} in period {}", "start of period {}"
_ONLY_RATES = "Only a positive rate can drift."

Range = tuple[float, float]


class Drifting(NamedTuple):
    """A rate that drifts, with any range that the user expects of its size and persistence."""

    name: str
    size: Range | None = None
    persistence: Range | None = None


def correlations(edges: np.ndarray, persistences: np.ndarray) -> np.ndarray:
    """[..., period]: that of each period with the one before it, and 0 for the first."""
    gaps = np.r_[math.inf, (edges[2:] - edges[:-2]) / 2]
    return np.exp(-gaps / persistences[..., None])


class Paths(NamedTuple):
    """`logs[run, rate, period]` is x between `edges`, which are times of the data."""

    edges: np.ndarray
    logs: np.ndarray
    sizes: np.ndarray  # [run, rate]: the standard deviation of x
    persistences: np.ndarray  # [run, rate]: the time in which a departure falls to 1/e

    def take(self, runs: Any) -> "Paths":
        return Paths(self.edges, self.logs[runs], self.sizes[runs], self.persistences[runs])

    def until(self, time: float, random: np.random.Generator | None = None) -> "Paths":
        """Carried on to `time`: at random, or else each along its median."""
        last, known = self.edges[-1], self.logs.shape[2]
        width = max(float(np.median(np.diff(self.edges))), (time - last) / _MOST_FUTURE_PERIODS)
        count = math.ceil((time - last) / width - _LATE / 2)
        if count <= 0:
            return self
        edges = np.r_[self.edges, last + width * np.arange(1, count + 1)]
        kept = correlations(edges, self.persistences)
        logs = np.concatenate([self.logs, np.zeros((*self.sizes.shape, count))], axis=2)
        if random is not None:
            shocks = even_normals(len(logs), logs[0, :, known:].size, random)
            spreads = self.sizes[..., None] * np.sqrt(1 - kept[..., known:] ** 2)
            logs[..., known:] = spreads * shocks.reshape(spreads.shape)
        for period in range(known, known + count):
            logs[..., period] += kept[..., period] * logs[..., period - 1]
        return self._replace(edges=edges, logs=logs)


class Drifts(NamedTuple):
    """The rates that drift and, once they are fitted, what was found."""

    rates: tuple[Drifting, ...]
    best: Paths | None = None
    tilt: tuple[float, ...] = ()  # see `drift_search`
    spent: tuple[float, ...] = ()  # the degrees of freedom that the fit takes from each series

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.rates)

    @property
    def unknowns(self) -> int:
        """The sizes and persistences that are not held."""
        return sum(not ends or ends[0] < ends[1] for each in self.rates for ends in each[1:])


def _range(given: Any, label: str) -> Range:
    ends = pair(given, label) if isinstance(given, PAIRS) else (given, given)
    low, high = (constant(end, label.capitalize()) for end in ends)
    if not 1e-9 < low <= high < 1e9:
        raise ArgumentError(
            f"{label.capitalize()} must be a positive number or a rising pair of them, not "
            f"{shorten(repr(given))}."
        )
    return low, high


def _expected(name: str, given: Any) -> dict[str, Range]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or given.keys() - Drifting._fields[1:]:
        raise ArgumentError(
            f"The drift of {shorten(name)} takes a size and a persistence, as in "
            f"{{'size': (0.05, 0.3), 'persistence': 14}}, not {shorten(repr(given))}."
        )
    ranges = {key: each for key, each in given.items() if each is not None}
    return {key: _range(each, f"the {key} of the drift") for key, each in ranges.items()}


def expectations(given: Any) -> dict[str, dict[str, Range]]:
    """The argument `drift` of `fit`, as a range of the size or the persistence by name."""
    if not isinstance(given, Mapping):
        items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
        if not all(isinstance(each, str) for each in items):
            raise ArgumentError("drift names the rates that drift, as in ['beta'].")
        given = dict.fromkeys(sorted(items) if isinstance(given, set | frozenset) else items)
    return {str(name): _expected(str(name), each) for name, each in given.items()}


def drifting_names(model: Model, written: str) -> list[str]:
    """The parameters that a name stands for: itself or, if it is indexed, each element."""
    names = model.strata.members(model.strata.tidied(written))
    if not (names and all(name in model.parameters for name in names)):
        hint = suggest(written, model.parameters)
        if written in model.dynamics.definitions:
            hint = " It is a definition: name a parameter in it."
        raise ModelError(f"{_ONLY_RATES} '{shorten(written)}' is no parameter of the model.{hint}")
    return list(names)


def _check_rate(model: Model, name: str, space: Space, series: Sequence[Observed]) -> None:
    try:
        check_changeable(model, [name], [each.expression for each in series])
    except ArgumentError as error:
        raise ArgumentError(f"{_ONLY_RATES} {error}") from None
    low = next((each.low for each in space.free if each.name == name), None)
    if low is None and model.parameters[name] <= 0:
        raise ArgumentError(f"{_ONLY_RATES} {name} is {model.parameters[name]:g}.")
    if low is not None and low < 0:
        raise ArgumentError(f"{_ONLY_RATES} {name} has a lower bound of {low:g}.")


def read_drift(model: Model, given: Any, space: Space, series: Sequence[Observed]) -> Drifts | None:
    """The argument `drift` of `fit`, checked."""
    rates: dict[str, Drifting] = {}
    for written, expected in expectations(() if given is None else given).items():
        for name in drifting_names(model, written):
            _check_rate(model, name, space, series)
            rates[name] = Drifting(name, **expected)
    if len(rates) > limits.DRIFTING_RATES:
        raise ArgumentError(
            f"The limit is {limits.DRIFTING_RATES} drifting rates. To let many move together, "
            "multiply them by one parameter, and let that drift."
        )
    if rates and (count := len(_row_times(series))) < LEAST_ROWS:
        raise DataError(
            f"There are too few rows for drift: it needs {LEAST_ROWS} different times, and the "
            f"data have {count}. Give more data, or fit constant rates."
        )
    return Drifts(tuple(rates.values())) if rates else None


def _row_times(series: Sequence[Observed]) -> np.ndarray:
    return np.unique(np.concatenate([each.times for each in series]))


def period_edges(series: Sequence[Observed], origin: float, rates: int) -> np.ndarray:
    """Back from the last row to `origin`, in steps of one row, or of several if there are many."""
    times = _row_times(series)
    most, step = min(_MOST_PERIODS, _MOST_KNOTS // rates), float(np.median(np.diff(times)))
    width = step * math.ceil((times[-1] - origin) / step / most - 0.02)
    edges = [times[-1]]
    while (aim := edges[-1] - width) > origin + width / 2:
        nearest = times[np.abs(times - aim).argmin()]
        edges.append(nearest if abs(nearest - aim) < width / 4 else aim)
    return np.array([origin, *edges[::-1]])


def with_factors(tree: Expression, names: Collection[str]) -> Expression:
    """An expression of the plain model, as the model with drift must read it."""

    def swap(node: Expression) -> Expression | None:
        if node.op == "name" and node.name in names:
            return multiply([node, named(_FACTOR.format(node.name))])
        return None

    return replace(tree, swap)


def knot_names(names: Sequence[str], periods: int) -> list[str]:
    """The parameters that hold a path, in the order of `knot_values`."""
    knots = [_KNOT.format(name, period) for name in names for period in range(periods)]
    return [*knots, *map(_EDGE.format, range(1, periods))]


def factors(model: Model, names: Sequence[str], levels: np.ndarray, paths: Paths) -> np.ndarray:
    """exp(x), but no rate leaves its range. `levels[run, rate]` are those of `names`."""
    ends = np.array([model.bounds(name) for name in names]).T[:, None, :, None]
    low, high = ends / np.maximum(levels, 1e-300)[..., None]
    return np.exp(paths.logs.clip(-50, 50)).clip(low, high)


def knot_values(found: np.ndarray, edges: np.ndarray, starts: np.ndarray, unit: float) -> Any:
    """[run, knot], from `factors`. `starts[run]` is the data's time at the model's time 0."""
    times = edges[1:-1] + _LATE * np.diff(edges)[1:]
    return np.hstack([found.reshape(len(found), -1), (times - starts[:, None]) / unit])


@lru_cache(maxsize=32)
def _drifting_dynamics(old: Dynamics, names: tuple[str, ...], periods: int) -> Dynamics:
    edges = [named(_EDGE.format(period)) for period in range(1, periods)]
    spans = [number(1)]
    if edges:
        inner = (call("pulse", *ends) for ends in pairwise(edges))
        spans = [add([*spans, negate(call("step", edges[0]))]), *inner, call("step", edges[-1])]
    paths = {
        _FACTOR.format(name): add(
            multiply([named(_KNOT.format(name, period)), span]) for period, span in enumerate(spans)
        )
        for name in names
    }
    moved = old.map(lambda tree: with_factors(tree, names))
    return moved.with_fields(
        parameters=(*old.parameters, *knot_names(names, periods)),
        definitions=in_dependency_order({**moved.definitions, **paths}),
    )


def drifting_model(model: Model, names: tuple[str, ...], periods: int) -> Model:
    """The model with a parameter for each of `knot_names`. Its initial values keep the levels."""
    old = model.dynamics

    def written_out(tree: Expression) -> Expression:
        def swap(node: Expression) -> Expression | None:
            is_moving = node.name in old.definitions and not old.inputs(node).isdisjoint(names)
            return written_out(old.definitions[node.name]) if is_moving else None

        return replace(tree, swap)

    initial, infections = model.initial_expressions.items(), model.new_infections.items()
    return dataclasses.replace(
        model,
        dynamics=_drifting_dynamics(old, names, periods),
        parameters=FrozenDict(
            {**model.parameters, **dict.fromkeys(knot_names(names, periods), 1.0)}
        ),
        initial_expressions=FrozenDict({x: written_out(tree) for x, tree in initial}),
        new_infections=FrozenDict({x: with_factors(tree, names) for x, tree in infections}),
    )
