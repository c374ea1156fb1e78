"""The default solver against closed forms, the reference solutions and SciPy."""

import math

import numpy as np
import pytest
from known import TRAJECTORIES, make_model, mittag_leffler, reference_model, relative_error
from scipy.integrate import solve_ivp

import fracepi
from fracepi import simulate


def case_model(case):
    model = reference_model(case["model"], case["scenario"])
    return model.with_values(case["values"], operator=case["operator"])


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("case", TRAJECTORIES, ids=lambda case: case["model"])
def test_reference_trajectories(case, rtol):
    model = case_model(case)
    solution = simulate(model, case["times"], rtol=rtol)
    reference = [case["states"][name] for name in model.compartments]
    assert relative_error(solution.y, reference) <= max(10 * rtol, case["agreement"])


@pytest.mark.parametrize("case", [case for case in TRAJECTORIES if "just_after_zero" in case])
def test_reference_jumps(case):
    model = case_model(case)
    solution = simulate(model, [0, 1])
    (jump,) = solution.jumps
    assert jump.time == 0
    assert jump.before == model.initial
    assert jump.after == pytest.approx(case["just_after_zero"], rel=1e-9)
    assert solution.y[:, 0].tolist() == list(model.initial.values())
    assert "jumps at t = 0" in solution.warnings[0]


@pytest.mark.parametrize("rtol", [1e-4, 1e-10])
@pytest.mark.parametrize("order", [0.01, 0.05, 0.3, 0.5, 0.8, 0.999, 1 - 1e-9, 1])
def test_relaxation_is_the_mittag_leffler_function(order, rtol):
    times = [1e-6, 0.1, 1, 15]
    solution = simulate(make_model({"y": "-y"}, {"y": 1}, order), times, rtol=rtol)
    exact = [mittag_leffler(order, -(t**order)) for t in times]
    assert solution["y"] == pytest.approx(exact, rel=3 * rtol, abs=0)


def test_relaxation_far_out():
    solution = simulate(make_model({"y": "-y"}, {"y": 1}, 0.5), [784], rtol=1e-12)
    assert solution["y"][0] == pytest.approx(0.0201368019642143, rel=1e-11, abs=0)


@pytest.mark.parametrize("normalization", ["standard", "one"])
@pytest.mark.parametrize("order", [0.05, 0.5, 0.9, 1])
def test_relaxation_under_abc(order, normalization):
    norm = 1 - order + order / math.gamma(order) if normalization == "standard" else 1
    c0, c1, times = (1 - order) / norm, order / norm, [1e-3, 1, 10]
    model = make_model({"y": "-y"}, {"y": 1}, order, "abc", normalization=normalization)
    exact = [mittag_leffler(order, -c1 * t**order / (1 + c0)) / (1 + c0) for t in times]
    assert simulate(model, times, rtol=1e-8)["y"] == pytest.approx(exact, rel=3e-8)


def test_a_step_under_cf_jumps_twice():
    # y = c0 f + c1 ∫f with f = 2 + 3 step(4).
    solution = simulate(make_model({"y": "2 + 3*step(4)"}, {"y": 0}, 0.7, "cf"), [4, 4.5, 10])
    assert solution["y"] == pytest.approx([0.6 + 5.6, 1.5 + 0.7 * 10.5, 1.5 + 0.7 * 38])
    assert [jump.time for jump in solution.jumps] == [0, 4]
    assert "again at t = 4" in solution.warnings[0]


def test_a_short_pulse_is_not_skipped():
    model = make_model({"V": "1000*pulse(200, 200.5) - 0.1*V"}, {"V": 0}, 0.8)
    exact = [346.686628664, 412.742725805, 4.121175776]
    assert simulate(model, [200.25, 201, 300])["V"] == pytest.approx(exact, rel=1e-6)
    assert simulate(model, until=300)([200.25, 201, 300])[0] == pytest.approx(exact, rel=1e-6)


def test_a_smooth_brief_event_is_not_skipped():
    model = make_model({"y": "exp(-((t - 617)/0.8)^2)"}, {"y": 1})
    assert simulate(model, [1000])["y"][0] == pytest.approx(1 + 0.8 * math.sqrt(math.pi), rel=1e-6)


def test_dense_output_holds_everywhere_even_just_after_the_start():
    solution = simulate(make_model({"y": "-y"}, {"y": 1}, 0.4), until=100)
    times = np.geomspace(1e-12, 100, 25)
    exact = [mittag_leffler(0.4, -(t**0.4)) for t in times]
    assert solution(times)[0] == pytest.approx(exact, rel=2e-6)
    assert solution(times[3]).shape == (1,)


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
def test_dense_output_holds_where_a_count_grows_manyfold_in_one_step(rtol):
    model = make_model(["A -> B: A", "B -> C: B", "C ->: C"], {"A": 1, "B": 0, "C": 0})
    for until in np.geomspace(0.2, 20, 40):
        t = np.geomspace(0.01 * until, until, 100)
        exact = np.exp(-t) * [t**0, t, t**2 / 2]
        assert relative_error(simulate(model, until=until, rtol=rtol)(t), exact) < 3 * rtol


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-3])
def test_a_loose_first_step_does_not_pass_over_a_fast_rate(rtol):
    case = next(case for case in TRAJECTORIES if "robertson" in case["model"])
    last = simulate(case_model(case), case["times"][-1:], rtol=rtol).y[:, 0]
    assert last == pytest.approx([states[-1] for states in case["states"].values()], rel=rtol)


@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-6, 1e-8])
@pytest.mark.parametrize("case", TRAJECTORIES, ids=lambda case: case["model"])
def test_a_sweep_of_final_values_keeps_the_tolerance(case, rtol):
    model = case_model(case)
    outputs = [f"final({name})" for name in model.compartments]
    values = {f"initial.{name}": [value] for name, value in model.initial.items()}
    runs = fracepi.sweep(model, values, outputs, until=case["times"][-1], rtol=rtol)
    reference = np.array([case["states"][name] for name in model.compartments])
    found = np.column_stack([reference[:, :-1], runs[outputs].iloc[0]])
    assert relative_error(found, reference) <= max(3 * rtol, case["agreement"])


def test_a_jump_whose_first_pivot_cancels():
    # With c0 = 1/2, the jump solves (I - J/2) y = (1, 1), and that matrix starts with 0.
    model = make_model({"x": "2*x - 4*y", "y": "4*x - 2*y"}, {"x": 1, "y": 1}, 0.5, "cf")
    (jump,) = simulate(model, [1e-3]).jumps
    assert jump.after == pytest.approx({"x": 0, "y": 0.5}, abs=1e-12)


def test_order_one_is_the_ordinary_equation_under_every_operator():
    def sir(t, y):
        infections = 0.3 * y[0] * y[1] / 1000
        return [-infections, infections - 0.1 * y[1], 0.1 * y[1]]

    times = np.linspace(0, 160, 50)
    peer = solve_ivp(sir, (0, 160), [999, 1, 0], "DOP853", times, rtol=1e-12, atol=1e-12)
    for operator in ("caputo", "abc", "cf"):
        solution = simulate(fracepi.load("sir").with_values(operator=operator), times)
        assert relative_error(solution.y, peer.y) < 2e-6
        assert solution.warnings == []


@pytest.mark.parametrize("order", [1, 0.8])
def test_counts_and_fractions_give_the_same_epidemic(order):
    def epidemic(people):
        flows = [f"S -> I: 0.4*S*I/{people}", "I -> R: 0.1*I"]
        initial = {"S": people * (1 - 1e-9), "I": people * 1e-9, "R": 0}
        return simulate(make_model(flows, initial, order), until=300).y / people

    assert epidemic(1e9)[2, -1] > 0.7
    assert relative_error(epidemic(1.0), epidemic(1e9)) < 1e-6


@pytest.mark.parametrize("operator", ["caputo", "abc", "cf"])
def test_days_and_weeks_agree_through_time_scale(operator):
    def solve(days_per_unit):
        rates = {"beta": 0.3 * days_per_unit, "gamma": 0.1 * days_per_unit}
        flows = [f"S -> I: beta*S*I*(1 - step({28 / days_per_unit})/2)", "I ->: gamma*I"]
        scale = 7 / days_per_unit
        model = make_model(flows, {"S": 0.99, "I": 0.01}, 0.8, operator, rates, time_scale=scale)
        return simulate(model, np.array([7, 35, 140]) / days_per_unit, rtol=1e-8).y

    assert relative_error(solve(1), solve(7)) < 1e-7


def test_a_deep_trough_is_followed_to_the_next_wave():
    # log I is a parabola: I falls by a factor of 1e43, and returns to 1.
    solution = simulate(make_model({"I": "(t - 100)/50*I"}, {"I": 1}), [100, 200])
    assert solution["I"] == pytest.approx([math.exp(-100), 1], rel=1e-5, abs=0)


@pytest.mark.parametrize("order", [1, 0.95])
def test_an_epidemic_that_dies_out_stays_non_negative(order):
    model = fracepi.load("seir").with_values({"beta": 0.05, "order": order})
    solution = simulate(model, until=1e5)
    assert solution.y.min() > -1e-12
    assert solution.warnings == []


def test_a_long_oscillation_keeps_its_phase():
    solution = simulate(make_model({"x": "v", "v": "-x"}, {"x": 1, "v": 0}), until=600, rtol=1e-4)
    assert np.abs(solution["x"] - np.cos(solution.t)).max() < 1e-4
    assert solution.warnings == []


@pytest.mark.parametrize("size", [20, 80])
def test_large_systems_against_their_eigenvectors(size):
    # Diffusion on a ring: a cosine decays as one Mittag-Leffler function.
    names = [f"y{i}" for i in range(size)]
    equations = {
        name: f"50*({names[i - 1]} - 2*{name} + {names[(i + 1) % size]})"
        for i, name in enumerate(names)
    }
    wave = np.cos(2 * np.pi * np.arange(size) / size)
    initial = dict(zip(names, (2 + wave).tolist(), strict=True))
    solution = simulate(make_model(equations, initial, 0.7), [3])
    decay = mittag_leffler(0.7, -100 * (1 - math.cos(2 * math.pi / size)) * 3**0.7)
    assert solution.y[:, 0] == pytest.approx(2 + decay * wave, rel=1e-6)


def test_work_is_bounded_and_grows_slowly_with_the_horizon():
    model = fracepi.load("seirs-incommensurate", scenario="endemic")
    short, long = (simulate(model, [1, end]).stats for end in (200, 20_000))
    assert short["evaluations"] < 500
    assert long["steps"] < 1.6 * short["steps"]
