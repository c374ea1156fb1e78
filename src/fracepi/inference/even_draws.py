"""Latin hypercube draws, whose quantiles are steadier than those of independent ones."""

import numpy as np
from scipy.special import ndtri


def even_shares(count: int, columns: int, random: np.random.Generator) -> np.ndarray:
    """[count, columns]: each column has one draw from each of `count` slices of (0, 1)."""
    slices = random.permuted(np.indices((count, columns))[0], axis=0)
    return (slices + random.random(slices.shape)) / count


def even_normals(count: int, columns: int, random: np.random.Generator) -> np.ndarray:
    return ndtri(even_shares(count, columns, random).clip(1e-15, 1 - 1e-15))
