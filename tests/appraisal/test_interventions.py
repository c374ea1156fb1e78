"""Options against closed forms, and against models that have the same change written in."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fracepi
from fracepi import interventions

RAMP = fracepi.loads("""
format = 1
time_unit = "day"
until = 20
initial = { X = "a" }
equations = { X = "b" }
parameters = { a = 0, b = { value = 2, range = [0, 10] } }
scenarios = { slow = { b = 1, order = 1 }, ahead = { a = 3, "initial.X" = "2 * a" } }
""")
SIR = """
format = 1
until = 80
infected = ["I"]
flows = ["S -> I: beta * %s * S * I / 1000", "I -> R: gamma * I"]
initial = { S = 995, I = 5, R = 0 }
parameters = { beta = 0.5, gamma = 0.2 }
"""
HALF = {"half": {"b": "b / 2"}}


def codes(result):
    return [warning.code for warning in result.warnings]


def value(result, option, output, column="value"):
    return result.table.loc[(option, output), column]


def test_an_option_keeps_the_memory_and_the_past():
    """X is the fractional integral of b, so it starts to fall when b stops."""
    model, outputs = RAMP.with_values({"order": 0.6}), ["final(X)", "at(X, 4)"]
    result = interventions(model, {"stop": {"b": 0}}, outputs, since=5)
    assert value(result, "stop", "final(X)") == pytest.approx(
        2 * (20**0.6 - 15**0.6) / math.gamma(1.6), rel=1e-5
    )
    assert value(result, "stop", "final(X)", "averted") == pytest.approx(
        2 * 15**0.6 / math.gamma(1.6), rel=1e-5
    )
    assert value(result, "stop", "at(X, 4)", "averted") == 0
    assert list(result.table.index) == [(x, y) for x in ("baseline", "stop") for y in outputs]
    assert list(result.table) == ["value", "low", "high", "averted", "averted_low", "averted_high"]


@pytest.mark.parametrize("operator", ["caputo", "abc"])
def test_a_temporary_option_is_the_model_with_that_pulse(operator):
    plain, written = (
        fracepi.loads(SIR % factor).with_values({"order": 0.9}, operator=operator)
        for factor in ("1", "(1 - 0.6 * pulse(8, 25))")
    )
    outputs = ["peak(I)", "peak_time(I)", "total(S -> I)", "r0(10)", "r0(30)"]
    result = interventions(
        plain, {"x": {"beta": "beta * (1 - 0.6 * pulse(2, 25))"}}, outputs, since=8
    )
    expected = fracepi.sweep(written, {"gamma": [0.2]}, outputs)[outputs]
    np.testing.assert_allclose(result.draws["x"], expected, rtol=1e-4)


def test_r0_and_constants_are_at_the_new_values():
    result = interventions(
        fracepi.loads(SIR % 1), {"x": {"gamma": "beta"}}, ["r0()", "1/gamma"], since=9
    )
    assert result.draws.iloc[0].tolist() == pytest.approx([2.5, 5, 1, 2])


def test_scenarios_in_mid_run_and_from_the_start():
    assert value(
        interventions(RAMP, ["slow"], "final(X)", since=5), "slow", "final(X)"
    ) == pytest.approx(25)
    assert value(interventions(RAMP, ["ahead"], "final(X)"), "ahead", "final(X)") == pytest.approx(
        46
    )


def test_a_distribution_is_of_the_new_value_or_of_a_named_effect():
    options = {"new": {"b": stats.uniform(0, 1)}, "cut": {"b": "(1 - e) * b", "e": "uniform(0, 1)"}}
    options["same"] = {"b": "b - 2 * e", "e": stats.Uniform(a=0, b=1)}
    result = interventions(RAMP, options, "final(X)", since=10, level=0.8, samples=500)
    assert result.table.loc["new"].iloc[0].tolist() == pytest.approx(
        [25, 21, 29, 15, 11, 19], abs=0.05
    )
    np.testing.assert_allclose(result.draws["cut"], result.draws["same"])
    assert result.chance("final( X )", above=28).tolist() == pytest.approx(
        [1, 0.2, 0.6, 0.6], abs=0.005
    )


def test_draws_are_paired_even_when_some_fail():
    options = {"more": {"b": "b + 2"}, "less": {"b": "b - 0.1"}}
    result = interventions(RAMP, options, "final(X)", since=10, vary={"b": (5, 9)}, samples=100)
    assert len(result.draws) == 75
    assert "25 of 100 draws failed" in result.warnings[codes(result).index("failed-runs")]
    assert result.table.loc["less"].iloc[0, 3:].tolist() == pytest.approx([1, 1, 1])


@pytest.fixture(scope="module")
def dated():
    days = np.arange(3, 11)
    counts = 2 * days + np.random.default_rng(0).normal(0, 0.5, 8)
    data = pd.Series(counts, pd.Timestamp("2024-03-01") + pd.to_timedelta(days, "D"), name="x")
    return fracepi.fit(
        RAMP, data, "X", {"b": (1, 3), "start": ("2024-02-20", "2024-03-04")}, searches=1
    )


def test_each_draw_keeps_its_own_start_and_dates_are_the_calendars(dated):
    posterior = dated.sample(100)
    options = HALF | {"pause": {"b": "b * (1 - pulse(2024-03-13, 2024-03-16))"}}
    outputs = ["final(X)", "at(X, 2024-03-15)", "peak_time(X * pulse(0, 2024-03-19))", "total(b)"]
    result = interventions(posterior, options, outputs, until="2024-03-21")
    b, start = posterior.draws["b"], posterior.draws["start"]
    days = (pd.Timestamp("2024-03-21") - start) / pd.Timedelta(days=1)
    peak = (pd.Timestamp("2024-03-19") - dated.start) / pd.Timedelta(days=1) + 0 * b
    for option, lost, by_15th in (("baseline", 0, 0), ("half", 5, 2), ("pause", 3, 2)):
        expected = [b * (days - lost), b * (days - 6 - by_15th), peak, b * (days - lost)]
        np.testing.assert_allclose(result.draws[option].T, expected, rtol=1e-4)
    assert result.since == pd.Timestamp("2024-03-11")
    last = result.curves.loc["half", "X"].iloc[-1]
    assert last["median"] == pytest.approx(value(result, "half", "final(X)"), rel=1e-4)
    assert result.plot().axes[0].get_xlabel() == "Date"


def test_with_dates_a_number_is_the_models_time(dated):
    result = interventions(dated, HALF, "final(X)", since=5, until=pd.Timedelta(days=4), samples=20)
    assert abs(result.since - dated.start - pd.Timedelta(days=5)) <= pd.Timedelta(seconds=1)
    assert result.until == pd.Timestamp("2024-03-15")
    assert "counterfactual" in codes(result)


def test_the_interval_of_what_is_averted_is_that_of_a_regression():
    """Halving the slope for 10 days averts 5 slopes. The benchmark does this on many outbreaks."""
    days, hits = np.arange(1.0, 11), []
    for seed in range(2):
        data = pd.Series(2 * days + np.random.default_rng(seed).normal(0, 4, 10), days)
        fit = fracepi.fit(RAMP, data, "X", {"b": (0, 5)}, searches=1)
        low, high = interventions(fit, HALF, "final(X)", samples=40).table.iloc[1, 4:]
        assert high - low == pytest.approx(5 * np.ptp(fit.intervals["b"]), rel=0.4)
        hits.append(low < 10 < high)
    assert all(hits)


def test_an_element_or_a_whole_family_changes():
    model = fracepi.loads("""
        format = 1
        strata = { age = ["young", "old"] }
        initial = { "X[age]" = 0 }
        equations = { "X[a]" = "b[a]" }
        parameters = { "b[age]" = [1, 3] }
    """)
    options = {"all": {"b": "b / 2"}, "one": {"b[ old ]": 1}, "list": {"b": [0, 2]}}
    options["drawn"] = {"b": "uniform(1.999, 2.001)", "b[young]": 0}
    result = interventions(
        model, options, ["final(X[young])", "final(X)"], since=4, until=10, samples=20
    )
    assert result.table["averted"].tolist() == pytest.approx(
        [0, 0, 3, 12, 0, 12, 6, 12, 6, 12], abs=0.01
    )


@pytest.mark.parametrize(
    ("samples", "level", "held"), [(24, 0.95, "92%"), (39, 0.95, ""), (24, 0.92, "")]
)
def test_too_few_draws_for_the_level_are_told(samples, level, held):
    result = interventions(
        RAMP, HALF, "final(X)", since=10, vary={"b": (5, 9)}, samples=samples, level=level
    )
    assert codes(result) == ["few-draws"] * bool(held)
    assert all(f"about {held}" in warning for warning in result.warnings)


def test_an_idle_option_and_a_peak_outside_the_window_are_told():
    model = fracepi.loads(SIR % 1)
    early = {"x": {"beta": "beta * (1 - pulse(0, 14))"}}
    assert codes(interventions(model, early, "peak(I)", since=40)) == ["past-peak", "no-effect"]
    assert codes(interventions(model, early, "peak(I)", until=30)) == ["late-peak"]


@pytest.mark.parametrize(
    ("options", "more", "message"),
    [
        ({"x": {"order": 0.5}}, {}, "option 'x'.*'order' is not one"),
        (["ahead"], {}, "No rate uses a"),
        ({"x": {"initial.X": 5}}, {}, "'initial.X' is not one"),
        ({"x": {"b": "X"}}, {}, "rests on X"),
        ({"x": {"b": "b + 9 * pulse(7, 7.01)"}}, {}, "b = 11 is outside its range"),
        ({"x": {"b": "b * step(2024-03-01)"}}, {}, "is a date"),
        ({"x": {"c": stats.norm()}}, {}, "no value named 'c'"),
        ({"x": "fast"}, {}, "no scenario 'fast'"),
        ({"b": 1}, {}, "must be new values by name"),
        ({"baseline": {"b": 1}}, {}, "another name"),
        ({}, {}, "options takes"),
        (HALF, {"since": 1e4}, "no later `until`"),
        (HALF, {"until": 4}, "must come after"),
        (HALF, {"outputs": "b * final(X)"}, "must say when"),
        (HALF, {"outputs": None}, "Name the outputs"),
    ],
)
def test_what_cannot_be_done_is_refused(options, more, message):
    with pytest.raises(fracepi.FracepiError, match=message):
        interventions(RAMP, options, **{"outputs": "final(X)", "since": 5} | more)


def test_the_command(cli):
    RAMP.save("ramp.toml")
    options = ["--option", "cut: b=(1-e)*b, e=uniform(0, 1)", "--option", "slow", "--option", "b=0"]
    flags = ["--since", 10, "--capacity", "final(X)=35", "--samples", 100, "--out", "table.csv"]
    printed = json.loads(cli("interventions", "ramp.toml", *options, *flags, "--json").out)
    assert [row["chance"] for row in printed["rows"]] == [1, 0.25, 0, 0]
    assert pd.read_csv("table.csv")["option"].tolist() == ["baseline", "cut", "slow", "b=0"]


def test_a_reports_record_keeps_its_distributions():
    from fracepi.reporting.sections import decisions
    from fracepi.reporting.settings import Settings
    from fracepi.reporting.shared_results import Study

    asked = {"options": {"x": {"b": stats.uniform(0, scale=1)}}, "outputs": ["final(X)"]}
    settings = Settings(posterior={"draws": 100}, interventions=asked | {"since": 12})
    stored = json.loads(json.dumps(settings.interventions))
    assert stored["options"] == {"x": {"b": "scipy.stats.uniform(0, scale=1)"}}
    study = Study(RAMP, None, Settings(interventions=stored))
    assert "1,000 draws from the options" in next(decisions.interventions(study)).text


def test_a_drifting_rate_wanders_on_alike_under_every_option():
    days = np.arange(1.0, 9)
    rises = 2 * np.exp(0.5 * np.sin(days)) + np.random.default_rng(0).normal(0, 0.05, 8)
    fit = fracepi.fit(
        RAMP, pd.Series(rises, days), "new(b)", {"b": (0.5, 4)}, drift="b", searches=1
    )
    posterior = fit.sample(100, {"b": "normal(2, 0.01)"})
    assert posterior.draws["b"].std() < 0.02
    assert posterior.predictive()["median"].to_numpy() == pytest.approx(rises, abs=0.5)
    for source in (fit, posterior):
        draws = interventions(source, HALF, "final(X) - at(X, 8)", until=11, samples=40).draws
        np.testing.assert_allclose(draws["half"], draws["baseline"] / 2, rtol=1e-3)
        assert draws["baseline"].std().item() > 0.3  # far more than the level alone would give


def test_a_result_pickles():
    result = interventions(RAMP, HALF, "final(X)")
    assert value(pickle.loads(pickle.dumps(result)), "half", "final(X)") == pytest.approx(20)


def test_an_option_that_makes_the_orders_unequal_says_that_people_are_lost():
    result = interventions(fracepi.loads(SIR % 1), {"slow": {"order.I": 0.7}}, "peak(I)")
    assert codes(result) == ["not-conserved"]
    assert result.warnings[0].startswith("Under 'slow': ")
