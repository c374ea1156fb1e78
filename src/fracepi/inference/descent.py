"""A local search: Gauss-Newton steps within a trust region and the unit cube.

SciPy's `least_squares` was the alternative. Its default method never lands on a bound, where order
1 lies, and none of its methods lets the dispersions follow the fit from step to step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracepi.inference.problem import Problem, State

# One more residual at each of some points, which draws the search toward its zero.
Pull = Callable[[np.ndarray], np.ndarray]

_NUDGE = 1e-6
_SENSITIVE = 100.0
_ROUNDING = 2e-13
_TOUCHING = 1e-9
_MOST_BENDS = 4
_FIRST_RADIUS, _LEAST_RADIUS = 0.2, 1e-10


class Descent(NamedTuple):
    state: State
    converged: bool


def nudged(point: np.ndarray, moving: np.ndarray, sign: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """The point, then a neighbour in the cube along each moving axis; and the steps to them."""
    steps = np.full(len(moving), sign * _NUDGE)
    steps[np.abs(point[moving] + steps - 0.5) > 0.5] *= -1
    points = np.tile(point, (len(moving) + 1, 1))
    points[np.arange(1, len(points)), moving] += steps
    return points, steps


def _differences(problem: Problem, point: np.ndarray, moving: np.ndarray, sign: int) -> np.ndarray:
    """∂mean/∂point[axis, row]. The runs share their steps, so step-size control adds no noise."""
    points, steps = nudged(point, moving, sign)
    # Steps chosen at order 1 are too coarse for the t^order with which any other order begins.
    pilot = problem.space.with_memory(point)
    runs = points if (pilot == point).all() else np.vstack([pilot, points])
    means = problem.predict(runs, share_steps=True).means[-len(points) :]
    changes = means[1:] - means[0]
    for rows in problem.rows:
        noise = _ROUNDING * np.abs(means[0, rows]).max()
        changes[np.abs(changes[:, rows]).max(axis=1) <= noise, rows] = 0
    return changes / steps[:, None]


def jacobian(problem: Problem, state: State, moving: np.ndarray | None = None) -> np.ndarray:
    """∂residual/∂point, by forward differences, or central where the mean is very sensitive."""
    moving = np.arange(len(state.point)) if moving is None else moving
    slopes = problem.slopes(state.mean, state.dispersions)
    columns = _differences(problem, state.point, moving, 1) * slopes
    again = ~(np.linalg.norm(columns, axis=1) <= _SENSITIVE * np.linalg.norm(slopes * state.mean))
    if again.any():
        ahead = columns[again]
        behind = _differences(problem, state.point, moving[again], -1) * slopes
        # A run that failed leaves NaN, and then the other side serves alone.
        columns[again] = (np.fmin(ahead, behind) + np.fmax(ahead, behind)) / 2
    return np.nan_to_num(columns).T


def _ball_step(slopes: np.ndarray, residuals: np.ndarray, radius: float) -> np.ndarray:
    """The step of length at most about `radius` that minimises |residuals + slopes step|."""
    left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
    if not sizes[0] > 1e-100:
        return np.zeros(slopes.shape[1])
    pulls = sizes / sizes[0] * (residuals @ left) / sizes[0]
    squares = (sizes / sizes[0]) ** 2
    damping = 1e-18
    for _ in range(30):
        step = pulls / (squares + damping)
        length = math.sqrt(step @ step)
        if length <= 1.1 * radius:
            break
        # Newton's method on 1/length, which is nearly linear in the damping (Moré 1978).
        damping += (length / radius - 1) / ((step / length) ** 2 / (squares + damping)).sum()
    return -step @ right


def _sliding_step(
    slopes: np.ndarray, residuals: np.ndarray, point: np.ndarray, radius: float, held: np.ndarray
) -> np.ndarray:
    """The next point. Where a step meets a bound it stays there, and the other axes go on."""
    held, target = held | ~slopes.any(axis=0), point.copy()
    while not held.all():
        loose = np.flatnonzero(~held)
        step = _ball_step(slopes[:, loose], residuals + slopes @ (target - point), radius)
        ends = target[loose] + step
        outside = (ends < 0) | (ends > 1)
        if not outside.any():
            target[loose] = ends
            break
        walls = (step > 0).astype(float)
        shares = np.divide(walls - target[loose], step, out=np.full(len(step), 2.0), where=outside)
        first = shares.argmin()
        target[loose] += shares[first] * step
        target[loose[first]], held[loose[first]] = walls[first], True
        radius *= max(1 - shares[first], 0.1)
    return np.where(np.abs(target - 0.5) > 0.5 - _TOUCHING, np.round(target), target)


def _box_step(
    slopes: np.ndarray, residuals: np.ndarray, point: np.ndarray, radius: float
) -> np.ndarray:
    """The next point, with the axes held that press against their bounds.

    In a narrow valley only the gradient after the step tells which do, so it is asked again.
    """
    left, before = residuals, None
    tried: list[tuple[float, np.ndarray]] = []
    for _ in range(3):
        gradient = left @ slopes
        held = ((point <= 0) & (gradient >= 0)) | ((point >= 1) & (gradient <= 0))
        if before is not None and (held == before).all():
            break
        target, before = _sliding_step(slopes, residuals, point, radius, held), held
        left = residuals + slopes @ (target - point)
        tried.append((left @ left, target))
    return min(tried, key=lambda each: each[0])[1]


class _Local:
    """The least-squares problem around a state, with its dispersions held."""

    def __init__(
        self, problem: Problem, state: State, moving: np.ndarray, pull: Pull | None
    ) -> None:
        self.problem, self.state, self.moving, self.pull = problem, state, moving, pull
        self.residuals = self._residuals(state.point, state.mean)
        self.slopes = jacobian(problem, state, moving)
        if pull is not None:
            points, steps = nudged(state.point, moving)
            pulls = pull(points)
            self.slopes = np.vstack([self.slopes, np.nan_to_num((pulls[1:] - pulls[0]) / steps)])

    def _residuals(self, point: np.ndarray, mean: np.ndarray) -> np.ndarray:
        residuals = self.problem.residuals(mean, self.state.dispersions)
        return residuals if self.pull is None else np.append(residuals, self.pull(point[None]))

    def gain(self, residuals: np.ndarray) -> float:
        gain = 0.5 * float((self.residuals - residuals) @ (self.residuals + residuals))
        return gain if math.isfinite(gain) else -math.inf

    def step(self, residuals: np.ndarray, origin: np.ndarray, radius: float) -> np.ndarray:
        point = origin.copy()
        point[self.moving] = _box_step(self.slopes, residuals, origin[self.moving], radius)
        return point

    def linear(self, point: np.ndarray) -> np.ndarray:
        return self.residuals + self.slopes @ (point - self.state.point)[self.moving]

    def attempt(self, point: np.ndarray, hoped: float) -> tuple[float, np.ndarray, np.ndarray]:
        """The gain, the point and its mean. A poor step is bent to follow a curved valley."""
        mean = next(self.problem.means(point[None]))
        residuals = self._residuals(point, mean)
        gain = self.gain(residuals)
        aim, length = self.linear(point), float(np.linalg.norm(point - self.state.point))
        for _ in range(_MOST_BENDS if len(self.moving) > 1 else 0):
            if not -math.inf < gain < 0.7 * hoped:
                break
            bent = self.step(residuals - aim, point, 0.15 * length)
            bent_mean = next(self.problem.means(bent[None]))
            residuals = self._residuals(bent, bent_mean)
            shortfall, bent_gain = hoped - gain, self.gain(residuals)
            if bent_gain > gain:
                gain, point, mean = bent_gain, bent, bent_mean
            if not hoped - bent_gain < 0.5 * shortfall:
                break
        return gain, point, mean


def descend(
    problem: Problem,
    state: State,
    tolerance: float,
    *,
    most_steps: int = 100,
    held: int | None = None,
    pull: Pull | None = None,
) -> Descent:
    """Go downhill until a step can gain less than `tolerance` in log-likelihood."""
    moving = np.array([axis for axis in range(len(problem.space)) if axis != held], int)
    if math.isinf(state.cost) or not len(moving):
        return Descent(state, math.isfinite(state.cost))
    radius, slow_steps = _FIRST_RADIUS, 0
    with np.errstate(all="ignore"):
        for _ in range(most_steps):
            local = _Local(problem, state, moving, pull)
            if not np.isfinite(local.residuals).all():
                return Descent(state, False)
            gain, blocked = 0.0, False
            while gain <= 0:
                point = local.step(local.residuals, state.point, radius)
                hoped = local.gain(local.linear(point))
                if hoped < 0.1 * tolerance or radius < _LEAST_RADIUS:
                    return Descent(state, not blocked)
                length = float(np.linalg.norm(point - state.point))
                gain, point, mean = local.attempt(point, hoped)
                blocked = math.isinf(gain)
                if gain < 0.25 * hoped:
                    radius = length / (4 if gain <= 0 else 2)
                elif gain > 0.7 * hoped:
                    radius = max(radius, 2 * length)
            state = problem.state(point, mean)
            slow_steps = slow_steps + 1 if gain < tolerance else 0
            if slow_steps == 3:
                return Descent(state, True)
    return Descent(state, False)
