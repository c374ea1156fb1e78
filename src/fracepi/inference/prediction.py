"""What a model expects each row of the data to be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.inference.observed import SUMS, Observed, has_sum
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, named, replace
from fracepi.simulation import Batch, Request


class Predicted(NamedTuple):
    means: np.ndarray  # [run, row], the series one after another; NaN for a run that failed
    failures: dict[int, str]
    doubts: dict[int, str]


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
            elif has_sum(node):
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
        scope = dict(self._model.parameters) | dict(
            zip(self._names, values.T[:, :, None], strict=True)
        )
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
