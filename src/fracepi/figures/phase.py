"""Phase portraits: runs as paths in a plane or in space, with their start and direction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.figures.curves import Run
from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    COLUMN_WIDTH,
    as_label,
    label_space,
    label_y,
    legend_below,
    line_style,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_START: Any = {"marker": "o", "linestyle": "", "markersize": 5, "mfc": "white", "mec": BLACK}
_HEAD: Any = {"arrowstyle": "-|>", "mutation_scale": 17, "shrinkA": 0, "shrinkB": 0, "lw": 0}
_ARROWS_AT = np.array([0.25, 0.65])  # shares of a path's length
_STAGGER = 0.05  # so that the arrows of paths which lie close do not cover each other
_SHORTEST_PATH = 0.03  # of the figure


@drawing
def draw_phase(runs: Sequence[Run], title: str = "", legend_title: str = "") -> Figure:
    """Each run has the same two or three curves, which are the axes."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyArrowPatch

    from fracepi.figures.canvas import HeadInSpace

    names = list(runs[0].curves)
    is_space = len(names) == 3
    figure = new_figure(COLUMN_WIDTH, 4.2 if is_space else 3.5, title)
    panel: Any = figure.add_subplot(**({"projection": "3d"} if is_space else {}))
    paths = [np.array([run.curves[name] for name in names], float) for run in runs]
    spans = np.ptp(np.ma.masked_invalid(np.hstack(paths)).filled(0), axis=1, keepdims=True)
    lines = []
    for index, path in enumerate(paths):
        style = line_style(index)
        lines += panel.plot(*path, **style)
        panel.plot(*path[:, :1], **_START, zorder=4, clip_on=False, in_layout=False)
        for tail, tip in _steps(path, spans, _ARROWS_AT + _STAGGER * (index % 5)):
            kind = HeadInSpace if is_space else FancyArrowPatch
            panel.add_artist(
                kind(tail, tip, **_HEAD, color=style["color"], zorder=3, in_layout=False)
            )
    if is_space:
        label_space(panel, names)
    else:
        panel.set_xlabel(as_label(names[0], 50))
        label_y(panel, names[1], 40)
        panel.locator_params(nbins=6)
    entries = [(line, run.label) for line, run in zip(lines, runs, strict=True) if run.label]
    legend_below(figure, [*entries, (Line2D([], [], **_START), "Start")], legend_title)
    return figure


def _steps(path: Any, spans: Any, shares: Any) -> list[Any]:
    """Short steps at these shares of the path's length as it is drawn, not of its time."""
    path = path[:, np.isfinite(path).all(axis=0)]
    steps = np.linalg.norm(np.diff(path) / np.where(spans > 0, spans, 1), axis=0)
    lengths = np.append(0, np.cumsum(steps))
    if lengths[-1] < _SHORTEST_PATH:
        return []
    places = shares[:, None] * lengths[-1] + np.array([-0.02, 0])
    return list(np.stack([np.interp(places, lengths, row) for row in path], axis=-1))
