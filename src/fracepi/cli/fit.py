"""`fracepi fit`, and what it prints and writes."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, cast

import typer

from fracepi import limits
from fracepi.cli import options, outputs
from fracepi.cli.console import print_json, print_table, say, warn
from fracepi.cli.fit_options import FitOptions, is_fit_file, stage
from fracepi.cli.options import flag, is_saved_fit, switch
from fracepi.cli.outputs import Writer, json_writer
from fracepi.cli.posterior_options import PosteriorOptions, sampled
from fracepi.errors import ArgumentError
from fracepi.files import write_csv
from fracepi.wording import Caution, gathered

if TYPE_CHECKING:
    import pandas as pd

    from fracepi.inference import Backtest, Comparison, Fit, Forecast, Posterior

# The figure is first, so that Ctrl-C in its refits changes no file.
_FILES = ("fit.png", "fit.json", "fitted.toml", "estimates.csv", "fitted.csv")
_DRIFT_FILES = ("drift.csv", "drift.png", "effective_r.csv")
_POSTERIOR_FILES = (
    "posterior.csv",
    "posterior.png",
    "predictive.csv",
    "predictive.png",
    "draws.csv",
)
_MOST_ROWS = 31
_HEADINGS = {
    "model": "Model",
    "unknowns": "Unknowns",
    "log_likelihood": "Log-likelihood",
    "delta_aicc": "ΔAICc",
    "p_value": "p",
    "forecast_error": "Forecast error (%)",
}


def _file_names(**asked: bool) -> list[str]:
    parts = [part for part in asked if asked[part]]
    return [*_FILES, *(f"{part}.{kind}" for part in parts for kind in ("csv", "png"))]


def _cell(value: Any) -> Any:
    return value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, datetime) else value


def _rows(table: "pd.DataFrame") -> list[list[Any]]:
    return [[_cell(value) for value in row] for row in table.itertuples()]


def _csv_writer(table: "pd.DataFrame") -> Writer:
    """An index is written if it has a name."""
    flat = table.reset_index(drop=table.index.names == [None])
    return lambda path: write_csv(path, list(map(str, flat)), [row[1:] for row in _rows(flat)])


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, datetime):
        return (value + timedelta(hours=12)).date()
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


@dataclass(frozen=True)
class _HubOptions:
    hubverse: bool = switch(
        "--hubverse", "Write the forecast's quantiles in the hubverse's layout."
    )
    target: str | None = flag("--target", "NAME", "The hub's target. Default: the series' name.")
    location: str | None = flag("--location", "NAME", "The hub's location.")
    reference_date: str | None = flag(
        "--reference-date", "DATE", "That from which horizons count. Default: the data's end."
    )

    @property
    def is_asked(self) -> bool:
        return any(vars(self).values())

    def table(self, forecast: "Forecast") -> "pd.DataFrame":
        return forecast.to_hubverse(
            target=self.target, location=self.location, reference_date=self.reference_date
        )


class _Results(NamedTuple):
    fit: "Fit"
    bootstrap: "pd.DataFrame | None"
    follow_ups: "dict[str, Backtest | Comparison | Forecast | Posterior]"
    tables: "dict[str, pd.DataFrame]"  # more of the forecast, by the name of their files

    def warnings(self) -> list[Caution]:
        found = [*self.fit.warnings]
        if self.bootstrap is not None:
            found += self.bootstrap.attrs["warnings"]
        found += [text for part in self.follow_ups.values() for text in part.warnings]
        return list(dict.fromkeys(found))

    def estimates(self) -> "pd.DataFrame":
        table = self.fit.table
        if self.bootstrap is not None:
            for place, end in enumerate(("low", "high"), 3):
                table.insert(place, f"bootstrap_{end}", self.bootstrap[end])
        return table

    def to_dict(self) -> dict[str, Any]:
        record = self.fit.to_dict()
        if self.bootstrap is not None:
            record["bootstrap"] = {name: ends for name, _, *ends in self.bootstrap.itertuples()}
        record |= {name: part.to_dict() for name, part in self.follow_ups.items()}
        return record | {"warnings": self.warnings()}

    def show(self) -> None:
        for line in [*self.fit.summary().split("\n"), ""]:
            say(line)
        table, level = self.estimates(), f"{100 * self.fit.level:g}%"
        headings = ["", "Estimate", f"{level} from", "to"]
        if self.bootstrap is not None:
            headings += ["Bootstrap from", "to"]
        print_table([*headings, ""], _rows(table.map(_rounded, digits=5)))
        if (posterior := self.follow_ups.get("posterior")) is not None:
            say(f"\n{posterior.summary()}\n")
            table = posterior.table[["median", "low", "high", "r_hat", "ess"]]
            table = table.round({"r_hat": 3, "ess": 0}).map(_rounded, digits=5)
            headings = ["", "Median", f"{level} from", "to", "R-hat", "Effective size"]
            print_table(headings, _rows(table))
        if (comparison := self.follow_ups.get("comparison")) is not None:
            say(f"\n{comparison.summary()}\n")
            table = comparison.table[list(_HEADINGS)[1:]].round({"delta_aicc": 1})
            table["log_likelihood"] = table["log_likelihood"].round(2)
            table["p_value"] = [_rounded(value, 2) for value in table["p_value"]]
            table["forecast_error"] = (100 * table["forecast_error"]).round(1)
            print_table(list(_HEADINGS.values()), _rows(table))
        if (forecast := self.follow_ups.get("forecast")) is not None:
            say(f"\n{forecast.summary()}\n")
            table = forecast.table
            rows = _rows(table.map(_rounded, digits=5))
            if len(rows) > _MOST_ROWS:
                rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["..."] * len(rows[0])]
            headings = ["Series", "Forecast", f"{level} from", "to", "Fitted curve"]
            print_table([table.index.name.capitalize(), *headings], rows)
        if (backtest := self.follow_ups.get("backtest")) is not None:
            say(f"\n{backtest.summary()}")

    def writers(self) -> dict[str, Writer]:
        writers: dict[str, Writer] = {
            "fit.png": self.fit.plot,
            "fit.json": json_writer(self.to_dict),
            "fitted.toml": self.fit.model.save,
            "estimates.csv": _csv_writer(self.estimates()),
            "fitted.csv": _csv_writer(self.fit.fitted),
        }
        if drift := self.fit.drift:
            writers |= {"drift.csv": _csv_writer(drift.path), "drift.png": drift.plot}
            if drift.effective_r is not None:
                writers["effective_r.csv"] = _csv_writer(drift.effective_r)
        writers |= {name: _csv_writer(table) for name, table in self.tables.items()}
        for name, part in self.follow_ups.items():
            writers |= {f"{name}.csv": _csv_writer(part.table), f"{name}.png": part.plot}
        if (posterior := cast("Posterior | None", self.follow_ups.get("posterior"))) is not None:
            writers["draws.csv"] = _csv_writer(posterior.draws)
            writers["predictive.csv"] = lambda path: _csv_writer(posterior.predictive())(path)
            writers["predictive.png"] = lambda path: posterior.plot(path, kind="predictive")
        return writers


def run(
    *,
    source: options.ModelArgument,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A file of counts, or a .toml file of several series."),
    ] = None,
    fitting: FitOptions,
    samples: int | None = flag(
        "--bootstrap", "N", "Add intervals from N refits.", min=20, max=limits.FIT_REPEATS
    ),
    hub: _HubOptions,
    sampling: PosteriorOptions,
    changes: options.ModelOptions,
    seed: int = options.SEED,
    outs: list[Path] | None = outputs.out_option(
        ".json for the fit, .toml for the model, .csv for the estimates, .png, .svg or .pdf"
    ),
    as_json: bool = options.JSON,
) -> None:
    """Fit a model to data, forecast, and say whether memory helps."""
    path = file or Path(source)
    if is_saved_fit(path) and (changes.are_given or seed):
        raise ArgumentError(f"{path} is a saved fit, so its model and seed cannot change.")
    if file is None and not is_saved_fit(path):
        raise ArgumentError("Give a data file after the model: fracepi fit MODEL FILE.")
    if hub.is_asked and fitting.horizon is None:
        raise ArgumentError("The hubverse's layout is that of a forecast: add --forecast N.")
    names = _file_names(
        comparison=fitting.compares,
        forecast=fitting.horizon is not None,
        backtest=fitting.backtest is not None,
    )
    if fitting.quantiles:
        names.append("quantiles.csv")
    if hub.is_asked:
        names.append("hubverse.csv")
        fitting = replace(fitting, quantiles=fitting.quantiles or "hub")
    model = changes.select(source) if file else None
    if posterior := sampling.arguments(path, model):
        names += _POSTERIOR_FILES
    # A saved fit may be saved again in its place, with what this run adds to it.
    inputs = [each for each in (Path(source), path) if not (each == path and is_saved_fit(each))]
    if outs and model is not None and is_fit_file(path):
        from fracepi.inference.fit_file import data_files

        inputs += data_files(path, model)
    needs = {"forecast": "--forecast", "comparison": "--compare"}
    needs |= {name: f"--{name}" for name in ("backtest", "quantiles", "hubverse")}
    needs |= {Path(name).stem: "--posterior" for name in _POSTERIOR_FILES}
    outputs.plan(outs, [*names, *_DRIFT_FILES], *inputs, needs=needs)
    fit = fitting.fit(model, path, seed, posterior)

    from fracepi.inference.estimates import find_intervals

    with stage("finding intervals") as update:
        find_intervals(fit, update)
    bootstrap = None
    if samples is not None:
        with stage("bootstrapping") as update:
            bootstrap = fit.bootstrap(samples, progress=update)
    forecast = fitting.forecast(fit)
    tables = {"quantiles.csv": forecast.quantiles} if forecast else {}
    if forecast and hub.is_asked:
        tables["hubverse.csv"] = hub.table(forecast)
    parts = {"comparison": fitting.comparison(fit), "forecast": forecast}
    asked: dict[str, Any] = {**parts, "backtest": fitting.backtested(fit)}
    asked["posterior"] = sampled(fit, posterior) if posterior else None
    follow_ups = {name: part for name, part in asked.items() if part is not None}
    results = _Results(fit, bootstrap, follow_ups, tables)
    writers = results.writers()
    # Only now is it known whether a fit file or a saved fit has drift.
    names += [name for name in _DRIFT_FILES if name in writers]
    needs |= {"drift": "--drift", "effective_r": "--drift, on a model that lists its infected"}
    targets = outputs.plan(outs, names, *inputs, needs=needs)
    if as_json:
        print_json(results.to_dict())
    else:
        results.show()
    warn(gathered(results.warnings()))
    outputs.write(targets, writers)
