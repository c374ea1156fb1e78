"""The flows of any model, read off its equations where the file gives none."""

import itertools
import math
from collections import defaultdict
from functools import lru_cache

from fracepi.errors import ModelError, suggest
from fracepi.modeling.dynamics import Dynamics, Flow
from fracepi.modeling.expressions import Expression, add, multiply

_MOST_PRODUCTS = 200

_Term = tuple[int, tuple[Expression, ...]]  # a sign and factors


def _terms(tree: Expression, is_factor: bool = False) -> list[_Term]:
    """The tree multiplied out, except that a factor such as (1 - p) stays whole."""
    if tree.op == "neg":
        return [(-sign, factors) for sign, factors in _terms(tree.args[0], is_factor)]
    if tree.op == "add" and not (is_factor and any(arg.op == "neg" for arg in tree.args)):
        return [term for arg in tree.args for term in _terms(arg, is_factor)]
    if tree.op == "div":
        divisor = Expression("divisor", tree.args[1:])
        return [(sign, (*factors, divisor)) for sign, factors in _terms(tree.args[0], True)]
    if tree.op == "mul":
        choices = [_terms(arg, True) for arg in tree.args]
        if math.prod(map(len, choices)) <= _MOST_PRODUCTS:
            return [
                (math.prod(sign for sign, _ in picked), sum((parts for _, parts in picked), ()))
                for picked in itertools.product(*choices)
            ]
    return [] if tree == Expression("number") else [(1, (tree,))]


def _product(factors: tuple[Expression, ...]) -> Expression:
    above = multiply(factor for factor in factors if factor.op != "divisor")
    below = [factor.args[0] for factor in factors if factor.op == "divisor"]
    return Expression("div", (above, multiply(below))) if below else above


@lru_cache(maxsize=16)
def transfers(dynamics: Dynamics) -> tuple[Flow, ...]:
    """The model's flows. In equations, a term lost by one and gained by another is a flow."""
    if dynamics.flows:
        return dynamics.flows
    signed = [
        (name, sign, factors)
        for name, equation in dynamics.equations.items()
        for sign, factors in _terms(equation)
    ]
    losers = defaultdict(list)
    for name, sign, factors in signed:
        if sign < 0:
            losers[tuple(sorted(factors))].append((name, factors))
    rates = defaultdict(list)
    for name, sign, factors in signed:
        if sign > 0:
            candidates = losers[tuple(sorted(factors))]
            source = candidates.pop(0)[0] if candidates else None
            if source != name:
                rates[source, name].append(_product(factors))
    outflows = defaultdict(list)
    for name, factors in itertools.chain(*losers.values()):
        outflows[name].append(_product(factors))
    return (
        *(Flow(source, target, add(parts)) for (source, target), parts in rates.items()),
        *(Flow(source, None, add(parts)) for source, parts in outflows.items()),
    )


def flow_rate(dynamics: Dynamics, source: str | None, target: str | None) -> Expression:
    """The whole flux from `source` to `target`."""
    flows = transfers(dynamics)
    rates = [flow.rate for flow in flows if (flow.source, flow.target) == (source, target)]
    if not rates:
        label = Flow(source, target, add([])).label
        hint = suggest(label, dict.fromkeys(flow.label for flow in flows))
        raise ModelError(f"The model has no flow '{label}'.{hint} A rate can stand in its place.")
    return add(rates)
