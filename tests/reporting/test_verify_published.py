"""The built-in models' claims, against verdicts and values that were derived independently."""

import functools
import re

import pytest
import sympy

import fracepi
from fracepi.modeling.expressions import evaluate

FREE = "disease-free"
FORMULA = None
# quantity, scenario, printed value, computed, agrees
EXPECTED = {
    "seir-vaccination": [
        ("r0", "", FORMULA, 6.9192593626, True),
        ("r0", FREE, "0.4891", 0.4891122508, True),
        ("r0", "", "6.9193", 6.9192593626, True),
        ("disease-free.S", FREE, "357.1429", 2500 / 7, True),
        ("disease-free.R", FREE, "198.4127", 12500 / 63, True),
        ("disease-free.R", FREE, FORMULA, 12500 / 63, False),
        ("endemic.S", "", "144.2357", 144.2357, True),
        ("endemic.E", "", "410.8914", 410.8914, True),
        ("endemic.I", "", "425.8759", 425.8759, True),
        ("endemic.R", "", "4.9050e5", 490501.479, True),
        ("endemic.R", "", FORMULA, 490501.479, False),
        ("elasticity.Pi", FREE, "0.9999999990", 1, True),
        ("elasticity.zeta", FREE, "0.9984525824", 1, False),
        ("elasticity.xi", FREE, "0.005231744158", 0.0052317442, True),
        ("elasticity.d", FREE, "-0.9947682551", -0.9947682558, True),
        ("elasticity.q1", FREE, "0.7179594473", 0.7164177404, False),
        ("elasticity.q2", FREE, "-0.3508133672", -0.3502705126, False),
        ("elasticity.n1", FREE, "-0.6158277582", -0.3571428571, False),
        ("elasticity.n2", FREE, "0", -0.2577319588, False),
        ("elasticity.sigma", FREE, "-1.740577486", -1.7372615913, False),
        ("elasticity.Theta", FREE, "-0.01408450704", -0.0140108205, False),
        ("lyapunov.disease-free", FREE, FORMULA, "refuted", False),
        ("lyapunov.endemic", "", FORMULA, "refuted", False),
    ],
    "seis-nonlinear": [],
    "seiqr-covid": [
        ("r0", "", FORMULA, 4.0174890654, True),
        ("endemic.S", "", FORMULA, 19083229.70, True),
        ("endemic.E", "", FORMULA, 53933.90911, True),
        ("endemic.I", "", FORMULA, 76715.82370, True),
        ("endemic.Q", "", FORMULA, 1419185.035, False),
        ("endemic.R", "", FORMULA, 56016150.02, False),
        ("elasticity.beta", "", "0.999", 1, False),
        ("elasticity.Lambda", "", "0.999", 1, False),
        ("elasticity.r", "", "1.312", 0.6877927, False),
        ("elasticity.beta1", "", "0.624", -0.6244146, False),
        ("elasticity.beta2", "", "0.711", -0.7112021, False),
        ("elasticity.sigma2", "", "0.284", -0.2844809, False),
        ("elasticity.sigma3", "", "0.062", -0.0624415, False),
        ("elasticity.d1", "", "-0.990", -1.0052038, False),
        ("elasticity.d2", "", "4.91e-5", -4.97842e-5, False),
    ],
    "seiar-covid": [("r0", "no-carriers", FORMULA, 3.11494969, False)],
    "seirs-incommensurate": [
        ("r0", "", FORMULA, 0.9701821795, True),
        ("r0", "", "0.97018", 0.9701821795, True),
        ("lyapunov.disease-free", "", FORMULA, "refuted", False),
    ],
}


@functools.cache
def table_of(name):
    return fracepi.verify(fracepi.load(name))


@pytest.mark.parametrize("name", EXPECTED)
def test_every_verdict(name):
    rows = list(table_of(name).itertuples())
    assert len(rows) == len(EXPECTED[name])
    for row, (quantity, scenario, value, computed, agrees) in zip(
        rows, EXPECTED[name], strict=True
    ):
        assert (row.quantity, row.scenario, row.agrees) == (quantity, scenario, agrees)
        assert row.verdict == ("agrees" if agrees else "differs")
        assert (row.printed if row.form == "value" else FORMULA) == value
        is_word = isinstance(computed, str)
        assert row.computed == (computed if is_word else pytest.approx(computed, rel=2e-6))
        assert (row.differs_at is not None) == (value is FORMULA and not agrees)


@pytest.mark.parametrize(
    ("name", "place", "printed", "right"),
    [
        ("seir-vaccination", 5, "Pi /", "n1*Pi /"),
        ("seir-vaccination", 10, "q1/", "q1*q2/"),
        ("seiar-covid", 0, "mu^2*(omega + tau + mu)", "mu*(mu + omega)*(mu + tau)"),
        ("seirs-incommensurate", 2, "E/2", "E"),
    ],
)
def test_a_formula_agrees_once_its_known_difference_is_mended(name, place, printed, right):
    claim = fracepi.load(name).claims[place]
    head = fracepi.modeling.builtin_text(name).partition("[[claims]]")[0]
    scenario = f'scenario = "{claim.scenario}"' if claim.scenario else ""
    mended = f"""[[claims]]
        quantity = "{claim.quantity}"
        formula = "{claim.formula.replace(printed, right)}"
        {scenario}"""
    assert fracepi.verify(fracepi.loads(head + mended))["agrees"].tolist() == [True]


def test_formulas_come_ready_to_typeset():
    table = table_of("seiar-covid")
    formulas, values = table.attrs["formulas"][0], table["differs_at"][0]
    n, births, omega, mu, tau = sympy.symbols("n Lambda omega mu tau")
    right = n * births * omega / (mu * (mu + omega) * (mu + tau))
    assert sympy.cancel(formulas["computed"] - right) == 0
    assert evaluate(formulas["printed"], values) / 3.11494969 == pytest.approx(7.4, abs=0.05)
    assert table["relative_difference"][0] == pytest.approx(6.4, abs=0.05)


def test_a_last_digit_stands_apart_from_a_sign():
    rows = table_of("seiqr-covid").set_index("quantity")
    assert "by 1 in the last digit" in rows.remark["elasticity.beta"]
    assert "in sign only" in rows.remark["elasticity.beta1"]
    assert rows.difference["elasticity.beta"] == pytest.approx(-0.001)
    assert rows.relative_difference["elasticity.beta1"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_words_are_neutral(name):
    table = table_of(name)
    words = " ".join([*table["remark"], *table["note"], table.attrs["summary"]])
    assert not re.search("wrong|error|mistake|incorrect|false", words, re.IGNORECASE)


def test_each_claim_keeps_its_own_scenario():
    table = fracepi.verify(fracepi.load("seirs-incommensurate", scenario="endemic"))
    assert table["agrees"].tolist() == [True, True, False]
    assert table.attrs["warnings"] == []
