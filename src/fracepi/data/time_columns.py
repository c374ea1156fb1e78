"""Which columns give the time, and the time of each row."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from fracepi.data.cells import is_missing, loose
from fracepi.data.dates import Stamp, day_number, month_number, to_stamp
from fracepi.data.names import bare_index, marks_end, marks_start, marks_upkeep, mentions, time_unit
from fracepi.data.numerals import is_number, to_number
from fracepi.data.remarks import Remarks, listed, option, quoted
from fracepi.data.table import Table
from fracepi.data.timeline import Conventions, packed_stamps, to_days
from fracepi.data.values import NumberReader
from fracepi.errors import DataError


class Times(NamedTuple):
    """A time for each cell, NaN where there is none. Dates are days since 1970."""

    values: np.ndarray
    cells: Sequence[str]
    unit: str | None  # day, week or month; None for plain numbers
    name: str


def find_time_columns(table: Table, taken: set[int], remarks: Remarks) -> list[int]:
    """One column of dates or numbers, or the year with the week, or with the month and day."""
    samples = {
        at: cells
        for at in range(len(table.names))
        if (cells := [cell for cell in table.sample(at) if not is_missing(cell)])
    }
    units = {at: time_unit(table.names[at]) for at in samples}
    free = [at for at in samples if at not in taken or units[at]]
    dated = [at for at in free if _holds_dates(samples[at], table.names[at], units[at])]
    # A date of export, or a season such as 2019-20, is no time if a better column is there.
    varying = [at for at in dated if len(set(samples[at])) > 1 and not _is_season(samples[at])]
    if varying:
        return [_best_of_dates(table, varying, samples, remarks)]

    numeric = [at for at in free if units[at] and _holds_indices(samples[at], units[at])]
    by_unit = {units[at]: at for at in reversed(numeric)}
    if "year" in by_unit:
        for parts in (["month", "day"], ["week"], ["month"]):
            if all(part in by_unit for part in parts):
                return [by_unit[unit] for unit in ("year", *parts)]
    if {"month", "day"} <= by_unit.keys() and not _counts_evenly(table.column(by_unit["day"])):
        raise DataError(
            "The table gives the month and the day, but not the year. Add a column 'year', or "
            f"name a column of running times with {option('time')}."
        )
    if numeric:
        distinct = {at: len(set(table.column(at))) for at in numeric}
        finest = [at for at in numeric if distinct[at] == max(distinct.values())]
        if len({tuple(table.column(at)) for at in finest}) > 1:
            raise _several(table, finest)
        return finest[:1]
    if dated:
        return dated[:1]
    for at in free:
        if _counts_evenly(table.column(at)) and (len(samples) > 1):
            remarks.warn(
                f"No column is named as a time, so {quoted(table.names[at])}, which rises evenly, "
                f"is taken. To choose another, pass {option('time')}."
            )
            return [at]
    raise DataError(
        f"No column of dates or times was found among "
        f"{listed(map(quoted, table.names), len(table.names), 12)}. Add one, or name it "
        f"with {option('time')}. Dates need their year, as in 2020-03-31."
    )


def _holds_dates(cells: list[str], name: str, unit: str | None) -> bool:
    stamped = {cell for cell in cells if to_stamp(cell)}
    if not stamped and (unit or mentions(name, "date")):
        stamped = set(packed_stamps(cells, name))
    count = sum(cell in stamped for cell in cells)
    # Footers are text, so they do not count against a column.
    numbers = sum(is_number(cell) for cell in cells if cell not in stamped)
    return count > numbers and (unit is not None or 3 * count > len(cells))


def _is_season(cells: list[str]) -> bool:
    stamps = list(filter(None, map(to_stamp, cells)))
    return bool(stamps) and all(stamp.is_season for stamp in stamps)


def _holds_indices(cells: list[str], unit: str | None) -> bool:
    count = sum(
        is_number(bare_index(cell)) or (unit == "month" and month_number(cell) is not None)
        for cell in cells
    )
    return 4 * count > len(cells)


def _counts_evenly(cells: list[str]) -> bool:
    numbers = [to_number(bare_index(cell)) for cell in dict.fromkeys(cells)]
    steps = [b - a for a, b in pairwise(number for number in numbers if number is not None)]
    return len(steps) >= 2 and steps[0] > 0 and all(math.isclose(s, steps[0]) for s in steps)


def _best_of_dates(
    table: Table, found: list[int], samples: dict[int, list[str]], remarks: Remarks
) -> int:
    def is_daily(at: int) -> bool:
        cells = samples[at][:20]
        stamps = [*map(to_stamp, cells), *packed_stamps(cells, table.names[at]).values()]
        return any(stamp and stamp.minor for stamp in stamps)

    left = found
    for prefer in (
        lambda at: not marks_upkeep(table.names[at]),
        lambda at: not marks_start(table.names[at]),
        is_daily,
        lambda at: loose(table.names[at]) == "date",
        lambda at: marks_end(table.names[at]),
    ):
        left = [at for at in left if prefer(at)] or left
    for at in left[1:]:
        if not all(starmap(_agree, set(zip(table.column(left[0]), table.column(at), strict=True)))):
            raise _several(table, left)
    if others := [quoted(table.names[at]) for at in found if at != left[0]]:
        remarks.note(f"There are dates in {listed(others, len(others))} too: see {option('time')}.")
    return left[0]


def _agree(first: str, second: str) -> bool:
    """Whether two cells give one time, or days as close as the ends of ISO and MMWR weeks."""
    one, other = to_stamp(first), to_stamp(second)
    if one is None or other is None:
        return first == second or not (one or other or is_number(first) or is_number(second))
    if one.shape == other.shape == "date":
        return abs((day_number(*one[1:4]) or 0) - (day_number(*other[1:4]) or 0)) <= 1
    return one[1:4] == other[1:4]


def _several(table: Table, found: list[int]) -> DataError:
    names = listed((quoted(table.names[at]) for at in found), len(found), 10)
    return DataError(f"Several columns could be the time: {names}. Pick one with {option('time')}.")


def read_times(
    columns: Sequence[Sequence[str]],
    names: Sequence[str],
    conventions: Conventions,
    reader: NumberReader,
    remarks: Remarks,
) -> Times:
    """The times in one column, or in the columns of the year and the week, month or day."""
    name = " and ".join(names)
    if len(columns) > 1:
        cells: Sequence[str] = [" ".join(parts).strip() for parts in zip(*columns, strict=True)]
        parts_of = dict(zip(cells, zip(*columns, strict=True), strict=True))
        monthly = time_unit(names[1]) == "month"
        stamps = {c: s for c, parts in parts_of.items() if (s := _joined(parts, monthly))}
    else:
        cells = columns[0]
        distinct = list(dict.fromkeys(cells))
        stamps = {cell: stamp for cell in distinct if (stamp := to_stamp(cell))}
        if len(stamps) <= sum(cell[:1].isdecimal() for cell in distinct) / 2:
            packed = packed_stamps(distinct, name)
            if packed:
                remarks.note(f"Cells such as {quoted(next(iter(packed)))} are read as dates.")
            if packed or sum(map(is_number, distinct)) > len(stamps):
                stamps = packed
    times: dict[str, int | None] | dict[str, float | None]
    if stamps:
        times, unit = to_days(stamps, name, conventions, remarks)
    else:
        bare = {cell: bare_index(cell) for cell in dict.fromkeys(cells)}
        if mentions(name, "date") and any(re.fullmatch(r"\d\d?\.\d\d\.?", cell) for cell in bare):
            raise DataError(f"The dates in {quoted(name)} need their year, as in 2020-03-31.")
        mark = reader.decimal_mark(bare.values())
        times, unit = {cell: to_number(text, mark) for cell, text in bare.items()}, None
    values = np.array([times.get(cell) for cell in cells], dtype=float)
    return Times(values, cells, unit, name)


def _joined(parts: Sequence[str], monthly: bool) -> Stamp | None:
    numbers = [to_number(bare_index(part)) for part in parts]
    if numbers[1] is None and (month := month_number(parts[1])):
        numbers[1], monthly = month, True
    whole = [int(n) for n in numbers if n is not None and n == int(n) and 0 < n < 10_000]
    if len(whole) < len(parts) or whole[0] < 1000:
        return None
    if len(whole) == 3:
        return Stamp("date", whole[0], whole[1], whole[2])
    return Stamp("month" if monthly else "week", whole[0], whole[1])
