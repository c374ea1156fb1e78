"""Profile-likelihood intervals, and which values the data identify.

A profile holds one quantity at a value and refits the rest. The interval ends where the best
log-likelihood has dropped by half the critical value, or at a bound if it never does.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from fracepi.inference.descent import descend, jacobian, nudged
from fracepi.inference.free_values import Free
from fracepi.inference.problem import R0, Problem, State
from fracepi.inference.search import Search, cost_noise
from fracepi.progress import Progress, reporter
from fracepi.wording import Caution, Cautions, joined

_MOST_PROBES = 50
_CLOSE = 0.004  # to the critical root, which is about 2
_LEAST_R0 = 1e-9
_COLLINEAR = 3e-5


class Probe(NamedTuple):
    """A refit with the quantity `at` a place. `root` is √(2 × the drop in log-likelihood)."""

    at: float
    root: float
    state: State


class End(NamedTuple):
    """`cause` is "data", "bounds" or "failure"."""

    value: float
    point: np.ndarray
    cause: str


class Profile(NamedTuple):
    low: End
    high: End
    values: np.ndarray
    states: tuple[State, ...]


def _critical_root(problem: Problem, level: float) -> float:
    """With a dispersion estimated, Student's t makes the interval exact for a linear model."""
    if problem.unknowns == len(problem.space):
        return float(ndtri(0.5 + level / 2))
    freedom = problem.size - len(problem.space)
    t = stdtrit(freedom, 0.5 + level / 2)
    return math.sqrt(problem.size * math.log1p(t * t / freedom))


class _Axis:
    """A free value, measured along its side of the unit cube."""

    edges, longest_step = (0.0, 1.0), 0.2

    def __init__(self, problem: Problem, axis: int) -> None:
        self.problem, self.axis = problem, axis

    def place(self, points: np.ndarray) -> np.ndarray:
        return points[:, self.axis]

    def value(self, at: float) -> float:
        return float(self.problem.space.values(np.full(len(self.problem.space), at))[self.axis])

    def refit(self, aim: float, distance: float, guesses: np.ndarray) -> State:
        guesses[:, self.axis] = aim
        best = min(self.problem.states(guesses), key=lambda state: state.cost)
        return descend(self.problem, best, 1e-4, held=self.axis).state


class _LogR0(_Axis):
    """A penalty draws R0 toward the aim. Wherever that ends is exactly on R0's profile."""

    edges, longest_step = (-math.inf, math.inf), 1.0

    def place(self, points: np.ndarray) -> np.ndarray:
        return np.log(self.problem.r0_at(points) + _LEAST_R0)

    def value(self, at: float) -> float:
        return max(math.exp(at) - _LEAST_R0, 0.0)

    def refit(self, aim: float, distance: float, guesses: np.ndarray) -> State:
        slack = distance / 20 + 1e-12

        def pull(points: np.ndarray) -> np.ndarray:
            return (self.place(points) - aim) / slack

        states = self.problem.states(guesses)
        costs = np.array([state.cost for state in states]) + pull(guesses) ** 2 / 2
        best = states[np.nan_to_num(costs, nan=np.inf).argmin()]
        return descend(self.problem, best, 1e-4, pull=pull).state


class _Walk:
    """From a point within the interval out to one of its ends."""

    def __init__(self, quantity: _Axis, best: State, critical: float) -> None:
        self.quantity, self.best, self.critical = quantity, best, critical
        self.probes: list[Probe] = []

    def record(self, state: State) -> Probe:
        at = float(self.quantity.place(state.point[None])[0])
        probe = Probe(at, math.sqrt(2 * max(state.cost - self.best.cost, 0)), state)
        self.probes.append(probe)
        return probe

    def settle(self, state: State) -> Probe:
        """The point of the profile at a state's place. The state may come from another profile."""
        probe = self.record(state)
        if state is self.best:
            return probe
        refitted = self.record(self.quantity.refit(probe.at, 0.02, state.point[None].copy()))
        return refitted if refitted.root <= probe.root else probe

    def _probe(self, aim: float, inside: Probe, heading: np.ndarray) -> Probe:
        ahead = np.clip(inside.state.point + heading * (aim - inside.at), 0, 1)
        guesses = np.array([ahead, inside.state.point])
        return self.record(self.quantity.refit(aim, abs(aim - inside.at), guesses))

    def _end(self, at: float, probe: Probe, cause: str) -> End:
        return End(self.quantity.value(at), probe.state.point, cause)

    def _crossing(self, inside: Probe, outside: Probe) -> float:
        """The share of the way from inside to outside at which the root should be critical."""
        if math.isinf(outside.root):
            return 0.5
        return (self.critical - inside.root) / (outside.root - inside.root)

    def end(self, inside: Probe, step: float, heading: np.ndarray) -> End:
        """`heading` is how the point is expected to move with the quantity."""
        low, high = self.quantity.edges
        first, outside, reach = inside, None, 0.0
        for _ in range(_MOST_PROBES):
            if outside is None:
                step = math.copysign(min(abs(step), self.quantity.longest_step), step)
                aim = min(max(inside.at + step, low), high)
                if aim == inside.at:
                    return self._end(aim, inside, "bounds")
            elif abs(outside.at - inside.at) <= 1e-4 * abs(outside.at - first.at) + 1e-12:
                return self._end(inside.at, inside, "failure" if outside.root > 1e100 else "data")
            elif abs(outside.at - inside.at) < reach / 8:
                # Its refit began far away, and may have missed the valley.
                aim, outside = outside.at, None
            else:
                share = min(max(self._crossing(inside, outside), 0.1), 0.97)
                aim = inside.at + share * (outside.at - inside.at)
            probe = self._probe(aim, inside, heading)
            moved, rise = probe.at - inside.at, probe.root - inside.root
            if abs(probe.root - self.critical) < _CLOSE and rise > _CLOSE:
                at = inside.at + self._crossing(inside, probe) * moved
                return self._end(min(max(at, low), high), probe, "data")
            if probe.root > self.critical:
                outside, reach = probe, abs(moved)
                continue
            if not moved / (aim - inside.at) > 0.01:
                return self._end(inside.at, inside, "bounds")
            heading, inside = (probe.state.point - inside.state.point) / moved, probe
            step = moved * (min(1.002 * (self.critical - probe.root) / rise, 4) if rise > 0 else 4)
        return self._end(inside.at, inside, "data" if outside else "bounds")


def _profile(
    quantity: _Axis, best: State, known: Sequence[State], covariance: np.ndarray, critical: float
) -> Profile:
    """Walks start from the outermost `known` states, which takes in separate optima too."""
    walk = _Walk(quantity, best, critical)
    points, steps = nudged(best.point, np.arange(len(best.point)))
    places = quantity.place(points)
    gradient = np.nan_to_num((places[1:] - places[0]) / steps)
    variance = max(float(gradient @ covariance @ gradient), 1e-24)
    heading, step = covariance @ gradient / variance, 0.6 * critical * math.sqrt(variance)
    walk.record(best)
    ends = [
        walk.end(walk.settle(state), sign * step, heading)
        for sign, state in zip((-1, 1), _outermost(quantity, known), strict=True)
    ]
    worst_first = sorted(walk.probes, key=lambda probe: -probe.root)
    probes = {probe.at: probe for probe in worst_first if math.isfinite(probe.root + probe.at)}
    order = sorted(probes)
    values = np.array([quantity.value(at) for at in order])
    return Profile(ends[0], ends[1], values, tuple(probes[at].state for at in order))


def _outermost(quantity: _Axis, states: Sequence[State]) -> tuple[State, State]:
    places = quantity.place(np.array([state.point for state in states]))
    return states[int(np.nanargmin(places))], states[int(np.nanargmax(places))]


def _leaves_out(profile: Profile, quantity: _Axis, states: Sequence[State]) -> bool:
    outer = np.array([state.point for state in _outermost(quantity, states)])
    low, high = map(quantity.value, quantity.place(outer))
    slack = 0.01 * (profile.high.value - profile.low.value)
    return low < profile.low.value - slack or high > profile.high.value + slack


class Region(NamedTuple):
    """The profile of each free value and of R0, and points all over the confidence region."""

    profiles: dict[str, Profile]
    points: list[np.ndarray]


def confidence_region(search: Search, level: float, progress: Progress | None = None) -> Region:
    problem, best = search.problem, search.best
    critical, report = _critical_root(problem, level), reporter(progress)
    quantities = {name: _Axis(problem, axis) for axis, name in enumerate(problem.space.names)}
    if not quantities:
        return Region({}, [best.point])
    if np.isfinite(problem.r0_at(best.point[None])[0]):
        quantities[R0] = _LogR0(problem, 0)
    slopes = jacobian(problem, best)
    _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
    covariance = axes.T / (sizes**2 + 10) @ axes  # the cube limits what the data leave open

    def is_within(state: State) -> bool:
        return state.cost - best.cost < (critical - 2 * _CLOSE) ** 2 / 2

    known = [best, *filter(is_within, map(problem.state, search.rivals))]
    profiles: dict[str, Profile] = {}
    # The second round mends an interval that leaves out a point found by a later profile.
    for name, quantity in [*quantities.items()] * 2:
        if name not in profiles or _leaves_out(profiles[name], quantity, known):
            profiles[name] = _profile(quantity, best, known, covariance, critical)
            known += filter(is_within, profiles[name].states)
        report(len(profiles), len(quantities))
    return Region(profiles, [state.point for state in known])


class Findings(NamedTuple):
    """`notes` has a few words for each name; `unidentified` the names that the data leave open."""

    notes: dict[str, str]
    unidentified: list[str]
    warnings: list[Caution]


def joined_names(names: Sequence[str]) -> str:
    """All of them, with R0 as a reader knows it."""
    return joined(["R0" if name == R0 else name for name in names])


def is_natural(problem: Problem, free: Free, place: float) -> bool:
    """Whether a bound is one that no choice could widen, as order 1 or a rate of 0."""
    if free.is_start:
        return False
    bound = free.high if place >= 1 else free.low
    return bound in problem.model.bounds(free.name) or (bound == 0 and place <= 0)


def _chosen_bounds_at(problem: Problem, point: np.ndarray) -> list[str]:
    return [
        free.name
        for free, place in zip(problem.space.free, point, strict=True)
        if not 0 < place < 1 and not is_natural(problem, free, place)
    ]


def _structure(search: Search) -> tuple[list[str], list[str]]:
    """The values that change no fitted row, and those whose changes others can undo exactly."""
    names = np.array(search.problem.space.names)
    slopes = jacobian(search.problem, search.best)
    lengths = np.linalg.norm(slopes, axis=0)
    active = lengths > 0
    if not active.any():
        return names.tolist(), []
    _, sizes, axes = np.linalg.svd(slopes[:, active] / lengths[active], full_matrices=False)
    tied = np.linalg.norm(axes[sizes < _COLLINEAR], axis=0) > 0.05
    return names[~active].tolist(), names[active][tied].tolist()


def _open_sides(problem: Problem, name: str, profile: Profile) -> list[str]:
    """The sides on which the interval ends at a bound that the user chose."""
    sides = []
    for side, place, end in (("lower", 0, profile.low), ("upper", 1, profile.high)):
        if end.cause == "bounds":
            free = next((each for each in problem.space.free if each.name == name), None)
            if free is None:
                sides += [side] if _chosen_bounds_at(problem, end.point) else []
            elif not is_natural(problem, free, place):
                sides.append(side)
    return sides


def _about_profiles(search: Search, profiles: Mapping[str, Profile]) -> Iterator[Caution]:
    states = [state for profile in profiles.values() for state in profile.states]
    gain = search.best.cost - min(state.cost for state in states)
    if gain > 2 * cost_noise(search.problem, search.best):
        yield Caution(
            "local-optimum",
            f"While finding the intervals, a fit better by {gain:.3g} in log-likelihood turned "
            "up. The search missed it: run it again with more searches.",
        )
    ends = {name: (each.low, each.high) for name, each in profiles.items()}
    if cut := [name for name in ends if any(end.cause == "failure" for end in ends[name])]:
        yield Caution(
            "interval-cut-short",
            f"The interval of {joined_names(cut)} ends where the model can no longer be solved.",
        )


def examine(search: Search, profiles: Mapping[str, Profile]) -> Findings:
    problem, point = search.problem, search.best.point
    if not profiles:
        return Findings({}, [], [])
    idle, tied = _structure(search)
    notes: dict[str, str] = {}
    flat, pinned, warnings = [], [], Cautions()
    for axis, (name, profile) in enumerate(profiles.items()):
        sides = _open_sides(problem, name, profile)
        place = 0.5 if name == R0 else point[axis]
        on_bound = "" if 0 < place < 1 else f"on its {'upper' if place >= 1 else 'lower'} bound"
        unlimited = profile.low.cause == profile.high.cause == "bounds"
        if name in tied or (unlimited and profile.low.value < profile.high.value):
            flat.append(name)
            notes[name] = f"not identified; {on_bound}" if on_bound else "not identified"
        elif on_bound:
            notes[name] = on_bound
            if is_natural(problem, problem.space.free[axis], place):
                warnings.add("on-bound", f"{name} is {on_bound}, the edge of its range.")
            else:
                pinned.append(name)
                warnings.add(
                    "not-identified",
                    f"{name} is {on_bound}, so it is not identified within its bounds. Widen them "
                    "if that makes sense: the other estimates and intervals rest on this bound.",
                )
        elif sides:
            notes[name] = f"no {sides[0]} limit"
            warnings.add(
                "partly-identified",
                f"{joined_names([name])} is only partly identified: the data give it no {sides[0]} "
                "limit within the bounds.",
            )
        else:
            notes[name] = ""
    ignored = [*idle, *_chosen_bounds_at(problem, point)]
    for name in [name for name in profiles if not notes[name]]:
        reached = (x for end in profiles[name][:2] for x in _chosen_bounds_at(problem, end.point))
        if others := [other for other in dict.fromkeys(reached) if other not in ignored]:
            notes[name] = f"interval rests on the bounds of {joined_names(others)}"
    unseen = [name for name in flat if name in idle]
    if unseen:
        warnings.add(
            "not-identified",
            f"Not identified, having no effect on what is fitted: {joined_names(unseen)}.",
        )
    if tied:
        warnings.add(
            "not-identified",
            f"Not identified: {joined_names(tied)}. The data determine only a combination.",
        )
    if rest := [name for name in flat if name not in unseen + tied]:
        warnings.add(
            "not-identified",
            f"Not identified: {joined_names(rest)}. Any value within the bounds fits about as "
            "well.",
        )
    return Findings(notes, flat + pinned, [*warnings, *_about_profiles(search, profiles)])
