"""One figure as both PNG and PDF, without doing twice the work that they share."""

import io
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from typing import Any

import numpy as np
from fontTools.ttLib import TTFont  # type: ignore[import-untyped]
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backends import backend_pdf
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font
from matplotlib.mathtext import MathTextParser

from fracepi.figures.typefaces import hushed

_POINTS = 72  # to the inch
_PARTS_OF_A_CUT = ("font", "glyph_index_map")
_USUAL_LETTERS = (*range(32, 127), *range(ord("Α"), ord("ϖ")), *map(ord, "−×"))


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


@lru_cache(maxsize=32)
def _cut_font(cut: Any, file: Any, glyphs: frozenset[int]) -> tuple[bytes, Any]:
    content = io.BytesIO()
    with cut(file, glyphs) as found:
        found.font.save(content)
    return content.getvalue(), found._replace(font=None)


@contextmanager
def _sharing_fonts() -> Iterator[None]:
    """To cut a font down takes as long as to draw, so one cut with the usual letters serves all.

    A Matplotlib that cuts fonts in another way is left to do so.
    """
    backend: Any = getattr(backend_pdf, "_backend_pdf_ps", None)
    if getattr(getattr(backend, "SubsetResults", None), "_fields", ()) != _PARTS_OF_A_CUT:
        yield
        return
    cut = backend.get_glyphs_subset

    def shared(file: Any, glyphs: Any) -> Any:
        usual = map(get_font(file).get_char_index, _USUAL_LETTERS)
        content, found = _cut_font(cut, file, frozenset([*usual, *glyphs]))
        font = TTFont(io.BytesIO(content), recalcTimestamp=False)
        return nullcontext(found._replace(font=font))

    backend.get_glyphs_subset = shared
    try:
        yield
    finally:
        backend.get_glyphs_subset = cut


def _fix_labels(figure: Figure) -> None:
    """Where they were last drawn. To place one, Matplotlib would measure all the ticks again."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis) if panel.name == "rectilinear" else ():
            place = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*panel.transAxes.inverted().transform(place))


def measure_with_agg(figure: Figure) -> FigureCanvasAgg:
    """Layout and PNG then have one renderer, which remembers the sizes of texts."""
    figure.set_dpi(rcParams["savefig.dpi"])
    canvas = FigureCanvasAgg(figure)
    _share_formulas(canvas.get_renderer())
    return canvas


def _png(pixels: Any, dpi: float) -> bytes:
    """Pillow tries five filters on each row, and for line art gets a larger file with them."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # the first byte says "no filter"
    for colour in range(3):
        rows[:, 1 + colour :: 3] = pixels[..., colour]
    chunks = [
        b"IHDR" + struct.pack(">II5B", width, height, 8, 2, 0, 0, 0),  # 8-bit RGB
        b"pHYs" + struct.pack(">IIB", *[round(dpi / 0.0254)] * 2, 1),  # pixels a metre
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    ]
    framed = (struct.pack(f">I{len(x)}sI", len(x) - 4, x, zlib.crc32(x)) for x in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    """Call it within `styled`. The figure is of no further use."""
    pdf = io.BytesIO()
    figure.patch.set_alpha(1)
    with hushed(figure), _sharing_fonts():
        canvas = measure_with_agg(figure)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        canvas.draw()
        png = _png(np.asarray(canvas.buffer_rgba()), figure.dpi)
        _fix_labels(figure)
        figure.add_artist(_First())
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png, pdf.getvalue()
