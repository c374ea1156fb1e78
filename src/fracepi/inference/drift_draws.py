"""Joint draws of a drifting fit's values, scales and paths, by importance sampling.

They are proposed from the linear model, bent until real runs give what it promised, and weighed by
those runs. Without the bending, errors in the growth rate would add up and leave the data behind.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from fracepi.errors import SolverError
from fracepi.inference.bootstrap import Draws, central
from fracepi.inference.drift_laplace import Local, half_log_determinants
from fracepi.inference.drift_search import linearised
from fracepi.inference.even_draws import even_normals
from fracepi.inference.intervals import End, Profile, Region
from fracepi.inference.problem import R0
from fracepi.inference.search import Search
from fracepi.progress import Progress, reporter
from fracepi.wording import Caution

_SCALE_DRAWS, _MARGINAL_SCALE_DRAWS = 64, 32
_PROPOSALS = 6  # for each draw
_WIDENING = 1.15
_NUDGE = 0.1
_MOST_BENDS = 6
_SLIGHT = 1.0  # a squared move, in standard errors, for which the linear model is trusted
_LEAST_SHARE, _POOR_SHARE = 0.2, 0.04  # of the draws: the effective sample size
_RUNS_AT_ONCE = 250
# Of an interval's width. A normal density two standard deviations from a bound ends about so near.
_NEAR_BOUND = 0.08


def _scale_draws(
    local: Local, best: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Scales from a normal density around the best, and the log of their prior over that."""
    size = len(best)
    steps, pairs = _NUDGE * np.eye(size), list(itertools.combinations(range(size), 2))
    trials = np.vstack([0 * best, steps, -steps, *(steps[i] + steps[j] for i, j in pairs)])
    pins = local.bounded_mode(best)[1]
    parts = np.array_split(best + trials, math.ceil(len(trials) / _SCALE_DRAWS))
    costs = np.concatenate([local.modes(part, pins).costs for part in parts])
    ahead, behind, both = np.split(costs[1:] - costs[0], [size, 2 * size])
    hessian = np.diag(ahead + behind)
    for (i, j), cost in zip(pairs, both, strict=True):
        hessian[i, j] = hessian[j, i] = cost - ahead[i] - ahead[j]
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian / _NUDGE**2, posinf=0, neginf=0))
    spreads = _WIDENING / np.sqrt(np.maximum(curvatures, 1))
    normals = even_normals(count, size, random)
    scales = best + (normals * spreads) @ axes.T
    return scales, ((normals**2 - scales**2) / 2 + np.log(spreads)).sum(axis=1)


def _within_cube(
    means: np.ndarray, roots: np.ndarray, axes: int, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal draws [scale, copy, place] whose first axes lie in the cube, and their log densities.

    Each axis is drawn from what the earlier ones leave of it (Geweke, Hajivassiliou and Keane).
    """
    densities = -np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)[:, None]
    for axis in range(axes):
        centre = means[:, [axis]] + (normals[..., :axis] * roots[:, None, axis, :axis]).sum(axis=2)
        # Mirrored into the lower tail, where logarithms keep their digits.
        side, spread = np.where(centre < 0.5, -1, 1), roots[:, [axis], axis]
        low, high = (log_ndtr((end - np.abs(centre - 0.5)) / spread) for end in (-0.5, 0.5))
        mass = high + np.log1p(-np.exp(low - high))
        normals[..., axis] = side * ndtri_exp(
            np.logaddexp(low, mass + log_ndtr(normals[..., axis]))
        )
        densities = densities - mass
    places = means[:, None] + normals @ roots.transpose(0, 2, 1)
    return places, densities - (normals**2).sum(axis=2) / 2


def _resampled(
    logs: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Indices by these log weights, flattened if few would count; and the share that did."""
    usable = np.isfinite(logs)
    if 2 * usable.sum() < len(logs):
        raise SolverError("Most draws of the drifting fit could not be solved.")
    logs, shares = logs[usable] - logs[usable].max(), []
    for power in 0.8 ** np.arange(200):
        weights = np.exp(power * logs)
        shares.append(weights.sum() ** 2 / (weights @ weights) / len(logs))
        if shares[-1] >= _LEAST_SHARE:
            break
    marks = (np.arange(count) + random.random()) / count * weights.sum()
    chosen = np.searchsorted(weights.cumsum(), marks).clip(max=len(logs) - 1)
    return random.permutation(np.flatnonzero(usable)[chosen]), shares[0]


def _bent(
    local: Local, scales: np.ndarray, places: np.ndarray, aims: np.ndarray, first: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Places whose log means are nearer `aims`, and those means. Axes before `first` stay."""
    places, logs = places.copy(), local.joint.run(places, local.place)
    moves, lengths = local.corrections(aims - logs, scales, first)
    shares = np.ones(len(places))
    for _ in range(_MOST_BENDS):
        far = np.flatnonzero((lengths > _SLIGHT) & (shares > 0.1))
        if not len(far):
            break
        trials = local.in_cube(places[far] + shares[far, None] * moves[far])
        found = local.joint.run(trials, local.place)
        next_moves, next_lengths = local.corrections(aims[far] - found, scales, first)
        better = (next_lengths < lengths[far]) & ~np.isnan(found[:, 0])
        shares[far[~better]] /= 3
        for kept, new in zip(
            (places, logs, moves, lengths), (trials, found, next_moves, next_lengths), strict=True
        ):
            kept[far[better]] = new[better]
    ends = local.in_cube(places + moves * (lengths <= _SLIGHT)[:, None])
    return ends, logs + (ends - places) @ local.slopes.T


def _as_draws(
    local: Local, places: np.ndarray, scales: np.ndarray, warnings: list[Caution]
) -> Draws:
    joint = local.joint
    paths, dispersions = joint.paths(places, scales), joint.unpacked(scales)[2]
    return Draws(places[:, : joint.axes], warnings, paths, dispersions)


@np.errstate(all="ignore")
def joint_draws(search: Search, count: int, seed: int, progress: Progress | None = None) -> Draws:
    """From the posterior, with the free values uniform on the scale on which they are searched."""
    report = reporter(progress)
    local, best = linearised(search.problem, search.best)
    random, size = np.random.default_rng([seed, 1]), len(local.place)
    scales, ratios = _scale_draws(local, best, max(_SCALE_DRAWS, min(count // 4, 256)), random)
    modes, copies = local.modes(scales), math.ceil(_PROPOSALS * count / len(scales))
    normals = even_normals(len(scales) * copies, size, random).reshape(len(scales), copies, size)
    covariances = np.linalg.inv(modes.hessians)
    roots = np.linalg.cholesky((covariances + covariances.transpose(0, 2, 1)) / 2)
    places, densities = _within_cube(modes.places, roots, local.joint.axes, normals)
    places, scales = local.in_cube(places.reshape(-1, size)), scales.repeat(copies, axis=0)
    parts = np.array_split(np.arange(len(places)), math.ceil(len(places) / _RUNS_AT_ONCE))
    costs = np.concatenate(
        [local.cost(places[x], local.linear(places[x]), scales[x]) for x in parts]
    )
    chosen, _ = _resampled((ratios[:, None] - densities).ravel() - costs, count, random)
    places, scales, gains = places[chosen], scales[chosen], costs[chosen]
    for first in range(0, count, _RUNS_AT_ONCE):
        part = slice(first, first + _RUNS_AT_ONCE)
        places[part], logs = _bent(local, best, places[part], local.linear(places[part]))
        gains[part] -= local.cost(places[part], logs, scales[part])
        report(min(part.stop, count), count)
    chosen, share = _resampled(gains, count, random)
    rough = Caution(
        "rough-approximation",
        "The intervals and forecasts of a drifting fit rest on a normal approximation, which is "
        "poor here, so they may be too narrow or too wide. Hold the values that the data hardly "
        "identify, or narrow their bounds.",
    )
    return _as_draws(local, places[chosen], scales[chosen], [rough] if share < _POOR_SHARE else [])


def region_of(search: Search, draws: Draws, level: float) -> Region:
    """Central intervals of the draws. One that comes close to a bound takes it in."""
    problem, best, tails = search.problem, search.best, central(level)[::2]
    ends = np.quantile(draws.points, tails, axis=0)
    slack = _NEAR_BOUND * (ends[1] - ends[0])
    ends = np.array([ends[0] * (ends[0] > slack), np.where(ends[1] < 1 - slack, ends[1], 1)])
    causes = np.where(ends % 1 == 0, "bounds", "data").T
    ranges = zip(problem.space.values(ends).T, causes, strict=True)
    found = dict(zip(problem.space.names, ranges, strict=True))
    if found and np.isfinite(problem.r0_at(best.point[None])[0]):
        found[R0] = np.nanquantile(problem.r0_at(draws.points), tails), np.array(["data"] * 2)

    def profile(values: np.ndarray, causes: np.ndarray) -> Profile:
        low, high = (End(float(values[side]), best.point, str(causes[side])) for side in (0, 1))
        return Profile(low, high, np.zeros(0), (best,))

    return Region({name: profile(*each) for name, each in found.items()}, [best.point])


class _Conditional(NamedTuple):
    """By [point, scale]: the best place, and the log weight of those scales there."""

    places: np.ndarray
    weights: np.ndarray


class Marginal:
    """The likelihood of the free values alone, at the cost of a run or a few for each point."""

    @np.errstate(all="ignore")
    def __init__(self, search: Search) -> None:
        self._local, self._best = local, best = linearised(search.problem, search.best)
        random, axes = np.random.default_rng(0), local.joint.axes
        self._scales, ratios = _scale_draws(local, best, _MARGINAL_SCALE_DRAWS, random)
        hessians = local.modes(self._scales, local.bounded_mode(best)[1]).hessians[:, axes:, axes:]
        self._covariances = np.linalg.inv(hessians)
        self._priors = local.joint.precision(self._scales)[:, axes:, axes:]
        self._weights = ratios - half_log_determinants(hessians) - math.log(len(ratios))

    def _given(self, points: np.ndarray) -> tuple[_Conditional, np.ndarray]:
        """Also the log means at those places."""
        local, scales, axes = self._local, self._scales, self._local.joint.axes
        places = local.place + (points - local.place[:axes]) @ local.ridge(self._best)
        places[:, :axes] = points
        places, logs = _bent(local, self._best, places, local.linear(places), axes)
        places, logs = places[:, None].repeat(len(scales), axis=1), logs[:, None]
        slopes, costs = local.slopes[:, axes:], local.cost(places, logs, scales)
        pulls = np.einsum("sij,psj->psi", self._priors, places[..., axes:])
        downhill = local.joint.scores(logs, scales)[0] @ slopes - pulls
        moves = np.einsum("sij,psj->psi", self._covariances, downhill)
        moved = np.concatenate([places[..., :axes], places[..., axes:] + moves], axis=2)
        moved_logs = logs + moves @ slopes.T
        moved_costs = local.cost(moved, moved_logs, scales)
        better = (moved_costs < costs)[..., None]
        weights = self._weights - np.fmin(costs, moved_costs)
        found = _Conditional(np.where(better, moved, places), weights)
        return found, np.where(better, moved_logs, logs)

    @np.errstate(all="ignore")
    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """With the paths and the scales integrated out; minus infinity where a run fails."""
        parts = np.array_split(points, math.ceil(len(points) / _RUNS_AT_ONCE))
        return np.concatenate([logsumexp(self._given(x)[0].weights, axis=1) for x in parts])

    @np.errstate(all="ignore")
    def draw(self, points: np.ndarray, random: np.random.Generator) -> Draws:
        """Scales and a path for each point."""
        local, axes, drawn, picks = self._local, self._local.joint.axes, [], []
        roots = np.linalg.cholesky((self._covariances + self._covariances.transpose(0, 2, 1)) / 2)
        for part in np.array_split(points, math.ceil(len(points) / _RUNS_AT_ONCE)):
            (places, weights), logs = self._given(part)
            picks.append((weights + random.gumbel(size=weights.shape)).argmax(axis=1))
            places, logs = (each[np.arange(len(part)), picks[-1]] for each in (places, logs))
            normals = random.standard_normal((len(part), roots.shape[1], 1))
            moves = (roots[picks[-1]] @ normals)[..., 0]
            places[:, axes:] += moves
            aims = logs + moves @ local.slopes[:, axes:].T
            drawn.append(_bent(local, self._best, places, aims, axes)[0])
        return _as_draws(local, np.vstack(drawn), self._scales[np.concatenate(picks)], [])
