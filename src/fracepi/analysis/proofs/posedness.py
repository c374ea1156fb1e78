"""Well-posedness: positivity, the invariant region, a Lipschitz bound and its horizon."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fracepi.analysis.budget import Budget
from fracepi.analysis.plain_text import formula_text, public_fields
from fracepi.analysis.proofs.gronwall import Gronwall, phases_of
from fracepi.analysis.proofs.sampling import falling_while_empty, sampled_lipschitz
from fracepi.analysis.proofs.verdicts import (
    PROVED,
    REFUTED,
    SAMPLED,
    UNDECIDED,
    point_text,
    sum_text,
)
from fracepi.analysis.sizes import check_dense
from fracepi.errors import ArgumentError, shorten
from fracepi.modeling import Model
from fracepi.modeling.delays import without_zero_delays
from fracepi.modeling.flows import flows_of
from fracepi.modeling.strata import Strata
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.values import USUAL_HORIZON, is_real
from fracepi.wording import Caution, Cautions, describe_time, listed

if TYPE_CHECKING:
    import sympy

    from fracepi.analysis.proofs.exact import ExactModel
    from fracepi.analysis.proofs.region import Total

_MOST_BOUNDS_SHOWN = 6
_SECONDS = 1.5
_UNPROVED_JUMPS = (
    "No empty compartment can fall (proved), but under this operator solutions jump, and growth "
    "may be fast enough for a jump to end below zero, or nowhere."
)
_UNPROVED_CONTINUOUS = (
    "With `continuous` memory a compartment follows the change in its rate as well as the rate, so "
    "the sign of the rate shows neither that it stays non-negative nor that it is bounded."
)


@dataclass(frozen=True)
class Bound:
    """The sum of `compartments` never passes `limit`: `formula`, or its start if that is higher."""

    compartments: tuple[str, ...]
    limit: float
    formula: "sympy.Expr | None"
    is_conserved: bool
    is_initial: bool

    def __str__(self) -> str:
        total = sum_text(self.compartments)
        if self.is_conserved:
            return f"{total} = {self.limit:.6g}"
        if self.formula is None:
            return f"{total} ≤ {self.limit:.6g} (its initial value)"
        formula = str(formula_text(self.formula))
        if self.is_initial:
            above = f"{float(self.formula):.6g}" if self.formula.is_number else formula
            return f"{total} ≤ {self.limit:.6g} (its initial value, above {above})"
        shown = "" if self.formula.is_number or len(formula) > 60 else f"{formula} = "
        return f"{total} ≤ {shown}{self.limit:.6g}"


@dataclass(frozen=True)
class WellPosedness:
    """Whether a model has one non-negative, bounded solution.

    Attributes
    ----------
    positivity : str
        "proved", "no counterexample", "refuted" or "undecided". It is the last where no state
        could be tried, or where a proof does not cover the jumps of `abc` and `cf`, or `continuous`
        memory.
    point, jump_time : dict or None, float or None
        The state that refutes positivity, and the time if a jump ends there. With delays it has
        the earlier values too.
    samples : int
        The number of states tried, where there is no proof.
    bounds, region : list of Bound, str
        The invariant region, and the same in words. A bound has `compartments` and their `limit`.
    unbounded : tuple of str
        The compartments for which no bound was found.
    lipschitz, lipschitz_proved : float, bool
        A bound on the Jacobian's row sums in the region, which may be infinite. Unless it is
        proved, it is only the largest value met among sampled states. Slopes by earlier values
        count too.
    horizon, time_unit : float, str
        The time up to which the contraction argument gives a unique solution, and its unit.
    warnings : list of Caution
        What limits the result.
    until : float
        The time for which `summary` and `to_dict` give the Ulam-Hyers constant: the model's
        `until`, or else 100.
    """

    positivity: str
    point: dict[str, float] | None
    samples: int
    bounds: list[Bound]
    unbounded: tuple[str, ...]
    lipschitz: float
    lipschitz_proved: bool
    horizon: float
    time_unit: str = ""
    warnings: list[Caution] = field(default_factory=list)
    jump_time: float | None = None
    until: float = 100.0
    _why_undecided: str = field(default="", repr=False)
    _is_regional: bool = field(default=False, repr=False)
    _gronwall: Gronwall | None = field(default=None, repr=False, compare=False)
    _strata: Strata = field(default_factory=Strata, repr=False, compare=False)

    @property
    def region(self) -> str:
        limits = " and ".join(map(str, self.bounds))
        if len(self.bounds) > _MOST_BOUNDS_SHOWN:
            limits = f"{self.bounds[0]} and {len(self.bounds) - 1} more bounds"
        return f"the non-negative states with {limits}" if limits else "all non-negative states"

    def ulam_hyers(self, until: float) -> float | None:
        """The Ulam-Hyers constant C up to a time.

        A curve in the region that has the solution's start, and misses the equations by at most ε,
        is within C ε of the solution in every compartment.

        Parameters
        ----------
        until : float
            The time T, 0 or above.

        Returns
        -------
        float or None
            C, from Gronwall's inequality. It is infinite where no float can hold it, and None
            without a proved, finite Lipschitz bound L, or where c0 L ≥ 1. `summary()` says which.

        References
        ----------
        H. Ye, J. Gao and Y. Ding, "A generalized Gronwall inequality and its application to a
        fractional differential equation", J. Math. Anal. Appl. 328 (2007), 1075-1081.

        Examples
        --------
        >>> import fracepi
        >>> posed = fracepi.well_posedness(fracepi.load("sir"))
        >>> round(posed.lipschitz, 4), round(posed.ulam_hyers(1), 4)  # (exp(L) - 1)/L
        (1.0, 1.7183)
        """
        if not (is_real(until) and 0 <= until < math.inf):
            raise ArgumentError(f"until must be a time, 0 or above, not {shorten(repr(until))}.")
        return self._gronwall.constant(float(until)) if self._gronwall else None

    def summary(self) -> str:
        """The result in words."""
        lines = [" ".join([self._on_positivity(), *self._on_region(), self._on_uniqueness()])]
        if self._gronwall:
            lines.append(self._gronwall.account(self.until, self.time_unit))
        return "\n".join(lines)

    def _on_positivity(self) -> str:
        if self.point is not None and self.jump_time is not None:
            negative = {name: value for name, value in self.point.items() if value < 0}
            return (
                f"Positivity is refuted: under this operator the solution jumps at t = "
                f"{self.jump_time:g} to {point_text(negative)}, so the model is ill-posed at this "
                "order."
            )
        if self._why_undecided:
            return f"Positivity is undecided. {self._why_undecided}"
        if self.point is not None:
            return f"Positivity is refuted: an empty compartment falls at {point_text(self.point)}."
        if self.positivity == PROVED:
            where = " from a start in the region that follows" if self._is_regional else ""
            return f"No compartment can turn negative{where} (proved)."
        if self.positivity == UNDECIDED:
            return "Positivity could not be checked: the rates are not finite at any state tried."
        return f"Positivity has no counterexample in {self.samples:,} states, which is not a proof."

    def _on_region(self) -> list[str]:
        proviso = "" if self.positivity == PROVED else ", as long as none turns negative"
        sentences = [f"Solutions stay in {self.region}{proviso}."] if self.bounds else []
        if self.unbounded:
            sentences.append(
                f"No upper bound was found for {listed(self._strata.shortened(self.unbounded))}."
            )
        return sentences

    def _on_uniqueness(self) -> str:
        if math.isinf(self.lipschitz):
            where = "that region" if self.bounds else self.region
            return (
                f"No finite Lipschitz bound was found on {where}, so the contraction "
                "argument does not apply. That does not show the model to be ill-posed."
            )
        if self.lipschitz_proved:
            found = f"A Lipschitz bound on the region is {self.lipschitz:.4g} (proved)"
        else:
            found = f"Sampling suggests a Lipschitz constant of {self.lipschitz:.4g} (not a proof)"
        if self.horizon == 0:
            return f"{found}. That is too large to prove uniqueness under this operator."
        if math.isinf(self.horizon):
            return f"{found}, so there is one solution for all time."
        end = describe_time(self.time_unit, f"{self.horizon:.4g}")
        return (
            f"{found}, with which the contraction argument gives one solution up to "
            f"{end}. The argument is only sufficient: solutions need not "
            "end there."
        )

    def to_dict(self) -> dict[str, Any]:
        """For JSON, in which an infinite number is null."""
        bounds = [
            public_fields(bound, but=["is_initial"]) | {"formula": formula_text(bound.formula)}
            for bound in self.bounds
        ]
        derived = {"bounds": bounds, "region": self.region, "summary": self.summary()}
        constants = {"ulam_hyers": self._gronwall and self._gronwall.record(self.until)}
        return public_fields(self, but=["time_unit", "until"]) | constants | derived


@handles(*EVERY_KIND)
def well_posedness(model: Model) -> WellPosedness:
    """Positivity, an invariant region, a Lipschitz bound, uniqueness and Ulam-Hyers stability.

    Parameters
    ----------
    model : Model
        Rates that change with time are bounded over all t ≥ 0.

    Returns
    -------
    WellPosedness

    Raises
    ------
    ModelError
        If a fractal dimension leaves the model without a solution, or the model is too large.

    References
    ----------
    K. Diethelm, The Analysis of Fractional Differential Equations, Springer, 2010, chapter 6.

    Examples
    --------
    >>> import fracepi
    >>> posed = fracepi.well_posedness(fracepi.load("sir"))
    >>> print(posed.positivity, posed.bounds[0])
    proved S + I + R = 1000
    """
    from fracepi.analysis.proofs import jumps, region
    from fracepi.analysis.proofs.by_flows import FlowForms, is_past_algebra
    from fracepi.analysis.proofs.exact import exact_model

    check_dense(model, "well-posedness")
    model = without_zero_delays(model)
    check_fractal_start(model)
    budget, names, phases = Budget(_SECONDS), model.compartments, phases_of(model)
    jumping = [memory for memory in phases if memory.has_jump]
    is_continuous = any(memory.continuous for memory in jumping)
    exact = None if is_past_algebra(model) else budget.run(exact_model, model)
    positivity, point, samples, why_undecided = PROVED, None, 0, ""
    totals: list[Total] = []
    slopes, is_regional = None, False
    is_positive = bool(exact and budget.run(region.stays_non_negative, exact, at_most=_SECONDS / 3))
    if exact:
        totals = budget.run(lambda: region.bounded_totals(exact, holding_start=True)) or []
        totals = [total for total in totals if total.is_conserved or not is_continuous]
        slopes = budget.run(region.proved_slopes, exact, totals)
    if (
        model.strata
        and not (totals or jumping)
        and (forms := FlowForms(model)).stays_non_negative()
    ):
        is_positive, totals = True, forms.totals()
    domain = region.Domain(tuple(totals))
    if totals and not is_positive:
        is_regional = bool(budget.run(region.stays_non_negative, exact, totals))
    if is_continuous:
        positivity, why_undecided = UNDECIDED, _UNPROVED_CONTINUOUS
    elif not (is_positive or is_regional):
        point, samples = falling_while_empty(model, domain)
        positivity = REFUTED if point else SAMPLED if samples else UNDECIDED
    jump_time = None
    if positivity != REFUTED and not all(
        exact and budget.run(jumps.jumps_stay_finite, exact, totals, memory)
        for memory in jumping
        if not memory.continuous
    ):
        if jump := jumps.negative_jump(model):
            positivity, (jump_time, point) = REFUTED, jump
        elif positivity == PROVED:
            positivity, why_undecided = UNDECIDED, _UNPROVED_JUMPS
    warnings = _caveats(model, positivity)
    if slopes is None:
        warnings.add(
            "sampled-lipschitz",
            "The model is too large or too involved for all of the symbolic work, so the "
            "Lipschitz constant comes from sampled states, and may be too low.",
        )
    constant, matrix = slopes or (sampled_lipschitz(model, domain), None)
    gronwall = Gronwall(phases, constant, matrix)
    bounds = [_described(model, exact, total) for total in totals]
    bounded = {name for bound in bounds for name in bound.compartments}
    return WellPosedness(
        positivity,
        point,
        samples,
        bounds,
        tuple(name for name in names if name not in bounded),
        constant,
        slopes is not None,
        gronwall.horizon,
        model.time_unit,
        list(warnings),
        jump_time,
        model.until or USUAL_HORIZON,
        why_undecided,
        is_regional,
        gronwall,
        model.strata,
    )


def check_fractal_start(model: Model) -> None:
    """Raise ModelError if the fractal factor leaves no solution."""
    if phases_of(model)[0].fractal < 1:
        from fracepi.simulation.equation import ModelEquation

        ModelEquation(model, 1.0).check_start()


def _caveats(model: Model, positivity: str) -> Cautions:
    notes = Cautions()
    if positivity == REFUTED or min(model.initial.values()) < 0:
        notes.add(
            "negative",
            "A compartment is, or can turn, negative. The bounds and the horizon hold only "
            "while none is.",
        )
    if positivity == REFUTED and model.dynamics.delays:
        notes.add(
            "history",
            "With delays, positivity can rest on the past. It is refuted for some pasts, and "
            "the model's own run, whose past is its initial state, may stay non-negative.",
        )
    flows = [flow for flow in flows_of(model.dynamics) if flow.source and flow.target]
    if any(m.order_of([str(a), str(b)]) is None for m in phases_of(model) for a, b, _ in flows):
        notes.add(
            "not-conserved",
            "Flows join unequal orders, so people are not conserved: a total is bounded here "
            "only if its compartments share one order.",
        )
    return notes


def _described(model: Model, exact: "ExactModel | None", total: "Total") -> Bound:
    names = tuple(model.compartments[index] for index in total.members)
    limit = float(total.limit)
    values = exact.values if exact else {}
    level = None if total.formula is None else float(total.formula.xreplace(values))
    is_initial = level is None or limit > level * (1 + 1e-9)
    return Bound(names, limit, total.formula, total.is_conserved, is_initial)
