"""A model whose parameters change at a given time, so that one run carries the memory across."""

import dataclasses
from collections.abc import Mapping, Sequence

from fracepi.errors import ArgumentError, ModelError
from fracepi.inference.observed import Observed
from fracepi.modeling import Model
from fracepi.modeling.dynamics import Dynamics, FrozenDict, in_dependency_order
from fracepi.modeling.expressions import (
    SWITCHES,
    Expression,
    add,
    multiply,
    named,
    negate,
    number,
    replace,
)
from fracepi.modeling.model import constant, parse_in

# The spaces keep these apart from any name in a model file.
CHANGE_TIME = "time of change"
_CHANGED = "{} as changed"


def _new_value(model: Model, name: str, given: object) -> Expression:
    least, most = model.bounds(name)
    if name not in model.parameters:
        raise ArgumentError(
            f"Only parameters can change in the course of a run, and '{name}' is not one."
        )
    dynamics = model.dynamics
    if name in dynamics.inputs(*dynamics.switch_times(dynamics.equations.values())):
        raise ArgumentError(f"{name} is the time of a step or pulse, and cannot change in a run.")
    tree = parse_in(dynamics, given) if isinstance(given, str) else number(constant(given, name))
    if not dynamics.is_constant(tree):
        raise ModelError(f"The new value of {name} may use parameters only, as in '0.5 * {name}'.")
    value = float(dynamics.evaluate([tree], model.parameters)[0])
    if not least <= value <= most:
        raise ModelError(f"{name} = {value:g} is outside its range [{least:g}, {most:g}].")
    return tree


def with_changes(
    model: Model, series: Sequence[Observed], changes: Mapping[str, object]
) -> tuple[Model, list[Observed]]:
    """The model, with a parameter CHANGE_TIME, and the series as observed through it."""
    old = model.dynamics
    after = Expression("step", (named(CHANGE_TIME),))
    before = add([number(1), negate(after)])
    definitions = {
        _CHANGED.format(name): add(
            [multiply([before, named(name)]), multiply([after, _new_value(model, name, given)])]
        )
        for name, given in changes.items()
    }
    moving = {*changes, *(d for d in old.definitions if old.inputs(named(d)) & changes.keys())}
    used = old.inputs(*old.equations.values(), *(each.expression for each in series))
    if idle := [name for name in changes if name not in used]:
        raise ArgumentError(f"No rate uses {idle[0]}, so changing it would do nothing.")

    def swap(node: Expression) -> Expression | None:
        if node.op in SWITCHES:
            return node
        return named(_CHANGED.format(node.name)) if node.name in moving else None

    # The old definitions stay, since the initial values may use them.
    for name in filter(moving.__contains__, old.definitions):
        definitions[_CHANGED.format(name)] = replace(old.definitions[name], swap)
    dynamics = Dynamics(
        (*old.parameters, CHANGE_TIME),
        in_dependency_order({**old.definitions, **definitions}),
        FrozenDict({name: replace(tree, swap) for name, tree in old.equations.items()}),
        tuple(flow._replace(rate=replace(flow.rate, swap)) for flow in old.flows),
    )
    parameters = FrozenDict({**model.parameters, CHANGE_TIME: 0.0})
    return dataclasses.replace(model, dynamics=dynamics, parameters=parameters), [
        dataclasses.replace(each, expression=replace(each.expression, swap)) for each in series
    ]
