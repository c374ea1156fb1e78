"""Which values the data determine, and which are set by the bounds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracepi.inference.descent import jacobian
from fracepi.inference.problem import Problem
from fracepi.inference.profile import End, Profile
from fracepi.inference.reproduction import R0
from fracepi.inference.search import Search, cost_noise
from fracepi.inference.space import Free
from fracepi.wording import joined

_COLLINEAR = 3e-5


class Findings(NamedTuple):
    """`notes` has a few words for each name; `unidentified` the names that the data leave open."""

    notes: dict[str, str]
    unidentified: list[str]
    warnings: list[str]


def listed(names: Sequence[str]) -> str:
    return joined(["R0" if name == R0 else name for name in names])


def _is_natural(problem: Problem, free: Free, place: float) -> bool:
    """Whether a bound is one that no choice could widen, as order 1 or a rate of 0."""
    if free.is_start:
        return False
    bound = free.high if place >= 1 else free.low
    return bound in problem.model.bounds(free.name) or (bound == 0 and place <= 0)


def _chosen_bounds_at(problem: Problem, point: np.ndarray) -> list[str]:
    return [
        free.name
        for free, place in zip(problem.space.free, point, strict=True)
        if not 0 < place < 1 and not _is_natural(problem, free, place)
    ]


def _structure(search: Search) -> tuple[list[str], list[str]]:
    """The values that change no fitted row, and those whose changes others can undo exactly."""
    names = np.array(search.problem.space.names)
    slopes = jacobian(search.problem, search.best, np.arange(len(names)))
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
                sides += [side] * bool(_chosen_bounds_at(problem, end.point))
            elif not _is_natural(problem, free, place):
                sides.append(side)
    return sides


def _about_profiles(search: Search, profiles: Mapping[str, Profile]) -> Iterator[str]:
    states = [state for profile in profiles.values() for state in profile.states]
    gain = search.best.cost - min(state.cost for state in states)
    if gain > 2 * cost_noise(search.problem, search.best):
        yield (
            f"While finding the intervals, a fit better by {gain:.3g} in log-likelihood turned "
            "up. The search missed it: run it again with more searches."
        )
    ends = {name: (each.low, each.high) for name, each in profiles.items()}
    if cut := [name for name in ends if any(end.cause == "failure" for end in ends[name])]:
        yield f"The interval of {listed(cut)} ends where the model can no longer be solved."


def _leaning(problem: Problem, ends: Sequence[End], ignored: Sequence[str]) -> list[str]:
    """The values whose bounds hold these ends in."""
    names = (name for end in ends for name in _chosen_bounds_at(problem, end.point))
    return [name for name in dict.fromkeys(names) if name not in ignored]


def examine(search: Search, profiles: Mapping[str, Profile]) -> Findings:
    problem, point = search.problem, search.best.point
    if not profiles:
        return Findings({}, [], [])
    idle, tied = _structure(search)
    notes: dict[str, str] = {}
    flat, pinned, warnings = [], [], []
    for axis, (name, profile) in enumerate(profiles.items()):
        sides = _open_sides(problem, name, profile)
        place = 0.5 if name == R0 else point[axis]
        on_bound = "" if 0 < place < 1 else f"on its {'upper' if place >= 1 else 'lower'} bound"
        unlimited = profile.low.cause == profile.high.cause == "bounds"
        if name in tied or (unlimited and profile.low.value < profile.high.value):
            flat.append(name)
            notes[name] = "not identified" + f"; {on_bound}" * bool(on_bound)
        elif on_bound:
            notes[name] = on_bound
            if _is_natural(problem, problem.space.free[axis], place):
                warnings.append(f"{name} is {on_bound}, the edge of its range.")
            else:
                pinned.append(name)
                warnings.append(
                    f"{name} is {on_bound}, so it is not identified within its bounds. Widen them "
                    "if that makes sense: the other estimates and intervals rest on this bound."
                )
        elif sides:
            notes[name] = f"no {sides[0]} limit"
            warnings.append(
                f"{listed([name])} is only partly identified: the data give it no {sides[0]} "
                "limit within the bounds."
            )
        else:
            notes[name] = ""
    ignored = [*idle, *_chosen_bounds_at(problem, point)]
    for name in [name for name in profiles if not notes[name]]:
        if others := _leaning(problem, profiles[name][:2], ignored):
            notes[name] = f"interval rests on the bounds of {listed(others)}"
    unseen = [name for name in flat if name in idle]
    if unseen:
        warnings.append(f"Not identified, having no effect on what is fitted: {listed(unseen)}.")
    if tied:
        warnings.append(f"Not identified: {listed(tied)}. The data determine only a combination.")
    if rest := [name for name in flat if name not in unseen + tied]:
        warnings.append(
            f"Not identified: {listed(rest)}. Any value within the bounds fits about as well."
        )
    return Findings(notes, flat + pinned, [*warnings, *_about_profiles(search, profiles)])
