"""Laplace's approximation for a drifting fit: the model made linear around one path.

A `place` is a point of the unit cube followed by the paths. What is linear in it is the logarithm
of each mean, as it nearly is in an epidemic, so one Jacobian serves over a wide region.

The `scales` are the size and the persistence of each drift, and then each series' scatter. Each has
a log-normal prior, and is given as its number of standard deviations from that prior's centre.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracepi.inference.descent import nudged
from fracepi.inference.drift import Paths, Range, correlations
from fracepi.inference.likelihoods import LEAST_MEAN, Logarithmic
from fracepi.inference.observations import Observed
from fracepi.inference.problem import Problem

_SIZE: Range = (0.01, 1.0)
_SCATTER: Range = (0.04, 1.0)  # of a negative binomial: 1/√size
_DEVIATION: Range = (0.002, 2.0)  # of a normal, as a share of the data's root mean square
_ROUGH: Range = (0.2, 0.2)  # on the log scale on which a search begins
_RANGE_WIDTH = 2 * 1.96  # a range holds 95% of its prior
# A weak pull toward the middle of the cube, which decides only what the data leave open.
_PULL = 1 / 0.5**2
_PIN = 1e10
_LONGEST_STEP = 3.0  # of a log mean
_VALUES_AT_ONCE = 4_000_000


def _scatter_range(series: Observed) -> Range:
    if isinstance(series.likelihood, Logarithmic):
        return _ROUGH
    if series.likelihood.for_counts:
        return _SCATTER if series.likelihood.dispersion_name else (1.0, 1.0)
    size = math.sqrt(np.mean(series.values**2)) or 1.0
    return size * _DEVIATION[0], size * _DEVIATION[1]


class Joint:
    """The joint density of the data, the places and the scales. All arrays begin with [run]."""

    def __init__(self, problem: Problem, edges: np.ndarray) -> None:
        assert problem.drift
        rates = problem.drift.rates
        self.problem, self.edges, self.axes = problem, edges, len(problem.space)
        self.shape = len(rates), len(edges) - 1
        self.centre = np.r_[np.full(self.axes, 0.5), np.zeros(math.prod(self.shape))]
        lasting = float(np.median(np.diff(edges))), float(edges[-1] - edges[0])
        ranges = [each.size or _SIZE for each in rates]
        ranges += [each.persistence or lasting for each in rates]
        low, high = np.log([*ranges, *map(_scatter_range, problem.series)]).T
        self._middles, self.spreads = (low + high) / 2, (high - low) / _RANGE_WIDTH
        self._counts = np.concatenate(
            [np.full(len(each.times), each.likelihood.for_counts) for each in problem.series]
        )
        tops = [np.full(len(s.times), np.abs(s.values).max() or 1.0) for s in problem.series]
        self._knees = np.where(self._counts, 0.01 * LEAST_MEAN, 1e-4 * np.concatenate(tops))

    def unpacked(self, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sizes, the persistences and the dispersions."""
        count, values = self.shape[0], np.exp(self._middles + self.spreads * scales)
        dispersions = values[:, 2 * count :]
        for column, series in enumerate(self.problem.series):
            if series.likelihood.for_counts:
                has_size = series.likelihood.dispersion_name
                dispersions[:, column] = dispersions[:, column] ** -2 if has_size else math.inf
        return values[:, :count], values[:, count : 2 * count], dispersions

    def packed(self, best: Paths, dispersions: Sequence[float]) -> np.ndarray:
        """The scales of one run."""
        scatters = [
            size if not each.likelihood.for_counts else size**-0.5 or 1.0
            for each, size in zip(self.problem.series, dispersions, strict=True)
        ]
        logs = np.log([*best.sizes[0], *best.persistences[0], *scatters]) - self._middles
        return np.divide(logs, self.spreads, out=np.zeros(len(logs)), where=self.spreads > 0)

    def paths(self, places: np.ndarray, scales: np.ndarray) -> Paths:
        logs = places[:, self.axes :].reshape(len(places), *self.shape)
        return Paths(self.edges, logs, *self.unpacked(scales)[:2])

    def run(self, places: np.ndarray, pilot: np.ndarray | None = None) -> np.ndarray:
        """The log means, or NaN. With a `pilot`, all runs take its steps, which is quicker."""
        problem, count = self.problem, len(places)
        if pilot is not None:
            first = np.r_[problem.space.with_memory(pilot[: self.axes]), pilot[self.axes :]]
            places = np.vstack([first, places])
        paths = self.paths(places, np.zeros((len(places), len(self.spreads))))
        runs = problem.trusted(problem.predict(places[:, : self.axes], pilot is not None, paths))
        means = runs.means[-count:]
        lifted = np.where(self._counts, np.maximum(means, 0) + LEAST_MEAN, means)
        return np.arcsinh(lifted / self._knees)

    def means(self, logs: np.ndarray) -> np.ndarray:
        return self._knees * np.sinh(logs.clip(-200, 200))

    def data_cost(self, logs: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Minus the log-likelihood; infinite where a run failed."""
        means, dispersions, cost = self.means(logs), self.unpacked(scales)[2], np.zeros(1)
        for index, (each, rows) in enumerate(self._parts):
            found = each.likelihood.log_densities(
                each.values, means[..., rows], dispersions[:, [index]]
            )
            cost = cost - found.sum(axis=-1)
        return np.where(np.isnan(cost), math.inf, cost)

    def path_cost(self, places: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Minus the log prior density of the paths, less the constant that integration cancels."""
        logs = places[..., self.axes :].reshape(*places.shape[:-1], *self.shape)
        kept, spreads = self._shocks(scales)
        shocks = (logs - kept * np.roll(logs, 1, axis=-1)) / spreads
        return (shocks**2 / 2 + np.log(spreads)).sum(axis=(-2, -1))

    def pull_cost(self, places: np.ndarray) -> np.ndarray:
        return _PULL / 2 * ((places[:, : self.axes] - 0.5) ** 2).sum(axis=1)

    @cached_property
    def _parts(self) -> list[tuple[Observed, slice]]:
        return list(zip(self.problem.series, self.problem.rows, strict=True))

    def _shocks(self, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes, persistences, _ = self.unpacked(scales)
        kept = correlations(self.edges, persistences)
        return kept, sizes[..., None] * np.sqrt(np.maximum(1 - kept**2, 1e-12))

    def precision(self, scales: np.ndarray) -> np.ndarray:
        """That of the places' prior, about `centre`."""
        kept, spreads = (each.reshape(len(scales), -1) for each in self._shocks(scales))
        size = len(self.centre)
        matrix, knots = np.zeros((len(scales), size, size)), np.arange(self.axes, size)
        matrix[:, range(self.axes), range(self.axes)] = _PULL
        matrix[:, knots, knots] = spreads**-2
        matrix[:, knots[:-1], knots[:-1]] += (kept / spreads)[:, 1:] ** 2
        ties = -(kept / spreads**2)[:, 1:]
        matrix[:, knots[:-1], knots[1:]] = matrix[:, knots[1:], knots[:-1]] = ties
        return matrix

    def scores(self, logs: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's slope in each log mean, and its curvature, made positive."""
        means, dispersions = self.means(logs), self.unpacked(scales)[2]
        rises, scores, weights = np.hypot(means, self._knees), [], []
        for index, (each, rows) in enumerate(self._parts):
            y, mean, rise = each.values, means[..., rows], rises[..., rows]
            size = dispersions[:, [index]]
            if each.likelihood.for_counts:
                scores.append((y - rise) / (1 + rise / size))
                weights.append(rise * (1 + y / size) / (1 + rise / size) ** 2)
            else:
                slopes = each.likelihood.slopes(y, mean, 1.0) * rise / size
                scores.append(-slopes * each.likelihood.residuals(y, mean, 1.0) / size)
                weights.append(slopes**2)
        score = np.concatenate(scores, axis=-1)
        return score, np.maximum(np.concatenate(weights, axis=-1), np.abs(score) / _LONGEST_STEP)


class Modes(NamedTuple):
    """The best place under each of some scales. `costs` have the places integrated out."""

    places: np.ndarray
    hessians: np.ndarray
    costs: np.ndarray


def half_log_determinants(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.slogdet(matrices)[1] / 2


def solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


class Local:
    """The model made linear at `place`.

    How much the path can explain also depends on the free values, which a fixed Jacobian does not
    show. `tilt` is the slope of that part of the cost, without which the search would prefer
    values that make the path powerful, such as a short illness.
    """

    def __init__(self, joint: Joint, place: np.ndarray, tilt: Sequence[float] = ()) -> None:
        self.joint, self.place, axes = joint, place, joint.axes
        self.tilt = np.r_[tilt, np.zeros(len(place) - len(tilt))]
        moved = np.r_[place[:axes], np.zeros(len(place) - axes)]
        places, steps = nudged(moved, np.arange(len(place)))
        logs = joint.run(places + (place - moved), pilot=place)
        self.logs = logs[0]
        self.slopes = np.nan_to_num((logs[1:] - logs[0]) / steps[:, None]).T

    def linear(self, places: np.ndarray) -> np.ndarray:
        return self.logs + (places - self.place) @ self.slopes.T

    def cost(self, places: np.ndarray, logs: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Minus the log of the joint density, with the free values uniform in the cube."""
        joint = self.joint
        tilted = (places - self.place) @ self.tilt
        return joint.data_cost(logs, scales) + joint.path_cost(places, scales) + tilted

    def information(self, weights: np.ndarray) -> np.ndarray:
        at_once = max(1, _VALUES_AT_ONCE // self.slopes.size)
        parts = (weights[first : first + at_once] for first in range(0, len(weights), at_once))
        return np.concatenate([self.slopes.T * part[:, None] @ self.slopes for part in parts])

    def hessian(self, scales: np.ndarray) -> np.ndarray:
        """At `place`, under one set of scales."""
        weights = self.joint.scores(self.logs, scales[None])[1]
        return (self.joint.precision(scales[None]) + self.information(weights))[0]

    def modes(self, scales: np.ndarray, pins: dict[int, float] | None = None) -> Modes:
        """By two steps of Newton's method. `pins` holds some axes at a bound."""
        joint, places = self.joint, np.tile(self.place, (len(scales), 1))
        prior = joint.precision(scales)
        for _ in range(2):
            scores, weights = joint.scores(self.linear(places), scales)
            hessians = prior + self.information(weights)
            pulls = (prior @ (places - joint.centre)[..., None])[..., 0]
            downhill = scores @ self.slopes - pulls - self.tilt
            for axis, bound in (pins or {}).items():
                hessians[:, axis, axis] += _PIN
                downhill[:, axis] += _PIN * (bound - places[:, axis])
            places = places + solved(hessians, downhill)
        costs = self.cost(places, self.linear(places), scales) + joint.pull_cost(places)
        costs += half_log_determinants(hessians) + (scales**2).sum(axis=1) / 2
        return Modes(places, hessians, costs)

    def bounded_mode(self, scales: np.ndarray) -> tuple[Modes, dict[int, float]]:
        """The mode within the cube, under one set of scales, and the axes that are on a bound."""
        pins: dict[int, float] = {}
        while True:
            modes = self.modes(scales[None], pins)
            point = modes.places[0, : self.joint.axes]
            point[list(pins)] = list(pins.values())
            excess = np.abs(point - 0.5) - 0.5
            if not (excess > 0).any():
                return modes, pins
            pins[int(excess.argmax())] = float(point[excess.argmax()] > 0.5)

    def corrections(
        self, misses: np.ndarray, scales: np.ndarray, first: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The moves that make up for these misses of the log means, and their squared lengths.

        Lengths are in standard errors. Axes before `first` stay as they are.
        """
        weights = self.joint.scores(self.logs, scales[None])[1]
        pulls = ((np.nan_to_num(misses) * weights) @ self.slopes)[:, first:]
        moves = np.zeros((len(misses), len(self.place)))
        moves[:, first:] = np.linalg.solve(self.hessian(scales)[first:, first:], pulls.T).T
        return moves, (moves[:, first:] * pulls).sum(axis=1)

    def in_cube(self, places: np.ndarray) -> np.ndarray:
        axes = self.joint.axes
        return np.hstack([places[:, :axes].clip(0, 1), places[:, axes:]])

    def ridge(self, scales: np.ndarray) -> np.ndarray:
        """[axis, place]: how the best path moves with each free value."""
        hessian, axes = self.hessian(scales), self.joint.axes
        follows = -np.linalg.solve(hessian[axes:, axes:], hessian[axes:, :axes])
        return np.hstack([np.eye(axes), follows.T])

    def path_volume(self, scales: np.ndarray) -> float:
        """What integrating the path out adds to the cost."""
        axes = self.joint.axes
        return float(half_log_determinants(self.hessian(scales)[axes:, axes:]))
