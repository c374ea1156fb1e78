"""Which gains of the infected compartments are new infections."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracepi.analysis.derivatives import Tape
from fracepi.analysis.terms import Opening, Term, signed_terms
from fracepi.errors import ModelError
from fracepi.modeling import Model
from fracepi.modeling.dynamics import Dynamics, Flow
from fracepi.modeling.expressions import Expression, add

_FLAT = 1e-9  # an elasticity below this is rounding error


class Split(NamedTuple):
    """The new infections, and the other gains that no compartment pays for, such as births."""

    new: tuple[Flow, ...]
    unpaid: tuple[Flow, ...]


def new_infections(model: Model) -> dict[str, Expression]:
    """The rate of new infections into each infected compartment. The model's own word wins."""
    if not model.infected:
        raise ModelError(
            'R0 needs to know the infected compartments. Add a line such as infected = ["E", "I"] '
            "to the model file."
        )
    flows = split(model.dynamics, model.infected).new
    if not flows and not model.new_infections:
        raise ModelError(
            "No new infections were found: nothing takes people from an uninfected compartment "
            "into an infected one. Check `infected`, or give their rates in the model file, as in "
            'new_infections = { I = "beta*S*I" }.'
        )
    found = {name: add(f.rate for f in flows if f.target == name) for name in model.infected}
    return found | dict(model.new_infections)


@lru_cache(maxsize=32)
def split(dynamics: Dynamics, infected: tuple[str, ...]) -> Split:
    """Flows from an uninfected compartment, and other gains that grow with an uninfected one.

    Where the susceptible are written as a remainder, as in y*(1 - x), the gain that falls as the
    infected rise takes that place. The split rests on the form of the rates, never on values.
    """
    found = _split(dynamics, infected, "balances")
    # In -g*I*(1 - r*S) the gain looks like a remainder, until that is multiplied out.
    return found if found.new else _split(dynamics, infected, "differences")


def _split(dynamics: Dynamics, infected: tuple[str, ...], opening: Opening) -> Split:
    inward = [f for f in dynamics.flows if f.target in infected and f.source not in infected]
    new = [flow for flow in inward if flow.source]
    gains = _unpaid_gains(dynamics, infected, [flow for flow in inward if not flow.source], opening)
    names = dynamics.compartments
    is_infected = np.isin(names, infected)
    responses = _responses(dynamics, [term for _, term in gains])
    rises, falls = (responses > _FLAT) & ~is_infected, responses < -_FLAT
    has_susceptibles = bool(new) or rises.any()
    unpaid = []
    for (target, term), rising, falling, row in zip(gains, rises, falls, responses, strict=True):
        if rising.any():
            new.append(Flow(names[int(np.where(rising, row, 0).argmax())], target, term.size))
        elif falling[is_infected].any() and not (has_susceptibles and falling[~is_infected].any()):
            new.append(Flow(None, target, term.size))
        else:
            unpaid.append(Flow(None, target, term.size))
    return Split(tuple(new), tuple(unpaid))


def _unpaid_gains(
    dynamics: Dynamics, infected: tuple[str, ...], inflows: list[Flow], opening: Opening
) -> list[tuple[str, Term]]:
    """The gains of infected compartments that are not the loss of another infected one."""
    if dynamics.flows:
        sides = [(str(flow.target), flow.rate) for flow in inflows]
    else:
        sides = [(name, dynamics.equations[name]) for name in infected]
    terms = [(name, term) for name, tree in sides for term in signed_terms(dynamics, tree, opening)]
    losses = {term.key for _, term in terms if term.sign < 0}
    # The same loss may also stand inside a bracket, as in -(k + mu)*E.
    losses |= {
        part.key
        for _, term in terms
        if term.sign < 0
        for part in signed_terms(dynamics, term.size, "all")
    }
    gains = [(name, term) for name, term in terms if term.sign > 0]
    uninfected_losses = {
        term.key
        for name, tree in dynamics.equations.items()
        if name not in infected and not dynamics.flows
        for term in signed_terms(dynamics, tree)
        if term.sign < 0
    }
    return [(n, t) for n, t in gains if t.key not in losses or t.key in uninfected_losses]


def _responses(dynamics: Dynamics, terms: list[Term]) -> np.ndarray:
    """The elasticity of each term to each compartment, at a small state and ordinary values."""
    names = dynamics.compartments
    moving = [
        term._replace(above=tuple(f for f in term.above if _has_state(dynamics, f))).size
        for term in terms
    ]
    scope = generic_values(dynamics.parameters) | {"t": 0.3}
    scope |= {name: value / (20 * len(names)) for name, value in generic_values(names).items()}
    values, slopes, _ = Tape(dynamics, moving).linearise(scope, names)
    with np.errstate(all="ignore"):
        responses = slopes * np.array([scope[name] for name in names]) / values[:, None]
    for row in np.flatnonzero(~np.isfinite(responses).all(axis=1)):  # switched off: go by names
        responses[row] = np.isin(names, list(dynamics.inputs(moving[row])))
    return responses


def _has_state(dynamics: Dynamics, tree: Expression) -> bool:
    return not dynamics.inputs(tree).isdisjoint(dynamics.equations)


def generic_values(names: Mapping[str, float] | tuple[str, ...]) -> dict[str, float]:
    """Values with no coincidence among them, and small enough that 1 - p - q is positive."""
    draws = np.random.default_rng(1).uniform(0.1, 0.3, len(names))
    return dict(zip(names, draws.tolist(), strict=True))
