"""Dominance, the forms of a cost in strata, the printed conditions, the command and the report."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy

import fracepi
from fracepi.modeling.text import to_text
from fracepi.planning.conditions import conditions
from fracepi.planning.problem import Problem
from fracepi.planning.strategies import rank
from fracepi.reporting.document import Omission, Picture, Table
from fracepi.reporting.sections import outline
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import Study

FOLDER = Path(__file__).parents[1] / "reference" / "extended"
REGULATOR = FOLDER / "regulator.toml"


def test_strong_and_extended_dominance():
    effects, costs = [0, 10, 8, 20, 40, 50, 40], [0, 10, 12, 60, 80, 200, 80]
    assert rank(effects, costs) == [
        ("", None), ("", 0), ("strong", 1), ("extended", 4), ("", 1), ("", 4), ("equal", 4),
    ]  # fmt: skip


def test_a_strategy_is_dominated_just_where_a_mix_of_two_is_cheaper():
    random = np.random.default_rng(0)
    for effects, costs in random.uniform(size=(30, 2, 7)):
        for own, (dominance, _) in enumerate(rank(effects, costs)):
            rivals = [k for k in range(7) if k != own]
            mixes = [
                np.interp(effects[own], effects[[low, high]], costs[[low, high]])
                for high in rivals
                for low in rivals
                if effects[high] > effects[own] and effects[high] >= effects[low]
            ]
            assert bool(dominance) == (min(mixes, default=np.inf) < costs[own])


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ('v = "A*v^2"', {"v[x1]": "A[x1]*v[x1]^2", "v[x2]": "A[x2]*v[x2]^2"}),
        ('"v[x2]" = "I", "v[a: age]" = "v[a]"', {"v[x1]": "v[x1]", "v[x2]": "I[x1] + I[x2]"}),
        ('"v[age]" = "sum(v[a] for a in age)"', {"v": "v[x1] + v[x2]"}),
    ],
)
def test_the_costs_of_a_family(costs, expected):
    objective = fracepi.loads(f"""
        format = 1
        strata = {{ age = ["x1", "x2"] }}
        flows = ["I[a] ->: v[a]*I[a]"]
        initial = {{ "I[age]" = 1 }}
        parameters = {{ "v[age]" = 0, "A[age]" = [1, 2] }}
        optimize = {{ controls = {{ "v[x2]" = [0, 2], v = [0, 1] }}, costs = {{ {costs} }} }}
    """).objective
    assert objective.controls == {"v[x1]": (0, 1), "v[x2]": (0, 2)}
    assert {name: to_text(tree) for name, tree in objective.costs.items()} == expected


@pytest.mark.parametrize(
    ("cost", "kind", "formula"),
    [
        ("B/2 * treat^2", "clipped", lambda gain, b, u: gain / b),
        ("B*treat", "switching", lambda gain, b, u: b - gain),
        ("-B*treat^2", "implicit", lambda gain, b, u: -2 * b * u - gain),
        ("B*treat^4", "implicit", lambda gain, b, u: 4 * b * u**3 - gain),
    ],
)
def test_the_printed_conditions(cost, kind, formula):
    text = (FOLDER / "vaccination-control.toml").read_text()
    model = fracepi.loads(text.replace("B/2 * treat^2", cost))
    found = conditions(Problem(model), fracepi.simulate(model, [0, 1]))
    names = "S I lambda_S lambda_I lambda_R beta gamma B treat"
    s, i, p, q, r, beta, gamma, b, u = sympy.symbols(names, real=True)
    assert (found.slopes["I"] - 1 - beta * s * (q - p) - (gamma + u) * (r - q)).expand() == 0
    assert found.controls["treat"].kind == kind
    assert (found.controls["treat"].formula - formula(i * (q - r), b, u)).expand() == 0


def test_the_command(cli):
    done = cli("optimize", REGULATOR, "--strategies", "--starts", 1)
    assert done.status == 0
    assert "0.167077" in done.out
    assert "averted" in done.out
    written = {path.name.removeprefix("regulator-") for path in Path().iterdir()}
    assert written == {"plan.csv", "plan.png", "planned.toml", "strategies.csv"}
    assert cli("simulate", "regulator-planned.toml", "--json").status == 0
    record = json.loads(cli("optimize", REGULATOR, "--order", "1,0.8", "--starts", 1, "--json").out)
    objectives = {plan["label"]: plan["objective"] for plan in record["plans"]}
    assert objectives == pytest.approx({"order 1": 0.192909, "order 0.8": 0.167077}, rel=1e-5)
    assert cli("optimize", "sir").status == 2


def test_the_reports_section():
    study = Study(fracepi.load(REGULATOR), None, Settings())
    blocks = [block for part in outline(study)["Optimal control"] for block in part(study)]
    assert not [block for block in blocks if isinstance(block, Omission)]
    named = {block.name: block for block in blocks if hasattr(block, "name")}
    assert {"objective", "hamiltonian", "adjoints", "control-1"} <= named.keys()
    assert isinstance(named["plans-by-order"], Picture)
    assert isinstance(named["strategies"], Table)
    objectives = {order: least for order, least, *_ in named["objective-by-order"].rows}
    assert [objectives["1"], objectives["0.8"]] == pytest.approx([0.192909, 0.167077], rel=1e-5)
    assert "Optimal control" not in outline(Study(fracepi.load("sir"), None, Settings()))


def test_infected_vectors_are_not_counted_as_infections():
    model = fracepi.loads("""
        format = 1
        until = 2
        infected = ["I", "V"]
        flows = ["S -> I: (1 - u) * S * V / (U + V)", "U -> V: U * I / 100"]
        initial = { S = 100, I = 0, U = 900, V = 100 }
        parameters = { u = 0 }
        optimize = { controls = { u = [0, 1] }, burden = "I", costs = { u = "50 * u^2" } }
    """)
    table = fracepi.optimize(model, []).strategies()
    infected = fracepi.simulate(model)["I"][-1]  # nobody recovers
    assert table.loc["none", "infections"] == pytest.approx(infected, rel=1e-5)
    assert table.attrs["into"] == ["I"]
