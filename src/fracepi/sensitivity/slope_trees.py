"""Derivatives along one direction as expression trees, which can be differentiated again."""

from collections.abc import Callable, Mapping, Sequence

from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import (
    SWITCHES,
    Expression,
    add,
    evaluate,
    multiply,
    named,
    negate,
    number,
)

_ZERO, _ONE = number(0), number(1)


def _call(op: str, *args: Expression) -> Expression:
    return Expression(op, args)


# The derivative of f(x), from x and f(x).
_OUTER: Mapping[str, Callable[[Expression, Expression], Expression]] = {
    "neg": lambda x, f: number(-1),
    "exp": lambda x, f: f,
    "log": lambda x, f: _call("div", _ONE, x),
    "sqrt": lambda x, f: _call("div", number(0.5), f),
    "sin": lambda x, f: _call("cos", x),
    "cos": lambda x, f: negate(_call("sin", x)),
    "tanh": lambda x, f: add([_ONE, negate(multiply([f, f]))]),
}


def _partial(node: Expression, place: int) -> Expression:
    """The derivative of a smooth node by its argument at `place`."""
    first, last = node.args[0], node.args[-1]
    match node.op, place:
        case "add", _:
            return _ONE
        case "mul", _:
            return multiply(node.args[:place] + node.args[place + 1 :])
        case "div", _:
            return _call("div", negate(node) if place else _ONE, last)
        case "pow", 0:
            return multiply([last, _call("pow", first, add([last, number(-1)]))])
        case "pow", 1:
            return multiply([node, _call("log", first)])
    return _OUTER[node.op](first, node)


def slopes_along(
    dynamics: Dynamics,
    trees: Sequence[Expression],
    direction: Mapping[str, float],
    point: Mapping[str, float],
) -> tuple[Dynamics, list[Expression]]:
    """The slopes, and the dynamics with the definitions that they need.

    At `min`, `max` and `abs` it takes the branch that holds just beyond `point`.
    """
    definitions, scope = dict(dynamics.definitions), dict(point)
    known = {name: number(step) for name, step in direction.items() if step}

    def slope(node: Expression) -> Expression:
        if not node.args or node.op in SWITCHES:
            return known.get(node.name, _ZERO)
        if node.op in ("min", "max", "abs"):
            sides = (node.args[0], negate(node.args[0])) if node.op == "abs" else node.args
            pairs = [(side, slope(side)) for side in sides]
            pick = min if node.op == "min" else max
            return pick(pairs, key=lambda pair: [evaluate(part, scope) for part in pair])[1]
        inner = enumerate(map(slope, node.args))
        return add(multiply([_partial(node, k), part]) for k, part in inner if part != _ZERO)

    for name in dynamics.definitions_behind(trees):
        scope[name] = evaluate(definitions[name], scope)
        if (tree := slope(definitions[name])) != _ZERO:
            key = f"slope of {name}"  # no name of the user's has a space
            definitions[key], scope[key], known[name] = tree, evaluate(tree, scope), named(key)
    return Dynamics(dynamics.parameters, definitions, dynamics.equations), list(map(slope, trees))
