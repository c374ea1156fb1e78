"""What a report says, apart from how it is written out.

Text is plain, and its symbols are found when it is set; users' own text is `Verbatim`.
A `name` is the stem of the block's files.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from fracepi.figures.rendering import Rendering
from fracepi.figures.style import untitled
from fracepi.modeling.expressions import Expression
from fracepi.modeling.typesetting import boxes
from fracepi.modeling.typesetting.boxes import Box
from fracepi.modeling.typesetting.notation import as_given, number_text, typeset
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.wording import Caution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = str | float | Expression | None
_LONGEST_FORMULA = 500  # em: about a third of a page
_TOO_LONG = Box("word", "(too long to print)")
_LEAST_P = 0.001


class PValue(float):
    """Printed as a bound when it is small. The CSV file has the number."""


class Given(float):
    """Printed as it was typed, such as 1/7. The CSV file has the number."""

    text: str

    def __new__(cls, value: float, text: str) -> "Given":
        given = super().__new__(cls, value)
        given.text = text
        return given


def _printable(box: Box) -> Box:
    return box if box.kind == "matrix" or boxes.width(box) <= _LONGEST_FORMULA else _TOO_LONG


@dataclass(frozen=True)
class Paragraph:
    text: str


class Heading(Paragraph):
    """The title of a part of a section."""


class Omission(Paragraph):
    """Why a part is missing."""


class Equation(NamedTuple):
    left: Box
    right: Box
    relation: str = "="


@dataclass(frozen=True)
class Formulas:
    name: str
    equations: Sequence[Equation]

    def sides(self, measure: float) -> Iterator[tuple[Box, Box, float]]:
        """Each left side, the rest, and the room for that on a line of `measure` em."""
        is_long = [boxes.width(left) > measure / 3 for left, _, _ in self.equations]
        lefts = (each.left for each, long in zip(self.equations, is_long, strict=True) if not long)
        room = measure - max(map(boxes.width, lefts), default=0) - 1.3
        for (left, right, relation), long in zip(self.equations, is_long, strict=True):
            pairs = [(left, right)]
            if right.kind == "matrix" and boxes.width(right) > room:
                pairs = list(boxes.entries(left, right)) or [(left, Box("number", "0"))]
            for name, value in pairs:
                rest = boxes.row(boxes.operator(relation), _printable(value))
                yield (boxes.NOTHING, boxes.row(name, rest), room) if long else (name, rest, room)


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    header: Sequence[str | Expression]
    rows: Sequence[Sequence[Cell]]
    digits: int = 6
    is_fixed: bool = False  # whether `digits` counts decimal places

    def shown(self, cell: Cell) -> str | Box:
        if isinstance(cell, PValue) and cell < _LEAST_P:
            return f"<\u00a0{_LEAST_P}"
        if isinstance(cell, Expression):
            return _printable(typeset(cell))
        if isinstance(cell, Given):
            is_plain = cell.text.replace(".", "").replace("/", "").isdigit()
            return cell.text if is_plain else _printable(as_given(cell.text))
        if isinstance(cell, str):
            return cell
        if cell is None or math.isnan(cell):
            return Verbatim("–")
        return f"{cell:.{self.digits}f}" if self.is_fixed else number_text(cell, self.digits)

    @property
    def numeric(self) -> list[bool]:
        return [
            any(isinstance(row[column], int | float) for row in self.rows)
            for column in range(len(self.header))
        ]


def without_blanks(table: Table) -> Table:
    """The table, less the columns that have nothing in them."""
    kept = [k for k in range(len(table.header)) if any(row[k] != "" for row in table.rows)]
    rows = [[row[k] for k in kept] for row in table.rows]
    return replace(table, header=[table.header[k] for k in kept], rows=rows)


def rows_of(frame: pd.DataFrame) -> list[list[Any]]:
    """Its cells, without the index, and with dates as text."""

    def cell(value: Any) -> Any:
        if isinstance(value, datetime):
            return Verbatim(value.isoformat(" ", "minutes").removesuffix(" 00:00"))
        return value

    return [list(map(cell, row)) for row in frame.itertuples(index=False)]


def table_of(name: str, frame: pd.DataFrame) -> Table:
    """The numbers behind a figure."""
    return Table(name, "", list(frame.columns), rows_of(frame))


@dataclass(frozen=True)
class Picture:
    """`data` holds the numbers drawn, for a CSV file, where no table shows them."""

    name: str
    caption: str
    rendering: Rendering
    data: Table | None = None


def picture(
    name: str,
    caption: str,
    plot: Callable[[], "Figure"],
    data: Table | None = None,
    needless_title: str | None = "",
) -> Picture:
    """The caption replaces the figure's title if that is `needless_title`, and with None always."""
    return Picture(name, caption, Rendering(plot, partial(untitled, title=needless_title)), data)


Block = Paragraph | Formulas | Table | Picture | Caution


@dataclass(frozen=True)
class Document:
    """`names` are the model's own, which are set as symbols wherever they stand in the text."""

    title: Verbatim
    subtitle: str
    source: Verbatim
    findings: dict[str, str]
    warnings: list[Caution]
    sections: dict[str, list[Block]]
    names: Collection[str]
