"""`optimize`: its arguments, and the kinds of model that it handles."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

from fracepi import limits
from fracepi.errors import ArgumentError, SolverError
from fracepi.modeling import Model
from fracepi.modeling.traits import CHANGING_RATES, JUMPS, TIED_ORDER, UNEQUAL_ORDERS, handles
from fracepi.modeling.values import ORDER, whole_number
from fracepi.planning.outcome import Effort, best_outcome
from fracepi.planning.plan import Plan
from fracepi.planning.plans import Plans
from fracepi.planning.problem import Problem
from fracepi.progress import StagedProgress, reporter
from fracepi.simulation import variants
from fracepi.simulation.arguments import real

_TOLERANCES = (1e-8, 1e-2)


@overload
def optimize(
    model: Model,
    use: str | Sequence[str] | None = None,
    *,
    until: float | None = None,
    orders: None = None,
    rtol: float = 1e-6,
    starts: int = 6,
    progress: StagedProgress | None = None,
) -> Plan: ...


@overload
def optimize(
    model: Model,
    use: str | Sequence[str] | None = None,
    *,
    until: float | None = None,
    orders: Iterable[Any],
    rtol: float = 1e-6,
    starts: int = 6,
    progress: StagedProgress | None = None,
) -> Plans: ...


@handles(CHANGING_RATES, JUMPS, UNEQUAL_ORDERS, TIED_ORDER)
def optimize(
    model: Model,
    use: str | Sequence[str] | None = None,
    *,
    until: float | None = None,
    orders: Iterable[Any] | None = None,
    rtol: float = 1e-6,
    starts: int = 6,
    progress: StagedProgress | None = None,
) -> Plan | Plans:
    """Plan the controls of the model's [optimize] table over time, so that its objective is least.

    The controls are piecewise linear, on a mesh that is refined until the objective settles. The
    gradient comes from the adjoint equations [1]_, and the search is L-BFGS-B [2]_. The optimum is
    local, so several starts are tried.

    Parameters
    ----------
    model : Model
        With an [optimize] table.
    use : str or sequence of str, optional
        The controls to plan, by default all. The others keep their values.
    until : float, optional
        The end of the plan. By default the model's own.
    orders : iterable, optional
        One plan for each entry, as for `simulate`.
    rtol : float, optional
        The relative tolerance of the objective. The controls are good to about its square root.
    starts : int, optional
        How many first guesses to try.
    progress : callable, optional
        Called with the stages done, the most that there can be, and the title of the present one.

    Returns
    -------
    Plan or Plans
        The plan, or with `orders` all the plans. Read `converged` and `warnings`.

    Raises
    ------
    ModelError
        If a control cannot be planned, or the model has delays, phases, a fractal dimension,
        `continuous` memory, or a terminal cost under `abc` or `cf`.
    SolverError
        If the model cannot be solved from any start.

    References
    ----------
    .. [1] O. P. Agrawal, "A general formulation and solution scheme for fractional optimal control
       problems", Nonlinear Dyn. 38, 323-337, 2004.
    .. [2] R. H. Byrd, P. Lu, J. Nocedal and C. Zhu, "A limited memory algorithm for bound
       constrained optimization", SIAM J. Sci. Comput. 16, 1190-1208, 1995.

    Examples
    --------
    >>> import fracepi
    >>> plan = fracepi.optimize(fracepi.loads('''
    ... format = 1
    ... until = 60
    ... flows = ["S -> I: 0.5*S*I", "I -> R: 0.1*I", "S -> R: v*S"]
    ... initial = { S = 0.98, I = 0.02, R = 0 }
    ... parameters = { v = 0 }
    ... memory = { order = 0.8 }
    ... optimize = { controls = { v = [0, 0.1] }, burden = "I", costs = { v = "10*v^2" } }
    ... '''))
    >>> round(plan.objective, 3), round(plan.baseline_objective, 3), plan.converged
    (8.35, 15.913, True)
    """
    effort, report = _effort(rtol, starts), reporter(progress)
    if orders is None:
        return Plan(best_outcome(Problem(model, use, until), effort, progress), effort)
    models = variants.variants(model, variants.order_changes(model, orders), {})
    problems, plans = [Problem(each, use, until) for each in models], list[Plan]()
    for label, problem in zip(variants.labels(models, [ORDER]), problems, strict=True):
        report(len(plans), len(problems), label)
        try:
            plans.append(Plan(best_outcome(problem, effort), effort))
        except SolverError as error:
            raise SolverError(f"With {label}: {error}", error.time) from None
    return Plans(plans)


def _effort(rtol: object, starts: object) -> Effort:
    tolerance, (tightest, loosest) = real(rtol, "rtol"), _TOLERANCES
    if not tightest <= tolerance <= loosest:
        raise ArgumentError(f"rtol = {tolerance:g} must lie in [{tightest:g}, {loosest:g}].")
    return Effort(tolerance, whole_number(starts, "starts", 1, limits.PLAN_STARTS))
