"""A bifurcation diagram: branches drawn by their stability, and the points where they change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    as_label,
    entries_of,
    label_y,
    legend_below,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINES: dict[str, dict[str, Any]] = {
    "stable": {"label": "Stable", "color": BLUE, "linewidth": 2, "zorder": 2.5},
    "unstable": {"label": "Unstable", "color": VERMILION, "linestyle": "--"},
    "artefact": {"label": "Stable by an artefact", "color": ORANGE, "linestyle": "-."},
    "undecided": {"label": "Undecided", "color": GREY, "linestyle": ":", "linewidth": 2},
}
_MARKERS = {"fold": "s", "hopf": "D", "artefact": "X", "branch point": "^"}


class Line(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    stability: str
    name: str = ""  # of its branch


class Mark(NamedTuple):
    x: float
    y: float
    kind: str
    label: str


@drawing
def draw_branches(
    lines: Sequence[Line],
    marks: Sequence[Mark],
    labels: tuple[str, str],
    between: tuple[float, float],
    present: float | None,
    is_logarithmic: bool,
    title: str,
) -> Figure:
    figure, (panel,) = panels(1, title)
    figure.set_figheight(3.5)
    for stability, style in _LINES.items():
        for line in lines:
            if line.stability == stability:
                # White gaps, lest two dashed branches at one height merge into a solid line.
                panel.plot(line.x, line.y, gapcolor="white", **style)
    for mark in marks:
        marker = _MARKERS.get(mark.kind, "o")
        label = f"{mark.label} at {mark.x:.4g}" if len(marks) <= 6 else mark.label
        style = {"color": BLACK, "markerfacecolor": "white", "markersize": 6, "zorder": 3}
        panel.plot(mark.x, mark.y, marker, label=label, **style)  # type: ignore[arg-type]
    if present is not None and between[0] <= present <= between[1]:
        label = f"Present value, {present:.4g}"
        panel.axvline(present, color=GREY, linewidth=0.8, zorder=1, label=label, clip_on=False)
    if is_logarithmic:
        panel.set_xscale("log")
    else:
        panel.locator_params(axis="x", nbins=6)
    panel.set_xlim(between)
    panel.set_xlabel(as_label(labels[0], 55))
    label_y(panel, labels[1], 40)
    if (top := _top(lines, marks)) is not None:
        panel.set_ylim(-0.05 * top, top)
    _name_branches(panel, lines)
    if entries := entries_of(panel):
        legend_below(figure, entries)
    return figure


def _name_branches(panel: Any, lines: Sequence[Line]) -> None:
    """Each name once, where its branch is furthest from the others and from the frame."""
    to_shares = panel.transScale + panel.transLimits
    panel.get_ylim()  # settles the limits
    points = [to_shares.transform(np.column_stack([line.x, line.y])) for line in lines]
    for name in dict.fromkeys(line.name for line in lines if line.name):
        own = np.vstack([p for p, line in zip(points, lines, strict=True) if line.name == name])
        others = [p for p, line in zip(points, lines, strict=True) if line.name != name]
        gaps = np.linalg.norm(own[:, None] - np.vstack([[9, 9], *others]), axis=2).min(axis=1)
        x, y = own[np.minimum(gaps, np.minimum(own, 1 - own).min(axis=1)).argmax()]
        if 0 <= y <= 1:
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            panel.text(
                x, y, as_label(name), transform=panel.transAxes, bbox=box, ha="center", va="center"
            )


def _top(lines: Sequence[Line], marks: Sequence[Mark]) -> float | None:
    """A limit that keeps a branch which runs off to infinity from flattening the rest."""
    heights = [mark.y for mark in marks]
    highest = 0.0
    for line in lines:
        x, y = np.asarray(line.x), np.asarray(line.y)
        order = np.argsort(x)
        heights.append(np.interp(np.linspace(x.min(), x.max(), 21)[1:-1], x[order], y[order]).max())
        highest = max(highest, y.max())
    usual = max(heights, default=0.0)
    if highest == 0 and all(np.min(line.y) == 0 for line in lines):
        return 1.0
    return 1.5 * usual if highest > 10 * usual > 0 else None
