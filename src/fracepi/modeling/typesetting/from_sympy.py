"""SymPy's formulas as expression trees, with their terms in the order that a person would use."""

from collections.abc import Collection
from typing import Any

from fracepi.modeling.expressions import Expression, add, multiply, named, negate, number
from fracepi.modeling.functions import NAMES_FROM_SYMPY

_DIGITS = 6
_LARGEST_EXACT = 10**6


def tree_of(formula: Any, last: Collection[str] = ()) -> Expression:
    """In a product, the names in `last` follow the others: beta S I, and not I S beta."""
    from fracepi.modeling.symbolic import with_decimals

    places = {name: place for place, name in enumerate(last, 1)}

    def rank(factor: Expression) -> tuple[int, int]:
        base = factor.args[0] if factor.op == "pow" else factor
        if base.op == "name":
            return 1, places.get(base.name.removesuffix("_star"), 0)
        return 0 if factor.op == "number" else 2, 0

    def product(node: Any) -> Expression:
        coefficient, rest = node.as_coeff_Mul()
        sides: tuple[list[Expression], list[Expression]] = [], []
        if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) < _LARGEST_EXACT:
            for side, whole in zip(sides, (abs(coefficient.p), coefficient.q), strict=True):
                side += [number(whole)] * (whole != 1)
        elif abs(coefficient) != 1:
            sides[0].append(number(float(f"{abs(float(coefficient)):.{_DIGITS}g}")))
        for factor in rest.as_ordered_factors() if rest != 1 else ():
            base, exponent = factor.args if factor.is_Pow else (factor, None)
            if exponent is None:
                sides[0].append(build(factor))
            elif exponent.is_Number:
                sides[bool(exponent < 0)].append(power(base, abs(exponent)))
            else:
                sides[0].append(power(base, exponent))
        above, below = (multiply(sorted(side, key=rank)) for side in sides)
        whole = Expression("div", (above, below)) if sides[1] else above
        return negate(whole) if coefficient < 0 else whole

    def power(base: Any, exponent: Any) -> Expression:
        if exponent == 1:
            return build(base)
        if 2 * exponent == 1:
            return Expression("sqrt", (build(base),))
        return Expression("pow", (build(base), build(exponent)))

    def build(node: Any) -> Expression:
        if node.is_Symbol:
            return named(node.name)
        if node.is_Add and [each.name for each in node.free_symbols] == ["t"]:
            (time,) = node.free_symbols
            return add(map(build, sorted(node.args, key=lambda x: x.as_coeff_exponent(time)[1])))
        if node.is_Add:
            terms = map(build, node.as_ordered_terms())
            return add(sorted(terms, key=lambda term: term.op == "neg"))
        if node.is_Mul or node.is_Pow or node.is_Number:
            return product(node)
        kind = NAMES_FROM_SYMPY.get(type(node).__name__, type(node).__name__.lower())
        if kind == "integral":
            return Expression(kind, tuple(map(build, (node.function, *node.limits[0]))))
        if node.is_NumberSymbol:
            return named("pi") if kind == "pi" else Expression("exp", (number(1),))
        return Expression(kind, tuple(map(build, node.args)))

    return build(with_decimals(formula))
