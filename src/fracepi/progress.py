"""The `progress` argument of long work."""

from collections.abc import Callable

from fracepi.errors import ArgumentError

# Called with the steps done and their total. The second kind also gets the title of the stage.
Progress = Callable[[int, int], object]
StagedProgress = Callable[[int, int, str], object]


def reporter(progress: Callable[..., object] | None) -> Callable[..., object]:
    """The user's function or, without one, a function that does nothing."""
    if progress and not callable(progress):
        raise ArgumentError("progress must be a function, to be called as the work goes on.")
    return progress or (lambda *_: None)
