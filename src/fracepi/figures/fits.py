"""Data with fitted curves: residuals, forecasts, and models side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.figures.sketch import drawing
from fracepi.figures.strata import small_multiples
from fracepi.figures.style import (
    BLACK,
    BLUE,
    COLUMN_WIDTH,
    GREY,
    PAGE_WIDTH,
    VERMILION,
    as_label,
    entries_of,
    legend_below,
    letter,
    line_style,
    new_figure,
    use_dates,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_STACKED, _MOST_SERIES = 4, 40


class Points(NamedTuple):
    label: str
    times: Any
    values: Any


class Band(NamedTuple):
    times: Any
    low: Any
    high: Any


class Steps(NamedTuple):
    """Values that are constant between `edges`, their band, and a level to mark."""

    label: str
    edges: Any
    values: Any
    low: Any
    high: Any
    mark: float


def _dots(panel: Axes, times: Any, values: Any, label: str = "") -> None:
    size = 3.2 if len(times) < 150 else 1.6
    panel.plot(
        times, values, "o", color=BLACK, ms=size, mew=0, label=label, rasterized=len(times) > 5000
    )


def _shade(panel: Axes, band: Band, colour: str, level: float) -> None:
    label = f"{100 * level:g}% prediction interval"
    if len(band.times) == 1:
        panel.vlines(*band, color=colour, alpha=0.25, linewidth=6, label=label)
    else:
        panel.fill_between(*band, color=colour, alpha=0.2, linewidth=0, label=label)


def _keep_in_view(panel: Axes, values: Any) -> None:
    """A forecast's band can be so wide that it would flatten these. It then runs off the panel."""
    low, high = np.nanmin(values), np.nanmax(values)
    (bottom, top), reach = panel.get_ylim(), high - low
    if 0 < reach < np.inf:
        lowest = low - reach if low < 0 else -0.05 * reach
        panel.set_ylim(max(bottom, lowest), min(top, high + reach))


def _stack(
    data: Sequence[Points], heights: Sequence[float], axis: str, title: str, below: float = 0.0
) -> tuple[Figure, Any, list[list[Axes]]]:
    """For each series, panels of these heights on one time axis, the first with the data.

    Also returns a cell of height `below` under them all.
    """
    if len(data) > _MOST_SERIES:
        title = f"{title} (the first {_MOST_SERIES} of {len(data)} series)".strip()
        data = data[:_MOST_SERIES]
    if len(data) > _MOST_STACKED:
        return _side_by_side(data, heights, axis, title, below)
    ratios = [height * (1 if len(data) == 1 else 0.7) for height in heights] * len(data)
    figure = new_figure(PAGE_WIDTH if below else COLUMN_WIDTH, 1.1 + sum(ratios) + below, title)
    parts: Any = [figure]
    if below:
        parts = figure.subfigures(2, height_ratios=[sum(ratios) + 0.5, below])
    axes = parts[0].subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0]
    groups = [list(axes[row : row + len(heights)]) for row in range(0, len(axes), len(heights))]
    for series, (panel, *_) in zip(data, groups, strict=True):
        _dots(panel, series.times, series.values, "Data")
        panel.set_ylabel(as_label(series.label, 26))
        panel.grid(visible=True, axis="y")
        panel.set_axisbelow(True)
    axes[-1].set_xlabel(axis)
    if np.asarray(data[0].times).dtype.kind == "M":
        use_dates(axes[-1], most_ticks=9 if below else 6)
    parts[0].align_ylabels()
    return figure, parts[-1], groups


def _side_by_side(
    data: Sequence[Points], heights: Sequence[float], axis: str, title: str, below: float
) -> tuple[Figure, Any, list[list[Axes]]]:
    """As `_stack`, for many series."""
    labels, heights = [each.label for each in data], [0.42 * each for each in heights]
    figure, under, groups = small_multiples(labels, title, heights=heights, below=below)
    is_dated = np.asarray(data[0].times).dtype.kind == "M"
    for series, group in zip(data, groups, strict=True):
        _dots(group[0], series.times, series.values, "Data")
        group[0].lines[0].set(markersize=2.2, zorder=3)
        for panel in group:
            if panel is not groups[0][0]:
                panel.sharex(groups[0][0])
    if is_dated:
        use_dates(groups[0][0], most_ticks=5)
    for group in groups[-groups[0][0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        group[-1].set_xlabel(axis)
    return figure, under, groups


def _legend(figure: Figure, panel: Axes) -> Figure:
    if not panel.get_title():
        letter(figure.axes)
    legend_below(figure, entries_of(panel))
    return figure


@drawing
def draw_fit(
    data: Sequence[Points],
    curves: Sequence[Points],
    bands: Sequence[Band],
    residuals: Sequence[np.ndarray],
    level: float,
    axis: str,
    title: str = "",
) -> Figure:
    figure, _, groups = _stack(data, [2.2, 0.9], axis, title)
    for index, (panel, under) in enumerate(groups):
        panel.plot(*curves[index][1:], color=BLUE, label=curves[index].label)
        _shade(panel, bands[index], BLUE, level)
        under.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0)
        under.axhline(0, color=GREY, linewidth=0.7)
        _dots(under, data[index].times, residuals[index])
        if len(groups) > _MOST_STACKED:
            under.lines[-1].set_markersize(2)
            under.set_yticks([-2, 2])
        if under.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            under.set_ylabel("Residual", fontsize=8.5 if len(groups) > _MOST_STACKED else None)
    return _legend(figure, groups[0][0])


@drawing
def draw_band(
    data: Sequence[Points],
    curves: Sequence[Points],
    bands: Sequence[Band],
    level: float,
    axis: str,
    title: str = "",
) -> Figure:
    figure, _, groups = _stack(data, [2.3], axis, title)
    for (panel,), curve, band in zip(groups, curves, bands, strict=False):
        panel.plot(*curve[1:], color=BLUE, label=curve.label)
        _shade(panel, band, BLUE, level)
    return _legend(figure, groups[0][0])


@drawing
def draw_forecast(
    data: Sequence[Points],
    curves: Sequence[Points],
    forecasts: Sequence[Points],
    bands: Sequence[Band],
    change: Any,
    level: float,
    axis: str,
    title: str = "",
) -> Figure:
    figure, _, groups = _stack(data, [2.3], axis, title)
    for index, (panel,) in enumerate(groups):
        label, times, values = forecasts[index]
        panel.plot(*curves[index][1:], color=BLUE, label=curves[index].label)
        panel.plot(times, values, "--" if len(times) > 1 else "s", color=VERMILION, label=label)
        _shade(panel, bands[index], VERMILION, level)
        _keep_in_view(panel, np.r_[data[index].values, values])
        if change is not None:
            panel.axvline(change, color=GREY, linestyle=":", linewidth=1, label="Change")
    return _legend(figure, groups[0][0])


@drawing
def draw_steps(curves: Sequence[Steps], level: float, axis: str, title: str = "") -> Figure:
    figure = new_figure(COLUMN_WIDTH, 1.1 + 1.5 * len(curves), title)
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    for panel, (label, edges, *values, mark) in zip(panels, curves, strict=True):
        middle, low, high = (np.r_[each, np.asarray(each)[-1]] for each in values)
        panel.step(edges, middle, where="post", color=BLUE, label="Estimate")
        band = f"{100 * level:g}% band"
        panel.fill_between(edges, low, high, step="post", color=BLUE, alpha=0.2, lw=0, label=band)
        panel.axhline(mark, color=GREY, linewidth=0.8, linestyle="--")
        panel.set_ylabel(as_label(label, 26))
    panels[-1].set_xlabel(axis)
    if np.asarray(curves[0].edges).dtype.kind == "M":
        use_dates(panels[-1], most_ticks=6)
    figure.align_ylabels()
    return _legend(figure, panels[0])


@drawing
def draw_backtest(
    data: Sequence[Points],
    forecasts: Sequence[Sequence[tuple[Any, Band]]],
    level: float,
    axis: str,
    title: str = "",
) -> Figure:
    """`forecasts[series][origin]` are the medians and their band."""
    figure, _, groups = _stack(data, [2.3], axis, title)
    for (panel,), series, fans in zip(groups, data, forecasts, strict=False):
        for index, (medians, band) in enumerate(fans):
            style, label = "-" if len(medians) > 1 else "s", "" if index else "Forecasts"
            panel.plot(band.times, medians, style, color=VERMILION, lw=1, ms=2.5, label=label)
            _shade(panel, band, VERMILION, level)
            if index:
                panel.collections[-1].set_label("")
        _keep_in_view(panel, series.values)
    return _legend(figure, groups[0][0])


@drawing
def draw_comparison(
    data: Sequence[Points],
    models: Sequence[Sequence[Points]],
    scores: Mapping[str, np.ndarray],
    axis: str,
    title: str = "",
) -> Figure:
    """`models[model][series]` are the curves. Each score, lower being better, gets its bars."""
    figure, below, groups = _stack(data, [2.8], axis, title, 0.7 + 0.25 * len(models))
    for index, curves in enumerate(models):
        for (panel,), curve in zip(groups, curves, strict=False):
            panel.plot(*curve[1:], label=as_label(curve.label), **line_style(index))
    names = [as_label(curves[0].label) for curves in models]
    colours = [line_style(index)["color"] for index in range(len(models))]
    panels = below.subplots(1, len(scores), sharey=True, squeeze=False)[0]
    for panel, (label, values) in zip(panels, scores.items(), strict=True):
        known = np.isfinite(values)
        bars = panel.barh(names, np.where(known, values, 0), color=colours, height=0.6)
        texts = [f"{value:.1f}" if np.isfinite(value) else "none" for value in values]
        panel.bar_label(bars, texts, padding=3)
        panel.set_xlabel(label)
        panel.set_xlim(0, 1.2 * values[known].max(initial=0) or 1)
    panels[0].invert_yaxis()
    if len(groups) <= _MOST_STACKED:  # or else the bars, in the same colours, name the curves
        groups[0][0].legend()
        letter(figure.axes)
    return figure
