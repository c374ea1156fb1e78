"""Along the branches: where they fold, where they meet, and where stability changes."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.stability.criteria import Stability
from fracepi.analysis.thresholds.branches import LARGE, Invasion, Network, sign_change
from fracepi.analysis.thresholds.continuation import LENGTH, Path, Steady
from fracepi.modeling.values import is_order
from fracepi.numerics.operators import Array
from fracepi.wording import Caution, Cautions, listed

_SPACING = 1 / 100  # of the figure's width or height, between the points of a branch
_STILL = 1e-7  # a heading below this is rounding
_CLEAR = 1e-5  # the distance along the axis from a zero eigenvalue at which stability is judged


class Point(NamedTuple):
    """`kind` is one of:

    "transcritical": a branch starts from another, in the `direction` "forward" or "backward";
    "threshold": infection starts to grow, but no branch starts, as in a closed SIR model;
    "fold": a branch turns back;  "hopf": stability changes through a complex pair;
    "branch point": it changes through 0 elsewhere;  "artefact": the operator alone changes it;
    "jump": the rates jump, as where a switch time passes the moment at which they are frozen.
    `branch` is the number of the branch on which it lies.
    """

    kind: str
    value: float
    state: dict[str, float]
    branch: int
    direction: str | None = None
    r0: float | None = None


class Segment(NamedTuple):
    """A stretch of a branch with one `stability`: stable, unstable, artefact or undecided."""

    branch: int
    kind: str
    stability: str
    values: Array
    states: Array


def fold_positions(path: Path) -> list[float]:
    clear = np.flatnonzero(abs(path.headings) > _STILL)
    corners = np.flatnonzero(np.isnan(path.headings)).tolist()
    return [
        next((float(k) for k in corners if left < k < right), None)
        or sign_change(path.heading, float(left), float(right))
        for left, right in pairwise(clear)
        if path.headings[left] * path.headings[right] < 0
    ]


def _point_at(path: Path, position: float, kind: str, branch: int) -> Point:
    (value,), (state,) = path.at([position])
    state = dict(zip(path.steady.names, state.tolist(), strict=True))
    return Point(kind, float(value), state, branch)


def _direction_of(network: Network, invasion: Invasion) -> str | None:
    """Backward if the new branch leaves on the side on which a few invaders would die out."""
    places = network.offshoot(invasion)
    moves = np.zeros(0) if places is None else places - places[0]
    moves = moves[abs(moves) > _STILL]
    if not len(moves):
        return None
    return "forward" if (moves[0] > 0) == invasion.grows_above else "backward"


def describe(network: Network) -> tuple[list[Segment], list[Point]]:
    """Branches are numbered from 1, the least infected first."""
    steady, segments, points = network.steady, [], []
    paths = sorted(
        network.paths, key=lambda p: (p.occupied[steady.is_infected].sum(), -p.occupied.sum())
    )
    jumps = [
        (path.points[row, -1], _point_at(path, row, "jump", branch))
        for branch, path in enumerate(paths, 1)
        for end, row in zip(path.ends, (0, path.last), strict=True)
        if end.kind == "kink"
    ]
    for index, (place, point) in enumerate(jumps):
        if all(abs(place - earlier) > _CLEAR for earlier, _ in jumps[:index]):
            points.append(point)
    for branch, path in enumerate(paths, 1):
        cuts = dict.fromkeys(fold_positions(path), "fold")
        points += [_point_at(path, position, "fold", branch) for position in cuts]
        for invasion in network.invasions:
            if invasion.host is path:
                direction = _direction_of(network, invasion)
                cuts[invasion.position] = kind = "transcritical" if direction else "threshold"
                point = _point_at(path, invasion.position, kind, branch)
                if all(abs(steady.axis.place(point.value) - at) > _CLEAR for at, _ in jumps):
                    points.append(point._replace(direction=direction))
        positions = _drawing_positions(path)
        for start, end in pairwise(sorted({0.0, *cuts, float(path.last)})):
            inside = positions[(positions > start) & (positions < end)]
            stretches, changes = _stretches(path, start, inside, end)
            points += [_point_at(path, position, kind, branch) for position, kind in changes]
            for (low, high), label in stretches:
                own = np.concatenate([[low], inside[(inside > low) & (inside < high)], [high]])
                segments.append(_segment(path, own, branch, label))
    return [s for s in segments if len(s.values)], sorted(points, key=lambda point: point.value)


def _segment(path: Path, positions: Array, branch: int, label: str) -> Segment:
    steady = path.steady
    values, states = path.at(positions)
    for end, row, position in zip(path.ends, (0, -1), (0, path.last), strict=True):
        if end.vanishing is not None and positions[row] == position:
            states[row, end.vanishing] = 0.0
    kind = "endemic" if path.occupied[steady.is_infected].any() else "disease-free"
    for edge in steady.axis.ends:
        values[abs(values - edge) < 1e-9 * steady.axis.slope(np.array(edge))] = edge
    is_solved = np.isfinite(states).all(axis=1)
    kind = kind if steady.model.infected else "unclassified"
    values = values[is_solved].clip(*steady.axis.ends)
    return Segment(branch, kind, label, values, states[is_solved])


def _drawing_positions(path: Path) -> Array:
    """Positions about evenly spaced along the branch as it is drawn."""
    nodes = np.arange(path.last + 1.0)
    states = np.nan_to_num(path.at(nodes)[1])
    axis, places = path.steady.axis, path.points[:, -1]
    shares = np.array([places / LENGTH, axis.value(places) / (axis.high - axis.low)])
    rises = abs(np.diff(states, axis=0)) / np.maximum(states.max(axis=0), 1e-300)
    lengths = np.hypot(rises.max(axis=1), abs(np.diff(shares)).max(axis=0))
    distances = np.concatenate([[0], np.cumsum(lengths)])
    even = np.interp(np.arange(_SPACING, distances[-1] - _SPACING / 2, _SPACING), distances, nodes)
    # The steps also resolve what happens at counts too small to see.
    return np.union1d(even, nodes[1:-1][np.minimum(lengths[1:], lengths[:-1]) < _SPACING])


def _most_verdicts(steady: Steady) -> int:
    """For a stretch of a branch. Unequal orders and delays cost far more than eigenvalues do."""
    if len(steady.names) > LARGE:
        return 40 if steady.has_one_order and not steady.has_delays else 6
    return 60 if steady.has_delays else 150 if steady.has_one_order else 30


def _stretches(
    path: Path, start: float, inside: Array, end: float
) -> tuple[list[tuple[tuple[float, float], str]], list[tuple[float, str]]]:
    """The parts with one verdict between two cuts, and the changes between those parts."""
    steady = path.steady
    margins = min(1.0, end - start) * np.array([0.003, 0.03, 0.5])
    positions = np.unique(np.concatenate([start + margins, inside, end - margins]))
    values, states = path.at(np.concatenate([[start], positions, [end]]))
    places = np.array([steady.axis.place(value) for value in values])
    is_clear = ~(abs(places[1:-1, None] - places[[0, -1]]) < _CLEAR).any(axis=1)
    is_solved = np.isfinite(states[1:-1]).all(axis=1)
    rows = np.flatnonzero(is_solved & is_clear)
    if not len(rows):
        rows = np.flatnonzero(is_solved)[is_solved.sum() // 2 :][:1]
    if not len(rows):
        return [], []
    rows = rows[
        np.unique(np.linspace(0, len(rows) - 1, _most_verdicts(steady)).round().astype(int))
    ]
    positions, values, states = positions[rows], values[1:-1][rows], states[1:-1][rows]
    verdicts = list(map(steady.stability, states, steady.jacobians(states, values), values))
    labels, bounds, changes = [verdicts[0].label], [start], []
    for index in range(1, len(rows)):
        label = verdicts[index].label
        is_passing = label == "undecided" and index + 1 < len(rows)
        if label == labels[-1] or (is_passing and verdicts[index + 1].label != label):
            continue
        before = index - 1 - (verdicts[index - 1].label != labels[-1])
        bounds.append(_boundary(path, positions[before], positions[index], labels[-1]))
        if "undecided" not in (label, labels[-1]):
            sides = [(states[k], values[k], verdicts[k]) for k in (before, index)]
            changes.append((bounds[-1], _kind_of_change(steady, sides)))
        labels.append(label)
    return list(zip(pairwise([*bounds, end]), labels, strict=True)), changes


def _boundary(path: Path, low: float, high: float, label: str) -> float:
    """Bisection on the verdict itself, which serves every operator and any orders."""
    steady = path.steady
    for _ in range(3 if _most_verdicts(steady) < 10 else 7):
        positions = np.linspace(low, high, 17)
        values, states = path.at(positions)
        jacobians, first, last = steady.jacobians(states, values), 0, 16
        while last - first > 1:
            middle = (first + last) // 2
            point = states[middle], jacobians[middle], values[middle]
            is_same = np.isfinite(values[middle]) and steady.stability(*point).label == label
            first, last = (middle, last) if is_same else (first, middle)
        low, high = positions[first], positions[last]
    return float(low + high) / 2


def _kind_of_change(steady: Steady, sides: list[tuple[Array, Any, Stability]]) -> str:
    """A zero of the characteristic function crosses at 0, at infinity, or else as a pair."""
    at_zero, at_infinity = set(), set()
    for state, value, verdict in sides:
        system = steady.system_at(value)
        c0 = system.memory.coefficients(steady.names).c0
        jacobian = system.lagged_jacobians(dict(zip(steady.names, state, strict=True))).slopes[0]
        spectrum = verdict.eigenvalues
        at_zero.add(((spectrum.imag == 0) & (spectrum.real > 0)).sum() % 2)
        at_infinity.add(np.linalg.slogdet(np.eye(len(c0)) - c0[:, None] * jacobian)[0])
    if len(at_zero) > 1:
        return "branch point"
    is_flagged = any(verdict.artefact for _, _, verdict in sides)
    return "artefact" if is_flagged or len(at_infinity) > 1 else "hopf"


def caveats(network: Network, segments: list[Segment]) -> tuple[list[str], list[Caution]]:
    """Notes on how the branches were found, and warnings."""
    steady, notes, warnings = network.steady, [], Cautions()
    model, name = steady.model, steady.parameter
    if tallies := [each for each in model.compartments if each not in steady.names]:
        notes.append(f"No rate depends on {listed(tallies)}, which the diagram leaves out.")
    if network.has_families:
        notes.append(
            "Some equilibria form a family. Of those, only the wholly susceptible one is followed. "
            "A small push can lead to another of the family, so it is at best undecided."
        )
    elif len(steady.totals):
        notes.append("The population is constant: the equilibria shown have the initial totals.")
    if not steady.is_still:
        notes.append(
            f"Branches come from a numerical search at {network.searches} values and from the "
            "points where they meet, so a detached one could be missed."
        )
    stabilities = {segment.stability for segment in segments}
    if model.memory.phases:
        inherited = " It follows the first phase's order only if it sets none of its own."
        notes.append("Stability is that of the last phase." + (inherited if is_order(name) else ""))
    if "undecided" in stabilities:
        notes += [f"Where it is undecided: {reason}." for reason in steady.doubts]
    if "artefact" in stabilities:
        warnings.add(
            "artefact",
            "Part of a branch passes the stability test only through an artefact of the "
            f"{model.timeline[-1].title} operator, which turns fast growth into decay. "
            "Do not read it as stable.",
        )
    if "undecided" in stabilities and len(steady.totals) and not steady.has_one_order:
        warnings.add(
            "not-conserved",
            "Unequal orders do not conserve a closed population, so no state can be called stable.",
        )
    if _most_verdicts(steady) < 10:
        warnings.add(
            "coarse-search",
            "With unequal orders or delays in so large a model, stability is judged at a few "
            "points of each branch, and a change is placed to about four digits. A narrow "
            "window could be missed.",
        )
    lost = [
        f"{steady.axis.value(path.points[row, -1]):.6g}"
        for path in network.paths
        for end, row in zip(path.ends, (0, -1), strict=True)
        if end.kind == "lost"
    ]
    if lost:
        warnings.add("lost-branch", f"A branch could not be followed past {name} = {listed(lost)}.")
    if network.is_incomplete:
        warnings.add("lost-branch", "Some equilibria were found that the diagram does not show.")
    return notes, warnings
