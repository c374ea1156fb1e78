"""`fracepi analyze`"""

from pathlib import Path
from typing import Annotated

import typer

from fracepi.cli import options
from fracepi.cli.console import note, print_json, say, warn
from fracepi.errors import ArgumentError

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def _span(text: str | None) -> str | tuple[str, float, float] | None:
    if text is None or "=" not in text:
        return text and text.strip()
    from fracepi.modeling.model import constant

    name, _, limits = text.partition("=")
    if limits.count(":") != 1:
        raise ArgumentError(f"--bifurcation takes NAME or NAME=LOW:HIGH, not '{text}'.")
    low, high = (constant(limit, "Each limit of --bifurcation") for limit in limits.split(":"))
    return name.strip(), low, high


def _check_out(out: Path | None) -> None:
    is_file = out is not None and out.suffix[1:].isalpha() and not out.is_dir()
    if out and is_file and out.suffix.lower() not in (*_FIGURE_SUFFIXES, ".json"):
        raise ArgumentError(f"--out takes a folder or a .png, .svg, .pdf or .json file: {out}")


def run(
    source: options.ModelArgument,
    scenario: options.ScenarioOption = None,
    settings: options.SetOption = None,
    order: options.OrderOption = None,
    operator: options.OperatorOption = None,
    time: Annotated[
        float | None,
        typer.Option("--freeze", metavar="TIME", help="Freeze rates that change with time here."),
    ] = None,
    new_infections: Annotated[
        list[str] | None,
        typer.Option(
            "--new-infections",
            metavar="NAME=RATE",
            help="The rate of new infections into a compartment, for R0. May be repeated.",
        ),
    ] = None,
    lyapunov: Annotated[
        str | None,
        typer.Option("--lyapunov", metavar="FUNCTION", help="Check this Lyapunov function."),
    ] = None,
    equilibrium: Annotated[
        str | None,
        typer.Option(
            "--equilibrium",
            metavar="KIND",
            help="Where --lyapunov is checked: disease-free (the default) or endemic.",
        ),
    ] = None,
    bifurcation: Annotated[
        str | None,
        typer.Option(
            "--bifurcation",
            metavar="NAME[=LOW:HIGH]",
            help="Follow the equilibria as this parameter changes.",
        ),
    ] = None,
    picard: Annotated[
        int | None,
        typer.Option("--picard", metavar="COUNT", help="Give this many Sumudu (Picard) iterates."),
    ] = None,
    effective: Annotated[
        bool, typer.Option("--effective", help="Follow the effective reproduction number in time.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            help="A folder for the figures and the JSON; or one .json, .png, .svg or .pdf file, "
            "the figure being the bifurcation if there is one and otherwise the eigenvalues.",
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Derive R0, the equilibria, their stability and well-posedness."""
    if equilibrium and not lyapunov:
        raise ArgumentError("--equilibrium says where to check --lyapunov, so give that too.")
    _check_out(out)
    model = options.load_model(source, scenario, settings, order, operator)

    from fracepi.analysis import analyze
    from fracepi.files import to_json, write_text

    found = analyze(
        model,
        time=time,
        new_infections=options.assignments(new_infections, "--new-infections") or None,
        lyapunov=lyapunov,
        equilibrium=equilibrium or "disease-free",
        bifurcation=_span(bifurcation),
        picard=picard,
        effective=effective,
    )
    if as_json:
        print_json(found.to_dict())
    else:
        for line in found.summary().split("\n"):
            say(line.lstrip(), len(line) - len(line.lstrip()))
    warn(found.warnings)
    if out is None:
        return
    written = [out]
    if out.suffix.lower() in _FIGURE_SUFFIXES:
        (found.bifurcation or found).plot(out)
    else:
        if out.suffix.lower() != ".json":
            written = [*found.save_figures(out), out / "analysis.json"]
        write_text(written[-1], to_json(found.to_dict()) + "\n")
    note(f"Wrote {', '.join(map(str, written))}")
