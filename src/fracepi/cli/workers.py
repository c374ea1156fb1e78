"""What `sweep` and `sensitivity` share: where the runs are made, and the files they write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracepi.cli import console
from fracepi.errors import ArgumentError, SolverError, shorten

if TYPE_CHECKING:
    import pandas as pd

_CONNECT_SECONDS = 10

ThreadsOption = Annotated[
    int | None,
    typer.Option("--threads", metavar="N", min=1, help="Threads to use. Default: one a core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Make the runs on this Dask cluster."),
]
CsvOption = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Write the table as CSV.")
]


@contextmanager
def workers(threads: int | None, scheduler: str | None) -> Iterator[Any]:
    """The `executor` that the options ask for."""
    if threads is not None and scheduler is not None:
        raise ArgumentError("Give --threads or --scheduler, not both.")
    if scheduler is not None:
        with _join(scheduler) as client:
            if not client.nthreads():
                console.note("The cluster has no workers yet. Waiting for one to join.")
            yield client
    elif threads is not None:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(threads) as pool:
            yield pool
    else:
        yield None


def _join(address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise ArgumentError("--scheduler needs an address, such as tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise ArgumentError(
            "--scheduler needs Dask, which is in the extra fracepi[cluster]. In the checkout, run: "
            'pip install ".[cluster]"'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ArgumentError(
            f"Cannot use '{shorten(address)}' as a scheduler's address, such as "
            f"tcp://HOST:8786: {shorten(error, 150)}"
        ) from None
    except OSError:
        raise SolverError(f"No Dask scheduler answers at {shorten(address)}.") from None


def check_targets(out: Path | None, source: Path | None, *figures: Path | None) -> None:
    """Before the work, so that a slip in a name costs none of it."""
    for figure in filter(None, figures):
        from fracepi.figures.style import FORMATS

        if figure.suffix.lower() not in FORMATS:
            raise ArgumentError(f"A figure's name must end in .png, .svg or .pdf, not '{figure}'.")
    if out is None:
        return
    if out.expanduser().is_dir() or out.suffix.lower() not in (".csv", ".txt", ""):
        raise ArgumentError(f"--out names a CSV file, such as results.csv, not '{out}'.")
    if source is not None and out.expanduser().resolve() == source.expanduser().resolve():
        raise ArgumentError(f"--out would overwrite the table of values, {source}.")


def write_table(table: "pd.DataFrame", out: Path) -> None:
    from fracepi.files import write_csv

    write_csv(out, list(table.columns), table.itertuples(index=False, name=None))
    console.note(f"Wrote {out}.")
