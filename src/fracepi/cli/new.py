"""`fracepi new`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from fracepi.cli import options
from fracepi.cli.console import note, say, warn
from fracepi.cli.options import assignments, flag
from fracepi.errors import ArgumentError, ModelError
from fracepi.files import read_text, user_path, write_text
from fracepi.limits import MODEL_FILE_BYTES
from fracepi.wording import comma_parts


def run(
    path: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Default: model.toml.")
    ] = None,
    source: str | None = flag("--from", "NAME", "Start from a built-in model."),
    out: Path | None = flag("--out", "FILE", "The same as FILE."),
    latex: str | None = flag("--latex", "EQUATIONS", "Start from LaTeX: a file, or the text."),
    values: list[str] | None = flag(
        "--set", "NAME=VALUE", "With --latex: values, such as a=1,b=1/7. May be repeated."
    ),
    order: str | None = options.ORDER,
    infected: str | None = flag("--infected", "E,I", "With --latex: the infected compartments."),
    definitions: list[str] | None = flag(
        "--define", "NAME=EXPRESSION", "With --latex: what the text leaves undefined."
    ),
) -> None:
    """Write a commented model file to start from, or from a paper's LaTeX."""
    from fracepi.modeling.catalogue import builtin_text, template_text

    if path and out:
        raise ArgumentError("Name the file once: as FILE or with --out.")
    target = user_path(path or out or "model.toml")
    if not target.suffix and not os.path.isdir(target):
        target = target.with_suffix(".toml")
    if os.path.exists(target):
        raise ArgumentError(f"{target} exists already. Choose another name, or remove it.")
    if latex is None:
        if values or order or infected or definitions:
            raise ArgumentError("--set, --order, --infected and --define need --latex.")
        write_text(target, template_text() if source is None else builtin_text(source))
        note(f"Wrote {target}. Edit it, then run: fracepi report {target}")
        return
    if source is not None:
        raise ArgumentError("Start from one thing: --from or --latex.")
    from fracepi.modeling.latex_input import draft_from_latex

    text, label = _latex_text(latex)
    given = assignments([*(values or ()), *([f"order={order}"] if order else ())], "--set")
    names = comma_parts(infected) if infected else None
    draft = draft_from_latex(text, given, names, assignments(definitions, "--define"), label)
    write_text(target, draft.text)
    say("Understood:")
    for line in draft.understood:
        say(line, 4)
    if draft.missing:
        say(f"Values still to be given: {', '.join(draft.missing)}")
    for name, place in draft.undefined.items():
        say(f"Still to be defined: {name}(t), which is used at {place}")
    if draft.undefined:
        say(
            "A control, or any other constant, belongs in [parameters]: move it there, or start "
            f"again with a flag such as --set {[*draft.undefined][-1]}=0."
        )
    if not names:
        say("For R0, list the infected compartments under `infected`.")
    warn(draft.warnings)
    step = 'Fill in each "?"' if draft.missing or draft.undefined else "Check it"
    note(f"Wrote {target}. {step}, then run: fracepi report {target}")


def _latex_text(given: str) -> tuple[str, str]:
    """The equations, and the name of their file if they are in one."""
    if "=" in given and not os.path.isfile(given):
        return given, ""
    return read_text(given, MODEL_FILE_BYTES, ModelError), given
