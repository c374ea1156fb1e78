"""The options that commands share, and the model and the workers that they select."""

import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracepi.cli.console import warn
from fracepi.errors import ArgumentError, SolverError, shorten
from fracepi.files import user_path
from fracepi.wording import comma_parts

if TYPE_CHECKING:
    from fracepi.modeling import Model

_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls")
_CONNECT_SECONDS = 10


def flag(name: str, metavar: str | None, about: str, default: Any = None, **limits: Any) -> Any:
    """An option, as the default of a command's parameter or of a field in a group of options."""
    option = typer.Option(name, metavar=metavar, help=about, **limits)
    return field(default=default, metadata={"option": option})


def switch(name: str, about: str, default: bool | None = False) -> Any:
    return flag(name, None, about, default)


ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A model file, a name from `fracepi models`, or a saved fit."
    ),
]
SCENARIO = flag("--scenario", "NAME", "A scenario of the model file.")
SET = flag(
    "--set",
    "NAME=VALUE",
    "Change a parameter, initial.X, order or order.X. May be repeated, or a list: a=1,b=2.",
)
ORDER = flag("--order", "ORDER", "One order in (0, 1] for every compartment.")
OPERATOR = flag("--operator", "NAME", "caputo, abc or cf.")
UNTIL = flag("--until", "TIME", "The horizon. Default: the model's `until`.")
BY = flag("--by", "SETS", "Show each stratum of a set, such as age or age,region, not totals.")
PHASE = flag("--phase", "X,Y", "The two or three expressions of a phase portrait, such as S,I.")
RTOL = flag("--rtol", "TOLERANCE", "The solver's relative tolerance.", 1e-6)
SEED = flag("--seed", "N", "Seed for the random numbers.", 0, min=0)
JSON = switch("--json", "Print the result as JSON.")
FREEZE = flag("--freeze", "TIME", "For R0 and equilibria, hold changing rates at this time.")


def separated(texts: Iterable[str] | None) -> Iterator[str]:
    """The items of a repeated option. `a=1,b=2` and `a,b` are two each, but `a=1,2` is one."""
    for text in texts or ():
        parts = comma_parts(text)
        yield from parts if len({"=" in part for part in parts}) == 1 else [text]


def assignments(texts: Iterable[str] | None, option: str) -> dict[str, str]:
    """The NAME=VALUE items of an option."""
    pairs: dict[str, str] = {}
    for item in separated(texts):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise ArgumentError(f"{option} takes NAME=VALUE, not '{item}'.")
        if pairs.setdefault(name, value) != value:
            raise ArgumentError(f"{option} gives '{name}' twice.")
    return pairs


def named(texts: Iterable[str] | None, option: str) -> dict[str, str | None]:
    """The NAME or NAME=VALUE items of an option."""
    found: dict[str, str | None] = {}
    for item in separated(texts):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not name or (equals and not value):
            raise ArgumentError(f"{option} takes NAME or NAME=VALUE, not '{item}'.")
        if name in found:
            raise ArgumentError(f"{option} gives '{shorten(name)}' twice.")
        found[name] = value or None
    return found


def comma_items(texts: Iterable[str] | None) -> list[str]:
    """The items of an option that may be repeated, and may hold a list each time."""
    return [item for text in texts or () for item in comma_parts(text)]


def value_list(text: str, name: str) -> Any:
    """A list, or a range as `fracepi sweep --grid` takes it."""
    if ":" not in text:
        return comma_parts(text)
    from fracepi.sensitivity.sweeps import axes_from

    return axes_from({name: text})[name]


def name_and_range(text: str, option: str) -> tuple[str, tuple[float, float] | None]:
    """NAME, or NAME=LOW:HIGH."""
    from fracepi.modeling.values import constant

    name, equals, ends = text.partition("=")
    if not equals:
        return name.strip(), None
    if ends.count(":") != 1:
        raise ArgumentError(f"{option} takes NAME or NAME=LOW:HIGH, not '{text}'.")
    low, high = (constant(end, f"Each limit of {option}") for end in ends.split(":"))
    return name.strip(), (low, high)


def is_saved_fit(path: Path) -> bool:
    """Whether a file is JSON, and no table of data. A damaged fit is still a fit."""
    if path.suffix.lower() != ".json":
        return False
    try:
        with open(user_path(path), "rb") as file:
            head = file.read(1 << 16).replace(b"\0", b"")
    except (OSError, ValueError):
        return True
    is_table = re.search(rb'\[\s*[{\[]\s*"|"\d{4}-\d\d|\}\s*\{|"(0|date|day|week)"\s*:', head)
    return not is_table or re.search(rb'"format"\s*:\s*\d|"estimates"', head) is not None


def field_names(group: Any) -> list[str]:
    return [each.name for each in fields(group)]


@dataclass(frozen=True)
class ModelOptions:
    scenario: str | None = SCENARIO
    settings: list[str] | None = SET
    order: float | None = ORDER
    operator: str | None = OPERATOR

    @property
    def are_given(self) -> bool:
        return bool(self.scenario or self.settings or self.order is not None or self.operator)

    def select(self, source: str) -> "Model":
        values: dict[str, float | str] = dict(assignments(self.settings, "--set"))
        if self.order is not None:
            if "order" in values:
                raise ArgumentError("Give the order once: with --order or with --set order=...")
            values["order"] = self.order
        if Path(source).suffix.lower() in _DATA_SUFFIXES:
            raise ArgumentError(
                f"{source} is named like a table of data, and a model must come first."
            )
        if is_saved_fit(Path(source)):
            from fracepi.inference import load_fit
            from fracepi.inference.search import search_of

            saved = load_fit(source)
            model = saved.model
            if search_of(saved).problem.drift:
                held = "Its model holds each drifting rate at its level, without the fitted path."
                warn([f"{source} is a fit with drift. {held}"])
        else:
            from fracepi.modeling import load

            model = load(source)
        return model.with_scenario(self.scenario).with_values(values, operator=self.operator)

    def load(self, source: str) -> "Model":
        """`select`, for a command whose result does not carry the `stand_in_warnings`."""
        from fracepi.modeling.stand_ins import stand_in_warnings

        model = self.select(source)
        warn(stand_in_warnings(model))
        return model


@dataclass(frozen=True)
class Workers:
    threads: int | None = flag("--threads", "N", "Threads to use. Default: one a core.", min=1)
    scheduler: str | None = flag("--scheduler", "ADDRESS", "Make the runs on this Dask cluster.")

    def executor(self) -> AbstractContextManager[Any]:
        from concurrent.futures import ThreadPoolExecutor

        if self.scheduler is None:
            return ThreadPoolExecutor(self.threads) if self.threads else nullcontext()
        if self.threads:
            raise ArgumentError("Give --threads or --scheduler, not both.")
        return _join(self.scheduler)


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
