"""A series of counts, as it was read."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fracepi.figures.dates import use_dates
from fracepi.figures.style import BLUE, VERMILION, panels, plain, styled

_MOST_MARKERS = 200


@styled()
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
        figure.legend(loc="outside upper right", ncols=2)
    if dated:
        use_dates(axes)
    axes.set(xlabel="Date" if dated else "Time", ylabel=plain(name, 45))
    return figure
