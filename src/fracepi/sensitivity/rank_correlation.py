"""Partial rank correlation coefficients (PRCC) of an output, and of a curve over time."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.errors import ArgumentError, SolverError
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.flows import infected_hosts
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import documented, times_of
from fracepi.sensitivity.distributions import Vary
from fracepi.sensitivity.outputs import parse_output, readings, spoken
from fracepi.sensitivity.partial_ranks import Correlations, partial_rank_correlations
from fracepi.sensitivity.sampling import (
    Design,
    SampledRuns,
    constant_error,
    latin_hypercube,
    noise_message,
)
from fracepi.wording import Caution, Cautions, Label, announced, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STRONG, MODERATE = 0.4, 0.2
_SIGNIFICANT = 0.05

_SPARE_SAMPLES = 3  # beyond one for each value, or the interval has no degree of freedom
_POORLY_EXPLAINED = 0.5
# The mean shift in rank, as a share of the runs, under a tighter tolerance. Pure noise gives 1/3.
_BLURRED, _DROWNED = 0.02, 0.15
_TIME_INTERVALS = 100
_TABLES = ("prcc", "low", "high", "p_value")


@documented
@handles(*EVERY_KIND)
def prcc(
    model: Model,
    output: str = "r0()",
    *,
    samples: int | pd.DataFrame = 1000,
    spread: float = 0.3,
    seed: int = 0,
    vary: Vary = None,
    until: float | None = None,
    rtol: float = 1e-6,
    executor: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Partial rank correlation coefficients (PRCC) of an output with each parameter.

    Parameters
    ----------
    %(model_and_output)s
    %(sampling)s
    %(ranges)s
    %(solver)s
    %(executor)s
    %(progress)s

    Returns
    -------
    DataFrame
        A row for each parameter, with `prcc`, its 95% confidence interval `low` and `high`, a
        two-sided `p_value`, and `strength` (strong above 0.4, moderate above 0.2, else weak).
        `attrs` has `summary`, `warnings`, `runs`, `failed`, `ranges`, and `explained`, the R² of
        the regression on ranks: where that is low, the output is not monotonic, so use `sobol`.

    References
    ----------
    %(marino)s

    Examples
    --------
    >>> import fracepi
    >>> fracepi.prcc(fracepi.load("sir"), samples=200)["prcc"].round(1).to_dict()
    {'beta': 1.0, 'gamma': -1.0}
    """
    outputs = [parse_output(model, output)]
    design = _enough(latin_hypercube(model, vary, samples, spread, seed, 1))
    sampled = SampledRuns(model, design, outputs, until, rtol, executor, progress)
    if sampled.is_constant()[0]:
        raise constant_error(output, sampled.results[sampled.usable][0, 0])
    shift = _rank_shifts(sampled)[0]
    if shift > _DROWNED:
        raise SolverError(noise_message(output, "mostly"))
    found, warnings = _correlate(sampled, np.ones(1, dtype=bool))
    if shift > _BLURRED:
        warnings.add("solver-noise", noise_message(output, "partly"))
    if found.explained[0] == 1 and (found.prcc == 0).any():
        leaders = listed(np.array(design.varied)[abs(found.prcc[:, 0]) == 1])
        warnings.add(
            "exact-ranks",
            f"The rank of {output} follows {leaders} exactly, which leaves nothing for the "
            "other values to explain: they are shown as 0.",
        )
    columns = {name: getattr(found, name)[:, 0] for name in _TABLES}
    table = pd.DataFrame(columns, index=design.varied).reindex(list(design.ranges))
    table["strength"] = list(map(_strength, table["prcc"]))
    table.index.name = "parameter"
    table.attrs = {
        "symbols": dict(model.symbols),
        "method": "prcc",
        "output": output,
        **sampled.record(until=sampled.evaluator.until),
        "explained": float(found.explained[0]),
        "summary": _summary(table.loc[design.varied], output, int(sampled.usable.sum())),
        "warnings": announced(warnings),
    }
    return table


def _strength(correlation: float) -> str:
    if np.isnan(correlation):
        return "undefined"
    size = abs(correlation)
    return "strong" if size > STRONG else "moderate" if size > MODERATE else "weak"


def _enough(design: Design) -> Design:
    least = len(design.varied) + _SPARE_SAMPLES
    if len(design.values) < least:
        raise ArgumentError(
            f"PRCC of {len(design.varied)} values needs at least {least} samples, and some "
            f"hundreds to be of use; there are {len(design.values)}."
        )
    return design


def _rank_shifts(sampled: SampledRuns) -> Any:
    """For each output, how far solver error moves a run in the ranking."""
    loose, tight = sampled.recheck()
    shifts = np.empty(loose.shape[1])
    for column in range(len(shifts)):
        ranking = np.sort(sampled.results[sampled.usable, column])
        low, high = np.sort([loose[:, column], tight[:, column]], axis=0)
        passed = np.searchsorted(ranking, high, "left") - np.searchsorted(ranking, low, "right")
        shifts[column] = passed.clip(0).mean() / len(ranking)
    return shifts


def _correlate(sampled: SampledRuns, resolved: Any) -> tuple[Correlations, Cautions]:
    """The correlations, NaN for the outputs that are not `resolved`, and all the warnings."""
    names, warnings = np.array(sampled.design.varied), sampled.warnings
    inputs = sampled.design.values[sampled.usable] if sampled.failed else sampled.design.values
    if len(inputs) < len(names) + _SPARE_SAMPLES:
        raise SolverError(f"Too few runs are left for PRCC. {' '.join(warnings)}")
    found = partial_rank_correlations(inputs, sampled.results[sampled.usable] * resolved)
    if (fixed := np.ptp(inputs, axis=0) == 0).any():
        warnings.add(
            "constant-input",
            f"No PRCC for {listed(names[fixed])}: every sample has the same value.",
        )
    if found.collinear.any():
        warnings.add(
            "collinear",
            f"No PRCC for {listed(names[found.collinear])}: their samples are collinear, so "
            "their effects cannot be told apart. Sample them independently, or vary only one.",
        )
    explained = found.explained[~np.isnan(found.explained)]
    if explained.size and np.median(explained) < _POORLY_EXPLAINED:
        warnings.add(
            "not-monotonic",
            f"Monotonic effects explain only {np.median(explained):.0%} of the variation "
            "in rank, so a small PRCC here does not mean a small effect. Use Sobol indices.",
        )
    return found, warnings


def _summary(table: pd.DataFrame, output: str, runs: int) -> str:
    clear = table["prcc"][table["p_value"] < _SIGNIFICANT].sort_values(key=abs, ascending=False)
    for bound, adverb in ((STRONG, "strongly"), (MODERATE, "moderately")):
        sides = {"rises": clear[clear > bound], "falls": clear[clear < -bound]}
        links = [f"{verb} {adverb} with {listed(v.index)}" for verb, v in sides.items() if len(v)]
        if links:
            return f"Over {runs:,} samples, {spoken(output)} {', and '.join(links)}."
    # One that is undefined, or too uncertain to tell from 0, may well be strong.
    are_weak = (table["strength"] == "weak").all()
    kind = "only weak correlations" if are_weak else "no correlation that is clear"
    return f"Over {runs:,} samples, {spoken(output)} has {kind}."


@documented
@dataclass(frozen=True, eq=False)
class PrccOverTime:
    """The result of `prcc_over_time`.

    Attributes
    ----------
    curve : str
        The expression that was followed.
    prcc, low, high, p_value : DataFrame
        As in `prcc`, by time and parameter. NaN where the curve is the same in every run.
    %(sampled)s
    %(unit_and_warnings)s

    Examples
    --------
    >>> import fracepi
    >>> fracepi.prcc_over_time(fracepi.load("sir"), times=[10, 20], samples=50).prcc.shape
    (2, 2)
    """

    curve: str
    prcc: pd.DataFrame
    low: pd.DataFrame
    high: pd.DataFrame
    p_value: pd.DataFrame
    runs: int
    failed: int
    ranges: dict[str, str]
    time_unit: str
    warnings: list[Caution]
    _lettering: Lettering = field(default=Lettering(), repr=False)

    def summary(self) -> str:
        """The result in a few sentences."""
        known = self.prcc.dropna(how="all")
        if known.empty:
            return f"No PRCC of {self.curve} is defined."
        leaders = abs(known).idxmax(axis=1)
        if leaders.nunique() == 1:
            line = known[leaders.iloc[0]]
            return (
                f"{self.curve} is most strongly correlated with {line.name} throughout, with "
                f"a PRCC from {line.min():+.2f} to {line.max():+.2f}."
            )
        moments = leaders.index[np.unique([0, len(known) // 2, len(known) - 1])]
        accounts = listed(
            f"{leaders[time]} at t = {time:g} (PRCC {known.loc[time, leaders[time]]:+.2f})"
            for time in moments
        )
        return f"{self.curve} is most strongly correlated with {accounts}."

    def to_frame(self) -> pd.DataFrame:
        """A row for each time and value."""
        parts = {name: getattr(self, name) for name in _TABLES}
        table = pd.DataFrame({name: part.stack(future_stack=True) for name, part in parts.items()})
        return table.assign(strength=list(map(_strength, table["prcc"]))).reset_index()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        return {
            "curve": self.curve,
            "t": self.prcc.index.tolist(),
            **{name: getattr(self, name).to_dict("list") for name in _TABLES},
            **{name: getattr(self, name) for name in ("runs", "failed", "ranges", "warnings")},
            "summary": self.summary(),
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The strongest values against time. Weak correlations lie in the shaded strip."""
        from fracepi.figures.curves import draw_correlations
        from fracepi.figures.style import finish

        label = self._lettering.label
        lines = {label(name): column.to_numpy() for name, column in self.prcc.items()}
        figure = draw_correlations(
            self.prcc.index,
            lines,
            MODERATE,
            Label.of("PRCC of ", label(self.curve)),
            self.time_unit,
        )
        return finish(figure, path)


@documented
@handles(*EVERY_KIND)
def prcc_over_time(
    model: Model,
    curve: str | None = None,
    *,
    times: Any = None,
    samples: int | pd.DataFrame = 1000,
    spread: float = 0.3,
    seed: int = 0,
    vary: Vary = None,
    until: float | None = None,
    rtol: float = 1e-6,
    executor: Any = None,
    progress: Progress | None = None,
) -> PrccOverTime:
    """Partial rank correlation coefficients of a curve with each parameter, at each time.

    Parameters
    ----------
    %(model)s
    curve : str, optional
        An expression to follow over time, such as "E + I". By default, the number infected.
    %(times)s
    %(sampling)s
    %(ranges)s
    %(solver)s
    %(executor)s
    %(progress)s

    Returns
    -------
    PrccOverTime
        The coefficients `prcc`, with `low`, `high` and `p_value`, by time and parameter.

    References
    ----------
    %(marino)s

    Examples
    --------
    >>> import fracepi
    >>> print(fracepi.prcc_over_time(fracepi.load("sir"), "I", samples=50).prcc.loc[10].idxmax())
    beta
    """
    if curve is None and not model.infected:
        raise ArgumentError(
            f"The model lists no infected compartments, so name the curve to follow, such as "
            f"'{model.compartments[-1]}'."
        )
    if curve is None:
        curve = " + ".join(model.strata.shortened(infected_hosts(model.dynamics, model.infected)))
    moments = times_of(model, times, until, _TIME_INTERVALS)
    outputs = readings(model, [curve], moments)
    design = _enough(latin_hypercube(model, vary, samples, spread, seed, len(outputs)))
    sampled = SampledRuns(model, design, outputs, None, rtol, executor, progress)
    constant = sampled.is_constant()
    if constant.all():
        raise constant_error(
            f"{curve} at t = {moments[-1]:g}", sampled.results[sampled.usable][0, -1]
        )
    shifts = np.where(constant, 0, _rank_shifts(sampled))
    found, warnings = _correlate(sampled, ~constant & (shifts <= _DROWNED))
    if (blurred := moments[shifts > _BLURRED]).size:
        extent = "partly, or where no PRCC is shown mostly,"
        warnings.add("solver-noise", noise_message(f"{curve} from t = {blurred[0]:g}", extent))
    if (still := moments[constant & (moments > 0)]).size:
        warnings.add(
            "constant-output",
            f"No PRCC at {still.size} times from t = {still[0]:g}: {curve} is then the same in "
            "every run.",
        )

    def table(values: Any) -> pd.DataFrame:
        frame = pd.DataFrame(values.T, index=pd.Index(moments, name="t"), columns=design.varied)
        return frame.reindex(columns=pd.Index(design.ranges, name="parameter"))

    tables = {name: table(getattr(found, name)) for name in _TABLES}
    return PrccOverTime(
        curve,
        **tables,
        **sampled.record(),
        time_unit=model.time_unit,
        warnings=announced(warnings),
        _lettering=Lettering.of(model),
    )
