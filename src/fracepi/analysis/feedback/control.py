"""`control`: the target, the gains that stabilise it, and the runs."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.analysis.feedback.closed_loop import Approach, approach, outcome, with_feedback
from fracepi.analysis.feedback.gains import (
    Loop,
    Window,
    cautions,
    is_open,
    is_stabilising,
    least_gain,
)
from fracepi.analysis.plain_text import state_text
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.r0 import r0_of
from fracepi.analysis.stability.criteria import judge
from fracepi.analysis.steady_states.equilibria import Equilibria, equilibria_of
from fracepi.analysis.steady_states.equilibrium import Equilibrium, choice, is_at
from fracepi.errors import ArgumentError, ModelError, SolverError, shorten, suggest
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.values import is_real
from fracepi.wording import Caution, listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fracepi.simulation import Solution

_DECAYS = 10.0  # the default gain is above the least by this many decay times in the run


@dataclass(frozen=True, eq=False)
class Control:
    """Feedback -gain (y - y*) on some compartments, toward an equilibrium y*.

    Attributes
    ----------
    on, target : tuple of str, Equilibrium
        The compartments under feedback, and y*.
    least_gain : float or None
        Gains just above it make the target locally stable. None if no gain does.
    windows : list of Window
        Every range of gains, from `low` to `high`, with its `stability`.
    gain, model : float, Model
        The gain of the controlled run, and the controlled system.
    controlled, free : Solution or None
        The runs with and without feedback. None where the solver failed.
    approached : bool or None
        Whether the controlled run tends to the target. None if the run does not tell.
    warnings : list of Caution
        What limits the result.
    """

    on: tuple[str, ...]
    least_gain: float | None
    gain: float
    approached: bool | None
    warnings: list[Caution]
    target: Equilibrium = field(repr=False)
    windows: list[Window] = field(repr=False)
    model: Model = field(repr=False)
    controlled: "Solution | None" = field(repr=False)
    free: "Solution | None" = field(repr=False)
    _sentences: list[str] = field(repr=False)

    def summary(self) -> str:
        """The result in words."""
        return "\n".join(self._sentences)

    def _runs(self) -> "dict[str, Solution]":
        runs = {"free": self.free, "controlled": self.controlled}
        return {label: run for label, run in runs.items() if run is not None}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        names = self.model.compartments
        return {
            "target": {"kind": self.target.kind, "state": self.target.state},
            "on": list(self.on),
            "least_gain": self.least_gain,
            "windows": [
                window._asdict() | {"high": window.high if window.high < math.inf else None}
                for window in self.windows
            ],
            "gain": self.gain,
            "approached": self.approached,
            "summary": self.summary(),
            "runs": {
                label: {
                    "t": run.t.tolist(),
                    "states": dict(zip(names, run.y.tolist(), strict=True)),
                }
                for label, run in self._runs().items()
            },
            "warnings": self.warnings,
        }

    def _solved_runs(self) -> "dict[str, Solution]":
        if not (runs := self._runs()):
            raise SolverError(f"Neither run could be solved. {self.warnings[-1]}")
        return runs

    def to_frame(self) -> "pd.DataFrame":
        """A column for each compartment, indexed by run ("free" or "controlled") and time."""
        import pandas as pd

        runs = self._solved_runs()
        frame = pd.concat({label: run.to_frame() for label, run in runs.items()}, names=["run"])
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def plot(
        self, path: PathLike | None = None, *, by: str | Sequence[str] | None = None
    ) -> "Figure":
        """A panel for each compartment, with both runs and the target.

        Strata are summed. With `by`, the infected are drawn for each stratum of those sets.
        """
        from fracepi.figures.curves import MOST_PANELS, Run, draw_curves
        from fracepi.figures.strata import draw_strata
        from fracepi.figures.style import finish
        from fracepi.simulation.by_stratum import chosen_split

        model, solved, split = self.model, self._solved_runs(), chosen_split(self.model, by)
        families = model.strata.grouped(model.compartments)
        names = split.usual_curves(is_brief=True) if split else list(families)
        if len(names) > MOST_PANELS:
            on, infected = map(model.strata.grouped, (self.on, model.infected))
            names.sort(key=lambda name: (name not in on, name not in infected))
        end = max(run.t[-1] for run in solved.values())
        times = np.union1d(np.linspace(0, end, 600), np.geomspace(1e-5 * end, end, 200))
        labels = {"free": "Free", "controlled": f"Controlled, gain {self.gain:.4g}"}
        axes = {name: Lettering.of(model).axis(name) for name in names}

        def line(label: str, times: Any, states: Any) -> Run:
            rows = dict(zip(model.compartments, states, strict=True))
            curves = {
                axis: split.values(name, rows.__getitem__, len(times))
                if split
                else sum(rows[x] for x in families[name])
                for name, axis in axes.items()
            }
            return Run(label, times, curves)

        runs = [line(labels[label], times, run(times)) for label, run in solved.items()]
        goal = [self.target.state.get(name, math.nan) for name in model.compartments]
        runs.append(line("Target", [0, end], np.c_[goal, goal]))
        kind = "an equilibrium" if not model.infected else f"the {self.target.name}"
        title = f"Feedback toward {kind} ({model.memory.describe()})"
        if split:
            return finish(draw_strata(runs, split.groups(), model.time_unit, title), path)
        return finish(draw_curves(runs, model.time_unit, title), path)


@handles(*EVERY_KIND)
def control(
    model: Model,
    *,
    on: str | Sequence[str] | None = None,
    equilibrium: str | int = "disease-free",
    gain: float | None = None,
    until: float | None = None,
    time: float | None = None,
) -> Control:
    """Linear feedback -gain (y - y*) that stabilises an equilibrium y*, and the least such gain.

    Parameters
    ----------
    model : Model
    on : str or sequence of str, optional
        The compartments under feedback. By default, all of them.
    equilibrium : str or int, optional
        "disease-free", "endemic", the compartments present as in "I1,I2", or a number from 1 in
        the list of `equilibria`.
    gain : float, optional
        The gain of the controlled run. By default, comfortably above the least that stabilises.
    until : float, optional
        The end of both runs. By default the model's own.
    time : float, optional
        The time at which to freeze changing rates for the target and the gain, but not in the runs.

    Returns
    -------
    Control

    Raises
    ------
    ModelError
        If the model has no such equilibrium, or its rates have no derivative there.

    References
    ----------
    D. Matignon, "Stability results for fractional differential equations with applications to
    control processing", Computational Engineering in Systems Applications 2 (1996), 963-968.

    Examples
    --------
    >>> import fracepi
    >>> round(fracepi.control(fracepi.load("sir"), on="I").least_gain, 6)  # beta - gamma
    0.2
    """
    return control_of(System(model, time), on, equilibrium, gain, until)


def control_of(
    system: System,
    on: str | Sequence[str] | None = None,
    equilibrium: str | int = "disease-free",
    gain: float | None = None,
    until: float | None = None,
    known: Equilibria | None = None,
) -> Control:
    from fracepi.simulation.arguments import horizon

    model = system.given  # the runs keep the rates changing
    chosen = None if on is None else _compartments(model, on)
    if gain is not None and not (is_real(gain) and 0 <= gain < math.inf):
        raise ArgumentError(f"gain must be a number, 0 or above, not {shorten(repr(gain))}.")
    if until is not None and not (is_real(until) and until > 0):
        raise ArgumentError(f"until must be a positive number, not {shorten(repr(until))}.")
    target, warnings = _target(system, equilibrium, known)
    if growing := [name for name in chosen or () if name not in target.state]:
        raise ArgumentError(f"{growing[0]} keeps changing at that state, so it has no target.")
    goals = {name: target.state[name] for name in chosen or target.state}
    loop = Loop(system, target, list(goals))
    windows = loop.windows()
    stable = [window for window in windows if window.stability == "stable"]
    end = horizon(model, until or model.until or _natural_horizon(target))
    gain = _default_gain(loop, stable, end) if gain is None else float(gain)
    controlled = with_feedback(model, goals, gain)
    warnings = system.warnings + warnings + cautions(loop, target, windows, gain)
    runs = [_run(*each, end, warnings) for each in ((controlled, "controlled"), (model, "free"))]
    found = approach(controlled, target.state, end)
    # A run can rest near an unstable state, as when the last cases round to none.
    is_held = is_stabilising(windows, gain)
    is_unstable = not is_held and not is_open(loop, windows, gain)
    approached = None if found.approached and is_unstable else found.approached
    if approached is False and is_held and _is_early(loop, target, gain, found):
        approached = None
    where = "every compartment" if len(goals) == len(model.compartments) else listed(goals)
    kind = f"{target.kind} state" if model.infected else "equilibrium"
    delays = ", with delays" if system.has_delays else ""
    account = [
        f"Feedback -k (y - y*) on {where}, toward the {kind} with "
        f"{state_text(target.state)} ({system.model.memory.describe()}{delays}).",
        least_gain(loop, target, stable),
        outcome(found, approached, target, gain),
    ]
    if approached is False and is_held and not loop.adrift:
        account.append("The target is stable to small pushes only. A larger gain may reach it.")
    if system.memory.start:
        account.append(
            "The feedback acts in every phase, and the last decides which gains stabilise."
        )
    least = stable[0].low if stable else None
    return Control(
        tuple(goals), least, gain, approached, warnings, target, windows, controlled,
        runs[0], runs[1], account,
    )  # fmt: skip


def _is_early(loop: Loop, target: Equilibrium, gain: float, run: Approach) -> bool:
    """Whether the slowest decay to the target has hardly begun, so that a run only seems stuck."""
    if not loop.system.eigenvalues_decide and not run.has_settled:
        return True
    c0, c1, a = memory = loop.system.memory.coefficients(target.state)
    pulls = gain * np.diag([float(name in loop.on) for name in target.state])
    rates = abs(judge(target.jacobian - pulls, memory).eigenvalues)
    return bool(rates.all() and rates.min() * (c0 + c1 * run.time**a).min() < _DECAYS)


def _compartments(model: Model, on: Any) -> list[str]:
    if isinstance(on, str):
        on = re.findall(r"(?:[^\s,\[]|\[[^\]]*\]?)+", on)
    if not isinstance(on, list | tuple | set | frozenset) or not on:
        raise ArgumentError("on takes the names of one or more compartments, such as ['E', 'I'].")
    on = [x for name in on for x in model.strata.members(str(name))]
    for name in on:
        if name not in model.compartments:
            hint = suggest(str(name), model.compartments)
            raise ArgumentError(f"The model has no compartment '{shorten(name)}'.{hint}")
    return [name for name in model.compartments if name in on]


def _target(
    system: System, wanted: Any, known: Equilibria | None
) -> tuple[Equilibrium, list[Caution]]:
    is_place = isinstance(wanted, numbers.Integral) and not isinstance(wanted, bool)
    try:
        pick, name = choice(system.model, "endemic" if is_place else wanted)
    except ArgumentError:
        raise ArgumentError(
            "equilibrium is 'disease-free', 'endemic' or a number, or names infected compartments, "
            f"not {shorten(repr(wanted))}."
        ) from None
    found = equilibria_of(system, prove=False) if known is None else known
    every = [*found, *found.accumulating]
    choices = "; ".join(f"{n}: {state_text(e.state)}" for n, e in enumerate(every[:6], 1))
    choices = f" The equilibria found are {choices}." if every else " No equilibrium was found."
    if is_place:
        if not 1 <= wanted <= len(every):
            raise ArgumentError(f"There is no equilibrium number {wanted}.{choices}")
        return every[wanted - 1], []
    if not system.model.infected:
        if len(every) == 1:
            return every[0], []
        raise ModelError(f"The model names no `infected`, so choose a target by number.{choices}")
    fitting = pick(every)
    if not fitting:
        raise ModelError(f"The model has no {name.format('state')} at these values.{choices}")
    if wanted == "disease-free":  # they come with the most people first
        return max(fitting, key=lambda each: _is_home(system, each)), []
    target = next((each for each in reversed(fitting) if each.stable), fitting[-1])
    several = (
        f"There are {len(fitting)} {name.format('states')}, and the target is number "
        f"{every.index(target) + 1}. Give a number to choose another.{choices}"
    )
    return target, [Caution("several-equilibria", several)] if len(fitting) > 1 else []


def _is_home(system: System, state: Equilibrium) -> bool:
    """Whether it is the disease-free state at which R0 is taken."""
    try:
        return is_at(state, r0_of(system).disease_free)
    except ModelError:
        return False


def _natural_horizon(target: Equilibrium) -> float:
    """For a model without `until`: some tens of its middling time scale."""
    rates = abs(target.eigenvalues[target.eigenvalues != 0])
    return float(f"{20 / np.exp(np.log(rates).mean()):.1g}") if len(rates) else 100.0


def _default_gain(loop: Loop, stable: list[Window], until: float) -> float:
    c0, c1, a = loop.system.memory.coefficients(loop.on)
    least, most, _ = stable[0] if stable else Window(0.0, math.inf, "")
    gain = float(f"{least + max(least, _DECAYS / (c0 + c1 * until**a).min()):.2g}")
    return gain if gain < least + 0.5 * (most - least) else (least + most) / 2


def _run(model: Model, label: str, until: float, warnings: list[Caution]) -> "Solution | None":
    from fracepi.simulation import simulate

    try:
        solution = simulate(model, until=until)
    except SolverError as error:
        warnings.append(Caution("run-failed", f"The {label} run failed. {error}"))
        return None
    warnings += [each.after(f"In the {label} run: ") for each in solution.warnings]
    return solution
