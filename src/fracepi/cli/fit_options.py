"""The flags that describe a fit, and the steps from them to a fit, a comparison and a forecast."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.cli.console import progress
from fracepi.cli.data_options import SeriesOptions
from fracepi.cli.options import (
    assignments,
    comma_items,
    field_names,
    flag,
    is_saved_fit,
    named,
    switch,
)
from fracepi.errors import ArgumentError, shorten, suggest
from fracepi.wording import comma_parts, unannounced

if TYPE_CHECKING:
    from fracepi.inference import Backtest, Comparison, Fit, Forecast
    from fracepi.inference.problem import Problem
    from fracepi.modeling import Model

_SINGLE_ORDERS = "single-orders"
_RIVALS = (_SINGLE_ORDERS, "caputo", "abc", "cf")


def _observations(model: "Model") -> str:
    """Examples of --observe. The quotes are those that every shell takes."""
    from fracepi.modeling.flows import flows_of, infected_hosts

    ill = infected_hosts(model.dynamics, model.infected) or model.compartments
    moves = (x for x in flows_of(model.dynamics) if x.source and x.target in ill)
    new = [f'--observe "new({x.label})" for new cases' for x in itertools.islice(moves, 1)]
    return ", or ".join([*new, f'--observe "{ill[-1]}" for the number at each time'])


def _ends(text: str) -> list[str]:
    mark = next((mark for mark in ("..", ":", ",") if text.count(mark) == 1), None)
    return [end.strip() for end in text.split(mark)] if mark else [text]


def _free(items: list[str] | None) -> dict[str, list[str] | None]:
    free: dict[str, list[str] | None] = {}
    for name, bounds in named(items, "--free").items():
        if bounds and len(_ends(bounds)) != 2:
            raise ArgumentError(f"--free takes NAME or NAME=LOW:HIGH, not '{name}={bounds}'.")
        free[name] = _ends(bounds.strip("[]")) if bounds else None
    return free


def _levels(text: str) -> list[float] | str:
    try:
        return "hub" if text.strip().lower() == "hub" else [*map(float, text.split(","))]
    except ValueError:
        raise ArgumentError(
            f"--quantiles takes levels such as 0.1,0.5,0.9, or hub, not '{shorten(text)}'."
        ) from None


@contextmanager
def stage(name: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, or away from a terminal a single line."""
    with progress("Fit") as update:
        yield lambda done, total: update(done, total, name)


def is_fit_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


@dataclass(frozen=True)
class _SearchOptions:
    observe: str | None = flag(
        "--observe", "EXPRESSION", "What the data measure, such as I or 'new(E -> I)'."
    )
    free: list[str] | None = flag(
        "--free",
        "NAME=LOW:HIGH",
        "Fit a parameter, initial.X, order, order.X or start. May be repeated.",
    )
    likelihood: str | None = flag(
        "--likelihood", "NAME", "normal (least squares, the default), poisson or negbin."
    )
    start: str | None = flag("--start", "DATE", "The date of time 0. To fit it, use --free.")
    drift: list[str] | None = flag(
        "--drift", "NAME", "Let a rate wander over time. May be repeated."
    )
    drift_size: str | None = flag(
        "--drift-size",
        "LOW:HIGH",
        "The expected standard deviation of a drifting rate's logarithm.",
    )
    drift_persistence: str | None = flag(
        "--drift-persistence", "LOW:HIGH", "The expected time in which a departure fades to 37%."
    )
    level: float = flag("--level", "SHARE", "The level of all intervals.", 0.95)
    searches: int | None = flag("--searches", "N", "How many local searches.")


@dataclass(frozen=True)
class _FollowUpOptions:
    compare: bool = switch("--compare", "Say whether memory helps: order 1 against a free one.")
    compare_with: list[str] | None = flag(
        "--compare-with",
        "WHAT",
        f"Add {_SINGLE_ORDERS}, caputo, abc or cf to the comparison. May be repeated.",
    )
    horizon: float | None = flag("--forecast", "N", "Forecast N days, or units of time, ahead.")
    change: list[str] | None = flag(
        "--change", "NAME=VALUE", "Forecast with a parameter changed. May be repeated."
    )
    since: str | None = flag("--since", "DATE", "When the changes begin. Default: the data's end.")
    quantiles: str | None = flag(
        "--quantiles", "LEVELS", "The forecast's quantiles: 0.1,0.5,0.9, or hub for the usual 23."
    )
    backtest: float | None = flag(
        "--backtest", "N", "Score forecasts of N days, or units of time, from earlier origins."
    )
    origins: str | None = flag("--origins", "N", "How many origins, or a list of their dates.")


@dataclass(frozen=True)
class FitOptions(_FollowUpOptions, SeriesOptions, _SearchOptions):
    def __post_init__(self) -> None:
        if self.horizon is None and (self.change or self.since):
            raise ArgumentError("--change and --since shape a forecast: add --forecast N.")
        if self.horizon is None and self.quantiles:
            raise ArgumentError("--quantiles are those of a forecast: add --forecast N.")
        if self.backtest is None and self.origins:
            raise ArgumentError("--origins are those of a backtest: add --backtest N.")
        if self.horizon is not None and not 0 < self.horizon < math.inf:
            raise ArgumentError(f"--forecast must be a positive number, not {self.horizon:g}.")
        for name in self._rivals:
            if name not in _RIVALS:
                hint = suggest(name, _RIVALS)
                raise ArgumentError(f"--compare-with cannot be '{shorten(name)}'.{hint}")

    @property
    def _rivals(self) -> list[str]:
        return list(map(str.lower, comma_items(self.compare_with)))

    @property
    def compares(self) -> bool:
        return bool(self.compare or self.compare_with)

    @property
    def comparison_arguments(self) -> dict[str, Any]:
        operators = [name for name in self._rivals if name != _SINGLE_ORDERS]
        return {"single_orders": _SINGLE_ORDERS in self._rivals, "operators": operators}

    @property
    def forecast_arguments(self) -> dict[str, Any]:
        changes = assignments(self.change, "--change")
        levels = {"quantiles": _levels(self.quantiles)} if self.quantiles else {}
        return {"horizon": self.horizon, "changes": changes, "since": self.since, **levels}

    @property
    def backtest_arguments(self) -> dict[str, Any] | None:
        if self.backtest is None or not self.origins:
            return None if self.backtest is None else {"horizon": self.backtest}
        is_count = self.origins.strip().isdecimal()
        origins = int(self.origins) if is_count else [*filter(None, comma_parts(self.origins))]
        return {"horizon": self.backtest, "origins": origins}

    def _drift(self, from_file: dict[str, Any]) -> dict[str, Any]:
        """The flags add to what a fit file says, and override it."""
        drift: dict[str, Any] = {name: {} for name in comma_items(self.drift)} | from_file
        for key, text in (("size", self.drift_size), ("persistence", self.drift_persistence)):
            if text is not None and not drift:
                raise ArgumentError(f"--drift-{key} describes a drift: add --drift NAME.")
            if text is not None:
                ends = _ends(text)
                drift = {x: own | {key: ends if ends[1:] else text} for x, own in drift.items()}
        return drift

    def refuse_without_data(self, has_fit: bool) -> None:
        unusable = field_names(SeriesOptions) + field_names(_SearchOptions)
        if not has_fit:
            unusable += [name for name in field_names(_FollowUpOptions) if name != "horizon"]
        self._refuse(unusable, "no data file is given")

    def _refuse(self, names: list[str], reason: str) -> None:
        for field in dataclasses.fields(self):
            if field.name in names and getattr(self, field.name) != field.default:
                raise ArgumentError(f"--{field.name.replace('_', '-')} does not apply: {reason}.")

    def _arguments(self, model: "Model", path: Path) -> dict[str, Any]:
        from fracepi.inference import read_fit_file

        if is_fit_file(path):
            self._refuse([*field_names(SeriesOptions), "observe"], f"{path} describes the series")
            return read_fit_file(path, model)
        if self.observe is None:
            raise ArgumentError(f"Say what the data measure, as in {_observations(model)}.")
        return {"data": self.series(path), "observe": self.observe, "free": {}}

    def _check(self, fitted: "Fit | Problem", posterior: Any) -> None:
        """So that a slip in what is to follow does not cost the whole fit."""
        from fracepi.inference.fitting import check_requests

        forecast = None if self.horizon is None else self.forecast_arguments
        compare = self.comparison_arguments if self.compares else None
        check_requests(fitted, forecast, compare, self.backtest_arguments, posterior)

    def fit(self, model: "Model | None", path: Path, seed: int = 0, posterior: Any = None) -> "Fit":
        """`path` is a data file, a fit file (.toml), or a saved fit (.json), which has a model."""
        from fracepi.inference import fit, load_fit
        from fracepi.inference.problem import pose

        if model is None or is_saved_fit(path):
            self._refuse(
                field_names(SeriesOptions) + field_names(_SearchOptions), f"{path} is a saved fit"
            )
            saved = load_fit(path)
            if model is not None and model.dynamics != saved.model.dynamics:
                raise ArgumentError(f"{path} is a fit of another model.")
            self._check(saved, posterior)
            return saved
        # A slip in a name need not wait for the data to be read.
        for name in self.forecast_arguments["changes"]:
            for element in model.strata.members(name)[:1]:
                model.bounds(element)
        with unannounced():
            free, arguments = _free(self.free), self._arguments(model, path)
        if self.start is not None or "start" in free:
            arguments["start"] = self.start
            arguments["free"].pop("start", None)
        arguments["free"] = model.strata.tidied(arguments["free"]) | model.strata.tidied(free)
        arguments["drift"] = model.strata.tidied(self._drift(arguments.get("drift", {})))
        if not (
            arguments["free"] or arguments["drift"] or isinstance(arguments.get("start"), list)
        ):
            example = next(iter(model.parameters), "order")
            raise ArgumentError(f"Name the values to fit, as in --free {example}=LOW:HIGH.")
        if self.likelihood is not None:
            arguments["likelihood"] = self.likelihood
        self._check(
            pose(model, **{"likelihood": "normal", "start": None} | arguments)[0], posterior
        )
        arguments |= {"level": self.level, "searches": self.searches, "seed": seed}
        with stage("searching") as update:
            return fit(model, **arguments, progress=update)

    def comparison(self, fit: "Fit") -> "Comparison | None":
        if not self.compares:
            return None
        with stage("comparing") as update:
            return fit.compare(**self.comparison_arguments, progress=update)

    def backtested(self, fit: "Fit") -> "Backtest | None":
        if self.backtest_arguments is None:
            return None
        with stage("backtesting") as update:
            return fit.backtest(**self.backtest_arguments, progress=update)

    def forecast(self, fit: "Fit") -> "Forecast | None":
        if self.horizon is None:
            return None
        with stage("forecasting") as update:
            return fit.forecast(**self.forecast_arguments, progress=update)
