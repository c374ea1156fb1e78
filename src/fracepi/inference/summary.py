"""A fit in a few plain sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from fracepi.inference.identifiability import listed
from fracepi.inference.problem import Problem
from fracepi.inference.reproduction import R0
from fracepi.inference.tables import figures

if TYPE_CHECKING:
    from fracepi.inference.result import Fit


def sentences(fit: "Fit", problem: Problem, notes: Mapping[str, str]) -> Iterator[str]:
    """`notes` are the remarks on each interval."""
    observed = listed([f"{each.label} as {each.text}" for each in problem.series])
    titles = listed(list(dict.fromkeys(each.likelihood.title for each in problem.series)))
    yield (
        f"{fit.model.name or 'The model'} was fitted to {problem.size:,} values of {observed}, "
        f"with a {titles} likelihood."
    )
    yield (
        f"The root mean square error is {figures(fit.rmse)} against a mean value of "
        f"{figures(fit.fitted['observed'].mean())}, and the log-likelihood is "
        f"{fit.log_likelihood:,.2f}."
    )
    for each in problem.series:
        if each.likelihood.for_counts and (size := fit.dispersion.get(each.name)):
            yield (
                f"The variance of {each.label} is mean + mean²/{size:.3g}."
                if math.isfinite(size)
                else f"{each.label} scatters no more than a Poisson count."
            )
    subjects = {
        R0: "R0 at time 0" if fit.model.dynamics.depends_on_time else "R0",
        "order": "The order",
    }
    for name, (low, high) in fit.intervals.items():
        if name in subjects and name not in fit.unidentified:
            estimate = figures(fit.estimates.get(name, fit.r0 or 0.0))
            interval = f" ({100 * fit.level:g}% interval {figures(low)} to {figures(high)})"
            note = notes[name]
            doubt = ", but the bounds limit that interval" * bool(
                note and not note.startswith("on")
            )
            yield f"{subjects[name]} is {estimate}{interval * (high - low > 1e-9 * high)}{doubt}."
    if fit.unidentified:
        yield f"The data do not identify {listed(fit.unidentified)} within the bounds."
