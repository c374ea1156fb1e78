import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy
from textbook import model_of, numeric_equilibria

import fracepi
from fracepi import ArgumentError, ModelError
from fracepi.analysis import check_lyapunov, equilibria, global_stability
from fracepi.analysis.proofs import site
from fracepi.analysis.rates.system import System

HERE = Path(__file__).parent
TEXTBOOK = tomllib.loads((HERE / "global_models.toml").read_text())
EVERYWHERE = "all positive states"
VOLTERRA = "volterra(S) + volterra(I)"


def textbook(name, **values):
    return fracepi.loads(TEXTBOOK[name]).with_values({"order": 0.9, **values})


def subcritical(name):
    return textbook(name, beta=textbook(name).parameters["beta"] / 20)


def rise(model, verdict, states):
    """∇V·f and the size of its terms, from the returned formula and none of the prover's code."""
    symbols = sympy.symbols(model.compartments)
    function = verdict.function.subs(verdict.values)
    slopes = sympy.lambdify([symbols], [function.diff(symbol) for symbol in symbols], "math")
    parts = np.array([slopes(state) for state in states.tolist()], float)
    parts *= System(model).linearise(states, by=()).values
    return parts.sum(axis=1), abs(parts).sum(axis=1)


def assert_holds(model, verdict):
    assert verdict.verdict == "proved"
    assert set(model.infected) <= set(verdict.converges)
    centre = np.array(list(verdict.state.values()))
    spread = 10 ** np.random.default_rng(5).uniform(-2, 2, (400, len(centre)))
    states = np.where(centre > 0, centre, (centre.max() or 1) / 30) * spread
    if verdict.domain != EVERYWHERE:  # in these tests: one total, at or below its equilibrium value
        states *= centre.sum() / states.sum(axis=1, keepdims=True)
    amounts, sizes = rise(model, verdict, states)
    assert (amounts <= 1e-9 * sizes).all()
    assert (amounts < 0).any()


@pytest.mark.parametrize(
    ("name", "scenario", "domain"),
    [
        ("seir-vaccination", "disease-free", EVERYWHERE),
        ("seiqr-covid", "disease-free", EVERYWHERE),
        ("seiar-covid", None, EVERYWHERE),
        ("seirs-incommensurate", None, EVERYWHERE),
        ("seis-nonlinear", "disease-free", "the positive states with S + E + I ≤ A/mu = 150000"),
    ],
)
def test_the_published_disease_free_states_are_proved(name, scenario, domain):
    model = fracepi.load(name, scenario=scenario)
    verdict = global_stability(model).disease_free
    assert_holds(model, verdict)
    assert (verdict.domain, verdict.converges) == (domain, model.compartments)


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("seir-vaccination", None),
        ("seiqr-covid", None),
        ("seiar-covid", "endemic"),
        ("seiar-covid", "no-carriers"),
        ("seis-nonlinear", None),
        ("seis-nonlinear", "awareness"),
        ("seis-nonlinear", "square-root"),
    ],
)
def test_the_published_endemic_states_are_proved(name, scenario):
    model = fracepi.load(name, scenario=scenario)
    result = global_stability(model)
    assert_holds(model, result.endemic)
    assert (result.endemic.domain, result.endemic.converges) == (EVERYWHERE, model.compartments)
    assert not result.endemic.function.atoms(sympy.Float)
    assert result.disease_free.verdict == "refuted"
    assert check_lyapunov(model, result.endemic.text, equilibrium="endemic").verdict == "proved"
    json.dumps(result.to_dict(), allow_nan=False)


def test_any_power_response_is_proved_where_infection_outruns_recovery():
    model = fracepi.load("seis-nonlinear").with_values({"p": 0.7, "beta": 7e-5})
    verdict = global_stability(model).endemic
    assert verdict.verdict == "proved"
    assert verdict.domain == "the positive states with S^(7/10)*beta - lambda > 0"
    assert "moved by under" in verdict.reason
    edge = (1 / 7.1 / 7e-5) ** (1 / 0.7)
    states = 10 ** np.random.default_rng(0).uniform(1, 6, (300, 3)) + [edge, 0, 0]
    assert (rise(model, verdict, states)[0] < 0).all()
    assert "starts outside" in global_stability(model.with_values({"initial.S": 10})).warnings[0]


def test_the_weights_are_the_textbook_formulas():
    E, infective, r2, d, gamma, mu = sympy.symbols("E I r2 d gamma mu")
    found = global_stability(fracepi.load("seirs-incommensurate")).disease_free
    assert found.function == E + r2 * infective / (gamma + d + mu)
    S, I_star, S_star = sympy.symbols("S I_star S_star")
    expected = sum(x - y - y * sympy.log(x / y) for x, y in [(S, S_star), (infective, I_star)])
    found = global_stability(textbook("sir-births")).endemic
    assert found.function == expected
    assert found.values == pytest.approx({"S_star": 220, "I_star": 7.8 / 0.11})
    assert r"S - {S}^* - {S}^* \ln\frac{S}{{S}^*}" in found.latex


PROVABLE = sorted(TEXTBOOK.keys() - {"centre", "limit-cycle", "standard-incidence"})


@pytest.mark.parametrize("name", PROVABLE)
def test_textbook_endemic_states_are_proved(name):
    assert_holds(textbook(name), global_stability(textbook(name)).endemic)


@pytest.mark.parametrize("name", [*PROVABLE, "standard-incidence"])
def test_textbook_disease_free_states_are_proved(name):
    assert_holds(subcritical(name), global_stability(subcritical(name)).disease_free)


def test_a_proved_function_stays_below_its_start_along_a_fractional_solution():
    model = textbook("sirs", order=0.7)
    verdict = global_stability(model).endemic
    solution = fracepi.simulate(model.with_values({"initial.R": 5}), np.geomspace(1e-4, 1e7, 80))
    function = sympy.lambdify(sympy.symbols("S I R"), verdict.function.subs(verdict.values))
    heights = function(*solution.y)
    assert heights.max() <= function(900, 10, 5)
    assert heights[-1] < 1e-4 * heights[0]


def test_a_closed_epidemic_dies_out_but_does_not_return_to_its_start():
    verdict = global_stability(fracepi.load("sir").with_values({"beta": 0.05})).disease_free
    assert (verdict.verdict, verdict.converges) == ("proved", ("I",))
    assert "not shown for S and R" in verdict.summary()


def test_a_backward_bifurcation_refutes_every_state():
    model = fracepi.load(HERE.parent / "reference" / "leaky-vaccine-sis.toml")
    result = global_stability(model, equilibria=equilibria(model))
    assert [verdict.verdict for verdict in result.verdicts] == ["refuted"] * 3
    assert result.disease_free.point["I"] == pytest.approx(0.05052687, rel=1e-6)
    assert check_lyapunov(model, "I").verdict == "refuted"


@pytest.mark.parametrize(
    ("name", "order", "expected"),
    [("limit-cycle", 1, "refuted"), ("limit-cycle", 0.6, "undecided"), ("centre", 1, "undecided")],
)
def test_cycles_are_never_called_stable(name, order, expected):
    assert global_stability(textbook(name, order=order)).endemic.verdict == expected


def test_the_operators_artefact_is_not_taken_for_global_stability():
    model = fracepi.load("seir-vaccination").with_values({"order": 0.2})
    assert global_stability(model).disease_free.verdict == "refuted"


def test_unequal_orders_leave_the_endemic_state_undecided():
    model = textbook("sir-births", **{"order.S": 0.7})
    assert global_stability(model).endemic.verdict == "undecided"
    checked = check_lyapunov(model, VOLTERRA, equilibrium="endemic")
    assert checked.verdict == "undecided"
    assert "do not share one order" in checked.reason
    # R is not in the function, so its order is free.
    assert global_stability(textbook("sir-births", **{"order.R": 0.7})).endemic.verdict == "proved"


def test_a_model_that_can_turn_negative_is_not_proved():
    text = TEXTBOOK["sir-births"].replace('"R ->: m*R"', '"R ->: m*R + 1e-3", "S -> R: m*S"')
    verdict = global_stability(fracepi.loads(text)).endemic
    assert verdict.verdict == "undecided"
    assert "non-negative" in verdict.reason


def test_without_time_for_a_proof_the_usual_function_is_only_sampled(monkeypatch):
    monkeypatch.setattr(site.Study, "attempt", _only_groundwork(site.Study.attempt))
    result = global_stability(textbook("two-groups"))
    verdict = result.endemic
    assert (verdict.verdict, verdict.converges) == ("no counterexample", ())
    assert f"{verdict.samples:,} states, which is not a proof" in verdict.summary()
    assert "ran out of time" in result.warnings[0]


def _only_groundwork(attempt):
    def limited(self, *arguments):
        if hasattr(self, "bounded"):
            self.budget.remaining = 0
        return attempt(self, *arguments)

    return limited


@pytest.mark.parametrize(
    ("name", "scenario", "kind", "text"),
    [
        (
            "seir-vaccination",
            "disease-free",
            "disease-free",
            "volterra(S) + E + (sigma+q1+n2)/q1*I",
        ),
        (
            "seir-vaccination",
            None,
            "endemic",
            "volterra(S)/(sigma + n1) + (R0 - 1)/(sigma + q1 + n2)*volterra(E)"
            " + volterra(I)/(sigma + Theta + q2) + volterra(R)/sigma",
        ),
        ("seirs-incommensurate", None, "disease-free", "E/2 + r2*I/(gamma + d + mu)"),
    ],
)
def test_the_printed_functions_are_refuted_at_a_true_counterexample(name, scenario, kind, text):
    model = fracepi.load(name, scenario=scenario)
    verdict = check_lyapunov(model, text, equilibrium=kind)
    assert verdict.verdict == "refuted"
    amounts, sizes = rise(model, verdict, np.array([list(verdict.point.values())]))
    assert amounts[0] > 1e-6 * sizes[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (VOLTERRA, "proved"),
        ("S - S_star*log(S) + I - I_star*log(I)", "proved"),
        ("(S - S_star + I - I_star)^2/2 + (2*m + g)/beta*volterra(I)", "proved"),
        ("R0*volterra(S) + b*beta/(m*(m + g))*volterra(I)", "proved"),
        ("volterra(S) + 1.0001*volterra(I)", "refuted"),
        ("(S - S_star)^2 + (I - I_star)^2", "refuted"),
        (f"log(1 + {VOLTERRA})", "undecided"),
        ("volterra(S + I + R)", "undecided"),
        ("0*I", "undecided"),
    ],
)
def test_functions_that_users_write(text, expected):
    assert check_lyapunov(textbook("sir-births"), text, equilibrium="endemic").verdict == expected


def test_convexity_matters_only_below_order_one():
    model, text = textbook("sir-births", order=1), f"log(1 + {VOLTERRA})"
    assert check_lyapunov(model, text, equilibrium="endemic").verdict == "no counterexample"


def test_a_function_that_never_rises_must_also_be_least_at_the_equilibrium():
    verdict = check_lyapunov(textbook("centre"), f"-({VOLTERRA})", equilibrium="endemic")
    assert verdict.verdict == "refuted"
    assert "not least" in verdict.reason
    verdict = check_lyapunov(textbook("centre", order=1), VOLTERRA, equilibrium="endemic")
    assert (verdict.verdict, verdict.converges) == ("proved", ())


def test_a_function_that_holds_only_on_the_region_says_where_it_fails():
    verdict = check_lyapunov(fracepi.load("seiar-covid"), "E + I/2 + A/2")
    assert verdict.verdict == "proved"
    assert "≤ Lambda/mu = 1" in verdict.domain
    assert verdict.warnings[0].startswith("On all positive states the function fails")


def test_the_models_own_names_come_first():
    text = TEXTBOOK["sir-births"].replace("b = 10", "b = 10, R0 = 1, S_star = 1")
    written = "S_star*(S - S_star_*log(S)) + R0*r0()/r0()*volterra(I)"
    assert check_lyapunov(fracepi.loads(text), written, equilibrium="endemic").verdict == "proved"


@pytest.mark.parametrize(
    ("text", "options", "error", "message"),
    [
        ("Istar", {}, ModelError, "Did you mean 'I_star'"),
        ("I + t", {}, ModelError, "time"),
        ("beta", {}, ModelError, "at least one compartment"),
        ("I - I_star*log(I/I_star)", {}, ModelError, "no value at the disease-free state"),
        ("sqrt(-I)", {}, ModelError, "no value at any"),
        ("volterra(volterra(S))", {}, ModelError, "inside"),
        ("I", {"equilibrium": "endemic"}, ModelError, "no endemic"),
        ("I", {"equilibrium": "endmic"}, ArgumentError, "Did you mean 'endemic'"),
    ],
)
def test_bad_input_is_named(text, options, error, message):
    with pytest.raises(error, match=message):
        check_lyapunov(subcritical("sir-births"), text, **options)


def test_an_equilibrium_of_other_values_is_refused():
    other = numeric_equilibria(textbook("sir-births"))[-1]
    with pytest.raises(ArgumentError, match="does not come from"):
        check_lyapunov(subcritical("sir-births"), "I", equilibrium=other)


def test_changing_rates_need_a_time():
    model = fracepi.load(HERE.parent / "reference" / "seasonal-sirs.toml")
    with pytest.raises(ModelError, match="change with time"):
        global_stability(model)
    assert "frozen" in global_stability(model, time=0).warnings[0]


@pytest.mark.parametrize(("function", "has_limits"), [("I", True), ("volterra(S) + I", False)])
def test_a_verdict_knows_whether_a_run_can_start_outside_its_domain(function, has_limits):
    flows = ["-> S: 1", "S -> I: 0.5*S*I", "S ->: S", "I ->: I"]
    model = fracepi.loads(
        f'format = 1\ninfected = ["I"]\nflows = {flows}\ninitial = {{S = 1, I = 1}}'
    )
    verdict = fracepi.check_lyapunov(model, function)
    assert (verdict.verdict, verdict._has_limits) == ("proved", has_limits)
    assert (verdict.domain == "all positive states") != has_limits


def test_a_state_at_which_deaths_add_up_is_not_called_absent():
    model = model_of("""infected = ["I"]
        flows = ["-> S: 0.1", "S -> I: 2*S*I", "I -> D: 0.4*I", "S ->: 0.1*S"]
        initial = { S = 0.9, I = 0.1, D = 0 }""")
    with pytest.raises(fracepi.ModelError, match="steady only apart from D"):
        fracepi.check_lyapunov(model, "volterra(S) + volterra(I)", equilibrium="endemic")
