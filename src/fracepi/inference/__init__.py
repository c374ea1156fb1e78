"""Likelihoods, fits, intervals, forecasts, and the test of whether memory helps."""

from fracepi.inference.comparison import Comparison
from fracepi.inference.fit_file import read_fit_file
from fracepi.inference.forecast import Forecast
from fracepi.inference.result import Fit, fit, load_fit

__all__ = ["Comparison", "Fit", "Forecast", "fit", "load_fit", "read_fit_file"]
