"""Real surveillance files, read with no option but the column and the row filters."""

import json

import pandas as pd
import pytest

from fracepi.data import read_series, reporting_periods

GERMANY = {"Region": "Deutschland", "Altersgruppe": "00+"}
JHU = "jhu_confirmed_global_cut.csv"


@pytest.mark.parametrize(
    ("file", "column", "where", "rows", "total", "first", "period"),
    [
        ("boarding_school_1978.txt", "B", None, 14, 1540, "1978-01-22", 1),
        ("italy_dpc_nazionale.csv", "nuovi_positivi", None, 1781, 26_661_679, "2020-02-24", 1),
        (
            "germany_rki_nowcast_semicolon.csv",
            "Schätzer_Neuerkrankungen",
            None,
            360,
            2_411_556,
            "2020-03-02",
            1,
        ),
        ("germany_rki_influenza_weekly.tsv", "Fallzahl", GERMANY, 338, 1_368_191, "2020-01-05", 7),
        ("us_cdc_ilinet_national.csv", "ILITOTAL", None, 1137, 10_762_953, "1997-10-04", 7),
        ("bombay_plague_1905.xlsx", "cases1", None, 35, 8939, 0, 1),
        ("san_francisco_flu_1918.xls", "Cases", None, 63, 28_310, "1918-09-23", 1),
        ("niamey_measles.csv", "measles", {"community": "A"}, 16, 5931, 1, 1),
    ],
)
def test_regular_files(cli, shared_data, file, column, where, rows, total, first, period):
    series = read_series(shared_data / file, column, where)
    assert (len(series), series.sum()) == (rows, total)
    assert series.index[0] == (pd.Timestamp(first) if isinstance(first, str) else first)
    assert set(reporting_periods(series)) == set(reporting_periods(series.index)) == {period}
    assert series.attrs["warnings"] == []
    filters = [f"--where={key}={value}" for key, value in (where or {}).items()]
    shown = json.loads(cli("data", shared_data / file, "--column", column, *filters, "--json").out)
    assert (shown["rows"], shown["sum"]) == (rows, total)


@pytest.mark.parametrize(("country", "last"), [("Saudi Arabia", 830_127), ("China", 4_903_524)])
def test_wide_file(cli, shared_data, country, last):
    series = read_series(shared_data / JHU, where={"Country/Region": country})
    assert (len(series), series.iloc[-1]) == (1143, last)
    assert ("34 rows were summed" in str(series.attrs["warnings"])) == (country == "China")
    shown = cli("data", shared_data / JHU, "--where", f"Country/Region={country}").out
    assert "1,143 rows" in shown and f"last {last:,}." in shown


def test_every_country_agrees_with_pandas(shared_data):
    path = shared_data / "jhu_deaths_global_cut.csv"
    expected = pd.read_csv(path).groupby("Country/Region").sum(numeric_only=True).iloc[:, 2:]
    assert len(expected) > 1
    for country, totals in expected.iterrows():
        assert read_series(path, where={"Country/Region": country}).tolist() == totals.tolist()


def test_portugal_as_it_was_fitted(shared_data):
    series = read_series(
        shared_data / JHU,
        where={"Country/Region": "Portugal"},
        difference=True,
        falls="zero",
        first="2020-03-03",
        last="2020-05-17",
    )
    assert (len(series), series.min(), series.max()) == (76, 0, 1516)
    assert "2020-05-02" in series.attrs["warnings"][0]


def test_irregular_dates_with_blanks(cli, shared_data):
    path = shared_data / "ebola_2014_althaus.csv"
    totals = read_series(path, "Guinea_Cases")
    assert (totals.count(), totals.iloc[-1]) == (53, 607)
    assert "2014-06-20 (by 8)" in totals.attrs["warnings"][0]
    shown = cli("data", path, "--column", "Guinea_Cases").out
    assert "53 values" in shown and "last 607." in shown
    new = read_series(path, "Guinea_Cases", difference=True)
    assert new.sum() == 607 - 49
    assert reporting_periods(new)[1:].sum() == (new.index[-1] - new.index[0]).days


def test_decimal_commas_beside_thousands_points(shared_data):
    path = shared_data / "germany_rki_nowcast_semicolon.csv"
    series = read_series(path, "Schätzer_Reproduktionszahl_R")
    assert series.iloc[:4].isna().all()
    assert series["2020-03-06"] == 2.25
