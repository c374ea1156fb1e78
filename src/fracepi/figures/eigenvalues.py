"""Eigenvalues in the complex plane, against the region in which they mean instability."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLUE,
    COLUMN_WIDTH,
    GREY,
    PAGE_WIDTH,
    VERMILION,
    legend_below,
    letter,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PLANES, _MOST_APART = 9, 30
_WIDEST_LINEAR_SPREAD = 30.0
_SHADE: Any = {"color": VERMILION, "alpha": 0.16, "linewidth": 0}
_DOT: Any = {
    "color": BLUE,
    "marker": "o",
    "markersize": 5,
    "linestyle": "",
    "markeredgecolor": "white",
    "markeredgewidth": 0.5,
}


class Panel(NamedTuple):
    title: str
    eigenvalues: ArrayLike


class _Plane:
    """A map of the plane that keeps every angle, and so every sector, but may shrink the radii."""

    def __init__(self, eigenvalues: Any) -> None:
        sizes = abs(eigenvalues[eigenvalues != 0])
        self.least, self.most = (float(min(sizes)), float(max(sizes))) if len(sizes) else (1.0, 1.0)
        self.is_linear = self.most <= _WIDEST_LINEAR_SPREAD * self.least
        self.unit = 10.0 ** math.floor(math.log10(self.least)) / 3
        self.reach = 1.2 * float(self.radius(self.most))

    def radius(self, size: Any) -> Any:
        return size if self.is_linear else np.log10(1 + size / self.unit)

    def __call__(self, points: Any) -> tuple[Any, Any]:
        shown = self.radius(abs(points)) * np.exp(1j * np.angle(points))
        return shown.real, shown.imag


@drawing
def draw_eigenvalues(
    panels: Sequence[Panel], regions: Sequence[tuple[float, float]], title: str = ""
) -> Figure:
    """`regions` holds (a, c0) for each distinct order: unstable is |arg λ/(1 - c0 λ)| ≤ aπ/2."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if len(panels) > MOST_PLANES:
        title = f"{title}: the first {MOST_PLANES} of {len(panels)} equilibria"
        panels = panels[:MOST_PLANES]
    columns = 2 if len(panels) == 4 else min(max(len(panels), 1), 3)
    rows = max(1, math.ceil(len(panels) / columns))
    figure = new_figure(
        PAGE_WIDTH if columns > 1 else COLUMN_WIDTH,
        1.0 + rows * (3.2 if columns < 3 else 2.3),
        title,
    )
    if not panels:
        figure.text(0.5, 0.5, "No equilibrium was found.", ha="center")
        return figure
    extremes = list(dict.fromkeys([*regions[:1], *regions[-1:]]))
    for index, panel in enumerate(panels):
        _draw_panel(figure.add_subplot(rows, columns, index + 1), panel, extremes)
    letter(figure.axes, [panel.title for panel in panels])
    label = "Unstable region"
    if len(extremes) > 1:
        label = "Unstable at the least or greatest order (a guide: the verdict uses all orders)"
    shade = [(Patch(**_SHADE), label)] if extremes else []
    legend_below(figure, [(Line2D([], [], **_DOT), "Eigenvalue"), *shade])
    return figure


def _draw_panel(axes: Axes, panel: Panel, regions: Sequence[tuple[float, float]]) -> None:
    from matplotlib.patches import Polygon

    values = np.asarray(panel.eigenvalues, dtype=complex)
    values = values[np.isfinite(values)]
    plane = _Plane(values)
    for a, c0 in regions:
        x, y = plane(_outline(a, c0, plane))
        # Not `fill`, which would search the long outline for limits that are set below.
        axes.add_artist(Polygon(np.column_stack([x, y]), **_SHADE))
        axes.plot(x, y, color=VERMILION, linewidth=0.8)
    for draw_axis in (axes.axhline, axes.axvline):
        draw_axis(0, color=GREY, linewidth=0.5)
    # Where dots crowd, the white edge of each would hide the others.
    crowded = {"markeredgewidth": 0, "markersize": 3.5} if len(values) > _MOST_APART else {}
    axes.plot(*plane(values), **(_DOT | crowded))
    limits = (-plane.reach, plane.reach)
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="Real part", ylabel="Imaginary part")
    axes.locator_params(nbins=5)
    if not plane.is_linear:
        _mark_decades(axes, plane)


def _outline(a: float, c0: float, plane: _Plane) -> Any:
    """The sector's edge, mapped by λ = μ/(1 + c0 μ), which makes it a lens from 0 to 1/c0."""
    far = 1e3 * max(plane.most**2 / plane.least, 1 / c0 if c0 else 0)
    ray = np.append(0, np.geomspace(1e-3 * min(plane.least, 1 / c0 if c0 else math.inf), far, 600))
    arc = far * np.exp(0.5j * math.pi * a * np.linspace(1, -1, 30))
    edge = ray * np.exp(0.5j * math.pi * a)
    outline = np.concatenate([edge, arc, edge[::-1].conj()])
    return outline / (1 + c0 * outline)


def _mark_decades(axes: Axes, plane: _Plane) -> None:
    low, high = math.floor(math.log10(plane.least)), math.ceil(math.log10(plane.most))
    powers = [k for k in range(low, high + 1) if plane.radius(10.0**k) <= plane.reach]
    powers = powers[:: -math.ceil(len(powers) / 2)][::-1]
    powers = [k for k in powers if plane.radius(10.0**k) > 0.3 * plane.reach]
    radii = [float(plane.radius(10.0**k)) for k in powers]
    turn = np.exp(1j * np.linspace(0, 2 * math.pi, 120))
    for radius in radii:
        axes.plot(radius * turn.real, radius * turn.imag, color=GREY, linewidth=0.4, linestyle=":")
    ticks = [*(-radius for radius in radii), 0, *radii]
    labels = [*(f"$-10^{{{k}}}$" for k in powers), "0", *(f"$10^{{{k}}}$" for k in powers)]
    axes.set_xticks(ticks, labels, fontsize=9)
    axes.set_yticks(ticks, labels, fontsize=9)
    axes.set(xlabel="Real axis (log radius)", ylabel="Imaginary axis")
