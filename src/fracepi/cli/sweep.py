"""`fracepi sweep`: many runs from a grid or a table of values."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fracepi.cli import console, options
from fracepi.cli.data_options import DecimalOption, EncodingOption, SeparatorOption, SheetOption
from fracepi.cli.workers import (
    CsvOption,
    SchedulerOption,
    ThreadsOption,
    check_targets,
    workers,
    write_table,
)
from fracepi.errors import ArgumentError, SolverError

if TYPE_CHECKING:
    import pandas as pd


def run(
    model: options.ModelArgument,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            "--grid",
            metavar="NAME=VALUES",
            help="LOW:HIGH:COUNT, LOW:HIGH:COUNT:log, or a list such as 0.8,0.9,1. "
            "Repeat it for every combination.",
        ),
    ] = None,
    values: Annotated[
        Path | None,
        typer.Option(
            "--values", metavar="FILE", help="A table: a column for each name, a row for each run."
        ),
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(
            "--output",
            metavar="OUTPUT",
            help="r0(), peak(X), peak_time(X), final(X), at(X, TIME) or total(A -> B). May be "
            "repeated. Default: the peak and final value of each infected compartment.",
        ),
    ] = None,
    out: CsvOption = None,
    figure: Annotated[
        Path | None,
        typer.Option("--figure", metavar="FILE", help="Contours of the first output on two grids."),
    ] = None,
    surface: Annotated[
        Path | None, typer.Option("--surface", metavar="FILE", help="The same, as a surface.")
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard what an interrupted sweep kept for --out.")
    ] = False,
    scenario: options.ScenarioOption = None,
    settings: options.SetOption = None,
    order: options.OrderOption = None,
    operator: options.OperatorOption = None,
    until: options.UntilOption = None,
    rtol: options.RtolOption = 1e-6,
    threads: ThreadsOption = None,
    scheduler: SchedulerOption = None,
    decimal: DecimalOption = None,
    separator: SeparatorOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    json: options.JsonOption = False,
) -> None:
    """Run a model for each row of a grid or a table of values.

    With --out, an interrupted sweep resumes when the same command is given again.
    """
    from fracepi.sensitivity.checkpoint import discard
    from fracepi.sensitivity.surfaces import surface_of
    from fracepi.sensitivity.sweeps import axes_from, crossed, sweep

    check_targets(out, values, figure, surface)
    chosen = options.load_model(model, scenario, settings, order, operator)
    axes = axes_from(options.assignments(grid, "--grid"))
    if not axes and values is None:
        raise ArgumentError("Give the values to run: --grid beta=0.1:0.5:21, or --values FILE.")
    is_plane = values is None and [axis.min() < axis.max() for axis in axes.values()] == [
        True,
        True,
    ]
    if (figure or surface) and not is_plane:
        raise ArgumentError("A figure needs two --grid options, each of several values, alone.")
    rows = None
    if values is not None:
        from fracepi.data import read_table

        rows = read_table(
            values, decimal=decimal, separator=separator, encoding=encoding, sheet=sheet
        )
    table = crossed(rows, axes)
    checkpoint = out and out.expanduser().with_name(f"{out.name}.chunks")
    if checkpoint and restart:
        discard(checkpoint)
    resumes = checkpoint is not None and checkpoint.exists()
    try:
        with workers(threads, scheduler) as executor, console.progress("Runs") as update:

            def progress(done: int, total: int) -> None:
                nonlocal resumes
                if resumes:
                    console.note(f"Resuming: {done:,} of {total:,} runs are done.")
                    resumes = False
                update(done, total)

            runs = sweep(
                chosen,
                table,
                output,
                until=until,
                rtol=rtol,
                executor=executor,
                checkpoint=checkpoint,
                progress=progress,
            )
        if out and checkpoint:
            write_table(runs, out)
            discard(checkpoint)
    except KeyboardInterrupt:
        if checkpoint and checkpoint.exists():
            console.note(f"Stopped. The same command resumes from the runs kept in {checkpoint}.")
        raise
    if rows is not None:
        runs.attrs["warnings"] = [*rows.attrs["warnings"], *runs.attrs["warnings"]]
    _show(runs, json, is_saved=out is not None)
    if runs[runs.attrs["outputs"]].isna().all(axis=None):
        raise SolverError("Every run failed.")
    if figure or surface:
        landscape = surface_of(chosen, runs, runs.attrs["outputs"][0])
        for kind, path in (("contour", figure), ("surface", surface)):
            if path:
                landscape.plot(path, kind=kind)
                console.note(f"Wrote {path}.")


def _show(runs: "pd.DataFrame", json: bool, is_saved: bool) -> None:
    if json:
        console.print_json({"format": 1, **runs.attrs, "runs": runs.to_dict("list")})
    elif is_saved:
        console.say(f"{len(runs):,} runs, of which {runs.attrs['failed']:,} failed.")
        console.say()
        columns = (runs[name].dropna() for name in runs.attrs["outputs"])
        console.print_table(
            ["output", "least", "median", "greatest"],
            [(column.name, column.min(), column.median(), column.max()) for column in columns],
        )
    else:
        from fracepi.files import print_csv

        print_csv(sys.stdout, list(runs.columns), runs.itertuples(index=False, name=None))
