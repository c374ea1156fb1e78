"""A series from a wide table, which has a column for each time."""

import re

import numpy as np

from fracepi.data.cells import folded, is_total
from fracepi.data.dates import to_stamp
from fracepi.data.extract import LABEL_COLUMNS, Extract, Source, holds_a_total, report_lost_sums
from fracepi.data.filters import describe_choice, separating_columns
from fracepi.data.names import bare_index
from fracepi.data.remarks import listed, listed_lines, option, quoted
from fracepi.data.time_columns import read_times
from fracepi.errors import DataError
from fracepi.wording import counted


def from_wide(source: Source, column: str | None, name: str) -> Extract:
    table, rows, _, reader, conventions, remarks = source
    stamped = [at for at, head in enumerate(table.names) if to_stamp(head)]
    across = stamped or [at for at, head in enumerate(table.names) if bare_index(head).isdecimal()]
    labels = sorted(set(range(len(table.names))) - set(across))[:LABEL_COLUMNS]
    heads = [table.names[at] for at in across]
    times = read_times([heads], ["the header"], conventions, reader, remarks)
    stray = [table.names[at] for at in labels if re.fullmatch(r"\d[\d./-]{4,}", table.names[at])]
    if bad := stray + [heads[at] for at in np.flatnonzero(np.isnan(times.values))]:
        raise DataError(f"The column name {quoted(bad[0])} is not a date.")
    moments, order, repeats = np.unique(times.values, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise DataError(f"Several columns have the time {quoted(heads[order[repeats > 1][0]])}.")
    remarks.note(f"The table is wide, with a column for each of {len(across):,} times.")

    if column is not None:
        rows, name = _rows_called(source, labels, column), column
    filled = [
        row for row in rows if not all(reader.is_missing(table.cell(row, at)) for at in across)
    ]
    if not filled:
        raise DataError("The rows chosen have no values.")
    if empty := sorted({table.lines[row] for row in set(rows) - set(filled)}):
        remarks.warn(f"Rows with no values were left out, on {listed_lines(empty)}.")
    rows = filled
    telling = separating_columns(table, rows, np.zeros(len(rows)), labels)
    for row in rows:
        table.check_length(row)
    cells = [table.cell(row, at) for row in rows for at in across]
    parts = reader.read(
        cells,
        reader.decimal_mark(cells),
        lambda at: f"{table.place(rows[at // len(across)])}, at {quoted(heads[at % len(across)])}",
    ).reshape(len(rows), -1)[:, order]
    if len(rows) > 1:
        parts = _without_totals(source._replace(rows=rows), telling, parts)
        lost = np.isnan(parts).any(axis=0) & ~np.isnan(parts).all(axis=0)
        report_lost_sums(moments[lost], times.unit is not None, remarks)
    return Extract(moments, parts.sum(axis=0), times.unit, name, "")


def _rows_called(source: Source, labels: list[int], name: str) -> list[int]:
    """Where the times run across, the name of a series is the label of its rows."""
    table, rows = source.table, source.rows
    found = [
        matching
        for at in labels
        if (matching := [row for row in rows if table.cell(row, at).casefold() == folded(name)])
    ]
    if found and all(matching == found[0] for matching in found):
        return found[0]
    telling = separating_columns(table, rows, np.zeros(len(rows)), labels)
    choice = describe_choice(table, rows, telling) if telling else f"Leave out {option('column')}"
    raise DataError(f"The times run across, so choose rows and not a column. {choice}.")


def _without_totals(source: Source, telling: list[int], parts: np.ndarray) -> np.ndarray:
    """The rows to sum. The user is told which they are."""
    table, rows, remarks = source.table, source.rows, source.remarks
    named = np.array([any(is_total(table.cell(row, at)) for at in telling) for row in rows])
    biggest = int(np.nansum(parts, axis=1).argmax())
    is_sum = len(rows) > 2 and holds_a_total(parts[biggest], parts.sum(axis=0))
    if is_sum and named[biggest]:
        remarks.note(f"{table.place(rows[biggest])}, the total of the others, was left out.")
        rows, parts = rows[:biggest] + rows[biggest + 1 :], np.delete(parts, biggest, axis=0)
    elif is_sum or (named.any() and not named.all()):
        total = rows[biggest if is_sum else int(named.argmax())]
        choice = f" {describe_choice(table, [total, *rows], telling)}." if telling else ""
        raise DataError(
            f"{table.place(total)} is a total of other rows, so a sum would count twice.{choice}"
        )
    names = (
        " / ".join(filter(None, (table.cell(row, at) for at in telling)))
        or f"line {table.lines[row]}"
        for row in rows
    )
    remarks.warn(
        f"{counted(len(rows), 'row')} were summed: {listed(map(quoted, names), len(rows))}. "
        f"To read fewer, pass {option('where')}."
    )
    return parts
