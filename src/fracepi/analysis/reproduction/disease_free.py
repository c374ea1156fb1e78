"""The disease-free state, for many sets of values at once.

Everybody is first made susceptible: those who are or were infected go back to the compartments
from which they came. The population then settles by the model's own rates, without infection.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.rates.graphs import Links, highest_upstream, marked, reached
from fracepi.analysis.rates.growth import growth_rates
from fracepi.analysis.rates.matrices import pivots
from fracepi.analysis.rates.settling import NOBODY, affine_zero, march
from fracepi.analysis.rates.stacks import DENSE_UP_TO, Stack, linearised
from fracepi.analysis.rates.totals import (
    balanced_totals,
    equation_tape,
    scattered_states,
    typical_count,
)
from fracepi.analysis.reproduction.infections import exposures, split
from fracepi.modeling import Model
from fracepi.modeling.flows import flows_of, tallies
from fracepi.modeling.tape import Tape
from fracepi.modeling.terms import without
from fracepi.numerics.operators import Array
from fracepi.wording import listed

Values = Mapping[str, Any]


class Settled(NamedTuple):
    """States (m, n). Where `is_steady` is false, the state is the wholly susceptible start."""

    states: Array
    is_steady: Any


class DiseaseFree:
    """The structure of the model without infection, read at the values `typical`."""

    def __init__(self, model: Model, typical: Values | None = None) -> None:
        self.model, self.names = model, model.compartments
        self.parameters = {**model.parameters, **(typical or {})}
        self.is_infected = np.isin(self.names, model.infected)
        self.scale = typical_count(model.initial.values())
        left_out = tallies(model.dynamics).union(model.infected)
        self.free = tuple(name for name in self.names if name not in left_out)
        self._place = {name: index for index, name in enumerate(self.names)}
        self.places = [self._place[name] for name in self.free]
        self.tape = equation_tape(without(model.dynamics, model.infected), self.free)

    @cached_property
    def totals(self) -> Array:
        """What stays constant among the `free` compartments while nobody is infected."""
        return balanced_totals(
            self.model.dynamics, self.tape, self.free, self.parameters, self.scale
        )

    @cached_property
    def unprompted_infection(self) -> str:
        """Why the infected compartments do not stay empty, or nothing if they do."""
        infected, names = self.model.infected, self.names
        states = scattered_states(8, len(names), self.scale) * ~self.is_infected
        scope = self.parameters | dict(zip(names, states.T, strict=True))
        tape = equation_tape(self.model.dynamics, infected)
        rates, _, gross = tape.linearise(scope)
        for row in np.flatnonzero((abs(rates) > 1e-12 * gross).any(axis=0)):
            message = f"{infected[row]} gains people even when nobody is infected"
            own = equation_tape(self.model.dynamics, (infected[row],))
            slopes = own.linearise(scope, names, clean=True).jacobian[:, 0]
            if feeders := [*compress(names, (slopes > 0).any(axis=0) & ~self.is_infected)]:
                message += (
                    f", at a rate that grows with {listed(feeders)}. A compartment that "
                    "transmits or relapses belongs in `infected`"
                )
            return (
                f"{message}. Where infection is imported there is no disease-free state and no R0: "
                "set that rate to 0."
            )
        return ""

    @cached_property
    def _links(self) -> tuple[Links, Any, Any]:
        """The open passages, and which compartments are infectable and can be left."""
        dynamics, size = self.model.dynamics, len(self.names)
        infections = exposures(dynamics, self.model.infected)
        flows = [flow for flow in flows_of(dynamics) if flow.source]
        states = dict(zip(self.names, scattered_states(8, size, self.scale).T, strict=True))
        rates = Tape(dynamics, [f.rate for f in flows]).linearise(self.parameters | states).values
        open_flows = [flow for flow, rate in zip(flows, rates.T, strict=True) if rate.any()]
        # Those who start in a stage that is switched off were once susceptible too.
        infected = set(self.model.infected)
        stages = [f for f in flows if f.source in infected and f.target in infected]
        passages = [flow for flow in [*open_flows, *stages, *infections] if flow.target]
        links = self._at(f.source for f in passages), self._at(f.target for f in passages)
        infectable = marked(self._at(flow.source for flow in infections), size)
        return links, infectable, infectable | marked(self._at(f.source for f in open_flows), size)

    def _at(self, names: Iterable[str | None]) -> Any:
        return np.array([self._place[str(name)] for name in names], int)

    def _reached_unharmed(self, is_start: Any) -> Any:
        """Where people can get to without being infected."""
        sources, targets = self._links[0]
        is_safe = ~self.is_infected[targets]
        return reached((sources[is_safe], targets[is_safe]), is_start)

    def _risks(self) -> Array:
        """The rate at which each compartment is infected, when all are of one size."""
        dynamics, size = self.model.dynamics, len(self.names)
        infections = exposures(dynamics, self.model.infected)
        state = dict.fromkeys(self.names, self.scale / size)
        tape = Tape(dynamics, [flow.rate for flow in infections])
        rates = tape.linearise(self.parameters | state | {"t": 0}).values
        sources = self._at(flow.source for flow in infections)
        return np.bincount(sources, np.nan_to_num(rates), size).astype(float)

    @cached_property
    def origins(self) -> dict[int, list[int]]:
        """For each compartment to be emptied, the susceptible ones from which its people came."""
        links, infectable, _ = self._links
        # Infection makes no one more susceptible: in V -> I -> S, it is V that has some protection.
        risks = self._risks()
        is_later = risks / (1 + 1e-9) <= highest_upstream(
            links, np.where(infectable, risks, -np.inf)
        )
        infections = split(self.model.dynamics, self.model.infected).new
        from_remainder = np.isin(self.names, [str(f.target) for f in infections if not f.source])
        is_first = infectable & ~is_later & ~reached(links, from_remainder)
        is_home = infectable & self._reached_unharmed(is_first)
        onward = defaultdict(list)
        for source, target in np.transpose(links)[~is_home[links[1]]].tolist():
            onward[source].append(target)
        origins: dict[int, list[int]] = {}
        front = {index: [index] for index in np.flatnonzero(is_home).tolist()}
        while front:  # outward from the susceptible, so that each goes back to the nearest
            homes = defaultdict(set)
            for source, own in front.items():
                for target in onward[source]:
                    if target not in origins:
                        homes[target].update(own)
            front = {index: sorted(homes[index]) for index in sorted(homes)}
            origins |= front
        # With the susceptible written as a remainder, the recovered go back to that remainder.
        after_infection = reached(links, self.is_infected) & ~is_home
        return {index: [] for index in np.flatnonzero(after_infection).tolist()} | origins

    def susceptible(self, initial: list[Any], orders: Array | None = None) -> list[Any]:
        """The wholly susceptible state, from numbers, arrays or formulas.

        Where unequal `orders` break a total, the end rests on who starts where. Those whom no
        infection has moved, such as the vaccinated, then stay.
        """
        origins = self.origins
        if orders is not None and self._breaks_totals(orders):
            stays = self._reached_unharmed(self._links[1] & ~marked([*origins], len(self.names)))
            origins = {index: homes for index, homes in origins.items() if not stays[index]}
        start = [0 * amount if k in origins else amount for k, amount in enumerate(initial)]
        for index, homes in origins.items():
            present = sum(initial[home] for home in homes)
            for home in homes:
                is_empty = present == 0
                share = 1
                if len(homes) > 1:
                    share = (initial[home] + 1 * is_empty) / (present + len(homes) * is_empty)
                start[home] = start[home] + share * initial[index]
        return start

    def _scope(self, states: Array, values: Values) -> dict[str, Any]:
        return {**self.parameters, **values, **dict(zip(self.free, states.T, strict=True))}

    def is_unstable(self, states: Array, values: Values) -> Any:
        """Whether the population would leave each state even without infection, at order 1."""
        if not self.free:
            return np.zeros(len(states), bool)
        slopes = linearised(self.tape, self._scope(states[:, self.places], values), self.free)[1]
        finite = slopes.having(np.nan_to_num(slopes.values, posinf=0, neginf=0))
        return growth_rates(finite).any(axis=1)

    def _breaks_totals(self, orders: Array) -> bool:
        own = orders[self.places]
        return len(set(own)) > 1 and any(np.ptp(own[total != 0]) for total in self.totals)

    def lasting_totals(self, orders: Array | None) -> Array:
        """The sums that end as they began, for an order of each compartment.

        If w·f = 0, the Laplace transforms obey Σ w (Y - y(0)/s) / (c0 + c1 s^-a) = 0. As s falls
        to 0, only the compartments with the lowest a are left in that sum.
        """
        if orders is None or not self._breaks_totals(orders):
            return self.totals
        _, c1, a = self.model.memory.at_orders(orders[self.places].clip(1e-300, 1))
        rows, lasting = self.totals.copy(), np.zeros(self.totals.shape)
        is_left = np.ones(len(rows), bool)
        for column in np.argsort(a, kind="stable"):  # so that no two keep the same part
            if len(holders := np.flatnonzero(is_left & (rows[:, column] != 0))):
                chosen, is_left[holders[0]] = rows[holders[0]], False
                for index in holders[1:]:
                    row = rows[index] - chosen * rows[index, column] / chosen[column]
                    rows[index] = row * (abs(row) > 1e-12 * abs(row).max())
                lasting[holders[0]] = np.where(a == a[column], chosen / c1 * c1[column], 0.0)
        return lasting

    def settle(self, initial: Array, values: Values, orders: Array | None = None) -> Settled:
        """From initial states (m, n), with `values` as arrays of length m.

        Without `orders` (m, n), the compartments are taken to share one.
        """
        start = np.stack(self.susceptible(list(initial.T)), axis=1)
        if not self.free:
            return Settled(start, np.ones(len(start), bool))
        kept = self.totals[None]
        shifts = np.zeros((len(start), len(self.free)))
        if orders is not None and len(self.totals) and np.ptp(orders, axis=1).any():
            kept = np.zeros((len(start), *self.totals.shape))
            distinct, places = np.unique(orders, axis=0, return_inverse=True)
            for place, own in enumerate(distinct):
                rows = places.ravel() == place
                start[rows] = np.stack(self.susceptible(list(initial[rows].T), own), axis=1)
                kept[rows] = self.lasting_totals(own)
                if self.model.memory.continuous and self._breaks_totals(own):
                    shifts[rows] = self.model.memory.at_orders(own[self.places].clip(1e-300, 1)).c0
        begun = start[:, self.places]

        def rates_at(states: Array, runs: Any) -> tuple[Array, Stack, Array]:
            own = {name: column[runs] for name, column in values.items()}
            return linearised(self.tape, self._scope(states, own), self.free)

        with np.errstate(all="ignore"):
            origin = begun
            if shifts.any():  # continuous memory acts as if the run began at y(0) - c0 f(y(0))
                origin = begun - shifts * self.tape.linearise(self._scope(begun, values)).values
            is_affine = self.tape.is_affine(self.free)
            # The steps of a march keep every total, even one that a large model hides.
            is_direct = is_affine and (len(self.free) <= DENSE_UP_TO or self._has_all_totals)
            if is_direct:
                ends = affine_zero(rates_at, origin, Stack.of(kept), pivots(self.totals))
            else:
                ends = march(rates_at, origin, kept)
            ends[abs(ends) < NOBODY * abs(ends).max(axis=1, keepdims=True)] = 0.0
            rates, _, gross = self.tape.linearise(self._scope(ends, values))
            is_steady = (abs(rates) <= 1e-9 * gross).all(axis=1) & (ends >= 0).all(axis=1)
        can_leave = self._links[2][self.places]
        is_steady &= ends[:, can_leave].any(axis=1) | ~begun[:, can_leave].any(axis=1)
        start[:, self.places] = np.where(np.expand_dims(is_steady, 1), ends, begun)
        return Settled(start, is_steady)

    @cached_property
    def _has_all_totals(self) -> bool:
        """Whether affine rates have only one zero with given `totals`, well clear of rounding."""
        state = np.full((1, len(self.free)), self.scale)
        slopes = linearised(self.tape, self._scope(state, {}), self.free)[1]
        scaled = slopes.having(slopes.values / (slopes.largest() + 1e-300))
        matrix = scaled.with_rows(pivots(self.totals), Stack.of(self.totals[None]))
        pushes = np.random.default_rng(0).uniform(0.5, 1, state.shape)
        return bool(abs(matrix.solve(pushes)).max() < 1e13)
