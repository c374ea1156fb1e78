"""R0, equilibria and stability with delays, against closed forms, collocation and runs."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from textbook import numeric_equilibria

import fracepi
from fracepi.analysis.rates.system import Lagged
from fracepi.analysis.stability.delayed import Determinant
from fracepi.numerics.operators import coefficients

EXTENDED = Path(__file__).parents[1] / "reference" / "extended"
WANING = fracepi.load(EXTENDED / "delayed-waning.toml")


def model_of(text, **values):
    return fracepi.loads("format = 1\n" + text).with_values(values)


def scalar(rate, **values):
    text = (
        f'equations = {{ y = "{rate}" }}\ninitial = {{ y = 1 }}\nparameters = {{ k = 2, tau = 1 }}'
    )
    return model_of(text, **values)


def latent(flows):
    return model_of(f"""
        infected = ["E", "I"]
        flows = ["-> S: mu", "S ->: mu*S", "E ->: mu*E", "I ->: (g + mu)*I", {flows}]
        initial = {{ S = 0.9, E = 0.05, I = 0.01 }}
        parameters = {{ b = 2, g = 0.5, mu = 0.1, tau = 3 }}
        definitions = {{ cases = "b*S*I" }}
    """)


FIXED_IMMUNITY = """
    infected = ["I"]
    flows = ["S -> I: b*S*I", "I -> R: g*I", "R -> S: g*I(t - tau)"]
    initial = { S = 0.8, I = 0.05, R = 0.15 }
    parameters = { b = 2, g = 1, tau = 2 }
"""


@pytest.mark.parametrize(("order", "times"), [(1, 1), (0.7, 1), (0.3, 1), (0.7, 2)])
def test_the_critical_delay_of_delayed_decay(order, times):
    rate = "-k*y(t - tau)" if times == 1 else f"-k*y(t - {times}*tau)"
    found = fracepi.critical_delay(scalar(rate, order=order), "tau")
    frequency = 2 ** (1 / order)
    assert found.frequency == pytest.approx(frequency, rel=1e-6)
    assert found.value == pytest.approx(math.pi * (1 - order / 2) / frequency / times, rel=1e-7)


@pytest.mark.parametrize(
    ("order", "delay", "frequency"), [(1, 5.6091386, 0.8354234), (0.98, 6.4170408, 0.7639853)]
)
def test_waves_decay_below_the_critical_delay_and_grow_above_it(order, delay, frequency):
    model = WANING.with_values({"order": order})
    found = fracepi.critical_delay(model, "tau")
    assert (found.value, found.frequency) == pytest.approx((delay, frequency), abs=1e-7)
    start = {"S": found.state["S"], "I": found.state["I"] * 1.001}
    for share in (0.9, 1.1):
        near = model.with_values({"tau": share * delay, "initial": start})
        curve = fracepi.simulate(near, np.linspace(0, 400, 1601), rtol=1e-7)["I"]
        assert (np.ptp(curve[-200:]) > np.ptp(curve[400:600])) == (share > 1)
        endemic = numeric_equilibria(near)[1]
        assert endemic.stable is (share < 1)
        assert (endemic.critical_order, endemic.polynomial) == (None, None)


def test_memory_can_leave_a_state_stable_at_every_delay():
    found = fracepi.critical_delay(WANING, "tau")
    assert (found.value, found.frequency, found.stable_until) == (None, None, math.inf)
    assert numeric_equilibria(WANING.with_values({"tau": 1e4}))[1].stable


def test_the_equilibrium_is_followed_as_the_delay_moves_it():
    # Nicholson's blowflies: y' = -y - (ln P - 1) y(t - tau) near the equilibrium y = ln P.
    def gain(tau):
        return math.log(60) - 0.1 * tau - 1

    def gap(tau):
        return tau - math.acos(-1 / gain(tau)) / math.sqrt(gain(tau) ** 2 - 1)

    model = scalar("60*exp(-0.1*tau)*y(t - tau)*exp(-y(t - tau)) - y")
    found, delay = fracepi.critical_delay(model, "tau"), brentq(gap, 0.1, 2)
    assert found.value == pytest.approx(delay, rel=1e-7)
    assert found.frequency == pytest.approx(math.sqrt(gain(delay) ** 2 - 1), rel=1e-6)


@pytest.mark.parametrize(
    "flows",
    [
        '"S -> E: b*S*I", "E -> I: exp(-mu*tau)*b*I(t - tau)*S(t - tau)"',
        '"S -> E: cases", "E -> I: exp(-mu*tau)*cases(t - tau)"',
    ],
)
def test_a_fixed_latent_period_leaves_those_who_survive_it(flows):
    found = fracepi.r0(latent(flows))
    assert found.value == pytest.approx(2 * math.exp(-0.3) / 0.6)
    assert not found.warnings


def test_an_endemic_state_that_the_delay_removes_has_no_critical_delay():
    model = latent('"S -> E: cases", "E -> I: exp(-mu*tau)*cases(t - tau)"')
    found = fracepi.critical_delay(model, "tau")
    assert (found.value, found.warnings) == (None, [])
    assert found.stable_until == pytest.approx(10 * math.log(2 / 0.6), rel=1e-6)


@pytest.mark.parametrize(("operator", "order"), [("caputo", 1), ("cf", 0.9), ("caputo", 0.6)])
def test_a_closed_population_ends_where_those_in_transit_leave_it(operator, order):
    model = model_of(FIXED_IMMUNITY).with_values({"order": order}, operator=operator)
    free, endemic = numeric_equilibria(model)
    end = fracepi.simulate(model, [500 if order > 0.8 else 1e11]).y[:, 0]
    assert free.state == pytest.approx({"S": 1, "I": 0, "R": 0})
    assert list(endemic.state.values()) == pytest.approx(end, rel=1e-3)
    assert (free.stable, endemic.stable) == (False, True)


def test_the_critical_delay_of_a_closed_population():
    # s + b I (1 + g (1 - exp(-s tau))/s) = 0, where I is what the transit leaves.
    found = fracepi.critical_delay(model_of(FIXED_IMMUNITY, b=8), "tau")
    s, tau = 1j * found.frequency, found.value
    infected = (0.85 - 1 / 8 + 0.05 * tau) / (1 + tau)
    assert abs(s + 8 * infected * (1 + (1 - np.exp(-s * tau)) / s)) < 1e-6


def collocated_roots(delays, slopes, points=36):
    """Characteristic roots at order 1, as eigenvalues of the generator on Chebyshev points."""
    size, x = slopes.shape[1], np.cos(np.pi * np.arange(points + 1) / points)
    weights = (-1.0) ** np.arange(points + 1) * np.r_[0.5, np.ones(points - 1), 0.5]
    matrix = weights / weights[:, None] / (x[:, None] - x + np.eye(points + 1))
    generator = np.kron((matrix - np.diag(matrix.sum(axis=1))) * 2 / delays[-1], np.eye(size))
    generator[:size] = 0
    for delay, slope in zip(delays, slopes, strict=True):
        basis = weights / (1 - 2 * delay / delays[-1] - x + 1e-300)
        generator[:size] += np.kron(basis / basis.sum(), slope)
    return np.linalg.eigvals(generator)


def test_unstable_roots_are_counted_as_collocation_finds_them():
    random, counts = np.random.default_rng(0), set()
    for _ in range(25):
        delays = np.r_[0, np.sort(random.uniform(0.1, 5, 2))]
        slopes = random.normal(0, 0.6, (3, 2, 2))
        slopes[0] -= np.eye(2)
        memory = coefficients("caputo", np.ones(2), "standard", 1.0)
        count = (
            Determinant(Lagged(delays, slopes), memory, np.zeros((0, 2))).unstable_zeros().number
        )
        assert count == (collocated_roots(delays, slopes).real > 0).sum()
        counts.add(count)
    assert counts >= {0, 1, 2, 3}


@pytest.mark.parametrize("operator", ["caputo", "abc", "cf"])
def test_the_count_changes_where_a_root_crosses_under_unequal_orders(operator):
    model = WANING.with_values({"order": {"S": 0.995, "I": 0.99}}, operator=operator)
    found = fracepi.critical_delay(model, "tau")
    c0, c1, a = model.memory.coefficients()
    (s, i), z = found.state.values(), 1j * found.frequency
    jacobian = np.array([[-3 * i - 0.05, 0.9 * np.exp(-z * found.value) - 3 * s], [3 * i, 0]])
    assert abs(np.linalg.det(np.eye(2) - (c0 + c1 * z**-a)[:, None] * jacobian)) < 1e-8
    near = [model.with_values({"tau": found.value * share}) for share in (0.9999, 1.0001)]
    assert [numeric_equilibria(each)[1].stable for each in near] == [True, False]


def test_a_neutral_equation_that_does_not_contract_is_undecided():
    model = scalar("-k*y(t - tau)", order=0.4).with_values(operator="cf")
    (found,) = numeric_equilibria(model)
    assert found.stable is None
    assert "neutral" in found.reason
    with pytest.raises(fracepi.ModelError, match="neutral"):
        fracepi.critical_delay(model, "tau")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["beta"], "not a delay"),
        (["tua"], "no value named"),
        (["tau", "disease-free"], "no disease-free state is stable"),
        (["tau", 3], "equilibrium must be"),
    ],
)
def test_what_has_no_critical_delay_is_refused(arguments, message):
    with pytest.raises(fracepi.FracepiError, match=message):
        fracepi.critical_delay(WANING, *arguments)


def test_a_fixed_infectious_period_sets_r0_only_with_a_death_rate():
    model = model_of("""
        infected = ["I"]
        flows = ["S -> I: b*S*I", "I -> R: exp(-mu*tau)*b*S(t - tau)*I(t - tau)", "I ->: mu*I"]
        initial = { S = 0.99, I = 0.01, R = 0 }
        parameters = { b = 0.5, mu = 0.01, tau = 4 }
    """)
    assert fracepi.r0(model).value == pytest.approx(0.5 * (1 - math.exp(-0.04)) / 0.01)
    with pytest.raises(fracepi.ModelError, match="only a delay ends the stay in I"):
        fracepi.r0(model.with_values({"mu": 0}))


def test_r0_is_no_threshold_where_a_delay_unsettles_the_uninfected():
    model = model_of("""
        infected = ["I"]
        flows = ["-> S: S", "S ->: S*S(t - tau)", "S -> I: 0.5*S*I", "I ->: I"]
        initial = { S = 0.9, I = 0.01 }
        parameters = { tau = 2 }
    """)
    assert [each.code for each in fracepi.r0(model).warnings] == ["unstable-without-infection"]
    assert not fracepi.r0(model.with_values({"tau": 1.5})).warnings


def test_branches_that_rest_on_those_in_transit_are_refused():
    with pytest.raises(fracepi.ModelError, match="in transit"):
        fracepi.bifurcation(model_of(FIXED_IMMUNITY), "b")
