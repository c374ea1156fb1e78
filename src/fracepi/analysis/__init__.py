"""R0, equilibria, stability, Lyapunov functions and control, derived from the model."""

from fracepi.analysis.stability import is_stable

__all__ = ["is_stable"]
