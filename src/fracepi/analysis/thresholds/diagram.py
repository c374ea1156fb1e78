"""The bifurcation diagram: equilibria and their stability as one value moves."""

import math
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.analysis.plain_text import state_text
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.strains import short_list, telling_apart
from fracepi.analysis.scales import with_one_parameter
from fracepi.analysis.sizes import within_reach
from fracepi.analysis.thresholds.branches import LARGE, Network
from fracepi.analysis.thresholds.continuation import (
    LENGTH,
    ORDINARY_PLACES,
    Axis,
    Steady,
)
from fracepi.analysis.thresholds.events import Point, Segment, caveats, describe
from fracepi.analysis.thresholds.persistence import persistence
from fracepi.analysis.thresholds.ranges import (
    Span,
    crossings,
    is_bare_order,
    moved_by,
    r0_if_any,
    span_of,
)
from fracepi.errors import ArgumentError
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.flows import infected_hosts
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.user_expressions import parse_in
from fracepi.numerics.operators import Array
from fracepi.wording import Caution, Label, listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MARGIN = 1e-3 * LENGTH  # a branch may stop this far from an end, so none is sought there
_LOGARITHMIC_FROM = 50.0  # the ratio of the figure's ends
_STABILITIES = {"artefact": "stable only by the operator's artefact"}


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A bifurcation diagram: branches of equilibria over a parameter.

    Attributes
    ----------
    parameter, between, present : str, tuple of float, float or None
        The name that varies, its range, and its present value.
    points : list of Point
        Where something changes. Each has a `kind`, a `value`, a `state` and its `r0`.
    backward, folds : bool, list of Point
        Whether an endemic branch starts on the side where R0 < 1, and the points that are folds.
    segments : list of Segment
        Stretches of one `stability`, each with its `branch`, `kind`, `values` and `states`.
    compartments : tuple of str
        The columns of those states. Tallies on which no rate depends are left out.
    notes : list of str
        How the branches were found, and what was left out.
    warnings : list of Caution
        What limits the result.
    """

    parameter: str
    between: tuple[float, float]
    present: float | None
    points: list[Point]
    compartments: tuple[str, ...] = field(repr=False)
    segments: list[Segment] = field(repr=False)
    notes: list[str] = field(repr=False)
    warnings: list[Caution]
    _model: Model = field(repr=False)
    _has_delays: bool = field(default=False, repr=False)

    @property
    def backward(self) -> bool:
        """Whether an endemic branch leaves the disease-free state on the side where R0 < 1."""
        infected = self._model.infected
        return bool(infected) and any(
            point.direction == "backward" and not any(point.state.get(name) for name in infected)
            for point in self.points
        )

    @property
    def folds(self) -> list[Point]:
        """The points at which a branch turns back."""
        return [point for point in self.points if point.kind == "fold"]

    def summary(self) -> str:
        """The result in words."""
        low, high = self.between
        head = f"Equilibria for {self.parameter} from {low:.6g} to {high:.6g} ({self._memory()})."
        lines = _account(self._model, self.parameter, self.compartments, self.segments, self.points)
        return "\n".join([head, *lines, *self.notes])

    def _memory(self) -> str:
        model, last = self._model, self._model.timeline[-1]
        text = f"{last.title} operator" if model.is_exponent(self.parameter) else last.describe()
        text += " in the last phase" if model.memory.phases else ""
        return text + (", with delays" if self._has_delays else "")

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        return {
            "parameter": self.parameter,
            "between": list(self.between),
            "present": self.present,
            "backward": self.backward,
            "points": [point._asdict() for point in self.points],
            "segments": [
                segment._asdict()
                | {
                    "values": segment.values.tolist(),
                    "states": dict(zip(self.compartments, segment.states.T.tolist(), strict=True)),
                }
                for segment in self.segments
            ],
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point of each branch, in order along the branch."""
        import pandas as pd

        rows = [
            [value, *segment[:3], *state]
            for segment in self.segments
            for value, state in zip(segment.values.tolist(), segment.states.tolist(), strict=True)
        ]
        taken = {self.parameter, *self.compartments}
        labels = [f"{name}_" if name in taken else name for name in Segment._fields[:3]]
        frame = pd.DataFrame(rows, columns=[self.parameter, *labels, *self.compartments])
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def plot(self, path: PathLike | None = None, *, show: str | None = None) -> "Figure":
        """The diagram. `show` is any expression: by default, the infected of one population."""
        from fracepi.figures.bifurcation import Line, Mark, draw_branches
        from fracepi.figures.style import finish

        model = self._model
        hosts = infected_hosts(model.dynamics, model.infected)
        parts = model.strata.terms(name for name in hosts if name in self.compartments)
        text = show or " + ".join(parts or model.strata.terms(self.compartments)[:1])
        tree = parse_in(model.dynamics, text)
        if missing := sorted(model.dynamics.inputs(tree) - {*self.compartments, *model.parameters}):
            raise ArgumentError(f"{listed(missing)} has no steady value, so it cannot be shown.")

        def height(value: Any, state: dict[str, Any]) -> Array:
            scope = {
                **model.parameters,
                **dict.fromkeys(moved_by(model, self.parameter), value),
                **state,
            }
            return np.asarray(model.dynamics.evaluate([tree], scope)[0] + np.zeros_like(value))

        lettering = Lettering.of(model)
        branches = groupby(self.segments, key=lambda segment: segment.branch)
        names = {n: short_list(_present(model, self.compartments, [*own])) for n, own in branches}
        lines = [
            Line(
                segment.values,
                height(segment.values, dict(zip(self.compartments, segment.states.T, strict=True))),
                segment.stability,
                lettering.phrase(names[segment.branch], model.infected),
            )
            for segment in self.segments
        ]
        marks = [
            Mark(point.value, float(height(point.value, point.state)), point.kind, _mark(point))
            for point in self.points
        ]
        label = "All infected" if hosts == model.infected else " + ".join([*parts[:2], "..."])
        y = label if not show and len(parts) > 4 else lettering.axis(text)
        figure = draw_branches(
            lines,
            marks,
            (lettering.axis(self.parameter), y),
            self.between,
            self.present,
            0 < _LOGARITHMIC_FROM * self.between[0] < self.between[1]
            and not model.is_exponent(self.parameter),
            Label.of(
                "Equilibria against ", lettering.label(self.parameter), f" ({self._memory()})"
            ),
        )
        return finish(figure, path)


@handles(*EVERY_KIND)
def bifurcation(
    model: Model,
    parameter: str,
    *,
    between: tuple[float, float] | None = None,
    time: float | None = None,
) -> Bifurcation:
    """The non-negative equilibria as a parameter moves, with stability under the model's memory.

    Parameters
    ----------
    model : Model
    parameter : str
        A value name such as "beta", "initial.S" or "order", or a family as in `critical_value`.
    between : (float, float), optional
        By default it holds the present value, the value at which R0 is 1, and any fold beyond it.
    time : float, optional
        The time at which to freeze rates that change with time. Such rates need one.

    Returns
    -------
    Bifurcation

    Raises
    ------
    ModelError
        If the totals that the rates conserve change with the parameter, or the model is too large.

    References
    ----------
    E. L. Allgower and K. Georg, Numerical Continuation Methods: An Introduction, Springer, 1990.

    Examples
    --------
    >>> import fracepi
    >>> point = fracepi.bifurcation(fracepi.load("seiqr-covid"), "r").points[0]
    >>> print(point.kind, point.direction, round(point.value, 6))
    transcritical forward 0.001856
    """
    return bifurcation_of(System(model, time), parameter, between)


def bifurcation_of(system: System, parameter: str, between: Any) -> Bifurcation:
    scaled, parameter = with_one_parameter(system.given, parameter)
    return within_reach(scaled, lambda: _diagram(System(scaled, system.time), parameter, between))


def _diagram(system: System, parameter: str, between: Any) -> Bifurcation:
    present = system.model.values.get(parameter)
    model = replace(system, varied=moved_by(system.model, parameter)).running
    span = span_of(system.given, parameter, between)
    axis, thresholds = _axis(model, parameter, span, is_given=between is not None)
    steady = Steady(model, parameter, axis)
    places = ORDINARY_PLACES[: 3 if len(steady.names) > LARGE else None].tolist()
    if present is not None and _MARGIN < axis.place(present) < LENGTH - _MARGIN:
        places.append(axis.place(present) * (1 + 1e-7))
    network = Network(steady).explore(places, is_thorough=True)
    segments, points = describe(network)
    values = [point.value for point in points]
    heights = r0_if_any(model, parameter, values) if points else np.zeros(0)
    points = [
        point._replace(r0=float(r0) if math.isfinite(r0) else None)
        for point, r0 in zip(points, heights, strict=True)
    ]
    notes, warnings = caveats(network, segments)
    warnings += _unmarked(parameter, axis, thresholds, points)
    return Bifurcation(
        parameter, (axis.low, axis.high), present, points, steady.names, segments, notes,
        system.warnings + warnings, steady.model, steady.has_delays,
    )  # fmt: skip


def _axis(model: Model, parameter: str, span: Span, is_given: bool) -> tuple[Axis, list[float]]:
    """The axis, and the values at which R0 is 1."""
    if is_bare_order(model, parameter):
        return Axis(span.low, span.high), []
    present = model.values.get(parameter, span.high)
    found = crossings(lambda values: r0_if_any(model, parameter, values), span, present)
    if model.is_exponent(parameter):
        return Axis(span.low, span.high), found.values
    if is_given:
        return Axis(span.low, span.high, [present, *found.values]), found.values
    landmarks = [present, *sorted(found.values, key=lambda value: abs(value - present))[:3]]
    if found.values:
        rises = found.rises[found.values.index(landmarks[1])]
        lasting = persistence(model, parameter, landmarks[1], rises, span, is_quick=True)
        landmarks += [] if lasting.limit is None else [lasting.limit]
    least, most = min(landmarks), max(landmarks)
    if least < 0:
        margin = max(most - least, abs(least))
        low, high = least - margin, most + margin
    elif most > 30 * least > 0:
        low, high = least / 3, most * 3
    else:
        # Where R0 has no value at 0, as with a death rate, the equilibria run off to infinity.
        is_known = np.isfinite(found.r0)
        low = least / 2 if is_known.any() and not is_known[found.grid == 0].all() else 0.0
        high = (1.5 if len(landmarks) > 1 else 2) * most or min(span.high, 1.0)
    return Axis(max(low, span.low), min(high, span.high), landmarks), found.values


def _mark(point: Point) -> str:
    """The point's name in a legend."""
    if point.direction:
        return f"Transcritical ({point.direction})"
    return {"hopf": "Complex pair (Hopf)", "artefact": "Artefact's edge"}.get(
        point.kind, point.kind.capitalize()
    )


def _present(model: Model, compartments: tuple[str, ...], branch: list[Segment]) -> tuple[str, ...]:
    """What tells a branch from those of other strains."""
    highest = np.vstack([segment.states for segment in branch]).max(axis=0)
    return telling_apart(model, dict(zip(compartments, highest.tolist(), strict=True)))


def _account(
    model: Model,
    name: str,
    compartments: tuple[str, ...],
    segments: list[Segment],
    points: list[Point],
) -> list[str]:
    if not segments:
        return ["No non-negative equilibrium was found in this range."]
    lines = [_point(model, name, point) for point in points]
    if is_bare_order(model, name):
        lines.insert(0, "An order moves no equilibrium, and can change only its stability.")
    if not points:
        lines.append("No threshold, fold or change of stability was found in this range.")
    for branch, group in groupby(segments, key=lambda segment: segment.branch):
        own = list(group)
        present = _present(model, compartments, own)
        kind = own[0].kind + (f", with {listed(present)}" if present else "")
        kind = "" if kind == "unclassified" else f" ({kind})"
        lines.append(f"Branch {branch}{kind} is {_course(own, name)}.")
    return lines


def _course(branch: list[Segment], name: str) -> str:
    """Its stretches in order. Neighbours with one verdict are joined, unless it folds there."""
    ends = [(each.stability, each.values[0], each.values[-1]) for each in branch]
    if len({f"{value:.6g}" for each in branch for value in each.values}) == 1:
        return f"a family of states, all at {name} = {ends[0][1]:.6g}"
    if ends[0][1] > ends[-1][2]:
        ends = [(stability, last, first) for stability, first, last in reversed(ends)]
    stretches = []
    for (stability, _), group in groupby(ends, key=lambda end: (end[0], end[2] > end[1])):
        joined = list(group)
        label = _STABILITIES.get(stability, stability)
        stretches.append(f"{label} from {joined[0][1]:.6g} to {joined[-1][2]:.6g}")
    return ", then ".join(stretches)


def _point(model: Model, name: str, point: Point) -> str:
    where = f"At {name} = {point.value:.6g}"
    if point.kind == "jump":
        return f"{where} the rates jump, and the equilibria with them."
    if point.r0 is not None and not is_bare_order(model, name):
        where += f" (R0 = {point.r0:.4g})"
    infected = {key: value for key, value in point.state.items() if key in model.infected}
    is_disease_free = bool(infected) and not any(infected.values())
    if point.kind == "fold":
        state = state_text(infected if any(infected.values()) else point.state)
        return f"{where} branch {point.branch} folds back, with {state}."
    if point.kind == "hopf":
        sequel = "On the unstable side, small oscillations about it grow."
        return f"{where} branch {point.branch} changes stability through a complex pair. {sequel}"
    if point.kind == "artefact":
        return f"{where} the operator's artefact begins or ends on branch {point.branch}."
    if point.kind == "branch point":
        return f"{where} branch {point.branch} changes stability through a zero eigenvalue."
    if point.kind == "threshold":
        if is_disease_free:
            return f"{where} lies the threshold of an outbreak. No endemic branch starts there."
        return f"{where} lies the threshold at which branch {point.branch} can be invaded."
    if not is_disease_free:
        return f"{where} another branch meets branch {point.branch} ({point.direction})."
    if point.direction == "forward":
        return f"{where} an endemic branch starts, in a forward bifurcation."
    return (
        f"{where} the bifurcation is backward: the endemic branch starts on the side where a few "
        "cases die out. Bringing R0 below 1 is not enough to end an established disease."
    )


def _unmarked(name: str, axis: Axis, thresholds: list[float], points: list[Point]) -> list[Caution]:
    """R0 is found apart from the branches, and so is a check on them."""
    missed = [
        f"{value:.6g}"
        for value in thresholds
        if axis.low < value < axis.high
        and all(abs(axis.place(point.value) - axis.place(value)) > 1e-5 for point in points)
    ]
    text = f"R0 is 1 at {name} = {listed(missed)}, where no bifurcation was found."
    return [Caution("missed-bifurcation", f"{text} Try a narrow range about it.")] if missed else []
