"""The tables in a JSON document: lists of records, lists of rows, or objects of columns."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fracepi import limits
from fracepi.data.cells import Grid
from fracepi.data.dates import to_stamp
from fracepi.data.remarks import quoted
from fracepi.errors import DataError
from fracepi.files import detect_encoding
from fracepi.numerals import StoredNumber

_START = re.compile(r'(?:[\s\ufeff]|(?://|```).*\n)*(\[\s*(\{|\[\s*["\d\[n-])|\{\s*")')
# Comments, Markdown fences and trailing commas, which hand-edited files have, outside strings.
_NOT_JSON = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|(?://|```).*|,(?=\s*+[\]}])')


def is_json(content: bytes) -> bool:
    head = content[:4096]
    return _START.match(head.decode(detect_encoding(head) or "utf-8", "replace")) is not None


def read_grids(content: bytes, encoding: str | None) -> list[Grid]:
    """Each table, with the keys that lead to it as the name of its sheet."""
    _check_size(sum(map(content.count, (b",", b"{", b"["))))
    try:
        text = content.decode(encoding or detect_encoding(content) or "cp1252").lstrip("\ufeff")
        tables = list(_tables(_parse(text), ""))
    except json.JSONDecodeError as error:
        raise DataError(f"The JSON is damaged on line {error.lineno}: {error.msg}.") from None
    except (UnicodeError, LookupError):
        raise DataError("The encoding of the JSON is not known. Save it as UTF-8.") from None
    except RecursionError:
        raise DataError("The JSON is nested too deeply to be a table.") from None
    if not tables:
        raise DataError("The JSON holds no list of records, and no other table.")
    return [
        Grid([tuple(map(_as_text, r)) for r in rows], list(range(1, len(rows) + 1)), sheet=name)
        for name, rows in tables
    ]


def _check_size(cells: int) -> None:
    if cells > limits.WORKBOOK_CELLS:
        raise DataError(
            f"The JSON has more than the limit of {limits.WORKBOOK_CELLS:,} cells. Save it as CSV."
        )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    for key, value in pairs if len(found) < len(pairs) else ():
        if value != found[key]:
            raise DataError(f"The JSON gives {quoted(key)} twice, with different values.")
    return found


def _parse(text: str) -> Any:
    text = _NOT_JSON.sub(lambda found: found[1] or "", text)
    decode = json.JSONDecoder(
        parse_float=StoredNumber, parse_int=str, parse_constant=str, object_pairs_hook=_object
    ).decode
    try:
        return decode(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return decode("[" + re.sub(r"(?<=[}\]])[ \t\r]*\n(?=\s*[{\[])", ",\n", text) + "]")


def _as_text(value: object) -> str:
    if isinstance(value, StoredNumber):
        return value.removesuffix(".0") if value.endswith(".0") else value
    return "" if value is None or isinstance(value, list | dict) else str(value)


def _is_flat(values: Any) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _tables(node: Any, path: str) -> Iterator[tuple[str, list[list[Any]]]]:
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            yield path, _from_records(node)
        elif all(isinstance(item, list) for item in node):
            yield path, node
    elif isinstance(node, dict) and node:
        values = list(node.values())
        columns = {key: x for key, x in node.items() if isinstance(x, list) and _is_flat(x)}
        if all(key.isdecimal() and isinstance(x, dict) for key, x in node.items()):
            yield path, _from_records([{"": key} | x for key, x in node.items()])
        elif all(map(to_stamp, node)):
            days = [x if isinstance(x, dict) else {path or "value": x} for x in values]
            yield path, _from_records([{"date": k} | x for k, x in zip(node, days, strict=True)])
        elif "columns" in columns and isinstance(node.get("data"), list):  # pandas, orient="split"
            rows = [row for row in node["data"] if isinstance(row, list)]
            index = columns.get("index", [""] * len(rows))
            body = ([label, *row] for label, row in zip(index, rows, strict=False))
            yield path, [["", *node["columns"]], *body]
        elif len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            yield path, [list(columns), *map(list, zip(*columns.values(), strict=True))]
        elif _are_keyed_columns(values):
            yield path, [["", *node], *([key, *(x[key] for x in values)] for key in values[0])]
        else:
            for key, value in node.items():
                yield from _tables(value, f"{path}.{key}" if path else key)


def _are_keyed_columns(values: list[Any]) -> bool:
    """Whether each value maps the same row labels to cells, as pandas writes by default."""
    return all(
        isinstance(x, dict) and len(x) > 1 and x.keys() == values[0].keys() and _is_flat(x.values())
        for x in values
    )


def _from_records(records: list[dict[str, Any]]) -> list[list[Any]]:
    flat = [dict(_fields(record, ())) for record in records]
    paths = list(dict.fromkeys(path for record in flat for path in record))
    _check_size(len(paths) * len(flat))
    uses = Counter(path[-1] for path in paths)
    names = [path[-1] if uses[path[-1]] == 1 else ".".join(path) for path in paths]
    return [names, *([record.get(path) for path in paths] for record in flat)]


def _fields(record: dict[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, (*path, key))
        else:
            yield (*path, key), value
