"""The controls over time: straight lines between knots, with jumps where a knot is repeated."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.modeling.expressions import TIME, Expression, add, call, multiply, negate, number
from fracepi.numerics.operators import Array

Indices = NDArray[np.intp]

SHORTEST_CELL = 1e-9  # of the horizon; the solver takes times within 1e-12 for one
LEAST_SWITCH = 0.25  # of a control's range
_FIRST_CELLS = 16
_GRADING = 4.0
_WIDEST_RAMP = 3  # cells
_LEEWAY = 0.98  # of the way to the next knot, by which a switch may move


class Course(NamedTuple):
    """`values[control, knot]` at the `knots`, which never fall.

    A control may jump at each of the `breaks`, where the rates or costs do. Any other repeated knot
    is a switch, whose time is free.
    """

    knots: Array
    values: Array
    breaks: Array

    @classmethod
    def level(cls, levels: Array, end: float, breaks: Array, has_memory: bool) -> "Course":
        """Constant controls on a coarse mesh. Memory makes them steep at both ends."""
        shares = np.linspace(0, 1, _FIRST_CELLS + 1)[1:-1]
        if has_memory:
            graded = shares[0] / _GRADING ** np.arange(1, 3)
            shares = np.concatenate([shares, graded, 1 - graded])
        is_clear = (abs(shares[:, None] - breaks / end) > 1e-3).all(axis=1)
        knots = np.sort([0.0, end, *end * shares[is_clear], *breaks, *breaks])
        return cls(knots, np.outer(levels, np.ones(knots.size)), breaks)

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """The cell of each time, and its share of the way across. A jump counts from its time."""
        cells = (np.searchsorted(self.knots, times, "right") - 1).clip(0, self.knots.size - 2)
        left = self.knots[cells]
        return cells, (times - left) / (self.knots[cells + 1] - left)

    def at(self, times: Array) -> Array:
        """u[control, time]"""
        cells, shares = self.locate(times)
        left = self.values[:, cells]
        return left + (self.values[:, cells + 1] - left) * shares

    def moments(self, times: Array, amounts: Array) -> Array:
        """amounts[control, time] shared between the two knots on either side of each time."""
        (cells, shares), size = self.locate(times), self.knots.size
        rows = [
            np.bincount(cells, row * (1 - shares), size)
            + np.bincount(cells + 1, row * shares, size)
            for row in amounts
        ]
        return np.reshape(rows, self.values.shape)

    @property
    def jumps(self) -> Indices:
        """The first knot of each repeated pair."""
        return np.flatnonzero(np.diff(self.knots) == 0)

    @property
    def switches(self) -> Indices:
        """The `jumps` whose time is free."""
        jumps = self.jumps
        return jumps[~np.isin(self.knots[jumps], self.breaks)]

    def switch_limits(self) -> tuple[Array, Array]:
        """How early and how late each switch may fall, so that no two knots cross."""
        places, limits = self.switches, []
        times = self.knots[places]
        for neighbours, step in ((places - 1, -2), (places + 2, 2)):
            room = (self.knots[neighbours] - times) / (1 + np.isin(places + step, places))
            is_cramped = abs(room) < 50 * SHORTEST_CELL * self.knots[-1]
            limits.append(times + np.where(is_cramped, 0, _LEEWAY * room))
        return limits[0], limits[1]

    def moved(self, values: Array, switch_times: Array) -> "Course":
        """The same mesh with other values, and its switches at other times."""
        knots, places = self.knots.copy(), self.switches
        knots[places] = knots[places + 1] = switch_times
        return Course(knots, values, self.breaks)

    def on(self, knots: Array) -> "Course":
        """The same controls on other knots, as nearly as those allow."""
        values, same = self.at(knots), np.searchsorted(self.knots, knots)
        is_first = np.append(np.diff(knots) == 0, True) & (self.knots[same] == knots)
        values[:, is_first] = self.values[:, same[is_first]]  # before a jump, and at the end
        return Course(knots, values, self.breaks)

    def split(self, parts: Indices, has_memory: bool) -> "Course":
        """Each cell in so many parts. With memory, those of the end cells shrink toward the end."""
        knots, added = self.knots, [self.knots]
        for cell in np.flatnonzero(parts > 1).tolist():
            width, steps = knots[cell + 1] - knots[cell], np.arange(1, parts[cell])
            shares = steps / parts[cell]
            if has_memory and cell in (0, knots.size - 2):
                shares = _GRADING**-steps if cell == 0 else 1 - _GRADING**-steps
            is_wide = np.minimum(shares, 1 - shares) * width > SHORTEST_CELL * knots[-1]
            added.append(knots[cell] + width * shares[is_wide])
        return self.on(np.sort(np.concatenate(added)))

    def loosened(self, ranges: Array) -> "Course":
        """Without the switches that have faded, and the knots that stand in a switch's way."""
        knots, shares, dropped = self.knots, self.values / ranges[:, None], []
        is_plain = np.pad((knots[:-2] < knots[1:-1]) & (knots[1:-1] < knots[2:]), 1)
        for place in self.switches.tolist():
            if abs(shares[:, place + 1] - shares[:, place]).max() < LEAST_SWITCH:
                dropped.append(place)
                continue
            for own, near, far in (
                (place, place - 1, place + 2),
                (place + 1, place + 2, place - 1),
            ):
                is_close = abs(knots[near] - knots[own]) < 0.1 * abs(knots[far] - knots[own])
                is_level = abs(shares[:, near] - shares[:, own]).max() < 0.01
                if is_close and is_level and is_plain[near]:
                    dropped.append(near)
        return self.on(np.delete(knots, dropped)) if dropped else self

    def _ramps(self, shares: Array) -> Iterator[tuple[int, int, float]]:
        """The first and last knot of each short passage from bound to bound, and its middle time.

        A switch at that time leaves the control's integral the same.
        """
        bounded = np.flatnonzero(np.minimum(shares, 1 - shares) < 1e-6).tolist()
        for first, last in itertools.pairwise(bounded):
            widths, part = np.diff(self.knots[first : last + 1]), shares[first : last + 1]
            if abs(part[0] - part[-1]) > 0.5 and widths.size <= _WIDEST_RAMP and widths.any():
                to_go = abs((part[1:] + part[:-1]) / 2 - part[-1])
                yield first, last, self.knots[first] + widths @ to_go

    def sharpened(self, lows: Array, highs: Array, controls: Indices) -> "Course":
        """With a switch in the place of each ramp of those controls, if they have any."""
        knots, near = self.knots, 100 * SHORTEST_CELL * self.knots[-1]
        times, ramps = list(knots[self.jumps]), []
        for row in controls.tolist():
            shares = (self.values[row] - lows[row]) / (highs[row] - lows[row])
            for first, last, middle in self._ramps(shares):
                time = next((each for each in times if abs(each - middle) < near), middle)
                times += [] if time in times else [time]
                ramps.append((row, first, last, time))
        if not ramps:
            return self
        is_kept = (abs(knots[:, None] - times) >= near).all(axis=1)
        is_kept[[0, -1]] = True
        sharp = self.on(np.sort([*knots[is_kept], *times, *times]))
        for row, first, last, time in ramps:
            start, cut, end = np.searchsorted(sharp.knots, [knots[first], time, knots[last]])
            start += sharp.knots[start + 1] == knots[first]  # the later side of a jump
            sharp.values[row, start : cut + 1] = self.values[row, first]
            sharp.values[row, cut + 1 : end + 1] = self.values[row, last]
        return sharp

    def formula(self, row: int) -> Expression:
        """One control as an expression in `t`. Its pulses make each knot a break point."""
        pieces: list[list[float]] = []
        ends = itertools.pairwise(zip(self.knots.tolist(), self.values[row].tolist(), strict=True))
        for (start, first), (end, last) in ends:
            if start < end and pieces and pieces[-1][2] == pieces[-1][3] == first == last:
                pieces[-1][1] = end
            elif start < end:
                pieces.append([start, end, first, last])
        terms = [
            multiply([_line(*piece), call("pulse", *map(number, piece[:2]))])
            for piece in pieces
            if any(piece[2:])
        ]
        if pieces[-1][3]:
            terms.append(multiply([number(pieces[-1][3]), call("step", number(pieces[-1][1]))]))
        return add(terms)


def _line(start: float, end: float, first: float, last: float) -> Expression:
    """As a weighted mean, which rounding cannot take below 0 if neither end is."""
    if first == last:
        return number(first)
    to_go = add([number(end), negate(TIME)])
    gone = add([TIME, negate(number(start))]) if start else TIME
    weights = ((first / (end - start), to_go), (last / (end - start), gone))
    return add(multiply([number(weight), span]) for weight, span in weights if weight)
