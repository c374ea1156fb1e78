"""The runs by which verdicts are checked: where they start, and how they are followed to rest.

With memory a run closes in like t^-a, so time is counted in t^a: a run of order 0.5 may be followed
to t = 1e16, which costs few steps.
"""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.rates.system import State, System
from fracepi.errors import ModelError, SolverError
from fracepi.modeling import Model
from fracepi.modeling.flows import populations
from fracepi.numerics.operators import Array

NOTICEABLE = 0.011  # a relative difference
_RTOL = 1e-5
_FIRST, _LAST = 1e3, 1e13  # horizons, in units of the fastest rate
_LATEST = 1e80
_STEPS = 8000  # that a small model may spend on swings
_STILL = 1e-3  # of a compartment's value, over the last stretch
_GONE = 1e-5  # of its peak
_NEUTRAL = 1e-9  # of the largest eigenvalue
_SAME = 0.01
_POINTS_A_STEP = 8
_ECHOES = 8  # delays that must pass before a run can be said to rest
LARGE = 40  # compartments, beyond which only the model's own run is made
_INFECTED_SHARES = (0.002, 0.1, 0.6)
_FEW = 1e-6  # of a population


class Trial(NamedTuple):
    """One run, with `states[compartment, time]`. `limit` is None unless it has settled.

    A `limit` leaves out any tally that still grows. `stretch` indexes the last part of the run.
    """

    names: tuple[str, ...]
    times: Array
    states: Array
    stretch: slice
    limit: dict[str, float] | None = None

    @property
    def start(self) -> dict[str, float]:
        return dict(zip(self.names, self.states[:, 0].tolist(), strict=True))

    def total(self, names: Iterable[str]) -> Array:
        return np.asarray(self.states[np.isin(self.names, list(names))].sum(axis=0))

    def rises(self, names: Iterable[str]) -> bool:
        """Whether their total ever stands noticeably above its start."""
        curve = self.total(names)
        return bool(curve.max() > (1 + NOTICEABLE) * curve[0])

    def ends_at(self, state: Mapping[str, float], names: Iterable[str]) -> bool:
        """Whether it has settled, with the compartments `names` as they are in `state`."""
        limit = self.limit
        return limit is not None and all(
            math.isclose(limit[name], state[name], rel_tol=_SAME)
            for name in names
            if name in limit and name in state
        )


@lru_cache(maxsize=32)  # several verdicts rest on one run
def follow(system: System, start: tuple[float, ...], rtol: float = _RTOL) -> Trial | None:
    """The run from `start`, until it settles or costs too much. None if it cannot be trusted."""
    c1, a = system.memory.coefficients().c1, _powers(system.model)
    order, size = float(a.min()), len(start)
    begun = system.running.with_values(
        {"initial": dict(zip(system.names, map(float, start), strict=True))}
    )
    fastest = c1.max() * abs(_spectrum(system, np.array(start))).max(initial=0.0) or 1.0

    least = 2 * system.memory.start + _ECHOES * system.longest_delay

    def horizon(span: float, power: float) -> float:
        return least + math.exp(min(math.log(span / fastest) / power, math.log(_LATEST)))

    # Nothing pulls a total back, so rounding adds up in it, and fastest at the highest order.
    last = horizon(_LAST, a.max() if len(system.totals) else order)
    end, latest = min(horizon(_FIRST, order), least + 30 * _FIRST / fastest), None
    while (trial := run_until(begun, end, rtol)) is None and end * fastest > 10:
        last = end = end / 10  # a population may grow out of range
    while trial is not None:
        latest = _while_on_totals(system, trial)
        if limit := _limit(system, latest):
            return latest._replace(limit=limit)
        late_steps = 1 + 2 * int((trial.times > end / 2).sum()) // _POINTS_A_STEP
        affordable = _STEPS / (1 + (size / 20) ** 2) / late_steps
        stride = min(100 ** (1 / max(order, 0.5)), affordable, last / end)
        if stride < 2 or latest is not trial:
            break
        end *= stride
        trial = run_until(begun, end, rtol)
    return latest


def run_until(model: Model, end: float, rtol: float = _RTOL) -> Trial | None:
    """The run from the model's initial values, or None if it fails, is ill-posed or negative."""
    from fracepi.simulation.arguments import check_atol
    from fracepi.simulation.equation import ModelEquation
    from fracepi.simulation.runs import AdaptiveRun

    atol = check_atol(None, model.compartments)
    try:
        run = AdaptiveRun(ModelEquation(model, end), np.empty(0), rtol, atol)
    except (ModelError, SolverError):  # the first for a fractal model with no solution
        return None
    is_negative = run.outcome["negative_component"] >= 0 and (model.flows or model.infected)
    if is_negative or not math.isnan(run.outcome["singular_time"]):
        return None
    times = run.telling_times(per_step=_POINTS_A_STEP)
    return _trial(model, times, run.trajectory.at(times))


def _powers(model: Model) -> Array:
    """The power of time by which the last phase's rates add up, in each compartment."""
    last = model.timeline[-1]
    a = last.coefficients().a
    return np.maximum(a + (last.fractal - 1), np.minimum(a, 0.01))


def _trial(model: Model, times: Array, states: Array) -> Trial:
    begun = min(model.timeline[-1].start, times[-1])
    since = begun + (times[-1] - begun) * 4 ** (-1 / _powers(model).min())
    stretch = slice(max(int(np.searchsorted(times, since)) - 1, 0), None)
    return Trial(model.compartments, times, states, stretch)


def _while_on_totals(system: System, trial: Trial) -> Trial:
    """Rounding can carry a run off a total such as s + i + r = 1. What follows means nothing."""
    states = trial.states
    kept = system.constraints[[system.is_conserved(total) for total in system.constraints]]
    is_lost = (abs(kept @ (states - states[:, :1])) > _GONE * abs(kept) @ abs(states)).any(axis=0)
    count = int(is_lost.argmax())
    return _trial(system.model, trial.times[:count], states[:, :count]) if count else trial


def short_of_fold(model: Model, trial: Trial, fold: Mapping[str, float]) -> Trial:
    """A run may close in on a fold for ever. Only its own error then carries it past."""
    goal = np.array([fold.get(name, math.nan) for name in trial.names])[:, None]
    is_there = ~(abs(trial.states - goal) > _GONE * (goal + _GONE * np.nanmax(goal))).any(axis=0)
    count = int(is_there.argmax())
    if not count or trial.ends_at(fold, trial.names):
        return trial
    return _trial(model, trial.times[: count + 1], trial.states[:, : count + 1])


def _spectrum(system: System, state: Array, among: Any = slice(None)) -> Any:
    slopes = np.nan_to_num(system.jacobian(state), posinf=0, neginf=0)[among][:, among]
    if len(sums := system.invariants[:, among]):  # a run cannot leave them, so only along them
        along = np.linalg.svd(sums)[2][len(sums) :]
        slopes = along @ slopes @ along.T
    values = np.linalg.eigvals(slopes)
    return values[abs(values) > _NEUTRAL * abs(values).max(initial=0.0)]


def _limit(system: System, trial: Trial) -> dict[str, float] | None:
    """Where the run ends, if every compartment is still or on its way to 0, and will stay so."""
    late, peaks = trial.states[:, trial.stretch], abs(trial.states).max(axis=1)
    end, c1, a = late[:, -1], system.memory.coefficients().c1, _powers(system.model)
    if (span := trial.times[-1] - system.memory.start) <= 2 * system.longest_delay:
        return None
    is_gone = abs(end) <= np.minimum(_GONE * peaks, np.maximum(abs(late[:, 0]) / 2, 1e-13 * peaks))
    is_known = is_gone | (np.ptp(late, axis=1) <= _STILL * abs(end))
    if not (is_known | system.is_tally).all():
        return None
    end = np.where(is_gone, 0.0, end)
    # A trough between two waves looks still too, and so does any run before its slowest rate acts.
    values = _spectrum(system, end, peaks > 0)
    if ((values.imag == 0) & (values.real > 0)).any():
        return None
    if (abs(values) * (c1 * span**a).min() < 4).any():
        return None
    return {name: float(end[k]) for k, name in enumerate(system.names) if is_known[k]}


def own_run(system: System) -> Trial | None:
    """From the initial values, with a few cases brought in if they have none."""
    start, infected = system.initial, system.model.infected
    if infected and not start[system.is_infected].any():
        # A stage that only a delay empties has a total of its own, which the cases must change.
        kept = system.constraints[[not system.is_disturbed(each) for each in system.constraints]]
        start = _with_totals(system, seeded(system, start, infected, _FEW), kept)
    return follow(system, tuple(start))


def other_runs(system: System) -> list[Trial]:
    """Those that can be trusted."""
    return [trial for start in other_starts(system) if (trial := follow(system, tuple(start)))]


def seeded(system: System, state: State, names: Iterable[str], share: float) -> Array:
    """The state with that share of their population added to the compartments `names`."""
    start = system.vector(state)
    groups = populations(system.model.dynamics, system.names)
    least = min(filter(None, (abs(start[group]).sum() for group in groups)), default=1.0)
    seeds = np.zeros(len(start))
    for group in groups:
        seeds[group] = share * (abs(start[group]).sum() or least)
    return start + seeds * np.isin(system.names, list(names))


@lru_cache(maxsize=8)
def other_starts(system: System) -> tuple[Array, ...]:
    """The same populations, shared out anew, with only tallies left empty."""
    names, own = system.names, system.initial
    if len(names) > LARGE or (own < 0).any():
        return ()
    filled = np.where(own > 0, own, seeded(system, own, names, _FEW))
    random, starts = np.random.default_rng(0), []
    for share in _INFECTED_SHARES:
        start = own.copy()
        for group in populations(system.model.dynamics, names):
            members = np.array(group)[~system.is_tally[group]]
            weights, ill = random.uniform(0.2, 1, len(members)), system.is_infected[members]
            if ill.all():  # a reservoir, or shares whose remainder must stay positive
                start[members] = filled[members] * share
                continue
            if ill.any():
                weights[ill] *= share / (1 - share) * weights[~ill].sum() / weights[ill].sum()
            start[members] = weights / weights.sum() * (own[members].sum() or filled[members].sum())
        starts.append(_with_totals(system, start, system.constraints))
    return tuple(starts)


def _with_totals(system: System, start: Array, totals: Array) -> Array:
    """`start`, scaled to have the initial totals. Failing that, the initial values themselves."""
    own = system.initial
    for _ in range(40):
        gaps = totals @ (own - start)
        if (abs(gaps) <= 1e-14 * abs(totals) @ start).all():
            return start
        pulls = np.linalg.lstsq(totals * start @ totals.T, gaps)[0]
        start = start * np.exp((pulls @ totals).clip(-3, 3))
    return own
