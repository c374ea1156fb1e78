r"""Symbols such as \tilde\beta_{hv}^*, and the names that they get in a model file."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fracepi.errors import ModelError, shorten
from fracepi.modeling.expressions import RESERVED
from fracepi.modeling.latex_input.nodes import CLOSERS, OPENERS, Node, flat, split
from fracepi.modeling.latex_input.tokens import Place
from fracepi.modeling.typesetting.alphabet import FACES, GREEK

_MARKS = {"*": "star", "+": "plus", "-": "minus", "†": "dagger", "∞": "inf", "'": "prime"}
_MACROS = {"†": r"\dagger ", "∞": r"\infty ", "→": "", "_": ","}
_WORD_MACROS = (r"\max", r"\min", r"\inf", r"\sup")
_SPELT = {letter: word for word, letter in GREEK.items()} | {"'": "prime", "′": "prime"}
_UNREAD = {
    r"\int": "An integral is not read: a rate may look back only by a fixed delay, as in I(t - τ).",
    r"\prod": "A product over an index is not read. Write out its factors.",
    **dict.fromkeys((r"\partial", r"\nabla"), "Partial differential equations are not read."),
}


class Cursor:
    """Nodes to be read in turn. `place` serves for an error where there are none."""

    def __init__(self, nodes: Sequence[Node], place: Place) -> None:
        self.nodes, self.index = list(nodes), 0
        self.end = Node("end", "", nodes[-1].place if nodes else place)

    def peek(self, ahead: int = 0) -> Node:
        index = self.index + ahead
        return self.nodes[index] if 0 <= index < len(self.nodes) else self.end

    def take(self) -> Node:
        self.index += 1
        return self.peek(-1)

    @property
    def is_done(self) -> bool:
        return self.index >= len(self.nodes)

    def bracket(self) -> Sequence[Node]:
        """What stands in the bracket that opens here."""
        opener, start, depth = self.take(), self.index, 1
        while depth and not self.is_done:
            node = self.take()
            depth += node.is_sign(*OPENERS) - node.is_sign(*CLOSERS)
        if depth or self.peek(-1).text != CLOSERS[OPENERS.index(opener.text)]:
            raise opener.place.error(f"The bracket '{opener.text}' is never closed.")
        return self.nodes[start : self.index - 1]


def unexpected(node: Node) -> ModelError:
    if node.kind == "macro":
        unknown = f"The macro {shorten(node.text)} is unknown. Define it with \\newcommand."
        return node.place.error(_UNREAD.get(node.text, unknown))
    if node.kind == "end":
        return node.place.error("The formula ends too soon.")
    if node.kind in ("empty", "sub", "sup"):
        return node.place.error(
            "This script belongs to no symbol. A derivative stands on the left."
        )
    hint = " Give one value, and write decimals with a point." if node.text == "," else ""
    return node.place.error(f"Unexpected '{shorten(flat([node]))}'.{hint}")


class Symbol(NamedTuple):
    name: str
    latex: str
    place: Place


def folded(name: str) -> str:
    """What the ways to type a name have in common: β₁, beta_1 and beta1 give one text."""
    return re.sub(r"[\\_{}]|var(?=[a-z]{2})", "", typed_name(name))


def typed_name(name: str) -> str:
    """The name of the symbol that is typed so: beta1 for β_1."""
    spelt = "".join(_SPELT.get(c, c) for c in unicodedata.normalize("NFKC", name))
    return re.sub(r"^([A-Za-z]+)_(?=[0-9])", r"\1", spelt)


def _script(nodes: Sequence[Node]) -> tuple[str, str]:
    """Its part of the name, and its LaTeX."""
    name = latex = ""
    for node in nodes:
        if node.kind in ("sub", "sup"):
            inner = _script(node.parts[0])
            name += inner[0]
            latex += f"{'_' if node.kind == 'sub' else '^'}{{{inner[1]}}}"
        elif node.kind in ("letter", "digit", "word") or node.text in _WORD_MACROS:
            text = node.text.lstrip("\\")
            name += text
            is_greek = node.kind == "letter" and len(text) > 1
            latex += f"\\{text} " if is_greek else f"\\mathrm{{{text}}}" if text[1:] else text
        elif node.is_sign(*_MARKS, *",()→_."):
            name += "_" if node.text in ",()→_." else f"_{_MARKS[node.text]}_"
            latex += _MACROS.get(node.text, node.text)
        else:
            raise unexpected(node)
    return re.sub("_+", "_", name).strip("_"), latex.strip()


@dataclass
class Written:
    """A letter with all that is set on it. A superscript may be a label or a power."""

    base: Node
    accents: list[str]
    below: list[Node] = field(default_factory=list)
    above: list[Sequence[Node]] = field(default_factory=list)
    primes: int = 0

    def symbol(self, labels: int | None = None) -> Symbol:
        """With the first `labels` superscripts as part of it, or else with all."""
        name = latex = self.base.text
        if self.base.kind == "word":
            latex = f"\\mathrm{{{name}}}"
        elif len(name) > 1:
            latex = f"\\{name}"
        elif self.base.face not in ("", "upright"):
            face = self.base.face if name in FACES.get(self.base.face, ()) else "mathbf"
            latex = f"\\{face}{{{name}}}"
        for accent in reversed(self.accents):
            latex = f"\\{accent}{{{latex}}}"
        if self.below:
            text, printed = _script(self.below)
            name += text if re.match(r"[0-9]+(_|$)", text) else f"_{text}"
            latex += f"_{{{printed}}}"
        above = [_script(each) for each in self.above[:labels]]
        latex += f"^{{{''.join(printed for _, printed in above)}}}" * bool(above)
        endings = [*self.accents, *(text for text, _ in above), *["prime"] * self.primes]
        name = "_".join([name, *endings])
        is_reserved = name != "t" and name in (*RESERVED, "order")
        return Symbol(name + "_" * is_reserved, latex + "'" * self.primes, self.base.place)


def starts_symbol(node: Node) -> bool:
    return node.kind in ("letter", "word", "accent")


def letters_ahead(cursor: Cursor) -> str:
    """The Latin letters and digits that follow with no space between them."""
    run = ""
    while (node := cursor.peek(len(run))).kind in ("letter", "digit") and len(run) < 40:
        if len(node.text) > 1 or (run and node.gap):
            break
        run += node.text
    return run


def read_written(cursor: Cursor, words: Collection[str] | None) -> Written:
    """Letters in a row are one symbol if they spell one of the `words`, or always for None."""
    accents = []
    while cursor.peek().kind == "accent":
        accents.append(cursor.take().text)
    if not starts_symbol(base := cursor.peek()):
        raise unexpected(base)
    run = letters_ahead(cursor)
    while words is not None and len(run) > 1 and run not in words:
        run = run[:-1]
    if len(run) > 1:
        base = base._replace(kind="word", text=run)
    cursor.index += max(len(run), 1)
    written = Written(base, accents)
    while cursor.peek().kind in ("sub", "sup") or cursor.peek().is_sign("'"):
        node = cursor.take()
        if node.kind == "sub":
            written.below += node.parts[0]
        elif node.kind == "sup":
            written.above.append(node.parts[0])
        else:
            written.primes += 1
    return written


def head(nodes: Sequence[Node]) -> tuple[Symbol, tuple[str, ...]] | None:
    """The name and the arguments of a left side such as N, S(0) or f(S, I)."""
    if not (nodes and starts_symbol(nodes[0])):
        return None
    cursor = Cursor(nodes, nodes[0].place)
    try:
        symbol = read_written(cursor, None).symbol()
        parts = split(cursor.bracket(), ",") if cursor.peek().is_sign("(") else []
    except ModelError:
        return None
    arguments = []
    for part in parts:
        if flat(part) in ("0", "t_{0}", "0^{+}"):
            arguments.append("0")
        elif len(part) < 20 and (inner := head(part)) and inner[1] in ((), ("t",)):
            arguments.append(inner[0].name)
        else:
            return None
    return (symbol, tuple(arguments)) if cursor.is_done else None


def has_index(nodes: Sequence[Node], index: str) -> bool:
    return flat(with_index(nodes, index, 0)) != flat(nodes)


def with_index(
    nodes: Sequence[Node], index: str, value: int, is_script: bool = False
) -> list[Node]:
    """The nodes with a number for the letter `index`, in subscripts and in ^{(i)}."""
    changed: list[Node] = []
    has_sum = is_script and any(node.is_sign("+", "-") for node in nodes)
    for node in nodes:
        if is_script and (node.kind, node.text) == ("letter", index):
            if has_sum:
                raise node.place.error("Arithmetic in an index is not read. Write out the terms.")
            node = node._replace(kind="digit", text=str(value))
        elif node.parts:
            is_index = node.kind == "sub" or flat(node.parts[0]) == f"({index})"
            parts = tuple(with_index(part, index, value, is_index) for part in node.parts)
            node = node._replace(parts=parts)
        if (
            changed
            and changed[-1].kind == node.kind == "digit"
            and (changed[-1].text + node.text)[2:]
        ):
            changed.append(Node("sign", ",", node.place))  # or 1, 11 and 11, 1 would be one
        changed.append(node)
    return changed
