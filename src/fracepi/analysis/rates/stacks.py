"""Many matrices with one pattern of entries: dense work if they are small, and else sparse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracepi.analysis.rates.matrices import solve_each
from fracepi.modeling.tape import Tape
from fracepi.numerics.operators import Array

DENSE_UP_TO = 200  # rows
_NUMBERS_AT_ONCE = 4_000_000
_FEW_FULL = 8
_MOST_AT_ONCE = 25_000


@dataclass(frozen=True, eq=False)
class Stack:
    """Matrix k has `values[k, e]` at `rows[e]` and `columns[e]`. No place comes twice."""

    rows: Any
    columns: Any
    values: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrices: "Array | Stack") -> "Stack":
        """From an array (m, rows, columns)."""
        if isinstance(matrices, Stack):
            return matrices
        rows, columns = np.nonzero((matrices != 0).any(axis=0))
        return cls(rows, columns, matrices[:, rows, columns], matrices.shape[1:])

    def __len__(self) -> int:
        return len(self.values)

    def having(self, values: Array) -> "Stack":
        return Stack(self.rows, self.columns, values, self.shape)

    def only(self, is_kept: Any) -> "Stack":
        """With the other entries left out."""
        return Stack(self.rows[is_kept], self.columns[is_kept], self.values[:, is_kept], self.shape)

    def part(self, rows: Any, columns: Any = None) -> "Stack":
        """These rows and, by default, the same columns."""
        chosen = rows, rows if columns is None else columns
        places = [np.full(size, -1, np.int32) for size in self.shape]
        for place, kept in zip(places, chosen, strict=True):
            place[np.asarray(kept, int)] = np.arange(len(kept))
        shape = len(chosen[0]), len(chosen[1])
        moved = Stack(places[0][self.rows], places[1][self.columns], self.values, shape)
        return moved.only((moved.rows >= 0) & (moved.columns >= 0))

    def dense(self) -> Array:
        matrices = np.zeros((len(self), *self.shape))
        matrices[:, self.rows, self.columns] = self.values + 0.0
        return matrices

    def sparse(self, index: int = 0) -> Any:
        """One matrix, as a SciPy array."""
        from scipy.sparse import csc_array

        kept = self.values[index] != 0
        places = self.rows[kept], self.columns[kept]
        return csc_array((self.values[index, kept], places), shape=self.shape)

    @property
    def links(self) -> tuple[Any, Any]:
        """The rows and columns at which some matrix has a number other than 0."""
        is_used = (abs(self.values) > 0).any(axis=0)
        return self.rows[is_used], self.columns[is_used]

    @property
    def is_diagonal(self) -> Any:
        """For each entry."""
        return self.rows == self.columns

    @property
    def is_finite(self) -> Any:
        """For each matrix."""
        return np.isfinite(self.values).all(axis=1)

    def largest(self) -> Array:
        return np.asarray(abs(self.values).max(axis=1, initial=0.0))

    def diagonal(self) -> Array:
        own, found = self.only(self.is_diagonal), np.zeros((len(self), self.shape[0]))
        found[:, own.rows] = own.values
        return found

    def plus_diagonal(self, amounts: Any) -> "Stack":
        every = np.arange(self.shape[0])
        return self.only(~self.is_diagonal)._and(every, every, self.diagonal() + amounts)

    def with_rows(self, places: Sequence[int], given: "Stack") -> "Stack":
        """With the rows of `given`, which may be one matrix for all, in those places."""
        rows = np.asarray(places, int)
        values = np.broadcast_to(given.values, (len(self), len(given.rows)))
        return self.only(~np.isin(self.rows, rows))._and(rows[given.rows], given.columns, values)

    def _and(self, rows: Any, columns: Any, values: Array) -> "Stack":
        pairs = (self.rows, rows), (self.columns, columns), (self.values, values)
        rows, columns, values = map(np.hstack, pairs)
        return Stack(rows, columns, values, self.shape)

    def column_sums(self) -> Array:
        sums = np.zeros((self.shape[1], len(self)))
        np.add.at(sums, self.columns, self.values.T)
        return sums.T

    def solve(self, sides: Array) -> Array:
        """x with matrix[k] x[k] = sides[k], for vectors or matrices. NaN where one is singular."""
        if self.shape[0] <= DENSE_UP_TO:
            return solve_each(self.dense(), sides)
        from scipy.sparse.linalg import splu

        # A lone full row, such as a total, would fill the factors unless it were the last pivot.
        is_full = np.bincount(self.rows, minlength=self.shape[0]) > DENSE_UP_TO
        scales = np.where(is_full & (is_full.sum() <= _FEW_FULL), 2.0**-30, 1.0)
        scaled, solved = self.having(self.values * scales[self.rows]), np.full(sides.shape, np.nan)
        for index in np.flatnonzero(self.is_finite).tolist():
            try:
                solved[index] = splu(scaled.sparse(index)).solve((sides[index].T * scales).T)
            except RuntimeError:  # SuperLU's word for a singular matrix
                continue
        return solved


def linearised(
    tape: Tape, scope: Mapping[str, Any], variables: Sequence[str], *, clean: bool = False
) -> tuple[Array, Stack, Array]:
    """As `Tape.linearise` for m states, or for one as if m were 1."""
    values, (rows, columns, slopes), sizes = tape.entries(scope, variables, clean=clean)
    stack = Stack(rows, columns, np.atleast_2d(slopes), (len(tape.outputs), len(variables)))
    return np.atleast_2d(values), stack, np.atleast_2d(sizes)


def at_once(tape: Tape, size: int) -> int:
    """How many states to take together, where each has a matrix with `size` rows."""
    each = len(tape) + min(size, DENSE_UP_TO) ** 2
    return int(np.clip(_NUMBERS_AT_ONCE // max(each, 1), 1, _MOST_AT_ONCE))
