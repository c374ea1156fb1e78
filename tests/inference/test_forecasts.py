import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import fracepi
from fracepi import ArgumentError, ModelError


def test_the_prediction_interval_of_a_line_is_the_textbooks(line_fit, line_data):
    forecast = line_fit.forecast(30)
    times, known = forecast.table.index.to_numpy(), stats.linregress(line_data.index, line_data)
    spread = line_fit.rmse * math.sqrt(20 / 18) * np.sqrt(1.05 + (times - 10.5) ** 2 / 665)
    centre = known.intercept + known.slope * times
    assert times.tolist() == list(range(21, 51))
    assert forecast["fitted"].tolist() == approx(centre)
    widths = (forecast["high"] - forecast["low"]) / (2 * stats.t.ppf(0.975, 18) * spread)
    assert widths.tolist() == approx([1] * 30, abs=0.13)


@pytest.fixture(scope="module")
def with_memory(line):
    """X = 1 + 3 √t / Γ(3/2), which began on 1 January."""
    times = np.arange(1, 11)
    data = pd.Series(1 + 3 * times**0.5 / math.gamma(1.5), pd.date_range("2022-01-02", periods=10))
    return fracepi.fit(line.with_values({"order": 0.5}), data, "X", ["b"], start="2022-01-01")


@pytest.mark.parametrize(
    ("changes", "since", "time", "rate"),
    [(None, None, 10, 3), ({"b": 0}, None, 10, 0), ({"b": "b / 3"}, "2022-01-14", 13, 1)],
)
def test_the_memory_is_carried_across_a_change(with_memory, changes, since, time, rate):
    forecast = with_memory.forecast(6, changes=changes, since=since)
    times = np.arange(11, 17)
    exact = 1 + (3 * times**0.5 + (rate - 3) * np.maximum(times - time, 0) ** 0.5) / math.gamma(1.5)
    assert forecast.table.index[0] == pd.Timestamp("2022-01-12")
    for column in ("fitted", "forecast", "low", "high"):
        assert forecast[column].tolist() == approx(exact, rel=1e-4)


def test_a_change_reaches_definitions_and_observations_but_not_initial_values():
    model = fracepi.loads(
        'format = 1\ninitial.X = "twice"\nequations.X = "twice"\n'
        'parameters.b = 1\ndefinitions.twice = "2 * b"'
    )
    data = pd.DataFrame({"level": [4, 6, 8], "rise": [2, 2, 2]}, [1, 2, 3])
    fit = fracepi.fit(model, data, {"level": "X", "rise": "new(-> X)"}, ["b"])
    assert fit.forecast(2, changes={"b": 5})["fitted"].tolist() == approx([18, 28, 10, 10])


def test_a_change_falls_on_its_date_when_the_start_is_fitted(line):
    data = pd.Series(1 + np.arange(5.0, 11), pd.date_range("2022-01-06", periods=6))
    fit = fracepi.fit(line, data, "X", {}, start=("2021-12-01", "2022-01-05"))
    forecast = fit.forecast(3, changes={"b": 0}, since="2022-01-12")
    assert forecast["forecast"].tolist() == approx([12, 12, 12], abs=1e-3)


@pytest.mark.parametrize(
    ("index", "horizon", "dates", "days"),
    [
        (pd.date_range("2022-01-02", periods=5, freq="7D"), 10, ["02-06", "02-13"], [7, 7]),
        (pd.date_range("2021-09-30", periods=5, freq="ME"), 40, ["02-28", "03-31"], [28, 31]),
    ],
)
def test_a_forecast_keeps_the_rhythm_of_the_data(line, index, horizon, dates, days):
    forecast = fracepi.fit(line, pd.Series(7, index), "new(b)", {}).forecast(horizon)
    assert forecast.table.index.strftime("%m-%d").tolist() == dates
    assert forecast["fitted"].tolist() == approx(days)


def test_a_cumulative_forecast_goes_on_from_the_last_count(line):
    new = np.r_[np.random.default_rng(0).poisson(20, 29), 150]
    totals = pd.Series(new.cumsum(), range(1, 31))
    forecast = fracepi.fit(line, totals, "total(b)", ["b"], likelihood="poisson").forecast(5)
    assert forecast["fitted"].iloc[0] < totals.iloc[-1] <= forecast["low"].min().round(9)


def test_a_forecast_follows_a_curve_below_zero(line):
    data = pd.Series([9.0, 8, 7, 6], range(1, 5))
    fit = fracepi.fit(line, data, "X", {"a": (0, 20), "b": (-5, 5)})
    assert fit.forecast(10)["forecast"].iloc[-1] == approx(-4, abs=1e-3)


def test_poisson_intervals_widen_when_the_counts_are_overdispersed(line):
    counts = pd.Series(np.random.default_rng(0).negative_binomial(4, 4 / 104, 200), range(1, 201))
    row = fracepi.fit(line, counts, "new(b)", ["b"], likelihood="poisson").forecast(1).table.iloc[0]
    assert (row["low"], row["high"]) == approx(stats.nbinom.interval(0.95, 4, 4 / 104), rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"horizon": 0}, ArgumentError, "positive"),
        ({"horizon": 1e300}, ArgumentError, "limit"),
        ({"since": 30}, ArgumentError, "there are none"),
        ({"changes": {"order": 0.5}}, ArgumentError, "Only parameters"),
        ({"changes": {"unused": 2}}, ArgumentError, "would do nothing"),
        ({"changes": {"b": "X"}}, ModelError, "parameters only"),
        ({"changes": {"c": 1}}, ModelError, "no value named"),
    ],
)
def test_bad_forecasts(line_fit, arguments, error, message):
    with pytest.raises(error, match=message):
        line_fit.forecast(**{"horizon": 5} | arguments)
