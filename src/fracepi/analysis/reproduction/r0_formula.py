"""R0 as a formula, as compact as a person would write it."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy

from fracepi.analysis.algebra.factoring import length, shortest, tidy
from fracepi.analysis.algebra.formulas import (
    KINKS,
    Brackets,
    Point,
    agrees,
    branch_at,
    point_of,
    shortened,
    solve_near,
    value_at,
    written_out,
)
from fracepi.analysis.budget import Budget
from fracepi.analysis.rates.matrices import blocks
from fracepi.analysis.rates.stacks import DENSE_UP_TO, Stack
from fracepi.analysis.reproduction.disease_free import DiseaseFree
from fracepi.analysis.reproduction.infections import generic_values
from fracepi.analysis.reproduction.next_generation import generation_terms, transmitting
from fracepi.modeling import Model
from fracepi.modeling.symbolic import as_exponent, exact, to_sympy
from fracepi.numerics.operators import Array
from fracepi.wording import listed

SECONDS = 3.0
_SMALL = 8  # infected compartments


@dataclass
class Formulas:
    """Filled part by part, so that what was finished in time is kept."""

    state: dict[str, sympy.Expr] | None = None
    new: sympy.Matrix | None = None
    other: sympy.Matrix | None = None
    r0: sympy.Expr | None = None
    note: str = "R0 has no short formula in this model, so only numbers are given."


def has_no_short_formula(model: Model, new: Stack, other: Stack) -> bool:
    """Whether the model is large, and has strata or an R0 that solves a cubic or worse."""
    if new.shape[0] <= _SMALL:
        return False
    if model.strata or new.shape[0] > DENSE_UP_TO:
        return True
    matrix = new.dense()[0] @ np.linalg.pinv(other.dense()[0])
    matrix[abs(matrix) < 1e-13 * abs(matrix).max()] = 0.0
    parts = (matrix[np.ix_(block, block)] for block in blocks(matrix))
    return any(
        np.linalg.matrix_rank(m, rtol=1e-9) > 2 and np.count_nonzero(m) > len(m) for m in parts
    )


def derive(
    structure: DiseaseFree, state: dict[str, float], is_steady: bool, value: float
) -> Formulas:
    found, budget, model = Formulas(), Budget(SECONDS), structure.model
    orders = np.array([*model.orders.values()])
    found.state = budget.run(
        disease_free_formulas, structure, state, is_steady, orders, at_most=SECONDS / 3
    )
    known = found.state or {name: sympy.S.Zero for name in state if not state[name]}
    budget.run(_fill, found, structure, {sympy.Symbol(k): v for k, v in known.items()})
    if found.r0 is not None and not agrees(found.r0, point_of(model.parameters, state), value):
        found.r0 = None
    if found.r0 is None:
        if budget.ran_out:
            found.note = (
                "The formula for R0 was not found in the time allowed, so only numbers are given."
            )
    elif left := [name for name in state if found.r0.has(sympy.Symbol(name))]:
        found.note = (
            f"In the formula, {listed(left)} must be taken at the disease-free state, for which "
            "no formula was found."
        )
    else:
        found.note = ""
    return found


def restricted(
    whole: Formulas, places: list[int], point: Point, value: float, budget: Budget
) -> Formulas:
    """Those of the strain that has the infected compartments at `places`, and the R0 `value`."""
    if whole.new is None or whole.other is None:
        return Formulas()
    new, other = (matrix.extract(places, places) for matrix in (whole.new, whole.other))
    r0 = budget.run(_spectral_radius, new, other)
    is_right = r0 is not None and agrees(r0, point, value)
    return Formulas(whole.state, new, other, r0 if is_right else None, whole.note)


def route_terms(found: Formulas, sizes: dict[int, float], point: Point) -> dict[int, sympy.Expr]:
    """The diagonal of V⁻¹F at the places that have `sizes`, if R0 is its sum at any values."""
    if found.r0 is None or found.new is None or found.other is None:
        return {}
    brackets = Brackets()
    kept, new, other = _on_paths(found.new, found.other, brackets)
    entries = [row for row in range(len(kept)) if any(new.row(row))]
    stays = _inverse_columns(other, entries)
    terms = {
        place: _compact((stays.row(k) * new.extract(entries, [k]))[0], brackets)
        for k, place in enumerate(kept)
        if place in sizes
    }
    factors = generic_values(tuple(map(str, point)))
    nearby = {name: value * (1 - factors[str(name)] / 10) for name, value in point.items()}
    is_sum = agrees(sympy.Add(*terms.values()), nearby, value_at(found.r0, nearby))
    return terms if is_sum and all(agrees(terms[k], point, sizes[k]) for k in terms) else {}


def disease_free_formulas(
    structure: DiseaseFree, state: dict[str, float], is_steady: bool, orders: Array | None = None
) -> dict[str, sympy.Expr] | None:
    """Without `orders`, the compartments are taken to share one."""
    model = structure.model
    initial = to_sympy(model.dynamics, model.initial_expressions.values())
    amounts = map(tidy, structure.susceptible(initial, orders))
    start = dict(zip(structure.names, amounts, strict=True))
    if not is_steady:
        return start
    unknowns = [sympy.Symbol(name) for name in structure.free]
    rates = to_sympy(
        model.dynamics,
        [model.dynamics.equations[name] for name in structure.free],
        dict.fromkeys(model.infected, sympy.S.Zero),
    )
    totals = [
        sum(exact(w) * (x - start[x.name]) for w, x in zip(total, unknowns, strict=True))
        for total in structure.lasting_totals(orders)
    ]
    point, brackets = point_of(model.parameters, state), Brackets(unknowns)
    equations = [brackets.hide(sympy.collect(e, unknowns)) for e in [*rates, *totals]]
    steps = solve_near(equations, unknowns, brackets.extend(point))
    if steps is None:
        return None
    for unknown, formula in written_out(shortened(steps, brackets)).items():
        start[unknown.name] = shortest(formula)
    return start if all(agrees(start[name], point, state[name]) for name in state) else None


def _fill(found: Formulas, structure: DiseaseFree, state: dict[sympy.Symbol, sympy.Expr]) -> None:
    model = structure.model
    infected = [sympy.Symbol(name) for name in model.infected]
    nobody = dict.fromkeys(infected, sympy.S.Zero)
    point = point_of(model.parameters)

    def entry(rate: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        if not rate.has(x):
            return sympy.S.Zero
        along = rate.xreplace({} if rate.has(*KINKS) else {y: 0 for y in infected if y != x})
        slope = _slope_at_zero(along, x, point).xreplace(nobody)
        return _entry_form(slope.xreplace(state))

    found.new, found.other = (
        sympy.ImmutableMatrix(
            [[entry(r, x) for x in infected] for r in to_sympy(model.dynamics, part)]
        )
        for part in generation_terms(model)
    )
    found.r0 = _spectral_radius(found.new, found.other)


def _slope_at_zero(rate: sympy.Expr, x: sympy.Symbol, point: dict) -> sympy.Expr:
    """The derivative from the right, in a form into which x = 0 can be put."""
    # x^p has a slope at 0 that jumps with p, so the present p is taken.
    rate = rate.replace(
        lambda e: (
            e.is_Pow and e.base.has(x) and e.base.xreplace({x: 0}) == 0 and e.exp.free_symbols
        ),
        lambda e: e.base ** as_exponent(exact(value_at(e.exp, point))),
    )
    near = point | {
        s: sympy.Float(1e-30 if s == x else 1e-40) for s in rate.free_symbols - point.keys()
    }

    rate = rate.replace(lambda e: isinstance(e, KINKS) and e.has(x), lambda e: branch_at(e, near))
    return rate.diff(x)


def _entry_form(formula: sympy.Expr) -> sympy.Expr:
    if formula.is_Atom:
        return formula
    brackets = Brackets()
    terms = sympy.Add(*map(brackets.hide, sympy.Add.make_args(formula)))
    return min(formula, brackets.show(tidy(terms)), tidy(formula), key=length)


def _on_paths(
    new: sympy.Matrix, other: sympy.Matrix, brackets: Brackets
) -> tuple[list[int], sympy.Matrix, sympy.Matrix]:
    """The places that lie between one infection and the next, and F and V among them."""
    patterns = (np.array([m.tolist()]) != 0 for m in (new, other))
    kept = np.flatnonzero(transmitting(*patterns)).tolist()
    new, other = (m.extract(kept, kept).applyfunc(brackets.hide) for m in (new, other))
    return kept, new, other


def _spectral_radius(new: sympy.Matrix, other: sympy.Matrix) -> sympy.Expr | None:
    brackets = Brackets()
    kept, new, other = _on_paths(new, other, brackets)
    entries = [row for row in range(len(kept)) if any(new.row(row))]
    if not entries:
        return sympy.S.Zero
    matrix = new.extract(entries, range(len(kept))) * _inverse_columns(other, entries)
    radii = []
    for block in blocks(matrix.tolist()):
        radius = _perron_root(matrix.extract(block, block), brackets)
        if radius is None:
            return None
        radii += [radius] if radius != 0 else []
    return (
        sympy.Max(*radii, evaluate=False) if len(set(radii)) > 1 else sum(radii[:1], sympy.S.Zero)
    )


def _inverse_columns(matrix: sympy.Matrix, columns: list[int]) -> sympy.Matrix:
    """Columns of the inverse, block by block, which keeps each path's product whole."""
    size = matrix.rows
    pending = blocks(matrix.tolist())
    sides = sympy.eye(size).extract(range(size), columns)
    solved, done = sympy.zeros(size, len(columns)), set[int]()
    while pending:
        block = next(
            b for b in pending
            if all(matrix[i, j] == 0 or j in done or j in b for i in b for j in range(size))
        )  # fmt: skip
        pending.remove(block)
        own, every = matrix.extract(block, block), range(len(columns))
        side = sides.extract(block, every) - matrix.extract(block, range(size)) * solved
        part = own.adjugate("berkowitz") * side / tidy(own.det("berkowitz"))
        for place, row in enumerate(block):
            solved[row, :] = part[place, :]
        done.update(block)
    return solved


def _compact(formula: sympy.Expr, brackets: Brackets) -> sympy.Expr:
    by_route = sympy.Add(*map(tidy, sympy.Add.make_args(formula)))
    forms = [tidy(formula), by_route, sympy.factor_terms(by_route)]
    # A fraction within a fraction is harder to read than its length says.
    best = min(map(brackets.show, forms), key=lambda form: length(form) + 12 * _is_stacked(form))
    return shortest(best)


def _perron_root(matrix: sympy.Matrix, brackets: Brackets) -> sympy.Expr | None:
    """For an irreducible matrix that is a single cycle, or has rank 1 or 2."""
    compact = partial(_compact, brackets=brackets)
    size, links = matrix.rows, [entry for entry in matrix if entry != 0]
    if len(links) <= size:
        return _root(compact(sympy.Mul(*links)), size)
    symbols = sorted(matrix.free_symbols, key=sympy.default_sort_key)
    values = generic_values(tuple(map(str, range(len(symbols))))).values()
    point = dict(zip(symbols, map(sympy.Float, values), strict=True))
    sample = np.array([[value_at(e, point) for e in row] for row in matrix.tolist()])
    if not np.isfinite(sample).all():
        return None
    for axis in (0, 1):
        sample /= abs(sample).max(axis=axis, keepdims=True)
    rank, trace = np.linalg.matrix_rank(sample, tol=1e-11), compact(matrix.trace())
    if rank == 1:
        return trace
    if rank > 2:
        return None
    if size == 2 and matrix[0, 0] != 0 and matrix[1, 1] != 0:
        marks = sympy.symbols("a b c d", cls=sympy.Dummy)
        marked = sympy.factor_terms(
            sum(mark * tidy(e) for mark, e in zip(marks, matrix, strict=True))
        )
        common = sympy.Mul(
            *(f for f in sympy.Mul.make_args(marked) if f.free_symbols and not f.has(*marks))
        )
        a, b, c, d = (entry / common for entry in map(tidy, matrix))
        first, second = compact(a), compact(d)
        if first == second:  # two groups that are alike
            across = compact(b) if b == c else _root(compact(b * c), 2)
            return brackets.show(common) * (first + across)
        twice = first + second + sympy.sqrt((first - second) ** 2 + 4 * compact(b * c))
        return brackets.show(common) / 2 * twice
    pairs = itertools.combinations(range(size), 2)
    loops = compact(
        sum(matrix[i, j] * matrix[j, i] - matrix[i, i] * matrix[j, j] for i, j in pairs)
    )
    return _root(loops, 2) if trace == 0 else (trace + sympy.sqrt(trace**2 + 4 * loops)) / 2


def _root(formula: sympy.Expr, degree: int) -> sympy.Expr:
    """Whole, where SymPy would draw a number out as sqrt(10)/100."""
    is_plain = degree == 1 or formula.is_number or formula.as_coeff_Mul()[0] == 1
    return sympy.Pow(formula, sympy.Rational(1, degree), evaluate=is_plain)


def _is_stacked(formula: sympy.Expr) -> bool:
    brackets = (factor for factor in formula.args if formula.is_Mul and factor.is_Add)
    return any(term.as_numer_denom()[1] != 1 for bracket in brackets for term in bracket.args)
