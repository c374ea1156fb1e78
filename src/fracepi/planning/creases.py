"""The curvature that a softened kink adds to the objective, where a plan rides along it.

It ties the controls at all earlier times together, so no scaling of single values removes it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fracepi.errors import SolverError
from fracepi.numerics.operators import Array
from fracepi.planning.course import Indices
from fracepi.planning.runs import Run

_NUDGE = 1e-4  # of a control's range
_INSIDE = 1e-2  # of a range: a value so far from its bounds is taken to stay within them


class Creases:
    """How each kink's gap follows the `free` values of a course. That takes a run for each."""

    def __init__(self, run: Run, tick: Callable[[], None]) -> None:
        problem, course = run.problem, run.course
        shares = (course.values - problem.lows[:, None]) / problem.ranges[:, None]
        self.free: Indices = np.flatnonzero(abs(shares - 0.5) < 0.5 - _INSIDE)
        self._times, self._weights = run.quadrature
        gaps = self._gaps(run)
        self._slopes = np.zeros((self.free.size, gaps.size))
        for row, place in enumerate(self.free):
            tick()
            values = course.values.copy()
            nudge = _NUDGE * problem.ranges[place // course.knots.size]
            values.flat[place] += nudge
            with suppress(SolverError):
                nudged = Run(problem, course._replace(values=values), run.rtol, run.size)
                self._slopes[row] = (self._gaps(nudged) - gaps).ravel() / nudge

    def _gaps(self, run: Run) -> Array:
        return run.values(list(run.problem.gaps.values()), self._times)

    def curvature(self, run: Run) -> Array:
        """Gauss and Newton's matrix for the free values, near the first run.

        The softened max(g, 0) has the second derivative w/(g^2 + w^2) times its slope in w.
        """
        names = list(run.problem.gaps)
        widths = np.array([run.problem.model.parameters[name] for name in names])[:, None]
        pulls = np.nan_to_num(run.parameter_slopes(names, self._times), posinf=0).clip(0)
        bends = pulls * widths / (self._gaps(run) ** 2 + widths**2) * self._weights
        return np.asarray((self._slopes * bends.ravel()) @ self._slopes.T)
