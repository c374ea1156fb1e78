"""Rolling forecasts: fit the data up to a cut, and predict the rows up to the next."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fracepi.errors import SolverError
from fracepi.inference.problem import Problem
from fracepi.inference.scatter import scatters
from fracepi.inference.search import Search, search

Span = tuple[float, float]
Values = Mapping[str, float]

_FOLDS = 5
_SEARCHES = 4


def folds(problem: Problem) -> list[Span]:
    """Spans of time that tile the later half of the rows, and leave enough before them to fit."""
    times = np.sort(np.concatenate([each.times for each in problem.series]))
    first = max(len(times) // 2, problem.unknowns + 2) - 1
    earliest = max(each.times[min(2, len(each.times) - 1)] for each in problem.series)
    if problem.space.fits_start:
        earliest = max(earliest, np.nextafter(problem.space.free[-1].high, math.inf))
    later = times[first:][times[first:] >= earliest]
    if not len(later):
        return []
    cuts = np.unique(later[np.linspace(0, len(later) - 1, _FOLDS + 1).round().astype(int)])
    return list(pairwise(cuts.tolist()))


def _until(problem: Problem, time: float) -> Problem:
    return problem.changed(series=tuple(s.take(s.times <= time) for s in problem.series))


def _share_of_error(
    fitted: Search, spans: Sequence[Span], span: Span, means: Sequence[np.ndarray]
) -> float:
    """A span's part of the mean absolute error, given each series' means up to its end.

    The error is relative to a series' mean size, and averaged over the series. A cumulative count
    is judged by its rises.
    """
    found, error = scatters(fitted.problem, fitted.best), 0.0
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
        try:
            point = search(_until(problem, span[0]), seed, _SEARCHES, points).best.point
        except SolverError:
            yield math.inf, {}
            continue
        tested, earlier = _until(problem, span[1]), [problem.values_at(point)]
        mean = tested.predict(point[None]).means[0]
        yield _share_of_error(fitted, spans, span, [mean[rows] for rows in tested.rows]), earlier[0]


def naive_error(fitted: Search, spans: Sequence[Span]) -> float:
    """The error of forecasting no change: the last value or, if cumulative, the last rise."""
    error = 0.0 if spans else math.nan
    for cut, end in spans:
        means = []
        for scatter in scatters(fitted.problem, fitted.best):
            known = scatter.series.take(scatter.series.times <= cut)
            times = scatter.series.times[scatter.series.times <= end]
            rate = 0.0
            if scatter.is_cumulative and known.times[-1] > known.times[-2]:
                rate = np.diff(known.values)[-1] / np.diff(known.times)[-1]
            means.append(known.values[-1] + rate * (times - known.times[-1]))
        error += _share_of_error(fitted, spans, (cut, end), means)
    return error
