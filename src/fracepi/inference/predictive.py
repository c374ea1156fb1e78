"""Posterior predictive bands: each draw's curve, with its likelihood's scatter about it."""

from typing import Any

import numpy as np
import pandas as pd

from fracepi.errors import SolverError
from fracepi.inference.bootstrap import Draws, central, report_quantiles
from fracepi.inference.clock import series_table
from fracepi.inference.forecast import plan
from fracepi.inference.likelihoods import LEAST_MEAN
from fracepi.inference.observations import Observed
from fracepi.inference.residuals import scatters
from fracepi.inference.search import Search
from fracepi.sensitivity.execution import tally
from fracepi.wording import announced

_MOST_CURVES, _LEAST_CURVES, _MOST_VALUES = 2_000, 100, 2_000_000


def _reports(
    series: Observed, means: np.ndarray, dispersions: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    if not series.likelihood.for_counts:
        return random.normal(means, dispersions)
    sizes = np.minimum(dispersions, 1e14)
    rates = random.gamma(sizes, np.maximum(means, LEAST_MEAN) / sizes)
    return np.where(rates < 1e15, random.poisson(np.minimum(rates, 1e15)), rates)


def predictive(search: Search, draws: Draws, horizon: Any, level: float, seed: int) -> pd.DataFrame:
    problem, random = search.problem, np.random.default_rng([seed, 6])
    series = problem.series
    if horizon is not None:
        series = tuple(
            past.at(np.r_[past.times, ahead.times], np.r_[past.periods, ahead.periods])
            for past, ahead in zip(series, plan(problem, horizon).future, strict=True)
        )
    whole = problem.changed(series=series).loosened()
    count = max(min(_MOST_CURVES, _MOST_VALUES // whole.size), _LEAST_CURVES)
    chosen, _, paths, dispersions = draws.take(random.permutation(len(draws.points))[:count])
    assert dispersions is not None
    paths = paths and paths.until(whole.last_time, random)
    means, failures, doubts = whole.predict(chosen, paths=paths)
    if 2 * len(failures) > len(chosen):
        raise SolverError(f"Most runs failed. The first: {failures[min(failures)]}")
    solved, parts = ~np.isnan(means[:, 0]), []
    for index, scatter in enumerate(scatters(search)):
        each, curves = series[index], means[solved, whole.rows[index]]
        reports = _reports(each, curves, dispersions[solved, index, None], random)
        low, median, high = report_quantiles(reports, curves, scatter, central(level))
        unknown = np.full(len(each.times) - len(scatter.series.times), np.nan)
        columns = {"observed": np.r_[scatter.series.values, unknown]}
        columns |= {"median": median, "low": low, "high": high}
        ends = np.quantile(curves, central(level)[::2], axis=0)
        columns |= {"curve_low": ends[0], "curve_high": ends[1]}
        parts.append((each.name, each.times, columns))
    table = series_table(parts, problem.clock)
    warnings = tally("failed-runs", failures, len(chosen), "failed, and are left out")
    warnings += tally("doubtful-runs", doubts, len(chosen), "have a warning")
    table.attrs["warnings"] = announced(warnings)
    return table
