"""A model's names and expressions as ready labels for figures, which know no model."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from fracepi.errors import ModelError
from fracepi.modeling.characters import NAME
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.expressions import RESERVED, Expression, named, replace
from fracepi.modeling.model import Model
from fracepi.modeling.parser import parse
from fracepi.modeling.strata import element_name, family_of, split_name
from fracepi.modeling.typesetting.boxes import Box, lines, width
from fracepi.modeling.typesetting.latex import latex
from fracepi.modeling.typesetting.notation import typeset, written_with
from fracepi.modeling.values import ORDER, compartment_of, is_initial, is_order
from fracepi.wording import Label, capitalised

_NAME = re.compile(rf"({NAME})\s*(\(\s*t\s*-|\()?")
_ELEMENT = re.compile(rf"scale\([^()]*\)|(?:initial\.|order\.)?{NAME}\s*\[[^\[\]]*\]")
_KEEP_THE_UNIT = ("add", "neg", "delay", "peak", "final", "at")
_LONGEST_ABOUT = 32  # characters
_LONGEST_LINE = 14.0  # em


def formula_label(box: Box, text: str) -> Label:
    """`text` stands in where a figure cannot set the formula."""
    return Label(text, [(latex(box, for_figure=True), True)])


class Lettering(NamedTuple):
    """The symbols, units and descriptions of a model. Without any, names are set as they read."""

    symbols: Mapping[str, str] = FrozenDict()
    units: Mapping[str, str] = FrozenDict()
    about: Mapping[str, str] = FrozenDict()

    @classmethod
    def of(cls, model: Model | None) -> "Lettering":
        return cls(model.symbols, model.units, model.about) if model else cls()

    def label(self, text: str) -> Label:
        """A value name, an expression or an output, typeset. Any other text stays text."""
        if (tree := _tree(text)) is None:
            return Label(text)
        with written_with(self.symbols):
            box = typeset(tree)
        if box.kind == "word":
            return Label(box.text)
        if width(box) <= _LONGEST_LINE:
            return formula_label(box, text)
        # With spaces between its parts, at which a figure can fold it.
        parts = [(latex(line, for_figure=True), True) for line in lines(box, _LONGEST_LINE)]
        return Label(text, [run for part in parts for run in ((" ", False), part)][1:])

    def phrase(self, text: str, names: Collection[str]) -> Label:
        """Our own words, with those of `names` that stand in them typeset."""
        parts = re.split(rf"({NAME}(?:\[[^\[\]]*\])?)", text)
        known = {*names, *map(family_of, names)}
        return Label.of(*(self.label(part) if part in known else part for part in parts))

    def axis(self, text: str) -> Label:
        """The label, after any short description and before any unit: Infected, I (people)."""
        if text == ORDER:
            return Label("Order")
        label = self.label(text)
        about = self.about.get(text, "")
        if 0 < len(about) <= _LONGEST_ABOUT:
            is_word = about.split(" ")[0].islower()  # and not pH or mRNA
            label = Label.of(capitalised(about) if is_word else about, ", ", label)
        return self.with_unit(label, text)

    def with_unit(self, label: str, text: str) -> Label:
        """Any label for the expression `text`, followed by its unit if that is known."""
        unit = self._unit(tree) if (tree := _tree(text)) else ""
        return Label.of(label, f" ({unit})" if unit else "")

    def _unit(self, tree: Expression) -> str:
        """Known only for a name, and for sums and readings of names that share a unit."""
        if tree.op == "name":
            name = compartment_of(tree.name) if is_initial(tree.name) else tree.name
            return self.units.get(name, "")
        if tree.op not in _KEEP_THE_UNIT:
            return ""
        units = set(map(self._unit, tree.args if tree.op == "add" else tree.args[:1]))
        return units.pop() if len(units) == 1 else ""


def _tree(text: str) -> Expression | None:
    """The text has been checked against its model, so each name in it is taken on trust."""
    if elements := {x: f"element{k}_" for k, x in enumerate(_ELEMENT.findall(text))}:
        # The parser would need the model's sets, so a plain name holds the place of each.
        tree = _tree(_ELEMENT.sub(lambda match: elements[match[0]], text))
        held = {name: named(element_name(*split_name(x))) for x, name in elements.items()}
        return tree and replace(tree, lambda node: held.get(node.name))
    if (is_initial(text) or is_order(text)) and re.fullmatch(NAME, compartment_of(text)):
        return named(text)
    found = [(name, after) for name, after in _NAME.findall(text) if name not in RESERVED]
    delayed = {name for name, after in found if after.endswith("-")}
    names = {"t", *delayed, *(name for name, after in found if not after)}
    calls = {name: (0, math.inf) for name, after in found if after and name not in names}
    try:
        return parse(text, names, calls, delayable=delayed)
    except ModelError:
        return None
