"""A pair plot: the spread of each quantity in a sample, and of each two together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    BLUE,
    COLUMN_WIDTH,
    PAGE_WIDTH,
    SKY,
    as_label,
    label_y,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_QUANTITIES, _MOST_POINTS = 7, 2_000


@drawing
def draw_pairs(columns: Mapping[Any, np.ndarray], level: float, title: str = "") -> Figure:
    """Each histogram marks the median and the central interval of this level."""
    from matplotlib.ticker import MaxNLocator

    names = list(columns)[:_MOST_QUANTITIES]
    if len(names) < len(columns):
        title = f"{title} (the first {len(names)} of {len(columns)} values)".strip()
    width = COLUMN_WIDTH if len(names) < 4 else PAGE_WIDTH
    figure = new_figure(width, 3.0 if len(names) == 1 else width, title)
    grid = figure.add_gridspec(len(names), len(names))
    ranges = {name: np.nanquantile(columns[name], [0.001, 0.999]) for name in names}
    for row, name in enumerate(names):
        for column, other in enumerate(names[: row + 1]):
            panel, values = figure.add_subplot(grid[row, column]), columns[other]
            if row == column:
                panel.hist(values, 30, range=tuple(ranges[name]), color=SKY, histtype="stepfilled")
                marks = np.nanquantile(values, [0.5 - level / 2, 0.5, 0.5 + level / 2])
                for mark, dash in zip(marks, ":-:", strict=True):
                    panel.axvline(mark, color=BLACK, linestyle=dash, linewidth=0.8)
                panel.set_yticks([])
                panel.spines["left"].set_visible(False)
            else:
                shown = values[:_MOST_POINTS], columns[name][:_MOST_POINTS]
                panel.plot(*shown, "o", color=BLUE, ms=1.6, mew=0, alpha=0.35, rasterized=True)
                panel.set_ylim(*ranges[name])
                panel.yaxis.set_major_locator(MaxNLocator(3))
                panel.yaxis.offsetText.set_visible(column == 0)
                if column == 0:
                    label_y(panel, name, 16)
            panel.set_xlim(*ranges[other])
            panel.xaxis.set_major_locator(MaxNLocator(3))
            is_last = row == len(names) - 1
            panel.tick_params(labelsize=9, labelbottom=is_last, labelleft=column == 0)
            panel.tick_params(axis="x", labelrotation=45 if len(names) > 4 else 0)
            if is_last:
                panel.set_xlabel(as_label(other, 16))
    figure.align_labels()
    return figure
