"""Every non-negative zero of rational rates, by exact algebra. It belongs inside a `Budget`.

Each compartment is taken to be empty or positive in turn. Equations are factored, factors of one
sign are dropped, and unknowns are eliminated down to one polynomial, whose roots are isolated.
No step loses a zero. Some let in false ones, which the caller's Newton steps then reject.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.polys.groebnertools import groebner

from fracepi.analysis.rates.matrices import pivots
from fracepi.analysis.rates.system import has_high_power
from fracepi.analysis.steady_states.balance import Balance
from fracepi.modeling.symbolic import exact, to_sympy
from fracepi.numerics.operators import Array

Polynomial = Any  # an element of a sparse ring over the rationals
Point = dict[int, Any]

_DEEPEST_ROOT = 10
_ROOT_WIDTH = sympy.Rational(1, 10**70)
_SAMPLES = 12  # of a continuum


class Candidates(NamedTuple):
    """Isolated zeros, and for each continuum its occupied compartments and some members."""

    states: list[Array]
    continua: list[tuple[Any, list[Array]]]


class _Stuck(Exception):
    pass


def all_zeros(balance: Balance) -> Candidates | None:
    """None if the rates are not ratios of polynomials, or the elimination does not finish."""
    system = _polynomials(balance)
    if system is None:
        return None
    equations, denominators, powers = system
    found = Candidates([], [])
    try:
        for occupied, left, nonzero in _patterns(equations, denominators, [], 0):
            pattern = np.isin(range(len(powers)), occupied)
            for points, is_continuum in _solve(left, nonzero, occupied):
                states = [
                    np.array([float(point.get(k, 0)) for k in range(len(powers))]) ** powers
                    for point in points
                ]
                if is_continuum:
                    found.continua.append((pattern, states))
                else:
                    found.states.extend(states)
    except _Stuck:
        return None
    return found


def _polynomials(balance: Balance) -> tuple[list[Polynomial], list[Polynomial], Array] | None:
    """Numerators and denominators in x, where each compartment is a whole power of its x."""
    model = balance.model
    if has_high_power(model):
        return None
    unknowns = [sympy.Dummy(positive=True) for _ in balance.names]
    scope = {name: exact(value) for name, value in model.parameters.items()}
    scope |= dict(zip(balance.names, unknowns, strict=True))
    rates = to_sympy(model.dynamics, [model.dynamics.equations[n] for n in balance.names], scope)
    bases = [p.base for rate in rates for p in rate.atoms(sympy.Pow) if p.exp.is_negative]
    for row, total in zip(pivots(balance.totals), balance.totals, strict=True):
        parts = zip(total, unknowns, balance.initial, strict=True)
        rates[row] = sum(exact(weight) * (x - exact(start)) for weight, x, start in parts)
    roots = [p for rate in rates for p in rate.atoms(sympy.Pow) if p.exp.is_Rational]
    powers = [math.lcm(*(p.exp.q for p in roots if p.base.has(x))) for x in unknowns]
    if max(powers) > _DEEPEST_ROOT:
        return None
    raised = {x: x**power for x, power in zip(unknowns, powers, strict=True)}
    field = sympy.field(unknowns, sympy.QQ)[0]
    try:
        ratios = [field.from_expr(_rational(e.xreplace(raised))) for e in [*rates, *bases]]
    except (ValueError, TypeError):
        return None
    numerators = [ratio.numer for ratio in ratios]
    return numerators[: len(rates)], numerators[len(rates) :], np.array(powers, float)


def _rational(formula: sympy.Expr) -> sympy.Expr:
    """With constants such as exp(-1/5) rounded as they are in the model's own arithmetic."""
    return formula.replace(
        lambda part: part.is_number and not part.is_Rational, lambda part: exact(float(part))
    )


def _has_one_sign(polynomial: Polynomial) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.values()}) == 1


def _patterns(
    equations: list[Polynomial], nonzero: list[Polynomial], occupied: list[int], index: int
) -> Iterator[tuple[list[int], list[Polynomial], list[Polynomial]]]:
    """Each choice of occupied compartments that no equation rules out by its signs."""
    if not all(nonzero) or any(
        _has_one_sign(equation) and any(not any(powers[index:]) for powers in equation)
        for equation in equations
    ):
        return
    if index == len(equations):
        yield occupied, equations, nonzero
        return
    yield from _patterns(equations, nonzero, [*occupied, index], index + 1)
    emptied = ([part.coeff_wrt(index, 0) for part in parts] for parts in (equations, nonzero))
    yield from _patterns(next(emptied), next(emptied), occupied, index + 1)


def _factors(polynomial: Polynomial) -> list[Polynomial]:
    """The factors that can vanish at positive values."""
    if _has_one_sign(polynomial):
        return []
    if max(map(sum, polynomial)) == 1:
        return [polynomial.monic()]
    return [part.monic() for part, _ in polynomial.factor_list()[1] if not _has_one_sign(part)]


def _solve(
    equations: list[Polynomial], nonzero: list[Polynomial], unknowns: list[int], fresh: bool = True
) -> Iterator[tuple[list[Point], bool]]:
    """Groups of positive zeros, each with whether it samples a continuum."""
    if not all(nonzero):
        return
    nonzero = list(dict.fromkeys(factor for part in nonzero for factor in _factors(part)))
    choices = [[f for f in _factors(e) if f not in nonzero] for e in dict.fromkeys(equations) if e]
    if not all(choices):
        return
    equations = list(dict.fromkeys(math.prod(factors) for factors in choices))
    if branches := min((c for c in choices if len(c) > 1), key=len, default=None):
        others = [e for e in equations if e != math.prod(branches)]
        for place, factor in enumerate(branches):
            yield from _solve([factor, *others], nonzero + branches[:place], unknowns, fresh)
    elif not equations:
        draws = 10 ** np.random.default_rng(0).uniform(-3, 6, (_SAMPLES, len(unknowns)))
        samples = [dict(zip(unknowns, map(_fraction, row), strict=True)) for row in draws]
        yield (samples, True) if unknowns else ([{}], False)
    elif linear := [(e, k) for e in equations for k in unknowns if e.degree(k) == 1]:
        yield from _eliminate(*min(linear, key=_cost), equations, nonzero, unknowns)
    elif len(unknowns) == 1:
        if len(equations) == 1:  # distinct irreducible polynomials share no root
            yield (
                [{unknowns[0]: root} for root in _positive_roots(equations[0], unknowns[0])],
                False,
            )
    elif fresh:
        yield from _solve(groebner(equations, equations[0].ring), nonzero, unknowns, False)
    else:
        raise _Stuck


def _cost(pair: tuple[Polynomial, int]) -> tuple[int, ...]:
    equation, index = pair
    slope = equation.coeff_wrt(index, 1)
    return not _has_one_sign(slope), max(map(sum, equation)), len(slope), len(equation)


def _eliminate(
    equation: Polynomial,
    index: int,
    equations: list[Polynomial],
    nonzero: list[Polynomial],
    unknowns: list[int],
) -> Iterator[tuple[list[Point], bool]]:
    """Put x = above/below from an equation that is linear in x, and then try below = 0."""
    above, below = -equation.coeff_wrt(index, 0), equation.coeff_wrt(index, 1)
    others = [other for other in equations if other != equation]

    def without_x(part: Polynomial) -> Polynomial:
        top = part.degree(index)
        return sum(part.coeff_wrt(index, k) * above**k * below ** (top - k) for k in range(top + 1))

    rest, kept = [k for k in unknowns if k != index], [above, below, *map(without_x, nonzero)]
    for points, is_continuum in _solve(list(map(without_x, others)), kept, rest):
        ratios = [(point, _value(above, point), _value(below, point)) for point in points]
        yield [point | {index: a / b} for point, a, b in ratios if a * b > 0], is_continuum
    if not _has_one_sign(below):
        yield from _solve([above, below, *others], nonzero, unknowns)


def _fraction(value: float) -> Any:
    return sympy.QQ(*float(value).as_integer_ratio())


def _value(polynomial: Polynomial, point: Point) -> Any:
    return sum(
        coefficient * math.prod(point[k] ** power for k, power in enumerate(powers) if power)
        for powers, coefficient in polynomial.items()
    )


def _positive_roots(polynomial: Polynomial, index: int) -> list[Any]:
    terms = {(powers[index],): coefficient for powers, coefficient in polynomial.items()}
    single = sympy.Poly.from_dict(terms, sympy.Dummy(), domain=sympy.QQ)
    intervals = single.intervals(inf=0, eps=_ROOT_WIDTH, fast=True, sqf=True)
    return [sympy.QQ.from_sympy((low + high) / 2) for low, high in intervals]
