"""Kinks, thresholds, multiple zeros and far time scales, where a first answer is easily wrong."""

import math

import pytest
from textbook import model_of

import fracepi

ALLEE = """
infected = ["I"]
initial = { S = 60, I = 0 }
parameters = { r = 0.5, K = 100, A = 20, b = 0.01, d = 0.5 }
equations = { S = "r*S*(S/A - 1)*(1 - S/K) - b*S*I", I = "b*S*I - d*I" }
"""
UNBALANCED = """
infected = ["I"]
flows = ["-> S: a*S", "S -> I: b*S*I", "I ->: (g + m)*I", "S ->: m*S"]
initial = { S = 100, I = 0 }
parameters = { a = 0.1, m = 0.1, b = 0.01, g = 0.4 }
"""


def sir(incidence, more="", **values):
    values = {"b": 0.5, "g": 0.1, "m": 0.1, "p": 1} | values
    return model_of(f"""
        until = 60
        infected = ["I"]
        flows = ["-> S: m", "S -> I: {incidence}", "I -> R: g*I",
                 "S ->: m*S", "I ->: m*I", "R ->: m*R"]
        initial = {{ S = 0.9, I = 0.1, R = 0 }}
        parameters = {{ {", ".join(f"{name} = {value}" for name, value in values.items())} }}
        {more}
    """)


def single(rate):
    return model_of(f'until = 100\ninitial = {{ X = 2 }}\nequations = {{ X = "{rate}" }}')


@pytest.mark.parametrize("start", [20.01, 21, 26, 60, 500])
def test_a_population_above_its_allee_threshold_settles_at_its_capacity(start):
    found = fracepi.r0(model_of(ALLEE).with_values({"initial.S": start}))
    assert (found.value, found.warnings) == (pytest.approx(0.01 * 100 / 0.5), [])


def test_sweeps_and_samples_say_where_r0_is_no_threshold():
    runs = fracepi.sweep(model_of(ALLEE), {"initial.S": [60, 20, 10]}, ["r0()"])
    assert runs["r0()"].tolist() == pytest.approx([2, 0.4, 0.2])
    settled, poised, dying = runs["warning"]
    assert (settled, "would leave" in poised, "does not settle" in dying) == ("", True, True)
    (warning,) = fracepi.prcc(model_of(UNBALANCED), samples=50).attrs["warnings"]
    assert "50 of 50" in warning
    assert "does not settle" in warning


def test_a_critical_value_at_which_the_population_dies_out_says_so():
    found = fracepi.critical_value(model_of(UNBALANCED), "m")
    assert found.value == pytest.approx(0.6)
    assert any("At m = 0.6" in text and "does not settle" in text for text in found.warnings)
    assert fracepi.critical_value(model_of(UNBALANCED), "b").warnings == []


def test_r0_has_no_elasticity_to_a_power_at_which_it_jumps():
    found = fracepi.elasticities(sir("b*S*I^p"))  # R0 is 0 for p > 1, and undefined for p < 1
    assert math.isnan(found["p"])
    assert found["g"] == pytest.approx(-0.5)
    assert "no elasticity to p" in found.attrs["warnings"][0]


@pytest.mark.parametrize("pick", ["min", "max"])
def test_infection_that_is_not_linear_in_the_first_cases_has_no_r0(pick):
    model = model_of(f"""
        infected = ["I", "A"]
        flows = ["S -> I: b*S*{pick}(I, A)", "S -> A: b*S*{pick}(I, A)", "I -> S: I", "A -> S: A"]
        initial = {{ S = 0.8, I = 0.1, A = 0.1 }}
        parameters = {{ b = 0.7 }}
    """)
    with pytest.raises(fracepi.ModelError, match="no finite slope"):
        fracepi.r0(model)
    assert fracepi.equilibria(model)[0].stable is None


@pytest.mark.parametrize("incidence", ["b*S*max(I, 0)", "b*min(S, 1)*abs(I)", "b*min(S, I)"])
def test_kinks_that_the_first_cases_do_not_feel_change_nothing(incidence):
    assert fracepi.r0(sir(incidence)).value == pytest.approx(2.5)
    assert fracepi.equilibria(sir(incidence))[0].stable is False


def test_a_state_that_attracts_from_one_side_of_a_kink_is_not_called_stable():
    (found,) = fracepi.equilibria(single("-abs(X - 2)"))
    assert (found.state["X"], found.stable) == (2, None)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_multiple_zero_is_exact_and_undecided(power):
    (found,) = fracepi.equilibria(single(f"-(X - 1)^{power}"))
    assert (found.state["X"], found.stable) == (1, None)


@pytest.mark.parametrize("infected", [0, 1e-11, 1e-3, 1e6])
def test_the_effective_number_keeps_its_digits_under_a_dose_response(infected):
    model = sir("b*S*(1 - exp(-p*I))/p", p=1e-6).with_values({"initial.I": infected})
    per_head = -math.expm1(-1e-6 * infected) / (1e-6 * infected) if infected else 1
    found = fracepi.effective_r(fracepi.simulate(model, [0]))
    assert found.iloc[0] == pytest.approx(2.5 * 0.9 * per_head, rel=1e-9)


@pytest.mark.parametrize("loss", ["2*pulse(5, 5.0001)", "2*step(1e6)", "t/500"])
def test_positivity_is_refuted_by_a_brief_or_late_loss(loss):
    model = single(f"1 - X - {loss}")
    found = fracepi.well_posedness(model)
    assert found.positivity == "refuted"
    assert fracepi.simulate(model, [found.point["t"]])[f"1 - {loss}"][0] < 0


def test_a_member_of_a_line_of_endemic_states_is_not_globally_stable():
    model = model_of("""
        infected = ["A", "B"]
        flows = ["-> S: 1", "S -> A: 2*S*A", "S -> B: 2*S*B", "S ->: S", "A ->: A", "B ->: B"]
        initial = { S = 0.9, A = 0.05, B = 0.05 }
    """)
    verdict = fracepi.global_stability(model).endemic
    assert (verdict.verdict, "family" in verdict.reason) == ("undecided", True)


def test_a_function_of_bystanders_does_not_vouch_for_an_unstable_state():
    model = model_of("""
        infected = ["I"]
        flows = ["-> S: 1", "S -> I: 2*S*I", "S ->: S", "I ->: I", "-> U: 1", "U ->: U"]
        initial = { S = 0.9, I = 0.1, U = 2 }
    """)
    verdict = fracepi.check_lyapunov(model, "volterra(U)")
    assert verdict.converges == ("U",)
    assert any("unstable" in text for text in verdict.warnings)


def test_a_run_too_slow_to_follow_is_not_said_to_settle_elsewhere():
    # S tends to 1 as a Mittag-Leffler function of m t^0.2, which is still 0.998 at t = 1e9.
    model = sir("b*S*I", "memory = { order = 0.2 }", m=2e-5)
    assert fracepi.control(model, on="I", gain=5).approached is None


def test_rates_raised_to_a_fitted_order_have_their_exact_equilibria():
    """An order of 16 digits is a root of degree 10^16, which exact arithmetic must not take."""
    order = 0.9085612345678913
    model = model_of(f"""
        infected = ["I"]
        flows = ["S -> I: b^a*S*I", "I -> S: g^a*I"]
        initial = {{ S = 0.9, I = 0.1 }}
        parameters = {{ b = 0.51947, g = 0.12, a = {order} }}
        memory = {{ order = "a" }}
    """)
    found = fracepi.equilibria(model)
    assert found.complete
    assert found[-1].state["S"] == pytest.approx((0.12 / 0.51947) ** order, rel=1e-12)


def test_a_round_number_under_a_fitted_exponent_has_no_exact_root_taken():
    text = """infected = ["I"]
        flows = ["-> S: 600", "S -> I: %s", "I ->: 0.3*I", "S ->: 0.1*S"]
        initial = { S = 5990, I = 10 }
        parameters = { b = 0.1, K = 3000, p = 1.2345678912345677 }"""
    model = model_of(text % "b*I*(S/K)^p")
    assert fracepi.r0(model).value == pytest.approx(2 ** model.parameters["p"] / 3)
    assert fracepi.well_posedness(model).positivity == "proved"
    assert fracepi.global_stability(model).disease_free.verdict == "proved"
    assert fracepi.r0(model_of(text % "b*S*(I/3000)^p")).expression == 0
