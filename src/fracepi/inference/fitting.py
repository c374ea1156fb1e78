"""The entry points: `fit` and `load_fit`, and what commands and reports ask of a fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fracepi.errors import ArgumentError
from fracepi.files import PathLike, read_record
from fracepi.inference.backtest import plan_backtest
from fracepi.inference.candidates import candidates
from fracepi.inference.drift_search import estimate
from fracepi.inference.fit_result import Fit
from fracepi.inference.forecast import plan
from fracepi.inference.posterior import request
from fracepi.inference.problem import Problem, Settings, pose
from fracepi.inference.saved_fit import from_record
from fracepi.inference.search import search_of
from fracepi.inference.shared_docs import documented
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.progress import Progress


@documented
@handles(*EVERY_KIND)
def fit(
    model: Model,
    data: pd.DataFrame | pd.Series | Mapping[str, pd.Series],
    observe: Mapping[str, str] | str,
    free: Mapping[str, Any] | Iterable[str],
    *,
    likelihood: Mapping[str, str] | str = "normal",
    start: Any = None,
    drift: Iterable[str] | Mapping[str, Any] | None = None,
    level: float = 0.95,
    searches: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model to data by maximum likelihood.

    Trust-region Gauss-Newton searches (Moré) begin at the best points of a Latin hypercube.
    Intervals come from the profile likelihood (Raue et al.). With `drift`, the path of each rate
    is integrated out by Laplace's approximation, and intervals come from joint draws.

    Parameters
    ----------
    model : Model
        The model. Values that are not free stay as they are.
    data : pandas.Series, pandas.DataFrame or dict of Series
        Indexed by date or time, or with a column of them. A row's time is the end of its
        reporting period. Missing values are skipped.
    observe : str or dict
        What each series measures: an expression such as "I + H", "rho * new(E -> I)" for new
        cases in each period, or "total(E -> I)" for cases to date.
    free : dict or iterable of str
        The values to fit, with their bounds (low, high): parameters, `initial.X`, `order`,
        `order.X` and `start`. Without bounds a parameter takes its range or else a factor of 100
        either way, and an order or a fractal dimension 0.3 to 1.
    likelihood : {"normal", "poisson", "negbin"} or dict, optional
        For all series, or by series. The normal likelihood is least squares.
    start : date, float or a pair of them, optional
        When the model's time is 0, or bounds to fit that within. By default, where dates begin.
    drift : iterable of str, or dict, optional
        Positive parameters that wander over time, each about a level that may be free. A dict may
        say what to expect of each, as in ``{"beta": {"size": (0.05, 0.3), "persistence": 14}}``:
        a pair holds 95% of the prior, and a number is fixed. See `Drift`.
    level : float, optional
        The level of every interval.
    searches : int, optional
        The number of local searches. By default, enough for several to agree.
    seed : int, optional
        Fixes the search, the bootstrap and forecasts.
    %(progress)s

    Returns
    -------
    Fit
        Read its `warnings` before its `estimates`.

    Raises
    ------
    DataError
        If the data cannot be used, or are too few for the unknowns.
    ArgumentError, ModelError
        If a name, an expression or a bound cannot be used.
    SolverError
        If the model cannot be solved anywhere within the bounds.

    References
    ----------
    Moré (1978), The Levenberg-Marquardt algorithm: implementation and theory, Lecture Notes in
    Mathematics 630, 105-116. Raue et al. (2009), Bioinformatics 25, 1923-1929.

    Examples
    --------
    Boys in bed with influenza at a boarding school (British Medical Journal 1 (1978) 587):

    %(school)s
    >>> {name: round(value, 3) for name, value in fit.estimates.items()}
    {'beta': 1.669, 'gamma': 0.443}
    """
    settings = Settings.checked(level, seed, searches)
    problem, assumptions = pose(model, data, observe, free, likelihood, start, drift)
    found = estimate(problem, settings.seed, settings.searches, progress=progress)
    return Fit(found, settings._replace(assumptions=tuple(assumptions)))


@documented
def load_fit(path: PathLike) -> Fit:
    """Read a saved fit. It holds its model and data, so it needs no other file.

    Parameters
    ----------
    path : str or path-like
        The JSON file that `Fit.save` or `fracepi fit --out` wrote.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If it is no saved fit, or its model and data do not give the log-likelihood it states.

    Examples
    --------
    %(school)s
    >>> fit.save("fit.json")
    >>> round(fracepi.load_fit("fit.json").r0, 2)
    3.76
    """
    return Fit(*read_record(path, from_record))


def check_requests(
    fitted: Fit | Problem,
    forecast: Mapping[str, Any] | None,
    compare: Mapping[str, Any] | None,
    backtest: Mapping[str, Any] | None = None,
    posterior: Mapping[str, Any] | None = None,
) -> None:
    """Refuse now what the methods of `Fit` with these names would, given these arguments."""
    problem = search_of(fitted).problem if isinstance(fitted, Fit) else fitted
    if forecast:
        plan(problem, **forecast)
    if compare:
        list(candidates(problem, **compare))
    if posterior:
        request(problem, **posterior)
    if backtest:
        plan_backtest(problem, **backtest)


def dates_at(fit: Fit | None, times: Any) -> pd.DatetimeIndex | None:
    """The dates of the model's times, if it was fitted to dates and the calendar has them."""
    if fit is None or not (clock := search_of(fit).problem.clock).dated:
        return None
    try:
        return clock.index(clock.read(fit.start, "start") + clock.unit * np.array(times, float))
    except ArgumentError:
        return None
