"""The stage equations of one step, Y - y = offset + G F(Y), by the simplified Newton method."""

import math
from typing import Any, NamedTuple

from fracepi.numerics.compiled import call_field, kernel, small_kernel
from fracepi.numerics.linear import ComplexArray, Factors, reciprocal, solve
from fracepi.numerics.problem import Field, all_finite, copy, time_inside
from fracepi.numerics.tableau import BASES, FROM_BASIS, STAGE_TIMES, STAGES, TO_BASIS
from fracepi.numerics.tolerance import allowed_error
from fracepi.numerics.workspace import Stages, State, Tolerance

DIVERGED, RATE_NOT_FINITE = -1, -2
_MOST_ITERATIONS = 25


class Step(NamedTuple):
    """The step from start + offset to start + offset + h, in the segment [start, end]."""

    start: float
    end: float
    offset: float
    h: float
    rtol: float
    slack: float


@small_kernel
def combine(weights: ComplexArray, vectors: ComplexArray, i: int) -> float:
    """The real value that a row of weights draws from component i of the three bases."""
    total = weights[0].real * vectors[0, i].real
    for basis in range(1, BASES):
        total += weights[basis].real * vectors[basis, i].real
        total -= weights[basis].imag * vectors[basis, i].imag
    return total


@small_kernel
def _transform_rates(stages: Stages) -> None:
    for i in range(stages.evaluated.shape[1]):
        for basis in range(BASES):
            real = imag = 0.0
            for stage in range(STAGES):
                real += TO_BASIS[basis, stage].real * stages.evaluated[stage, i]
                imag += TO_BASIS[basis, stage].imag * stages.evaluated[stage, i]
            stages.rates[basis, i] = complex(real, imag)


@small_kernel
def _iterate(
    stages: Stages, state: State, tolerance: Tolerance, factors: Factors, step: Step
) -> float:
    """One correction, and its size in units of the allowed error."""
    n = state.y.size
    for basis in range(BASES):
        for i in range(n):
            implied = stages.offsets[basis, i] + stages.gains[basis, i] * stages.rates[basis, i]
            stages.residuals[basis, i] = implied - stages.increments[basis, i]
    solve(factors, stages.residuals)
    for i in range(n):
        for basis in range(BASES):
            stages.increments[basis, i] += stages.residuals[basis, i]
        change = 0.0
        for stage in range(STAGES):
            value = state.y[i] + combine(FROM_BASIS[stage], stages.increments, i)
            change += abs(value - stages.values[stage, i])
            stages.values[stage, i] = value
        state.scratch[i] = change
    allowed_error(tolerance, state.y, stages.values[STAGES - 1], step.rtol, step.slack)
    size = 0.0
    for i in range(n):
        size = max(size, state.scratch[i] / tolerance.allowed[i])
    return 0.5 * size if all_finite(state.scratch[:n]) else math.inf


@kernel
def solve_stages(
    field: Field,
    stages: Stages,
    state: State,
    tolerance: Tolerance,
    factors: Factors,
    step: Step,
    target: float,
    outcome: Any,
) -> int:
    """Iterate to within `target` of the allowed error. The count of iterations, or a failure.

    The first iterate takes f as constant. Extrapolating the last step, as codes for ordinary
    equations do, is far worse where steps grow severalfold.
    """
    n = state.y.size
    for i in range(n):
        for basis in range(BASES):
            stages.increments[basis, i] = 0.0
            stages.rates[basis, i] = state.rate[i]
        for stage in range(STAGES):
            stages.values[stage, i] = state.y[i]
    previous = math.inf
    for iteration in range(_MOST_ITERATIONS):
        size = _iterate(stages, state, tolerance, factors, step)
        if size == math.inf:
            return DIVERGED
        if iteration == 0:
            copy(stages.values[STAGES - 1], state.trial)
        else:
            # The first ratio flatters, since the first iterate is right to second order.
            ratio = size / (previous + 1e-300) * (4 if iteration == 1 else 1)
            converged = ratio < 0.9 and size * ratio < target * (1 - ratio)
            is_rounding_noise = iteration > 1 and ratio >= 0.7 and size < 0.1
            if converged or size < 0.1 * target or is_rounding_noise:
                break
            if iteration > 2 and ratio > 0.7:
                return DIVERGED
        previous = size
        for stage in range(STAGES):
            t = time_inside(step.start, step.end, step.offset + STAGE_TIMES[stage] * step.h)
            values, evaluated = stages.values[stage], stages.evaluated[stage]
            call_field(field.rates, t, values, field.parameters, evaluated)
            if not all_finite(evaluated):
                copy(values, state.trial)
                outcome.time = t
                return RATE_NOT_FINITE
        outcome.evaluations += STAGES
        _transform_rates(stages)
    else:
        return DIVERGED
    # F from the equations, not from f: in a stiff problem f would magnify the error left in Y.
    for basis in range(BASES):
        for i in range(n):
            rise = stages.increments[basis, i] - stages.offsets[basis, i]
            stages.rates[basis, i] = rise * reciprocal(stages.gains[basis, i])
    return iteration
