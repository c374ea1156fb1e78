"""The search for the best values of a drifting fit, with the path integrated out.

Each Gauss-Newton step first chooses the scales that the linear model makes most likely, as in
Wood's performance iteration. The free values are integrated out too for that choice, or the drift
would come out too small.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.errors import SolverError
from fracepi.inference.drift import period_edges
from fracepi.inference.drift_laplace import Joint, Local
from fracepi.inference.likelihoods import Logarithmic
from fracepi.inference.problem import Problem, State
from fracepi.inference.search import Search, promising, search, spread_points
from fracepi.progress import Progress, reporter

# Runs are cut into short periods, so their error is far below this.
DRIFT_RTOL = 1e-4
_SEARCHES, _SCREENED_PER_SEARCH = 4, 24
_MOST_STEPS, _MOST_ROUGH_STEPS, _MOST_TILTS = 60, 12, 4
_ROUGH_GAIN, _TRIAL_GAIN, _FINAL_GAIN = 3.0, 0.2, 0.02
_SAME_COST = 1.0
_SHARES = np.array([1, 0.5, 0.2, 0.06, 0.015])[:, None]
_WIDEST_SCALE = 5.0
_NUDGE = 1e-3


class _End(NamedTuple):
    local: Local
    scales: np.ndarray
    converged: bool

    @property
    def cost(self) -> float:
        local, scales = self.local, self.scales
        cost = local.cost(local.place[None], local.logs[None], scales[None])[0]
        return float(cost + local.path_volume(scales) + scales @ scales / 2)


def _best_scales(local: Local, scales: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    pins, count = local.bounded_mode(scales)[1], len(scales)
    nudges = _NUDGE * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])

    def cost_and_slope(trial: np.ndarray) -> tuple[float, np.ndarray]:
        costs = np.minimum(local.modes(trial + nudges, pins).costs, 1e100)
        return costs[0], (costs[1 : count + 1] - costs[count + 1 :]) / (2 * _NUDGE)

    # Near by only, since the linear model may be poor for a very different path.
    bounds = np.column_stack([scales - 1.5, scales + 1.5]).clip(-_WIDEST_SCALE, _WIDEST_SCALE)
    options = {"gtol": 0.05, "maxfun": 25}
    return minimize(cost_and_slope, scales, jac=True, bounds=bounds, options=options).x


def _step(local: Local, scales: np.ndarray, tolerance: float) -> tuple[np.ndarray | None, bool]:
    """A better place if there is one, and whether too little is left to gain."""
    joint, here = local.joint, local.place[None]

    def cost(places: np.ndarray, logs: np.ndarray) -> np.ndarray:
        return local.cost(places, logs, scales[None]) + joint.pull_cost(places)

    now, aim = cost(here, local.logs[None])[0], local.bounded_mode(scales)[0].places
    hoped = now - cost(aim, local.linear(aim))[0]
    if abs(hoped) < tolerance:
        return None, True
    if now - cost(aim, joint.run(aim))[0] > 0.6 * abs(hoped):
        return aim[0], False
    # Shorter steps, each also bent to follow a curved valley.
    places = here + _SHARES * (aim - here)
    logs = joint.run(places, local.place)
    bent = local.in_cube(places + local.corrections(local.linear(places) - logs, scales)[0])
    places, logs = np.vstack([places, bent]), np.vstack([logs, joint.run(bent, local.place)])
    gains = now - cost(places, logs)
    if gains.max() < tolerance / 4:
        return None, abs(hoped) < 1
    return places[gains.argmax()], False


def _tilt(local: Local, scales: np.ndarray) -> np.ndarray:
    steps = np.where(local.place[: local.joint.axes] > 0.5, -_NUDGE, _NUDGE)
    places = local.place + steps[:, None] * local.ridge(scales)
    volumes = np.array([Local(local.joint, place).path_volume(scales) for place in places])
    return np.nan_to_num((volumes - local.path_volume(scales)) / steps)


def _descend(local: Local, scales: np.ndarray, is_final: bool) -> _End:
    """A tilt costs a Jacobian for each free value, so only the final descent finds it."""
    axes, tilted_at, tilts = local.joint.axes, np.full(local.joint.axes, math.inf), 0
    for _ in range(_MOST_STEPS):
        before, scales = scales, _best_scales(local, scales)
        moved = np.abs(local.place[:axes] - tilted_at).max(initial=0)
        if is_final and moved > 0.15 and tilts < _MOST_TILTS:
            local.tilt[:axes] = _tilt(local, scales)
            tilted_at, tilts = local.place[:axes], tilts + 1
        place, converged = _step(local, scales, _FINAL_GAIN if is_final else _TRIAL_GAIN)
        if place is not None:
            ahead = Local(local.joint, place, local.tilt[:axes])
            if np.isnan(ahead.logs[0]):
                break
            local = ahead
        elif np.abs(scales - before).max() < 0.5:
            return _End(local, scales, converged)
    return _End(local, scales, False)


def _from(point: np.ndarray, rough: Joint, joint: Joint) -> _End | None:
    """It begins on a log scale, whose basins are wide."""
    place, scales = np.r_[point, joint.centre[joint.axes :]], np.zeros(len(joint.spreads))
    for _ in range(_MOST_ROUGH_STEPS):
        local = Local(rough, place)
        if np.isnan(local.logs[0]) or (ahead := _step(local, scales, _ROUGH_GAIN)[0]) is None:
            break
        place = ahead
    local = Local(joint, place)
    return None if np.isnan(local.logs[0]) else _descend(local, scales, is_final=False)


def _beginnings(rough: Problem, count: int, seed: int) -> list[np.ndarray]:
    """The points at which constant rates fit best. They may have no run, but one is given."""
    constant, space = rough.changed(drift=None), rough.space
    spread = spread_points(space, _SCREENED_PER_SEARCH * count, np.random.default_rng(seed))
    points = np.vstack([space.point_near({}), spread[: len(spread) if len(space) else 0]])
    costs = [state.cost for state in constant.states(points)]
    return list(itertools.islice(promising(points, np.array(costs)), count)) or [points[0]]


def linearised(problem: Problem, best: State) -> tuple[Local, np.ndarray]:
    """The linear model at a drifting fit's best point, and the scales there."""
    assert problem.drift and problem.drift.best
    paths = problem.drift.best
    joint = Joint(dataclasses.replace(problem, rtol=DRIFT_RTOL), paths.edges)
    local = Local(joint, np.r_[best.point, paths.logs.ravel()], problem.drift.tilt)
    return local, joint.packed(paths, best.dispersions)


def settled(problem: Problem, local: Local, scales: np.ndarray) -> tuple[Problem, State]:
    """The problem with this path as its own, and its state with the path integrated out."""
    assert problem.drift
    joint, place = local.joint, local.place[None]
    weights = joint.scores(local.logs, scales[None])[1][0]
    echoes = np.linalg.solve(local.hessian(scales), local.slopes.T).T
    leverages = weights * (local.slopes * echoes).sum(axis=1)
    drift = problem.drift._replace(
        best=joint.paths(place, scales[None]),
        tilt=tuple(local.tilt[: joint.axes].tolist()),
        spent=tuple(float(leverages[rows].sum()) for rows in problem.rows),
    )
    problem, point = dataclasses.replace(problem, drift=drift), local.place[: joint.axes]
    cost = local.cost(place, local.logs[None], scales[None])[0] + local.path_volume(scales)
    dispersions = tuple(joint.unpacked(scales[None])[2][0].tolist())
    return problem, State(point, joint.means(local.logs), dispersions, float(cost))


def _search_with_drift(
    problem: Problem, seed: int, searches: int | None, hints: Sequence[np.ndarray], report: Progress
) -> Search | None:
    assert problem.drift
    edges = period_edges(problem.series, problem.origin, len(problem.drift.rates))
    loose = dataclasses.replace(problem, rtol=DRIFT_RTOL)
    relaxed = loose.with_series("likelihood", [Logarithmic()] * len(problem.series))
    joint, rough, ends = Joint(loose, edges), Joint(relaxed, edges), []
    with np.errstate(all="ignore"):
        points = [*hints, *_beginnings(relaxed, searches or _SEARCHES, seed)]
        for done, point in enumerate(points):
            report(done, len(points))
            if (end := _from(point, rough, joint)) and math.isfinite(end.cost):
                ends.append(end)
        if not ends:
            return None
        ends.sort(key=lambda end: end.cost)
        agreeing = sum(end.cost < ends[0].cost + _SAME_COST for end in ends)
        best = _descend(ends[0].local, ends[0].scales, is_final=True)
        problem, state = settled(problem, best.local, best.scales)
    report(len(points), len(points))
    return Search(problem, state, (), len(ends), agreeing, best.converged)


def estimate(
    problem: Problem,
    seed: int,
    searches: int | None = None,
    hints: Sequence[np.ndarray] = (),
    progress: Progress | None = None,
) -> Search:
    """With or without drift. Runs that have a warning count only if no others can be made."""
    find, report = _search_with_drift if problem.drift else search, reporter(progress)
    for accepts in sorted({problem.accepts_doubts, True}):
        tried = dataclasses.replace(problem, accepts_doubts=accepts)
        if found := find(tried, seed, searches, hints, report):
            return found
    failures = problem.changed(drift=None).predict(problem.space.point_near({})[None]).failures
    reason = failures.get(0, "The likelihood is not finite.")
    raise SolverError(f"The model could not be solved anywhere within the bounds. {reason}")
