"""Puts a report's files into a folder that may hold an earlier report, and the user's own files.

A file is ours to replace or remove only if the earlier record lists it and it has not changed.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from fracepi import limits
from fracepi.errors import ArgumentError, FracepiError, shorten
from fracepi.files import PathLike, read_text

PAGE, RECORD = "index.html", "record.json"
_SUBFOLDERS = ("figures", "tables", "formulas")
_OUR_PATH = re.compile(rf"index\.html|report\.tex|({'|'.join(_SUBFOLDERS)})/[a-z0-9-]+\.[a-z]{{3}}")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def checked_folder(out: PathLike) -> Path:
    """The folder, once it is known that a report can go there. Nothing is made yet."""
    if not isinstance(out, str | os.PathLike) or "\0" in os.fspath(out):
        raise ArgumentError(f"The report needs the name of a folder, not {shorten(repr(out))}.")
    folder = Path(os.path.expanduser(out))
    if folder.suffix.lower() in (".html", ".htm", ".pdf", ".tex") and not os.path.isdir(folder):
        raise ArgumentError(f"A report is a folder of files, so name a folder, not {folder}.")
    for path in (folder, *(folder / name for name in _SUBFOLDERS)):
        nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
        if not os.path.isdir(nearest):
            raise ArgumentError(f"Cannot write the report: {nearest} is not a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise ArgumentError(f"Cannot write the report: {nearest} is read-only.")
    return folder


def _earlier_files(folder: Path) -> set[str]:
    """The files of an earlier report that are as it left them."""
    if not (folder / RECORD).is_file():
        return set()
    try:
        record = json.loads(read_text(folder / RECORD, limits.DATA_FILE_BYTES, ArgumentError))
        listed = dict(record["files"]) if record["kind"] == "report" else None
    except (FracepiError, ValueError, LookupError, TypeError, RecursionError):
        listed = None
    if listed is None:
        return set()
    paths = {name: folder / name for name in listed if _OUR_PATH.fullmatch(str(name))}
    return {RECORD} | {
        name
        for name, path in paths.items()
        if path.is_file() and not path.is_symlink() and digest(path.read_bytes()) == listed[name]
    }


def _unused_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _move(source: Path, target: Path) -> None:
    if os.path.lexists(source):
        target.parent.mkdir(exist_ok=True)
        os.replace(source, target)


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        if path.parent.name in _SUBFOLDERS:
            path.parent.rmdir()


def _finish(steps: list[Callable[[], None]]) -> None:
    """Takes every step, even through Ctrl-C. They are quick, and each is safe to repeat."""
    try:
        while steps:
            steps[0]()
            del steps[0]
    except KeyboardInterrupt:
        _finish(steps)
        raise


def publish(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """Writes all the files or none, and returns a warning for each file that had to make way."""
    is_new, warnings = not os.path.isdir(folder), []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ours = _earlier_files(folder)
        with tempfile.TemporaryDirectory(prefix=".fracepi-", dir=folder) as scratch:
            steps: list[Callable[[], None]] = []
            for number, (name, content) in enumerate(files.items()):
                staged, target = Path(scratch, str(number)), folder / name
                staged.write_bytes(content)
                is_same = target.is_file() and target.read_bytes() == content
                if os.path.lexists(target) and name not in ours and not is_same:
                    kept = _unused_name(target)
                    steps.append(partial(_move, target, kept))
                    warnings.append(f"{target} was edited or is your own, so it is kept as {kept}.")
                steps.append(partial(_move, staged, target))
            _finish([partial(_remove, folder / name) for name in ours - files.keys()] + steps)
    except OSError as cause:
        raise ArgumentError(f"Cannot write the report to {folder}: {cause.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            if is_new:
                folder.rmdir()  # succeeds only if nothing was written
    return warnings
