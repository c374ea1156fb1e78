"""The values that the page lets a user move, and the model at the values that it sends back."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from fracepi import limits
from fracepi.analysis.scales import joint_bounds, joint_value
from fracepi.errors import ArgumentError, shorten
from fracepi.explore.formulas import name_math
from fracepi.modeling import Model
from fracepi.modeling.orders import with_named_orders
from fracepi.modeling.values import (
    ORDER,
    USUAL_HORIZON,
    compartment_of,
    constant,
    initial_name,
    is_initial,
    is_order,
    order_name,
    positive,
)


class Control(NamedTuple):
    """It sets all its `members` or, as a scale, multiplies them."""

    name: str
    group: str
    members: tuple[str, ...]
    is_scale: bool


def _controls(model: Model) -> list[Control]:
    settings = model.memory.order_settings
    untied = [order_name(name) for name, each in settings.items() if not isinstance(each, str)]
    exponents = [name for name in model.parameters if model.is_exponent(name)]
    is_shared = len(untied) == len(settings)
    groups = {
        "memory": [*([ORDER] if is_shared else []), *exponents],
        "parameters": [name for name in model.parameters if not model.is_exponent(name)],
        "initial": list(map(initial_name, model.compartments)),
        "orders": [] if is_shared and len(untied) == 1 else untied,
    }
    found = []
    for group, names in groups.items():
        for family, members in model.strata.grouped(names).items():
            name = family if len(members) > 1 else members[0]
            is_scale = group in ("parameters", "initial") and joint_value(model, members) is None
            found.append(Control(name, group, tuple(members), is_scale))
    return found


class Panel:
    """The controls of a model as one scenario leaves it."""

    def __init__(self, model: Model) -> None:
        model = with_named_orders(model)  # or a later phase's order would have no slider
        every = _controls(model)
        self.model, self.left_out = model, max(len(every) - limits.PAGE_CONTROLS, 0)
        self.controls = {each.name: each for each in every[: limits.PAGE_CONTROLS]}

    def _described(self, control: Control) -> dict[str, Any]:
        model, name = self.model, control.name
        low, high = joint_bounds(model, control.members, is_scale=control.is_scale)
        subject = compartment_of(name) if is_initial(name) or is_order(name) else name
        is_exponent = control.group in ("memory", "orders")
        about = [] if name == ORDER or control.group == "orders" else [model.about.get(subject)]
        if name in model.parameters and is_exponent and not about[0]:
            kind = "order" if name in model.tied_parameters(ORDER) else "order in a later phase"
            about = [kind if model.sets_order(name) else "fractal dimension"]
        if is_order(name) and model.memory.phases:
            about.append("until a phase sets its own")
        elif name == ORDER:
            about.append("(1 means no memory)")
        if (count := len(control.members)) > 1:
            about.append(f"{'a factor on' if control.is_scale else 'each of'} {count:,} values")
        unit = "" if control.is_scale or is_exponent else model.units.get(subject, "")
        planned = model.objective.controls.get(control.members[0]) if model.objective else None
        return {
            "name": name,
            "group": control.group,
            "math": name_math(model, name),
            "about": ", ".join(filter(None, about)) + (f" ({unit})" if unit else ""),
            "value": 1.0 if control.is_scale else joint_value(model, control.members),
            "low": low if math.isfinite(low) else None,
            "high": high if math.isfinite(high) else None,
            "usual": planned[1] if planned and math.isfinite(planned[1]) else None,
            "isScale": control.is_scale,
        }

    def described(self) -> dict[str, Any]:
        return {
            "controls": list(map(self._described, self.controls.values())),
            "leftOut": self.left_out,
            "operator": self.model.operator,
            "until": self.model.until or USUAL_HORIZON,
        }

    def _control(self, name: str) -> Control:
        if name not in self.controls:
            raise ArgumentError(f"The page has no value named '{shorten(name)}'.")
        return self.controls[name]

    def model_at(self, changes: Mapping[str, Any], operator: str | None, until: Any) -> Model:
        """Scales come last, so that they multiply initial values which follow a parameter."""
        numbers = {self._control(name): constant(given, name) for name, given in changes.items()}
        plain = {x: n for each, n in numbers.items() if not each.is_scale for x in each.members}
        model = self.model.with_values(plain, operator=operator)
        scales = ((each.members, n) for each, n in numbers.items() if each.is_scale)
        if scaled := {x: n * model.values[x] for members, n in scales for x in members}:
            model = model.with_values(scaled)
        until = (model.until or USUAL_HORIZON) if until is None else until
        return dataclasses.replace(model, until=positive(until, "The end of the run"))

    def values_in(self, model: Model, changes: Mapping[str, Any]) -> dict[str, float | None]:
        """Where each control now stands, since some follow others. "t" is the end of the run."""
        return {"t": model.until} | {
            name: constant(changes.get(name, 1), name)
            if each.is_scale
            else joint_value(model, each.members)
            for name, each in self.controls.items()
        }
