"""The equations that an equilibrium meets, and their zeros from many starts at once.

The unknowns are the logarithms of the compartments that are not empty, so no step leaves the
positive states, and one case in a billion is found as accurately as the billion.
"""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from fracepi.analysis.rates.matrices import solve_each
from fracepi.analysis.rates.settling import march
from fracepi.analysis.rates.stacks import DENSE_UP_TO, Stack, linearised
from fracepi.analysis.rates.system import System
from fracepi.analysis.rates.totals import equation_tape
from fracepi.analysis.rates.transit import Transit
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.flows import tallies
from fracepi.modeling.tape import ROUND_OFF, Linearisation, Tape
from fracepi.modeling.terms import signed_terms
from fracepi.numerics.operators import Array

Residuals = Callable[[Array], tuple[Array, Array]]

_MOST_STEPS = 120
_LONGEST_STEP = 6.0
_ROUNDING = 1e-15
_ZERO = 1e-13  # of the size of an equation's terms
_NEARLY_DOUBLE = 1e-6
_PATIENCE = 10  # steps in which a start must gain a tenth


class Balance:
    """f = 0 with the initial totals, for the compartments on which some rate rests."""

    def __init__(self, system: System, *, with_tallies: bool = False) -> None:
        self.system, self.model = system, system.model
        left_out = frozenset() if with_tallies else tallies(self.model.dynamics)
        self.names = tuple(name for name in system.names if name not in left_out)
        self.places = [system.names.index(name) for name in self.names]
        self.initial = system.initial[self.places]
        self.is_infected = system.is_infected[self.places]
        self._tape = equation_tape(self.model.dynamics, self.names)
        self.totals = system.constraints_among(self.names)
        self.amounts = self.totals @ self.initial
        self.transit = Transit(system, self.names, self.totals)

    def _scope(self, states: Array) -> dict[str, Any]:
        return {**self.model.parameters, **dict(zip(self.names, states.T, strict=True))}

    def linearise(self, states: Array) -> Linearisation:
        """The rates and their gross sizes, without slopes."""
        return self._tape.linearise(self._scope(states))

    def is_disease_free(self, state: Array) -> bool:
        """Whether it is a zero of the rates, without the infection that the model has."""
        rates, _, gross = self.linearise(state)
        is_healthy = self.is_infected.any() and not state[self.is_infected].any()
        return bool(is_healthy and (abs(rates) <= 1e-12 * gross).all())

    def jacobian(self, state: Array) -> Array:
        return self._tape.linearise(self._scope(state), self.names, clean=True).jacobian

    def log_ratios(self, states: Array) -> tuple[Array, Array]:
        """ln(gains/losses) and its slopes. It is nearly linear, so distant starts converge."""
        (tape, rows, signs), (count, size) = _terms(self.model.dynamics, self.names), states.shape
        values, slopes, _ = linearised(tape, self._scope(states), self.names)
        amounts, runs = states[:, slopes.columns], np.arange(count)[:, None]
        by_logarithms = np.where(amounts > 0, slopes.values * amounts, 0.0)
        places = (runs * size + rows[slopes.rows]) * size + slopes.columns
        sides = []
        for sign in (1, -1):
            own = sign * signs * (sign * signs * values > 0)
            flux = np.bincount((runs * size + rows).ravel(), (own * values).ravel(), count * size)
            pushes = (own[:, slopes.rows] * by_logarithms).ravel()
            moves = np.bincount(places.ravel(), pushes, count * size**2).reshape(count, size, size)
            weights = np.maximum(sign * self.totals, 0)
            held = states @ weights.T + np.maximum(-sign * self.amounts, 0)
            if self.transit.is_held:
                waiting, pulls = (sign * part for part in self.transit.at(states))
                held, weights = held + waiting.clip(0), weights + pulls * (waiting > 0)[..., None]
            side = np.concatenate([flux.reshape(count, size), held], 1)
            change = np.concatenate([moves, weights * states[:, None, :]], 1)
            side = np.where(side == 0, 1e-300, side)
            sides.append((np.log(side), change / side[..., None]))
        (gains, rising), (losses, falling) = sides
        return gains - losses, rising - falling

    def shortfalls(self, states: Array) -> tuple[Array, Array]:
        """Each equation as a share of the size of its terms, and its slopes."""
        rates, slopes, gross = self._tape.linearise(self._scope(states), self.names)
        gaps, weights = states @ self.totals.T - self.amounts, self.totals
        if self.transit.is_held:
            waiting, pulls = self.transit.at(states)
            gaps, weights = gaps + waiting, weights + pulls
        errors = np.hstack([rates, gaps])
        slopes = np.hstack([_by_logarithms(slopes, states), weights * states[:, None, :]])
        sizes = abs(slopes).sum(axis=2)
        sizes[:, : len(self.names)] += gross
        sizes[sizes == 0] = 1.0
        return errors / sizes, slopes / sizes[..., None]

    def as_likely(self, state: Array) -> list[Array]:
        """States that rounding cannot tell from this zero, where it is nearly a double one."""
        if not state.any():
            return []
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(self.shortfalls(state[None])[1][0][:, state > 0])
        if is_clear_of(slopes, _NEARLY_DOUBLE):
            return []
        _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
        if strengths[-1] > _NEARLY_DOUBLE:
            return []
        shift = np.zeros(len(state))
        shift[state > 0] = (
            directions[-1] * ROUND_OFF / max(strengths[-1], ROUND_OFF / _NEARLY_DOUBLE)
        )
        return [state * np.exp(shift), state * np.exp(-shift)]

    def settled(self, starts: Array) -> Array:
        """Where the rates lead from `starts`. This goes on where a descent gets stuck."""

        def rates_at(states: Array, _: Any) -> tuple[Array, Stack, Array]:
            return linearised(self._tape, self._scope(states), self.names)

        with np.errstate(all="ignore"):
            ends = march(rates_at, starts, self.totals[None])
        return ends[np.isfinite(ends).all(axis=1)]

    def zeros(self, starts: Array, residuals: Residuals, deadline: float = np.inf) -> Array:
        """The zeros reached from `starts`. An empty compartment stays empty."""
        with np.errstate(all="ignore"):
            ends, errors = _descend(residuals, starts, deadline)
            ends, errors = _descend(self.shortfalls, ends[errors < 1e-6], np.inf)
        return ends[errors < _ZERO]


@lru_cache(maxsize=8)
def _terms(dynamics: Dynamics, names: tuple[str, ...]) -> tuple[Tape, Any, Array]:
    """Every gain and loss, the equation that each enters, and its sign there."""
    terms = [
        (row, term)
        for row, name in enumerate(names)
        for term in signed_terms(dynamics, dynamics.equations[name], "differences")
    ]
    rows, signs = np.array([(row, term.sign) for row, term in terms], int).reshape(-1, 2).T
    return Tape(dynamics, [term.size for _, term in terms]), rows, signs


def _by_logarithms(slopes: Array, states: Array) -> Array:
    return np.where(states[:, None, :] > 0, slopes * states[:, None, :], 0.0)


def _damped_steps(slopes: Array, errors: Array, brakes: Array) -> Array:
    """For each start, the x with the least |slopes x + errors|² + |brake x|²."""
    height, size = slopes.shape[1:]
    if size <= DENSE_UP_TO:
        below = brakes[:, None, None] * np.eye(size, size + 1)
        stacked = np.concatenate([np.concatenate([slopes, -errors[..., None]], 2), below], 1)
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))[:, :size]
        return solve_each(triangle[:, :, :size], triangle[:, :, size])
    own = Stack.of(slopes)
    rows = np.append(own.rows, own.columns + height)
    whole = Stack(rows, np.roll(rows, len(own.rows)), np.tile(own.values, 2), (height + size,) * 2)
    diagonal = np.outer(np.maximum(brakes, 1e-10), np.repeat([1, -1], [height, size]))
    sides = np.hstack([-errors, np.zeros((len(errors), size))])
    return whole.plus_diagonal(diagonal).solve(sides)[:, height:]


def is_clear_of(slopes: Array, least: float) -> bool:
    """Whether a large matrix has no singular value near `least` or below, at a sparse cost.

    False says nothing. A damped step gives back all of a vector but its part along such values.
    """
    if slopes.shape[1] <= DENSE_UP_TO:
        return False
    probes = np.random.default_rng(0).normal(size=(2, slopes.shape[1]))
    steps = _damped_steps(np.stack([slopes] * 2), probes @ slopes.T, np.full(2, least))
    return bool(np.linalg.norm(probes + steps) < 1e-3)


def _descend(residuals: Residuals, starts: Array, deadline: float) -> tuple[Array, Array]:
    """Levenberg-Marquardt steps, which also converge where the zeros form a continuum."""
    ends = starts.copy()
    if not len(starts):
        return ends, np.zeros(0)
    errors, slopes = residuals(ends)
    norms = np.linalg.norm(errors, axis=1)
    damping, earlier = np.full(len(ends), 1e-3), norms.copy()
    active = np.flatnonzero((norms > _ROUNDING) & (norms < 300))
    for count in range(1, _MOST_STEPS + 1):
        if not len(active) or time.thread_time() > deadline:
            break
        brake = np.maximum(damping[active] * np.minimum(norms[active], 1), 1e-14)
        own = slopes[active]
        own = own if np.isfinite(own).all() else np.nan_to_num(own)
        steps = _damped_steps(own, errors[active], brake)
        steps /= np.maximum(abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        tried = ends[active] * np.exp(steps)
        new_errors, new_slopes = residuals(tried)
        new_norms = np.linalg.norm(new_errors, axis=1)
        better = (new_norms < norms[active]) & (tried < 1e100).all(axis=1)
        moved = active[better]
        ends[moved], norms[moved] = tried[better], new_norms[better]
        errors[moved], slopes[moved] = new_errors[better], new_slopes[better]
        damping[active] = np.where(
            better, damping[active] / 3, np.maximum(damping[active] * 8, 0.03)
        )
        keep = (norms[active] > _ROUNDING) & (better | (norms[active] > _ZERO / 10))
        if count % _PATIENCE == 0:
            keep &= norms[active] < 0.9 * earlier[active]
            earlier = norms.copy()
        active = active[keep]
    return ends, norms
