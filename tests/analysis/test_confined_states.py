"""Equilibria and stability where the initial values confine a run."""

from pathlib import Path

import numpy as np
import pytest
from textbook import model_of, numeric_equilibria

import fracepi
from fracepi.analysis.rates.system import System
from fracepi.analysis.stability.criteria import judge
from fracepi.numerics.operators import coefficients

MODELS = Path(__file__).parents[1] / "faults" / "models"
PROPORTIONS = fracepi.load(MODELS / "proportions.toml")
RATES = "parameters = { l = 0.02, b = 0.5, g = 0.1, d = 0.01, w = 0.05, N = 1e6 }\n"
SAME_PROPORTIONS = {
    "flows and counts": """infected = ["i"]
        flows = ["-> s: l*N + d*s*i/N", "s ->: l*s", "s -> i: b*s*i/N", "r -> s: w*r",
          "i -> r: g*i", "i ->: (l + d)*i", "-> i: d*i^2/N", "r ->: l*r", "-> r: d*i*r/N"]
        initial = { s = "N - 10", i = 10, r = 0 }
        memory = { operator = "abc", order = 0.95 }
        """,
    "the recovered in per cent": """infected = ["i"]
        equations.s = "l*(1-s) - b*s*i + w*r/100 + d*s*i"
        equations.i = "b*s*i - (g+l+d)*i + d*i^2"
        equations.r = "100*g*i - (w+l)*r + d*i*r"
        initial = { s = 0.7, i = 0.1, r = 20 }
        """,
}


def test_only_states_on_an_invariant_total_count():
    free, endemic = found = fracepi.equilibria(PROPORTIONS)
    assert found.complete
    assert "s + i + r = 1" in found.summary()
    assert (free.stable, endemic.stable, endemic.family) == (False, True, False)
    assert endemic.state["i"] == pytest.approx(0.2993064, rel=1e-6)
    assert len(endemic.eigenvalues) == 2
    diagram = fracepi.bifurcation(PROPORTIONS, "b")
    assert np.vstack([s.states for s in diagram.segments]).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("text", SAME_PROPORTIONS.values(), ids=SAME_PROPORTIONS)
def test_an_invariant_total_is_found_however_it_is_written(text):
    free, endemic = numeric_equilibria(model_of(text + RATES))
    assert endemic.state["i"] / free.state["s"] == pytest.approx(0.2993064, rel=1e-6)


def test_stability_is_judged_within_an_invariant_total():
    # Off the total, s + i - 1 grows at the rate d i - l, which is positive at the endemic state.
    model = model_of("""infected = ["i"]
        equations = { s = "l - l*s - b*s*i + d*s*i", i = "b*s*i - (l + d)*i + d*i^2" }
        initial = { s = 0.9, i = 0.1 }
        parameters = { l = 0.01, b = 0.5, d = 0.1 }""")
    _, endemic = numeric_equilibria(model)
    assert (endemic.state["i"], endemic.stable) == (pytest.approx(1 - 0.01 / 0.4), True)


@pytest.mark.parametrize("values", [{"initial.s": 0.8}, {"order.r": 0.9}])
def test_a_total_confines_nothing_from_another_start_or_under_unequal_orders(values):
    assert len(numeric_equilibria(PROPORTIONS.with_values(values))) == 3


@pytest.mark.parametrize("births", ["0.1", "0.2*(S + I) - 0.1", "0.1*(S + I)*(2 - S - I)"])
def test_a_total_with_a_law_of_its_own_confines_nothing(births):
    model = model_of(f"""infected = ["I"]
        flows = ["-> S: {births}", "S -> I: S*I", "S ->: 0.1*S", "I ->: 0.1*I"]
        initial = {{ S = 0.9, I = 0.1 }}""")
    assert not len(System(model).invariants)


@pytest.mark.parametrize(
    "orders", [{}, {"order.S": 0.7}, {"order.I": 0.6}, {"order.S": 0.8, "order.I": 0.9}]
)
def test_growth_is_unstable_whether_or_not_the_orders_conserve_people(orders):
    (found,) = numeric_equilibria(fracepi.load(MODELS / "idle-order.toml").with_values(orders))
    assert found.stable is False


@pytest.mark.parametrize("operator", ["caputo", "abc", "cf"])
@pytest.mark.parametrize(("beta", "stable"), [(0.11, False), (0.09, None)])
def test_latency_with_its_own_order_keeps_the_threshold(operator, beta, stable):
    model = model_of(f"""infected = ["E", "I"]
        equations = {{ S = "-{beta}*S*I", E = "{beta}*S*I - E/4", I = "E/4 - I/10", R = "I/10" }}
        initial = {{ S = 0.99, E = 0, I = 0.01, R = 0 }}
        memory = {{ operator = "{operator}", order = {{ S = 1, E = 0.8, I = 0.9, R = 0.7 }} }}""")
    assert [e.stable for e in numeric_equilibria(model)] == [stable]


def test_growth_beside_a_zero_eigenvalue_agrees_with_the_polynomial():
    random, powers, verdicts = np.random.default_rng(0), np.array([2, 3, 4]), set()
    for _ in range(30):
        matrix = random.integers(-4, 4, (3, 3)).astype(float)
        matrix[2] = -matrix[:2].sum(axis=0)
        # With s = x^4, the zeros in x are the eigenvalues of a block companion matrix.
        firsts, companion = np.cumsum(powers) - powers, np.eye(9, k=1)
        companion[firsts + powers - 1] = 0
        companion[np.ix_(firsts + powers - 1, firsts)] = matrix
        roots = np.linalg.eigvals(companion)
        grows = ((abs(np.angle(roots)) < np.pi / 8) & (abs(roots) > 0.02)).any()
        found = judge(matrix, coefficients("caputo", powers / 4, "standard", 1.0)).stable
        assert found is (False if grows else None)
        verdicts.add(found)
    assert verdicts == {False, None}


REINFECTION = fracepi.load(MODELS / "reinfection.toml")


def test_a_family_is_listed_by_the_member_that_the_run_reaches():
    free, endemic = fracepi.equilibria(REINFECTION)
    assert free.state == pytest.approx({"S": 0, "V": 1, "I": 0, "R": 0})
    assert endemic.state == pytest.approx({"S": 0, "V": 0.22775188, "I": 0.37224812, "R": 0.4})
    assert (free.reached, endemic.reached) == (False, True)


@pytest.mark.parametrize("order", [0.5, 0.8, 0.99])
def test_under_fading_memory_the_limit_forgets_the_early_course(order):
    # V takes the share nu/(nu + b I) of S that it would at the final I, which is 0.6 - V.
    _, endemic = numeric_equilibria(REINFECTION.with_values({"order": order}))
    assert endemic.state["V"] == pytest.approx(min(np.roots([0.5, -0.31, 0.009999])), rel=1e-5)


@pytest.mark.parametrize(("operator", "order"), [("caputo", 0.5), ("abc", 0.6), ("cf", 0.9)])
def test_the_member_reached_follows_the_memory(operator, order):
    model = REINFECTION.with_values({"order": order}, operator=operator)
    end = fracepi.simulate(model, [0, 1e12 if order < 0.9 else 1e4], rtol=1e-9).y[:, -1]
    _, endemic = numeric_equilibria(model)
    assert list(endemic.state.values()) == pytest.approx(end, abs=1e-4)


def test_a_family_that_no_run_reaches_still_has_the_initial_total():
    _, endemic = numeric_equilibria(REINFECTION.with_values({"initial.I": 0, "initial.S": 1}))
    assert (sum(endemic.state.values()), endemic.reached) == (pytest.approx(1), False)
    # The endemic states need R = g/(e b) = 2, in a population of 1.
    assert [e.kind for e in numeric_equilibria(REINFECTION.with_values({"e": 0.1}))] == [
        "disease-free"
    ]


def test_equal_strains_keep_the_shares_with_which_they_start():
    model = model_of("""infected = ["A", "B"]
        equations.S = "1e7 - S*(A + B)/2e9 - S/100"
        equations.A = "S*A/2e9 - A/10"
        equations.B = "S*B/2e9 - B/10"
        initial = { S = 1e9, A = 30, B = 10 }""")
    _, endemic = numeric_equilibria(model)
    assert endemic.state == pytest.approx({"S": 2e8, "A": 6e7, "B": 2e7})


def test_a_hundred_patches_on_a_ring_have_their_endemic_state():
    flows, initial = [], []
    for k in range(100):
        force = f"0.8*I{k} + 0.1*I{(k - 1) % 100} + 0.1*I{(k + 1) % 100}"
        flows += [f"-> S{k}: 10", f"S{k} -> E{k}: b*S{k}*({force})", f"E{k} -> I{k}: 0.24*E{k}"]
        flows += [f"I{k} -> R{k}: 0.11*I{k}", *(f"{x}{k} ->: 0.01*{x}{k}" for x in "SEIR")]
        initial += [f"S{k} = 1000, E{k} = 0, I{k} = {int(k == 0)}, R{k} = 0"]
    model = model_of(f"""infected = {[f"{x}{k}" for k in range(100) for x in "EI"]}
        flows = {flows}
        initial = {{ {", ".join(initial)} }}
        parameters = {{ b = 0.000375 }}""")
    free, endemic = numeric_equilibria(model)
    assert (free.stable, endemic.stable) == (False, True)
    assert [endemic.state[f"S{k}"] for k in range(100)] == pytest.approx([1000 / 3] * 100)


def test_feedback_elsewhere_leaves_an_invariant_total_in_force():
    # Only off s + i = 1 does a gap grow, and feedback on z cannot lead there.
    model = model_of("""infected = ["i"]
        equations = { s = "l - l*s - b*s*i + d*s*i", i = "b*s*i - (l + d)*i + d*i^2", z = "i - z" }
        initial = { s = 0.9, i = 0.1, z = 1 }
        parameters = { l = 0.01, b = 0.5, d = 0.1 }""")
    assert fracepi.control(model, on="z", equilibrium="endemic", until=50).least_gain == 0
