import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fracepi
from fracepi import ArgumentError, SolverError
from fracepi.sensitivity.partial_ranks import partial_rank_correlations
from fracepi.sensitivity.sampling import latin_hypercube

# seir-vaccination, from 200,000 samples by an unrelated program.
KNOWN = {"Pi": 0.899, "zeta": 0.899, "xi": 0.006, "d": -0.899, "q1": 0.699, "q2": -0.891}
KNOWN |= {"n1": -0.899, "n2": -0.695, "sigma": -0.009, "Theta": -0.078}


def test_the_vaccination_model():
    table = fracepi.prcc(fracepi.load("seir-vaccination"), samples=100_000)
    assert table["prcc"].to_dict() == pytest.approx(KNOWN, abs=0.011)
    assert list(table.index[table["strength"] == "weak"]) == ["xi", "sigma", "Theta"]
    assert table.loc["d", "strength"] == "strong"
    assert table.attrs["warnings"] == []


def test_agrees_with_the_correlation_of_residuals():
    random = np.random.default_rng(1)
    x = random.normal(size=(60, 4)) @ random.normal(size=(4, 4))
    y = np.round(np.exp(x[:, 0]) - x[:, 1] + random.normal(size=60))  # with ties
    found = partial_rank_correlations(x, y[:, None])
    ranks = stats.rankdata(np.column_stack([x, y]), axis=0)
    for j in range(4):
        others = np.column_stack([np.ones(60), np.delete(ranks, [j, 4], axis=1)])
        pair = ranks[:, [j, 4]]
        r = np.corrcoef((pair - others @ np.linalg.lstsq(others, pair)[0]).T)[0, 1]
        assert found.prcc[j, 0] == pytest.approx(r, abs=1e-12)
        null = stats.beta(55 / 2, 55 / 2, loc=-1, scale=2)  # of r, with 60 - 2 - 3 degrees
        assert found.p_value[j, 0] == pytest.approx(2 * null.sf(abs(r)), rel=1e-8)


def test_intervals_cover_the_true_value():
    random = np.random.default_rng(2)

    def estimate(count):
        x = random.random((count, 3))
        y = x[:, 0] + 0.3 * x[:, 1] + 0.4 * random.normal(size=count)
        return partial_rank_correlations(x, y[:, None])

    true = estimate(200_000).prcc
    trials = [estimate(100) for _ in range(300)]
    assert 0.93 < np.mean([(t.low < true) & (true < t.high) for t in trials]) < 0.98


def test_minus_one_parameter(decay):
    table = fracepi.prcc(decay, "-k", samples=100)
    assert table["prcc"].to_dict() == {"k": -1, "A": 0, "idle": 0}
    assert table["p_value"].tolist() == [0, 1, 1]
    assert not table.isna().any(axis=None)
    assert "follows k exactly" in table.attrs["warnings"][0]


@pytest.mark.parametrize("method", [fracepi.prcc, fracepi.sobol])
@pytest.mark.parametrize("output", ["at(I, 0)", "final(S + I + R)", "r0() * gamma / beta"])
def test_a_constant_output_is_refused(sir, method, output):
    with pytest.raises(ArgumentError, match="is constant"):
        method(sir, output, samples=32)


@pytest.mark.parametrize("method", [fracepi.prcc, fracepi.sobol])
def test_solver_error_is_not_taken_for_an_effect(decay, method):
    with pytest.raises(SolverError, match="solver error"):
        method(decay, "final(y * exp(k * t) / A)", samples=64, rtol=1e-4)


def test_a_parameter_at_zero_gets_a_message_and_no_number(caplog):
    model = fracepi.load("seis-nonlinear")
    table = fracepi.prcc(model, samples=100)
    assert list(table.index[table["prcc"].isna()]) == ["epsilon", "k"]
    assert table.loc["k", "strength"] == "undefined"
    assert "epsilon = 0 and k = 0 cannot vary" in caplog.text
    ranged = fracepi.prcc(model, vary={"k": (0, 1e-5), "beta": None}, samples=100)
    assert ranged.loc["k", "prcc"] < -0.9
    with pytest.raises(ArgumentError, match="cannot vary"):
        fracepi.prcc(model, vary=["k"])


def test_collinear_samples_get_a_message_and_no_number(decay):
    k, amount = np.random.default_rng(0).uniform(0.4, 0.6, (2, 80))
    table = fracepi.prcc(
        decay, "final(y)", samples=pd.DataFrame({"k": k, "idle": 1 / k, "A": amount})
    )
    assert table["prcc"].isna().tolist() == [True, True, False]
    assert "k and idle: their samples are collinear" in table.attrs["warnings"][0]
    alone = fracepi.prcc(decay, "final(y)", samples=pd.DataFrame({"k": k, "A": amount}))
    assert table.loc["A", "p_value"] == pytest.approx(alone.loc["A", "p_value"], rel=1e-6, abs=0)


def test_an_output_that_turns_is_flagged(decay):
    table = fracepi.prcc(decay, "(k - 0.5)^2", samples=200)
    assert "Use Sobol indices" in table.attrs["warnings"][0]


def test_failed_runs_are_counted(blow_up):
    table = fracepi.prcc(blow_up, "final(b * y)", vary={"a": (0.2, 1.2), "b": None}, samples=50)
    assert table.attrs["failed"] == 10
    assert "10 of 50 runs failed" in table.attrs["warnings"][0]
    with pytest.raises(SolverError, match="8 of 8 runs failed"):
        fracepi.prcc(blow_up, "final(y)", vary={"a": (2, 3)}, samples=8)


def test_the_seed_decides_the_samples(decay):
    first, again, other = (fracepi.prcc(decay, "k * A", seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def drawn(model, vary, count=200):
    return latin_hypercube(model, vary, count, 0.3, 0, 1)


def test_samples_fill_each_stratum_within_the_range():
    model = fracepi.load("seir-vaccination").with_values({"d": 0.9})
    values = drawn(model, ["d", "q1", "order"]).values
    for column, (low, high) in enumerate([(0.63, 1), (0.378, 0.702), (0.595, 1)]):
        strata = np.floor((values[:, column] - low) / (high - low) * 200)
        assert sorted(strata) == list(range(200))


@pytest.mark.parametrize(
    ("given", "distribution"),
    [
        ("1/10 : 0.5", stats.uniform(0.1, 0.4)),
        ("uniform(0.1, 0.5)", stats.uniform(0.1, 0.4)),
        ("loguniform(0.01, 1)", stats.loguniform(0.01, 1)),
        ("triangular(0.1, 0.2, 0.5)", stats.triang(0.25, 0.1, 0.4)),
        ("Log-Normal(0.1, 0.3)", stats.lognorm(0.3, scale=0.1)),
        ("gamma(4, 0.02)", stats.gamma(4, scale=0.02)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("normal(0.9, 0.2)", stats.truncnorm(-4.5, 0.5, 0.9, 0.2)),
        (stats.norm(0.9, 0.2), stats.truncnorm(-4.5, 0.5, 0.9, 0.2)),
        (stats.Normal(mu=0.9, sigma=0.2), stats.truncnorm(-4.5, 0.5, 0.9, 0.2)),
    ],
)
def test_distributions_are_cut_at_the_range(given, distribution):
    design = drawn(fracepi.load("seir-vaccination"), {"d": given})
    assert stats.kstest(design.values[:, 0], distribution.cdf).statistic <= 1.001 / 200
    assert bool(design.warnings) == (distribution.dist.name == "truncnorm")


def test_negative_samples_of_a_positive_rate_are_flagged(sir):
    assert "15.9% of the samples" in drawn(sir, {"beta": "normal(0.3, 0.3)"}).warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": 12}, "at least 13"),
        ({"samples": 10.5}, "whole number"),
        ({"spread": 30}, "0.3 means 30%"),
        ({"seed": -1}, "seed"),
        ({"vary": {"d": (0.5, 2)}}, "passes the limits"),
        ({"vary": {"d": (0.5, 0.2)}}, "must rise"),
        ({"vary": {"d": 0.5}}, "needs a range"),
        ({"vary": {"d": "normal(50, 1)"}}, "lies outside"),
        ({"vary": {"d": "normal(0.5)"}}, r"normal\(mean, sd\)"),
        ({"vary": {"d": "nromal(0.5, 1)"}}, "Did you mean 'normal'"),
        ({"vary": {"d": stats.gamma}}, "missing or impossible"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ArgumentError, match=message):
        fracepi.prcc(fracepi.load("seir-vaccination"), **arguments)


def test_over_time_is_prcc_of_the_closed_form_at_each_time(decay):
    result = fracepi.prcc_over_time(decay, "y", times=[4, 0, 1], samples=200)
    for time in (0, 1, 4):
        exact = fracepi.prcc(decay, f"A * exp(-k * {time})", samples=200)
        np.testing.assert_allclose(result.prcc.loc[time], exact["prcc"], atol=1e-3)
        np.testing.assert_allclose(result.low.loc[time], exact["low"], atol=1e-3)
    assert "A at t = 0" in result.summary()
    assert "k at t = 4" in result.summary()
    assert result.to_frame().iloc[-3].tolist()[:3] == [4, "k", result.prcc.loc[4, "k"]]


def test_over_time_invents_nothing_before_a_value_acts():
    model = fracepi.loads(
        'format = 1\nflows = ["y ->: (1 + k * step(2)) * y"]\ninitial.y = 1\nparameters.k = 1'
    )
    result = fracepi.prcc_over_time(model, "y", times=[0, 1, 3], samples=30)
    np.testing.assert_array_equal(result.prcc["k"], [np.nan, np.nan, -1])
    assert "from t = 1" in result.warnings[0]


def test_a_seed_gives_the_sample_that_scipy_gives(sir):
    design = latin_hypercube(sir, {"beta": (0, 1), "gamma": (0, 1)}, 20, 0.3, 7, 1)
    assert design.values == pytest.approx(stats.qmc.LatinHypercube(2, rng=7).random(20))


def test_correlations_that_are_unknown_are_not_called_weak(sir):
    collinear = {"beta": np.linspace(0.2, 0.4, 20), "gamma": np.linspace(0.1, 0.12, 20)}
    few = {"beta": [1, 2, 3, 4, 5]}
    unsure = fracepi.prcc(sir, "beta + 1.5 * cos(pi * beta)", samples=few)
    assert unsure["strength"].tolist() == ["strong"]
    for table in (fracepi.prcc(sir, samples=collinear), unsure):
        assert "no correlation that is clear" in table.attrs["summary"]
    assert "only weak" in fracepi.prcc(sir, "(beta - 0.3)^2", vary="beta").attrs["summary"]
