"""Plain tables of numbers, with no time column."""

import numpy as np
import pandas as pd

from fracepi.data.cells import is_total
from fracepi.data.header import has_values
from fracepi.data.remarks import Remarks, listed, quoted
from fracepi.data.table import Table, load_table, naming
from fracepi.data.values import NumberReader
from fracepi.errors import DataError
from fracepi.files import PathLike


def read_table(
    path: PathLike,
    *,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """A file of named numeric columns, read with the same care and options as `read_series`.

    Missing values are NaN. Columns without a name, such as row numbers, are left out.
    """
    remarks = Remarks()
    with naming(path):
        table = load_table(path, remarks, sheet=sheet, separator=separator, encoding=encoding)
        if not table.has_names:
            raise DataError("The table needs a first row that names its columns.")
        reader = NumberReader(table, remarks, decimal, counts=False)
        rows = _rows_above_footer(table, remarks)
        columns = {}
        for position, name in enumerate(table.names):
            if name == f"column {position + 1}":
                if position and any(table.column(position)):
                    remarks.warn(f"Column {position + 1} has no name and was left out.")
            elif name in columns:
                raise DataError(f"Two columns are called {quoted(name)}.")
            else:
                columns[name] = _read_column(table, position, rows, reader)
    frame = pd.DataFrame(columns)
    frame.attrs = remarks.publish()
    return frame


def _rows_above_footer(table: Table, remarks: Remarks) -> int:
    count = len(table.rows)
    while count and _is_footer(table, count - 1):
        count -= 1
    if not count:
        raise DataError("The file has no rows of numbers below its column names.")
    if footer := table.lines[count:]:
        remarks.warn(f"Lines below the table were left out: {listed(footer, len(footer))}.")
    for row in range(count):
        table.check_length(row)
    return count


def _is_footer(table: Table, row: int) -> bool:
    is_text = len(table.names) > 1 and not has_values(table.rows[row])
    return is_text or is_total(table.cell(row, 0))


def _read_column(table: Table, position: int, rows: int, reader: NumberReader) -> np.ndarray:
    cells = table.column(position)[:rows]
    name = quoted(table.names[position])
    mark = reader.decimal_mark(cells)
    values = reader.read(cells, mark, lambda row: f"{table.place(row)}, column {name}")
    if np.isnan(values).all():
        raise DataError(f"Column {name} has no values.")
    return values
