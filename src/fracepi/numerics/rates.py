"""The rates and their slopes as the stepper sees them: with the curves, and the fractal factor.

Times are offsets from the start of the present segment.
"""

import math
from typing import Any

from fracepi.numerics.compiled import kernel, small_kernel
from fracepi.numerics.curves import nearness, read_curves
from fracepi.numerics.intrinsics import call_field, call_task
from fracepi.numerics.linear_algebra import FINISH
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import COLUMN, EMPTY, EPSILON, TINY, Field, all_finite
from fracepi.numerics.tableau import STAGE_TIMES, STAGES
from fracepi.numerics.workspace import Workspace


@small_kernel
def time_inside(step: Any, offset: float) -> float:
    """The time, kept off both ends of the segment, so that f takes its value from between them."""
    earliest = step.start + 0.6 * EPSILON * abs(step.start)
    latest = step.end - 0.6 * EPSILON * abs(step.end)
    return float(min(max(step.start + offset, earliest), latest))


@kernel
def _apply_factor(step: Any, offset: float, values: Array) -> None:
    """Multiply by β t^(β-1). That is infinite at 0, so the first step takes its mean."""
    factor = step.mean_factor
    if step.start + step.offset > 0:
        factor = step.fractal * ((step.start + offset) / step.time_scale) ** (step.fractal - 1)
    for i in range(values.size):
        values[i] *= factor


@kernel
def _rates_at_zero(field: Field, t: float, y: Array, out: Array) -> bool:
    curves = field.curves
    for i in range(y.size):
        field.spare[i] = 0.0 if -EMPTY * field.floor[i] <= y[i] < 0 else y[i]
    for k in range(curves.values.size):
        i = int(curves.sources[k, COLUMN])
        if i < y.size and -EMPTY * field.floor[i] <= curves.values[k] < 0:
            curves.values[k] = 0.0
    call_field(field.rates, t, field.spare, field.inputs, out)
    return all_finite(out)


@kernel
def rates_at(field: Field, offset: float, y: Array, out: Array) -> bool:
    """f, and whether it is finite. If need be, what has just run out is taken as 0."""
    step = field.step[0]
    if field.curves.values.size > 0:
        read_curves(field.curves, step, offset, y)
    t = time_inside(step, offset)
    call_field(field.rates, t, y, field.inputs, out)
    is_finite = all_finite(out) or _rates_at_zero(field, t, y, out)
    if step.fractal != 1:
        _apply_factor(step, offset, out)
    return is_finite


@small_kernel
def rates_at_stages(field: Field, step: Any, values: Array, out: Array) -> int:
    """The first stage at which f is not finite, or -1."""
    if field.curves.values.size == 0 and step.fractal == 1:
        for stage in range(STAGES):
            t = time_inside(step, step.offset + STAGE_TIMES[stage] * step.h)
            call_field(field.rates, t, values[stage], field.inputs, out[stage])
        total = 0.0
        for i in range(out.shape[1]):
            total += (out[0, i] + out[1, i]) + (out[2, i] + out[3, i]) + out[4, i]
        if abs(total) < math.inf:
            return -1
    for stage in range(STAGES):
        offset = step.offset + STAGE_TIMES[stage] * step.h
        if not rates_at(field, offset, values[stage], out[stage]):
            return stage
    return -1


@small_kernel
def _isolate_dormant(y: Array, rate: Array, columns: Array, dormant: Array) -> None:
    """Cut the slopes by which components that must stay at exactly 0 act on the others.

    Newton's method does not need them, and pivoting would carry rounding error back along them:
    enough to start an epidemic of a strain that was never seeded.
    """
    n, changed = y.size, False
    for i in range(n):
        dormant[i] = y[i] == 0 and rate[i] == 0
        changed |= dormant[i] != 0
    if not changed:
        return
    while changed:
        changed = False
        for j in range(n):
            for i in range(n):
                if dormant[j] == 0 and dormant[i] != 0 and columns[j, i] != 0:
                    dormant[i], changed = 0.0, True
    for j in range(n):
        for i in range(n):
            if dormant[j] != 0 and dormant[i] == 0:
                columns[j, i] = 0.0


@small_kernel
def _finish_slopes(step: Any, offset: float, column: Array) -> None:
    if step.fractal != 1:
        _apply_factor(step, offset, column)
    for i in range(column.size):
        if not abs(column[i]) < math.inf:
            column[i] = 0.0


@kernel
def fill_jacobian(
    field: Field, work: Workspace, offset: float, y: Array, rate: Array, outcome: Any
) -> None:
    """columns[j, i] = ∂f_i/∂y_j, with 0 for an infinite slope such as that of √y at 0.

    An earlier value of y_j counts by its `nearness`.
    """
    n, step, curves = y.size, field.step[0], field.curves
    count, t = curves.values.size, time_inside(step, offset)
    columns, diagonal, scratch = work.state.columns, work.state.diagonal, work.state.scratch
    point, f = scratch[: 2 * n + count], scratch[2 * n + count :]
    largest = 0.0
    for j in range(n):
        point[j], point[n + j] = y[j], 0.0
        largest = max(largest, abs(y[j]))
    outcome.jacobians += 1
    if count > 0:
        read_curves(curves, step, offset, y)
    if work.factors.sparse != 0:
        factors, f[0] = work.factors, 1.0
        for k in range(count):
            point[2 * n + k] = nearness(curves, step, k)
        call_field(factors.entries, t, point, field.inputs, factors.room)
        if step.fractal != 1:
            _apply_factor(step, offset, f[:1])
        call_task(factors.sparse, FINISH, factors.plan, factors.room, f, diagonal, f[0])
        return
    if field.tangent == 0:
        call_field(field.rates, t, point, field.inputs, f)
        outcome.evaluations += n + 1
    for j in range(n):
        column = columns[j]
        if field.tangent != 0:
            for k in range(count):
                point[2 * n + k] = (
                    nearness(curves, step, k) if curves.sources[k, COLUMN] == j else 0
                )
            point[n + j] = 1.0
            call_field(field.tangent, t, point, field.inputs, column)
            point[n + j] = 0.0
        else:
            nudge = 1.5e-8 * max(abs(y[j]), 1e-6 * largest if largest > 0 else 1.0) + TINY
            point[j] = y[j] + nudge
            call_field(field.rates, t, point, field.inputs, column)
            point[j] = y[j]
            for i in range(n):
                column[i] = (column[i] - f[i]) / nudge
        _finish_slopes(step, offset, column)
        diagonal[j] = column[j]
    _isolate_dormant(y, rate, columns, scratch)


@kernel
def fill_curve_slopes(field: Field, k: int, y: Array, column: Array, point: Array) -> None:
    """The slopes of f in curve k at the step's start, with the curves as last read."""
    n, step = y.size, field.step[0]
    for j in range(point.size):
        point[j] = y[j] if j < n else 0.0
    point[2 * n + k] = 1.0
    call_field(field.tangent, time_inside(step, step.offset), point, field.inputs, column)
    _finish_slopes(step, step.offset, column)
