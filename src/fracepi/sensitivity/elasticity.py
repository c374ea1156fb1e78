"""Elasticities: the percentage change in an output for a change of 1% in a value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.r0 import of_strain, r0_of
from fracepi.analysis.scales import scaled_by
from fracepi.errors import ArgumentError
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import documented, value_of, varied_names
from fracepi.sensitivity.differences import derivatives
from fracepi.sensitivity.outputs import Evaluator, parse_output, spoken
from fracepi.sensitivity.r0_slopes import r0_elasticities
from fracepi.wording import announced, listed

_ROUNDING = 1e-14
_NAMED_IN_SUMMARY = 3


@documented
@handles(*EVERY_KIND)
def elasticities(
    model: Model,
    output: str = "r0()",
    *,
    vary: str | Sequence[str] | None = None,
    until: float | None = None,
    rtol: float = 1e-6,
    progress: Progress | None = None,
) -> pd.Series:
    """Elasticities, or normalised forward sensitivity indices: (p / output) ∂output/∂p.

    Those of R0 are exact. Those of other outputs are differences, as in `local_sensitivity`.

    Parameters
    ----------
    %(model_and_output)s
    vary : str or sequence of str, optional
        The parameters (by default all), initial values ("initial.I") and orders to take as p.
        With strata, "C" scales a family as one, and "C[age, age]" gives each element apart. By
        default a family of over 9 elements is taken as one.
    %(solver)s
    %(progress)s

    Returns
    -------
    Series
        By name, the percentage change in the output for a rise of 1%. `attrs` has the output's
        `value`, `summary`, `warnings` and, for R0, any SymPy `formulas` of the elasticities.

    References
    ----------
    .. [1] N. Chitnis, J. M. Hyman and J. M. Cushing, "Determining important parameters in the
       spread of malaria through the sensitivity analysis of a mathematical model", Bulletin of
       Mathematical Biology 70, 1272-1296, 2008.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.elasticities(fracepi.load("sir")).to_dict()
    {'beta': 1.0, 'gamma': -1.0}
    """
    parsed = parse_output(model, output)
    names, unused = varied_names(model, vary)
    sizes = np.array([value_of(model, name) for name in names])
    evaluator = Evaluator(model, [], [parsed], until, rtol)
    formulas: dict[str, Any] = {}
    if parsed.tree.op == "r0":
        from fracepi.sensitivity.elasticity_formulas import elasticity_formulas

        ((time, strain),) = evaluator.r0_requests
        found = of_strain(r0_of(System(model, time)), strain)
        base = _nonzero(found.value, output)
        values, doubts = r0_elasticities(model, names, found, time)
        warnings = [*found.warnings, *doubts]
        values[abs(values) < _ROUNDING] = 0.0
        numbers = dict(zip(names, values.tolist(), strict=True))
        formulas = elasticity_formulas(model, found.expression, numbers)
        for name, formula in formulas.items():
            if formula.is_Number:  # 1, not 0.9999999999999999
                values[names.index(name)] = float(formula)
    else:
        bases, slopes, warnings = derivatives(evaluator, names, 1, progress)
        base = _nonzero(bases.item(), output)
        values = slopes.ravel() * sizes / base + 0.0
    labels = [x if scaled_by(x) in ("", *names) else scaled_by(x) for x in names]
    series = pd.Series(values, pd.Index(labels, name="parameter"), name="elasticity")
    series.attrs = {
        "symbols": dict(model.symbols),
        "method": "elasticity",
        "output": output,
        "value": base,
        "formulas": formulas,
        "summary": _summary(series, output, base, list(series.index[sizes == 0])),
        "warnings": announced([*unused, *warnings]),
    }
    return series


def _nonzero(base: float, output: str) -> float:
    if base == 0:
        raise ArgumentError(f"{spoken(output)} is 0, so it has no percentage change to measure.")
    return base


def _summary(series: pd.Series, output: str, base: float, zeros: list[str]) -> str:
    ranked = series[series.abs().round(9).sort_values(ascending=False, kind="stable").index]
    leaders = ranked[ranked.abs() > 1e-9].head(_NAMED_IN_SUMMARY)
    effects = listed(f"{value:+.3g}% for {name}" for name, value in leaders.items())
    text = f"{spoken(output)} is {base:.6g}."
    if effects:
        text += f" A rise of 1% in one value changes it by {effects}."
    if zeros:
        text += f" The elasticity to {listed(zeros)} is 0 only because the value itself is 0."
    return text
