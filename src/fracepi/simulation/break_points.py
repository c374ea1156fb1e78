"""Finding the times at which a Python function jumps, when the user has not named them."""

import itertools
from collections.abc import Callable

import numpy as np

from fracepi.numerics.operators import Array

_JUMP_SHARE = 0.6  # of a cell's change; a smooth function leaves about a half in each half


def _jump_within(g: Callable[[float], Array], low: float, high: float) -> float | None:
    """Bisect toward the larger change. If it never spreads out, the first time after the jump."""
    at_low, at_high = g(low), g(high)
    scale = np.abs(at_low) + np.abs(at_high) + 1e-300
    change = np.abs((at_high - at_low) / scale).max()
    while change > 1e-10:
        middle = 0.5 * (low + high)
        if not low < middle < high:
            return high
        at_middle = g(middle)
        left, right = (np.abs((at_middle - end) / scale).max() for end in (at_low, at_high))
        if max(left, right) < _JUMP_SHARE * change:
            break
        if left > right:
            high, at_high, change = middle, at_middle, left
        else:
            low, at_low, change = middle, at_middle, right
    return None


def jumps_in_time(
    g: Callable[[float], Array], stalled: float, end: float, spacing: float
) -> list[float]:
    """The jumps of g at the time where a run stalled and, if there is one, up to `end`."""
    reach = 1e-9 * max(abs(stalled), spacing)
    first = _jump_within(g, stalled - reach, min(stalled + reach, end))
    if first is None:
        return []
    marks = np.append(np.arange(first, end, spacing), end).tolist()
    later = (_jump_within(g, low, high) for low, high in itertools.pairwise(marks))
    return [first, *(time for time in later if time is not None)]
