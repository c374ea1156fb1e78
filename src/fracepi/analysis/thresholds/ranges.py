"""The values that a parameter can sensibly take, and those at which R0 is 1."""

import math
from collections.abc import Callable, Iterator
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.reproduction.effective import start_values
from fracepi.analysis.reproduction.next_generation import r0_values
from fracepi.analysis.scales import joint_bounds
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, named
from fracepi.modeling.text import to_text
from fracepi.modeling.values import initial_name
from fracepi.numerics.operators import Array

_DECADES = 9  # searched on either side of the present value

_LEAST_ORDER = 0.02
_SECTIONS = 32
_AT_ONE = 1e-12
_MORE_SEEDS = 0.05  # of the population


class Span(NamedTuple):
    """`reason` says where the limits come from, if not from the model's file."""

    low: float
    high: float
    reason: str = ""


class Crossings(NamedTuple):
    """The `values` at which R0 is 1, whether it `rises` there, and R0 on the grid searched."""

    values: list[float]
    rises: list[bool]
    grid: Array
    r0: Array


def moved_by(model: Model, name: str) -> tuple[str, ...]:
    """The value, and the parameters that are tied to it."""
    return (name, *model.tied_parameters(name))


def is_bare_order(model: Model, name: str) -> bool:
    """Whether the value is an order on which no rate and no initial value rests."""
    trees = [*model.dynamics.equations.values(), *model.initial_expressions.values()]
    return model.sets_order(name) and model.dynamics.inputs(*trees).isdisjoint(
        moved_by(model, name)
    )


def initial_trees(model: Model, name: str) -> dict[str, Expression]:
    """The initial values as expressions, in which `name` may be one of them."""
    return {
        compartment: named(name) if name == initial_name(compartment) else tree
        for compartment, tree in model.initial_expressions.items()
    }


def span_of(model: Model, name: str, given: Any) -> Span:
    """The range that the user has `given`, or else a sensible one."""
    span = _sensible_span(model, name) if given is None else _checked_span(model, name, given)
    if model.is_exponent(name) and not span.low:
        return span._replace(low=min(_LEAST_ORDER, span.high / 10))
    return span


def _checked_span(model: Model, name: str, given: Any) -> Span:
    try:
        low, high = map(float, () if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"between takes two numbers, such as (0, 2), not {shorten(repr(given))}."
        ) from None
    if not (math.isfinite(high - low) and high - low > 1e-9 * max(abs(low), abs(high))):
        raise ArgumentError(f"between needs a lower and then a higher number, not {low}, {high}.")
    least, most = joint_bounds(model, moved_by(model, name))
    if low < least or high > most:
        raise ArgumentError(
            f"{low:g} to {high:g} leaves the range of {name}, {least:g} to {most:g}."
        )
    return Span(low, high)


def _sensible_span(model: Model, name: str) -> Span:
    """The declared range. Without one: the present sign, and no negative share, count or delay."""
    present = model.values.get(name, 0.0)
    if model.is_exponent(name) or name in model.ranges:
        return Span(*joint_bounds(model, moved_by(model, name)))
    span = Span(0.0, math.inf) if present >= 0 else Span(-math.inf, math.inf)
    grid = _search_grid(span, present)
    initial = {f"the initial {key}": tree for key, tree in initial_trees(model, name).items()}
    delays = {f"the delay {to_text(t)}": t for t in model.dynamics.delays if t != named(name)}
    for label, tree in {
        **initial,
        **delays,
        **{to_text(t): t for t in _complements(model)},
    }.items():
        if name not in model.dynamics.inputs(tree):
            continue

        def is_negative(values: Array, tree: Expression = tree) -> Any:
            return model.dynamics.evaluate([tree], {**model.parameters, name: values})[0] < 0

        if is_negative(np.array(present)):
            continue
        reason, bad = f"beyond which {shorten(label)} is negative", grid[is_negative(grid)]
        for side in (bad[bad > present][:1], bad[bad < present][-1:]):
            for beyond in side:
                edge = float(f"{_first_change(is_negative, present, beyond):.14g}")
                if span.low < edge < span.high or edge == present:
                    key = "high" if beyond > present else "low"
                    span = span._replace(**{key: edge}, reason=reason)  # type: ignore[arg-type]
    return span


def _complements(model: Model) -> Iterator[Expression]:
    """Constant factors such as 1 - p, which mark p as a share."""
    dynamics, seen = model.dynamics, set()
    pending = [(tree, False) for tree in dynamics.equations.values()]
    while pending:
        node, is_factor = pending.pop()
        if node.name in dynamics.definitions and (node.name, is_factor) not in seen:
            seen.add((node.name, is_factor))
            pending.append((dynamics.definitions[node.name], is_factor))
        elif node.op in ("add", "neg", "mul", "div"):
            has_one = node.op == "add" and Expression("number", value=1.0) in node.args
            if is_factor and has_one and dynamics.is_constant(node):
                yield node
            pending += [(arg, node.op in ("mul", "div")) for arg in node.args]


def _search_grid(span: Span, present: float) -> Array:
    """Rising values, even in the logarithm and crowded near the present one and the ends."""
    size = abs(present) or 1.0
    powers = np.concatenate([np.linspace(-_DECADES, _DECADES, 73), np.linspace(-1.5, 1.5, 49)])
    parts = [size * 10**powers, -size * 10**powers, np.array([0.0, present, *span[:2]])]
    if math.isfinite(width := span.high - span.low):
        near = width * 10.0 ** -np.arange(2, _DECADES)
        parts += [np.linspace(span.low, span.high, 49), span.low + near, span.high - near]
    grid = np.unique(np.concatenate(parts))
    return grid[np.isfinite(grid) & (grid >= span.low) & (grid <= span.high)]


def _first_change(test: Callable[[Array], Any], start: float, end: float) -> float:
    """The last value from `start` toward `end` at which `test`, of arrays, is as at `start`."""
    for _ in range(14):
        if abs(end - start) <= 1e-15 * abs(start):
            break
        values = np.linspace(start, end, _SECTIONS + 1)
        results = test(values)
        changed = np.flatnonzero(results != results[0])
        place = changed[0] if len(changed) else _SECTIONS
        start, end = values[place - 1], values[place]
    return float(start)


def r0_along(model: Model, name: str, values: Any, strain: tuple[str, ...] | None = None) -> Array:
    return r0_values(model, [name], np.reshape(values, (-1, 1)), strain=strain)


def r0_if_any(model: Model, name: str, values: Any) -> Array:
    """NaN throughout for a model that has no R0."""
    try:
        if model.infected:
            return r0_along(model, name, values)
    except ModelError:
        pass
    return np.full(len(values), np.nan)


def crossings(r0: Callable[[Array], Array], span: Span, present: float) -> Crossings:
    """Where `r0`, a function of an array of values, passes 1."""
    grid = _search_grid(span, present)
    heights = r0(grid)
    for _ in range(4):  # R0 may cross 1 and return between two points, or cross just before it ends
        gaps, is_known = abs(heights - 1), np.isfinite(heights)
        with np.errstate(invalid="ignore"):
            rise, fall = gaps[:-2] - gaps[1:-1], gaps[2:] - gaps[1:-1]
            is_dip = (rise > 0) & (fall > 0) & (4 * (rise + fall) > gaps[1:-1])
        is_dip &= (heights[:-2] > 1) == (heights[2:] > 1)
        dips = np.flatnonzero(is_dip)[:8]
        edges = np.flatnonzero(is_known[:-1] != is_known[1:])[:8]
        edges = edges[(grid[edges] != 0) & (grid[edges + 1] != 0)]
        cells = np.concatenate([dips, dips + 1, edges])
        if not len(cells):
            break
        more = np.linspace(grid[cells], grid[cells + 1], 9)[1:-1].ravel()
        grid, order = np.unique(np.concatenate([grid, more]), return_index=True)
        heights = np.concatenate([heights, r0(more)])[order]
    found = Crossings([], [], grid, heights)
    sides = np.where(abs(heights - 1) <= _AT_ONE, 0, np.sign(heights - 1))
    clear = np.flatnonzero(sides != 0)
    for left, right in pairwise(clear):
        if sides[left] * sides[right] < 0:
            value = _root(r0, grid[left], grid[right], heights[left], heights[right])
            if value is not None:
                found.values.append(value)
                found.rises.append(bool(sides[right] > 0))
    for end, inner in ((0, 1), (-1, -2)):
        if len(grid) > 1 and sides[end] == 0 and len(clear) and grid[end] in span[:2]:
            nearest = sides[clear[end]]
            place = len(found.values) if end else 0
            found.values.insert(place, float(grid[end]))
            found.rises.insert(place, bool((nearest > 0) == (inner > 0)))
    return found


def isolated(met: Crossings, span: Span) -> Any:
    """Which points of the grid have an R0 that is not the limit of their neighbours'.

    That can be so at 0 and at the ends, where a rate vanishes and the model becomes another.
    """
    found = np.zeros(len(met.grid), bool)
    for place in np.flatnonzero(np.isin(met.grid, [0, *span[:2]])):
        sides = [side[:4] for side in (met.r0[place:], met.r0[place::-1]) if len(side) > 3]
        found[place] = bool(sides) and all(
            abs(own - next_) > 1e-6 * next_ and (next_ - last) / (own - next_) < 1e-3
            for own, next_, _, last in sides
        )
    return found


def start_crossings(model: Model, name: str, span: Span) -> Crossings:
    """Where `name`, by way of the initial values, brings the reproduction number at the start to 1.

    It does not count to get there by having much of the population infected already.
    """
    trees = initial_trees(model, name)
    if not any(
        name in model.dynamics.inputs(tree) or tree.name == name
        for compartment, tree in trees.items()
        if compartment not in model.infected
    ):
        return Crossings([], [], np.zeros(0), np.zeros(0))

    def infected_share(value: float) -> float:
        initial = model.with_values({name: value}).initial
        return sum(initial[each] for each in model.infected) / (sum(initial.values()) or 1.0)

    present = model.values[name]
    met = crossings(lambda x: start_values(model, [name], x[:, None]), span, present)
    kept = [infected_share(value) < infected_share(present) + _MORE_SEEDS for value in met.values]
    return met._replace(values=[*compress(met.values, kept)], rises=[*compress(met.rises, kept)])


def _root(
    r0: Callable[[Array], Array], low: float, high: float, at_low: float, at_high: float
) -> float | None:
    """Sections that crowd round the secant's guess, since R0 costs no more for many values.

    None where R0 jumps over 1.
    """
    offsets = 10.0 ** -np.arange(1, 12)
    for _ in range(12):
        guess = low + (high - low) * (1 - at_low) / (at_high - at_low)
        if high - low <= 1e-9 * abs(guess) or min(abs(at_low - 1), abs(at_high - 1)) < 1e-15:
            break
        near = guess + (high - low) * np.concatenate([offsets, -offsets])
        values = np.unique(np.concatenate([np.linspace(low, high, 9), near.clip(low, high)]))
        heights = np.concatenate([[at_low], r0(values[1:-1]), [at_high]])
        place = int(np.flatnonzero((heights > 1) != (at_low > 1))[0])
        (low, high), (at_low, at_high) = values[place - 1 : place + 1], heights[place - 1 :][:2]
        if not math.isfinite(at_low + at_high):
            return None
    return float(guess) if min(abs(at_low - 1), abs(at_high - 1)) < 1e-6 else None
