"""Curves against time: runs, uncertainty bands, sensitivities, and a series of counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    BLUE,
    GREY,
    MOST_WIDE_PANELS,
    SKY,
    VERMILION,
    as_label,
    entries_of,
    label_time,
    label_y,
    legend_below,
    line_style,
    panels,
    use_dates,
)
from fracepi.wording import Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 16
_MOST_CORRELATIONS = 12
_MOST_RESPONSES = 7
_MOST_MARKERS = 200


class Run(NamedTuple):
    label: str
    times: ArrayLike
    curves: Mapping[Any, ArrayLike]  # by text or `Label`


def _time_panels(
    labels: Sequence[str], times: Any, time_unit: str, title: str = ""
) -> tuple[Figure, list[Axes]]:
    """A labelled panel against time for each label, or for as many as fit."""
    if len(labels) > MOST_PANELS:
        title = f"{title} (the first {MOST_PANELS} of {len(labels)} curves)".strip()
    figure, axes = panels(min(len(labels), MOST_PANELS), title)
    for panel, label in zip(axes, labels, strict=False):
        if len(axes) > MOST_WIDE_PANELS:
            panel.set_title(as_label(label, 24), loc="left", y=1, fontsize=9.5)
            panel.tick_params(labelsize=8.5)
        else:
            label_y(panel, label, 40 if len(axes) == 1 else 26)
        panel.margins(x=0)
        label_time(panel, times, time_unit)
    for panel in axes[: -axes[0].get_gridspec().ncols]:  # type: ignore[union-attr]
        panel.set_xlabel("")
    return figure, axes


@drawing
def draw_curves(
    runs: Sequence[Run], time_unit: str = "", title: str = "", legend_title: str = ""
) -> Figure:
    names = list(runs[0].curves)
    figure, axes = _time_panels(names, runs[0].times, time_unit, title)
    for panel, name in zip(axes, names, strict=False):
        for index, run in enumerate(runs):
            panel.plot(run.times, run.curves[name], **line_style(index))
    if any(labels := [run.label for run in runs]):
        legend_below(figure, list(zip(axes[0].lines, labels, strict=True)), legend_title)
    return figure


@drawing
def draw_threshold(run: Run, time_unit: str, title: str = "") -> Figure:
    """One curve, against a dashed line at 1."""
    figure = draw_curves([run], time_unit, title)
    figure.axes[0].axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    if not title:
        figure.set_figheight(2.5)
    return figure


@drawing
def draw_bands(times: Any, bands: Mapping[Any, Any], level: float, time_unit: str = "") -> Figure:
    """Each band is its low edge, its median, its high edge and the baseline."""
    figure, axes = _time_panels(list(bands), times, time_unit)
    for panel, (low, median, high, baseline) in zip(axes, bands.values(), strict=False):
        marks = [
            panel.fill_between(times, low, high, color=SKY, alpha=0.4, linewidth=0),
            *panel.plot(times, median, color=BLUE),
            *panel.plot(times, baseline, color=BLACK, linestyle="--", linewidth=1),
        ]
    labels = [f"{100 * level:g}% of runs", "Median", "The model's own values"]
    legend_below(figure, list(zip(marks, labels, strict=True)))
    return figure


def _strongest(scores: Any, most: int) -> Any:
    return np.argsort(-scores, kind="stable")[:most]


def _legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], total: int) -> None:
    title = f"The strongest {len(names)} of {total}" if len(names) < total else ""
    legend_below(figure, list(zip(lines, names, strict=True)), title)


@drawing
def draw_correlations(
    times: Any, lines: Mapping[Any, Any], weak: float, label: str, time_unit: str = ""
) -> Figure:
    """Correlations within ±`weak` lie in a shaded strip."""
    figure, (panel,) = _time_panels([label], times, time_unit)
    names = [name for name, line in lines.items() if not np.isnan(line).all()]
    scores = np.array([np.nanmax(abs(lines[name])) for name in names])
    shown = [names[index] for index in _strongest(scores, _MOST_CORRELATIONS)]
    panel.axhspan(-weak, weak, color="#EFEFEF", linewidth=0, zorder=0)
    drawn = [
        panel.plot(times, lines[name], **line_style(index))[0] for index, name in enumerate(shown)
    ]
    panel.set_ylim(-1.03, 1.03)
    if drawn:
        _legend(figure, drawn, shown, len(names))
    return figure


@drawing
def draw_responses(
    times: Any,
    names: Sequence[str],
    responses: Mapping[Any, Any],
    heights: Any,
    time_unit: str = "",
) -> Figure:
    """Each of `responses` is an array [name, time], for a curve of the given height."""
    labels = [Label.of("Change in ", curve) for curve in responses]
    figure, axes = _time_panels(labels, times, time_unit, "Effect of a rise of 1% in each value")
    sizes = np.nan_to_num(abs(np.array(list(responses.values())))).max(axis=2)
    shown = _strongest((sizes.T / np.where(heights > 0, heights, 1)).max(axis=1), _MOST_RESPONSES)
    for panel, response in zip(axes, responses.values(), strict=False):
        panel.axhline(0, color=BLACK, linewidth=0.5)
        for index, row in enumerate(shown):
            panel.plot(times, response[row], **line_style(index))
    _legend(figure, axes[0].lines[1:], [names[row] for row in shown], len(names))
    return figure


@drawing
def draw_series(
    times: Sequence[str] | Sequence[float], values: Sequence[float], name: str, dated: bool
) -> Figure:
    """The values, with missing and negative ones marked. Dates are given in ISO form."""
    x, y = np.array(times, "datetime64[D]" if dated else float), np.array(values, float)
    figure, (axes,) = panels(1)
    size = 3.5 if len(x) <= _MOST_MARKERS else 1.2
    axes.plot(x, y, color=BLUE, linewidth=0.8, marker="o", markersize=size)
    if (negative := y < 0).any():
        axes.plot(x[negative], y[negative], "v", color=VERMILION, label="Negative")
    if (missing := np.isnan(y)).any():
        at_the_foot = axes.get_xaxis_transform()
        heights = np.full(missing.sum(), 0.015)
        axes.plot(x[missing], heights, "|", color=VERMILION, transform=at_the_foot, label="Missing")
    if negative.any() or missing.any():
        legend_below(figure, entries_of(axes))
    if dated:
        use_dates(axes, most_ticks=6)
    axes.set(xlabel="Date" if dated else "Time", ylabel=as_label(name, 45))
    return figure
