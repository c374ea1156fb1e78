"""A model's rates as SymPy expressions, with exact values for its parameters."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from functools import lru_cache

import sympy

from fracepi.analysis.rates.system import HIGHEST_POWER, has_high_power
from fracepi.modeling import Model
from fracepi.modeling.delays import with_lags
from fracepi.modeling.expressions import Expression
from fracepi.modeling.symbolic import as_exponent, exact, to_sympy

TIME = sympy.Symbol("t", real=True)

Terms = dict[sympy.Expr, sympy.Expr]


class NoExactFormError(ArithmeticError):
    """An expression that exact arithmetic cannot take. The answer then comes from numbers."""


def rational(value: float) -> sympy.Rational:
    """The fraction that the user meant: 1/9 for "1/9", and otherwise the decimal as typed."""
    simple = Fraction(value).limit_denominator(10**5)
    return sympy.Rational(simple) if float(simple) == value else exact(value)


def plain(expression: sympy.Expr) -> sympy.Expr:
    """The expression in symbols without assumptions, which users can substitute by name."""
    return expression.xreplace({s: sympy.Symbol(s.name) for s in expression.free_symbols})


class ExactModel:
    """`formulas` keep the parameters as symbols; `rates` have their values put in.

    A parameter that is 0, or stands in the exponent of something that moves, decides the shape of
    a rate. So it is a number in both. `lags` maps each earlier value to its compartment's place.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.dynamics, trees, lags = with_lags(model.dynamics, model.dynamics.equations.values())
        self.variables = [sympy.Symbol(name, positive=True) for name in model.compartments]
        self.lags = {
            sympy.Symbol(lag.name, positive=True): model.compartments.index(lag.compartment)
            for lag in lags
        }
        self.values = {sympy.Symbol(name): rational(v) for name, v in model.parameters.items()}
        self.formulas = self.convert(trees)
        powers = set().union(*(formula.atoms(sympy.Pow) for formula in self.formulas))
        exponents = set().union(*(power.exp.free_symbols for power in powers))
        self.values |= {x: as_exponent(v) for x, v in self.values.items() if x in exponents}
        self.rates = [formula.xreplace(self.values) for formula in self.formulas]

    def total(self, members: Iterable[int]) -> sympy.Expr:
        return sympy.Add(*(self.variables[index] for index in members))

    def convert(self, trees: Iterable[Expression]) -> list[sympy.Expr]:
        listed, dynamics = list(trees), self.dynamics
        raised = [node.args for node in dynamics.nodes(listed) if node.op == "pow"]
        exponents = dynamics.inputs(*(up for base, up in raised if not dynamics.is_constant(base)))
        scope = {s.name: v for s, v in self.values.items() if v == 0 or s.name in exponents}
        scope |= {"t": TIME, **{each.name: each for each in (*self.variables, *self.lags)}}
        formulas = to_sympy(dynamics, listed, scope)
        for formula in formulas:
            powers = [power.exp for power in formula.atoms(sympy.Pow) if power.exp.is_number]
            if formula.has(sympy.zoo, sympy.nan) or any(abs(p) > HIGHEST_POWER for p in powers):
                raise NoExactFormError
        return formulas


@lru_cache(maxsize=4)
def exact_model(model: Model) -> ExactModel | None:
    try:
        return None if has_high_power(model) else ExactModel(model)
    except NoExactFormError:
        return None


def terms(expression: sympy.Expr, variables: Collection[sympy.Symbol]) -> Terms:
    """The expression multiplied out, as a coefficient for each product of variable parts.

    Unlike `expand`, this leaves denominators and sums of parameters as they were written.
    """
    if expression.free_symbols.isdisjoint(variables):
        return {sympy.S.One: expression}
    if expression.is_Add:
        return collected(pair for arg in expression.args for pair in terms(arg, variables).items())
    if expression.is_Mul:
        factors = expression.args
    elif expression.is_Pow and expression.base.is_Add and expression.exp in (2, 3):
        factors = (expression.base,) * int(expression.exp)
    else:
        return {expression: sympy.S.One}
    product = {sympy.S.One: sympy.S.One}
    for factor in factors:
        parts = terms(factor, variables).items()
        product = collected((m * n, c * d) for m, c in product.items() for n, d in parts)
    return product


def collected(pairs: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> Terms:
    groups: dict[sympy.Expr, list[sympy.Expr]] = {}
    for key, coefficient in pairs:
        groups.setdefault(key, []).append(coefficient)
    return {key: sympy.Add(*coefficients) for key, coefficients in groups.items()}
