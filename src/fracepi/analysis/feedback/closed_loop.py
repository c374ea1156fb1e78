"""The model with -k (y - y*) added to chosen rates, and whether its run approaches the target.

Local stability speaks only of small pushes, so that takes a run.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fracepi.analysis.steady_states.equilibrium import Equilibrium
from fracepi.errors import SolverError
from fracepi.modeling import Model
from fracepi.modeling.dynamics import Flow, FrozenDict, net_rates
from fracepi.modeling.expressions import add, multiply, named, negate
from fracepi.numerics.operators import Array
from fracepi.wording import amount_text, listed

_STRETCH = 30.0  # from one horizon to the next
_STRETCHES = 5
_MOST_STEPS = 800  # past which the run is oscillating, and a longer one would be slow
_THERE = 1e-4  # of a compartment's target
_TRACE = 1e-7  # of the furthest that a compartment has been from its target


def with_feedback(model: Model, targets: Mapping[str, float], gain: float) -> Model:
    """The gain, and the targets that are not 0, become parameters."""
    dynamics = model.dynamics
    k = dynamics.unused_name("gain")
    values, about, added = {k: gain}, {k: "Feedback gain"}, []
    for compartment, amount in targets.items():
        if amount:
            name = dynamics.unused_name(f"target_{compartment}", values)
            values[name], about[name] = amount, f"Target of the feedback on {compartment}"
            added.append(Flow(None, compartment, multiply([named(k), named(name)])))
        added.append(Flow(compartment, None, multiply([named(k), named(compartment)])))
    flows = (*dynamics.flows, *added) if dynamics.flows else ()
    equations = dict(net_rates(model.compartments, flows) if flows else dynamics.equations)
    for source, target, rate in () if flows else added:
        own = equations[name := source or target or ""]
        terms = own.args if own.op == "add" else (own,)
        equations[name] = add([*terms, negate(rate) if source else rate])
    parameters = (*dynamics.parameters, *values)
    return dataclasses.replace(
        model,
        dynamics=dynamics.with_fields(parameters=parameters, equations=equations, flows=flows),
        parameters=FrozenDict({**model.parameters, **values}),
        about=FrozenDict({**model.about, **about}),
        name=f"{model.name}, with feedback" if model.name else "",
        # They speak of the free model, and the targets hold for the present values only.
        scenarios=FrozenDict(),
        claims=(),
        scenario=None,
        _as_written=None,
    )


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
    last = model.timeline[-1]
    order = min(last.orders.values())
    power = max(order + last.fractal - 1, order / 10)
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
        verdict, is_astray, has_settled = _verdict(states, goal, power)
        state = dict(zip(target, states[:, -1].tolist(), strict=True))
        astray = [name for name, strays in zip(target, is_astray, strict=True) if strays]
        found = Approach(verdict, float(horizon), state, astray, has_settled)
        if solution.stats["steps"] > _MOST_STEPS:
            break
    return found


def _verdict(states: Array, goal: Array, power: float) -> tuple[bool | None, Array, bool]:
    """The last 120 states are two windows of time, the second `_STRETCH` times as late.

    A gap that closes does so about as t^-power, or faster.
    """
    gaps = abs(states - goal)
    furthest = gaps.max(axis=1)
    earlier, later = gaps[:, -120:-60].max(axis=1), gaps[:, -60:].max(axis=1)
    is_there = later <= _THERE * goal[:, 0] + _TRACE * furthest
    is_closing = (later < earlier * _STRETCH ** (-power / 2)) & (later < 0.05 * furthest)
    is_astray = ~is_there & ~is_closing
    if not is_astray.any():
        return True, is_astray, False
    is_stuck = is_astray & (later > 0.95 * earlier)
    sway = np.ptp(states[:, -60:], axis=1)
    has_settled = bool((sway[is_astray] < 0.01 * later[is_astray]).all())
    return (False if is_stuck.any() else None), is_astray, has_settled


def outcome(found: Approach, approached: bool | None, target: Equilibrium, gain: float) -> str:
    head = f"With k = {gain:.6g} the run from the initial state"
    if approached:
        return f"{head} approaches the target (followed to t = {found.time:.3g})."
    if not found.time:
        return f"{head} could not be solved."
    if found.approached:
        return f"{head} comes close to the target, but a small push could lead it away."
    gaps = listed(
        [
            f"{name} = {amount_text(found.state[name])} against {amount_text(target.state[name])}"
            for name in found.astray
        ]
    )
    if approached is None:
        return f"{head} has not reached the target by t = {found.time:.3g}, but may yet: {gaps}."
    if found.has_settled:
        return f"{head} does not approach the target. It settles elsewhere, with {gaps}."
    return f"{head} does not approach the target. At t = {found.time:.3g} it still moves: {gaps}."
