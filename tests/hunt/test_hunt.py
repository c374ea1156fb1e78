"""The quick part of the hunt, and proof that its checks can fail."""

import math
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fracepi
from hunt import claims, extended, invariance, quick, sentences, stratified, thorough
from hunt.case import Case
from hunt.description import Compartment, Description, Flow, Parameter, Phase
from hunt.examination import cross_examine, examine
from hunt.generator import generate
from hunt.oracle import Oracle
from hunt.terms import term
from hunt.writing import FORMS, model_file

S, I, R, beta, gamma, mu, births = map(term, ["S", "I", "R", "beta", "gamma", "mu", "L"])  # noqa: E741
SIR = Description(
    seed=0,
    compartments={
        "S": Compartment(term("S0"), "", "S", order=0.8),
        "I": Compartment(term("I0"), "", "S", infected=True, order=0.8),
        "R": Compartment(term(0), "", "S", order=0.8),
    },
    parameters={
        "beta": Parameter(5e-4, time=-1, size=-1),
        "gamma": Parameter(0.19, time=-1),
        "mu": Parameter(0.01, time=-1),
        "L": Parameter(10, time=-1, size=1),
        "S0": Parameter(990, size=1, inline=True),
        "I0": Parameter(10, size=1, inline=True),
    },
    definitions={},
    flows=(
        Flow(None, "S", births),
        Flow("S", "I", beta * S * I, infects=True),
        Flow("I", "R", gamma * I),
        *(Flow(str(x), None, mu * x) for x in (S, I, R)),
    ),
    until=200,
)


def unannounced(record):
    return [each for each in record["contradictions"] if not each["announced"]]


@pytest.mark.parametrize("seed", range(25))
def test_the_quick_checks_find_nothing(seed):
    assert unannounced(examine(seed, quick=True)) == []


@pytest.mark.parametrize("is_extended", [False, True])
@pytest.mark.parametrize("seed", range(2, 6))
def test_a_model_printed_as_latex_is_read_back(seed, is_extended):
    record = examine(seed, extended=is_extended, latex=True)
    assert record["contradictions"] == []
    assert record["counts"]["run from LaTeX: asked"] == 1


@pytest.mark.parametrize("seed", [9, 14])
def test_no_check_finds_anything(seed):
    record = examine(seed)
    assert unannounced(record) == []
    assert record["counts"]["true claims: agrees"] == record["counts"]["false claims: differs"] > 0


@pytest.mark.parametrize("seed", [0, 2, 4, 8, 11, 21])
def test_the_checks_of_delays_phases_and_the_like_find_nothing(seed):
    assert unannounced(examine(seed, extended=True)) == []


@pytest.mark.parametrize("seed", [1, 2])
def test_the_checks_of_strata_find_nothing(seed):
    assert unannounced(examine(seed, strata=True)) == []


def test_strata_that_mix_the_wrong_way_round_are_caught():
    flat, text = stratified.generate_stratified(1)
    case = Case(flat, text=text.replace("M[a, b]", "M[b, a]"))
    found = cross_examine(case, [stratified.check_by_hand]).contradictions
    assert "a run by hand" in [each.kind for each in found]


@pytest.mark.parametrize(
    "feature",
    [
        {"fractal": 0.9},
        {"continuous": True},
        {"phases": (Phase("t1", "caputo", 0.9),)},
        {"lags": {"J": ("I", "t1")}},
    ],
    ids=lambda feature: next(iter(feature)),
)
def test_a_run_that_ignores_a_feature_is_caught(feature):
    operator = "cf" if "continuous" in feature else "caputo"
    plain = replace(SIR, parameters=SIR.parameters | {"t1": Parameter(5)}, operator=operator)
    late = (plain.flows[0], Flow("S", "I", beta * S * "J", infects=True), *plain.flows[2:])
    case = Case(replace(plain, **feature, flows=late if "lags" in feature else plain.flows))
    assert cross_examine(case, [extended.check_run]).contradictions == []
    case.solution = Case(plain).solution
    (found,) = cross_examine(case, [extended.check_run]).contradictions
    assert found.kind == "integral equation"


def test_the_oracle_has_the_textbook_answers():
    oracle = Oracle(SIR)
    assert oracle.r0_at(oracle.disease_free) == pytest.approx(2.5)
    assert oracle.elasticity("gamma") == pytest.approx(-0.95)
    zero, arrived = oracle.destination(oracle.start)
    assert arrived and zero == pytest.approx([400, 30, 570])
    for model in (oracle, Oracle(SIR.with_orders([0.7, 0.9, 1]))):
        assert (model.is_stable(oracle.disease_free), model.is_stable(zero)) == (False, True)


def test_a_seed_gives_one_model_and_the_seeds_give_every_feature():
    assert model_file(generate(7)) == model_file(generate(7))
    models = [generate(seed) for seed in range(120)]
    traits = Counter(trait for model in models for trait in model.traits)
    wanted = (
        "closed, recruitment, logistic, mass action, standard, saturated, latency, waning, "
        "vaccination, relapse, treatment, strains, vectors, reservoir, proportions, years, "
        "order 1, equal orders, unequal orders, caputo, abc, cf, zero parameter, tally of deaths"
    )
    assert [trait for trait in wanted.split(", ") if not traits[trait]] == []
    assert {model.form for model in models} == set(FORMS)


def library_with(**functions):
    return SimpleNamespace(**{name: getattr(fracepi, name) for name in fracepi.__all__} | functions)


def misreading(name, **values):
    """fracepi, but with one function that answers for other values."""

    def function(model, *args, **options):
        return getattr(fracepi, name)(model.with_values(values), *args, **options)

    return library_with(**{name: function})


def listing(change):
    def equilibria(model):
        found = fracepi.equilibria(model)
        found[:] = change(found)
        return found

    return library_with(equilibria=equilibria)


def flipped(found):
    return [replace(each, stable=not each.stable) for each in found]


def ignoring_time_scale(text):
    lines = [line for line in text.splitlines() if not line.startswith("time_scale")]
    return fracepi.loads("\n".join(lines))


def overflowing(model):
    np.exp(np.array([1e3]))
    return fracepi.r0(model)


def refusing(*args, **options):
    raise fracepi.SolverError("The steps became too short.")


def giving_nan(model, times, rtol):
    return SimpleNamespace(y=np.full((3, len(times)), np.nan), warnings=[])


def agreeing(model):
    return fracepi.verify(model).assign(agrees=True)


@pytest.mark.parametrize(
    ("check", "library", "kind"),
    [
        (quick.check_r0, misreading("r0", gamma=0.19001), "R0"),
        (quick.check_r0, misreading("r0", L=10.01), "disease-free state"),
        (quick.check_r0, library_with(r0=lambda model: math.log(0)), "raw error"),
        (quick.check_r0, library_with(r0=overflowing), "raw warning"),
        (quick.check_equilibria, misreading("equilibria", mu=0.010001), "no equilibrium"),
        (quick.check_equilibria, listing(lambda found: found[:1]), "equilibrium missed"),
        (quick.check_stability, listing(flipped), "local stability"),
        (quick.check_stability, misreading("simulate", L=20), "a run leaves a stable state"),
        (quick.check_runs, misreading("simulate", gamma=0.19001), "order 1"),
        (quick.check_runs, misreading("simulate", order=0.8001), "integral equation"),
        (quick.check_runs, library_with(simulate=giving_nan), "order 1"),
        (extended.check_run, library_with(simulate=refusing), "run refused"),
        (thorough.check_elasticities, misreading("elasticities", mu=0.0101), "elasticity"),
        (
            thorough.check_well_posedness,
            misreading("analyze", **{"initial.S": 9, "L": 5}),
            "bound",
        ),
        (
            thorough.check_global_stability,
            misreading("analyze", beta=1e-4),
            "proved to attract",
        ),
        (
            invariance.check_invariance,
            library_with(loads=ignoring_time_scale),
            "a run changes with the unit of time",
        ),
        (sentences.check_sentences, misreading("analyze", beta=1e-4), "an outbreak starts"),
        (sentences.check_sentences, misreading("analyze", beta=1e-4), "it does not die out"),
        (sentences.check_sentences, misreading("analyze", beta=6e-4), "where it settles"),
        (sentences.check_sentences, library_with(analyze=refusing), "analysis refused"),
        (claims.check_claims, misreading("verify", gamma=0.3), "a true claim differs"),
        (claims.check_claims, library_with(verify=agreeing), "a false claim agrees"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_answer_is_caught(check, library, kind):
    found = cross_examine(Case(SIR, library), [check]).contradictions
    assert kind in [each.kind for each in found if not each.announced]


@pytest.mark.parametrize(
    ("warning", "announced"),
    [("The tolerance is not met.", True), ("The solution jumps at t = 0.", False)],
)
def test_only_a_warning_that_bears_on_it_announces_a_contradiction(warning, announced):
    def simulate(model, times, rtol):
        return SimpleNamespace(y=np.ones((3, len(times))), warnings=[warning])

    case = Case(SIR.with_orders([1, 1, 1]), library_with(simulate=simulate))
    (found,) = cross_examine(case, [quick.check_runs]).contradictions
    assert (found.kind, found.announced) == ("order 1", announced)
