"""Which gains of the infected compartments are new infections."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracepi.analysis.rates.stacks import linearised
from fracepi.errors import ModelError
from fracepi.modeling import Model
from fracepi.modeling.delays import undelayed
from fracepi.modeling.dynamics import Dynamics, Flow, FrozenDict
from fracepi.modeling.expressions import Expression, add, multiply, negate
from fracepi.modeling.flows import flows_of, populations
from fracepi.modeling.tape import Tape
from fracepi.modeling.terms import Opening, Term, signed_terms

_PLAIN = ("number", "name", "add", "mul", "div", "pow")
_RESPONSES_AT_ONCE = 2_000_000
_FLAT = 1e-9  # an elasticity below this is rounding error


class Split(NamedTuple):
    """The new infections, and the other gains that no compartment pays for, such as births."""

    new: tuple[Flow, ...]
    unpaid: tuple[Flow, ...]


class _Response(NamedTuple):
    """How a gain moves with the compartments. `source` is the uninfected one that it draws on."""

    source: str | None
    is_prompted: bool
    is_prompted_by_others: bool
    falls_with_infected_alone: bool
    to_infected: float  # the sum of its elasticities to them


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
    return _gains(flows, model.infected) | dict(model.new_infections)


def _gains(flows: Iterable[Flow], names: Iterable[str]) -> dict[str, Expression]:
    rates = defaultdict(list)
    for flow in flows:
        rates[flow.target].append(flow.rate)
    return {name: add(rates[name]) for name in names}


def without_delays(model: Model) -> Model:
    """The model with each delayed value taken as the present one.

    A flow such as E -> I: b*S(t - tau)*I(t - tau) carries on those who were infected tau ago. They
    count as new infections where it takes them, and no longer where they began.
    """
    plain, names = model.map(undelayed), model.compartments
    may_differ = model.dynamics.delays and not model.dynamics.flows
    if may_differ and populations(plain.dynamics, names) != populations(model.dynamics, names):
        # In R' = g*I - g*I(t - tau), only the delay shows that people pass through R.
        dynamics = model.dynamics.with_fields(flows=flows_of(model.dynamics))
        model = dataclasses.replace(model, dynamics=dynamics)
        plain = model.map(undelayed)
    passed = _passed_on(model.dynamics, plain.dynamics, model.infected)
    return dataclasses.replace(plain, new_infections=FrozenDict({**passed, **plain.new_infections}))


@lru_cache(maxsize=32)
def _passed_on(
    dynamics: Dynamics, plain: Dynamics, infected: tuple[str, ...]
) -> dict[str, Expression]:
    delayed = [
        flow._replace(rate=undelayed(flow.rate))
        for flow in dynamics.flows
        if flow.source in infected and any(n.op == "delay" for n in dynamics.nodes([flow.rate]))
    ]
    new = list(split(plain, infected).new) if delayed else []
    incidence = set().union(*(_shapes(plain, flow.rate) for flow in new))
    passed = [flow for flow in delayed if _shapes(plain, flow.rate) <= incidence]
    new += [*passed, *(Flow(None, flow.source, negate(flow.rate)) for flow in passed)]
    ends = {end for flow in passed for end in (flow.source, flow.target)}
    return _gains(new, filter(ends.__contains__, infected))


@lru_cache(maxsize=32)
def split(dynamics: Dynamics, infected: tuple[str, ...]) -> Split:
    """Flows from an uninfected compartment, and other gains that grow with an uninfected one.

    Where the susceptible are written as a remainder, as in y*(1 - x), a gain with that factor is
    a new infection too. The split rests on the form of the rates, never on values.
    """
    found = _split(dynamics, infected, "balances")
    # In -g*I*(1 - r*S) the gain looks like a remainder, until that is multiplied out.
    return found if found.new else _split(dynamics, infected, "differences")


@lru_cache(maxsize=32)
def exposures(dynamics: Dynamics, infected: tuple[str, ...]) -> list[Flow]:
    """The flows by which those at risk are infected, even into a fixed stage that is not listed."""
    listed, entries, found = set(infected), defaultdict(list), []
    for flow in dynamics.flows:
        if flow.source and listed.isdisjoint(flow[:2]) and listed & dynamics.inputs(flow.rate):
            entries[flow.target].append((flow, _shapes(dynamics, flow.rate)))
    for flow in (flow for flow in split(dynamics, infected).new if flow.source):
        earlier = [x for x, shapes in entries[flow.source] if shapes & _shapes(dynamics, flow.rate)]
        found += earlier or [flow]
    return found


def _shapes(dynamics: Dynamics, rate: Expression) -> set[object]:
    return {_moving_part(dynamics, term).key for term in signed_terms(dynamics, rate, "all")}


def remainders(model: Model) -> list[Expression]:
    """The susceptible of a model that writes them as what is left over, as in N - I - R."""
    dynamics = model.dynamics.map(undelayed) if model.dynamics.delays else model.dynamics
    rates = [flow.rate for flow in split(dynamics, model.infected).new if not flow.source]

    def is_remainder(node: Expression) -> bool:
        terms = signed_terms(dynamics, node, "all")
        taken = [term for term in terms if not dynamics.is_constant(term.size)]
        return 0 < len(taken) < len(terms) and all(
            term.sign < 0 and term.size.name in dynamics.equations for term in taken
        )

    sums = (node for node in dict.fromkeys(dynamics.nodes(rates)) if node.op == "add")
    return list(filter(is_remainder, sums))


def _split(dynamics: Dynamics, listed: tuple[str, ...], opening: Opening) -> Split:
    names, is_infected = dynamics.compartments, np.isin(dynamics.compartments, listed)
    infected, places = dict.fromkeys(listed), {name: place for place, name in enumerate(names)}
    inward = [f for f in dynamics.flows if f.target in infected and f.source not in infected]
    is_plain = _plainness(dynamics)
    new = [part for f in dynamics.flows for part in _infecting(dynamics, infected, f, is_plain)]
    unpaid = list[Flow]()
    sides = [(str(flow.target), flow.rate) for flow in inward if not flow.source]
    if not dynamics.flows:
        sides = [(name, dynamics.equations[name]) for name in infected]
    terms = [
        (name, term)
        for name, tree in sides
        for term in signed_terms(dynamics, tree, opening, infected)
    ]
    gains = _unpaid_gains(dynamics, infected, terms)
    parted = [_without_remainder(dynamics, infected, *gain) for gain in gains]
    rests = _responses(dynamics, [rest for rest, _ in parted])
    responses = []
    for (target, _), row, undivided in zip(
        gains, rests, _responses(dynamics, [term for _, term in gains]), strict=True
    ):
        # In (N - I - R)/(1 + a*(N - I - R)) the divisor alone rises with R.
        rising, falling = (row > _FLAT) & (undivided > _FLAT) & ~is_infected, row < -_FLAT
        prompts = (row > _FLAT) & is_infected
        responses.append(
            _Response(
                names[int(np.where(rising, row, 0).argmax())] if rising.any() else None,
                bool(prompts.any()),
                prompts.sum() > prompts[places[target]],
                bool(falling.any()) and not (falling & ~is_infected).any(),
                row @ is_infected,
            )
        )
    has_susceptibles = bool(new) or any(response.source for response in responses)
    shed_into = {
        target
        for (target, _), (_, whole), response in zip(gains, parted, responses, strict=True)
        if whole is None and response.is_prompted_by_others
    }
    sources: dict[tuple[str, object], str | None] = {}
    contact = dynamics.inputs(
        *(flow.rate for flow in new),
        *(term.size for (_, term), each in zip(gains, responses, strict=True) if each.source),
    ).intersection(dynamics.parameters)
    # A power that every rate is raised to, as in beta^alpha, is no rate of contact.
    powers = (node for node in dynamics.nodes(dynamics.equations.values()) if node.op == "pow")
    contact -= dynamics.inputs(*(node.args[1] for node in powers))
    for (target, term), (rest, whole), response in zip(gains, parted, responses, strict=True):
        if whole is not None:
            # Logistic growth has the same form, but no total, other host or rate of contact.
            is_alone = dynamics.inputs(term.size) & places.keys() == {target}
            has_remainder = (
                not (has_susceptibles or (target in shed_into and is_alone))
                or not places.keys().isdisjoint(dynamics.inputs(whole))
                or response.is_prompted_by_others
                or not contact.isdisjoint(
                    dynamics.inputs(multiply(rest.above)) - dynamics.inputs(whole)
                )
            )
        elif has_susceptibles:
            # abs(I - cap) falls with I too, but nobody prompts it.
            has_remainder = response.is_prompted and response.falls_with_infected_alone
        else:
            has_remainder = _FLAT < response.to_infected < 1 - _FLAT
        if source := response.source:
            sources[target, _moving_part(dynamics, term).key] = source
            new.append(Flow(source, target, term.size))
        else:
            (new if has_remainder else unpaid).append(Flow(None, target, term.size))
            if has_remainder and whole is not None:
                sources[target, _moving_part(dynamics, term).key] = None
    # In b*S*I - u*b*S*I the loss is infection averted, or passed to another compartment.
    # That one may avert or pass on a part in its turn.
    counted = set(gains)
    waiting = [
        (name, t, _moving_part(dynamics, t).key) for name, t in terms if (name, t) not in counted
    ]
    passed: dict[object, str | None] = {}
    while waiting:
        left = []
        for name, term, moving in waiting:
            is_part = term.key in passed if term.sign > 0 else (name, moving) in sources
            if not is_part or (term.sign < 0 and _is_death(dynamics, term, new)):
                left.append((name, term, moving))
                continue
            origin = passed[term.key] if term.sign > 0 else sources[name, moving]
            new.append(Flow(origin, name, term.size if term.sign > 0 else negate(term.size)))
            passed[term.key] = sources[name, moving] = origin
        waiting = left if len(left) < len(waiting) else []
    return Split(tuple(new), tuple(unpaid))


def _is_death(dynamics: Dynamics, loss: Term, new: list[Flow]) -> bool:
    """Crowding, r*S*I/K, has the form of infection, but none of its constants, and no one gains."""

    def parts(trees: Iterable[Expression]) -> list[Term]:
        return [term for tree in trees for term in signed_terms(dynamics, tree, "all")]

    own = parts([loss.size])
    constants = {factor for term in own for factor in term.above if dynamics.is_constant(factor)}
    if any(constants.intersection(term.above) for term in parts(flow.rate for flow in new)):
        return False
    gained = {term.key for term in parts(dynamics.equations.values()) if term.sign > 0}
    return gained.isdisjoint(term.key for term in own)


def _plainness(dynamics: Dynamics) -> Callable[[Expression], bool]:
    """A test for rates that have no negative part, which reads a shared sum only once."""
    seen: dict[int, bool] = {}

    def is_plain(node: Expression) -> bool:
        node = dynamics.definitions.get(node.name, node)
        if id(node) not in seen:
            is_named = node.name in dynamics.definitions
            parts = [node] if is_named else node.args[: 1 if node.op in ("div", "pow") else None]
            seen[id(node)] = node.op in _PLAIN and all(map(is_plain, parts))
        return seen[id(node)]

    return is_plain


def _infecting(
    dynamics: Dynamics,
    infected: Collection[str],
    flow: Flow,
    is_plain: Callable[[Expression], bool],
) -> list[Flow]:
    """The new infections in a flow between the uninfected and the infected, either way round.

    A net flow such as b*S*I - g*I is two flows, and its negative part runs backward.
    """
    is_inward = flow.target in infected
    if is_inward == (flow.source in infected) or not flow.source:
        return []
    if is_plain(flow.rate):
        return [flow] if is_inward else []
    # "differences" would write these as a gain and a loss that are no flows.
    is_signed = any(node.op in ("sin", "cos", "log") for node in dynamics.nodes([flow.rate]))
    terms = signed_terms(dynamics, flow.rate, "balances" if is_signed else "differences", infected)
    forward, backward = ([term for term in terms if term.sign == sign] for sign in (1, -1))
    if not backward:
        return [flow] if is_inward else []
    names = dynamics.compartments
    responses = np.array(list(_responses(dynamics, backward)))
    rises = responses > _FLAT
    for column in np.flatnonzero(rises.any(axis=0)):
        rises[:, column] &= names[column] not in infected
    if not is_inward:
        return [
            Flow(names[int(rising.argmax())], flow.source, term.size)
            for term, rising in zip(backward, rises, strict=True)
            if rising.any() and not _is_share(term, forward)
        ]
    # In b*S*I - u*b*S*I or b*I*(N - I) the negative part is infection averted: nobody moves back.
    averted = [
        negate(term.size)
        for term, rising, row in zip(backward, rises, responses, strict=True)
        if rising.any() or row.sum() > 1 + _FLAT or _is_share(term, forward)
    ]
    if len(averted) == len(backward):
        return [flow]
    rate = add([*(term.size for term in forward), *averted])
    return [flow._replace(rate=rate)] if forward else []


def _is_share(term: Term, wholes: list[Term]) -> bool:
    return any({*whole.above} <= {*term.above} for whole in wholes)


def _unpaid_gains(
    dynamics: Dynamics, infected: Collection[str], terms: list[tuple[str, Term]]
) -> list[tuple[str, Term]]:
    """The gains among `terms` that are not the loss of another infected compartment."""
    if not terms:
        return []
    losses = [term for _, term in terms if term.sign < 0]
    # The same loss may also stand inside a bracket, as in -(k + mu)*E.
    losses += [part for term in losses for part in signed_terms(dynamics, term.size, "all")]
    paid = {term.key for term in losses} - {
        term.key
        for name, tree in dynamics.equations.items()
        if name not in infected
        for term in signed_terms(dynamics, tree, "balances", infected)
        if term.sign < 0
    }
    return [(name, term) for name, term in terms if term.sign > 0 and term.key not in paid]


def _without_remainder(
    dynamics: Dynamics, infected: Collection[str], target: str, term: Term
) -> tuple[Term, Expression | None]:
    """The term less a factor such as (N - I - R) that falls with `target`, and that factor's N."""
    for place, factor in enumerate(term.above):
        parts = signed_terms(dynamics, factor, "all")
        whole, taken = (add(part.size for part in parts if part.sign == s) for s in (1, -1))
        if target in dynamics.inputs(taken) and not any(
            x in infected for x in dynamics.inputs(whole)
        ):
            return term._replace(above=term.above[:place] + term.above[place + 1 :]), whole
    return term, None


def _moving_part(dynamics: Dynamics, term: Term) -> Term:
    """The factors that rest on a compartment."""
    above, below = (
        tuple(f for f in side if not dynamics.equations.keys().isdisjoint(dynamics.inputs(f)))
        for side in (term.above, term.below)
    )
    return Term(1, above, below)


def _responses(dynamics: Dynamics, terms: list[Term]) -> Iterator[np.ndarray]:
    """For each term, its elasticity to each compartment, at a small state and ordinary values."""
    names, (scope, state) = dynamics.compartments, _generic_point(dynamics)
    moving = [_moving_part(dynamics, term).size for term in terms]
    count = max(1, _RESPONSES_AT_ONCE // len(names))
    for first in range(0, len(moving), count):
        trees = moving[first : first + count]
        inputs = dynamics.inputs(*trees)
        read = [name for name in names if name in inputs]
        own = {name: scope[name] for name in inputs}
        values, slopes, _ = linearised(Tape(dynamics, trees), own, read)
        columns = np.flatnonzero([name in inputs for name in names])
        for tree, value, row in zip(trees, values[0], slopes.dense()[0], strict=True):
            responses = np.zeros(len(names))
            with np.errstate(all="ignore"):
                responses[columns] = row * state[columns] / value
            if not (value and np.isfinite(responses).all()):  # switched off: go by names
                responses[:] = np.isin(names, list(dynamics.inputs(tree)))
            yield responses


@lru_cache(maxsize=4)
def _generic_point(dynamics: Dynamics) -> tuple[dict[str, float], np.ndarray]:
    names = dynamics.compartments
    state = {name: value / (20 * len(names)) for name, value in generic_values(names).items()}
    return generic_values(dynamics.parameters) | {"t": 0.3} | state, np.array([*state.values()])


def generic_values(names: Mapping[str, float] | tuple[str, ...]) -> dict[str, float]:
    """Values with no coincidence among them, and small enough that 1 - p - q is positive."""
    draws = np.random.default_rng(1).uniform(0.1, 0.3, len(names))
    return dict(zip(names, draws.tolist(), strict=True))
