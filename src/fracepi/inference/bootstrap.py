"""The parametric bootstrap: refits to data drawn around the fit, and prediction intervals."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi.errors import SolverError
from fracepi.inference.descent import descend
from fracepi.inference.drift import Paths
from fracepi.inference.residuals import Scatter, scatters
from fracepi.inference.search import Search
from fracepi.progress import Progress, reporter
from fracepi.wording import Caution

_DRAWS = 2_000
_MOST_VALUES = 1_000_000
_BAND_ROWS = 250
_SOLVER_SLACK = 1e-5


class Draws(NamedTuple):
    """A drifting fit's points have paths. Its and a posterior's have dispersions[point, series]."""

    points: np.ndarray
    warnings: list[Caution]
    paths: Paths | None = None
    dispersions: np.ndarray | None = None

    def take(self, rows: Any) -> "Draws":
        dispersions = None if self.dispersions is None else self.dispersions[rows]
        paths = self.paths and self.paths.take(rows)
        return Draws(self.points[rows], self.warnings, paths, dispersions)


def refits(
    search: Search,
    beginnings: Sequence[np.ndarray],
    samples: int,
    seed: int,
    progress: Progress | None = None,
) -> Draws:
    """Each refit begins at one of `beginnings`, which should span the confidence region.

    From the estimate alone, a value that the data leave open would never move, and look certain.
    """
    problem, random = search.problem.loosened(), np.random.default_rng([seed, 1])
    found, points, report = scatters(search), [], reporter(progress)
    for done in range(1, samples + 1):
        drawn = [each.replicas(each.mean[None], random)[0] for each in found]
        replica = problem.with_series("values", drawn)
        state = replica.state(beginnings[int(random.integers(len(beginnings)))])
        state = descend(replica, state, 1e-2, most_steps=40).state
        if math.isfinite(state.cost):
            points.append(state.point)
        report(done, samples)
    failed = samples - len(points)
    if 2 * failed > samples:
        raise SolverError(f"{failed} of {samples} bootstrap refits could not be solved.")
    lost = Caution("failed-runs", f"{failed} of {samples} refits failed and are left out.")
    return Draws(np.array(points).reshape(len(points), -1), [lost] if failed else [])


def repeated(curves: np.ndarray) -> np.ndarray:
    """Each curve several times, since scatter is cheap to draw and a refit is not."""
    copies = min(_DRAWS // len(curves), _MOST_VALUES // curves.size)
    return np.repeat(curves, max(1, copies), axis=0)


def central(level: float) -> list[float]:
    """The shares below an interval's lower limit, the median, and its upper limit."""
    return [round(0.5 - level / 2, 15), 0.5, round(0.5 + level / 2, 15)]


def report_quantiles(
    drawn: np.ndarray, curves: np.ndarray, scatter: Scatter, shares: Sequence[float]
) -> np.ndarray:
    """[share, row]: not negative, unless data or curves are."""
    limits = np.quantile(drawn, shares, axis=0, method="inverted_cdf")
    values = scatter.series.values
    has_sign = values.min() < 0 or curves.min() < -_SOLVER_SLACK * values.max()
    return limits if has_sign else np.maximum(limits, 0)


def bands(search: Search, draws: Draws, level: float, seed: int) -> list[np.ndarray]:
    """For each series: some of its times, and the lower and upper limit at each."""
    problem, random = search.problem, np.random.default_rng([seed, 3])
    spreads = (np.linspace(0, len(each.times) - 1, _BAND_ROWS) for each in problem.series)
    picks = [np.unique(spread.round().astype(int)) for spread in spreads]
    series = tuple(each.take(rows) for each, rows in zip(problem.series, picks, strict=True))
    thinned = problem.changed(series=series).loosened()
    means = thinned.predict(draws.points, paths=draws.paths).means
    means = means[~np.isnan(means[:, 0])]
    found = []
    for scatter, each, rows in zip(scatters(search), series, thinned.rows, strict=True):
        drawn = scatter.replicas(repeated(means[:, rows]), random)
        ends = report_quantiles(drawn, means[:, rows], scatter, central(level)[::2])
        found.append(np.vstack([each.times, ends]))
    return found
