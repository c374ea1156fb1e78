"""The models that a comparison sets against one another."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fracepi import limits
from fracepi.errors import ArgumentError
from fracepi.inference.problem import Problem
from fracepi.inference.space import Space, free_value
from fracepi.modeling.model import is_order
from fracepi.numerics.operators import check_operator

ORDINARY, SHARED, SINGLE = "order 1", "shared order", "single orders"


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


def candidates(
    problem: Problem, single_orders: bool, operators: Iterable[str]
) -> Iterator[Candidate]:
    """Simplest first. Orders keep the lower bounds that the fit gave them, and may reach 1."""
    model = problem.model.with_values({"order": 1})
    others = [free for free in problem.space.free if not is_order(free.name)]
    lows = {free.name: free.low for free in problem.space.free if is_order(free.name)}

    def with_orders(names: Iterable[str], operator: str) -> Problem:
        least = [lows.get(name, min(lows.values(), default=None)) for name in names]
        orders = [
            free_value(model, name, None if low is None else (low, 1))
            for name, low in zip(names, least, strict=True)
        ]
        free = sorted([*others, *orders], key=lambda free: free.is_start)
        changed = problem.changed(
            model=model.with_values(operator=operator), space=Space(tuple(free))
        )
        if changed.size <= changed.unknowns + 1 or len(free) > limits.FREE_VALUES:
            raise ArgumentError(
                f"A comparison with {changed.unknowns} unknowns is too large for "
                f"{changed.size} values of data."
            )
        return changed

    yield Candidate(ORDINARY, with_orders([], model.operator), None)
    yield Candidate(SHARED, with_orders(["order"], model.operator), ORDINARY)
    asked = [name for name in lows if name != "order"]
    if asked:
        parent = SHARED if "order" in lows or len(asked) == len(model.orders) else ORDINARY
        yield Candidate(SINGLE, with_orders(list(lows), model.operator), parent)
    elif single_orders:
        names = [f"order.{name}" for name in _influential(problem)]
        yield Candidate(SINGLE, with_orders(names, model.operator), SHARED)
    names = [operators] if isinstance(operators, str) else list(operators)
    for operator in dict.fromkeys(map(check_operator, names)):
        if operator != model.operator:
            yield Candidate(f"{SHARED}, {operator}", with_orders(["order"], operator), ORDINARY)
