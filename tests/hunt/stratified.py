"""A generated model in strata: once with indices, and once with each element written by hand."""

import json
import random
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hunt.case import Case, distance
from hunt.description import Description, Flow, Parameter
from hunt.extended import check_run, check_saving_and_sweeps, generate_extended, seen_as
from hunt.generator import generate
from hunt.quick import INEXACT, check_equilibria, check_r0, check_stability
from hunt.terms import ZERO, term
from hunt.writing import model_file

_LABELS = (["young", "old"], ["0-4", "5-64", "65+"], ["1", "2", "3"])
_SEARCHED = 4  # one model in so many: the search for equilibria is slow


class Stratified(NamedTuple):
    """`flat` has a name such as S[old] for each element of the model file `text`."""

    flat: Description
    text: str


def _indexed(d, names, index):
    """With the index on each of the names."""
    lags = {f"{x}[{index}]": (f"{held}[{index}]", delay) for x, (held, delay) in d.lags.items()}
    return replace(d.renamed({x: f"{x}[{index}]" for x in (*names, *d.lags)}), lags=lags)


def generate_stratified(seed):
    """The strata differ in two rates, infect each other, and may be linked by travel."""
    d = generate(seed) if seed % 3 else generate_extended(seed)
    rng = random.Random(f"{seed} strata")
    labels, ring = rng.choice(_LABELS), rng.random() < 0.5
    count = len(labels)
    rates = [name for name, p in d.parameters.items() if p.time == -1 and not p.inline]
    rates = [name for name in rates if name.startswith(("beta", "gamma", "sigma", "β", "γ", "σ"))]
    factors = {
        name: [rng.randint(7, 13) / 10 for _ in labels]
        for name in rng.sample(rates, min(2, len(rates)))
    }
    weights = [[rng.choice([0, 0.1, 0.3]) if a != b else 0.8 for b in labels] for a in labels]
    links = [(a, b, weights[i][k]) for i, a in enumerate(labels) for k, b in enumerate(labels)]
    links = [link for link in links if link[2]]

    def mixed(flow):
        kept = {flow.source, *d.remainders}
        return flow._replace(rate=seen_as(d, flow.rate, kept, "met")) if flow.infects else flow

    d = replace(
        d,
        flows=tuple(map(mixed, d.flows)),
        definitions=d.definitions | {f"{x}_met": ZERO for x in d.infected},
        parameters=d.parameters | {"travel": Parameter(float(f"{2 / d.until:.3g}"), time=-1)},
    )
    movers = [x for x, each in d.compartments.items() if not each.population]
    movers *= not (d.remainders or d.shares) and rng.random() < 0.6
    names = [*d.compartments, *d.definitions, *factors]

    parts, travel = [], []
    for place, a in enumerate(labels):
        values = {name: d.parameters[name].value * each[place] for name, each in factors.items()}
        part = _indexed(d.with_values(values), names, a)
        for x in d.infected:
            met = (term(f"M[{a}, {b}]") * f"{x}[{b}]" for own, b, _ in links if own == a)
            part.definitions[f"{x}_met[{a}]"] = sum(met, ZERO)
        parts.append(part)
        if ring or place + 1 < count:
            b = labels[(place + 1) % count]
            travel += [Flow(f"{x}[{a}]", f"{x}[{b}]", term("travel") * f"{x}[{a}]") for x in movers]

    def merged(field):
        return {name: each for part in parts for name, each in getattr(part, field).items()}

    compartments, order = (
        merged("compartments"),
        [f"{x}[{a}]" for x in d.compartments for a in labels],
    )
    flat = replace(
        d,
        compartments={x: compartments[x] for x in order},
        parameters=merged("parameters") | {f"M[{a}, {b}]": Parameter(w) for a, b, w in links},
        definitions=merged("definitions"),
        flows=(*(flow for part in parts for flow in part.flows), *travel),
        lags=merged("lags"),
        remainders=tuple(x for part in parts for x in part.remainders),
        shares=tuple(x for part in parts for x in part.shares),
        form="flows" if d.form == "flows" else "sums",
        traits=d.traits | {"strata"},
    )

    lists = {x: [flat.parameters[f"{x}[{a}]"].value for a in labels] for x in factors}
    short = _indexed(replace(d.with_values(lists), form=flat.form), names, "a")
    for x in d.infected:
        short.definitions[f"{x}_met[a]"] = term(f"sum(M[a, b]*{x}[b] for b in group)")
    moves = [Flow(f"{x}[a]", f"{x}[a+1]", term("travel") * f"{x}[a]") for x in movers]
    if flat.form != "flows":  # an equation has what leaves for a next stratum, and what arrives
        onward = "travel" if ring else "travel*one[a+1]"
        moves = [Flow(f"{x}[a]", None, term(onward) * f"{x}[a]") for x in movers]
        moves += [Flow(None, f"{x}[a]", term("travel") * f"{x}[a-1]") for x in movers]
        short.definitions["one[a]"] = term(1)
    text = model_file(replace(short, flows=(*short.flows, *moves)))
    strata = f"strata.group = {{ labels = {json.dumps(labels)}, ring = {json.dumps(ring)} }}"
    table = f'[parameters]\n"M[group, group]" = {{ rows = {json.dumps(links)} }}'
    return Stratified(flat, text.replace("\n", f"\n{strata}\n", 1).replace("[parameters]", table))


def check_by_hand(case):
    """The same R0 and the same run as from a file without strata."""
    d = case.description
    old = [name for name in (*d.compartments, *d.definitions, *d.parameters) if "[" in name]
    names = {name: f"x_{k}" for k, name in enumerate(old)}
    lags = {x: (names[held], delay) for x, (held, delay) in d.lags.items()}
    other = Case(replace(d.renamed(names), lags=lags), case.library)
    first, second = (each.r0.value if each.r0 else np.inf for each in (case, other))
    if not np.isclose(first, second, rtol=1e-7, atol=1e-12):
        case.contradict("R0 by hand", f"{first:.8g} and {second:.8g}")
    runs = case.solution, other.solution
    if runs.count(None) == 1:
        case.contradict("a refusal to run by hand", str(case.remarks[-1:] + other.remarks[-1:]))
    elif all(runs) and (gap := distance(runs[0].y, runs[1].y)) > 1e-5:
        case.contradict("a run by hand", f"by {gap:.2g}", runs[0].warnings, INEXACT)


def check_states(case):
    if case.description.seed % _SEARCHED == 0:
        check_equilibria(case)
        check_stability(case)


STRATIFIED = [check_r0, check_states, check_run, check_saving_and_sweeps, check_by_hand]
