"""Which member stands for a family of equilibria, and what its tallies hold."""

from typing import NamedTuple

import numpy as np

from fracepi.analysis.cross_check.runs import follow
from fracepi.analysis.rates.matrices import pivots, solve_each
from fracepi.analysis.rates.system import System
from fracepi.analysis.rates.transit import Transit
from fracepi.analysis.stability.local import conserved_among
from fracepi.analysis.steady_states.balance import Balance
from fracepi.analysis.steady_states.search import Zero
from fracepi.modeling.flows import populations
from fracepi.modeling.values import USUAL_HORIZON
from fracepi.numerics.operators import Array

_RTOL = 1e-9  # these digits are printed, whereas other runs only tell states apart
# t^α, in units of the model's own horizon. A gap closes as its inverse, and rounding grows with it.
_LENGTHS = np.array([1e6, 1e8])
_NEAR = 1e-3  # of the population


class Member(NamedTuple):
    """A whole `state`, the tallies `growing` there, and whether the model's own run ends there."""

    state: Array
    growing: frozenset[str]
    reached: bool = False


def member(balance: Balance, zero: Zero, home: Array) -> Member | None:
    """The state to list for a zero, or None if none has the initial totals.

    Without infection that is `home` or where it settles, and otherwise where the run ends.
    """
    system = balance.system
    state = _with_tallies(balance, zero.state, home)
    rates, _, gross = system.linearise(state, by=())
    is_growing = ~(abs(rates) <= 1e-10 * gross) & ~np.isin(system.names, balance.names)
    growing = frozenset(np.array(system.names)[is_growing].tolist())
    has_choice = zero.moving.any() or (len(state) > len(zero.state) and not growing)
    if not has_choice or np.allclose(zero.state, home[balance.places], rtol=1e-9, atol=0):
        return Member(np.maximum(state, 0.0), growing)
    is_healthy = system.model.infected and not state[system.is_infected].any()
    starts = [home, system.initial] if is_healthy else [system.initial]
    for start in starts:
        end, is_limit = _end_of_run(system, start)
        if (found := _as_member(balance, zero, end)) is not None:
            return Member(found, growing, is_limit and start is starts[-1])
    fitted = state if growing else _within_totals(balance, zero, state)
    return None if fitted is None else Member(np.maximum(fitted, 0.0), growing)


def _with_tallies(balance: Balance, zero: Array, home: Array) -> Array:
    """The whole state, in which compartments on which no rate rests make up the totals."""
    system, state = balance.system, home.copy()
    state[balance.places] = zero
    tallies = [index for index in range(len(state)) if index not in balance.places]
    totals = system.totals
    if np.allclose(state, home, rtol=1e-9, atol=0):
        # `home` has its own past, so of the initial totals only the head counts bind it.
        totals = _head_counts(system)
        healthy = np.where(system.is_infected, 0.0, system.scale)
        filling = np.flatnonzero(np.nan_to_num(system.linearise(healthy, by=()).values))
        tallies = [index for index in tallies if index in filling] or tallies
    if tallies and len(totals):
        gaps = totals @ (system.initial - state)
        gaps -= Transit(system, system.names, totals).at(state)[0]
        gaps[abs(gaps) <= 1e-13 * system.scale] = 0.0
        state[tallies] += np.linalg.lstsq(totals[:, tallies], gaps)[0]
    return state


def _head_counts(system: System) -> Array:
    """The conserved sums of whole populations. S + C, with C a count of cases, is none."""
    totals, size = system.totals, len(system.names)
    groups = populations(system.model.dynamics, system.names)
    sums = [*totals, *(np.isin(range(size), group).astype(float) for group in groups)]
    kept = [
        x
        for x in sums
        if all({*x[group]} in ({0}, {1}) for group in groups)
        and np.allclose(x[pivots(totals)] @ totals, x)
        and system.is_conserved(x)
    ]
    return np.unique(np.reshape(kept, (-1, size)), axis=0)


def _end_of_run(system: System, start: Array) -> tuple[Array, bool]:
    """The state as late as it can be followed, with 0 for what dies away. Is that the limit?"""
    if (trial := follow(system, tuple(start), _RTOL)) is None:
        return start, False
    memory, end = system.memory, trial.states[:, -1]
    c0, c1, a = memory.coefficients()
    # The long step needs one order, and no jump that hides where the last phase starts.
    if a.min() == 1 or memory.shared_order is None or (memory.start and memory.has_jump):
        limit = dict(zip(system.names, end, strict=True)) | (trial.limit or {})
        return system.vector(limit), bool(trial.limit and a.min() == 1)
    if memory.start:
        start = trial.states[:, abs(trial.times - memory.start).argmin()]
    if memory.continuous:
        start = start - c0 * system.linearise(start).values
    lengths = c1[0] * (system.model.until or USUAL_HORIZON) ** a[0] * _LENGTHS
    earlier, end = (_one_long_step(system, start, end, length) for length in lengths)
    return np.where(end <= np.maximum(earlier / 2, 0), 0.0, end), True


def _one_long_step(system: System, start: Array, state: Array, length: float) -> Array:
    """The y near `state` with y = start + length f(y), or NaN.

    Under memory of one order α < 1, f falls as (y - y(0)) t^-α/Γ(1 - α), so this has the run's
    limit. The run itself forgets its early course only as t^(α - 1).
    """
    for _ in range(30):
        rates, slopes, _ = system.linearise(state)
        change = solve_each(np.eye(len(start)) - length * slopes, start + length * rates - state)
        state = state + change
        if (abs(change) <= 1e-6 * (abs(state) + system.scale)).all():
            return state
    return np.full_like(state, np.nan)


def _as_member(balance: Balance, zero: Zero, end: Array) -> Array | None:
    """The end of a run made exact, if it belongs to the family of `zero`."""
    guess = end[balance.places] * (zero.moving | (zero.state > 0))
    for state in balance.zeros(guess[None], balance.shortfalls):
        is_near = abs(state - end[balance.places]) <= _NEAR * max(state.sum(), balance.system.scale)
        if is_near.all() and _belongs(state, zero):
            return np.maximum(_with_tallies(balance, state, end), 0.0)
    return None


def _belongs(state: Array, zero: Zero) -> bool:
    return bool(np.isclose(state, zero.state, rtol=1e-5, atol=0)[~zero.moving].all())


def _within_totals(balance: Balance, zero: Zero, state: Array) -> Array | None:
    """A member at which no tally has to be negative. None if the totals leave no room for one."""
    system = balance.system
    is_binding = len(conserved_among(system, system.names, system.totals)) == len(system.totals)
    if state.min() >= -1e-9 * system.scale or not is_binding:
        return state
    whole, is_free = Balance(system, with_tallies=True), np.ones(len(state), bool)
    is_free[balance.places] = zero.moving
    shares = 10 ** np.random.default_rng(0).uniform(-3, 0, (8, len(state)))
    for found in whole.zeros(np.where(is_free, system.scale * shares, state), whole.shortfalls):
        if _belongs(found[balance.places], zero):
            return np.asarray(found)
    return None
