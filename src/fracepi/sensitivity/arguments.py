"""Checks of the arguments that sweeps and sensitivity analyses share."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.errors import ArgumentError, shorten
from fracepi.modeling import Model
from fracepi.modeling.model import is_real
from fracepi.numerics.operators import Array
from fracepi.simulation.arguments import horizon, reals, rising_within


def check_count(given: Any, label: str, least: int) -> int:
    if not (is_real(given) and least <= given < math.inf and given == int(given)):
        raise ArgumentError(
            f"{label} must be a whole number, at least {least}, not {shorten(repr(given))}."
        )
    return int(given)


def check_share(given: Any, label: str, example: str) -> float:
    if not (isinstance(given, numbers.Real) and 0 < float(given) <= 1):
        raise ArgumentError(f"{label} must lie in (0, 1], not {shorten(repr(given))}: {example}.")
    return float(given)


def check_size(runs: int, columns: int) -> None:
    """Refuse a job before any memory is set aside for it."""
    if runs > limits.SAMPLES:
        raise ArgumentError(
            f"That is {shorten(f'{runs:,}')} runs, and the limit is {limits.SAMPLES:,}."
        )
    if runs * columns > limits.SWEEP_VALUES:
        raise ArgumentError(
            f"That is {runs:,} runs of {columns:,} values each, and the limit is "
            f"{limits.SWEEP_VALUES:,} values in all. Ask for fewer runs, names or times."
        )


def texts(given: Any, label: str) -> list[str]:
    """One string or several, each once."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise ArgumentError(f"{label} is empty.")
    for item in items:
        if not isinstance(item, str):
            raise ArgumentError(f"{label} must be text, not {shorten(repr(item))}.")
    repeated, count = Counter(items).most_common(1)[0]
    if count > 1:
        raise ArgumentError(f"'{shorten(repeated)}' is in {label} twice.")
    return items


def value_names(model: Model, given: Any, label: str) -> list[str]:
    names = texts(given, label)
    for name in names:
        model.bounds(name)
    return names


def varied_names(model: Model, vary: Any) -> list[str]:
    if vary is None and not model.parameters:
        raise ArgumentError("The model has no parameters. Name initial values or orders to vary.")
    return value_names(model, model.parameters if vary is None else vary, "vary")


def value_of(model: Model, name: str) -> float:
    if name not in model.values:
        raise ArgumentError(
            "The compartments have different orders, so 'order' has no one value. Name single "
            f"orders, such as 'order.{model.compartments[0]}', or set a shared one."
        )
    return model.values[name]


def numbers_in(given: Any, label: str) -> Array:
    """A list of numbers. Missing ones are NaN."""
    try:
        column = pd.Series(np.atleast_1d(given) if np.isscalar(given) else given)
        if column.dtype.kind not in "cmM":
            return pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
        cause = f"they are of the type {column.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        cause = shorten(error, 100)
    raise ArgumentError(f"The values of {label} must be a list of numbers: {cause}.")


def table_of(model: Model, given: Any, label: str) -> tuple[list[str], Array, pd.Index]:
    """The names, the values[run, name] and the index of a table with a row for each run."""
    try:
        frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"{label} must be a table with a column for each name and a row for each run "
            f"({shorten(error, 100)}). For every combination of values, use fracepi.grid(...)."
        ) from None
    if frame.columns.empty:
        raise ArgumentError(f"{label} has no columns. Give one for each value that changes.")
    names = value_names(model, frame.columns, f"the column names of {label}")
    check_size(len(frame), len(names))
    values = np.empty((len(frame), len(names)))
    for column, name in enumerate(names):
        values[:, column] = numbers_in(frame[name], name)
    return names, values, frame.index


def times_of(model: Model, times: Any, until: float | None, intervals: int) -> Array:
    """The rising times at which to read curves: those given, or even ones up to the horizon."""
    if times is None:
        return np.unique(np.linspace(0, horizon(model, until), intervals + 1))
    moments = np.unique(reals(times, "times"))
    if not moments.size:
        raise ArgumentError("times is empty.")
    end = max(moments[-1], 0) if until is None else horizon(model, until)
    return rising_within(moments, 0.0, end, "times")
