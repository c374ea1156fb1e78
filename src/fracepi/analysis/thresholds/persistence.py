"""Whether the disease can persist beyond a threshold of R0, and how far."""

from typing import NamedTuple

import numpy as np

from fracepi.analysis.thresholds.branches import (
    LARGE,
    Network,
    disease_free_part,
    invaders_normal,
    nudged,
)
from fracepi.analysis.thresholds.events import fold_positions
from fracepi.analysis.thresholds.ranges import Span, r0_along
from fracepi.analysis.thresholds.steady import ORDINARY_PLACES, Axis, Steady
from fracepi.modeling import Model

_REACHES = (1.5, 1e4)  # the factors by which the value is taken to either side of the threshold
_MOVED = 1e-8  # along the axis, beyond rounding


class Persistence(NamedTuple):
    """Whether an endemic state `exists` with R0 < 1, and the value of the fold that ends it.

    `is_lost` says that an endemic branch could not be followed to its end.
    """

    exists: bool
    limit: float | None = None
    is_lost: bool = False


def persistence(
    model: Model,
    parameter: str,
    threshold: float,
    rises: bool,
    span: Span,
    time: float | None,
    is_quick: bool,
) -> Persistence:
    """`rises` says whether R0 rises through 1 at the threshold.

    With `is_quick`, the branch is followed only if it starts backward. That misses one which
    starts forward and later doubles back past the threshold.
    """
    safe = -1 if rises else 1  # the side on which R0 < 1
    found = Persistence(False)
    for reach in _REACHES:
        low, high = sorted([threshold / reach, threshold * reach]) if threshold else (-reach, reach)
        axis = Axis(max(low, span.low), min(high, span.high))
        if axis.low >= axis.high or threshold == axis.ends[safe > 0]:
            break
        steady = Steady(model, parameter, axis, time)
        is_large = len(steady.names) > LARGE
        if not found.exists and (is_quick or is_large) and _lean(steady, threshold) != safe:
            break
        network = Network(steady).explore(ORDINARY_PLACES[:1], is_thorough=False)
        endemic = [path for path in network.paths if path.occupied[steady.is_infected].any()]
        folds = [path.at([at])[0][0] for path in endemic for at in fold_positions(path)]
        ends = [axis.value(path.points[row, -1]) for path in endemic for row in (0, -1)]
        beyond = [v for v in folds + ends if safe * (v - threshold) > 1e-7 * abs(threshold)]
        heights = r0_along(model, parameter, beyond, time) if beyond else np.zeros(0)
        beyond = [value for value, r0 in zip(beyond, heights, strict=True) if r0 < 1 - 1e-7]
        if not beyond:
            is_lost = any(end.kind == "lost" for path in endemic for end in path.ends)
            return found._replace(is_lost=is_lost)
        furthest = max(beyond, key=lambda value: safe * value)
        found = Persistence(True, float(furthest) if furthest in folds else None)
        if found.limit is not None:
            break
    return found


def _lean(steady: Steady, threshold: float) -> int:
    """The side to which the endemic branch leaves the threshold: 1, -1, or 0 if none does."""
    place = steady.axis.place(threshold)
    state = disease_free_part(steady.balance(place))
    if state is None or not len(
        states := nudged(steady, state, threshold, np.logspace(-12, -2, 6))
    ):
        return 0
    occupied = states[0] > 0
    guesses = np.column_stack([np.log(states[:, occupied]), np.full(len(states), place)])
    normals = np.tile(invaders_normal(state, states[0]), (len(states), 1))
    moves = steady.correct(occupied, guesses, normals).points[:, -1] - place
    moves = moves[abs(moves) > _MOVED]
    return int(np.sign(moves[0])) if len(moves) else 0
