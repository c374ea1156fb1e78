"""The free values, their bounds, and the unit cube in which they are searched."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.values import constant, flatten_values

PAIRS = (list, tuple, np.ndarray, pd.Index, pd.Series)
_ORDER_BOUNDS = (0.3, 1.0)
_LEAST_ORDER = 0.05
_DEFAULT_FACTOR = 100.0


class Free(NamedTuple):
    """A free value. Its scale is linear up to about `knee` above `low`, and logarithmic beyond."""

    name: str
    low: float
    high: float
    knee: float
    guess: float
    is_start: bool = False
    is_exponent: bool = False


def free_start(model: Model, low: float, high: float) -> Free:
    if not low < high:
        raise ArgumentError("The bounds of the start must rise.")
    name = "start time" if "start" in model.parameters else "start"
    return Free(name, low, high, math.inf, (low + high) / 2, is_start=True)


def _default_bounds(model: Model, name: str, value: float) -> tuple[float, float]:
    least, most = model.bounds(name)
    if model.is_exponent(name) and (least, most) == (0, 1):
        return _ORDER_BOUNDS
    if math.isfinite(most - least):
        return least, most
    if value <= 0:
        raise ArgumentError(f"Give bounds for {name}: its value of {value:g} suggests none.")
    return max(least, value / _DEFAULT_FACTOR), min(most, value * _DEFAULT_FACTOR)


def pair(bounds: Any, name: str) -> tuple[Any, Any]:
    ends = list(bounds) if isinstance(bounds, PAIRS) and getattr(bounds, "ndim", None) != 0 else []
    if len(ends) != 2:
        raise ArgumentError(
            f"The bounds of {name} must be a pair, low and high, not {shorten(repr(bounds))}."
        )
    return ends[0], ends[1]


def free_value(model: Model, name: str, bounds: Any = None, value: float | None = None) -> Free:
    """`value` is the first guess, by default the model's own."""
    least, most = model.bounds(name)
    if value is None:
        value = model.values[name] if name in model.values else max(model.orders.values())
    if bounds is None:
        low, high = _default_bounds(model, name, value)
    else:
        low, high = (constant(end, f"A bound of {name}") for end in pair(bounds, name))
    if low < least or high > most:
        raise ModelError(
            f"The bounds of {name}, [{low:g}, {high:g}], go outside its range "
            f"[{least:g}, {most:g}]."
        )
    is_exponent = model.is_exponent(name)
    if is_exponent and low == 0:
        low = min(_LEAST_ORDER, high / 2)
    if not 0 < high - low < math.inf:
        hint = " To hold a value, set it and leave it out of those that are free."
        problem = f"The bounds of {name} must rise, not [{low:g}, {high:g}]."
        raise ArgumentError(problem + hint if low == high else problem)
    if low < 0 or is_exponent:
        knee = math.inf
    elif low > 0:
        knee = low
    else:
        knee = min(1e-4 * high, min(value, high) / 10 if value > 0 else math.inf)
    knee = max(knee, 1e-30 * (high - low))
    return Free(name, low, high, knee, min(max(value, low), high), is_exponent=is_exponent)


def as_bounds(free: Any) -> dict[str, Any]:
    """Bounds by name, with None where the default is wanted."""
    if isinstance(free, str):
        free = [free]
    # A set's order, and so the search, would change from run to run.
    if isinstance(free, set | frozenset):
        free = sorted(free, key=str)
    if isinstance(free, Mapping):
        bounds = flatten_values(free)
    elif isinstance(free, Iterable) and not isinstance(free, pd.DataFrame):
        bounds = dict.fromkeys(name if isinstance(name, str) else repr(name) for name in free)
    else:
        raise ArgumentError("free names the values to fit, as in {'beta': (0.1, 2)}.")
    if len(bounds) > limits.FREE_VALUES:
        raise ArgumentError(f"The limit is {limits.FREE_VALUES} free values.")
    return {str(name): each for name, each in bounds.items()}


@dataclass(frozen=True)
class Space:
    """Maps points of the unit cube to values. A fitted start comes last."""

    free: tuple[Free, ...]

    def __len__(self) -> int:
        return len(self.free)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.free]

    @property
    def model_names(self) -> list[str]:
        return [each.name for each in self.free if not each.is_start]

    @property
    def fits_start(self) -> bool:
        return any(each.is_start for each in self.free)

    @cached_property
    def _scales(self) -> tuple[np.ndarray, ...]:
        low, high, knee = np.array([each[1:4] for each in self.free]).reshape(-1, 3).T
        return low, high, np.maximum(np.log1p((high - low) / knee), 1e-12)

    def values(self, points: np.ndarray) -> np.ndarray:
        low, high, bend = self._scales
        inside = low + (high - low) * (np.expm1(points * bend) / np.expm1(bend))
        return np.where(points >= 1, high, np.minimum(inside, high))

    def log_slopes(self, points: np.ndarray) -> np.ndarray:
        """The logarithm of each value's derivative by its side of the cube."""
        low, high, bend = self._scales
        return np.log((high - low) * bend / np.expm1(bend)) + points * bend

    def points(self, values: np.ndarray) -> np.ndarray:
        low, high, _ = self._scales
        return self.points_at_shares(np.clip((values - low) / (high - low), 0, 1))

    def points_at_shares(self, shares: np.ndarray) -> np.ndarray:
        """The points whose values lie these shares of the way from `low` to `high`."""
        bend = self._scales[2]
        return np.where(shares >= 1, 1.0, np.minimum(np.log1p(shares * np.expm1(bend)) / bend, 1))

    def with_memory(self, point: np.ndarray) -> np.ndarray:
        """The point, with each order or fractal dimension next to 1 moved a little below."""
        return np.minimum(point, self._below_order_one)

    @cached_property
    def _below_order_one(self) -> np.ndarray:
        highest = [0.999 if each.is_exponent else each.high for each in self.free]
        return self.points(np.array(highest))

    def point_near(self, values: Mapping[str, float]) -> np.ndarray:
        """The point of these values, and of the guesses for any that are not given."""
        return self.points(np.array([values.get(each.name, each.guess) for each in self.free]))
