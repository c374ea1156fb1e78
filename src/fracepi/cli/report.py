"""`fracepi report`"""

from pathlib import Path
from typing import Annotated

import typer

from fracepi.cli import options
from fracepi.cli.console import note, print_json, progress, say, warn
from fracepi.cli.fit_options import FitOptions
from fracepi.cli.interventions import OptionFlags
from fracepi.cli.options import flag, is_saved_fit
from fracepi.cli.posterior_options import PosteriorOptions
from fracepi.errors import ArgumentError, SolverError
from fracepi.figures.rendering import rendering_aside


@rendering_aside()
def run(
    *,
    source: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="A model file, a name from `fracepi models`, a saved fit, or a record.json.",
        ),
    ],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="Data to fit, as for `fracepi fit`, or a saved fit."),
    ] = None,
    out: Path = flag("--out", "FOLDER", "Where to write it.", Path("report")),
    changes: options.ModelOptions,
    until: float | None = options.UNTIL,
    freeze: float | None = options.FREEZE,
    rtol: float = options.RTOL,
    samples: int = flag("--samples", "N", "How many samples for PRCC.", 1000),
    spread: float = flag(
        "--spread", "SHARE", "The share by which PRCC varies each parameter.", 0.3
    ),
    seed: int = options.SEED,
    varied: list[str] | None = flag(
        "--over", "NAME[=VALUES]", "Draw curves at several values: beta, or beta=0.2,0.3,0.4."
    ),
    portrait: str | None = options.PHASE,
    as_json: bool = options.JSON,
    fitting: FitOptions,
    sampling: PosteriorOptions,
    comparing: OptionFlags,
    options_since: str | None = flag(
        "--options-since", "WHEN", "When the options begin. Default: the data's end, or time 0."
    ),
) -> None:
    """Write the whole study of a model: a page to read, and the files for a manuscript."""
    is_stored = is_saved_fit(Path(source))
    if is_stored and file:
        raise ArgumentError(f"{source} holds its own model and data, so give no other file.")
    if (is_stored or (file and is_saved_fit(file))) and changes.are_given:
        raise ArgumentError(f"{file or source} holds its own values, so they cannot change.")
    if file is None:
        fitting.refuse_without_data(has_fit=is_stored)
    model = None if is_stored else changes.select(source)
    posterior = sampling.arguments(file, model)
    has_options = comparing != OptionFlags(None, None, None) or options_since
    interventions = comparing.arguments() | {"since": options_since} if has_options else None

    from fracepi.reporting import report
    from fracepi.reporting.folder import checked_folder
    from fracepi.reporting.settings import Settings
    from fracepi.reporting.shared_results import check_report_size

    checked_folder(out)
    lists = options.assignments([item for item in varied or () if "=" in item], "--over")
    over = {item.strip(): None for item in varied or () if "=" not in item}
    over |= {name: options.value_list(text, name) for name, text in lists.items()}
    phase = None if portrait is None else options.comma_parts(portrait)
    settings = Settings(until, freeze, rtol, samples, spread, seed, over=over, phase=phase)
    if model:
        check_report_size(model)  # refused now, not after the fit
        settings.check_names(model)
    fit = fitting.fit(model, file, seed, posterior) if file else None
    with progress("Report") as update:
        made = report(
            model or source,
            out,
            fit=fit,
            compare=fitting.comparison_arguments if fitting.compare_with else None,
            forecast=None if fitting.horizon is None else fitting.forecast_arguments,
            backtest=fitting.backtest_arguments,
            until=until,
            time=freeze,
            rtol=rtol,
            samples=samples,
            spread=spread,
            seed=seed,
            over=settings.over,
            phase=phase,
            posterior=posterior,
            interventions=interventions,
            progress=update,
        )
    if as_json:
        print_json(made.to_dict())
    else:
        say(made.summary().replace("\n", "\n\n"))
    warn(made.warnings)
    note(f"Wrote {made.path}, and {len(made.files) - 1} other files.")
    if made.faults:
        raise SolverError(f"The report is incomplete. {made.faults[0]}")
