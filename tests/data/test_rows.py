"""Choosing rows, in long and wide tables."""

import pytest

from fracepi import read_series

WIDE = (
    "Province/State,Country/Region,Lat,1/12/20,1/13/20,1/14/20 / "
    ",Spain,40.4,1,2,4 / "
    ',"Korea, South",35.9,7,8,9 / '
    "Reunion,France,-21.1,0,1,1 / "
    ",France,46.2,10,20,30"
)
LONG = "day,age,id,n / 1,1-4,01,1 / 1,14,02,20 / 2,1-4,01,3 / 2,14,02,40"


def test_one_row_of_a_wide_table(write, rows):
    series = read_series(write(WIDE), column=None, where={"Country/Region": "Spain"})
    assert rows(series) == {"2020-01-12": 1, "2020-01-13": 2, "2020-01-14": 4}
    assert (series.name, series.attrs["warnings"]) == ("Spain", [])


def test_matching_rows_of_a_wide_table_are_summed_and_the_user_is_told(read):
    series = read(WIDE, where={"country/region": " france"})
    assert series.tolist() == [10, 21, 31]
    assert "2 rows were summed: 'Reunion', 'line 5'" in series.attrs["warnings"][0]


def test_blank_and_several_values(read):
    mainland = read(WIDE, where={"Country/Region": "France", "Province/State": ""})
    assert mainland.tolist() == [10, 20, 30]
    assert read(WIDE, where={"Country/Region": ["Spain", "Korea, South"]}).tolist() == [8, 10, 13]


def test_column_names_a_row_of_a_wide_table(read, refusal, rows):
    assert read(WIDE, "spain").tolist() == [1, 2, 4]
    assert "choose rows and not a column" in refusal(WIDE, "Lat")
    series = read("day,1,2,3,4 / cases,3,8,26,7 / deaths,0,0,1,2", "deaths")
    assert rows(series) == {1: 0, 2: 0, 3: 1, 4: 2}


def test_counts_that_rise_evenly_are_no_header(read):
    series = read("town,day,a,b,c / A,1,2,3,4 / A,2,9,1,1", "c")
    assert series.tolist() == [4, 1]


def test_a_sum_is_missing_where_a_part_is(read, rows):
    series = read("town,2020-03-01,2020-03-02 / A,1, / B,2,5")
    assert rows(series) == {"2020-03-01": 3, "2020-03-02": None}
    assert "missing where a part is, at 2020-03-02" in series.attrs["warnings"][1]


def test_a_total_among_its_parts_is_never_counted_twice(read, refusal):
    wide = "town,2020-03-01,2020-03-02 / A,1,2 / B,2,5 / {},3,7"
    assert read(wide.format("Total")).tolist() == [3, 7]
    assert "Line 4 is a total of other rows" in refusal(wide.format("Spain"))
    long = "day,age,n / 1,00+,5 / 1,young,2 / 1,old,3 / 2,00+,9 / 2,young,8 / 2,old,1"
    assert "A total stands among the rows" in refusal(long, sum_rows=True)
    assert read(long, where={"age": ["young", "old"]}, sum_rows=True).tolist() == [5, 9]


@pytest.mark.parametrize(
    ("where", "expected"), [({"age": "1-4"}, [1, 3]), ({"age": 14}, [20, 40]), ({"id": 1}, [1, 3])]
)
def test_labels_that_are_numbers(read, where, expected):
    assert read(LONG, "n", where).tolist() == expected


def test_filters_that_exclude_each_other(refusal):
    assert "no row in which age is '14' and id is '01'" in refusal(
        LONG, "n", {"age": 14, "id": "01"}
    )


def test_a_merged_label_holds_for_the_rows_below_it(read):
    series = read("town,day,n / A,1,4 / ,2,5 / B,1,7 / ,2,1", where={"town": "B"})
    assert series.tolist() == [7, 1]
    assert "take the value above" in series.attrs["warnings"][0]
