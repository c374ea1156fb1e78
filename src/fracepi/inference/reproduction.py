"""R0 as a function of the free values."""

import numpy as np

from fracepi.errors import FracepiError
from fracepi.inference.problem import Problem

R0 = "r0()"


def r0_at(problem: Problem, points: np.ndarray) -> np.ndarray:
    """R0 at each point, with rates that vary in time frozen at time 0; NaN where there is none."""
    from fracepi.analysis import r0_values

    model, names = problem.model, problem.space.model_names
    if model.infected:
        time = 0.0 if model.dynamics.depends_on_time else None
        try:
            return r0_values(model, names, problem.space.values(points)[:, : len(names)], time=time)
        except FracepiError:
            pass
    return np.full(len(points), np.nan)
