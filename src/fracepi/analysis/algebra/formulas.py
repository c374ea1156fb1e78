"""The formula of a zero that is already known as numbers.

The numbers steer the algebra: of an equation's factors only the one that vanishes there is kept,
and of several roots only the one that matches. All of it belongs inside a `Budget`.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from fracepi.analysis.algebra.factoring import length, numerator_factors, shortest, tidy
from fracepi.modeling.symbolic import exact

Point = Mapping[sympy.Symbol, sympy.Float]
Formulas = dict[sympy.Symbol, sympy.Expr]

KINKS = (sympy.Min, sympy.Max, sympy.Abs)

_VANISHES = 1e-8
_AGREES = 1e-7


def point_of(*values: Mapping[str, float]) -> dict[sympy.Symbol, sympy.Float]:
    return {sympy.Symbol(k): sympy.Float(exact(v), 40) for part in values for k, v in part.items()}


def value_at(formula: sympy.Expr, point: Point) -> float:
    """NaN unless the formula has a real value there."""
    try:
        value = complex(formula.xreplace(point) if isinstance(formula, sympy.Basic) else formula)
    except (TypeError, ValueError, ZeroDivisionError):
        return math.nan
    return value.real if abs(value.imag) <= 1e-20 * abs(value.real) else math.nan


def agrees(formula: sympy.Expr, point: Point, value: float) -> bool:
    return math.isclose(value_at(formula, point), value, rel_tol=_AGREES, abs_tol=1e-25)


def vanishes(formula: sympy.Expr, point: Point) -> bool:
    terms = [value_at(term, point) for term in sympy.Add.make_args(formula)]
    return abs(sum(terms)) <= _VANISHES * sum(map(abs, terms))


def branch_at(kink: sympy.Expr, point: Point) -> sympy.Expr:
    """The side of a `Min`, `Max` or `Abs` that holds at the point."""
    sides = [kink.args[0], -kink.args[0]] if isinstance(kink, sympy.Abs) else kink.args
    pick = min if isinstance(kink, sympy.Min) else max
    return pick(sides, key=lambda side: value_at(side, point))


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


class _Step(NamedTuple):
    """An equation as a polynomial in one unknown: no coefficients if it is not one."""

    row: int
    unknown: sympy.Symbol
    coefficients: list[sympy.Expr]


def solve_near(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], point: Point
) -> Formulas | None:
    """Formulas for the zero at `point`, each in the parameters and the unknowns before it.

    The first equations belong to the unknowns, in order. Any others are totals.
    """
    pending, left, solved = dict(enumerate(equations)), list(unknowns), {}
    while left:
        factors = {row: _vanishing_factor(e, left, point) for row, e in pending.items()}
        pending = {row: factor for row, factor in factors.items() if factor is not None}
        chosen = next(_eliminations(pending, unknowns, point), None)
        if chosen is None:
            return None
        (used, unknown, _), formula = chosen
        solved[unknown] = formula
        left.remove(unknown)
        pending = {row: e.xreplace({unknown: formula}) for row, e in pending.items() if row != used}
    return dict(reversed(solved.items()))


def _vanishing_factor(
    equation: sympy.Expr, unknowns: Sequence[sympy.Symbol], point: Point
) -> sympy.Expr | None:
    factors = numerator_factors(equation)
    return next((f for f in factors if f.has(*unknowns) and vanishes(f, point)), None)


def _eliminations(
    equations: Mapping[int, sympy.Expr], unknowns: Sequence[sympy.Symbol], point: Point
) -> Iterator[tuple[_Step, sympy.Expr]]:
    """Ways to solve one equation for one unknown, in the order in which a person would try them."""
    steps = [
        _Step(row, x, _coefficients(equation, x))
        for row, equation in equations.items()
        for x in unknowns
        if x in equation.free_symbols
    ]
    present, uses = Counter(step.row for step in steps), Counter(step.unknown for step in steps)
    buried = {step.unknown for step in steps if not step.coefficients}

    def cost(step: _Step) -> tuple[int, ...]:
        row, x, (slope, _) = step
        is_own, is_alone = row == unknowns.index(x), present[row] == 1
        return (
            uses[x] > 1,
            not is_alone,
            x in buried,
            slope.has(*unknowns),
            not is_own,
            present[row],
        )

    for step in sorted((step for step in steps if len(step.coefficients) == 2), key=cost):
        slope, rest = step.coefficients
        if not vanishes(slope, point):
            yield step, -rest / slope
    for step in steps:
        if present[step.row] == 1:
            for root in _roots(equations[step.row], step.unknown, step.coefficients):
                if agrees(root, point, float(point[step.unknown])):
                    yield step, root


def _coefficients(total: sympy.Expr, unknown: sympy.Symbol) -> list[sympy.Expr]:
    """Of a sum of products, from the highest power down. Empty unless it is a polynomial."""
    powers: dict[int, list[sympy.Expr]] = {}
    for term in sympy.Add.make_args(total):
        coefficient, power = term.as_coeff_exponent(unknown)
        if coefficient.has(unknown) or not (power.is_Integer and power >= 0):
            return []
        powers.setdefault(int(power), []).append(coefficient)
    return [sympy.Add(*powers.get(power, [])) for power in range(max(powers), -1, -1)]


def _roots(
    equation: sympy.Expr, unknown: sympy.Symbol, coefficients: list[sympy.Expr]
) -> list[sympy.Expr]:
    """Of a quadratic, or where the unknown stands only in one power, exponential or logarithm."""
    if len(coefficients) == 3:
        a, b, c = coefficients
        halves = [tidy(part) for part in (-b / (2 * a), -c / a)]
        return [halves[0] + sign * sympy.sqrt(halves[0] ** 2 + halves[1]) for sign in (1, -1)]
    holders = {
        part for part in equation.atoms(sympy.Pow, sympy.exp, sympy.log) if part.has(unknown)
    }
    if len(holders) != 1:
        return []
    holder, stand_in = holders.pop(), sympy.Dummy()
    outer = equation.xreplace({holder: stand_in})
    around, inside = _coefficients(outer, stand_in), _coefficients(holder.args[0].expand(), unknown)
    if outer.has(unknown) or len(around) != 2 or len(inside) != 2:
        return []
    value = tidy(-around[1] / around[0])
    if holder.is_Pow:
        undone = value ** (1 / holder.exp)
    else:
        undone = (sympy.log if isinstance(holder, sympy.exp) else sympy.exp)(value)
    return [(undone - inside[1]) / inside[0]]


def shortened(steps: Formulas, brackets: Brackets) -> Formulas:
    """The steps of `solve_near` with their brackets shown, each in its shortest form.

    One is written out in the parameters alone where that is no longer.
    """
    known: Formulas = {}
    best: Formulas = {}
    for unknown, formula in steps.items():
        plain = formula.xreplace(known)
        known[unknown] = plain if has_root(plain) and plain != formula else shortest(plain)
        chosen = min(known[unknown], shortest(formula), key=lambda f: length(brackets.show(f)))
        best[unknown] = shortest(brackets.show(chosen))
    return best


def has_root(formula: sympy.Expr) -> bool:
    return any(power.base.is_Add and not power.exp.is_Integer for power in formula.atoms(sympy.Pow))


def written_out(steps: Formulas) -> Formulas:
    """Each step in the parameters alone."""
    known: Formulas = {}
    for unknown, formula in steps.items():
        known[unknown] = formula.xreplace(known)
    return known
