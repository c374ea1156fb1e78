"""The gains k for which J - k D is stable, where D marks the compartments under feedback."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.feedback.closed_loop import with_feedback
from fracepi.analysis.rates.matrices import blocks, pivots, without_totals
from fracepi.analysis.rates.system import System
from fracepi.analysis.rates.totals import joined
from fracepi.analysis.stability.criteria import ON_THE_BOUNDARY, ZERO_EIGENVALUE, judge
from fracepi.analysis.stability.local import stability_at
from fracepi.analysis.steady_states.equilibrium import Equilibrium
from fracepi.analysis.thresholds.branches import LARGE
from fracepi.errors import ModelError
from fracepi.numerics.operators import Array, Coefficients
from fracepi.wording import Caution, Cautions, listed

_BESIDE = 1e-7  # relative, of a gain at which an eigenvalue is known to cross


class Window(NamedTuple):
    """Gains from `low` to `high` have one `stability`: stable, unstable, artefact or undecided."""

    low: float
    high: float
    stability: str


class Loop:
    """The linearised controlled system, without what no gain can move from an eigenvalue of 0.

    That is the totals which feedback leaves alone and, if the target is one of a family, the
    directions along the family that it does not see. `adrift` names the compartments in those.
    `doubts` has the reason for each gain that delays or a fractal dimension leave undecided.
    """

    def __init__(self, system: System, target: Equilibrium, on: Sequence[str]) -> None:
        if not np.isfinite(target.jacobian).all():
            raise ModelError("The rates have no derivative at that state, so no gain can be found.")
        names = list(target.state)
        # An invariant such as s + i + r = 1 holds only while no feedback acts on its members.
        totals, invariants = system.totals, system.invariants
        totals = joined(totals, invariants[~invariants[:, np.isin(system.names, on)].any(axis=1)])
        inside = np.isin(system.names, names)
        totals = totals[~totals[:, ~inside].any(axis=1)][:, inside]
        self.system, self.names, self.matrix, self.on = system, names, target.jacobian, on
        self.state = target.state
        self.doubts: dict[float, str] = {}
        self.adrift: list[str] = []
        self.mixes_orders = False
        self._take_out(*_untouched(totals, np.isin(names, on)))
        while target.family and (direction := self._unseen_direction()) is not None:
            self.adrift += [self.names[index] for index in np.flatnonzero(direction)]
            self.matrix = self.matrix.T  # which keeps the eigenvalues, and makes it a total
            self._take_out(direction[None], [int(abs(direction).argmax())])
            self.matrix = self.matrix.T
        self.adrift = [name for name in names if name in self.adrift]
        self.marks = np.isin(self.names, on).astype(float)
        self.memory = system.memory.coefficients(self.names)

    def _take_out(self, totals: Array, replaced: list[int]) -> None:
        for total in totals:
            members = [self.names[index] for index in np.flatnonzero(total)]
            self.mixes_orders |= not self.system.share_an_order(members)
        self.matrix, kept = without_totals(self.matrix, totals, replaced)
        self.names = [self.names[index] for index in kept]

    def _unseen_direction(self) -> Array | None:
        """A v with J v = 0 and D v = 0, whose largest entry is 1."""
        free = ~np.isin(self.names, self.on)
        if not free.any():
            return None
        columns = self.matrix[:, free]
        found = np.zeros(len(free))
        if not columns.any(axis=0).all():  # taken one by one, since their orders may differ
            found[np.flatnonzero(free)[columns.any(axis=0).argmin()]] = 1.0
            return found
        columns = columns / np.maximum(abs(columns).max(axis=1, keepdims=True), 1e-300)
        units = abs(columns).max(axis=0)
        _, strengths, directions = np.linalg.svd(columns / units)
        if strengths[-1] > 1e-12:
            return None
        found[free] = np.where(abs(directions[-1]) > 1e-10, directions[-1], 0.0) / units
        return found / found[abs(found).argmax()]

    def stability(self, gain: float) -> str:
        found = judge(self.matrix - gain * np.diag(self.marks), self.memory)
        label = found.label
        if not self.system.eigenvalues_decide:
            whole = stability_at(self._closed(gain), self.state, self._totals)
            # The zeros along a family are those that `matrix` is rid of.
            is_adrift = self.adrift and whole.reason == ZERO_EIGENVALUE and found.eigenvalues.all()
            label = ("artefact" if found.artefact else "stable") if is_adrift else whole.label
            if whole.reason not in ("", ZERO_EIGENVALUE, ON_THE_BOUNDARY):
                self.doubts[gain] = whole.reason
        return "undecided" if self.mixes_orders and label != "unstable" else label

    def _closed(self, gain: float) -> System:
        return System(with_feedback(self.system.running, {x: self.state[x] for x in self.on}, gain))

    @cached_property
    def _totals(self) -> Array:
        return self._closed(abs(self.matrix).max(initial=0) or 1.0).constraints_among([*self.state])

    def out_of_reach(self) -> list[str]:
        """The compartments that are not stable even with those under feedback held fixed."""
        if not self.system.eigenvalues_decide:
            return []
        free = np.flatnonzero(self.marks == 0)
        found = []
        for block in blocks(self.matrix[np.ix_(free, free)]):
            own = free[block]
            memory = Coefficients(*(column[own] for column in self.memory))
            if judge(self.matrix[np.ix_(own, own)], memory).label != "stable":
                found += [self.names[index] for index in own]
        return found

    def windows(self) -> list[Window]:
        """Every positive gain, by its verdict."""
        known = self._known_crossings()
        rates = np.concatenate([abs(np.linalg.eigvals(self.matrix)), abs(self.matrix.diagonal())])
        if self.system.has_delays:  # present and earlier slopes may cancel in the matrix
            sizes = abs(self.system.lagged_jacobians(self.state).slopes).sum(axis=0)
            rates = np.concatenate([rates, abs(np.linalg.eigvals(sizes))])
        rates = np.concatenate([rates[rates > 1e-12 * rates.max(initial=0)], known])
        low, high = (1e-3 * rates.min(), 1e3 * rates.max()) if len(rates) else (1e-3, 1e3)
        has_one_order = len(np.unique(np.array(self.memory), axis=1).T) <= 1
        is_slow = len(self.names) > LARGE and (self.system.has_delays or not has_one_order)
        count = math.ceil(math.log10(high / low) * (1 if is_slow else 8))
        sides = np.outer(known[-4:] if is_slow else known, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        gains = np.union1d(np.geomspace(low, high, count), sides)
        judged = [(float(gain), self.stability(gain)) for gain in gains]
        # A lone "undecided" is rounding: beside a crossing, or of slow rates among fast ones.
        judged = [
            pair for pair in judged if pair[1] != "undecided" or pair[0] in self.doubts
        ] or judged
        bounds, labels = [0.0], [judged[0][1]]
        for (start, before), (end, after) in pairwise(judged):
            if before != after:
                bounds.append(self._boundary(start, end, before, known, 14 if is_slow else 42))
                labels.append(after)
        pairs = zip(pairwise([*bounds, math.inf]), labels, strict=True)
        return [Window(low, high, label) for (low, high), label in pairs]

    def _boundary(self, low: float, high: float, label: str, known: Array, halvings: int) -> float:
        inside = known[(known > low) & (known < high)]
        if len(inside) and high - low < 3 * _BESIDE * high:
            return float(inside[-1])
        for _ in range(halvings):
            middle = (low + high) / 2
            low, high = (middle, high) if self.stability(middle) == label else (low, middle)
        return (low + high) / 2

    def _known_crossings(self) -> Array:
        """The positive gains at which a zero of the characteristic function is at 0 or infinity."""
        c0, found = self.memory.c0, [np.zeros(0)]
        for block in blocks(self.matrix):
            part, marks = self.matrix[np.ix_(block, block)], self.marks[block]
            found.append(_singular_gains(part, marks))
            found.append(
                _singular_gains(c0[block, None] * part - np.eye(len(block)), marks * c0[block])
            )
        return np.unique(np.concatenate(found))


def _untouched(totals: Array, is_controlled: Any) -> tuple[Array, list[int]]:
    """The sums of totals that hold no controlled compartment, and one that each stands in for."""
    replaced = pivots(totals)
    for column in np.flatnonzero(is_controlled):
        if totals[:, column].any():
            row = int(abs(totals[:, column]).argmax())
            left = totals - np.outer(totals[:, column] / totals[row, column], totals[row])
            totals = np.delete(np.where(abs(left) < 1e-9 * abs(totals), 0.0, left), row, axis=0)
            del replaced[row]
    return totals, replaced


def _singular_gains(matrix: Array, weights: Any) -> Array:
    """The k > 0 with det(matrix - k diag(weights)) = 0."""
    if not weights.any():
        return np.zeros(0)
    # From a shifted matrix, since one that conserves a total is singular at k = 0.
    shift = -0.7311 * (abs(matrix.diagonal()).max() or 1.0) / weights.max()
    try:
        inverse = np.linalg.solve(matrix - shift * np.diag(weights), np.diag(weights))
    except np.linalg.LinAlgError:
        return np.zeros(0)
    values = np.linalg.eigvals(inverse[np.ix_(weights > 0, weights > 0)])
    values = values[(values.imag == 0) & (abs(values * shift) > 1e-9)].real
    gains = shift + 1 / values
    return np.asarray(gains[gains > 1e-11 * abs(shift)])


def least_gain(loop: Loop, target: Equilibrium, stable: list[Window]) -> str:
    if not stable and loop.mixes_orders:
        return (
            "No gain can be shown to stabilise it: unequal orders do not conserve the closed "
            "population, and so decide where a run ends. Put feedback on every compartment."
        )
    if not stable and loop.doubts:
        return f"No gain can be shown to stabilise it: {loop.doubts[min(loop.doubts)]}."
    if not stable:
        text = "No gain on these compartments stabilises it."
        if beyond := loop.out_of_reach():
            text += f" Even with them held at the target, {listed(beyond)} would not settle."
        return text
    if stable[0].low > 0:
        what = "gain that stops all growth" if loop.adrift else "stabilising gain"
        if min(loop.doubts, default=math.inf) < stable[0].low:
            return f"The least gain that can be shown to stabilise it is {stable[0].low:.7g}."
        return f"The least {what} is {stable[0].low:.7g}: k must be above that."
    if target.stable and not target.artefact:
        return "No feedback is needed: the state is already locally stable."
    if loop.adrift:
        return "No feedback is needed to stop growth near it."
    return "Any positive gain stabilises it, however small."


def cautions(loop: Loop, target: Equilibrium, windows: list[Window], gain: float) -> list[Caution]:
    found, has_been_stable = Cautions(), False
    if target.stable and not target.artefact and windows[0].stability == "unstable":
        found.add(
            "destabilising-gain",
            f"The target is stable without feedback, and gains {_span(windows[0])} make it "
            "unstable: feedback on part of a closed population no longer keeps its total.",
        )
    for window in windows:
        if window.stability == "artefact":
            found.add(
                "artefact",
                f"Gains {_span(window)} pass the stability test only through an artefact of "
                f"the {loop.system.memory.title} operator, which turns fast growth into decay. "
                "They do not count as stabilising.",
            )
        elif window.stability == "unstable" and has_been_stable:
            found.add(
                "destabilising-gain",
                f"More gain is not safer: stability is lost again for gains {_span(window)}.",
            )
        elif window.stability == "undecided" and len(windows) > 1 and loop.doubts:
            reason = loop.doubts[min(loop.doubts, key=lambda each: abs(each - window.low))]
            found.add("undecided-gain", f"Gains {_span(window)} are undecided: {reason}.")
        has_been_stable |= window.stability == "stable"
    if has_been_stable and not is_stabilising(windows, gain) and not is_open(loop, windows, gain):
        found.add("destabilising-gain", f"The gain {gain:.6g} does not stabilise the target.")
    if loop.adrift:
        found.add(
            "family",
            f"The target is one of a family, and this feedback leaves {listed(loop.adrift)} "
            "free to come to rest at other values. To single it out, put feedback there too.",
        )
    return found


def is_stabilising(windows: list[Window], gain: float) -> bool:
    return any(
        each.stability == "stable" and (each.low < gain or each.low == 0) and gain < each.high
        for each in windows
    )


def is_open(loop: Loop, windows: list[Window], gain: float) -> bool:
    """Whether delays or a fractal dimension leave it undecided if the gain stabilises."""
    spans = [each for each in windows if each.stability == "undecided"]
    return bool(loop.doubts) and any(each.low <= gain < each.high for each in spans)


def _span(window: Window) -> str:
    if window.high == math.inf:
        return f"above {window.low:.6g}"
    return f"from {window.low:.6g} to {window.high:.6g}"
