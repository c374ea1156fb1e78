"""Matplotlib's side of the house style: its settings, and the classes that extend its own."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import ScalarFormatter
from mpl_toolkits.mplot3d.proj3d import proj_transform

from fracepi.figures.typefaces import hushed

_SETTINGS: Any = {
    "font.family": "STIXGeneral",  # like Times, and the face of the report's text
    "mathtext.fontset": "stix",
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "figure.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.3,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.5,
    "image.cmap": "viridis",
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "fracepi",
    "text.usetex": False,
}
# Matplotlib's settings and its parser of formulas are shared by all threads.
_drawing = threading.RLock()


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, whose global state would keep it alive."""

    def draw(self, renderer: Any) -> None:
        with _drawing, hushed(self):
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **options: Any) -> Any:
        with _drawing, hushed(self):
            return super().get_tightbbox(*args, **options)

    def add_subplot(self, *args: Any, **options: Any) -> Any:
        panel = super().add_subplot(*args, **options)
        for name in ("xaxis", "yaxis", "zaxis"):
            axis = getattr(panel, name, None)
            if axis and type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(Ticks())
                axis.isDefault_majfmt = True  # so that dates and names may still replace it
        return panel

    def savefig(self, *args: Any, **options: Any) -> None:
        with styled():  # or a PDF that the user saves would get Type 3 fonts
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


class Ticks(ScalarFormatter):
    """Only a power of ten goes through Matplotlib's typesetter, which is slow."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-3, 6))

    def get_offset(self) -> str:
        power = super().get_offset().partition("e")[2].replace("−", "-")
        return power and rf"$\times 10^{{{power}}}$"


class HeadInSpace(FancyArrowPatch):
    """An arrow's head that follows its path as three-dimensional axes are turned."""

    def __init__(self, tail: Any, tip: Any, **style: Any) -> None:
        super().__init__((0, 0), (0, 0), **style)
        self._ends = np.column_stack([tail, tip])

    def do_3d_projection(self) -> float:
        x, y, depth = proj_transform(*self._ends, self.axes.M)  # type: ignore[union-attr]
        self.set_positions((x[0], y[0]), (x[1], y[1]))
        return float(min(depth))


@contextmanager
def styled() -> Iterator[None]:
    """The house style, for as long as a figure is being made or saved."""
    settings = matplotlib.rcParams
    with _drawing:
        # Not `rc_context`, which would also undo whatever another thread sets meanwhile.
        theirs = {key: settings[key] for key in _SETTINGS}
        ours = matplotlib.RcParams(_SETTINGS)
        try:
            settings.update(ours)
            yield
        finally:
            settings.update({key: old for key, old in theirs.items() if settings[key] == ours[key]})
