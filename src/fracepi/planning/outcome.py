"""What the best plan for one set of controls comes to, in numbers."""

from typing import NamedTuple

from fracepi.errors import SolverError
from fracepi.numerics.rows import TIGHTEST_RTOL
from fracepi.planning.course import Course
from fracepi.planning.problem import Problem
from fracepi.planning.runs import Run
from fracepi.planning.search import Found, search, singular_controls
from fracepi.progress import StagedProgress
from fracepi.simulation import simulate
from fracepi.wording import Caution, Cautions, amount_text, listed

_DISTINCT = 1e-3  # of the objective, between two optima on the coarse mesh


class Effort(NamedTuple):
    """The relative tolerance of the objective, and the number of starts."""

    rtol: float
    starts: int

    @property
    def final_rtol(self) -> float:
        return max(self.rtol / 1e3, 10 * TIGHTEST_RTOL)


class Outcome(NamedTuple):
    """`optima` has the objective that each start reached on the coarse mesh, the least first."""

    problem: Problem
    course: Course
    objective: float
    burden: float
    costs: dict[str, float]
    terminal: float
    error: float
    converged: bool
    optima: tuple[float, ...]
    warnings: list[Caution]


def best_outcome(
    problem: Problem, effort: Effort, progress: StagedProgress | None = None
) -> Outcome:
    """Search, and measure what is found by a tighter run."""
    try:
        if problem.names:
            found = search(problem, *effort, progress)
        else:
            level = Course.level(problem.present, problem.end, problem.breaks, False)
            run = Run(problem, level, 10 * effort.final_rtol)
            found = Found(run, run.objective, 0.0, True, run.size)
    except SolverError:
        simulate(problem.model, until=problem.end)  # if the fault is the model's, this names it
        raise
    objective, course = problem.objective, found.run.course
    run = Run(problem, course, effort.final_rtol, found.size)
    burden, *parts = run.integrals([objective.burden, *objective.costs.values()]).tolist()
    priced = {name for key in objective.costs for name in problem.model.strata.members(key)}
    costs = dict(zip(objective.costs, parts, strict=True))
    costs |= {name: 0.0 for name in objective.controls if name not in priced}
    total = burden + sum(parts) + run.terminal
    error = found.error + abs(total - found.objective) + effort.final_rtol * found.size
    converged = found.converged and error <= 2 * effort.rtol * found.size
    cautions = _cautions(found, error, converged)
    return Outcome(
        problem,
        course,
        total,
        burden,
        costs,
        run.terminal,
        error,
        converged,
        found.optima,
        cautions,
    )


def _cautions(found: Found, error: float, converged: bool) -> list[Caution]:
    cautions = Cautions()
    if not converged:
        cautions.add(
            "plan-not-converged",
            f"The search did not converge: the objective may be above the least by about "
            f"{error:.2g}. The plan's own run and objective are sound. A cost that is concave in a "
            "control can leave no best plan to find, and a kink makes it slow to reach.",
        )
    if found.optima and found.optima[-1] - found.optima[0] > _DISTINCT * found.size:
        cautions.add(
            "several-optima",
            f"The {len(found.optima)} starts did not all reach the same plan: on the coarse mesh "
            f"their objectives run from {amount_text(found.optima[0])} to "
            f"{amount_text(found.optima[-1])}. The best is kept. More starts may find a better.",
        )
    if names := found.optima and singular_controls(found.run):
        cautions.add(
            "singular-control",
            f"The objective is linear or concave in {listed(names)}, and yet the plan stays "
            "between the bounds for a time (a singular arc). There the objective fixes only the "
            "control's local average, and wiggles mean nothing. A small cost in its square would "
            "smooth them.",
        )
    return cautions
