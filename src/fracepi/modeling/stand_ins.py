"""Parameters that stand for the order, as α does where a paper writes its rates as μ^α and γ^α."""

from collections import defaultdict

from fracepi.modeling.expressions import Expression
from fracepi.modeling.model import Model


def stand_ins(model: Model) -> list[str]:
    """The parameters in (0, 1] to whose power several constants are raised."""
    dynamics = model.dynamics
    bases: dict[str, set[Expression]] = defaultdict(set)
    for node in dynamics.nodes(dynamics.equations.values()):
        if node.op == "pow" and 0 < model.parameters.get(node.args[1].name, 0) <= 1:
            bases[node.args[1].name].add(node.args[0])
    return [name for name, found in bases.items() if sum(map(dynamics.is_constant, found)) > 1]


def stand_in_warnings(model: Model, *, order_varies: bool = False) -> list[str]:
    """A warning for each that differs from the model's orders, or will once they vary."""
    return [
        f"Rates are raised to the power {name}, which is a parameter and does not follow the "
        f"order: it is {model.parameters[name]:.6g} at every order. If it stands for the order, "
        "these results are not those of the model that you mean. Give both the same value."
        for name in stand_ins(model)
        if order_varies or model.parameters[name] not in model.orders.values()
    ]


def parted_warnings(model: Model) -> list[str]:
    """Where the file gives a parameter the value of an order, and the two have since parted."""
    written = model.as_written
    if {*written.orders.values()}.isdisjoint(written.parameters.values()):
        return []
    return stand_in_warnings(model)
