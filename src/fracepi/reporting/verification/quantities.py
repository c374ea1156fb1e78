"""What fracepi computes for a claim at one set of values, and the outcome of comparing them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracepi.analysis import Equilibria, Equilibrium, ReproductionNumber
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.r0 import r0_of
from fracepi.analysis.steady_states.equilibria import equilibria_of
from fracepi.errors import FracepiError
from fracepi.modeling import Model
from fracepi.modeling.expressions import named
from fracepi.reporting.verification.claims import Statement
from fracepi.sensitivity.outputs import Evaluator, parse_output
from fracepi.sensitivity.r0_slopes import r0_elasticities
from fracepi.wording import Caution

if TYPE_CHECKING:
    import sympy

_ROUND_OFF = 1e-12
_RUN_TOLERANCES = (1e-8, 1e-10)
AGREES, DIFFERS, UNCHECKED = "agrees", "differs", "not checked"
TO_THE_DIGITS, TO_A_MILLIONTH = "Agrees to the digits printed.", "Agrees to a relative 1e-6."


class UncheckedError(FracepiError):
    """Why a claim can be neither confirmed nor refuted."""


class AbsentError(FracepiError):
    """The equilibrium of which a claim speaks is shown not to exist."""


class Reading(NamedTuple):
    """One candidate for a quantity, read at `state`.

    Differences below `floor` are round-off. `error` is a solver's, and may leave a claim open.
    """

    value: complex
    state: dict[str, float]
    equilibrium: Equilibrium | None = None
    floor: float = 0.0
    error: float = 0.0

    @property
    def occupied(self) -> frozenset[str]:
        return frozenset(name for name, amount in self.state.items() if amount)


class Setting:
    """A model at fixed values. It keeps what it has computed, since claims share most of it."""

    def __init__(self, model: Model, time: float | None, *, is_sample: bool = False) -> None:
        self.model, self.time, self._is_sample = model, time, is_sample
        self._samples: dict[tuple[tuple[str, float], ...], Setting] = {}
        self.warnings: list[Caution] = []

    def at(self, values: dict[str, float]) -> "Setting":
        if values == self.model.parameters:
            return self
        key = tuple(values.items())
        if key not in self._samples:
            self._samples[key] = Setting(self.model.with_values(values), self.time, is_sample=True)
        return self._samples[key]

    @cached_property
    def system(self) -> System:
        """Made on demand, since a claim about a run needs no time at which to freeze the rates."""
        return System(self.model, self.time)

    @cached_property
    def balancing(self) -> list[str]:
        """The parameters on whose values a constant total rests, as births that equal deaths."""
        count, found = len(self.system.totals), []
        for name, value in self.model.parameters.items() if count else ():
            low, high = self.model.bounds(name)
            nudged = next((v for v in (0.99 * value, 1.01 * value) if low <= v <= high), value)
            if len(self.at({name: nudged}).system.totals) < count:
                found.append(name)
        return found

    @cached_property
    def r0(self) -> ReproductionNumber:
        found = r0_of(self.system)
        self.warnings += found.warnings
        return found

    @cached_property
    def _equilibria(self) -> Equilibria:
        found = equilibria_of(self.system, prove=not self._is_sample)
        self.warnings += found.warnings
        return found

    def states(self, kind: str) -> list[Equilibrium]:
        """The endemic states, or the one disease-free state on which R0 rests."""
        if not self.model.infected:
            raise UncheckedError(f"The file lists no `infected` compartments to tell {kind} by.")
        found = self._equilibria
        states = [each for each in (*found, *found.accumulating) if each.kind == kind]
        if not states and found.complete:
            raise AbsentError(f"The model has no {kind} state at these values.")
        if not states:
            raise UncheckedError(f"No {kind} state was found at these values. {found.completeness}")
        if kind == "disease-free" and len(states) > 1:
            home = self.r0.disease_free
            return [min(states, key=lambda e: sum(abs(v - home[x]) for x, v in e.state.items()))]
        return states

    def readings(self, statement: Statement) -> list[Reading]:
        """Several, where the model has several endemic states or the claim is of an eigenvalue."""
        match statement.topic:
            case "r0":
                return [Reading(self.r0.value**statement.power, self.r0.disease_free)]
            case "elasticity":
                reading = self._elasticity(statement.name)
                return [reading._replace(value=reading.value * statement.power)]
            case "run":
                return [self._run(statement.name)]
            case "eigenvalue" if self.system.has_delays:
                raise UncheckedError(
                    "With a delay, the characteristic equation has infinitely many roots. For the "
                    "eigenvalues without it, give the claim a scenario that sets the delay to 0."
                )
            case "critical-order" if not self.system.eigenvalues_decide:
                raise UncheckedError(
                    "With a delay or a fractal dimension, the eigenvalues give no critical order."
                )
        return [
            reading
            for state in self.states(statement.kind)
            for reading in self._of_equilibrium(statement, state)
        ]

    def _elasticity(self, name: str) -> Reading:
        if self.r0.value == 0:
            raise UncheckedError("R0 is 0 at these values, so it has no elasticities.")
        (value,), doubts = r0_elasticities(self.model, [name], self.r0, self.time)
        if math.isnan(value):
            raise UncheckedError(" ".join(doubts))
        self.warnings += doubts
        value = 0.0 if abs(value) < 1e-14 else float(value)
        return Reading(value, self.r0.disease_free, floor=1e-6 if doubts else _ROUND_OFF)

    def _run(self, text: str) -> Reading:
        """Solved twice, to know how many digits of the answer can be trusted."""
        values = []
        for rtol in _RUN_TOLERANCES:
            run = Evaluator(self.model, [], [parse_output(self.model, text)], None, rtol)
            results, failures, doubts = run(np.zeros((1, 0)))
            if failures or doubts:
                raise UncheckedError((doubts | failures)[0])
            values.append(results.item())
        return Reading(values[1], {}, error=abs(values[0] - values[1]))

    def _of_equilibrium(self, statement: Statement, found: Equilibrium) -> list[Reading]:
        if statement.topic == "eigenvalue":
            # Papers list the zeros of constant totals, which `eigenvalues` leaves out.
            zeros = [0.0] * (len(found.state) - len(found.eigenvalues))
            floor = _ROUND_OFF * float(abs(found.eigenvalues).max(initial=0))
            values = [v if v.imag else v.real for v in found.eigenvalues.tolist()] + zeros
            return [Reading(value, found.state, found, floor) for value in values]
        if statement.topic == "critical-order":
            if found.critical_order is None:
                reason = f": {found.reason}." if found.reason else f". {found.verdict()}"
                raise UncheckedError(f"The state has no critical order{reason}")
            return [Reading(found.critical_order, found.state, found)]
        return [Reading(self._amount(statement.name, found), found.state, found)]

    def _amount(self, name: str, found: Equilibrium) -> float:
        dynamics = self.system.model.dynamics
        needed = dynamics.inputs(named(name)) - self.model.parameters.keys()
        if not needed <= found.state.keys():
            raise UncheckedError(f"{name} keeps changing at the {found.kind} state.")
        if needed.intersection(found.free):
            if found.kind == "endemic":
                raise UncheckedError(f"The endemic states form a family in which {name} varies.")
            self.warnings += [Caution("disease-free-family", note) for note in self.r0.notes[:1]]
        state = self.r0.disease_free if found.free and found.kind != "endemic" else found.state
        value = float(dynamics.evaluate([named(name)], {**self.model.parameters, **state})[0])
        if not math.isfinite(value):
            raise UncheckedError(f"{name} is undefined at the {found.kind} state.")
        return value

    def formula(self, statement: Statement, reading: Reading) -> "sympy.Expr | None":
        """fracepi's own formula for the quantity, where it finds one."""
        from sympy import count_ops

        from fracepi.sensitivity.elasticity_formulas import elasticity_formulas

        name = statement.name
        if statement.topic == "r0":
            return self.r0.expression
        if statement.topic == "elasticity":
            numbers = {name: reading.value.real}
            return elasticity_formulas(self.model, self.r0.expression, numbers).get(name)
        if statement.topic == "amount" and reading.equilibrium:
            written_out, steps = reading.equilibrium.expressions, reading.equilibrium.formula_steps
            options = [found[name] for found in (written_out, steps) if found and name in found]
            return min(options, key=count_ops, default=None)
        return None


class Finding(NamedTuple):
    """`compared` is the printed and the computed number, at `differs_at` if that is given.

    `readings` are the candidates at the file's values. `matches` indexes those that agree.
    """

    verdict: str
    remark: str
    computed: complex | str = math.nan
    compared: tuple[complex, complex] = (math.nan, math.nan)
    differs_at: dict[str, float] | None = None
    formula: "sympy.Expr | None" = None
    readings: Sequence[Reading] = ()
    matches: Sequence[int] = ()

    @property
    def difference(self) -> float:
        """Printed less computed; the distance between them if they are complex."""
        gap = self.compared[0] - self.compared[1]
        return abs(gap) if gap.imag else gap.real

    @property
    def relative_difference(self) -> float:
        size = abs(self.compared[1])
        return abs(self.difference) / size if size else self.difference and math.nan
