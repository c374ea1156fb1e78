"""The models that a comparison fits: order 1, and those with memory that contain it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fracepi import limits
from fracepi.errors import ArgumentError
from fracepi.inference.free_values import Space, free_value
from fracepi.inference.problem import Problem
from fracepi.modeling import Model
from fracepi.modeling.orders import (
    at_order,
    is_shared_order,
    order_names,
    timing_parameters,
    under_operator,
    with_named_orders,
)
from fracepi.modeling.traits import FRACTAL
from fracepi.modeling.values import ORDER
from fracepi.numerics.operators import check_operator

ORDINARY, SHARED, SINGLE, BY_PHASE = "order 1", "shared order", "single orders", "order by phase"


class Candidate(NamedTuple):
    """`parent` is the simpler candidate that this one contains."""

    name: str
    problem: Problem
    parent: str | None


def _influential(problem: Problem) -> list[str]:
    """The compartments on which the observations rest. No other order could be identified."""
    dynamics = problem.model.dynamics
    reached: set[str] = set()
    trees = [each.expression for each in problem.series]
    while more := dynamics.inputs(*trees).intersection(dynamics.compartments) - reached:
        reached |= more
        trees = [dynamics.equations[name] for name in more]
    return [name for name in dynamics.compartments if name in reached]


def _idle_at_order_one(problem: Problem) -> set[str]:
    """Without memory or a fractal dimension, nothing happens at the start of a phase."""
    model = problem.model
    observed = model.dynamics.inputs(*(each.expression for each in problem.series))
    return set() if FRACTAL(model) else timing_parameters(model) - observed


def _check_solvable(problem: Problem) -> None:
    """Or the search would end at order 1, as if the data had put it there."""
    memory = problem.model.memory
    is_fractal = memory.fractal < 1 or memory.fractal_setting in problem.space.names
    if problem.orders and is_fractal and memory.operator != "caputo":
        raise ArgumentError(
            f"Orders cannot be compared under the {memory.title} operator: with a fractal "
            "dimension below 1 it has no solution, unless every rate starts at 0."
        )


def candidates(
    problem: Problem, single_orders: bool, operators: Iterable[str]
) -> Iterator[Candidate]:
    """Simplest first. Orders keep the lower bounds that the fit gave them, and may reach 1.

    An order that a candidate does not free is 1, in every phase.
    """
    ordinary = at_order(problem.model, 1.0)
    others = [free for free in problem.space.free if free.name not in problem.orders]
    lows = {free.name: free.low for free in problem.space.free if free.name in problem.orders}
    full = with_named_orders(ordinary)
    later = [x for x in full.memory.order_parameters if x not in full.tied_parameters(ORDER)]
    # A bound on an order of the first phase says nothing of a later one, nor the reverse.
    lowest = min((low for name, low in lows.items() if name not in later), default=None)

    def with_orders(model: Model, names: list[str]) -> Problem:
        least = [lows.get(name, None if name in later else lowest) for name in names]
        orders = [
            free_value(model, name, None if low is None else (max(low, model.bounds(name)[0]), 1))
            for name, low in zip(names, least, strict=True)
        ]
        idle = set() if names else _idle_at_order_one(problem)
        free = [each for each in [*others, *orders] if each.name not in idle]
        free.sort(key=lambda each: each.is_start)
        changed = problem.changed(model=model, space=Space(tuple(free)))
        if changed.size <= changed.unknowns + 1 or len(free) > limits.FREE_VALUES:
            raise ArgumentError(
                f"A comparison with {changed.unknowns} unknowns is too large for "
                f"{changed.size} values of data."
            )
        _check_solvable(changed)
        return changed

    shared = [next((name for name in lows if is_shared_order(full, name)), ORDER), *later]
    title = BY_PHASE if later else SHARED
    yield Candidate(ORDINARY, with_orders(ordinary, []), None)
    yield Candidate(title, with_orders(full, shared), ORDINARY)
    if {*lows} - {shared[0]} and {*lows} != {*shared}:
        is_richer = not later and (ORDER in lows or len(lows) == len(ordinary.orders))
        yield Candidate(SINGLE, with_orders(ordinary, [*lows]), title if is_richer else ORDINARY)
    elif single_orders:
        names = order_names(full, _influential(problem))
        if names and is_shared_order(full, names[0]):
            raise ArgumentError(
                f"Single orders cannot be compared, since all compartments share the order "
                f"{names[0]}. Give each an order of its own in [memory]."
            )
        yield Candidate(SINGLE, with_orders(full, [*names, *later]), title)
    is_list = isinstance(operators, Iterable) and not isinstance(operators, str)
    for operator in dict.fromkeys(map(check_operator, operators if is_list else [str(operators)])):
        if any(operator != each.operator for each in full.timeline):
            model = under_operator(full, operator)
            yield Candidate(f"{title}, {operator}", with_orders(model, shared), ORDINARY)
