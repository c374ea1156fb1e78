"""The least delay at which an equilibrium loses its stability."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracepi.analysis.arguments import documented
from fracepi.analysis.plain_text import public_fields, state_text
from fracepi.analysis.rates.system import System
from fracepi.analysis.rates.totals import lagged_tape
from fracepi.analysis.scales import members
from fracepi.analysis.stability.delayed import Determinant, factors
from fracepi.analysis.steady_states.equilibria import equilibria_of
from fracepi.analysis.steady_states.equilibrium import Equilibrium, choice, kind_of, name_of
from fracepi.analysis.steady_states.following import Point, changes, moved
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.delays import undelayed
from fracepi.modeling.dynamics import FrozenDict
from fracepi.modeling.expressions import named
from fracepi.modeling.flows import tallies
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.wording import Caution, listed

_STEP = 1.04  # from one delay that is tried to the next
_MOST_STEPS = 400
_BEYOND = 100.0  # times the model's own slowest time


@dataclass(frozen=True, eq=False)
class CriticalDelay:
    """The result of `critical_delay`.

    Attributes
    ----------
    parameter : str
        The delay's name.
    present : float
        Its value in the model.
    value : float or None
        The least delay at which the equilibrium is no longer stable. None if none was found.
    frequency : float or None
        The angular frequency of the swings that begin there. 0 if solutions leave without any.
    kind, name, state
        The equilibrium, at `value` or else without the delay. Cumulative counts are left out.
    stable_until : float
        The delay up to which it was found stable, which is infinite if that holds for all.
    note : str
        How far the search went, and how sure it is.
    warnings : list of str
        Reasons to doubt the result.
    """

    parameter: str
    present: float
    value: float | None
    frequency: float | None
    kind: str
    name: str = field(repr=False)
    state: dict[str, float] = field(repr=False)
    stable_until: float = field(repr=False)
    note: str = field(repr=False)
    warnings: list[Caution] = field(repr=False)

    def summary(self) -> str:
        """The delay and what happens there, in a few sentences."""
        subject, name = f"The {self.name}", self.parameter
        if self.value is None:
            extent = f"for {name} up to {self.stable_until:.6g}"
            if math.isinf(self.stable_until):
                extent = f"at every value of the delay {name}"
            return f"{subject} is locally stable {extent}. {self.note}".strip()
        onset = "without oscillating"
        if self.frequency:
            onset = (
                f"to oscillations of angular frequency {self.frequency:.6g} "
                f"(period {2 * math.pi / self.frequency:.6g})"
            )
        side = "below that" if self.present < self.value else "past that"
        return (
            f"{subject} is locally stable for {name} below {self.value:.6g}, and there loses its "
            f"stability {onset}. Now {name} is {self.present:.6g}, {side}. {self.note}"
        ).strip()

    def to_dict(self) -> dict[str, Any]:
        """The fields and the summary, ready for JSON."""
        return public_fields(self) | {"summary": self.summary()}


@handles(*EVERY_KIND)
@documented
def critical_delay(
    model: Model,
    parameter: str,
    equilibrium: str | Equilibrium | None = None,
    *,
    time: float | None = None,
) -> CriticalDelay:
    """The least delay that destabilises an equilibrium, and the frequency at which it does.

    A lone delay that enters no rate is solved for, from the frequencies at which a characteristic
    root can cross the axis. Otherwise it rises from 0 in small steps, the equilibrium is followed
    as it moves, and the first loss of stability is found by bisection.

    Parameters
    ----------
    %(model)s
    parameter : str
        The parameter that is the delay, as `tau` is in ``I(t - tau)``.
    equilibrium : str or Equilibrium, optional
        "disease-free", "endemic", the infected compartments present, or one of `equilibria`. By
        default the one that is stable without the delay.
    %(time)s

    Returns
    -------
    CriticalDelay
        Its `value` is None if no delay was found to destabilise the equilibrium.

    Raises
    ------
    ModelError
        If the parameter is no delay, or the equilibrium is not stable without it, or stability
        cannot be decided, as with a fractal dimension.

    References
    ----------
    W. Deng, C. Li and J. Lü, "Stability analysis of linear fractional differential system with
    multiple time delays", Nonlinear Dynamics 48 (2007), 409-416.

    Examples
    --------
    >>> import fracepi
    >>> model = fracepi.loads('''
    ...     format = 1
    ...     equations = { y = "-y(t - tau)" }
    ...     initial = { y = 1 }
    ...     parameters = { tau = 1 }
    ... ''')
    >>> found = fracepi.critical_delay(model, "tau")
    >>> round(found.value, 6), round(found.frequency, 6)
    (1.570796, 1.0)
    """
    return critical_delay_of(System(model, time), parameter, equilibrium)


def delay_parameters(model: Model) -> list[str]:
    """The parameters on which some delay rests."""
    used = model.dynamics.inputs(*model.dynamics.delays)
    return [name for name in model.parameters if name in used]


def check_delay(model: Model, name: str) -> None:
    """Refuse a name that is no delay of the model."""
    what = "one delay" if len(members(model, name)) > 1 else "a delay"
    if name not in (known := delay_parameters(model)):
        hint = f"Its delays rest on {listed(known)}." if known else "Write one as I(t - tau)."
        raise ModelError(f"{name} is not {what} of this model. {hint}")


def critical_delay_of(
    system: System, name: str, equilibrium: str | Equilibrium | None = None
) -> CriticalDelay:
    """`critical_delay` of a prepared model."""
    check_delay(system.given, name)
    ranges = FrozenDict({key: each for key, each in system.given.ranges.items() if key != name})
    model = dataclasses.replace(system.given, ranges=ranges)
    present, warnings = model.parameters[name], system.warnings

    def system_at(delay: float) -> System:
        return System(model.with_values({name: delay}), system.time)

    start = _start(system_at, name, present, equilibrium, warnings)
    times = _own_times(start)
    first = moved(system_at, start.state, start.value + 1e-6 * times[0])
    if first.stability and first.stability.stable is None:
        raise ModelError(f"With the delay, stability is undecided: {first.stability.reason}.")
    value, frequency, note, last = None, None, "", start
    if _is_lone(system, name) and first.balance and not first.balance.transit.is_held:
        crossings = [found for factor in _factors(first) for found in factor.crossings()]
        until, frequency = min(crossings, default=(math.inf, None))
        value = until if crossings else None
    else:
        low, high = times[0] / 10, max(times[1] * _BEYOND, 10 * present)
        count = min(math.ceil(math.log(high / low, _STEP)), _MOST_STEPS)
        delays = np.geomspace(low, high, count + 1)
        search = changes(system_at, start, delays.tolist(), _label)
        before, after = next(search, (None, None))
        until = float(delays[-1]) if before is None else before.value
        step = delays[1] / delays[0] - 1
        note = f"The search went in steps of {step:.0%}, and can miss a narrower unstable range."
        if before is None or after is None:
            note = f"Longer delays were not tried. {note}"
        elif after.stability is None:
            note = f"Beyond that it does not exist. {note}"
        elif after.stability.stable is None:
            text = f"Beyond {name} = {until:.6g} stability is undecided: {after.stability.reason}."
            warnings.append(Caution("undefined", text))
        else:
            value, frequency, last = until, _frequency(before, after), before
    if start.stability and start.stability.artefact:
        text = "Without the delay it passes the test only as an artefact of the operator."
        warnings.append(Caution("artefact", text))
    state = dict(last.state)
    kind, title = kind_of(model, state), name_of(system.model, state)
    return CriticalDelay(name, present, value, frequency, kind, title, state, until, note, warnings)


def _label(point: Point) -> object:
    return point.stability.stable if point.stability else "absent"


def _start(
    system_at: Callable[[float], System],
    name: str,
    present: float,
    wanted: str | Equilibrium | None,
    warnings: list[Caution],
) -> Point:
    """The equilibrium without the delay, or with next to none where a rate divides by it."""
    plain, least = system_at(0.0), 0.0
    if not np.isfinite(plain.linearise(plain.initial + plain.scale, by=()).values).all():
        plain = system_at(least := 1e-6 * present)
    states: list[Mapping[str, float]]
    if isinstance(wanted, Equilibrium):
        if {*wanted.state} not in ({*plain.names}, {*plain.names} - tallies(plain.model.dynamics)):
            raise ArgumentError("That equilibrium belongs to another model.")
        states, subject = [wanted.state], "that equilibrium is not"
        for delay in np.linspace(present, least, 20).tolist():
            states = [moved(system_at, states[0], delay).state]
    elif wanted is None or isinstance(wanted, str):
        pick, what = choice(plain.model, wanted) if wanted else (list, "equilibrium")
        found = equilibria_of(plain)
        states = [each.state for each in pick([*found, *found.accumulating])]
        subject = f"no {what.format('state')} is"
    else:
        raise ArgumentError(
            "equilibrium must be 'disease-free', 'endemic' or one of the model's equilibria, not "
            f"{shorten(repr(wanted))}."
        )
    points = [moved(system_at, state, least) for state in states]
    verdicts = [point.stability for point in points if point.stability]
    stable = [point for point in points if point.stability and point.stability.stable]
    stable = [p for p in stable if p.stability and not p.stability.artefact] or stable
    if not stable:
        if reason := next((each.reason for each in verdicts if each.stable is None), ""):
            raise ModelError(f"At {name} = 0, {subject} known to be stable: {reason}.")
        raise ModelError(f"At {name} = 0, {subject} stable, so the delay has none to destabilise.")
    if len(stable) > 1:
        text = (
            f"{len(stable)} equilibria are stable without the delay. This is for the one with "
            f"{state_text(stable[-1].state)}: pass `equilibrium` for another."
        )
        warnings.append(Caution("several-equilibria", text))
    return stable[-1]


def _own_times(point: Point) -> tuple[float, float]:
    """The shortest and the longest time in which the rates act."""
    assert point.balance and point.stability
    system = point.balance.system
    _, c1, a = system.memory.coefficients()
    rates = abs(point.stability.eigenvalues)
    gross = abs(np.linalg.eigvals(abs(system.lagged_jacobians(point.state).slopes).sum(axis=0)))
    rates = np.append(rates, gross.max() or 1.0)
    times = np.exp((-np.log(np.outer(rates, c1)) / a).clip(-200, 200))
    return float(times.min()), float(times.max())


def _is_lone(system: System, name: str) -> bool:
    """Whether the parameter is the only delay, and enters nothing else."""
    model = system.given
    plain = model.dynamics.map(undelayed)
    return (
        {lag.delay for lag in lagged_tape(model.dynamics)[1]} == {named(name)}
        and name not in plain.inputs(*plain.equations.values(), *model.initial_expressions.values())
        and not model.is_exponent(name)
    )


def _factors(point: Point) -> list[Determinant]:
    assert point.balance
    system, names = point.balance.system, point.balance.names
    lagged = system.lagged_jacobians(point.state)
    return factors(lagged, system.memory.coefficients(names), point.balance.totals)


def _frequency(before: Point, after: Point) -> float:
    """That of the zero which crosses the axis between the two. A real one crosses alone."""
    if sum(factor.unstable_zeros().number or 0 for factor in _factors(after)) % 2:
        return 0.0
    counts = [factor.unstable_zeros() for factor in _factors(before)]
    return min(counts, key=lambda each: each.narrowest).frequency
