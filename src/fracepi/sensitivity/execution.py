"""Many runs, shared out in chunks among threads, processes or a cluster, and their warnings."""

import math
import pickle
import queue
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from operator import methodcaller
from types import FunctionType
from typing import Any

import numpy as np

from fracepi.errors import ArgumentError, FracepiError, SolverError, shorten
from fracepi.files import PathLike
from fracepi.modeling.stand_ins import stand_in_warnings, stand_ins
from fracepi.numerics.operators import Array
from fracepi.progress import Progress, reporter
from fracepi.sensitivity.arguments import check_size
from fracepi.sensitivity.checkpoint import Checkpoint
from fracepi.sensitivity.outputs import Answers, Evaluator
from fracepi.simulation import new_stop_flag, simulate
from fracepi.wording import Caution, announced
from fracepi.work_time import delegated, usable_cores

_CHUNK_WORK = 16_000  # runs times compartments squared: a fraction of a second
_LONGEST_CHUNK = 1_000
_FEWEST_CHUNKS = 32
_CHUNKS_IN_FLIGHT = 512
_WAITS_A_ROLL_CALL = 5
_R0_RUNS_PER_SOLVE = 64
_LONGEST_R0_CHUNK = 8_000
_NO_WORKERS = Caution(
    "no-workers", "The cluster has no workers. Waiting for one to join; Ctrl-C stops."
)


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
    total, report = len(values), reporter(progress)
    check_size(total, len(evaluator.names) + len(evaluator.labels))
    size = chunk_size(evaluator, total)
    chunks = [range(start, min(start + size, total)) for start in range(0, total, size)]
    whole = Answers(np.empty((total, len(evaluator.labels))), {}, {})
    done = 0

    def keep(chunk: range, answers: Answers) -> None:
        nonlocal done
        whole.results[chunk.start : chunk.stop] = answers.results
        whole.failures.update((chunk[run], text) for run, text in answers.failures.items())
        whole.doubts.update((chunk[run], text) for run, text in answers.doubts.items())
        done += len(chunk)

    with _pool(executor) as pool:
        store = None if checkpoint is None else Checkpoint(checkpoint, evaluator, values)
        missing = []
        for chunk in chunks:
            if saved := store and store.read(chunk):
                keep(chunk, saved)
            else:
                missing.append(chunk)
        report(done, total)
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
                report(done, total)
    return whole


@contextmanager
def _pool(executor: Any) -> Iterator[Executor]:
    if executor is None:
        with ThreadPoolExecutor(usable_cores(), thread_name_prefix="fracepi") as threads:
            yield threads
    elif hasattr(executor, "submit") and not isinstance(executor, type):
        yield executor
    else:
        raise ArgumentError(
            "executor must be a concurrent.futures executor, such as ThreadPoolExecutor(2), or a "
            f"Dask Client, not {shorten(repr(executor))}."
        )


def _run_elsewhere(edition: str | None, evaluator: bytes = b"", values: Any = None) -> Any:
    """The answers for a chunk, or this process's own edition of fracepi if that is another.

    It uses no name from this module, so that a worker with any release can run it.
    """
    import pickle
    from importlib import import_module

    package = import_module("fracepi")
    source = package.version.source_digest() if hasattr(package, "version") else "unknown"
    own = f"fracepi {package.__version__} (source {source})"
    return pickle.loads(evaluator)(values) if own == edition else own


def _as_finished(
    pool: Any, evaluator: Evaluator, values: Array, chunks: Sequence[range]
) -> Generator[tuple[range, Answers], None, None]:
    """Each chunk with its answers. Closing the generator abandons the rest at once."""
    stop, submit, abandon = new_stop_flag(), pool.submit, methodcaller("cancel")
    client = getattr(pool, "_client", pool)  # Dask's `get_executor()` wraps its client
    is_dask = hasattr(client, "get_executor")
    if isinstance(pool, ThreadPoolExecutor):
        evaluator.compile()  # Ctrl-C cannot stop a compiler on another thread
        work = delegated(partial(evaluator, stop=stop))
    else:
        # Dask sends the code of a function that it cannot import, such as this copy.
        remote = FunctionType(_run_elsewhere.__code__, {}) if is_dask else _run_elsewhere
        work = partial(remote, _run_elsewhere(None), pickle.dumps(evaluator))
    if is_dask and client is pool:
        # It would hash every chunk, and its `cancel` waits for the scheduler each time.
        submit, abandon = partial(pool.submit, pure=False), methodcaller("release")
    waiting = iter(chunks)
    running: dict[Future[Any], range] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    try:
        while True:
            with _blaming(pool):
                for chunk in islice(waiting, _CHUNKS_IN_FLIGHT - len(running)):
                    future = submit(work, values[chunk.start : chunk.stop])
                    running[future] = chunk
                    future.add_done_callback(finished.put)
                if not running:
                    return
                future = _next_finished(finished, client if is_dask else None)
                answers = future.result()
            if isinstance(answers, str):
                raise SolverError(
                    f"A worker has {answers}, but this is {_run_elsewhere(None)}, so their results "
                    "may differ. Install the same fracepi everywhere, and restart the workers."
                )
            abandon(future)  # frees its result on a cluster
            yield running.pop(future), answers
    finally:
        stop[0] = 1
        for future in running:
            abandon(future)


def _next_finished(finished: "queue.SimpleQueue[Future[Any]]", client: Any) -> "Future[Any]":
    """A cluster without workers is worth the wait: a batch system may yet start some."""
    waits, has_told = 0, False
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=0.2)  # Windows hears Ctrl-C only between waits
        waits += 1
        if client and not has_told and waits % _WAITS_A_ROLL_CALL == 0 and not client.nthreads():
            announced([_NO_WORKERS])
            has_told = True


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


def tally(code: str, reasons: Mapping[int, str], total: int, verb: str) -> list[Caution]:
    """A sentence that counts the marked runs and quotes the first; none if there are none."""
    if not reasons:
        return []
    first = reasons[min(reasons)]
    return [Caution(code, f"{len(reasons):,} of {total:,} runs {verb}. The first: {first}")]


def memory_warnings(evaluator: Evaluator, values: Array, failed: Collection[int]) -> list[Caution]:
    model, given = evaluator.model, evaluator.columns(values)
    follows = (
        "order" in given and np.array_equal(given.get(name, ()), given["order"])
        for name in stand_ins(model)
    )
    untied = [] if all(follows) else stand_in_warnings(model, order_varies="order" in given)
    return [*untied, *_of_extreme_run(evaluator, values, failed)]


def _of_extreme_run(evaluator: Evaluator, values: Array, failed: Collection[int]) -> list[Caution]:
    """The warnings of `simulate`, for the run whose orders differ most or else are lowest."""
    model = evaluator.model
    if not evaluator.until or len(failed) == len(values):
        return []
    given = evaluator.columns(values)
    extremity = np.zeros(len(values))
    for memory in model.value_arrays(given, len(values)).timeline:
        orders = np.column_stack(np.broadcast_arrays(*memory.orders.values())).clip(1e-300, 1)
        extremity += np.ptp(orders, axis=1) + 1e-3 * memory.at_orders(orders).c0.max(axis=1)
    extremity[list(failed)] = 0
    run = int(extremity.argmax())
    if not extremity[run]:
        return []
    chosen = model.with_values({name: float(column[run]) for name, column in given.items()})
    try:
        warnings = simulate(chosen, until=evaluator.until, rtol=evaluator.rtol).warnings
    except SolverError:
        return []
    place = f"In run {run + 1:,}, for example: " if len(values) > 1 else ""
    return [warning.after(place) for warning in warnings]
