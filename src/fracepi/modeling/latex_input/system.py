"""The trees of a system: its equations, and the definitions and parameters that they reach."""

from collections.abc import Iterable

from fracepi.errors import ModelError, shorten
from fracepi.modeling.expressions import Expression, call, named, names_in, replace, walk
from fracepi.modeling.latex_input.formulas import Formulas, model_expression
from fracepi.modeling.latex_input.nodes import flat
from fracepi.modeling.latex_input.operators import stages_of
from fracepi.modeling.latex_input.scope import Scope
from fracepi.modeling.values import compartment_of, is_initial
from fracepi.wording import listed

_IN_ROLE = "^"  # marks a letter where it stands for an order, until its name is settled


class System:
    """`starts` are the initial values given besides the text, as a model file would have them.

    Attributes
    ----------
    parameters
        Each with the constant that the text gives it, or None.
    open_functions
        The names written as N(t) that have neither a definition nor a value.
    untied
        The letters that are orders and nothing else, each with its value in the text or None.
    """

    def __init__(self, scope: Scope, starts: dict[str, str]) -> None:
        self.scope, self.formulas = scope, Formulas(scope)
        self.stages = stages_of(self.formulas)
        self.equations = {name: self.equation(name) for name in scope.compartments}
        self.blanks: dict[str, Expression] = {}
        self.initial = {name: self.start(name, starts) for name in scope.compartments}
        self.definitions: dict[str, Expression] = {}
        self.parameters: dict[str, Expression | None] = {}
        self.open_functions: list[str] = []
        self.untied: dict[str, Expression | None] = {}
        self.rates: set[str] = set()  # the letters that are both an order and a rate
        starting = [*filter(None, self.initial.values()), *(each.start for each in self.stages)]
        self.follow([*self.equations.values(), *starting])
        self.initial |= {x: tree for x, tree in self.blanks.items() if tree.name in self.parameters}
        scope.settle_doubts()
        self.settle_orders()
        self.write_out_starts()
        for name in sorted(scope.paper.indices & self.parameters.keys()):
            scope.reading(f"Outside subscripts, {name} is read as a parameter, not as the index.")
        for name in sorted(self.rates & scope.definitions.keys()):
            why = "it could be that of the rate or of the order"
            scope.remarks.add("left-out", f"The text's value of {name} is left out: {why}.")
        used = {*scope.consulted, *scope.orders, *scope.paper.used_sizes}
        if unused := [name for name in scope.definitions if name not in used]:
            scope.remarks.add("left-out", f"The equations do not use {listed(unused)}.")

    def as_order(self, tree: Expression) -> Expression:
        orders = self.scope.orders
        return replace(tree, lambda x: named(_IN_ROLE + x.name) if x.name in orders else None)

    def marked(self, tree: Expression) -> Expression:
        """An order's letter stands for the order in a power and in the gamma function."""

        def mark(node: Expression) -> Expression | None:
            if node.op == "pow":
                return call("pow", self.marked(node.args[0]), self.as_order(node.args[1]))
            return self.as_order(node) if node.op == "Gamma" else None

        return replace(tree, mark)

    def equation(self, name: str) -> Expression:
        symbol, left, right = self.scope.compartments[name]
        tree = self.marked(self.formulas.read(right, symbol.place))
        if not left.factor:
            return tree
        factor = self.as_order(self.formulas.read(left.factor, symbol.place))
        if factor.op == "add" or not names_in(factor).isdisjoint(self.scope.compartments):
            raise left.factor[0].place.error(
                "Only a constant factor may stand before a derivative."
            )
        self.scope.reading("Each equation is divided by the factor before its derivative.")
        if factor.op == "div" and factor.args[0].value == 1:
            return call("mul", factor.args[1], tree)
        return call("div", tree, factor)

    def start(self, name: str, starts: dict[str, str]) -> Expression | None:
        if name in starts:
            try:
                return model_expression(starts[name], self.scope)
            except ModelError as error:
                raise ModelError(f"initial.{name}: {error}") from None
        given = self.scope.paper.initial.get(name)
        if not given:
            return None
        if len(set(map(flat, given))) > 1:
            raise given[-1][0].place.error(f"{name} has two initial values. Keep one.")
        tree = self.formulas.read(given[0], given[0][0].place)
        if tree.op == "name" and not (self.scope.is_known(tree.name) or is_initial(tree.name)):
            self.blanks[name] = tree  # S(0) = S_0 says nothing, unless S_0 stands elsewhere too
            return None
        return tree

    def follow(self, trees: Iterable[Expression]) -> None:
        """Reads each definition that the trees need, and no other."""
        scope, waiting = self.scope, list(trees)
        seen = {"", "t", "pi", *self.equations}
        for tree in waiting:
            for name in (node.name for node in walk(tree)):
                if name in seen or name.startswith(_IN_ROLE) or is_initial(name):
                    continue
                seen.add(name)
                if name in scope.orders or name not in scope.definitions:
                    self.parameters[name] = None
                    continue
                body = self.marked(self.formulas.defined(scope.definition(name)))
                if names_in(body) - {"pi"}:
                    self.definitions[name] = body
                    waiting.append(body)
                else:
                    self.parameters[name] = body
        self.open_functions = [name for name in scope.timed if name in self.parameters]
        for name in self.open_functions:
            del self.parameters[name]

    def printed_order(self, letter: str) -> Expression | None:
        if letter not in self.scope.definitions or self.scope.is_given(letter, "order"):
            return None
        definition = self.scope.definition(letter)
        if names_in(tree := self.formulas.defined(definition)):
            raise definition.symbol.place.error(f"The order {letter} must be a number.")
        return tree

    def settle_orders(self) -> None:
        """A letter becomes a parameter if anything but the first orders depends on it."""
        trees = [*self.equations.values(), *self.definitions.values()]
        tied = {x[1:] for tree in trees for x in names_in(tree) if x.startswith(_IN_ROLE)}
        tied |= {each.fractal.name for each in self.stages}
        tied |= {tree.name for each in self.stages[1:] for tree in each.orders.values()}
        self.rates = self.scope.orders & self.parameters.keys()
        names = {}
        for letter in sorted(self.scope.orders):
            is_taken = letter in self.rates or letter in self.equations
            name = names[letter] = f"{letter}_order" if is_taken else letter
            if name != letter and name in self.scope.symbols:
                raise self.scope.symbols[name].place.error(
                    f"The name {name} is needed for an order."
                )
            printed = None if is_taken else self.printed_order(letter)
            (self.parameters if letter in tied else self.untied)[name] = printed
            if letter in self.rates:
                is_fractal = any(each.fractal.name == letter for each in self.stages)
                role = "fractal dimension" if is_fractal else "order"
                self.scope.remarks.add(
                    "order-as-rate",
                    f"The letter {letter} is the {role} of the derivative, and also a rate in the "
                    f"equations. They are read as two values: `{letter}` is the rate, and "
                    f"`{name if letter in tied else 'order'}` the {role}."
                    + " In a power, the letter stands for the latter."
                    * (letter in tied),
                )
        swaps = {_IN_ROLE + letter: named(name) for letter, name in names.items()}
        for table in (self.equations, self.definitions):
            table |= {x: replace(tree, lambda n: swaps.get(n.name)) for x, tree in table.items()}
        for each in self.stages:
            each.orders = {x: swaps.get(_IN_ROLE + o.name, o) for x, o in each.orders.items()}
            each.fractal = swaps.get(_IN_ROLE + each.fractal.name, each.fractal)

    def write_out_starts(self) -> None:
        """Puts each initial value in the place of S(0), where a formula has that."""
        plain = {
            name: tree
            for name, tree in self.initial.items()
            if tree and not any(map(is_initial, names_in(tree)))
        }

        def start(node: Expression) -> Expression | None:
            if not is_initial(node.name):
                return None
            if (name := compartment_of(node.name)) not in plain:
                raise ModelError(f"A formula uses {shorten(name)}(0). Give {node.name} a number.")
            self.scope.reading(f"In formulas, {name}(0) is replaced by its present value.")
            return plain[name]

        self.initial = {x: tree and replace(tree, start) for x, tree in self.initial.items()}
        for table in (self.equations, self.definitions):
            table |= {name: replace(tree, start) for name, tree in table.items()}
