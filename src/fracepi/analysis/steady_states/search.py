"""The numerical search for every non-negative zero, one pattern of empty compartments at a time."""

import time
from collections.abc import Iterator
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.rates.graphs import block_labels, grouped, marked, reached
from fracepi.analysis.rates.growth import growth_rates
from fracepi.analysis.rates.matrices import m_matrix_factors
from fracepi.analysis.rates.stacks import Stack
from fracepi.analysis.rates.totals import scattered_states
from fracepi.analysis.steady_states.balance import Balance, is_clear_of
from fracepi.numerics.operators import Array

_SECONDS = 6.0
_MOST_PATTERNS = 64
_LARGE, _LARGE_WITH_STRATA = 100, 20  # compartments
_MOST_INVADERS = 3  # that a large model has in every combination
_STARTS = 48  # for each pattern
_EVEN_SHARES = np.array([1e-2, 1e-4])
_MOST_WORK = 400_000  # rates evaluated in listing the patterns, at each sampled state
_MOST_ELIMINATIONS = 200_000_000  # starts × compartments³
_BATCH_ENTRIES = 300_000
_PLAIN = ("number", "name", "add", "neg", "mul", "div")
_SAME = 1e-6  # a double zero is known only to the square root of the rounding error
_NEAR = 1e-3  # and a zero of higher multiplicity less well still
_SINGULAR = 1e-9


class Zero(NamedTuple):
    """`moving` marks the compartments that vary along a continuum of zeros through `state`."""

    state: Array
    moving: Any


class Search(NamedTuple):
    zeros: Array
    starts: int
    was_cut_short: bool


def is_large(balance: Balance) -> bool:
    """Whether the model has too many patterns to list, so that only the likely ones are tried."""
    return len(balance.names) > (_LARGE_WITH_STRATA if balance.model.strata else _LARGE)


def search(balance: Balance, guide: Array) -> Search:
    """Zeros, with repeats. `guide` is a state of the right size, such as the disease-free one."""
    size, deadline = len(balance.names), time.thread_time() + _SECONDS
    if is_large(balance):
        return _by_invasion(balance, guide, deadline)
    patterns, was_cut_short = _patterns(balance, guide)
    can_balance = (pattern for pattern in patterns if _can_balance(balance, pattern))
    patterns = np.array(list(islice(can_balance, _MOST_PATTERNS + 1)), bool).reshape(-1, size)
    if len(patterns) > _MOST_PATTERNS:
        patterns, was_cut_short = patterns[:_MOST_PATTERNS], True
    random, scale = np.random.default_rng(0), max(guide.sum(), balance.system.scale)
    near = np.where(guide > 0, guide, scale / size)
    rarity = random.uniform(-6, 0, (_STARTS // 2, 1)) * (guide == 0)
    common = near * 10 ** random.uniform(-1, 0, (_STARTS // 4, size))
    rare = near * 10 ** (rarity + random.uniform(-2, 0.5, (_STARTS // 2, size)))
    shares = random.permutation(
        np.vstack([common, rare, scattered_states(_STARTS // 4, size, scale)])
    )
    # Round by round, so that every pattern has had some starts if time runs out. The first starts
    # are even, with every compartment occupied: among many patches, a random one is far off.
    even = near * np.where(guide > 0, 0.5, _EVEN_SHARES[:, None])
    starts = np.vstack([even, (shares[:, None, :] * patterns).reshape(-1, size)])
    if len(starts) > (most := max(4, _MOST_ELIMINATIONS // size**3)):
        starts, was_cut_short = starts[:most], True
    found, batch, tried = [np.zeros((0, size))], _batch(size), 0
    # A rate such as max(1 - S, -1) or (1 - S)^3 has no separate gain and loss.
    nodes = balance.model.dynamics.nodes(balance.model.dynamics.equations.values())
    hides_signs = any(node.op not in _PLAIN for node in nodes)
    for first in range(0, len(starts), batch):
        if first and time.thread_time() > deadline:
            was_cut_short = True
            break
        part = starts[first : first + batch]
        found.append(balance.zeros(part, balance.log_ratios, deadline if first else np.inf))
        if hides_signs:
            found.append(balance.zeros(part[::5], balance.shortfalls, deadline))
        tried += len(part)
    # Where the descents found no state with some set of the infected, the rates may lead to one.
    is_infected = balance.is_infected
    met = {tuple(zero) for zero in (np.vstack(found) > 0) | ~is_infected}
    for pattern in np.unique(np.vstack([np.ones(size, bool), patterns | ~is_infected]), axis=0):
        is_wanted = pattern[is_infected].any() and tuple(pattern) not in met
        if is_wanted and (pattern.all() or time.thread_time() < deadline):
            ends = balance.zeros(balance.settled(even * pattern) * pattern, balance.shortfalls)
            found.append(ends[(ends[:, is_infected] > 1e-9 * scale).any(axis=1)])
    return Search(np.vstack(found), tried, was_cut_short or time.thread_time() > deadline)


def _by_invasion(balance: Balance, guide: Array, deadline: float) -> Search:
    """From `guide` with those empty compartments filled that can grow there, or with all of them.

    It is cut short if they can grow but lead to no zero, or can grow in too many combinations.
    """
    size, is_empty = len(guide), guide == 0
    slopes = Stack.of(np.nan_to_num(balance.jacobian(guide), posinf=0, neginf=0)[None])
    slopes = slopes.only(is_empty[slopes.rows] & is_empty[slopes.columns])
    links = slopes.links[::-1]
    blocks = (block for block in grouped(block_labels(links, size)) if is_empty[block[0]])
    invaders = [block for block in blocks if growth_rates(slopes.part(block)).any()]
    choices: list[Any] = [invaders]
    if len(invaders) <= _MOST_INVADERS:
        choices += [x for count in range(1, len(invaders)) for x in combinations(invaders, count)]
    filled = [~is_empty | reached(links, marked([*chain(*x)], size)) for x in choices]
    samples = scattered_states(12, size, balance.system.scale)
    invaded = _closed(balance, np.array(filled), samples)[0]
    likely = np.unique(np.vstack([invaded, np.ones(size, bool)]), axis=0)
    patterns = [x for x in likely if x[is_empty].any() and _can_balance(balance, x)]
    near = np.where(is_empty, max(guide.sum(), balance.system.scale) / size, guide)
    even = near * np.where(is_empty, _EVEN_SHARES[:, None], 0.5)
    even = np.vstack([even, np.where(is_empty, even[0] * _profile(slopes, is_empty), guide)])
    # Where the states without infection form a family, these show it.
    others = guide * np.random.default_rng(0).uniform(0.2, 1, (2, size))
    starts = np.vstack([*(even * pattern for pattern in patterns), others])
    zeros = balance.zeros(starts, balance.log_ratios, deadline)
    is_lost = bool(invaders and patterns) and not zeros[:, is_empty].any()
    is_short = is_lost or (bool(patterns) and len(invaders) > _MOST_INVADERS)
    return Search(zeros, len(starts), is_short or time.thread_time() > deadline)


def _profile(slopes: Stack, is_empty: Any) -> Array:
    """The empty compartments at rest, were growth held in check where it occurs. The top is 1.

    Far from where infection thrives it falls by many powers of ten, which no even start finds.
    """
    labels = block_labels(slopes.links, len(is_empty))
    sources = slopes.only(labels[slopes.rows] == labels[slopes.columns]).column_sums().clip(0)
    leak = 1e-6 * slopes.largest()[:, None] + 1e-300
    held = slopes.having(-slopes.values).plus_diagonal(sources + leak + ~is_empty)
    if (factors := m_matrix_factors(held.sparse())) is None:
        return np.ones(len(is_empty))
    amounts = np.nan_to_num(factors.solve(sources[0])).clip(1e-250)
    return np.asarray(amounts / amounts.max())


def _closed(balance: Balance, patterns: Any, samples: Array) -> tuple[Any, int]:
    """Each pattern with every compartment that it feeds, and the rates evaluated to find them."""
    size, work = len(balance.names), 0
    while True:
        work += patterns.size
        rates = balance.linearise((patterns[:, None, :] * samples).reshape(-1, size)).values
        rates = rates.reshape(len(patterns), -1, size)
        wider = patterns | (rates > 0).all(axis=1) | (rates < 0).all(axis=1)
        if (wider == patterns).all():
            return patterns, work
        patterns = wider


def _patterns(balance: Balance, guide: Array) -> tuple[Any, bool]:
    """The sets of occupied compartments that feed no empty one, and whether some are left out.

    The full one comes first.
    """
    size = len(balance.names)
    samples, work = scattered_states(12, size, balance.system.scale), 0

    def candidates() -> Iterator[Any]:
        uninfected, single = ~balance.is_infected, np.eye(size, dtype=bool)
        yield np.array([np.ones(size, bool), guide > 0, uninfected, np.zeros(size, bool)])
        yield single | (guide > 0)
        for pattern in known:  # which grows meanwhile
            yield single | pattern

    known: list[tuple[bool, ...]] = []
    for patterns in candidates():
        # Closing a pattern can take a round for each compartment, as along a chain of patches.
        if known and (work > _MOST_WORK or patterns.size * size > 10 * _MOST_WORK):
            return np.array(known), True
        closed, more = _closed(balance, patterns, samples)
        work += more
        # Past a pattern with 0/0 in its rates lie many more such, and the guide's is known.
        is_defined = np.isfinite(balance.linearise(closed * samples[0]).values).all(axis=1)
        closed = closed[is_defined | (closed.sum(axis=1) == 0)]
        known += [p for p in dict.fromkeys(map(tuple, closed.tolist())) if p not in known]
        if len(known) > 8 * _MOST_PATTERNS:
            return np.array(known), True
    return np.array(known, bool).reshape(-1, size), False


def _can_balance(balance: Balance, pattern: Any) -> bool:
    """False where an occupied compartment has only losses or only gains."""
    samples = scattered_states(40, len(balance.names), balance.system.scale)
    rates, _, gross = balance.linearise(pattern * samples)
    one_sided = ((sign * rates == gross) & (gross > 0) for sign in (1, -1))
    return not any(side.all(axis=0).any() for side in one_sided)


def sharpened(zeros: Array, exact: Array) -> Array:
    """The `exact` zeros in place of those near them: Newton stops short of a multiple zero."""
    for state in exact:
        zeros = zeros[~_match(zeros, state, _NEAR).all(axis=1)]
    return np.vstack([exact, zeros])


def distinct(balance: Balance, zeros: Array, guide: Array, certain: list[Array]) -> list[Zero]:
    """Each isolated zero once, and one member of each continuum: `guide` if that is one.

    A zero among the `certain` ones is kept however flat the rates are there.
    """
    scale = max(guide.sum(), balance.system.scale)
    unique = []
    while len(zeros):
        unique.append(zeros[0])
        zeros = zeros[~_match(zeros, zeros[0]).all(axis=1)]
    states = np.reshape(unique, (-1, len(guide)))
    # A flat approach to the boundary or to infinity passes for a zero, but is not one.
    points = [
        Zero(state, slack)
        for state, slack in zip(
            states, _slacks(balance, states, scale, may_fill=False), strict=True
        )
        if not slack.any()
        or 1e-9 * scale < state[slack].min() <= state.max() < 1e5 * scale
        or any(_match(state, known).all() for known in [guide, *certain])
    ]
    points.sort(key=lambda point: (-point.moving.sum(), _match(point.state, guide).all()))
    edges = [point for point in points if not point.moving.any() and not point.state.all()]
    filling = _slacks(
        balance, np.reshape([p.state for p in edges], (-1, len(guide))), scale, may_fill=True
    )
    ends = {id(point) for point, slack in zip(edges, filling, strict=True) if slack.any()}
    is_guide_a_zero = balance.is_disease_free(guide)
    kept = []
    while points:
        state, slack = points.pop(0)
        joined = {
            id(other): other.state
            for other in (points if slack.any() else ())
            if (other.moving.any() or id(other) in ends)
            and _match(other.state, state)[~slack].all()
        }
        members = list(joined.values())
        points = [point for point in points if id(point) not in joined]
        is_continuum = any(not _match(member, state, _NEAR).all() for member in members)
        chosen = next((member for member in members if _match(member, guide).all()), state)
        # A first integral such as R/0.9 - D/0.1 is no reason to pass over the susceptible member.
        if is_continuum and is_guide_a_zero and _match(guide, state)[~slack].all():
            chosen = guide
        kept.append(Zero(chosen, slack & is_continuum))
    return kept


def _match(states: Array, state: Array, tolerance: float = _SAME) -> Any:
    return abs(states - state) <= tolerance * np.maximum(states, state)


def _slacks(balance: Balance, states: Array, scale: float, *, may_fill: bool) -> Any:
    """Which compartments can move, to first order, and still leave a zero.

    Empty ones stay empty unless they `may_fill`.
    """
    slacks, batch = np.zeros(states.shape, bool), _batch(states.shape[1])
    for first in range(0, len(states), batch):
        part = states[first : first + batch]
        with np.errstate(all="ignore"):
            if may_fill:
                totals = np.broadcast_to(balance.totals, (len(part), *balance.totals.shape))
                slopes = np.hstack([balance.jacobian(part), totals])
                slopes *= np.where(part > 0, part, scale)[:, None, :]
                slopes /= np.maximum(abs(slopes).max(axis=2, keepdims=True), 1e-300)
            else:
                slopes = balance.shortfalls(part)[1]
        for slack, matrix, free in zip(slacks[first:], slopes, (part > 0) | may_fill, strict=False):
            if not (free.any() and np.isfinite(matrix).all()):
                continue
            if not is_clear_of(matrix[:, free], _SINGULAR):
                _, strengths, directions = np.linalg.svd(matrix[:, free], full_matrices=False)
                slack[free] = np.linalg.norm(directions[strengths < _SINGULAR], axis=0) > 1e-10
    return slacks


def _batch(size: int) -> int:
    return max(2, _BATCH_ENTRIES // size**2)
