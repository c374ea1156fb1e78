"""How a series really scatters around its fitted curve, and new data that scatter likewise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, gammaincinv, ndtr

from fracepi.inference.even_draws import even_normals
from fracepi.inference.likelihoods import LEAST_MEAN, Normal
from fracepi.inference.observations import Observed
from fracepi.inference.search import Search
from fracepi.modeling import Model
from fracepi.modeling.flows import flows_of

_HIGHEST_CORRELATION = 0.98
_SIGNIFICANT = 2.2  # standard errors, on one side


def _lag_one(residuals: np.ndarray, fitted: float) -> float:
    """The correlation of neighbours, less the bias that fitting `fitted` values leaves in it."""
    count, total = len(residuals), float(residuals @ residuals)
    if count < 5 or not total > 0:
        return 0.0
    raw = float(residuals[1:] @ residuals[:-1]) / total
    return min(max(raw + (fitted + 2 * raw) / count, 0.0), _HIGHEST_CORRELATION)


@dataclass(frozen=True, eq=False)
class Scatter:
    """`fitted` is this series' share of the free values, and of any path."""

    model: Model
    series: Observed
    mean: np.ndarray
    dispersion: float
    fitted: float
    has_path: bool = False  # the dispersion of a drifting fit already allows for `fitted`

    @property
    def freedom(self) -> float:
        return max(len(self.mean) - self.fitted, 1.0)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.series.likelihood.residuals(self.series.values, self.mean, self.dispersion)

    @cached_property
    def _telling(self) -> np.ndarray:
        """The rows whose residuals show scatter. Counts expected to be 0 show none."""
        if self.series.likelihood.for_counts:
            return (self.mean >= 1) | (self.series.values > 2)
        return np.full(len(self.mean), not self.is_exact)

    @property
    def is_exact(self) -> bool:
        least = Normal.least_dispersion(self.series.values)
        return bool(np.abs(self.series.values - self.mean).max() < 100 * least)

    @cached_property
    def climbs(self) -> bool:
        """Whether the data rise as a cumulative count does, a few corrections apart."""
        steps = np.diff(self.series.values)
        few_falls = 8 * np.count_nonzero(steps < 0) <= len(steps)
        fallen, risen = -steps[steps < 0].sum(), steps[steps > 0].sum()
        return bool(len(steps) >= 4 and few_falls and fallen < 0.1 * risen)

    @cached_property
    def is_cumulative(self) -> bool:
        """Whether they climb, and are a total or made of compartments that nobody leaves."""
        dynamics, series = self.model.dynamics, self.series
        inside = dynamics.inputs(series.expression) & set(dynamics.compartments)
        is_sink = bool(inside) and inside.isdisjoint(flow.source for flow in flows_of(dynamics))
        return self.climbs and (series.uses("total") or (is_sink and not series.uses("new")))

    @property
    def holds_past(self) -> bool:
        """Whether each row includes all who were counted before, as with I + R or N - S."""
        if self.series.uses("total") or self.series.uses("new") or not self.climbs:
            return self.series.uses("total")
        inside = self.model.dynamics.inputs(self.series.expression)
        ends = {(a in inside, b in inside) for a, b, _ in flows_of(self.model.dynamics)}
        return not {(True, False), (False, True)} <= ends

    @cached_property
    def correlation(self) -> float:
        # The usual correction is for a few smooth terms. For a path it would invent a correlation.
        fitted = 0.0 if self.has_path else self.fitted
        return 0.0 if self.is_exact else _lag_one(self.residuals[self._telling], fitted)

    @property
    def is_correlated(self) -> bool:
        return self.correlation * math.sqrt(self._telling.sum()) > _SIGNIFICANT

    @cached_property
    def overdispersion(self) -> float:
        """The variance over that of a Poisson likelihood; 1 unless it is clearly larger."""
        residuals = self.residuals[self._telling]
        freedom = len(residuals) - self.fitted
        if self.series.likelihood.dispersion_name or freedom < 1:
            return 1.0
        ratio = float(residuals @ residuals) / freedom
        return ratio if ratio > 1.3 and chdtrc(freedom, ratio * freedom) < 0.01 else 1.0

    @cached_property
    def is_uneven(self) -> bool:
        """Whether scatter that is taken as constant grows with the mean: Spearman's test."""
        if self.series.likelihood.for_counts or self.is_exact or not np.ptp(self.mean) > 0:
            return False
        ranks = np.argsort(np.argsort([self.mean, np.abs(self.residuals)]))
        correlation = np.asarray(np.corrcoef(ranks))[0, 1]
        return bool(correlation * math.sqrt(len(self.mean) - 1) > _SIGNIFICANT)

    @cached_property
    def noise(self) -> "Noise":
        y, mean, counts = self.series.values, self.mean, self.series.likelihood.for_counts
        correlation = self.correlation if self.is_correlated else 0.0
        if self.is_cumulative:
            y, mean = np.diff(y), np.diff(mean)
            correlation = _lag_one((y - mean) / np.sqrt(np.abs(mean) + np.abs(y) + 1e-300), 1)
            correlation *= correlation * math.sqrt(len(y)) > _SIGNIFICANT
        inflation = len(self.mean) / self.freedom
        if self.is_cumulative or self.overdispersion > 1 or (self.is_uneven and y.min() >= 0):
            per_mean = inflation * float((y - mean) @ (y - mean) / (np.abs(mean).sum() + 1e-300))
            return Noise(counts, correlation, self.freedom, per_mean=max(per_mean - counts, 0))
        inflation = 1.0 if self.has_path else inflation
        if counts:
            return Noise(True, correlation, self.freedom, per_square=inflation / self.dispersion)
        return Noise(False, correlation, self.freedom, constant=inflation * self.dispersion**2)

    def replicas(self, means: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Data drawn around each of means[draw, row]."""
        if self.is_cumulative:
            totals = means + self._summed_errors(np.diff(means, prepend=0), random)
            return np.maximum(totals, 0) if self.series.likelihood.for_counts else totals
        return self.noise.draw(means, random)

    def sequels(self, means: np.ndarray, known: int, random: np.random.Generator) -> np.ndarray:
        """Data around means[draw, 1:] that carry on from the first `known` real rows.

        means[draw, 0] is at the last of those. Later rows belong to a past that was changed.
        """
        errors = self.series.values[known - 1] - means[:, 0] if known else np.zeros(len(means))
        if self.is_cumulative:
            return means[:, 1:] + errors[:, None] + self._summed_errors(np.diff(means), random)
        scores = (errors / np.sqrt(self.noise.variance(means[:, 0]) + 1e-300)).clip(-3, 3)
        return self.noise.draw(means[:, 1:], random, scores if known == len(self.mean) else None)

    def _summed_errors(self, rises: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The error of a cumulative count is the sum of those of all the new counts before it."""
        return (self.noise.draw(np.abs(rises), random) - np.abs(rises)).cumsum(axis=1)


@dataclass(frozen=True)
class Noise:
    """Variance constant + per_mean m + per_square m² about a mean m, plus m for counts.

    The first is normal and the others gamma. Neighbours are tied by a Gaussian copula.
    """

    counts: bool
    correlation: float
    freedom: float
    constant: float = 0.0
    per_mean: float = 0.0
    per_square: float = 0.0

    def variance(self, mean: np.ndarray) -> np.ndarray:
        size = np.abs(mean)
        return self.constant + (self.counts + self.per_mean + self.per_square * size) * size

    def _scores(
        self, shape: tuple[int, ...], random: np.random.Generator, before: np.ndarray | None
    ) -> np.ndarray:
        scores = even_normals(shape[0], shape[1], random)
        if self.correlation:
            previous = random.standard_normal(shape[0]) if before is None else before
            fresh = math.sqrt(1 - self.correlation**2)
            for row in range(shape[1]):
                previous = scores[:, row] = self.correlation * previous + fresh * scores[:, row]
        return scores

    def draw(
        self, means: np.ndarray, random: np.random.Generator, before: np.ndarray | None = None
    ) -> np.ndarray:
        """`before` is the standardised error of the row before the first."""
        scores = self._scores(means.shape, random, before)
        # The variance is itself an estimate.
        doubt = self.freedom / random.chisquare(self.freedom, (len(means), 1))
        if self.constant:
            return means + scores * np.sqrt(self.constant * doubt)
        drawn = np.maximum(means, LEAST_MEAN if self.counts else 1e-100)
        if self.per_mean or self.per_square:
            shapes = 1 / (doubt * (self.per_mean / drawn + self.per_square))
            shapes = shapes.clip(1e-8, 1e14)
            drawn = drawn * gammaincinv(shapes, ndtr(scores.clip(-8, 8))) / shapes
        if not self.counts:
            return drawn
        return np.where(drawn < 1e15, random.poisson(np.minimum(drawn, 1e15)), drawn)


def scatters(search: Search) -> list[Scatter]:
    problem, state = search.problem, search.best
    # A value on its bound has bent the curve no closer to the data than a fixed one.
    per_row = float(np.count_nonzero(state.point % 1)) / problem.size
    spent = (
        problem.drift.spent if problem.drift else [per_row * len(s.times) for s in problem.series]
    )
    return [
        Scatter(problem.model, series, state.mean[rows], dispersion, fitted, bool(problem.drift))
        for series, rows, dispersion, fitted in zip(
            problem.series, problem.rows, state.dispersions, spent, strict=True
        )
    ]
