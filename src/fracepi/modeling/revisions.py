"""How a model stands to the file that it came from."""

import dataclasses
from typing import Any

from fracepi.modeling.model import Model
from fracepi.modeling.typeset import to_text


def in_scenario(model: Model, scenario: str | None) -> Model:
    """The file's own values in a scenario, under the model's present operator."""
    return dataclasses.replace(model.as_written, operator=model.operator).with_scenario(scenario)


def changed_values(model: Model) -> dict[str, Any]:
    """The values that the user has changed, apart from choosing a scenario."""

    def written(version: Model) -> dict[str, Any]:
        initial = {f"initial.{x}": to_text(e) for x, e in version.initial_expressions.items()}
        orders = {f"order.{name}": order for name, order in version.orders.items()}
        return {**version.parameters, **initial, **orders}

    before = written(in_scenario(model, model.scenario))
    return {name: value for name, value in written(model).items() if value != before[name]}
