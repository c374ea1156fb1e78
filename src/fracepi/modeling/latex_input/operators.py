"""The [memory] table that the left sides of the equations ask for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fracepi.errors import ModelError
from fracepi.modeling.expressions import Expression, names_in, number
from fracepi.modeling.latex_input.formulas import Formulas
from fracepi.modeling.latex_input.left_sides import NO_RIEMANN_LIOUVILLE, Derivative
from fracepi.modeling.latex_input.nodes import Node
from fracepi.modeling.latex_input.paper import SETTINGS
from fracepi.modeling.latex_input.symbols import head
from fracepi.modeling.text import to_text

_NAMED = {
    "abc": r"Atangana|\bABC\b",
    "cf": r"Fabrizio|\bCF\b",
    "caputo": r"Caputo(?!\W{0,9}Fabrizio)",
    "": r"Riemann|\bRL\b|Gr\S{1,6}nwald|[Cc]onformable|Hilfer|Hadamard|Katugampola",
}
_TITLES = {"caputo": "Caputo's", "abc": "Atangana-Baleanu-Caputo", "cf": "Caputo-Fabrizio"}
ONE = number(1)


@dataclass
class Stage:
    """The memory from `start` on. An order or a dimension is a constant, or one name."""

    start: Expression
    operator: str
    orders: dict[str, Expression]
    fractal: Expression
    is_continuous: bool
    settings: dict[str, str] = field(default_factory=dict)


def _exponent(nodes: Sequence[Node], formulas: Formulas) -> Expression:
    if not nodes:
        return ONE
    if (letter := head(nodes)) and letter[1]:
        raise nodes[0].place.error("An order that varies with time is not read.")
    if letter:
        formulas.scope.orders.add(letter[0].name)
        return Expression("name", name=formulas.scope.name(letter[0]))
    if names_in(tree := formulas.read(nodes, nodes[0].place)):
        raise nodes[0].place.error("An order must be a number or one symbol.")
    return tree


def _unmarked(left: Derivative, formulas: Formulas) -> str:
    """The operator of a plain D, from the words around the equations."""
    place = left.subject.base.place
    found = [key for key, pattern in _NAMED.items() if re.search(pattern, place.text)]
    if found == [""]:
        raise place.error(f"The text names an operator that is not read. {NO_RIEMANN_LIOUVILLE}")
    if {"abc", "cf"} <= set(found):
        raise place.error("The text names several operators. Mark the one meant, as in {}^{ABC}D.")
    operator = found[0] if found else "caputo"
    why = "which the text names" if found else "the usual one"
    formulas.scope.reading(
        f"The derivative has no mark such as C or ABC. It is read as {_TITLES[operator]}, {why}."
    )
    return operator


def _stage(start: Expression, lefts: Mapping[str, Derivative], formulas: Formulas) -> Stage:
    fractional = [left for left in lefts.values() if left.order]
    first = fractional[0] if fractional else next(iter(lefts.values()))
    fractal = _exponent(first.fractal, formulas)
    for left in lefts.values():
        kinds = ((each.operator, each.is_continuous) for each in (left, first))
        if (left.order and len(set(kinds)) > 1) or _exponent(left.fractal, formulas) != fractal:
            raise left.subject.base.place.error(
                "This equation's operator differs from the others'. A model has one operator, "
                "though each equation may have its own order."
            )
    if not fractional and fractal != ONE:
        formulas.scope.reading(
            "A power on dt alone is read as a fractal derivative, which has no memory. For a "
            "fractional one, put the order on the upper d too."
        )
    operator = first.operator or (_unmarked(first, formulas) if fractional else "caputo")
    orders = {name: _exponent(left.order, formulas) for name, left in lefts.items()}
    return Stage(start, operator, orders, fractal, first.is_continuous)


def _bare_stages(formulas: Formulas) -> list[Stage]:
    paper = formulas.scope.paper
    if not paper.phases:
        return [_stage(number(0), {x: each.left for x, each in paper.equations.items()}, formulas)]
    by_start: dict[Expression, dict[str, Derivative]] = {}
    for nodes, left in paper.phases:
        start = formulas.read(nodes, nodes[0].place) if nodes else number(0)
        name = left.subject.symbol().name
        subjects = [name] if name in paper.equations else paper.equations
        by_start.setdefault(start, {}).update(dict.fromkeys(subjects, left))
    is_whole = all(len(lefts) == len(paper.equations) for lefts in by_start.values())
    if not is_whole or next(iter(by_start)) != number(0):
        raise ModelError("The phases must start at t = 0, and each must cover every compartment.")
    return [_stage(start, lefts, formulas) for start, lefts in by_start.items()]


def stages_of(formulas: Formulas) -> list[Stage]:
    """The first is the model's memory, and any others are its phases."""
    stages, scope = _bare_stages(formulas), formulas.scope
    for key in (key for key in SETTINGS if key in scope.definitions):
        rows = scope.definitions[key]
        rows = rows if len(rows) == len(stages) else [scope.definition(key)]
        scope.consulted.add(key)
        for stage, row in zip(stages, rows, strict=False):
            stage.settings[key] = to_text(formulas.defined(row))
    return stages
