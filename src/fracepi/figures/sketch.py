"""A figure can be drawn at once, or noted down as a `Sketch` for another process to draw.

Sketching needs no Matplotlib, so the modules that draw import it only inside their functions.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

_is_sketching = ContextVar("is_sketching", default=False)


class Sketch(NamedTuple):
    draw: Callable[[], "Figure"]


def drawing(function: Callable[Arguments, "Figure"]) -> Callable[Arguments, "Figure"]:
    """Marks a function that makes a figure from plain values. It draws in the house style."""

    @wraps(function)
    def draw(*args: Arguments.args, **options: Arguments.kwargs) -> Any:
        if _is_sketching.get():
            return Sketch(partial(draw, *args, **options))
        from fracepi.figures.canvas import styled

        with styled():
            return function(*args, **options)

    return draw


def sketch_of(plot: Callable[[], Any]) -> Sketch:
    """`plot` returns the result of a `drawing` function, untouched but for `finish`."""
    before = _is_sketching.set(True)
    try:
        return plot()
    finally:
        _is_sketching.reset(before)
