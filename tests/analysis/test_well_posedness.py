import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import model_of, single

import fracepi
from fracepi.analysis import well_posedness
from fracepi.analysis.proofs import posedness
from fracepi.analysis.proofs.intervals import Encloser, Interval, fraction
from fracepi.analysis.rates.system import System

HERE = Path(__file__).parent
TEXTBOOK = tomllib.loads((HERE / "global_models.toml").read_text())


def limits(result):
    return {" ".join(bound.compartments): bound.limit for bound in result.bounds}


def test_the_population_is_bounded_by_births_over_natural_deaths():
    result = well_posedness(fracepi.load("seir-vaccination"))
    (bound,) = result.bounds
    assert bound.formula == sympy.Symbol("Pi") / sympy.Symbol("sigma")
    assert (result.positivity, bound.limit, result.unbounded) == ("proved", 500_000, ())
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TEXTBOOK["host-vector"], {"S I R": 1000, "M V": 5000}),
        (TEXTBOOK["within-host"], {"T I": 1000, "V": 100 * 1000 / 2.4}),
        (TEXTBOOK["ross-macdonald"], {"x": 1, "y": 1}),
        (TEXTBOOK["logistic-hosts"], {"S I": 1000}),
        (TEXTBOOK["closed-sis"], {"S I": 1000}),
        (TEXTBOOK["centre"], {}),
        (TEXTBOOK["sir-births"].replace("S = 900", "S = 2000"), {"S I R": 2010}),
        (TEXTBOOK["sir-births"].replace(', "R ->: m*R"', ""), {"S I": 1000}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_solutions_keep_to_the_region_on_which_the_bound_holds(text, expected):
    model = fracepi.loads(text).with_values({"order": 0.8})
    result = well_posedness(model)
    assert limits(result) == pytest.approx(expected)
    solution = fracepi.simulate(model, until=500)
    for bound in result.bounds:
        assert solution[" + ".join(bound.compartments)].max() <= bound.limit * (1 + 1e-5)
    assert abs(System(model).jacobian(solution.y.T)).sum(axis=-1).max() <= result.lipschitz


def test_unequal_orders_bound_no_total_and_the_constant_covers_the_cross_terms():
    model = fracepi.load("seirs-incommensurate")
    result = well_posedness(model)
    assert not result.bounds
    assert "not conserved" in result.warnings[0]
    states = 10 ** np.random.default_rng(0).uniform(-3, 9, (3000, 4))
    largest = abs(System(model).jacobian(states)).sum(axis=-1).max()
    assert 1.0174 < largest <= result.lipschitz < 2 * largest
    reaches = [result.horizon**a / math.gamma(a + 1) for a in model.orders.values()]
    assert result.lipschitz * max(reaches) == pytest.approx(1)


@pytest.mark.parametrize(
    ("memory", "horizon"),
    [
        ("order = 1", 0.5),
        ("order = 0.5", math.pi / 16),
        ("order = 0.5, time_scale = 7", 7 * math.pi / 16 / 49),
        ('order = 0.8, operator = "cf"', (0.5 - 0.2) / 0.8),
        ('order = 0.4, operator = "cf"', 0),
    ],
)
def test_the_horizon_in_closed_form(memory, horizon):
    result = well_posedness(single("-2*y", memory))
    assert (result.lipschitz, result.horizon) == (2, pytest.approx(horizon))


def test_a_root_has_no_lipschitz_constant():
    result = well_posedness(fracepi.load("seis-nonlinear", scenario="square-root"))
    assert (result.lipschitz, result.horizon, result.positivity) == (math.inf, 0, "proved")
    assert result.to_dict()["lipschitz"] is None


def test_changing_rates_are_bounded_over_all_time():
    result = well_posedness(single("3 + cos(t) + 2*pulse(1, 2) - (1 + step(5))*y"))
    assert (limits(result), result.lipschitz) == ({"y": 6}, 2)


def test_a_constant_harvest_refutes_positivity():
    result = well_posedness(single("y - 0.1"))
    assert (result.positivity, result.point) == ("refuted", {"y": 0})
    assert well_posedness(single("cos(t) - y")).point["t"] > math.pi / 2


def test_out_of_time_the_numbers_are_not_called_proofs(monkeypatch):
    monkeypatch.setattr(posedness, "_SECONDS", 0)
    result = well_posedness(single("-2*y"))
    assert (result.positivity, result.lipschitz_proved) == ("no counterexample", False)
    assert result.lipschitz == 2
    assert "(proved)" not in result.summary()
    assert "sampled" in result.warnings[0]


X, Y = sympy.symbols("x y", positive=True)
EXPRESSIONS = st.recursive(
    st.sampled_from([X, Y, X + Y, 1 + 2 * X, sympy.Rational(-3, 2)]),
    lambda parts: st.one_of(
        st.builds(lambda a, b: a - b, parts, parts),
        st.builds(lambda a, b: a * b, parts, parts),
        st.builds(lambda a, b: a / b, parts, st.sampled_from([X + Y, 1 + 2 * X, (X + 3 * Y) ** 2])),
        st.builds(sympy.Min, parts, st.just(Y)),
        st.builds(lambda f, a: f(a), st.sampled_from([sympy.tanh, sympy.cos, sympy.Abs]), parts),
        st.builds(lambda f, a: f(a**2 + X), st.sampled_from([sympy.log, sympy.sqrt]), parts),
    ),
    max_leaves=5,
)


@settings(max_examples=80)
@given(EXPRESSIONS)
def test_an_interval_holds_every_value(expression):
    box = {X: Interval(fraction(0), fraction(3)), Y: Interval(fraction(0), math.inf)}
    low, high = map(float, Encloser(box)(expression))
    random = np.random.default_rng(0)
    x, y = 3 * random.random(200) ** 4, 10 ** random.uniform(-4, 3, 200)
    values = sympy.lambdify([X, Y], expression)(x, y)
    slack = 1e-9 * (1 + abs(values))
    assert np.all((low - slack <= values) & (values <= high + slack))


@pytest.mark.parametrize("left", ["N - I - R", "N - (I + R)", "-I + N - R", "N - ever"])
def test_a_remainder_bounds_its_members_however_it_is_written(left):
    model = model_of(f"""infected = ["I"]
        definitions = {{ ever = "I + R" }}
        equations = {{ I = "b*({left})*I/N - g*I", R = "g*I - w*R" }}
        initial = {{ I = 1, R = 0 }}
        parameters = {{ b = 0.5, g = 0.1, w = 0.05, N = 1000 }}""")
    assert list(map(str, fracepi.well_posedness(model).bounds)) == ["I + R ≤ N = 1000"]
