import itertools
import math
import time

import numpy as np
import pytest
import sympy
from known import make_model
from textbook import TEXTBOOK, model_of, numeric_equilibria

import fracepi
from fracepi.analysis.budget import Budget
from fracepi.analysis.rates.system import System
from fracepi.analysis.stability.criteria import judge, unstable_zeros
from fracepi.analysis.stability.hurwitz import characteristic
from fracepi.numerics.operators import coefficients

OPERATORS = ["caputo", "abc", "cf"]
SPIRAL = [[2, 1], [-3, -1]]


@pytest.mark.parametrize(
    ("order", "stable"),
    [
        ((0.6, 0.6), True),
        ((0.71, 0.58), True),
        ((0.8, 0.7), False),
        ((0.5, 0.8), False),
        ((0.45, 0.85), False),
        (0.6666, True),
        (2 / 3, None),
        (0.6667, False),
        ((1 / math.sqrt(2), 1 / math.sqrt(3)), True),
    ],
)
def test_known_verdicts(order, stable):
    assert fracepi.is_stable(SPIRAL, order) is stable


def test_the_critical_order():
    model = make_model({"x": "2*(x - 1) + (y - 1)", "y": "-3*(x - 1) - (y - 1)"}, {"x": 1, "y": 2})
    (found,) = fracepi.equilibria(model)
    assert found.critical_order == pytest.approx(2 / 3)
    assert "stable below order 0.666667" in found.summary()


def zeros_by_polynomial(jacobian, memory, denominator):
    """det(diag(w^k) (I - c0 J) - c1 J) in w = s^(1/M), unstable where |arg w| < π/2M."""
    c0, c1, a = memory
    size, total = len(jacobian), np.polynomial.Polynomial([0.0])
    w = np.polynomial.Polynomial([0.0, 1.0])
    for columns in itertools.permutations(range(size)):
        entries = (
            w ** round(a[i] * denominator) * ((i == j) - c0[i] * jacobian[i, j])
            - c1[i] * jacobian[i, j]
            for i, j in enumerate(columns)
        )
        total += np.linalg.det(np.eye(size)[list(columns)]) * math.prod(entries)
    return int((abs(np.angle(total.roots())) < math.pi / (2 * denominator)).sum())


@pytest.mark.parametrize("operator", OPERATORS)
def test_rational_orders_agree_with_the_textbook_polynomial(operator):
    random, counts = np.random.default_rng(0), []
    for trial in range(80):
        size = random.integers(2, 5)
        jacobian = (random.normal(size=(size, size)) - 0.6 * np.eye(size)) * 10 ** random.uniform(
            -1, 1
        )
        orders = random.integers(1, 11, 1 if trial % 4 == 0 else size) / 10 * np.ones(size)
        memory = coefficients(operator, orders)
        counts.append(zeros_by_polynomial(jacobian, memory, 10))
        assert unstable_zeros(jacobian, memory) == counts[-1]
        assert fracepi.is_stable(jacobian, orders, operator=operator) is (counts[-1] == 0)
    assert {0, 1, 2} <= set(counts)


def test_rates_far_apart_and_sharp_resonances():
    units = np.diag([1e9, 1e-3])
    assert fracepi.is_stable(units @ SPIRAL @ np.linalg.inv(units), (0.71, 0.58))
    for gap, stable in ((-1e-7, True), (1e-7, False)):
        assert fracepi.is_stable(SPIRAL, (2 / 3 + gap, 2 / 3 + 1.1 * gap)) is stable
    assert fracepi.is_stable([[-1e6, 1], [0, 1e-14]], 0.9) is False
    assert fracepi.is_stable([[-1, 1], [1, -1]], (0.5, 0.9)) is None
    assert fracepi.is_stable([[0, 1], [-1, 0]], 1) is None


def test_the_time_scale_and_normalization_move_the_artefact():
    assert fracepi.is_stable(2.1, 0.5, "cf")
    assert not fracepi.is_stable(2.1, 0.5, "cf", time_scale=0.9)
    assert fracepi.is_stable(1.9, 0.5, "abc")
    assert not fracepi.is_stable(1.9, 0.5, "abc", normalization="one")


@pytest.mark.parametrize(
    "arguments",
    [
        ([[1, 2]], 0.5),
        ([[np.nan]], 0.5),
        ([[1j]], 0.5),
        ("J", 0.5),
        (SPIRAL, 1.2),
        (SPIRAL, [0.5] * 3),
        (SPIRAL, 0.5, "riesz"),
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(fracepi.FracepiError):
        fracepi.is_stable(*arguments)


def test_routh_hurwitz_holds_exactly_when_every_eigenvalue_decays():
    random, verdicts = np.random.default_rng(0), set()
    for size in [1, 2, 3, 4, 5, 6, 8] * 25:
        values = np.linalg.eigvals(
            random.normal(size=(size, size)) - 0.8 * size**0.5 * np.eye(size)
        )
        found = characteristic(values)
        verdicts.add(found.holds)
        assert found.holds == (values.real < 0).all()
    assert verdicts == {True, False}
    assert not characteristic(np.array([-0.3, 0.7j, -0.7j])).holds


@pytest.mark.parametrize("size", [3, 4, 5])
def test_the_written_conditions_are_the_determinants(size):
    found = characteristic(-np.arange(1.0, size + 1))
    values = {f"a{k}": a for k, a in enumerate(found.coefficients)}
    assert len(found.conditions) == size + (size - 1) // 2
    for quantity, value, _ in found.conditions:
        assert value == pytest.approx(float(sympy.parse_expr(quantity.replace("^", "**"), values)))


def random_memory(random, names):
    orders = random.uniform(0.45, 1, random.choice([1, len(names)])) * np.ones(len(names))
    return {f"order.{n}": order for n, order in zip(names, orders.tolist(), strict=True)}


def is_clear_cut(model, found):
    """The verdict stays if the orders move a little, so that a run can show it."""
    orders = np.array(list(model.orders.values()))
    shifted = (coefficients(model.operator, np.minimum(orders + d, 1)) for d in (-0.05, 0.05))
    is_well_posed = (
        np.linalg.eigvals(
            coefficients(model.operator, orders).c0[:, None] * found.jacobian
        ).real.max()
        < 0.8
    )
    return is_well_posed and all(judge(found.jacobian, m).stable is found.stable for m in shifted)


def returns_after_a_push(model, state, random):
    """Whether a long run comes back nearer than it was pushed. One that leaves is ended early."""
    centre = np.array(list(state.values()))
    units = np.where(centre > 0, centre, centre.max())
    start = centre + 1e-5 * units * random.uniform(0.5, 1, len(centre))
    pushed = model.with_values({f"initial.{name}": x for name, x in zip(state, start, strict=True)})
    for until in 4.0 ** np.arange(1, 14):
        try:
            solution = fracepi.simulate(pushed, np.linspace(until / 2, until, 20), rtol=1e-8)
        except fracepi.SolverError:
            return False
        distance = (abs(solution.y.T - centre) / units).max()
        if not 5e-7 < distance < 5e-3:
            return distance < 1e-5
    return None


@pytest.mark.parametrize("operator", OPERATORS)
def test_verdicts_hold_against_long_runs_of_random_models(operator):
    random, verdicts = np.random.default_rng(OPERATORS.index(operator)), []
    linear = {f"x{i}": " + ".join(f"j{i}{j}*(x{j} - 1)" for j in range(3)) for i in range(3)}
    entries = [f"j{i}{j}" for i in range(3) for j in range(3)]
    general = make_model(linear, dict.fromkeys(linear, 1), parameters=dict.fromkeys(entries, 1))
    names = ["two strains", "logistic demography", "relapse", "fast and slow progression"]
    for trial in range(28):
        if trial % 2:
            model = general
            values = dict(
                zip(entries, (random.normal(size=(3, 3)) - 0.5 * np.eye(3)).flat, strict=True)
            )
        else:
            model = model_of(TEXTBOOK[names[trial // 2 % 4]].text)
            values = {k: v * 10 ** random.uniform(-0.4, 0.4) for k, v in model.parameters.items()}
        model = model.with_values(
            values | random_memory(random, model.compartments), operator=operator
        )
        for found in numeric_equilibria(model):
            if any(found.state.values()) and is_clear_cut(model, found):
                verdicts.append(found.stable)
                assert returns_after_a_push(model, found.state, random) == found.stable, (
                    model.values
                )
    assert min(verdicts.count(True), verdicts.count(False)) >= 10


@pytest.mark.parametrize("name", TEXTBOOK)
def test_jacobians_agree_with_complex_steps(name):
    model = model_of(TEXTBOOK[name].text)
    system = System(model)
    state = system.scale * np.linspace(0.1, 0.4, len(system.names))
    for column, step in enumerate(np.diag(1e-20j * state)):
        scope = {**model.parameters, **dict(zip(system.names, state + step, strict=True))}
        rates = np.array(model.dynamics.evaluate(model.dynamics.equations.values(), scope))
        assert system.jacobian(state)[:, column] == pytest.approx(rates.imag / step[column].imag)


def test_a_budget_ends_work_that_would_never_end():
    def stubborn():
        while True:
            try:
                sum(range(1000))
            except Exception:
                time.sleep(0)

    outer = Budget(0.05)
    assert outer.run(lambda: Budget(60).run(stubborn) or "the inner one ended") is None
    assert outer.ran_out
    assert outer.run(abs, -1) is None
    assert Budget(1).run(abs, -1) == 1
    with pytest.raises(ZeroDivisionError):
        Budget(1).run(divmod, 1, 0)


def test_a_budget_that_ends_in_a_finaliser_prints_nothing(monkeypatch):
    class Slow:
        def __del__(self):
            while True:
                sum(range(1000))

    def work():
        Slow()
        while True:
            sum(range(1000))

    reported = []
    monkeypatch.setattr("sys.unraisablehook", reported.append)
    assert Budget(0.02).run(work) is None
    assert not reported


def test_routh_hurwitz_holds_where_a_determinant_is_too_small_for_a_float():
    assert characteristic(-1e-7 * np.arange(1, 13, dtype=complex)).holds
