"""A fitting problem: a model, the series, the values that are free, and the settings."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.data.time_index import CLOCK_TIMES_DROPPED
from fracepi.errors import ArgumentError, DataError, FracepiError, shorten
from fracepi.inference.clock import Clock
from fracepi.inference.drift import (
    Drifts,
    Paths,
    drifting_model,
    factors,
    knot_names,
    knot_values,
    read_drift,
    with_factors,
)
from fracepi.inference.free_values import PAIRS, Space, as_bounds, free_start, free_value, pair
from fracepi.inference.observations import Observed, Predicted, Predictor, check_values, gather
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression
from fracepi.modeling.orders import check_independent, with_ties
from fracepi.modeling.traits import CHANGING_RATES
from fracepi.modeling.values import whole_number
from fracepi.wording import FITTED, Caution, Cautions, counted, listed

R0 = "r0()"
SEARCH_RTOL, FINAL_RTOL = 1e-6, 1e-8
_VALUES_AT_ONCE = 1_000_000


class State(NamedTuple):
    """A point of the unit cube. `cost` is minus the log-likelihood, infinite if the run failed."""

    point: np.ndarray
    mean: np.ndarray
    dispersions: tuple[float, ...]
    cost: float


@dataclass(frozen=True, eq=False)
class Problem:
    """`origin` is the data's time at model time 0 or, if that is fitted, its lower bound."""

    model: Model
    series: tuple[Observed, ...]
    space: Space
    clock: Clock
    origin: float
    rtol: float = FINAL_RTOL
    accepts_doubts: bool = False
    drift: Drifts | None = None
    # By tolerance and count of names. Shared with copies that differ only in their data's values.
    _predictors: dict[tuple[float, int], Predictor] = field(default_factory=dict, repr=False)

    def changed(self, **fields: Any) -> "Problem":
        """A copy with another model, other rows or other free values."""
        return dataclasses.replace(self, **fields, _predictors={})

    def up_to(self, time: float) -> "Problem":
        return self.changed(series=tuple(each.take(each.times <= time) for each in self.series))

    def loosened(self) -> "Problem":
        return dataclasses.replace(self, rtol=SEARCH_RTOL)

    def with_series(self, name: str, values: Iterable[Any]) -> "Problem":
        """A copy whose series have other `values`, or another `likelihood`, at the same times."""
        pairs = zip(self.series, values, strict=True)
        series = tuple(dataclasses.replace(each, **{name: new}) for each, new in pairs)
        return dataclasses.replace(self, series=series)

    @cached_property
    def rows(self) -> list[slice]:
        """Where each series stands among all rows."""
        ends = accumulate((len(each.times) for each in self.series), initial=0)
        return [slice(*span) for span in pairwise(ends)]

    @property
    def size(self) -> int:
        return self.rows[-1].stop

    @property
    def unknowns(self) -> int:
        """The free values, the dispersions, and the size and persistence of any drift."""
        dispersions = sum(bool(each.likelihood.dispersion_name) for each in self.series)
        return len(self.space) + dispersions + (self.drift.unknowns if self.drift else 0)

    @property
    def times(self) -> np.ndarray:
        """Those of all rows, in rising order."""
        return np.sort(np.concatenate([each.times for each in self.series]))

    @property
    def last_time(self) -> float:
        return float(max(each.times[-1] for each in self.series))

    @property
    def orders(self) -> list[str]:
        """The free values that are an order, by that name or as a tied parameter."""
        return list(filter(self.model.sets_order, self.space.model_names))

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.space.names, self.space.values(point).tolist(), strict=True))

    def starts_at(self, points: np.ndarray) -> np.ndarray:
        if self.space.fits_start:
            return self.space.values(points)[..., -1]
        return np.full(points.shape[:-1], self.origin)

    def span_at(self, point: np.ndarray) -> float:
        """The model's time at the last row."""
        return float(self.last_time - self.starts_at(point)) / self.clock.unit

    def model_at(self, point: np.ndarray) -> Model:
        """The model with these values. They are no longer assumed, nor those of its claims."""
        values, names = self.values_at(point), self.space.model_names
        start = self.clock.text(float(self.starts_at(point)))
        until = self.model.until
        fitted = f"{FITTED}{', '.join(names)}." + ("" if start == "0" else f" Time 0 is {start}.")
        if self.drift:
            fitted += f" The fit had drift in {listed(self.drift.names)}, which this model lacks."
        note = f"{self.model.note.partition(FITTED)[0].rstrip()} {fitted}".lstrip()
        moved = with_ties(self.model, names)
        return dataclasses.replace(
            self.model.with_values({name: values[name] for name in names}),
            assumed=tuple(x for x in self.model.assumed if not with_ties(self.model, [x]) & moved),
            note=note if names else self.model.note,
            claims=(),
            until=until and max(until, float(math.ceil(self.span_at(point)))),
        )

    def r0_at(self, points: np.ndarray) -> np.ndarray:
        """R0 at each point, with rates that vary taken at time 0; NaN where there is none."""
        from fracepi.analysis import r0_values

        model, names = self.model, self.space.model_names
        if model.infected:
            time = 0.0 if CHANGING_RATES(model) else None
            with contextlib.suppress(FracepiError):
                return r0_values(
                    model, names, self.space.values(points)[:, : len(names)], time=time
                )
        return np.full(len(points), np.nan)

    def shown(self, name: str, value: float) -> Any:
        """A value as users get it: a fitted start is a date, if the data have dates."""
        is_start = self.space.fits_start and name == self.space.names[-1]
        return self.clock.moment(value) if is_start else float(value)

    def drifting(self, tree: Expression) -> Expression:
        """An expression of the plain model, as that of `runnable` must read it."""
        return with_factors(tree, self.drift.names) if self.drift else tree

    def drifting_series(self, series: Iterable[Observed]) -> list[Observed]:
        return [dataclasses.replace(s, expression=self.drifting(s.expression)) for s in series]

    def best_path(self, end: float) -> Paths | None:
        """That of a drifting fit, carried on along its median to `end`."""
        return self.drift.best.until(end) if self.drift and self.drift.best else None

    def levels_at(self, points: np.ndarray) -> np.ndarray:
        """[point, rate]: the levels about which the rates drift."""
        assert self.drift
        given = dict(zip(self.space.names, self.space.values(points).T, strict=True))
        levels = (given.get(name, self.model.parameters[name]) for name in self.drift.names)
        return np.column_stack([np.broadcast_to(each, len(points)) for each in levels])

    def _run_values(self, points: np.ndarray, paths: Paths | None) -> np.ndarray:
        values = self.space.values(points)[:, : len(self.space.model_names)]
        if not (self.drift and paths):
            return values
        found = factors(self.model, self.drift.names, self.levels_at(points), paths)
        knots = knot_values(found, paths.edges, self.starts_at(points), self.clock.unit)
        return np.hstack([values, knots])

    def runnable(
        self, points: np.ndarray, paths: Paths | None = None
    ) -> tuple[Model, list[str], np.ndarray]:
        """A model, names and values[point, name], with any paths: by default the best."""
        paths = paths or self.best_path(self.last_time)
        model, names = self.model, self.space.model_names
        if self.drift and paths:
            model = drifting_model(model, self.drift.names, paths.logs.shape[2])
            names += knot_names(self.drift.names, paths.logs.shape[2])
        return model, names, self._run_values(points, paths)

    def running_at(self, point: np.ndarray, end: float | None = None) -> Model:
        """`model_at`, with the rates following the best path of a drifting fit."""
        if not self.drift:
            return self.model_at(point)
        paths = self.best_path(self.last_time if end is None else end)
        model, names, values = self.runnable(point[None], paths)
        return model.with_values(dict(zip(names, values[0].tolist(), strict=True)))

    def predict(
        self, points: np.ndarray, share_steps: bool = False, paths: Paths | None = None
    ) -> Predicted:
        paths = paths or self.best_path(self.last_time)
        values = self._run_values(points, paths)
        if (key := (self.rtol, values.shape[1])) not in self._predictors:
            model, names, _ = self.runnable(points, paths)
            series = self.drifting_series(self.series)
            self._predictors[key] = Predictor(
                model, names, series, self.origin, self.clock.unit, self.rtol
            )
        starts = self.starts_at(points) if self.space.fits_start else None
        return self._predictors[key](values, starts, share_steps)

    def trusted(self, runs: Predicted) -> Predicted:
        """A run that has a warning counts as failed, unless doubts are accepted."""
        if self.accepts_doubts or not runs.doubts:
            return runs
        runs.means[list(runs.doubts)] = np.nan
        return Predicted(runs.means, {**runs.doubts, **runs.failures}, {})

    def means(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """The mean of each row at each point; NaN where the run cannot be trusted."""
        at_once = max(1, _VALUES_AT_ONCE // self.size)
        for first in range(0, len(points), at_once):
            yield from self.trusted(self.predict(points[first : first + at_once])).means

    def state(self, point: np.ndarray, mean: np.ndarray | None = None) -> State:
        if mean is None:
            mean = next(self.means(point[None]))
        if math.isnan(mean[0]):
            return State(point, mean, (), math.inf)
        cost, dispersions = 0.0, []
        for series, rows in zip(self.series, self.rows, strict=True):
            dispersions.append(series.likelihood.dispersion(series.values, mean[rows]))
            cost -= series.likelihood.log_likelihood(series.values, mean[rows], dispersions[-1])
        return State(point, mean, tuple(dispersions), cost if math.isfinite(cost) else math.inf)

    def states(self, points: np.ndarray) -> list[State]:
        return list(map(self.state, points, self.means(points)))

    def residuals(self, mean: np.ndarray, dispersions: Sequence[float]) -> np.ndarray:
        parts = zip(self.series, self.rows, dispersions, strict=True)
        return np.concatenate([s.likelihood.residuals(s.values, mean[r], d) for s, r, d in parts])

    def slopes(self, mean: np.ndarray, dispersions: Sequence[float]) -> np.ndarray:
        parts = zip(self.series, self.rows, dispersions, strict=True)
        return np.concatenate([s.likelihood.slopes(s.values, mean[r], d) for s, r, d in parts])


def _after_start(series: Observed, start: float, clock: Clock, warnings: Cautions) -> Observed:
    """The rows on which the model has something to say."""
    is_new = series.uses("new")
    early = series.times <= start if is_new else series.times < start
    begins = f"the model starts at {clock.text(start)}"
    if early.all():
        raise DataError(f"No row of {series.label} comes after the start: {begins}.")
    kept = series.take(~early)
    if series.values[early].any():
        warnings.add(
            "rows-left-out",
            f"The fit leaves out {counted(early.sum(), 'row')} of {series.label} as too early: "
            f"{begins}. Give an earlier start to fit every row.",
        )
    if is_new and kept.times[0] - kept.periods[0] * (1 - 1e-6) < start:
        warnings.add(
            "part-period",
            f"The period of the first row of {series.label} begins before the model does, so "
            f"only its part after {clock.text(start)} is counted.",
        )
    return kept


def check_size(problem: Problem) -> Problem:
    latest = problem.space.free[-1].high if problem.space.fits_start else problem.origin
    if latest >= problem.last_time:
        raise DataError(f"The start, {problem.clock.text(latest)}, must come before the last row.")
    if problem.size <= problem.unknowns:
        raise DataError(
            f"{counted(problem.size, 'value')} cannot determine "
            f"{counted(problem.unknowns, 'unknown')}, any dispersion included. "
            "Free fewer values, or give more data."
        )
    return problem


def _own_start(series: Sequence[Observed], clock: Clock, warnings: Cautions) -> float:
    if not clock.dated:
        first, last = min(s.times[0] for s in series), max(s.times[-1] for s in series)
        if first > 2 * (last - first):
            warnings.add(
                "distant-start",
                f"The data begin at time {first:g}, long after the model starts at 0. If their "
                "times are years or calendar weeks, give the start.",
            )
        return 0.0
    origin = min(each.times[0] - each.periods[0] * each.uses("new") for each in series)
    warnings.add(
        "assumed-start",
        f"No start was given, so the initial values are taken to hold on {clock.text(origin)}, "
        "where the data begin.",
    )
    return origin


def pose(
    model: Model, data: Any, observe: Any, free: Any, likelihood: Any, start: Any, drift: Any = None
) -> tuple[Problem, list[Caution]]:
    """The problem that the arguments of `fit` describe, and what was assumed on the way."""
    warnings = Cautions()
    bounds = as_bounds(free)
    has_start = start is not None or "start" in bounds
    series, clock = gather(model, data, observe, likelihood, has_start, warnings)
    if "start" in bounds and "start" not in model.parameters:
        if isinstance(start, PAIRS):
            raise ArgumentError("The start has bounds twice: in free and in start.")
        if bounds["start"] is None:
            raise ArgumentError("Give bounds for start: the earliest and the latest it may be.")
        start = pair(bounds.pop("start"), "start")
    values = [free_value(model, name, each) for name, each in bounds.items()]
    check_independent(model, list(bounds))
    for each in series:
        check_values(each, clock)

    def read(moment: Any, label: str) -> float:
        time = clock.read(moment, label)
        has_whole_days = any(each.code == CLOCK_TIMES_DROPPED for each in warnings)
        return float(math.floor(time)) if has_whole_days else time

    if isinstance(start, PAIRS):
        origin, latest = (read(end, "A bound of the start") for end in pair(start, "start"))
        values.append(free_start(model, origin, latest))
    else:
        origin = _own_start(series, clock, warnings) if start is None else read(start, "start")
        series = tuple(_after_start(each, origin, clock, warnings) for each in series)
    space = Space(tuple(values))
    drifts = read_drift(model, drift, space, series)
    problem = Problem(model, series, space, clock, origin, drift=drifts)
    return check_size(problem), list(dict.fromkeys(warnings))


class Settings(NamedTuple):
    """`assumptions` are warnings about how the data were taken."""

    level: float
    seed: int
    searches: int | None
    assumptions: tuple[Caution, ...] = ()

    @classmethod
    def checked(cls, level: Any, seed: Any, searches: Any) -> "Settings":
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise ArgumentError(f"level must lie between 0 and 1, not {shorten(repr(level))}.")
        if searches is not None:
            searches = whole_number(searches, "searches", 1, limits.FIT_REPEATS)
        return cls(float(level), whole_number(seed, "seed", 0, 2**64), searches)
