"""What `fracepi fit` prints and writes."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fracepi.cli.console import print_table, say
from fracepi.errors import ArgumentError

if TYPE_CHECKING:
    import pandas as pd

    from fracepi.inference import Comparison, Fit, Forecast

_FIGURES = (".png", ".svg", ".pdf")
_SUFFIXES = (".json", ".toml", ".csv", *_FIGURES)
_FOLDER_FILES = ("model.toml", "estimates.csv", "fitted.csv", "comparison.csv", "forecast.csv")
_MOST_ROWS = 31
_HEADINGS = {
    "model": "Model",
    "unknowns": "Unknowns",
    "log_likelihood": "Log-likelihood",
    "delta_aicc": "ΔAICc",
    "p_value": "p",
    "forecast_error": "Forecast error (%)",
}


def check_targets(outs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse, before the work is done, an output that is of no known kind or is an input."""
    kept = {path.expanduser().resolve() for path in inputs if path.suffix.lower() != ".json"}
    for out in outs:
        is_file = out.suffix.lower() in _SUFFIXES
        if not is_file and not out.is_dir() and (out.suffix[1:].isalpha() or out.exists()):
            raise ArgumentError(f"--out takes a folder or a {', '.join(_SUFFIXES)} file: {out}")
        for target in [out] if is_file else [out / name for name in _FOLDER_FILES]:
            if target.expanduser().resolve() in kept:
                raise ArgumentError(f"--out would overwrite {target}, which is an input.")


def _cell(value: Any) -> Any:
    return value.isoformat(" ").removesuffix(" 00:00:00") if isinstance(value, datetime) else value


def _rows(table: "pd.DataFrame") -> list[list[Any]]:
    return [[_cell(value) for value in row] for row in table.itertuples()]


def _csv_writer(table: "pd.DataFrame") -> Callable[[Path], None]:
    from fracepi.files import write_csv

    return lambda path: write_csv(path, [table.index.name, *table.columns], _rows(table))


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, datetime):
        return (value + timedelta(hours=12)).date()
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


class Study(NamedTuple):
    fit: "Fit"
    bootstrap: "pd.DataFrame | None"
    comparison: "Comparison | None"
    forecast: "Forecast | None"

    def warnings(self) -> list[str]:
        found = [*self.fit.warnings]
        if self.bootstrap is not None:
            found += self.bootstrap.attrs["warnings"]
        for part in (self.comparison, self.forecast):
            found += [] if part is None else part.warnings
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
        for name, part in (("comparison", self.comparison), ("forecast", self.forecast)):
            if part is not None:
                record[name] = part.to_dict()
        return record | {"warnings": self.warnings()}

    def show(self) -> None:
        say(self.fit.summary() + "\n")
        table, level = self.estimates(), f"{100 * self.fit.level:g}%"
        headings = ["", "Estimate", f"{level} from", "to"]
        headings += ["Bootstrap from", "to"] * (self.bootstrap is not None)
        print_table([*headings, ""], _rows(table.map(_rounded, digits=5)))
        if self.comparison is not None:
            say(f"\n{self.comparison.summary()}\n")
            table = self.comparison.table[list(_HEADINGS)[1:]].round({"delta_aicc": 1})
            table["log_likelihood"] = table["log_likelihood"].round(2)
            table["p_value"] = [_rounded(value, 2) for value in table["p_value"]]
            table["forecast_error"] = (100 * table["forecast_error"]).round(1)
            print_table(list(_HEADINGS.values()), _rows(table))
        if self.forecast is not None:
            say(f"\n{self.forecast.summary()}\n")
            table = self.forecast.table
            rows = _rows(table.map(_rounded, digits=5))
            if len(rows) > _MOST_ROWS:
                rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["..."] * len(rows[0])]
            headings = ["Series", "Forecast", f"{level} from", "to", "Fitted curve"]
            print_table([table.index.name.capitalize(), *headings], rows)

    def _save(self, path: Path) -> None:
        from fracepi.files import to_json, write_text

        write_text(path, to_json(self.to_dict()) + "\n")

    def write(self, out: Path) -> list[Path]:
        writers: dict[str, Callable[[Path], object]] = {
            "fit.png": self.fit.plot,  # first, so that Ctrl-C in its refits changes no file
            "fit.json": self._save,
            "model.toml": self.fit.model.save,
            "estimates.csv": _csv_writer(self.estimates()),
            "fitted.csv": _csv_writer(self.fit.fitted),
        }
        if (suffix := out.suffix.lower()) in _SUFFIXES:
            kind = ".png" if suffix in _FIGURES else suffix
            next(write for name, write in writers.items() if name.endswith(kind))(out)
            return [out]
        for name, part in (("comparison", self.comparison), ("forecast", self.forecast)):
            if part is not None:
                writers |= {f"{name}.csv": _csv_writer(part.table), f"{name}.png": part.plot}
        for name, write in writers.items():
            write(out / name)
        return [out / name for name in writers]
