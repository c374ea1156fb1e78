"""Reading the JSON files that fracepi saves. Each has a `format` number."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fracepi import limits
from fracepi.errors import DataError, FracepiError, shorten
from fracepi.files import PathLike, read_text

Result = TypeVar("Result")


def read_record(path: PathLike, interpret: Callable[[Any], Result]) -> Result:
    """What `interpret` makes of a JSON file. Any fault becomes a DataError that names the file."""
    text = read_text(path, limits.DATA_FILE_BYTES, DataError)
    try:
        return interpret(json.loads(text.lstrip("\ufeff").rstrip("\x1a")))
    except FracepiError as error:
        raise DataError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON: {shorten(error, 100)}.") from None


def check_format(record: Mapping[str, Any], known: int) -> None:
    if "format" not in record:
        raise DataError("The entry 'format' is missing.")
    if (given := record["format"]) != known or given is True:
        raise DataError(
            f"This version of fracepi reads format {known}, not {shorten(repr(given))}. "
            "A file of a later format needs a newer fracepi."
        )
