"""Reading a recorded run: values, peaks and integrals, all from the collocation polynomials."""

import math
from typing import NamedTuple

from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.intrinsics import call_field
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import (
    COLUMN,
    DELAY,
    LENGTH,
    OFFSET,
    ORIGIN,
    SAME_TIME,
    TRUSTED_OFFSET,
    WIDTH,
    Curves,
    Field,
    Record,
    copy,
)
from fracepi.numerics.tableau import GAUSS_POINTS, GAUSS_WEIGHTS, NODE_COUNT, NODE_WEIGHTS, NODES

_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_ITERATIONS = 34
_WIDEST_GAP = 0.31  # between the nodes of a step


class Observer(NamedTuple):
    """A compiled function of (t, y), of whose outputs the one at `output` is read."""

    address: int
    field: Field  # whose inputs it shares
    output: int
    y: Array
    outputs: Array


@small_kernel
def interpolate(points: Array, weights: Array, values: Array, x: float, out: Array) -> None:
    """The polynomial through (points[k], values[k]) at x; exact for a constant."""
    copy(values[0], out)
    for k in range(1, points.size):
        basis = weights[k]
        for other in range(points.size):
            if other != k:
                basis *= x - points[other]
        for i in range(out.size):
            out[i] += basis * (values[k, i] - values[0, i])


@small_kernel
def node_polynomial(node: int, x: float) -> float:
    """The one that is 1 at this node of a step, and 0 at the others."""
    value = NODE_WEIGHTS[node]
    for other in range(NODE_COUNT):
        if other != node:
            value *= x - NODES[other]
    return float(value)


@kernel
def component_at(nodes: Array, i: int, x: float) -> float:
    """One component, at the share x of a step."""
    rise = 0.0
    for node in range(1, NODE_COUNT):
        rise += node_polynomial(node, x) * (nodes[node, i] - nodes[0, i])
    return float(nodes[0, i] + rise)


@small_kernel
def locate(grid: Array, t: float) -> int:
    """The last step that starts before t, or -1. At a jump, that gives the state before it."""
    low, high = -1, grid.shape[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if t - grid[middle, ORIGIN] > grid[middle, OFFSET]:
            low = middle
        else:
            high = middle
    return low


@small_kernel
def _lift_to_zero(record: Record, y: Array) -> None:
    for i in range(y.size):
        if -record.negligible[i] <= y[i] < 0:
            y[i] = 0.0


@kernel
def state_at(record: Record, y0: Array, t: float, out: Array) -> None:
    step = locate(record.grid, t)
    if step < 0:
        copy(y0, out)
        return
    row = record.grid[step]
    x = min(1.0, (t - row[ORIGIN] - row[OFFSET]) / row[WIDTH])
    interpolate(NODES, NODE_WEIGHTS, record.nodes[step], x, out)
    _lift_to_zero(record, out)


@kernel
def _read_curves(own: Record, curves: Curves, t: float, side: float, y: Array) -> None:
    """At a jump, `side` is -1 for the value before it and 1 for the value after."""
    margin = 2 * SAME_TIME * abs(t)
    for k in range(curves.values.size):
        i, delay = int(curves.sources[k, COLUMN]), curves.sources[k, DELAY]
        is_own = i < y.size
        record, i = (own, i) if is_own else (curves.table, i - y.size)
        step = locate(record.grid, t - delay + side * margin)
        if is_own and delay <= 2 * margin:
            value = y[i]
        elif step < 0:
            value = curves.y0[i] if is_own else record.nodes[0, 0, i]
        else:
            row = record.grid[step]
            x = (t - delay - row[ORIGIN] - row[OFFSET]) / row[WIDTH]
            value = component_at(record.nodes[step], i, min(max(x, 0.0), 1.0))
        curves.values[k] = 0.0 if is_own and -own.negligible[i] <= value < 0 else value


@small_kernel
def _observe(record: Record, observer: Observer, t: float, side: float, y: Array) -> float:
    if observer.field.curves.values.size > 0:
        _read_curves(record, observer.field.curves, t, side, y)
    call_field(observer.address, t, y, observer.field.inputs, observer.outputs)
    return observer.outputs[observer.output]


@kernel
def value_at(record: Record, y0: Array, observer: Observer, t: float) -> float:
    state_at(record, y0, t, observer.y)
    return _observe(record, observer, t, -1.0, observer.y)


@small_kernel
def _next_knot(own: Record, curves: Curves, t: float) -> float:
    """The first time after t at which some curve passes from one polynomial to the next."""
    soonest = math.inf
    for k in range(curves.values.size):
        grid = own.grid if curves.sources[k, COLUMN] < curves.y0.size else curves.table.grid
        delay = curves.sources[k, DELAY]
        for step in range(locate(grid, t - delay) + 1, grid.shape[0]):
            knot = grid[step, ORIGIN] + grid[step, OFFSET] + delay
            if knot > t:
                soonest = min(soonest, knot)
                break
    return soonest


@kernel
def integrals(
    record: Record, y0: Array, observer: Observer, start: float, end: float, totals: Array
) -> None:
    """∫ of each output from start to end, by Gauss's rule on each step, cut at the curves' knots.

    Its weights are positive, so a rate that is never negative never gives a negative amount, as
    the difference of two running totals could.
    """
    grid = record.grid
    for k in range(totals.size):
        totals[k] = 0.0
    for step in range(max(0, locate(grid, start)), locate(grid, end) + 1):
        left = grid[step, ORIGIN] + grid[step, OFFSET]
        low, right = max(start, left), min(end, left + grid[step, WIDTH])
        while low < right:
            high = min(right, _next_knot(record, observer.field.curves, low))
            # A whole step holds more than four points can integrate: take it in halves.
            parts = 1 if high - low < 0.5 * grid[step, WIDTH] else 2
            width = (high - low) / parts
            for part in range(parts):
                for point in range(GAUSS_POINTS.size):
                    t = low + width * (part + GAUSS_POINTS[point])
                    value_at(record, y0, observer, t)
                    for k in range(totals.size):
                        totals[k] += width * GAUSS_WEIGHTS[point] * observer.outputs[k]
            low = high


@kernel
def _refine_peak(
    record: Record, y0: Array, observer: Observer, low: float, high: float
) -> tuple[float, float]:
    """Golden-section search, which needs no derivative and so takes kinks and jumps."""
    inner = low + _GOLDEN * (high - low)
    best = value_at(record, y0, observer, inner)
    for _ in range(_GOLDEN_ITERATIONS):
        # `inner` is the golden point nearer to `high`; the ends swap to keep it so.
        other = high - _GOLDEN * (high - low)
        value = value_at(record, y0, observer, other)
        if value > best:
            high, inner, best = inner, other, value
        else:
            low, high = high, other
    return best, inner


@small_kernel
def _peak_at_nodes(
    record: Record, y0: Array, observer: Observer, start: float
) -> tuple[float, float]:
    """Every local maximum among the nodes is refined."""
    grid = record.grid
    best = middle = _observe(record, observer, start, -1.0, y0)
    best_time = before_time = middle_time = start
    before = -math.inf
    last = grid.shape[0] * NODE_COUNT
    for index in range(last + 1):
        step, node = min(index, last - 1) // NODE_COUNT, index % NODE_COUNT
        if index == last:
            t, value = middle_time, -math.inf
        elif node == 0 and grid[step, OFFSET] > 0:
            continue
        else:
            t = grid[step, ORIGIN] + (grid[step, OFFSET] + NODES[node] * grid[step, WIDTH])
            copy(record.nodes[step, node], observer.y)
            _lift_to_zero(record, observer.y)
            side = 1.0 if t - grid[step, ORIGIN] < 0.5 * grid[step, LENGTH] else -1.0
            value = _observe(record, observer, t, side, observer.y)
        if math.isnan(value) or math.isnan(middle):
            return math.nan, math.nan
        if value > best:
            best, best_time = value, t
        is_local_peak = middle > before and middle >= value and t > before_time
        # At a break point the gap before it is still to be searched, though what follows is not.
        at_break = index < last and node == 0 and step > 0
        if at_break:
            is_local_peak = middle > before
        if is_local_peak and (at_break or t - grid[step, ORIGIN] >= grid[step, TRUSTED_OFFSET]):
            refined, refined_time = _refine_peak(record, y0, observer, before_time, t)
            if refined > best:
                best, best_time = refined, refined_time
        before, before_time, middle, middle_time = middle, middle_time, value, t
    return best, best_time


@kernel
def peak(record: Record, y0: Array, observer: Observer, start: float) -> tuple[float, float]:
    """The largest value and its first time.

    The steps need not follow an earlier value that only the observer reads, so it also looks a
    delay after each node.
    """
    best, best_time = _peak_at_nodes(record, y0, observer, start)
    grid, sources, reach, end = record.grid, observer.field.curves.sources, 0.0, start
    if grid.shape[0] > 0:
        end = grid[-1, ORIGIN] + grid[-1, LENGTH]
    for k in range(sources.shape[0]):
        for index in range(grid.shape[0] * NODE_COUNT):
            row = grid[index // NODE_COUNT]
            t = (
                row[ORIGIN]
                + row[OFFSET]
                + NODES[index % NODE_COUNT] * row[WIDTH]
                + sources[k, DELAY]
            )
            value = value_at(record, y0, observer, t) if t < end else -math.inf
            if value > best:
                best, best_time, reach = value, t, _WIDEST_GAP * row[WIDTH]
    if reach > 0:
        low, high = max(best_time - reach, start), min(best_time + reach, end)
        refined, refined_time = _refine_peak(record, y0, observer, low, high)
        if refined > best:
            return refined, refined_time
    return best, best_time
