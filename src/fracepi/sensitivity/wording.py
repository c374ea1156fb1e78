"""Phrases that the results share."""

from collections.abc import Iterable, Mapping

from fracepi import wording
from fracepi.errors import shorten


def listed(names: Iterable[str]) -> str:
    return wording.listed([shorten(name) for name in names])


def spoken(output: str) -> str:
    return "R0" if output.replace(" ", "") == "r0()" else output


def tally(reasons: Mapping[int, str], total: int, verb: str) -> list[str]:
    """A sentence that counts the marked runs and quotes the first; none if there are none."""
    if not reasons:
        return []
    return [f"{len(reasons):,} of {total:,} runs {verb}. The first: {reasons[min(reasons)]}"]
