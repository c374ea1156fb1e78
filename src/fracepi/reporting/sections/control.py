"""What would bring R0 to 1, and feedback toward an equilibrium."""

from collections.abc import Iterator

from fracepi.reporting.document import Block
from fracepi.reporting.study import Study


def critical_values(study: Study) -> Iterator[Block]:
    yield from ()


def feedback(study: Study) -> Iterator[Block]:
    yield from ()
