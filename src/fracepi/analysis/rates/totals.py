"""The weighted sums of compartments that a model's rates leave unchanged."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fracepi.analysis.rates.graphs import block_labels, grouped
from fracepi.modeling.delays import Lag, with_lags
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.flows import flows_of
from fracepi.modeling.tape import Tape
from fracepi.numerics.operators import Array

_CONSERVED_TO = 1e-13
_MOST_TOGETHER = 300  # compartments among which any weights are sought
_MOST_KEPT = 10_000  # numbers in a set of states that is remembered
_MOST_NUMBERS = 20_000_000  # steps of the tape × sampled states


@lru_cache(maxsize=32)
def equation_tape(dynamics: Dynamics, names: tuple[str, ...]) -> Tape:
    return Tape(dynamics, [dynamics.equations[name] for name in names])


@lru_cache(maxsize=32)
def lagged_tape(dynamics: Dynamics) -> tuple[Tape, list[Lag]]:
    """The rates, with a name for each earlier value."""
    plain, trees, lags = with_lags(dynamics, dynamics.equations.values())
    return Tape(plain, trees), lags


def typical_count(amounts: Iterable[float]) -> float:
    return float(sum(map(abs, amounts))) or 1.0


def scattered_states(count: int, size: int, scale: float) -> Array:
    """Positive states, the same at every call, from far below `scale` to above it."""
    scattered = _scattered if count * size <= _MOST_KEPT else _scattered.__wrapped__
    return scattered(count, size, scale).copy()


@lru_cache(maxsize=64)
def _scattered(count: int, size: int, scale: float) -> Array:
    random = np.random.default_rng(0)
    centres = random.uniform(min(math.log10(scale), 0) - 3, max(math.log10(scale), 0) + 2, count)
    spreads = random.uniform(0.3, 3, count)
    return 10 ** (centres[:, None] + spreads[:, None] * random.uniform(-1, 1, (count, size)))


def balanced_totals(
    dynamics: Dynamics, tape: Tape, names: Sequence[str], others: Mapping[str, Any], scale: float
) -> Array:
    """A basis of the w with w·f = 0 throughout, where `tape` gives f for `names`.

    It is read off sampled rates, so it also finds totals that hold only at the present values,
    as when births equal deaths. A large model is taken one population at a time, and of a large
    population only the head count is tried.
    """
    size = len(names)
    if not size:
        return np.zeros((0, 0))
    groups, most = [list(range(size))], _MOST_TOGETHER
    if size > most:
        groups = _open_populations(dynamics, names, others, scale)
        most = min(most, _MOST_NUMBERS // (3 * len(tape)))
    count = 3 * max((len(group) for group in groups if len(group) <= most), default=0) + 60
    states = scattered_states(count, size, scale)
    rates, _, gross = tape.linearise({**others, **dict(zip(names, states.T, strict=True))})
    found = []
    for group in groups:
        own, sizes = rates[: 3 * len(group) + 60, group], gross[: 3 * len(group) + 60, group]
        if len(group) <= most:
            found += [(group, weights) for weights in _balanced(own, sizes)]
        elif (abs(own.sum(axis=1)) <= _CONSERVED_TO * sizes.sum(axis=1)).all():
            found.append((group, np.ones(len(group))))
    totals = np.zeros((len(found), size))
    for total, (group, weights) in zip(totals, found, strict=True):
        total[group] = weights
    return totals


def _open_populations(
    dynamics: Dynamics, names: Sequence[str], others: Mapping[str, Any], scale: float
) -> list[list[int]]:
    """The groups among `names` that are joined by flows which are not switched off."""
    place = {name: index for index, name in enumerate(names)}
    flows = [flow for flow in flows_of(dynamics) if flow.source in place and flow.target in place]
    states = scattered_states(8, len(dynamics.compartments), scale)
    scope = {**others, **dict(zip(dynamics.compartments, states.T, strict=True))}
    is_open = Tape(dynamics, [flow.rate for flow in flows]).linearise(scope).values.any(axis=0)
    ends = np.array([[place[str(end)] for end in flow[:2]] for flow in flows], int).reshape(-1, 2)
    return grouped(block_labels(tuple(ends[is_open].T), len(names), "weak"))


def _balanced(rates: Array, gross: Array) -> list[Array]:
    """The weights under which the columns of `rates` cancel, in reduced echelon form."""
    usable = np.isfinite(gross).all(axis=1)
    rates, gross = rates[usable], gross[usable]
    if len(rates) <= rates.shape[1]:
        return []
    units = np.array(
        [statistics.median(filter(None, x)) if any(x) else 1 for x in gross.T.tolist()]
    )
    heights = np.maximum((gross / units).max(axis=1, keepdims=True), 1e-300)
    _, strengths, directions = np.linalg.svd(rates / units / heights, full_matrices=False)
    basis = _echelon(directions[strengths < _CONSERVED_TO * math.sqrt(len(rates))]) / units
    totals = []
    for weights in basis:
        weights = weights / weights[np.flatnonzero(weights)[0]]
        for digits in (4, 9, 17):
            rounded = np.array([float(f"{weight:.{digits}g}") for weight in weights]) + 0.0
            if (abs(rates @ rounded) <= 10 * _CONSERVED_TO * (gross @ abs(rounded))).all():
                totals.append(rounded)
                break
    return totals


def joined(totals: Array, more: Array) -> Array:
    """Both sets of rows in one reduced echelon form."""
    return _echelon(np.vstack([totals, more])) if len(more) else totals


def _echelon(rows: Array) -> Array:
    """The reduced echelon form of rows whose entries are of order 1."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and abs(rows[done:, column]).max() > 1e-7:
            best = done + int(abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done] = pivot
            done += 1
    rows[abs(rows) < 1e-9] = 0.0
    return rows[:done]
