"""Where a sparse Jacobian and its factors have entries, worked out once for each model.

The unknowns are the components, then the curves, then the totals: shared parts of the rates, such
as N, that would otherwise fill the Jacobian. The matrix A has a row of slopes for each unknown,
and a total reads only the unknowns before it. With a gain of 1 in the added rows, I - diag(G) A has
the determinant of I - diag(G) J, and gives the same solution in the components.

SuperLU chooses the order of elimination. Its factors are not used: compiled code cannot call it,
and it would search for the pattern again at each of a run's thousands of factorisations.
"""

import math
import threading
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu

from fracepi import limits
from fracepi.errors import ModelError
from fracepi.numerics.compiled import c_address, entry_point, numba
from fracepi.numerics.linear_algebra import Sparse
from fracepi.numerics.sparse import kernels

Indices = NDArray[np.integer]

_LAPACK_LEAD = 6  # how many products LAPACK does in the time of one here
_compile_lock = threading.Lock()


class Pattern(NamedTuple):
    """The entries of A by rows, and those of the factors by rows in the order of elimination."""

    columns: Indices
    mirrors: Indices  # for a component's slope in a curve or total: the entry back to it, or 0
    starts: Indices
    order: Indices  # the unknown at each place
    places: Indices
    lu_starts: Indices
    lu_middles: Indices  # the diagonal entries
    lu_columns: Indices


@cache
def _compile() -> tuple[Any, Any]:
    task, indices = numba.void(*[numba.int64] * 5, numba.float64), numba.int32[::1]
    return (
        entry_point(kernels.perform, task, for_c=True),
        entry_point(kernels.find_fill, numba.float64(*[indices] * 5)),
    )


def _entry_points() -> tuple[Any, Any]:
    with _compile_lock:
        return _compile()


def _elimination_order(links: Any) -> Indices:
    """By minimum degree. Hubs come last unsearched, since each costs the search a pass per row."""
    links = links + links.T
    is_hub = np.diff(links.indptr) > 10 * math.sqrt(links.shape[0])
    rest = np.flatnonzero(~is_hub)
    if rest.size:
        dominant = links[rest][:, rest] + 4.0 * rest.size * sparse.eye_array(rest.size)
        # An incomplete factorisation that drops all it can is the cheapest way to ask.
        settings = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        found = spilu(dominant.tocsc(), 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", **settings)
        rest = rest[np.argsort(found.perm_c)]
    return np.concatenate([rest, np.flatnonzero(is_hub)]).astype(np.int32)


def _rows_of(starts: Indices) -> Any:
    return np.repeat(np.arange(starts.size - 1), np.diff(starts))


def _mirrors(n: int, starts: Indices, columns: Indices) -> Any:
    numbered = sparse.csr_array((np.arange(columns.size), columns, starts), (starts.size - 1,) * 2)
    rows, mirrors = _rows_of(starts), np.zeros(columns.size, np.int32)
    outward = np.flatnonzero((rows < n) & (columns >= n))
    if outward.size:
        mirrors[outward] = numbered[columns[outward], rows[outward]]
    return mirrors


def find_pattern(n: int, starts: Indices, columns: Indices) -> Pattern | None:
    """For rows with rising columns. None if the dense matrix would be the quicker."""
    size = starts.size - 1
    links = sparse.csr_array((np.ones(columns.size), columns, starts), (size, size))
    order = _elimination_order(links)
    ordered = (links + sparse.eye_array(size)).tocsr()[order][:, order]
    lu_starts = np.empty(size + 1, np.int32)
    lu_columns = np.empty(min(size * size, limits.FACTOR_ENTRIES) + size, np.int32)
    given = (ordered.indptr.astype(np.int32), ordered.indices.astype(np.int32))
    products = _entry_points()[1](*given, lu_starts, lu_columns, np.full(size, -1, np.int32))
    dense_cost = n**3 / (3 * _LAPACK_LEAD) + n * columns.size / 3  # with a pass for each column
    if n * n <= limits.FACTOR_ENTRIES and products > dense_cost:
        return None
    if products == math.inf:
        raise ModelError(
            f"The {n:,} compartments are too densely linked to solve: the solver's matrices would "
            f"pass the limit of {limits.FACTOR_ENTRIES:,} entries. Use fewer strata, or leave out "
            "the weakest links between distant ones."
        )
    lu_columns = lu_columns[: lu_starts[-1]]
    factors = sparse.csr_array((np.ones(lu_columns.size, bool), lu_columns, lu_starts), links.shape)
    lu_columns = factors.sorted_indices().indices
    middles = np.flatnonzero(lu_columns == _rows_of(lu_starts))
    mirrors, places = _mirrors(n, starts, columns), np.argsort(order)
    return Pattern(columns, mirrors, starts, order, places, lu_starts, middles, lu_columns)


class SparseJacobian:
    """What the stepper needs to take the sparse path for the rates whose derivative is `tangent`.

    `entries` is the address of a function like `tangent`, which gives the entries of A. The speed
    of a curve is then its slope in the component that it reads.
    """

    def __init__(self, n: int, curves: int, pattern: Pattern, tangent: int, entries: int) -> None:
        self.tangent, self.entries = tangent, entries
        counts = (pattern.order.size, pattern.columns.size, pattern.lu_columns.size)
        by_row = [np.resize(part, pattern.starts.size) for part in pattern[2:-1]]
        parts = [np.array([n, curves, *counts]), *pattern[:2], *by_row, pattern.lu_columns]
        self._plan = np.concatenate(parts, dtype=np.int32)
        self.starts, self.columns, self.order = pattern.starts, pattern.columns, pattern.order
        perform = c_address(_entry_points()[0])
        self.handle: Sparse = (perform, entries, self._plan.ctypes.data, kernels.room_for(*counts))
