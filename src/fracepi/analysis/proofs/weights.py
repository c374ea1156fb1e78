"""Formulas for the weights of a proved function, so that it can go into a paper.

The proof gives numbers. But weights are chosen to make terms of ∇V·f cancel, so each term that
does cancel is an equation between them in the parameters.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import sympy

from fracepi.analysis.proofs.centred import Centred
from fracepi.analysis.proofs.exact import terms
from fracepi.analysis.proofs.pieces import Piece, Stars

SHORT_DIGITS = 3
_AGREEMENT = 1e-20
_PLAIN_OPERATIONS, _MOST_OPERATIONS = 3, 60
_FEW_PIECES = 6  # past this, the slower ways to a formula are left out
_LARGEST_SHORT_INTEGER, _LARGEST_SHOWN_INTEGER = 1_000, 10**24

Equation = dict[int, sympy.Expr]  # Σ weight_k × coefficient_k = 0


def is_short(weight: Fraction) -> bool:
    is_decimal = Fraction(f"{float(weight):.{SHORT_DIGITS}g}") == weight
    return is_decimal or max(weight.as_integer_ratio()) <= _LARGEST_SHORT_INTEGER


def shown(formula: sympy.Expr) -> sympy.Expr:
    """The formula, with any fraction that is too long to print as a `Float`."""
    long = [x for x in formula.atoms(sympy.Rational) if max(abs(x.p), x.q) > _LARGEST_SHOWN_INTEGER]
    return formula.xreplace({x: x.evalf(17) for x in long})


def _equations(centred: Centred, stars: Stars, pieces: Sequence[Piece]) -> list[Equation]:
    """Ways in which ∇V·f may cancel: a term is absent, or the factor in x beside one is flat."""
    exact = centred.exact
    constants = {total: total.xreplace(stars) for total in centred.constants}
    rows: dict[object, Equation] = {}

    def enter(key: object, k: int, coefficient: sympy.Expr) -> None:
        row = rows.setdefault(key, {})
        row[k] = row.get(k, sympy.S.Zero) + coefficient

    for k, piece in enumerate(pieces):
        rate = sympy.Add(*(exact.formulas[i] for i in piece.members)).xreplace(constants)
        for monomial, coefficient in terms(piece.slope_formula * rate, exact.variables).items():
            enter(monomial, k, coefficient)
            for x in sympy.ordered(monomial.free_symbols & stars.keys()):
                if stars[x] == 0:
                    enter(x.name, k, coefficient * monomial.diff(x).xreplace(stars))
                elif len(pieces) <= _FEW_PIECES:
                    beside, own = monomial.as_independent(x, as_Add=False)
                    enter((x, beside), k, coefficient * own.diff(x).xreplace(stars))
    return [row for row in rows.values() if len(row) > 1]


def weight_formulas(
    centred: Centred, stars: Stars, pieces: Sequence[Piece], weights: Sequence[Fraction]
) -> list[sympy.Expr]:
    """A formula with the value of each weight, or else its number."""
    point = centred.ring.point
    values = centred.exact.values | {star: point[x].evalf(40) for x, star in stars.items() if star}

    def matches(formula: sympy.Expr, weight: Fraction) -> bool:
        value = sympy.S(formula.xreplace(values)).evalf(40)
        return bool(value.is_Float and abs(value / sympy.Rational(weight) - 1) < _AGREEMENT)

    def with_positive_factors(formula: sympy.Expr) -> sympy.Expr:
        """The formula, which is positive, with (1 - d) rather than -(d - 1)."""
        powers = (part.as_base_exp() for part in sympy.Mul.make_args(sympy.factor_terms(formula)))
        return sympy.Mul(*((-b if sympy.S(b.xreplace(values)) < 0 else b) ** e for b, e in powers))

    pending, known = _equations(centred, stars, pieces), {0: sympy.Rational(weights[0])}
    options: list[tuple[float, int, sympy.Expr]] = []
    while len(known) < len(pieces):
        for equation in [row for row in pending if len(row.keys() - known.keys()) == 1]:
            (k,) = equation.keys() - known.keys()
            others = sympy.Add(*(known[j] * c for j, c in equation.items() if j != k))
            formula = -others / equation[k]
            if matches(formula, weights[k]):
                forms = [formula]
                if len(pieces) <= _FEW_PIECES and sympy.count_ops(formula) > _PLAIN_OPERATIONS:
                    forms += [sympy.factor(formula), sympy.expand_mul(formula)]
                formula = min(map(with_positive_factors, forms), key=sympy.count_ops)
                options.append((sympy.count_ops(formula), k, formula))
        pending = [row for row in pending if len(row.keys() - known.keys()) > 1]
        options = [option for option in options if option[1] not in known]
        size, k, formula = min(options, key=lambda option: option[:2], default=(math.inf, 0, None))
        if size > _MOST_OPERATIONS:
            k = min(set(range(len(pieces))) - known.keys())
            formula = sympy.Rational(weights[k])
        known[k] = formula
    return [known[k] for k in range(len(pieces))]
