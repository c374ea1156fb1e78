"""What was understood about a file, and what its user must be told."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from fracepi.errors import shorten
from fracepi.wording import announced


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def publish(self) -> dict[str, object]:
        """Log the warnings, and return the `attrs` of the result."""
        return {"notes": self.notes, "warnings": announced(self.warnings)}


def option(name: str, *values: str | bool) -> str:
    """An option, with the values to choose from, as typed on the command line and in Python."""
    flag = "--" + name.replace("_", "-")
    typed = " or ".join(f"{flag} {value}" for value in values if value is not True) or flag
    return f"{typed} ({name}={' or '.join(map(repr, values))} in Python)"


def quoted(text: object) -> str:
    return f"'{shorten(text)}'"


def listed(items: Iterable[object], total: int, most: int = 5) -> str:
    """The first few of `total` items."""
    shown = ", ".join(map(str, islice(items, most)))
    return shown if total <= most else f"{shown} and {total - most:,} more"


def listed_lines(lines: Sequence[int], most: int = 5) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(lines, len(lines), most)}"


def shown_time(time: float, dated: bool) -> str:
    """A time, which inside this package is a number: for a date, the days since 1970."""
    return str(np.datetime64(int(time), "D")) if dated else f"{time:.12g}"


def listed_times(times: np.ndarray, dated: bool) -> str:
    return listed((shown_time(time, dated) for time in times), len(times))
