"""The solver on plain Python functions."""

import math

import numpy as np
import pytest
from known import TRAJECTORIES, mittag_leffler, reference_model, relative_error

from fracepi import ArgumentError, ModelError, SolverError, solve_fde

PULSE_TIMES, PULSE_VALUES = [200.25, 201, 300], [346.686628664, 412.742725805, 4.121175776]


def test_memory_starts_where_the_span_does():
    solution = solve_fde(lambda t, y, k: -k * y, (5, 9), 1, 0.6, t_eval=[5, 6, 9], args=(2,))
    exact = [mittag_leffler(0.6, -2 * t**0.6) for t in (0, 1, 4)]
    assert solution.y[0] == pytest.approx(exact, rel=2e-6)
    assert solution.model is None


def test_diethelms_nonlinear_problem():
    a, gamma = 0.25, math.gamma

    def f(t, y):
        forcing = 40320 / gamma(9 - a) * t ** (8 - a) + 9 / 4 * gamma(a + 1)
        forcing -= 3 * gamma(5 + a / 2) / gamma(5 - a / 2) * t ** (4 - a / 2)
        return forcing + (1.5 * t ** (a / 2) - t**4) ** 3 - np.abs(y) ** 1.5

    solution = solve_fde(f, (0, 1), [0], a, rtol=1e-8)
    exact = solution.t**8 - 3 * solution.t ** (4 + a / 2) + 9 / 4 * solution.t**a
    assert relative_error(solution.y, exact) < 1e-7


def test_a_stiff_system_without_its_jacobian():
    case = next(case for case in TRAJECTORIES if case["model"] == "robertson.toml")
    model = reference_model(case["model"])

    def f(t, y):
        slow, mixed, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [mixed - slow, slow - mixed - fast, fast]

    span, orders = (0, case["times"][-1]), list(model.orders.values())
    solution = solve_fde(f, span, list(model.initial.values()), orders, t_eval=case["times"])
    assert relative_error(solution.y, list(case["states"].values())) < 1e-5


@pytest.mark.parametrize("break_points", [(), (200, 200.5)])
def test_a_pulse_is_found_with_or_without_break_points(break_points):
    def f(t, y):
        return 1000 * (200 <= t < 200.5) - 0.1 * y

    solution = solve_fde(f, (0, 300), [0], 0.8, t_eval=PULSE_TIMES, break_points=break_points)
    assert solution[0] == pytest.approx(PULSE_VALUES, rel=2e-6)


def test_a_rate_read_from_a_daily_table():
    daily = np.random.default_rng(0).random(61)
    solution = solve_fde(lambda t, y: daily[int(t)], (0, 60), 0, 0.5, t_eval=[60])
    weights = -np.diff(np.sqrt(60.0 - np.arange(61))) / math.gamma(1.5)
    assert solution.y[0, 0] == pytest.approx(weights @ daily[:60], rel=2e-6)


def test_an_exception_in_the_function_reaches_the_caller():
    def f(t, y):
        if t > 1:
            raise KeyError("no data")
        return -y

    with pytest.raises(KeyError, match="no data"):
        solve_fde(f, (0, 2), [1], 0.5)


def test_nan_from_the_function_is_an_error():
    with pytest.raises(SolverError, match="not finite") as caught:
        solve_fde(lambda t, y: -y if t < 1 else y * np.nan, (0, 2), [1], 0.5)
    assert caught.value.time == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"f": lambda t, y: [1, 2]}, ArgumentError, "must return 1 real"),
        ({"f": lambda t, y: None}, ArgumentError, "must return 1 real"),
        ({"f": lambda t, y: 1j * y}, ArgumentError, "must return 1 real"),
        ({"t_span": (1, 0)}, ArgumentError, "before the start"),
        ({"y0": [math.nan]}, ArgumentError, "y0"),
        ({"order": [0.5, 0.6]}, ArgumentError, "order must be one number"),
        ({"order": 1.5}, ModelError, "order = 1.5"),
        ({"operator": "caputto"}, ModelError, "Did you mean 'caputo'"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        solve_fde(**{"f": lambda t, y: -y, "t_span": (0, 1), "y0": [1], "order": 0.5, **changes})


def test_a_trial_step_may_leave_the_domain_of_a_math_function():
    found = solve_fde(lambda t, y: [-math.sqrt(y[0])], (0, 1.9), [1], 1, t_eval=[1.9])
    assert found.y[0, 0] == pytest.approx((1 - 1.9 / 2) ** 2, rel=1e-5)
    with pytest.raises(ValueError, match="invalid literal"):
        solve_fde(lambda t, y: [int("one")], (0, 1), [1], 1)
