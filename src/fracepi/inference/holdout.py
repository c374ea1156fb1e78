"""Rolling forecasts: fit the data up to a cut, and predict the rows up to the next."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from fracepi.errors import SolverError
from fracepi.inference.problem import Problem
from fracepi.inference.scatter import scatters
from fracepi.inference.search import Search, search

_FOLDS = 5
_SEARCHES = 4


def folds(problem: Problem) -> list[tuple[float, float]]:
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


def held_out_errors(
    fitted: Search,
    spans: list[tuple[float, float]],
    seed: int,
    hints: list[list[Mapping[str, float]]],
) -> Iterator[tuple[float, Mapping[str, float]]]:
    """For each span: its share of the forecast error, and the values fitted before it.

    The error is the mean absolute one, relative to a series' mean size and averaged over the
    series. A cumulative count is judged by its rises. No estimate from later rows is used.
    """
    problem, earlier = fitted.problem.loosened(), list[Mapping[str, float]]()
    found = scatters(problem, fitted.best)
    for (cut, end), given in zip(spans, hints, strict=True):
        points = [problem.space.point_near(values) for values in [*given, *earlier]]
        try:
            point = search(_until(problem, cut), seed, _SEARCHES, points).best.point
        except SolverError:
            yield math.inf, {}
            continue
        tested, error = _until(problem, end), 0.0
        mean = tested.predict(point[None]).means[0]
        for scatter, series, rows in zip(found, tested.series, tested.rows, strict=True):
            misses, whole = series.values - mean[rows], scatter.series.values
            if scatter.is_cumulative:
                misses, whole = np.diff(misses, prepend=0), np.diff(whole, prepend=whole[0])
            held_out = max(np.count_nonzero(scatter.series.times > spans[0][0]), 1)
            scale = held_out * (np.abs(whole).mean() or 1.0) * len(found)
            error += np.abs(misses[series.times > cut]).sum() / scale
        earlier = [problem.values_at(point)]
        yield (float(error) if math.isfinite(error) else math.inf), earlier[0]
