"""Bands around the curves, for the uncertainty in the values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import check_share, documented, followed_curves, times_of
from fracepi.sensitivity.distributions import Vary
from fracepi.sensitivity.outputs import readings
from fracepi.sensitivity.sampling import SampledRuns, latin_hypercube
from fracepi.wording import FITTED, Caution, announced, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME_INTERVALS = 200
_CURVES_IN_SUMMARY = 4
_TABLES = ("low", "median", "high", "nominal")


@documented
@dataclass(frozen=True, eq=False)
class Bands:
    """The result of `uncertainty_bands`.

    Attributes
    ----------
    low, median, high, nominal : DataFrame
        By time and curve: three quantiles of the runs, and the run at the baseline values.
    level : float
        The share of the runs that lie from `low` to `high` at each time.
    %(sampled)s
    %(unit_and_warnings)s
    dates : DatetimeIndex or None
        The dates of the times, for a saved fit to dated counts.

    Examples
    --------
    >>> import fracepi
    >>> list(fracepi.uncertainty_bands(fracepi.load("sir"), samples=20).median)
    ['S', 'I', 'R']
    """

    low: pd.DataFrame
    median: pd.DataFrame
    high: pd.DataFrame
    nominal: pd.DataFrame
    level: float
    runs: int
    failed: int
    ranges: dict[str, str]
    time_unit: str
    warnings: list[Caution]
    dates: pd.DatetimeIndex | None = None
    _lettering: Lettering = field(default=Lettering(), repr=False)

    def _when(self, time: float) -> str:
        if self.dates is None:
            return f"at t = {time:g}"
        return f"on {self.dates.round('D')[self.median.index == time][0].date()}"

    def summary(self) -> str:
        """The result in a few sentences."""
        widest = (self.high - self.low).idxmax().iloc[:_CURVES_IN_SUMMARY]
        accounts = " ".join(
            f"That of {curve} is widest {self._when(time)}: {self.low.loc[time, curve]:.6g} to "
            f"{self.high.loc[time, curve]:.6g}."
            for curve, time in widest.items()
        )
        kept = self.runs - self.failed
        varied = [f"{name} ({span})" for name, span in self.ranges.items() if span != "fixed"]
        return (
            f"At each time a band holds {100 * self.level:g}% of {kept:,} runs. {accounts} "
            f"The runs vary {listed(varied)}."
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each curve and time."""
        table = pd.DataFrame({name: getattr(self, name).unstack() for name in _TABLES})
        if self.dates is not None:
            table["date"] = np.tile(self.dates, self.median.shape[1])
        return table.reset_index()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        facts = ("level", "runs", "failed", "ranges", "warnings")
        return {
            "t": self.median.index.tolist(),
            **{name: getattr(self, name).to_dict("list") for name in _TABLES},
            **{name: getattr(self, name) for name in facts},
            "summary": self.summary(),
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A panel for each curve."""
        from fracepi.figures.curves import draw_bands
        from fracepi.figures.style import finish

        axis = self._lettering.axis
        bands = {axis(x): [getattr(self, name)[x] for name in _TABLES] for x in self.median}
        times = self.median.index if self.dates is None else self.dates
        return finish(draw_bands(times, bands, self.level, self.time_unit), path)


@documented
@handles(*EVERY_KIND)
def uncertainty_bands(
    model: Model,
    curves: str | Sequence[str] | None = None,
    *,
    times: Any = None,
    level: float = 0.95,
    samples: int | pd.DataFrame = 1000,
    spread: float = 0.3,
    seed: int = 0,
    vary: Vary = None,
    until: float | None = None,
    rtol: float = 1e-6,
    executor: Any = None,
    progress: Progress | None = None,
) -> Bands:
    """Pointwise quantiles of the curves, over a Latin hypercube sample of the parameters.

    Parameters
    ----------
    %(model)s
    %(curves)s
    %(times)s
    level : float
        The share of the runs that a band holds at each time.
    %(sampling)s
    %(ranges)s
    %(solver)s
    %(executor)s
    %(progress)s

    Returns
    -------
    Bands
        The tables `low`, `median`, `high` and `nominal`, by time and curve.

    References
    ----------
    %(marino)s

    Examples
    --------
    >>> import fracepi
    >>> bands = fracepi.uncertainty_bands(fracepi.load("sir"), "I", times=[30], samples=50)
    >>> print(bands.low.loc[30, "I"] < bands.nominal.loc[30, "I"] < bands.high.loc[30, "I"])
    True
    """
    level = check_share(level, "level", "0.95 means a band that holds 95% of the runs")
    followed = followed_curves(model, curves)
    moments = times_of(model, times, until, _TIME_INTERVALS)
    outputs = readings(model, followed, moments)
    design = latin_hypercube(model, vary, samples, spread, seed, len(outputs))
    sampled = SampledRuns(model, design, outputs, None, rtol, executor, progress)
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    # A column at a time, so that no second copy of all the runs is made.
    quantiles = np.array(
        [np.quantile(runs[sampled.usable], shares) for runs in sampled.results.T]
    ).T
    nominal, failures, _ = sampled.evaluator.varying([])(np.empty((1, 0)))
    warnings = sampled.warnings
    if failures:
        warnings.add("failed-runs", f"At the baseline values: {failures[0]}")
    if FITTED in model.note and not hasattr(samples, "keys"):
        warnings.add(
            "not-fit-uncertainty",
            "These bands show the ranges that were sampled, not the uncertainty of the fit. For "
            "that, see the fit's own figure or its forecast.",
        )
    index, columns = pd.Index(moments, name="t"), pd.Index(followed, name="curve")
    tables: dict[str, Any] = {
        name: pd.DataFrame(row.reshape(len(followed), -1).T, index, columns)
        for name, row in zip(_TABLES, (*quantiles, *nominal), strict=True)
    }
    facts = sampled.record(level=level, time_unit=model.time_unit, warnings=announced(warnings))
    return Bands(**tables, **facts, _lettering=Lettering.of(model))
