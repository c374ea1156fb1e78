"""Draws sketches as PNG and PDF, in a second process while this one goes on computing.

Matplotlib holds the interpreter's lock, so a thread would gain nothing. The process is started by
`subprocess`, since `multiprocessing` would run the user's script again. It is only ever a short
cut: a figure that it fails on, or is far from reaching, is rendered here.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, NamedTuple

from fracepi.figures.sketch import sketch_of
from fracepi.wording import Caution, Label
from fracepi.work_time import collecting_seldom, usable_cores

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_WORTH_WAITING = 4  # figures that the second process renders while this one loads Matplotlib


class Files(NamedTuple):
    """The content of a figure's two files, and its width."""

    png: bytes
    pdf: bytes
    inches: float
    warnings: list[Caution]


def _render(request: bytes) -> Files:
    from fracepi.figures.canvas import styled
    from fracepi.figures.export import png_and_pdf
    from fracepi.figures.typefaces import choose_fonts

    draw, retouch = pickle.loads(request)
    with styled():
        figure = draw()
        if retouch:
            retouch(figure)
        warnings = choose_fonts(figure)
        return Files(*png_and_pdf(figure), figure.get_figwidth(), warnings)


@collecting_seldom()
def serve() -> None:
    """The second process: answers each sketch on standard input with its files, or with None."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr

    from fracepi.figures.curves import Run, draw_curves

    # Matplotlib, its fonts and its typesetter load while there is nothing else to do.
    trial = Run("b", [0], {Label("b", [(r"\beta_1", True)]): [0]})
    _render(pickle.dumps((partial(draw_curves, [trial]), None)))
    while True:
        request = pickle.load(sys.stdin.buffer)
        try:
            files = _render(request)
        except Exception:
            files = None
        pickle.dump(files, answers)
        answers.flush()


class _SecondProcess:
    def __init__(self) -> None:
        command = [sys.executable, "-c", _START, *sys.path]
        self.process: Any = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        self.queue = ThreadPoolExecutor(1)
        self.answers: list[Future[Files | None]] = []

    def submit(self, request: bytes) -> Future[Files | None]:
        self.answers.append(self.queue.submit(self.exchange, request))
        return self.answers[-1]

    def is_far_behind(self) -> bool:
        waiting = sum(not answer.done() for answer in self.answers)
        return "matplotlib" in sys.modules or waiting > _WORTH_WAITING

    def exchange(self, request: bytes) -> Files | None:
        with contextlib.suppress(Exception):
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        self.process.kill()  # its answers may be out of step
        return None

    def close(self) -> None:
        self.process.kill()
        self.queue.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.process.stdout.close()
        self.process.wait()


_second: ContextVar[_SecondProcess | None] = ContextVar("second", default=None)


@contextlib.contextmanager
def rendering_aside() -> Iterator[None]:
    """Within this block a second process renders figures, if there is a core for it."""
    second = None
    if usable_cores() > 1 and sys.executable and not getattr(sys, "frozen", False):
        with contextlib.suppress(OSError):
            second = _SecondProcess()
    before = _second.set(second)
    try:
        yield
    finally:
        _second.reset(before)
        if second:
            second.close()


class Rendering:
    """A figure on its way to becoming `files`. Of several, ask for the latest first.

    `plot` is as for `sketch_of`, and `retouch` may change its figure.
    """

    def __init__(
        self, plot: Callable[[], Any], retouch: Callable[[Any], None] | None = None
    ) -> None:
        self._request = pickle.dumps((sketch_of(plot).draw, retouch))
        self._second = _second.get()
        self._answer = self._second and self._second.submit(self._request)

    @cached_property
    def files(self) -> Files:
        """Rendered here and now, unless the second process will be quicker."""
        if not (self._second and self._answer):
            return _render(self._request)
        is_ours = self._second.is_far_behind() and self._answer.cancel()
        return (not is_ours and self._answer.result()) or _render(self._request)
