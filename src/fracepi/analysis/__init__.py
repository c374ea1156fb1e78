"""R0, equilibria, stability, Lyapunov functions and control, derived from the model."""

from fracepi.analysis.next_generation import r0_values
from fracepi.analysis.reproduction import ReproductionNumber, r0
from fracepi.analysis.stability import is_stable

__all__ = ["ReproductionNumber", "is_stable", "r0", "r0_values"]
