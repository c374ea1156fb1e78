"""Whether a run in fact approaches the target: local stability speaks only of small pushes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fracepi.errors import SolverError
from fracepi.modeling import Model
from fracepi.numerics.operators import Array

_STRETCH = 30.0  # from one horizon to the next
_STRETCHES = 5
_MOST_STEPS = 800  # past which the run is oscillating, and a longer one would be slow
_THERE = 1e-4  # of a compartment's target
_TRACE = 1e-7  # of the furthest that a compartment has been from its target


class Approach(NamedTuple):
    """`approached` is None if the run, to the `time` at which it had the `state`, does not tell."""

    approached: bool | None
    time: float
    state: dict[str, float]
    astray: list[str]
    has_settled: bool = False


def approach(model: Model, target: Mapping[str, float], until: float) -> Approach:
    """From runs far past `until`, since with memory the gap closes only as a power of time."""
    from fracepi.simulation import simulate

    rows = [model.compartments.index(name) for name in target]
    goal = np.array(list(target.values()))[:, None]
    found = Approach(None, 0.0, dict(model.initial), [])
    for horizon in until * _STRETCH ** np.arange(_STRETCHES + 1):
        late = np.linspace(horizon / 2, horizon, 60)
        times = np.concatenate(
            [[0], np.geomspace(1e-4 * until, horizon, 80), late / _STRETCH, late]
        )
        try:
            solution = simulate(model, times)
        except SolverError:
            break
        states = solution.y[rows]
        verdict, is_astray, has_settled = _verdict(states, goal, min(model.orders.values()))
        state = dict(zip(target, states[:, -1].tolist(), strict=True))
        astray = [name for name, strays in zip(target, is_astray, strict=True) if strays]
        found = Approach(verdict, float(horizon), state, astray, has_settled)
        if solution.stats["steps"] > _MOST_STEPS:
            break
    return found


def _verdict(states: Array, goal: Array, order: float) -> tuple[bool | None, Array, bool]:
    """The last 120 states are two windows of time, the second `_STRETCH` times as late."""
    gaps = abs(states - goal)
    furthest = gaps.max(axis=1)
    earlier, later = gaps[:, -120:-60].max(axis=1), gaps[:, -60:].max(axis=1)
    is_there = later <= _THERE * goal[:, 0] + _TRACE * furthest
    is_closing = (later < earlier * _STRETCH ** (-order / 2)) & (later < 0.05 * furthest)
    is_astray = ~is_there & ~is_closing
    if not is_astray.any():
        return True, is_astray, False
    is_stuck = is_astray & (later > 0.95 * earlier)
    sway = np.ptp(states[:, -60:], axis=1)
    has_settled = bool((sway[is_astray] < 0.01 * later[is_astray]).all())
    return (False if is_stuck.any() else None), is_astray, has_settled
