"""Invariant sets: counts that stay non-negative, totals that stay bounded, and parts of those."""

import math
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from fracepi.analysis.plain_text import formula_text
from fracepi.analysis.proofs.exact import (
    TIME,
    ExactModel,
    NoExactFormError,
    Terms,
    collected,
    rational,
    terms,
)
from fracepi.analysis.proofs.gronwall import phases_of
from fracepi.analysis.proofs.intervals import (
    NON_NEGATIVE,
    ZERO,
    Box,
    Encloser,
    Interval,
    fraction,
    is_non_negative,
)
from fracepi.analysis.proofs.verdicts import sum_text
from fracepi.analysis.reproduction.infections import remainders
from fracepi.modeling.flows import populations
from fracepi.numerics.operators import Array
from fracepi.wording import listed

Levels = dict[sympy.Symbol, sympy.Expr]  # the limits found so far, in the model's names


class Total(NamedTuple):
    """The sum of `members` never passes `limit` once it is at or below it.

    `formula` is the level at which it must stop rising. A total that never rises has none.
    """

    members: tuple[int, ...]
    limit: Fraction
    formula: sympy.Expr | None = None
    is_conserved: bool = False


def box_of(exact: ExactModel, totals: Sequence[Total] = ()) -> dict[sympy.Symbol, Interval]:
    box = dict.fromkeys([TIME, *exact.variables], NON_NEGATIVE)
    for total in totals:
        for variable in (exact.variables[index] for index in total.members):
            box[variable] = Interval(ZERO, min(total.limit, box[variable].high))
    return box | {lag: box[exact.variables[index]] for lag, index in exact.lags.items()}


def stays_non_negative(exact: ExactModel, totals: Sequence[Total] = ()) -> bool:
    """Whether f_i ≥ 0 is proved wherever y_i = 0, no count is negative and the `totals` hold."""
    box = box_of(exact, totals)

    def forms(rate: sympy.Expr, empty: sympy.Symbol) -> Iterator[sympy.Expr]:
        yield rate
        # To see that 1 - s - i is not negative, let one member stand for the room that is left.
        for total in totals:
            members = [exact.variables[i] for i in total.members if exact.variables[i] != empty]
            room = sympy.Rational(total.limit) - sympy.Add(*members)
            yield from (rate.xreplace({x: room}) for x in members if rate.has(x))

    return all(
        any(is_non_negative(form, box) for form in forms(rate.xreplace({x: sympy.S.Zero}), x))
        for x, rate in zip(exact.variables, exact.rates, strict=True)
    )


def proved_slopes(exact: ExactModel, totals: Sequence[Total]) -> tuple[float, Array]:
    """sup |∂f_i/∂y_j| by interval arithmetic, after its largest row sum: a constant for max |y_j|.

    A slope by an earlier value counts as one by its compartment.
    """
    enclose = Encloser(box_of(exact, totals))
    places = {x: index for index, x in enumerate(exact.variables)} | exact.lags
    slopes, largest = np.zeros((len(exact.rates), len(exact.rates))), 0.0
    for row, rate in zip(slopes, exact.rates, strict=True):
        sizes = {x: enclose(rate.diff(x)).magnitude for x in rate.free_symbols & places.keys()}
        if max(sizes.values(), default=0) > 1e300:
            return math.inf, slopes
        largest = max(largest, float(sum(sizes.values())))
        for x, size in sizes.items():
            row[places[x]] += float(size)
    return largest, slopes


def bounded_totals(exact: ExactModel, *, holding_start: bool) -> list[Total]:
    """Disjoint totals with proved bounds, given that no count turns negative.

    With `holding_start`, a limit is raised to the initial total where that is higher.
    """
    rates = [terms(formula, exact.variables) for formula in exact.formulas]
    phases, names = phases_of(exact.model), exact.model.compartments
    found: list[Total] = []
    levels: Levels = {}

    def candidates() -> Iterator[list[int]]:
        left = set(range(len(rates))).difference(*(total.members for total in found))
        for members in groups_among(exact, left):
            # Under unequal orders the sum of the rates is not the derivative of anything.
            if all(each.order_of(names[i] for i in members) is not None for each in phases):
                yield members

    def tightest(members: list[int], box: Box) -> Total | None:
        options = [_bound(exact, rates, members, box, levels)]
        if len(members) == 1:
            options.append(_ceiling(exact, members[0], box))
        elif options[0] is None or len(options[0].members) < len(members):
            options = [_plane(exact, members, box) or options[0]]
        elif remainders(exact.model):
            options.append(_plane(exact, members, box))
        return min(filter(None, options), key=lambda total: total.limit, default=None)

    while True:
        box = box_of(exact, found)
        total = next(filter(None, (tightest(members, box) for members in candidates())), None)
        if total is None:
            return found
        if holding_start:
            total = total._replace(limit=max(total.limit, _initial_total(exact, total.members)))
        found.append(total)
        amounts = [exact.variables[index] for index in total.members]
        amounts += [lag for lag, index in exact.lags.items() if index in total.members]
        levels |= dict.fromkeys(amounts, _level(exact, total))


def groups_among(exact: ExactModel, left: Collection[int]) -> Iterator[list[int]]:
    """The sums worth trying: those of remainders, each population, all, and each alone."""
    dynamics, names = exact.model.dynamics, exact.model.compartments
    taken = (dynamics.inputs(tree).intersection(names) for tree in remainders(exact.model))
    groups = [*(sorted(map(names.index, each)) for each in taken), *populations(dynamics, names)]
    for group in [*groups, sorted(left), *([index] for index in sorted(left))]:
        if members := [index for index in group if index in left]:
            yield members


def _level(exact: ExactModel, total: Total) -> sympy.Expr:
    """The limit as a formula: the total's own, or else the initial values as they are written."""
    limit, written = sympy.Rational(total.limit), list(exact.model.initial_expressions.values())
    if total.formula is not None and total.formula.xreplace(exact.values) == limit:
        return total.formula
    try:
        start = sympy.Add(*exact.convert(written[index] for index in total.members))
    except NoExactFormError:
        return limit
    return start if start.xreplace(exact.values) == limit else limit


def _plane(exact: ExactModel, members: list[int], box: Box) -> Total | None:
    """A level that a sum cannot cross, though it may run away beyond: 1, in a model of shares."""
    first, *others = (exact.variables[index] for index in members)
    summed = sympy.Add(*(exact.rates[index] for index in members))
    start = fraction(rational(float(f"{float(_initial_total(exact, members)):.14g}")))
    # The N of each remainder N - I - R that these members make up, by value.
    tops = (left + exact.total(members) for left in exact.convert(remainders(exact.model)))
    wholes = {
        fraction(value): whole
        for whole in (sympy.S.One, *tops)
        if (value := whole.xreplace(exact.values)).is_Rational
    }
    for level in [level for level in dict.fromkeys([*wholes, start]) if level >= start]:
        rest = sympy.Rational(level) - sympy.Add(*others)
        rate = sympy.expand_mul(summed.xreplace({first: rest}))
        if not level or rate.has(sympy.zoo, sympy.nan):
            continue
        if rate == 0 and level == start:
            return Total(tuple(members), level, is_conserved=True)
        if level in wholes and Encloser(box)(rate).high <= 0:
            return Total(tuple(members), level, wholes[level])
    return None


def _initial_total(exact: ExactModel, members: Sequence[int]) -> Fraction:
    initial = list(exact.model.initial.values())
    return sum((fraction(rational(initial[index])) for index in members), ZERO)


def _ceiling(exact: ExactModel, index: int, box: Box) -> Total | None:
    """A level past which a compartment cannot rise, read off a factor such as (1 - x)."""
    x = exact.variables[index]
    for factor in sympy.ordered(exact.formulas[index].atoms(sympy.Add)):
        parts = terms(factor, [*exact.variables, TIME])
        if parts.keys() == {sympy.S.One, x}:
            formula = -parts[sympy.S.One] / parts[x]
            level = formula.xreplace(exact.values)
            if level.is_Rational and level > 0:
                above = {**box, x: Interval(fraction(level), math.inf)}
                if is_non_negative(-exact.rates[index], above):
                    return Total((index,), fraction(level), formula)
    return None


def _highest(exact: ExactModel, formula: sympy.Expr, box: Box, levels: Levels) -> sympy.Expr | None:
    """An upper bound in the model's names; None if it would hide some of them in a number."""
    moving = formula.free_symbols - exact.values.keys()
    if not moving:
        return formula
    if formula.is_Add:
        parts = [_highest(exact, part, box, levels) for part in formula.args]
        return None if None in parts else sympy.Add(*parts)
    factor, rest = formula.as_independent(*moving, as_Add=False)
    enclose, valued = Encloser(box), rest.xreplace(exact.values)
    if enclose(factor.xreplace(exact.values)).high < 0:
        factor, rest, valued = -factor, -rest, -valued
    if rest.is_Add:
        inner = _highest(exact, rest, box, levels)
        return None if inner is None else factor * inner
    top = enclose(valued).high
    if top == math.inf:
        return None
    if moving <= levels.keys() and all(is_non_negative(valued.diff(x), box) for x in moving):
        corner = rest.xreplace(levels)
        if enclose(corner.xreplace(exact.values)).high <= top:
            return factor * corner
    # Such as a share, a switch or a cosine.
    if top in (0, 1) or rest.free_symbols == {TIME}:
        return factor * sympy.Rational(top)
    if rest.is_Mul and all(enclose(part.xreplace(exact.values)).low >= 0 for part in rest.args):
        parts = [_highest(exact, part, box, levels) for part in rest.args]
        return None if None in parts else sympy.Mul(factor, *parts)
    return None


def _bound(
    exact: ExactModel, rates: list[Terms], members: list[int], box: Box, levels: Levels
) -> Total | None:
    """From  D N ≤ inflow - loss × N,  which gives N ≤ inflow/loss by comparison."""
    enclose, hidden = Encloser(box), []

    def span(formula: sympy.Expr) -> Interval:
        return enclose(formula.xreplace(exact.values))

    def highest(formula: sympy.Expr) -> sympy.Expr:
        named = _highest(exact, formula, box, levels)
        if named is not None and span(named).high <= span(formula).high:
            return named
        hidden.append(formula)
        return sympy.Rational(span(formula).high)

    summed = collected(pair for index in members for pair in rates[index].items())
    net = {m: e for m, c in summed.items() if (e := sympy.expand(c)).xreplace(exact.values) != 0}
    if all(span(c * m).high <= 0 for m, c in net.items()) and sympy.S.One not in net:
        return Total(tuple(members), _initial_total(exact, members), is_conserved=not net)
    own = [exact.variables[index] for index in members]
    slopes = {x: net.pop(x, sympy.S.Zero) for x in own}
    crowding = {x: -net.pop(x**2) for x in own if span(net.get(x**2, sympy.S.Zero)).high < 0}
    lasting = [x for x in own if x not in crowding and span(slopes[x]).high >= 0]
    if lasting:  # such as the dead, who only accumulate: the rest may still be bounded
        rest = [index for index, x in zip(members, own, strict=True) if x not in lasting]
        return _bound(exact, rates, rest, box, levels) if rest else None
    gains = [c * m for m, c in net.items() if span(c * m).high > 0]
    if any(span(part).high == math.inf for part in [*gains, *slopes.values()]):
        return None
    losses = [-highest(slope) for slope in slopes.values() if span(slope).high < 0]
    loss = min(losses, key=lambda rate: span(rate).low, default=None)
    inflow = sympy.Add(*map(highest, gains))
    for x, strength in crowding.items():
        if span(slopes[x]).high >= 0:  # logistic growth: (r + loss) x - q x² ≤ (r + loss)²/(4 q)
            growth = highest(slopes[x])
            loss = loss if loss is not None else growth if span(growth).low > 0 else sympy.S.One
            inflow += (growth + loss) ** 2 / (-4 * highest(-strength))
    formula = inflow / loss
    limit = span(formula).high
    if not isinstance(limit, Fraction):
        return None
    # Half in names and half in numbers, it would mislead at any other values.
    return Total(tuple(members), limit, sympy.Rational(limit) if hidden else formula)


class Domain(NamedTuple):
    """Positive states within `totals`, and with some compartments at or below `ceilings`."""

    totals: tuple[Total, ...] = ()
    ceilings: tuple[tuple[int, Fraction], ...] = ()

    @property
    def has_limits(self) -> bool:
        """Whether a state with the initial totals can lie outside it."""
        return bool(self.ceilings) or not all(total.is_conserved for total in self.totals)

    def holds(self, state: Array) -> bool:
        return np.allclose(self.project(state[None])[0], state, rtol=1e-9, atol=0)

    def project(self, states: Array) -> Array:
        """States inside the domain stay; the others are scaled onto its edge."""
        states = states.copy()
        for index, ceiling in self.ceilings:
            states[:, index] = np.minimum(states[:, index], float(ceiling))
        for members, limit, _, is_conserved in self.totals:
            ratio = float(limit) / np.maximum(states[:, members].sum(axis=1, keepdims=True), 1e-200)
            states[:, members] *= ratio if is_conserved else np.minimum(ratio, 1)
        return states

    def highest(self) -> dict[int, Fraction]:
        limits = {index: total.limit for total in self.totals for index in total.members}
        return limits | dict(self.ceilings)

    def text(self, names: Sequence[str], conditions: Sequence[str] = ()) -> str:
        parts = [_total_text(total, names) for total in self.totals]
        parts += [f"{names[index]} ≤ {float(ceiling):.6g}" for index, ceiling in self.ceilings]
        parts += conditions
        return f"the positive states with {listed(parts)}" if parts else "all positive states"


def _total_text(total: Total, names: Sequence[str]) -> str:
    formula = formula_text(total.formula) or ""
    is_shown = total.formula is not None and not total.formula.is_number and len(formula) <= 40
    members = sum_text([names[index] for index in total.members])
    level = f"{formula} = {float(total.limit):.6g}" if is_shown else f"{float(total.limit):.6g}"
    return f"{members} {'=' if total.is_conserved else '≤'} {level}"


def regions(totals: Sequence[Total], state: Sequence[float]) -> list[Domain]:
    """All positive states that have the conserved totals, and then the invariant region."""

    def holds_state(total: Total) -> bool:
        amount, limit = sum(state[index] for index in total.members), float(total.limit)
        least = limit * (1 - 1e-9) if total.is_conserved else 0
        return limit > 0 and least <= amount <= limit * (1 + 1e-9)

    kept = tuple(filter(holds_state, totals))
    conserved = tuple(total for total in kept if total.is_conserved)
    return list(dict.fromkeys([Domain(conserved), Domain(kept)]))


def capped(
    exact: ExactModel, region: Domain, state: Sequence[Fraction], chosen: Collection[int]
) -> Domain | None:
    """The part of `region` where those of `chosen` that cannot pass their `state` have not."""
    highest = region.highest()
    ceilings = {i: state[i] for i in chosen if 0 < state[i] < highest.get(i, state[i] + 1)}
    while ceilings:
        box = box_of(exact, region.totals)
        box |= {exact.variables[i]: Interval(ZERO, top) for i, top in ceilings.items()}
        held = {
            i: top
            for i, top in ceilings.items()
            if is_non_negative(
                -exact.rates[i].xreplace({exact.variables[i]: sympy.Rational(top)}), box
            )
        }
        if len(held) == len(ceilings):
            return region._replace(ceilings=tuple(held.items()))
        ceilings = held
    return None
