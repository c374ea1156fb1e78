"""The right side of an equation as an expression tree, with its implied products."""

import re
from collections.abc import Mapping, Sequence

from fracepi import limits
from fracepi.errors import ModelError, shorten
from fracepi.modeling.characters import NAME
from fracepi.modeling.expressions import (
    ARITIES,
    TIME,
    Expression,
    add,
    call,
    multiply,
    named,
    names_in,
    negate,
    number,
    replace,
    walk,
)
from fracepi.modeling.latex_input.left_sides import is_by_time
from fracepi.modeling.latex_input.nodes import BLANK, OPENERS, THIN_SPACE, Node, flat, split
from fracepi.modeling.latex_input.paper import Definition
from fracepi.modeling.latex_input.quantities import (
    is_argument,
    read_number,
    read_term,
    refuse_stray_number,
    timed_rows,
)
from fracepi.modeling.latex_input.scope import Scope
from fracepi.modeling.latex_input.symbols import (
    Cursor,
    Symbol,
    Written,
    head,
    letters_ahead,
    read_written,
    starts_symbol,
    unexpected,
    with_index,
)
from fracepi.modeling.latex_input.tokens import Place
from fracepi.modeling.parser import parse
from fracepi.modeling.typesetting.alphabet import GREEK
from fracepi.modeling.values import initial_name

_FUNCTIONS = {**{name: name for name in ARITIES if name != "Gamma"}, "ln": "log"}
_WITHOUT_BACKSLASH = {word for word in GREEK if len(word) > 2} | {"frac", "cdot", "mu"}
_PI = named("pi")
_LAGS = ("(t-", "[t-", "{t-")


def model_expression(text: str, scope: Scope) -> Expression:
    """An expression in the notation of model files. Its new names are parameters."""
    names = set(re.findall(rf"(?<![\w.]){NAME}", text)) - _FUNCTIONS.keys() - {"pi"}
    meant = {name: scope.meant(name) for name in names - {"t"}}
    scope.alone.update(meant.values())
    tree = parse(text, names - {"Gamma"} if "Gamma(" in text else names, delayable=names)
    return replace(tree, lambda node: named(meant[node.name]) if node.name in meant else None)


class Formulas:
    """Recursive descent. `bound` has the arguments of the function that is being written out."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.bound: Mapping[str, Expression] = {}
        self.depth = 0
        self.within = ""  # the function whose argument is being read

    def read(self, nodes: Sequence[Node], place: Place) -> Expression:
        self.scope.paper.allowance.spend(len(nodes), place)
        self.depth += 1
        if self.depth > limits.NESTING:
            raise place.error(
                f"The formula is nested more than {limits.NESTING} deep, or is defined by itself."
            )
        cursor, terms = Cursor(nodes, place), list[Expression]()
        while not terms or cursor.peek().is_sign("+", "-"):
            is_minus = self.signs(cursor)
            term = self.product(cursor)
            terms.append(negate(term) if is_minus else term)
        if not cursor.is_done:
            raise unexpected(cursor.peek())
        self.depth -= 1
        return add(terms)

    def defined(self, definition: Definition, given: Sequence[Expression] = ()) -> Expression:
        outer, self.bound = self.bound, dict(zip(definition.arguments, given, strict=False))
        place = definition.symbol.place
        if isinstance(definition.right, str):
            try:
                tree = model_expression(definition.right, self.scope)
            except ModelError as error:
                raise ModelError(f"{place.label}: {error}") from None
            tree = replace(tree, lambda node: self.bound.get(node.name))
        else:
            tree = self.read(definition.right, place)
        self.bound = outer
        for _ in walk(tree) if given else ():
            self.scope.paper.allowance.spend(1, place)
        return tree

    def signs(self, cursor: Cursor) -> bool:
        is_minus = False
        while cursor.peek().is_sign("+", "-"):
            if cursor.peek(1).is_sign("-") and cursor.peek().text == "-" and not cursor.peek(1).gap:
                raise cursor.peek().place.error(
                    "Is this a dash? Give one value, or one minus sign."
                )
            is_minus ^= cursor.take().text == "-"
        return is_minus

    def product(self, cursor: Cursor) -> Expression:
        above, below = [self.factor(cursor)], list[Expression]()
        is_below = False
        while True:
            node = cursor.peek()
            if node.is_sign("*", "/"):
                cursor.take()
                if node.text == "*" and cursor.peek().is_sign("*"):
                    raise cursor.peek().place.error("Write a power with ^.")
                is_below, is_minus = node.text == "/", self.signs(cursor)
                factor = self.factor(cursor)
                (below if is_below else above).append(negate(factor) if is_minus else factor)
                continue
            if node.kind == "end" or (node.kind == "sign" and not node.is_sign(*OPENERS, "|")):
                break
            if is_below:
                raise node.place.error(
                    "As in a/bc, it is unclear where the divisor ends. Use \\frac or brackets."
                )
            refuse_stray_number(cursor)
            above.append(self.factor(cursor))
        return call("div", multiply(above), multiply(below)) if below else multiply(above)

    def factor(self, cursor: Cursor) -> Expression:
        """One factor with its powers."""
        node, run = cursor.peek(), letters_ahead(cursor)
        word = run or (node.text.lstrip("\\") if node.kind in ("macro", "word") else "")
        if word in _FUNCTIONS and (node.kind == "macro" or not self.scope.is_known(word)):
            cursor.index += len(run) or 1
            found = self.function(word, cursor, node)
        elif (
            run in _WITHOUT_BACKSLASH
            and not self.scope.is_known(run[0])
            and run not in self.scope.declared
        ):
            raise node.place.error(f"Did you mean \\{run}? For a product, put spaces between.")
        elif node.kind == "word" and self.scope.is_product(node.text):
            self.scope.reading(f"{node.text} is read as the product {'*'.join(node.text)}.")
            letters = [node._replace(kind="letter", text=x, gap=BLANK) for x in node.text]
            cursor.nodes[cursor.index : cursor.index + 1] = letters
            return self.factor(cursor)
        elif starts_symbol(node):
            found = self.quantity(cursor)
        else:
            found = self.atom(cursor)
        self.skip_time(found, cursor)
        if cursor.peek().kind == "sup":
            found = self.raised(found, cursor.take().parts, node.place)
        return found

    def skip_time(self, tree: Expression, cursor: Cursor) -> None:
        """The (t) of (S + I)(t) is no factor, and the bracket of (SI)(t - τ) may be none."""
        ahead, opener = flat(cursor.nodes[cursor.index : cursor.index + 3]), cursor.peek()
        is_lagged = ahead in _LAGS and opener.gap != THIN_SPACE
        if ahead == "(t)":
            cursor.index += 3
        elif is_lagged and any(map(self.changes, names_in(tree) - {"t"})):
            raise opener.place.error(
                "For a delay, give each compartment its own time. For a product, put \\cdot."
            )

    def raised(self, base: Expression, powers: Sequence[Sequence[Node]], at: Place) -> Expression:
        if len(powers) > 1:
            raise at.error("There are two powers on one symbol. Use brackets.")
        return call("pow", base, self.read(powers[0], at)) if powers else base

    def atom(self, cursor: Cursor) -> Expression:
        node = cursor.peek()
        if node.kind == "digit" or node.is_sign("."):
            value, text = read_number(cursor)
            if "," in text:
                self.scope.reading(f"{text} is read as {value:.15g}: the comma groups thousands.")
            is_percent = cursor.peek().is_sign("%") and cursor.take()
            return number(value / 100 if is_percent else value)
        if node.is_sign(*OPENERS):
            return self.read(cursor.bracket(), node.place)
        cursor.take()
        if node.is_sign("|"):
            inside_bars = []
            while not cursor.take().is_sign("|"):
                if cursor.is_done:
                    raise node.place.error("The '|' is never closed.")
                inside_bars.append(cursor.peek(-1))
            return call("abs", self.read(inside_bars, node.place))
        if is_by_time(node):
            raise node.place.error("A derivative is read only on the left of an equation.")
        if node.kind == "fraction":
            return call("div", *(self.read(part, node.place) for part in node.parts))
        if node.kind == "root":
            inside = self.read(node.parts[0], node.place)
            if not node.parts[1]:
                return call("sqrt", inside)
            return call("pow", inside, call("div", number(1), self.read(node.parts[1], node.place)))
        if node.kind == "cases":
            return self.cases(node)
        if node.text == r"\sum":
            return self.sum(cursor, node)
        raise unexpected(node)

    def function(self, word: str, cursor: Cursor, node: Node) -> Expression:
        name = _FUNCTIONS[word]
        powers = cursor.take().parts if cursor.peek().kind == "sup" else ()
        if cursor.peek().kind == "sub" or (powers and (name == "exp" or flat(powers[0]) == "-1")):
            raise node.place.error(f"This form of {word} is not read.")
        if cursor.peek().is_sign(*OPENERS):
            parts = split(cursor.bracket(), ",")
        else:
            parts = [term := list(read_term(cursor))]
            is_angle = term and term[-1].text == "t" and all(x.kind != "macro" for x in term)
            if len(term) > 1 and not is_angle and head(term) is None:
                raise node.place.error(f"Put brackets around the argument of {word}.")
        least, most = ARITIES[name]
        if not least <= len(parts) <= most:
            raise node.place.error(f"{word} cannot take {len(parts)} argument(s).")
        if word == "log":
            self.scope.reading("log is read as the natural logarithm.")
        tree = self.value_of(name, parts, node.place)
        return self.raised(tree, powers, node.place)

    def value_of(self, function: str, parts: Sequence[Sequence[Node]], at: Place) -> Expression:
        outer, self.within = self.within, function
        tree = call(function, *(self.read(part, at) for part in parts))
        self.within = outer
        return tree

    def sum(self, cursor: Cursor, node: Node) -> Expression:
        scripts, paper = {"sub": "", "sup": ""}, self.scope.paper
        while cursor.peek().kind in scripts:
            script = cursor.take()
            scripts[script.kind] = flat(script.parts[0])
        index, _, first = scripts["sub"].partition("=")
        values = None if first else paper.range_of(index)
        if first and scripts["sup"] and re.fullmatch("[a-z]", index):
            low, high = (paper.whole_number(x, node.place) for x in (first, scripts["sup"]))
            values = range(low, high + 1)
        if values is None:
            raise node.place.error(r"A sum needs its limits, as in \sum_{j=1}^{3}.")
        term = read_term(cursor)
        paper.indices.add(index)
        return add(self.read(with_index(term, index, value), node.place) for value in values)

    def cases(self, node: Node) -> Expression:
        """A value for each interval of time."""
        terms, switches, reached = [], list[Expression](), number(0)
        rows, otherwise = timed_rows(node)
        for value, ends in rows:
            start = self.read(ends[0], node.place) if ends[0] else number(0)
            if start != reached and not otherwise:
                raise value[0].place.error("Each case must start where the last ends, from 0.")
            reached = self.read(ends[1], node.place) if ends[1] else TIME
            switches.append(call("pulse", start, reached) if ends[1] else call("step", start))
            terms.append(multiply([self.read(value, node.place), switches[-1]]))
        if otherwise:
            rest = add([number(1), *map(negate, switches)])
            terms.append(multiply([self.read(otherwise, node.place), rest]))
        elif reached != TIME:
            raise node.place.error("The last case must hold for all later times.")
        return add(terms)

    def quantity(self, cursor: Cursor) -> Expression:
        """A symbol, with its arguments and its power."""
        scope, before, start = self.scope, cursor.peek(-1), cursor.peek()
        written = read_written(cursor, scope.words)
        labels = scope.labels_on(written)
        symbol, powers = written.symbol(labels), written.above[labels:]
        is_joined = start.kind == "letter" and written.base.kind == "word"
        if is_joined and set(written.base.text) <= scope.compartments.keys():
            raise symbol.place.error(
                f"{symbol.name} could be one name or a product. Write it in \\mathrm "
                "for the name, and put a space in the product."
            )
        if symbol.name == "e" and len(powers) == 1 and scope.is_exponential(flat(powers[0])):
            scope.exponentials.append(symbol.place)
            return self.value_of("exp", powers, symbol.place)
        if symbol.name == "pi_":
            if self.within in ("sin", "cos") or (
                before.kind == "digit" and not scope.is_known("pi_")
            ):
                return self.raised(_PI, powers, symbol.place)
            if not scope.is_known("pi_"):
                scope.reading("\\pi is read as a parameter, named pi_, and not as 3.14159...")
        if symbol.name == "Delta" and cursor.peek().text in scope.compartments:
            scope.reading("\\Delta is read as a parameter, and not as a Laplacian or a difference.")
        scope.refuse_derivative(written, symbol)
        return self.raised(self.applied(cursor, written, symbol), powers, symbol.place)

    def applied(self, cursor: Cursor, written: Written, symbol: Symbol) -> Expression:
        """The symbol, with the bracket that follows if that holds its arguments and no factor."""
        scope, name, start, opener = self.scope, symbol.name, cursor.index, cursor.peek()
        definition = scope.definition(name) if name in scope.definitions else None
        is_function = definition and definition.arguments and name not in self.bound
        ahead = flat(cursor.nodes[start : start + 3])
        is_lagged = ahead in _LAGS
        has_bracket = opener.is_sign("(") or (is_lagged and scope.varies(name))
        has_bracket = has_bracket and (bool(is_function) or opener.gap != THIN_SPACE)
        has_bracket = has_bracket or ahead in ("[t]", "(t)")
        if is_lagged and not has_bracket and name in scope.compartments:
            raise opener.place.error("For a delay, remove the space. For a product, put \\cdot.")
        inside = cursor.bracket() if has_bracket else ()
        text = flat(inside)
        if name == "Gamma" and inside and scope.is_gamma(inside):
            return call("Gamma", self.read(inside, opener.place))
        if name != "t" and name not in self.bound:
            scope.name(symbol)
        if definition and is_function:
            return self.called(definition, inside if text != "t" else (), symbol.place)
        tree = self.bound.get(name, named(name))
        varies = scope.varies(tree.name)
        if text == "t" and name != "t":
            if not (name in self.bound or scope.is_known(name)):
                scope.timed.setdefault(name, symbol.place)
            return tree
        if text == "0" and name in scope.compartments:
            return named(initial_name(name))
        if text == "0":
            raise symbol.place.error(f"Write out the value of {name} at time 0.")
        if re.match("t[-+]", text) and name != "t":
            if name in self.bound or self.changes(name):
                return self.delayed(tree, inside, symbol.place)
            if not self.within:  # k(t - t0) is a product in e^{-k(t - t0)}
                raise symbol.place.error(
                    f"{symbol.latex}({shorten(text, 30)}) could be a product or an earlier value. "
                    f"Put \\cdot before the bracket, or define {symbol.latex}(t)."
                )
            scope.alone.add(name)
        elif name in self.bound or name == "t" or not inside:
            scope.alone.add(name)
        elif is_argument(inside, varies):
            raise symbol.place.error(
                f"The function {symbol.latex}({shorten(text, 30)}) is not defined with these "
                "arguments. Add its definition, or for a product put \\cdot before the bracket."
            )
        elif not scope.is_known(name):
            scope.doubts.append((written, symbol, inside))
        cursor.index = start
        return tree

    def changes(self, name: str) -> bool:
        """Whether it depends on the time. With k = a + b, k(t - c) is no earlier value."""
        scope, waiting = self.scope, [name]
        for each in waiting:
            if each == "t" or each in scope.compartments or (each in scope.timed and each != name):
                return True
            if each in scope.definitions:
                waiting += names_in(self.defined(scope.definition(each))) - set(waiting)
        return False

    def delayed(self, tree: Expression, inside: Sequence[Node], at: Place) -> Expression:
        time = self.read(inside, at)
        lag = add(map(negate, time.args[1:]))
        if tree.op != "name" or time.args[0] != TIME or time.args[1].op != "neg":
            raise at.error("A delay reads I(t - \\tau), with a constant that is not negative.")
        return call("delay", tree, lag)

    def called(self, definition: Definition, inside: Sequence[Node], at: Place) -> Expression:
        own = [self.bound.get(name, named(name)) for name in definition.arguments]
        given = [self.read(part, at) for part in split(inside, ",")] if inside else own
        if len(given) != len(own):
            raise at.error(f"{definition.symbol.name} is defined with {len(own)} argument(s).")
        if [each.name for each in given] == list(definition.arguments) and not self.bound:
            return named(definition.symbol.name)
        return self.defined(definition, given)
