"""Expression trees as SymPy expressions, built node by node and never from text."""

from collections.abc import Callable, Iterable, Mapping

import sympy

from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import Expression
from fracepi.modeling.functions import FUNCTIONS

_LONGEST_EXACT_POWER_BITS = 10_000
_LONG_DENOMINATOR = 10**5
_DEEPEST_EXACT_ROOT = 1000


def as_exponent(value: sympy.Expr) -> sympy.Expr:
    """A fraction such as a fitted order becomes a float, as numbers may later be raised to it."""
    return value.evalf(60) if value.is_Rational and value.q > _DEEPEST_EXACT_ROOT else value


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """For a number to the power p/q, SymPy may build one with p or q times its digits.

    Nothing can interrupt that, so such a power is rounded.
    """
    exponent = as_exponent(exponent)
    number = abs(base.as_coeff_Mul(rational=True)[0])
    if exponent.is_Rational:
        bits = (max(number.p, number.q) - 1).bit_length() * max(abs(exponent.p), exponent.q)
        if bits > _LONGEST_EXACT_POWER_BITS:
            rounded = sympy.Float(number, 17) ** sympy.Float(exponent, 17)
            return rounded * (base / number) ** exponent
    return base**exponent


_BUILDERS: Mapping[str, Callable[..., sympy.Expr]] = {
    "add": sympy.Add,
    "mul": sympy.Mul,
    "neg": lambda term: -term,
    "div": lambda above, below: above / below,
    "pow": _power,
    **{name: getattr(sympy, function.symbolic) for name, function in FUNCTIONS.items()},
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
}


def exact(value: float) -> sympy.Rational:
    """The decimal that the user typed: 0.1 is 1/10."""
    return sympy.Rational(repr(float(value)))


def _is_long_denominator(whole: int) -> bool:
    """Whether it is that of a decimal with many digits."""
    return whole >= _LONG_DENOMINATOR and pow(10, whole.bit_length(), whole) == 0


def with_decimals(formula: sympy.Basic) -> sympy.Basic:
    """For print: mu + 0.8731946217, where `exact` has led to a quotient of huge whole numbers."""

    def unscaled(total: sympy.Expr) -> sympy.Expr:
        """Factoring clears the denominators in a bracket, which leaves no small coefficient."""
        weights = [abs(term.as_coeff_Mul()[0]) for term in total.args]
        scale = max((x for x in weights if x.is_Integer and _is_long_denominator(x.p)), default=0)
        if not scale or min(weights) < 1000:
            return total
        return sympy.Mul(scale, sympy.Add(*(term / scale for term in total.args)), evaluate=False)

    if not isinstance(formula, sympy.Basic):
        return formula
    plain = formula.replace(lambda part: part.is_Add, unscaled)
    long = (x for x in plain.atoms(sympy.Rational) if _is_long_denominator(x.q))
    return plain.xreplace({each: sympy.Float(each, 15) for each in long})


def to_sympy(
    dynamics: Dynamics,
    expressions: Iterable[Expression],
    symbols: Mapping[str, sympy.Expr] | None = None,
) -> list[sympy.Expr]:
    """The expressions with definitions written out.

    A name becomes its entry in `symbols`, which may also stand in for a definition, or else a
    plain `Symbol`.
    """
    trees = list(expressions)
    scope = {"pi": sympy.pi, **(symbols or {})}

    def lookup(name: str) -> sympy.Expr:
        return scope[name] if name in scope else sympy.Symbol(name)

    def build(node: Expression) -> sympy.Expr:
        if node.op == "number":
            return exact(node.value)
        if node.op == "name":
            return lookup(node.name)
        args = [build(arg) for arg in node.args]
        if node.op in ("step", "pulse"):
            on, *off = (sympy.Heaviside(lookup("t") - time, 1) for time in args)
            return on * (1 - off[0]) if off else on
        return _BUILDERS[node.op](*args)

    for name in dynamics.definitions_behind(trees):
        if name not in scope:
            scope[name] = build(dynamics.definitions[name])
    return [build(tree) for tree in trees]
