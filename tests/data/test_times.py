import datetime

import pandas as pd
import pytest

from fracepi import DataError
from fracepi.data import reporting_periods

DAYS = [datetime.date(2020, 3, day) for day in (12, 13, 14)]


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y"],
        *["%d %B %Y", '"%b %d, %Y"', '"%A, %d %B %Y"', "%d%b%Y", "%d. März %Y", "%Y年%m月%d日"],
        *["%Y-%m-%dT17:00:00Z", "%Y-%m-%d 23:30:00+02:00", "%m/%d/%Y 12:00:00 AM", "X%m.%d.%y"],
    ],
)
def test_forms_of_dates(read, form):
    series = read("date,cases / " + " / ".join(f"{day:{form}},1" for day in DAYS))
    assert (series.index.date.tolist(), series.attrs["warnings"]) == (DAYS, [])


@pytest.mark.parametrize(
    ("first", "step"), [(43_902, 1), (1_583_971_200, 86_400), (1_583_971_200_000, 86_400_000)]
)
def test_dates_as_serial_days_and_unix_times(read, first, step):
    series = read("date,cases / " + " / ".join(f"{first + n * step},1" for n in range(3)))
    assert series.index.date.tolist() == DAYS


def test_one_date_settles_the_order_of_day_and_month(read, rows):
    assert rows(read("date,n / 01/02/2020,1 / 13/02/2020,2")) == {"2020-02-01": 1, "2020-02-13": 2}
    assert rows(read("date,n / 01/02/2020,1 / 01/13/2020,2")) == {"2020-01-02": 1, "2020-01-13": 2}


def test_the_order_of_rows_settles_it_with_a_warning(read):
    series = read("date,n / 05/01/2020,1 / 12/01/2020,2 / 02/02/2020,3")
    assert series.index[0] == pd.Timestamp("2020-01-05")
    assert "--day-first" in series.attrs["warnings"][0]


def test_iso_weeks_agree_with_the_standard_library(read):
    sundays = pd.date_range("2003-12-28", "2021-02-01", freq="7D")
    lines = [f"{day:%G-W%V},1" for day in sundays]
    assert read(" / ".join(["week,cases", *lines])).index.tolist() == sundays.tolist()


@pytest.mark.parametrize(
    ("year", "week", "saturday"),
    [(2014, 53, "2015-01-03"), (2015, 1, "2015-01-10"), (2020, 1, "2020-01-04")],
)
def test_mmwr_weeks_agree_with_the_cdc_calendar(read, rows, year, week, saturday):
    series = read(f"MMWR Year,MMWR Week,cases / 2010,1,1 / {year},{week},2")
    assert rows(series) == {"2010-01-09": 1, saturday: 2}


def test_a_week_53_tells_the_systems_apart(read):
    for year, weekday in [(2014, "Saturday"), (2015, "Sunday")]:
        series = read(f"year,week,cases / {year},52,1 / {year},53,2")
        assert (set(series.index.day_name()), series.attrs["warnings"]) == ({weekday}, [])


def test_an_empty_week_53_that_does_not_exist_is_left_out(read):
    series = read("week,cases / 2019-W52,1 / 2019-W53, / 2020-W01,2")
    assert (series.tolist(), series.attrs["warnings"]) == ([1, 2], [])


@pytest.mark.parametrize(
    "text",
    [
        "month,n / 2020-01,1 / 2020-02,2",
        "month,n / Jan-20,1 / Feb-20,2",
        "when,n / January 2020,1 / February 2020,2",
        "year,month,n / 2020,1,1 / 2020,2,2",
        "Jahr,Monat,n / 2020,Januar,1 / ,Februar,2",
        "date,n / 2020-01-31,1 / 2020-02-29,2",
    ],
)
def test_months_end_on_their_last_day(read, rows, text):
    series = read(text)
    assert rows(series) == {"2020-01-31": 1, "2020-02-29": 2}
    assert reporting_periods(series).tolist() == [31, 29]


def test_first_days_of_periods(read, rows):
    weeks = read("week,n / 2020-01-06,1 / 2020-01-13,2 / 2020-01-27,3", period_start=True)
    assert rows(weeks) == {"2020-01-12": 1, "2020-01-19": 2, "2020-02-02": 3}
    months = read("date,n / 2020-01-01,1 / 2020-02-01,2", period_start=True)
    assert rows(months) == {"2020-01-31": 1, "2020-02-29": 2}


@pytest.mark.parametrize(
    "text",
    [
        "date,n / 2020-01-05,1 / 2020-01-12,2 / 2020-01-26,1",
        "week,n / 2020-W01,1 / 2020-W02,2 / 2020-W04,1",
        "day,n / 7,1 / 14,2 / 28,1",
    ],
)
def test_the_row_after_an_absent_week_covers_one_week(read, text):
    series = read(text)
    assert reporting_periods(series).tolist() == [7, 7, 7]
    assert reporting_periods(pd.DataFrame({"cases": series})).tolist() == [7, 7, 7]
    assert "Rows are absent in 1 place" in series.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        ([0, 1, 2, 3, 4, 11, 18, 25], [1, 1, 1, 1, 1, 7, 7, 7]),
        ([0, 2, 5, 9, 14], [2, 2, 3, 4, 5]),
        ([3, 1, 2, 2], [1, 1, 1, 1]),
        ([1944.016, 1944.055, 1944.093, 1944.131, 1944.208], [14 / 365] * 5),
        (pd.period_range("2020-01", periods=3, freq="M"), [31, 29, 31]),
        (pd.date_range("2020-03-28", periods=3, tz="Europe/Rome"), [1, 1, 1]),
    ],
)
def test_periods_from_times_alone(times, periods):
    assert reporting_periods(pd.Index(times)) == pytest.approx(periods, rel=0.02)


def test_periods_follow_a_series_that_is_resampled(read):
    daily = read("date,n / " + " / ".join(f"2020-03-{day:02},1" for day in range(2, 23)))
    assert reporting_periods(daily.resample("W").sum()).tolist() == [7, 7, 7]


def test_periods_need_times():
    with pytest.raises(DataError, match="indexed by dates or by numbers"):
        reporting_periods(pd.Series([1, 2], ["a", "b"]))
