"""Text to expression trees, with errors that point at the place and suggest a repair."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, NoReturn

import numpy as np

from fracepi import limits
from fracepi.errors import ModelError, UnknownNameError, shorten, suggest
from fracepi.modeling.characters import NAME, PASTED, SUPERSCRIPTS
from fracepi.modeling.expressions import (
    ARITIES,
    OPERATIONS,
    TIME,
    Expression,
    add,
    multiply,
    named,
    negate,
    number,
)
from fracepi.modeling.strata import Strata, split_name
from fracepi.wording import blanked

FlowRate = Callable[[Expression | None, Expression | None], Expression]

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|->|\S)"
)
_RAISED_POINT = re.compile(r"(?<![\w.^])0·[0-9]+")  # as some journals print it: never 0 times
_NO_STRATA = Strata()
_CLOSERS = {"(": ")", "[": "]"}
_OTHER_SPELLINGS = {"ln": "log", "π": "pi", "heaviside": "step", "time": "t"}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(
    text: str,
    names: Collection[str] = (),
    functions: Mapping[str, tuple[int, float]] | None = None,
    flow_rate: FlowRate | None = None,
    delayable: Collection[str] = (),
    strata: Strata = _NO_STRATA,
) -> Expression:
    """The tree of `text`, which may use `names`, `pi` and the standard functions.

    `functions` adds calls, each with its least and greatest number of arguments. An argument of
    one of those may be a flow, `A -> B`, which stands for `flow_rate` of its two ends.
    A name in `delayable` may be read at an earlier time, as in `I(t - tau)`.
    With `strata`, the tree may hold elements and sums: see `written.py`.
    """
    if not isinstance(text, str):
        raise ModelError(f"An expression must be text, not {shorten(repr(text))}.")
    if text == "?":  # as `fracepi new --latex` writes it
        raise ModelError('This is still to be given. Put its value in the place of the "?".')
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ModelError(
            f"The expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} "
            "characters. Split it into definitions."
        )
    if raised := _RAISED_POINT.search(text):
        raise ModelError(f"In {shorten(raised[0])}, write the decimal point as '.'.")
    with np.errstate(all="ignore"):
        plain = text.translate(PASTED)
        return _Parser(plain, names, functions or {}, flow_rate, delayable, strata).whole()


def _as_product(name: str, names: Collection[str]) -> list[str]:
    """Known names that, run together, spell `name`; empty if there are none."""
    spellings: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), 40) + 1):
        for start in list(spellings):
            if name[start:end] in names:
                spellings[end] = [*spellings[start], name[start:end]]
                break
    return spellings.get(len(name), [])


class _Parser:
    """Recursive descent. Powers bind tightest and to the right, so -a^b^c is -(a^(b^c))."""

    def __init__(
        self,
        text: str,
        names: Collection[str],
        functions: Mapping[str, tuple[int, float]],
        flow_rate: FlowRate | None,
        delayable: Collection[str],
        strata: Strata,
    ) -> None:
        self.text = text
        self.names, self.strata = names, strata
        self.functions = {**ARITIES, **functions}
        self.flow_rate, self.delayable = flow_rate, delayable
        self.tokens = [
            _Token(match.lastgroup or "", match.group(), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens += [_Token("end", "", len(text.rstrip()))] * 3
        self.index = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[self.index + ahead]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, message: str, token: _Token, error: type[ModelError] = ModelError) -> NoReturn:
        start = max(0, token.position - 50)
        excerpt = blanked(self.text[start : start + 90])
        raise error(f"{message}\n    {excerpt}\n    {' ' * (token.position - start)}^")

    def whole(self) -> Expression:
        tree = self.sum()
        if self.peek().kind != "end":
            self.unexpected()
        self.constant(tree)
        return tree

    def sum(self) -> Expression:
        terms = [self.product()]
        while self.peek().text in ("+", "-"):
            minus = self.take().text == "-"
            terms.append(negate(self.product()) if minus else self.product())
        return add(terms)

    def product(self) -> Expression:
        above, below = [self.signed()], list[Expression]()
        while self.peek().text in ("*", "/"):
            (above if self.take().text == "*" else below).append(self.signed())
        negative = above[0].op == "neg"
        if negative:
            above[0] = negate(above[0])
        tree = Expression("div", (multiply(above), multiply(below))) if below else multiply(above)
        return negate(tree) if negative else tree

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"The expression is nested more than {limits.NESTING} deep.", self.peek())
        if self.peek().text in ("+", "-"):
            tree = negate(self.signed()) if self.take().text == "-" else self.signed()
        else:
            tree = self.atom()
            if self.peek().text in ("^", "**"):
                self.take()
                tree = Expression("pow", (tree, self.signed()))
        self.depth -= 1
        return tree

    def atom(self) -> Expression:
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(f"The number {shorten(token.text)} is too large.", token)
            return number(float(token.text))
        if token.text == "sum" and self.is_sum_over():
            return self.sum_over()
        is_value = token.text in self.names and token.text in ARITIES
        if token.text in self.functions and self.peek().text == "(" and not is_value:
            return self.call(token)
        if token.kind == "name":
            value = self.value(token)
            is_at_time = (self.peek().text, self.peek(1).text) == ("(", "t")
            if value.name in self.delayable and is_at_time and self.peek(2).text != ")":
                return self.delayed(value)
            return value
        if token.text in _CLOSERS:
            tree = self.sum()
            self.close(token)
            return tree
        found = "the expression ends" if token.kind == "end" else f"found {token.text!r}"
        self.fail(f"Expected a number, a name or '(', but {found}.", token)

    def value(self, token: _Token) -> Expression:
        """A name, or an element such as C[a, child]."""
        name = self.known_name(token)
        if not self.strata or self.peek().text != "[":
            return named(name)
        opener = self.take()
        while self.peek().text not in ("[", "]", ""):  # a label such as 0-4 is several tokens
            self.take()
        self.close(opener)
        parts = split_name(self.text[opener.position : self.peek(-1).position + 1])[1]
        try:
            sets = self.strata.checked_sets(name, parts)
            slots = tuple(each.slot(part) for each, part in zip(sets, parts, strict=True))
        except ModelError as error:
            self.fail(str(error), opener)
        return Expression("element", slots, name=name)

    def is_sum_over(self) -> bool:
        """Whether `(... for b in` follows. A model may have values called sum, for and in."""
        depth = 0
        for ahead in range(len(self.tokens) - self.index - 3 if self.peek().text == "(" else 0):
            text = self.peek(ahead).text
            depth += (text in _CLOSERS) - (text in _CLOSERS.values())
            if depth == 0 or (depth, text, self.peek(ahead + 2).text) == (1, "for", "in"):
                return depth == 1
        return False

    def sum_over(self) -> Expression:
        opener = self.take()
        tree, clauses = self.sum(), list[tuple[Expression, str]]()
        while (self.peek().text, self.peek(2).text) == ("for", "in"):
            _, letter, _, name = (self.take() for _ in range(4))
            if name.text not in self.strata.sets:
                hint = suggest(name.text, self.strata.sets) or " The model has no `strata`."
                self.fail(f"There is no set '{shorten(name.text)}'.{hint}", name)
            if len(clauses) + self.depth > limits.NESTING:
                self.fail(f"The expression is nested more than {limits.NESTING} deep.", name)
            try:
                clauses.append((self.strata.sets[name.text].index(letter.text), name.text))
            except ModelError as error:
                self.fail(str(error), letter)
        if self.peek().text == ",":
            self.fail("A sum over two sets reads sum(... for a in A for b in B).", self.peek())
        self.close(opener)
        for index, over in reversed(clauses):
            tree = Expression("sum_over", (tree, index), name=over)
        return tree

    def close(self, opener: _Token) -> None:
        closer = _CLOSERS[opener.text]
        if self.peek().text == closer:
            self.take()
        elif self.peek().kind == "end" or self.peek().text in _CLOSERS.values():
            self.fail(f"The bracket '{opener.text}' is never closed. Add a '{closer}'.", opener)
        else:
            self.unexpected()

    def call(self, function: _Token) -> Expression:
        opener = self.take()
        args = [] if self.peek().text == ")" else [self.argument(function)]
        while self.peek().text == ",":
            self.take()
            args.append(self.argument(function))
        self.close(opener)
        least, most = self.functions[function.text]
        if not least <= len(args) <= most:
            count = f"{least}" if least == most else f"at least {least}"
            self.fail(f"{function.text}() takes {count} argument(s), not {len(args)}.", function)
        return Expression(function.text, tuple(args))

    def delayed(self, value: Expression) -> Expression:
        name, opener = value.name, self.take()
        time = self.sum()
        self.close(opener)
        if time.op != "add" or time.args[0] != TIME or time.args[1].op != "neg":
            self.fail(
                f"A delay reads {name}(t - tau), with a constant tau that is not negative. "
                f"For a product, write {name}*(...).",
                opener,
            )
        return Expression("delay", (value, add(map(negate, time.args[1:]))))

    def argument(self, function: _Token) -> Expression:
        first, start = self.peek(), self.index
        if self.flow_rate is None or function.text in ARITIES:
            return self.sum()
        is_end = first.kind == "name" and self.peek(1).text in ("->", "[")
        source = self.value(self.take()) if is_end else None
        if self.take().text != "->":
            self.index = start
            return self.sum()
        target = self.value(self.take()) if self.peek().kind == "name" else None
        try:
            return self.flow_rate(source, target)
        except ModelError as error:
            self.fail(str(error), first)

    def known_name(self, token: _Token) -> str:
        name = token.text
        if name in self.names or name == "pi":
            return name
        # µ and μ, or β₁ and β1, look alike and come from different keyboards.
        folded = unicodedata.normalize("NFKC", name)
        twins = [known for known in self.names if unicodedata.normalize("NFKC", known) == folded]
        if len(twins) == 1:
            return twins[0]
        if name in self.functions:
            self.fail(f"'{name}' is a function: write {name}(...).", token)
        if name == "sum" and self.strata:
            hint = f" A sum reads sum(... for b in {next(iter(self.strata.sets))})."
        elif name in _OTHER_SPELLINGS:
            hint = f" Did you mean '{_OTHER_SPELLINGS[name]}'?"
        elif self.peek().text in ("'", "’"):
            hint = f" A prime in a name is written {name}′."
        elif factors := _as_product(name, self.names):
            hint = f" Did you mean '{'*'.join(factors)}'?"
        elif self.peek().text == "(":
            hint = suggest(name, self.functions)
        else:
            hint = suggest(name, self.names)
        self.fail(f"Unknown name '{shorten(name)}'.{hint}", token, UnknownNameError)

    def unexpected(self) -> NoReturn:
        token, before = self.peek(), shorten(self.peek(-1).text)
        if (token.text, self.peek(1).text, self.peek(2).text) == ("(", "t", ")"):
            self.fail(f"Write '{before}' without '(t)', or '{before}*t' for a product.", token)
        if token.kind in ("name", "number") or token.text in _CLOSERS:
            after = shorten(token.text)
            self.fail(f"An operator is missing. Did you mean '{before}*{after}'?", token)
        if token.text in _CLOSERS.values():
            self.fail(f"The bracket '{token.text}' closes nothing. Remove it.", token)
        if token.text in SUPERSCRIPTS:
            power = SUPERSCRIPTS.index(token.text)
            self.fail(f"Write powers with ^. Did you mean '{before}^{power}'?", token)
        if token.text in "'’" and self.peek(-1).kind == "name":
            self.fail(f"Unexpected {token.text!r}. A prime in a name is written {before}′.", token)
        hint = " Write decimals with a point." if token.text == "," else ""
        self.fail(f"Unexpected {token.text!r}.{hint}", token)

    def constant(self, node: Expression) -> float | None:
        """The value of a part that holds no name. Refuses those that no float can hold."""
        if node.op == "number":
            return node.value
        args = [self.constant(arg) for arg in node.args]
        if node.op == "pow" and abs(args[1] or 0) > limits.EXPONENT:
            self.fail(f"An exponent is too large: the limit is {limits.EXPONENT}.", self.tokens[0])
        if node.op == "div" and args[1] == 0:
            self.fail("The expression divides by zero.", self.tokens[0])
        if node.op not in OPERATIONS or None in args:
            return None
        value = float(OPERATIONS[node.op](*args))
        if not math.isfinite(value):
            self.fail("A part of the expression is too large or is undefined.", self.tokens[0])
        return value
