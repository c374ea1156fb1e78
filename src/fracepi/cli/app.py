"""The `fracepi` command. Each subcommand is the `run` function of the module of its name."""

import atexit
import gc
import inspect
import logging
import os
import sys
from collections.abc import Callable
from dataclasses import Field, fields, is_dataclass
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from fracepi.cli.console import printable
from fracepi.cli.options import field_names
from fracepi.errors import ArgumentError, FracepiError, SolverError
from fracepi.interrupts import keeping_ctrl_c
from fracepi.version import __version__
from fracepi.work_time import REPORT_OBJECTS

COMMANDS = [
    "report",
    "models",
    "new",
    "explore",
    "simulate",
    "analyze",
    "control",
    "optimize",
    "sensitivity",
    "sweep",
    "data",
    "fit",
    "interventions",
    "verify",
]


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a second value for a flag that takes one: the first would be lost in silence."""
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for flag in given:
            if given.count(flag) > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                raise ArgumentError(f"{flag.opts[0]} is given twice, and takes one value here.")
        return super().parse_args(ctx, args)


class _Notices(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


def _for_typer(command: Callable[..., None]) -> Callable[..., None]:
    """Spells out each `flag` of a command. A parameter that is a dataclass is a group of flags."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {k: p.annotation for k, p in own.items() if is_dataclass(p.annotation)}

    def run(**given: Any) -> None:
        for place, group in groups.items():
            given[place] = group(**{name: given.pop(name) for name in field_names(group)})
        with keeping_ctrl_c():
            command(**given)

    def parameter(name: str, kind: Any, default: Any) -> inspect.Parameter:
        if isinstance(default, Field):
            kind, default = Annotated[kind, default.metadata["option"]], default.default
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
        )

    flags = []
    for name, each in own.items():
        if name in groups:
            flags += [parameter(field.name, field.type, field) for field in fields(groups[name])]
        else:
            flags.append(parameter(name, each.annotation, each.default))
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__doc__, run.__annotations__ = command.__doc__, {f.name: f.annotation for f in flags}
    return run


# Plain help: loading Rich to draw boxes would double the time to answer --help.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in COMMANDS:
    _run = _for_typer(import_module(f"fracepi.cli.{_name}").run)
    # Given as the short help, the first line is folded in the list of commands, and not cut off.
    app.command(_name, cls=_Command, short_help=(_run.__doc__ or "").partition("\n")[0])(_run)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fracepi {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Solve, analyse and fit fractional-order epidemic models."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input and 1 for a failed computation, and never with a traceback."""
    if arguments is None:
        # Searching the libraries' many objects for cycles is a quarter of a short command's time.
        gc.set_threshold(REPORT_OBJECTS if sys.argv[1:2] == ["report"] else 100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A file or a pipe would get the system's code page, which on Windows has no Greek.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    notices = logging.StreamHandler(sys.stderr)
    notices.setFormatter(_Notices())
    logging.getLogger("fracepi").addHandler(notices)
    try:
        app(arguments, prog_name="fracepi")
    except FracepiError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError) else 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:  # such as a full disk behind standard output
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(1)
    finally:
        logging.getLogger("fracepi").removeHandler(notices)
