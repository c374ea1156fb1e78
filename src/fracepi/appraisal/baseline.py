"""The draws on which every option runs: of a bootstrap, a posterior, or a plain model's ranges."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.analysis.scales import by_element
from fracepi.appraisal.calendar import Calendar
from fracepi.errors import ArgumentError
from fracepi.inference import Fit, Posterior
from fracepi.inference.bootstrap import Draws
from fracepi.inference.clock import Clock
from fracepi.inference.diagnostics import misfits
from fracepi.inference.estimates import refits_of
from fracepi.inference.intervals import joined_names
from fracepi.inference.posterior import draws_of
from fracepi.inference.problem import Problem
from fracepi.inference.search import Search, search_of
from fracepi.modeling import Model
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.traits import check_model
from fracepi.modeling.values import whole_number
from fracepi.progress import Progress
from fracepi.sensitivity.distributions import SPREAD, Vary, uncertainty
from fracepi.wording import FITTED, Caution, Cautions, listed

Source = Model | Fit | Posterior

_WITH_DRIFT = 400  # such runs are slow
_TRIAL_DRAWS = 20  # enough for the sizes of options to spread
_REFITS, _SAMPLED, _MOST_OF_A_POSTERIOR = 200, 1_000, 4_000


class Baseline(NamedTuple):
    """`plain` has the names that users know, and `model` also any drift. Both take `columns`,
    and the second also `paths`.

    `leads[draw]` is how long before the calendar's time 0 that draw's own run starts.
    """

    plain: Model
    model: Model
    columns: dict[str, np.ndarray]
    leads: np.ndarray
    origin: str
    warnings: list[Caution]
    paths: Mapping[str, np.ndarray] = FrozenDict()
    problem: Problem | None = None  # of a fit


def model_of(source: Any) -> Model:
    if isinstance(source, Fit | Posterior):
        search = search_of(source)
        return search.problem.model_at(search.best.point)
    return check_model(source, "a Model, a Fit or a Posterior")


def calendar_of(source: Source) -> Calendar:
    if isinstance(source, Model):
        return Calendar(Clock(False), 0.0, 0.0, source.time_unit)
    problem, best, *_ = search_of(source)
    start = float(problem.starts_at(best.point))
    return Calendar(problem.clock, start, problem.last_time, problem.model.time_unit)


def shares_for(name: str, count: int, seed: int) -> np.ndarray:
    """One from each of `count` slices of (0, 1). The name alone sets their order."""
    random = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])
    return (random.permutation(count) + random.uniform(1e-9, 1 - 1e-9, count)) / count


def _of_model(model: Model, vary: Vary, count: int, seed: int) -> Baseline:
    columns, warnings, origin = {}, Cautions(), ""
    if vary is not None:
        _, factors, found = uncertainty(model, vary, SPREAD)
        drawn = [each.at(shares_for(f"baseline {each.name}", count, seed)) for each in factors]
        names, table = by_element(model, [each.name for each in factors], np.transpose(drawn))
        columns = dict(zip(names, table.T, strict=True))
        warnings += found
        origin = listed(f"{each.name} ({each.description})" for each in factors)
    elif FITTED in model.note:
        warnings.add(
            "not-fit-uncertainty",
            "This is the fitted model alone, without the uncertainty of its estimates. For that, "
            "give the fit itself.",
        )
    return Baseline(model, model, columns, np.zeros(count), origin, warnings)


def _of_draws(search: Search, draws: Draws, origin: str, warnings: list[Caution]) -> Baseline:
    problem, best = search.problem, search.best.point
    model, names, values = problem.runnable(draws.points, draws.paths)
    paths = dict(zip(names, values.T, strict=True))
    columns = {name: paths.pop(name) for name in problem.space.model_names}
    leads = (problem.starts_at(best) - problem.starts_at(draws.points)) / problem.clock.unit
    plain = problem.model_at(best)
    return Baseline(plain, model, columns, leads, origin, warnings, paths, problem)


def estimates_of(source: Fit | Posterior) -> Baseline:
    """The best fit in the place of every draw, on which to try a request."""
    search = search_of(source)
    constant = search._replace(problem=search.problem.changed(drift=None))
    return _of_draws(constant, Draws(np.tile(search.best.point, (_TRIAL_DRAWS, 1)), []), "", [])


def _fitted_draws(
    source: Fit | Posterior,
    count: int | None,
    random: np.random.Generator,
    progress: Progress | None,
) -> tuple[Draws, str, list[Caution]]:
    """Also where they come from, and the reasons to doubt them."""
    search = search_of(source)
    drifts = search.problem.drift
    if not count and drifts and (isinstance(source, Fit) or len(source) > _WITH_DRIFT):
        count = _WITH_DRIFT
    if isinstance(source, Posterior):
        if count and count > len(source):
            raise ArgumentError(
                f"samples is {count:,}, and the posterior has {len(source):,} draws."
            )
        rows = np.sort(random.permutation(len(source))[: count or _MOST_OF_A_POSTERIOR])
        return draws_of(source).take(rows), "the posterior", source.warnings
    draws = refits_of(source, count or _REFITS, progress)
    warnings = Cautions([*misfits(search), *draws.warnings])
    if source.unidentified:
        warnings.add(
            "not-identified",
            f"The data do not identify {joined_names(source.unidentified)}, so the intervals may "
            "rest on the bounds. A posterior with priors would do better.",
        )
    return draws, "the drifting fit" if drifts else "the bootstrap", warnings


def baseline_of(
    source: Source,
    until: float,
    samples: Any,
    vary: Vary,
    has_uncertain_sizes: bool,
    seed: int,
    progress: Progress | None,
) -> Baseline:
    most = limits.FIT_REPEATS if isinstance(source, Fit) else limits.POSTERIOR_DRAWS
    count = None if samples is None else whole_number(samples, "samples", 20, most)
    if isinstance(source, Model):
        is_certain = vary is None and not has_uncertain_sizes
        return _of_model(source, vary, 1 if is_certain else count or _SAMPLED, seed)
    if vary is not None:
        raise ArgumentError(
            "vary is for a plain model. With a fit, the uncertainty is that of its free values."
        )
    random = np.random.default_rng([seed, 7])
    draws, origin, warnings = _fitted_draws(source, count, random, progress)
    # Drawn once, so that every option meets the same future.
    paths = draws.paths and draws.paths.until(calendar_of(source).on_axis(until), random)
    return _of_draws(search_of(source), draws._replace(paths=paths), origin, warnings)
