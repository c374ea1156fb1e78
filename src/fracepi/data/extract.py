"""What long and wide tables share on their way to one value for each time."""

from typing import NamedTuple

import numpy as np

from fracepi.data.remarks import Remarks, listed_times
from fracepi.data.table import Table
from fracepi.data.timeline import Conventions
from fracepi.data.values import NumberReader

LABEL_COLUMNS = 40


class Extract(NamedTuple):
    times: np.ndarray  # rising
    values: np.ndarray
    unit: str | None
    name: str
    time_name: str


class Source(NamedTuple):
    """A table, the rows that the filters leave, and the means to read them."""

    table: Table
    rows: list[int]
    filtered: set[int]
    reader: NumberReader
    conventions: Conventions
    remarks: Remarks


def holds_a_total(largest: np.ndarray, sums: np.ndarray) -> bool:
    """Whether one row is nearly always the sum of the others."""
    telling = sums > 0
    exact = np.isclose(2 * largest[telling], sums[telling], rtol=1e-3)
    return len(exact) >= 2 and exact.mean() >= 0.9


def report_lost_sums(times: np.ndarray, dated: bool, remarks: Remarks) -> None:
    if len(times):
        remarks.warn(f"The sum is missing where a part is, at {listed_times(times, dated)}.")
