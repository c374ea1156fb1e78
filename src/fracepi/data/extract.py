"""One value for each time, from a long table (a row for each) or a wide one (a column each)."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.data.cells import is_missing, is_total
from fracepi.data.dates import to_stamp
from fracepi.data.filters import describe_choice, separating_columns
from fracepi.data.names import mentions, time_unit
from fracepi.data.numerals import is_number
from fracepi.data.remarks import Remarks, counted, listed, listed_times, option, quoted, shown_time
from fracepi.data.table import Table
from fracepi.data.time_columns import Times, find_time_columns, read_times
from fracepi.data.timeline import Conventions
from fracepi.data.values import NumberReader
from fracepi.errors import DataError

_LABEL_COLUMNS = 40


class Extract(NamedTuple):
    times: np.ndarray  # rising
    values: np.ndarray
    unit: str | None
    name: str
    time_name: str


class Source(NamedTuple):
    """A table, the rows that the filters leave, and the means to read them."""

    table: Table
    rows: list[int]
    filtered: set[int]
    reader: NumberReader
    conventions: Conventions
    remarks: Remarks


def from_long(source: Source, column: str | None, time: Sequence[str], sum_rows: bool) -> Extract:
    table, rows, filtered, reader, conventions, remarks = source
    chosen = None if column is None else table.find(column)
    clock = [table.find(name) for name in time]
    clock = clock or find_time_columns(
        table, filtered | ({chosen or 0} if column else set()), remarks
    )
    names = [table.names[at] for at in clock]
    if chosen in clock:
        raise DataError(f"{quoted(column)} is the time. Name a column of counts.")
    position = _only_numbers(table, {*clock, *filtered}) if chosen is None else chosen
    name = table.names[position]
    remarks.note(f"The time is in {' and '.join(map(quoted, names))}.")
    times = read_times([table.column(at) for at in clock], names, conventions, reader, remarks)

    cells = table.column(position)
    rows = _rows_with_times(source, times, cells)
    has_time = ~np.isnan(times.values)
    mark = reader.decimal_mark(cell for cell, kept in zip(cells, has_time, strict=True) if kept)
    values = reader.read(
        [cells[row] for row in rows],
        mark,
        lambda at: f"{table.place(rows[at])}, column {quoted(name)}",
    )
    if np.isnan(values).all():
        where = " in the rows chosen" if filtered else ""
        raise DataError(f"Column {quoted(name)} has no values{where}.")
    moments = times.values[rows]
    _check_order(moments, times, remarks)
    distinct, first, group = np.unique(moments, return_index=True, return_inverse=True)
    if len(distinct) == len(rows):
        return Extract(distinct, values[first], times.unit, name, times.name)

    shared = distinct[np.bincount(group) > 1]
    dated = times.unit is not None
    others = [at for at in range(len(table.names)) if at not in (position, *clock)]
    labels = separating_columns(table, rows, moments, others[:_LABEL_COLUMNS])
    if sum_rows:
        values = _summed(source._replace(rows=rows), labels, values, group, distinct, dated)
    elif not labels and np.array_equal(values, values[first][group], equal_nan=True):
        values = values[first]
        remarks.warn(
            f"Repeated rows were counted once, at {listed_times(shared, dated)}. To add them up, "
            f"pass {option('sum_rows', True)}."
        )
    else:
        clash = [table.lines[rows[at]] for at in np.flatnonzero(moments == shared[0])]
        choice = describe_choice(table, rows, labels) if labels else "Remove all but one"
        raise DataError(
            f"Several rows share a time, such as {shown_time(shared[0], dated)} on lines "
            f"{listed(clash, len(clash), 3)}. {choice}; or, if they are parts with no total among "
            f"them, add them up with {option('sum_rows', True)}."
        )
    return Extract(distinct, values, times.unit, name, times.name)


def _only_numbers(table: Table, taken: set[int]) -> int:
    """The column to read when none is named: there must be no choice."""
    free = [at for at in range(len(table.names)) if at not in taken]
    numeric = [at for at in free if _is_mostly_numbers(table.sample(at))]
    numeric = [at for at in numeric if not time_unit(table.names[at])] or numeric
    if table.has_names and len(numeric) > 1 and table.names[numeric[0]] == "column 1":
        del numeric[0]  # the row numbers that pandas and R write
    found = numeric or free
    if len(found) == 1:
        return found[0]
    if not numeric:
        raise DataError("There is no column of numbers beside the time.")
    names = listed((quoted(table.names[at]) for at in found), len(found), 30)
    raise DataError(f"Choose a column with {option('column')}: {names}.")


def _is_mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > sum(not is_missing(cell) for cell in cells)


def _rows_with_times(source: Source, times: Times, cells: list[str]) -> list[int]:
    """Leave out footers, totals and repeated headers, but never a count in silence."""
    table, remarks = source.table, source.remarks
    has_time = (~np.isnan(times.values)).tolist()
    last = max((row for row, found in enumerate(has_time) if found), default=len(has_time))
    kept: list[int] = []
    harmless: list[int] = []
    doubtful: list[int] = []
    for row in source.rows:
        cell = times.cells[row]
        if has_time[row]:
            table.check_length(row)
            kept.append(row)
        elif cell == " ".join(times.name.split(" and ")) or _is_total_row(table, row):
            harmless.append(table.lines[row])
        elif _is_bad_time(cell, cells[row], below_table=row > last):
            what = {"week": "a week", None: "a time"}.get(times.unit, "a date")
            hint = f" See {option('weeks')}." if times.unit == "week" else ""
            problem = f"{quoted(cell)} in {quoted(times.name)} is not {what}.{hint}"
            raise DataError(f"{table.place(row)}: {problem if cell else 'the time is blank.'}")
        else:
            is_footer = row > last and not is_number(cells[row])
            (harmless if is_footer else doubtful).append(table.lines[row])
    if not kept:
        raise DataError(f"No row has a time in {quoted(times.name)}. See {option('time')}.")
    if harmless:
        lines = listed(harmless, len(harmless), 3)
        remarks.note(f"Footers, totals or repeated headers were left out, on lines {lines}.")
    if doubtful:
        lines = listed(doubtful, len(doubtful))
        remarks.warn(f"Rows without a time were left out, on lines {lines}.")
    if table.separator:
        width = max(len(table.rows[row]) for row in kept)
        short = [table.lines[row] for row in kept if len(table.rows[row]) < width]
        if short and width <= len(table.names):
            remarks.warn(
                f"Some rows have fewer cells than the rest, on lines {listed(short, len(short))}. "
                "Their last columns are taken to be the missing ones."
            )
    return kept


def _is_total_row(table: Table, row: int) -> bool:
    cells = (table.cell(row, at) for at in range(min(len(table.rows[row]), _LABEL_COLUMNS)))
    return any(map(is_total, cells))


def _is_bad_time(cell: str, value: str, below_table: bool) -> bool:
    if to_stamp(cell) or re.fullmatch(r"\d[\d ./-]{4,}", cell):
        return True
    if not is_number(value) or (cell and is_missing(cell)):
        return False
    return not below_table or cell[:1].isdecimal()


def _check_order(moments: np.ndarray, times: Times, remarks: Remarks) -> None:
    if times.unit is None:
        firsts = moments[np.sort(np.unique(moments, return_index=True)[1])]
        for unit, last in (("week", 52), ("month", 12)):
            steps = np.diff(firsts)
            wraps = (np.abs(steps) >= last - 2) & (
                np.sign(steps) != np.sign(np.median(steps if len(steps) else 0))
            )
            if mentions(times.name, unit) and firsts.max() <= last + 1 and wraps.sum() == 1:
                raise DataError(
                    f"The {unit}s in {quoted(times.name)} start again at the turn of the year. "
                    f"Add a column 'year', or number the {unit}s on past {last}."
                )
    steps = np.diff(moments)
    if (steps < 0).any() and len(np.unique(moments)) == len(moments):
        remarks.note(f"The rows were {'newest first' if (steps < 0).all() else 'out of order'}.")


def _summed(
    source: Source,
    labels: list[int],
    values: np.ndarray,
    group: np.ndarray,
    times: np.ndarray,
    dated: bool,
) -> np.ndarray:
    table, rows, remarks = source.table, source.rows, source.remarks
    sums, sizes = np.bincount(group, values), np.bincount(group)
    largest = np.full(len(times), -np.inf)
    np.fmax.at(largest, group, values)
    named = any(is_total(table.column(at)[row]) for at in labels for row in rows)
    if named or _holds_a_total(largest[sizes > 2], sums[sizes > 2]):
        choice = f" {describe_choice(table, rows, labels)}." if labels else ""
        raise DataError(f"A total stands among the rows, so their sum would count twice.{choice}")
    remarks.warn(f"Up to {sizes.max():,} rows were summed for each time.")
    if (fewer := sizes < sizes.max()).any():
        remarks.warn(f"The sum has fewer parts at {listed_times(times[fewer], dated)}.")
    _report_lost_sums(times[np.isnan(sums) & np.isfinite(largest)], dated, remarks)
    return sums


def _holds_a_total(largest: np.ndarray, sums: np.ndarray) -> bool:
    """Whether one row is nearly always the sum of the others."""
    telling = sums > 0
    exact = np.isclose(2 * largest[telling], sums[telling], rtol=1e-3)
    return len(exact) >= 2 and exact.mean() >= 0.9


def _report_lost_sums(times: np.ndarray, dated: bool, remarks: Remarks) -> None:
    if len(times):
        remarks.warn(f"The sum is missing where a part is, at {listed_times(times, dated)}.")


def from_wide(source: Source, column: str | None, name: str) -> Extract:
    table, rows, _, reader, conventions, remarks = source
    stamped = [at for at, head in enumerate(table.names) if to_stamp(head)]
    across = stamped or [at for at, head in enumerate(table.names) if head.isdecimal()]
    labels = sorted(set(range(len(table.names))) - set(across))[:_LABEL_COLUMNS]
    heads = [table.names[at] for at in across]
    times = read_times([heads], ["the header"], conventions, reader, remarks)
    stray = [table.names[at] for at in labels if re.fullmatch(r"\d[\d./-]{4,}", table.names[at])]
    if bad := stray + [heads[at] for at in np.flatnonzero(np.isnan(times.values))]:
        raise DataError(f"The column name {quoted(bad[0])} is not a date.")
    moments, order, repeats = np.unique(times.values, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise DataError(f"Several columns have the time {quoted(heads[order[repeats > 1][0]])}.")
    remarks.note(f"The table is wide, with a column for each of {len(across):,} times.")

    filled = [
        row for row in rows if not all(reader.is_missing(table.cell(row, at)) for at in across)
    ]
    if not filled:
        raise DataError("The rows chosen have no values.")
    if empty := sorted({table.lines[row] for row in set(rows) - set(filled)}):
        remarks.warn(f"Rows with no values were left out, on lines {listed(empty, len(empty))}.")
    rows = filled
    telling = separating_columns(table, rows, np.zeros(len(rows)), labels)
    if column is not None:
        choice = describe_choice(table, rows, telling) if telling else f"See {option('where')}"
        raise DataError(f"The times run across, so choose rows and not a column. {choice}.")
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
        _report_lost_sums(moments[lost], times.unit is not None, remarks)
    return Extract(moments, parts.sum(axis=0), times.unit, name, "")


def _without_totals(source: Source, telling: list[int], parts: np.ndarray) -> np.ndarray:
    """The rows to sum. The user is told which they are."""
    table, rows, remarks = source.table, source.rows, source.remarks
    named = np.array([any(is_total(table.cell(row, at)) for at in telling) for row in rows])
    biggest = int(np.nansum(parts, axis=1).argmax())
    is_sum = len(rows) > 2 and _holds_a_total(parts[biggest], parts.sum(axis=0))
    if is_sum and named[biggest]:
        remarks.note(f"{table.place(rows[biggest])}, the total of the others, was left out.")
        rows, parts = rows[:biggest] + rows[biggest + 1 :], np.delete(parts, biggest, axis=0)
    elif is_sum or (named.any() and not named.all()):
        total = rows[biggest if is_sum else int(named.argmax())]
        choice = f" {describe_choice(table, [total, *rows], telling)}." if telling else ""
        raise DataError(
            f"{table.place(total)} is a total of other rows, so their sum would count twice.{choice}"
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
