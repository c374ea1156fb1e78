"""A model's orders across ties and phases: which names move which, and one order for them all."""

import dataclasses
from collections.abc import Iterable, Sequence

from fracepi.errors import ArgumentError
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.memory import Phase
from fracepi.modeling.model import Model
from fracepi.modeling.values import ORDER, order_name


def with_ties(model: Model, names: Iterable[str]) -> set[str]:
    """The value names, and the parameters that move with them."""
    return {each for name in names for each in (name, *model.tied_parameters(name))}


def is_shared_order(model: Model, name: str) -> bool:
    """Whether the value is the order of every compartment in the first phase."""
    return name == ORDER or {*model.memory.order_settings.values()} == {name}


def order_names(model: Model, compartments: Iterable[str]) -> list[str]:
    """A name for each order of these compartments: the tied parameter, or else `order.X`."""
    settings = ((name, model.memory.order_settings[name]) for name in compartments)
    return list(dict.fromkeys(s if isinstance(s, str) else order_name(x) for x, s in settings))


def check_independent(model: Model, names: Sequence[str]) -> None:
    """Refuse values that are to vary separately, if a tie makes two of them one."""
    setters = {name: name for name in names}
    for compartment, setting in model.memory.order_settings.items():
        name = order_name(compartment) if order_name(compartment) in names else ORDER
        if isinstance(setting, str) and name in names and setters.setdefault(setting, name) != name:
            raise ArgumentError(
                f"{setters[setting]} and {name} cannot vary separately, since the order is tied "
                f"to {setting}. Name only one of them."
            )
    model.parameters_under(dict.fromkeys(names, 1.0))  # refuses part of a shared order


def orders_in_use(model: Model) -> list[str]:
    """The parameters through which the rates or the initial values move with an order."""
    if not (tied := model.memory.order_parameters):
        return []
    trees = [*model.dynamics.equations.values(), *model.initial_expressions.values()]
    return list(filter(model.dynamics.inputs(*trees).__contains__, tied))


def has_memory(model: Model) -> bool:
    """Whether some order is below 1 in some phase."""
    return not all(each.is_ordinary for each in model.timeline)


def lasting_order(model: Model) -> float | None:
    """The order of every compartment in every phase, or None where they differ."""
    orders = {each.shared_order for each in model.timeline}
    return orders.pop() if len(orders) == 1 else None


def with_phases(model: Model, phases: Iterable[Phase]) -> Model:
    """The model with these phases. If they are new, it no longer stems from its file."""
    memory = dataclasses.replace(model.memory, phases=tuple(phases))
    if memory == model.memory:
        return model
    return dataclasses.replace(model, memory=memory, scenario=None, _as_written=None)


def with_named_orders(model: Model) -> Model:
    """With a new parameter, such as `order_2`, for each later phase whose order is one number."""
    parameters, phases = dict(model.parameters), []
    for place, (start, changes) in enumerate(model.memory.phases, 2):
        own, name = changes.get("order_settings", {}), model.dynamics.unused_name(f"order_{place}")
        numbers = {x: setting for x, setting in own.items() if not isinstance(setting, str)}
        if len(distinct := set(numbers.values())) == 1:
            parameters[name] = distinct.pop()
            settings = FrozenDict(own | dict.fromkeys(numbers, name))
            changes = FrozenDict({**changes, "order_settings": settings})
        phases.append(Phase(start, changes))
    if len(parameters) == len(model.parameters):
        return model
    dynamics = model.dynamics.with_fields(parameters=tuple(parameters))
    richer = dataclasses.replace(model, dynamics=dynamics, parameters=FrozenDict(parameters))
    return with_phases(richer, phases)


def at_order(model: Model, order: float) -> Model:
    """The model with this order for every compartment in every phase.

    Tied parameters follow, and their ranges widen to take it in.
    """
    tied = model.memory.order_parameters
    ranges = {
        name: (min(low, order), max(high, order)) if name in tied else (low, high)
        for name, (low, high) in model.ranges.items()
    }
    phases = []
    for start, changes in model.memory.phases:
        if own := changes.get("order_settings"):
            settings = {x: each if isinstance(each, str) else order for x, each in own.items()}
            changes = FrozenDict({**changes, "order_settings": FrozenDict(settings)})
        phases.append(Phase(start, changes))
    widened = dataclasses.replace(model, ranges=FrozenDict(ranges), _as_written=model.as_written)
    return with_phases(widened, phases).with_values(dict.fromkeys([ORDER, *tied], order))


def under_operator(model: Model, operator: str) -> Model:
    """The model with this operator in every phase."""
    phases = (
        Phase(start, FrozenDict({key: each for key, each in changes.items() if key != "operator"}))
        for start, changes in model.memory.phases
    )
    return with_phases(model.with_values(operator=operator), phases)


def timing_parameters(model: Model) -> set[str]:
    """The parameters that set when phases start, and nothing else."""
    dynamics, memory = model.dynamics, model.memory
    trees = (dynamics.equations, model.initial_expressions, model.new_infections)
    used = dynamics.inputs(*(tree for table in trees for tree in table.values()))
    used.update(memory.order_parameters, memory.fractal_parameters)
    return dynamics.inputs(*(phase.start for phase in memory.phases)) - used
