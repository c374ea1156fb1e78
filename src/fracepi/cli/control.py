"""`fracepi control`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fracepi.cli import options
from fracepi.cli.console import note, print_json, print_table, say, warn
from fracepi.errors import ArgumentError

if TYPE_CHECKING:
    from fracepi.analysis import Control
    from fracepi.modeling import Model

_FILE_SUFFIXES = (".csv", ".toml", ".png", ".svg", ".pdf")


def _targets(outs: list[Path] | None, source: str, as_json: bool) -> list[Path]:
    if not outs:
        stem = f"{Path(source).stem}-control"
        return [] if as_json else [Path(f"{stem}.csv"), Path(f"{stem}.png")]
    targets = []
    for out in outs:
        if out.suffix.lower() in _FILE_SUFFIXES:
            targets.append(out)
        elif out.suffix[1:].isalpha() and not out.is_dir():
            raise ArgumentError(
                f"--out takes a folder or a {', '.join(_FILE_SUFFIXES)} file: {out}"
            )
        else:
            targets += [out / "control.csv", out / "control.png", out / "controlled.toml"]
    if any(target.resolve() == Path(source).resolve() for target in targets):
        raise ArgumentError(f"--out would overwrite the model file {source}.")
    return targets


def _write(found: "Control", target: Path) -> None:
    from fracepi.files import write_csv

    if target.suffix.lower() == ".csv":
        frame = found.to_frame()
        rows = ([*index, *state] for index, *state in frame.itertuples(name=None))
        write_csv(target, ["run", "t", *frame.columns], rows)
    elif target.suffix.lower() == ".toml":
        found.model.save(target)
    else:
        found.plot(target)


def _critical(model: "Model", text: str, time: float | None, as_json: bool) -> None:
    from fracepi.analysis import critical_value
    from fracepi.modeling.model import constant

    name, equals, limits = text.partition("=")
    between = None
    if equals:
        if limits.count(":") != 1:
            raise ArgumentError(f"--critical takes NAME or NAME=LOW:HIGH, not '{text}'.")
        low, high = (constant(limit, "Each limit of --critical") for limit in limits.split(":"))
        between = low, high
    found = critical_value(model, name.strip(), between=between, time=time)
    if as_json:
        print_json(found.to_dict())
    else:
        say(found.summary())
    warn(found.warnings)


def _all_critical(model: "Model", time: float | None, outs: list[Path], as_json: bool) -> None:
    from fracepi.analysis import critical_values
    from fracepi.files import write_csv

    table = critical_values(model, time=time)
    flat = table.reset_index()
    if as_json:
        print_json({**table.attrs, "parameters": flat.to_dict("records")})
    else:
        say(f"R0 = {table.attrs['r0']:.6g}. The value of each parameter that alone brings it to 1:")
        reached = table.dropna(subset="critical")
        columns = ["present", "critical", "safe_side", *["fold"] * bool(table["backward"].any())]
        header = ["Parameter", "Present", "Critical", "R0 < 1 when", "Fold"][: len(columns) + 1]
        if len(reached):
            print_table(header, reached[columns].itertuples(name=None))
        for remark in filter(None, table["note"]):
            say(remark)
    warn(table.attrs["warnings"])
    for out in outs:
        cells = flat.astype(object).where(flat.notna(), "")
        write_csv(out, list(flat.columns), cells.itertuples(index=False, name=None))
        note(f"Wrote {out}")


def run(
    source: options.ModelArgument,
    scenario: options.ScenarioOption = None,
    settings: options.SetOption = None,
    order: options.OrderOption = None,
    operator: options.OperatorOption = None,
    on: Annotated[
        list[str] | None,
        typer.Option("--on", metavar="X,Y", help="The compartments under feedback. Default: all."),
    ] = None,
    equilibrium: Annotated[
        str | None,
        typer.Option(
            "--equilibrium",
            metavar="WHICH",
            help="The target: disease-free (the default), endemic, or its number from 1.",
        ),
    ] = None,
    gain: Annotated[
        float | None,
        typer.Option("--gain", help="The gain of the controlled run. Default: above the least."),
    ] = None,
    until: options.UntilOption = None,
    critical: Annotated[
        str | None,
        typer.Option(
            "--critical",
            metavar="NAME[=LOW:HIGH]",
            help="Instead of feedback: the value of this parameter that brings R0 to 1.",
        ),
    ] = None,
    all_critical: Annotated[
        bool, typer.Option("--all-critical", help="The same for every parameter, as a table.")
    ] = False,
    time: Annotated[
        float | None,
        typer.Option("--freeze", metavar="TIME", help="Hold changing rates at this time."),
    ] = None,
    outs: Annotated[
        list[Path] | None,
        typer.Option(
            "--out",
            help="A folder, or a .csv, .png, .svg or .pdf file, or .toml for the controlled "
            "model. May be repeated. Default: MODEL-control.csv and .png.",
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Find the feedback that stabilises an equilibrium, or the value that brings R0 to 1."""
    model = options.load_model(source, scenario, settings, order, operator)
    if critical is not None or all_critical:
        feedback = {"--on": on, "--equilibrium": equilibrium, "--gain": gain, "--until": until}
        if stray := [flag for flag, given in feedback.items() if given is not None]:
            raise ArgumentError(f"{stray[0]} belongs to feedback, not to critical values.")
        if critical is not None and all_critical:
            raise ArgumentError("Give --critical NAME or --all-critical, not both.")
        if any(not all_critical or out.suffix.lower() != ".csv" for out in outs or ()):
            raise ArgumentError("For critical values, --out takes a .csv with --all-critical.")
        if critical is not None:
            return _critical(model, critical, time, as_json)
        return _all_critical(model, time, outs or [], as_json)
    targets = _targets(outs, source, as_json)

    from fracepi.analysis import control

    wanted = (equilibrium or "disease-free").strip().lower()
    found = control(
        model,
        on=None if on is None else ",".join(on),
        equilibrium=int(wanted) if wanted.isdecimal() and len(wanted) < 9 else wanted,
        gain=gain,
        until=until,
        time=time,
    )
    if as_json:
        print_json({"model": model.name, "scenario": scenario, **found.to_dict()})
    else:
        say(found.summary())
    warn(found.warnings)
    for target in targets:
        _write(found, target)
    if targets:
        note(f"Wrote {', '.join(map(str, targets))}")
    return None
