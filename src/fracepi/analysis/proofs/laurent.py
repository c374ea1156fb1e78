"""Rates as Laurent polynomials with exact coefficients.

A variable is a compartment, or a part of a rate that is not a product of powers (a denominator
such as N, an exponential). Each is divided by its value at a chosen state, so that the state is
the point where every variable is 1, or 0 for what vanishes there.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import sympy

from fracepi.analysis.proofs.exact import NoExactFormError
from fracepi.analysis.proofs.intervals import ONE, ZERO, fraction

Power = int | Fraction
Monomial = tuple[tuple[int, Power], ...]  # (variable, power) pairs, sorted
Polynomial = dict[Monomial, Fraction]
UNIT: Monomial = ()
DIGITS = 40  # of a value that is not a fraction
_LARGEST_EXACT_ROOT = 20


def variable(index: int, power: Power = 1) -> Monomial:
    return ((index, power),)


def product(left: Monomial, right: Monomial, power: Power = 1) -> Monomial:
    """left × right^power."""
    powers = dict(left)
    for index, exponent in right:
        powers[index] = powers.get(index, 0) + power * exponent
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def combine(parts: Iterable[tuple[Fraction | int, Polynomial]]) -> Polynomial:
    """Σ weight × polynomial."""
    total: Polynomial = {}
    for weight, polynomial in parts:
        for monomial, coefficient in polynomial.items():
            total[monomial] = total.get(monomial, ZERO) + weight * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def shifted(polynomial: Polynomial, factor: Monomial) -> Polynomial:
    return {product(monomial, factor): value for monomial, value in polynomial.items()}


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    return combine((value, shifted(left, monomial)) for monomial, value in right.items())


def difference(left: Monomial, right: Monomial = UNIT) -> Polynomial:
    return combine([(1, {left: ONE}), (-1, {right: ONE})])


class Ring:
    """Writes expressions as polynomials. The compartments are its first variables, in order.

    Every variable is positive wherever the compartments are. A compartment that is 0 at the
    `state` is measured in `size`.
    """

    def __init__(
        self, compartments: Sequence[sympy.Symbol], state: Sequence[Fraction], size: Fraction
    ) -> None:
        self.bases: list[sympy.Expr] = list(compartments)
        self.count = len(compartments)
        self.scales = [value or size for value in state]
        self.vanishing = {index for index, value in enumerate(state) if not value}
        self.inputs = [frozenset([index]) for index in range(self.count)]
        self.relations: list[Polynomial] = []  # each is identically zero
        self.is_rounded = False
        self._known: dict[sympy.Expr, Polynomial] = {}
        self._atoms = {base: index for index, base in enumerate(self.bases)}

    @property
    def point(self) -> dict[sympy.Symbol, sympy.Rational]:
        return {
            base: sympy.Rational(0 if index in self.vanishing else self.scales[index])
            for index, base in enumerate(self.bases[: self.count])
        }

    def polynomial(self, node: sympy.Expr) -> Polynomial:
        if node not in self._known:
            self._known[node] = self._convert(node)
        return self._known[node]

    def _convert(self, node: sympy.Expr) -> Polynomial:
        if node.is_number:
            return combine([(self._value(node), {UNIT: ONE})])
        if node.is_Add:
            return combine((1, self.polynomial(term)) for term in node.args)
        if node.is_Mul:
            result = {UNIT: ONE}
            for factor in node.args:
                result = multiply(result, self.polynomial(factor))
            return result
        base, power = node.args if node.is_Pow and node.exp.is_Rational else (node, sympy.S.One)
        if power.is_Integer and power > 1 and base.is_Add:
            return multiply(self.polynomial(base), self.polynomial(base ** (power - 1)))
        index = self._atom(base)
        if power < 0 and index in self.vanishing:
            raise NoExactFormError
        if power.is_Integer:
            return {variable(index, int(power)): self.scales[index] ** int(power)}
        return {variable(index, fraction(power)): self._root(self.scales[index], power)}

    def _root(self, value: Fraction, power: sympy.Rational) -> Fraction:
        if power.q <= _LARGEST_EXACT_ROOT:
            above, below = (sympy.integer_nthroot(n, power.q) for n in value.as_integer_ratio())
            if above[1] and below[1]:
                return Fraction(int(above[0]), int(below[0])) ** power.p
        return self._value(sympy.Rational(value).evalf(DIGITS) ** power)

    def _value(self, node: sympy.Expr) -> Fraction:
        if not node.is_Rational:
            self.is_rounded, node = True, node.evalf(DIGITS)
        if not (node.is_Rational or node.is_Float) or (node and not 1e-300 < abs(node) < 1e300):
            raise NoExactFormError
        return fraction(node)

    def _atom(self, base: sympy.Expr) -> int:
        if base not in self._atoms:
            if not base.is_positive:
                raise NoExactFormError
            if base.is_Add:
                self._atoms[base] = self.define(base, self.polynomial(base))
            else:
                self._atoms[base] = self._append(base, self._value(base.xreplace(self.point)))
        return self._atoms[base]

    def _append(self, base: sympy.Expr, value: Fraction) -> int:
        index = len(self.bases)
        self.bases.append(base)
        self.scales.append(value or ONE)
        self.inputs.append(frozenset(self._atoms[symbol] for symbol in base.free_symbols))
        if not value:
            self.vanishing.add(index)
        return index

    def define(self, base: sympy.Expr, polynomial: Polynomial) -> int:
        """A new variable for `base`, which equals `polynomial` and is taken to be positive."""
        index = self._append(base, self.at_state(polynomial))
        own = {variable(index): self.scales[index]}
        self.relations.append(combine([(1, own), (-1, polynomial)]))
        return index

    def rescale(self, factors: dict[Monomial, Fraction]) -> None:
        """Moves the state, multiplying each variable's value there by its factor."""
        self.scales = [scale * factors.get(variable(i), ONE) for i, scale in enumerate(self.scales)]
        self.relations = [weighted(relation, factors) for relation in self.relations]
        self.is_rounded = True
        self._known.clear()

    def at_state(self, polynomial: Polynomial) -> Fraction:
        return sum((c for m, c in polynomial.items() if not self.split(m)[0]), ZERO)

    def split(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """The factor that vanishes at the state, and the factor that is 1 there."""
        return (
            tuple(pair for pair in monomial if pair[0] in self.vanishing),
            tuple(pair for pair in monomial if pair[0] not in self.vanishing),
        )

    def rests_on(self, *monomials: Monomial) -> frozenset[int]:
        """The compartments behind the monomials."""
        return frozenset().union(*(self.inputs[index] for m in monomials for index, _ in m))

    def shape(self, monomial: Monomial) -> sympy.Expr:
        """The monomial in the compartments, up to a positive factor."""
        return sympy.Mul(*(self.bases[index] ** sympy.Rational(p) for index, p in monomial))


def weighted(polynomial: Polynomial, factors: dict[Monomial, Fraction]) -> Polynomial:
    return {monomial: c * factors.get(monomial, ONE) for monomial, c in polynomial.items()}
