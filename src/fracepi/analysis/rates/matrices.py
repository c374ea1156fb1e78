"""Linear systems by the thousand."""

import numpy as np

from fracepi.numerics.operators import Array


def solve_each(matrices: Array, sides: Array) -> Array:
    """x with matrices[k] x[k] = sides[k], for vectors or matrices. NaN where one is singular."""
    columns = sides[..., None] if sides.ndim < matrices.ndim else sides
    with np.errstate(all="ignore"):
        if matrices.shape[-1] == 1:
            ratios: Array = columns / np.where(matrices == 0, np.nan, matrices)
            return ratios.reshape(sides.shape)
        try:
            return np.asarray(np.linalg.solve(matrices, columns), float).reshape(sides.shape)
        except np.linalg.LinAlgError:
            is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
            solved = np.full(columns.shape, np.nan)
            solved[is_regular] = np.linalg.solve(matrices[is_regular], columns[is_regular])
            return solved.reshape(sides.shape)
