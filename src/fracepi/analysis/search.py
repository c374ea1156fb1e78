"""The numerical search for every non-negative zero, one pattern of empty compartments at a time."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.balance import Balance
from fracepi.analysis.system import scattered_states
from fracepi.numerics.operators import Array

_SECONDS = 6.0
_MOST_PATTERNS = 64
_STARTS = 48  # for each pattern
_BATCH_ENTRIES = 300_000
_PLAIN = ("number", "name", "add", "neg", "mul", "div")
_SAME = 1e-6  # a double zero is known only to the square root of the rounding error
_SINGULAR = 1e-9


class Zero(NamedTuple):
    """`moving` marks the compartments that vary along a continuum of zeros through `state`."""

    state: Array
    moving: Any


class Search(NamedTuple):
    zeros: Array
    starts: int
    was_cut_short: bool


def search(balance: Balance, guide: Array) -> Search:
    """Zeros, with repeats. `guide` is a state of the right size, such as the disease-free one."""
    size, deadline = len(balance.names), time.process_time() + _SECONDS
    patterns, was_cut_short = _patterns(balance, guide, deadline - _SECONDS / 2)
    patterns = patterns[_can_balance(balance, patterns)]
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
    # Round by round, so that every pattern has had some starts if time runs out.
    starts = (shares[:, None, :] * patterns).reshape(-1, size)
    found, batch, tried = [np.zeros((0, size))], max(2, _BATCH_ENTRIES // size**2), 0
    # A rate such as max(1 - S, -1) or (1 - S)^3 has no separate gain and loss.
    nodes = balance.model.dynamics.nodes(balance.model.dynamics.equations.values())
    hides_signs = any(node.op not in _PLAIN for node in nodes)
    for first in range(0, len(starts), batch):
        if time.process_time() > deadline:
            was_cut_short = True
            break
        part = starts[first : first + batch]
        found.append(balance.zeros(part, balance.log_ratios, deadline))
        if hides_signs:
            found.append(balance.zeros(part[::5], balance.shortfalls, deadline))
        tried += len(part)
    return Search(np.vstack(found), tried, was_cut_short)


def _patterns(balance: Balance, guide: Array, deadline: float) -> tuple[Any, bool]:
    """The sets of occupied compartments that feed no empty one, and whether some are left out."""
    size = len(balance.names)
    samples = scattered_states(12, size, balance.system.scale)

    def closures(patterns: Any) -> Any:
        while True:
            rates = balance.linearise((patterns[:, None, :] * samples).reshape(-1, size)).values
            rates = rates.reshape(len(patterns), -1, size)
            wider = patterns | (rates > 0).all(axis=1) | (rates < 0).all(axis=1)
            if (wider == patterns).all():
                return patterns
            patterns = wider

    def candidates() -> Iterator[Any]:
        uninfected, single = (
            ~np.isin(balance.names, balance.model.infected),
            np.eye(size, dtype=bool),
        )
        yield np.array([np.ones(size, bool), guide > 0, uninfected, np.zeros(size, bool)])
        yield single | (guide > 0)
        for pattern in known:  # which grows meanwhile
            yield single | pattern

    known: list[tuple[bool, ...]] = []
    for patterns in candidates():
        closed = closures(patterns)
        # Past a pattern with 0/0 in its rates lie many more such, and the guide's is known.
        is_defined = np.isfinite(balance.linearise(closed * samples[0]).values).all(axis=1)
        closed = closed[is_defined | (closed.sum(axis=1) == 0)]
        known += [p for p in dict.fromkeys(map(tuple, closed.tolist())) if p not in known]
        if len(known) > 8 * _MOST_PATTERNS or time.process_time() > deadline:
            return np.array(known), True
    return np.array(known, bool).reshape(-1, size), False


def _can_balance(balance: Balance, patterns: Any) -> Any:
    """False where an occupied compartment has only losses or only gains."""
    samples = scattered_states(40, len(balance.names), balance.system.scale)
    verdicts = []
    for pattern in patterns:
        rates, _, gross = balance.linearise(pattern * samples)
        one_sided = ((sign * rates == gross) & (gross > 0) for sign in (1, -1))
        verdicts.append(not any(side.all(axis=0).any() for side in one_sided))
    return np.array(verdicts, bool)


def distinct(balance: Balance, zeros: Array, guide: Array, certain: list[Array]) -> list[Zero]:
    """Each isolated zero once, and one member of each continuum: `guide` if that is one.

    A zero among the `certain` ones is kept however flat the rates are there.
    """
    scale = max(guide.sum(), balance.system.scale)
    points: list[Zero] = []
    while len(zeros):
        state = zeros[0]
        zeros = zeros[~_match(zeros, state).all(axis=1)]
        slack = _slack(balance, state, state > 0, scale)
        # A flat approach to the boundary or to infinity passes for a zero, but is not one.
        if (
            not slack.any()
            or 1e-9 * scale < state[slack].min() <= state.max() < 1e5 * scale
            or any(_match(state, known).all() for known in [guide, *certain])
        ):
            points.append(Zero(state, slack))
    points.sort(key=lambda point: (-point.moving.sum(), _match(point.state, guide).all()))
    rates, _, gross = balance.linearise(guide)
    kept, is_guide_a_zero = (
        [],
        (abs(rates) <= 1e-12 * gross).all()
        and not (guide[np.isin(balance.names, balance.model.infected)]).any()
        and bool(balance.model.infected),
    )
    while points:
        state, slack = points.pop(0)
        members = [
            other.state
            for other in (points if slack.any() else ())
            if _match(other.state, state)[~slack].all()
            and (
                other.moving.any() or _slack(balance, other.state, np.ones_like(slack), scale).any()
            )
        ]
        points = [point for point in points if not any(point.state is m for m in members)]
        is_continuum = any(not _match(member, state, 1e-3).all() for member in members)
        chosen = next((member for member in members if _match(member, guide).all()), state)
        # A first integral such as R/0.9 - D/0.1 is no reason to pass over the susceptible member.
        if is_continuum and is_guide_a_zero and _match(guide, state)[~slack].all():
            chosen = guide
        kept.append(Zero(chosen, slack & is_continuum))
    return kept


def _match(states: Array, state: Array, tolerance: float = _SAME) -> Any:
    return abs(states - state) <= tolerance * np.maximum(states, state)


def _slack(balance: Balance, state: Array, free: Any, scale: float) -> Any:
    """Which of the `free` compartments can move, to first order, and still leave a zero."""
    units = np.where(state > 0, state, scale)
    with np.errstate(all="ignore"):
        if (state[free] > 0).all():
            slopes = balance.shortfalls(state[None])[1][0]
        else:
            slopes = np.vstack([balance.jacobian(state), balance.totals]) * units
            slopes /= np.maximum(abs(slopes).max(axis=1, keepdims=True), 1e-300)
    slack = np.zeros(len(state), bool)
    if free.any() and np.isfinite(slopes).all():
        _, strengths, directions = np.linalg.svd(slopes[:, free], full_matrices=False)
        null = directions[strengths < _SINGULAR]
        slack[free] = np.linalg.norm(null, axis=0) > 1e-10 if len(null) else False
    return slack
