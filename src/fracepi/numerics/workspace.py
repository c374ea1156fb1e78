"""The stepper's working arrays."""

from typing import NamedTuple

import numpy as np

from fracepi.numerics.compiled import allocator
from fracepi.numerics.linear import ComplexArray, Factors, new_factors
from fracepi.numerics.memory import Memory, new_memory
from fracepi.numerics.operators import Array
from fracepi.numerics.tableau import BASES, STAGES


class Stages(NamedTuple):
    """One step. The complex arrays are [basis, component], the real ones [stage, component]."""

    offsets: ComplexArray
    gains: ComplexArray
    increments: ComplexArray  # Y - y
    rates: ComplexArray  # F
    residuals: ComplexArray
    values: Array
    evaluated: Array  # f at `values`


class Tolerance(NamedTuple):
    """What each component may err by. See `tolerance.allowed_error`."""

    allowed: Array
    floor: Array
    peak: Array
    anchor: Array  # y just after the last break point


class State(NamedTuple):
    y: Array
    rate: Array  # f at y
    past_rate: Array  # f as the fast modes last saw it: it lags `rate` at a break point
    trial: Array  # the last state at which f was not finite
    factored_gain: Array
    turns: Array  # signed by the present direction
    columns: Array  # the Jacobian
    scratch: Array


class Workspace(NamedTuple):
    state: State
    stages: Stages
    tolerance: Tolerance
    memory: Memory
    factors: Factors


@allocator
def new_workspace(n: int, mode_capacity: int, getrf: int) -> Workspace:
    rows = np.empty((10 + 2 * STAGES, n))
    bases = np.empty((5, BASES, n), np.complex128)
    square, scratch = np.empty((n, n)), np.empty(3 * n)
    values, evaluated = rows[10 : 10 + STAGES], rows[10 + STAGES :]
    return Workspace(
        State(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], square, scratch),
        Stages(bases[0], bases[1], bases[2], bases[3], bases[4], values, evaluated),
        Tolerance(rows[6], rows[7], rows[8], rows[9]),
        new_memory(n, mode_capacity),
        new_factors(n, getrf),
    )
