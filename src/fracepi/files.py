"""Reading users' text and saved JSON, and writing outputs so that none is left half-written."""

import codecs
import csv
import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO, TypeVar

from fracepi import limits
from fracepi.errors import ArgumentError, DataError, FracepiError, shorten
from fracepi.wording import Caution, announced

PathLike = str | os.PathLike[str]
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_FORMULA_STARTS = ("=", "+", "-", "@")
Result = TypeVar("Result")


def user_path(path: PathLike) -> Path:
    """The path that a user means: `~/a.csv` is in the home folder, but `~a.csv` is a name."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise ArgumentError(f"Expected the name of a file or folder, not {shorten(repr(path))}.")
    if os.name == "nt" and Path(path).parts[:1] != ("~",):
        return Path(path)  # Windows would guess the home of a user called "a.csv"
    return Path(os.path.expanduser(path))


def read_bytes(path: PathLike, limit: int, error: type[FracepiError]) -> bytes:
    """A file's content, or `error` if it is unreadable or longer than `limit` bytes."""
    try:
        with open(user_path(path), "rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise error(f"Cannot read {shorten(path, 200)}: {reason}.") from None
    if len(content) > limit:
        raise error(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    return content


def detect_encoding(content: bytes) -> str | None:
    """The Unicode encoding that the bytes mark or fit, or None for a legacy code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def read_text(path: PathLike, limit: int, error: type[FracepiError]) -> str:
    """The text of a settings file. Legacy bytes are taken as Windows-1252."""
    content = read_bytes(path, limit, error)
    encoding = detect_encoding(content) or "cp1252"
    if encoding == "cp1252":
        doubt = "Its encoding is taken to be Windows-1252, so names may look wrong."
        announced([Caution("encoding", f"{path} is not saved as UTF-8. {doubt}")])
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as cause:
        raise error(
            f"{path} is not text in the encoding {encoding} (byte {cause.start}). Save it as UTF-8."
        ) from None


def check_writable(folder: Path, what: object) -> None:
    """Refuse a folder that could not be made or written in, before any work is spent on `what`."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not os.path.isdir(nearest):
        raise ArgumentError(f"Cannot write {what}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise ArgumentError(f"Cannot write {what}: {nearest} is read-only.")


def scratch_in(folder: Path, suffix: str = "") -> Path:
    """An unused name. What `tempfile` makes is its owner's alone, and stays so when moved."""
    return folder / f".{uuid.uuid4().hex[:12]}.part{suffix}"


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A scratch path, with the same suffix, that replaces `path` if the block succeeds."""
    target = user_path(path)
    if os.path.isdir(target):
        raise ArgumentError(f"Cannot write {path}: it is a folder.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise ArgumentError(f"Cannot write {path}: it is not a regular file.")
    target = Path(os.path.realpath(target))
    scratch = scratch_in(target.parent, target.suffix)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as cause:
        # Windows says only "Access is denied" of a file that a spreadsheet has open.
        may_be_open = isinstance(cause, PermissionError) and os.path.exists(target)
        hint = " If another program has it open, close it there." if may_be_open else ""
        raise ArgumentError(f"Cannot write {path}: {cause.strerror or cause}.{hint}") from None


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        # A name that came from the system in another encoding holds lone surrogates.
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _csv_cell(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return "'" + cell  # or a spreadsheet would run it as a formula
    if isinstance(cell, float) and math.isnan(cell):
        return ""
    return cell


def print_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """CSV in which text stays text and NaN is an empty cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)


def marked_for_excel(table: bytes) -> bytes:
    """Without a byte order mark, Excel reads UTF-8 in the system's legacy code page."""
    return table if table.isascii() else codecs.BOM_UTF8 + table


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with atomic_path(path) as scratch:
        with scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
            print_csv(file, header, rows)
        with scratch.open("rb") as written:  # in blocks, since a sweep's table may be huge
            is_ascii = all(map(bytes.isascii, iter(partial(written.read, 1 << 20), b"")))
        if not is_ascii:
            scratch.write_bytes(marked_for_excel(scratch.read_bytes()))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def to_json(value: object, *, ascii_only: bool = False) -> str:
    """Strict JSON: arrays become lists, NaN and infinity null, and formulas and dates text."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=ascii_only, allow_nan=False)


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
    """Each JSON file that fracepi saves has a `format` number."""
    if "format" not in record:
        raise DataError("The entry 'format' is missing.")
    if (given := record["format"]) != known or given is True:
        raise DataError(
            f"This version of fracepi reads format {known}, not {shorten(repr(given))}. "
            "A file of a later format needs a newer fracepi."
        )
