"""Statements that give no equation: intervals of time, and what may not be skipped in silence."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from fracepi.modeling.latex_input.nodes import Node, flat, split
from fracepi.modeling.latex_input.prose import is_supposed
from fracepi.modeling.latex_input.statements import INEQUALITIES, Statement
from fracepi.modeling.latex_input.symbols import head, starts_symbol

Nodes = Sequence[Node]


def interval(nodes: Nodes) -> tuple[Nodes, Nodes] | None:
    """The start and the end of a condition on t. Either is empty where there is no bound."""
    if flat(nodes[:2]) == "t∈" and len(ends := split(nodes[3:-1], ",")) == 2:
        sides = [ends[0], list(nodes[:1]), ends[1]]
    else:
        sides = max(split(nodes, "<", "≤"), split(nodes, ">", "≥")[::-1], key=len)
    texts = list(map(flat, sides))
    if texts.count("t") != 1 or len(sides) == 1:
        return None
    before, after = sides[: texts.index("t")], sides[texts.index("t") + 1 :]
    if len(before) > 1 or len(after) > 1:
        return None
    start = before[0] if before and flat(before[0]) != "0" else []
    return start, after[0] if after and flat(after[0]) not in ("∞", "+∞") else []


def owners_of(statements: Sequence[Statement]) -> list[Statement | None]:
    """The equation or value that each trails, or that it leads, as in "If I > c, u = 1"."""
    owners: list[Statement | None] = [None] * len(statements)
    for index, (first, second) in enumerate(pairwise(statements)):
        if first.has("="):
            owners[index + 1] = first
        elif second.after != "prose":
            owners[index + 1] = owners[index]
        if second.has("=") and first.has(*INEQUALITIES) and is_supposed(first.nodes[0].place):
            owners[index] = second
    return owners


def _limits(condition: Statement, owner: Statement | None, states: Collection[str]) -> bool:
    """Whether it says when or where its `owner` holds, unlike S >= 0 or t < T."""
    nodes = condition.nodes
    if times := interval(nodes):
        is_value = owner is not None and head(split(owner.nodes, "=")[0]) is not None
        return bool(times[0]) or (is_value and flat(times[1])[:1] not in ("", "T"))
    has_zero = "0" in map(flat, split(nodes, *INEQUALITIES))
    if condition.has("≠"):
        return not has_zero
    letters = re.findall(r"\\[A-Za-z]+|[A-Za-z](?!(?:_\{\w+\})?\(0\)|_\{0\})", flat(nodes))
    has_state = any(each.lstrip("\\") in states for each in letters)
    return owner is not None and has_state and (not has_zero or is_supposed(nodes[0].place))


def may_matter(statement: Statement, owner: Statement | None, states: Collection[str]) -> bool:
    """Whether a statement that assigns nothing may yet be meant as part of the model.

    Only plain conditions and the mention of symbols are not. `states` are the letters of the
    compartments.
    """
    nodes = statement.nodes
    if statement.has("="):
        return True
    if statement.has(*INEQUALITIES):
        is_term = nodes[0].is_sign("+", "-", "*") and statement.after != "comma"
        return is_term or _limits(statement, owner, states)
    if nodes[0].is_sign("+", "-", "*"):
        return True
    if statement.after == "prose":  # as in k = 0.1, 0.2 and 0.3
        value = split(owner.nodes, "=")[-1] if owner else []
        return bool(value) and nodes[0].kind == "digit" and not any(map(starts_symbol, value))
    is_mention = statement.after == "remark" or all(map(head, split(nodes, ",")))
    return owner is not None or not is_mention
