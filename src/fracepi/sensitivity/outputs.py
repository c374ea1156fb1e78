"""What is asked of each run, such as `peak(I)`, and the numbers for a block of runs."""

import copy
import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fracepi import limits
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.next_generation import r0_with_doubts
from fracepi.analysis.reproduction.strains import Strain, strain_named
from fracepi.analysis.scales import bounds, by_element, members, scaled_by
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.expressions import (
    Expression,
    evaluate,
    named,
    names_in,
    number,
    replace,
    walk,
)
from fracepi.modeling.orders import with_ties
from fracepi.modeling.text import to_text
from fracepi.modeling.traits import CHANGING_RATES
from fracepi.modeling.user_expressions import parse_in
from fracepi.numerics.operators import Array, rounded_to_one
from fracepi.simulation import Batch, Request
from fracepi.simulation.arguments import check_rtol, horizon
from fracepi.simulation.headcount import Headcount
from fracepi.wording import Caution

_REDUCTIONS: Mapping[str, tuple[int, float]] = {
    "r0": (0, math.inf),
    "at": (2, 2),
    **dict.fromkeys(["peak", "peak_time", "final", "total"], (1, 1)),
}


class Output(NamedTuple):
    label: str
    tree: Expression


class Answers(NamedTuple):
    """results[run, output], NaN where there is none, and the reasons by run."""

    results: Array
    failures: dict[int, str]
    doubts: dict[int, Caution]


def parse_output(model: Model, text: str) -> Output:
    own_names = {*model.values, *model.compartments, *model.dynamics.definitions}
    if text in ("R0", "r0", "R_0", "R₀") and text not in own_names:
        raise ModelError(f"The model has no '{text}'. Did you mean 'r0()'?")
    return Output(text, parse_in(model.dynamics, text, _REDUCTIONS))


def spoken(output: str) -> str:
    return "R0" if output.replace(" ", "") == "r0()" else output


def readings(model: Model, curves: Sequence[str], times: Array) -> list[Output]:
    """Each curve at each time, the times running fastest."""
    if len(curves) * len(times) > limits.SWEEP_OUTPUTS:
        raise ArgumentError(
            f"{len(curves):,} curves at {len(times):,} times are too many: the limit is "
            f"{limits.SWEEP_OUTPUTS:,} readings of a run. Ask for fewer of either."
        )
    outputs = []
    for text, tree in (parse_output(model, curve) for curve in curves):
        if any(node.op in _REDUCTIONS and node.op != "total" for node in walk(tree)):
            raise ArgumentError(
                f"'{shorten(text)}' is one number for a whole run. A curve is an expression in "
                f"the compartments, such as '{model.compartments[-1]}'."
            )
        outputs += [
            Output(f"at({text}, {time:g})", Expression("at", (tree, number(time))))
            for time in times
        ]
    return outputs


def _reduces(tree: Expression) -> bool:
    return any(node.op in _REDUCTIONS for node in walk(tree))


class _Splitter:
    """Splits outputs into what the solver or R0 must give, and arithmetic on that."""

    def __init__(self, model: Model, until: float | None) -> None:
        self.model, self.until = model, until
        self.requests: dict[Request, str] = {}
        self.r0_requests: dict[tuple[float | None, Strain | None], str] = {}
        self.reads_horizon = until is not None

    def horizon(self) -> float:
        self.reads_horizon = True
        return horizon(self.model, self.until)

    def ask(self, kind: str, tree: Expression, time: float = 0.0) -> Expression:
        if _reduces(tree):
            raise ArgumentError(
                f"'{shorten(to_text(tree))}' cannot stand inside another output: put an "
                "expression in the compartments there."
            )
        request = Request(kind, tree, time)
        return named(self.requests.setdefault(request, f"request {len(self.requests)}"))

    def time(self, tree: Expression) -> float:
        time = math.nan if names_in(tree) - {"pi"} or _reduces(tree) else evaluate(tree, {})
        if not time >= 0:
            raise ArgumentError(
                f"The time in an output must be a number, 0 or more, not {shorten(to_text(tree))}."
            )
        return float(time)

    def read_at(self, tree: Expression, time: float) -> Expression:
        def part(node: Expression) -> Expression | None:
            if node.op == "total":
                return self.ask("integral", node.args[0], time)
            if node.op in _REDUCTIONS or not _reduces(node):
                return self.ask("value", node, time)
            return None

        return replace(tree, part)

    def r0(self, *args: Expression) -> Expression:
        """r0(), r0(TIME), or of the strain that has a compartment: r0(I1), r0(I1, TIME)."""
        known = self.model.dynamics.equations.keys()
        given = [*takewhile(lambda arg: bool(used := names_in(arg)) and used <= known, args)]
        names = [node.name for arg in given for node in walk(arg) if node.name]
        times = args[len(given) :]
        if len(times) > 1:
            raise ArgumentError("r0 takes a compartment of a strain and then a time: r0(I1, 30).")
        time = self.time(times[0]) if times else None
        if time is None and CHANGING_RATES(self.model):
            short = self.model.strata.shortened(names)
            raise ModelError(
                "The rates change with time, so the model has no fixed R0. Ask for "
                f"r0({', '.join([*short, '0'])}), which freezes them at time 0, or for an "
                "output such as peak(...)."
            )
        strain = strain_named(System(self.model, time).model, names) if names else None
        return named(self.r0_requests.setdefault((time, strain), f"r0 {len(self.r0_requests)}"))

    def part(self, node: Expression) -> Expression | None:
        match node.op:
            case "r0":
                return self.r0(*node.args)
            case "at":
                return self.read_at(node.args[0], self.time(node.args[1]))
            case "final":
                return self.read_at(node.args[0], self.horizon())
            case "total":
                return self.read_at(node, self.horizon())
            case "peak" | "peak_time":
                self.horizon()
                return self.ask(node.op, node.args[0])
        if _reduces(node):
            return None
        if not self.model.dynamics.is_constant(node):
            text = shorten(to_text(node))
            raise ArgumentError(
                f"'{text}' changes during a run, and an output is one number. Ask for "
                f"peak({text}), peak_time({text}), final({text}) or at({text}, TIME)."
            )
        return node

    def end(self) -> float:
        """How far to solve: to the horizon, or if nothing reads that, to the last time read."""
        last = max(request.time for request in self.requests)
        if not self.reads_horizon:
            return last
        if last > self.horizon():
            raise ArgumentError(
                f"An output is read at time {last:g}, after the horizon of {self.horizon():g}. "
                "Lengthen it with until= or --until."
            )
        return self.horizon()


def _limits(model: Model, names: Sequence[str]) -> tuple[Array, Array, np.ndarray]:
    """By name: the bounds, and whether it is an order or a fractal dimension."""
    low, high = np.reshape([bounds(model, name) for name in names], (-1, 2)).T
    exponents = [model.is_exponent(members(model, x)[0]) and not scaled_by(x) for x in names]
    return low, high, np.array(exponents, dtype=bool)


class Evaluator:
    """The outputs as a function of the values `names`. It pickles, and threads may share it.

    `shift` is one of the names. Each run's value of it, 0 or less, is added to the outputs' times.
    """

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        outputs: Sequence[Output],
        until: float | None,
        rtol: float,
        shift: str | None = None,
    ) -> None:
        self._shift = shift
        self.model, self.names, self.rtol = model, list(names), check_rtol(rtol)
        self.labels = [output.label for output in outputs]
        splitter = _Splitter(model, until)
        self._formulas = [replace(output.tree, splitter.part) for output in outputs]
        self._headcount = Headcount(model, self.elements, [*splitter.requests])
        self._counts = [splitter.ask(*each[:3]).name for each in self._headcount.requests]
        self._requests, self.r0_requests = splitter.requests, splitter.r0_requests
        self.until = splitter.end() if self._requests else None
        self._batch, self._limits = self._new_batch(), _limits(model, self.names)

    @property
    def elements(self) -> list[str]:
        """The single values that `names` move."""
        return by_element(self.model, self.names, np.zeros((0, len(self.names))))[0]

    def columns(self, values: Array) -> dict[str, Array]:
        """Those of `elements`, by name."""
        names, table = by_element(self.model, self.names, values)
        return dict(zip(names, table.T, strict=True))

    def _new_batch(self) -> Batch | None:
        if self.until is None:
            return None
        return Batch(self.model, self.elements, [*self._requests], until=self.until, rtol=self.rtol)

    def varying(self, names: Sequence[str], rtol: float | None = None) -> "Evaluator":
        """The same outputs, as a function of other names or at another tolerance."""
        other = copy.copy(self)
        other.names, other.rtol = list(names), rtol or self.rtol
        other._batch, other._limits = other._new_batch(), _limits(self.model, names)
        return other

    @property
    def solves(self) -> bool:
        return self._batch is not None

    def compile(self) -> None:
        """Get the solver and the model's rates ready, by a run of length 0."""
        if self.solves:
            Batch(self.model, [], [Request("value", number(0))], until=0.0).run(np.empty((1, 0)))

    def __call__(
        self, values: Array, stop: Array | None = None, *, share_steps: bool = False
    ) -> Answers:
        failures = self._refusals(values)
        allowed = np.delete(np.arange(len(values)), list(failures))
        results = np.full((len(values), len(self.labels)), np.nan)
        doubts: dict[int, Caution] = {}
        if allowed.size:
            answers = self._answer(values[allowed], stop, share_steps)
            results[allowed] = answers.results
            runs = allowed.tolist()
            failures |= {runs[run]: reason for run, reason in answers.failures.items()}
            doubts = {runs[run]: reason for run, reason in answers.doubts.items()}
        return Answers(results, failures, doubts)

    def _refusals(self, values: Array) -> dict[int, str]:
        """The runs whose values the model cannot take."""
        low, high, is_exponent = self._limits
        is_open = is_exponent & (low == 0)
        given = (
            np.where(is_exponent, rounded_to_one(values), values) if is_exponent.any() else values
        )
        is_inside = np.where(is_open, given > low, given >= low) & (given <= high)
        reasons: dict[int, str] = {}
        for run, k in np.argwhere(~(is_inside & np.isfinite(given))).tolist():
            name, span = self.names[k], f"{'(' if is_open[k] else '['}{low[k]:g}, {high[k]:g}]"
            if math.isfinite(given[run, k]):
                reasons.setdefault(run, f"{name} = {given[run, k]:.12g} must lie in {span}.")
            else:
                reasons.setdefault(run, f"{name} is missing or is not a finite number.")
        return self._bad_times(values) | reasons

    def _bad_times(self, values: Array) -> dict[int, str]:
        """Negative delays and phases out of order. Such a model has no R0 either."""
        model = self.model
        times = [*model.dynamics.delays, *(phase.start for phase in model.memory.phases)]
        if not times or model.dynamics.inputs(*times).isdisjoint(with_ties(model, self.elements)):
            return {}
        given = self.columns(values)
        found = model.dynamics.evaluate(times, model.parameters_under(given))
        delays, starts = np.split(np.broadcast_arrays(*found), [len(model.dynamics.delays)])
        is_sound = (delays >= 0).all(axis=0) & (np.diff(starts, axis=0, prepend=0) > 0).all(axis=0)
        reasons = {}
        for run in np.flatnonzero(~is_sound).tolist():
            try:
                model.with_values({name: float(column[run]) for name, column in given.items()})
            except ModelError as error:
                reasons[run] = str(error)
        return reasons

    def _answer(self, values: Array, stop: Array | None, share_steps: bool) -> Answers:
        names, values = by_element(self.model, self.names, values)
        scope = self.model.parameters_under(dict(zip(names, values.T, strict=True)))
        failures: dict[int, str] = {}
        doubts: dict[int, Caution] = {}
        if self._batch is not None:
            shifts = scope[self._shift] if self._shift else None
            runs = self._batch.run(values, shifts, share_steps=share_steps, stop=stop)
            scope.update(zip(self._requests.values(), runs.results.T, strict=True))
            failures = dict(runs.failures)
            counts = np.transpose([scope[key] for key in self._counts])
            doubts = self._late_peaks(runs.results) | self._headcount.warnings(counts) | runs.doubts
        for (time, strain), key in self.r0_requests.items():
            scope[key], own = r0_with_doubts(self.model, names, values, time=time, strain=strain)
            doubts = own | doubts
        results = np.empty((len(values), len(self.labels)))
        for column, result in enumerate(self.model.dynamics.evaluate(self._formulas, scope)):
            results[:, column] = result
        undefined = ~np.isfinite(results)
        results[undefined] = np.nan
        for run in np.flatnonzero(undefined.any(axis=1)).tolist():
            label = shorten(self.labels[undefined[run].argmax()])
            failures.setdefault(run, f"{label} is undefined at these values.")
        return Answers(results, failures, doubts)

    def _late_peaks(self, results: Array) -> dict[int, Caution]:
        doubts: dict[int, Caution] = {}
        for request, column in zip(self._requests, results.T, strict=True):
            if request.kind == "peak_time" and self.until:
                reason = Caution(
                    "late-peak",
                    f"{shorten(to_text(request.expression))} is highest at the horizon, so its "
                    "peak may come later.",
                )
                late = np.flatnonzero(column >= self.until * (1 - 1e-9))
                doubts |= dict.fromkeys(late.tolist(), reason)
        return doubts
