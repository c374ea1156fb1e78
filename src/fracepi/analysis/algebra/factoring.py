"""Rational formulas in factored form, and as short as they can easily be made.

SymPy's `factor` works on dense polynomials and takes seconds with a dozen parameters. Rates are
sparse and of low degree in each parameter, so here a factor that lacks some symbol is found among
those of that symbol's coefficient. A factor that is missed costs only brevity.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import sympy

from fracepi.analysis.rates.system import HIGHEST_POWER

Polynomial = Any  # an element of a sparse ring over the rationals
Product = tuple[Any, dict[Polynomial, int]]  # a number, and factors with their powers

_FEW_SYMBOLS = 3
_LONG = 500  # past this `length`, tidying takes long and gives nothing fit to read


def length(formula: sympy.Expr) -> int:
    """The count of names and numbers, with a little more for each minus sign."""
    if formula.is_Atom:
        return 1 if formula == -1 else 3
    # In p - 1 the -1 is a number as well as a sign, or -(p - 1) would pass for shorter than 1 - p.
    return sum(map(length, formula.args)) + 3 * (formula.is_Add and -1 in formula.args)


@lru_cache(maxsize=512)
def tidy(formula: sympy.Expr) -> sympy.Expr:
    """Factored, with what is common inside each bracket drawn out, and few minus signs."""
    ring = _Ring(formula)
    return ring.written(ring.product(formula))


def shortest(formula: sympy.Expr) -> sympy.Expr:
    """The formula, tidied if that shortens it. Around a root, each part is tidied by itself."""
    if formula.is_Atom or length(formula) > _LONG:
        return formula
    if all(atom.is_Atom for atom in _atoms(formula)):
        by_term = sympy.Add(*map(tidy, formula.args)) if formula.is_Add else formula
        return min(formula, by_term, tidy(formula), key=length)
    return min(formula.func(*map(shortest, formula.args)), tidy(formula), key=length)


@lru_cache(maxsize=512)
def numerator_factors(formula: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The factors above the line, each multiplied out."""
    ring = _Ring(formula)
    return tuple(part.as_expr() for part, power in ring.product(formula)[1].items() if power > 0)


def _atoms(formula: sympy.Expr) -> Iterator[sympy.Expr]:
    is_power = formula.is_Pow and formula.exp.is_Integer and abs(formula.exp) <= HIGHEST_POWER
    if formula.is_Add or formula.is_Mul or is_power:
        for part in formula.args:
            yield from _atoms(part)
    elif not formula.is_Rational:
        yield formula


class _Ring:
    """Polynomials in a formula's symbols and in whatever else of it is not rational."""

    def __init__(self, formula: sympy.Expr) -> None:
        atoms = sorted(set(_atoms(formula)), key=sympy.default_sort_key) or [sympy.Dummy()]
        self._ring, *generators = sympy.ring(atoms, sympy.QQ)
        self._generators = dict(zip(atoms, generators, strict=True))
        self._known: dict[Polynomial, Product] = {}

    def product(self, formula: sympy.Expr) -> Product:
        if formula.is_Rational:
            return sympy.QQ.from_sympy(formula), {}
        if formula in self._generators:
            return sympy.QQ.one, {self._generators[formula]: 1}
        if formula.is_Pow:
            (number, factors), power = self.product(formula.base), int(formula.exp)
            return number**power, {part: k * power for part, k in factors.items()}
        parts = [self.product(part) for part in formula.args]
        if formula.is_Mul:
            return math.prod(number for number, _ in parts), _merged(*(f for _, f in parts))
        every = dict.fromkeys(part for _, factors in parts for part in factors)
        common = {part: min(factors.get(part, 0) for _, factors in parts) for part in every}
        total = self._ring.zero
        for number, factors in parts:
            rest = (part ** (factors.get(part, 0) - least) for part, least in common.items())
            total += math.prod(rest, start=self._ring(number))
        number, factors = self._factored(total)
        return number, _merged(common, factors) if number else {}

    def _factored(self, polynomial: Polynomial) -> Product:
        if polynomial.is_ground:
            return polynomial.LC, {}
        if polynomial not in self._known:
            factors, rest = Counter[Polynomial](), polynomial
            for factor in self._candidates(polynomial):
                while not rest.is_ground and _may_divide(factor, rest):
                    quotient, remainder = rest.div(factor)
                    if remainder:
                        break
                    factors[factor], rest = factors[factor] + 1, quotient
            if not rest.is_ground:
                factors[_primitive(rest)] += 1
            leading = math.prod(part.LC**power for part, power in factors.items())
            self._known[polynomial] = polynomial.LC / leading, dict(factors)
        return self._known[polynomial]

    def _candidates(self, polynomial: Polynomial) -> Iterator[Polynomial]:
        lowest = polynomial.tail_degrees()
        if any(lowest):
            yield from (x for x, power in zip(self._ring.gens, lowest, strict=True) if power)
            yield from self._factored(polynomial.quo_term((lowest, sympy.QQ.one)))[1]
            return
        spans = polynomial.degrees()
        present = [index for index, span in enumerate(spans) if span]
        linear = [index for index in present if spans[index] == 1]
        if not linear and 0 < len(present) <= _FEW_SYMBOLS:
            yield from (_primitive(part) for part, _ in polynomial.factor_list()[1])
            return
        # With a symbol of degree 1, what is left once these are divided out is irreducible.
        for index in linear[:1] or present:
            ends = (polynomial.coeff_wrt(index, k) for k in (0, spans[index]))
            yield from self._factored(min(ends, key=len))[1]
        if present and not linear:  # a repeated factor also divides the derivative
            yield from self._factored(polynomial.diff(self._ring.gens[present[0]]))[1]

    def written(self, product: Product) -> sympy.Expr:
        number, factors = product[0], dict(product[1])
        for part in sorted(factors, key=_minus_signs, reverse=True):
            is_odd = factors[part] % 2
            if is_odd and _minus_signs(part) and number < 0:
                number, factors[-part] = -number, factors.pop(part)
        brackets = [self._nested(part) ** power for part, power in factors.items()]
        return sympy.Mul(*brackets, sympy.QQ.to_sympy(number))

    def _nested(self, polynomial: Polynomial) -> sympy.Expr:
        """a*b + a*c + d as a*(b + c) + d, greedily, and with gains apart from losses."""
        if len(polynomial) < 3:
            return polynomial.as_expr()
        counts = [sum(map(bool, column)) for column in zip(*polynomial, strict=True)]
        shared = counts.index(max(counts))
        groups = [{m: c for m, c in polynomial.items() if m[shared]}] if max(counts) > 1 else []
        if 0 < _minus_signs(polynomial) < 1 and len(polynomial) < 40:
            groups.append({m: c for m, c in polynomial.items() if c > 0})
        forms = [
            self.written(self._factored(part)) + self.written(self._factored(polynomial - part))
            for part in map(self._ring, groups)
            if part != polynomial
        ]
        return min(forms, key=length) if forms else polynomial.as_expr()


def _minus_signs(polynomial: Polynomial) -> float:
    return sum(coefficient < 0 for coefficient in polynomial.values()) / len(polynomial)


def _primitive(polynomial: Polynomial) -> Polynomial:
    part = polynomial.primitive()[1]
    return -part if part.LC < 0 else part


def _may_divide(factor: Polynomial, polynomial: Polynomial) -> bool:
    return all(
        low <= high for low, high in zip(factor.degrees(), polynomial.degrees(), strict=True)
    )


def _merged(*products: Mapping[Polynomial, int]) -> dict[Polynomial, int]:
    powers = Counter[Polynomial]()
    for factors in products:
        powers.update(factors)
    return {part: power for part, power in powers.items() if power}
