"""Forecasts. Every run begins at time 0, so the memory is carried on, across any change too."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fracepi.data.periods import following_rows
from fracepi.errors import ArgumentError, SolverError
from fracepi.files import PathLike
from fracepi.inference.bootstrap import Draws, central, repeated, report_quantiles
from fracepi.inference.clock import records, series_table
from fracepi.inference.diagnostics import falling_curve, misfits
from fracepi.inference.drift import Paths
from fracepi.inference.observations import Observed, Predicted, Predictor, overcounts
from fracepi.inference.problem import SEARCH_RTOL, Problem
from fracepi.inference.quantiles import hub_horizons, hub_rows, quantile_levels, quantile_table
from fracepi.inference.residuals import scatters
from fracepi.inference.search import Search
from fracepi.inference.shared_docs import documented
from fracepi.modeling import Model
from fracepi.modeling.mid_run import AFTER, BEFORE, CHANGE_TIME, new_values, with_changes
from fracepi.modeling.orders import with_ties
from fracepi.modeling.values import flatten_values, is_real
from fracepi.wording import MOST_SERIES, Caution, Cautions, figures, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRIFT_RTOL = 1e-3  # the future path is far less certain than that


def _with_changes(
    model: Model,
    series: Sequence[Observed],
    changes: Mapping[str, object],
    unknown: Collection[str] = (),
) -> tuple[Model, list[Observed], list[Observed]]:
    """The model, with a parameter CHANGE_TIME, and the series as observed before and after it.

    `unknown` are the parameters that have yet to be fitted.
    """
    read = [each.expression for each in series]
    changed = with_changes(model, new_values(model, changes, read, unknown))
    earlier, later = (
        [dataclasses.replace(x, expression=changed.read(x.expression, form)) for x in series]
        for form in (BEFORE, AFTER)
    )
    return changed.model, earlier, later


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The reports to expect, as `Fit.forecast` returns them. `forecast["low"]` is a column.

    Attributes
    ----------
    table : pandas.DataFrame
        By date or time: the `series`, the median `forecast` of what will be reported, the `low`
        and `high` ends of its prediction interval, and the `fitted` model's own curve.
    quantiles : pandas.DataFrame
        A row for each date or time, and a column for each level that was asked for, or else for
        the median and the interval's ends. With several series, the index has the series too.
    level : float
        The level of the interval.
    changes : dict
        The parameters that were changed, with their new values or expressions.
    since : pandas.Timestamp, float or None
        When the changes begin.
    warnings : list of Caution
        Reasons to doubt the forecast.

    Examples
    --------
    %(school)s
    >>> fit.forecast(2)["fitted"].round().tolist()
    [17.0, 11.0]
    """

    table: pd.DataFrame
    quantiles: pd.DataFrame
    level: float
    changes: Mapping[str, float | str]
    since: Any
    warnings: list[Caution]
    _search: Search
    _future: Sequence[Observed]

    def __repr__(self) -> str:
        return f"<{self.summary()}>"

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> pd.Series:
        return self.table[column]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> str:
        """The last row of each series, or of the highest of many, and any changes, in words."""
        clock, sentences = self._search.problem.clock, []
        shown, ends = list(self._future), self.table.groupby("series")["forecast"].last()
        if len(shown) > MOST_SERIES:
            sentences.append(f"{len(shown)} series, of which these two end highest.")
            shown = sorted(shown, key=lambda series: -ends[series.name])[:2]
        for series in shown:
            row, period = self.table[self["series"] == series.name].iloc[-1], series.periods[-1]
            when = "at"
            if series.uses("new") and not math.isclose(period, 1):
                when = f"in the {period:g} {'days' if clock.dated else 'units of time'} to"
            sentences.append(
                f"{series.name} {when} {clock.text(series.times[-1])}: {figures(row['forecast'])} "
                f"({100 * self.level:g}% prediction interval {figures(row['low'])} to "
                f"{figures(row['high'])})."
            )
        if changed := ", ".join(f"{name} = {value}" for name, value in self.changes.items()):
            sentences.append(f"From {clock.text(clock.read(self.since, 'since'))}, {changed}.")
        nothing = "nothing else" if changed else "nothing"
        holds = f"{nothing} changes"
        if drift := self._search.problem.drift:
            verb = "drifts as it has" if len(drift.names) == 1 else "drift as they have"
            holds = f"{listed(drift.names)} {verb} so far"
        sentences.append(f"This holds if the model is right and {holds}.")
        return "Forecast of " + " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The fields and the summary, as plain data for JSON. `rows` holds the table."""
        clock = self._search.problem.clock
        return {
            "level": self.level,
            "changes": dict(self.changes),
            "since": clock.stored(clock.read(self.since, "since")) if self.changes else None,
            "rows": records(self.table, clock),
            "quantile_levels": self.quantiles.columns.tolist(),
            "quantiles": self.quantiles.to_numpy().tolist(),
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    def to_hubverse(
        self,
        *,
        target: str | Mapping[str, str] | None = None,
        location: str | Mapping[str, str] | None = None,
        reference_date: Any = None,
    ) -> pd.DataFrame:
        """The `quantiles` in the hubverse's layout. Write it with ``to_csv(path, index=False)``.

        Parameters
        ----------
        target, location : str or dict, optional
            The hub's names for them, for all series or by series. By default the target is the
            series' name, and there is no column of locations.
        reference_date : date, optional
            That from which `horizon` counts reporting periods. By default, the last row's.

        Returns
        -------
        pandas.DataFrame
            `reference_date`, `target`, `horizon`, `target_end_date`, `location`, `output_type`,
            `output_type_id` and `value`.

        Raises
        ------
        ArgumentError
            If the data have no dates, or a horizon would be no whole number.
        """
        problem, parts = self._search.problem, []
        reference, horizons = hub_horizons(problem, self._future, reference_date)
        for series, steps in zip(self._future, horizons, strict=True):
            own = self.quantiles.loc[series.name] if len(self._future) > 1 else self.quantiles
            parts.append(hub_rows(series, own, steps, reference, target, location))
        table = pd.concat(parts, ignore_index=True)
        if table.drop(columns="value").duplicated().any():
            raise ArgumentError(
                "Two series have the same target and location: name them by series."
            )
        return table

    @documented
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the data and the forecast.

        %(plot)s
        """
        from fracepi.inference.plots import plot_forecast

        return plot_forecast(self._search, self.table, self.level, self.since, path)


class Plan(NamedTuple):
    """A forecast's arguments, checked. `future` has the rows to forecast."""

    future: list[Observed]
    changes: dict[str, float | str]
    since: float
    quantiles: Sequence[float] = ()


def plan(
    problem: Problem, horizon: Any, changes: Any = None, since: Any = None, quantiles: Any = None
) -> Plan:
    """It needs no estimates, so a bad request can be refused before the fit."""
    clock, last = problem.clock, problem.last_time
    end = last + clock.span(horizon, "The horizon")
    if changes is not None and not isinstance(changes, Mapping):
        raise ArgumentError("changes takes a mapping, such as {'beta': '0.5 * beta'}.")
    if since is not None and not changes:
        raise ArgumentError("since is the time from which changes hold, and there are none.")
    changes = flatten_values(changes or {})
    unknown = with_ties(problem.model, problem.space.model_names)
    _with_changes(problem.model, problem.series, changes, unknown)
    changes = {
        str(name): float(new) if is_real(new) and type(new) is not int else new
        for name, new in changes.items()
    }
    future = [s.at(*following_rows(s.times, s.periods, end, clock.dated)) for s in problem.series]
    clock.index(np.concatenate([each.times for each in future]))
    levels = () if quantiles is None else quantile_levels(quantiles)
    return Plan(future, changes, last if since is None else clock.read(since, "since"), levels)


def _from_row(series: Observed, known: int, future: Observed, origin: float) -> Observed:
    """The last of the `known` rows, or else the start, and then the future."""
    first = series.times[known - 1] if known else origin
    return future.at(np.r_[first, future.times], np.r_[series.periods[known - 1], future.periods])


def _means(
    search: Search,
    series: Sequence[Observed],
    planned: Plan,
    points: np.ndarray,
    paths: Paths | None,
) -> tuple[list[np.ndarray], Predicted]:
    """means[point, row] of each series, and the runs behind them."""
    problem, changes, since = search.problem, planned.changes, planned.since
    if changes:  # their new values are checked at the estimates
        problem = problem.changed(model=problem.model_at(search.best.point))
    model, names, values = problem.runnable(points, paths)
    starts, unit = problem.starts_at(points), problem.clock.unit
    parts = problem.drifting_series(series)
    if changes:
        model, before, after = _with_changes(model, parts, changes)
        names, values = [*names, CHANGE_TIME], np.column_stack([values, (since - starts) / unit])
        parts = [*before, *after, *(_up_to(each, since, problem) for each in [*before, *after])]
    rtol = _DRIFT_RTOL if paths else SEARCH_RTOL
    runs = Predictor(model, names, parts, problem.origin, unit, rtol)(values, starts)
    means = np.hsplit(runs.means, np.cumsum([len(each.times) for each in parts[:-1]], dtype=int))
    if not changes:
        return means, runs
    joined = []
    for index, scatter in enumerate(scatters(search)):
        each, (old, new, old_then, new_then) = series[index], means[index :: len(series)]
        # Those counted before the change stay counted as they were: the share reported, say.
        straddles = each.uses("new") & (each.times - each.periods < since)
        new = new + (old_then - new_then) * (scatter.holds_past | straddles)
        joined.append(np.where(each.times <= since, old, new))
    return joined, runs


def _up_to(series: Observed, since: float, problem: Problem) -> Observed:
    """The part before `since` of the row in which it falls."""
    time = min(max(since, problem.origin), series.times[-1])
    row = int(np.searchsorted(series.times, time))
    period = max(series.periods[row] - (series.times[row] - time), 0)
    return series.at(np.array([time]), np.array([period]))


def _overcounts(search: Search, planned: Plan) -> list[Caution]:
    problem, point = search.problem, search.best.point
    series, unit = problem.drifting_series(planned.future), problem.clock.unit
    start, end = float(problem.starts_at(point)), max(each.times[-1] for each in series)
    model = problem.running_at(point, end)
    if planned.changes:
        model, _, series = _with_changes(model, series, planned.changes)
        model = model.with_values({CHANGE_TIME: (planned.since - start) / unit})
    found = overcounts(model, series, (end - start) / unit)
    return [text.after(f"By {problem.clock.text(end)}: ") for text in found]


def _anchored(problem: Problem, planned: Plan) -> tuple[list[int], list[Observed]]:
    """For each series: the count of rows up to any changes, and `_from_row`."""
    known = [int((each.times <= planned.since).sum()) for each in problem.series]
    parts = zip(problem.series, known, planned.future, strict=True)
    return known, [_from_row(*each, problem.origin) for each in parts]


def predicted_quantiles(
    search: Search, planned: Plan, draws: Draws, shares: Sequence[float], seed: int
) -> tuple[list[np.ndarray], list[Caution]]:
    """For each series, quantiles[share, row] of what will be reported."""
    (known, series), random = _anchored(search.problem, planned), np.random.default_rng([seed, 2])
    paths = draws.paths and draws.paths.until(max(each.times[-1] for each in series), random)
    means, runs = _means(search, series, planned, draws.points, paths)
    solved, found = ~np.isnan(runs.means[:, 0]), []
    if 2 * solved.sum() < len(solved):
        raise SolverError("Most runs of the forecast failed. Try a shorter horizon.")
    for scatter, mean, count in zip(scatters(search), means, known, strict=True):
        curves = repeated(mean[solved])
        reports = scatter.sequels(curves, count, random)
        found.append(report_quantiles(reports, curves, scatter, shares))
    lost = f"{(~solved).sum()} of {len(solved)} runs failed and are left out."
    return found, [] if solved.all() else [Caution("failed-runs", lost)]


def forecast(
    search: Search, planned: Plan, draw: Callable[[], Draws], level: float, seed: int
) -> Forecast:
    """`draw` is slow, so it is called once the fitted model has been run that far."""
    problem, clock, (future, changes, since, asked) = search.problem, search.problem.clock, planned
    series, end = _anchored(problem, planned)[1], max(each.times[-1] for each in future)
    fitted, best = _means(search, series, planned, search.best.point[None], problem.best_path(end))
    if best.failures:
        raise SolverError(f"The fitted model cannot be run that far. {best.failures[0]}")
    draws = draw()
    warnings = Cautions([*misfits(search), *draws.warnings, *best.doubts.values()])
    warnings += _overcounts(search, planned)
    if since < problem.last_time:
        warnings.add(
            "counterfactual", "The changes begin before the data end: this is a counterfactual."
        )
    if since >= end:
        warnings.add(
            "late-changes",
            "The changes begin after the forecast ends, so they have no effect on it.",
        )
    levels, parts = asked or central(level), []
    found, lost = predicted_quantiles(search, planned, draws, [*central(level), *levels], seed)
    warnings += lost
    for index, scatter in enumerate(scatters(search)):
        times, curve, (low, middle, high) = series[index].times, fitted[index][0], found[index][:3]
        columns = {"forecast": middle, "low": low, "high": high, "fitted": curve[1:]}
        parts.append((scatter.series.name, times[1:], columns))
        if scatter.is_cumulative:
            warnings += falling_curve(scatter, times, curve, clock)
        if scatter.noise.correlation:
            warnings.add(
                "correlated-residuals",
                f"The residuals of {scatter.series.label} are correlated. The interval allows for "
                "such errors to persist, but the model may be further wrong in the future.",
            )
    moment, table = clock.moment(since) if changes else None, series_table(parts, clock)
    quantiles = quantile_table(future, [each[3:] for each in found], levels, clock)
    return Forecast(table, quantiles, level, changes, moment, list(warnings), search, future)
