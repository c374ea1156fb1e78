"""The entry functions: `simulate` for a model, and `solve_fde` for a Python function."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fracepi import limits
from fracepi.docstrings import filled_from
from fracepi.errors import ArgumentError, SolverError, shorten, suggest
from fracepi.modeling import Model
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.memory import Memory
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.values import ORDER
from fracepi.numerics import operators
from fracepi.numerics.operators import Array
from fracepi.simulation import arguments
from fracepi.simulation.equation import Equation, FunctionEquation, ModelEquation, edges_of
from fracepi.simulation.fixed_step import FixedStepRun
from fracepi.simulation.runs import AdaptiveRun
from fracepi.simulation.schemes import SCHEMES
from fracepi.simulation.solution import Solution, Solutions
from fracepi.simulation.variants import axes_of, labels, order_changes, variants
from fracepi.wording import joined

_METHODS = ("radau", *SCHEMES)
Tolerances = ArrayLike | Mapping[str, float] | None

_documented = filled_from(
    {
        "accuracy": """
    rtol : float, optional
        The relative tolerance of the default method.
    atol : float, array_like or mapping, optional
        The size below which a component need not meet `rtol`: one number, one for each
        component, or a mapping by name. By default, small counts keep their relative accuracy.
    method : {"radau", "euler", "grunwald-letnikov", "l1", "pece", "atangana-toufik"}, optional
        "radau" is implicit, adapts its steps and holds the memory as a sum of exponentials [1]_.
        The others are fixed-step schemes that serve to reproduce papers, and their error is
        measured against "radau". "euler" and "grunwald-letnikov" are explicit, "l1" is implicit,
        "pece" is a predictor and corrector [2]_, and "atangana-toufik" has two steps [3]_.
    step : float, optional
        The step of a fixed-step scheme.
    """,
        "errors_and_sources": """
    Raises
    ------
    SolverError
        If the solution blows up, a rate is undefined or the equation is ill-posed.
    ArgumentError
        If an argument is not valid.

    References
    ----------
    .. [1] N. Guglielmi and E. Hairer, "A fast and memoryless numerical method for solving
       fractional differential equations", arXiv:2506.04188, 2025.
    .. [2] K. Diethelm, N. J. Ford and A. D. Freed, "A predictor-corrector approach for the
       numerical solution of fractional differential equations", Nonlinear Dyn. 29, 3-22, 2002.
    .. [3] M. Toufik and A. Atangana, "New numerical approximation of fractional derivative with
       non-local and non-singular kernel: application to chaotic models", Eur. Phys. J. Plus 132,
       444, 2017.
    """,
    }
)


def _solve(
    equation: Equation,
    times: Array | None,
    rtol: float,
    atol: Tolerances,
    method: str,
    step: float | None,
) -> Solution:
    if method not in _METHODS:
        raise ArgumentError(f"Unknown method '{shorten(method)}'.{suggest(str(method), _METHODS)}")
    rtol, floors = arguments.check_rtol(rtol), arguments.check_atol(atol, equation.names)
    if times is not None:
        arguments.check_output_size(times.size, equation.y0.size)
        rising = arguments.rising_within(times, equation.start, equation.end, "times")
    if method in SCHEMES:
        fixed = FixedStepRun(equation, method, step)
        times = fixed.grid.copy() if times is None else times
        return Solution(fixed, times, fixed.at(times))
    if step is not None:
        raise ArgumentError(
            "The default method chooses its own steps: set rtol instead, or choose the method "
            f"{joined(list(SCHEMES), 'or')}."
        )
    if times is None:
        times = rising = arguments.round_times(equation.start, equation.end)
    run = AdaptiveRun(equation, rising, rtol, floors)
    return Solution(run, times, run.trajectory.at(times))


def simulate_each(
    models: Sequence[Model], varied: Sequence[str], times: ArrayLike | None, **options: Any
) -> Solutions:
    """A run of each model, labelled by the value names `varied`. A failure names its run."""
    runs = []
    for label, model in zip(labels(models, varied), models, strict=True):
        try:
            runs.append(simulate(model, times, **options))
        except SolverError as error:
            if len(models) == 1:
                raise
            raise SolverError(f"With {label}: {error}", error.time) from None
    return Solutions(runs, varied)


@overload
def simulate(
    model: Model,
    times: ArrayLike | None = None,
    *,
    until: float | None = None,
    orders: None = None,
    over: None = None,
    rtol: float = 1e-6,
    atol: Tolerances = None,
    method: str = "radau",
    step: float | None = None,
) -> Solution: ...


@overload
def simulate(
    model: Model,
    times: ArrayLike | None = None,
    *,
    until: float | None = None,
    orders: Iterable[Any] | None = None,
    over: Mapping[str, Iterable[float]],
    rtol: float = 1e-6,
    atol: Tolerances = None,
    method: str = "radau",
    step: float | None = None,
) -> Solutions: ...


@overload
def simulate(
    model: Model,
    times: ArrayLike | None = None,
    *,
    until: float | None = None,
    orders: Iterable[Any],
    over: None = None,
    rtol: float = 1e-6,
    atol: Tolerances = None,
    method: str = "radau",
    step: float | None = None,
) -> Solutions: ...


@_documented
@handles(*EVERY_KIND)
def simulate(
    model: Model,
    times: ArrayLike | None = None,
    *,
    until: float | None = None,
    orders: Iterable[Any] | None = None,
    over: Mapping[str, Iterable[float]] | None = None,
    rtol: float = 1e-6,
    atol: Tolerances = None,
    method: str = "radau",
    step: float | None = None,
) -> Solution | Solutions:
    """Solve a model from time 0.

    Parameters
    ----------
    model : Model
        From `load`. Change its values, orders or operator with `with_values`.
    times : array_like, optional
        The output times. By default, 200 to 500 round times, or the grid of a fixed-step scheme.
    until : float, optional
        The end of the run. By default the last of `times`, or else the model's own `until`.
    orders : iterable, optional
        One run for each entry: a number, a value for each compartment, or a mapping such as
        {"I": 0.8}.
    over : mapping, optional
        A list of numbers for each of some value names, such as `beta`, `initial.I` or `order`.
        There is one run for each combination, under each of `orders`. The last name runs fastest.
    %(accuracy)s

    Returns
    -------
    Solution or Solutions
        The run, or with `orders` or `over` all the runs. Read its `warnings`.

    %(errors_and_sources)s

    Examples
    --------
    >>> import fracepi
    >>> runs = fracepi.simulate(fracepi.load("sir"), [0, 50, 100], orders=[1, 0.8])
    >>> runs.labels
    ['order 1', 'order 0.8']
    >>> runs[1]["I"].shape
    (3,)
    >>> fracepi.simulate(fracepi.load("sir"), over={"beta": [0.2, 0.3], "initial.I": [5]}).labels
    ['beta = 0.2, initial.I = 5', 'beta = 0.3, initial.I = 5']
    """
    if orders is not None or over is not None:
        changes = [{}] if orders is None else order_changes(model, orders)
        axes = {} if over is None else axes_of(model, over)
        models = variants(model, changes, axes)
        names = [*(() if orders is None else [ORDER]), *axes]
        return simulate_each(
            models, names, times, until=until, rtol=rtol, atol=atol, method=method, step=step
        )
    if times is not None:
        times = arguments.reals(times, "times")
        if until is None:
            until = max(float(times[times.argmax()]), 0.0) if times.size else 0.0
    return _solve(
        ModelEquation(model, arguments.horizon(model, until)), times, rtol, atol, method, step
    )


@_documented
def solve_fde(
    f: Callable[..., Any],
    t_span: tuple[float, float],
    y0: ArrayLike,
    order: ArrayLike,
    operator: str = "caputo",
    *,
    t_eval: ArrayLike | None = None,
    args: Iterable[Any] = (),
    break_points: ArrayLike = (),
    normalization: str = "standard",
    rtol: float = 1e-6,
    atol: Tolerances = None,
    method: str = "radau",
    step: float | None = None,
) -> Solution:
    """Solve D^order y = `f(t, y, *args)` for a Python function, as `solve_ivp` does at order 1.

    Parameters
    ----------
    f : callable
        `f(t, y, *args)` returns the rate of each component.
    t_span : (float, float)
        The start, at which the memory begins, and the end.
    y0 : array_like
        The initial state.
    order : float or array_like
        One number in (0, 1], or one for each component.
    operator : {"caputo", "abc", "cf"}, optional
        The derivative: Caputo, Atangana-Baleanu or Caputo-Fabrizio.
    t_eval : array_like, optional
        The output times. By default, 200 to 500 round times, or the grid of a fixed-step scheme.
    args : iterable, optional
        Further arguments of `f`.
    break_points : array_like, optional
        The times at which `f` jumps.
    normalization : str, optional
        The normalization function of `abc` and `cf`, named as in a model file.
    %(accuracy)s

    Returns
    -------
    Solution
        The run, with components named "y[0]", "y[1]" and so on. Read its `warnings`.

    %(errors_and_sources)s

    Examples
    --------
    Decay at order 1/2 has the solution exp(t) erfc(sqrt(t)).

    >>> import fracepi
    >>> solution = fracepi.solve_fde(lambda t, y: -y, (0, 1), [1.0], order=0.5)
    >>> print(solution(1.0).round(4))
    [0.4276]
    """
    if not callable(f):
        raise ArgumentError(f"f must be a function f(t, y), not {shorten(repr(f))}.")
    span, start = arguments.reals(t_span, "t_span"), arguments.reals(y0, "y0")
    if span.size != 2:
        raise ArgumentError("t_span must be two times: (start, end).")
    arguments.check_span(span[0], span[1], "The end of t_span")
    if not 0 < start.size <= limits.FUNCTION_COMPONENTS:
        raise ArgumentError(f"y0 must hold from 1 to {limits.FUNCTION_COMPONENTS:,} numbers.")
    try:
        orders = np.broadcast_to(np.asarray(order, dtype=float), start.shape).copy()
    except (TypeError, ValueError):
        raise ArgumentError(f"order must be one number or {start.size}.") from None
    for each in orders:
        operators.check_order(each)
    by_name = FrozenDict({f"y[{index}]": each for index, each in enumerate(orders.tolist())})
    memory = Memory(
        order_settings=by_name,
        orders=by_name,
        operator=operators.check_operator(operator),
        normalization=operators.check_normalization(normalization),
        start=float(span[0]),
    )
    edges = edges_of(span[0], span[1], arguments.reals(break_points, "break_points").tolist())
    equation = FunctionEquation(f, tuple(args), edges, start, memory)
    times = None if t_eval is None else arguments.reals(t_eval, "t_eval")
    return _solve(equation, times, rtol, atol, method, step)
