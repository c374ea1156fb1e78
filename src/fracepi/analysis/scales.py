"""A family of values as one number: `C` sets all its elements, and `scale(C)` multiplies them."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fracepi.errors import ArgumentError, shorten
from fracepi.modeling import Model
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.expressions import Expression, multiply, named, replace
from fracepi.numerics.operators import Array

_MOST_APART = 9  # elements of a family, by default


def scaled_by(name: str) -> str:
    """The C of scale(C); empty for any other name."""
    is_scale = isinstance(name, str) and name.startswith("scale(") and name.endswith(")")
    return name[len("scale(") : -1].strip() if is_scale else ""


def members(model: Model, name: str) -> tuple[str, ...]:
    """The single values that a name moves."""
    if not isinstance(name, str):
        raise ArgumentError(f"parameter must be a name, such as 'beta', not {shorten(repr(name))}.")
    if name in model.values:
        return (name,)
    found = model.strata.members(scaled_by(name) or name)
    model.bounds(found[0] if found else name)
    return found


def bounds(model: Model, name: str) -> tuple[float, float]:
    """As `Model.bounds`, within which every member stays within its own."""
    moved = members(model, name)
    return joint_bounds(model, moved, is_scale=moved != (name,) and bool(scaled_by(name)))


def joint_bounds(
    model: Model, names: Sequence[str], *, is_scale: bool = False
) -> tuple[float, float]:
    """The limits of one value for all the `names`, or of one factor on them."""
    lows, highs = np.transpose([model.bounds(each) for each in names])
    if not is_scale:
        return float(lows.max()), float(highs.min())
    if not model.values.keys() >= set(names):
        raise ArgumentError("The compartments have different orders, so 'order' has no one value.")
    values = np.array([model.values[name] for name in names])
    ends = np.sort(np.array([lows, highs])[:, values != 0] / values[values != 0], axis=0)
    return float(ends[0].max(initial=0.0)), float(ends[1].min(initial=math.inf))


def joint_value(model: Model, names: Iterable[str]) -> float | None:
    """None where they differ."""
    values = {model.values.get(name) for name in names}
    return values.pop() if len(values) == 1 else None


def present(model: Model, name: str) -> float | None:
    """None for a family, or for `order`, whose members differ."""
    value = joint_value(model, members(model, name))
    return 1.0 if scaled_by(name) and name not in model.values else value


def as_one(model: Model, name: str) -> str:
    """The name, or its scale if it is that of a family with no one value."""
    is_family = len(members(model, name)) > 1
    return f"scale({name})" if is_family and present(model, name) is None else name


def usual_names(model: Model, names: Iterable[str]) -> list[str]:
    """The names, with each large family as one."""
    groups = model.strata.grouped(names).items()
    return [x for key, own in groups for x in (own if len(own) <= _MOST_APART else [key])]


def by_element(model: Model, names: Sequence[str], table: Array) -> tuple[list[str], Array]:
    """The single values that the columns of `table[run, name]` set. Scales come last."""
    moved = [members(model, name) for name in names]
    if moved == [(name,) for name in names]:
        return list(names), table
    columns = {name: None for own in moved for name in own}
    places = {name: place for place, name in enumerate(columns)}
    values = np.tile([model.values.get(name, math.nan) for name in places], (len(table), 1))
    for k in sorted(range(len(names)), key=lambda k: (bool(scaled_by(names[k])), -len(moved[k]))):
        own = [places[name] for name in moved[k]]
        values[:, own] = table[:, k, None] * (values[:, own] if scaled_by(names[k]) else 1.0)
    return list(places), values


def with_one_parameter(model: Model, name: str) -> tuple[Model, str]:
    """For a family of parameters or its scale: a model in which that is a parameter, and its name.

    Any other name comes back as it is, with the model.
    """
    if (moved := members(model, name)) == (name,):
        return model, name
    if len(moved) == 1 and not scaled_by(name):
        return model, moved[0]
    if not all(each in model.parameters and not model.is_exponent(each) for each in moved):
        raise ArgumentError(
            f"{name} has several orders or initial values. Name one, or write them in terms of "
            "one parameter."
        )
    strata, value = model.strata, present(model, name)
    if name in strata.families and value is not None:  # its elements have one value
        families = FrozenDict({key: sets for key, sets in strata.families.items() if key != name})
        strata, trees = (
            dataclasses.replace(strata, families=families),
            dict.fromkeys(moved, named(name)),
        )
    else:
        name, value = name if scaled_by(name) else f"scale({name})", 1.0
        trees = {each: multiply([named(name), named(each)]) for each in moved}

    def change(tree: Expression) -> Expression:
        return replace(tree, lambda node: trees.get(node.name))

    low, high = bounds(model, name)
    model = dataclasses.replace(
        model,
        dynamics=model.dynamics.with_fields(parameters=(*model.parameters, name), strata=strata),
        parameters=FrozenDict({**model.parameters, name: value}),
        ranges=FrozenDict(
            {**model.ranges, **({name: (low, high)} if moved[0] in model.ranges else {})}
        ),
    )
    initial = FrozenDict({key: change(tree) for key, tree in model.initial_expressions.items()})
    return dataclasses.replace(model.map(change), initial_expressions=initial), name
