"""A quantity over two values, as contours or as a surface, with the line R0 = 1."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    COLUMN_WIDTH,
    VERMILION,
    as_label,
    label_space,
    label_y,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FACETS = 60


class Landscape(NamedTuple):
    """`heights` and `r0` are [y, x]. `labels` name x, y and the height."""

    labels: tuple[str, str, str]
    x: Any
    y: Any
    heights: Any
    r0: Any = None
    present: tuple[float, float] | None = None


def _is_geometric(axis: Any) -> bool:
    if axis.size < 3 or axis[0] <= 0 or axis[-1] < 10 * axis[0]:
        return False
    return bool(np.allclose(axis[1:] / axis[:-1], axis[1] / axis[0]))


def _threshold(x: Any, y: Any, r0: Any) -> Any:
    """The pieces of the line R0 = 1, as rows of (x, y) with a row of NaN after each."""
    from contourpy import contour_generator

    pieces: Any = [] if r0 is None else contour_generator(x, y, r0, line_type="Separate").lines(1)
    return np.vstack([np.empty((0, 2)), *(np.vstack([p, [np.nan] * 2]) for p in pieces)])


def _draw_threshold(panel: Any, *line: Any) -> None:
    from matplotlib.patheffects import withStroke

    outline = [withStroke(linewidth=3.6, foreground="white")]  # for print in grey
    panel.plot(*line, color=VERMILION, lw=2, zorder=5, path_effects=outline, label="$R_0 = 1$")


def _heights_along(line: Any, x: Any, y: Any, heights: Any) -> Any:
    """By linear interpolation, for which SciPy would take longer to load than the figure takes."""
    rows = np.array([np.interp(line[:, 0], x, row) for row in heights])
    return np.array([np.interp(at, y, own) for at, own in zip(line[:, 1], rows.T, strict=True)])


def _levels(heights: Any) -> Any:
    from matplotlib.ticker import MaxNLocator

    low, high = np.nanmin(heights), np.nanmax(heights)
    if high - low <= 1e-9 * abs(high):  # no contours of rounding error
        return np.array([low, high]) + np.array([-0.05, 0.05]) * (abs(high) or 1)
    return MaxNLocator(12).tick_values(low, high)


def _is_skewed(heights: Any) -> bool:
    """Whether even levels would leave most of the plane in one colour."""
    low, middle, high = np.nanquantile(heights, [0, 0.5, 1])
    return bool(low > 0 and 20 * middle < high < 1e8 * low)


def _decades(heights: Any) -> Any:
    low, high = np.nanmin(heights), np.nanmax(heights)
    levels = np.outer(10.0 ** np.arange(-1, 11), [1, 2, 5]).ravel() * 10 ** np.floor(np.log10(low))
    return levels[np.searchsorted(levels, low, "right") - 1 : np.searchsorted(levels, high) + 1]


@drawing
def draw_contours(landscape: Landscape) -> Figure:
    from matplotlib.colors import BoundaryNorm

    from fracepi.figures.canvas import Ticks

    labels, x, y, heights, r0, present = landscape
    figure = new_figure(COLUMN_WIDTH, 3.7)
    panel = figure.add_subplot(facecolor="#EFEFEF")
    levels = _decades(heights) if _is_skewed(heights) else _levels(heights)
    filled = panel.contourf(x, y, heights, levels=levels, norm=BoundaryNorm(levels, 256))
    marks = "{x:g}" if _is_skewed(heights) else Ticks()
    figure.colorbar(filled, label=as_label(labels[2], 40), format=marks)
    if (line := _threshold(x, y, r0)).size:
        _draw_threshold(panel, *line.T)
    if present and x[0] <= present[0] <= x[-1] and y[0] <= present[1] <= y[-1]:
        style: Any = {"color": "white", "markeredgecolor": BLACK, "clip_on": False, "zorder": 6}
        panel.plot(*present, "o", **style, label="The model's own values")
    panel.set_xlabel(as_label(labels[0], 45))
    label_y(panel, labels[1], 40)
    panel.locator_params(axis="x", nbins=5)
    for values, set_scale in ((x, panel.set_xscale), (y, panel.set_yscale)):
        if _is_geometric(values):
            set_scale("log")
    panel.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if panel.lines:
        figure.legend(loc="outside lower center", ncols=2)
    return figure


@drawing
def draw_surface(landscape: Landscape) -> Figure:
    from matplotlib.ticker import FuncFormatter, LogLocator

    labels, *axes, heights, r0, _ = landscape
    figure = new_figure(COLUMN_WIDTH, 4.0)
    panel: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    for index, axis in enumerate((panel.xaxis, panel.yaxis)):
        if _is_geometric(axes[index]):  # three-dimensional axes have no logarithmic scale
            ticks = LogLocator(numticks=6).tick_values(*axes[index][[0, -1]])
            axes[index] = np.log10(axes[index])
            axis.set_ticks([t for t in np.log10(ticks) if axes[index][0] <= t <= axes[index][-1]])
            axis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"))
    x, y = axes
    low, high = _levels(heights)[[0, -1]]
    facets = {"rcount": _MOST_FACETS, "ccount": _MOST_FACETS, "vmin": low, "vmax": high}
    panel.plot_surface(*np.meshgrid(x, y), heights, cmap="viridis", antialiased=False, **facets)
    if (line := _threshold(x, y, r0)).size:
        _draw_threshold(panel, *line.T, _heights_along(line, x, y, heights))
        figure.legend(loc="outside lower center")
    # From the lowest corner, where the surface hides least of itself.
    corners = np.nan_to_num(heights[[0, 0, -1, -1], [0, -1, -1, 0]], nan=np.inf)
    panel.view_init(elev=24, azim=-130 + 90 * int(corners.argmin()))
    panel.set_zlim(low, high)
    label_space(panel, labels)
    return figure
