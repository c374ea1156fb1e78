"""What the compiled stepper is given, and what it gives back."""

from typing import Any, NamedTuple

import numpy as np

from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.operators import Array

EPSILON = 2.220446049250313e-16
TINY = 1e-290
SAME_TIME = 1e-12  # sums of delays whose relative difference is less are one time
EMPTY = 10.0  # a component within so many floors of 0 may truly be 0

# How a run ended.
SOLVED, STALLED, NOT_FINITE, NO_JUMP, TOO_MANY_STEPS, STOPPED = range(6)

OUTCOME = np.dtype(
    [
        ("status", "i8"),
        ("time", "f8"),
        ("steps", "i8"),
        ("rejected_steps", "i8"),
        ("evaluations", "i8"),
        ("jacobians", "i8"),
        ("factorizations", "i8"),
        ("modes", "i8"),
        ("turns", "i8"),  # the most times that any component changed direction
        ("deep_turns", "i8"),  # changes of direction at the bottom of a deep trough
        ("drained", "i8"),  # steps in which a delayed loss took from a nearly empty component
        ("negative_component", "i8"),  # the first to fall below zero, or -1
        ("negative_time", "f8"),
        ("lost_component", "i8"),  # one that fell too low to follow and could come back, or -1
        ("lost_time", "f8"),
        ("singular_time", "f8"),  # when a jump passed a singular I - diag(c0) J, or NaN
        ("checked_error", "f8"),  # the error found by solving again, or NaN
    ],
    align=True,
)

# The columns of a trajectory's grid. A step starts at ORIGIN + OFFSET: just after a break point,
# steps are far smaller than the spacing of floats there. Dense output holds from TRUSTED_OFFSET,
# which is 0 in a segment that does not start at a break point. LENGTH is that of the segment.
ORIGIN, OFFSET, WIDTH, TRUSTED_OFFSET, LENGTH = range(5)
GRID_COLUMNS = 5
# The columns of a phase. From COEFFICIENTS on come all of c0, then c1, then a.
PHASE_START, FRACTAL, TIME_SCALE, CONTINUOUS, COEFFICIENTS = range(5)
# The columns of a curve's source. The table's columns are numbered on from the components.
COLUMN, DELAY = range(2)


class Record(NamedTuple):
    """The accepted steps: nodes[step, node, component] holds y at the start and the stages."""

    grid: Array
    nodes: Array
    negligible: Array  # a component no further below 0 than this is read as 0


class Curves(NamedTuple):
    """What the rates read at t - delay: components of the run itself, and columns of a table."""

    sources: Array
    values: Array  # as last read
    places: Array  # see `curves`
    y0: Array  # the run before its start
    past: Record  # with room for the steps to come
    table: Record


class Field(NamedTuple):
    """The addresses of f(t, y) and of its derivative along y[n:]; 0 asks for differences."""

    rates: int
    tangent: int
    inputs: Array  # the parameters, and then `curves.values`
    curves: Curves
    step: Any  # that of `Workspace`
    floor: Array  # that of `Tolerance`
    spare: Array


class Problem(NamedTuple):
    """y = y0 + c0 f + c1 I^a[f] in each phase, with f smooth in t between consecutive `edges`."""

    field: Field
    y0: Array
    phases: Array  # each starts at an edge, or outside the run
    c0: Array  # of the present phase
    c1: Array
    a: Array
    edges: Array
    times: Array  # rising; with `shift` added, the times at which the solution will be read
    shift: float
    atol: Array  # negative for the default
    probe_spacing: float  # the most time between looks at f; infinite if f does not read t


@small_kernel
def all_finite(values: Array) -> bool:
    total = 0.0
    for i in range(values.size):
        total += 0.0 * values[i]
    return total == 0.0


@small_kernel
def copy(source: Array, target: Array) -> None:
    for i in range(target.size):
        target[i] = source[i]


@kernel
def enter_phase(problem: Problem, step: Any) -> bool:
    """Take the memory of the phase in which the segment lies. Whether that is another phase."""
    phases, n, phase = problem.phases, problem.y0.size, 0
    while phase + 1 < phases.shape[0] and phases[phase + 1, PHASE_START] <= step.start:
        phase += 1
    if phase == step.phase:
        return False
    row = phases[phase]
    step.phase, step.fractal, step.time_scale = phase, row[FRACTAL], row[TIME_SCALE]
    for i in range(n):
        place = COEFFICIENTS + i
        problem.c0[i], problem.c1[i], problem.a[i] = row[place], row[place + n], row[place + 2 * n]
    return True
