"""The basic reproduction number, by the next-generation matrix."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi import limits
from fracepi.analysis.arguments import documented
from fracepi.analysis.cross_check.outbreak import AT_THRESHOLD, Outbreak, outbreak
from fracepi.analysis.plain_text import formula_text, formula_texts, matrix_text, state_text
from fracepi.analysis.rates.stacks import Stack
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.effective import start_values
from fracepi.analysis.reproduction.next_generation import NextGeneration, spectral_radii
from fracepi.analysis.reproduction.parts import Parts
from fracepi.analysis.reproduction.r0_remarks import (
    delay_doubts,
    held_by_delays,
    matrix_doubts,
    order_dependence,
    split_note,
    why_undefined,
)
from fracepi.analysis.reproduction.shares import Shares, shares_of
from fracepi.analysis.reproduction.strains import Strain, infected_among, strains_at
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.expressions import number
from fracepi.modeling.statements import parse_table
from fracepi.modeling.text import to_text
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.numerics.operators import Array
from fracepi.wording import Caution, listed

if TYPE_CHECKING:
    import sympy

    from fracepi.analysis.reproduction.r0_formula import Formulas


@dataclass(frozen=True, eq=False)
class ReproductionNumber:
    """R0, with the matrices from which it comes. ``float(result)`` is its value.

    Formulas are worked out on first use, and are None where none is found in the time allowed.

    Attributes
    ----------
    value : float
        The spectral radius of the next-generation matrix F V⁻¹.
    at_start : float or None
        The reproduction number at the initial values, or None where it is undefined there.
    infected : tuple of str
        The infected compartments, in the order of the rows and columns of `F` and `V`.
    new_infections : dict of str to str
        The rate counted as new infections into each of them.
    disease_free : dict of str to float
        The state at which R0 is taken.
    F, V : ndarray
        The Jacobians there of the new infections, and of all other losses less gains.
    expression : sympy.Expr or None
        R0 in the parameters. A compartment in it stands for its disease-free value.
    F_expression, V_expression, disease_free_expressions
        `F`, `V` and `disease_free` as SymPy formulas.
    parts : dict of tuple of str to float
        Each strain's own R0, by its compartments. `value` is the largest.
    routes : dict of str to float
        Where a strain's R0 is a sum of several terms, the share that each compartment transmits.
    shares : dict of str to dict of str to float
        For each set of strata, each label's share in R0: the elasticity of R0 to the new infections
        in that stratum. They add up to 1. Empty in a model without strata.
    shares_note : str
        Why there are no shares, or what limits them, as when separate patches tie.
    part_expressions, route_expressions : dict
        The formula of each of `parts`, and the term of each of `routes`, or None.
    formula_note : str
        Why there is no formula, or what it assumes.
    outbreak : Outbreak
        What R0 means for an outbreak, checked by runs of the model on first use.
    notes : list of str
        The choices on which the value rests.
    warnings : list of str
        Reasons why R0 = 1 may not be the threshold.
    """

    value: float
    infected: tuple[str, ...]
    disease_free: dict[str, float]
    notes: list[str]
    warnings: list[Caution]
    _system: System = field(repr=False)
    _generation: NextGeneration = field(repr=False)
    _matrices: tuple[Stack, Stack] = field(repr=False)
    _is_steady: bool = field(repr=False)
    _whole: "ReproductionNumber | None" = field(default=None, repr=False)  # if of one strain

    @cached_property
    def new_infections(self) -> dict[str, str]:
        infected = self._system.model.infected
        return dict(zip(infected, map(to_text, self._generation.new), strict=True))

    @cached_property
    def F(self) -> Array:
        return np.asarray(self._matrices[0].dense()[0])

    @cached_property
    def V(self) -> Array:
        return np.asarray(self._matrices[1].dense()[0])

    @cached_property
    def _shares(self) -> Shares:
        return shares_of(self._system.model, *self._matrices, self.value)

    @property
    def shares(self) -> dict[str, dict[str, float]]:
        return {name: dict(own) for name, own in self._shares.by_set.items()}

    @property
    def shares_note(self) -> str:
        return self._shares.note

    @cached_property
    def at_start(self) -> float | None:
        value = float(start_values(self._system.model, [], [[]])[0])
        return None if np.isnan(value) else value

    @cached_property
    def _formulas(self) -> "Formulas":
        from fracepi.analysis.reproduction.r0_formula import Formulas, derive, has_no_short_formula

        if self._whole is not None:
            return self._whole._parts.formulas(self.infected)
        if has_no_short_formula(self._system.model, *self._matrices):
            return Formulas()
        return derive(self._system.disease_free, self.disease_free, self._is_steady, self.value)

    @property
    def expression(self) -> "sympy.Expr | None":
        return self._formulas.r0

    @property
    def F_expression(self) -> "sympy.Matrix | None":
        return self._formulas.new

    @property
    def V_expression(self) -> "sympy.Matrix | None":
        return self._formulas.other

    @property
    def disease_free_expressions(self) -> "dict[str, sympy.Expr] | None":
        return self._formulas.state

    @property
    def formula_note(self) -> str:
        return self._formulas.note

    def _read_formulas(self) -> "Formulas":
        return self._formulas

    @cached_property
    def _parts(self) -> Parts:
        if self._whole is not None:
            return self._whole._parts
        model, matrices = self._system.model, self._matrices
        own = strains_at(self._generation, *matrices)
        return Parts(model, self.disease_free, own, *matrices, self.value, self._read_formulas)

    @property
    def parts(self) -> dict[Strain, float]:
        return dict(self._parts.values)

    @property
    def part_expressions(self) -> "dict[Strain, sympy.Expr | None]":
        return {strain: self._parts.formulas(strain).r0 for strain in self.parts}

    @property
    def routes(self) -> dict[str, float]:
        return {x: share for shares in self._parts.shares.values() for x, share in shares.items()}

    @property
    def route_expressions(self) -> "dict[str, sympy.Expr | None]":
        return dict(self._parts.terms)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"<R0 = {self.value:.10g}>"

    @cached_property
    def outbreak(self) -> Outbreak:
        return outbreak(self._system, self)

    def summary(self) -> str:
        """The value and what it means for an outbreak, in a few sentences."""
        meaning = f"It is {'above' if self.value > 1 else 'below'} 1{self.outbreak.meaning}."
        if abs(self.value - 1) < AT_THRESHOLD:
            meaning = "That is exactly the threshold between dying out and spreading."
        opening = [f"R0 = {self.value:.6g}.", meaning, *self.outbreak.remarks]
        return " ".join(
            [*opening, *self._parts.sentences(), *self._shares.sentences(), *self.notes]
        )

    def to_dict(self) -> dict[str, Any]:
        """The numbers, formulas and summary, ready for JSON. A very large F or V is null."""
        is_listed = len(self.infected) <= limits.DENSE_COMPARTMENTS
        return {
            "value": self.value,
            "at_start": self.at_start,
            "formula": formula_text(self.expression),
            "formula_note": self.formula_note,
            "infected": list(self.infected),
            "new_infections": self.new_infections,
            "disease_free": self.disease_free,
            "disease_free_formulas": formula_texts(self.disease_free_expressions),
            "F": self.F.tolist() if is_listed else None,
            "V": self.V.tolist() if is_listed else None,
            "F_formula": matrix_text(self.F_expression),
            "V_formula": matrix_text(self.V_expression),
            **self._parts.to_dict(),
            "shares": self.shares,
            "shares_note": self.shares_note,
            "summary": self.summary(),
            "notes": self.notes,
            "warnings": self.warnings,
        }


@handles(*EVERY_KIND)
@documented
def r0(
    model: Model, *, new_infections: Mapping[str, str] | None = None, time: float | None = None
) -> ReproductionNumber:
    """The basic reproduction number, by the next-generation matrix.

    It is the same under every operator and shared order, unless rates are tied to the order. Each
    delayed value is taken as the present one, and with phases it is that of the first.

    Parameters
    ----------
    %(model)s
    %(new_infections)s
    %(time)s

    Returns
    -------
    ReproductionNumber
        The value, its formula, the matrices F and V, and each stratum's share.

    Raises
    ------
    ModelError
        If there is no R0: no compartment is listed as `infected`, infection is imported or would
        never end, or incidence has no finite slope at the disease-free state.

    References
    ----------
    P. van den Driessche and J. Watmough, "Reproduction numbers and sub-threshold endemic equilibria
    for compartmental models of disease transmission", Math. Biosci. 180 (2002), 29-48.

    Examples
    --------
    >>> import fracepi
    >>> found = fracepi.r0(fracepi.load("sir"))
    >>> round(found.value, 6), found.expression
    (3.0, beta/gamma)
    """
    return r0_of(System(with_split(model, new_infections), time))


def r0_of(system: System) -> ReproductionNumber:
    """`r0` of a prepared model."""
    still = system.model
    generation, structure = NextGeneration(still), system.disease_free
    if reason := structure.unprompted_infection:
        raise ModelError(reason)
    initial, orders = (np.array([[*given.values()]]) for given in (still.initial, still.orders))
    states, is_steady = structure.settle(initial, {}, orders)
    state = dict(zip(still.compartments, states[0].tolist(), strict=True))
    new, other = generation.matrices(states, {})
    value = float(spectral_radii(new, other)[0])
    if not value > 0 and (held := held_by_delays(system)):
        raise ModelError(
            f"R0 is undefined: only a delay ends the stay in {listed(held)}, so with each delayed "
            "value taken as the present one nobody enters or leaves. Add a death rate mu, however "
            "small, and multiply the delayed flow by exp(-mu*tau)."
        )
    if np.isnan(value):
        raise ModelError(why_undefined(still, state, new, other))
    warnings = [*system.warnings, *matrix_doubts(new, other)]
    notes = []
    if not is_steady[0]:
        text = (
            "Without infection the population does not settle with anybody left to infect: it "
            "grows, dies out or is all removed. R0 is taken at the start, with everybody "
            f"susceptible ({state_text(state)}), and describes that moment only."
        )
        warnings.append(Caution("no-disease-free-state", text))
    elif structure.is_unstable(states, {})[0]:
        text = (
            "Even without infection the population would leave the state at which R0 is taken "
            f"({state_text(state)}), so R0 = 1 is not the threshold. If a population such as the "
            "vectors starts empty, give it an initial value."
        )
        warnings.append(Caution("unstable-without-infection", text))
    elif np.ptp(orders) and not np.allclose(
        states, structure.settle(initial, {}).states, rtol=1e-9, atol=0
    ):
        notes.append(
            "Unequal orders do not keep the initial totals, so R0 is taken where a wholly "
            f"susceptible population ends under these orders: {state_text(state)}."
        )
    elif len(structure.totals):
        notes.append(
            "The disease-free state is not unique, so R0 is taken at the one that a wholly "
            f"susceptible population with the initial totals has: {state_text(state)}."
        )
    if system.has_delays:
        notes.append("Each delayed value is taken as the present one.")
        warnings += delay_doubts(system, state, value) if not warnings else []
    notes += filter(None, [split_note(still), order_dependence(system, value)])
    return ReproductionNumber(
        value, still.infected, state, notes, warnings, system, generation, (new, other),
        bool(is_steady[0]),
    )  # fmt: skip


def of_strain(found: ReproductionNumber, strain: Strain | None) -> ReproductionNumber:
    """The value, matrices and formulas of one strain, for work that reads only those."""
    if strain is None:
        return found
    value, own = found.parts[strain], found._parts.matrices(strain)
    return dataclasses.replace(found, value=value, infected=strain, _matrices=own, _whole=found)


def parts_of(found: ReproductionNumber) -> Parts:
    return found._parts


def matrices_of(found: ReproductionNumber) -> tuple[Stack, Stack]:
    """F and V, at no cost in a large model."""
    return found._matrices


def counted_rates(found: ReproductionNumber) -> list[str]:
    """'beta*S*I into I', for each compartment that is infected, or for the first of its family."""
    model = found._system.model
    rates = dict(zip(model.infected, found._generation.new, strict=True))
    entered = model.strata.grouped(name for name in rates if rates[name] != number(0))
    return [
        f"{shorten(to_text(rates[first]))} into {first}"
        + (f", and the like for {len(rest):,} more of {family}" if rest else "")
        for family, (first, *rest) in entered.items()
    ]


def stratum_sentences(found: ReproductionNumber) -> list[str]:
    return list(found._shares.sentences())


def with_split(model: Model, rates: Mapping[str, str] | None) -> Model:
    """The model with the user's own rates of new infections."""
    if rates is None:
        return model
    if not isinstance(rates, Mapping):
        raise ArgumentError("new_infections takes a mapping, such as {'I': 'beta*S*I'}.")
    for name in rates:
        infected_among(model, [name])
    trees = parse_table(model.dynamics, {name: str(text) for name, text in rates.items()})
    return dataclasses.replace(model, new_infections=FrozenDict({**model.new_infections, **trees}))
