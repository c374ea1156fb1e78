"""An endemic state written with R0, as papers print it: S = Lambda/(mu*R0)."""

import sympy

from fracepi.analysis.algebra.factoring import length, shortest, tidy
from fracepi.analysis.algebra.formulas import agrees, has_root, point_of, written_out
from fracepi.analysis.budget import Budget
from fracepi.analysis.reproduction.basic import ReproductionNumber
from fracepi.analysis.steady_states.equilibrium import Equilibrium
from fracepi.modeling import Model

R0 = sympy.Symbol("R0")

_LONGEST = 400  # a `length`


def steps_in_r0(
    model: Model, found: Equilibrium, r0: ReproductionNumber, budget: Budget
) -> dict[str, sympy.Expr] | None:
    """The equilibrium's `formula_steps`, with R0 wherever that shortens one. None if nowhere."""
    is_taken = R0.name in {*model.compartments, *model.parameters, *model.dynamics.definitions}
    if is_taken or found.kind != "endemic" or r0.expression is None or not found.formula_steps:
        return None
    best = dict(found.formula_steps)
    point = point_of(model.parameters, found.state, {R0.name: r0.value})

    def shorten_each() -> None:
        steps = {sympy.Symbol(name): formula for name, formula in best.items()}
        change = _transmission_in_r0(r0)
        for x, plain in written_out(steps).items() if change else ():
            for formula in dict.fromkeys([steps[x], plain]):
                if length(formula) <= _LONGEST and formula.has(*change):
                    form = (shortest if has_root(formula) else tidy)(formula.xreplace(change))
                    is_shorter = length(form) < length(best[x.name])
                    if is_shorter and agrees(form, point, found.state[x.name]):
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
