"""The posterior's density over the unit cube of all unknowns, and points at which it is high."""

import math
from collections.abc import Sequence

import numpy as np

from fracepi.inference.bootstrap import Draws
from fracepi.inference.descent import jacobian
from fracepi.inference.drift_draws import Marginal, joint_draws
from fracepi.inference.free_values import Space
from fracepi.inference.priors import Prior, dispersion_name
from fracepi.inference.search import Search

_CANDIDATES = 48  # of each kind, for up to twelve unknowns
_MOST_CENTRES = 8


class Density:
    """The priors are on the values' own scales, so the cube's slopes enter as a Jacobian.

    It counts its `runs`, and keeps the reason for each that failed.
    """

    def __init__(self, search: Search, priors: Sequence[Prior]) -> None:
        self.search, self.priors = search, priors
        self.problem = search.problem.loosened()
        self.space = Space(tuple(each.free for each in priors))
        self.runs, self.failures = 0, list[str]()
        self._marginal = Marginal(search) if search.problem.drift else None

    def forget_runs(self) -> None:
        self.runs, self.failures = 0, []

    def _dispersions(self, values: np.ndarray) -> list[np.ndarray]:
        """For each series, a column with that of each row of values[draw, unknown]."""
        columns = dict(zip(self.space.names, values.T[:, :, None], strict=True))
        poisson = np.full((len(values), 1), math.inf)
        return [columns.get(dispersion_name(each), poisson) for each in self.problem.series]

    def _fit_points(self, values: np.ndarray) -> np.ndarray:
        return self.problem.space.points(values[:, : len(self.problem.space)])

    def _log_likelihood(self, values: np.ndarray) -> np.ndarray:
        problem, points = self.problem, self._fit_points(values)
        self.runs += len(values)
        if self._marginal:
            found = self._marginal.log_likelihood(points)
            lost = int((~np.isfinite(found)).sum())
            self.failures += ["No path of the drift could be run."] * lost
            return found
        means, failures, _ = problem.trusted(problem.predict(points))
        self.failures += failures.values()
        parts = zip(problem.series, problem.rows, self._dispersions(values), strict=True)
        terms = [s.likelihood.log_densities(s.values, means[:, rows], d) for s, rows, d in parts]
        return np.hstack(terms).sum(axis=1)

    def draws(self, values: np.ndarray, random: np.random.Generator) -> Draws:
        """With their dispersions, and with a path for each if rates drift."""
        if self._marginal:
            return self._marginal.draw(self._fit_points(values), random)
        return Draws(self._fit_points(values), [], None, np.hstack(self._dispersions(values)))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        heights = np.full(len(points), -np.inf)
        inside = ((points > 0) & (points < 1)).all(axis=1)
        if inside.any():
            values = self.space.values(points[inside])
            with np.errstate(all="ignore"):
                found = self.space.log_slopes(points[inside]).sum(axis=1)
                found += sum(map(Prior.log_density, self.priors, values.T))
                found += self._log_likelihood(values)
            heights[inside] = np.where(np.isfinite(found), found, -np.inf)
        return heights

    def _around_optima(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Values of the fit, by a normal approximation at its best and at each distinct rival."""
        problem, best = self.search.problem, self.search.best
        if not len(problem.space):
            return np.empty((count, 0))
        if problem.drift:
            points = joint_draws(self.search, count, int(random.integers(2**32))).points
            return problem.space.values(_folded(random.normal(points, 0.1 * points.std(axis=0))))
        slopes = jacobian(problem, best)
        _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
        root = axes / np.sqrt(sizes**2 + 100)[:, None]  # the cube limits what the data leave open
        centres = [best.point]
        for point in self.search.rivals:
            if all(np.linalg.norm(np.linalg.solve(root.T, point - x)) > 3 for x in centres):
                centres.append(point)
        chosen = np.resize(centres[:_MOST_CENTRES], (count, len(root)))
        return problem.space.values(_folded(chosen + random.standard_normal(chosen.shape) @ root))

    def candidates(self, random: np.random.Generator) -> np.ndarray:
        """Points near the fit, from the priors, and with some of their values from each."""
        count = _CANDIDATES * math.ceil(len(self.space) / 12)
        pairs = zip(self.problem.series, self.search.best.dispersions, strict=True)
        sizes = [min(size, 1e300) for s, size in pairs if dispersion_name(s) in self.space.names]
        others = sizes * np.exp(0.2 * random.standard_normal((3 * count, len(sizes))))
        drawn = np.column_stack([each.at(random.random(3 * count)) for each in self.priors])
        values = np.hstack([self._around_optima(3 * count, random), others])
        is_drawn = random.random(values.shape) < np.repeat([0, 0.3, 1], count)[:, None]
        low, high = self.space.values(np.array([[0.0], [1.0]]))
        is_drawn |= ~((low < values) & (values < high))
        return self.space.points(np.where(is_drawn, drawn, values))


def _folded(points: np.ndarray) -> np.ndarray:
    """Reflected into the cube."""
    return 1 - np.abs(1 - points % 2)
