"""What the symbols of a text stand for, as far as is known while its formulas are read."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fracepi.errors import shorten
from fracepi.modeling.latex_input.nodes import Node, flat
from fracepi.modeling.latex_input.paper import Definition, Paper
from fracepi.modeling.latex_input.prose import is_supposed
from fracepi.modeling.latex_input.symbols import Symbol, Written, folded, head, starts_symbol
from fracepi.modeling.latex_input.tokens import Place

_LABEL = re.compile(r"[*+†∞'-]+|0|\([0-9,]+\)|\\max|\\min")
_GREEK_FUNCTIONS = ("phi", "varphi", "psi", "Phi", "Psi", "Gamma", "chi")
_LATIN_FUNCTIONS = "fghFGH"


class Scope:
    """`values` and `definitions` are those given besides the text, over which they prevail."""

    def __init__(
        self, paper: Paper, values: Mapping[str, Any], definitions: Mapping[str, Definition]
    ) -> None:
        self.paper, self.remarks = paper, paper.remarks
        self.compartments = paper.equations
        self.definitions = {x: each for x, each in paper.definitions.items() if x not in values}
        self.definitions |= {name: [each] for name, each in definitions.items()}
        self.valued = {folded(name) for name in values}
        self.declared = {*self.compartments, *paper.definitions, *definitions}
        bases = (name.partition("_")[0] for name in self.declared)
        self.words = {base for base in bases if len(base) > 1}
        lefts = [*(x.left for x in self.compartments.values()), *(x for _, x in paper.phases)]
        letters = (head(nodes) for left in lefts for nodes in (left.order, left.fractal))
        self.orders = {each[0].name for each in letters if each}
        self.labels = {
            text
            for equation in self.compartments.values()
            for text in map(flat, equation.left.subject.above)
            if text.isalnum()
        }
        self.symbols: dict[str, Symbol] = {}
        self.alone: set[str] = set()  # the names that stand somewhere with no bracket after them
        self.timed: dict[str, Place] = {}  # those that are written as u(t), and never defined
        self.doubts: list[tuple[Written, Symbol, Sequence[Node]]] = []
        self.consulted: set[str] = set()
        self.exponentials: list[Place] = []
        for equation in self.compartments.values():
            self.name(equation.symbol)

    def is_known(self, name: str) -> bool:
        return name in self.declared or name in self.orders or folded(name) in self.valued

    def varies(self, name: str) -> bool:
        return name in self.compartments or name in self.definitions

    def is_given(self, *names: str) -> bool:
        return any(folded(name) in self.valued for name in names)

    def reading(self, text: str) -> None:
        self.remarks.add("reading", text)

    def name(self, symbol: Symbol) -> str:
        """The name of a symbol that the model uses."""
        first = self.symbols.setdefault(symbol.name, symbol)
        is_one_text = first.place.label == symbol.place.label  # `definitions` may go by name
        if is_one_text and _plain(first.latex) != _plain(symbol.latex):
            raise symbol.place.error(
                f"Both {shorten(symbol.latex)} and {shorten(first.latex)} ({first.place}) would be "
                f"named {shorten(symbol.name)}. If they are one quantity write them alike, and if "
                "not give one a subscript."
            )
        return symbol.name

    def meant(self, name: str) -> str:
        """The name that the text has for one that a user typed, as I1 for I_1."""
        known = (*self.symbols, *self.declared)
        twins = {each for each in known if folded(each) == folded(name)}
        return twins.pop() if len(twins) == 1 else name

    def is_product(self, word: str) -> bool:
        r"""Whether it is compartments after at most one rate, as \mathrm{SI} or \mathrm{dS}."""
        letters = {each.left.subject.base.text for each in self.compartments.values()}
        is_name = word in self.words or any(x.startswith(word) for x in self.valued)
        return set(word[word[0].islower() :]) <= letters and not is_name

    def is_exponential(self, power: str) -> bool:
        is_own = self.is_known("e") and power.isdigit()
        return not (is_own or power.lstrip("\\") in self.orders)

    def refuse_derivative(self, written: Written, symbol: Symbol) -> None:
        plain = re.sub("_(prime|d?dot)", "", symbol.name)
        has_order = any(flat(each).startswith("1-") for each in written.above)
        has_limits = flat(written.below) in ("t", "0,t", "*")
        is_operator = written.base.text == "D" and (has_limits or has_order)
        is_derivative = is_operator or (plain != symbol.name and plain in self.compartments)
        if is_derivative and not self.is_known(symbol.name):
            raise symbol.place.error("A derivative is read only on the left of an equation.")

    def is_gamma(self, inside: Sequence[Node]) -> bool:
        letters = {node.text for node in inside if starts_symbol(node)}
        is_usual = all(any(x.startswith(letter) for x in self.orders) for letter in letters)
        return is_usual and not self.is_known("Gamma")

    def definition(self, name: str) -> Definition:
        first = self.definitions[name][0]
        others = () if name in self.consulted else self.definitions[name][1:]
        self.consulted.add(name)
        for other in others:
            if other.text != first.text:
                raise other.symbol.place.error(
                    f"{name} is defined in two ways: here, and at {first.symbol.place}. Keep one."
                )
        if is_supposed(first.symbol.place) and name in self.paper.definitions:
            self.reading(
                f"The definition of {name} at {first.symbol.place} is used, though its sentence "
                "may only suppose it."
            )
        if first.symbol.latex:
            self.name(first.symbol)
        return first

    def labels_on(self, written: Written) -> int:
        """How many of the superscripts are part of the name. The rest are powers."""
        if not written.above:
            return 0
        nodes, text = written.above[0], flat(written.above[0])
        if _LABEL.fullmatch(text):
            return 1
        if not all(node.kind in ("letter", "word", "digit") for node in nodes):
            return 0
        base, whole = written.symbol(0), written.symbol(1)
        is_power = base.name in ("e", "t", *self.compartments) or text.lstrip("\\") in self.orders
        if whole.name in self.declared or (text in self.labels and not is_power):
            return 1
        if text == "1":
            self.reading(f"In {whole.latex}, and in its like, the superscript is read as a power.")
        if is_power or not (text.isalpha() and text.isascii()) or text == "t":
            return 0
        if folded(whole.name) in self.valued:
            return 1
        parts = [node.text for node in nodes]
        are_factors = all(x == "t" or self.is_known(x) for x in parts)
        if text in self.compartments or (len(text) > 1 and not are_factors):
            self.reading(f"In {whole.latex}, the superscript is read as a label, not as a power.")
            return 1
        return 0

    def settle_doubts(self) -> None:
        """Decides each a(b + c), now that every use of its letter has been seen."""
        for written, symbol, inside in self.doubts:
            if symbol.name in self.alone:
                continue
            letter, shown = written.base.text, f"{symbol.latex}({shorten(flat(inside), 30)})"
            is_share = re.match("1[-+]", flat(inside)) and letter not in _LATIN_FUNCTIONS
            is_rate = (
                written.base.kind == "letter" and letter[1:] and letter not in _GREEK_FUNCTIONS
            )
            if not (is_share or is_rate):
                raise symbol.place.error(
                    f"{shown} could be a product or a function's value. For a product, write "
                    f"{symbol.latex} \\cdot (...) or give {symbol.name} a value. For a function, "
                    f"add its definition, as in {symbol.latex}(x) = ..."
                )
            self.reading(f"{shown} is read as a product, with {symbol.name} a number.")
        if self.exponentials and ("e" in self.symbols or self.is_known("e")):
            self.reading(
                f"The power of e at {self.exponentials[0]} is read as the exponential function, "
                "and e alone as a value of the model."
            )


def _plain(latex: str) -> str:
    return re.sub(r"\\mathrm|[{} ]", "", latex)
