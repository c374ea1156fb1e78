"""Forecasts. Every run begins at time 0, so the whole memory is carried forward."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.errors import ArgumentError, SolverError, shorten
from fracepi.files import PathLike
from fracepi.inference.bands import limits_of, repeated
from fracepi.inference.bootstrap import Draws
from fracepi.inference.cautions import falling_curve, misfits
from fracepi.inference.changes import CHANGE_TIME, with_changes
from fracepi.inference.observed import Observed
from fracepi.inference.prediction import Predicted, Predictor
from fracepi.inference.problem import SEARCH_RTOL, Problem
from fracepi.inference.scatter import scatters
from fracepi.inference.search import Search
from fracepi.inference.tables import figures, records, series_table
from fracepi.modeling.model import flatten_values, is_real

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """`table` has a row for each series and time.

    `forecast` is the median of what will be reported, and `low` and `high` its prediction
    interval. `fitted` is the model's own curve at the estimates.
    """

    table: pd.DataFrame
    level: float
    changes: Mapping[str, float | str]
    since: Any
    warnings: list[str]
    _search: Search

    def __repr__(self) -> str:
        return f"<{self.summary()}>"

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> pd.Series:
        return self.table[column]

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def _when(self, name: Any, moments: pd.Index) -> str:
        """The last row's time and, for new counts, its period: they mean nothing without it."""
        problem = self._search.problem
        clock, series = problem.clock, next(each for each in problem.series if each.name == name)
        *_, before, last = series.times[-1], *(clock.read(each, "time") for each in moments[-2:])
        if not series.uses("new") or math.isclose(last - before, 1):
            return f"at {clock.text(last)}"
        unit = "days" if clock.dated else "units of time"
        return f"in the {last - before:g} {unit} to {clock.text(last)}"

    def summary(self) -> str:
        clock = self._search.problem.clock
        sentences = [
            f"{name} {self._when(name, rows.index)}: "
            f"{figures(rows['forecast'].iloc[-1])} ({100 * self.level:g}% prediction interval "
            f"{figures(rows['low'].iloc[-1])} to {figures(rows['high'].iloc[-1])})."
            for name, rows in self.table.groupby("series", sort=False)
        ]
        changed = ", ".join(f"{name} = {value}" for name, value in self.changes.items())
        if changed:
            sentences.append(f"From {clock.text(clock.read(self.since, 'since'))}, {changed}.")
        sentences.append(
            f"This holds if the model is right and nothing {'else ' * bool(changed)}changes."
        )
        return "Forecast of " + " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        clock = self._search.problem.clock
        return {
            "level": self.level,
            "changes": dict(self.changes),
            "since": clock.stored(clock.read(self.since, "since")) if self.changes else None,
            "rows": records(self.table, clock),
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        from fracepi.inference.plots import plot_forecast

        return plot_forecast(self._search, self.table, self.level, self.since, path)


def _ahead(problem: Problem, series: Observed, end: float) -> Observed:
    """The series' last row, then rows at its recent rhythm until `end` is covered."""
    last, recent = series.times[-1], np.sort(series.periods[-9:])
    step = recent[(len(recent) - 1) // 2]
    count = math.ceil(min((end - last) / step - 1e-9, 1e18))
    if count > limits.FORECAST_ROWS:
        raise ArgumentError(f"The forecast exceeds the limit of {limits.FORECAST_ROWS:,} rows.")
    times = last + step * np.arange(max(count, 1) + 1)
    if problem.clock.dated and recent[0] >= 28 and recent[-1] <= 31 and recent[0] < recent[-1]:
        # Calendar months. Stepping from the next day keeps a month's end at the end.
        dates = problem.clock.moment(last + 1) + np.arange(len(times)) * pd.DateOffset(months=1)
        times = np.array([problem.clock.read(date, "date") - 1 for date in dates])
        times = times[: max(int(np.searchsorted(times, end)), 1) + 1]
    return series.at(times, np.concatenate([series.periods[-1:], np.diff(times)]))


def _runner(
    problem: Problem, series: Sequence[Observed], changes: Mapping[str, object], since: float
) -> Callable[[np.ndarray], Predicted]:
    model, names, unit = problem.model, problem.space.model_names, problem.clock.unit
    if changes:
        model, series = with_changes(model, series, changes)
    varied = [*names, CHANGE_TIME] if changes else names
    predictor = Predictor(model, varied, series, problem.origin, unit, SEARCH_RTOL)

    def run(points: np.ndarray) -> Predicted:
        starts = problem.starts_at(points)
        values = problem.space.values(points)[:, : len(names)]
        values = np.column_stack([values, (since - starts) / unit])
        return predictor(values[:, : len(varied)], starts)

    return run


def _check(horizon: Any, changes: Any, since: Any) -> dict[str, Any]:
    if not (is_real(horizon) and 0 < horizon < math.inf):
        raise ArgumentError(f"The horizon must be a positive number, not {shorten(repr(horizon))}.")
    if changes is not None and not isinstance(changes, Mapping):
        raise ArgumentError("changes takes a mapping, such as {'beta': '0.5 * beta'}.")
    if since is not None and not changes:
        raise ArgumentError("since is the time from which changes hold, and there are none.")
    return flatten_values(changes or {})


def forecast(
    search: Search,
    draw: Callable[[], Draws],
    horizon: float,
    changes: Any,
    since: Any,
    level: float,
    seed: int,
) -> Forecast:
    """`draw` is slow, so it is called once the arguments have passed."""
    problem, clock = search.problem, search.problem.clock
    changes = _check(horizon, changes, since)
    last = max(each.times[-1] for each in problem.series)
    since = last if since is None else clock.read(since, "since")
    future = [_ahead(problem, each, last + horizon) for each in problem.series]
    run = _runner(problem, future, changes, since)
    best = run(search.best.point[None])
    if best.failures:
        raise SolverError(f"The fitted model cannot be run that far. {best.failures[0]}")
    draws = draw()
    warnings = [*misfits(search), *draws.warnings, *best.doubts.values()]
    if changes and since < last:
        warnings.append("The changes begin before the data end: this is what might have been.")
    if changes and since >= max(each.times[-1] for each in future):
        warnings.append("The changes begin after the forecast ends, so they have no effect on it.")
    means = run(draws.points).means
    fits = _runner(problem, [each.take([-1]) for each in problem.series], {}, last)(draws.points)
    solved = ~np.isnan(means[:, 0] + fits.means[:, 0])
    if 2 * solved.sum() < len(solved):
        raise SolverError("Most runs of the forecast failed. Try a shorter horizon.")
    if not solved.all():
        warnings.append(f"{(~solved).sum()} of {len(solved)} runs failed and are left out.")
    random, parts = np.random.default_rng([seed, 2]), []
    layout = problem.changed(series=tuple(future))
    for index, scatter in enumerate(scatters(problem, search.best)):
        rows, times = layout.rows[index], future[index].times
        curves = repeated(np.column_stack([fits.means[:, index], means[:, rows]])[solved])
        drawn = scatter.sequels(curves[:, 1:], curves[:, 0], random)
        low, middle, high = limits_of(drawn, curves, scatter, level)
        curve = best.means[0, rows]
        columns = {"forecast": middle, "low": low, "high": high, "fitted": curve[1:]}
        parts.append((scatter.series.name, times[1:], columns))
        if scatter.is_cumulative:
            warnings += falling_curve(scatter, times, curve, clock)
        if scatter.noise.correlation:
            warnings.append(
                f"The model misses a pattern in {scatter.series.label}. The interval allows for "
                "such errors to persist, but the model may be further out in the future."
            )
    moment = clock.moment(since) if changes else None
    return Forecast(series_table(parts, clock), level, changes, moment, warnings, search)
