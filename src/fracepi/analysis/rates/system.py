"""A model prepared for analysis: its frozen rates, their Jacobian, and its conserved totals."""

import dataclasses
import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracepi.analysis.rates.freezing import frozen
from fracepi.analysis.rates.totals import (
    balanced_totals,
    equation_tape,
    joined,
    lagged_tape,
    scattered_states,
    typical_count,
)
from fracepi.analysis.reproduction.disease_free import DiseaseFree
from fracepi.analysis.reproduction.infections import without_delays
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.delays import undelayed
from fracepi.modeling.flows import populations, tallies
from fracepi.modeling.memory import Memory
from fracepi.modeling.orders import orders_in_use
from fracepi.modeling.tape import Linearisation, Tape
from fracepi.modeling.traits import CHANGING_RATES
from fracepi.numerics.operators import Array
from fracepi.wording import Caution

if TYPE_CHECKING:
    import sympy

State = Mapping[str, Any] | ArrayLike

HIGHEST_POWER = 50
_INVARIANT_TO = 1e-11
_MOST_FOR_EIGENVECTORS = 40


def has_high_power(model: Model) -> bool:
    """Whether exact arithmetic could meet a number such as (1 - 1/N)^(N*I) with N in millions.

    Python computes that in one step, which no `Budget` can interrupt.
    """
    dynamics = model.dynamics
    for node in dynamics.nodes(dynamics.equations.values()):
        if node.op == "pow":
            exponent = node.args[1]
            if dynamics.is_constant(exponent):
                if abs(dynamics.evaluate([exponent], model.parameters)[0]) > HIGHEST_POWER:
                    return True
            elif not dynamics.inputs(exponent).isdisjoint(dynamics.equations):
                return True
        elif node.op == "exp" and any(part.op == "log" for part in dynamics.nodes(node.args)):
            return True
    return False


class Lagged(NamedTuple):
    """`slopes[k]` is the Jacobian by the values at t - `delays[k]`. The first delay is 0."""

    delays: Array
    slopes: Array


@dataclass(frozen=True, repr=False)
class System:
    """A model prepared for analysis. An entry point makes one, and hands it down.

    `running` is the `given` model with its rates frozen at `time`. `model` is the autonomous f(y)
    that R0 and the equilibria read: that one, with each delayed value taken as the present one.
    Its memory is the first phase's, and `memory` is the last's, which decides the long run.

    A switch whose times rest on the parameters in `varied` stays free to move with them. Equal
    arguments make equal systems, so a system can key a cache.

    A state is a mapping by compartment, or an array of shape (n,) or (m, n) for m states at once.
    """

    given: Model
    time: float | None = None
    varied: tuple[str, ...] = ()
    running: Model = field(init=False, compare=False)
    model: Model = field(init=False, compare=False)

    def __post_init__(self) -> None:
        time = self.time
        if time is None and self.is_frozen:
            raise ModelError(
                "The rates change with time, so the model has no fixed R0 or equilibria. Name a "
                "time at which to freeze them: time=0 in Python, or --freeze 0."
            )
        if time is not None and not (isinstance(time, numbers.Real) and math.isfinite(time)):
            raise ArgumentError(f"time must be a finite number, not {shorten(repr(time))}.")
        running = frozen(self.given, float(time or 0), self.varied)
        rates = [*running.dynamics.definitions.values(), *running.new_infections.values()]
        is_delayed = running.dynamics.delays or any(undelayed(rate) != rate for rate in rates)
        object.__setattr__(self, "running", running)
        object.__setattr__(self, "model", without_delays(running) if is_delayed else running)

    @property
    def memory(self) -> Memory:
        """That of the last phase."""
        return self.model.timeline[-1]

    @property
    def lagged_tape(self) -> Tape:
        """The rates, in the names of `readings`."""
        return lagged_tape(self.running.dynamics)[0]

    @cached_property
    def readings(self) -> dict[str, tuple[str, float]]:
        """A name for each value that the rates read, with its compartment and its delay."""
        dynamics, found = self.running.dynamics, {name: (name, 0.0) for name in self.names}
        for name, compartment, delay in lagged_tape(dynamics)[1] if dynamics.delays else ():
            found[name] = compartment, float(dynamics.evaluate([delay], self.model.parameters)[0])
        return found

    @cached_property
    def longest_delay(self) -> float:
        return max(delay for _, delay in self.readings.values())

    @property
    def has_delays(self) -> bool:
        """Whether some delay is above 0."""
        return self.longest_delay > 0

    @property
    def eigenvalues_decide(self) -> bool:
        """Whether stability can be read off the Jacobian: not with delays or fractal rates."""
        return not self.has_delays and self.memory.fractal == 1

    @cached_property
    def last_phase(self) -> "System":
        """The same rates, under the last phase's memory from time 0 on."""
        if not self.model.memory.phases:
            return self
        return System(
            dataclasses.replace(
                self.running, memory=self.memory.at(self.model.parameters, start=0.0)
            )
        )

    @cached_property
    def moves_with_order(self) -> bool:
        """Whether rates or initial values rest on a parameter to which an order is tied."""
        return bool(orders_in_use(self.running))

    @property
    def is_frozen(self) -> bool:
        """Whether the given rates change with time."""
        return CHANGING_RATES(self.given)

    @property
    def warnings(self) -> list[Caution]:
        """What every result about this system must say."""
        if not self.is_frozen:
            return []
        text = (
            f"The rates change with time and are frozen at t = {self.time:g}. This describes that "
            "moment, and is no threshold for the changing model."
        )
        return [Caution("frozen-rates", text)]

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.compartments

    @property
    def initial(self) -> Array:
        return self.vector(self.model.initial)

    @cached_property
    def is_infected(self) -> NDArray[np.bool_]:
        return np.isin(self.names, self.model.infected)

    @cached_property
    def is_tally(self) -> NDArray[np.bool_]:
        """Marks the compartments on which no rate rests."""
        return np.isin(self.names, list(tallies(self.model.dynamics)))

    @cached_property
    def tape(self) -> Tape:
        return equation_tape(self.model.dynamics, self.names)

    @cached_property
    def disease_free(self) -> DiseaseFree:
        """The structure of the model without infection."""
        return DiseaseFree(self.model)

    def vector(self, state: State) -> Array:
        if isinstance(state, Mapping):
            return np.stack(np.broadcast_arrays(*(1.0 * state[name] for name in self.names)), -1)
        return np.asarray(state, dtype=float)

    def scope(self, state: State, values: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """What an expression needs at the state, with any further `values`."""
        amounts = dict(zip(self.names, np.moveaxis(self.vector(state), -1, 0), strict=True))
        return {**self.model.parameters, **(values or {}), **amounts}

    def jacobian(self, state: State) -> Array:
        """The exact ∂f_i/∂y_j, of shape (n, n) or (m, n, n)."""
        return self.tape.linearise(self.scope(state), self.names, clean=True).jacobian

    def jacobian_among(self, state: Mapping[str, float]) -> Array:
        """The Jacobian of the compartments in `state`, which may leave out tallies.

        NaN where the rates have a kink.
        """
        names = tuple(name for name in self.names if name in state)
        scope = {**self.model.parameters, **self.model.initial, **state}
        if self.tape.is_kinked(scope, names):
            return np.full((len(names), len(names)), np.nan)
        tape = equation_tape(self.model.dynamics, names)
        return tape.linearise(scope, names, clean=True).jacobian

    def lagged_jacobians(self, state: Mapping[str, float]) -> Lagged:
        """`jacobian_among` by delay, at a state that has stood so for ever. NaN at a kink."""
        names, amounts = [x for x in self.names if x in state], {**self.model.initial, **state}
        scope = {**self.model.parameters, **{k: amounts[x] for k, (x, _) in self.readings.items()}}
        read = {key: each for key, each in self.readings.items() if each[0] in state}
        found = self.lagged_tape.linearise(scope, list(read), clean=True).jacobian
        if self.lagged_tape.is_kinked(scope, list(read)):
            found = np.full_like(found, np.nan)
        delays, places = np.unique([delay for _, delay in read.values()], return_inverse=True)
        slopes = np.zeros((len(delays), len(self.names), len(names)))
        for (name, _), place, column in zip(read.values(), places, found.T, strict=True):
            slopes[place, :, names.index(name)] += column
        return Lagged(delays, slopes[:, np.isin(self.names, names)])

    def linearise(self, state: State, by: Sequence[str] | None = None) -> Linearisation:
        """Rates, derivatives by the compartments or by any names in `by`, and gross rates."""
        return self.tape.linearise(self.scope(state), self.names if by is None else by)

    @cached_property
    def scale(self) -> float:
        """A typical count: the initial total."""
        return typical_count(self.model.initial.values())

    @cached_property
    def totals(self) -> Array:
        """Rows w with w·f(y) = 0 at every state, in reduced echelon form.

        Such a total need not stay constant: see `is_conserved`.
        """
        model = self.model
        return balanced_totals(model.dynamics, self.tape, self.names, model.parameters, self.scale)

    @cached_property
    def invariants(self) -> Array:
        """Disjoint rows w ≥ 0 for which w·y keeps its initial value, though it keeps no other.

        So s + i + r = 1 does in proportions, and states off it mean nothing. Left out is a total
        that returns to that value from every other, or that has a law of its own, such as logistic
        growth, and merely starts at rest.
        """
        start, found = self.initial, np.zeros((0, len(self.names)))
        states = np.vstack([start, scattered_states(6, len(start), self.scale)])
        (rates, *_), (slopes, *elsewhere), (gross, *_) = self.linearise(states)
        for total in self._likely_totals(slopes):
            if (
                np.count_nonzero(total) > 1
                and total @ start > 0
                and abs(total @ rates) <= _INVARIANT_TO * (total @ gross)
                and not (found @ total).any()
                and self.is_conserved(total)
                and _has_own_law(total, slopes)
                and not all(_has_own_law(total, each) for each in elsewhere)
                and not _is_among(total, self.totals)
                and self._confines(total, float(total @ start))
            ):
                found = np.vstack([found, total])
        return found

    def _likely_totals(self, slopes: Array) -> Iterator[Array]:
        """Populations, and left eigenvectors of the Jacobian, as any invariant total is one."""
        for group in populations(self.model.dynamics, self.names):
            yield (np.isin(range(len(self.names)), group) & ~self.is_tally).astype(float)
        if len(slopes) <= _MOST_FOR_EIGENVECTORS and np.isfinite(slopes).all():
            for vector in np.linalg.eig(slopes.T)[1].T.real:
                vector = vector * (abs(vector) > 1e-12 * abs(vector).max())
                if vector.any() and (vector := vector / vector[vector != 0][0]).min() >= 0:
                    yield np.array([float(f"{weight:.12g}") for weight in vector])

    def _confines(self, total: Array, amount: float) -> bool:
        """Whether the total is steady wherever it is `amount`, and elsewhere need not return."""
        shapes = scattered_states(24, len(self.names), self.scale)
        is_healthy = ~self.is_infected
        if total @ is_healthy:
            shapes[:4] *= is_healthy
        multiples = np.array([1, 0.5, 2, 1e-3, 1e3, 1e6])[:, None]
        factors = multiples * amount / (shapes @ total)
        states = shapes * np.where(total > 0, factors[..., None], 1)
        rates, _, gross = self.linearise(states, by=())
        with np.errstate(all="ignore"):
            drifts = np.where(abs(rates @ total) <= _INVARIANT_TO * gross @ total, 0, rates @ total)
        is_known, departures = np.isfinite(drifts), drifts * (multiples - 1)
        # Far from the amount, a drift of 0 may be a slow rate lost among fast ones.
        return bool(
            is_known[0].any()
            and not drifts[0, is_known[0]].any()
            and ((departures > 0).any() or not drifts[1:3, :4].any())
        )

    @cached_property
    def constraints(self) -> Array:
        """`totals` and `invariants` together: all that the initial values fix."""
        return joined(self.totals, self.invariants)

    def constraints_among(self, names: Sequence[str]) -> Array:
        """`constraints` for the compartments `names`, which may leave out tallies."""
        if len(names) == len(self.names):
            return self.constraints
        tape = equation_tape(self.model.dynamics, tuple(names))
        totals = balanced_totals(
            self.model.dynamics, tape, names, self.model.parameters, self.scale
        )
        return joined(totals, self.invariants[:, np.isin(self.names, names)])

    def share_an_order(self, names: Collection[str]) -> bool:
        """Whether these compartments have one order in each phase."""
        return all(phase.order_of(names) is not None for phase in self.model.timeline)

    def is_disturbed(self, total: Array, occupied: Any = True) -> bool:
        """Whether the total's rate reads the past, where only some compartments are `occupied`."""
        if not self.has_delays:
            return False
        keys = [key for key, (_, delay) in self.readings.items() if delay]
        places = [self.names.index(name) for name, _ in self.readings.values()]
        is_filled = np.broadcast_to(occupied, len(self.names))[places]
        states = scattered_states(6, len(places), self.scale) * is_filled
        scope = {**self.model.parameters, **dict(zip(self.readings, states.T, strict=True))}
        slopes = self.lagged_tape.linearise(scope, keys).jacobian
        is_read = is_filled[np.isin([*self.readings], keys)]
        return bool((abs(total @ slopes) > 1e-11 * abs(total) @ abs(slopes))[:, is_read].any())

    def is_conserved(self, total: Array) -> bool:
        """Whether a balanced total stays constant: it has one order, and no delay disturbs it."""
        members = [self.names[k] for k in np.flatnonzero(total)]
        return self.share_an_order(members) and not self.is_disturbed(total)

    def total_text(self, total: Array) -> str:
        terms = []
        pairs = (pair for pair in zip(total.tolist(), self.names, strict=True) if pair[0])
        for weight, run in groupby(pairs, itemgetter(0)):
            factor = ("- " if weight < 0 else "+ ") + (
                "" if abs(weight) == 1 else f"{abs(weight):g} "
            )
            terms += [factor + x for x in self.model.strata.shortened(name for _, name in run)]
        return " ".join(terms).removeprefix("+ ")

    @cached_property
    def symbols(self) -> "list[sympy.Symbol]":
        """The compartments, as plain symbols."""
        import sympy

        return [sympy.Symbol(name) for name in self.names]

    @cached_property
    def right_hand_sides(self) -> "list[sympy.Expr]":
        """f in plain symbols for compartments and parameters. Read it inside a `Budget`."""
        from fracepi.modeling.symbolic import to_sympy

        return to_sympy(self.model.dynamics, self.model.dynamics.equations.values())


def _is_among(total: Array, totals: Array) -> bool:
    """Whether it is a sum of `totals` but for the rounding in an eigenvector."""
    nearest = np.linalg.lstsq(totals.T, total)[0] @ totals
    return bool(abs(nearest - total).max() <= 1e-7 * abs(total).max())


def _has_own_law(total: Array, slopes: Array) -> bool:
    """Whether, at a state with this Jacobian, the total's rate moves with the total alone."""
    with np.errstate(all="ignore"):
        own = np.flatnonzero(total)  # few, where each patch has a total of its own
        change, sizes = total[own] @ slopes[own], total[own] @ abs(slopes[own])
        calmest = np.nanargmin(np.where(total > 0, np.nan_to_num(sizes / total), np.nan))
        law, doubt = np.outer(np.array([change, sizes])[:, calmest] / total[calmest], total)
        return not (abs(change - law) > _INVARIANT_TO * (sizes + doubt)).any()
