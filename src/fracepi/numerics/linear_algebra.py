"""LU factors of the Newton matrices I - diag(G) J, one for each kept eigenvalue of the method.

The smallest are inverted instead, all three at once, and the next are factorised here, since a call
to LAPACK would cost more than the work.
A sparse Jacobian and its factors are kept by `sparse.kernels`. That is called by its address, so
that a small model never waits for it to compile.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.numerics.compiled import kernel, rare_kernel, small_kernel, vector_kernel
from fracepi.numerics.intrinsics import Arena, call_getrf, call_task, carve
from fracepi.numerics.operators import Array
from fracepi.numerics.tableau import BASES, ComplexArray
from fracepi.numerics.triples import (
    TRIPLE,
    Triples,
    first,
    inverse,
    least_size,
    part,
    thrice,
    triple,
)

_VECTORS_FROM = 8
_MOST_INVERTED = 16
_LEAST_PIVOT = 0.1  # those on the diagonal do not depend on the components' units
# The tasks of `sparse.kernels.perform`.
SOLVE, FACTORIZE, SIGN, FINISH, ADD_SIZES, MULTIPLY, CLEAR_COLUMN, POSITIVE_PIVOTS = range(8)
# The addresses of `perform`, of the Jacobian's entries and of its plan, and the size of its room.
Sparse = tuple[int, int, int, int]


class Factors(NamedTuple):
    lu: ComplexArray  # [basis, column, row], with the diagonal inverted
    pivots: NDArray[np.int32]  # counted from 1 as in LAPACK; the last row holds its arguments
    row_scale: Array
    inverted: Triples  # see `_invert`; empty unless it replaces `lu`
    spare: Triples
    vectors: ComplexArray  # [basis, component]
    getrf: int  # the address of LAPACK's zgetrf, or 0
    sparse: int  # the address of `sparse.kernels.perform`, or 0 if the Jacobian is dense
    entries: int
    plan: int
    room: Array  # it starts with the Jacobian's entries


@rare_kernel
def new_factors(arena: Arena, size: int, getrf: int, sparse: Sparse) -> Factors:
    n, room = size if sparse[0] == 0 else 0, carve(arena, (sparse[3],), np.float64)
    lu, pivots = (
        carve(arena, (BASES, n, n), np.complex128),
        carve(arena, (BASES + 1, n + 1), np.int32),
    )
    scale = carve(arena, (max(n, 1),), np.float64)
    small = n if n <= _MOST_INVERTED else 0
    inverted, spare = carve(arena, (small, small), TRIPLE), carve(arena, (small,), TRIPLE)
    vectors = carve(arena, (BASES, size), np.complex128)
    return Factors(
        lu, pivots, scale, inverted, spare, vectors, getrf, sparse[0], sparse[1], sparse[2], room
    )


@small_kernel
def reciprocal(z: complex) -> complex:
    shrink = 1.0 / (abs(z.real) + abs(z.imag))
    real, imag = z.real * shrink, z.imag * shrink
    shrink /= real * real + imag * imag
    return complex(real * shrink, -imag * shrink)


@vector_kernel
def _subtract_long(target: ComplexArray, factor: complex, column: ComplexArray) -> None:
    for i in range(target.size):
        target[i] -= factor * column[i]


@small_kernel
def _subtract(
    target: ComplexArray, factor: complex, column: ComplexArray, start: int, end: int
) -> None:
    """target -= factor column, from start to end."""
    if end - start >= _VECTORS_FROM:
        _subtract_long(target[start:end], factor, column[start:end])
    else:
        for i in range(start, end):
            target[i] -= factor * column[i]


@small_kernel
def _eliminate(lu: ComplexArray, pivots: NDArray[np.int32]) -> None:
    n = lu.shape[0]
    for k in range(n):
        best, largest = k, 0.0
        for i in range(k, n):
            size = abs(lu[k, i].real) + abs(lu[k, i].imag)
            if size > largest:
                best, largest = i, size
        pivots[k] = best + 1
        if best != k:
            for j in range(n):
                lu[j, k], lu[j, best] = lu[j, best], lu[j, k]
        inverse = lu[k, k] = reciprocal(lu[k, k])
        for i in range(k + 1, n):
            lu[k, i] *= inverse
        for j in range(k + 1, n):
            factor = lu[j, k]
            if factor.real != 0 or factor.imag != 0:
                _subtract(lu[j], factor, lu[k], k + 1, n)


@rare_kernel
def _best_pivot(factors: Factors, k: int) -> int:
    """The place, from k on, of the row whose least size in any basis is greatest."""
    order, best, largest = factors.pivots[0], k, 0.0
    for place in range(k, factors.spare.size):
        size = least_size(factors.inverted[order[place], k]) * factors.row_scale[order[place]]
        if size > largest:
            best, largest = place, size
    return best


@small_kernel
def _invert(factors: Factors, gains: Triples, columns: Array) -> None:
    """Gauss-Jordan elimination in place. It pivots on the diagonal unless that has cancelled.

    No row moves: with p the order of the pivots, entry (k, j) of the inverse is left at (p[k], j),
    and acts on entry p[j] of a vector. p[n] becomes the sign of the first determinant.
    """
    matrix, order = factors.inverted, factors.pivots[0]
    n, sign = gains.size, 1
    for i in range(n):
        order[i], gain = i, gains[i]
        for j in range(n):
            matrix[i, j] = gain * -columns[j, i]
        matrix[i, i] += thrice(1.0)
    for k in range(n):
        if order[k] != k or least_size(matrix[k, k]) < _LEAST_PIVOT:
            best = _best_pivot(factors, k)
            order[best], order[k], sign = order[k], order[best], sign if best == k else -sign
        chosen = order[k]
        row = matrix[chosen]
        sign = -sign if first(row[k]) < 0 else sign
        shrink, row[k] = inverse(row[k]), thrice(1.0)
        for j in range(n):
            row[j] = row[j] * shrink
        for i in range(n):
            if i != chosen:
                factor, matrix[i, k] = matrix[i, k], thrice(0.0)
                for j in range(n):
                    matrix[i, j] -= factor * row[j]
    order[n] = sign


@small_kernel
def _take_apart(triples: Triples, vectors: ComplexArray) -> None:
    for i in range(triples.size):
        for basis in range(BASES):
            vectors[basis, i] = part(triples[i], basis)


@kernel
def factorize(factors: Factors, gains: Triples, columns: Array, scale: Array, bases: int) -> None:
    """Factorise for the first so many bases of `gains`.

    Rows are divided by `scale`, so that pivoting cannot mix the rounding error of a large
    component into a small one.
    """
    n, room, parts = scale.size, factors.room, factors.vectors
    for i in range(columns.shape[0]):
        factors.row_scale[i] = 1.0 / max(scale[i], 1e-200)
    if factors.spare.size > 0:
        _invert(factors, gains, columns)
        return
    _take_apart(gains, parts)
    if factors.sparse != 0:
        call_task(factors.sparse, FACTORIZE, factors.plan, room, parts, scale, bases)
        return
    for basis in range(bases):
        lu, pivots = factors.lu[basis], factors.pivots[basis]
        for j in range(n):
            for i in range(n):
                entry = -columns[j, i] * factors.row_scale[i]
                lu[j, i] = complex(parts[basis, i].real * entry, parts[basis, i].imag * entry)
            lu[j, j] += factors.row_scale[j]
        if factors.getrf == 0:
            _eliminate(lu, pivots)
            continue
        size = factors.pivots[BASES]
        size[0] = n
        call_getrf(factors.getrf, size, size, lu, size, pivots, size[1:])
        for k in range(n):
            lu[k, k] = reciprocal(lu[k, k])


@kernel
def _substitute(factors: Factors, triples: Triples, bases: int) -> None:
    n, scale, vectors = triples.size, factors.row_scale, factors.vectors
    _take_apart(triples, vectors)
    if factors.sparse != 0:
        call_task(factors.sparse, SOLVE, factors.plan, factors.room, vectors, scale, bases)
    for basis in range(bases if factors.sparse == 0 else 0):
        lu, pivots, x = factors.lu[basis], factors.pivots[basis], vectors[basis]
        for k in range(n):
            x[k] = complex(x[k].real * scale[k], x[k].imag * scale[k])
        for k in range(n):
            other = pivots[k] - 1
            if other != k:
                x[k], x[other] = x[other], x[k]
        for k in range(n - 1):
            _subtract(x, x[k], lu[k], k + 1, n)
        for k in range(n - 1, -1, -1):
            known = x[k] = x[k] * lu[k, k]
            _subtract(x, known, lu[k], 0, k)
    for i in range(n):
        triples[i] = triple(vectors[0, i], vectors[1, i], vectors[2, i])


@small_kernel
def solve(factors: Factors, x: Triples, bases: int) -> None:
    """Overwrite the first so many bases of x with the solutions of their systems."""
    matrix, order, given = factors.inverted, factors.pivots[0], factors.spare
    if given.size == 0:
        _substitute(factors, x, bases)
    for j in range(given.size):
        given[j] = x[order[j]]
    for k in range(given.size):
        row, total = matrix[order[k]], thrice(0.0)
        for j in range(given.size):
            total += row[j] * given[j]
        x[k] = total


@small_kernel
def determinant_is_positive(factors: Factors) -> bool:
    """For the first matrix, which is real."""
    positive, sign = True, factors.row_scale
    if factors.sparse != 0:
        call_task(factors.sparse, SIGN, factors.plan, factors.room, sign, sign, 0.0)
        return bool(sign[0] > 0)
    if factors.spare.size > 0:
        return bool(factors.pivots[0, -1] > 0)
    for k in range(factors.row_scale.size):
        if (factors.lu[0, k, k].real < 0) != (factors.pivots[0, k] != k + 1):
            positive = not positive
    return positive


@small_kernel
def add_sizes(factors: Factors, columns: Array, sizes: Array, out: Array) -> None:
    """out += |J| sizes. A sparse J has slopes in the curves too, whose sizes then follow."""
    if factors.sparse != 0:
        call_task(factors.sparse, ADD_SIZES, factors.plan, factors.room, sizes, out, 0.0)
    for j in range(columns.shape[0]):
        for i in range(out.size):
            out[i] += abs(columns[j, i]) * sizes[j]


@small_kernel
def multiply(factors: Factors, columns: Array, vector: Array, out: Array) -> None:
    """out = J vector"""
    for i in range(out.size):
        out[i] = 0.0
    if factors.sparse != 0:
        call_task(factors.sparse, MULTIPLY, factors.plan, factors.room, vector, out, 0.0)
    for j in range(columns.shape[0]):
        for i in range(out.size):
            out[i] += columns[j, i] * vector[j]


@small_kernel
def clear_column(factors: Factors, columns: Array, j: int) -> None:
    room = factors.room
    if factors.sparse != 0:
        call_task(factors.sparse, CLEAR_COLUMN, factors.plan, room, room, room, j)
    for i in range(columns.shape[0]):
        columns[j, i] = 0.0
