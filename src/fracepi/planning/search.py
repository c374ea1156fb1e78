"""The search for a plan: several starts on a coarse mesh, which is then refined where it pays.

A best plan makes the Hamiltonian least at every time. The integral of its excess over that least
value shows where the mesh is too coarse, and to first order how much is still to be gained.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fracepi.errors import SolverError
from fracepi.numerics.operators import Array
from fracepi.planning.course import Course, Indices
from fracepi.planning.descent import descend
from fracepi.planning.problem import Problem
from fracepi.planning.runs import Run
from fracepi.planning.softening import Softening
from fracepi.progress import StagedProgress, reporter

_COARSE_RTOL, _COARSE_GAIN = 1e-6, 1e-5
_ROUNDS = 14
_FIRST_WIDTH, _NARROWING = 1e-2, 10.0  # of a softened kink
_KNOTS_TO_NARROW_ON = 45  # enough while a ridden kink is narrowed; runs on more cost more
_MOST_CELLS = 500
_MOST_PARTS = 4
_SHARPENINGS = 4
_MOST_GROWTH = 1.6  # of the mesh in one round
_STRIDES = 2.0 ** -np.arange(24)  # of a control's range; the best is then missed by a ninth at most
_SAFETY = 2.0
_LEAPS = (0.1, 0.4, 0.7, 0.95)  # of the greatest excess
_SINGULAR = 0.03  # of the horizon
_MOST_RIVALS = 3
_RIVAL = 0.02  # an optimum within this share of the best may overtake it on a finer mesh


class Found(NamedTuple):
    """`run` may be of the softened problem, but `objective` is that of the problem itself.

    `optima` has the objective that each start reached on the coarse mesh, the least first.
    """

    run: Run
    objective: float
    error: float
    converged: bool
    size: float
    optima: tuple[float, ...] = ()


class _Minimisers(NamedTuple):
    """As [control, time]: the level that makes H least, and by how much H is above that."""

    levels: Array
    excess: Array


def _minimisers(run: Run) -> _Minimisers:
    problem, count = run.problem, run.quadrature[0].size
    found = _Minimisers(*np.empty((2, len(problem.names), count)))
    for row, width in enumerate(problem.ranges):
        strides = width * np.concatenate([[0], _STRIDES, -_STRIDES])[:, None]
        levels = (run.control(row) + strides).clip(problem.lows[row], problem.highs[row])
        values = run.hamiltonian(row, levels)
        best = np.where(np.isnan(values), np.inf, values).argmin(axis=0), np.arange(count)
        found.levels[row], found.excess[row] = levels[best], values[0] - values[best]
    return found


def _by_cell(run: Run, amounts: Array) -> Array:
    """The integral over each cell of amounts[control, time], for all the controls together."""
    times, weights = run.quadrature
    cells = run.course.locate(times)[0]
    sums = np.bincount(cells, amounts.sum(axis=0) * weights, run.course.knots.size - 1)
    return sums.astype(float)


def _with_gradient(problem: Problem, course: Course, rtol: float, size: float = 0.0) -> Run:
    """A run from which a descent can start. If there is none, this raises SolverError."""
    run = Run(problem, course, rtol, size)
    run.gradient()
    return run


def _leaps(run: Run, course: Course, found: _Minimisers) -> Iterator[Course]:
    """The course with controls at their minimisers, wherever H is furthest above its least value.

    A gradient cannot lead a control over a hump in H, as a concave cost makes.
    """
    nearest = np.searchsorted(run.quadrature[0], course.knots).clip(max=found.excess.shape[1] - 1)
    nearest[course.jumps] -= 1
    levels, excess = found.levels[:, nearest], found.excess[:, nearest]
    for share in _LEAPS:
        yield course._replace(
            values=np.where(excess >= share * excess.max(), levels, course.values)
        )


def switching_controls(run: Run) -> Indices:
    """Those in which H is nowhere convex, so that they tend to lie on their bounds."""
    problem, found = run.problem, []
    for row, ends in enumerate(zip(problem.lows, problem.highs, strict=True)):
        values = run.hamiltonian(row, np.linspace(*ends, 3)[:, None] + 0 * run.quadrature[0])
        found.append(
            (values[0] + values[2] - 2 * values[1] <= 1e-9 * abs(values).sum(axis=0)).all()
        )
    return np.flatnonzero(found)


def singular_controls(run: Run) -> list[str]:
    """Those that should lie on their bounds, and for some time do not."""
    problem, weights, found = run.problem, run.quadrature[1], []
    # Under abc and cf a control moves the state at once, which bends H.
    for row in () if problem.model.memory.has_jump else switching_controls(run):
        shares = (run.control(row) - problem.lows[row]) / problem.ranges[row]
        if weights @ (abs(shares - 0.5) < 0.49) > _SINGULAR * problem.end:
            found.append(problem.names[row])
    return found


def _parts(excess: Array, target: float) -> Indices:
    """Into how many parts to split each cell, for the whole excess to fall toward the target."""
    share = target / excess.size
    while True:
        parts = np.ceil(np.cbrt(excess / share)).clip(1, _MOST_PARTS).astype(int)
        if parts.sum() <= _MOST_GROWTH * (excess.size + _MOST_PARTS):
            return parts
        share *= 1.5


def _starts(problem: Problem, count: int) -> list[Course]:
    """The present values, the bounds, early effort, late effort, and then random courses."""
    level = Course.level(problem.present, problem.end, problem.breaks, problem.has_memory)
    lows, ranges, late = problem.lows[:, None], problem.ranges[:, None], level.knots / problem.end
    shapes = [((level.values - lows) / ranges).clip(0, 1), 1.0, 0.0, 1 - late, late]
    random = np.random.default_rng(0)
    while len(shapes) < count + 4:
        corners = random.uniform(size=(len(problem.names), 5))
        shapes.append(np.array([np.interp(late, np.linspace(0, 1, 5), row) for row in corners]))
    distinct = {}
    for shape in shapes:
        values = np.minimum(lows + ranges * shape + 0 * late, problem.highs[:, None])
        distinct[values.tobytes()] = level._replace(values=values)
    return list(distinct.values())


class _Search:
    def __init__(
        self, problem: Problem, rtol: float, starts: int, progress: StagedProgress | None
    ) -> None:
        self.problem, self.rtol, self.starts = problem, rtol, starts
        self.softening, self.report = Softening(problem), reporter(progress)
        self.stage, self.done, self.least_size = "", 0, 0.0

    def tick(self) -> None:
        self.report(self.done, self.starts + _ROUNDS, self.stage)

    def coarse_optima(self) -> list[Run]:
        """The best first. A start at which the model cannot be solved gives way to the next."""
        runs, failures, problem = list[Run](), [], None
        for course in _starts(self.problem, self.starts):
            try:
                if len(runs) < self.starts:
                    problem = problem or self.softened_near(course)
                    runs.append(_with_gradient(problem, course, _COARSE_RTOL))
            except SolverError as error:
                failures.append(error)
        if not runs:
            raise SolverError(
                f"No first guess at a plan can be solved. {failures[0]}", failures[0].time
            )
        # The least objective may be 0, which no relative tolerance can reach.
        self.least_size = 1e-6 * min((run.size for run in runs if run.size), default=1.0)
        for index, run in enumerate(runs):
            self.done, self.stage = index, f"start {index + 1} of {len(runs)}"
            runs[index] = descend(run, self.least_size, _COARSE_GAIN, self.tick)
        return sorted(runs, key=lambda run: run.objective)

    def softened_near(self, course: Course) -> Problem:
        """With widths that suit a good plan, whose run may be far smaller than that of a guess."""
        if not self.softening:
            return self.problem
        soft = self.softening.of(Run(self.problem, course, _COARSE_RTOL), _FIRST_WIDTH)
        run = _with_gradient(soft, course, _COARSE_RTOL)
        self.stage = f"start 1 of {self.starts}"
        return self.softening.of(
            descend(run, 1e-6 * run.size or 1.0, _COARSE_GAIN, self.tick), _FIRST_WIDTH
        )

    def improved(self, problem: Problem, courses: list[Course], size: float, rides: bool) -> Run:
        """Descend from the best of the courses, and try switches in the place of its ramps."""
        gain = rtol = self.rtol / 100
        run = _with_gradient(problem, courses[0], rtol, size)
        for course in courses[1:]:
            with suppress(SolverError):
                run = min(
                    run, _with_gradient(problem, course, rtol, size), key=lambda x: x.objective
                )
        sharp_gain = gain / 100  # the time of a switch is good to the square root of this
        run = descend(
            run, self.least_size, sharp_gain if run.course.switches.size else gain, self.tick, rides
        )
        for _ in range(_SHARPENINGS):  # a switch may have to pass several knots
            loose = run.course.loosened(problem.ranges)
            sharp = loose.sharpened(problem.lows, problem.highs, switching_controls(run))
            if sharp is run.course:
                break
            try:
                start = _with_gradient(problem, sharp, rtol, size)
            except SolverError:
                break
            rival = descend(start, self.least_size, sharp_gain, self.tick, rides)
            if rival.objective > run.objective + gain * size:
                break
            run = rival
        return run

    def refined(self, run: Run) -> Found:
        """Round by round: descend, measure the error, and refine the mesh or narrow the kinks."""
        problem, courses, width = run.problem, [run.course], _FIRST_WIDTH
        rounds, objectives, excesses = list[Found](), list[float](), [np.inf]
        rides, wider_bias = False, 0.0
        for index in range(_ROUNDS):
            self.done, self.stage = self.starts + index, f"a mesh of {courses[0].knots.size} times"
            try:
                run = self.improved(problem, courses, run.size, rides)
                exact = Run(self.problem, run.course, run.rtol, run.size) if self.softening else run
            except SolverError:
                if not rounds:
                    raise
                break
            size, minimisers = max(run.size, self.least_size), _minimisers(run)
            excess, allowed = _by_cell(run, minimisers.excess), self.rtol * size
            objectives.append(run.objective)
            excesses.append(excess.sum())
            error, bias = _SAFETY * excess.sum(), _SAFETY * abs(exact.objective - run.objective)
            # Where H is flat in a control, as on a singular arc, the excess is far above the gain,
            # and leaps about from round to round.
            if len(objectives) > 2 and _SAFETY * min(excesses[-3:]) < np.sqrt(self.rtol) * size:
                error = min(error, _SAFETY * np.ptp(objectives[-3:]) + allowed / 4)
            whole = float(error + bias)
            rounds.append(Found(run, exact.objective, whole, bool(whole <= allowed), size))
            target = max(allowed / (2 * _SAFETY), excess.sum() / 30, bias / 30)
            course = run.course.split(_parts(excess, target), problem.has_memory)
            if rounds[-1].converged or course.knots.size > _MOST_CELLS + 8 * problem.breaks.size:
                break
            is_stuck = excesses[-1] > excesses[-2] / 3
            courses = [course, *(_leaps(run, course, minimisers) if is_stuck else ())]
            if wider_bias or not index:
                # Where a plan only crosses a kink, the bias falls with the square of the width.
                rides = bias > (wider_bias / (3 * _NARROWING) or allowed / 2)
                rides = rides and not switching_controls(run).size  # which keep to their bounds
            wider_bias = 0.0
            if bias > (allowed if rides else max(allowed, error)) / 2:
                width, wider_bias = width / _NARROWING, bias
                if rides and run.course.knots.size > _KNOTS_TO_NARROW_ON:
                    courses = [run.course]
                problem, objectives = self.softening.of(run, width), []
        if rounds[-1].converged:
            return rounds[-1]
        best = min(rounds, key=lambda each: each.objective)
        return best._replace(error=min(each.error for each in rounds))


def search(
    problem: Problem, rtol: float, starts: int, progress: StagedProgress | None = None
) -> Found:
    """The best plan found, with its objective to the relative tolerance `rtol` if it converges."""
    work = _Search(problem, rtol, starts, progress)
    optima = work.coarse_optima()
    best, rivals = optima[0], [optima[0]]
    size = max(best.size, work.least_size)
    for run in optima[1:]:
        apart = [abs(run.course.values - other.course.values).mean(axis=1) for other in rivals]
        is_new = all((each > 0.1 * problem.ranges).any() for each in apart)
        if is_new and run.objective < best.objective + _RIVAL * size:
            rivals.append(run)
    found = min(map(work.refined, rivals[:_MOST_RIVALS]), key=lambda each: each.objective)
    return found._replace(optima=tuple(run.objective for run in optima))
