"""Derivatives of outputs by differences between runs that take the same steps.

Those steps must resolve the difference too, which can have a shape that the present run lacks: at
an equilibrium, with a forcing of size 0, or at order 1. So the run furthest from the present one
chooses them, at a tolerance that is finer by as much as the difference is small.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.analysis.scales import bounds
from fracepi.errors import SolverError
from fracepi.modeling import Model
from fracepi.modeling.values import is_initial
from fracepi.numerics.operators import Array
from fracepi.progress import Progress, reporter
from fracepi.sensitivity.arguments import check_size, value_of
from fracepi.sensitivity.execution import memory_warnings
from fracepi.sensitivity.outputs import Evaluator
from fracepi.wording import Caution, Cautions, listed


class _Stencil(NamedTuple):
    """Weights of order 4, and of order 2 to judge them, on the value and four neighbours."""

    offsets: Array
    fine: Array
    coarse: Array


# The judge of the central stencil is one-sided, so that it also sees a kink at the value itself.
_CENTRAL = _Stencil(
    *np.array([[-2, -1, 1, 2, 0], [1 / 12, -2 / 3, 2 / 3, -1 / 12, 0], [0, 0, 2, -0.5, -1.5]])
)
_ONE_SIDED = _Stencil(
    *np.array([[4, 3, 2, 1, 0], [-1 / 4, 4 / 3, -3, 4, -25 / 12], [0, 0, -0.5, 2, -1.5]])
)
# Shares of the value. The later ones serve where the output bends sharply, or the value is 0 and
# its natural size unknown; the last where the output is itself found by a search.
_STEPS = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 3e-3)
_TIGHTEST_RTOL = 1e-12
_AGREEMENT = 1e-3
_SMALL_ELASTICITY = 1e-2  # below it, the error is judged in absolute terms


class Derivatives(NamedTuple):
    base: Array  # [curve, time]
    slopes: Array  # [name, curve, time]
    warnings: list[Caution]


def derivatives(
    evaluator: Evaluator, names: Sequence[str], curves: int, progress: Progress | None
) -> Derivatives:
    """The evaluator varies nothing, and reads `curves` curves, the times running fastest."""
    check_size(len(names), len(evaluator.labels))
    values, report = [value_of(evaluator.model, name) for name in names], reporter(progress)
    base, failures, doubts = evaluator(np.empty((1, 0)))
    if failures:
        raise SolverError(failures[0])
    base = base.reshape(curves, -1)
    slopes, errors = np.empty((len(names), *base.shape)), np.empty(len(names))
    tight = min(evaluator.rtol, max(evaluator.rtol * _STEPS[0], _TIGHTEST_RTOL))
    for index, (name, value) in enumerate(zip(names, values, strict=True)):
        # One name at a time, so that an initial value that is a formula follows its parameters.
        slopes[index], errors[index] = _by(evaluator.varying([name], tight), value, base)
        report(index + 1, len(names))
    warnings = Cautions([*doubts.values(), *memory_warnings(evaluator, np.empty((1, 0)), ())])
    if (failed := np.isinf(errors)).any():
        warnings.add(
            "no-derivative",
            f"No derivative with respect to {listed(np.array(names)[failed])}: near the baseline "
            "value the model cannot be solved, or its range is too narrow to vary it.",
        )
    if (rough := ~failed & (errors > _AGREEMENT)).any():
        warnings.add(
            "rough-derivative",
            f"The derivative with respect to {listed(np.array(names)[rough])} is uncertain by up "
            f"to {errors[rough].max():.1%} of its largest value. The output has a kink or a jump, "
            "as at the very time of a switch, or is too sensitive.",
        )
    return Derivatives(base, slopes, warnings)


def _by(evaluator: Evaluator, value: float, base: Array) -> tuple[Array, float]:
    """The derivative by the evaluator's one name, and its error relative to its largest size."""
    model, (name,) = evaluator.model, evaluator.names
    low, high = bounds(model, name)
    low = max(low, 0) if value >= 0 else low
    scale = abs(value) or _size_for_zero(model, name)
    floor = _SMALL_ELASTICITY * abs(base).max(axis=1) / scale + 1e-300
    best, least_error = np.full(base.shape, np.nan), math.inf
    for share in _STEPS:
        step = min(share * scale, (high - low) / 10)
        if not step or (value and share < 1e-8):  # nothing but rounding would be left
            continue
        is_inside = low <= value - 2 * step and value + 2 * step <= high
        stencil = _CENTRAL if is_inside else _ONE_SIDED
        sides = [step] if is_inside else [step, -step]
        for side in sides:
            runs = evaluator((value + side * stencil.offsets)[:, None], share_steps=True)
            if runs.failures:
                continue
            rises = (runs.results - runs.results[-1]).T.reshape(*base.shape, -1) / side
            fine, coarse = rises @ stencil.fine, rises @ stencil.coarse
            error = (abs(fine - coarse).max(axis=1) / (abs(fine).max(axis=1) + floor)).max()
            if error < least_error:
                best, least_error = fine, error
            break
        if least_error <= _AGREEMENT:
            break
    return best, least_error


def _size_for_zero(model: Model, name: str) -> float:
    if not is_initial(name):
        return 1.0
    return min((abs(count) for count in model.initial.values() if count), default=1.0)
