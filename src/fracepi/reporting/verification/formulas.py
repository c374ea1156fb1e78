"""Compares a printed formula with the computed quantity, as functions of the parameters.

The two are compared as numbers at many values. Algebra would serve only where fracepi has a
formula of its own, and would give no values at which they differ.
"""

import math
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.next_generation import disease_free_state
from fracepi.errors import FracepiError, ModelError
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, named, names_in
from fracepi.modeling.flows import populations
from fracepi.modeling.orders import timing_parameters, with_ties
from fracepi.modeling.terms import Term, signed_terms
from fracepi.modeling.values import initial_name
from fracepi.reporting.verification.claims import (
    RELATIVE,
    Statement,
    describe_gap,
    number_text,
    r0_name,
)
from fracepi.reporting.verification.quantities import (
    AGREES,
    DIFFERS,
    UNCHECKED,
    AbsentError,
    Finding,
    Reading,
    Setting,
    UncheckedError,
)
from fracepi.wording import listed

_ENOUGH, _FEWEST, _MOST_DRAWS = 12, 3, 80
_SECONDS, _MOST_SECONDS = 5.0, 30.0
_JITTER = 1e-11
_AGREES_HERE = "It agrees at the file's values."
# Wide draws bring out terms that are tiny at the file's values, and reach the other side of R0 = 1.
_FACTORS = (1.2, 30.0, 3.0, 300.0)
_DECADES_BELOW_ONE = 7


class _Trial(NamedTuple):
    """The formula's value beside the nearest reading, of `rivals` with the same compartments."""

    setting: Setting
    printed: float
    reading: Reading
    agrees: bool
    rivals: int
    matches: tuple[int, ...] = ()


class FormulaCheck:
    def __init__(self, setting: Setting, statement: Statement, formula: Expression) -> None:
        self.setting, self.statement, self.formula = setting, statement, formula
        self.began = time.thread_time()
        self.first: _Trial | None = None
        self.absence, self.readings = "", list[Reading]()
        self.is_resized = False  # whether agreement took a parameter for a population's size
        try:
            self.readings = setting.readings(statement)
            self.first = self._trial(setting, self.readings)
        except (AbsentError, UncheckedError) as reason:
            # A formula for the endemic state has a meaning even where the file's R0 is below 1.
            if statement.kind != "endemic" or not setting.model.infected:
                raise
            self.absence = str(reason)
        self.variation = _Variation(setting, formula)
        self.held = self.variation.held
        self.anchor = self.first  # shows of which endemic state the formula speaks

    def _seconds(self) -> float:
        return time.thread_time() - self.began

    def _printed(self, setting: Setting, reading: Reading) -> tuple[float, float]:
        """The formula's value, and how far round-off in its inputs can move it."""
        model = setting.system.model
        known = {**model.parameters, **reading.state}
        if r0_name(model) in names_in(self.formula):
            known[r0_name(model)] = setting.r0.value**self.statement.power
        if missing := sorted(model.dynamics.inputs(self.formula) - known.keys()):
            raise UncheckedError(f"{listed(missing)} keeps changing at the state.")
        jitter = _JITTER * np.random.default_rng(0).uniform(-1, 1, (len(known), 5))
        jitter[:, 0] = 0
        scope = {name: known[name] * (1 + row) for name, row in zip(known, jitter, strict=True)}
        values = np.broadcast_to(model.dynamics.evaluate([self.formula], scope)[0], 5)
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(abs(values - values[0]), posinf=0).max()
        return float(values[0]), float(noise)

    def _trial(self, setting: Setting, readings: list[Reading]) -> _Trial:
        trials = []
        for reading in readings:
            printed, noise = self._printed(setting, reading)
            # Noise excuses a gap from an exact 0, but a formula that is all noise proves nothing.
            slack = RELATIVE * abs(reading.value) + reading.floor
            gap = abs(printed - reading.value)
            if reading.value and slack < gap <= slack + noise:
                raise UncheckedError("Round-off swamps the formula at these values.")
            rivals = sum(other.occupied == reading.occupied for other in readings)
            trials.append(_Trial(setting, printed, reading, gap <= slack + noise, rivals))
        best = min(trials, key=lambda t: (not t.agrees, abs(t.printed - t.reading.value)))
        return best._replace(matches=tuple(k for k, trial in enumerate(trials) if trial.agrees))

    def _elsewhere(self, values: dict[str, float]) -> _Trial | None:
        """Where a parameter may stand for a population's size, either reading of it will do."""
        trial = self._at(values)
        if trial and trial.agrees:
            return trial
        try:
            initial = self.variation.resized(values)
        except FracepiError:
            return None
        if not initial:
            return trial
        other = self._at(values | initial)
        if other and other.agrees:
            self.is_resized = True
            return other
        return other and trial

    def _at(self, values: dict[str, float]) -> _Trial | None:
        """None where the quantity does not exist, or is not the one of which the formula speaks."""
        try:
            other = self.setting.at(values)
            readings = other.readings(self.statement)
            if self.anchor and self.statement.kind == "endemic":
                # Another strain's state, or the other branch of a fold, is no counterexample.
                readings = [r for r in readings if r.occupied == self.anchor.reading.occupied]
                if len(readings) < self.anchor.rivals:
                    return None
            trial = self._trial(other, readings)
            if self.statement.topic in ("r0", "elasticity"):
                return trial if len(other.r0.warnings) <= len(self.setting.r0.warnings) else None
        except FracepiError:
            return None
        # A square root among the eigenvalues turns complex, which a formula cannot follow.
        is_complex = math.isnan(trial.printed) and self.statement.topic == "eigenvalue"
        return None if is_complex else trial

    def finding(self) -> Finding:
        if self.first and not self.first.agrees:
            return self._difference(self.first)
        model, trials = self.setting.model, list[_Trial]()
        if len(self.held) == len(model.parameters) and self.first:
            return self._outcome(AGREES, f"Agrees{self._case()}; nothing else varies.", self.first)
        self.anchor = self.first or self._first_agreement()
        for values in self.variation.draws(_MOST_DRAWS):
            limit = _SECONDS if len(trials) >= _FEWEST else _MOST_SECONDS
            if len(trials) == _ENOUGH or self._seconds() > limit:
                break
            if trial := self._elsewhere(values):
                if not trial.agrees:
                    return self._difference(self._fewest_changes(trial))
                trials.append(trial)
        if len(trials) < _FEWEST:
            start = self.absence or _AGREES_HERE
            remark = f"{start} Too few other values were found at which to compare it."
            return Finding(UNCHECKED, remark, self.first.reading.value if self.first else math.nan)
        start = (
            f"{self.absence} It agrees at" if self.absence else "Agrees at the file's values and"
        )
        remark = f"{start} {len(trials)} other sets of values{self._case()}."
        return self._outcome(AGREES, remark, self.first or trials[0])

    def _first_agreement(self) -> _Trial | None:
        for values in self.variation.draws(_MOST_DRAWS // 2):
            if self._seconds() > _SECONDS:
                break
            if (trial := self._elsewhere(values)) and trial.agrees:
                return trial
        return None

    def _case(self) -> str:
        values = self.setting.model.parameters
        parts = [_values_text({n: values[n] for n in self.held})] if self.held else []
        if self.variation.in_step:
            parts.append(f"{listed(self.variation.in_step)} in proportion")
        if self.is_resized:
            parts.append(f"{listed(list(self.variation.sizes))} equal to the initial total")
        return f", with {', and '.join(parts)}" if parts else ""

    def _changes(self, trial: _Trial) -> dict[str, float]:
        own = self.setting.model.parameters
        return {n: v for n, v in trial.setting.model.parameters.items() if v != own[n]}

    def _fewest_changes(self, trial: _Trial) -> _Trial:
        """Each parameter goes back to the file's value if the difference survives that."""
        deadline = self._seconds() + _SECONDS
        for name in self._changes(trial):
            if self._seconds() > deadline:
                break
            values = self.variation.restored(dict(trial.setting.model.parameters), name)
            if (simpler := self._elsewhere(values)) and not simpler.agrees:
                trial = simpler
        return trial

    def _difference(self, trial: _Trial) -> Finding:
        printed, computed = trial.printed, trial.reading.value
        if trial is self.first:
            where = "At the file's values"
        else:
            where = f"{self.absence or _AGREES_HERE} With {_values_text(self._changes(trial))}"
        remark = f"{where} it has no value, and the computed one is {number_text(computed)}."
        if math.isfinite(printed):
            remark = (
                f"{where} it gives {number_text(printed)} against {number_text(computed)}: "
                f"it {describe_gap(printed, computed)}."
            )
        found = self._outcome(DIFFERS, remark, trial)
        return found._replace(differs_at=dict(trial.setting.model.parameters))

    def _outcome(self, verdict: str, remark: str, trial: _Trial) -> Finding:
        import sympy

        is_wanted = self.statement.power == 1
        own = trial.setting.formula(self.statement, trial.reading) if is_wanted else None
        if own is not None:
            values = self.setting.model.parameters
            own = own.xreplace({sympy.Symbol(n): sympy.S.Zero for n in self.held if not values[n]})
        return Finding(
            verdict,
            remark,
            self.first.reading.value if self.first else math.nan,
            (trial.printed, trial.reading.value),
            formula=None if own is None or own.has(sympy.nan, sympy.zoo) else own,
            readings=self.readings,
            matches=self.first.matches if self.first and verdict == AGREES else (),
        )


def _values_text(values: dict[str, float]) -> str:
    return listed([f"{name} = {value:.10g}" for name, value in values.items()])


class _Variation:
    """How the parameters may vary without leaving the case of which a formula speaks.

    `held` are what its scenario sets and it does not name, as in a formula for psi = 0.
    `in_step` keep a population closed, as births that equal deaths do, and vary in proportion.
    `sizes` may stand for the size of a closed population, and each lists its members.
    """

    def __init__(self, setting: Setting, formula: Expression) -> None:
        self.model = model = setting.model
        scenario = model.scenarios[model.scenario] if model.scenario else {}
        case, balancing = with_ties(model, scenario) - names_in(formula), setting.balancing
        can_move = len(balancing) > 1 and case.isdisjoint(balancing) and _stays_closed(setting)
        self.in_step = balancing if can_move else []
        self.held = [
            name
            for name in model.parameters
            if name in case or (name in balancing and not self.in_step)
        ]
        # No quantity rests on these, and most draws of them would put the phases out of order.
        self._kept = {*self.held, *timing_parameters(model) - model.dynamics.inputs(formula)}
        self.sizes = {n: group for n, group in _sizes(setting.system).items() if n not in self.held}

    def draws(self, count: int) -> Iterator[dict[str, float]]:
        """Seeded, and the same for every claim, so that claims share the work done at each."""
        model, random = self.model, np.random.default_rng(0)
        own = model.parameters
        for index in range(count):
            factor = _FACTORS[index % len(_FACTORS)]
            chances = random.uniform(-1, 1, len(own)).tolist()
            values = {
                name: value
                if name in self._kept
                else _moved(value, by, factor, *model.bounds(name))
                for (name, value), by in zip(own.items(), chances, strict=True)
            }
            first = self.in_step[:1]
            yield values | {n: values[a] * (own[n] / own[a]) for a in first for n in self.in_step}

    def restored(self, values: dict[str, float], name: str) -> dict[str, float]:
        """With `name`, and any that move in step with it, back at the file's values."""
        names = self.in_step if name in self.in_step else [name]
        return values | {each: self.model.parameters[each] for each in names}

    def resized(self, values: dict[str, float]) -> dict[str, float]:
        """Initial values at which each of `sizes` is again the size of its population."""
        initial = self.model.with_values(values).initial if self.sizes else {}
        return {
            initial_name(member): initial[member] * values[name] / total
            for name, members in self.sizes.items()
            if (total := sum(initial[x] for x in members)) > 0 and total != values[name]
            for member in members
        }


def _stays_closed(setting: Setting) -> bool:
    """Whether the totals are still constant when the balancing parameters change by one factor."""
    try:
        other = setting.at({x: 0.99 * setting.model.parameters[x] for x in setting.balancing})
    except ModelError:
        return False
    return len(other.system.totals) == len(setting.system.totals)


@lru_cache(maxsize=8)
def _sizes(system: System) -> dict[str, list[str]]:
    """To equal an initial total is not enough, since any rate may do so by chance."""
    model, dynamics, names = system.given, system.given.dynamics, system.names
    followed = dynamics.inputs(*model.initial_expressions.values())
    groups = [[names[k] for k in group] for group in populations(dynamics, names)]
    found = {}
    for name, value in model.parameters.items():
        for members in [*groups, list(names)] if name not in followed else ():
            is_equal = math.isclose(value, sum(model.initial[x] for x in members))
            if is_equal and _acts_as_size(model, name) and _rests_on_start(system, members):
                found[name] = members
                break
    return found


def _rests_on_start(system: System, members: list[str]) -> bool:
    """Whether the initial total of these compartments decides their disease-free one."""
    doubled = {initial_name(x): 2 * system.model.initial[x] for x in members}
    own, other = map(disease_free_state, (system, System(system.model.with_values(doubled))))
    return own is None or other is None or not np.allclose(own, other, rtol=1e-6, atol=0)


def _acts_as_size(model: Model, name: str) -> bool:
    """Whether the rates use it as in S*I/N or N - I - R. One that they never use may be a count."""
    dynamics = model.dynamics
    uses = [
        term
        for tree in dynamics.equations.values()
        for term in signed_terms(dynamics, tree, "all")
        if name in dynamics.inputs(term.size)
    ]
    if not uses:
        return model.parameters[name] > 1
    nodes = dynamics.nodes(dynamics.equations.values())

    def is_remainder(node: Expression) -> bool:
        taken = dynamics.inputs(*(arg for arg in node.args if arg.op == "neg"))
        return named(name) in node.args and bool(taken) and taken <= {*model.compartments}

    if any(node.op == "add" and is_remainder(node) for node in nodes):
        return True

    def divides(term: Term) -> bool:
        inner = (node.args[1] for node in dynamics.nodes(term.above) if node.op == "div")
        return any(
            named(name) in (part.args if part.op == "mul" else [part])
            for part in (*term.below, *inner)
        )

    # As a divisor it makes a share of one count, which acts on another. In I/D it is a duration.
    return any(
        divides(term) and len(dynamics.inputs(*term.above) & {*model.compartments}) > 1
        for term in uses
    )


def _moved(value: float, chance: float, factor: float, low: float, high: float) -> float:
    """`chance` lies in [-1, 1]. The result is short enough to type, and keeps its sign."""
    scale = factor**chance
    if value == 0:  # nothing tells its scale
        moved = (high if 0 < high < math.inf else 1) * 10 ** (-_DECADES_BELOW_ONE * chance**2)
        moved = moved if high > 0 else -moved
    elif 0 < value < 1:  # it may be a share, so its odds are scaled
        moved = value * scale / (1 - value + value * scale)
    else:
        moved = value * scale
    if not low <= moved <= high:
        edge = low if moved < low else high
        moved = value + (edge - value) * abs(chance)
        if moved == value:
            moved = value / scale
    short = float(f"{moved:.3g}")
    return next((v for v in (short, moved) if low <= v <= high and v != 1), value)
