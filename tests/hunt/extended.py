"""Models with tied orders, delays, phases, a fractal dimension or no jump, and their checks."""

import json
import math
import random
from dataclasses import replace

import numpy as np

from hunt.case import distance
from hunt.description import Parameter, Phase
from hunt.generator import generate
from hunt.oracle import Oracle
from hunt.quick import INEXACT, check_equilibria, check_integral_equation, check_r0, check_stability
from hunt.sentences import whole_analysis
from hunt.terms import call, term

KINDS = ("tied order", "delays", "phases", "fractal", "continuous")
_ANALYSED = 3  # one model in so many


def _time(d, rng, low, high):
    return Parameter(float(f"{d.until * rng.uniform(low, high):.3g}"), time=1)


def _tied(d, rng):
    """Every rate per person is raised to the order."""
    order = rng.randint(6, 9) / 10
    rates = {name for name, p in d.parameters.items() if p.time == -1 and not p.size and p.value}
    rates -= {x for each in d.compartments.values() for x in each.initial.names()}

    def powered(tree):
        return tree.replace(lambda name: term(name) ** term("q_0") if name in rates else None)

    d = d.with_values({name: d.parameters[name].value ** (1 / order) for name in rates})
    return replace(
        d.with_orders([order] * len(d.compartments)),
        parameters=d.parameters | {"q_0": Parameter(order)},
        definitions={name: powered(tree) for name, tree in d.definitions.items()},
        flows=tuple(flow._replace(rate=powered(flow.rate)) for flow in d.flows),
        tie="q_0",
    )


def _delayed(d, rng):
    """Infections follow contact with the infected of an earlier time."""
    lags = {f"{name}_earlier": (name, "lag") for name in d.infected}

    def late(flow):
        if not flow.infects:
            return flow
        kept = {flow.source, *d.remainders}
        return flow._replace(rate=seen_as(d, flow.rate, kept, "earlier"))

    return replace(
        d,
        flows=tuple(map(late, d.flows)),
        parameters=d.parameters | {"lag": _time(d, rng, 0.02, 0.12)},
        lags=lags,
    )


def _wary(d, rng):
    """Contact falls with the cases of an earlier time, which can make waves."""
    seen = next(name for name in d.infected if d.compartments[name].population != "reservoir")
    caution = Parameter(float(f"{10 ** rng.uniform(1, 3) / Oracle(d).size:.3g}"), size=-1)
    factor = call("exp", -term("wariness") * "cases_earlier")
    return replace(
        d,
        flows=tuple(f._replace(rate=f.rate * factor) if f.infects else f for f in d.flows),
        parameters=d.parameters | {"lag": _time(d, rng, 0.02, 0.12), "wariness": caution},
        lags={"cases_earlier": (seen, "lag")},
    )


def seen_as(d, tree, kept, suffix):
    """With another name for each infected compartment that is not `kept`."""

    def lookup(name):
        if name in kept:
            return None
        if name in d.definitions:
            return seen_as(d, d.definitions[name], kept, suffix)
        return f"{name}_{suffix}" if name in d.infected else None

    return tree.replace(lookup)


def _phased(d, rng):
    operators = ["caputo"] if d.fractal != 1 else ["caputo", "caputo", "abc", "cf"]
    starts = {"start_1": _time(d, rng, 0.03, 0.09), "start_2": _time(d, rng, 0.12, 0.4)}
    phases = [Phase(name, rng.choice(operators), rng.randint(7, 10) / 10) for name in starts]
    return replace(d, parameters=d.parameters | starts, phases=tuple(phases[: rng.randint(1, 2)]))


def generate_extended(seed):
    """The seed's plain model with one of the `KINDS`, and now and then a second."""
    d, rng = generate(seed), random.Random(f"{seed} extended")
    kinds = {KINDS[seed % len(KINDS)], *rng.sample(KINDS, rng.random() < 0.35)}
    if "tied order" in kinds:
        d = _tied(d, rng)
    if "fractal" in kinds:
        d = replace(d, operator="caputo", fractal=rng.choice([0.8, 0.9, 0.95]))
    elif "continuous" in kinds:
        orders = [min(each.order, 0.9) for each in d.compartments.values()]
        d = replace(d.with_orders(orders), operator=rng.choice(["abc", "cf"]), continuous=True)
    if "delays" in kinds:
        d = (_wary if seed % 2 else _delayed)(d, rng)
    if "phases" in kinds:
        d = _phased(d, rng)
    return replace(d, traits=d.traits | kinds)


def check_run(case):
    check_integral_equation(case, case.times[[3, 17]] * 1.0123)


def check_saving_and_sweeps(case):
    if case.library.loads(case.model.to_toml()) != case.model:
        case.contradict("saving", "The saved model is another.")
    if (run := case.solution) is None:
        return
    name, value = next(iter(case.model.parameters.items()))
    outputs = [f"final({x})" for x in case.oracle.names]
    table = case.ask("sweep", case.model, {name: [value]}, outputs, rtol=1e-8)
    ends = np.full(len(outputs), np.nan) if table is None else table[outputs].to_numpy()[0]
    if distance(np.column_stack([run.y[:, :-1], ends]), run.y) > 1e-6:
        case.contradict("sweep", f"{case.text(ends)}", run.warnings, INEXACT)


def check_tied_order(case):
    """R0 at another order, set by either name."""
    d = case.description
    if not d.tie or case.r0 is None:
        return
    other = Oracle(d.with_values({d.tie: 0.95}))
    for name in (d.tie, "order"):
        found = case.ask("r0", case.model.with_values({name: 0.95}), label="tied R0", **case.frozen)
        right = found and other.r0_at(other.vector(found.disease_free))
        if right and not math.isclose(found.value, right, rel_tol=1e-7):
            case.contradict("R0 at another order", f"{found.value:.8g} for {right:.8g}")


def check_critical_delay(case):
    """The determinant vanishes there, and shorter delays are stable."""
    d = case.description
    if not d.lags or d.fractal != 1 or d.phases:
        return
    found = case.ask("critical_delay", case.model, "lag", **case.frozen)
    if found is None:
        return
    case.tally("critical delay", "none" if found.value is None else "found")
    y, own = case.oracle.vector(found.state), d.parameters["lag"].value
    for delay in (0.3 * own, own, 3 * own) if found.value is None else (0.9 * found.value,):
        if Oracle(d.with_values({"lag": delay})).is_stable(y) is False:
            case.contradict("critical delay", f"{found.value}, but {delay:.6g} is unstable")
    if found.value is not None:
        s = 1j * found.frequency * np.array([1, 1.01])
        there, near = abs(Oracle(d.with_values({"lag": found.value})).determinant(y, s))
        if there > 1e-3 * near:
            case.contradict("critical delay", f"no zero at {found.value:.8g}")


def check_analysis(case):
    if case.description.seed % _ANALYSED or (found := whole_analysis(case)) is None:
        return
    json.dumps([found.summary(), found.to_dict()])
    for verdict in found.global_stability.verdicts if found.global_stability else ():
        case.tally("global stability", verdict.verdict)
        if verdict.converges and case.oracle.is_stable(case.oracle.vector(verdict.state)) is False:
            case.contradict("proved to attract, but unstable", verdict.summary())


EXTENDED = [
    *(check_r0, check_equilibria, check_stability, check_run, check_saving_and_sweeps),
    *(check_tied_order, check_critical_delay, check_analysis),
]
