"""Formulas for an equilibrium that is known as numbers."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from fracepi.analysis.algebra.factoring import length, shortest, tidy
from fracepi.analysis.algebra.formulas import (
    Brackets,
    Formulas,
    agrees,
    has_root,
    point_of,
    shortened,
    solve_near,
    vanishes,
    written_out,
)
from fracepi.analysis.budget import Budget
from fracepi.analysis.rates.matrices import blocks, pivots
from fracepi.analysis.rates.system import System, has_high_power
from fracepi.analysis.reproduction.infections import generic_values
from fracepi.analysis.reproduction.r0 import ReproductionNumber
from fracepi.analysis.reproduction.r0_formula import disease_free_formulas
from fracepi.analysis.steady_states.balance import Balance
from fracepi.modeling import Model
from fracepi.modeling.flows import populations, tallies
from fracepi.modeling.symbolic import as_exponent, exact, to_sympy
from fracepi.wording import listed

_SECONDS_AN_ATTEMPT = 1.2
_MOST_COMPARTMENTS = 20
_LARGEST_BLOCK = 4
_SHORT = 50  # a `length` for which no second way is tried
R0 = sympy.Symbol("R0")

_LONGEST = 400  # a `length`


@dataclass
class StateFormulas:
    steps: dict[str, sympy.Expr] | None = None
    written_out: dict[str, sympy.Expr] | None = None
    note: str = ""

    @property
    def longest(self) -> int:
        return max(map(length, (self.steps or {}).values()), default=0)


def derive(system: System, state: dict[str, float], budget: Budget) -> StateFormulas:
    if len(system.names) > _MOST_COMPARTMENTS:
        return StateFormulas(note="The model is too large for formulas, so only numbers are given.")
    ran_out = False
    for fixed in _special_values(system):
        options = []
        for summed in (False, True):
            found = budget.run(_attempt, system, state, fixed, summed, at_most=_SECONDS_AN_ATTEMPT)
            ran_out |= budget.ran_out
            if found:
                options.append(found)
                if found.longest <= _SHORT:
                    break
        if options:
            return min(options, key=lambda option: option.longest)
    return StateFormulas(note=f"No formula was found{' in the time allowed' if ran_out else ''}.")


def compacted(formulas: dict[str, sympy.Expr], budget: Budget) -> dict[str, sympy.Expr]:
    """Each as short as there is time to make it."""
    shorter = {k: budget.run(shortest, f, at_most=0.2) for k, f in formulas.items()}
    return {k: formulas[k] if f is None else f for k, f in shorter.items()}


def _special_values(system: System) -> Iterator[dict[str, float]]:
    """No value at first; then those of exponents and of parameters that are switched off."""
    yield {}
    if has_high_power(system.model):
        return
    dynamics, parameters = system.model.dynamics, system.model.parameters
    powers = [n.args[1] for n in dynamics.nodes(dynamics.equations.values()) if n.op == "pow"]
    exponents, used = dynamics.inputs(*powers), dynamics.inputs(*dynamics.equations.values())
    fixed = {name: value for name, value in parameters.items() if name in exponents}
    if fixed:
        yield fixed
    if zeros := {name: 0.0 for name, value in parameters.items() if value == 0 and name in used}:
        yield fixed | zeros


def _attempt(
    system: System, state: dict[str, float], fixed: dict[str, float], summed: bool
) -> StateFormulas | None:
    model, found = system.model, StateFormulas()
    special = {sympy.Symbol(name): as_exponent(exact(value)) for name, value in fixed.items()}
    steps = _disease_free(system, state) or _solved(system, state, special, summed)
    if steps is None:
        return None
    plain, point = written_out(steps), point_of(model.parameters)
    if not all(agrees(plain[x], point, state[x.name]) for x in plain):
        return None
    if fixed:
        found.note = f"The formulas are for {listed([f'{k} = {v:g}' for k, v in fixed.items()])}."
    if not _holds_nearby(system, plain, special):
        found.note = "The formulas rest on a tie among the present values, such as equal rates."
    found.written_out = {x.name: plain[x] for x in system.symbols if x in plain}
    found.steps = {x.name: formula for x, formula in steps.items()}
    return found


def _disease_free(system: System, state: dict[str, float]) -> Formulas | None:
    """The formulas of the state at which R0 is taken, if this is that state."""
    model = system.model
    if not model.infected or any(map(state.get, model.infected)) or len(state) < len(system.names):
        return None
    known = disease_free_formulas(system.disease_free, state, True)
    return known and {sympy.Symbol(name): formula for name, formula in known.items()}


def _emptied(system: System, state: dict[str, float], special: Formulas) -> Formulas:
    """The empty compartments that stay so at other values too."""
    rates = dict(zip(system.symbols, system.right_hand_sides, strict=True))
    empty = {x: sympy.S.Zero for x in system.symbols if state.get(x.name) == 0}
    while fed := [x for x in empty if rates[x].xreplace(special).xreplace(empty) != 0]:
        empty = {x: zero for x, zero in empty.items() if x not in fed}
    return empty


def _solved(
    system: System, state: dict[str, float], special: Formulas, summed: bool
) -> Formulas | None:
    model, balance = system.model, Balance(system)
    initial = to_sympy(model.dynamics, [model.initial_expressions[n] for n in balance.names])
    symbols = [system.symbols[place] for place in balance.places]
    empty = _emptied(system, state, special)
    unknowns = [x for x in symbols if x not in empty]
    equations = [system.right_hand_sides[system.symbols.index(x)] for x in unknowns]
    if summed and not _sum_populations(system, equations, unknowns):
        return None
    for total in balance.totals:
        parts = zip(total, symbols, initial, strict=True)
        equations.append(sum(exact(weight) * (x - start) for weight, x, start in parts))
    brackets = Brackets(unknowns)
    equations = [
        brackets.hide(sympy.collect(e.xreplace(special).xreplace(empty), unknowns))
        for e in equations
    ]
    steps = solve_near(equations, unknowns, brackets.extend(point_of(model.parameters, state)))
    return None if steps is None else empty | shortened(steps, brackets)


def _sum_populations(
    system: System, equations: list[sympy.Expr], unknowns: list[sympy.Symbol]
) -> bool:
    """Puts the sum of a population's equations, in which incidence cancels, in place of one.

    The answer says whether any was replaced.
    """
    has_changed = False
    for group in populations(system.model.dynamics, [x.name for x in unknowns]):
        total = sympy.expand_mul(tidy(sympy.Add(*(equations[index] for index in group))))
        rows = [k for k in group if unknowns[k].name not in system.model.infected]
        if len(group) > 1 and rows and total != 0 and total.is_polynomial(*unknowns):
            equations[rows[0]], has_changed = total, True
    return has_changed


def _holds_nearby(system: System, formulas: Formulas, special: Formulas) -> bool:
    """Whether the formulas still give an equilibrium once the parameters have moved a little."""
    parameters = system.model.parameters
    nudges = generic_values(parameters)
    point = point_of({k: v * (1 + 1e-3 * nudges[k]) for k, v in parameters.items()}) | special
    point |= {x: formula.xreplace(point) for x, formula in formulas.items()}
    left_out = tallies(system.model.dynamics)
    return all(
        vanishes(sympy.expand_mul(rate, deep=False), point)
        for name, rate in zip(system.names, system.right_hand_sides, strict=True)
        if name not in left_out
    )


def characteristic_formula(system: System, state: dict[str, float]) -> sympy.Expr | None:
    """det(x I - J) without the constant totals, as a product over J's irreducible blocks."""
    if len(system.names) > _MOST_COMPARTMENTS or len(state) < len(system.names):
        return None
    name = "x"
    while name in state or name in system.model.parameters:
        name += "_"
    x, empty = sympy.Symbol(name), _emptied(system, state, {})
    jacobian = sympy.Matrix(system.right_hand_sides).jacobian(system.symbols).xreplace(empty)
    replaced = pivots(system.constraints)
    kept = [index for index in range(len(system.names)) if index not in replaced]
    matrix = jacobian.extract(kept, kept)
    if replaced:
        weights = sympy.Matrix(system.constraints[:, kept].tolist()).applyfunc(exact)
        matrix -= jacobian.extract(kept, replaced) * weights
    if matrix.has(sympy.nan, sympy.zoo, sympy.Derivative, sympy.Heaviside):
        return None
    groups = blocks(matrix.tolist())
    if max(map(len, groups), default=0) > _LARGEST_BLOCK:
        return None
    brackets, factors = Brackets(), []
    for group in groups:
        own = matrix.extract(group, group).applyfunc(brackets.hide).charpoly(x).all_coeffs()
        terms = (brackets.show(tidy(a)) * x**power for power, a in enumerate(reversed(own)))
        factors.append(sympy.Add(*terms))
    return sympy.Mul(*factors)


def steps_in_r0(
    model: Model,
    state: dict[str, float],
    formulas: dict[str, sympy.Expr],
    r0: ReproductionNumber,
    budget: Budget,
) -> dict[str, sympy.Expr] | None:
    """An endemic state's steps as papers print them, such as S = Lambda/(mu*R0).

    R0 is put in wherever that shortens one. None if nowhere.
    """
    is_taken = R0.name in {*model.compartments, *model.parameters, *model.dynamics.definitions}
    if is_taken or r0.expression is None:
        return None
    best = dict(formulas)
    point = point_of(model.parameters, state, {R0.name: r0.value})

    def shorten_each() -> None:
        steps = {sympy.Symbol(name): formula for name, formula in best.items()}
        change = _transmission_in_r0(r0)
        for x, plain in written_out(steps).items() if change else ():
            for formula in dict.fromkeys([steps[x], plain]):
                if length(formula) <= _LONGEST and formula.has(*change):
                    form = (shortest if has_root(formula) else tidy)(formula.xreplace(change))
                    is_shorter = length(form) < length(best[x.name])
                    if is_shorter and agrees(form, point, state[x.name]):
                        best[x.name] = form

    budget.run(shorten_each)
    return best if any(formula.has(R0) for formula in best.values()) else None


def _transmission_in_r0(r0: ReproductionNumber) -> dict[sympy.Symbol, sympy.Expr]:
    """A parameter of F alone, in terms of R0, if R0 or a power of it is linear in one."""
    formula, new, other = r0.expression, r0.F_expression, r0.V_expression
    if formula is None or new is None or other is None:
        return {}
    power, root = formula.as_base_exp()
    if not (root.is_Rational and root.p == 1):
        power, root = formula, sympy.S.One
    resting = [other, *(r0.disease_free_expressions or {}).values()]
    names = power.free_symbols.difference(*(part.free_symbols for part in resting))
    options = []
    for name in sorted(names, key=str):
        if name.name not in r0.disease_free and not (slope := power.diff(name)).has(name):
            options.append({name: (R0 ** (1 / root) - power.xreplace({name: 0})) / slope})
    return min(options, key=lambda change: length(*change.values()), default={})
