"""A table as named columns of text, and those columns as numbers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fracepi.data.cells import Row, clean, folded, is_missing, loose
from fracepi.data.dates import to_stamp
from fracepi.data.remarks import Remarks, listed, option, quoted
from fracepi.errors import ArgumentError, DataError, shorten, suggest
from fracepi.numerals import decimal_evidence, to_number
from fracepi.wording import counted

_SAMPLE_ROWS = 400
_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_SETTLE = option("decimal", "point", "comma")


@dataclass
class Table:
    names: list[str]
    rows: list[Row]
    lines: list[int]
    separator: str | None
    wide: bool = False
    has_names: bool = True
    title: str = ""
    _columns: dict[int, list[str]] = field(default_factory=dict)

    def column(self, position: int) -> list[str]:
        """A column's cells, cleaned. Only the columns that are used are paid for."""
        if position not in self._columns:
            cells = [row[position] if position < len(row) else "" for row in self.rows]
            cleaned = {cell: clean(cell) for cell in set(cells)}
            self._columns[position] = [cleaned[cell] for cell in cells]
        return self._columns[position]

    def fill_down(self, position: int, remarks: Remarks) -> None:
        """Repeat labels that stand once above blank cells, as merged cells and pivot tables do.

        Where the blanks could as well mean "none", they stay, and the user is told.
        """
        cells, name = self.column(position), quoted(self.names[position])
        labels = list(filter(None, cells))
        if not cells[0] or len(labels) > len(cells) / 2:
            return
        if self.wide or len(set(labels)) < len(labels):
            remarks.warn(
                "rows-left-out",
                f"Rows with a blank in {name} were left out. If a blank stands for the value "
                "above it, as under a merged cell, fill it in.",
            )
            return
        for row in range(1, len(cells)):
            cells[row] = cells[row] or cells[row - 1]
        remarks.warn("filled-down", f"Blank cells in {name} take the value above.")

    def cell(self, row: int, position: int) -> str:
        cells = self.rows[row]
        return clean(cells[position]) if position < len(cells) else ""

    def sample(self, position: int) -> list[str]:
        """Cells from all along a column: enough to tell what kind it is."""
        count = min(_SAMPLE_ROWS, max(10, 40_000 // len(self.names)))
        step = (len(self.rows) // count) | 1
        return [self.cell(row, position) for row in range(0, len(self.rows), step)]

    def place(self, row: int) -> str:
        return f"{'Line' if self.separator else 'Row'} {self.lines[row]}"

    def find(self, name: str) -> int:
        """The column of this name, ignoring case, accents and punctuation where that is needed."""
        for form in (clean, folded, loose):
            key = form(name)
            found = [at for at, known in enumerate(self.names) if key and form(known) == key]
            if len(found) == 1 or (found and len({tuple(self.column(at)) for at in found}) == 1):
                return found[0]
            if found:
                raise DataError(
                    f"{len(found)} columns are called {quoted(name)}. Give them different names."
                )
        labels = [known for known in self.names[:2000] if not (self.wide and to_stamp(known))]
        raise DataError(f"There is no column {quoted(name)}.{suggest(name, map(shorten, labels))}")

    def check_length(self, row: int) -> None:
        """Refuse a row whose cells cannot be matched with the column names."""
        cells, width = self.rows[row], len(self.names)
        too_long = len(cells) > width and "".join(cells[width:]).strip()
        if too_long or (self.separator == " " and len(cells) < width):
            remedy = (
                "Between spaces, write NA for a missing value and put text with spaces in quotes."
                if self.separator == " "
                else "Put numbers or text that hold the separator in quotes, or name another "
                f"with {option('separator')}."
            )
            raise DataError(
                f"{self.place(row)} has {counted(len(cells), 'cell')}, but the table has "
                f"{counted(width, 'column')}. {remedy}"
            )


class NumberReader:
    """Reads the numbers of one table. `counts` says that whole thousands are likely."""

    def __init__(
        self,
        table: Table,
        remarks: Remarks,
        decimal: str | None,
        missing: Iterable[object] = (),
        counts: bool = True,
    ) -> None:
        if decimal is not None and str(decimal) not in _MARKS:
            raise ArgumentError(f"Pass {_SETTLE}, not {quoted(decimal)}.")
        self._table = table
        self._remarks = remarks
        self._decimal = _MARKS.get(str(decimal))
        self._missing = {folded(str(mark)) for mark in missing}
        self._missing_numbers = {to_number(mark) for mark in self._missing} - {None}
        self._counts = counts

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell.casefold() in self._missing

    def decimal_mark(self, cells: Iterable[str], counts: bool = True) -> str:
        """The mark for a column: by its own cells, or else by the other columns."""
        if self._decimal:
            return self._decimal
        distinct = dict.fromkeys(cells)
        proofs, doubtful = decimal_evidence(distinct)
        if len(proofs) > 1:
            raise DataError(
                f"The numbers mix decimal points, as in {quoted(proofs['.'])}, and decimal "
                f"commas, as in {quoted(proofs[','])}. Write them all in one way."
            )
        if proofs:
            mark = next(iter(proofs))
            if doubtful and self._marks_in_table - {mark}:
                self._remarks.warn(
                    "decimal-mark",
                    f"The file mixes decimal points and commas. Check that {quoted(doubtful)} is "
                    f"{to_number(doubtful, mark):.12g}, as {quoted(proofs[mark])} suggests.",
                )
        else:
            mark = self._settle(doubtful, distinct, counts and self._counts) if doubtful else "."
        if doubtful:
            self._remarks.note(f"{quoted(doubtful)} is read as {to_number(doubtful, mark):.12g}.")
        elif mark == ",":
            self._remarks.note("The decimal mark is a comma.")
        return mark

    def _settle(self, doubtful: str, cells: Iterable[str], counts: bool) -> str:
        """The mark for a column in which every mark is followed by exactly three digits."""
        grouping, other = (".", ",") if "." in doubtful else (",", ".")
        proved = self._marks_in_table
        if proved == {other}:
            return other
        # 984 beside 1.336 smells of thousands; 1.250 beside 1.336 does not.
        thousands = self._counts and any(cell.isdecimal() and cell != "0" for cell in cells)
        separator = self._table.separator
        likely: str | None = None
        if proved == {grouping} or (grouping == "." and separator in (",", " ", "\t")):
            likely = None if thousands else grouping
            is_usual = separator == ("," if grouping == "." else ";")
            if likely and is_usual and (likely in proved or not counts):
                return likely
            if likely in proved and not self._counts:
                return grouping
        elif grouping == "," and separator == "," and self._counts:
            if thousands:
                return "."
            likely = "."
        readings = {mark: f"{to_number(doubtful, mark):.12g}" for mark in ".,"}
        if likely is None:
            raise DataError(
                f"{quoted(doubtful)} may be {' or '.join(readings.values())}, and the file does "
                f"not show which. Pass {_SETTLE}."
            )
        rival, name = (",", "comma") if likely == "." else (".", "point")
        self._remarks.warn(
            "decimal-mark",
            f"{quoted(doubtful)} is taken to be {readings[likely]}. If it is {readings[rival]}, "
            f"pass {option('decimal', name)}.",
        )
        return likely

    @cached_property
    def _marks_in_table(self) -> set[str]:
        table = self._table
        samples = (cell for at in range(len(table.names)) for cell in table.sample(at))
        return set(decimal_evidence(samples)[0])

    def read_column(self, position: int, rows: Sequence[int], mark: str = "") -> np.ndarray:
        table, name = self._table, quoted(self._table.names[position])
        cells = [table.column(position)[row] for row in rows]
        mark = mark or self.decimal_mark(cells)
        return self.read(cells, mark, lambda at: f"{table.place(rows[at])}, column {name}")

    def read(self, cells: Sequence[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
        """The cells as numbers, NaN where missing. `place` describes a position for an error."""
        found = {
            cell: math.nan if self.is_missing(cell) else to_number(cell, mark)
            for cell in dict.fromkeys(cells)
        }
        if bad := [cell for cell, number in found.items() if number is None]:
            cell, others = bad[0], f" Nor is {listed(bad[1:])}." if bad[1:] else ""
            remedy = (
                f"If it marks a missing value, name it with {option('missing')}, or correct it."
            )
            if to_number(cell, "," if mark == "." else ".") is not None:
                remedy = f"The decimal mark is taken to be '{mark}': see {option('decimal')}."
            elif not self._counts:
                remedy = "Every cell must hold one."
            raise DataError(
                f"{place(cells.index(cell))}: {quoted(cell)} is not a number.{others} {remedy}"
            )
        numbers = {
            cell: math.nan if number is None or number in self._missing_numbers else number
            for cell, number in found.items()
        }
        marks = [cell for cell, number in numbers.items() if cell and math.isnan(number)]
        if marks:
            self._remarks.note(f"Taken as missing: {listed(marks)}.")
        return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))
