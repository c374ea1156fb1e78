"""Verdicts are held against runs: false ones are withheld, and true ones gain no doubt."""

import dataclasses
import json
from pathlib import Path

import pytest
from textbook import TEXTBOOK, as_equations, model_of, numeric_equilibria

import fracepi
from fracepi.analysis.cross_check.long_run import LongRun
from fracepi.analysis.cross_check.outbreak import outbreak
from fracepi.analysis.cross_check.stability import held_globally, held_locally
from fracepi.analysis.proofs.verdicts import GlobalStability, LyapunovVerdict
from fracepi.analysis.rates.system import System
from fracepi.reporting.findings import TOPICS
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import Study

MODELS = Path(__file__).parents[1] / "faults" / "models"
MEMORIES = [("caputo", 1), ("caputo", 0.6), ("abc", 0.9), ("cf", 0.9)]


def fault(name, operator=None, **values):
    return fracepi.load(MODELS / f"{name}.toml").with_values(values, operator=operator)


def long_run(model):
    return LongRun(System(model), numeric_equilibria(model), fracepi.r0(model), None)


def finding(model, topic):
    return " ".join(TOPICS[topic](Study(model, None, Settings())))


def test_an_outbreak_before_the_population_settles_is_told():
    found = fracepi.analyze(fault("campaign"))
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    for text in (found.summary(), record["r0"]["summary"], *record["warnings"]):
        assert "I rises from 1 to 4612 " in text
        assert "cannot start" not in text
    assert record["long_run"]["own_run"]["peak"] == pytest.approx(4612.27, rel=1e-3)
    assert "number is 5. From the initial values there is an outbreak" in finding(
        fault("campaign"), "Spread"
    )


@pytest.mark.parametrize(("operator", "order"), MEMORIES)
@pytest.mark.parametrize("cases", [0, 1])
def test_so_it_is_in_equations_with_memory_or_before_any_case(operator, order, cases):
    model = as_equations(fault("campaign", **{"initial.I": cases}))
    text = fracepi.r0(model.with_values({"order": order}, operator=operator)).summary()
    assert "there is an outbreak" in text
    assert ("with a few cases added" in text) == (not cases)


def test_an_outbreak_that_waits_for_immunity_to_wane_is_found():
    found = fracepi.r0(
        model_of("""
        infected = ["I"]
        flows = ["R -> S: w*R", "S -> V: nu*S", "V -> S: k*V", "S -> I: b*S*I", "I -> R: g*I"]
        initial = { S = 0, V = 0, I = 1e-4, R = 1 }
        parameters = { w = 0.1, nu = 0.002, k = 1e-4, b = 0.5, g = 0.1 }
    """)
    )
    assert max(found.value, found.at_start) < 1
    assert "there is an outbreak" in found.summary()


def test_frozen_rates_are_held_against_the_run_in_which_they_change():
    model = model_of("""
        until = 300
        infected = ["I"]
        flows = ["S -> I: (0.05 + 0.35*step(20))*S*I", "I -> S: 0.1*I"]
        initial = { S = 0.99, I = 0.01 }
    """)
    found = fracepi.analyze(model, time=0)
    assert "As they really change, up to t = 300, I rises from 0.01 to 0.75 " in found.summary()
    assert found.long_run.summary().startswith("What follows holds only if the rates stay")


def test_no_outbreak_is_promised_to_a_population_that_starts_immune():
    text = fracepi.r0(fault("immune-start", p=0.8)).summary()
    assert "number is 0.5994. From the initial values there is no outbreak" in text
    assert "can start" not in text
    assert "burns out" not in long_run(fault("immune-start", p=0.8)).summary()
    assert "number is 1.4985." in fracepi.r0(fault("immune-start")).summary()


def test_cases_from_a_full_reservoir_are_no_outbreak():
    found = fracepi.r0(model_of(TEXTBOOK["cholera"].text).with_values({"be": 0.01}))
    assert found.value < 1
    assert "runs its course" in found.summary()
    assert not found.outbreak.warnings


@pytest.mark.parametrize(("operator", "order"), MEMORIES)
def test_a_strain_that_is_absent_stays_so(operator, order):
    found = long_run(fault("absent-strain", operator, order=order))
    assert found.own.limit == pytest.approx({"S": 0.5, "I1": 0.1, "I2": 0}, rel=1e-3)
    assert "initial values the infection persists, and settles at 0.1 infected" in found.summary()
    assert (
        "I2 starts at 0 and stays there. From other starts it settles at 0.133" in found.summary()
    )


def test_the_extinction_of_the_host_is_not_a_few_cases_dying_out():
    text = finding(fault("allee"), "In the long run")
    assert "settles at 0.72 infected" in text
    assert "From some starts the host dies out" in text
    assert "few cases die out" not in text
    below = long_run(fault("allee", **{"initial.S": 0.05})).summary()
    assert below.startswith("From the initial values the host dies out")


def test_of_a_family_the_member_that_is_reached_is_told():
    found = long_run(fault("reinfection"))
    end = {"S": 0, "V": 0.22775188, "I": 0.37224812, "R": 0.4}
    assert found.own.limit == pytest.approx(end, rel=1e-4)
    assert "settles at 0.3722 infected" in found.summary()


def test_a_run_in_proportions_counts_only_while_it_keeps_its_total():
    model = model_of("""
        infected = ["i"]
        initial = { s = 0.99, i = 0.01 }
        parameters = { b = 1, g = 0.2, d = 0.3, mu = 0.01 }
        [equations]
        s = "mu - mu*s - b*s*i + g*i + d*s*i"
        i = "b*s*i - (g + d + mu)*i + d*i^2"
    """)
    assert long_run(model).own.limit["i"] == pytest.approx(0.49 / 0.7, rel=1e-3)
    slow = long_run(model.with_values({"order": 0.6}))  # rounding may take it off before it settles
    assert slow.own.total("si") == pytest.approx(1, rel=1e-4)
    assert "0.7 infected (70% of the total)" in slow.summary()


def test_a_run_that_never_settles_is_not_said_to():
    growing = long_run(fault("unequal-closed")).summary()
    assert growing.startswith("No endemic state was found with the initial totals.")
    assert growing.endswith("and rising.")
    waves = long_run(model_of(TEXTBOOK["rabies in foxes"].text).with_values({"K": 12})).summary()
    assert "recurring waves" in waves
    assert "moves between" in waves


@pytest.mark.parametrize("name", ["unequal-closed", "powered-rates"])
def test_r0_is_not_said_to_be_the_same_at_every_order_unless_it_is(name):
    text = finding(fault(name), "Memory")
    assert "same at every order" not in text
    assert "with one for all it is 0.8." in text or "is 5, 4.26, 3.62 and 3.09 at" in text


def test_false_verdicts_are_caught():
    model = model_of(TEXTBOOK["saturated treatment"].text)
    states = numeric_equilibria(model)
    states[1] = dataclasses.replace(states[1], stable=True)  # the saddle
    assert [each.stable for each in held_locally(System(model), states)] == [True, None, True]
    assert "a run from near it ends at" in states.warnings[0]

    claim = LyapunovVerdict("disease-free", states[0].state, "proved", "all positive states", "")
    held = held_globally(
        System(model), GlobalStability([dataclasses.replace(claim, converges=("I",))])
    )
    assert (held.verdicts[0].verdict, held.verdicts[0].converges) == ("undecided", ())
    assert "I = 0.6702" in held.warnings[0]

    wrong = dataclasses.replace(fracepi.r0(model), value=2.0)
    assert (
        "a few cases at the disease-free state die out"
        in outbreak(System(model), wrong).warnings[0]
    )


@pytest.mark.parametrize("place", range(len(TEXTBOOK)), ids=list(TEXTBOOK))
def test_true_verdicts_gain_no_doubt(place):
    operator, order = MEMORIES[place % 2]
    model = model_of([*TEXTBOOK.values()][place].text).with_values({"order": order})
    states = numeric_equilibria(model.with_values(operator=operator))
    assert not held_locally(System(model), states).warnings
    assert not fracepi.r0(model).outbreak.warnings
    assert long_run(model).own.limit


@pytest.mark.parametrize("order", [1, 0.8])
@pytest.mark.parametrize(("infected", "dies_out"), [(0.8, False), (0.4, True)])
def test_no_run_is_carried_past_a_fold_by_its_own_error(order, infected, dies_out):
    # I' = -I (2 I - 1)^2, so I cannot pass 1/2.
    model = fracepi.loads(f"""
        format = 1
        infected = ["I"]
        flows = ["S -> I: 4*S*I^2", "I -> S: I"]
        initial = {{ S = {1 - infected}, I = {infected} }}
    """).with_values({"order": order})
    found = fracepi.analyze(model).to_dict()["long_run"]
    assert ("dies out" in found["summary"]) == dies_out
    assert ("when I is 0.5" in found["summary"]) != dies_out
