"""What a fit has found: the fields of `Fit`, each computed on first use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from fracepi.errors import ArgumentError
from fracepi.inference.bootstrap import Draws, refits
from fracepi.inference.clock import series_table
from fracepi.inference.diagnostics import cautions, misfits
from fracepi.inference.drift_draws import joint_draws, region_of
from fracepi.inference.drift_result import Drift
from fracepi.inference.intervals import Findings, Region, confidence_region, examine
from fracepi.inference.problem import R0, Settings
from fracepi.inference.search import Searched
from fracepi.modeling import Model
from fracepi.progress import Progress
from fracepi.wording import Caution

_DRIFT_DRAWS = 1_000


class Interval(NamedTuple):
    """A confidence interval, from `low` to `high`: numbers, or dates for a fitted start."""

    low: Any
    high: Any


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Searched):
    _settings: Settings
    _regions: list[Region] = field(default_factory=list)
    _draws: dict[int, Draws] = field(default_factory=dict)

    @cached_property
    def model(self) -> Model:
        return self._search.problem.model_at(self._search.best.point)

    @property
    def estimates(self) -> dict[str, Any]:
        return self._search.estimates

    @property
    def start(self) -> Any:
        problem = self._search.problem
        return problem.clock.moment(float(problem.starts_at(self._search.best.point)))

    @cached_property
    def r0(self) -> float | None:
        value = float(self._search.problem.r0_at(self._search.best.point[None])[0])
        return None if math.isnan(value) else value

    @property
    def level(self) -> float:
        return self._settings.level

    @property
    def log_likelihood(self) -> float:
        return -self._search.best.cost

    @property
    def aicc(self) -> float:
        return self._search.aicc

    @property
    def rmse(self) -> float:
        return self._search.rmse

    @property
    def series_rmse(self) -> dict[str, float]:
        return self._search.series_rmse

    @cached_property
    def drift(self) -> Drift | None:
        if not self._search.problem.drift:
            return None
        return Drift(self.level, self._search, self._refits(_DRIFT_DRAWS, None))

    @property
    def dispersion(self) -> dict[str, float]:
        pairs = zip(self._search.problem.series, self._search.best.dispersions, strict=True)
        return {each.name: value for each, value in pairs if each.likelihood.dispersion_name}

    @property
    def fitted(self) -> pd.DataFrame:
        problem, best = self._search.problem, self._search.best
        parts = ((each.name, each.times, {"observed": each.values}) for each in problem.series)
        residuals = problem.residuals(best.mean, best.dispersions)
        return series_table(parts, problem.clock).assign(fitted=best.mean, residual=residuals)

    @property
    def intervals(self) -> dict[str, Interval]:
        profiles = self._region().profiles.items()
        return {name: self._interval(name, p.low.value, p.high.value) for name, p in profiles}

    @property
    def unidentified(self) -> list[str]:
        return list(self._findings.unidentified)

    @property
    def table(self) -> pd.DataFrame:
        table = self._table(self.intervals)
        return table.assign(note=[self._findings.notes[name] for name in table.index])

    @cached_property
    def warnings(self) -> list[Caution]:
        search, assumptions = self._search, self._settings.assumptions
        rough = self._refits(_DRIFT_DRAWS, None).warnings if search.problem.drift else []
        return [*misfits(search), *assumptions, *self._findings.warnings, *rough, *cautions(search)]

    def _refuse_drift(self, what: str) -> None:
        if self._search.problem.drift:
            raise ArgumentError(
                f"A fit with drift has no {what}. Its intervals already come from joint draws of "
                "the values and the path."
            )

    def _region(self, progress: Progress | None = None) -> Region:
        if not self._regions and self._search.problem.drift:
            draws = self._refits(_DRIFT_DRAWS, progress)
            self._regions.append(region_of(self._search, draws, self.level))
        elif not self._regions:
            self._regions.append(confidence_region(self._search, self.level, progress))
        return self._regions[0]

    @cached_property
    def _findings(self) -> Findings:
        return examine(self._search, self._region().profiles)

    def _interval(self, name: str, *ends: float) -> Interval:
        return Interval(*(self._search.problem.shown(name, end) for end in ends))

    def _table(self, intervals: Mapping[str, Interval]) -> pd.DataFrame:
        estimates = self.estimates | {R0: self.r0}
        rows = [(estimates[name], *ends) for name, ends in intervals.items()]
        index = pd.Index(list(intervals), name="name")
        return pd.DataFrame(rows, index, ["estimate", "low", "high"])

    def _refits(self, samples: int, progress: Progress | None) -> Draws:
        """Bootstrap refits or, for a drifting fit, joint draws of the values and the paths."""
        if samples not in self._draws and self._search.problem.drift:
            self._draws[samples] = joint_draws(self._search, samples, self._settings.seed, progress)
        elif samples not in self._draws:
            points, seed = self._region().points, self._settings.seed
            self._draws[samples] = refits(self._search, points, samples, seed, progress)
        return self._draws[samples]


def find_intervals(fit: Estimates, progress: Progress) -> None:
    """Do now, with progress shown, what the first use of `intervals` would."""
    fit._region(progress)


def refits_of(fit: Estimates, samples: int, progress: Progress | None = None) -> Draws:
    return fit._refits(samples, progress)
