import math
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

import fracepi
from fracepi.inference.descent import jacobian
from fracepi.inference.drift import expectations
from fracepi.inference.free_values import as_bounds

WIDE = {"beta": (1e-4, 100), "gamma": (0, 50), "order": (0, 1)}


def test_least_squares_is_linear_regression(line_fit, line_data):
    line = stats.linregress(line_data.index, line_data)
    assert line_fit.estimates == approx({"a": line.intercept, "b": line.slope}, rel=1e-5)
    mean = line_fit.fitted["fitted"]
    assert line_fit.dispersion["y"] == approx(line_fit.rmse)
    assert line_fit.log_likelihood == approx(
        stats.norm.logpdf(line_data, mean, line_fit.rmse).sum()
    )
    assert line_fit.aicc == approx(6 - 2 * line_fit.log_likelihood + 24 / 16)


def test_negative_binomial_against_scipy(line):
    counts = np.random.default_rng(1).negative_binomial(3, 0.1, 80)
    fit = fracepi.fit(line, pd.Series(counts, range(1, 81)), "new(b)", ["b"], likelihood="negbin")

    def cost(size):
        return -stats.nbinom.logpmf(counts, size, size / (size + counts.mean())).sum()

    best = optimize.minimize_scalar(cost, bounds=(0.1, 50))
    assert fit.estimates["b"] == approx(counts.mean(), rel=1e-4)
    assert fit.dispersion["data"] == approx(best.x, rel=1e-3)
    assert fit.log_likelihood == approx(-best.fun)


def test_counts_no_wider_than_poisson_have_an_infinite_size(line):
    data = pd.Series([9, 10, 11] * 4, range(1, 13))
    fit = fracepi.fit(line, data, "new(b)", ["b"], likelihood="negbin")
    assert fit.dispersion["data"] == math.inf
    assert fit.log_likelihood == approx(stats.poisson.logpmf(data, 10).sum())


def test_each_series_has_its_own_likelihood_and_dispersion(line):
    random = np.random.default_rng(0)
    level, counts = random.normal(50, 0.1, 30), random.poisson(4, 12)
    data = {"level": pd.Series(level), "counts": pd.Series(counts, range(1, 13))}
    likelihood = {"level": "normal", "counts": "poisson"}
    observe = {"level": "a", "counts": "new(b)"}
    fit = fracepi.fit(line, data, observe, ["a", "b"], likelihood=likelihood)
    assert fit.estimates == approx({"a": level.mean(), "b": counts.mean()}, rel=1e-4)
    assert fit.dispersion == approx({"level": level.std()})


def test_an_order_is_recovered_from_its_closed_form(line):
    times = np.arange(1, 15)
    data = pd.Series(1 + 3 * times**0.6 / math.gamma(1.6), times)
    fit = fracepi.fit(line, data, "X", ["b", "order.X"])
    assert fit.estimates == approx({"b": 3, "order.X": 0.6}, rel=1e-6)


@pytest.mark.parametrize(("likelihood", "seed"), [("normal", 0), ("poisson", 1), ("negbin", 2)])
def test_the_truth_is_found_within_bounds_of_many_decades(outbreak, likelihood, seed):
    model, cases = outbreak(0.8)
    blind = model.with_values({"beta": 1e-3, "gamma": 30, "order": 1, "initial.I": 1e3})
    free = WIDE | {"initial.I": (1e-3, 1e4)}
    fit = fracepi.fit(blind, cases, "new(S -> I)", free, likelihood=likelihood, seed=seed)
    truth = {"beta": 0.6, "gamma": 0.25, "order": 0.8, "initial.I": 10}
    assert fit.estimates == approx(truth, rel=1e-3)


def test_order_one_is_reached_exactly(school, in_bed, school_fit):
    fit = fracepi.fit(school.with_values({"order": 0.6}), in_bed, "I", WIDE)
    assert fit.estimates["order"] == 1
    assert fit.log_likelihood == approx(school_fit.log_likelihood)
    assert fit.intervals["order"].high == 1 > fit.intervals["order"].low
    assert fit.table.loc["order", "note"] == "on its upper bound"
    assert fit.unidentified == []


@pytest.mark.parametrize("order", [0.7, 1 - 1e-7, 1.0])
def test_gradients_have_no_step_size_noise(line, order):
    times = np.arange(1.0, 9)
    fit = fracepi.fit(line, pd.Series(1.0, times), "X", {"order": (0.5, 1)}, searches=1)
    problem = fit._search.problem
    state = problem.state(problem.space.point_near({"order": order}))
    slopes = -2 * state.dispersions[0] * jacobian(problem, state, np.array([0]))[:, 0]
    exact = times**order / math.gamma(1 + order) * (np.log(times) - special.digamma(1 + order))
    assert slopes == approx(exact, abs=1e-4 * exact.max())


def test_the_start_date_is_fitted(outbreak):
    model, cases = outbreak(0.9)
    data = cases.set_axis(pd.date_range("2020-03-02", periods=50)).iloc[10:]
    free = {"beta": (0.1, 3), "start": ("2020-01-01", "2020-03-20")}
    fit = fracepi.fit(model, data, "new(S -> I)", free, likelihood="poisson")
    assert abs(fit.estimates["start"] - pd.Timestamp("2020-03-01")) < pd.Timedelta(minutes=5)
    assert fit.intervals["start"].low < fit.start < fit.intervals["start"].high


def test_a_long_curved_valley_is_followed_to_its_end():
    """Near the threshold, four values make a curve that has little more than three features."""
    truth = {"beta": 12.5, "gamma": 12.0, "initial.S": 2e5, "initial.I": 0.5}
    model = fracepi.load("sir")
    deaths = fracepi.simulate(model.with_values(truth), range(1, 35), rtol=1e-10)["gamma * I"]
    free = {"beta": (0.1, 50), "gamma": (0.1, 50), "initial.S": (1e3, 1e7), "initial.I": (0.01, 99)}
    fit = fracepi.fit(model, pd.Series(deaths, range(1, 35)), "gamma * I", free, searches=4)
    assert fit.estimates == approx(truth, rel=1e-3)


def test_runs_that_fail_inside_the_bounds():
    model = fracepi.loads('format = 1\ninitial.y = 1\nequations.y = "a * y^2"\nparameters.a = 5')
    data = pd.Series(1 / (1 - 0.09 * np.arange(1, 11)), range(1, 11))
    assert fracepi.fit(model, data, "y", {"a": (1e-3, 10)}).estimates["a"] == approx(0.09)
    with pytest.raises(fracepi.SolverError, match=r"anywhere within the bounds.*blows up"):
        fracepi.fit(model, data, "y", {"a": (1, 10)}, searches=1)


def test_a_poisson_fit_through_extinction(school, in_bed):
    data = pd.concat([in_bed, pd.Series(0, range(15, 2000, 20))])
    data.iloc[-1] = 1
    fit = fracepi.fit(school, data, "I", ["beta", "gamma"], likelihood="poisson")
    assert math.isfinite(fit.log_likelihood)
    assert fit.estimates["beta"] == approx(1.7, abs=0.1)
    assert any("expects none" in warning for warning in fit.warnings)


def test_new_cases_are_never_negative_long_after_the_peak(school):
    model = school.with_values({"beta": 1.7, "gamma": 0.45, "order": 0.9})
    fit = fracepi.fit(model, pd.Series(0, range(1, 3001)), "new(S -> I)", {})
    assert fit.fitted["fitted"].min() > 0
    assert np.diff(fracepi.simulate(model, [100, 3000])["-S"]) < 0


def test_a_seed_fixes_the_result_and_a_fit_pickles(school, in_bed, school_fit):
    again = fracepi.fit(school, in_bed, "I", {"beta": (0.1, 10), "gamma": (0.01, 5)})
    assert again.estimates == school_fit.estimates
    assert pickle.loads(pickle.dumps(again)).intervals == school_fit.intervals


def test_a_set_of_names_has_one_order_in_every_process():
    names = {"d", "a", "e", "c", "b"}
    assert list(as_bounds(names)) == list(expectations(names)) == ["a", "b", "c", "d", "e"]


def test_progress_must_be_a_function(line, line_data, line_fit):
    for work in (
        lambda **given: fracepi.fit(line, line_data, "X", ["a"], **given),
        lambda **given: line_fit.bootstrap(21, **given),
        lambda **given: line_fit.backtest(2, **given),
        line_fit.compare,
        line_fit.sample,
        lambda **given: fracepi.local_sensitivity(line, times=[1], **given),
    ):
        with pytest.raises(fracepi.ArgumentError, match="progress must be a function"):
            work(progress=True)
