"""One equilibrium, followed as a value changes, and the orders at which it is then stable."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fracepi.analysis.rates.system import System
from fracepi.analysis.stability.criteria import Stability, critical_order_of
from fracepi.analysis.stability.local import stability_at
from fracepi.analysis.steady_states.balance import Balance
from fracepi.errors import ModelError
from fracepi.modeling.dynamics import FrozenDict
from fracepi.numerics.operators import Array

_LEAST_ORDER = 0.05
_ORDER_STEP = 0.025
_SHARP = 1e-8


class Point(NamedTuple):
    """The equilibrium at one `value`, without its tallies. `balance` is None where it is lost."""

    value: float
    state: Mapping[str, float]
    balance: Balance | None = None
    stability: Stability | None = None


def moved(system_at: Callable[[float], System], state: Mapping[str, float], value: float) -> Point:
    """The equilibrium near `state`, at another value."""
    try:
        balance = Balance(system_at(value))
    except ModelError:  # the value is one that the model does not allow
        return Point(value, state)
    start = np.array([[state[name] for name in balance.names]])
    if not balance.names or not len(
        zeros := balance.zeros(_fed(balance, start), balance.shortfalls)
    ):
        return Point(value, state)
    found = dict(zip(balance.names, zeros[0].tolist(), strict=True))
    return Point(value, found, balance, stability_at(balance.system, found, balance.totals))


def _fed(balance: Balance, states: Array) -> Array:
    """With people in each empty compartment that now gains some, as a latent one past τ = 0."""
    while True:
        rates, _, gross = balance.linearise(states)
        if not (is_fed := (states == 0) & (rates > 1e-13 * gross)).any():
            return states
        losses = abs(np.diag(balance.jacobian(states[0])))
        states = np.where(is_fed, (rates / np.where(losses > 0, losses, 1.0)).clip(1e-300), states)


def changes(
    system_at: Callable[[float], System],
    start: Point,
    values: Iterable[float],
    label: Callable[[Point], object],
) -> Iterator[tuple[Point, Point]]:
    """The points just before and after each change of `label`, until the equilibrium is lost."""
    last = start
    for value in values:
        ahead = moved(system_at, last.state, value)
        while label(ahead) != label(last):
            before, after = last, ahead
            while abs(after.value - before.value) > _SHARP * max(after.value, _SHARP * value):
                middle = moved(system_at, before.state, (before.value + after.value) / 2)
                before, after = (
                    (middle, after) if label(middle) == label(last) else (before, middle)
                )
            # Well clear of the boundary, where rounding leaves the verdict open.
            clear = after.value + 10 * (after.value - before.value)
            last = moved(system_at, before.state, float(np.median([after.value, clear, value])))
            if label(last) != label(before):
                yield before, last
            if last.balance is None:
                return
            ahead = last if last.value == value else moved(system_at, last.state, value)
        last = ahead


def stable_orders(system: System, state: Mapping[str, float]) -> list[tuple[float, float, str]]:
    """The ranges of one shared Caputo order, with "stable", "unstable", "undecided" or "absent".

    The tied parameters, and so the rates and the equilibrium, move with the order.
    """
    model = dataclasses.replace(system.model, ranges=FrozenDict())
    names = ["order", *model.memory.order_parameters]

    def system_at(order: float) -> System:
        return System(model.with_values(dict.fromkeys(names, order), operator="caputo"))

    def label(point: Point) -> str:
        if point.stability is None:
            return "absent"
        values = point.stability.eigenvalues
        if not np.isfinite(values).all() or (limit := critical_order_of(values)) is None:
            return "undecided"
        return "stable" if point.value < limit else "unstable"

    own = max(model.parameters[names[1]], _LEAST_ORDER)
    if (start := moved(system_at, state, own)).balance is None:
        return []
    below, above = (
        list(changes(system_at, start, np.linspace(own, end, count + 1)[1:].tolist(), label))
        for end in (_LEAST_ORDER, 1.0)
        for count in [int(np.ceil(abs(end - own) / _ORDER_STEP))]
    )
    edges = [_LEAST_ORDER, *(before.value for before, _ in [*below[::-1], *above]), 1.0]
    points = [*(after for _, after in below[::-1]), start, *(after for _, after in above)]
    return list(zip(edges[:-1], edges[1:], map(label, points), strict=True))
