"""Nothing is misread in silence: a doubt ends in a refusal or a warning that names its remedy."""

import pytest

DAY_ORDER = "--day-first or --month-first (day_first=True or False in Python)"
DECIMAL = "--decimal point or --decimal comma (decimal='point' or 'comma' in Python)"


@pytest.mark.parametrize(
    ("text", "remedy", "options", "expected"),
    [
        (
            "date,n / 01/02/2020,1 / 01/03/2020,2",
            DAY_ORDER,
            {"day_first": True},
            {"2020-02-01": 1, "2020-03-01": 2},
        ),
        (
            "date,n / 01/02/2020,1 / 01/03/2020,2",
            DAY_ORDER,
            {"day_first": False},
            {"2020-01-02": 1, "2020-01-03": 2},
        ),
        ("day;n / 1;984 / 2;1.336", DECIMAL, {"decimal": "comma"}, {1: 984, 2: 1336}),
        ("day;n / 1;984 / 2;1,336", DECIMAL, {"decimal": "comma"}, {1: 984, 2: 1.336}),
        ("day,n / 1,984 / 2,1.336", DECIMAL, {"decimal": "point"}, {1: 984, 2: 1.336}),
        (
            "day,n,rate / 1,984,1.83 / 2,1.336,2.5",
            "--column (column= in Python): 'n', 'rate'",
            {"column": "rate"},
            {1: 1.83, 2: 2.5},
        ),
        (
            "onset,report,n / 2020-03-01,2020-03-05,1 / 2020-03-02,2020-03-09,2",
            "'onset', 'report'. Pick one with --time (time= in Python)",
            {"time": "onset"},
            {"2020-03-01": 1, "2020-03-02": 2},
        ),
        (
            "x,n / 0,4 / 1,2 / 5,3",
            "--time (time= in Python)",
            {"time": "x"},
            {0: 4, 1: 2, 5: 3},
        ),
        (
            "day,town,n / 1,Le Mans,1 / 1,Nice,2 / 2,Le Mans,3 / 2,Nice,4",
            "--where 'town=Le Mans' (where={'town': 'Le Mans'} in Python)",
            {"where": {"town": "Le Mans"}},
            {1: 1, 2: 3},
        ),
        (
            "day,n / 1,1 / 1,2 / 2,3",
            "--sum-rows (sum_rows=True in Python)",
            {"sum_rows": True},
            {1: 3, 2: 3},
        ),
        (
            "day,n / 1,<5 / 2,7",
            "Line 2, column 'n': '<5' is not a number. If it marks a missing value, name it with "
            "--missing (missing= in Python)",
            {"missing": "<5"},
            {1: None, 2: 7},
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(
    read, refusal, rows, text, remedy, options, expected
):
    assert remedy in refusal(text)
    assert rows(read(text, **options)) == expected


def test_points_in_another_column_do_not_turn_thousands_into_fractions(refusal):
    assert DECIMAL in refusal("day\tn\trate / 1\t984\t1.83 / 2\t1.336\t2.5", "n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,n / 13/02/2020,1 / 02/14/2020,2", "mix two orders"),
        ("date,n / 2020-02-28,1 / 2020-02-30,2", "Line 3: '2020-02-30' in 'date' is not a date"),
        ("date,n / 2020-02-27,1 / ,2 / 2020-02-29,2", "Line 3: the time is blank"),
        ("date,n / 20-03-01,1 / 20-03-02,2 / 20-03-03,2", "may start with its year"),
        ("date,n / 30-Jan,1 / 31-Jan,2", "Dates need their year"),
        ("Datum;n / 01.03.;1 / 02.03.;2", "need their year"),
        ("date,n / 01.03,1 / 02.03,2", "need their year"),
        ("month,day,n / 3,30,1 / 3,31,4 / 4,1,2", "not the year"),
        ("week,n / 51,4 / 52,5 / 1,2 / 2,5", "start again at the turn of the year"),
        ("year,week,n / 2019,52,1 / 2019,53,4", "'2019 53' in 'year and week' is not a week"),
        ("season,n / 2018-19,1 / 2019-20,4", "'2018-19'"),
        ("day;n / 1;1.5 / 2;2,5", "mix decimal points"),
        ("day,n / 1,900 / 2,1,200 / 3,7", "Line 3 has 3 cells"),
        ("day m n / 1 5 2 / 2 3 / 3 1 1", "Line 3 has 2 cells"),
        ("day,n / 1,12¹ / 2,7", "is not a number"),
        ("day,n / 1,inf / 2,7", "is not a number"),
        ('day,n,note / 1,2,"a / 2,3,b / 3,4,c', "quotation mark that is not closed"),
        ("day,n,n / 1,2,3 / 2,4,5", "2 columns are called 'n'"),
        ("day,n / 1,9 / 2,5 /  / day,deaths / 3,1 / 4,0", "Line 5 starts a second table"),
        ("n / 3 / 8 / 26", "No column of dates or times"),
    ],
)
def test_refusals(refusal, text, cause):
    assert cause in refusal(text, "n")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("year,week,n / 2020,1,1 / 2020,2,4", "--weeks mmwr (weeks='mmwr' in Python)"),
        ("when,n / 2020-09,1 / 2020-10,4", "(weeks='iso' or 'mmwr' in Python)"),
        ("date,n / 01.02.2020,1 / 01.03.2020,2", DAY_ORDER),
        ('day,n / 1,"12,254" / 2,"11,058"', "--decimal comma (decimal='comma' in Python)"),
        ("week,n / 2020-01-06,1 / 2020-01-13,4", "--period-start (period_start=True in Python)"),
        ("start,n / 2020-01-05,1 / 2020-01-08,4", "--period-start"),
        ("day,n / 1,1.250 / 2,2.480", "'1.250' is taken to be 1.25. If it is 1250"),
        ("day;n;R / 1;304.0;2,25 / 2;1.336;1,5", "Check that '1.336' is 1.336"),
        ("x,n / 0,5 / 1,7 / 2,1", "--time (time= in Python)"),
        ("day,n / 1,-999 / 2,7", "negative values at 1"),
        ("day,n / 1,3 / 1,3 / 2,7", "Repeated rows were counted once, at 1"),
        ("day,n / 1,3 / 2,7 / NA,4", "Rows without a time were left out, on line 4"),
        ("day,n / 1,3 / 2,5 / day,n,m / 3,4,1 / 4,1,1", "above the column names were left out"),
        ("day,n / 1,3 / #2,7 / 3,4", "comments were left out: 3"),
        ("day,m,n,o / 1,3,1,1 / 2,7,1 / 3,4,1,1", "fewer cells than the rest, on line 3"),
        ("day,n,note / 1,900, / 2,1,200, / 3,4,", "more cells than the rest, on line 3"),
        ("date,n / 2020-03-01,9 / 2002-03-02,5 / 2020-03-03,2", "out of order at line 3"),
        ("date,n / 13/03/2563,9 / 14/03/2563,5", "Check the year of '13/03/2563'"),
    ],
)
def test_warnings_are_kept_and_logged(read, caplog, text, warning):
    assert warning in " ".join(read(text, "n").attrs["warnings"])
    assert warning in caplog.text


def test_misspelt_names_get_a_suggestion(refusal):
    text = "day,country,cases / 1,Spain,1 / 2,Spain,2"
    assert "Did you mean 'cases'?" in refusal(text, "csaes")
    assert "Did you mean 'Spain'?" in refusal(text, where={"country": "Spian"})


@pytest.mark.parametrize(
    ("name", "years", "numbers"),
    [
        ("quarter", (2019, 2020), range(1, 5)),
        ("period", (2019,), range(1, 5)),
        ("luna", (2019, 2020), range(5, 11)),
    ],
)
def test_quarters_or_some_months_are_not_taken_for_weeks(refusal, name, years, numbers):
    lines = (f"{year},{n},{70 * n + year % 5}" for year in years for n in numbers)
    assert "weeks, months or quarters" in refusal(" / ".join([f"year,{name},n", *lines]), "n")


@pytest.mark.parametrize(
    "text",
    [
        "year,week,sex,n / 2021,52,all,7 / 2021,53,all,90 / 2022,1,all,4 / 2022,2,all,3",
        "date,age,n / 2020-02-29,all ages,2 / 2020-02-30,all ages,90 / 2020-03-01,all ages,4",
        "date,age,n / 2020-02-29,all ages,2 / ,all ages,90 / 2020-03-01,all ages,4",
    ],
)
def test_a_label_that_other_rows_share_does_not_make_a_bad_time_a_total(refusal, text):
    assert "Line 3" in refusal(text, "n", weeks="iso")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("region,sex,2020-01-01,2020-01-02 / N,m,1,5 / ,f,10,20 / S,m,7,2 / ,f,9,1", {}),
        (
            "day,region,sex,n / 1,N,m,1 / 1,,f,2 / 1,S,m,3 / 1,,f,4 / 2,N,m,5 / 2,,f,6",
            {"column": "n", "sum_rows": True},
        ),
    ],
)
def test_rows_under_a_merged_label_are_not_lost_in_silence(read, text, options):
    [warning] = read(text, where={"region": "N"}, **options).attrs["warnings"]
    assert "blank in 'region'" in warning


def test_json_that_gives_one_date_two_values(refusal):
    assert "twice" in refusal('{"2020-03-01": 5, "2020-03-02": 9, "2020-03-02": 6}')


def test_one_message_names_each_text_that_is_no_number(refusal):
    assert "'no report' is not a number. Nor is '220*'" in refusal(
        "day,n / 1,4 / 2,no report / 3,220*"
    )


def test_a_column_named_total_may_hold_new_counts(read):
    counts = [7, 11, 23, 34, 31, 47, 44, 73, 82, 69, 110, 165, 143, 230, 199, 219]
    text = " / ".join(["week,Total", *(f"{week},{n}" for week, n in enumerate(counts, 1))])
    assert read(text).attrs["warnings"] == []
    assert "looks cumulative" in read(text.replace("Total", "total_cases")).attrs["warnings"][0]
