import numpy as np
import pandas as pd
import pytest

import fracepi

# Boys in bed on days 1 to 14: British Medical Journal 1 (1978) 587.
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
LINE = """
format = 1
time_unit = "day"
initial = { X = "a" }
equations = { X = "b" }
parameters = { a = 1, b = 1, unused = 1 }
"""


@pytest.fixture(scope="session")
def school():
    return fracepi.load("sir").with_values({"initial.S": 762})


@pytest.fixture
def in_bed():
    return pd.Series(IN_BED, range(1, 15), name="bed")


@pytest.fixture(scope="session")
def school_fit(school):
    data = pd.DataFrame({"bed": IN_BED}, range(1, 15))
    return fracepi.fit(school, data, {"bed": "I"}, {"beta": (0.1, 10), "gamma": (0.01, 5)})


@pytest.fixture(scope="session")
def line():
    """X = a + b t^order / Γ(1 + order). At order 1 a fit is a linear regression."""
    return fracepi.loads(LINE)


@pytest.fixture(scope="session")
def line_data():
    times = np.arange(1, 21)
    return pd.Series(30 + 0.5 * times + np.random.default_rng(3).normal(0, 3, 20), times, name="y")


@pytest.fixture(scope="session")
def line_fit(line, line_data):
    return fracepi.fit(line, line_data, "X", {"a": (0, 100), "b": (-5, 5)})


@pytest.fixture(scope="session")
def outbreak():
    """The model at an order, and its new cases on days 1 to 50 by Gauss's rule."""

    def make(order):
        values = {"beta": 0.6, "gamma": 0.25, "initial.S": 9990, "initial.I": 10, "order": order}
        model = fracepi.load("sir").with_values(values)
        nodes, weights = np.polynomial.legendre.leggauss(12)
        times = np.arange(1, 51)[:, None] + (nodes - 1) / 2
        rate = fracepi.simulate(model, times.ravel(), rtol=1e-10)["beta * S * I / N"]
        return model, pd.Series(rate.reshape(times.shape) @ weights / 2, range(1, 51), name="cases")

    return make
