"""Many runs of one model in one compiled loop, each reduced to a few numbers."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracepi.errors import ArgumentError, ModelError
from fracepi.modeling import Model
from fracepi.modeling.delays import Lag
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import Expression, number
from fracepi.modeling.traits import FRACTAL
from fracepi.numerics import driver, rows
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import DELAY, PHASE_START, SOLVED
from fracepi.simulation import arguments
from fracepi.simulation.cautions import below_zero, doubts
from fracepi.simulation.equation import (
    ModelEquation,
    check_delays,
    compiled_rates,
    edges_of,
    lagged_form,
    sources_of,
)
from fracepi.simulation.failures import failure
from fracepi.simulation.machine_code import MachineCode
from fracepi.simulation.phases import must_start_at_rest, phase_table
from fracepi.simulation.runs import peaks_of
from fracepi.wording import Caution

_KINDS = {
    "value": rows.VALUE,
    "integral": rows.INTEGRAL,
    "peak": rows.PEAK,
    "peak_time": rows.PEAK_TIME,
}
_FEW_PEAKS = 40  # in the compiled loop each costs a pass over the whole state


class Request(NamedTuple):
    """A number to draw from each run.

    "value" is read at `time`. "integral" is the ordinary integral from `since` to `time`, to which
    nothing accrues before time 0. "peak" and "peak_time" look at the whole run.
    """

    kind: str
    expression: Expression
    time: float = 0.0
    since: float = 0.0


class Runs(NamedTuple):
    results: Array  # [run, request]; NaN where the run failed
    failures: dict[int, str]
    doubts: dict[int, Caution]  # solved, but ill-posed, negative or not verified


class _Observer(NamedTuple):
    """The requests' expressions. The lags and the switches include those of the rates."""

    code: MachineCode
    lags: list[Lag]
    switch_times: list[Expression]


@lru_cache(maxsize=64)
def _observer(written: Dynamics, expressions: tuple[Expression, ...]) -> _Observer:
    dynamics, trees, own = lagged_form(written, list(expressions))
    rates = compiled_rates(written)
    lags = list(dict.fromkeys([*rates.lags, *own]))
    switch_times = list(dict.fromkeys([*rates.switch_times, *dynamics.switch_times(trees)]))
    code = MachineCode(dynamics, trees, lags=[lag.name for lag in lags])
    return _Observer(code, lags, switch_times)


def _many_peaks(model: Model, requests: Sequence[Request]) -> dict[int, list[int]]:
    """By request, the compartments whose sum's peak it asks for. Empty unless there are many."""
    if len(requests) <= _FEW_PEAKS:
        return {}
    places, found = {name: k for k, name in enumerate(model.compartments)}, {}
    for index, (kind, tree, _, _) in enumerate(requests):
        terms = tree.args if tree.op == "add" else (tree,)
        if _KINDS[kind] >= rows.PEAK and all(x.op == "name" and x.name in places for x in terms):
            found[index] = [places[x.name] for x in terms]
    return found if len(found) > _FEW_PEAKS else {}


def _in_pieces(requests: Sequence[Request]) -> tuple[list[Request], list[list[int]]]:
    """Running totals as the pieces between their ends, and the places of those to add up again.

    Each would otherwise cost a pass over all the run before it.
    """
    pieces = list(requests)
    totals: dict[tuple[Expression, float], list[int]] = defaultdict(list)
    for index, (kind, tree, time, since) in sorted(enumerate(requests), key=lambda x: x[1].time):
        if kind == "integral" and time > since:
            if chain := totals[tree, since]:
                pieces[index] = Request(kind, tree, time, requests[chain[-1]].time)
            chain.append(index)
    return pieces, [chain for chain in totals.values() if len(chain) > 1]


class Batch:
    """Runs in which the values called `names` vary. It pickles, and threads may share it."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        requests: Sequence[Request],
        until: float | None = None,
        rtol: float = 1e-6,
    ) -> None:
        self.model, self.names, self.requests = model, list(names), requests
        self.until, self.rtol = arguments.horizon(model, until), arguments.check_rtol(rtol)
        self._low, self._high = np.array([model.bounds(name) for name in names]).reshape(-1, 2).T
        self._exponents = np.array([model.is_exponent(name) for name in names], dtype=bool)
        if FRACTAL(model) and not self._exponents.any():
            ModelEquation(model, self.until).check_start()  # no run would have a solution
        self._is_final = all(r.kind == "value" and r.time == self.until for r in requests)
        peaks = _many_peaks(model, requests)
        self._peaks, self._sums = list(peaks), list(peaks.values())
        others = np.delete(np.arange(len(requests)), self._peaks)
        pieces, self._chains = _in_pieces(requests)
        requests = [pieces[index] for index in others.tolist()]
        places = {
            expression: index
            for index, expression in enumerate(dict.fromkeys(r.expression for r in requests))
        }
        self._expressions = tuple(places) or (number(0),)
        self._table = np.array(
            [(_KINDS[r.kind], places[r.expression], r.since, r.time) for r in requests], dtype=float
        ).reshape(-1, 4)
        # Neighbours that differ only in their expression are answered together.
        order = np.lexsort(self._table[:, [0, 2, 3]].T)
        self._table, self._columns = self._table[order], others[order]
        self._times = np.unique(self._table[self._table[:, 0] <= rows.INTEGRAL, 2:])
        if self._times.size and self._times[-1] > self.until * (1 + 1e-14):
            raise ArgumentError(
                f"t = {self._times[-1]:g} lies after the end of the run, until = {self.until:g}."
            )

    def _rows(self, values: Array, shifts: Array, share_steps: bool) -> tuple[Any, driver.Rows]:
        """The solver's input, and the compiled code that must outlive its use."""
        model, count = self.model, len(values)
        scope, initial, _, timeline = model.value_arrays(
            dict(zip(self.names, values.T, strict=True)), count
        )
        parameters = np.empty((count, len(scope)))
        for column, value in enumerate(scope.values()):
            parameters[:, column] = value
        rates = compiled_rates(model.dynamics)
        observer = _observer(model.dynamics, self._expressions)
        break_points = model.dynamics.evaluate(observer.switch_times, scope)
        break_points += [phase.start for phase in timeline[1:]]
        reads_within_steps = bool(observer.lags) or share_steps or not self._is_final
        return (rates, observer), driver.Rows(
            parameters,
            initial,
            phase_table(timeline, count),
            sources_of(model.dynamics, observer.lags, scope, count),
            edges_of(0.0, np.maximum(self.until + shifts, 0.0), break_points),
            shifts,
            self._times,
            rates.code.values,
            rates.code.tangent,
            rates.local_rtol(self.rtol),
            arguments.check_atol(None, model.compartments),
            rates.probe_spacing(max(self.until + shifts.max(initial=0.0), 1e-300)),
            observer.code.values,
            len(self._expressions),
            self._table,
            share_steps,
            1.0 if reads_within_steps else rates.final_ease(self.rtol),
            sparse=rates.code.sparse,
        )

    def _equation(self, values: Array, shift: float) -> ModelEquation:
        model = self.model.with_values(dict(zip(self.names, values.tolist(), strict=True)))
        return ModelEquation(model, max(self.until + shift, 0.0))

    def _refusals(self, values: Array, shifts: Array, job: driver.Rows) -> dict[int, str]:
        """The rows that `with_values` or `simulate` would refuse, in their words."""
        model, y0 = self.model, job.y0
        usable = np.isfinite(values) & (self._low <= values) & (values <= self._high)
        suspect = ~(usable & ~(self._exponents & (values == 0))).all(axis=1)
        suspect |= ~np.isfinite(y0).all(axis=1) | ((y0 < 0).any(axis=1) & bool(model.flows))
        if job.sources.size or model.memory.phases:
            spans = np.hstack([job.sources[:, :, DELAY], np.diff(job.phases[:, :, PHASE_START])])
            suspect |= ~((spans > 0) & np.isfinite(spans)).all(axis=1)
        if FRACTAL(model):
            suspect |= must_start_at_rest(job.phases[:, 0]).any(axis=1)
        reasons = {}
        for row in np.flatnonzero(suspect).tolist():
            try:
                equation = self._equation(values[row], shifts[row])
                equation.check_start()
                lags = _observer(model.dynamics, self._expressions).lags
                check_delays(model.dynamics, lags, equation.model.parameters)
            except ModelError as error:
                reasons[row] = str(error)
        return reasons

    def _solve(self, job: driver.Rows, stop: Array | None) -> tuple[Any, Array, Array]:
        """By run: the outcome, the results and the last states."""
        results = np.full((len(job.y0), len(self.requests)), np.nan)
        if not self._peaks:
            solved = driver.solve(job, stop)
            results[:, self._columns] = solved.results
            return solved.outcomes, results, solved.last_states
        is_time, outcomes, states = [self.requests[k].kind != "peak" for k in self._peaks], [], []
        for row, y0 in enumerate(job.y0):  # only the last run's steps are kept
            solved = driver.solve(job.select([0, row] if row and job.share_steps else [row]), stop)
            outcomes.append(solved.outcomes[-1:])
            states.append(solved.last_states[-1])
            if solved.outcomes["status"][-1] == SOLVED:
                heights, times = peaks_of(solved.trajectory(y0), 0.0, self._sums)
                results[row, self._columns] = solved.results[-1]
                results[row, self._peaks] = np.where(is_time, times, heights)
        return np.concatenate(outcomes), results, np.array(states)

    def run(
        self,
        values: ArrayLike,
        shifts: ArrayLike | None = None,
        share_steps: bool = False,
        stop: Array | None = None,
    ) -> Runs:
        """Solve for each row of values[run, name].

        `shifts[run]` is added to `until` and to every request's times. With `share_steps`, all
        runs take the steps of the first, so their differences are free of step-size noise.
        `stop` comes from `new_stop_flag`.
        """
        table = np.array(values, dtype=float, ndmin=2)
        moves = np.zeros(len(table)) + (0.0 if shifts is None else np.asarray(shifts, dtype=float))
        if not np.isfinite(moves).all():
            raise ArgumentError("The start of each run must be finite.")
        _code, job = self._rows(table, moves, share_steps)
        failures = self._refusals(table, moves, job)
        kept = (
            np.delete(np.arange(len(table)), list(failures)) if failures else np.arange(len(table))
        )
        runs = Runs(np.full((len(table), len(self.requests)), np.nan), failures, {})
        if not kept.size:
            return runs
        outcomes, results, last_states = self._solve(job.select(kept) if failures else job, stop)
        for chain in self._chains:
            results[:, chain] = results[:, chain].cumsum(axis=1)
        runs.results[kept], has_counts = results, bool(self.model.flows or self.model.infected)
        notable = (outcomes["status"] != SOLVED) | ~np.isfinite(results).all(axis=1)
        notable |= np.isfinite(outcomes["singular_time"]) | (
            outcomes["checked_error"] > 10 * self.rtol
        )
        notable |= outcomes["lost_component"] >= 0
        notable |= (outcomes["negative_component"] >= 0) & has_counts
        for index in np.flatnonzero(notable).tolist():
            row, outcome = int(kept[index]), outcomes[index]
            equation = self._equation(table[row], moves[row])
            if outcome["status"] != SOLVED:
                failures[row] = str(failure(equation, outcome, last_states[index]))
            elif not np.isfinite(results[index]).all():
                failures[row] = "An output is not finite: look for a division by zero in it."
                runs.results[row] = np.nan
            else:
                negative = (int(outcome["negative_component"]), float(outcome["negative_time"]))
                found = doubts(equation, outcome, self.rtol) or [below_zero(equation, *negative)]
                runs.doubts[row] = found[0]
        return runs
