"""The extent of what print does not delimit: numbers, terms, arguments and the rows of cases."""

import math
import re
from collections.abc import Sequence

from fracepi.modeling.latex_input.conditions import Nodes, interval
from fracepi.modeling.latex_input.nodes import CLOSERS, OPENERS, Node, flat, split
from fracepi.modeling.latex_input.symbols import Cursor, read_written, starts_symbol

_NUMBER = re.compile(
    r"(?:[1-9][0-9]{0,2}(?:[, ][0-9]{3})+(?![0-9])|[0-9]+|(?=\.[0-9]))(?:\.[0-9]+)?"
    r"(?:e[-+]?[0-9]+|E[-+]0[0-9])?"
)
_CITED = re.compile(r"\([0-9]+(\.[0-9]+)?[a-z]?\)|\[[0-9]+\]")
_LONGEST = 60


def read_number(cursor: Cursor) -> tuple[float, str]:
    """The number that starts here, and its text. Digits may stand in groups of three."""
    ahead = ""
    for node in cursor.nodes[cursor.index : cursor.index + _LONGEST]:
        if len(node.text) != 1:
            ahead += "?"
            break
        ahead += " " * bool(ahead and node.gap) + node.text
    start, match = cursor.peek(), _NUMBER.match(ahead)
    if match is None or not match[0]:
        raise start.place.error("Unexpected '.'.")
    if re.fullmatch("E[-+][0-9]+", ahead[match.end() :]):
        raise start.place.error(
            "Is the E a symbol? Write a power of ten as 2e-5 or 2 \\cdot 10^{-5}."
        )
    cursor.index += len(match[0].replace(" ", ""))
    point = cursor.peek().place
    is_raised = match[0] == "0" or point.text.startswith("·", point.offset)
    if is_raised and re.match(rf"[0-9]{{{match.end()}}}\*(?!10\?)[0-9]", ahead):  # as in 0·25
        raise point.error("Write a decimal point as '.', and a product of numbers with \\times.")
    if match[0].endswith(".10") and cursor.peek().kind == "sup":  # as in 5.10^{-3}
        raise start.place.error("Is this point a product? Write a power of ten with \\times.")
    value = float(re.sub("[, ]", "", match[0]))
    if math.isinf(value):
        raise start.place.error(f"The number {match[0]} is too large.")
    return value, match[0]


def refuse_stray_number(cursor: Cursor) -> None:
    """A number that follows a factor with no sign between is seldom another factor."""
    node, before = cursor.peek(), cursor.peek(-1)
    is_attached = not node.gap and before.kind in ("letter", "word", "sub", "sup")
    if node.kind == "digit" and (is_attached or before.kind == "digit"):
        raise node.place.error(
            "A number follows with no sign before it. Write a subscript as k_{12}, a power as "
            "x^{12}, and a product with \\cdot."
        )
    is_numeric = node.kind == "fraction" and all(flat(part).isdigit() for part in node.parts)
    if is_numeric and before.kind == "digit":
        raise node.place.error("Is this a mixed number? Put + or \\cdot before the fraction.")
    is_last = node.is_sign("(", "[") and len(cursor.nodes) - cursor.index < 9
    if is_last and _CITED.fullmatch(flat(cursor.nodes[cursor.index :])):
        raise node.place.error(
            "If this numbers the equation or a source, put \\quad before it. If it is a factor, "
            "put \\cdot."
        )


def read_term(cursor: Cursor) -> Sequence[Node]:
    """The nodes up to the next sign of a sum."""
    start = cursor.index
    while not cursor.is_done and not cursor.peek().is_sign("+", "-", ",", *CLOSERS):
        if cursor.peek().is_sign(*OPENERS):
            cursor.bracket()
        else:
            cursor.take()
    return cursor.nodes[start : cursor.index]


def is_argument(nodes: Sequence[Node], is_of_time: bool) -> bool:
    """Whether nobody would bracket this as a factor: f(S, I), f(I(t)), or the times S(qt), S(1)."""
    if len(split(nodes, ",")) > 1:
        return True
    terms = split(nodes, "+", "-")
    is_plain = len(terms) == 1 and not any(node.is_sign(*OPENERS) for node in nodes)
    has_time = "t" in map(flat, terms) or (is_plain and any(node.text == "t" for node in nodes))
    if is_of_time and (has_time or flat(nodes).isdigit()):
        return True
    cursor = Cursor(nodes, nodes[0].place)
    if not starts_symbol(nodes[0]) or read_written(cursor, ()).above:  # as in (I^h)^2
        return False
    is_factor = cursor.peek().is_sign("(") and not flat(cursor.bracket()).startswith("t")
    return cursor.is_done and not is_factor


def _rows(cases: Node) -> list[tuple[list[Node], list[Node]]]:
    """The value and the condition in each row of a definition by cases."""
    rows: list[tuple[list[Node], list[Node]]] = [([], [])]
    column = depth = 0
    for node in cases.parts[0]:
        depth += node.is_sign(*OPENERS) - node.is_sign(*CLOSERS)
        if node.kind == "break" and node.text == "row":
            rows.append(([], []))
            column = 0
        elif node.kind == "break" or (depth <= 0 and node.is_sign(",", ";")):
            column = int(bool(rows[-1][0]))
        else:
            rows[-1][column].append(node)
    for _, condition in rows:
        if condition and condition[-1].is_sign("."):
            condition.pop()
    return [row for row in rows if row[0]]


def timed_rows(cases: Node) -> tuple[list[tuple[Nodes, tuple[Nodes, Nodes]]], Nodes]:
    """Each value with the ends of its interval, and any value for all other times."""
    rows, timed = _rows(cases), list[tuple[Nodes, tuple[Nodes, Nodes]]]()
    otherwise = rows.pop()[0] if len(rows) > 1 and not rows[-1][1] else []
    seen = set[tuple[int, str]]()
    for value, condition in rows:
        if (ends := interval(condition)) is None:
            raise value[0].place.error(r"Each case needs a time, as in t_1 \le t < t_2.")
        if not seen.isdisjoint(marks := list(enumerate(map(flat, ends)))):
            raise condition[0].place.error("The cases overlap. Give both ends of each.")
        seen.update(marks)
        timed.append((value, ends))
    return timed, otherwise
