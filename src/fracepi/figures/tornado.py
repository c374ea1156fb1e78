"""Horizontal bars in order of size, with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    BLUE,
    COLUMN_WIDTH,
    GREY,
    PAGE_WIDTH,
    SKY,
    VERMILION,
    as_label,
    entries_of,
    legend_below,
    letter,
    new_figure,
)
from fracepi.wording import Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 25


class Bars(NamedTuple):
    label: str
    values: Any
    low: Any = None
    high: Any = None


class Ranking(NamedTuple):
    """One panel, in the order of its first set of bars. `guides` are dotted lines."""

    title: str
    names: Sequence[str]
    sets: Sequence[Bars]
    guides: Sequence[float] = ()


@drawing
def draw_tornado(rankings: Sequence[Ranking]) -> Figure:
    rows = min(_MOST_BARS, max(len(ranking.names) for ranking in rankings))
    width = COLUMN_WIDTH if len(rankings) == 1 else max(PAGE_WIDTH, 2.8 * len(rankings))
    figure = new_figure(width, 1.1 + 0.24 * max(rows, 3))
    for index, ranking in enumerate(rankings):
        _draw_panel(figure.add_subplot(1, len(rankings), index + 1), ranking)
    letter(figure.axes)
    if entries := next(filter(None, map(entries_of, figure.axes)), None):
        figure.set_figheight(figure.get_figheight() + 0.3)
        legend_below(figure, entries)
    return figure


def _draw_panel(panel: Axes, ranking: Ranking) -> None:
    leading = ranking.sets[0].values
    order = np.argsort(-abs(leading).round(12), kind="stable")[:_MOST_BARS]
    places, thickness = np.arange(len(order)), 0.72 / len(ranking.sets)
    for index, bars in enumerate(ranking.sets):
        values = bars.values[order]
        centres = places + (index + 0.5) * thickness - 0.36
        by_sign = [VERMILION if value > 0 else BLUE for value in values]
        colour = (BLUE, SKY)[index % 2] if bars.label else by_sign
        panel.barh(centres, np.nan_to_num(values), thickness, color=colour, label=bars.label)
        if bars.low is not None:
            panel.hlines(centres, bars.low[order], bars.high[order], color=BLACK, linewidth=0.9)
    for place in places[np.isnan(leading[order])]:
        panel.text(0, place, " not defined", color=GREY, va="center", fontsize=9.5)
    for guide in ranking.guides:
        panel.axvline(guide, color=GREY, linewidth=0.6, linestyle=":", zorder=0)
    panel.axvline(0, color=BLACK, linewidth=0.7)
    panel.use_sticky_edges = False
    if ranking.guides:
        panel.set_xlim(-1.03, 1.03)
    else:
        panel.grid(visible=True, axis="x")
        panel.set_axisbelow(True)
    panel.set_yticks(places, [as_label(ranking.names[index], 24) for index in order])
    panel.set_ylim(max(len(order), 1) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    shown = f" (largest {_MOST_BARS} of {len(leading)})" if len(leading) > _MOST_BARS else ""
    panel.set_xlabel(as_label(Label.of(ranking.title, shown), 40))
