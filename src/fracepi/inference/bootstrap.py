"""The parametric bootstrap: refits to data drawn around the fitted curve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.errors import SolverError
from fracepi.inference.descent import descend
from fracepi.inference.scatter import scatters
from fracepi.inference.search import Progress, Search


class Draws(NamedTuple):
    points: np.ndarray
    warnings: list[str]


def refits(
    search: Search,
    beginnings: Sequence[np.ndarray],
    samples: int,
    seed: int,
    progress: Progress | None = None,
) -> Draws:
    """Each refit begins at one of `beginnings`, which should span the confidence region.

    From the estimate alone, a value that the data leave open would never move, and look certain.
    """
    problem, random = search.problem.loosened(), np.random.default_rng([seed, 1])
    found, points = scatters(problem, search.best), []
    for done in range(1, samples + 1):
        replica = problem.with_data([each.replicas(each.mean[None], random)[0] for each in found])
        state = replica.state(beginnings[int(random.integers(len(beginnings)))])
        state = descend(replica, state, 1e-2, most_steps=40).state
        if math.isfinite(state.cost):
            points.append(state.point)
        if progress:
            progress(done, samples)
    failed = samples - len(points)
    if 2 * failed > samples:
        raise SolverError(f"{failed} of {samples} bootstrap refits could not be solved.")
    warnings = [f"{failed} of {samples} bootstrap refits failed and are left out."] * bool(failed)
    return Draws(np.array(points).reshape(len(points), -1), warnings)
