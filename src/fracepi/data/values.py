"""Cells to numbers, under the decimal mark that the file proves or the user gives."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fracepi.data.cells import folded, is_missing
from fracepi.data.numerals import decimal_evidence, to_number
from fracepi.data.remarks import Remarks, option, quoted
from fracepi.data.table import Table
from fracepi.errors import ArgumentError, DataError

_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_SETTLE = f"{option('decimal', 'point')} or --decimal comma"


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
            raise ArgumentError(f"decimal must be 'point' or 'comma', not {quoted(decimal)}.")
        self._table = table
        self._remarks = remarks
        self._decimal = _MARKS.get(str(decimal))
        self._missing = {folded(str(mark)) for mark in missing}
        self._missing_numbers = {to_number(mark) for mark in self._missing} - {None}
        self._counts = counts
        self._marks_in_table: set[str] | None = None

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell.casefold() in self._missing

    def decimal_mark(self, cells: Iterable[str]) -> str:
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
        else:
            mark = self._settle(doubtful, distinct) if doubtful else "."
        if doubtful:
            self._remarks.note(f"{quoted(doubtful)} is read as {to_number(doubtful, mark):.12g}.")
        elif mark == ",":
            self._remarks.note("The decimal mark is a comma.")
        return mark

    def _settle(self, doubtful: str, cells: Iterable[str]) -> str:
        table = self._table
        if self._marks_in_table is None:
            samples = (cell for at in range(len(table.names)) for cell in table.sample(at))
            self._marks_in_table = set(decimal_evidence(samples)[0])
        if len(self._marks_in_table) == 1:
            return next(iter(self._marks_in_table))
        # 984 beside 1.336 smells of thousands; 1.250 beside 1.336 does not.
        whole = [cell for cell in cells if cell.isdecimal() and cell != "0"]
        if "." in doubtful and table.separator in (",", " ", "\t"):
            if table.separator == "," and not (whole and self._counts):
                return "."
            likely = not whole or not self._counts
        else:
            likely = "," in doubtful and table.separator == "," and self._counts
            if likely and whole:
                return "."
        point, comma = (f"{to_number(doubtful, mark):.12g}" for mark in ".,")
        if not likely:
            raise DataError(
                f"{quoted(doubtful)} may be {point} or {comma}, and nothing in the file shows "
                f"its decimal mark. Pass {_SETTLE}."
            )
        self._remarks.warn(
            f"{quoted(doubtful)} is taken to be {point}. If it is {comma}, pass "
            f"{option('decimal', 'comma')}."
        )
        return "."

    def read(self, cells: Sequence[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
        """The cells as numbers, NaN where missing. `place` describes a position for an error."""
        numbers: dict[str, float] = {}
        for cell in dict.fromkeys(cells):
            number = math.nan if self.is_missing(cell) else to_number(cell, mark)
            if number is None:
                remedy = f"If it marks a missing value, name it with {option('missing')}."
                if to_number(cell, "," if mark == "." else ".") is not None:
                    remedy = f"The decimal mark is taken to be '{mark}': see {option('decimal')}."
                elif not self._counts:
                    remedy = "Every cell must hold one."
                raise DataError(
                    f"{place(cells.index(cell))}: {quoted(cell)} is not a number. {remedy}"
                )
            numbers[cell] = math.nan if number in self._missing_numbers else number
        return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))
