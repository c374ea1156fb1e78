"""The evidence for memory: a likelihood-ratio test, and forecasts of rows held out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from fracepi.errors import SolverError
from fracepi.inference.descent import jacobian
from fracepi.inference.drift import LEAST_ROWS
from fracepi.inference.drift_search import estimate
from fracepi.inference.problem import Problem
from fracepi.inference.residuals import scatters
from fracepi.inference.search import Search

Span = tuple[float, float]
Values = Mapping[str, float]

_FOLDS = 5
_SEARCHES = 4


def _leverages(slopes: np.ndarray) -> np.ndarray:
    slopes = slopes[:, slopes.any(axis=0)]
    if not slopes.size:
        return np.zeros(len(slopes))
    left, sizes, _ = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=0), full_matrices=False)
    return (left[:, sizes > 1e-5] ** 2).sum(axis=1)


def variance_inflation(search: Search) -> float:
    """The factor by which the residuals' faults inflate a likelihood ratio for the orders.

    Rows correlated by r hold (1 - r)/(1 + r) of the information of independent ones. And the
    rows that decide the orders may scatter more than the likelihood says (the sandwich estimate).
    """
    problem, best = search.problem, search.best
    slopes = jacobian(problem, best)
    orders = np.isin(problem.space.names, problem.orders)
    leverages = _leverages(slopes)
    weights = np.maximum(leverages - _leverages(slopes[:, ~orders]), 0) + 1e-12
    squares = problem.residuals(best.mean, best.dispersions) ** 2 / np.maximum(1 - leverages, 0.1)
    factors, shares = [], []
    for scatter, rows in zip(scatters(search), problem.rows, strict=True):
        spread = max(float(np.average(squares[rows], weights=weights[rows])), 1.0)
        factors.append(spread * (1 + scatter.correlation) / (1 - scatter.correlation))
        shares.append(weights[rows].sum())
    return float(np.average(factors, weights=shares))


def p_value(ratio: float, orders: int) -> float:
    """The chance of a likelihood-ratio statistic this large if every order is truly 1.

    Order 1 is the edge of the range, so half of all data sets gain nothing from one free order:
    the law is ½χ²(k-1) + ½χ²(k), exact for k = 1 and cautious for more (Kodde and Palm 1986).
    """
    if ratio <= 1e-6:
        return 1.0
    fewer = chdtrc(orders - 1, ratio) if orders > 1 else 0.0
    return float(fewer + chdtrc(orders, ratio)) / 2


def earliest_cut(problem: Problem) -> float:
    """The first time up to which there are enough rows to fit."""
    times = problem.times
    if len(times) < problem.unknowns + 2:
        return math.inf
    cuts = [each.times[min(2, len(each.times) - 1)] for each in problem.series]
    cuts.append(times[problem.unknowns + 1])
    if problem.space.fits_start:
        cuts.append(np.nextafter(problem.space.free[-1].high, math.inf))
    if problem.drift:
        cuts.append(np.unique(times)[LEAST_ROWS - 1])
    return float(max(cuts))


def folds(problem: Problem) -> list[Span]:
    """Spans of time that tile the later half of the rows, and leave enough before them to fit."""
    times = problem.times
    first = len(times) // 2 - 1
    later = times[first:][times[first:] >= earliest_cut(problem)]
    if not len(later):
        return []
    cuts = np.unique(later[np.linspace(0, len(later) - 1, _FOLDS + 1).round().astype(int)])
    return list(pairwise(cuts.tolist()))


def _share_of_error(
    fitted: Search, spans: Sequence[Span], span: Span, means: Sequence[np.ndarray]
) -> float:
    """A span's part of the mean absolute error, given each series' means up to its end.

    The error is relative to a series' mean size, and averaged over the series. A cumulative count
    is judged by its rises.
    """
    found, error = scatters(fitted), 0.0
    for scatter, mean in zip(found, means, strict=True):
        times, values = scatter.series.times, scatter.series.values
        misses = values[: len(mean)] - mean
        if scatter.is_cumulative:
            misses, values = np.diff(misses, prepend=0), np.diff(values)
        held_out = int((times > spans[0][0]).sum()) or 1
        scale = held_out * (np.abs(values).mean() or 1.0) * len(found)
        error += float(np.abs(misses[times[: len(mean)] > span[0]]).sum() / scale)
    return error if math.isfinite(error) else math.inf


def held_out_errors(
    fitted: Search, spans: Sequence[Span], seed: int, hints: Sequence[Sequence[Values]]
) -> Iterator[tuple[float, Values]]:
    """For each span: its share of the forecast error, and the values fitted before it.

    No estimate from later rows is used, not even as a place to start.
    """
    problem, earlier = fitted.problem.loosened(), list[Values]()
    for span, given in zip(spans, hints, strict=True):
        points = [problem.space.point_near(values) for values in [*given, *earlier]]
        past, tested = map(problem.up_to, span)
        try:
            found = estimate(past, seed, _SEARCHES, points)
        except SolverError:
            yield math.inf, {}
            continue
        point, tested = found.best.point, tested.changed(drift=found.problem.drift)
        earlier, mean = [problem.values_at(point)], tested.predict(point[None]).means[0]
        yield _share_of_error(fitted, spans, span, [mean[rows] for rows in tested.rows]), earlier[0]


def naive_error(fitted: Search, spans: Sequence[Span]) -> float:
    """The error of forecasting no change: the last value or, if cumulative, the last rise."""
    error = 0.0 if spans else math.nan
    for cut, end in spans:
        means = []
        for scatter in scatters(fitted):
            known = scatter.series.take(scatter.series.times <= cut)
            times = scatter.series.times[scatter.series.times <= end]
            rate = 0.0
            if scatter.is_cumulative and known.times[-1] > known.times[-2]:
                rate = np.diff(known.values)[-1] / np.diff(known.times)[-1]
            means.append(known.values[-1] + rate * (times - known.times[-1]))
        error += _share_of_error(fitted, spans, (cut, end), means)
    return error
