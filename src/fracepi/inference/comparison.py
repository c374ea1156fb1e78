"""Order 1 against models with memory: their fits and the verdict."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from fracepi.files import PathLike
from fracepi.inference.candidates import ORDINARY, candidates
from fracepi.inference.clock import plain
from fracepi.inference.drift_search import estimate
from fracepi.inference.evidence import (
    folds,
    held_out_errors,
    naive_error,
    p_value,
    variance_inflation,
)
from fracepi.inference.problem import Problem, Settings
from fracepi.inference.residuals import scatters
from fracepi.inference.search import Search
from fracepi.inference.shared_docs import documented
from fracepi.modeling.orders import is_shared_order
from fracepi.modeling.stand_ins import stand_in_warnings
from fracepi.modeling.traits import FRACTAL
from fracepi.progress import Progress, reporter
from fracepi.wording import Caution, Cautions, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fit = TypeVar("Fit")  # a Fit makes a Comparison, so this module cannot import that class
_SIGNIFICANCE = 0.05


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Generic[Fit]):
    """Order 1 against models with memory, as `Fit.compare` returns it.

    Attributes
    ----------
    table : pandas.DataFrame
        The candidates by name, the lowest AICc first: `unknowns`, `log_likelihood`, `rmse`,
        `aicc`, `delta_aicc`, the `p_value` against order 1, the `forecast_error` on rows held
        out (as a share of the mean value) and its `forecast_rank`.
    fits : dict of Fit
        Each candidate's fit.
    verdict : {"helps", "unclear", "does not help"}
        Whether memory helps.
    memory_helps : bool
        Whether the verdict is "helps".
    best : str
        The candidate to use: "order 1", unless memory helps.
    naive_error : float
        The forecast error of repeating the last value.
    warnings : list of Caution
        Reasons to doubt the verdict.

    Examples
    --------
    %(school)s
    >>> fit.compare().best
    'order 1'
    """

    table: pd.DataFrame
    fits: Mapping[str, Fit]
    verdict: str
    best: str
    naive_error: float
    warnings: list[Caution]
    _judged: str
    _optima: Mapping[str, Search]

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.table.index)}: {self.verdict}>"

    @property
    def memory_helps(self) -> bool:
        return self.verdict == "helps"

    def summary(self) -> str:
        """The verdict and its grounds, in words."""
        row, ordinary = self.table.loc[self._judged], self.table.loc[ORDINARY]
        gain = ordinary["aicc"] - row["aicc"]
        errors = row["forecast_error"], ordinary["forecast_error"]
        judged = self._optima[self._judged]
        model, names = judged.problem.model, judged.problem.orders
        is_shared = len(names) == 1 and is_shared_order(model, names[0])
        order = judged.estimates[names[0]] if is_shared else None
        named = self._judged + ("" if order is None else f": {order:.3g}")
        opening = {
            "helps": "Memory helps with these data.",
            "unclear": "It is unclear whether memory helps with these data, so keep order 1.",
            "does not help": "Memory does not help with these data.",
        }
        chance = "is more than" if row["p_value"] < _SIGNIFICANCE else "could be"
        p = "p < 0.001" if row["p_value"] < 0.001 else f"p = {row['p_value']:.2g}"
        sentences = [
            opening[self.verdict],
            "The order goes to 1 when it is free."
            if order == 1
            else f"The best model with memory ({named}) has an AICc {abs(gain):.1f} "
            f"{'lower' if gain > 0 else 'higher'} than order 1.",
        ]
        if model.memory.phases:
            sentences.append("Order 1 means order 1 in every phase.")
        if FRACTAL(model):
            sentences.append("Every candidate has the fractal dimension, which is not memory.")
        if gain > 0:
            sentences.append(f"Given how the residuals behave, that gain {chance} chance ({p}).")
        if not math.isnan(errors[0]):
            are_totals = all(each.is_cumulative for each in scatters(self._optima[ORDINARY]))
            sentences.append(
                f"On data held out, forecasts with memory miss by {errors[0]:.1%} of the mean "
                f"{'rise' if are_totals else 'value'}, and those of order 1 by {errors[1]:.1%}."
            )
        if self.naive_error + 0.005 < self.table["forecast_error"].min():
            sentences.append(
                f"No model forecasts as well as repeating the last value, which misses by "
                f"{self.naive_error:.1%}."
            )
        if self.memory_helps:
            sentences.append(
                "That does not show that memory is the cause: a free order can stand in for "
                "anything that the model lacks, such as changing contact rates."
            )
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The fields, the estimates and the summary, as plain data for JSON."""
        rows = self.table.reset_index().to_dict("records")
        for row in rows:
            estimates = self._optima[row["model"]].estimates
            row["estimates"] = {name: plain(value) for name, value in estimates.items()}
        return {
            "verdict": self.verdict,
            "best": self.best,
            "naive_error": self.naive_error,
            "candidates": rows,
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    @documented
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each candidate with the data.

        %(plot)s
        """
        from fracepi.inference.plots import plot_comparison

        return plot_comparison(self._optima, self.table, path)


def _inherited(values: Mapping[str, float], problem: Problem) -> dict[str, float]:
    """A simpler candidate's values, under the names of a richer one."""
    shared = (value for name, value in values.items() if is_shared_order(problem.model, name))
    return dict.fromkeys(problem.orders, next(shared, 1.0)) | dict(values)


def _warnings(optima: Mapping[str, Search], judged: str, has_folds: bool) -> list[Caution]:
    richer = optima[judged]
    warnings = Cautions(richer.overcounts())
    for scatter in scatters(richer):
        label, effect = scatter.series.label, "which biases AICc toward the richer model"
        if scatter.is_cumulative:
            warnings.add("cumulative", f"{label} is cumulative, {effect}.")
        elif scatter.is_correlated:
            warnings.add(
                "correlated-residuals",
                f"{label} has correlated residuals even with memory ({scatter.correlation:.2f} "
                f"between neighbours), {effect}.",
            )
    if (factor := variance_inflation(richer)) > 2:
        warnings.add(
            "variance-inflation",
            "The residuals are more autocorrelated or more dispersed than the likelihood assumes, "
            f"so the p-value counts only 1/{factor:.3g} of the gain in log-likelihood.",
        )
    simpler = [*optima[ORDINARY].problem.space.names, *richer.problem.orders]
    if starts := [name for name in richer.problem.space.names if name not in simpler]:
        warnings.add(
            "approximate-test",
            f"At order 1 the start of a phase ({listed(starts)}) has no effect, so the p-value is "
            "approximate. It counts each such start as one more order.",
        )
    if not has_folds:
        warnings.add(
            "no-holdout", "There are too few rows to hold any out, so no forecast was tested."
        )
    for name, found in optima.items():
        if not found.converged or found.confirmations == 1 < found.searches:
            warnings.add("local-optimum", f"The search for '{name}' may have missed the best fit.")
        if doubt := found.problem.predict(found.best.point[None]).doubts.get(0):
            warnings.append(doubt.after(f"With '{name}': "))
    return warnings


def _judge(table: pd.DataFrame) -> tuple[str, str]:
    """The verdict, and the candidate with memory on which it rests."""
    memory, ordinary = table.drop(ORDINARY), table.loc[ORDINARY]
    fits_better = memory["aicc"] < ordinary["aicc"]
    passes = fits_better & (memory["p_value"] < _SIGNIFICANCE)
    passes &= memory["forecast_error"] < ordinary["forecast_error"]
    if passes.any():
        return "helps", passes.idxmax()
    return "unclear" if fits_better.any() else "does not help", memory.index[0]


def compare(
    own: Search,
    to_fit: Callable[[Search], Fit],
    single_orders: bool,
    operators: Iterable[str],
    settings: Settings,
    progress: Progress | None,
) -> Comparison[Fit]:
    seed, searches = settings.seed, settings.searches
    rivals = list(candidates(own.problem, single_orders, operators))
    spans = folds(max((each.problem for each in rivals), key=lambda problem: problem.unknowns))
    steps, report = itertools.count(1), reporter(progress)

    def advance() -> None:
        report(next(steps), len(rivals) * (1 + len(spans)))

    optima: dict[str, Search] = {}
    # For each candidate: the values fitted to all rows, then those fitted before each span.
    values: dict[str | None, list[Mapping[str, float]]] = {}
    errors: dict[str, float] = {}
    for name, problem, parent in rivals:
        inherited = [[_inherited(each, problem)] for each in values.get(parent, [])]
        inherited = inherited or [[] for _ in range(1 + len(spans))]
        hints = [*inherited[0], _inherited(own.problem.values_at(own.best.point), problem)]
        found = estimate(problem, seed, searches, list(map(problem.space.point_near, hints)))
        optima[name], values[name] = found, [problem.values_at(found.best.point)]
        errors[name] = 0.0 if spans else math.nan
        advance()
        for error, earlier in held_out_errors(found, spans, seed, inherited[1:]):
            errors[name] += error
            values[name].append(earlier)
            advance()
    fits = {name: to_fit(found) for name, found in optima.items()}
    table = _table(optima, errors)
    verdict, judged = _judge(table)
    if all(each.is_exact for each in scatters(optima[ORDINARY])):
        verdict = "does not help"  # all that is left to gain is rounding
    best = judged if verdict == "helps" else ORDINARY
    warnings = stand_in_warnings(own.problem.model_at(own.best.point), order_varies=True)
    warnings += _warnings(optima, judged, bool(spans))
    return Comparison(table, fits, verdict, best, naive_error(own, spans), warnings, judged, optima)


def _table(optima: Mapping[str, Search], errors: Mapping[str, float]) -> pd.DataFrame:
    def chance(found: Search) -> float:
        orders = len(found.problem.space) - len(optima[ORDINARY].problem.space)
        if not orders:
            return math.nan
        ratio = 2 * (optima[ORDINARY].best.cost - found.best.cost) / variance_inflation(found)
        # Each further model with memory is another try at a lucky gain (Bonferroni).
        return min(1.0, (len(optima) - 1) * p_value(ratio, orders))

    rows = {
        name: {
            "unknowns": found.problem.unknowns,
            "log_likelihood": -found.best.cost,
            "rmse": found.rmse,
            "aicc": found.aicc,
            "p_value": chance(found),
            "forecast_error": errors[name],
        }
        for name, found in optima.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(4, "delta_aicc", table["aicc"] - table["aicc"].min())
    table["forecast_rank"] = table["forecast_error"].round(4).rank(method="min")
    return table.sort_values("aicc", kind="stable")
