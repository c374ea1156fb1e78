"""Where the infection settles. The model's own run decides, and the equilibria explain."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from fracepi.analysis.cross_check.phrases import Phrases
from fracepi.analysis.cross_check.runs import Trial, other_runs, own_run, short_of_fold
from fracepi.analysis.proofs.verdicts import PROVED, GlobalStability
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.r0 import ReproductionNumber
from fracepi.analysis.steady_states.equilibria import Equilibria
from fracepi.analysis.steady_states.equilibrium import Equilibrium, is_at
from fracepi.modeling.flows import tallies
from fracepi.wording import listed

State = Mapping[str, float]

_TOO_DEEP = 1e-100  # of the peak


class LongRun:
    """Where runs of the model end, and how the equilibria explain that.

    Attributes
    ----------
    own : Trial or None
        The run from the initial values, or None if it cannot be trusted.
    others : list of Trial
        The runs from other starts that have the same totals.
    """

    def __init__(
        self,
        system: System,
        equilibria: Equilibria,
        r0: ReproductionNumber | None,
        proofs: GlobalStability | None,
        number: Callable[[float], str] | None = None,
    ) -> None:
        self.system, self.equilibria, self.r0, self.proofs = system, equilibria, r0, proofs
        self.model = model = system.model
        self.is_below_threshold = bool(r0 and r0.value < 1 and not r0.warnings)
        self.say = Phrases(model, number)
        self.states = [*equilibria, *equilibria.accumulating]
        self.stable = [each for each in self.states if each.stable and not each.artefact]
        self.endemic = [each for each in self.states if each.kind == "endemic"]
        self.read = [name for name in model.compartments if name not in tallies(model.dynamics)]
        own = own_run(system)
        self.own, self.others = own and self._sure(own), list(map(self._sure, other_runs(system)))

    def _sure(self, trial: Trial) -> Trial:
        for each in self.endemic:
            if each.stable is None:  # as at a fold
                trial = short_of_fold(self.model, trial, each.state)
        return trial

    def sentences(self) -> Iterator[str]:
        """The summary, a sentence or two at a time."""
        own = self.own
        if self.system.is_frozen:
            yield "What follows holds only if the rates stay as they are frozen."
        if not self.model.infected:
            yield from self._without_infection()
        elif own is None or own.limit is None:
            yield from self._unsettled()
        elif self._is_infected(own.limit):
            yield from self._persisting(own, self._end(own))
        else:
            yield from self._ending(own, self._end(own))

    def summary(self) -> str:
        """Whether the infection persists or dies out, and for which starts that is known."""
        return " ".join(self.sentences())

    def to_dict(self) -> dict[str, Any]:
        """The summary, and the start, end and peak of each run, ready for JSON."""

        def record(trial: Trial) -> dict[str, Any]:
            peak = float(trial.total(self.say.hosts).max()) if self.say.hosts else None
            until = float(trial.times[-1])
            return {"start": trial.start, "end": trial.limit, "until": until, "peak": peak}

        return {
            "summary": self.summary(),
            "own_run": self.own and record(self.own),
            "other_runs": list(map(record, self.others)),
        }

    def _is_infected(self, state: State) -> bool:
        return any(state.get(name) for name in self.model.infected)

    def _reached(self, trial: Trial) -> Equilibrium | None:
        return next((each for each in self.states if trial.ends_at(each.state, self.read)), None)

    def _end(self, trial: Trial) -> State:
        """The limit of a run, with the digits of the equilibrium where one is listed."""
        found, limit = self._reached(trial), trial.limit or {}
        if found is None or found.free:
            return limit
        return {x: found.state.get(x, y) if x in self.read else y for x, y in limit.items()}

    def _elsewhere(self, own: Trial) -> list[State]:
        """Stable states and ends of other runs, at which the infection is not as in `own`."""
        ends = [each.state for each in self.stable]
        ends += [self._end(trial) for trial in self.others if trial.limit is not None]
        return [end for end in ends if not own.ends_at(end, self.model.infected)]

    def _is_extinct(self, state: State) -> bool:
        hosts = self.say.everybody
        return len(hosts) > len(self.say.hosts) and not any(state.get(x, 1.0) for x in hosts)

    def _persisting(self, own: Trial, end: State) -> Iterator[str]:
        say, elsewhere = self.say, self._elsewhere(own)
        free = [state for state in elsewhere if not self._is_infected(state)]
        others = dict.fromkeys(say.level(s) for s in elsewhere if self._is_infected(s))
        levels = [level for level in others if level != say.level(end)]
        if free and self.is_below_threshold:
            yield self._bistable(end)
            yield f"From {say.own_start} it does persist."
            return
        subject = "Once brought in, the infection" if say.is_seeded else "The infection"
        opening = f"From {say.own_start} the infection" if elsewhere else subject
        yield f"{opening} persists, and settles at {say.level(end)}."
        if levels:
            yield self._absent(own) + f"From other starts it settles at {listed(levels)}."
        if free:
            yield (
                "From some starts the host dies out, and the infection with it."
                if all(map(self._is_extinct, free))
                else "From some starts it dies out."
            )
        if not elsewhere:
            yield from self._reach(own)

    def _ending(self, own: Trial, end: State) -> Iterator[str]:
        say = self.say
        lasting = [state for state in self._elsewhere(own) if self._is_infected(state)]
        fate = "the host dies out, and the infection with it" if self._is_extinct(end) else ""
        if lasting:
            if self.is_below_threshold:
                yield self._bistable(lasting[0])
                yield f"From {say.own_start} {fate or 'it dies out'}."
            else:
                yield f"From {say.own_start} {fate or 'the infection dies out'}."
                level = say.level(lasting[0])
                yield self._absent(own) + f"From other starts it persists, with {level}."
        elif fate:
            yield f"From {say.own_start} {fate}."
        elif self.endemic:
            yield f"From {say.own_start} the infection dies out."
            yield "An endemic state exists too, but is not known to be stable."
        elif self._reached(own) in self.stable:
            yield "The infection dies out."
            yield from self._reach(own)
        else:
            curve = own.total(say.hosts)
            if curve.max() > 1.01 * curve[0]:
                yield f"{self._no_endemic()}, so an outbreak burns out."
            else:
                yield f"{self._no_endemic()}."
                yield f"From {say.own_start} the infection dies out."

    def _unsettled(self) -> Iterator[str]:
        """What the equilibria say of starts near them, and then what is known of the run."""
        say, own = self.say, self.own
        lasting = [each for each in self.stable if each.kind == "endemic"]
        if not self.states:
            yield "No equilibrium was found, so there is no state known at which the model settles."
        elif lasting:
            levels = listed([say.level(each.state) for each in lasting])
            yield f"Infection can persist: the endemic state with {levels} is locally stable."
            yield from filter(None, map(self._proof, lasting))
        elif self.endemic and all(each.stable is False for each in self.endemic):
            spectra = [each.eigenvalues for each in self.endemic]
            swings = any(v.imag and v.real > 0 for values in spectra for v in values)
            if self.system.has_delays:  # they cannot move a root through 0, so they add only swings
                swings = any(not any(v.real > 0 and not v.imag for v in each) for each in spectra)
            yield (
                f"There is an endemic state, with {say.level(self.endemic[-1].state)}, but it is "
                f"unstable: expect {'recurring waves' if swings else 'solutions to move away'}."
            )
        elif self.endemic:
            doubtful = [each for each in self.endemic if each.stable is not False][-1]
            yield f"There is an endemic state, with {say.level(doubtful.state)}."
            yield doubtful.verdict()
        else:
            yield f"{self._no_endemic()}."
        yield self._own_ending(own)

    def _is_in_trough(self, trial: Trial) -> bool:
        curve = trial.total(self.model.infected)
        can_return = self.r0 and self.r0.value > 1 and self.endemic
        return bool(can_return and curve[-1] < _TOO_DEEP * curve.max())

    def _own_ending(self, own: Trial | None) -> str:
        if own is None:
            return f"No run from {self.say.own_start} could be trusted to show where it ends."
        if self._is_in_trough(own):
            return f"The run from {self.say.own_start} falls into a trough too deep to follow."
        return f"The run from {self.say.own_start} {self.say.ending(own)}."

    def _without_infection(self) -> Iterator[str]:
        count = len(self.stable)
        if len(self.states) == 1:
            yield f"One equilibrium was found. {self.states[0].verdict()}"
        elif self.states:
            some = f"{count} are" if count > 1 else f"{count or 'none'} is"
            yield f"Of the {len(self.states)} equilibria found, {some} known to be stable."
        else:
            yield "No equilibrium was found."
        yield self._own_ending(self.own)

    def _no_endemic(self) -> str:
        system, is_sure = self.system, self.equilibria.complete
        if not all(map(system.is_conserved, system.totals)):
            return "No endemic state was found with the initial totals"
        return "There is no endemic state" if is_sure else "No endemic state was found"

    def _bistable(self, state: State) -> str:
        return (
            "The outcome depends on the start: a few cases die out at the disease-free state, but "
            f"a large outbreak can persist, with {self.say.level(state)}. R0 below 1 is not "
            "enough to end it."
        )

    def _absent(self, own: Trial) -> str:
        names = [name for name in self.read if not own.total([name]).any()]
        verbs = "starts at 0 and stays" if len(names) == 1 else "start at 0 and stay"
        return f"{listed(names)} {verbs} there. " if names else ""

    def _proof(self, state: Equilibrium) -> str:
        for verdict in self.proofs.verdicts if self.proofs else ():
            is_proved = verdict.verdict == PROVED and {*self.model.infected} <= {*verdict.converges}
            if is_proved and verdict.state.keys() >= {*state.state} and is_at(state, verdict.state):
                proved = f"A Lyapunov function proves that it attracts {verdict.domain}."
                return " ".join([proved, *verdict.provisos])
        return ""

    def _reach(self, own: Trial) -> Iterator[str]:
        """From how far solutions are known to end as this one does."""
        state = self._reached(own)
        if state and (proof := self._proof(state)):
            yield proof.replace("that it attracts", "this on")
        elif moving := [t for t in self.others if t.limit is None and not self._is_in_trough(t)]:
            start, ending = self.say.state(moving[0].start), self.say.ending(moving[0])
            yield f"This is not proved for all starts: a run from {start} {ending}."
        elif state in self.stable:
            yield "This is shown for this start and those near that state, and not proved for all."
        else:
            yield "This is what the run does, and is not proved for other starts."
