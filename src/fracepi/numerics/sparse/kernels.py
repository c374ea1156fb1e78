"""Sparse LU factors on a fixed pattern, and all else that the stepper asks of a sparse Jacobian.

The pivots are the diagonal entries, in the order of the `pattern`. So the factors need no new
storage, do not depend on the units of the components, and leave at exactly 0 what must stay there.
A pivot can be bad, so each factorisation is put to the test by solving a system with it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.intrinsics import array_at, by_reference
from fracepi.numerics.linear_algebra import (
    ADD_SIZES,
    CLEAR_COLUMN,
    FACTORIZE,
    FINISH,
    MULTIPLY,
    SIGN,
    SOLVE,
    reciprocal,
)
from fracepi.numerics.operators import Array
from fracepi.numerics.tableau import BASES, ComplexArray

HEADER = 5  # the counts of components, curves, unknowns, entries of A, and entries of the factors
# What is added to the diagonal in each attempt, and the backward error that then passes. A pivot
# vanishes only at isolated shifts, and Newton's method does not need its matrix exactly.
_SHIFTS = np.array([0.0, 1e-6, 1e-3])
_PASSES = np.array([1e-9, 1e-6, 1e-6])


class Matrix(NamedTuple):
    """A and its factors, both by rows. The arrays of indices are those of `pattern.Pattern`."""

    n: int
    curves: int
    size: int
    columns: Any
    mirrors: Any
    starts: Any
    order: Any
    places: Any
    lu_starts: Any
    lu_middles: Any
    lu_columns: Any
    values: Array
    spare: Array  # [2, unknown]
    work: ComplexArray  # [3, unknown]
    lu: ComplexArray  # [basis, entry], with the diagonal inverted


def room_for(unknowns: int, entries: int, filled: int) -> int:
    """The count of floats that `_matrix` lays out."""
    return 2 * (entries + 4 * unknowns + BASES * filled)


@small_kernel
def _matrix(plan: int, room: int) -> Matrix:
    head = array_at(plan, (HEADER,), np.int32)
    size, entries, filled = int(head[2]), int(head[3]), int(head[4])
    by_entry = array_at(plan + 4 * HEADER, (2, entries), np.int32)
    by_row = array_at(plan + 4 * (HEADER + 2 * entries), (5, size + 1), np.int32)
    return Matrix(
        int(head[0]),
        int(head[1]),
        size,
        by_entry[0],
        by_entry[1],
        by_row[0],
        by_row[1],
        by_row[2],
        by_row[3],
        by_row[4],
        array_at(plan + 4 * (HEADER + 2 * entries + 5 * (size + 1)), (filled,), np.int32),
        array_at(room, (entries,), np.float64),
        array_at(room + 16 * entries, (2, size), np.float64),
        array_at(room + 16 * (entries + size), (3, size), np.complex128),
        array_at(room + 16 * (entries + 4 * size), (BASES, filled), np.complex128),
    )


@kernel
def _eliminate(m: Matrix, lu: ComplexArray, diagonal: Array, gains: ComplexArray) -> None:
    """Factorise diag(diagonal) - diag(gains) A, one row at a time."""
    row, places, columns, values = m.work[0], m.places, m.columns, m.values
    starts, middles, filled = m.lu_starts, m.lu_middles, m.lu_columns
    for place in range(row.size):
        i = m.order[place]
        for entry in range(starts[place], starts[place + 1]):
            row[filled[entry]] = 0.0
        gain = gains[i]
        for entry in range(m.starts[i], m.starts[i + 1]):
            slope = -values[entry]
            row[places[columns[entry]]] = complex(gain.real * slope, gain.imag * slope)
        row[place] += diagonal[i]
        for entry in range(starts[place], middles[place]):
            k = filled[entry]
            factor = row[k] = row[k] * lu[middles[k]]
            if factor.real != 0 or factor.imag != 0:
                for above in range(middles[k] + 1, starts[k + 1]):
                    row[filled[above]] -= factor * lu[above]
        row[place] = reciprocal(row[place])
        for entry in range(starts[place], starts[place + 1]):
            lu[entry] = row[filled[entry]]


@kernel
def _substitute(m: Matrix, lu: ComplexArray, vector: ComplexArray) -> None:
    """Solve in place. All the unknowns are left in `work[0]`, in the order of elimination."""
    x, starts, middles, filled = m.work[0], m.lu_starts, m.lu_middles, m.lu_columns
    order, places = m.order, m.places
    for place in range(x.size):
        total = vector[order[place]] if order[place] < vector.size else 0j
        for entry in range(starts[place], middles[place]):
            total -= lu[entry] * x[filled[entry]]
        x[place] = total
    for place in range(x.size - 1, -1, -1):
        total = x[place]
        for entry in range(middles[place] + 1, starts[place + 1]):
            total -= lu[entry] * x[filled[entry]]
        x[place] = total * lu[middles[place]]
    for i in range(vector.size):
        vector[i] = x[places[i]]


@small_kernel
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@small_kernel
def _passes(m: Matrix, lu: ComplexArray, scale: Array, tolerance: float) -> bool:
    """Whether a system is solved with a small backward error in every row."""
    diagonal, given, gains, x = m.spare[0], m.spare[1], m.work[1], m.work[2]
    for i in range(x.size):
        x[i] = given[i] = max(scale[i], 1e-200) * (1 + (i * 79) % 128 / 128) if i < m.n else 0.0
    _substitute(m, lu, x)
    for i in range(x.size):
        total, gross = 0j, 0.0
        for entry in range(m.starts[i], m.starts[i + 1]):
            term = m.values[entry] * x[m.columns[entry]]
            total, gross = total + term, gross + _size(term)
        residual = _size(given[i] - diagonal[i] * x[i] + gains[i] * total)
        if not residual <= tolerance * (given[i] + _size(x[i]) + _size(gains[i]) * gross) + 1e-280:
            return False
    return True


@small_kernel
def _factorize(m: Matrix, lu: ComplexArray, gains: ComplexArray, scale: Array) -> None:
    """Factors that never pass become NaN, which fails Newton's method and so shortens the step."""
    diagonal, all_gains = m.spare[0], m.work[1]
    for attempt in range(_SHIFTS.size):
        for i in range(diagonal.size):
            diagonal[i] = 1 + _SHIFTS[attempt] if i < m.n else 1.0
            all_gains[i] = gains[i] if i < m.n else 1.0
        _eliminate(m, lu, diagonal, all_gains)
        if _passes(m, lu, scale, _PASSES[attempt]):
            return
    for entry in range(lu.size):
        lu[entry] = math.nan


@small_kernel
def _finish(m: Matrix, diagonal: Array, factor: float) -> None:
    """The diagonal counts what acts through one curve or total, but not through a chain of them."""
    values = m.values
    for entry in range(values.size):
        slope = values[entry] * (factor if entry < m.starts[m.n] else 1.0)
        values[entry] = slope if abs(slope) < math.inf else 0.0
    for i in range(m.n):
        total = 0.0
        for entry in range(m.starts[i], m.starts[i + 1]):
            if m.columns[entry] == i:
                total += values[entry]
            elif m.mirrors[entry] > 0:
                total += values[entry] * values[m.mirrors[entry]]
        diagonal[i] = total


@kernel
def _apply(m: Matrix, vector: Array, of_sizes: bool) -> None:
    """Leave J vector in `spare[1]`; or |J| |vector|, where the vector has the curves' sizes too."""
    x, image, n, size = m.spare[0], m.spare[1], m.n, m.size
    for i in range(size):
        x[i] = vector[i] if i < vector.size else 0.0
    for turn in range(size):
        i = turn + n if turn + n < size else turn + n - size  # the components' rows come last
        total = 0.0
        for entry in range(m.starts[i], m.starts[i + 1]):
            term = m.values[entry] * x[m.columns[entry]]
            total += abs(term) if of_sizes else term
        image[i] = total
        if i >= n:
            x[i] += total


@small_kernel
def _has_positive_pivots(m: Matrix, losses: Array) -> bool:
    """For diag(losses) - J, without the components whose loss is infinite."""
    diagonal, gains, lu, n = m.spare[0], m.work[1], m.lu[0], m.n
    for i in range(diagonal.size):
        is_kept = i < n and losses[i] < math.inf
        diagonal[i], gains[i] = losses[i] if is_kept else 1.0, 1.0 if is_kept or i >= n else 0.0
        for entry in range(m.starts[i], m.starts[i + 1]):
            if i < n and m.columns[entry] < n and m.columns[entry] != i:
                m.values[entry] = max(m.values[entry], 0.0)
    _eliminate(m, lu, diagonal, gains)
    is_positive = True
    for place in range(diagonal.size):
        is_positive &= lu[m.lu_middles[place]].real > 0
    return is_positive


def perform(task: int, plan: int, room: int, first: int, second: int, number: float) -> None:
    """Do one of the tasks that `linear_algebra` lists, on the arrays at these addresses."""
    m = by_reference(_matrix(plan, room))
    n, given = m.n, array_at(first, (m.n + m.curves,), np.float64)
    vectors, out = array_at(first, (BASES, n), np.complex128), array_at(second, (n,), np.float64)
    if task == SOLVE:
        for basis in range(int(number)):
            _substitute(m, m.lu[basis], vectors[basis])
    elif task == FACTORIZE:
        for basis in range(int(number)):
            _factorize(m, m.lu[basis], vectors[basis], out)
    elif task == FINISH:
        _finish(m, out, number)
    elif task in (ADD_SIZES, MULTIPLY):
        _apply(m, given if task == ADD_SIZES else given[:n], task == ADD_SIZES)
        for i in range(n):
            out[i] = m.spare[1, i] + (out[i] if task == ADD_SIZES else 0.0)
    elif task == CLEAR_COLUMN:
        for entry in range(m.values.size):
            if m.columns[entry] == number:
                m.values[entry] = 0.0
    elif task == SIGN:
        out[0] = 1.0
        for place in range(m.size):
            out[0] *= math.copysign(1.0, m.lu[0, m.lu_middles[place]].real)
    else:
        out[0] = 1.0 if _has_positive_pivots(m, given) else 0.0


def find_fill(starts: Any, columns: Any, lu_starts: Any, lu_columns: Any, marks: Any) -> float:
    """The factors' pattern, unsorted, and the count of products in a factorisation.

    The count is infinite if `lu_columns` is too short. `marks` starts below 0.
    """
    end, products = 0, 0.0
    for i in range(marks.size):
        if end + marks.size > lu_columns.size:
            return math.inf
        lu_starts[i] = visited = end
        for entry in range(starts[i], starts[i + 1]):
            lu_columns[end], marks[columns[entry]] = columns[entry], i
            end += 1
        while visited < end:
            k, visited = lu_columns[visited], visited + 1
            if k < i:
                for entry in range(lu_starts[k], lu_starts[k + 1]):
                    j = lu_columns[entry]
                    products += j > k
                    if j > k and marks[j] != i:
                        lu_columns[end], marks[j] = j, i
                        end += 1
    lu_starts[marks.size] = end
    return products
