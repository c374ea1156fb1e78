"""The stepper's working arrays."""

from typing import Any, NamedTuple

import numpy as np

from fracepi.numerics.compiled import rare_kernel, small_kernel
from fracepi.numerics.intrinsics import Arena, carve
from fracepi.numerics.linear_algebra import Factors, Sparse, new_factors
from fracepi.numerics.memory import Memory, new_memory
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import Record, copy
from fracepi.numerics.tableau import STAGES
from fracepi.numerics.triples import TRIPLE, Triples

# The step from start + offset to start + offset + h, and what its choice carries to the next.
_STEP = np.dtype(
    [
        *((name, "f8") for name in ("start", "end", "offset", "h", "rtol", "newton_target")),
        ("ease", "f8"),  # the error within a step may be so many times the allowance
        ("depth", "f8"),  # a component is followed down to this share of its peak
        ("rate", "f8"),  # the fastest of the dynamics
        ("trusted", "f8"),  # the offset from which dense output is accurate
        ("layer", "f8"),  # the offset at which the slack ends: see `error_control.allowance`
        ("last_ideal", "f8"),
        ("longest", "f8"),  # the next step may not pass one that followed a rejection
        ("iterations", "i8"),  # of the last solve, or its failure
        ("jacobian_step", "i8"),  # the step at whose start the Jacobian was taken, or -1
        ("recorded", "i8"),  # the rows of the record that can be read
        ("next_output", "i8"),  # the first after the segment's start
        ("planned", "i8"),  # the row of the plan for the next step
        ("first_planned", "i8"),  # and for the first of the segment
        ("is_shared", "i8"),  # other runs will take these steps unchecked, so they need a margin
        ("phase", "i8"),
        *((name, "f8") for name in ("fractal", "time_scale")),
        ("fade", "f8"),  # the fractal dimension in a segment that starts at 0, and otherwise 1
        ("mean_factor", "f8"),  # the fractal factor over the first step
        ("least_delay", "f8"),  # infinite if none acts
        ("instant", "f8"),  # a delay no longer than this is taken as 0
        ("widest_layer", "f8"),  # bounds every `layer` of a run with delays
        ("stride", "f8"),  # the last width that was not cut short by the segment's end
    ],
    align=True,
)
Step = Any
# Past so many curves, the coupling of `overlap` would cost more than it saves.
_MOST_COUPLED = 64


class Stages(NamedTuple):
    """One step. The triples are by component, and the real arrays [stage, component]."""

    offsets: Triples
    gains: Triples
    increments: Triples  # Y - y
    rates: Triples  # F
    residuals: Triples
    values: Array
    evaluated: Array  # f at `values`


class Tolerance(NamedTuple):
    """What each component may err by. See `error_control.allowance`."""

    allowed: Array
    floor: Array
    peak: Array
    phase_peak: Array
    anchor: Array  # y just after the last break point
    lowest: Array
    blur: Array  # an absolute allowance near a kink: see `kinks`
    lost_level: Array  # below which the component fell too low to follow, or 0: see `troughs`
    lost_time: Array


class State(NamedTuple):
    y: Array
    rate: Array  # f at y
    past_rate: Array  # f as the fast modes last saw it: it lags `rate` at a break point
    trial: Array  # the first guess at the end of the step, or a state where f is not finite
    factored_gain: Array
    turns: Array  # signed by the present direction
    diagonal: Array  # of the Jacobian
    columns: Array  # the Jacobian; empty if it is sparse
    scratch: Array


class Overlap(NamedTuple):
    """See `overlap`. The last four have an entry for each curve at each stage."""

    components: Any  # that each curve reads within the step, or -1
    excess: Array  # [curve, stage, stage]: the weights by which it is read, less its nearness
    responses: Triples  # [curve, component]
    coupling: Array
    scale: Array
    vectors: Triples  # ones, and the unknowns
    factors: Factors


class Workspace(NamedTuple):
    state: State
    stages: Stages
    tolerance: Tolerance
    memory: Memory
    factors: Factors
    overlap: Overlap
    step: Any  # one Step


@small_kernel
def is_last(step: Step) -> bool:
    return bool(step.h >= (step.end - step.start) - step.offset)


@small_kernel
def record_nodes(work: Workspace, past: Record) -> None:
    """Write the step being tried to the record, where delays shorter than it can read it."""
    nodes = past.nodes[work.step[0].recorded - 1]
    copy(work.state.y, nodes[0])
    for stage in range(STAGES):
        copy(work.stages.values[stage], nodes[stage + 1])


@small_kernel
def _new_overlap(arena: Arena, n: int, curves: int, getrf: int) -> Overlap:
    count = curves if curves <= _MOST_COUPLED else 0
    size = STAGES * count
    return Overlap(
        carve(arena, (count,), np.int64),
        carve(arena, (count, STAGES, STAGES), np.float64),
        carve(arena, (count, n), TRIPLE),
        carve(arena, (size, size), np.float64),
        carve(arena, (size,), np.float64),
        carve(arena, (2, size), TRIPLE),
        new_factors(arena, size, getrf, (0, 0, 0, 0)),
    )


@rare_kernel
def new_workspace(
    arena: Arena, n: int, curves: int, mode_capacity: int, getrf: int, sparse: Sparse
) -> Workspace:
    rows, limits = carve(arena, (7, n), np.float64), carve(arena, (9, n), np.float64)
    bases = carve(arena, (5, n), TRIPLE)
    values, evaluated = carve(arena, (STAGES, n), np.float64), carve(arena, (STAGES, n), np.float64)
    square = carve(arena, (n if sparse[0] == 0 else 0, n), np.float64)
    scratch = carve(arena, (3 * n + curves,), np.float64)
    return Workspace(
        State(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], square, scratch),
        Stages(bases[0], bases[1], bases[2], bases[3], bases[4], values, evaluated),
        Tolerance(
            limits[0],
            limits[1],
            limits[2],
            limits[3],
            limits[4],
            limits[5],
            limits[6],
            limits[7],
            limits[8],
        ),
        new_memory(arena, n, mode_capacity),
        new_factors(arena, n, getrf, sparse),
        _new_overlap(arena, n, curves, getrf),
        carve(arena, (1,), _STEP),
    )
