"""From a `Model` back to a model file."""

from typing import Any

import tomli_w

from fracepi.modeling.expressions import Expression
from fracepi.modeling.model import Model
from fracepi.modeling.model_file import FORMAT, LABELS
from fracepi.modeling.typeset import to_text


def _entry(tree: Expression) -> float | str:
    return tree.value if tree.op == "number" else to_text(tree)


def _parameters(model: Model) -> dict[str, Any]:
    """All as tables or none: TOML writes tables last, and seeded samples rest on the order."""
    tables = {}
    for name, value in model.parameters.items():
        details = {"range": model.ranges.get(name), "about": model.about.get(name)}
        tables[name] = {"value": value, **{key: each for key, each in details.items() if each}}
    return tables if any(len(table) > 1 for table in tables.values()) else dict(model.parameters)


def to_toml(model: Model) -> str:
    dynamics = model.dynamics
    memory = {"operator": model.operator, "order": model.shared_order or model.orders}
    if model.normalization != "standard":
        memory["normalization"] = model.normalization
    if model.time_scale != 1:
        memory["time_scale"] = model.time_scale
    content = {
        "format": FORMAT,
        **{key: getattr(model, key) for key in (*LABELS, "until", "infected", "assumed")},
        "flows": [f"{flow.label}: {to_text(flow.rate)}" for flow in model.flows],
        "equations": {} if model.flows else {k: _entry(v) for k, v in dynamics.equations.items()},
        "initial": {name: _entry(tree) for name, tree in model.initial_expressions.items()},
        "parameters": _parameters(model),
        "definitions": {name: _entry(tree) for name, tree in dynamics.definitions.items()},
        "new_infections": {name: to_text(tree) for name, tree in model.new_infections.items()},
        "memory": memory,
        "scenarios": model.scenarios,
        "claims": [
            {key: text for key, text in claim._asdict().items() if text is not None}
            for claim in model.claims
        ],
    }
    return tomli_w.dumps({key: value for key, value in content.items() if value}, indent=2)
