"""Many runs, cut into chunks and shared out among threads, processes or a Dask cluster."""

import math
import os
import queue
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from operator import methodcaller
from typing import Any

import numpy as np

from fracepi.errors import ArgumentError, FracepiError, SolverError, shorten
from fracepi.files import PathLike
from fracepi.numerics.operators import Array
from fracepi.sensitivity.arguments import check_size
from fracepi.sensitivity.checkpoint import Checkpoint
from fracepi.sensitivity.outputs import Answers, Evaluator
from fracepi.simulation import new_stop_flag

Progress = Callable[[int, int], object]

_CHUNK_WORK = 16_000  # runs times compartments squared: a fraction of a second
_LONGEST_CHUNK = 1_000
_FEWEST_CHUNKS = 32
_CHUNKS_IN_FLIGHT = 512
_R0_RUNS_PER_SOLVE = 64
_LONGEST_R0_CHUNK = 8_000


def chunk_size(evaluator: Evaluator, runs: int) -> int:
    """Set by the job alone, so that a sweep can resume on any other number of workers."""
    size = max(1, min(_LONGEST_CHUNK, _CHUNK_WORK // len(evaluator.model.compartments) ** 2))
    if not evaluator.solves:
        return min(_R0_RUNS_PER_SOLVE * size, _LONGEST_R0_CHUNK)
    return max(1, min(size, math.ceil(runs / _FEWEST_CHUNKS)))


def run_all(
    evaluator: Evaluator,
    values: Array,
    executor: Any = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Answers:
    """The answers for every row of values[run, name]."""
    total = len(values)
    check_size(total, len(evaluator.names) + len(evaluator.labels))
    size = chunk_size(evaluator, total)
    chunks = [range(start, min(start + size, total)) for start in range(0, total, size)]
    whole = Answers(np.empty((total, len(evaluator.labels))), {}, {})
    done = 0

    def keep(chunk: range, answers: Answers) -> None:
        nonlocal done
        whole.results[chunk.start : chunk.stop] = answers.results
        for kept, reasons in zip(whole[1:], answers[1:], strict=True):
            kept.update((chunk.start + run, reason) for run, reason in reasons.items())
        done += len(chunk)

    with _pool(executor) as pool:
        store = None if checkpoint is None else Checkpoint(checkpoint, evaluator, values)
        missing = []
        for chunk in chunks:
            if saved := store and store.read(chunk):
                keep(chunk, saved)
            else:
                missing.append(chunk)
        if progress:
            progress(done, total)
        if executor is None and not evaluator.solves:
            # R0 alone holds the GIL, so threads gain nothing, and only this one hears Ctrl-C.
            finished = ((chunk, evaluator(values[chunk.start : chunk.stop])) for chunk in missing)
        else:
            finished = _as_finished(pool, evaluator, values, missing)
        with closing(finished):
            for chunk, answers in finished:
                if store:
                    store.write(chunk, answers)
                keep(chunk, answers)
                if progress:
                    progress(done, total)
    return whole


@contextmanager
def _pool(executor: Any) -> Iterator[Executor]:
    if executor is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(cores, thread_name_prefix="fracepi") as threads:
            yield threads
    elif hasattr(executor, "submit") and not isinstance(executor, type):
        yield executor
    else:
        raise ArgumentError(
            "executor must be a concurrent.futures executor, such as ThreadPoolExecutor(2), or a "
            f"Dask Client, not {shorten(repr(executor))}."
        )


class _Task:
    """The work on one chunk. Threads share the flag that stops it; a process gets its own."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.stop = evaluator, new_stop_flag()

    def __reduce__(self) -> tuple[type, tuple[Evaluator]]:
        return _Task, (self.evaluator,)

    def run(self, values: Array) -> Answers:
        return self.evaluator(values, self.stop)


def _as_finished(
    pool: Any, evaluator: Evaluator, values: Array, chunks: Sequence[range]
) -> Generator[tuple[range, Answers], None, None]:
    """Each chunk with its answers. Closing the generator abandons the rest at once."""
    if isinstance(pool, ThreadPoolExecutor):
        evaluator.compile()  # Ctrl-C cannot stop a compiler on another thread
    # A Dask client would hash every chunk, and its `cancel` waits for the scheduler each time.
    is_dask = hasattr(pool, "get_executor")
    submit = partial(pool.submit, pure=False) if is_dask else pool.submit
    abandon = methodcaller("release" if is_dask else "cancel")
    task, waiting = _Task(evaluator), iter(chunks)
    running: dict[Future[Answers], range] = {}
    finished: queue.SimpleQueue[Future[Answers]] = queue.SimpleQueue()
    try:
        while True:
            with _blaming(pool):
                for chunk in islice(waiting, _CHUNKS_IN_FLIGHT - len(running)):
                    future = submit(task.run, values[chunk.start : chunk.stop])
                    running[future] = chunk
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=0.2)  # Windows hears Ctrl-C only between waits
                except queue.Empty:
                    continue
                answers = future.result()
            abandon(future)  # frees its result on a cluster
            yield running.pop(future), answers
    finally:
        task.stop[0] = 1
        for future in running:
            abandon(future)


@contextmanager
def _blaming(pool: Executor) -> Iterator[None]:
    """A lost worker or connection is a failed computation, which deserves a plain message."""
    try:
        yield
    except Exception as error:
        if isinstance(error, FracepiError) or isinstance(pool, ThreadPoolExecutor):
            raise
        raise SolverError(
            f"The workers could not finish the runs ({type(error).__name__}: "
            f"{shorten(error, 200)}). Each needs the same version of fracepi, and enough memory."
        ) from error
