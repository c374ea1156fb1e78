"""From pandas objects to the series that are fitted."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.data import reporting_periods
from fracepi.data.names import calendar_unit
from fracepi.data.periods import days_of
from fracepi.errors import ArgumentError, DataError, ModelError, shorten, suggest
from fracepi.inference.clock import Clock, days_in
from fracepi.inference.likelihoods import Likelihood, likelihood_named
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, walk
from fracepi.modeling.model import parse_in

SUMS = {"new": (1, 1), "total": (1, 1)}
_TIME_COLUMNS = ("date", "time", "t", "day", "week")
_BARE_SUM = re.compile(r"\b(new|total)\s*\(\s*(\w+)\s*\)")
_LARGEST = 1e100
_NEW_NAME = (
    "\nTo fit a new value, such as the share reported, add it to [parameters] in the model file."
    "\n`fracepi new --from NAME` writes the file of a built-in model."
)


@dataclass(frozen=True, eq=False)
class Observed:
    """One series, in order of time and without its missing rows."""

    name: str
    text: str
    expression: Expression
    likelihood: Likelihood
    times: np.ndarray
    periods: np.ndarray
    values: np.ndarray

    def take(self, rows: Any) -> "Observed":
        return dataclasses.replace(
            self, times=self.times[rows], periods=self.periods[rows], values=self.values[rows]
        )

    def at(self, times: np.ndarray, periods: np.ndarray) -> "Observed":
        """The same observation at other times, where there are no data."""
        return dataclasses.replace(self, times=times, periods=periods, values=np.zeros(len(times)))

    def uses(self, function: str) -> bool:
        return any(node.op == function for node in walk(self.expression))

    @property
    def label(self) -> str:
        return f"'{shorten(self.name)}'"


def has_sum(tree: Expression) -> bool:
    return any(node.op in SUMS for node in walk(tree))


def parse_observation(model: Model, text: str) -> Expression:
    tree = parse_in(model.dynamics, text, SUMS)
    if any(node.op in SUMS and has_sum(node.args[0]) for node in walk(tree)):
        raise ModelError("new() and total() cannot stand inside one another.")
    for function, name in _BARE_SUM.findall(text):
        if name in model.compartments:
            source = next((flow.source for flow in model.flows if flow.target == name), None)
            raise ModelError(
                f"{function}({name}) is ambiguous. For those who enter {name}, name the flow, as "
                f"in {function}({source or 'X'} -> {name}). For the time spent in {name}, write "
                f"{function}(1 * {name})."
            )
    return tree


def check_values(series: Observed, clock: Clock) -> None:
    values = series.values
    if not len(values):
        raise DataError(f"The series {series.label} has no values.")
    if len(values) > limits.FIT_ROWS:
        raise DataError(f"The series {series.label} exceeds the limit of {limits.FIT_ROWS:,} rows.")
    if not (np.abs([values, series.times, series.periods]) < _LARGEST).all():
        raise DataError(f"The series {series.label} holds a number that is infinite or too large.")
    if series.likelihood.for_counts and (values < 0).any():
        row = int(np.argmax(values < 0))
        raise DataError(
            f"The series {series.label} is {values[row]:g} at {clock.text(series.times[row])}, "
            f"and a {series.likelihood.title} count cannot be negative. If a cumulative count "
            "fell there, choose what to do with --falls (falls= in read_series)."
        )


def _columns(data: Any, warnings: list[str]) -> dict[Any, pd.Series]:
    if isinstance(data, pd.Series):
        return {"data" if data.name is None else data.name: data}
    if isinstance(data, Mapping) and all(isinstance(each, pd.Series) for each in data.values()):
        return dict(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "The data must be a pandas Series, a DataFrame or a dict of Series, indexed by date "
            f"or time, not {type(data).__name__}. fracepi.read_series reads a file."
        )
    if not data.columns.is_unique:
        raise DataError("Two columns of the data have the same name.")
    clocks = [name for name in data.columns if str(name).lower() in _TIME_COLUMNS]
    if clocks and isinstance(data.index, pd.RangeIndex) and data.index.name is None:
        if len(clocks) > 1:
            raise DataError(f"Choose the times with data.set_index({clocks[0]!r}) or the like.")
        if data.index.start == 0 and data.shape[1] > 1:
            warnings.append(f"The data have no index, so the column '{clocks[0]}' gives the times.")
            data = data.set_index(clocks[0])
    return {name: data[name] for name in data.columns}


def _times(column: pd.Series) -> tuple[pd.Series, np.ndarray, bool]:
    """The column with a usable index, its times, and whether they are dates."""
    index = column.index
    if isinstance(index, pd.PeriodIndex):
        return column, days_of((index + 1).start_time) - 1, True
    if index.inferred_type in ("string", "date", "datetime"):
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except (ValueError, TypeError):
            raise DataError(
                f"The data's index must hold numbers or dates such as 2020-03-31, and it starts "
                f"with '{shorten(index[0])}'. Convert it with pandas.to_datetime."
            ) from None
        column = column.set_axis(index)
    if isinstance(index, pd.DatetimeIndex):
        return column, days_of(index), True
    if not pd.api.types.is_numeric_dtype(index):
        raise DataError("The data must be indexed by dates or by numbers.")
    return column, index.to_numpy(float, na_value=np.nan), False


def _read_warnings(column: pd.Series) -> list[str]:
    """Those of `read_series`. They bear on the fit, so they must reach its file and its report."""
    return list(column.attrs.get("warnings", ())) if "periods" in column.attrs else []


def _doubts_about_times(model: Model, column: pd.Series) -> Iterator[str]:
    """Plain times are taken as the model's own, and two kinds of index are seldom meant so."""
    index = column.index
    if isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0:
        yield (
            "The data are indexed by row number, so their times are taken to be 0, "
            f"{index.step} and so on. If they are not, index them by date or time."
        )
    unit = column.attrs.get("time_unit") or calendar_unit(str(index.name))
    if unit and model.time_unit and days_in(model.time_unit) not in (None, days_in(unit)):
        yield (
            f"The data count time in {unit}s and the model's time_unit is "
            f"'{shorten(model.time_unit)}', but plain times are not converted. Fitted rates are "
            f"per {unit}, and the others are taken as per {unit} too. Write the model in {unit}s, "
            "or give the data dates."
        )


def _observed(
    model: Model, name: str, column: pd.Series, text: str, likelihood: object, warnings: list[str]
) -> tuple[Observed, bool]:
    try:
        expression = parse_observation(model, text)
    except ModelError as error:
        hint = _NEW_NAME if str(error).startswith("Unknown name") else ""
        raise ModelError(f"In what '{shorten(name)}' observes: {error}{hint}") from None
    try:
        if column.dtype.kind in "Mmc":
            raise TypeError
        values = pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError):
        raise DataError(f"The series '{shorten(name)}' holds more than numbers.") from None
    known = ~np.isnan(values)
    if not known.any():
        raise DataError(f"The series '{shorten(name)}' has no values.")
    column, times, dated = _times(column)
    if np.isinf(times).any():
        raise DataError(f"A time of the series '{shorten(name)}' is infinite.")
    warnings += [f"In reading '{shorten(name)}': {text}" for text in _read_warnings(column)]
    if not dated:
        warnings += [text for text in _doubts_about_times(model, column) if text not in warnings]
    periods = reporting_periods(column)
    series = Observed(name, text, expression, likelihood_named(likelihood), times, periods, values)
    rows = np.flatnonzero(known)[np.argsort(times[known], kind="stable")]
    gaps = np.diff(times[rows])
    # A weekly column in a daily table: no two of its values are neighbours.
    if len(rows) > 2 and not known.all() and (gaps > 1.5 * periods[rows[1:]]).all():
        periods[rows] = reporting_periods(column.index[rows])
        if series.uses("new"):
            warnings.append(
                f"No two values of {series.label} are in neighbouring rows, so each is taken to "
                f"cover about {np.median(periods[rows]):g}{' days' * dated}, not one row."
            )
    if (gaps == 0).any():
        warnings.append(
            f"Rows of {series.label} share a time. They are fitted as repeated measurements: "
            "if they are parts of a whole, sum them first."
        )
    return series.take(rows), dated


def gather(
    model: Model, data: Any, observe: Any, likelihood: Any, warnings: list[str]
) -> tuple[tuple[Observed, ...], Clock]:
    """The series that `observe` names, and their time axis."""
    columns = _columns(data, warnings)
    if isinstance(observe, str) and len(columns) == 1:
        observe = dict.fromkeys(columns, observe)
    if not isinstance(observe, Mapping) or not observe:
        raise ArgumentError(
            "observe says what each series measures, as in {'cases': 'new(E -> I)'}. "
            f"The data have: {shorten(', '.join(map(str, columns)), 200)}."
        )
    if isinstance(data, pd.Series) and len(observe) == 1:
        columns = dict.fromkeys(observe, data)
    if not isinstance(likelihood, Mapping):
        likelihood = dict.fromkeys(observe, likelihood)
    if likelihood.keys() != observe.keys():
        raise ArgumentError("Give one likelihood for all series, or one for each that is observed.")
    for name in observe:
        if name not in columns:
            hint = suggest(str(name), map(str, columns))
            raise DataError(f"The data have no series '{shorten(name)}'.{hint}")
    found = [
        _observed(model, str(name), columns[name], text, likelihood[name], warnings)
        for name, text in observe.items()
    ]
    if len({dated for _, dated in found}) > 1:
        raise DataError("Some series have dates and others plain times. Give all the same kind.")
    clock = Clock.of(found[0][1], model.time_unit)
    return tuple(series for series, _ in found), clock
