"""Names, numbers and expression trees as boxes."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache

from fracepi.modeling.characters import PRIMES
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.expressions import Expression, named
from fracepi.modeling.functions import FUNCTIONS
from fracepi.modeling.memory import Memory, Setting
from fracepi.modeling.parser import parse
from fracepi.modeling.strata import Strata, element_name, split_name, split_prefix
from fracepi.modeling.text import binds_below, summands
from fracepi.modeling.typesetting.alphabet import GREEK, VARIANTS
from fracepi.modeling.typesetting.boxes import (
    INDICATOR,
    NOTHING,
    SPACE,
    SUM,
    Box,
    fenced,
    joined,
    operator,
    row,
    scripts,
)
from fracepi.modeling.typesetting.symbol_reader import read_symbol

_OPERATOR_MARKS = {"caputo": "C", "abc": "ABC", "cf": "CF"}
# Fractal-fractional, with a power-law, Mittag-Leffler or exponential kernel.
_FRACTAL_MARKS = {"caputo": "FFP", "abc": "FFM", "cf": "FFE"}
_MINUS = Box("sign", "−")
_STAR = re.compile(r"(.+)_star_*")
_SCALE = re.compile(r"scale\((.+)\)")
_COMMA = operator(",")
_symbols: ContextVar[Mapping[str, str]] = ContextVar("symbols", default=FrozenDict())  # noqa: B039


def _word(text: str) -> Box:
    text = GREEK.get(text, text)
    return Box("number" if text.isdigit() else "letter" if len(text) == 1 else "word", text)


@contextmanager
def written_with(symbols: Mapping[str, str]) -> Iterator[None]:
    """Within the block, and in this thread alone, `symbol` gives a model's own `symbols`."""
    token = _symbols.set(symbols)
    try:
        yield
    finally:
        _symbols.reset(token)


def symbol(name: str) -> Box:
    """A name of the model, or a value name: S_star is S*, and initial.S is S(0)."""
    if text := _symbols.get().get(name):
        return read_symbol(text)
    if scaled := _SCALE.fullmatch(name):
        return row(Box("word", "scale"), fenced(symbol(scaled[1])))
    prefix, compartment = split_prefix(name)
    if prefix == "initial.":
        return row(symbol(compartment), fenced(Box("number", "0")))
    if prefix:
        return row(Box("word", prefix[:-1]), fenced(symbol(compartment)))
    if starred := _STAR.fullmatch(name):
        return scripts(symbol(starred[1]), above=Box("sign", "∗"))
    family, labels = split_name(name)
    if labels:
        return _indexed(symbol(family), [Box("text", label) for label in labels])
    return usual_symbol(name)


def _indexed(base: Box, slots: Sequence[Box]) -> Box:
    """C with ab below it. Commas part all but single letters, and follow any subscript."""
    comma = Box("sign", ",")
    below = row(*slots) if all(x.kind == "letter" for x in slots) else joined(comma, slots)
    if base.kind != "scripts":
        return scripts(base, below)
    base, own, above = base.parts
    return scripts(base, below if own == NOTHING else row(own, comma, below), above)


@lru_cache(maxsize=4096)
def usual_symbol(name: str) -> Box:
    """beta1, β₁ and beta_1 all give β with a 1 below.

    Use it for letters of our own, such as the d of d/dt, which no model's symbol may replace.
    """
    if set(name).isdisjoint(VARIANTS):
        name = unicodedata.normalize("NFKC", name)
    else:
        name = "".join(c if c in VARIANTS else unicodedata.normalize("NFKC", c) for c in name)
    if 0 < (primes := name.count("′")) <= len(PRIMES):
        return row(usual_symbol(name.replace("′", "")), Box("sign", PRIMES[primes - 1]))
    parts = re.fullmatch(r"([^\d_]+)(\d*)(?:_(.*[^_]))?", name)
    if parts is None or parts[1] == name or _word(parts[1]).kind == "word":
        return _word(name)
    below = [*filter(None, [parts[2]]), *(parts[3].split("_") if parts[3] else ())]
    return scripts(_word(parts[1]), joined(Box("sign", ","), map(_word, below)))


def number_text(value: float, digits: int = 6) -> str:
    """Rounded to `digits`, but with every digit of a count, in groups of three."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** min(digits, 4) <= abs(value) < 1e12 and digits < 15:
        whole = len(f"{abs(value):.0f}")
        return f"{value:,.0f}" if whole >= digits else f"{value:,.{digits}g}"
    return f"{value + 0.0:.{digits}g}"


def numeral(text: str) -> Box:
    """A number as Python writes it."""
    digits, _, power = text.lstrip("-").partition("e")
    box = Box("number", digits)
    if power:
        tens = scripts(Box("number", "10"), above=numeral(str(int(power))))
        box = tens if digits == "1" else row(box, operator("×"), tens)
    return row(_MINUS, box) if text.startswith("-") else box


def amount(value: float, digits: int = 6) -> Box:
    return numeral(number_text(value, digits))


def as_given(text: str) -> Box:
    """A constant with the digits that it was typed with, and a quotient on one line: 1/7."""
    if plain := re.fullmatch(r"\+?(-?[0-9.]+(?:e[-+]?[0-9]+)?)", text.lower()):
        return numeral(plain[1])
    tree = parse(text)
    return _on_one_line(tree) if tree.op == "div" else typeset(tree)


def _on_one_line(quotient: Expression) -> Box:
    return row(typeset(quotient.args[0], 2), operator("/"), typeset(quotient.args[1], 3))


def _starts_with_digit(box: Box) -> bool:
    is_open = box.kind in ("row", "scripts") and bool(box.parts)
    return _starts_with_digit(box.parts[0]) if is_open else box.kind == "number"


def _is_word(box: Box) -> bool:
    return _is_word(box.parts[0]) if box.kind == "scripts" else box.kind == "word"


def _times(left: Box, right: Box) -> Box:
    """A thin space, unless that would run two numbers together, or a word into a name."""
    is_mixed = left.kind == "number" and right.kind == "fraction"  # 2½ is two and a half
    if _starts_with_digit(right.parts[0] if is_mixed else right):
        return operator("·")
    if {left.parts[:1], right.parts[:1]} & {(INDICATOR,)}:
        return SPACE
    are_names = {left.kind, right.kind} <= {"word", "letter", "scripts", "accent"}
    has_word = _is_word(left) or _is_word(right)
    return row(SPACE, Box("sign", "·"), SPACE) if are_names and has_word else SPACE


def _product(factors: list[Box]) -> Box:
    return row(factors[0], *(row(_times(a, b), b) for a, b in itertools.pairwise(factors)))


def _power(base: Expression, exponent: Expression) -> Box:
    box = typeset(base, 4)
    if box.kind == "row" or (box.kind == "scripts" and box.parts[2] != NOTHING):
        box = fenced(box)
    if exponent.op == "div":
        return scripts(box, above=_on_one_line(exponent))
    return scripts(box, above=typeset(exponent))


def typeset(node: Expression, level: int = 0) -> Box:
    """Bracketed if it binds less tightly than `level`."""
    if binds_below(node, level) or (node.op == "sum_over" and level > 2):
        return fenced(typeset(node))
    match node.op:
        case "number":
            return amount(node.value, 15)
        case "name":
            return symbol(node.name)
        case "label":
            return Box("text", node.name)
        case "index":
            steps = [Box("sign", "−" if node.value < 0 else "+"), amount(abs(node.value))]
            return row(usual_symbol(node.name), *(steps if node.value else ()))
        case "element" if all(slot.op == "label" for slot in node.args):
            return symbol(element_name(node.name, (slot.name for slot in node.args)))
        case "element":
            return _indexed(symbol(node.name), list(map(typeset, node.args)))
        case "where":
            condition = joined(Box("sign", node.name), map(typeset, node.args))
            return scripts(INDICATOR, condition)
        case "sum_over":
            over = row(typeset(node.args[1]), Box("sign", "∈"), Box("word", node.name))
            return row(scripts(SUM, over), SPACE, typeset(node.args[0], 2))
        case "add" | "neg":
            (is_minus, first), *rest = summands(node)
            terms = (row(operator("−" if minus else "+"), typeset(t, 2)) for minus, t in rest)
            return row(_MINUS if is_minus else NOTHING, typeset(first, 2), *terms)
        case "mul":
            *before, last = node.args  # a sum would seem to take in the factors after it
            factors = (typeset(arg, 3 if arg.op == "sum_over" else 2) for arg in before)
            return _product([*factors, typeset(last, 2)])
        case "div":
            return Box("fraction", parts=tuple(map(typeset, node.args)))
        case "pow":
            return _power(*node.args)
        case "delay":
            time = row(usual_symbol("t"), operator("−"), typeset(node.args[1], 2))
            return row(typeset(node.args[0]), fenced(time))
        case "sqrt":
            return Box("root", parts=(typeset(node.args[0]),))
        case "r0":
            named_part = fenced(joined(_COMMA, map(typeset, node.args))) if node.args else NOTHING
            return row(usual_symbol("R0"), named_part)
        case "abs":
            return fenced(typeset(node.args[0]), "||")
        case "integral":
            integrand, variable, low, high = node.args
            sign = scripts(Box("sign", "∫"), typeset(low), typeset(high))
            return row(sign, typeset(integrand, 2), SPACE, usual_symbol("d"), typeset(variable))
    name = Box("function", FUNCTIONS[node.op].printed if node.op in FUNCTIONS else node.op)
    if node.op == "log" and node.args[0].op == "div":
        return row(name, typeset(node.args[0]))
    return row(name, fenced(joined(_COMMA, map(typeset, node.args))))


def derivative(memory: Memory, subject: Box, names: Iterable[str]) -> Box:
    """The left side of these compartments' equation. With phases, see `phase_rows`."""
    if memory.phases:
        return _by_phase(subject)
    orders = {memory.order_settings[name] for name in names}
    order = row(Box("word", "order"), fenced(subject)) if len(orders) > 1 else orders.pop()
    return _derivative_of(subject, memory, order)


def _by_phase(subject: Box) -> Box:
    return row(scripts(usual_symbol("D"), usual_symbol("t")), SPACE, subject)


def _setting(given: Setting | Box) -> Box:
    if isinstance(given, Box):
        return given
    return symbol(given) if isinstance(given, str) else amount(given)


def _derivative_of(subject: Box, memory: Memory, order: Setting | Box, start: Box = NOTHING) -> Box:
    power, dimension = _setting(order), _setting(memory.fractal_setting)
    is_fractal = memory.fractal_setting != 1
    if order == 1:
        d, time = (
            usual_symbol("d"),
            scripts(usual_symbol("t"), above=dimension) if is_fractal else usual_symbol("t"),
        )
        return Box("fraction", parts=(row(d, subject), row(d, time)))
    mark = (_FRACTAL_MARKS if is_fractal else _OPERATOR_MARKS)[memory.operator]
    is_continuous = memory.continuous and memory.operator != "caputo"
    below = Box("word", "continuous") if is_continuous else NOTHING
    above = row(power, Box("sign", ","), SPACE, dimension) if is_fractal else power
    before = scripts(NOTHING, start, Box("word", mark))
    return row(before, scripts(usual_symbol("D"), below, above), SPACE, subject)


def _intervals(memory: Memory) -> Iterator[tuple[Box, Box]]:
    """The start of each phase, and its interval as the end of a row."""
    starts = [amount(0), *(typeset(phase.start) for phase in memory.phases)]
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        interval = row(usual_symbol("t"), operator("≥"), start)
        if end is not None:
            interval = row(start, operator("≤"), usual_symbol("t"), operator("<"), end)
        yield start, row(_COMMA, *[SPACE] * 6, interval)


def phase_rows(memory: Memory, timeline: Sequence[Memory]) -> Iterator[tuple[Box, Box]]:
    """Both sides of the derivative in each phase, with its interval, if there are phases."""
    if not memory.phases:
        return
    for each, (start, interval) in zip(timeline, _intervals(memory), strict=True):
        orders = []
        for family, names in Strata().grouped(each.order_settings).items():
            is_shared = len({each.order_settings[name] for name in names}) == 1
            shown = {family: names[0]} if is_shared else dict(zip(names, names, strict=True))
            orders += [(symbol(x), each.order_settings[name]) for x, name in shown.items()]
        if len({order for _, order in orders}) == 1:
            orders = [(usual_symbol("y"), orders[0][1])]
        for subject, order in orders:
            right = _derivative_of(subject, each, order, start)
            yield _by_phase(subject), row(right, interval)


def setting_rows(memory: Memory, timeline: Sequence[Memory]) -> Iterator[tuple[Box, Box]]:
    """What changes the solution but does not show in the operator, where it is not the default."""
    settings = {}
    if any(x.time_scale != 1 and (x.fractal_setting != 1 or not x.is_ordinary) for x in timeline):
        settings["time_scale"] = [amount(each.time_scale, 15) for each in timeline]
    if any(each.normalization != "standard" for each in timeline):
        settings["normalization"] = [Box("word", each.normalization) for each in timeline]
    for key, values in settings.items():
        if len(set(values)) == 1:
            yield Box("word", key), values[0]
            continue
        for value, (_, interval) in zip(values, _intervals(memory), strict=True):
            yield Box("word", key), row(value, interval)


def matrix(rows: Iterable[Iterable[Box]]) -> Box:
    return Box("matrix", parts=tuple(Box("row", parts=tuple(line)) for line in rows))


def total(names: Iterable[str]) -> Box:
    return joined(operator("+"), (typeset(named(name)) for name in names))
