"""The runs that a report shows: the model's own, and those with other orders and operators."""

import math
from typing import NamedTuple

import numpy as np

from fracepi.errors import ModelError, SolverError
from fracepi.modeling import Model
from fracepi.modeling.expressions import add, named
from fracepi.modeling.flows import infected_hosts
from fracepi.modeling.orders import at_order, has_memory, lasting_order
from fracepi.modeling.values import USUAL_HORIZON
from fracepi.simulation import Batch, Request, Solution, simulate
from fracepi.wording import Caution

UNSOLVED = (ModelError, SolverError)  # the first, where a fractal model has no solution

_USUAL_ORDERS = (1.0, 0.9, 0.8, 0.7)
_TRIAL_ORDER = 0.8
_TRIAL_HORIZONS = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_SETTLED = 0.02  # of a curve's whole range


class Run(NamedTuple):
    """A solution, and the course of the sum of its watched compartments.

    `has_vanished` if the final value is too small beside the peak for its digits to be trusted.
    `doubt` says why a run that did reach its end cannot be trusted.
    """

    solution: Solution
    initial: float
    peak: float
    peak_time: float
    final: float
    has_vanished: bool
    doubt: Caution | None


def solve(model: Model, watched: tuple[str, ...], until: float, rtol: float) -> Run:
    solution, total = simulate(model, until=until, rtol=rtol), add(map(named, watched))
    requests = [Request("peak", total), Request("peak_time", total), Request("value", total, until)]
    runs = Batch(model, [], requests, until, rtol).run([[]])
    if runs.failures:
        raise SolverError(runs.failures[0])
    initial = sum(model.initial[name] for name in watched)
    peak, peak_time, final = runs.results[0].tolist()
    ill_posed = (warning for warning in solution.warnings if warning.code == "ill-posed")
    doubt = runs.doubts.get(0) or next(ill_posed, None)
    return Run(solution, initial, peak, peak_time, final, abs(final) < rtol * abs(peak), doubt)


def without_memory(model: Model) -> Model:
    return at_order(model, 1.0)


def with_memory(model: Model) -> Model:
    """The model itself, unless it has no memory to compare with order 1."""
    return model if has_memory(model) else at_order(model, _TRIAL_ORDER)


def other_orders(model: Model) -> list[float]:
    """The usual ones, less that whose place the model's own orders take."""
    own = lasting_order(model) or 0
    nearest = min(
        _USUAL_ORDERS[1:] if own < 1 else _USUAL_ORDERS, key=lambda order: abs(order - own)
    )
    return [order for order in _USUAL_ORDERS if order != nearest]


def at_several_orders(model: Model) -> list[Model]:
    """The highest first. Unequal orders of the model's own come last."""
    if (own := lasting_order(model)) is None:
        return [*(at_order(model, order) for order in other_orders(model)), model]
    return [at_order(model, order) for order in sorted([*other_orders(model), own], reverse=True)]


def _round_above(time: float) -> float:
    unit = 10.0 ** math.floor(math.log10(time))
    return unit * math.ceil(time / unit)


def telling_horizon(model: Model) -> float:
    """A round time by which the curves have settled, and the last phase has had its turn."""
    last_start, settled = model.timeline[-1].start, _settling_time(model)
    return settled if settled >= 2 * last_start else _round_above(2 * last_start)


def _settling_time(model: Model) -> float:
    """A round time by which the curves at order 1 have all but settled, or else passed a peak."""
    reached, usual = _TRIAL_HORIZONS[0], USUAL_HORIZON
    hosts = infected_hosts(model.dynamics, model.infected)
    for until in _TRIAL_HORIZONS:
        try:
            solution = simulate(without_memory(model), until=until, rtol=1e-4)
        except UNSOLVED:
            break
        gaps = abs(solution.y - solution.y[:, -1:])
        is_moving = (gaps > _SETTLED * gaps.max(axis=1, keepdims=True)).any(axis=0)
        if is_moving.any() and (last := solution.t[np.flatnonzero(is_moving)[-1] + 1]) < until / 2:
            return _round_above(2 * last)
        reached = until
        if hosts and usual == USUAL_HORIZON:
            peak_time = solution.t[np.argmax(sum(solution[name] for name in hosts))]
            if usual < 2 * peak_time < until:
                usual = _round_above(2 * peak_time)
    return min(reached, usual)


def liveliest(model: Model, until: float) -> str:
    """The compartment that changes most, for a model that lists no infected ones."""
    try:
        states = simulate(model, until=until, rtol=1e-4).y
    except UNSOLVED:
        return model.compartments[0]
    return model.compartments[int(np.ptp(states, axis=1).round(12).argmax())]
