"""Rates that drift. Most answers are by quadrature, on a model whose periods are independent."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fracepi
from fracepi.inference.drift import Paths
from fracepi.inference.drift_draws import Marginal
from fracepi.reporting.findings import TOPICS
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import Study

# A row's mean is c b^p. With b drifting and no persistence, the counts are Poisson-lognormal.
STREAM = """
format = 1
time_unit = "day"
flows = ["-> X: c * b^p"]
initial = { X = 0 }
parameters = { c = 50, b = 1, p = 1 }
"""
SIR = """
format = 1
infected = ["I"]
flows = ["S -> I: beta * wave * S * I / 1e6", "I -> R: gamma * I"]
initial = { S = 1e6, I = "100 * ratio", R = 0 }
definitions = { wave = "exp(swing * sin(t / 9))", ratio = "beta / gamma" }
parameters = { beta = 0.45, gamma = 0.25, swing = 0, rho = 0.5 }
"""
SIZE, GRID = 0.4, np.linspace(-6, 6, 1201)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(9)
FIXED = {"b": {"size": SIZE, "persistence": 1e-3}}
RANDOM = np.random.default_rng(5)
COUNTS = pd.Series(RANDOM.poisson(60 * np.exp(RANDOM.normal(0, SIZE, 12))), range(1, 13), name="n")


def joint(c, p=1):
    """[row, GRID]: the log probability of each count and each standardised value of the path."""
    counts = stats.poisson.logpmf(COUNTS.to_numpy()[:, None], c * np.exp(p * SIZE * GRID))
    return counts + stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])


def exact(c, p=1):
    return special.logsumexp(joint(c, p), axis=1).sum()


def stream(free, data=COUNTS, drift=FIXED):
    model = fracepi.loads(STREAM)
    return fracepi.fit(
        model, data, "new(-> X)", free, likelihood="poisson", drift=drift, searches=1
    )


@pytest.fixture(scope="module")
def stream_fit():
    return stream({"c": (5, 500)})


def outbreak(values, share=1.0):
    """A share of the new cases in each 5 days, by Gauss's rule, and the run behind them."""
    ends = np.arange(5, 61, 5)
    run = fracepi.simulate(
        fracepi.loads(SIR).with_values(values), (ends[:, None] + 2.5 * (NODES - 1)).ravel()
    )
    rates = run["beta * wave * S * I / 1e6"].reshape(-1, 9)
    return pd.Series(
        np.random.default_rng(0).poisson(share * 2.5 * rates @ WEIGHTS), ends, name="n"
    ), run


def test_the_path_is_integrated_out_of_the_likelihood(stream_fit):
    best = optimize.minimize_scalar(lambda c: -exact(c), bounds=(5, 500))
    assert stream_fit.estimates["c"] == pytest.approx(best.x, rel=0.02)
    assert stream_fit.log_likelihood == pytest.approx(-best.fun, abs=0.05)
    values = np.array([40.0, 55, 80])
    points = stream_fit._search.problem.space.points(values[:, None])
    found = Marginal(stream_fit._search).log_likelihood(points)
    assert found == pytest.approx([exact(c) for c in values], abs=0.15)


def test_a_value_that_makes_the_path_powerful_is_not_favoured():
    """The joint mode of the path and the values puts p on its upper bound."""
    best = optimize.minimize(lambda x: -exact(*x), [50, 1], method="Nelder-Mead").x
    assert stream({"c": (5, 500), "p": (0.2, 5)}).estimates["p"] == pytest.approx(best[1], rel=0.06)


def test_intervals_bands_and_forecasts_are_those_of_the_posterior(stream_fit):
    levels = np.geomspace(25, 140, 60)
    weights = special.softmax([exact(c) for c in levels])
    ends = np.interp([0.025, 0.975], weights.cumsum() - weights / 2, levels)
    assert stream_fit.intervals["c"] == pytest.approx(ends, rel=0.04)
    first = weights @ [special.softmax(joint(c)[0]) for c in levels]
    band = np.exp(SIZE * np.interp([0.025, 0.975], first.cumsum(), GRID))
    assert stream_fit.drift.path.loc[1, ["low", "high"]].tolist() == pytest.approx(band, rel=0.06)
    random = np.random.default_rng(0)
    means = random.choice(levels, 10**5, p=weights) * np.exp(random.normal(0, SIZE, 10**5))
    found = stream_fit.forecast(3, quantiles=[0.1, 0.5, 0.9]).quantiles.mean()
    expected = np.quantile(random.poisson(means), found.index)
    assert found.tolist() == pytest.approx(expected, rel=0.06)


def test_a_path_goes_on_as_an_ornstein_uhlenbeck_process():
    ones = np.ones((4000, 1))
    paths = Paths(np.array([0.0, 2, 4]), np.full((4000, 1, 2), 0.5), 0.3 * ones, 5 * ones)
    later = paths.until(10, np.random.default_rng(0)).logs[:, 0, -1]
    assert later.mean() == pytest.approx(0.5 * np.exp(-6 / 5), abs=0.005)
    assert later.std() == pytest.approx(0.3 * np.sqrt(1 - np.exp(-12 / 5)), rel=0.03)


@pytest.mark.parametrize("order", [1, 0.8])
def test_a_known_path_and_its_reproduction_number_are_found(order):
    data, run = outbreak({"swing": 0.3, "order": order}, share=0.1)
    model = fracepi.loads(SIR).with_values({"order": order})
    fit = fracepi.fit(
        model, data, "0.1 * new(S -> I)", ["beta"], likelihood="poisson", drift="beta", searches=1
    )
    beta, path = run["beta * wave"].reshape(-1, 9) @ WEIGHTS / 2, fit.drift.path
    assert path["estimate"].to_numpy() == pytest.approx(beta, rel=0.15)
    assert ((path["low"] < beta) & (beta < path["high"])).sum() >= 10
    numbers = beta * run["S"].reshape(-1, 9)[:, 4] / 1e6 / 0.25
    assert fit.drift.effective_r["estimate"].to_numpy() == pytest.approx(numbers, rel=0.15)
    assert fit.warnings == []
    assert fit.drift.table.loc["beta", "size_low"] < 0.3 / 2**0.5 * 1.2
    assert fit.drift.table.loc["beta", "size_high"] > 0.3 / 2**0.5


def test_a_share_reported_drifts_in_each_rows_own_period():
    data, _ = outbreak({})
    shares = np.resize([0.4, 0.6, 0.5], len(data))
    fit = fracepi.fit(
        fracepi.loads(SIR), data * shares, "rho * new(S -> I)", {}, drift=["rho"], searches=1
    )
    assert fit.drift.path["estimate"].to_numpy()[5:] == pytest.approx(shares[5:], rel=0.05)


def test_a_change_moves_the_level_and_the_drift_goes_on(stream_fit):
    plain, doubled = (stream_fit.forecast(2, changes=x) for x in (None, {"b": "2 * b"}))
    assert doubled["fitted"].tolist() == pytest.approx(2 * plain["fitted"], rel=1e-4)
    assert doubled["high"].tolist() == pytest.approx(2 * plain["high"], rel=0.1)


def test_a_drifting_fit_saves_and_loads(stream_fit, tmp_path):
    stream_fit.save(path := tmp_path / "fit.json")
    loaded = fracepi.load_fit(path)
    assert loaded.summary() == stream_fit.summary()
    pd.testing.assert_frame_equal(loaded.drift.path, stream_fit.drift.path)
    pd.testing.assert_frame_equal(loaded.forecast(2).table, stream_fit.forecast(2).table)
    for key, wrong in {"log_factors": [0.0] * 12, "sizes": [-1], "edges": [3, 1]}.items():
        record = json.loads(json.dumps(stream_fit.to_dict()))
        record["drift"][key] = wrong
        path.write_text(json.dumps(record), encoding="utf-8")
        with pytest.raises(fracepi.DataError):
            fracepi.load_fit(path)


@pytest.mark.parametrize(
    ("drift", "free", "message"),
    [
        (["initial.I"], {}, "Only a positive rate"),
        (["order"], {}, "Only a positive rate"),
        (["wave"], {}, "It is a definition"),
        (["betta"], {}, "Did you mean 'beta'"),
        (["swing"], {}, "swing is 0"),
        (["swing"], {"swing": (-1, 1)}, "lower bound of -1"),
        (["rho"], {}, "No rate uses rho"),
        ({"beta": {"size": -1}}, {}, "must be a positive number"),
        ({"beta": {"speed": 1}}, {}, "a size and a persistence"),
        (True, {}, "names the rates"),
    ],
)
def test_what_cannot_drift_is_refused(drift, free, message):
    with pytest.raises(fracepi.FracepiError, match=message):
        fracepi.fit(fracepi.loads(SIR), COUNTS, "I", free, drift=drift)


def test_too_few_rows_and_methods_that_assume_constant_rates_are_refused(stream_fit):
    with pytest.raises(fracepi.DataError, match="too few rows for drift"):
        stream(["c"], COUNTS.iloc[:7])
    for method in (stream_fit.bootstrap, stream_fit.profiles):
        with pytest.raises(fracepi.ArgumentError, match="with drift"):
            method()


TOWNS = """
format = 1
strata = { town = ["north", "south"] }
flows = ["-> X[a]: b[a]"]
initial = { "X[town]" = 0 }
parameters = { "b[town]" = [10, 10] }
"""


@pytest.mark.parametrize("drift", [None, {"b": {"persistence": 1e-3}}])
def test_each_stratum_has_its_series_its_line_and_its_error(drift):
    data = pd.DataFrame({"north": COUNTS, "south": 20 * COUNTS.to_numpy()[::-1]})
    observe = {town: f"new(-> X[{town}])" for town in data}
    free = {f"b[{town}]": (1, 1e4) for town in data}
    options = {"likelihood": "poisson", "drift": drift, "searches": 1}
    fit = fracepi.fit(fracepi.loads(TOWNS), data, observe, free, **options)
    levels = stats.gmean(data) if drift else data.mean().to_numpy()
    assert list(fit.estimates.values()) == pytest.approx(levels, rel=0.04 if drift else 1e-4)
    errors = (fit.fitted["observed"] - fit.fitted["fitted"]).pow(2).groupby(fit.fitted["series"])
    assert fit.series_rmse == pytest.approx(errors.mean().pow(0.5).to_dict())
    for town, line in zip(data, fit.summary().splitlines()[1:3], strict=True):
        assert f"'{town}'" in line
        assert f"error is {fit.series_rmse[town]:.4g}" in line
    if drift:
        south = fit.drift.path.query("name == 'b[south]'")["estimate"]
        assert south.tolist() == pytest.approx(data["south"], rel=0.02)
        assert fit.forecast(1).quantiles.index.tolist() == [("north", 13), ("south", 13)]


def test_a_report_does_not_pass_its_course_off_as_the_fitted_one(stream_fit):
    study = Study(stream_fit.model, stream_fit, Settings(until=10))
    assert "without the drift" in " ".join(TOPICS["Course"](study))


def test_the_path_of_a_posterior_follows_its_priors():
    """With c held near 20, the 60 or so counted in a row ask b for about 3, not the fit's 1."""
    fit = stream({"c": (5, 500)}, drift={"b": {"size": 2, "persistence": 1e-3}})
    drift = fit.sample(100, {"c": "normal(20, 0.01)"}).drift
    assert drift.path["estimate"].tolist() == pytest.approx(COUNTS / 20, rel=0.1)
    assert drift.plot().axes
