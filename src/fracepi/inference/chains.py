"""Markov chains on a density over the unit cube, run by emcee.

An ensemble of walkers first finds the density's place and shape. Its walkers depend on one another,
which would flatter R-hat and the effective sample size. So the draws come from separate Metropolis
chains, whose proposals are made from a fixed archive of earlier points (ter Braak and Vrugt, 2008).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fracepi.errors import SolverError
from fracepi.inference.mixing import r_hat_allowance, worst
from fracepi.progress import Progress, reporter

LogDensity = Callable[[np.ndarray], np.ndarray]

CHAINS = 10
_ROUND = 20  # steps of the warm-up
_MOST_ROUNDS, _TUNING_ROUNDS, _ATTEMPTS = 40, 3, 4
_MOST_THINNING = 16
_FRESH_SHARE = 0.75
_FREEDOM = 4  # of Student's t, whose tails keep a chain from sticking far out
_MOST_CLUSTERS, _MOST_ARCHIVED = 8, 4_000
_STRIDES = (1.0, 1.0, 0.5, 0.15)


def _clusters(points: np.ndarray, count: int, random: np.random.RandomState) -> list[np.ndarray]:
    """By k-means on whitened points. Each has enough of them to have a shape."""
    from scipy.cluster.vq import kmeans, vq

    whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
    whitened *= math.sqrt(len(points))
    firsts = whitened[random.choice(len(points), count, replace=False)]
    labels = vq(whitened, kmeans(whitened, firsts, thresh=1e-3)[0])[0]
    groups = (points[labels == label] for label in np.unique(labels))
    return [each for each in groups if len(np.unique(each, axis=0)) > 5 * points.shape[1]]


class _Proposal:
    """A fresh point from a mixture fitted to the archive, or a step of differential evolution.

    The mixture follows a bent ridge or several modes. The steps serve wherever it fits badly.
    """

    def __init__(self, archive: np.ndarray, random: np.random.RandomState) -> None:
        self.archive = archive = archive[random.permutation(len(archive))[:_MOST_ARCHIVED]]
        size = archive.shape[1]
        count = min(len(np.unique(archive, axis=0)) // (8 * size * (size + 1)), _MOST_CLUSTERS)
        groups = [archive, *(_clusters(archive, count, random) if count > 1 else ())]
        shapes = np.array([np.cov(each.T).reshape(size, size) for each in groups])
        shapes += np.diag(1e-10 * archive.var(axis=0) + 1e-30)
        self.centres = np.array([each.mean(axis=0) for each in groups])
        self.roots = np.linalg.cholesky(shapes)
        self.inverses = np.linalg.inv(self.roots)
        weights = np.array([len(archive) / 2, *map(len, groups[1:])])
        self.weights = weights / weights.sum()
        self.log_heights = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]

    def _log_mixture(self, points: np.ndarray) -> np.ndarray:
        scores = np.einsum("kij,nkj->nki", self.inverses, points[:, None] - self.centres)
        falls = (_FREEDOM + points.shape[1]) / 2 * np.log1p((scores**2).sum(axis=2) / _FREEDOM)
        return np.logaddexp.reduce(self.log_heights - falls, axis=1)

    def __call__(
        self, points: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        """The proposed points, and the logarithms of their Hastings ratios."""
        count, size = points.shape
        part = random.choice(len(self.weights), count, p=self.weights)
        scores = random.randn(count, size) / np.sqrt(
            random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )
        fresh = self.centres[part] + np.einsum("nij,nj->ni", self.roots[part], scores)
        first, second = self.archive[random.randint(len(self.archive), size=(2, count))]
        strides = random.choice(_STRIDES, (count, 1)) * 2.38 / math.sqrt(2 * size)
        is_fresh = random.rand(count) < _FRESH_SHARE
        proposed = np.where(is_fresh[:, None], fresh, points + strides * (first - second))
        return proposed, is_fresh * (self._log_mixture(points) - self._log_mixture(fresh))


class _Walkers:
    """Points and their log densities, which move by the steps that they are given."""

    def __init__(self, density: LogDensity, seed: int, progress: Progress | None) -> None:
        self.density, self.report = density, reporter(progress)
        self.random = np.random.RandomState(np.random.MT19937([seed, 4]))
        self.points, self.heights = np.empty((0, 0)), np.empty(0)
        self.done = self.planned = 0

    def keep(self, rows: np.ndarray) -> None:
        self.points, self.heights = self.points[rows], self.heights[rows]

    def are_near_top(self) -> np.ndarray:
        """A normal density has almost no mass further below its top than this."""
        return self.heights > self.heights.max() - 10 - self.points.shape[1]

    def walk(self, moves: Any, steps: int, thinning: int = 1) -> np.ndarray:
        """The points[step, walker] after every `thinning` moves."""
        import emcee

        count, size = self.points.shape
        sampler = emcee.EnsembleSampler(count, size, self.density, moves=moves, vectorize=True)
        start = emcee.State(self.points, self.heights, random_state=self.random.get_state())
        self.planned = max(self.planned, self.done + count * steps * thinning)
        states = sampler.sample(
            start, iterations=steps, thin_by=thinning, store=False, skip_initial_state_check=True
        )
        visited = np.empty((steps, count, size))
        for step, state in enumerate(states):
            visited[step], self.done = state.coords, self.done + count * thinning
            self.report(min(self.done, self.planned - 1), self.planned)
        self.points, self.heights = state.coords, state.log_prob
        self.random.set_state(state.random_state)
        return visited

    def walk_by(self, archive: np.ndarray, steps: int, thinning: int = 1) -> np.ndarray:
        from emcee.moves import MHMove

        proposal = _Proposal(archive.reshape(-1, archive.shape[-1]), self.random)
        return self.walk(MHMove(proposal), steps, thinning)


def _warm_up(walkers: _Walkers) -> np.ndarray:
    """Points from all over the density, found once the ensemble has stopped climbing."""
    from emcee.moves import DEMove, StretchMove

    moves = [(DEMove(), 0.6), (DEMove(gamma0=0.1), 0.1), (StretchMove(), 0.3)]
    for _ in range(_MOST_ROUNDS):
        before = np.median(walkers.heights)
        archive = walkers.walk(moves, _ROUND)
        is_near = walkers.are_near_top()
        if is_near.all() and np.median(walkers.heights) < before + 0.5:
            break
        if is_near.mean() > 0.5:  # the rest are stuck where there is no mass
            chosen = walkers.random.choice(np.flatnonzero(is_near), len(is_near))
            walkers.keep(np.where(is_near, np.arange(len(is_near)), chosen))
    for _ in range(_TUNING_ROUNDS):
        later = walkers.walk_by(archive, _ROUND + walkers.points.shape[1] * 2)
        archive = np.vstack([archive[len(archive) // 2 :], later])
    return archive


def run_chains(
    density: LogDensity,
    candidates: np.ndarray,
    draws: int,
    seed: int,
    progress: Progress | None = None,
    before_draws: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """points[chain, step, axis]. The walkers begin at the better of the `candidates`.

    Chains that mix badly are run again, with their own points for an archive, and thinned more.
    """
    walkers, count = _Walkers(density, seed, progress), max(32, 4 * candidates.shape[1])
    walkers.points, walkers.heights = candidates, density(candidates)
    if np.isfinite(walkers.heights).sum() <= 2 * candidates.shape[1]:
        raise SolverError("The model cannot be solved where the priors have their mass.")
    near = walkers.random.permutation(np.flatnonzero(walkers.are_near_top()))
    best = np.argsort(-walkers.heights)[: np.isfinite(walkers.heights).sum()]
    walkers.keep(np.resize(near if len(near) >= count else best, count))
    steps, thinning = math.ceil(draws / CHAINS), min(max(2, 4_000 // draws), 6)
    walkers.planned = draws * thinning + count * _ROUND * 5
    archive = _warm_up(walkers)
    walkers.keep(walkers.random.choice(count, CHAINS, replace=False))
    wanted = min(max(400, draws / 8), 0.4 * draws)
    for _ in range(_ATTEMPTS):
        before_draws()
        visited = walkers.walk_by(archive, steps, thinning)
        r_hat, size = worst(visited.swapaxes(0, 1))
        shortfall = max((r_hat - 1) / r_hat_allowance(draws), wanted / size)
        if shortfall <= 1 or thinning == _MOST_THINNING:
            break
        archive = np.vstack([archive[::2].reshape(-1, visited.shape[2]), *visited])
        thinning = math.ceil(min(thinning * min(1.1 * math.sqrt(shortfall), 3), _MOST_THINNING))
    walkers.report(walkers.planned, walkers.planned)
    return visited.swapaxes(0, 1)
