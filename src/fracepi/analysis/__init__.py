"""R0, equilibria, stability, Lyapunov functions and control, derived from the model."""

from fracepi.analysis.equilibrium import Equilibrium
from fracepi.analysis.next_generation import r0_values
from fracepi.analysis.reproduction import ReproductionNumber, r0
from fracepi.analysis.stability import is_stable
from fracepi.analysis.steady_states import Equilibria, equilibria, numeric_equilibria

__all__ = [
    "Equilibria",
    "Equilibrium",
    "ReproductionNumber",
    "equilibria",
    "is_stable",
    "numeric_equilibria",
    "r0",
    "r0_values",
]
