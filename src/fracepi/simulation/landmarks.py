"""The few numbers that sum up a run."""

from typing import NamedTuple

import numpy as np

from fracepi.modeling.expressions import named
from fracepi.simulation.batch import Batch, Request
from fracepi.simulation.runs import AdaptiveRun
from fracepi.simulation.solution import Solution, run_of


class Landmarks(NamedTuple):
    compartment: str
    initial: float
    peak: float
    peak_time: float
    final: float


def landmarks(solution: Solution) -> list[Landmarks]:
    """For each compartment. A peak comes from the dense solution, not from the output times."""
    run, model = run_of(solution), solution.model
    names, end = run.equation.names, run.equation.end
    if isinstance(run, AdaptiveRun) and model is not None:
        requests = [Request(kind, named(name)) for kind in ("peak", "peak_time") for name in names]
        peaks, times = Batch(model, [], requests, end, run.rtol).run([[]]).results.reshape(2, -1)
    else:
        grid, states = run.outline()
        peaks, times = states.max(axis=1), grid[states.argmax(axis=1)]
    table = np.column_stack([run.equation.y0, peaks, times, solution(end)])
    return [Landmarks(name, *row) for name, row in zip(names, table.tolist(), strict=True)]
