"""Forecasts from rolling origins, each from a fit to the rows before it, and their scores."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from fracepi import limits
from fracepi.errors import ArgumentError, DataError, SolverError
from fracepi.files import PathLike
from fracepi.inference.bootstrap import Draws, central, refits
from fracepi.inference.clock import records, series_table
from fracepi.inference.descent import descend
from fracepi.inference.drift_search import estimate
from fracepi.inference.evidence import earliest_cut
from fracepi.inference.forecast import Plan, predicted_quantiles
from fracepi.inference.observations import Observed
from fracepi.inference.problem import Problem, Settings
from fracepi.inference.quantiles import HUB_LEVELS, interval_scores
from fracepi.inference.residuals import Scatter, scatters
from fracepi.inference.search import Search
from fracepi.inference.shared_docs import documented
from fracepi.modeling.values import whole_number
from fracepi.progress import Progress, reporter
from fracepi.wording import MOST_SERIES, Caution, Cautions, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ORIGINS = 10
_QUICK_ORIGINS, _LEAST_QUICK_ORIGINS, _QUICK_REFITS = 8, 3, 20
_SEARCHES = 4
_WALKS = 2_000
_SIGNIFICANCE = 0.05


def _usable_origins(problem: Problem) -> np.ndarray:
    """The times of rows before which there are enough to fit, and after which there are more."""
    times = np.unique(problem.times)[:-1]
    return times[(times >= earliest_cut(problem)) & (times > problem.origin)]


def _spread(problem: Problem, count: int) -> list[float]:
    """Over the later half of the rows, whose fits are most like the whole, if that has enough."""
    usable, middle = _usable_origins(problem), np.median(problem.times)
    later = usable[-max(count, int((usable >= middle).sum())) :]
    places = np.linspace(0, len(later) - 1, min(count, len(later))).round().astype(int)
    return later[places].tolist()


def plan_backtest(problem: Problem, horizon: Any, origins: Any = ORIGINS) -> list[Plan]:
    """For each origin, `since`, the rows to forecast. It needs no estimates."""
    clock, usable = problem.clock, _usable_origins(problem)
    span = clock.span(horizon, "The horizon")
    if not len(usable):
        raise DataError(
            f"There are too few rows for a backtest: with {counted(problem.unknowns, 'unknown')}, "
            "none can be held out. Give more data, or free fewer values."
        )
    if isinstance(origins, Iterable) and not isinstance(origins, str):
        times = sorted({clock.read(each, "An origin") for each in origins})
        if not times or times[0] < usable[0] or times[-1] >= problem.last_time:
            raise ArgumentError(
                f"The origins must lie from {clock.text(usable[0])}, by when there are enough rows "
                f"to fit, to before the last row, {clock.text(problem.last_time)}."
            )
    else:
        times = _spread(problem, whole_number(origins, "origins", 1, limits.FIT_REPEATS))

    def ahead(series: Observed, origin: float) -> Observed:
        """As in a forecast, up to the first row that reaches the horizon."""
        first = np.searchsorted(series.times, origin, side="right")
        last = np.searchsorted(series.times, origin + span * (1 - 1e-9))
        return series.take(slice(first, min(last + 1, first + limits.FORECAST_ROWS)))

    return [Plan([ahead(each, time) for each in problem.series], {}, time) for time in times]


def _flat_baseline(scatter: Scatter, rows: int, random: np.random.Generator) -> np.ndarray:
    """[level, row]: the last value, moved at each row by a past change with either sign.

    That is the baseline of the US forecast hubs. In a cumulative count it is the rise that is flat.
    """
    y = scatter.series.values
    flat = np.diff(y) if scatter.is_cumulative else y
    changes = np.diff(flat) if len(flat) > 1 else np.zeros(1)
    steps = np.quantile(np.r_[changes, -changes], random.random((_WALKS // 2, rows)))
    walks = flat[-1] + np.vstack([steps, -steps]).cumsum(axis=1)
    walks = np.maximum(walks, 0) if scatter.is_cumulative or y.min() >= 0 else walks
    walks = y[-1] + walks.cumsum(axis=1) if scatter.is_cumulative else walks
    return np.quantile(walks, HUB_LEVELS, axis=0)


def _scored(past: Search, planned: Plan, draws: Draws, settings: Settings) -> pd.DataFrame:
    """The rows of `Backtest.table` for one origin."""
    shares = [*central(settings.level), *central(0.5)[::2], *HUB_LEVELS]
    found, _ = predicted_quantiles(past, planned, draws, shares, settings.seed)
    clock, random, parts = past.problem.clock, np.random.default_rng([settings.seed, 4]), []
    for rows, scatter, quantiles in zip(planned.future, scatters(past), found, strict=True):
        if not len(rows.times):  # this series has ended
            continue
        (low, middle, high, lower, upper), y = quantiles[:5], rows.values
        columns = {"origin": clock.index(np.full(len(y), planned.since)), "observed": y}
        columns |= {"forecast": middle, "low": low, "high": high, "low_50": lower, "high_50": upper}
        columns["wis"] = interval_scores(quantiles[5:], y)
        columns["baseline_wis"] = interval_scores(_flat_baseline(scatter, len(y), random), y)
        parts.append((rows.name, rows.times, columns))
    return series_table(parts, clock)


def _held(table: pd.DataFrame, suffix: str = "") -> pd.Series:
    return table["observed"].between(table[f"low{suffix}"], table[f"high{suffix}"])


def _too_narrow(table: pd.DataFrame, level: float, has_drift: bool) -> Iterator[Caution]:
    """A binomial test. Rows of one origin tend to miss together, so they count as fewer."""
    for name, rows in table.groupby("series", sort=False):
        missed, origins = 1 - _held(rows).mean(), rows["origin"].nunique()
        trials = math.sqrt(origins * rows.index.nunique())
        chance = betainc(missed * trials, (1 - missed) * trials + 1, 1 - level) if missed else 1
        if chance * table["series"].nunique() < _SIGNIFICANCE:
            advice = "" if has_drift else " Rates seldom stay constant: try a fit with drift."
            yield Caution(
                "narrow-intervals",
                f"The forecast intervals of '{name}' are too narrow. In a backtest from "
                f"{counted(origins, 'origin')}, the {100 * level:g}% intervals held "
                f"{1 - missed:.0%} of what was then reported.{advice}",
            )


def narrowness(
    search: Search, horizon: Any, beginnings: Sequence[np.ndarray], settings: Settings
) -> list[Caution]:
    """The warnings of a quick backtest of constant rates, whose fits begin at the estimates.

    Intervals from the scatter alone are tried first. If they suffice, no refits are needed.
    """
    problem, pasts = search.problem.loosened(), []
    if len(_usable_origins(problem)) < _LEAST_QUICK_ORIGINS:
        return []
    for planned in plan_backtest(problem, horizon, _QUICK_ORIGINS):
        past = problem.up_to(planned.since)
        best = descend(past, past.state(search.best.point), 1e-2, most_steps=40).state
        pasts += [(Search(past, best), planned)] if math.isfinite(best.cost) else []

    def warnings(draw: Callable[[Search], Draws]) -> list[Caution]:
        tables = []
        for past, planned in pasts:
            with contextlib.suppress(SolverError):
                tables.append(_scored(past, planned, draw(past), settings))
        return list(_too_narrow(pd.concat(tables), settings.level, False)) if tables else []

    if not warnings(lambda past: Draws(past.best.point[None], [])):
        return []
    return warnings(lambda past: refits(past, beginnings, _QUICK_REFITS, settings.seed))


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Past forecasts against what was then reported, as `Fit.backtest` returns them.

    Attributes
    ----------
    relative_wis : float
        The weighted interval score over that of a flat baseline: below 1 is better. With several
        series, it is the mean of theirs.
    coverage : float
        The share of the rows that lay within their intervals, at the level `level`.
    scores : pandas.DataFrame
        By series: the mean `wis` and `baseline_wis`, their ratio `relative_wis`, the `coverage`,
        and `coverage_50`, that of the 50% intervals.
    table : pandas.DataFrame
        Each forecast row by date or time: its `series` and `origin`, what was `observed`, the
        median `forecast`, the intervals from `low` to `high` and from `low_50` to `high_50`, and
        its `wis` and `baseline_wis`.
    level : float
        The level of the intervals.
    warnings : list of Caution
        Whether the intervals are too narrow, and any origins that failed.

    Examples
    --------
    %(school)s
    >>> bool(fit.backtest(2, origins=[10]).relative_wis < 1)
    True
    """

    table: pd.DataFrame
    level: float
    warnings: list[Caution]
    _search: Search

    @property
    def scores(self) -> pd.DataFrame:
        table = self.table.assign(coverage=_held(self.table), coverage_50=_held(self.table, "_50"))
        columns = ["wis", "baseline_wis", "coverage", "coverage_50"]
        scores = table.groupby("series", sort=False)[columns].mean()
        scores.insert(2, "relative_wis", scores["wis"] / scores["baseline_wis"])
        return scores

    @property
    def relative_wis(self) -> float:
        return float(self.scores["relative_wis"].mean())

    @property
    def coverage(self) -> float:
        return float(_held(self.table).mean())

    def __repr__(self) -> str:
        return f"<{self.summary()}>"

    def summary(self) -> str:
        """Each series' score and coverage, or those of the worst of many, in words."""
        origins = counted(self.table["origin"].nunique(), "origin")
        sentences = [f"Backtest from {origins}, with {counted(len(self.table), 'forecast row')}."]
        scores = self.scores
        if len(scores) > MOST_SERIES:
            sentences.append(f"Of the {len(scores)} series, these two score worst.")
            scores = scores.sort_values("relative_wis", ascending=False).head(2)
        for name, row in scores.iterrows():
            score = f"{row['wis']:.3g}, where a flat baseline made no error"
            if row["baseline_wis"]:
                score = f"{row['relative_wis']:.2f} times that of a flat baseline (lower is better)"
            sentences.append(
                f"For '{name}' the weighted interval score is {score}. The {100 * self.level:g}% "
                f"intervals held {row['coverage']:.0%} of the rows, and the 50% intervals "
                f"{row['coverage_50']:.0%}."
            )
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The fields and the summary, as plain data for JSON. `rows` holds the table."""
        return {
            **{name: getattr(self, name) for name in ("level", "relative_wis", "coverage")},
            "scores": self.scores.to_dict("index"),
            "rows": records(self.table, self._search.problem.clock),
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    @documented
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the data with the forecast from each origin.

        %(plot)s
        """
        from fracepi.inference.plots import plot_backtest

        return plot_backtest(self._search, self.table, self.level, path)


def backtest(
    search: Search,
    plans: Sequence[Plan],
    draw: Callable[[Search], Draws],
    settings: Settings,
    progress: Progress | None,
) -> Backtest:
    """No estimate from later rows is used, not even as a place to start."""
    problem, tables, hints = search.problem, [], list[np.ndarray]()
    searches, report = settings.searches or _SEARCHES, reporter(progress)
    for done, planned in enumerate(plans, 1):
        with contextlib.suppress(SolverError):
            past = estimate(problem.up_to(planned.since), settings.seed, searches, hints)
            tables.append(_scored(past, planned, draw(past), settings))
            hints = [past.best.point]
        report(done, len(plans))
    if not tables:
        raise SolverError("No forecast of the backtest could be made. Try later origins.")
    table = pd.concat(tables)
    warnings = Cautions(_too_narrow(table, settings.level, bool(problem.drift)))
    if failed := len(plans) - len(tables):
        text = f"{failed} of the backtest's {len(plans)} origins failed and are left out."
        warnings.add("failed-runs", text)
    return Backtest(table, settings.level, list(warnings), search)
