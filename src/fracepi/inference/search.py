"""The global search: screen many points, and descend from the most promising."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi.inference.descent import descend, jacobian
from fracepi.inference.even_draws import even_shares
from fracepi.inference.free_values import Space
from fracepi.inference.likelihoods import Logarithmic
from fracepi.inference.observations import overcounts
from fracepi.inference.problem import Problem, State
from fracepi.progress import Progress
from fracepi.wording import Caution

_SCREENED_PER_SEARCH = 16
_SAME_COST = 0.05
_RIVAL_COST = 10.0
_CONFIRMATIONS = 3
_MOST_ROUNDS = 4


class Search(NamedTuple):
    """`rivals` are other points at which a descent ended with a cost near the best."""

    problem: Problem
    best: State
    rivals: tuple[np.ndarray, ...] = ()
    searches: int = 0
    confirmations: int = 0
    converged: bool = True

    @property
    def estimates(self) -> dict[str, Any]:
        values = self.problem.values_at(self.best.point)
        return {name: self.problem.shown(name, value) for name, value in values.items()}

    @property
    def rmse(self) -> float:
        observed = np.concatenate([each.values for each in self.problem.series])
        return float(np.sqrt(np.mean((observed - self.best.mean) ** 2)))

    @property
    def series_rmse(self) -> dict[str, float]:
        pairs = zip(self.problem.series, self.problem.rows, strict=True)
        return {s.name: math.sqrt(np.mean((s.values - self.best.mean[r]) ** 2)) for s, r in pairs}

    @property
    def aicc(self) -> float:
        k, spare = self.problem.unknowns, self.problem.size - self.problem.unknowns - 1
        return 2 * k + 2 * self.best.cost + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    def overcounts(self) -> list[Caution]:
        problem, point = self.problem, self.best.point
        model, series = problem.running_at(point), problem.drifting_series(problem.series)
        return overcounts(model, series, problem.span_at(point))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Searched:
    """The base of `Fit` and `Posterior`."""

    _search: Search


def search_of(result: Searched) -> Search:
    """For fracepi's own use: a method would be there for users too."""
    return result._search


def spread_points(space: Space, count: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube. Wide bounds may mean either scale, so a third is spread linearly."""
    points = even_shares(count, len(space), random)
    points[::3] = space.points_at_shares(points[::3])
    return points


def promising(points: np.ndarray, costs: np.ndarray) -> Iterator[np.ndarray]:
    """The points that could be solved, best first, but those close to an earlier one last."""
    apart = 0.12 * math.sqrt(points.shape[1])
    crowded, later = np.zeros(len(points), bool), []
    for index in np.argsort(costs)[: np.isfinite(costs).sum()]:
        if crowded[index]:
            later.append(points[index])
        else:
            crowded |= np.linalg.norm(points - points[index], axis=1) < apart
            yield points[index]
    yield from later


def _remote(points: np.ndarray, visited: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each time, the point furthest from all that are in `visited`, which may grow meanwhile."""
    distances, seen = np.full(len(points), np.inf), 0
    while len(points):
        for point in visited[seen:]:
            distances = np.minimum(distances, np.linalg.norm(points - point, axis=1))
        seen = len(visited)
        yield points[distances.argmax()]


def _descents(problem: Problem, points: np.ndarray, hints: Sequence[np.ndarray]) -> Iterator[State]:
    """The ends of descents from three kinds of point.

    The points that fit best are often those of one dull basin, such as that of no epidemic. So
    others are those that fit best on a log scale, which finds the timing, and those far from any
    place yet visited.
    """
    visited: list[np.ndarray] = []
    relaxed = problem.with_series("likelihood", [Logarithmic()] * len(problem.series))
    costs = np.array(
        [
            [problem.state(point, mean).cost, relaxed.state(point, mean).cost]
            for point, mean in zip(points, problem.means(points), strict=True)
        ]
    )

    def finish(point: np.ndarray) -> State:
        end = descend(problem, problem.state(point), 1e-3, most_steps=60).state
        visited.extend([point, end.point])
        return end

    def finish_relaxed(point: np.ndarray) -> State:
        visited.append(point)
        return finish(descend(relaxed, relaxed.state(point), 0.1, most_steps=15).state.point)

    yield from map(finish, hints)
    pairs = zip(promising(points, costs[:, 0]), promising(points, costs[:, 1]), strict=False)
    remote = _remote(points[np.isfinite(costs[:, 0])], visited)
    for direct, indirect in pairs:
        yield finish(direct)
        yield finish_relaxed(indirect)
        yield finish(next(remote))
        yield finish_relaxed(next(remote))


def cost_noise(problem: Problem, state: State) -> float:
    """The difference in cost that means nothing, or that the solver's error could make."""
    if math.isinf(state.cost):
        return 0.0
    residuals = problem.residuals(state.mean, state.dispersions)
    errors = problem.slopes(state.mean, state.dispersions) * state.mean * 3 * problem.rtol
    return _SAME_COST + float(np.abs(residuals) @ np.abs(errors) + errors @ errors)


def _confirmations(problem: Problem, ends: Sequence[State]) -> int:
    best = min(ends, key=lambda end: end.cost)
    same = best.cost + cost_noise(problem, best)
    return sum(end.cost < same for end in ends)


def _at_rest(problem: Problem, state: State) -> State:
    """The state with values that affect nothing put back to the model's own, not left at random."""
    idle = ~jacobian(problem, state).any(axis=0)
    if not idle.any():
        return state
    rested = problem.state(np.where(idle, problem.space.point_near({}), state.point))
    return rested if rested.cost < state.cost + 1e-4 else state


def search(
    problem: Problem, seed: int, searches: int | None, hints: Sequence[np.ndarray], report: Progress
) -> Search | None:
    """None if nothing can be solved. Without `searches`, it goes on while few descents agree."""
    space, loose = problem.space, problem.loosened()
    planned = (searches or 8 + 2 * len(space)) if len(space) else 1
    most = planned if searches or not len(space) else _MOST_ROUNDS * planned
    points = spread_points(space, _SCREENED_PER_SEARCH * planned, np.random.default_rng(seed))
    ends: list[State] = []
    for end in _descents(loose, points, [*hints, space.point_near({})]):
        if math.isfinite(end.cost):
            ends.append(end)
        report(min(len(ends), planned - 1), planned)
        done = len(ends) - len(hints)
        # Most descents must agree on the best or, after twice as many as planned, a few.
        enough = _CONFIRMATIONS if done >= 2 * planned else 0.6 * len(ends)
        if done >= most or (done >= planned and _confirmations(loose, ends) >= enough):
            break
    ends.sort(key=lambda end: end.cost)
    polished = (descend(problem, problem.state(end.point), 1e-8, most_steps=300) for end in ends)
    best = next((each for each in polished if math.isfinite(each.state.cost)), None)
    if best is None:
        return None
    report(planned, planned)
    rivals = tuple(end.point for end in ends[1:] if end.cost < ends[0].cost + _RIVAL_COST)
    found = _confirmations(loose, ends)
    return Search(problem, _at_rest(problem, best.state), rivals, len(ends), found, best.converged)
