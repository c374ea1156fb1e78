import mpmath
import numpy as np
import pytest
import sympy

import fracepi
from fracepi.sensitivity import elasticity_formulas

VACCINATION = {"Pi": 1, "zeta": 1, "xi": 0.0052317442, "d": -0.9947682558, "q1": 0.7164177404}
VACCINATION |= {"q2": -0.3502705126, "n1": -0.3571428571, "n2": -0.2577319588}
VACCINATION |= {"sigma": -1.7372615913, "Theta": -0.0140108205}
QUARANTINE = {"beta": 1, "Lambda": 1, "r": 0.6877927, "beta1": -0.6244146, "beta2": -0.7112021}
QUARANTINE |= {"sigma2": -0.2844809, "sigma3": -0.0624415, "d1": -1.0052038, "d2": -4.97842e-5}


def in_high_precision(r0, values):
    """The elasticities of a function of keyword arguments, in 40-digit arithmetic."""
    with mpmath.workdps(40):
        point = {name: mpmath.mpf(value) for name, value in values.items()}
        step = mpmath.mpf("1e-20")
        return {
            name: float((r0(**point | {name: value * (1 + step)}) / r0(**point) - 1) / step)
            for name, value in point.items()
        }


def assert_exact(model, r0):
    found = fracepi.elasticities(model)
    assert found.to_dict() == pytest.approx(in_high_precision(r0, model.parameters), abs=1e-12)
    assert found.attrs["warnings"] == []
    return found


def test_the_published_models():
    vaccination = fracepi.elasticities(fracepi.load("seir-vaccination", scenario="disease-free"))
    assert vaccination.to_dict() == pytest.approx(VACCINATION, abs=6e-11)
    quarantine = fracepi.elasticities(fracepi.load("seiqr-covid"))
    assert quarantine.to_dict() == pytest.approx(QUARANTINE | {"sigma1": 0}, abs=6e-8)


def test_formulas_hold_at_other_values_too():
    formulas = fracepi.elasticities(fracepi.load("seir-vaccination")).attrs["formulas"]
    n1, sigma = sympy.symbols("n1 sigma")
    assert (formulas["Pi"], formulas["n1"]) == (1, -n1 / (n1 + sigma))
    other = fracepi.load("seir-vaccination", scenario="disease-free").parameters
    point = {sympy.Symbol(name): value for name, value in other.items()}
    values = {name: float(formula.subs(point)) for name, formula in formulas.items()}
    assert values == pytest.approx(VACCINATION, abs=6e-11)


def test_three_groups_whose_r0_has_no_formula():
    groups, random = range(3), np.random.default_rng(0)
    flows = [
        flow
        for i in groups
        for flow in (
            f"-> S{i}: {i + 1} * A",
            f"S{i} ->: mu * S{i}",
            f"S{i} -> I{i}: S{i} * ({' + '.join(f'b{i}{j} * I{j}' for j in groups)})",
            f"I{i} ->: (mu + g{i}) * I{i}",
        )
    ]
    names = ["A", "mu", *(f"g{i}" for i in groups), *(f"b{i}{j}" for i in groups for j in groups)]
    model = fracepi.loads(
        f"format = 1\ninfected = ['I0', 'I1', 'I2']\nflows = {flows}\n"
        + "".join(f"initial.{kind}{i} = 1\n" for kind in "SI" for i in groups)
        + "".join(f"parameters.{name} = {random.uniform(0.1, 1)}\n" for name in names)
    )

    def r0(A, mu, **p):
        rows = [
            [(i + 1) * A / mu * p[f"b{i}{j}"] / (mu + p[f"g{j}"]) for j in groups] for i in groups
        ]
        return max(map(abs, mpmath.eig(mpmath.matrix(rows), right=False)))

    assert assert_exact(model, r0).attrs["formulas"] == {}


def one_group(incidence, losses="mu * S", parameters=""):
    return fracepi.loads(
        f"""
        format = 1
        infected = ["I"]
        flows = ["-> S: A", "S ->: {losses}", "S -> I: force * S", "I ->: g * I"]
        initial = {{ S = 1, I = 1 }}
        definitions = {{ N = "S + I", force = "{incidence}" }}
        parameters = {{ A = 3, mu = 0.5, b = 0.7, g = 0.2 {parameters} }}
        """
    )


def test_a_disease_free_state_that_has_no_formula():
    def r0(A, mu, b, g):
        return b / g * mpmath.findroot(lambda s: A - mu * s - s * mpmath.tanh(s), 2)

    assert_exact(one_group("b * I", losses="mu * S + S * tanh(S)"), r0)


@pytest.mark.parametrize(
    ("incidence", "slope"),
    [
        ("1 - exp(-b * I / N)", lambda b, s: b / s),
        ("log(1 + b * I) / sqrt(N)", lambda b, s: b / mpmath.sqrt(s)),
        ("sin(b * I) * cos(1 / N) + I^2", lambda b, s: b * mpmath.cos(1 / s)),
        ("tanh(I + b) - tanh(b)", lambda b, s: mpmath.sech(b) ** 2),
        ("cos(b) - cos(b + I)", lambda b, s: mpmath.sin(b)),
        ("min(b * I, 2 * I, mu) + max(0, I - 1) + abs(b * I)", lambda b, s: 2 * b),
        ("(1 + I)^b * S^I - 1", lambda b, s: b + mpmath.log(s)),
        ("sqrt(S + b * I) - sqrt(S)", lambda b, s: b / 2 / mpmath.sqrt(s)),
        ("b - b * S / N", lambda b, s: b / s),
    ],
)
def test_every_function_in_the_incidence(incidence, slope, monkeypatch):
    monkeypatch.setattr(elasticity_formulas, "_SECONDS", 0)
    assert_exact(one_group(incidence), lambda A, mu, b, g: slope(b, A / mu) * A / mu / g)


def test_a_closed_population_follows_its_initial_total():
    model = fracepi.loads(
        """
        format = 1
        infected = ["I"]
        flows = ["S -> I: b * S * I", "I -> R: g * I", "S -> V: v * S", "V -> S: w * V"]
        initial = { S = "N - 10", I = 10, R = 0, V = 0 }
        parameters = { N = 1000, b = 0.001, g = 0.2, v = 0.1, w = 0.3 }
        """
    )
    assert_exact(model, lambda N, b, g, v, w: b * N / g * w / (v + w))
    others = fracepi.elasticities(model, vary=["N", "initial.S", "initial.I", "order"])
    assert others.tolist() == pytest.approx([1, 0.99, 0.01, 0], abs=1e-12)
    assert others.attrs["warnings"] == []


def test_a_share_at_the_end_of_its_range():
    def r0(Lambda, mu, n, psi, theta, omega, rho, tau, gamma):
        routes = (1 - theta) * omega / (tau + mu) + psi * theta * rho / (gamma + mu)
        return n * Lambda / mu * routes / ((1 - theta) * omega + theta * rho + mu)

    assert_exact(fracepi.load("seiar-covid").with_values({"theta": 1}), r0)


def test_two_strains_that_tie_have_no_elasticity():
    model = fracepi.loads(
        """
        format = 1
        infected = ["I", "J"]
        flows = ["S -> I: a * S * I", "S -> J: b * S * J", "I ->: g * I", "J ->: g * J"]
        initial = { S = 1, I = 0, J = 0 }
        parameters = { a = 2, b = 2, g = 1 }
        """
    )
    tied = fracepi.elasticities(model)
    np.testing.assert_allclose(tied, [np.nan, np.nan, -1], rtol=1e-9)
    assert "no elasticity to a and b" in tied.attrs["warnings"][0]
    apart = fracepi.elasticities(model.with_values({"b": 3}))
    assert apart.attrs["formulas"] == {"a": 0, "b": 1, "g": -1}
    assert apart.tolist() == pytest.approx([0, 1, -1], abs=1e-12)


def test_rates_that_change_need_a_time():
    model = one_group("b * exp(-k * t) * I", parameters=", k = 0.1")
    with pytest.raises(fracepi.ModelError, match=r"r0\(0\)"):
        fracepi.elasticities(model)
    assert fracepi.elasticities(model, "r0(5)")["k"] == pytest.approx(-0.5, abs=1e-12)


def test_values_and_outputs_of_zero(sir):
    found = fracepi.elasticities(fracepi.load("seis-nonlinear"))
    assert (found["k"], found["p"]) == (0, pytest.approx(np.log(150_000)))
    assert "epsilon and k is 0 only because" in found.attrs["summary"]
    with pytest.raises(fracepi.ArgumentError, match="R0 is 0"):
        fracepi.elasticities(sir.with_values({"beta": 0}))


def test_outputs_of_a_run(sir, decay):
    def peak(beta, gamma):
        return 1000 * (1 - gamma / beta * (1 + mpmath.log(0.999 * beta / gamma)))

    found = fracepi.elasticities(sir, "peak(I)")
    assert found.to_dict() == pytest.approx(in_high_precision(peak, sir.parameters), rel=1e-6)
    timing = fracepi.elasticities(decay, "peak_time(t * y)")
    assert timing.to_dict() == pytest.approx({"k": -1, "A": 0, "idle": 0}, abs=1e-3)
    assert found.attrs["warnings"] == timing.attrs["warnings"] == []
