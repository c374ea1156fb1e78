"""The unknowns of a posterior, each with its bounds and its prior."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fracepi.errors import ArgumentError, shorten, suggest
from fracepi.inference.free_values import Free
from fracepi.inference.likelihoods import Normal
from fracepi.inference.observations import Observed
from fracepi.inference.problem import Problem
from fracepi.modeling.values import flatten_values
from fracepi.sensitivity.distributions import distribution_of, quantiles_of

_SIZES = (1e-4, 1e10)
_FAR_TAIL, _FAR_BELOW = 1e-6, 10.0  # a probability, and a fall in log density


class Prior(NamedTuple):
    """Without a `distribution` it is uniform. That of a start in dates counts from `zero`."""

    free: Free
    text: str
    distribution: Any = None
    zero: float = 0.0

    def log_density(self, values: np.ndarray) -> np.ndarray:
        if self.distribution is None:
            return np.zeros(len(values))
        return self.distribution.logpdf(values - self.zero)

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The values below which these shares of its mass lie."""
        low, high = self.free.low, self.free.high
        if self.distribution is None:
            return low + shares * (high - low)
        first, last = self.distribution.cdf(np.array([low, high]) - self.zero)
        return self.zero + quantiles_of(self.distribution, first + shares * (last - first))


def dispersion_name(series: Observed) -> str:
    return f"dispersion.{series.name}"


def _of_dispersion(series: Observed) -> Prior:
    from scipy import stats

    if series.likelihood.for_counts:
        (low, high), text = _SIZES, "1/√size is exponential with mean 1"
        distribution = stats.invweibull(0.5)
    else:
        low = Normal.least_dispersion(series.values)
        high, text = 1e12 * low, "uniform in its logarithm"
        distribution = stats.loguniform(low, high)
    free = Free(dispersion_name(series), low, high, low, math.sqrt(low * high))
    return Prior(free, text, distribution)


def _span(problem: Problem, free: Free) -> str:
    ends = (free.low, free.high)
    return " to ".join(problem.clock.text(end) if free.is_start else f"{end:.4g}" for end in ends)


def _given(problem: Problem, free: Free, given: Any) -> Prior:
    name = free.name
    distribution, text = distribution_of(name, given)
    if not hasattr(distribution, "logpdf") or "Discrete" in str(type(distribution).__mro__):
        raise ArgumentError(f"The prior of {name} must be continuous, and {text} is not.")
    zero = free.low if free.is_start and problem.clock.dated else 0.0
    least, most = (zero + float(end) for end in distribution.support())
    low, high = max(free.low, least), min(free.high, most)
    first, last = distribution.cdf(np.array([low, high]) - zero)
    if low < high and min(last, 1 - first) < _FAR_TAIL:
        # A vague prior has little mass within narrow bounds too, but is no lower there.
        with np.errstate(all="ignore"):
            top = np.nanmax(distribution.logpdf(np.linspace(low, high, 101) - zero))
        high = high if top > distribution.logpdf(distribution.median()) - _FAR_BELOW else low
    if not low < high:
        hint = " It counts days from the earliest start." if zero else ""
        raise ArgumentError(
            f"The prior of {name}, {text}, has no mass inside its bounds, "
            f"{_span(problem, free)}. Change the prior, or fit with wider bounds.{hint}"
        )
    knee = free.knee + (low - free.low)
    cut = f", cut to {_span(problem, free)}" if last - first < 0.999 else ""
    return Prior(free._replace(low=low, high=high, knee=knee), text + cut, distribution, zero)


def priors_for(problem: Problem, given: Any) -> list[Prior]:
    """Those of the free values, and then of the dispersions."""
    if not isinstance(given, Mapping | None):
        raise ArgumentError(
            "priors takes distributions by name, such as {'beta': scipy.stats.gamma(2)}, not "
            f"{shorten(repr(given))}."
        )
    defaults = [Prior(free, f"uniform from {_span(problem, free)}") for free in problem.space.free]
    if not problem.drift:  # or they are integrated out, with the path
        defaults += [_of_dispersion(s) for s in problem.series if s.likelihood.dispersion_name]
    priors = {each.free.name: each for each in defaults}
    if not priors:
        raise ArgumentError("The fit has no free value, so there is no posterior to draw from.")
    members = problem.model.strata.members
    table = {str(key): each for key, each in flatten_values(given or {}).items()}
    bounds = {name: each.free for name, each in priors.items()}
    for key in sorted(table, key=lambda key: -len(members(key))):  # an element wins over its family
        if not (names := [name for name in members(key) if name in priors]):
            hint = suggest(key, priors)
            if problem.drift:
                hint += " The drift takes its priors in `fit`, and sets those of dispersions."
            raise ArgumentError(f"'{shorten(key)}' is not free in the fit, and has no prior.{hint}")
        priors |= {name: _given(problem, bounds[name], table[key]) for name in names}
    return list(priors.values())
