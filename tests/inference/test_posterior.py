"""Posteriors against closed forms and quadrature, and their diagnostics against ArviZ."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fracepi
from fracepi.inference.chains import run_chains
from fracepi.inference.mixing import mixing
from fracepi.inference.posterior import request


def codes(result):
    return [warning.code for warning in result.warnings]


def moments(values, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


def assert_agrees(draws, mean, sd):
    assert abs(draws.mean() - mean) < 0.2 * sd
    assert draws.std() == pytest.approx(sd, rel=0.2)


@pytest.fixture(scope="module")
def regression(line_fit):
    return line_fit.sample(1003)


def test_a_regression_has_students_posterior(regression, line_data):
    line = stats.linregress(line_data.index, line_data)
    widening = stats.t(18).std()
    assert_agrees(regression.draws["a"], line.intercept, line.intercept_stderr * widening)
    assert_agrees(regression.draws["b"], line.slope, line.stderr * widening)
    squares = ((line_data - line.intercept - line.slope * line_data.index) ** 2).sum()
    variance = stats.invgamma(9, scale=squares / 2)
    assert_agrees(regression.draws["dispersion.y"] ** 2, variance.mean(), variance.std())
    assert len(regression.draws) == 1003
    assert regression.warnings == []


def test_predictive_bands_are_those_of_a_regression(regression, line_data):
    line, last = stats.linregress(line_data.index, line_data), regression.predictive(10).iloc[-1]
    curve_variance = line.stderr**2 * (665 / 20 + (30 - 10.5) ** 2)  # 665 is the sum of (t - 10.5)²
    noise, t = line.stderr**2 * 665, stats.t(18).ppf(0.975)
    assert last["curve_high"] - last["curve_low"] == pytest.approx(
        2 * t * curve_variance**0.5, rel=0.15
    )
    assert last["high"] - last["low"] == pytest.approx(
        2 * t * (curve_variance + noise) ** 0.5, rel=0.15
    )
    assert np.isnan(last["observed"])


def test_an_epidemic_with_memory_and_a_prior_agrees_with_quadrature(school, in_bed):
    model, data, prior = school.with_values({"order": 0.9}), in_bed[:6], stats.gamma(8, scale=0.05)
    fit = fracepi.fit(
        model, data, "I", {"beta": (0.1, 10), "gamma": (0.01, 5)}, likelihood="poisson", searches=1
    )
    draws = fit.sample(400, priors={"gamma": prior}).draws
    grid = fracepi.grid({"beta": np.linspace(1.3, 2, 35), "gamma": np.linspace(0.1, 0.7, 35)})
    days = [f"at(I, {day})" for day in data.index]
    heights = stats.poisson.logpmf(data.to_numpy(), fracepi.sweep(model, grid, days)[days]).sum(
        axis=1
    )
    grid["r0()"] = grid["beta"] / grid["gamma"]
    for name in grid:
        assert_agrees(draws[name], *moments(grid[name], heights + prior.logpdf(grid["gamma"])))


def test_a_value_that_the_data_ignore_is_uniform_on_its_own_scale(line, line_data):
    fit = fracepi.fit(line, line_data, "X", {"a": (0, 100), "unused": (0.001, 10)}, searches=1)
    posterior = fit.sample(500)
    assert_agrees(posterior.draws["unused"], 5, 10 / 12**0.5)
    assert "prior-bound" in codes(posterior)


def test_the_size_of_a_negative_binomial_has_the_stated_prior(line):
    counts = pd.Series([12, 40, 22, 9, 31, 18], range(1, 7), name="y")
    fit = fracepi.fit(line.with_values({"a": 20, "b": 0}), counts, "X", [], likelihood="negbin")
    roots = np.linspace(0.005, 3, 600)
    sizes = roots[:, None] ** -2
    heights = stats.nbinom.logpmf(counts.to_numpy(), sizes, sizes / (sizes + 20)).sum(axis=1)
    assert_agrees(fit.sample(500).draws["dispersion.y"] ** -0.5, *moments(roots, heights - roots))


def test_a_seed_repeats_and_leaves_numpy_alone(line_fit):
    before = np.random.get_state()  # noqa: NPY002
    prior = {"b": stats.Normal(mu=-2, sigma=0.01)}
    first, second = line_fit.sample(100, prior), line_fit.sample(100, {"b": "normal(-2, 0.01)"})
    assert np.random.get_state()[2] == before[2]  # noqa: NPY002
    assert (np.random.get_state()[1] == before[1]).all()  # noqa: NPY002
    np.testing.assert_allclose(first.draws, second.draws)
    assert first.draws["b"].mean() == pytest.approx(-2, abs=0.01)
    assert {"not-mixed", "prior-conflict"} <= {*codes(first)}


def test_two_modes_get_their_shares():
    def density(points):
        near = [-((60 * (points - centre)) ** 2).sum(axis=1) / 2 for centre in (0.3, 0.7)]
        return np.logaddexp(near[0] + np.log(0.8), near[1] + np.log(0.2))

    starts = np.resize([[0.3, 0.3], [0.7, 0.7]], (64, 2)) + np.random.default_rng(0).normal(
        0, 0.01, (64, 2)
    )
    assert (run_chains(density, starts, 1000, 0)[:, :, 0] < 0.5).mean() == pytest.approx(
        0.8, abs=0.05
    )


def autoregressive(correlation, offset):
    chains = np.random.default_rng(1).standard_normal((4, 201))
    for step in range(1, 201):
        chains[:, step] += correlation * chains[:, step - 1]
    return np.exp(chains + offset * np.arange(4)[:, None])


@pytest.mark.parametrize(
    ("correlation", "offset", "arviz_0_23"),
    [
        (0, 0, (1.0048, 845.3813, 735.9824)),
        (0.9, 0, (1.1583, 21.2746, 64.2542)),
        (-0.5, 0, (1.001, 2322.472, 651.2342)),
        (0.5, 2, (2.1057, 5.4616, 54.6879)),
    ],
)
def test_diagnostics_are_those_of_arviz(correlation, offset, arviz_0_23):
    assert mixing(autoregressive(correlation, offset)) == pytest.approx(arviz_0_23, rel=1e-4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_chains(regression):
    arviz = pytest.importorskip("arviz", reason="needs fracepi[arviz]")
    assert float(arviz.ess(regression.to_arviz())["b"]) == pytest.approx(
        regression.table["ess"]["b"]
    )


def test_without_arviz_the_extra_is_named(regression, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(fracepi.FracepiError, match=r"fracepi\[arviz\]"):
        regression.to_arviz()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"b": stats.uniform(6, 1)}, "no mass inside its bounds, -5 to 5"),
        ({"b": stats.norm(9, 0.1)}, "no mass"),
        ({"b": stats.poisson(2)}, "continuous"),
        ({"b": stats.gamma}, "missing or impossible"),
        ({"b": stats.norm(0, -1)}, "missing or impossible"),
        ({"b": (0, 1)}, "needs a distribution"),
        ({"b": "scipy.stats.describe(1)"}, "no distribution 'describe'"),
        ({"b": "scipy.stats.norm(1, width=2)"}, "wrong arguments"),
        ({"unused": stats.norm()}, "not free in the fit"),
        ([stats.norm()], "by name"),
    ],
)
def test_a_bad_prior_is_refused(line_fit, priors, message):
    with pytest.raises(fracepi.ArgumentError, match=message):
        line_fit.sample(priors=priors)


def test_a_vague_prior_is_not_taken_for_one_without_mass(line_fit):
    _, (_, prior, _) = request(line_fit._search.problem, 100, {"b": stats.halfnorm(scale=1e9)})
    assert (prior.free.low, prior.free.high) == (0, 5)


def test_failed_runs_are_told():
    model = fracepi.loads(
        'format = 1\ninitial = { X = 1 }\nequations = { X = "sqrt(b)" }\nparameters = { b = 1 }'
    )
    data = pd.Series([1.3, 0.8, 1.2, 0.9, 1.3], range(1, 6))
    posterior = fracepi.fit(model, data, "X", {"b": (-1, 1)}, searches=1).sample(100)
    assert "failed-runs" in codes(posterior)
    assert posterior.draws["b"].min() >= 0


def test_the_command_takes_priors_from_a_fit_file_and_a_flag(cli, line, line_data, tmp_path):
    line.save("line.toml")
    line_data.rename_axis("day").to_csv("y.csv")
    (tmp_path / "fit.toml").write_text(
        'format = 1\nfile = "y.csv"\nfree = { a = [0, 100], b = [-5, 5] }\nseries.y.observe = "X"\n'
        '[priors]\na = "normal(0, 1)"\nb = "scipy.stats.uniform(0.1, scale=0.2)"\n'
    )
    flags = ["--posterior", 100, "--prior", "a=normal(30, 9)", "--searches", 1, "--json"]
    done = cli(
        "fit", "line.toml", "fit.toml", *flags, "--out", "draws.csv", "--out", "posterior.png"
    )
    assert json.loads(done.out)["posterior"]["priors"]["a"] == "normal(30, 9)"
    assert pd.read_csv("draws.csv")["b"].between(0.1, 0.3).all()
    assert "add --posterior" in cli("fit", "line.toml", "fit.toml", "--prior", "a=normal(1, 1)").err


def test_a_family_gives_its_prior_to_each_element_without_one():
    model = fracepi.loads("""
        format = 1
        strata = { age = ["young", "old"] }
        initial = { "X[age]" = 0 }
        equations = { "X[a]" = "b[a]" }
        parameters = { "b[age]" = [1, 3] }
    """)
    data, free = pd.Series([4.1, 7.8, 12.3, 15.9, 20.2], range(1, 6)), ["b[young]", "b[old]"]
    problem = fracepi.fit(model, data, "X", free, searches=1)._search.problem
    _, priors = request(problem, 100, {"b[ old ]": "normal(3, 0.1)", "b": "normal(1, 0.1)"})
    assert [each.text for each in priors[:2]] == ["normal(1, 0.1)", "normal(3, 0.1)"]
