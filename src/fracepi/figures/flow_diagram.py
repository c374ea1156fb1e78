"""Compartments as boxes and flows as arrows, laid out from left to right.

Boxes go into columns by the longest chain of flows that reaches them. Each arrow, and then each
label, takes whichever of a few places runs into least. Points are complex numbers, in inches.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.figures.sketch import drawing
from fracepi.figures.style import BLUE, VERMILION, as_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INK = "#333333"
_FILLS = {True: ("#FBE6D9", VERMILION), False: ("#E0EFF7", BLUE)}
_ALONG = np.linspace(0, 1, 81)
_BENDS = (0.0, *(side * bend for bend in (0.3, 0.55, 0.8, 1.1, 1.5) for side in (1, -1)))
# The ways in which an arrow may leave a box for the outside, or enter from it, the best first.
_WAYS_OUT = (-1j, 1j, 1, 0.7 - 0.7j, 0.7 + 0.7j, -0.7 - 0.7j, -0.7 + 0.7j, -1)
_WAYS_IN = (-1, 1j, -0.7 + 0.7j, -0.7 - 0.7j, -1j, 0.7 + 0.7j, 0.7 - 0.7j, 1)
_WAYS_ROUND = (1j, -1j, 0.7 + 0.7j, -0.7 + 0.7j, 0.7 - 0.7j, -0.7 - 0.7j)
_LONGEST_ROW = 11.0
_HEAD = np.array([0, -0.1 + 0.036j, -0.08, -0.1 - 0.036j])


class Arrow(NamedTuple):
    """`None` is the outside. With `via`, it points at the arrow from there to `target`.

    One from a box to itself is a loop, as for a flow between strata.
    """

    source: str | None
    target: str | None
    label: str = ""
    is_dashed: bool = False
    via: str | None = None


def _columns(names: Sequence[str], links: Sequence[tuple[str, str]]) -> dict[str, int]:
    """By the longest chain. A cycle is cut where it returns to a compartment that came earlier."""
    sources = defaultdict(set)
    for source, target in links:
        sources[target].add(source)
    columns: dict[str, int] = {}
    waiting = list(names)
    while waiting:
        ready = (name for name in waiting if sources[name] <= columns.keys())
        reached = (name for name in waiting if sources[name] & columns.keys())
        is_start = not any(sources[name] & columns.keys() for name in waiting)
        name = next(ready, None) or (waiting[0] if is_start else next(reached))
        columns[name] = 1 + max((columns[s] for s in sources[name] & columns.keys()), default=-1)
        waiting.remove(name)
    return columns


def _groups(names: Sequence[str], neighbours: Mapping[str, set[str]]) -> Iterator[list[str]]:
    seen: set[str] = set()
    for name in names:
        group, frontier = set(), {name} - seen
        while frontier:
            group |= frontier
            frontier = set().union(*(neighbours[each] for each in frontier)) - group
        if group:
            seen |= group
            yield [each for each in names if each in group]


def _rows(columns: Mapping[str, int], neighbours: Mapping[str, set[str]]) -> dict[str, float]:
    """Each column is centred, and sorted by where its boxes' neighbours are."""
    stacks = defaultdict(list)
    for name, column in columns.items():
        stacks[column].append(name)
    rows: dict[str, float] = {}

    def pull(name: str) -> float:
        near = [rows[n] for n in neighbours[name] if n in rows and columns[n] != columns[name]]
        return sum(near) / len(near) if near else 0.0

    for column in [*sorted(stacks), *sorted(stacks, reverse=True), *sorted(stacks)]:
        stack = stacks[column] = sorted(stacks[column], key=pull)
        rows |= {name: place - (len(stack) - 1) / 2 for place, name in enumerate(stack)}
    return rows


def _grid(
    names: Sequence[str], links: Sequence[tuple[str, str]], ties: Sequence[Arrow], most: int
) -> dict[str, complex]:
    """Column + 1j × row. Separate groups lie one below another, and a long one winds.

    A group moves sideways toward the boxes to which dashed `ties` join it.
    """
    neighbours = defaultdict(set)
    for source, target in links:
        neighbours[source].add(target)
        neighbours[target].add(source)
    places: dict[str, complex] = {}
    top = 0.0
    pairs = [(tie.source, tie.target) for tie in ties]
    pairs += [(target, source) for source, target in pairs]
    joined = [name for name in names if neighbours[name] or any(name == a for a, _ in pairs)]
    for group in _groups(joined, neighbours):
        columns = _columns(group, [link for link in links if link[0] in group])
        rows, count = _rows(columns, neighbours), max(columns.values()) + 1
        across = math.ceil(count / math.ceil(count / most))
        for turn in range(math.ceil(count / across)):
            band = [name for name in group if columns[name] // across == turn]
            least = min(rows[name] for name in band)
            for name in band:
                step = columns[name] % across
                places[name] = complex(
                    across - 1 - step if turn % 2 else step, top + rows[name] - least
                )
            top = max(places[name].imag for name in band) + 1.15
        pulls = [(places[b] - places[a]).real for a, b in pairs if a in group and b in places]
        shift = min(round(np.mean(pulls)), most - across) if pulls else 0
        places |= {name: places[name] + max(shift, 0) for name in group}
    alone = [name for name in names if name not in places]
    return places | {n: complex(k % most, top + 1.15 * (k // most)) for k, n in enumerate(alone)}


def _inside(points: Any, centres: Any, halves: Any) -> Any:
    """[point, rectangle]"""
    gaps = np.subtract.outer(points, centres)
    return (abs(gaps.real) < np.real(halves)) & (abs(gaps.imag) < np.imag(halves))


class _Sheet:
    """What has been placed so far: the boxes, the points of every arrow, and the labels."""

    def __init__(self, centres: dict[str, complex], half: complex) -> None:
        self.centres, self.half = centres, half
        self.boxes = np.array(list(centres.values()))
        self.ink = np.empty(0, complex)
        self.labels: list[tuple[complex, complex]] = []

    def _clash(self, curve: Any, own: Collection[complex]) -> float:
        others = self.boxes[~np.isin(self.boxes, list(own))]
        cost = 30.0 * _inside(curve, others, self.half + 0.09 + 0.09j).any(axis=0).sum()
        middle = (curve[0] + curve[-1]) / 2
        ink = self.ink[abs(self.ink - middle) < abs(curve - middle).max() + 0.1]
        if ink.size:
            near = abs(np.subtract.outer(curve[::2], ink)).min(axis=1) < 0.075
            cost += 1.5 * near.any() + 6 * near.mean() * abs(np.diff(curve)).sum()
        return float(cost)

    def _trimmed(self, curve: Any, own: Collection[complex]) -> Any:
        return curve[~_inside(curve, np.array(list(own)), self.half + 0.03 + 0.03j).any(axis=1)]

    def _choose(self, curves: list[Any], costs: list[float], own: Collection[complex]) -> Any:
        best, least = curves[0], math.inf
        for curve, cost in zip(curves, costs, strict=True):
            if cost < least:
                curve = self._trimmed(curve, own)
                if (total := cost + self._clash(curve, own)) < least:
                    best, least = curve, total
        self.ink = np.append(self.ink, best[::2])
        return best

    def link(self, start: complex, end: complex, is_two_way: bool) -> Any:
        """From the centre of a box to that of another, or to a point on an arrow."""
        side = 1j * (end - start) / abs(end - start)
        line = start + (end - start) * _ALONG + 0.075 * side * is_two_way
        curves = [line + 4 * _ALONG * (1 - _ALONG) * bend * side for bend in _BENDS]
        costs = [1.5 * abs(bend) + 0.3 * ((bend * side).imag < 0) for bend in _BENDS]
        if end in self.boxes:
            return self._choose(curves, costs, (start, end))
        return self._choose([curve[abs(curve - end) > 0.03] for curve in curves], costs, (start,))

    def stub(self, name: str, is_inflow: bool, length: float) -> Any:
        centre, ways = self.centres[name], _WAYS_IN if is_inflow else _WAYS_OUT
        curves = []
        for way in ways:
            edge = 1 / max(abs(way.real) / self.half.real, abs(way.imag) / self.half.imag)
            curves.append(centre + way * (edge + length) * _ALONG)
        curve = self._choose(curves, [0.4 * rank for rank in range(len(ways))], (centre,))
        return curve[::-1] if is_inflow else curve

    def loop(self, name: str) -> Any:
        centre, turn = self.centres[name], np.exp(-2j * np.pi * _ALONG)
        curves = []
        for way in _WAYS_ROUND:
            edge = 1 / max(abs(way.real) / self.half.real, abs(way.imag) / self.half.imag)
            curves.append(centre + way * (edge + 0.13) - 0.2 * way * turn)
        return self._choose(curves, [0.4 * rank for rank in range(len(curves))], (centre,))

    def label(self, curve: Any, half: complex, tip: int | None) -> complex:
        """Beside the arrow, or beyond its free end `tip`."""

        def beyond(point: complex, way: complex) -> complex:
            way /= abs(way)
            return point + way * (abs(way.real) * half.real + abs(way.imag) * half.imag + 0.05)

        places = [] if tip is None else [beyond(curve[tip], curve[tip] - curve[len(curve) // 2])]
        for share in (0.5, 0.38, 0.62, 0.25, 0.75):
            at = min(int(share * len(curve)), len(curve) - 2)
            normal = 1j * (curve[at + 1] - curve[at])
            bulge = curve[len(curve) // 2] - (curve[0] + curve[-1]) / 2 + 0.02j + 0.005
            normal *= 1 if (normal * bulge.conjugate()).real >= 0 else -1
            places += [beyond(curve[at], normal), beyond(curve[at], -normal)]
        spots = np.array(places)
        costs = 0.05 * np.arange(len(spots)) + 10 * _inside(
            spots, self.boxes, self.half + half + 0.06
        ).sum(1)
        costs += 3 * _inside(spots, self.ink, half + 0.02 + 0.02j).any(axis=1)
        costs += 0.05 * _inside(spots, self.ink, half + 0.12 + 0.12j).sum(axis=1)
        for centre, other in self.labels:
            costs += 10 * _inside(spots, centre, half + other + 0.04)
        self.labels.append((complex(spots[costs.argmin()]), half))
        return self.labels[-1][0]

    def corners(self) -> tuple[complex, complex]:
        rectangles = [*self.labels, *((centre, self.half) for centre in self.boxes)]
        points = np.append(self.ink, [c + way * h for c, h in rectangles for way in (-1, 1)])
        low = complex(points.real.min(), points.imag.min())
        return low - 0.1 - 0.1j, complex(points.real.max(), points.imag.max()) + 0.1 + 0.1j


def _half_size(text: Any) -> complex:
    extent = text.get_window_extent()
    return complex(extent.width, extent.height) / (2 * text.figure.dpi)


@drawing
def draw_flow_diagram(
    boxes: Mapping[str, str], arrows: Sequence[Arrow], marked: Collection[str] = ()
) -> Figure:
    """`boxes` maps each compartment to its label. `marked` ones stand out."""
    from fracepi.figures.canvas import NotebookFigure
    from fracepi.figures.export import measure_with_agg
    from fracepi.figures.typefaces import choose_fonts, hushed

    figure = NotebookFigure(figsize=(1, 1))
    measure_with_agg(figure)
    panel = figure.add_axes((0, 0, 1, 1))
    panel.set_axis_off()
    is_labelled = any(arrow.label for arrow in arrows)

    def text(label: str, size: float) -> Any:
        return panel.text(0, 0, as_label(label), ha="center", va="center", fontsize=size)

    titles = {name: text(label, 15 if is_labelled else 11) for name, label in boxes.items()}
    labels = {arrow: text(arrow.label, 11) for arrow in arrows if arrow.label}
    choose_fonts(figure)
    with hushed(figure):
        halves = {arrow: _half_size(label) for arrow, label in labels.items()}
        widest = max(_half_size(title).real for title in titles.values())
    height = 0.23 if is_labelled else 0.15
    half = complex(max(height, widest + 0.07), height)
    links = [(a.source, a.target) for a in arrows if a.source and a.target and not a.is_dashed]
    links = [(source, target) for source, target in links if source != target]
    most = 6 if is_labelled else int(_LONGEST_ROW / (2 * half.real + 0.4)) or 1
    grid = _grid(list(boxes), links, [arrow for arrow in arrows if arrow.is_dashed], most)
    gaps: dict[int, float] = defaultdict(lambda: 0.72 if is_labelled else 0.42)
    for arrow, size in halves.items():
        if arrow.source == arrow.target and arrow.source:  # its label needs room on both sides
            for side in (int(grid[arrow.source].real) - k for k in (0, 1)):
                gaps[side] = max(gaps[side], 2 * (size.real - half.real) + 0.15)
        elif arrow.source and arrow.target:
            left, right = sorted(int(grid[end].real) for end in (arrow.source, arrow.target))
            gaps[left] = max(gaps[left], 2 * size.real + 0.25 if right == left + 1 else 0)
    pitch = 1.35 if is_labelled else 0.68
    centres = {
        name: complex(sum(gaps[k] + 2 * half.real for k in range(int(at.real))), -pitch * at.imag)
        for name, at in grid.items()
    }
    sheet = _Sheet(centres, half)
    curves = _routed(sheet, arrows, grid, 0.4 if is_labelled else 0.2)
    for arrow, curve in curves.items():
        if arrow in labels:
            tip = 0 if arrow.source is None else -1 if arrow.target is None else None
            place = sheet.label(curve, halves[arrow], tip)
            labels[arrow].set_position((place.real, place.imag))
    for name, centre in centres.items():
        titles[name].set_position((centre.real, centre.imag - 0.01))
        _draw_box(panel, centre, half, name in marked)
    _draw_arrows(panel, curves, 1.0 if is_labelled else 0.75)
    low, high = sheet.corners()
    figure.set_size_inches((high - low).real, (high - low).imag)
    panel.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag))
    return figure


def _routed(
    sheet: _Sheet, arrows: Sequence[Arrow], grid: Mapping[str, complex], stub: float
) -> dict[Arrow, Any]:
    """The curve of each arrow. Short solid ones choose first, and those to the outside last."""

    def turn(arrow: Arrow) -> tuple[int, float]:
        if arrow.source == arrow.target:
            return 1, math.inf
        if arrow.source and arrow.target:
            return arrow.is_dashed, abs(grid[arrow.source] - grid[arrow.target])
        return 2, 0.0

    direct = {arrow[:2] for arrow in arrows if not arrow.via}
    curves: dict[Arrow, Any] = {}
    middles: dict[tuple[str, str], Any] = {}
    for arrow in sorted(arrows, key=turn):
        source, target = arrow[:2]
        if not (source and target):
            curves[arrow] = sheet.stub(source or target or "", source is None, stub)
        elif source == target:
            curves[arrow] = sheet.loop(source)
        elif arrow.via:
            curves[arrow] = sheet.link(sheet.centres[source], middles[arrow.via, target], False)
        else:
            ends = sheet.centres[source], sheet.centres[target]
            curves[arrow] = sheet.link(*ends, (target, source) in direct)
            middles[source, target] = curves[arrow][len(curves[arrow]) // 2]
    return curves


def _draw_box(panel: Any, centre: complex, half: complex, is_marked: bool) -> None:
    from matplotlib.patches import FancyBboxPatch

    corner, (fill, edge) = centre - half, _FILLS[is_marked]
    shape = (
        (corner.real, corner.imag),
        2 * half.real,
        2 * half.imag,
        "round,pad=0,rounding_size=0.06",
    )
    panel.add_patch(FancyBboxPatch(*shape, fc=fill, ec=edge, lw=1.8 if is_marked else 0.9))


def _draw_arrows(panel: Any, arrows: Mapping[Arrow, Any], scale: float) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    def plane(points: Any) -> Any:
        return np.column_stack([points.real, points.imag])

    curves = arrows.values()
    dashes: Any = [(0, (4, 2.5)) if arrow.is_dashed else "-" for arrow in arrows]
    shafts = [curve[abs(curve - curve[-1]) > 0.04 * scale] for curve in curves]
    heads = [c[-1] + scale * _HEAD * (c[-1] - c[-4]) / abs(c[-1] - c[-4]) for c in curves]
    lines = list(map(plane, shafts))
    panel.add_collection(LineCollection(lines, color=_INK, lw=0.9 * scale, ls=dashes or "-"))
    panel.add_collection(PolyCollection(list(map(plane, heads)), color=_INK, lw=0.3))
