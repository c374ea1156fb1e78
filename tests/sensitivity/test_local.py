import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, gamma

import fracepi

TIMES = np.array([0.0, 0.5, 1, 4])


@pytest.mark.parametrize("order", [0.6, 0.9999, 1])
def test_derivatives_of_the_mittag_leffler_function(decay, order):
    result = fracepi.local_sensitivity(decay.with_values({"order": order}), times=TIMES[1:])
    n = np.arange(80)[:, None]
    terms = (-0.5 * TIMES[1:] ** order) ** n / gamma(order * n + 1)
    exact = {
        "k": 10 * (terms * n / 0.5).sum(axis=0),
        "A": terms.sum(axis=0),
        "idle": 0,
        "initial.y": terms.sum(axis=0),
        "order": 10 * (terms * n * (np.log(TIMES[1:]) - digamma(order * n + 1))).sum(axis=0),
    }
    assert list(result.derivatives["y"]) == list(exact)
    for name, slopes in exact.items():
        np.testing.assert_allclose(result.derivatives["y"][name], slopes, rtol=2e-5, err_msg=name)
    assert result.warnings == []


def test_each_order_of_an_incommensurate_model():
    model = fracepi.load("seirs-incommensurate", scenario="endemic")
    result = fracepi.local_sensitivity(model, "E + I", times=[5, 50, 200])
    assert list(result.values.index) == list(model.values)
    for name in ("order.S", "order.I", "r1", "initial.E"):
        value = model.values[name]
        up, down = (
            fracepi.simulate(model.with_values({name: value * factor}), [5, 50, 200], rtol=1e-12)
            for factor in (1.00001, 0.99999)
        )
        scaled = (up["E + I"] - down["E + I"]) / 2e-5
        np.testing.assert_allclose(result.scaled["E + I"][name], scaled, rtol=1e-4)


def test_values_at_zero_whatever_their_natural_size():
    model = fracepi.loads(
        """
        format = 1
        flows = ["y -> z: y + crowding * y^2"]
        initial = { y = 1e8, z = 0 }
        parameters = { crowding = 0 }
        """
    )
    result = fracepi.local_sensitivity(model, "z", times=TIMES)
    exact = 1e16 * np.exp(-TIMES) * (1 - np.exp(-TIMES))
    np.testing.assert_allclose(result.derivatives["z"]["crowding"], exact, rtol=1e-4)
    np.testing.assert_allclose(result.derivatives["z"]["initial.z"], 1, rtol=1e-6)
    assert result.warnings == []


def test_a_forcing_of_size_zero_at_an_equilibrium():
    model = fracepi.loads(
        """
        format = 1
        equations = { y = "1 + a * sin(t) - k * y" }
        initial = { y = 1 }
        parameters = { a = 0, k = 1 }
        """
    )
    t = np.linspace(0, 40, 41)
    slopes = fracepi.local_sensitivity(model, times=t).derivatives["y"]
    np.testing.assert_allclose(slopes["a"], (np.sin(t) - np.cos(t) + np.exp(-t)) / 2, atol=1e-5)
    np.testing.assert_allclose(slopes["k"], np.exp(-t) - 1, atol=1e-5)
    np.testing.assert_allclose(slopes["initial.y"], np.exp(-t), atol=1e-5)


def test_the_time_of_a_switch_and_the_kink_there():
    model = fracepi.loads(
        'format = 1\nflows = ["y ->: step(start) * y"]\ninitial.y = 1\nparameters.start = 2'
    )
    smooth = fracepi.local_sensitivity(model, times=[1, 3], vary="start")
    np.testing.assert_allclose(smooth.derivatives["y"]["start"], [0, np.exp(-1)], atol=1e-6)
    assert smooth.warnings == []
    assert "kink" in fracepi.local_sensitivity(model, times=[2, 3], vary="start").warnings[0]


def test_the_table_and_the_summary(decay):
    result = fracepi.local_sensitivity(decay, times=TIMES, vary=["k", "idle"])
    row = result.to_frame().set_index(["curve", "t", "parameter"]).loc["y", 4, "k"]
    assert row.to_dict() == pytest.approx(
        {"derivative": -40 * np.exp(-2), "scaled": -20 * np.exp(-2)}, rel=1e-5
    )
    summary = result.summary()
    assert summary.startswith("y is most sensitive to k: a rise of 1% changes it by -0.03033")


def test_a_model_that_cannot_be_solved(blow_up):
    with pytest.raises(fracepi.SolverError):
        fracepi.local_sensitivity(blow_up, until=2)


def test_bands_are_the_quantiles_of_the_closed_form(decay):
    rate = stats.lognorm(0.2, scale=0.4)
    bands = fracepi.uncertainty_bands(decay, times=TIMES, vary={"k": rate}, level=0.8)
    for table, share in ((bands.low, 0.9), (bands.median, 0.5), (bands.high, 0.1)):
        np.testing.assert_allclose(table["y"], 10 * np.exp(-rate.ppf(share) * TIMES), rtol=3e-3)
    np.testing.assert_allclose(bands.nominal["y"], 10 * np.exp(-0.5 * TIMES), rtol=1e-5)
    assert bands.to_frame().iloc[-1].tolist()[:3] == ["y", 4, bands.low.loc[4, "y"]]


def test_bands_count_failed_runs(blow_up):
    bands = fracepi.uncertainty_bands(blow_up, vary={"a": (0.2, 1.2)}, samples=20)
    assert (bands.runs, bands.failed) == (20, 4)
    assert "4 of 20 runs failed" in bands.warnings[0]


def test_a_derivative_that_is_unknown_is_not_called_zero():
    model = fracepi.loads(
        'format = 1\ninitial = { y = 1 }\nequations = { y = "k + sqrt(-(k - 1)^2)" }\n'
        "parameters = { k = 1 }"
    )
    summary = fracepi.local_sensitivity(model, times=[1], vary="k").summary()
    assert summary == "Not every derivative of y could be found."
