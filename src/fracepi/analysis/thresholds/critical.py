"""The value of a parameter that brings R0 to 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.analysis.budget import Budget
from fracepi.analysis.plain_text import formula_text, public_fields
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.next_generation import r0_with_doubts
from fracepi.analysis.reproduction.r0 import ReproductionNumber, of_strain, r0_of
from fracepi.analysis.reproduction.strains import Strain, r0_name, strain_named
from fracepi.analysis.scales import usual_names, with_one_parameter
from fracepi.analysis.sizes import within_reach
from fracepi.analysis.thresholds.persistence import Persistence, persistence
from fracepi.analysis.thresholds.ranges import (
    Crossings,
    Span,
    crossings,
    is_bare_order,
    isolated,
    moved_by,
    r0_along,
    span_of,
    start_crossings,
)
from fracepi.errors import ArgumentError, ModelError
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.values import is_order
from fracepi.wording import Caution, Cautions, listed

if TYPE_CHECKING:
    import pandas as pd
    import sympy

_COLUMNS = ["present", "critical", "change", "safe_side", "backward", "fold", "formula", "note"]
_FORMULA_SECONDS = 1.0
_TABLE_FORMULA_SECONDS = 2.0
_PERSISTENCE_SECONDS = 4.0  # for a large model in strata
_LONGEST_FORMULA = 400  # characters, in a sentence or a table


@dataclass(frozen=True, eq=False)
class CriticalValue:
    """The value of a parameter at which R0 is 1.

    Attributes
    ----------
    parameter, present, between : str, float, tuple of float
        The parameter's name, its present value, and the range searched.
    values, value : tuple of float, float or None
        All values in that range at which R0 is 1, and the one nearest the present value.
    expression : sympy.Expr or None
        `value` as a formula in the other parameters, if one is found.
    note : str
        Why there is no value, or that there are several.
    safe_side : str or None
        "above" or "below": the side of `value` on which R0 < 1.
    persists, fold : bool, float or None
        Whether an endemic state exists on that side, and the value at which it ends, if it does.
    backward : bool
        Whether the endemic branch also starts on that side.
    at_start : bool
        Whether all this is of the reproduction number at the start, not of R0. It can be for a
        parameter that sets the initial values.
    strain : tuple of str or None
        The compartments of the strain whose own R0 this is, if one was asked for.
    warnings : list of Caution
        What limits the result.
    """

    parameter: str
    value: float | None
    values: tuple[float, ...]
    present: float
    between: tuple[float, float]
    safe_side: str | None
    backward: bool
    fold: float | None
    note: str
    warnings: list[Caution]
    _r0: ReproductionNumber = field(repr=False)
    _model: Model = field(repr=False)
    _budget: Budget = field(repr=False)
    persists: bool = False
    at_start: bool = False
    strain: Strain | None = None

    @cached_property
    def expression(self) -> "sympy.Expr | None":
        """`value` in the other parameters, worked out on first use. None if none is found."""
        if self.value is None or self.at_start or self.parameter not in self._model.parameters:
            return None
        from fracepi.analysis.thresholds.critical_formula import solved_for

        if self._r0.F_expression is None:  # R0's formulas have a budget of their own
            return None
        problem = self._r0, self._model, self.parameter, self.value
        return self._budget.run(solved_for, *problem, at_most=_FORMULA_SECONDS)

    def _short_formula(self) -> str | None:
        text = formula_text(self.expression)
        return text if text and len(text) <= _LONGEST_FORMULA else None

    def _row(self) -> list[Any]:
        """Its entries under `_COLUMNS`."""
        change = self.value / self.present - 1 if self.present and self.value is not None else None
        side, text = self.safe_side or "", self._short_formula() or ""
        return [self.present, self.value, change, side, self.backward, self.fold, text, self.note]

    def summary(self) -> str:
        """The result in words."""
        name, r0 = self.parameter, r0_name(self._model, self.strain)
        now = f"Now {name} = {self.present:.6g} and {r0} = {self._r0.value:.6g}."
        if self.value is None or self.at_start:
            return f"{self.note} {now}"
        side = f"To keep {r0} under 1, {name} must be {self.safe_side} that."
        if len(self.values) > 1:
            side = f"{r0} is under 1 just {self.safe_side} that."
        lines = [f"{r0} is 1 at {name} = {self.value:.6g}. {side} {now}", self.note]
        if formula := self._short_formula():
            lines.append(f"Critical {name} = {formula}")
        return "\n".join(filter(None, lines))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        derived = {"formula": formula_text(self.expression), "r0": self._r0.value}
        return public_fields(self) | derived


@handles(*EVERY_KIND)
def critical_value(
    model: Model,
    parameter: str,
    *,
    between: tuple[float, float] | None = None,
    time: float | None = None,
    strain: str | Sequence[str] | None = None,
) -> CriticalValue:
    """The value of a parameter that brings R0 to 1, such as a critical vaccination rate.

    Parameters
    ----------
    model : Model
    parameter : str
        A parameter, an initial value such as "initial.R", or "order" if the rates rest on it.
        For a family such as "C", it is the factor `scale(C)` on all its elements, or if
        they are equal, their one value.
    between : (float, float), optional
        Where to search. By default the parameter's `range`, or else all values of its sign at
        which no share such as 1 - p and no initial count is negative.
    time : float, optional
        The time at which to freeze rates that change with time. Such rates need one.
    strain : str or sequence of str, optional
        A compartment of one strain, to bring that strain's own R0 to 1.

    Returns
    -------
    CriticalValue

    Raises
    ------
    ModelError
        If the model has no R0, or no value of that name.

    References
    ----------
    P. van den Driessche and J. Watmough, "Reproduction numbers and sub-threshold endemic equilibria
    for compartmental models of disease transmission", Math. Biosci. 180 (2002), 29-48.

    Examples
    --------
    >>> import fracepi
    >>> critical = fracepi.critical_value(fracepi.load("sir"), "beta")
    >>> print(round(critical.value, 6), critical.safe_side, critical.expression)
    0.1 below gamma
    """
    model, parameter = with_one_parameter(model, parameter)
    system = System(model, time)
    if is_order(parameter) and is_bare_order(system.model, parameter):
        raise ArgumentError(
            "R0 does not depend on the orders while they are equal. See `bifurcation`."
        )
    if parameter not in model.values:
        names = listed(model.tied_parameters(parameter))
        raise ArgumentError(f"The orders differ, so 'order' has no one value. Ask for {names}.")
    found, budget = r0_of(system), Budget(_FORMULA_SECONDS)
    own = None if strain is None else strain_named(system.model, strain)
    return _find(system, parameter, between, of_strain(found, own), budget, False, own)


@handles(*EVERY_KIND)
def critical_values(
    model: Model, *, time: float | None = None, strain: str | Sequence[str] | None = None
) -> "pd.DataFrame":
    """`critical_value` for every parameter: a row each, the least `change` first.

    `change` is the critical value over the present one, less 1. Warnings are in `.attrs`.
    With `strain`, it is of that strain's own R0.
    """
    return critical_values_of(System(model, time), strain)


def critical_values_of(
    system: System, strain: Any = None, names: Sequence[str] | None = None
) -> "pd.DataFrame":
    import pandas as pd

    found, budget = r0_of(system), Budget(_TABLE_FORMULA_SECONDS)
    own = None if strain is None else strain_named(system.model, strain)
    found, r0 = of_strain(found, own), r0_name(system.model, own)
    results = []
    for each in names or usual_names(system.model, system.model.parameters):
        model, name = with_one_parameter(system.given, each)
        scaled = system if model is system.given else System(model, system.time)
        its_r0 = found if scaled is system else of_strain(r0_of(scaled), own)
        results.append(_find(scaled, name, None, its_r0, budget, True, own))
    rows = {each.parameter: each._row() for each in results}
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="parameter"), _COLUMNS)
    table = table.astype(dict.fromkeys(["present", "critical", "change", "fold"], float))
    table = table.iloc[np.lexsort((table["change"].abs(), table["critical"].isna()))]
    doubts = [text for each in results if not each.persists for text in each.warnings]
    warnings = Cautions(dict.fromkeys([*found.warnings, *doubts]))
    if backward := [each.parameter for each in results if each.backward]:
        warnings.add(
            "persistence",
            f"The bifurcation is backward in {listed(backward)}: {r0} < 1 is not enough to end "
            "an established disease. That takes a value beyond the fold, where there is one.",
        )
    forward = [each.parameter for each in results if each.persists and not each.backward]
    if forward and own:
        text = (
            f"An endemic state with this strain persists past the threshold in {listed(forward)}, "
            f"so {r0} < 1 may not end it. `fold` is the value at which that state ends, if it does."
        )
        warnings.add("persistence", text)
    elif forward:
        warnings.add(
            "persistence",
            f"An endemic state persists past the threshold in {listed(forward)}, though the "
            "bifurcation is forward: R0 < 1 may not end an established disease. It ends "
            "beyond the fold, where there is one.",
        )
    table.attrs.update(r0=found.value, warnings=list(warnings))
    return table


def _find(
    system: System,
    name: str,
    between: Any,
    found: ReproductionNumber,
    budget: Budget,
    quick: bool,
    strain: Strain | None,
) -> CriticalValue:
    model = replace(system, varied=moved_by(system.model, name)).running
    span, present = span_of(system.given, name, between), model.values[name]
    met = crossings(lambda values: r0_along(model, name, values, strain), span, present)
    r0 = r0_name(model, strain)
    note, at_start = _note(r0, name, met, span, partial(_unseen, model, name, met, strain)), False
    if not (met.values or strain) and (early := start_crossings(model, name, span)).values:
        met, at_start = early, True
    value, side, lasting, warnings = None, None, Persistence(False), Cautions(found.warnings)
    if met.values:
        value, rises = min(
            zip(met.values, met.rises, strict=True), key=lambda m: abs(m[0] - present)
        )
        side = "below" if rises else "above"
    if at_start:
        note = (
            f"{name} sets the initial values. The reproduction number at the start is 1 at "
            f"{name} = {value:.6g}, and under 1 with {name} {side} that. R0, which is for a wholly "
            f"susceptible population, is 1 at no value of {name}."
        )
    elif value is not None:
        if not found.warnings or system.is_frozen:
            doubts = r0_with_doubts(model, [name], [[value]], strain=strain)[1]
            warnings += [text.after(f"At {name} = {value:.6g}: ") for text in doubts.values()]
        if strain and (whole := r0_along(model, name, [value])[0]) > 1 + 1e-6:
            note = f"{note} At {name} = {value:.6g} another strain keeps R0 at {whole:.6g}.".strip()
        doubt = f"A backward bifurcation in {name} could not be ruled out."
        try:
            work = partial(persistence, model, name, value, rises, span, quick, strain)
            lasting = within_reach(model, work, _PERSISTENCE_SECONDS)
        except ModelError as error:
            warnings.add("lost-branch", f"{doubt} {error}")
        if lasting.is_lost and not lasting.exists:
            warnings.add(
                "lost-branch", f"{doubt} The endemic branch could not be followed to its end."
            )
    if lasting.exists:
        remedy = (
            f"No value of {name} was found that removes it."
            if lasting.limit is None
            else f"It ends only with {name} {side} {lasting.limit:.6g}"
            + ("." if strain else ", at the fold.")
        )
        if lasting.stable_to is not None:
            remedy += f" It is stable as far as {name} = {lasting.stable_to:.6g}."
        cause = "the bifurcation is " + ("backward, so" if lasting.backward else "forward, but")
        state = f"{cause} an endemic state"
        if strain and not lasting.backward:
            state = "an endemic state with this strain"
        warnings.add(
            "persistence",
            f"{r0} < 1 is not enough here: {state} persists past the threshold. {remedy}",
        )
    return CriticalValue(
        name, value, tuple(met.values), present, span[:2], side, lasting.backward, lasting.limit,
        note, list(warnings), found, model, budget, lasting.exists, at_start, strain,
    )  # fmt: skip


def _unseen(model: Model, name: str, met: Crossings, strain: Strain | None) -> bool:
    """Whether the value acts on the uninfected, while R0 is taken before it has had time to."""
    rates = (tree for key, tree in model.dynamics.equations.items() if key not in model.infected)
    if name not in model.dynamics.inputs(*rates):
        return False
    values = np.quantile(met.grid[np.isfinite(met.r0)], [0.25, 0.5, 0.75], method="nearest")
    doubts = r0_with_doubts(model, [name], values[:, None], strain=strain)[1]
    return any(each.code == "no-disease-free-state" for each in doubts.values())


def _note(r0: str, name: str, met: Crossings, span: Span, is_unseen: Callable[[], bool]) -> str:
    if len(met.values) > 1:
        values = listed([f"{value:.6g}" for value in met.values])
        return f"{r0} is 1 at {len(met.values)} values of {name}: {values}."
    if met.values:
        return ""
    is_odd = isolated(met, span)
    exceptions = [
        f" At exactly {name} = {value:.6g}, and not near it, {r0} is {height:.4g}."
        for value, height in zip(met.grid[is_odd], met.r0[is_odd], strict=True)
    ]
    usual = met._replace(r0=np.where(is_odd, np.nan, met.r0))
    if _is_level(usual, span) and np.isfinite(usual.r0).sum() > 2 and is_unseen():
        return (
            f"{r0} cannot show the effect of {name}: with it the population does not settle with "
            f"anybody left to infect, so {r0} is taken at the start, before {name} has acted."
            + "".join(exceptions)
        )
    return _no_crossing(r0, name, usual, span, bool(exceptions)) + "".join(exceptions)


def _is_level(met: Crossings, span: Span) -> bool:
    heights = met.r0[np.isfinite(met.r0)]
    return bool(heights.size and np.ptp(heights) <= 1e-9 * heights.max() and span.low < span.high)


def _no_crossing(r0: str, name: str, met: Crossings, span: Span, has_exceptions: bool) -> str:
    is_known = np.isfinite(met.r0)
    if not is_known.any():
        return f"{r0} is undefined for {name} from {met.grid[0]:.6g} to {met.grid[-1]:.6g}."
    heights = met.r0[is_known]
    if _is_level(met, span):
        if is_known.sum() < 3:
            return f"{r0} is defined only at the present value of {name}."
        level = f": it is {heights[0]:.4g}" if has_exceptions else ""
        return f"{r0} does not change with {name}{level}."
    limit = f" ({span.reason})" if span.reason else ""
    where = f"from {met.grid[0]:.4g} to {met.grid[-1]:.4g}{limit}"
    if heights.min() < 1 < heights.max():
        return f"{r0} jumps over 1, and is 1 at no value of {name} {where}."
    nearest = heights[abs(heights - 1).argmin()]
    bound = "no lower than" if nearest > 1 else "no higher than"
    return f"No value of {name} {where} brings {r0} to 1: it gets {bound} {nearest:.4g}."
