"""Plans against answers from outside the code: references, closed forms and direct searches."""

import functools
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import fracepi
from fracepi.planning.course import Course
from fracepi.planning.problem import Problem
from fracepi.planning.runs import Run

FOLDER = Path(__file__).parents[1] / "reference" / "extended"
SIR = (FOLDER / "vaccination-control.toml").read_text()
COSTS = SIR[SIR.index("costs =") :]


def sir(*changes):
    return fracepi.loads(functools.reduce(lambda text, pair: text.replace(*pair), changes, SIR))


def scalar(rate, bounds, objective, order=1, start=0, until=1):
    return fracepi.loads(
        f"format = 1\nuntil = {until}\ninitial = {{ x = {start} }}\nparameters = {{ u = 0 }}\n"
        f'equations = {{ x = "{rate}" }}\nmemory = {{ order = {order} }}\n'
        f"[optimize]\ncontrols = {{ u = {bounds} }}\n{objective}"
    )


def assert_least(plan, exact):
    assert plan.converged
    assert abs(plan.objective - exact) <= plan.error <= 2e-6 * abs(exact)


@pytest.fixture(scope="module")
def plan():
    return fracepi.optimize(sir(), starts=2)


@pytest.mark.parametrize(
    ("name", "order", "operator", "least"),
    [
        ("regulator", 1, "caputo", 0.192909),
        ("regulator", 0.8, "caputo", 0.167077),
        ("regulator", 0.8, "abc", 0.131905),
        ("vaccination-control", 1, "caputo", 3.11452),
        ("vaccination-control", 0.8, "abc", 5.96306),
    ],
)
def test_the_reference_objectives(name, order, operator, least):
    model = fracepi.load(FOLDER / f"{name}.toml").with_values({"order": order}, operator=operator)
    found = fracepi.optimize(model, starts=1)
    assert found.converged
    assert found.objective == pytest.approx(least, rel=1e-5)


def test_the_reference_strategies(plan):
    table = plan.strategies()
    assert table["objective"].to_dict() == pytest.approx(
        {"none": 15.9134, "treat": 9.96012, "vaccinate": 8.35031, "vaccinate + treat": 5.61472},
        1e-5,
    )
    infections = fracepi.sweep(sir(), {"beta": [0.5]}, "total(beta*S*I)").iloc[0, 1]
    assert table.loc["none", "infections"] == pytest.approx(infections, rel=1e-5)
    assert infections > 1  # the whole population
    assert [each.code for each in table.attrs["warnings"]] == ["overcount"]
    assert table["dominance"].tolist() == ["", "strong", "", ""]
    one, both = table.loc["vaccinate"], table.loc["vaccinate + treat"]
    assert both.acer == pytest.approx(both.cost / (infections - both.infections), rel=1e-4)
    assert both.icer == pytest.approx((both.cost - one.cost) / (one.infections - both.infections))


def test_the_regulator_has_agrawals_control():
    found = fracepi.optimize(fracepi.load(FOLDER / "regulator.toml").with_values({"order": 1}))
    root, t = math.sqrt(2), found.controls.index.to_numpy()
    b = -(math.cosh(root) + root * math.sinh(root)) / (root * math.cosh(root) + math.sinh(root))
    exact = (1 + root * b) * np.cosh(root * t) + (root + b) * np.sinh(root * t)
    assert found.controls["u"].to_numpy() == pytest.approx(exact, abs=5e-4)
    assert_least(found, -exact[0] / 2)


@pytest.mark.parametrize(
    ("memory", "terminal"),
    [
        ("order = 1", "20*I^2"),
        ("order = { S = 0.4, I = 0.7, R = 1 }, time_scale = 3", "20*I^2"),
        ('order = { S = 0.6, I = 0.9, R = 1 }, operator = "abc"', "0"),
        ('order = 0.7, operator = "cf", time_scale = 2', "0"),
    ],
)
def test_the_gradient_agrees_with_differences(memory, terminal):
    model = sir(
        ("order = 0.8", memory),
        ("beta*S*I", "beta*(1 + 0.3*sin(t/5) - 0.4*step(20))*S*I/(S + I + R)"),
        (
            'burden = "I"',
            f'burden = "I*exp(-t/50) + treat*I*pulse(7, 31)"\nterminal = "{terminal}"',
        ),
    )
    problem, random = Problem(model), np.random.default_rng(0)
    level = Course.level(problem.present, 60.0, problem.breaks, True)
    level = level.on(np.sort([*level.knots, 13.0, 13.0]))
    values = random.uniform(0.02, 0.08, level.values.shape)
    by_value, by_time = Run(problem, level.moved(values, 13.0), 1e-9).gradient()

    def slope(way, shift):
        low, high = (
            Run(problem, level.moved(values + step * way, 13.0 + step * shift), 1e-11).objective
            for step in (-1e-4, 1e-4)
        )
        return (high - low) / 2e-4

    for way in (random.normal(size=values.shape), 1.0 * (level.knots == 60) + 0 * values):
        assert (by_value * way).sum() == pytest.approx(slope(way, 0), rel=1e-4)
    assert by_time[0] == pytest.approx(slope(0, 1), rel=1e-3)


@pytest.mark.parametrize(("order", "price"), [(0.6, 0.5), (1, 0.004)])
def test_a_linear_cost_switches_at_the_exact_time(order, price):
    # The adjoint is -(1 - t)^a / Γ(1 + a), and u is 1 while that outweighs its price.
    objective = f'burden = "-x"\ncosts = {{ u = "{price}*u" }}'
    found = fracepi.optimize(scalar("u", [0, 1], objective, order))
    left = (price * math.gamma(1 + order)) ** (1 / order)
    assert found.switches["u"] == pytest.approx([1 - left], abs=5e-5)
    assert set(found.controls["u"]) == {0, 1}
    assert_least(found, price * (1 - left) - (1 - left ** (1 + order)) / math.gamma(2 + order))


def test_a_bang_bang_plan_against_a_direct_search():
    def objective(switch):
        def rates(_, y, v):
            return [-0.5 * y[0] * y[1] - v * y[0], (0.5 * y[0] - 0.1) * y[1], y[1] + 2 * v]

        y = [0.98, 0.02, 0]
        for span, v in (((0, switch), 0.1), ((switch, 60), 0)):
            y = solve_ivp(rates, span, y, "DOP853", args=(v,), rtol=1e-11, atol=1e-13).y[:, -1]
        return y[2]

    best = minimize_scalar(objective, bounds=(5, 20))
    model = sir((COSTS, 'costs = { vaccinate = "2*vaccinate" }'), ("order = 0.8", "order = 1"))
    found = fracepi.optimize(model, "vaccinate", starts=1)
    assert found.switches["vaccinate"] == pytest.approx([best.x], abs=1e-3)
    assert set(found.controls["vaccinate"]) == {0, 0.1}
    assert set(found.controls["treat"]) == {0}
    assert_least(found, best.fun)


@pytest.mark.parametrize("order", [0.4, 0.8])
def test_a_terminal_cost_whose_adjoint_is_unbounded(order):
    model = scalar("u", [-2, 2], 'terminal = "x"\ncosts = { u = "u^2/2" }', order)
    # With p = s^(a-1)/Γ(a) at the time s before the end, u is -min(p, 2).
    full = (2 * math.gamma(order)) ** (1 / (order - 1))
    exact = 2 * full - 2 * full**order / math.gamma(order + 1)
    exact -= quad(lambda s: (s ** (order - 1) / math.gamma(order)) ** 2 / 2, full, 1)[0]
    assert_least(fracepi.optimize(model, starts=1), exact)


def test_a_singular_arc_is_named():
    model = scalar("u", [-1, 1], 'burden = "x^2"', start=1, until=2.3)
    found = fracepi.optimize(model, rtol=1e-4, starts=1)
    assert abs(found.objective - 1 / 3) <= found.error < 1e-4
    assert [each.code for each in found.warnings] == ["singular-control"]


def test_a_plan_that_rides_along_a_kink():
    # x rises at full speed to its cap of 0.3, and stays there.
    objective = 'burden = "-x + 5*max(x - 0.3, 0)"\ncosts = { u = "0.01*u" }'
    found = fracepi.optimize(scalar("u - x", [0, 1], objective), rtol=1e-3, starts=1)
    reached = -math.log(0.7)
    exact = 0.3 - reached - 0.3 * (1 - reached) + 0.01 * (reached + 0.3 * (1 - reached))
    assert abs(found.objective - exact) <= found.error < 1e-3


def test_a_plan_with_a_quadratic_cost_converges_along_a_kink():
    # u falls evenly to 0, at which time x reaches its cap of 0.3.
    objective = 'burden = "-x + 1000*max(x - 0.3, 0)"\ncosts = { u = "u^2/4" }'
    found = fracepi.optimize(scalar("u", [-1, 2], objective), rtol=1e-5, starts=1)
    reached = math.sqrt(0.3)
    assert found.converged
    assert abs(found.objective + reached**3 / 3 + 0.3 * (1 - reached)) <= found.error


def test_a_problem_with_no_best_plan_does_not_converge():
    # Ever faster switching between the bounds tends to 1/2, which no plan reaches.
    model = scalar("u", [-1, 1], 'burden = "1 + x^2"\ncosts = { u = "-u^2/2" }')
    found = fracepi.optimize(model, rtol=1e-3, starts=1)
    assert not found.converged
    assert "plan-not-converged" in [each.code for each in found.warnings]
    assert 0 < found.objective - 0.5 <= found.error


def test_the_better_of_two_optima_is_found():
    objective = 'burden = "(x^2 - 1)^2 + 0.3*x"\ncosts = { u = "0.1*u^2" }'
    model = scalar("u", [-2, 2], objective, start=0.2, until=4)
    near, best = (fracepi.optimize(model, rtol=1e-3, starts=count) for count in (1, 3))
    assert near.solution["x"][-1] > 0.9 > -0.9 > best.solution["x"][-1]
    assert best.objective < near.objective - 1
    assert [each.code for each in best.warnings] == ["several-optima"]


def test_the_root_of_a_compartment_that_starts_empty():
    # x is t^2 under any plan, so the best u is sqrt(x) = t.
    model = scalar("2*t", [0, 2], 'burden = "1 - 2*u*sqrt(x)"\ncosts = { u = "u^2" }')
    assert_least(fracepi.optimize(model, starts=1), 2 / 3)


def test_units_do_not_matter():
    model = sir(
        ("S = 0.98, I = 0.02", "S = 0.98e7, I = 0.02e7"),
        ("beta = 0.5", "beta = 0.5e-7"),
        ("vaccinate*S", "1e6*vaccinate*S"),
        ("gamma + treat", "gamma + treat/1e6"),
        ("[0, 0.1], treat = [0, 0.2]", "[0, 1e-7], treat = [0, 2e5]"),
        ('burden = "I"', 'burden = "1e-13*I"'),
        ("A = 20, B = 10", "A = 2e7, B = 1e-17"),
    )
    assert fracepi.optimize(model, starts=1).objective == pytest.approx(5.61472e-6, rel=1e-5)


def test_strata_that_are_alike_have_the_plan_of_one(tmp_path):
    model = fracepi.loads("""
        format = 1
        until = 60
        infected = ["I"]
        strata = { age = ["0-17", "18+"] }
        flows = [
          "S[a] -> I[a]: 0.5*S[a]*sum(I[b] for b in age)", "I[a] ->: 0.1*I[a]", "S[a] ->: v[a]*S[a]"
        ]
        initial = { "S[age]" = 0.49, "I[age]" = 0.01 }
        parameters = { "v[age]" = 0 }
        memory = { order = 0.8 }
        [optimize]
        controls = { v = [0, 0.1] }
        burden = "I"
        costs = { v = "sum(5*v[a]^2 for a in age)" }
    """)
    assert fracepi.loads(model.to_toml()) == model
    found = fracepi.optimize(model, starts=1, rtol=1e-5)
    assert found.objective == pytest.approx(8.35031, rel=2e-5)
    part = fracepi.optimize(model, "v[18+]", starts=1, rtol=1e-3)
    part.save(tmp_path / "part.toml")
    again = fracepi.simulate(fracepi.load(tmp_path / "part.toml"), part.solution.t)
    assert again["I"] == pytest.approx(part.solution["I"], rel=1e-5)
    assert not again["v[0-17]"].any()


def test_the_saved_model_gives_the_plans_run_and_objective(plan, tmp_path):
    plan.save(tmp_path / "planned.toml")
    saved = fracepi.load(tmp_path / "planned.toml")
    again = fracepi.simulate(saved, plan.solution.t, rtol=1e-11)
    assert again.y == pytest.approx(plan.solution.y, rel=1e-7)
    assert again["treat"] == pytest.approx(plan.controls["treat"].to_numpy(), abs=1e-14)
    outputs = ["total(running_cost)", "total(I)", "total(5*treat^2)"]
    totals = fracepi.sweep(saved, {"beta": [0.5]}, outputs, rtol=1e-11)[outputs].iloc[0].tolist()
    assert totals == pytest.approx([plan.objective, plan.burden, plan.costs["treat"]], rel=1e-8)
    plan.save(tmp_path / "plan.csv")
    table = pd.read_csv(tmp_path / "plan.csv", index_col="t")
    assert table["baseline.I"].to_numpy() == pytest.approx(
        fracepi.simulate(sir(), table.index)["I"], 1e-5
    )
    assert pickle.loads(pickle.dumps(plan)).summary() == plan.summary()
    assert "local" in repr(plan)


def test_controls_that_are_not_used_keep_their_values_and_costs():
    found = fracepi.optimize(sir().with_values({"treat": 0.1}), use=[])
    assert found.costs == pytest.approx({"vaccinate": 0, "treat": 60 * 5 * 0.1**2})
    assert found.objective == found.baseline_objective


def test_ctrl_c_stops_the_search():
    stages = []

    def interrupt(done, total, stage):
        stages.append(stage)
        if len(stages) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fracepi.optimize(sir(), progress=interrupt)
    assert stages == ["start 1 of 6"] * 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([("{ vaccinate = [", "{ vacinate = [")], "vacinate.*Did you mean 'vaccinate'"),
        ([("{ vaccinate = [", "{ S = [")], "'S'.*compartment"),
        ([("[0, 0.1]", "[0.1, 0]")], "vaccinate are reversed"),
        ([("[0, 0.1]", "[0.1, 0.1]")], "vaccinate leave nothing"),
        ([("[0, 0.1]", "[]")], "bounds of vaccinate"),
        ([("[0, 0.1]", "[0, inf]")], "vaccinate must be a finite"),
        ([("costs = { vaccinate", "costs = { beta")], "'beta' is not a control"),
        ([("burden =", "burdn =")], "Did you mean 'burden'"),
        ([("vaccinate*S", "0.01*S")], "No rate depends on the control vaccinate"),
        ([("R = 0 }", 'R = "treat" }')], "treat is used in an initial value"),
        ([("beta*S*I", "beta*S*I*step(treat)")], "treat is used in the time of a step"),
        (
            [("treat = 0,", "treat = 0.2,"), ("order = 0.8", 'order = "treat"')],
            "treat is used in an order",
        ),
        ([("treat = 0,", "treat = { value = 0, range = [0, 0.1] },")], "treat pass its range"),
        ([("burden =", 'terminal = "treat*I"\nburden =')], "terminal cost depends on .* treat"),
        (
            [("0.8", '0.8, operator = "cf"'), ("burden =", 'terminal = "I"\nburden =')],
            "terminal cost under",
        ),
        ([("0.8", "0.8, fractal = 0.9")], "fractal"),
        ([("0.8", "0.8, phases = [{ from = 9, order = 1 }]")], "phases"),
        ([("0.8", '0.8, operator = "cf", continuous = true')], "continuous"),
        ([("beta*S*I", "beta*S*I(t - 1)")], "delays"),
        (
            [
                ('burden = "I"', 'burden = "late"'),
                ("memory =", 'definitions.late = "I(t - 1)"\nmemory ='),
            ],
            "delays in the burden",
        ),
        ([(SIR[SIR.index("[optimize]") :], "")], r"no \[optimize\]"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(changes, words):
    with pytest.raises(fracepi.ModelError, match=words):
        fracepi.optimize(sir(*changes))


@pytest.mark.parametrize(
    "options",
    [{"use": "beta"}, {"use": 3}, {"rtol": 0}, {"starts": 0}, {"starts": 1.5}, {"until": 0}],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(
        fracepi.FracepiError, match="beta" if "beta" in options.values() else min(options)
    ):
        fracepi.optimize(sir(), **options)


def test_a_cost_that_is_undefined_is_an_error():
    with pytest.raises(fracepi.SolverError, match="costs are not finite"):
        fracepi.optimize(scalar("u", [0, 1], 'burden = "log(x - 5)"'))
