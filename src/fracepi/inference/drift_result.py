"""The `Drift` of a fit: the path of each rate, and the effective reproduction number."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.errors import ModelError
from fracepi.files import PathLike
from fracepi.inference.bootstrap import Draws, central
from fracepi.inference.clock import records
from fracepi.inference.drift import Paths, factors
from fracepi.inference.drift_search import DRIFT_RTOL
from fracepi.inference.problem import Problem
from fracepi.inference.search import Search
from fracepi.inference.shared_docs import documented
from fracepi.modeling.expressions import named
from fracepi.wording import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATES, _LEAST_RUNS = 2_000_000, 40


def _rates(problem: Problem, points: np.ndarray, paths: Paths) -> np.ndarray:
    """[run, rate, period]"""
    assert problem.drift
    levels = problem.levels_at(points)
    return levels[..., None] * factors(problem.model, problem.drift.names, levels, paths)


def _effective(problem: Problem, points: np.ndarray, paths: Paths) -> np.ndarray:
    """[run, period]: the effective reproduction number in the middle of each period."""
    from fracepi.analysis.reproduction.effective import effective_values
    from fracepi.analysis.reproduction.infections import without_delays

    assert problem.drift
    model, middles = problem.model, (paths.edges[1:] + paths.edges[:-1]) / 2
    rows = problem.series[0].at(middles, np.diff(paths.edges))
    series = tuple(dataclasses.replace(rows, expression=named(x)) for x in model.compartments)
    means = problem.changed(series=series, rtol=DRIFT_RTOL).predict(points, paths=paths).means
    solved = ~np.isnan(means[:, 0])
    states = means.reshape(len(points), len(series), -1).transpose(1, 0, 2)
    given = zip(problem.space.model_names, problem.space.values(points).T[..., None], strict=False)
    values = {x: each for x, each in model.parameters_under(dict(given)).items() if np.ndim(each)}
    values |= zip(problem.drift.names, _rates(problem, points, paths).swapaxes(0, 1), strict=True)
    values["t"] = np.maximum(middles - problem.starts_at(points)[:, None], 0) / problem.clock.unit
    found = np.full(states.shape[1:], np.nan)
    columns = {x: np.broadcast_to(each, found.shape)[solved].ravel() for x, each in values.items()}
    numbers = effective_values(
        without_delays(model), states[:, solved].reshape(len(series), -1), columns
    )
    found[solved] = numbers.reshape(-1, len(middles))
    return found


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Drift:
    """How the rates of a fit wander, as `Fit.drift` gives it.

    The logarithm of each rate is constant on each period, and from one to the next it is a random
    walk that is drawn back to a level: an Ornstein-Uhlenbeck process.

    Attributes
    ----------
    path : pandas.DataFrame
        By the end of each period: the rate's `name`, the period's beginning (`since`), the rate's
        `estimate`, and the `low` and `high` ends of its band.
    effective_r : pandas.DataFrame or None
        The same for the effective reproduction number in the middle of each period. None if the
        model has no such number.
    table : pandas.DataFrame
        By rate: the `size` of the drift, which is the standard deviation of the rate's logarithm,
        and its `persistence`, the time in which a departure from the level fades to 37%, in days
        if the data have dates. Each has its interval, as in `size_low` and `size_high`.
    level : float
        The level of the bands and intervals.

    Examples
    --------
    %(school)s
    >>> fit = fracepi.fit(model, data, "I", ["beta", "gamma"], drift=["beta"], searches=1)
    >>> bool(fit.drift.effective_r["high"].iloc[-1] < 1)
    True
    """

    level: float
    _search: Search
    _draws: Draws
    _at_medians: bool = False  # a posterior's priors may take its draws far from the best fit

    @cached_property
    def path(self) -> pd.DataFrame:
        found = self._spread(partial(_rates, self._search.problem))
        return pd.concat(
            self._by_period(found[:, index]).assign(name=name)
            for index, name in enumerate(self.table.index)
        )[["name", "since", "estimate", "low", "high"]]

    @cached_property
    def effective_r(self) -> pd.DataFrame | None:
        problem = self._search.problem
        states = len(problem.model.compartments) * len(self._paths[0].edges)
        runs = max(_MOST_STATES // states, _LEAST_RUNS)
        if problem.model.infected:
            with contextlib.suppress(ModelError):
                return self._by_period(self._spread(partial(_effective, problem), runs))
        return None

    @cached_property
    def table(self) -> pd.DataFrame:
        assert self._search.problem.drift
        sizes = self._spread(lambda _, paths: paths.sizes)
        persistences = self._spread(lambda _, paths: paths.persistences)
        index = pd.Index(self._search.problem.drift.names, name="name")
        columns = [x + end for x in ("size", "persistence") for end in ("", "_low", "_high")]
        return pd.DataFrame(np.vstack([sizes, persistences]).T, index, columns)

    def summary(self) -> str:
        """How far and for how long each rate wanders, and where it ends, in words."""
        return " ".join(self._sentences())

    def to_dict(self) -> dict[str, Any]:
        """The fields and the summary, as plain data for JSON."""
        clock, numbers = self._search.problem.clock, self.effective_r
        return {
            "rates": self.table.to_dict("index"),
            "path": records(self.path, clock),
            "effective_r": None if numbers is None else records(numbers, clock),
            "summary": self.summary(),
        }

    @documented
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each rate and the effective reproduction number, with their bands.

        %(plot)s
        """
        from fracepi.inference.plots import plot_drift

        problem = self._search.problem
        levels = self._spread(lambda points, _: problem.levels_at(points))[0]
        return plot_drift(problem, levels, self.path, self.effective_r, self.level, path)

    def __repr__(self) -> str:
        return f"<Drift: {self.summary()}>"

    @property
    def _paths(self) -> tuple[Paths, Paths]:
        drift = self._search.problem.drift
        assert drift and drift.best and self._draws.paths
        return drift.best, self._draws.paths

    def _spread(
        self, quantity: Callable[[np.ndarray, Paths], np.ndarray], runs: int | None = None
    ) -> np.ndarray:
        """The estimate, low and high of a quantity[run, ...], which is NaN where a run failed."""
        best, paths = self._paths
        drawn = quantity(self._draws.points[:runs], paths.take(slice(runs)))
        limits = pd.DataFrame(drawn.reshape(len(drawn), -1)).quantile(central(self.level))
        low, estimate, high = limits.to_numpy().reshape(3, *drawn.shape[1:])
        if not self._at_medians:
            estimate = quantity(self._search.best.point[None], best)[0]
        return np.array([estimate, low, high])

    def _by_period(self, spread: np.ndarray) -> pd.DataFrame:
        """Periods that end before a fitted start are left out."""
        problem, edges = self._search.problem, self._paths[0].edges
        table = pd.DataFrame(spread.T, problem.clock.index(edges[1:]), ["estimate", "low", "high"])
        table.insert(0, "since", problem.clock.index(edges[:-1]))
        return table[edges[1:] > problem.starts_at(self._search.best.point)]

    def _sentences(self) -> Iterator[str]:
        clock = self._search.problem.clock

        def last(table: pd.DataFrame) -> str:
            estimate, low, high = (f"{table[x].iloc[-1]:.3g}" for x in ("estimate", "low", "high"))
            return f"{estimate} ({100 * self.level:g}% interval {low} to {high})"

        for name, row in self.table.iterrows():
            unit = "days" if clock.dated else "units of time"
            yield (
                f"{name} typically strays from its level by a factor of {np.exp(row['size']):.3g}, "
                f"for about {figures(float(f'{row.persistence:.2g}'))} {unit}. In the last period "
                f"it is {last(self.path[self.path['name'] == name])}."
            )
        if (numbers := self.effective_r) is not None and np.isfinite(numbers["estimate"].iloc[-1]):
            yield f"The effective reproduction number is then {last(numbers)}."
