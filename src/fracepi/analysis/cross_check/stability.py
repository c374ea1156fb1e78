"""Local and global stability, checked by runs from near each state and from far away."""

import dataclasses

import numpy as np

from fracepi.analysis.cross_check.phrases import Phrases
from fracepi.analysis.cross_check.runs import Trial, follow, other_runs, other_starts, own_run
from fracepi.analysis.proofs.verdicts import (
    PROVED,
    SAMPLED,
    GlobalStability,
    LyapunovVerdict,
    doubted,
)
from fracepi.analysis.rates.system import System
from fracepi.analysis.steady_states.equilibria import Equilibria
from fracepi.analysis.steady_states.equilibrium import Equilibrium, name_of
from fracepi.wording import Caution, capitalised

_PUSHES = (1e-3, 1e-7)  # the second, since a stable state near a fold attracts from little way
_FAR = 0.02
_MOST_TRIED = 6


def held_locally(system: System, found: Equilibria) -> Equilibria:
    """`found`, in which a stable state that nearby runs leave has become undecided."""
    say = Phrases(system.model)
    for states in (found, found.accumulating):
        stable = [k for k, each in enumerate(states) if each.stable and not each.artefact]
        for place in stable[:_MOST_TRIED]:
            if trial := _departure(system.last_phase, states[place]):
                reason = f"it passes the test, but a run from near it {say.ending(trial)}"
                states[place] = dataclasses.replace(states[place], stable=None, reason=reason)
                text = f"{capitalised(states[place].name)}: {reason}."
                found.warnings.append(Caution("run-disagrees", text))
    return found


def _departure(system: System, found: Equilibrium) -> Trial | None:
    """A run that leaves the state however near it starts."""
    if not other_starts(system):
        return None
    names, toward = system.names, other_starts(system)[1]
    state = np.array([found.state.get(name, x) for name, x in zip(names, toward, strict=True)])
    is_read = ~system.is_tally
    scale = np.where(state > 0, state, np.maximum(toward, 1e-300))
    way = (toward - state) / max(abs((toward - state) / scale)[is_read].max(initial=0.0), 1.0)
    for push in _PUSHES:
        # Long steps would damp a push that is far below the tolerance.
        trial = follow(system, tuple(state + push * way), push / 100)
        if trial is None:
            return None
        end = trial.states[:, -1]
        is_gone = np.array([(trial.limit or {}).get(name) == 0 for name in names])
        if (abs(np.where(is_gone, 0.0, end) - state) <= _FAR * scale)[is_read].all():
            return None
    return trial


def held_globally(system: System, found: GlobalStability) -> GlobalStability:
    """`found`, in which a claim that a state attracts names any run that ends elsewhere."""
    verdicts, warnings = [], list(found.warnings)
    for verdict in found.verdicts:
        if doubt := _stray(system, verdict):
            warnings.append(doubt.after(f"{capitalised(name_of(system.model, verdict.state))}: "))
            verdict = doubted(verdict, doubt)
        verdicts.append(verdict)
    return dataclasses.replace(found, verdicts=verdicts, warnings=warnings)


def _stray(system: System, verdict: LyapunovVerdict) -> Caution | None:
    if verdict.verdict not in (PROVED, SAMPLED):
        return None
    say, names = Phrases(system.model), verdict.converges or system.model.infected
    for trial in filter(None, [own_run(system), *other_runs(system)]):
        is_positive = trial.states[~system.is_tally].any(axis=1).all()
        if is_positive and trial.limit is not None and not trial.ends_at(verdict.state, names):
            start, ending = say.state(trial.start), say.ending(trial)
            text = f"It does not attract every positive state: a run from {start} {ending}."
            return Caution("run-disagrees", text)
    return None
