"""Sorts the statements of a text into equations, definitions, initial values and phases."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from fracepi import limits
from fracepi.errors import ModelError, shorten
from fracepi.modeling.latex_input.conditions import Nodes, interval, may_matter, owners_of
from fracepi.modeling.latex_input.left_sides import Derivative, derivative_in, primed
from fracepi.modeling.latex_input.nodes import (
    CLOSERS,
    OPENERS,
    THIN_SPACE,
    Node,
    flat,
    nodes_of,
    split,
)
from fracepi.modeling.latex_input.prose import is_supposed, mathematics
from fracepi.modeling.latex_input.statements import INEQUALITIES, Statement, statements_of
from fracepi.modeling.latex_input.symbols import (
    Symbol,
    has_index,
    head,
    starts_symbol,
    unexpected,
    with_index,
)
from fracepi.modeling.latex_input.time_letter import time_letter, with_time_as_t
from fracepi.modeling.latex_input.tokens import Allowance, Place, tokens_of
from fracepi.wording import Cautions

_MOST_REMARKS = 20
_INDEX_RANGE = re.compile(
    r"\(?(?:((?:[i-n],)*[i-n])[=∈]\{?([0-9]+,[^{}]+)\}?|([0-9]+)≤([i-n])≤(\w+)\)?)"
)
# A range such as 0.1-0.5 or 1/14-1/7, alone or in brackets after its estimate.
_END = r"([0-9]{1,20}(?:\.[0-9]+)?)"
_SPAN = re.compile(rf"(?:[0-9./]+[(\[])?(1/)?{_END}-+(?(1)1/){_END}[)\]]?")
SETTINGS = ("time_scale", "normalization")  # keys of [memory] that our own formulas give as rows


class Equation(NamedTuple):
    symbol: Symbol
    left: Derivative
    right: Nodes


class Definition(NamedTuple):
    """`right` is LaTeX, or an expression of a model file."""

    symbol: Symbol
    arguments: tuple[str, ...]
    right: Nodes | str

    @property
    def text(self) -> str:
        return self.right if isinstance(self.right, str) else flat(self.right).replace("(t)", "")


class Paper:
    """What a text says. `sizes` are given values, among which may be the n of i = 1, ..., n."""

    def __init__(self, text: str, label: str, sizes: Mapping[str, object]) -> None:
        self.allowance, self.remarks = Allowance(), Cautions()
        self.equations: dict[str, Equation] = {}
        self.definitions: dict[str, list[Definition]] = defaultdict(list)
        self.initial: dict[str, list[Nodes]] = defaultdict(list)
        self.phases: list[tuple[Nodes, Derivative]] = []
        self.ranges: dict[str, range] = {}
        self.indices: set[str] = set()
        self.sizes, self.used_sizes = dict(sizes), set[str]()
        nodes = nodes_of(mathematics(tokens_of(text, label, self.allowance)))
        statements = statements_of(nodes)
        self.time = time_letter(split(x.nodes, "=")[0] for x in statements if x.has("="))
        statements = self.without_ranges(list(map(self.in_time_t, statements)))
        statements = [x for each in statements for x in self.indexed(each)]
        owners = owners_of(statements)
        for index in self.add_equations(statements):
            self.sort(statements[index], owners[index])
        if not self.equations:
            raise Place(text, 0, label).error(
                r"There is no differential equation, such as \frac{dS}{dt} = -\beta S I or "
                r"{}^{C}D^{\alpha} S = -\beta S I."
            )

    def in_time_t(self, statement: Statement) -> Statement:
        if self.time == "t":
            return statement
        self.remarks.add("reading", f"The letter {self.time} is read as the time, named t here.")
        nodes = with_time_as_t(statement.nodes, self.time)
        has_t = flat(with_time_as_t(statement.nodes, "t", "?")) != flat(statement.nodes)
        if has_t and statement.has("=") and derivative_in(split(nodes, "=")[0]):
            raise nodes[0].place.error(
                f"This has both {self.time} and t. Give the time one letter."
            )
        return statement._replace(nodes=nodes)

    def unread(self, nodes: Nodes, why: str = "") -> None:
        why = why or "it is no differential equation, definition or initial value"
        if len(self.remarks) < _MOST_REMARKS:
            shown = f"'{shorten(flat(nodes))}' ({nodes[0].place})"
            self.remarks.add("left-out", f"{shown} is left out: {why}.")
        else:
            self.remarks.add("left-out", "More statements are left out.")

    def whole_number(self, text: str, place: Place) -> int:
        """A limit of an index: a number, or a letter with a value."""
        size = str(self.sizes.get(text, text)).removesuffix(".0")
        if not re.fullmatch("[0-9]{1,9}", size):
            raise place.error(f"The limit '{shorten(text)}' of the index needs a whole value.")
        if int(size) > limits.COMPARTMENTS:
            raise place.error(f"The limit is {limits.COMPARTMENTS:,} values of an index.")
        self.used_sizes.add(text)
        return int(size)

    def range_of(self, index: str) -> range | None:
        """The letters i and j share a range that only one of them has."""
        twin = {"i": "j", "j": "i"}.get(index, index)
        return self.ranges.get(index, self.ranges.get(twin))

    def without_ranges(self, statements: list[Statement]) -> list[Statement]:
        texts = [flat(each.nodes) if len(each.nodes) < 80 else "" for each in statements]
        for text in texts:
            if size := re.fullmatch("([A-Za-z])=([0-9]+)", text):
                self.sizes.setdefault(size[1], size[2])
        scripts = [x for each in statements for x in each.nodes if x.kind == "sub"]
        letters = {x.text for each in scripts for x in each.parts[0] if x.kind == "letter"}
        kept = []
        for statement, text in zip(statements, texts, strict=True):
            found = _INDEX_RANGE.fullmatch(text)
            indices = (found[1] or found[4]).split(",") if found else []
            is_used = any(letters & set("ij" if each in "ij" else each) for each in indices)
            if not (found and is_used):
                kept.append(statement)
                continue
            items = re.findall(r"\w+", found[2] or f"{found[3]},{found[5]}")
            place = statement.nodes[0].place
            values = [self.whole_number(item, place) for item in items]
            whole = range(values[0], values[-1] + 1)
            if found[2] and "…" not in text and values != list(whole):
                raise place.error("The values of an index must follow one another, as in 1, 2, 3.")
            for index in indices:
                if self.ranges.setdefault(index, whole) != whole:
                    raise place.error(f"The index {index} has two ranges. Give one another letter.")
            self.indices.update(indices)
        return kept

    def indexed(self, statement: Statement, indices: str = "ijklmn") -> Iterator[Statement]:
        """A copy for each value of each index on the left side."""
        left = split(statement.nodes, "=")[0]
        for index in indices if self.ranges and statement.has("=") else "":
            if (values := self.range_of(index)) and has_index(left, index):
                for value in values:
                    self.allowance.spend(len(flat(statement.nodes)), left[0].place)
                    copy = statement._replace(nodes=with_index(statement.nodes, index, value))
                    yield from self.indexed(copy, indices.replace(index, ""))
                return
        yield statement

    def add_equations(self, statements: list[Statement]) -> list[int]:
        """Takes the equations and the phases, and gives the positions of all else."""
        sides = [split(each.nodes, "=") for each in statements]
        lefts = [derivative_in(each[0]) if each[1:] else None for each in sides]
        are_primes_usual = not any(lefts)
        others = []
        was_equation = was_phase = False
        for index, (statement, left) in enumerate(zip(statements, lefts, strict=True)):
            first, *rights = sides[index]
            if rights and not left and first:
                is_latin = len(first[0].text) == 1 or first[0].kind == "word"
                if flat(first).endswith("(t)") or (are_primes_usual and is_latin):
                    left = primed(first)
            if left is not None and _defines_operator(left, statement):
                self.unread(statement.nodes, "it defines an operator")
            elif left is not None:
                was_phase = self.is_phase(left, rights[0], statements[index + 1 : index + 2])
                if not was_phase:
                    self.add_equation(left, rights, statement)
            elif was_phase:
                was_phase = False
            elif flat(first) in SETTINGS:
                others.append(index)
                was_phase = any(interval(x.nodes) for x in statements[index + 1 : index + 2])
            elif was_equation and _seems_to_continue(statement):
                raise statement.nodes[0].place.error(
                    "If this continues the equation before it, join it with +, - or \\times."
                )
            else:
                others.append(index)
            was_equation = left is not None
        return others

    def is_phase(self, left: Derivative, right: Nodes, following: list[Statement]) -> bool:
        """Whether it says what the operator is for a time, as our own formulas do."""
        times = interval(following[0].nodes) if following else None
        if times is None or left.order or len(split(right, "+", "-")) > 1:
            return False
        try:
            meaning = derivative_in(right, has_start=True)
        except ModelError:
            return False
        if meaning is None or meaning.subject.symbol().name != left.subject.symbol().name:
            return False
        self.phases.append((times[0], meaning))
        return True

    def add_equation(self, left: Derivative, rights: list[list[Node]], whole: Statement) -> None:
        symbol = left.subject.symbol()
        if len(rights) == 2:  # one side may only name the other, as F_1(t, S) does
            rights = [x for x in rights if not ((name := head(x)) and name[1][1:])] or rights
        if len(rights) > 1:
            second = [node for node in whole.nodes if node.is_sign("=")][1]
            raise second.place.error(r"The equation has a second '='. End each equation with \\.")
        if not rights[0]:
            raise whole.nodes[-1].place.error("The equation has no right side.")
        if earlier := self.equations.get(symbol.name):
            raise symbol.place.error(
                f"{symbol.name} has an equation already ({earlier.symbol.place}). Give one system, "
                "with a letter or a subscript of its own for each compartment."
            )
        if len(self.equations) == limits.COMPARTMENTS:
            raise symbol.place.error(f"The limit is {limits.COMPARTMENTS:,} compartments.")
        self.equations[symbol.name] = Equation(symbol, left, rights[0])

    def sort(self, statement: Statement, owner: Statement | None) -> None:
        assignment, *bounds = split(statement.nodes, *INEQUALITIES)
        sides = split(assignment, "=")
        if len(sides) == 1:
            states = {each.left.subject.base.text for each in self.equations.values()}
            if may_matter(statement, owner, states):
                self.unread(statement.nodes)
            return
        macro = next((node for node in sides[0] if node.kind == "macro"), None)
        if macro and (statement.after != "prose" or self.may_be_equation(sides[0])):
            raise unexpected(macro)
        rows = list(map(_items, sides))
        is_spaced = any(x.gap == THIN_SPACE or (x.gap and x.text == "t") for x in sides[-1][1:])
        if not all(sides):
            self.unread(statement.nodes)
        elif bounds and is_spaced:
            self.unread(statement.nodes, "it is unclear where the value ends")
        elif len(rows[0]) == 1:
            self.assign_chain(sides, statement)
        elif len(set(map(len, rows))) == 1 and all(map(head, rows[0])) and all(map(all, rows)):
            for chain in zip(*rows, strict=True):
                self.assign_chain(chain, statement)
        else:
            self.unread(statement.nodes, "it does not give one value for each name")

    def may_be_equation(self, nodes: Nodes) -> bool:
        return not self.equations or any(node.text in self.equations for node in nodes)

    def assign_chain(self, sides: Sequence[Nodes], whole: Statement) -> None:
        """In a = b = 0.5 both take the last. In N = S + I = 1, N takes the next."""
        heads = list(map(head, sides))
        if heads[0] is None and heads[-1] and len(sides) == 2:  # S + I + R = N
            self.assign(heads[-1], sides[0], whole)
            return
        count = next((i for i, each in enumerate(heads) if each is None), len(heads) - 1)
        for each in filter(None, heads[:count]):
            self.assign(each, sides[count], whole)
        if not count:
            self.unread(whole.nodes)
        elif sides[count + 1 :] and any(_has_symbols(side) for side in sides[count:]):
            why = f"{shorten(flat(sides[0]))} is read as {shorten(flat(sides[count]))}"
            self.unread(sides[count + 1], why)

    def assign(self, left: tuple[Symbol, tuple[str, ...]], right: Nodes, whole: Statement) -> None:
        symbol, arguments = left
        if is_supposed(symbol.place) and not _has_symbols(right):
            self.unread(whole.nodes, "its sentence seems only to suppose it")
        elif _is_range(right):
            self.unread(whole.nodes, "it seems to give a range")
        elif symbol.name in self.equations and arguments == ("0",):
            self.initial[symbol.name].append(right)
        elif symbol.name in (*self.equations, "t") or "0" in arguments:
            self.unread(whole.nodes)
        else:
            own = () if arguments == ("t",) else arguments
            self.definitions[symbol.name].append(Definition(symbol, own, _without_days(right)))


def _items(side: Nodes) -> list[list[Node]]:
    """Those of a, b or of (a, b)."""
    inside = split(side[1:-1], ",")
    is_tuple = len(inside) > 1 and side[0].is_sign(*OPENERS) and side[-1].is_sign(*CLOSERS)
    return inside if is_tuple else split(side, ",")


def _has_symbols(nodes: Nodes) -> bool:
    return any(starts_symbol(x) or any(map(_has_symbols, x.parts)) for x in nodes)


def _is_range(value: Nodes) -> bool:
    """Whether a dash stands between rising numbers: nobody gives a value so, as a difference."""
    span = _SPAN.fullmatch(flat(value))
    if span is None:
        return False
    first, second = float(span[2]), float(span[3])
    return first > second if span[1] else first < second


def _defines_operator(left: Derivative, statement: Statement) -> bool:
    """As D^a f(t) = ... does, with an integral."""
    is_any_function = left.subject.symbol().name in ("f", "g", "phi", "varphi", "psi")
    return is_any_function and bool(left.order) and r"\int" in (x.text for x in statement.nodes)


def _without_days(value: Nodes) -> Nodes:
    r"""Without a unit \mathrm{d}^{-1}, since d is often a rate too."""
    has_unit = flat(value[-2:]) == "d^{-1}" and value[-2].face == "upright" and value[:-2]
    return value[:-2] if has_unit and not any(map(starts_symbol, value[:-2])) else value


def _seems_to_continue(statement: Statement) -> bool:
    """After a comma, one symbol may start a condition or a sentence."""
    is_sum = statement.after == "comma" and len(split(statement.nodes, "+", "-")) > 1
    return _is_term(statement) and (is_sum or statement.after in ("row", "line"))


def _is_term(statement: Statement) -> bool:
    return not statement.has("=", *INEQUALITIES)
