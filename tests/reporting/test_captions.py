"""A report says what it leaves out, says a thing once, and keeps its subject in view."""

import numpy as np
import pytest
from textbook import model_of

import fracepi
from fracepi.figures import fits
from fracepi.reporting import assembly, runs
from fracepi.reporting.document import Paragraph, Picture
from fracepi.reporting.sections.analysis import local_stability
from fracepi.reporting.sections.curves import compared
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import Study


def study_of(model):
    return Study(model, None, Settings())


def test_the_weights_of_a_cost_are_not_varied():
    model = model_of("""
        flows = ["S -> I: (1 - u) * beta * S * I", "I -> S: gamma * I"]
        initial = { S = "N", I = 1 }
        parameters = { beta = 0.1, gamma = 0.2, u = 0.1, N = 9, A = 3, B = 50 }
        optimize = { controls = { u = [0, 1] }, burden = "A*gamma*I/N", costs = { u = "B*u^2" } }
    """)
    assert study_of(model).varied == ["beta", "gamma", "u", "N"]


@pytest.mark.parametrize(
    ("own", "others"), [(1, [0.9, 0.8, 0.7]), (0.99, [1, 0.8, 0.7]), (0.3, [1, 0.9, 0.8])]
)
def test_the_models_order_takes_the_place_of_the_nearest(own, others):
    assert runs.other_orders(fracepi.load("sir").with_values({"order": own})) == others


def test_equilibria_that_are_passed_over_are_counted():
    model = model_of("""
        equations = { x = "x*(x - 1)*(2 - x)", y = "y*(y - 1)*(2 - y)" }
        initial = { x = 1.5, y = 0.5 }
    """).with_values({"order.x": 0.9, "order.y": 0.8})
    blocks = list(local_stability(study_of(model)))
    assert any("first 4 of 9 equilibria" in x.text for x in blocks if isinstance(x, Paragraph))
    (drawn,) = (x for x in blocks if isinstance(x, Picture))
    assert "only a guide" in drawn.caption


def test_the_jumps_of_several_runs_are_told_once():
    model = fracepi.load("sir").with_values({}, operator="abc")
    own, other = (model.with_values({"order": order}) for order in (0.9, 0.8))
    parts = {"Runs": [lambda _: iter(fracepi.simulate(other).warnings)]}
    document = assembly._document(study_of(own), parts, print, {})
    assert [each.code for each in document.warnings].count("jump") == 1
    assert document.sections == {"Runs": []}


def test_a_wide_band_does_not_flatten_the_data():
    data, ahead = fits.Points("", [0, 1], [10, 50]), fits.Points("Forecast", [2, 3], [60, 90])
    band = fits.Band(ahead.times, [5, 1], np.array([1e3, 1e5]))
    low, high = (
        fits.draw_forecast([data], [data], [ahead], [band], None, 0.9, "").axes[0].get_ylim()
    )
    assert low < 1 and 90 < high < 200


def test_a_run_that_levels_off_has_no_time_of_its_peak():
    model = model_of("""
        infected = ["I"]
        flows = ["S -> I: 3*S*I/1000", "I -> S: I"]
        initial = { S = 990, I = 10 }
    """)
    *_, table = compared(Study(model, None, Settings(until=300)), "x", "", {"own": model})
    ((_, peak, when, _),) = table.rows
    assert peak == pytest.approx(2000 / 3) and when in (None, 300)


def test_progress_must_be_a_function(tmp_path):
    with pytest.raises(fracepi.ArgumentError, match="progress must be a function"):
        fracepi.report("sir", tmp_path, progress=True)
    with pytest.raises(fracepi.ArgumentError, match="progress must be a function"):
        fracepi.verify(fracepi.load("seiar-covid"), progress=True)
