"""One value for each time, from a long table, a wide table or a line list."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np

from fracepi import limits
from fracepi.data import periods
from fracepi.data.cells import clean, folded, is_missing, is_total, loose
from fracepi.data.dates import to_stamp
from fracepi.data.names import bare_index, marks_end, mentions, time_unit
from fracepi.data.remarks import listed, listed_lines, listed_times, option, quoted, shown_time
from fracepi.data.rows import (
    Parts,
    Source,
    describe_choice,
    parts_to_sum,
    separating_columns,
    sum_parts,
)
from fracepi.data.table import Table
from fracepi.data.time_columns import column_that_proves_starts, find_time_columns
from fracepi.data.times import Times, read_times
from fracepi.errors import DataError
from fracepi.numerals import is_number
from fracepi.wording import counted

_LABEL_COLUMNS = 40
_LINE_LIST = f"For a line list, with a row for each case, pass {option('count', True)}."


class Extract(NamedTuple):
    times: np.ndarray  # rising
    values: np.ndarray
    unit: str | None
    name: str
    time_name: str
    are_ends: bool = False  # whether the table shows that the dates end their periods
    witness: str | None = None  # a column which shows that they start them


def from_wide(source: Source, column: str | None, name: str) -> Extract:
    table, rows, _, reader, conventions, remarks = source
    stamped = [at for at, head in enumerate(table.names) if to_stamp(head)]
    across = stamped or [at for at, head in enumerate(table.names) if bare_index(head).isdecimal()]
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

    if column is not None:
        rows, name = _rows_called(source, labels, column), column
    telling = separating_columns(table, rows, np.zeros(len(rows)), labels)
    for row in rows:
        if not all(reader.is_missing(table.cell(row, at)) for at in across):
            table.check_length(row)
    cells = [table.cell(row, at) for row in rows for at in across]
    values = reader.read(
        cells,
        reader.decimal_mark(cells),
        lambda at: f"{table.place(rows[at // len(across)])}, at {quoted(heads[at % len(across)])}",
    ).reshape(len(rows), -1)[:, order]
    parts = Parts(values, np.ones(values.shape, bool), rows, telling, source)
    kept = parts_to_sum(parts)
    if kept.sum() > 1:
        remarks.warn(
            "rows-summed",
            f"{counted(int(kept.sum()), 'row')} were summed: {parts.names(kept)}. "
            f"To read fewer, pass {option('where')}.",
        )
    sums = sum_parts(parts, kept, moments, times.unit is not None)
    # The cell before the dates may say what they are, as in "Week commencing".
    corner = table.names[across[0] - 1]
    is_heading = times.unit is not None and time_unit(corner) in ("week", "month")
    return Extract(moments, sums, times.unit, name, corner if is_heading else "")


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
    raise DataError(f"Each column is a time, so choose rows and not a column. {choice}.")


def _read_clock(
    source: Source, time: Sequence[str], taken: set[int]
) -> tuple[list[int], Times, bool]:
    """The columns of the time, each row's time, and whether it surely ends its period."""
    table, _, _, reader, conventions, remarks = source
    clock, are_ends = [table.find(name) for name in time], False
    if not clock:
        clock, are_ends, conventions = find_time_columns(table, taken, conventions, remarks)
    names = [table.names[at] for at in clock]
    if len(clock) > 1:
        table.fill_down(clock[0], remarks)
    remarks.note(f"The time is in {' and '.join(map(quoted, names))}.")
    columns = [table.column(at) for at in clock]
    return clock, read_times(columns, names, conventions, reader, remarks), are_ends


def from_line_list(source: Source, time: Sequence[str]) -> Extract:
    """The number of rows at each time, from the first case to the last."""
    table, remarks = source.table, source.remarks
    clock, times, _ = _read_clock(source, time, source.filtered)
    undated = [row for row in source.rows if np.isnan(times.values[row])]
    rows = [row for row in source.rows if not np.isnan(times.values[row])]
    for row in undated:
        _refuse_bad_time(table, times, row)
    _check_rows(table, rows, times)
    heading = table.names[clock[0]]
    if lines := [table.lines[row] for row in undated if table.cell(row, clock[0]) != heading]:
        remarks.warn(
            "rows-left-out",
            f"Not counted, for lack of a time in {quoted(times.name)}: "
            f"{counted(len(lines), 'row')}, on {listed_lines(lines)}.",
        )
    distinct, cases = np.unique(times.values[rows], return_counts=True)
    dated, gaps = times.unit is not None, np.diff(distinct)
    if (distinct % 1).any() or distinct[-1] - distinct[0] > limits.DATA_ROWS:
        raise DataError(
            f"To count rows, {quoted(times.name)} must hold dates, or whole numbers that span "
            f"at most {limits.DATA_ROWS:,}."
        )
    every = np.arange(distinct[0], distinct[-1] + 1)
    weekly = len(gaps) > (0 if mentions(times.name, "week") else 3) and not (gaps % 7).any()
    if times.unit == "month":
        every = every[periods.days_of_month(every + 1) == 1]
    elif times.unit == "week" or (dated and weekly):
        every = every[::7]
    if dated and len(gaps) and gaps.max() > max(300, np.ptp(distinct) / 2):
        ends = distinct[gaps.argmax() :][:2]
        remarks.warn(
            "long-gap",
            f"There is no case between {shown_time(ends[0], dated)} and "
            f"{shown_time(ends[1], dated)}. Check that no year is mistyped.",
        )
    values = np.zeros(len(every))
    values[np.searchsorted(every, distinct)] = cases
    remarks.note("Each row is counted as one case, and a time without a row as zero.")
    return Extract(every, values, times.unit, "count", times.name)


def from_long(source: Source, column: str | None, time: Sequence[str], sum_rows: bool) -> Extract:
    table, rows, filtered, reader, conventions, remarks = source
    chosen = None if column is None else table.find(column)
    taken = filtered if chosen is None else {*filtered, chosen}
    clock, times, are_ends = _read_clock(source, time, taken)
    if chosen in clock:
        raise DataError(f"{quoted(column)} is the time. Name a column of counts.")
    position = _only_numbers(table, {*clock, *filtered}) if chosen is None else chosen
    name = table.names[position]
    cells = table.column(position)
    rows = _rows_with_times(source, times, position)
    has_time = ~np.isnan(times.values)
    mark = reader.decimal_mark(cell for cell, kept in zip(cells, has_time, strict=True) if kept)
    values = reader.read_column(position, rows, mark)
    if np.isnan(values).all():
        where = " in the rows chosen" if filtered else ""
        raise DataError(f"Column {quoted(name)} has no values{where}.")
    moments = times.values[rows]
    _check_order(source._replace(rows=rows), moments, times)
    distinct, first, group = np.unique(moments, return_index=True, return_inverse=True)
    others = [at for at in range(len(table.names)) if at not in (position, *clock)][:_LABEL_COLUMNS]
    witness = None
    if times.unit == "day" and not (are_ends or marks_end(times.name)):
        witness = column_that_proves_starts(table, rows, moments, others, conventions.weeks)
    found = Extract(distinct, values[first], times.unit, name, times.name, are_ends, witness)
    if len(distinct) == len(rows):
        return found

    shared = distinct[np.bincount(group) > 1]
    dated = times.unit is not None
    labels = separating_columns(table, rows, moments, others)
    if sum_rows:
        sums = _summed(source._replace(rows=rows), labels, values, moments, dated)
        return found._replace(values=sums)
    if not labels and np.array_equal(values, values[first][group], equal_nan=True):
        remarks.warn(
            "repeated-rows",
            f"Repeated rows were counted once, at {listed_times(shared, dated)}. To add them up, "
            f"pass {option('sum_rows', True)}.",
        )
        return found
    clash = [table.lines[rows[at]] for at in np.flatnonzero(moments == shared[0])]
    choice = describe_choice(table, rows, labels) if labels else "Remove all but one"
    if time_unit(times.name) in ("year", "month") and not dated:
        choice = f"{option('time')} can name the year with its week or month. {choice}"
    raise DataError(
        f"Several rows share a time, such as {shown_time(shared[0], dated)} on lines "
        f"{listed(clash, 3, str)}. {choice}; or, if they are parts with no total among them, add "
        f"them up with {option('sum_rows', True)}. {_LINE_LIST}"
    )


def _only_numbers(table: Table, taken: set[int]) -> int:
    """The column to read when none is named: there must be no choice."""
    free = [at for at in range(len(table.names)) if at not in taken]
    filled = {at: [x for x in table.sample(at) if not is_missing(x)] for at in free}
    numeric = [at for at in free if 2 * sum(map(is_number, filled[at])) > len(filled[at])]
    numeric = [at for at in numeric if not time_unit(table.names[at])] or numeric
    if table.has_names and len(numeric) > 1 and table.names[numeric[0]] == "column 1":
        del numeric[0]  # the row numbers that pandas and R write
    found = numeric or free
    if len(found) == 1:
        return found[0]
    if not numeric:
        raise DataError(f"There is no column of numbers beside the time. {_LINE_LIST}")
    names = listed((table.names[at] for at in found), 30)
    raise DataError(f"Choose a column with {option('column')}: {names}.")


def _rows_with_times(source: Source, times: Times, position: int) -> list[int]:
    """Leave out footers, totals and repeated headers, but never a count in silence."""
    table, remarks = source.table, source.remarks
    cells = table.column(position)
    has_time = (~np.isnan(times.values)).tolist()
    last = max((row for row, found in enumerate(has_time) if found), default=len(has_time))
    _refuse_second_table(table, times, position, last)
    kept: list[int] = []
    harmless: list[int] = []
    doubtful: list[int] = []

    @cache
    def usual_labels(at: int) -> set[str]:
        """Those of rows with a time. If they include "all ages", that marks no row as a total."""
        return set(compress(table.column(at), has_time))

    def is_total_row(row: int) -> bool:
        labels = enumerate(map(clean, table.rows[row][:_LABEL_COLUMNS]))
        return any(is_total(label) and label not in usual_labels(at) for at, label in labels)

    for row in source.rows:
        cell = times.cells[row]
        if has_time[row]:
            kept.append(row)
        elif cells[row] == table.names[position] or is_total_row(row):
            harmless.append(table.lines[row])
        elif times.unit == "week" and cell.endswith("53") and is_missing(cells[row]):
            remarks.note("An empty week 53 was left out of the years that have none.")
        else:
            is_inside = (row < last or cell[:1].isdecimal()) and not (cell and is_missing(cell))
            _refuse_bad_time(table, times, row, is_inside and is_number(cells[row]))
            is_footer = row > last and not is_number(cells[row])
            (harmless if is_footer else doubtful).append(table.lines[row])
    _check_rows(table, kept, times)
    if harmless:
        lines = listed_lines(harmless, 3)
        remarks.note(f"Footers, totals or repeated headers were left out, on {lines}.")
    if doubtful:
        remarks.warn(
            "rows-left-out", f"Rows without a time were left out, on {listed_lines(doubtful)}."
        )
    if table.separator:
        _report_ragged(source, kept)
    return kept


def _check_rows(table: Table, rows: list[int], times: Times) -> None:
    if not rows:
        raise DataError(f"No row has a time in {quoted(times.name)}. See {option('time')}.")
    for row in rows:
        table.check_length(row)


def _refuse_second_table(table: Table, times: Times, position: int, last: int) -> None:
    heading = loose(times.name.replace(" and ", " "))
    cells = table.column(position)
    for row in np.flatnonzero(np.isnan(times.values[:last])).tolist():
        if loose(times.cells[row]) == heading and loose(cells[row]) != loose(table.names[position]):
            raise DataError(
                f"{table.place(row)} starts a second table, with other columns. Save each table "
                "as a file or sheet of its own."
            )


def _report_ragged(source: Source, rows: list[int]) -> None:
    """A cell too few or too many may have moved the rest of its row into the wrong columns."""
    table, remarks = source.table, source.remarks
    widths = np.array([len(table.rows[row]) for row in rows])
    usual = max(int(np.bincount(widths).argmax()), min(int(widths.max()), len(table.names)))
    for odd, kind, advice in (
        (widths < min(usual, len(table.names)), "fewer", "Their last cells are taken as missing"),
        (widths > usual, "more", "Check that no number there was split at a comma"),
    ):
        if odd.any():
            lines = listed_lines([table.lines[rows[at]] for at in np.flatnonzero(odd)])
            remarks.warn(
                "ragged-rows", f"Some rows have {kind} cells than the rest, on {lines}. {advice}."
            )


def _refuse_bad_time(table: Table, times: Times, row: int, has_count: bool = False) -> None:
    """Refuse a row with no readable time, if it has a count or its cell is shaped like a time."""
    cell = times.cells[row]
    if has_count or to_stamp(cell) or re.fullmatch(r"\d[\d ./-]{4,}", cell):
        what = {"week": "a week", None: "a time"}.get(times.unit, "a date")
        hint = f" See {option('weeks', 'iso', 'mmwr')}." if times.unit == "week" else ""
        problem = f"{quoted(cell)} in {quoted(times.name)} is not {what}.{hint}"
        raise DataError(f"{table.place(row)}: {problem if cell else 'the time is blank.'}")


def _check_order(source: Source, moments: np.ndarray, times: Times) -> None:
    if times.unit is None:
        firsts = moments[np.sort(np.unique(moments, return_index=True)[1])]
        steps = np.diff(firsts)
        is_against = np.sign(steps) != np.sign(np.median(steps if len(steps) else 0))
        for unit, last in (("week", 52), ("month", 12)):
            wraps = is_against & (np.abs(steps) >= last - 2)
            if mentions(times.name, unit) and firsts.max() <= last + 1 and wraps.sum() == 1:
                raise DataError(
                    f"The {unit}s in {quoted(times.name)} start again at the turn of the year. "
                    f"Add a column 'year', or number the {unit}s on past {last}."
                )
    steps = np.diff(moments)
    if not (steps < 0).any() or len(np.unique(moments)) < len(moments):
        return
    if (steps < 0).all():
        source.remarks.note("The rows were newest first.")
        return
    against = np.flatnonzero(steps < 0 if 2 * (steps < 0).sum() <= len(steps) else steps > 0)
    lines = listed_lines([source.table.lines[source.rows[at + 1]] for at in against])
    source.remarks.warn(
        "rows-sorted",
        f"The rows were sorted, as they are out of order at {lines}. Check that no time "
        "there is mistyped, or has its day and month swapped.",
    )


def _summed(
    source: Source, labels: list[int], values: np.ndarray, moments: np.ndarray, dated: bool
) -> np.ndarray:
    table, rows, remarks = source.table, source.rows, source.remarks
    times, group = np.unique(moments, return_inverse=True)
    # A measurement also tells rows apart, but does not name the same part at each time.
    cells = {at: {table.column(at)[row] for row in rows} for at in labels}
    most = 2 * np.bincount(group).max() if len(times) > 2 else len(rows)
    labels = [at for at in labels if len(cells[at]) <= most or not any(map(is_number, cells[at]))]
    keys = zip(*([table.column(at)[row] for row in rows] for at in labels), strict=True)
    seen: Counter[object] = Counter()
    numbers: dict[object, int] = {}
    part = np.empty(len(rows), int)
    for at, (key, time) in enumerate(zip_longest(keys, group.tolist())):
        seen[key, time] += 1
        part[at] = numbers.setdefault((key, seen[key, time]), len(numbers))
    if len(numbers) * len(times) > limits.DATA_CELLS:
        raise DataError(f"The parts and times span more than {limits.DATA_CELLS:,} cells.")
    firsts = [rows[at] for at in np.unique(part, return_index=True)[1]]
    shape = (len(numbers), len(times))
    parts = Parts(np.zeros(shape), np.zeros(shape, bool), firsts, labels, source)
    parts.values[part, group], parts.present[part, group] = values, True
    kept = parts_to_sum(parts)
    sizes = parts.present[kept].sum(axis=0)
    remarks.warn("rows-summed", f"Up to {sizes.max():,} rows were summed for each time.")
    if (fewer := sizes < sizes.max()).any():
        remarks.warn(
            "incomplete-sum", f"The sum has fewer parts at {listed_times(times[fewer], dated)}."
        )
    return sum_parts(parts, kept, times, dated)
