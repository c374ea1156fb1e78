"""The report as one page of HTML, with no script and nothing to fetch."""

import base64
import re
import struct
from collections.abc import Iterable
from importlib.resources import files

import jinja2
from markupsafe import Markup, escape

from fracepi.modeling.typesetting.boxes import Box, pieces, text_width, width
from fracepi.modeling.typesetting.mathml import mathml
from fracepi.modeling.typesetting.prose import Code, runs
from fracepi.reporting.document import Cell, Document, Formulas, Picture, Table
from fracepi.reporting.fonts import font_faces

# The width of the text in em, on a desk and on a phone. page.css has the same two.
_WIDE, _NARROW = 39.0, 20.0
_SMALL_TYPE = 0.88
_CELL_FORMULA, _LONGEST_WORD, _GUTTER = 17.0, 9.0, 1.0
_MOST_ROWS, _MOST_EQUATIONS = 30, 50
_PIXELS_AN_INCH = 106
# A browser would otherwise start a line with the comma that follows a formula.
_PUNCTUATED = re.compile(r"\(?<math>(?:(?!</math>).)*</math>[.,;:)]*")
_FONTS_GO_HERE = "/* fonts */"


def _breakable(box: Box, limit: float) -> Markup:
    return Markup("<wbr>".join(mathml(piece, is_displayed=True) for piece in pieces(box, limit)))


def _visible(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\u00a0" else " " for c in text)


def _code(text: str) -> Markup:
    style = Markup(' class="whole"') if text_width(text) < _LONGEST_WORD and " " not in text else ""
    return Markup("<code{}>{}</code>").format(style, _visible(text))


class _Setter:
    """What the template calls."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)

    def text(self, text: str) -> Markup:
        html = Markup().join(
            Markup(mathml(run))
            if isinstance(run, Box)
            else _code(run)
            if isinstance(run, Code)
            else escape(_visible(run))
            for run in runs(text, self._names)
        )
        return Markup(_PUNCTUATED.sub(r'<span class="whole">\g<0></span>', str(html)))

    def cell(self, table: Table, cell: Cell) -> Markup:
        shown = table.shown(cell)
        return _breakable(shown, _CELL_FORMULA) if isinstance(shown, Box) else self.text(shown)

    def layouts(self, formulas: Formulas) -> dict[str, list[tuple[Markup, Markup]]]:
        """The equations by style class: once, or twice if a phone needs other breaks."""
        wide, narrow = (
            [
                (Markup(mathml(left, is_displayed=True)), _breakable(rest, room))
                for left, rest, room in formulas.sides(measure)
            ]
            for measure in (_WIDE, _NARROW)
        )
        return {"": wide} if wide == narrow else {"wide": wide, "narrow": narrow}

    def stacking(self, table: Table) -> str:
        """The style class that turns each row into a list where the columns cannot fit."""

        def least_width(cell: Cell) -> float:
            shown = table.shown(cell)
            if isinstance(shown, Box):
                return max(map(width, pieces(shown, _CELL_FORMULA)))
            return min(max(map(text_width, shown.split()), default=0), _LONGEST_WORD)

        columns = zip(table.header, *table.rows[:_MOST_ROWS], strict=True)
        needed = _SMALL_TYPE * sum(_GUTTER + max(map(least_width, each)) for each in columns)
        return "stacked" if needed > _WIDE else "stacked-narrow" if needed > _NARROW else ""

    def image(self, picture: Picture) -> dict[str, object]:
        png, _, inches, _ = picture.rendering.files
        across, down = struct.unpack(">II", png[16:24])
        pixels = round(_PIXELS_AN_INCH * inches)
        return {
            "src": "data:image/png;base64," + base64.b64encode(png).decode(),
            "alt": _visible(picture.caption.partition(". ")[0]),
            "width": pixels,
            "height": round(pixels * down / across),
        }


def page(document: Document) -> str:
    template, style = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css")
    )
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    html = environment.from_string(template).render(
        document=document,
        set=_Setter(document.names),
        style=Markup(style),
        kind=lambda block: type(block).__name__.lower(),
        most_rows=_MOST_ROWS,
        most_equations=_MOST_EQUATIONS,
    )
    return html.replace(f"<style>\n{_FONTS_GO_HERE}", f"<style>\n{font_faces(html)}", 1)
