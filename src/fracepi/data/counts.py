"""Counts with their periods: windows, cumulative to new counts, and weekly totals."""

import datetime
import numbers
import re
from typing import NamedTuple

import numpy as np

from fracepi.data import dates, periods
from fracepi.data.cells import clean
from fracepi.data.layouts import Extract
from fracepi.data.names import marks_end, marks_start, mentions
from fracepi.data.periods import gaps_before
from fracepi.data.remarks import Remarks, listed, listed_times, option, quoted, shown_time
from fracepi.errors import ArgumentError, DataError
from fracepi.numerals import to_number
from fracepi.wording import counted

Moment = str | float | datetime.date
FALLS = {
    "keep": "Each is kept",
    "missing": "Each is marked as missing",
    "zero": "Each is set to zero, so the new counts add up to more than the total",
    "lower": "Earlier totals are lowered to the corrected one",
    "error": "",
}
# Total alone is as often the sum of other columns.
_CUMULATIVE_NAME = re.compile(r"cum|kum|confirmed|.(total|gesamt)|(total|gesamt).", re.IGNORECASE)
# New alone would match New Zealand.
_NEW_NAME = re.compile(
    r"(?!.*[ck]um)(.*(daily|incid)|new$|(?=.*(new|neu|nuev|nuov|nov[oa]|nouve|nieuw|nya))"
    r".*(cas|f[aä]ll|death|infe|posit|confirm|admi|hosp))",
    re.IGNORECASE,
)
_LARGEST = 1e100  # so that no sum or difference overflows
_MONDAY = 4  # 5 January 1970


class Counts(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    periods: np.ndarray
    dated: bool

    def take(self, rows: np.ndarray) -> "Counts":
        return Counts(self.times[rows], self.values[rows], self.periods[rows], self.dated)


def to_window(first: Moment | None, last: Moment | None, dated: bool) -> tuple[float, float]:
    low = -np.inf if first is None else _to_time(first, "first", dated)
    high = np.inf if last is None else _to_time(last, "last", dated)
    if low > high:
        raise ArgumentError(f"The window is empty: first, {first}, lies after last, {last}.")
    return low, high


def _to_time(moment: Moment, name: str, dated: bool) -> float:
    text = clean(str(moment))
    if dated:
        stamp = dates.to_stamp(re.sub(r"(:\d\d)\.\d+", r"\1", text))
        time = dates.day_number(*stamp[1:4]) if stamp and stamp.shape == "date" else None
        if time is not None:
            return time
    elif isinstance(moment, str | numbers.Real) and (number := to_number(text)) is not None:
        return number
    needed = "a date such as 2020-03-31" if dated else "a number, as the file has no dates"
    raise ArgumentError(f"{option(name)} must be {needed}, not {quoted(text)}.")


def within(counts: Counts, window: tuple[float, float]) -> Counts:
    kept = counts.take((counts.times >= window[0]) & (counts.times <= window[1]))
    if np.isnan(kept.values).all():
        known = counts.times[~np.isnan(counts.values)]
        if not len(known):
            raise DataError("No value is left: every one is missing.")
        span = " to ".join(shown_time(time, counts.dated) for time in known[[0, -1]])
        raise DataError(f"There is no value in the window. The values run from {span}.")
    return kept


def looks_cumulative(values: np.ndarray, name: str) -> bool:
    """Whether the values climb, with at most a few small corrections."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    fell = steps < 0
    risen, fallen = steps[steps > 0].sum(), -steps[fell].sum()
    if _NEW_NAME.match(name[:200]):
        return False
    if _CUMULATIVE_NAME.search(name):
        return bool(fallen < 0.4 * risen)
    if len(steps) < 4 or 5 * fell.sum() > len(steps) or fallen >= 0.2 * risen:
        return False
    # New counts also climb while an epidemic grows, but their noise is larger than corrections.
    half = len(steps) // 2
    is_growing = half >= 3 and steps[-half:].sum() > steps[:half].sum()
    is_noisy = 2 * (-steps > 0.03 * np.abs(known[:-1])).sum() > fell.sum()
    return not (is_growing and is_noisy)


def settle_totals(
    counts: Counts, falls: str, difference: bool, window: tuple[float, float], remarks: Remarks
) -> Counts:
    """Report where a cumulative count falls, treat it as asked, and difference it if asked."""
    known = ~np.isnan(counts.values)
    times, totals = counts.times[known], counts.values[known]
    rises = np.diff(totals, prepend=np.nan)
    fell = rises < 0
    # Lowering reaches back, so a fall after the window can matter in it.
    lowered = np.minimum.accumulate(totals[::-1])[::-1]
    inside = (times >= window[0]) & (times <= window[1])
    reaches_back = falls == "lower" and (lowered < totals)[inside].any()
    matters = fell & (times >= window[0] if reaches_back else inside)
    if matters.any():
        _report_falls(times[matters], rises[matters], counts.dated, falls, difference, remarks)
    if falls == "lower":
        totals, rises = lowered, np.diff(lowered, prepend=np.nan)
    result = rises if difference else totals
    if falls in ("missing", "zero"):
        result = np.where(fell, np.nan if falls == "missing" else 0.0, result)
    if not difference:
        values = counts.values.copy()
        values[known] = result
        return counts._replace(values=values)
    if len(times) < 2:
        raise DataError("New counts need at least two cumulative values.")
    remarks.note(
        "New counts are the differences of the cumulative count. Each covers the time since the "
        "value before it, so the file's first row has none."
    )
    return Counts(times, result, gaps_before(times), counts.dated)


def _report_falls(
    times: np.ndarray, rises: np.ndarray, dated: bool, falls: str, sure: bool, remarks: Remarks
) -> None:
    each = (
        f"{shown_time(time, dated)} (by {-rise:,.10g})"
        for time, rise in zip(times, rises, strict=True)
    )
    subject = "The cumulative count" if sure or falls != "keep" else "This looks cumulative, yet it"
    report = f"{subject} falls at {listed(each, 20, str)}."
    choices = f"{option('falls')} takes {', '.join(FALLS)}"
    if falls == "error":
        raise DataError(f"{report} To go on, {choices}.")
    treatment = FALLS[falls]
    if falls == "keep":
        treatment += f", as a negative count; {choices}" if sure else f"; {choices}"
    remarks.warn("cumulative-falls", f"{report} {treatment}.")


def weekly_totals(counts: Counts, system: str, remarks: Remarks) -> Counts:
    """Sums over the weeks whose rows cover exactly seven days. Other weeks are missing."""
    if not counts.dated:
        raise DataError("Weekly totals need dates, and the times here are plain numbers.")
    offset = dates.end_of_week(0, system)
    ends, week = np.unique(counts.times + (offset - counts.times) % 7, return_inverse=True)
    known = ~np.isnan(counts.values)
    sums = np.bincount(week[known], counts.values[known], len(ends))
    covered = np.bincount(week[known], counts.periods[known], len(ends))
    latest, earliest = np.full(len(ends), -np.inf), np.full(len(ends), np.inf)
    np.maximum.at(latest, week[known], counts.times[known])
    np.minimum.at(earliest, week[known], (counts.times - counts.periods)[known])
    whole = (covered == 7) & (latest - earliest == 7)
    if not whole.any():
        raise DataError("There are no weekly totals: no week has counts for all seven days.")
    # Totals reported on weekdays only run from Friday to Friday, and are dated so.
    weeks = Counts(
        np.where(whole, latest, ends), np.where(whole, sums, np.nan), np.full(len(ends), 7.0), True
    )
    first, last = np.flatnonzero(whole)[[0, -1]]
    remarks.note(f"Rows are summed over {dates.WEEK_SYSTEMS[system]} weeks.")
    if not whole.all():
        remarks.warn(
            "incomplete-weeks",
            f"{counted(int((~whole).sum()), 'week')} without seven full days of counts cannot "
            f"be totalled, ending {listed_times(ends[~whole], True)}.",
        )
    return weeks.take(np.arange(first, last + 1))


def with_periods(found: Extract, period_start: bool | None, remarks: Remarks) -> Counts:
    times, dated = found.times, found.unit is not None
    if (np.abs(found.values) > _LARGEST).any() or (np.abs(times) > _LARGEST).any():
        raise DataError(f"The file holds a number beyond the limit of {_LARGEST:g}.")
    if period_start and not dated:
        raise DataError(f"{option('period_start', True)} needs dates, not plain numbers.")
    if found.unit == "week":
        return Counts(times, found.values, np.full(len(times), 7.0), dated)
    if found.unit == "month":
        return Counts(times, found.values, periods.days_of_month(times), dated)
    lengths = periods.infer_periods(times, dated)
    named_start = marks_start(found.time_name) and not found.are_ends
    # Under such a name, days that keep no rhythm are more often those on which symptoms started.
    is_regular = lengths.min() >= 7 and np.ptp(lengths) <= 3
    if period_start is None and dated and (found.witness or (named_start and is_regular)):
        remarks.note(
            f"The dates start their periods, as {quoted(found.witness or found.time_name)} shows. "
            "If they end them, pass --period-end (period_start=False in Python)."
        )
        period_start = True
    if period_start and not found.are_ends:
        ends = periods.period_ends(times)
        remarks.note("Each date was moved from the first day of its period to the last.")
        return Counts(ends, found.values, ends - times + 1, dated)
    if dated and lengths.min() > 1:
        remarks.note("Each date is taken as the last day of its period.")
        name = found.time_name
        on_firsts = (periods.days_of_month(times) == 1).all()
        on_mondays = (times % 7 == _MONDAY).all() and not mentions(name, "date", alone=True)
        is_open = period_start is None and not (found.are_ends or marks_end(name))
        if is_open and (on_firsts or on_mondays or named_start):
            remarks.warn(
                "period-dates",
                "The dates look like the first days of their periods, but are taken as the last. "
                f"If they are the first, pass {option('period_start', True)}.",
            )
    return Counts(times, found.values, lengths, dated)


def carried(counts: Counts, remarks: Remarks) -> Counts:
    remarks.note("Each row also covers the absent rows before it.")
    if (blank := np.isnan(counts.values[:-1])).any():
        remarks.warn(
            "blank-rows",
            f"The rows at {listed_times(counts.times[:-1][blank], counts.dated)} are present but "
            "have no value, so the next row does not cover them. If it should, delete them.",
        )
    return counts._replace(periods=np.concatenate([counts.periods[:1], np.diff(counts.times)]))


def report_oddities(
    counts: Counts, difference: bool, cumulative: bool, weekly: bool, remarks: Remarks
) -> None:
    times, dated = counts.times, counts.dated
    if np.ptp(counts.periods) > 0.02 * counts.periods.max() and (difference or not cumulative):
        remarks.note(
            f"The rows cover unequal periods, of {counts.periods.min():g} to "
            f"{counts.periods.max():g}{' days' if dated else ''}."
        )
    if difference:
        if (counts.values < 0).mean() > 0.25 and not cumulative:
            remarks.warn(
                "not-cumulative", "The values decrease so often that they may not be cumulative."
            )
        return
    if cumulative and weekly:
        remarks.warn(
            "looks-cumulative",
            "This looks cumulative, and a weekly sum of cumulative counts means nothing. If it is, "
            f"add {option('difference', True)}.",
        )
    elif cumulative:
        remarks.note(f"The values rise like a cumulative count: see {option('difference', True)}.")
    if (negative := counts.values < 0).any():
        remarks.warn(
            "negative-data",
            f"There are negative values at {listed_times(times[negative], dated)}. If one marks "
            f"a missing value, name it with {option('missing')}.",
        )
    after_gap = times[1:][np.diff(times) > counts.periods[1:] * (1 + 1e-6)]
    if len(after_gap) and not cumulative:
        remarks.warn(
            "absent-rows",
            f"Rows are absent in {counted(len(after_gap), 'place')}, before "
            f"{listed_times(after_gap, dated)}. They are not taken as zero, and the row after a "
            f"gap still covers one period. If it covers them too, pass {option('gaps', 'carry')}.",
        )
