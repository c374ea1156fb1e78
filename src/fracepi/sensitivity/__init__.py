"""Sweeps, elasticities, PRCC, Sobol indices and the figures that go with them."""

from fracepi.sensitivity.bands import uncertainty_bands
from fracepi.sensitivity.correlation import prcc, prcc_over_time
from fracepi.sensitivity.elasticity import elasticities
from fracepi.sensitivity.local import local_sensitivity
from fracepi.sensitivity.ranking import tornado
from fracepi.sensitivity.surfaces import surface
from fracepi.sensitivity.sweeps import grid, sweep
from fracepi.sensitivity.variance import sobol

__all__ = [
    "elasticities",
    "grid",
    "local_sensitivity",
    "prcc",
    "prcc_over_time",
    "sobol",
    "surface",
    "sweep",
    "tornado",
    "uncertainty_bands",
]
