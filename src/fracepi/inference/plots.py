"""From fits to the plain arrays that `figures.fits` draws."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.figures import fits
from fracepi.figures.pairs import draw_pairs
from fracepi.figures.style import finish, time_label
from fracepi.files import PathLike
from fracepi.inference.bootstrap import Draws, bands
from fracepi.inference.problem import R0, Problem
from fracepi.inference.search import Search
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.wording import Label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMOOTH_POINTS = 300


def _labels(problem: Problem) -> tuple[str, str]:
    """Of the time axis, and of the figure."""
    axis = "Date" if problem.clock.dated else time_label(problem.model.time_unit)
    return axis, problem.model.name


def _data(problem: Problem) -> list[fits.Points]:
    lettering, points = Lettering.of(problem.model), []
    for each in problem.series:
        is_named = each.name != each.text
        label = lettering.with_unit(each.name, each.text) if is_named else lettering.axis(each.text)
        points.append(fits.Points(label, problem.clock.index(each.times), each.values))
    return points


def _curves(search: Search, label: str) -> list[fits.Points]:
    """The fitted curves, drawn between the rows too where they have a meaning there."""
    problem, series = search.problem, []
    for each in problem.series:
        if not each.uses("new") and len(each.times) < _SMOOTH_POINTS:
            times = np.linspace(each.times[0], each.times[-1], _SMOOTH_POINTS)
            each = each.at(times, np.ones(len(times)))
        series.append(each)
    smooth = problem.changed(series=tuple(series))
    mean = smooth.predict(search.best.point[None]).means[0]
    return [
        fits.Points(label, problem.clock.index(each.times), mean[rows])
        for each, rows in zip(series, smooth.rows, strict=True)
    ]


def plot_fit(
    search: Search, draws: Draws, level: float, seed: int, path: PathLike | None
) -> "Figure":
    problem, best = search.problem, search.best
    residuals = problem.residuals(best.mean, best.dispersions)
    found = bands(search, draws, level, seed)
    shaded = [fits.Band(problem.clock.index(times), low, high) for times, low, high in found]
    drawn = _data(problem), _curves(search, "Fitted"), shaded, [residuals[r] for r in problem.rows]
    return finish(fits.draw_fit(*drawn, level, *_labels(problem)), path)


def plot_forecast(
    search: Search, table: pd.DataFrame, level: float, since: Any, path: PathLike | None
) -> "Figure":
    problem = search.problem
    parts = [table[table["series"] == each.name] for each in problem.series]
    medians = [fits.Points("Forecast", rows.index, rows["forecast"]) for rows in parts]
    shaded = [fits.Band(rows.index, rows["low"], rows["high"]) for rows in parts]
    drawn = _data(problem), _curves(search, "Fitted"), medians, shaded
    return finish(fits.draw_forecast(*drawn, since, level, *_labels(problem)), path)


def plot_drift(
    problem: Problem,
    levels: np.ndarray,
    rates: pd.DataFrame,
    numbers: pd.DataFrame | None,
    level: float,
    path: PathLike | None,
) -> "Figure":
    lettering = Lettering.of(problem.model)

    def steps(label: str, rows: pd.DataFrame, mark: float) -> fits.Steps:
        edges = rows.index.insert(0, rows["since"].iloc[0])
        return fits.Steps(label, edges, rows["estimate"], rows["low"], rows["high"], mark)

    groups = zip(rates.groupby("name", sort=False), levels, strict=True)
    panels = [steps(lettering.axis(name), rows, mark) for (name, rows), mark in groups]
    if numbers is not None:
        panels.append(steps(Label.of("Effective ", Lettering().label("R")), numbers, 1.0))
    return finish(fits.draw_steps(panels, level, *_labels(problem)), path)


def plot_backtest(
    search: Search, table: pd.DataFrame, level: float, path: PathLike | None
) -> "Figure":
    problem, fans = search.problem, []
    for each in problem.series:
        groups = table[table["series"] == each.name].groupby("origin")
        fans.append(
            [
                (rows["forecast"], fits.Band(rows.index, rows["low"], rows["high"]))
                for _, rows in groups
            ]
        )
    return finish(fits.draw_backtest(_data(problem), fans, level, *_labels(problem)), path)


def plot_comparison(
    searches: Mapping[str, Search], table: pd.DataFrame, path: PathLike | None
) -> "Figure":
    problem = next(iter(searches.values())).problem
    aicc, errors = table.loc[list(searches), ["delta_aicc", "forecast_error"]].to_numpy().T
    curves = [_curves(found, name) for name, found in searches.items()]
    scores = {"ΔAICc": aicc, "Error of held-out forecasts (% of the mean)": 100 * errors}
    return finish(fits.draw_comparison(_data(problem), curves, scores, *_labels(problem)), path)


def plot_predictive(
    problem: Problem, table: pd.DataFrame, level: float, path: PathLike | None
) -> "Figure":
    parts = [table[table["series"] == each.name] for each in problem.series]
    medians = [fits.Points("Posterior median", rows.index, rows["median"]) for rows in parts]
    shaded = [fits.Band(rows.index, rows["low"], rows["high"]) for rows in parts]
    return finish(fits.draw_band(_data(problem), medians, shaded, level, *_labels(problem)), path)


def plot_pairs(
    problem: Problem, columns: Mapping[str, np.ndarray], level: float, path: PathLike | None
) -> "Figure":
    """Of the free values and R0. Dispersions are of less interest, and a size has a vast tail."""
    lettering, shown = Lettering.of(problem.model), {}
    for free in problem.space.free:
        if free.is_start and problem.clock.dated:
            shown[f"Days after {problem.clock.text(free.low)}"] = columns[free.name] - free.low
        else:
            shown[lettering.label(free.name)] = columns[free.name]
    if R0 in columns and np.nanstd(columns[R0]) > 1e-12 * np.nanmean(columns[R0]):
        shown[lettering.label("R0")] = columns[R0]
    return finish(draw_pairs(shown or columns, level, problem.model.name), path)
