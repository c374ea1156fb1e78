"""One option, or the baseline, made ready to run on every draw. Each run starts at time 0."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi.appraisal.baseline import Baseline, shares_for
from fracepi.appraisal.options import Option, blamed
from fracepi.errors import ArgumentError, ModelError, shorten
from fracepi.inference.drift_search import DRIFT_RTOL
from fracepi.modeling import Model
from fracepi.modeling.expressions import (
    SWITCHES,
    TIME,
    Expression,
    add,
    call,
    evaluate,
    named,
    names_in,
    negate,
    number,
    replace,
    walk,
)
from fracepi.modeling.mid_run import (
    AFTER,
    CHANGE_TIME,
    Changed,
    check_changeable,
    with_changes,
    with_parameters,
)
from fracepi.modeling.orders import with_ties
from fracepi.modeling.traits import CHANGING_RATES
from fracepi.modeling.values import ORDER, is_initial, is_order
from fracepi.progress import Progress
from fracepi.sensitivity.execution import run_all
from fracepi.sensitivity.outputs import Answers, Evaluator, Output
from fracepi.wording import Caution, Cautions

# By how much a draw's own time is ahead of the calendar's, and behind that of the earliest draw.
_LEAD, _SHIFT = "lead of the draw", "shift of the draw"
_READS_RUN = ("at", "final", "total", "peak", "peak_time")
_CHECKED_TIMES = 50


class Window(NamedTuple):
    """In the model's time."""

    since: float
    until: float


def _on_calendar(tree: Expression, kept: set[Expression]) -> Expression:
    """With its times counted from the calendar's start, apart from the nodes that are `kept`."""

    def swap(node: Expression) -> Expression | None:
        if node in kept:
            return node
        if node.op in SWITCHES:
            return node._replace(args=tuple(add([time, named(_LEAD)]) for time in node.args))
        return add([TIME, negate(named(_LEAD))]) if node == TIME else None

    return replace(tree, swap)


def _table(columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    return np.column_stack([np.empty((count, 0)), *columns.values()])


class Arm:
    """`refusals` are the draws in which a new value leaves its range.

    `idle` are changes to the value that there is: they give the baseline the options' break point,
    so that the solver takes the same steps up to it.
    """

    def __init__(
        self,
        baseline: Baseline,
        option: Option,
        outputs: Sequence[Output],
        window: Window,
        seed: int,
        idle: Sequence[str] = (),
    ) -> None:
        self.baseline, self.option, self.window = baseline, option, window
        self.count, self.has_leads = len(baseline.leads), bool(baseline.leads.any())
        self.warnings, self.refusals = Cautions(option.warnings), dict[int, str]()
        self.sizes = {
            name: factor.at(shares_for(factor.name, self.count, seed))
            for name, factor in option.sizes.items()
        }
        self.columns = baseline.columns | self.sizes
        self._added = dict.fromkeys([*self.sizes, _LEAD, _SHIFT], 0.0)
        self.plain = with_parameters(baseline.plain, self._added)
        self.changes = self._in_mid_run([each.tree for each in outputs])
        self._changed = self._with_changes(baseline.model, {x: named(x) for x in idle})

    def _is_steady(self, tree: Expression) -> bool:
        return self.plain.dynamics.is_constant(tree)

    def _new_values(self, name: str, tree: Expression) -> np.ndarray:
        """[time, draw]. Those outside the value's range refuse their draws."""
        model, (since, until) = self.plain, self.window
        scope = model.parameters_under(self.columns)
        times: list[Any] = [since]
        if not self._is_steady(tree):
            times += [*np.linspace(since, until, _CHECKED_TIMES)]
            times += model.dynamics.evaluate(model.dynamics.switch_times([tree]), scope)
        scope["t"] = np.clip([time + np.zeros(self.count) for time in times], since, until)
        values = model.dynamics.evaluate([tree], scope)[0] + np.zeros_like(scope["t"])
        least, most = model.bounds(name)
        is_bad = ~((least <= values) & (values <= most) & np.isfinite(values))
        for draw in np.flatnonzero(is_bad.any(axis=0)).tolist():
            value = values[is_bad[:, draw].argmax(), draw]
            reason = f"{name} = {value:g} is outside its range [{least:g}, {most:g}]."
            self.refusals.setdefault(draw, reason)
        if 2 * len(self.refusals) > self.count:
            raise ModelError(self.refusals[min(self.refusals)])
        if least < 0 and values.min() < 0 < np.min(scope.get(name, 0)):
            self.warnings.add(
                "negative-samples",
                f"{name} turns negative, down to {values.min():.3g}. If it cannot be, give it a "
                "`range` in the model file.",
            )
        return values

    def _in_mid_run(self, read: Sequence[Expression]) -> dict[str, Expression]:
        """The changes to make in the course of a run. The others become the draws' own values."""
        model, changes = self.plain, dict(self.option.changes)
        moved = with_ties(model, self.baseline.columns)
        values = {name: self._new_values(name, tree) for name, tree in changes.items()}
        for name, new in values.items():  # a scenario may restate a value that cannot change
            is_same = name not in moved and (new == model.values.get(name)).all()
            if is_same and self.window.since > 0:
                del changes[name]
        if self.window.since + self.baseline.leads.max() <= 0:
            varying = [tree for tree in changes.values() if not self._is_steady(tree)]
            used = model.dynamics.inputs(*varying)
            steady = [x for x in changes if self._is_steady(changes[x]) and x not in used]
            for name in sorted(steady, key=is_initial):  # which follow the new parameters
                tree = changes.pop(name)
                new = self._new_values(name, tree) if is_initial(name) else values[name]
                self._replace(name, new[0])
        try:
            check_changeable(model, changes, read)
        except ArgumentError as error:
            hint = "To replace it for the whole run, give a constant, and set `since` to the start."
            raise ArgumentError(f"{error} {hint}") from None
        return changes

    def _replace(self, name: str, values: np.ndarray) -> None:
        """Any drawn value that is tied to this one, or would refine it, goes."""
        tied = with_ties(self.plain, [name])
        for other in self.columns.keys() - self.option.changes.keys():
            if tied & with_ties(self.plain, [other]) or (name == ORDER and is_order(other)):
                del self.columns[other]
        self.columns[name] = values

    def _with_changes(self, model: Model, more: Mapping[str, Expression]) -> Changed:
        definitions = self.plain.dynamics.definitions

        def written_out(node: Expression) -> Expression | None:
            """So that it reads the level of a drifting rate, as a parameter does."""
            return (
                replace(definitions[node.name], written_out) if node.name in definitions else None
            )

        changes = {**more, **self.changes}
        if self.baseline.paths:
            changes = {name: replace(tree, written_out) for name, tree in changes.items()}
        if self.has_leads:
            changes = {name: _on_calendar(tree, set()) for name, tree in changes.items()}
        return with_changes(with_parameters(model, self._added), changes)

    def _r0(self, node: Expression, label: str) -> Answers:
        """Without a time, it is that of the new values."""
        changed = self._with_changes(self.baseline.plain, {})
        has_time = any(names_in(arg).isdisjoint(self.plain.compartments) for arg in node.args)
        is_steady = all(map(self._is_steady, self.changes.values()))
        if self.changes and not has_time and is_steady and not CHANGING_RATES(self.plain):
            node = call("r0", *node.args, number(max(self.window.since, 0)))
        model = changed.model.with_values({CHANGE_TIME: self.window.since})
        try:
            evaluator = Evaluator(model, [*self.columns], [Output(label, node)], None, 1e-6)
        except ModelError as error:
            raise (error if is_steady else blamed(self.option.name, error)) from None
        return evaluator(_table(self.columns, self.count))

    def _as_run(self, output: Output, known: Mapping[Expression, str]) -> Output:
        """In the changed model's names, and with its times counted from the earliest start."""
        changed, earliest = self._changed, self.baseline.leads.max()

        def swap(node: Expression) -> Expression | None:
            if node.op == "at" and self.has_leads and not names_in(node.args[1]):
                return call("at", node.args[0], number(evaluate(node.args[1], {}) + earliest))
            if node.op == "peak_time":
                return add([node, negate(named(_LEAD))])
            return named(known[node]) if node in known else None

        outside = replace(output.tree, lambda x: number(1) if x.op in _READS_RUN else None)
        loose = sorted(self.plain.dynamics.inputs(outside).intersection(self.changes))
        if loose and (
            outside != output.tree or not all(self._is_steady(self.changes[x]) for x in loose)
        ):
            raise ArgumentError(
                f"{loose[0]} changes during the run, so '{shorten(output.label)}' must say when to "
                f"read it. Put it inside total() or peak(), or use at({loose[0]}, TIME)."
            )
        tree = output.tree
        if self.has_leads:
            dynamics = self.plain.dynamics
            own = (x for x in dynamics.nodes(dynamics.equations.values()) if x.op in SWITCHES)
            tree = _on_calendar(tree, {TIME, *own})

        def drifting(node: Expression) -> Expression | None:
            problem = self.baseline.problem
            return problem.drifting(node) if problem and node.op in _READS_RUN else None

        return Output(output.label, changed.read(replace(replace(tree, swap), drifting), AFTER))

    def prepared(self, outputs: Sequence[Output], rtol: float) -> "Job":
        leads, (since, until) = self.baseline.leads, self.window
        columns = {**self.columns, **self.baseline.paths}
        columns |= {CHANGE_TIME: since + leads, _LEAD: leads, _SHIFT: leads - leads.max()}
        failures, doubts, known = dict(self.refusals), dict[int, Caution](), dict[Expression, str]()
        for label, tree in outputs:
            for node in [x for x in walk(tree) if x.op == "r0" and x not in known]:
                answers, known[node] = self._r0(node, label), f"r0 number {len(known)}"
                columns[known[node]] = answers.results[:, 0]
                failures, doubts = answers.failures | failures, answers.doubts | doubts
        model = with_parameters(self._changed.model, dict.fromkeys(known.values(), 0.0))
        asked = [self._as_run(each, known) for each in outputs]
        if self.baseline.paths:  # whose short periods keep the error far below the tolerance
            rtol = max(rtol, min(100 * rtol, DRIFT_RTOL))
        evaluator = Evaluator(model, [*columns], asked, until + leads.max(), rtol, shift=_SHIFT)
        return Job(evaluator, _table(columns, self.count), failures, doubts)


class Job(NamedTuple):
    """Runs to make, with what is known of them already."""

    evaluator: Evaluator
    values: np.ndarray
    failures: dict[int, str]
    doubts: dict[int, Caution]

    def run(self, executor: Any, progress: Progress | None) -> Answers:
        results, failures, doubts = run_all(self.evaluator, self.values, executor, progress)
        return Answers(results, failures | self.failures, self.doubts | doubts)
