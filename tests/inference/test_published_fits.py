from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import fracepi

EBOLA = """
format = 1
infected = ["E", "I"]
flows = [
  "S -> E: b0 * exp(-k * t) * S * I / (S + E + I + R)",
  "E -> I: E / 5.3",
  "I -> R: (1 - f) * I / 5.61",
  "I -> D: f * I / 5.61",
]
initial = { S = 999999, E = 0, I = 1, R = 0, D = 0 }
parameters = { b0 = 1, k = 0.1, f = { value = 0.5, range = [0, 1] } }
"""


def test_boarding_school(school_fit):
    assert school_fit.estimates == approx({"beta": 1.6692, "gamma": 0.4435}, abs=1e-4)
    assert 14 * school_fit.rmse**2 == approx(4121.9, abs=0.06)
    assert school_fit.r0 == approx(1.6692 / 0.4435, rel=1e-3)
    assert school_fit.model.parameters == school_fit.estimates


def test_boarding_school_as_digitised(school, shared_data):
    data = fracepi.read_series(shared_data / "boarding_school_1978.txt", "B", time="day")
    fit = fracepi.fit(school, data, "I", ["beta", "gamma"])
    assert fit.estimates == approx({"beta": 1.6649, "gamma": 0.4463}, abs=1e-4)
    assert 14 * fit.rmse**2 == approx(4484.3, abs=0.06)


@pytest.fixture(scope="module")
def portugal(shared_data):
    new = fracepi.read_series(
        shared_data / "jhu_confirmed_global_cut.csv",
        where={"Country/Region": "Portugal"},
        first="2020-03-03",
        last="2020-05-17",
        difference=True,
        falls="zero",
    )
    data = pd.DataFrame({"cases": new.replace(1516, 815).to_numpy()})
    model = fracepi.load(Path(__file__).with_name("portugal-covid.toml"))
    return lambda orders, **options: fracepi.fit(
        model,
        data,
        {"cases": "I + P + H"},
        {"beta": (1.4, 4)} | dict.fromkeys(orders, (0.5, 1)),
        **options,
    )


def test_portugal_at_order_one(portugal):
    fit = portugal([])
    assert (fit.rmse, fit.estimates["beta"]) == approx((264.69, 1.6386), rel=5e-5)


def test_portugal_with_a_shared_order(portugal):
    fit = portugal(["order"])
    assert fit.rmse == approx(137.44, abs=0.005)
    assert fit.estimates == approx({"beta": 2.5476, "order": 0.7754}, abs=1e-4)


def test_portugal_with_an_order_each(portugal):
    fit = portugal([f"order.{name}" for name in "SEIPAHRF"], searches=4)
    assert fit.rmse == approx(134.08, abs=0.02)
    assert {"order.A", "order.R", "order.F"} <= set(fit.unidentified)
    assert "order.S" not in fit.unidentified
    assert any("do not conserve" in warning for warning in fit.warnings)


def test_a_narrow_optimum_is_not_hidden_by_a_wide_one(shared_data):
    """The best points of the screen all lead to "no transmission", at -257.37."""
    data = fracepi.read_series(
        shared_data / "jhu_confirmed_global_cut.csv",
        where={"Country/Region": "Saudi Arabia"},
        first="2020-04-06",
        last="2020-09-27",
        difference=True,
        weekly=True,
    )
    free = {"beta": (1e-10, 1e-6), "order": (0.5, 1), "initial.E": (100, 1e6)}
    fit = fracepi.fit(
        fracepi.load("seiqr-covid"),
        data,
        "new(E -> Q) + new(I -> Q)",
        free | {"initial.S": (1e5, 34218169)},
        likelihood="negbin",
        start="2020-04-01",
    )
    assert fit.log_likelihood > -254


def ebola(shared_data, country, start):
    path = shared_data / "ebola_2014_althaus.csv"
    data = {name: fracepi.read_series(path, f"{country}_{name}") for name in ("Cases", "Death")}
    return fracepi.fit(
        fracepi.loads(EBOLA),
        pd.DataFrame(data),
        observe={"Cases": "1 + total(E -> I)", "Death": "D"},
        free={"b0": (1e-3, 10), "k": (0, 1), "f": (0, 1)},
        likelihood="poisson",
        start=start,
    )


def test_ebola_in_guinea(shared_data):
    fit = ebola(shared_data, "Guinea", "2013-12-02")
    assert fit.estimates == approx({"b0": 0.26854, "k": 0.00234, "f": 0.7370}, rel=1e-4, abs=5e-6)
    assert fit.log_likelihood == approx(-478.31, abs=0.006)
    assert fit.r0 == approx(1.51, abs=0.005)
    assert sum("cumulative" in each and "too narrow" in each for each in fit.warnings) == 2


def test_ebola_in_sierra_leone_from_an_unknown_start_against_scipy(shared_data):
    fit = ebola(shared_data, "SierraLeone", ("2013-12-01", "2014-06-01"))
    rows = fit.fitted
    days = ((rows.index - fit.start) / pd.Timedelta(days=1)).to_numpy()

    def cost(values):
        b0, k, f, delay = values

        def rates(t, y):
            s, e, i, dead, _ = y
            infection = b0 * np.exp(-k * t) * s * i / (1e6 - dead)
            return [-infection, infection - e / 5.3, e / 5.3 - i / 5.61, f * i / 5.61, e / 5.3]

        *_, dead, cases = integrate.solve_ivp(
            rates, (0, 130), [999_999, 0, 1, 0, 1], rtol=1e-10, atol=1e-10, dense_output=True
        ).sol(days - delay)
        mean = np.where(rows["series"] == "Cases", cases, dead)
        return -stats.poisson.logpmf(rows["observed"], mean).sum()

    best = np.array([*(fit.estimates[name] for name in ("b0", "k", "f")), 0])
    assert -cost(best) == approx(fit.log_likelihood, abs=1e-3)
    steps = np.diag([1e-5, 1e-6, 1e-4, 2e-3])
    assert min(map(cost, best + np.vstack([steps, -steps]))) > cost(best)
