"""Exact certificates that a polynomial is never positive.

A certificate is an identity  Σ w_k P_k + Σ λ_j A_j = 0  with every w_k and λ_j ≥ 0, in which each
A_j is non-negative for an elementary reason. A linear program in floating point only suggests
which A_j to use. The multipliers are then solved for in fractions and the identity is checked.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.proofs.intervals import ONE, ZERO
from fracepi.analysis.proofs.laurent import (
    UNIT,
    Monomial,
    Polynomial,
    Ring,
    difference,
    product,
    shifted,
)

Vector = Mapping[Any, Fraction]
_MOST_COLUMNS = 6_000
_SIGNS = "the signs of its terms"
_WEIGHT_COST, _TERM_COST = 1e-2, 1e-3
_MARGIN = 1e-6  # of a term that must be present, against a weight of 1


class Fact(NamedTuple):
    """`polynomial` ≥ 0 on the domain, or = 0 if it `is_identity`. Where it is 0, so is `root`."""

    polynomial: Polynomial
    reason: str = ""
    root: Polynomial | None = None
    is_identity: bool = False
    is_substitution: bool = False  # worth putting in even where it cancels nothing at once


class Term(NamedTuple):
    """A non-negative term of a certificate: `factor` times something that is 0 with `root`."""

    entries: Vector
    reason: str
    factor: Monomial = UNIT
    root: Polynomial | None = None


class Certificate(NamedTuple):
    weights: list[Fraction]
    terms: list[Term]


def solve_exactly(
    columns: Sequence[Vector], target: Vector, defaults: Sequence[Fraction]
) -> list[Fraction] | None:
    """x with Σ x_j columns_j = target, or None. An unknown left free takes its default."""
    rows: dict[Hashable, dict[int, Fraction]] = {}
    for j, column in [*enumerate(columns), (-1, target)]:
        for key, value in column.items():
            if value:
                rows.setdefault(key, {})[j] = Fraction(value)
    pending, pivots = list(rows.values()), []
    while pending := [row for row in pending if row]:
        row = pending.pop(min(range(len(pending)), key=lambda k: len(pending[k])))
        pivot = max((j for j in row if j >= 0), key=lambda j: abs(row[j]), default=None)
        if pivot is None:
            return None
        pivots.append((pivot, row))
        for other in pending:
            if pivot in other:
                ratio = other[pivot] / row[pivot]
                for j, value in row.items():
                    other[j] = other.get(j, ZERO) - ratio * value
                    if not other[j]:
                        del other[j]
    solution = list(defaults)
    for pivot, row in reversed(pivots):
        known = sum(value * solution[j] for j, value in row.items() if j not in (pivot, -1))
        solution[pivot] = (row.get(-1, ZERO) - known) / row[pivot]
    return solution


def _mean_inequality(ring: Ring, monomial: Monomial) -> Term:
    """z (m - 1 - ln m) ≥ 0. Where the logarithms cancel, a sum of these is AM ≥ GM."""
    vanishing, rest = ring.split(monomial)
    entries: dict[Any, Fraction] = dict(difference(monomial, vanishing))
    entries |= {("ln", vanishing, index): Fraction(-power) for index, power in rest}
    return Term(
        entries, "the inequality of arithmetic and geometric means", vanishing, difference(rest)
    )


def _factors(fact: Fact, support: Collection[Monomial]) -> list[Monomial]:
    """The monomials by which to multiply a fact so that it meets several terms of the support."""
    meetings = Counter(product(m, own, -1) for m in support for own in fact.polynomial)
    least = 2 if fact.is_identity else max(2, len(fact.polynomial) // 2)
    factors = [factor for factor, count in meetings.items() if count >= least]
    if fact.is_substitution:
        factors += [
            product(m, own, -1)
            for m in support
            for own in fact.polynomial
            if own and set(own) <= set(m)
        ]
    return list(dict.fromkeys(factors))


def _terms(ring: Ring, targets: Sequence[Polynomial], facts: Sequence[Fact]) -> Iterator[Term]:
    """Every term that could take part."""
    support = dict.fromkeys([UNIT, *(monomial for target in targets for monomial in target)])
    for are_identities in (True, False):
        known = list(support)
        for fact in (fact for fact in facts if fact.is_identity == are_identities):
            for factor in _factors(fact, known):
                multiple = shifted(fact.polynomial, factor)
                support |= dict.fromkeys(multiple)
                yield Term(multiple, fact.reason, factor, fact.root)
                if are_identities:
                    yield Term({monomial: -value for monomial, value in multiple.items()}, "")
    for monomial in support:
        yield _sign(monomial)
        if ring.split(monomial)[1]:
            yield _mean_inequality(ring, monomial)


def _sign(monomial: Monomial) -> Term:
    return Term({monomial: ONE}, _SIGNS, UNIT, {monomial: ONE})


def _suggest(columns: Sequence[Vector], floors: Sequence[float], costs: Sequence[float]) -> Any:
    """A vertex of {x ≥ floors: Σ x_j columns_j = 0} in floating point, or None."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, diags_array

    places: dict[Hashable, int] = {}
    cells = [
        (places.setdefault(key, len(places)), j, float(value))
        for j, column in enumerate(columns)
        for key, value in column.items()
    ]
    rows, indices, values = zip(*cells, strict=True)
    matrix = csr_array((values, (rows, indices)), shape=(len(places), len(columns)))
    found = linprog(
        costs,
        A_eq=diags_array(np.full(len(places), 1e3)) @ matrix,
        b_eq=np.zeros(len(places)),
        bounds=np.column_stack([floors, np.full(len(columns), np.inf)]),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "time_limit": 1.0},
    )
    return found.x if found.status == 0 else None


def certify(
    ring: Ring,
    targets: Sequence[Polynomial],
    required: Collection[int],
    facts: Sequence[Fact],
    strict: Collection[Monomial] = (),
) -> Certificate | None:
    """Weights for which Σ w_k targets_k ≤ 0 wherever the ring's variables are positive.

    The `required` weights are positive. The sum stays below a negative multiple of each monomial
    in `strict`. None means that no certificate was found, not that there is none.
    """
    terms = [_sign(monomial) for monomial in strict]
    for term in _terms(ring, targets, facts):
        terms.append(term)
        if len(terms) > _MOST_COLUMNS:
            return None
    given: list[Vector] = [*targets, *(term.entries for term in terms)]
    sizes = [max(map(abs, column.values()), default=ONE) for column in given]
    columns = [
        {key: v / size for key, v in c.items()} for c, size in zip(given, sizes, strict=True)
    ]
    floors = [float(k in required) for k in range(len(targets))] + [_MARGIN] * len(strict)
    floors += [0.0] * (len(columns) - len(floors))
    # Terms left over cost most, so that the weights are those that cancel: they have formulas.
    costs = [_WEIGHT_COST] * len(targets) + [0.0] * len(strict)
    costs += [1.0 if term.reason == _SIGNS else _TERM_COST for term in terms[len(strict) :]]
    rough = _suggest(columns, floors, costs)
    if rough is None:
        return None
    fixed = [j for j, floor in enumerate(floors) if floor and rough[j] <= floor]
    free = [j for j, floor in enumerate(floors) if rough[j] > floor]
    amounts = {j: Fraction(repr(floors[j])) for j in fixed[:1]}
    unknown = [*fixed[1:], *free]
    target = {key: -amounts[j] * value for j in amounts for key, value in columns[j].items()}
    solved = solve_exactly(
        [columns[j] for j in unknown], target, [Fraction(f"{rough[j]:.15g}") for j in unknown]
    )
    if solved is None:
        return None
    amounts |= dict(zip(unknown, solved, strict=True))
    is_lacking = any(floor and not amounts[j] for j, floor in enumerate(floors))
    if is_lacking or not _is_identity(columns, amounts):
        return None
    weights = [amounts.get(k, ZERO) / sizes[k] for k in range(len(targets))]
    return Certificate(weights, [t for j, t in enumerate(terms, len(targets)) if amounts.get(j)])


def _is_identity(columns: Sequence[Vector], amounts: Mapping[int, Fraction]) -> bool:
    """The proof itself: non-negative multipliers, and a sum that is exactly zero."""
    total: dict[Hashable, Fraction] = {}
    for j, amount in amounts.items():
        for key, value in columns[j].items():
            total[key] = total.get(key, ZERO) + amount * value
    return min(amounts.values()) >= 0 and not any(total.values())
