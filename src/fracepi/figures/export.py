"""One figure as both PNG and PDF, without doing twice the work that they share."""

import io
import threading
from functools import lru_cache
from typing import Any

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from fracepi.figures.typefaces import hushed

_POINTS = 72  # to the inch


@lru_cache(maxsize=512)
def _typeset(text: str, font: Any, _thread: int) -> Any:
    """The result holds open fonts, which Matplotlib keeps apart for each thread."""
    return MathTextParser("path").parse(text, _POINTS, font)


class _Typesetter:
    """Matplotlib would parse a formula again for each figure, format and resolution."""

    def parse(self, text: str, dpi: float, font: Any, **_: Any) -> Any:
        found, scale = _typeset(text, font.copy(), threading.get_ident()), dpi / _POINTS
        glyphs = [(*glyph, x * scale, y * scale) for *glyph, x, y in found.glyphs]
        rules = [tuple(length * scale for length in rule) for rule in found.rects]
        return type(found)(*(length * scale for length in found[:3]), glyphs, rules)


def _share_formulas(renderer: Any) -> None:
    """A renderer that keeps its parser elsewhere, or wants pixels of it, is only slower."""
    for owner in (renderer, getattr(renderer, "_text2path", None)):
        if getattr(getattr(owner, "mathtext_parser", None), "_output_type", "") == "vector":
            owner.mathtext_parser = _Typesetter()  # type: ignore[union-attr]


class _First(Artist):
    """Drawn before all else, to reach the renderer that `savefig` makes."""

    zorder = -100

    def draw(self, renderer: Any) -> None:
        _share_formulas(renderer)


def _fix_labels(figure: Figure) -> None:
    """Where they were last drawn. To place one, Matplotlib would measure all the ticks again."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis) if panel.name == "rectilinear" else ():
            place = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*panel.transAxes.inverted().transform(place))


def png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    """Call it within `styled`. The figure is of no further use."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with hushed(figure):
        # So the layout and the PNG have one renderer, which remembers the sizes of texts.
        figure.set_dpi(rcParams["savefig.dpi"])
        _share_formulas(FigureCanvasAgg(figure).get_renderer())
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
        _fix_labels(figure)
        figure.add_artist(_First())
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
