import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from textbook import TEXTBOOK, as_equations, model_of

import fracepi

REFERENCE = Path(__file__).parents[1] / "reference"
# The disease-free state is S = 1, where E and I have the Jacobian [[-0.6, 0.9], [0.5, -0.3]].
SEI = model_of("""
infected = ["E", "I"]
until = 50
flows = ["-> S: mu", "S -> E: beta*S*I", "E -> I: s*E", "S ->: mu*S", "E ->: mu*E", "I ->: g*I"]
initial = { S = 0.9, E = 0.05, I = 0.05 }
parameters = { mu = 0.1, beta = 0.9, s = 0.5, g = 0.3 }
""")
# Its Jacobian is [[2, 1], [-3, -1]].
BRUSSELATOR = fracepi.load(REFERENCE / "brusselator.toml")
MEMORIES = [
    ("caputo", {"order": 1}),
    ("caputo", {"order": 0.8}),
    ("abc", {"order": 0.9}),
    ("cf", {"order": 0.9}),
    ("caputo", {"order": 0.9, "order.I": 0.75}),
    ("abc", {"order": 0.9, "order.I": 0.75}),
]


def test_the_least_gain_of_the_published_model():
    found = fracepi.control(fracepi.load("seiqr-covid"))
    assert found.least_gain == pytest.approx(0.01304147, abs=5e-9)
    assert found.approached is True


@pytest.mark.parametrize(("operator", "orders"), MEMORIES)
@pytest.mark.parametrize(
    ("on", "exact"), [("I", 0.45), ("E", 0.9), (["E", "I"], (math.sqrt(1.89) - 0.9) / 2)]
)
def test_gains_on_chosen_compartments(operator, orders, on, exact):
    model = SEI.with_values(orders, operator=operator)
    above, below = (fracepi.control(model, on=on, gain=share * exact) for share in (1.1, 0.9))
    assert above.least_gain == pytest.approx(exact, rel=1e-9)
    assert (above.approached, below.approached) == (True, False)
    assert any("does not stabilise" in text for text in below.warnings)
    late = [fracepi.simulate(each.model, [1e7])["I"][0] for each in (above, below)]
    assert late[0] < 1e-4 < 1e-3 < late[1]


@pytest.mark.parametrize("form", [lambda model: model, as_equations], ids=["flows", "equations"])
def test_the_runs_against_scipy(form):
    def rates(_, y, gain):
        s, e, i = y
        infections = 0.9 * s * i
        return [
            0.1 - infections - 0.1 * s - gain * (s - 1),
            infections - 0.6 * e,
            0.5 * e - 0.3 * i - gain * i,
        ]

    found = fracepi.control(form(SEI), on="S, I", gain=0.7, until=20)
    for run, gain in ((found.controlled, 0.7), (found.free, 0)):
        peer = solve_ivp(rates, (0, 20), [0.9, 0.05, 0.05], args=(gain,), rtol=1e-10, atol=1e-13)
        assert run(20) == pytest.approx(peer.y[:, -1], rel=1e-4)


@pytest.mark.parametrize("order", [0.7, 0.85, 1])
def test_memory_lowers_the_gain_that_damps_an_oscillation(order):
    found = fracepi.control(BRUSSELATOR.with_values({"order": order}))
    exact = 0.5 - math.sqrt(0.75) / math.tan(order * math.pi / 2)  # the eigenvalues are exp(±iπ/3)
    assert found.least_gain == pytest.approx(exact, rel=1e-8)


def test_a_gain_under_unequal_orders_against_the_polynomial():
    def is_stable(gain):  # in z = s^(1/10), for the orders 0.8 and 0.7
        z = np.polynomial.Polynomial([0, 1])
        roots = ((z**8 - 2 + gain) * (z**7 + 1) + 3).roots()
        return abs(np.angle(roots)).min() > math.pi / 20

    least = fracepi.control(BRUSSELATOR, on="x").least_gain
    assert is_stable(least * (1 + 1e-6))
    assert not is_stable(least * (1 - 1e-6))


def test_too_much_gain_can_undo_it():
    # With feedback on y the trace is 1 - k, and the determinant 7 - 2k.
    text = """
    equations = { x = "2*(x - 1) + 3*(y - 1)", y = "-3*(x - 1) - (y - 1)" }
    initial = { x = 1.1, y = 1 }
    """
    found = fracepi.control(model_of(text), on="y")
    assert [window.stability for window in found.windows] == ["unstable", "stable", "unstable"]
    assert found.windows[1][:2] == pytest.approx((1, 3.5))
    assert 1 < found.gain < 3.5
    assert "More gain is not safer" in found.warnings[0]


@pytest.mark.parametrize(("operator", "orders"), MEMORIES)
def test_no_gain_on_the_susceptible_stops_an_outbreak(operator, orders):
    found = fracepi.control(SEI.with_values(orders, operator=operator), on="S", gain=0.2)
    assert (found.least_gain, found.approached) == (None, False)
    assert "E and I would not settle" in found.summary()


def test_no_gain_on_one_strain_stops_the_other():
    found = fracepi.control(model_of(TEXTBOOK["two strains"].text), on="I2")
    assert found.least_gain is None
    assert "I1 would not settle" in found.summary()


def test_gains_that_pass_by_the_operators_artefact_do_not_count():
    model = model_of(TEXTBOOK["media coverage"].text)  # infection grows at 1000 beta - 0.21
    found = fracepi.control(model.with_values({"beta": 0.00521, "order": 0.5}, operator="cf"))
    assert [window.stability for window in found.windows] == ["artefact", "unstable", "stable"]
    assert (found.windows[0].high, found.least_gain) == pytest.approx((5 - 2, 5))
    assert "artefact" in found.warnings[0]


def test_a_locally_stable_target_may_be_out_of_reach():
    model = fracepi.load(REFERENCE / "leaky-vaccine-sis.toml")
    model = model.with_values({"initial.S": 0.5, "initial.I": 0.5})
    weak, strong = (fracepi.control(model, gain=gain) for gain in (0.01, 3))
    assert (weak.least_gain, weak.approached, strong.approached) == (0, False, True)
    assert "small pushes only" in weak.summary()


def test_an_unstable_endemic_state_as_the_target():
    model = model_of(TEXTBOOK["saturated treatment"].text)
    infected = (7 - math.sqrt(41)) / 20
    found = fracepi.control(model, equilibrium=2, gain=2)
    assert found.target.state["I"] == pytest.approx(infected)
    assert found.least_gain == pytest.approx(0.8 - 2 * infected - 1 / (1 + 10 * infected) ** 2)
    assert found.approached is True


def test_feedback_that_unsettles_a_stable_state_is_flagged():
    model = model_of(TEXTBOOK["saturated treatment"].text)
    found = fracepi.control(model, on="S", equilibrium="endemic")
    assert found.least_gain is None
    assert any("stable without feedback" in text for text in found.warnings)


def test_a_closed_epidemic_is_stopped_but_not_undone():
    found = fracepi.control(fracepi.load(REFERENCE / "closed-sir.toml"), on="I")
    assert (found.least_gain, found.approached) == (pytest.approx(0.4 - 0.04), False)
    assert "leaves S and R free" in found.warnings[0]


def test_the_gain_keeps_clear_of_the_models_names():
    model = fracepi.loads(re.sub(r"\bg\b", "gain", SEI.to_toml()))
    parameters = fracepi.control(model, gain=2).model.parameters
    assert (parameters["gain"], parameters["gain_"]) == (0.3, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"on": "X"}, "no compartment 'X'"),
        ({"on": []}, "one or more compartments"),
        ({"gain": -1}, "0 or above"),
        ({"gain": math.nan}, "0 or above"),
        ({"until": 0}, "positive"),
        ({"equilibrium": 3}, "no equilibrium number 3"),
        ({"equilibrium": "free"}, "'endemic' or a number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fracepi.ArgumentError, match=re.escape(message)):
        fracepi.control(SEI, **arguments)


def test_the_command_writes_runs_that_the_saved_model_repeats(cli):
    SEI.save("sei.toml")
    done = cli("control", "sei.toml", "--on", "I", "--json", "--out", "out")
    assert json.loads(done.out)["least_gain"] == pytest.approx(0.45)
    last = pd.read_csv("out/control.csv").groupby("run").last()
    again = fracepi.simulate(fracepi.load("out/controlled.toml"))
    assert last["S"]["controlled"] == pytest.approx(again["S"][-1])
    assert last["S"]["free"] == pytest.approx(0.4, abs=0.01)  # 1/R0
    assert Path("out/control.png").read_bytes().startswith(b"\x89PNG")
    assert cli("control", "sei.toml", "--out", "sei.toml").status == 2
    assert cli("control", "sei.toml", "--set", "beta=0.1", "--equilibrium", "endemic").status == 2
