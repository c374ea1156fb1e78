"""`read_table`: columns of numbers with no time."""

import pandas as pd
import pytest

from fracepi import DataError
from fracepi.data import read_table

EXPECTED = pd.DataFrame({"beta": [0.25, 1.125], "initial.I": [1.0, 20.0]})


@pytest.mark.parametrize(
    "text",
    [
        "beta,initial.I / 0.25,1 / 1.125,20",
        "\ufeffValues to try /  / beta;initial.I / 0,25;1 / 1,125;20",
        ",beta,initial.I / 0,0.25,1 / 1,1.125,20",
        "# beta initial.I / 2.5e-01 1 / 1.125 20",
    ],
)
def test_forms(write, text):
    pd.testing.assert_frame_equal(read_table(write(text)), EXPECTED)


def test_one_column(write):
    assert read_table(write("beta / 1 / 1.125"))["beta"].tolist() == [1, 1.125]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2 / 3,4", "names its columns"),
        ("a,a / 1,2", "Two columns are called 'a'"),
        ("a,b / 1,high / 2,3", "Line 2, column 'b': 'high' is not a number"),
        ("a,b / 1, / 2,", "Column 'b' has no values"),
        ("a;b / 1,125;1 / 2,250;2", "--decimal"),
        ("beta / 0,25 / 0,5", "Line 2 has 2 cells"),
    ],
)
def test_refusals(write, text, cause):
    with pytest.raises(DataError, match=cause):
        read_table(write(text))
