"""One branch of equilibria, followed round its folds by pseudo-arclength continuation.

A point holds the logarithms of the occupied compartments, and last the value's place on its axis.
So a branch never turns negative or slips onto the disease-free one, and units do not matter.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.rates.system import System
from fracepi.analysis.rates.totals import equation_tape
from fracepi.analysis.stability.criteria import ON_THE_BOUNDARY, Stability
from fracepi.analysis.stability.local import stability_at
from fracepi.analysis.steady_states.balance import Balance
from fracepi.analysis.thresholds.ranges import initial_trees, is_bare_order, moved_by
from fracepi.errors import ModelError
from fracepi.modeling import Model
from fracepi.modeling.tape import Tape
from fracepi.numerics.operators import Array

LENGTH = 10.0  # of the axis, in the units of the logarithms
ORDINARY_PLACES = LENGTH * np.array([0.5377, 0.9613, 0.0719, 0.2843, 0.7591])  # no round values

_WIDE = 50.0  # the ratio of the largest size on an axis to the least
_NEWTON_STEPS = 9
_MOST_STEPS = 1500
_LONGEST_STEP = 3.0  # in a logarithm
_LONGEST_ALONG_AXIS = LENGTH / 16
_SHORTEST_STEP = 1e-6
_STRAIGHT = 0.95  # the least cosine between one direction and the next
_AT_REST = 1e-9  # a place that moves less than this has reached its limit
_NEARLY_AT_REST = 5e-6
_NEAR_EDGE = 1e-4 * LENGTH


class Axis:
    """Places from 0 to `LENGTH`, even in the value or, over a wide range, in asinh(value/unit).

    That is a logarithm which can pass 0. The unit is the least size that must be resolved: that
    of an end, or of one of the `landmarks` in the range.
    """

    def __init__(self, low: float, high: float, landmarks: Iterable[float] = ()) -> None:
        self.low, self.high = self.ends = low, high
        sizes = [abs(each) for each in (low, high, *landmarks) if each and low <= each <= high]
        self.is_wide = max(sizes) > _WIDE * min(sizes)
        self._unit = min(sizes)
        self._first, self._last = self._warped(low), self._warped(high)

    def _warped(self, value: float) -> float:
        return math.asinh(value / self._unit) if self.is_wide else value

    def value(self, place: Any) -> Any:
        share = np.asarray(place) / LENGTH
        warped = self._first * (1 - share) + self._last * share
        return self._unit * np.sinh(warped) if self.is_wide else warped

    def place(self, value: float) -> float:
        return LENGTH * (self._warped(value) - self._first) / (self._last - self._first)

    def slope(self, values: Array) -> Array:
        stretch = np.hypot(values, self._unit) if self.is_wide else np.ones_like(values)
        return stretch * (self._last - self._first) / LENGTH


class Corrected(NamedTuple):
    """Points, which are NaN where Newton's method failed, and the equations' slopes there."""

    points: Array
    slopes: Array


class Steady:
    """f = 0 with the initial totals, for the compartments on which some rate depends.

    `running` is that of a `System` in which the `parameter` is varied. `doubts` gathers the reasons
    for which delays or a fractal dimension have left stability undecided.
    """

    def __init__(self, running: Model, parameter: str, axis: Axis) -> None:
        self.running, self.parameter, self.axis = running, parameter, axis
        self._system = System(running)
        self.model = self._system.model
        self.moved = moved_by(running, parameter)
        self.is_still = is_bare_order(self.model, parameter)
        self.doubts: dict[str, None] = {}
        first, second = (self.balance(place) for place in ORDINARY_PLACES[:2])
        self.has_one_order = first.system.share_an_order(self.model.compartments)
        self.has_delays = first.system.has_delays
        self.names, self.totals = first.names, first.totals
        if not self.names:
            raise ModelError(
                "No rate depends on a compartment, so there are no branches to follow."
            )
        if first.totals.shape != second.totals.shape or not np.allclose(self.totals, second.totals):
            raise ModelError(
                f"What the rates conserve changes with {parameter}, so its equilibria cannot be "
                "followed. Use `equilibria` at single values."
            )
        if first.transit.is_held:
            raise ModelError(
                "Some delayed flows undo others exactly, so the equilibria rest on who is in "
                "transit at the start, and cannot be followed. Add births and deaths, however "
                "slow, or use `equilibria` and `critical_delay`."
            )
        dynamics, initial = self.model.dynamics, initial_trees(self.model, parameter)
        self.is_infected = first.is_infected
        self._rates = equation_tape(dynamics, self.names)
        self._initial = Tape(dynamics, [initial[name] for name in self.names])

    def system_at(self, value: float) -> System:
        inside = float(np.clip(value, *self.axis.ends))
        return System(self.running.with_values({self.parameter: inside}))

    def balance(self, place: float) -> Balance:
        return Balance(self.system_at(self.axis.value(place)))

    def states(self, occupied: Any, points: Array) -> Array:
        states = np.zeros((*points.shape[:-1], len(self.names)))
        states[..., occupied] = np.exp(points[..., :-1])
        return states

    def _scope(self, states: Array, values: Any) -> dict[str, Any]:
        amounts = dict(zip(self.names, states.T, strict=True))
        return {**self.model.parameters, **dict.fromkeys(self.moved, values), **amounts}

    def jacobians(self, states: Array, values: Any) -> Array:
        return self._rates.linearise(self._scope(states, values), self.names, clean=True).jacobian

    def sides(self, occupied: Any, point: Array) -> Array:
        """The side of each kink of `min`, `max` or `abs` on which the point lies."""
        state, value = self.states(occupied, point), self.axis.value(point[-1])
        return self._rates.sides(self._scope(state, value))

    def stability(self, state: Array, jacobian: Array, value: float) -> Stability:
        is_in_jacobian = not (self.has_delays or self.model.is_exponent(self.parameter))
        system = self._system if is_in_jacobian else self.system_at(value)
        amounts = dict(zip(self.names, state, strict=True))
        found = stability_at(system, amounts, self.totals, jacobian)
        if not system.eigenvalues_decide and found.reason not in ("", ON_THE_BOUNDARY):
            self.doubts[found.reason] = None
        return found

    def residuals(self, occupied: Any, points: Array) -> tuple[Array, Array]:
        """Each equation as a share of the size of its terms, and its slopes by the point."""
        states, values = self.states(occupied, points), self.axis.value(points[:, -1])
        if len(points) == 1:  # numbers are several times as quick as arrays of one
            scope = self._scope(states[0], values[0])
        else:
            scope = self._scope(states, values)
        by = np.array(self.names)[occupied].tolist()
        found = self._rates.linearise(scope, [*by, *self.moved])
        errors, slopes, sizes = (part[None] if len(points) == 1 else part for part in found)
        slopes = np.add.reduceat(slopes, range(len(by) + 1), axis=-1)  # tied values move as one
        if len(self.totals):
            initial, moves, _ = self._initial.linearise(scope, self.moved)
            own = np.zeros((len(points), len(self.totals), len(by) + 1))
            own[..., :-1], own[..., -1] = self.totals[:, occupied], -moves.sum(-1) @ self.totals.T
            errors = np.hstack([errors, (states - initial) @ self.totals.T])
            sizes = np.hstack([sizes, (states + abs(initial)) @ abs(self.totals.T)])
            slopes = np.hstack([slopes, own])
        slopes = slopes * np.column_stack([states[:, occupied], self.axis.slope(values)])[:, None]
        sizes = sizes + abs(slopes[..., :-1]).sum(axis=2)
        sizes[sizes == 0] = 1.0
        return errors / sizes, slopes / sizes[..., None]

    def correct(self, occupied: Any, guesses: Array, normals: Array) -> Corrected:
        """The solutions near `guesses`, each in the plane through its guess with that normal."""
        points, active = guesses.copy(), np.arange(len(guesses))
        size = guesses.shape[1]
        found = Corrected(
            np.full_like(points, np.nan),
            np.zeros((len(points), len(self.names) + len(self.totals), size)),
        )
        allowed = np.full(len(points), 0.7)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                errors, slopes = self.residuals(occupied, points[active])
                is_finite = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(errors).all(axis=1)
                active, errors, slopes = active[is_finite], errors[is_finite], slopes[is_finite]
                # Totals repeat some equations, and a family leaves some out: hence least squares.
                matrices = np.hstack([slopes, normals[active, None]])
                steps = -(np.linalg.pinv(matrices, 1e-13)[..., :-1] @ errors[..., None])
                left = abs(errors + (slopes @ steps)[..., 0]).max(axis=1)
                lengths = abs(steps).max(axis=(1, 2))
                points[active] += steps[..., 0]
                is_exact = (abs(errors).max(axis=1) < 1e-15) & (lengths < 1e-4)
                done = ((lengths < 1e-7) | is_exact) & (left < 1e-12)
                found.points[active[done]] = points[active[done]]
                found.slopes[active[done]] = slopes[done]
                keep = ~done & (lengths < allowed[active])
                allowed[active] = 0.8 * lengths
                if not len(active := active[keep]):
                    break
        return found


def tangent(slopes: Array) -> Array | None:
    """The unit direction of the branch, or None where the solutions fill more than a curve."""
    _, strengths, directions = np.linalg.svd(slopes)
    rank = slopes.shape[1] - 1
    return None if rank and strengths[rank - 1] < 1e-12 else directions[-1]


class End(NamedTuple):
    """`kind` is "edge" (of the range), "limit" (compartments vanish or grow), "loop", "lost",
    or "kink" (of the rates, past which the branch does not go on, as where they jump).
    """

    kind: str
    vanishing: Any = None


class Path:
    """A position along it is the index of a point plus a share of the way to the next."""

    def __init__(self, steady: Steady, occupied: Any, points: Array, ends: tuple[End, End]) -> None:
        self.steady, self.occupied, self.points, self.ends = steady, occupied, points, ends
        self.last = len(points) - 1
        self.headings = np.zeros(len(points))  # how fast the place moves; NaN at a corner

    def _guesses(self, positions: Array) -> tuple[Array, Array]:
        first = np.minimum(positions.astype(int), self.last - 1)
        chords = self.points[first + 1] - self.points[first]
        guesses = self.points[first] + (positions - first)[:, None] * chords
        return guesses, chords / np.linalg.norm(chords, axis=1, keepdims=True)

    def at(self, positions: Any) -> tuple[Array, Array]:
        """The values and states at the positions. NaN where one could not be solved."""
        points = self.steady.correct(self.occupied, *self._guesses(np.asarray(positions))).points
        return self.steady.axis.value(points[:, -1]), self.steady.states(self.occupied, points)

    def heading(self, positions: Any) -> Array:
        guesses, normals = self._guesses(np.asarray(positions))
        directions = np.linalg.svd(self.steady.correct(self.occupied, guesses, normals).slopes)[2]
        return directions[:, -1, -1] * np.sign((directions[:, -1] * normals).sum(axis=1))

    def holds(self, state: Array, place: float) -> bool:
        if ((state > 0) != self.occupied).any():
            return False
        point, chords = np.append(np.log(state[self.occupied]), place), np.diff(self.points, axis=0)
        squares = (chords**2).sum(axis=1)
        shares = (((point - self.points[:-1]) * chords).sum(axis=1) / squares).clip(-0.2, 1.2)
        nearest = self.points[:-1] + shares[:, None] * chords
        near = ((nearest - point) ** 2).sum(axis=1) < 0.1 * squares
        if not near.any():
            return False
        normals = chords[near] / np.sqrt(squares[near, None])
        found = self.steady.correct(self.occupied, nearest[near], normals).points
        return bool((abs(found - point).max(axis=1) < 1e-5).any())


def follow(steady: Steady, state: Array, place: float, normal: Array | None = None) -> Path | None:
    """The branch through a state, or None if it is not on one curve of equilibria.

    The state is first corrected in the plane with that `normal`: by default, at a fixed place.
    """
    occupied = state > 0
    guess = np.append(np.log(state[occupied]), place)
    normal = np.eye(len(guess))[-1] if normal is None else normal
    start = _step(steady, occupied, guess, normal)
    if start is None or not 0 <= start[0][-1] <= LENGTH:
        return None
    point, direction = start
    ahead, headings, far = _march(steady, occupied, point, direction)
    behind, back, near = [point], [0.0], far
    if far.kind != "loop":
        behind, back, near = _march(steady, occupied, point, -direction)
    if len(ahead) + len(behind) < 3:
        return None
    path = Path(steady, occupied, np.array(behind[:0:-1] + ahead), (near, far))
    path.headings = np.array([-heading for heading in back[:0:-1]] + headings)
    return path


def _step(steady: Steady, occupied: Any, guess: Array, normal: Array) -> tuple[Array, Array] | None:
    (point,), (slopes,) = steady.correct(occupied, guess[None], normal[None])
    direction = tangent(slopes) if np.isfinite(point).all() else None
    return None if direction is None else (point, direction)


def _march(
    steady: Steady, occupied: Any, start: Array, direction: Array
) -> tuple[list[Array], list[float], End]:
    points, headings, length = [start], [direction[-1]], 0.3
    along, outset, sides = np.eye(len(start))[-1], direction, steady.sides(occupied, start)
    nearly: tuple[list[Array], list[float], End] | None = None
    for _ in range(_MOST_STEPS):
        here = points[-1]
        length = min(
            length,
            _LONGEST_STEP / abs(direction).max(),
            _LONGEST_ALONG_AXIS / max(abs(direction[-1]), 1e-9),
        )
        room = LENGTH - here[-1] if direction[-1] > 0 else here[-1]
        if is_last := bool(length * abs(direction[-1]) >= room):
            if room < _AT_REST:
                return points, headings, End("edge")
            length = room / abs(direction[-1])
        guess = here + length * direction
        found = _step(steady, occupied, guess, along if is_last else direction)
        if found is not None:
            point, turned = found[0], found[1] * np.sign(found[1] @ direction)
            miss = np.linalg.norm(point - guess) / length
            if (
                miss > 0.25
                or turned @ direction < _STRAIGHT
                or not -1e-9 < point[-1] < LENGTH + 1e-9
                or _crosses(sides, steady, occupied, point)
            ):
                found = None
        if found is None:
            if is_last and room < _NEAR_EDGE:  # as at a rate of 0, where a compartment is empty
                return points, headings, End("edge")
            length *= 0.6 if is_last else 0.4
            if length > _SHORTEST_STEP:
                continue
            if (turn := _round_corner(steady, occupied, here, direction, sides)) is None:
                is_kink = _crosses(sides, steady, occupied, here + 30 * _SHORTEST_STEP * direction)
                return nearly or (points, headings, End("kink" if is_kink else "lost"))
            (corner, point, turned), miss, length, is_last = turn, 0.0, 1e-2, False
            points.append(corner)
            headings.append(np.nan)
        if len(sides):
            sides = np.where(now := steady.sides(occupied, point), now, sides)
        chord = point - here
        share = (start - here) @ chord / (chord @ chord)
        is_home = 0 < share <= 1 and np.linalg.norm(here + share * chord - start) < 0.05 * length
        if len(points) > 4 and is_home and turned @ outset > _STRAIGHT:
            return [*points, start], [*headings, outset[-1]], End("loop")
        points.append(point)
        headings.append(turned[-1])
        # Where the edge itself has no solution, the corrector may come to rest short of it.
        if is_last and min(point[-1], LENGTH - point[-1]) < _NEAR_EDGE:
            return points, headings, End("edge")
        motion = max(abs(chord[-1]), abs(turned[-1])) if abs(chord).max() > 0.5 else np.inf
        if motion < _NEARLY_AT_REST and (limit := _limit(occupied, turned, point - start)):
            if motion < _AT_REST:
                return points, headings, limit
            # Rates such as 1 - exp(-I) lose their digits as I vanishes, so this may have to do.
            nearly = nearly or (points.copy(), headings.copy(), limit)
        if abs(point).max() > 230:
            return points, headings, _limit(occupied, turned, point - start) or End("lost")
        direction, length = turned, length * (2 if miss < 0.05 else 1.3 if miss < 0.1 else 1)
    return nearly or (points, headings, End("lost"))


def _limit(occupied: Any, direction: Array, travelled: Array) -> End | None:
    """The end, once every compartment has either settled or is on its way to 0 or infinity."""
    pace = direction[:-1] / abs(direction).max()
    if ((abs(pace) > 1e-6) & (abs(pace) < 0.05)).any() or abs(travelled).max() < 3:
        return None
    vanishing = np.zeros(len(occupied), bool)
    vanishing[occupied] = pace < -0.01
    return End("limit", None if (pace > 0.01).any() else vanishing)


def _crosses(sides: Array, steady: Steady, occupied: Any, point: Array) -> bool:
    return bool(len(sides) and (sides * steady.sides(occupied, point) < 0).any())


def _round_corner(
    steady: Steady, occupied: Any, here: Array, direction: Array, sides: Array
) -> tuple[Array, Array, Array] | None:
    """A kink just ahead, the first point beyond it, and the direction there, which may be back.

    The two pieces can be all but parallel, so the `sides` of the kinks tell them apart.
    """
    for reach in _SHORTEST_STEP * np.array([30, 1000]):
        probe = here + reach * direction
        with np.errstate(all="ignore"):
            slopes = steady.residuals(occupied, probe[None])[1][0]
        beyond = tangent(slopes) if np.isfinite(slopes).all() else None
        if beyond is None or not _crosses(sides, steady, occupied, probe):
            continue
        for way in (beyond, -beyond):
            found = _step(steady, occupied, here + reach * way, way)
            if found is None or np.linalg.norm(found[0] - here) > 3 * reach:
                continue
            if _crosses(sides, steady, occupied, found[0]):
                lines = np.column_stack([direction, found[1]])
                ahead = np.linalg.lstsq(lines, found[0] - here, rcond=1e-6)[0][0]
                corner = here + np.clip(ahead, 1e-11, 3 * _SHORTEST_STEP) * direction
                return corner, found[0], found[1] * np.sign(found[1] @ way)
    return None
