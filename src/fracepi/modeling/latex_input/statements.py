"""Cuts the formulas of a text into statements, each an equation, a condition or a stray symbol."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fracepi.modeling.latex_input.nodes import CLOSERS, OPENERS, OPERATORS, Node, flat, split
from fracepi.modeling.latex_input.symbols import starts_symbol

INEQUALITIES = ("<", ">", "≤", "≥", "∈", "≠")
_RELATIONS = ("=", *INEQUALITIES)
_WORDS = ("remark", "prose")
# What can stand between two pieces, from the weakest to the strongest.
_BREAKS = ("gap", "line", "row", "comma", *_WORDS)
_LONGEST = 200  # the most nodes that are searched for the end of anything
# The number of an equation, or of a reference.
_TAG = re.compile(r"[….]*\((([A-Z]\.?)?[0-9][0-9.]*[a-z]?|[ivx]+|[a-h*])\)|\[[0-9,]+\]")


class Statement(NamedTuple):
    """`after` is the strongest break before it. If `is_listed`, that is a comma and no more."""

    nodes: list[Node]
    after: str
    is_listed: bool = False

    def has(self, *signs: str) -> bool:
        return any(node.is_sign(*signs) for node in self.nodes)


def _opens_system(nodes: list[Node], index: int) -> bool:
    """Whether a curly bracket is still open at the next equals sign."""
    for position in range(index + 1, min(index + _LONGEST, len(nodes))):
        if nodes[position].is_sign("}", "="):
            return nodes[position].text == "="
    return False


def _is_product_point(nodes: list[Node], index: int) -> bool:
    """As in a.S or a . S. A full stop has a space on one side only, or ends a statement."""
    point, rest = nodes[index], nodes[index + 1 : index + _LONGEST]
    if not (index and rest and point.is_sign(".")) or bool(point.gap) != bool(rest[0].gap):
        return False
    end = next(
        (i for i, x in enumerate(rest) if x.kind == "break" or x.is_sign(",", ";")), len(rest)
    )
    factor, following = rest[:end], rest[end + 1 : end + 2]
    if not factor or factor[0].kind == "digit" or _TAG.fullmatch(flat(factor)):
        return False
    is_factor = factor[0].kind != "sign" or factor[0].is_sign(*OPENERS)
    return is_factor and not any(x.is_sign(*_RELATIONS) for x in (*factor, *following))


def _with_plain_signs(nodes: list[Node]) -> list[Node]:
    """With * for a product's point, and once the sign that ends a line and starts the next."""
    kept: list[Node] = []
    last, is_broken = None, False
    for index, node in enumerate(nodes):
        if _is_product_point(nodes, index):
            node = node._replace(text="*")
        if not (is_broken and last and last.is_sign(*OPERATORS, "=") and node.is_sign(last.text)):
            kept.append(node)
        if node.kind == "break" and node.text not in _WORDS:
            is_broken = is_broken or node.text != "gap"
        else:
            last, is_broken = node, False
    return kept


def _pieces(nodes: list[Node]) -> Iterator[Statement]:
    piece: list[Node] = []
    after, is_listed, depth = "prose", False, 0
    for index, node in enumerate(nodes):
        following = nodes[index + 1 : index + 2]
        is_point = following and following[0].kind == "digit" and not following[0].gap
        cut = node.text if node.kind == "break" else ""
        if not depth and (node.is_sign(",", ";", ":") or (node.is_sign(".") and not is_point)):
            cut = "comma"
        elif not depth and node.is_sign("}"):
            cut = "row"
        elif not piece and node.is_sign("{") and _opens_system(nodes, index):
            continue
        if not cut:
            depth = max(0, depth + node.is_sign(*OPENERS) - node.is_sign(*CLOSERS))
            piece.append(node)
        elif not depth or cut in _WORDS:
            if piece:
                yield Statement(piece, after, is_listed)
            is_listed = bool(piece) and node.is_sign(",")
            after = cut if piece else max(after, cut, key=_BREAKS.index)
            piece, depth = [], 0
    if piece:
        yield Statement(piece, after, is_listed)


def _is_label(piece: Statement) -> bool:
    r"""Whether it is (2.1), a row of dots before such a number, or \text{Humans}."""
    text = flat(piece.nodes)
    is_word = len(piece.nodes) == 1 and piece.nodes[0].kind == "word"
    is_leader = piece.after == "gap" and not text.strip("….")
    return is_leader or bool(re.search("[a-z]{3}", text) if is_word else _TAG.fullmatch(text))


def _is_aside(piece: Statement) -> bool:
    """Whether it is a bracket with no sum in it, such as (II), which may name an equation."""
    nodes = piece.nodes
    return nodes[0].is_sign(*OPENERS) and nodes[-1].is_sign(*CLOSERS) and not piece.has("+", "-")


def _continues_list(statement: Statement, piece: Statement) -> bool:
    """As in 1,000, in i = 1, 2, ..., n, and in a, b = c, d."""
    first, last = piece.nodes[0], statement.nodes[-1]
    if first.kind == "digit" or first.is_sign("…") or last.is_sign("…"):
        return True
    if not piece.is_listed or len(statement.nodes) > _LONGEST:
        return False
    counts = [len(split(side, ",")) for side in split(statement.nodes, "=")]
    return counts[0] > counts[-1] or re.fullmatch(r"-[0-9.]+", flat(piece.nodes)) is not None


def statements_of(nodes: list[Node]) -> list[Statement]:
    """Pieces on several lines or in several columns are joined, where a sign links them."""
    found: list[Statement] = []
    pieces = list(_pieces(_with_plain_signs(nodes)))
    is_relation = False
    for piece, following in zip(pieces, [*pieces[1:], None], strict=False):
        first, last = piece.nodes[0], found[-1].nodes[-1] if found else None
        leads = following is not None and following.nodes[0].is_sign(*_RELATIONS)
        is_loose = not piece.has(*_RELATIONS) and not leads
        is_item = False
        if last is None or piece.after in _WORDS:
            joins = False
        elif last.is_sign(*OPERATORS, *_RELATIONS) or first.is_sign(*_RELATIONS):
            joins = True
        elif (
            piece.after == "comma"
            and is_relation
            and is_loose
            and _continues_list(found[-1], piece)
        ):
            joins = is_item = True
        elif first.is_sign(*OPERATORS, "%"):
            joins = is_loose or not (piece.has("=") or first.is_sign("-"))
        elif first.kind == "sup" and last.kind == "digit" and is_loose:
            joins = True
        elif _is_label(piece) and not leads:
            continue
        elif is_relation:
            joins = is_loose and piece.after == "gap" and not _is_aside(piece)
        else:
            is_item = piece.is_listed and starts_symbol(found[-1].nodes[0])
            is_title = len(found[-1].nodes) == 1 and last.kind == "word"
            joins = is_item or (piece.after == "gap" and not is_title)
        if is_item:
            found[-1].nodes.append(Node("sign", ",", first.place))
        if joins:
            found[-1].nodes.extend(piece.nodes)
        else:
            found.append(piece)
        is_relation = piece.has(*_RELATIONS) or (joins and is_relation)
    return found
