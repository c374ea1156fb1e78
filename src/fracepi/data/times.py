"""The time of each row. A whole column settles what one cell cannot."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fracepi.data import dates
from fracepi.data.cells import loose
from fracepi.data.dates import WEEK_SYSTEMS, Stamp, month_number, to_stamp
from fracepi.data.names import bare_index, mentions, time_unit
from fracepi.data.remarks import Remarks, option, quoted, shown_time
from fracepi.data.table import NumberReader
from fracepi.errors import DataError
from fracepi.numerals import is_number, to_number

_DAY_ORDER = "--day-first or --month-first (day_first=True or False in Python)"
# Ticks in a day, and the day number of 1970: spreadsheets, Unix seconds and milliseconds.
_CLOCKS = ((1, 25_569), (86_400, 0), (86_400_000, 0))
_DAY_IN_1927, _DAY_IN_1982, _DAY_IN_2119 = -15_569, 4_431, 54_431


@dataclass(frozen=True)
class Conventions:
    """What the user, or the text around the table, says about its times."""

    day_first: bool | None
    weeks: str | None
    title: str
    are_weeks: bool = False  # other columns show that 202306 is a week and not a month


class Times(NamedTuple):
    """A time for each cell, NaN where there is none. Dates are days since 1970."""

    values: np.ndarray
    cells: Sequence[str]
    unit: str | None  # day, week or month; None for plain numbers
    name: str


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
        monthly = len(columns) == 2 and _are_months(columns, names[1], conventions)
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
    keys = cells
    if stamps:
        keys = _mend_turns_of_year(cells, stamps, conventions.weeks, remarks)
        times, unit = to_days(stamps, name, conventions, remarks)
    else:
        bare = {cell: bare_index(cell) for cell in dict.fromkeys(cells)}
        if mentions(name, "date") and any(re.fullmatch(r"\d\d?\.\d\d\.?", cell) for cell in bare):
            raise DataError(f"The dates in {quoted(name)} need their year, as in 2020-03-31.")
        mark = reader.decimal_mark(bare.values(), counts=False)
        times, unit = {cell: to_number(text, mark) for cell, text in bare.items()}, None
    values = np.array([times.get(key) for key in keys], dtype=float)
    return Times(values, cells, unit, name)


def _are_months(columns: Sequence[Sequence[str]], name: str, conventions: Conventions) -> bool:
    """Whether the numbers beside the years are months: by name, or as the year turns after 12."""
    if time_unit(name) in ("week", "month"):
        return time_unit(name) == "month"
    years, numbers = ({to_number(cell) or 0 for cell in set(cells)} - {0} for cells in columns[:2])
    last = max(numbers, default=math.inf)
    if last <= (11 if len(years) > 1 else 4) and conventions.weeks is None:
        raise DataError(
            f"{quoted(name)} runs only to {last:g} in each year, so it may count weeks, months or "
            "quarters. Call it 'week' or 'month', or give quarters by their last dates."
        )
    return len(years) > 1 and last == 12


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


def _mend_turns_of_year(
    cells: Sequence[str], stamps: dict[str, Stamp], system: str | None, remarks: Remarks
) -> Sequence[str]:
    """A key in `stamps` for each cell, with a new one where a week has the year of its days.

    1 January 2021 lies in week 53 of 2020, but a table that takes the year from the calendar
    calls it week 53 of 2021. Likewise the last days of December can be in week 1.
    """
    if any(s.minor for s in stamps.values()) or all(s.major < 52 for s in stamps.values()):
        return cells
    systems = [system] if system else list(WEEK_SYSTEMS)
    runs = [(cell, len(list(run))) for cell, run in groupby(cells)]
    weeks = [stamps[cell][1:3] if cell in stamps else (0, 0) for cell, _ in runs]
    in_file = set(weeks)
    steps = [(b[1] - a[1]) % 52 for a, b in pairwise(weeks)]
    forward = 1 if steps.count(1) >= steps.count(51) else -1
    padded = [(0, 0), *weeks, (0, 0)]

    def straddles(year: int, week: int, new_year: int) -> bool:
        ends = (dates.week_end(year, week, each) for each in systems)
        return any(0 <= (end or 0) - (dates.day_number(new_year, 1, 1) or 0) < 6 for end in ends)

    keys: list[str] = []
    for at, ((cell, length), (year, week)) in enumerate(zip(runs, weeks, strict=True), 1):
        before, after = padded[at - forward], padded[at + forward]
        meant = year
        if week >= 52 and straddles(year - 1, week, year):
            opens_year = after == (year, 1) and before[0] != year
            exists = any(dates.week_end(year, week, each) for each in systems)
            meant -= opens_year or (not exists and bool({(year, 1), (year - 1, 52)} & in_file))
        elif week == 1 and straddles(year + 1, 1, year + 1):
            closes_year = before[0] == year and before[1] >= 52
            meant += closes_year and after in ((year + 1, 1), (year + 1, 2), (0, 0))
        if meant != year:
            remarks.warn(
                "week-year",
                f"{quoted(cell)} is taken as week {week} of {meant}, which has days in {year}.",
            )
            stamps[f"{cell} ({meant})"] = stamps[cell]._replace(year=meant)
            cell = f"{cell} ({meant})"
        keys += [cell] * length
    for unused in stamps.keys() - set(keys):
        del stamps[unused]
    return keys


def packed_stamps(cells: Sequence[str], name: str) -> dict[str, Stamp]:
    """Cells that are dates only as a column: 20200131, 202005, serial days, Unix times, Jan-20."""
    if mentions(name, "month") and (months := _short_months(cells)):
        return months
    numbers = {c: int(m[1]) for c in cells if (m := re.fullmatch(r"(\d{5,13})([.,]\d+)?", c))}
    if 2 * len(numbers) <= sum(cell[:1].isdecimal() for cell in cells):
        return {}
    lowest, highest = min(numbers.values()), max(numbers.values())
    if lowest >= 1500_01_01 and highest <= 2200_12_31:
        return {c: Stamp("date", n // 10_000, n // 100 % 100, n % 100) for c, n in numbers.items()}
    if lowest >= 1500_01 and highest <= 2200_53:
        return {c: Stamp("pair", n // 100, n % 100) for c, n in numbers.items()}
    for per_day, at_1970 in _CLOCKS:
        first, last = (number // per_day - at_1970 for number in (lowest, highest))
        earliest = _DAY_IN_1927 if at_1970 and mentions(name, "date") else _DAY_IN_1982
        if earliest <= first and last <= _DAY_IN_2119:
            days = {c: shown_time(n // per_day - at_1970, True) for c, n in numbers.items()}
            return {c: stamp for c, day in days.items() if (stamp := dates.to_stamp(day))}
    return {}


def _short_months(cells: Sequence[str]) -> dict[str, Stamp]:
    """Jan-20, as spreadsheets show a month. Under another name it could be 20 January."""
    stamps = {cell: dates.to_stamp(f"1-{cell}") for cell in cells if cell[:1].isalpha()}
    return {cell: s._replace(shape="month", minor=0) for cell, s in stamps.items() if s}


def to_days(
    stamps: dict[str, Stamp], name: str, conventions: Conventions, remarks: Remarks
) -> tuple[dict[str, int | None], str]:
    """The last day of each cell's period (None if it does not exist), and day, week or month."""
    shapes = {stamp.shape for stamp in stamps.values()}
    if any(stamp.short_year for stamp in stamps.values()):
        remarks.note("Years of two digits are taken to lie between 1950 and 2049.")
    if odd := next((c for c, stamp in stamps.items() if not 1500 <= stamp.year <= 2200), None):
        remarks.warn("odd-year", f"Check the year of {quoted(odd)}: dates are read as Gregorian.")
    if shapes & {"date", "unordered"}:
        return _dates(stamps, conventions.day_first, remarks), "day"
    if all(stamp.is_season for stamp in stamps.values()) and len(stamps) > 1:
        raise DataError(f"{quoted(next(iter(stamps)))} is a season, not a date. Give one year.")
    # One 13 among months is a slip; weeks go on to 14 and beyond.
    beyond_months = {stamp.major for stamp in stamps.values() if stamp.major > 12}
    said_weeks = mentions(name, "week") or conventions.weeks is not None or conventions.are_weeks
    said_months = "month" in shapes or mentions(name, "month")
    if "week" in shapes or (not said_months and (said_weeks or len(beyond_months) > 1)):
        system = _week_system(stamps, name, conventions, remarks)
        last_day = "Sunday" if system == "iso" else "Saturday"
        remarks.note(f"Each {WEEK_SYSTEMS[system]} week is dated by its last day, a {last_day}.")
        return {
            cell: None if stamp.shape == "month" else dates.week_end(*stamp[1:3], system)
            for cell, stamp in stamps.items()
        }, "week"
    if not said_months and len({stamp.year for stamp in stamps.values()}) == 1:
        remarks.warn(
            "week-or-month",
            f"{quoted(next(iter(stamps)))} is taken to be a month. If it is a week, pass "
            f"{option('weeks', *WEEK_SYSTEMS)}.",
        )
    remarks.note("Each month is dated by its last day.")
    return {cell: dates.month_end(*stamp[1:3]) for cell, stamp in stamps.items()}, "month"


def _day(stamp: Stamp, day_first: bool) -> int | None:
    if stamp.shape == "unordered" and day_first:
        return dates.day_number(stamp.year, stamp.minor, stamp.major)
    return dates.day_number(stamp.year, stamp.major, stamp.minor)


def _dates(
    stamps: dict[str, Stamp], day_first: bool | None, remarks: Remarks
) -> dict[str, int | None]:
    unordered = {cell: stamp for cell, stamp in stamps.items() if stamp.shape == "unordered"}
    if unordered:
        if day_first is None:
            _refuse_year_first(unordered)
            day_first = _is_day_first(unordered, stamps, remarks)
        remarks.note(f"Dates give the {'day' if day_first else 'month'} first.")
    return {cell: _day(stamp, bool(day_first)) for cell, stamp in stamps.items()}


def _refuse_year_first(stamps: dict[str, Stamp]) -> None:
    """20-03-01, 20-03-02, 20-03-03 would otherwise pass as one day in each of three years."""
    if all(s.short_year and s.major > 12 and 0 < s.year % 100 <= 31 for s in stamps.values()):
        firsts, lasts = ({stamp[at] for stamp in stamps.values()} for at in (2, 1))
        if len(lasts) > len(firsts):
            raise DataError(
                f"{quoted(next(iter(stamps)))} may start with its year. Write years with four "
                f"digits, or pass {option('day_first', True)} if it starts with the day."
            )


def _is_day_first(unordered: dict[str, Stamp], every: dict[str, Stamp], remarks: Remarks) -> bool:
    by_day = next((c for c, stamp in unordered.items() if stamp.major > 12 >= stamp.minor), None)
    by_month = next((c for c, stamp in unordered.items() if stamp.minor > 12 >= stamp.major), None)
    if by_day and by_month:
        raise DataError(
            f"The dates mix two orders: {quoted(by_day)} gives the day first and "
            f"{quoted(by_month)} the month. Write them all in one way."
        )
    if by_day or by_month:
        return by_day is not None
    example = next((c for c, stamp in unordered.items() if stamp.major != stamp.minor), None)
    if example is None:
        return True
    in_order = [first for first in (True, False) if _is_in_order(every, first)]
    if len(in_order) == 1:
        guess, reason = in_order[0], "only then are the rows in order"
    elif all(cell.count(".") >= 2 for cell in unordered):
        guess, reason = True, "is usual with points"
    else:
        raise DataError(
            f"{quoted(example)} may give the day or the month first, and no other date shows "
            f"which. Pass {_DAY_ORDER}."
        )
    remarks.warn(
        "day-or-month",
        f"{quoted(example)} is taken to give the {'day' if guess else 'month'} first, as "
        f"{reason}. To be sure, pass {_DAY_ORDER}.",
    )
    return guess


def _is_in_order(stamps: dict[str, Stamp], day_first: bool) -> bool:
    days = [day for stamp in stamps.values() if (day := _day(stamp, day_first)) is not None]
    return days in (sorted(days), sorted(days, reverse=True))


def _week_system(
    stamps: dict[str, Stamp], name: str, conventions: Conventions, remarks: Remarks
) -> str:
    if conventions.weeks:
        return conventions.weeks
    weeks = sorted({(stamp.year, stamp.major) for stamp in stamps.values()})
    long_years = [year for year, week in weeks if week == 53]
    possible = [s for s in WEEK_SYSTEMS if all(dates.week_end(y, 53, s) for y in long_years)]
    if len(possible) == 1:
        return possible[0]
    if "mmwr" in loose(name) or "mmwr" in conventions.title.casefold():
        return "mmwr"
    named_epi = "epi" in loose(name)
    iso_notation = all(re.fullmatch(r"\d{4}-?[Ww]\d\d", cell) for cell in stamps)
    if "iso" in loose(name) or (iso_notation and not named_epi):
        return "iso"
    if re.search("kw|woche|veck|uke|viikko", loose(name + next(iter(stamps)))):  # as in Europe
        return "iso"
    short_years = [a[0] for a, b in pairwise(weeks) if a[1] == 52 and b == (a[0] + 1, 1)]
    gapless = [s for s in WEEK_SYSTEMS if not any(dates.week_end(y, 53, s) for y in short_years)]
    american = named_epi or re.search(r"\b(cdc|ili|ilitotal|ilinet)\b", conventions.title.lower())
    guess = gapless[0] if len(gapless) == 1 else "mmwr" if american else "iso"
    other = "iso" if guess == "mmwr" else "mmwr"
    remarks.warn(
        "week-system",
        f"The file does not say how its weeks are numbered; they are taken as "
        f"{WEEK_SYSTEMS[guess]} weeks. For {WEEK_SYSTEMS[other]} weeks, which end up to six days "
        f"away, pass {option('weeks', other)}.",
    )
    return guess
