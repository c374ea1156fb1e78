"""The formula of a zero that is already known as numbers.

The numbers steer the algebra: of an equation's factors only the one that vanishes there is kept,
and of several roots only the one that matches. All of it belongs inside a `Budget`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import sympy

from fracepi.modeling.symbolic import exact

Point = Mapping[sympy.Symbol, sympy.Float]
Formulas = dict[sympy.Symbol, sympy.Expr]

_VANISHES = 1e-8
_AGREES = 1e-7


def point_of(*values: Mapping[str, float]) -> dict[sympy.Symbol, sympy.Float]:
    return {sympy.Symbol(k): sympy.Float(exact(v), 40) for part in values for k, v in part.items()}


def value_at(formula: sympy.Expr, point: Point) -> float:
    """NaN unless the formula has a real value there."""
    try:
        value = complex(sympy.sympify(formula, strict=True).xreplace(point))
    except (TypeError, ValueError, ZeroDivisionError):
        return math.nan
    return value.real if abs(value.imag) <= 1e-20 * abs(value.real) else math.nan


def agrees(formula: sympy.Expr, point: Point, value: float) -> bool:
    return math.isclose(value_at(formula, point), value, rel_tol=_AGREES, abs_tol=1e-25)


def vanishes(formula: sympy.Expr, point: Point) -> bool:
    terms = [value_at(term, point) for term in sympy.Add.make_args(formula)]
    return abs(sum(terms)) <= _VANISHES * sum(map(abs, terms))


class Brackets:
    """Stand-ins for sums of parameters, such as (gamma + mu), which a person would not expand."""

    def __init__(self, variables: Iterable[sympy.Symbol] = ()) -> None:
        self._variables = set(variables)
        self._names: dict[sympy.Expr, sympy.Symbol] = {}

    def hide(self, formula: sympy.Expr) -> sympy.Expr:
        if formula.is_Atom:
            return formula
        is_power = formula.is_Pow and formula.exp.is_Integer
        if not (formula.is_Mul or is_power) and not formula.free_symbols & self._variables:
            if formula.is_Add and all(term.could_extract_minus_sign() for term in formula.args):
                return -self.hide(-formula)
            return self._names.setdefault(formula, sympy.Dummy())
        return formula.func(*map(self.hide, formula.args))

    def show(self, formula: sympy.Expr) -> sympy.Expr:
        return formula.xreplace({name: hidden for hidden, name in self._names.items()})

    def extend(self, point: Point) -> Point:
        return {**point, **{name: part.xreplace(point) for part, name in self._names.items()}}


def length(formula: sympy.Expr) -> int:
    """The count of names and numbers, with a little more for each minus sign."""
    atoms = (node for node in sympy.preorder_traversal(formula) if node.is_Atom)
    return sum(1 if atom == -1 else 3 for atom in atoms)


def tidy(formula: sympy.Expr) -> sympy.Expr:
    """Factored, with what is common inside each bracket drawn out, and few leading minus signs."""
    factored = sympy.factor(formula)
    factors, sign = [], 1
    for factor in sympy.Mul.make_args(factored):
        base, power = factor.as_base_exp()
        if base.is_Add:
            base = _nested(base)
        if factor.is_Number and factor < 0:
            sign, base, power = -1, -factor, 1
        factors.append((base, power))
    for index, (base, power) in enumerate(factors):
        if sign < 0 and base.is_Add and power in (1, -1):
            minus = [term.could_extract_minus_sign() for term in base.args]
            if any(minus):
                factors[index], sign = (_negated(base), power), 1
    return sympy.Mul(sign, *(base**power for base, power in factors))


def _negated(total: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*(-term for term in total.args))


def _nested(total: sympy.Expr) -> sympy.Expr:
    """a*b + a*c + d as a*(b + c) + d, greedily."""
    terms = sympy.Add.make_args(total)
    holders = {
        symbol: [
            term
            for term in terms
            if symbol in term.as_powers_dict() and (term / symbol).is_polynomial(symbol)
        ]
        for symbol in sorted(total.free_symbols, key=sympy.default_sort_key)
    }
    shared = max(holders.values(), key=len, default=[])
    if not 1 < len(shared) < len(terms):
        return total
    rest = sympy.Add(*(term for term in terms if term not in shared))
    return tidy(sympy.Add(*shared)) + tidy(rest)


def solve_near(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], point: Point
) -> Formulas | None:
    """Formulas for the zero at `point`, each in the parameters and the unknowns before it."""
    pending, left, steps = list(equations), list(unknowns), []
    while left:
        factors = (_vanishing_factor(equation, left, point) for equation in pending)
        pending = [factor for factor in factors if factor is not None]
        step = next(_eliminations(pending, left, point), None)
        if step is None:
            return None
        used, unknown, formula = step
        steps.append((unknown, formula))
        left.remove(unknown)
        pending = [e.xreplace({unknown: formula}) for e in pending if e is not used]
    return dict(reversed(steps))


def _vanishing_factor(
    equation: sympy.Expr, unknowns: Sequence[sympy.Symbol], point: Point
) -> sympy.Expr | None:
    numerator = sympy.together(equation).as_numer_denom()[0]
    for factor in sympy.Mul.make_args(sympy.factor(numerator)):
        base = factor.base if factor.is_Pow and factor.exp.is_positive else factor
        if base.has(*unknowns) and vanishes(base, point):
            return base
    return None


def _eliminations(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], point: Point
) -> Iterator[tuple[sympy.Expr, sympy.Symbol, sympy.Expr]]:
    """An equation, an unknown, and its formula from that equation: the simplest first."""
    pairs = [(e, x, e.as_poly(x)) for e in equations for x in unknowns if e.has(x)]
    linear = [(e, x, p) for e, x, p in pairs if p is not None and p.degree() == 1]

    def cost(pair: tuple[sympy.Expr, sympy.Symbol, sympy.Poly]) -> tuple[int, ...]:
        equation, unknown, polynomial = pair
        present = sum(map(equation.has, unknowns))
        is_buried = any(x == unknown and p is None for _, x, p in pairs)
        return present > 1, is_buried, polynomial.LC().has(*unknowns), present, length(equation)

    for equation, unknown, polynomial in sorted(linear, key=cost):
        slope, rest = polynomial.all_coeffs()
        if not vanishes(slope, point):
            yield equation, unknown, -rest / slope
    for equation, unknown, polynomial in pairs:
        if sum(map(equation.has, unknowns)) == 1:
            for root in _roots(equation, unknown, polynomial):
                if agrees(root, point, float(point[unknown])):
                    yield equation, unknown, root


def _roots(
    equation: sympy.Expr, unknown: sympy.Symbol, polynomial: sympy.Poly | None
) -> list[sympy.Expr]:
    if polynomial is None:
        positive = sympy.Dummy(positive=True)
        try:
            roots = sympy.solve(
                equation.xreplace({unknown: positive}), positive, check=False, simplify=False
            )
        except (NotImplementedError, ValueError, TypeError):
            return []
        return [root for root in roots if not root.has(sympy.LambertW, sympy.CRootOf, sympy.I)]
    if polynomial.degree() != 2:
        return []
    a, b, c = map(tidy, polynomial.all_coeffs())
    return [(sign * sympy.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]


def written_out(steps: Formulas) -> Formulas:
    """The formulas of `solve_near` in the parameters alone."""
    known: Formulas = {}
    for unknown, formula in steps.items():
        plain = tidy(formula).xreplace(known)
        has_root = any(not power.exp.is_Integer for power in plain.atoms(sympy.Pow))
        known[unknown] = plain if has_root else min(tidy(plain), plain, key=length)
    return known
