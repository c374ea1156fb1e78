"""Windows, cumulative to new counts, and weekly totals."""

import datetime

import pandas as pd
import pytest

from fracepi.data import reporting_periods


def daily(values, start="2020-03-02"):
    days = pd.date_range(start, periods=len(values))
    return "date,n / " + " / ".join(f"{d:%F},{v}" for d, v in zip(days, values, strict=True))


FALLING = daily([10, 20, 35, 30, 50, 90])


@pytest.mark.parametrize(
    "first", ["2020-03-03", "3 March 2020", datetime.date(2020, 3, 3), pd.Timestamp("2020-03-03")]
)
def test_a_window_includes_both_ends(read, first):
    assert read(daily([5, 1, 7, 2]), first=first, last="2020-03-04").tolist() == [1, 7]


def test_a_window_of_numeric_times(read):
    assert read("day,n / 1,5 / 2,1 / 3,7", first=2).tolist() == [1, 7]


def test_an_empty_window_says_where_the_values_are(refusal):
    assert "run from 2020-03-02 to 2020-03-07" in refusal(FALLING, first="2021-01-01")


@pytest.mark.parametrize(
    ("falls", "new"),
    [
        ("keep", [None, 10, 15, -5, 20, 40]),
        ("missing", [None, 10, 15, None, 20, 40]),
        ("zero", [None, 10, 15, 0, 20, 40]),
        ("lower", [None, 10, 10, 0, 20, 40]),
    ],
)
def test_a_fall_is_reported_with_its_date_and_handled_as_chosen(read, rows, falls, new):
    series = read(FALLING, difference=True, falls=falls)
    assert list(rows(series).values()) == new
    assert "falls at 2020-03-05 (by 5)" in series.attrs["warnings"][0]


def test_a_fall_can_be_an_error(refusal):
    assert "falls at 2020-03-05 (by 5)" in refusal(FALLING, difference=True, falls="error")


def test_a_fall_is_reported_unasked_and_is_not_clipped(read):
    series = read(FALLING)
    assert series.tolist() == [10, 20, 35, 30, 50, 90]
    assert "falls at 2020-03-05 (by 5)" in series.attrs["warnings"][0]


def test_an_epidemic_curve_is_not_taken_for_a_total(read):
    curve = daily([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
    assert read(curve).attrs["warnings"] == []
    assert "may not be cumulative" in read(curve, difference=True).attrs["warnings"][-1]


def test_the_first_new_count_of_a_window_uses_the_total_before_it(read):
    series = read(FALLING, difference=True, first="2020-03-06")
    assert (series.tolist(), series.attrs["warnings"]) == ([20, 40], [])


def test_a_rise_across_a_gap_covers_the_whole_gap(read):
    series = read(daily([1, 3, 4, "NA", 10, 11]), difference=True).dropna()
    assert series.tolist() == [2, 1, 6, 1]
    for data in (series, pd.DataFrame({"cases": series})):
        assert reporting_periods(data).tolist() == [1, 1, 2, 1]


@pytest.mark.parametrize(("weeks", "rule"), [(None, "W-SUN"), ("mmwr", "W-SAT")])
def test_weekly_totals_agree_with_pandas_on_whole_weeks(read, weeks, rule):
    text = daily([day * day % 11 for day in range(30)], "2020-03-04")
    series = read(text, weekly=True, weeks=weeks)
    expected = read(text).resample(rule).sum(min_count=7).dropna()
    assert series.to_dict() == expected.to_dict()
    assert set(reporting_periods(series)) == {7}
    assert "2 weeks without seven full days" in series.attrs["warnings"][0]


def test_a_week_with_a_missing_day_has_no_total(read, rows):
    series = read(daily([1] * 9 + ["NA"] + [1] * 11), weekly=True)
    assert rows(series) == {"2020-03-08": 7, "2020-03-15": None, "2020-03-22": 7}


def test_weekly_new_counts_bridge_a_missing_total(read, rows):
    totals = [0, 1, 2, "NA", 4, 5, 6, 20]
    assert rows(read(daily(totals, "2020-03-01"), difference=True, weekly=True)) == {
        "2020-03-08": 20
    }


def test_weekly_totals_need_dates_and_new_counts(read, refusal):
    assert "need dates" in refusal("day,n / 1,5 / 2,1", weekly=True)
    assert "--difference" in read(daily(range(7)), weekly=True).attrs["warnings"][0]
