"""The series that are fitted, and what a model expects each of their rows to be."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.data.time_index import doubts_about_times, indexed_by_time, periods_of, with_times
from fracepi.errors import ArgumentError, DataError, ModelError, UnknownNameError, shorten, suggest
from fracepi.inference.clock import Clock
from fracepi.inference.likelihoods import Likelihood, likelihood_named
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, named, replace, walk
from fracepi.modeling.user_expressions import parse_in
from fracepi.simulation import Batch, Request
from fracepi.simulation.headcount import overcounts_of
from fracepi.wording import Caution, Cautions, code_of

SUMS = {"new": (1, 1), "total": (1, 1)}
_BARE_SUM = re.compile(r"\b(new|total)\s*\(\s*(\w+)\s*\)")
_LARGEST = 1e100
_NEW_NAME = (
    "\nTo fit a new value, such as the share reported, add it to [parameters] in the model file."
    "\n`fracepi new --from NAME` writes the file of a built-in model."
)


@dataclass(frozen=True, eq=False)
class Observed:
    """One series, in order of time and without its missing rows."""

    name: str
    text: str
    expression: Expression
    likelihood: Likelihood
    times: np.ndarray
    periods: np.ndarray
    values: np.ndarray

    def take(self, rows: Any) -> "Observed":
        return dataclasses.replace(
            self, times=self.times[rows], periods=self.periods[rows], values=self.values[rows]
        )

    def at(self, times: np.ndarray, periods: np.ndarray) -> "Observed":
        """The same observation at other times, where there are no data."""
        return dataclasses.replace(self, times=times, periods=periods, values=np.zeros(len(times)))

    def uses(self, function: str) -> bool:
        return any(node.op == function for node in walk(self.expression))

    @property
    def label(self) -> str:
        return f"'{shorten(self.name)}'"


def _has_sum(tree: Expression) -> bool:
    return any(node.op in SUMS for node in walk(tree))


def parse_observation(model: Model, text: str) -> Expression:
    tree = parse_in(model.dynamics, text, SUMS)
    if any(node.op in SUMS and _has_sum(node.args[0]) for node in walk(tree)):
        raise ModelError("new() and total() cannot stand inside one another.")
    for function, name in _BARE_SUM.findall(text):
        if name in model.compartments:
            source = next((flow.source for flow in model.flows if flow.target == name), None)
            raise ModelError(
                f"{function}({name}) is ambiguous. For those who enter {name}, name the flow, as "
                f"in {function}({source or 'X'} -> {name}). For the time spent in {name}, write "
                f"{function}(1 * {name})."
            )
    return tree


def check_values(series: Observed, clock: Clock) -> None:
    values = series.values
    if not len(values):
        raise DataError(f"The series {series.label} has no values.")
    if len(values) > limits.FIT_ROWS:
        raise DataError(f"The series {series.label} exceeds the limit of {limits.FIT_ROWS:,} rows.")
    if not (np.abs([values, series.times, series.periods]) < _LARGEST).all():
        raise DataError(f"The series {series.label} holds a number that is infinite or too large.")
    if series.likelihood.for_counts and (values < 0).any():
        row = int(np.argmax(values < 0))
        raise DataError(
            f"The series {series.label} is {values[row]:g} at {clock.text(series.times[row])}, "
            f"and a {series.likelihood.title} count cannot be negative. If a cumulative count "
            "fell there, choose what to do with --falls (falls= in read_series)."
        )


def _columns(model: Model, data: Any, observe: Any, warnings: Cautions) -> dict[Any, pd.Series]:
    if isinstance(data, pd.Series):
        data = {"data" if data.name is None else data.name: data}
    if isinstance(data, Mapping) and all(isinstance(each, pd.Series) for each in data.values()):
        return {
            name: indexed_by_time(each.to_frame(0), [0], warnings)[0] for name, each in data.items()
        }
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            "The data must be a pandas Series, a DataFrame or a dict of Series, indexed by date "
            f"or time, not {type(data).__name__}. fracepi.read_series reads a file."
        )
    if not data.columns.is_unique:
        raise DataError("Two columns of the data have the same name.")
    is_named = isinstance(observe, Mapping)
    data = indexed_by_time(data, [*model.compartments, *(observe if is_named else ())], warnings)
    if not is_named and data.select_dtypes("number").shape[1] == 1:
        data = data.select_dtypes("number")
    return {name: data[name] for name in data.columns}


def _observed(
    model: Model,
    name: str,
    column: pd.Series,
    text: str,
    likelihood: object,
    has_start: bool,
    warnings: Cautions,
) -> tuple[Observed, bool]:
    if not isinstance(text, str):
        raise ArgumentError(f"What '{shorten(name)}' observes must be text, such as 'new(E -> I)'.")
    try:
        expression = parse_observation(model, text)
    except ModelError as error:
        hint = _NEW_NAME if isinstance(error, UnknownNameError) else ""
        raise ModelError(f"In what '{shorten(name)}' observes: {error}{hint}") from None
    try:
        if column.dtype.kind in "Mmc":
            raise TypeError
        values = pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError):
        raise DataError(f"The series '{shorten(name)}' holds more than numbers.") from None
    known = ~np.isnan(values)
    if not known.any():
        raise DataError(f"The series '{shorten(name)}' has no values.")
    column, times, dated = with_times(column, model.time_unit, warnings)
    if np.isinf(times).any():
        raise DataError(f"A time of the series '{shorten(name)}' is infinite.")
    if "periods" in column.attrs:  # from read_series, whose warnings must reach the fit's file
        for told in column.attrs.get("warnings", ()):
            warnings.add(code_of(told), f"In reading '{shorten(name)}': {told}")
    if not dated:
        warnings += doubts_about_times(model.time_unit, column, has_start)
    rows = np.flatnonzero(known)[np.argsort(times[known], kind="stable")]
    periods, doubt = periods_of(column, times, rows, dated, f"'{shorten(name)}'")
    kind = likelihood_named(likelihood)
    series = Observed(name, text, expression, kind, times[rows], periods, values[rows])
    if doubt and series.uses("new"):
        warnings.append(doubt)
    if (np.diff(series.times) == 0).any():
        warnings.add(
            "repeated-times",
            f"Rows of {series.label} share a time. They are fitted as repeated measurements: "
            "if they are parts of a whole, sum them first.",
        )
    return series, dated


def gather(
    model: Model, data: Any, observe: Any, likelihood: Any, has_start: bool, warnings: Cautions
) -> tuple[tuple[Observed, ...], Clock]:
    """The series that `observe` names, and their time axis."""
    columns = _columns(model, data, observe, warnings)
    if isinstance(observe, str) and len(columns) == 1:
        observe = dict.fromkeys(columns, observe)
    if not isinstance(observe, Mapping) or not observe:
        raise ArgumentError(
            "observe says what each series measures, as in {'cases': 'new(E -> I)'}. "
            f"The data have: {shorten(', '.join(map(str, columns)), 200)}."
        )
    if isinstance(data, pd.Series) and len(observe) == 1:
        columns = dict.fromkeys(observe, *columns.values())
    if not isinstance(likelihood, Mapping):
        likelihood = dict.fromkeys(observe, likelihood)
    if likelihood.keys() != observe.keys():
        raise ArgumentError("Give one likelihood for all series, or one for each that is observed.")
    for name in observe:
        if name not in columns:
            hint = suggest(str(name), map(str, columns))
            raise DataError(f"The data have no series '{shorten(name)}'.{hint}")
    found = [
        _observed(model, str(name), columns[name], text, likelihood[name], has_start, warnings)
        for name, text in observe.items()
    ]
    if len({dated for _, dated in found}) > 1:
        raise DataError("Some series have dates and others plain times. Give all the same kind.")
    clock = Clock.of(found[0][1], model.time_unit)
    return tuple(series for series, _ in found), clock


class Predicted(NamedTuple):
    means: np.ndarray  # [run, row], the series one after another; NaN for a run that failed
    failures: dict[int, str]
    doubts: dict[int, Caution]


class _Term(NamedTuple):
    """A part of an observation that the solver supplies, at each row of a series."""

    name: str
    requests: slice
    accumulates: bool


class Predictor:
    """Runs the model for rows of values. Times count from `origin`, in steps of `unit`."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        series: Sequence[Observed],
        origin: float,
        unit: float,
        rtol: float,
    ) -> None:
        self._model, self._names, self._origin, self._unit = model, list(names), origin, unit
        requests: list[Request] = []
        self._plans = [self._plan(each, requests) for each in series]
        until = (max(each.times[-1] for each in series) - origin) / unit
        self._batch = Batch(model, self._names, requests, until=until, rtol=rtol)

    def _plan(self, series: Observed, requests: list[Request]) -> tuple[Expression, list[_Term]]:
        """The observation as a formula in parameters and terms, whose requests are appended."""
        ends = (series.times - self._origin) / self._unit
        # A total is summed from row to row, so that its cost is linear in the rows.
        starts = {
            "new": np.maximum(ends - series.periods / self._unit, 0),
            "total": np.concatenate([[0], ends[:-1]]),
        }
        terms: list[_Term] = []

        def to_term(node: Expression) -> Expression | None:
            first = len(requests)
            if node.op in SUMS:
                spans = zip(ends.tolist(), starts[node.op].tolist(), strict=True)
                requests.extend(Request("integral", node.args[0], *span) for span in spans)
            elif _has_sum(node):
                return None
            elif node is not series.expression and self._model.dynamics.is_constant(node):
                return node
            else:
                requests.extend(Request("value", node, end) for end in ends.tolist())
            terms.append(_Term(f"#{first}", slice(first, len(requests)), node.op == "total"))
            return named(terms[-1].name)

        return replace(series.expression, to_term), terms

    def __call__(
        self, values: np.ndarray, starts: np.ndarray | None = None, share_steps: bool = False
    ) -> Predicted:
        """`starts` are the times of each run's time 0, none before `origin`."""
        shifts = None if starts is None else (self._origin - starts) / self._unit
        runs = self._batch.run(values, shifts=shifts, share_steps=share_steps)
        given = dict(zip(self._names, values.T[:, :, None], strict=True))
        scope = self._model.parameters_under(given)
        parts = []
        for formula, terms in self._plans:
            for term in terms:
                results = runs.results[:, term.requests]
                scope[term.name] = results.cumsum(axis=1) if term.accumulates else results
            parts.extend(self._model.dynamics.evaluate([formula], scope))
        means = np.concatenate(parts, axis=1)
        failures = dict(runs.failures)
        for run in np.flatnonzero(~(np.abs(means) < 1e150).all(axis=1)).tolist():
            failures.setdefault(run, "What is observed is not a finite number.")
            means[run] = np.nan
        return Predicted(means, failures, dict(runs.doubts))


def overcounts(model: Model, series: Sequence[Observed], span: float) -> list[Caution]:
    """Warnings of flows through which these series count too many, up to the time `span`."""
    sums = (node for each in series for node in walk(each.expression) if node.op in SUMS)
    found = overcounts_of(model, [node.args[0] for node in sums], span)
    effect = "The fit may owe more to that than to real memory."
    return [Caution(text.code, f"{text} {effect}") for text in found]
