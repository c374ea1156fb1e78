"""`Plan`: the result of `optimize`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.errors import ArgumentError, SolverError
from fracepi.files import PathLike, user_path, write_csv
from fracepi.modeling import Model
from fracepi.numerics.operators import Array
from fracepi.planning.course import LEAST_SWITCH, SHORTEST_CELL
from fracepi.planning.drawing import draw_plans
from fracepi.planning.outcome import Effort, Outcome, best_outcome
from fracepi.planning.planned_model import planned_model
from fracepi.planning.problem import Problem
from fracepi.planning.strategies import strategy_table
from fracepi.progress import StagedProgress
from fracepi.simulation import Solution, simulate
from fracepi.simulation.arguments import round_times
from fracepi.wording import Caution, amount_text, capitalised, counted, describe_time, listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_DESCRIBED = 8


class Plan:
    """The best course found for a model's controls. Make one with `fracepi.optimize`.

    Attributes
    ----------
    objective : float
        The integral of the burden and the costs, plus any terminal cost.
    burden, costs, terminal : float, dict, float
        Its parts, with the costs by control.
    error : float
        An estimate of the distance from `objective` to the exact local minimum.
    converged : bool
        Whether that error met the tolerance.
    use : tuple of str
        The controls that were planned. The others keep their values.
    controls : DataFrame
        A column for each control, indexed by time. Each runs straight from one row to the next.
    switches : dict
        For each planned control, the times at which it jumps, as a bang-bang control does.
    solution, baseline : Solution
        The run with the plan, and the run at the controls' present values, at the times of
        `controls`. `baseline` is None if it cannot be solved.
    baseline_objective : float or None
        The objective at the present values.
    model : Model
        The model with the plan written into it, which `simulate` runs. Its definition
        `running_cost` is the burden plus the costs.
    warnings : list of Caution
        What to know before trusting the plan.
    """

    def __init__(self, outcome: Outcome, effort: Effort) -> None:
        self._outcome, self._effort, problem = outcome, effort, outcome.problem
        self.objective, self.error = outcome.objective, outcome.error
        self.burden, self.costs, self.terminal = outcome.burden, outcome.costs, outcome.terminal
        self.converged, self.use = outcome.converged, problem.names
        self.model: Model = planned_model(problem, outcome.course)
        times, rtol = self._times(), max(effort.rtol / 100, effort.final_rtol)
        self.solution: Solution = simulate(self.model, times, rtol=rtol)
        self.warnings: list[Caution] = [*outcome.warnings, *self.solution.warnings]
        self.baseline: Solution | None = None
        self.baseline_objective: float | None = None
        try:
            self.baseline = simulate(problem.model, times, rtol=rtol)
            unplanned = Problem(problem.model, (), problem.end)
            self.baseline_objective = best_outcome(unplanned, effort).objective
        except SolverError as error:
            self.warnings.append(Caution("run-failed", f"The run without the plan failed. {error}"))
        told = {each.code for each in self.warnings}
        untold = [x for x in self.baseline.warnings if x.code not in told] if self.baseline else []
        self.warnings += [each.after("Without the plan: ") for each in untold]

    def _times(self) -> Array:
        """Round times, every knot, and the instant before each jump."""
        course, end = self._outcome.course, self._outcome.problem.end
        instant, regular = 0.1 * SHORTEST_CELL * end, round_times(0.0, end)
        is_clear = (abs(regular[:, None] - course.knots) > 2 * instant).all(axis=1)
        return np.unique([*regular[is_clear], *course.knots, *course.knots[course.jumps] - instant])

    @cached_property
    def _columns(self) -> dict[str, Array]:
        problem, times = self._outcome.problem, self.solution.t
        values = self._outcome.course.at(times).clip(problem.lows[:, None], problem.highs[:, None])
        held = {
            x: np.full(times.size, problem.model.parameters[x]) for x in problem.objective.controls
        }
        return held | dict(zip(self.use, values, strict=True))

    @cached_property
    def controls(self) -> "pd.DataFrame":
        """A column for each control, indexed by time."""
        import pandas as pd

        return pd.DataFrame(self._columns, pd.Index(self.solution.t, name="t"))

    @cached_property
    def switches(self) -> dict[str, list[float]]:
        """For each planned control, the times at which it jumps by a quarter of its range."""
        course, ranges = self._outcome.course, self._outcome.problem.ranges
        heights = abs(np.diff(course.values)[:, course.jumps]) / ranges[:, None]
        times = (course.knots[course.jumps[row >= LEAST_SWITCH]].tolist() for row in heights)
        return dict(zip(self.use, times, strict=True))

    def strategies(
        self,
        subsets: Sequence[Sequence[str]] | None = None,
        *,
        progress: StagedProgress | None = None,
    ) -> "pd.DataFrame":
        """The cost-effectiveness of subsets of the controls, each with its own best plan.

        Parameters
        ----------
        subsets : sequence of sequences of str, optional
            The controls of each strategy. By default every subset of `use`, with a family such as
            `v[age]` as one control. Beyond five controls: each alone, all but each, and all.
        progress : callable, optional
            Called with the strategies done, their number, and the name of the next.

        Returns
        -------
        DataFrame
            A row for each strategy and for "none", in rising order of `averted`. `infections` is
            the integral of the hosts' new infections, into the compartments `attrs["into"]`, and
            `averted` how many fewer they are than under "none". In a model without infections it is
            the burden averted, as `attrs["measure"]` says. `cost` is the integral of the costs.
            `acer` is the extra cost for each infection averted against "none", and `icer` against
            the strategy `versus`. A `dominated` strategy has no `icer`, and its `dominance` is
            "strong" (`versus` averts no fewer and costs no more), "extended" (a mix of two others
            does) or "equal". There are also `objective`, `burden`, `converged` and
            `attrs["warnings"]`.
        """
        return strategy_table(self._outcome, self._effort, subsets, progress)

    def _describe(self, name: str) -> str:
        problem, values, times = self._outcome.problem, self._columns[name], self.solution.t
        if name not in self.use:
            return f"{name} is held at {values[0]:.4g}."
        low, high = problem.objective.controls[name]
        if np.ptp(values) <= 1e-9 * (high - low):
            where = {low: "its lower bound, ", high: "its upper bound, "}.get(values[0], "")
            return f"{name} stays at {where}{values[0]:.4g}."
        area = np.diff(times) @ (values[1:] + values[:-1]) / 2
        # A control is good to about three figures of its greatest size.
        places = 2 - math.floor(math.log10(abs(values).max()))
        first, last, mean, peak = (
            round(float(x), places) + 0.0
            for x in (values[0], values[-1], area / problem.end, values.max())
        )
        text = f"{name} starts at {first:g}, ends at {last:g} and averages {mean:g}"
        if peak > max(first, last):
            text += f", with a peak of {peak:g}"
        moments = [describe_time(problem.model.time_unit, f"{t:.5g}") for t in self.switches[name]]
        return f"{text}. It switches at {listed(moments)}." if moments else f"{text}."

    def _account(self) -> list[str]:
        """The sentences of `summary`, after its heading."""
        parts = [
            f"burden {amount_text(self.burden)}",
            f"costs {amount_text(sum(self.costs.values()))}",
        ]
        if self._outcome.problem.has_terminal:
            parts.append(f"terminal cost {amount_text(self.terminal)}")
        text = f"The objective is {amount_text(self.objective)} ({', '.join(parts)})"
        if self.use and self.baseline_objective is not None:
            text += f", against {amount_text(self.baseline_objective)} without the plan"
        lines = [f"{text}.", *map(self._describe, list(self._columns)[:_MOST_DESCRIBED])]
        if (more := len(self._columns) - _MOST_DESCRIBED) > 0:
            lines.append(f"The plan has {counted(more, 'more control')}.")
        if self.use:
            lines.append(
                f"The search {'converged' if self.converged else 'did not converge'}, and the "
                f"objective's error is about {self.error:.1g}. The optimum is local: it is the "
                f"best from {counted(len(self._outcome.optima), 'start')}."
            )
        return lines

    def summary(self) -> str:
        """The result in words."""
        model, end = self._outcome.problem.model, self._outcome.problem.end
        subject = (
            f"The plan for {listed(model.strata.shortened(self.use))}"
            if self.use
            else "No control is planned"
        )
        until = describe_time(model.time_unit, f"{end:g}")
        return "\n".join(
            [f"{subject}, up to {until} ({model.memory.describe()}).", *self._account()]
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        fields = ("objective", "burden", "costs", "terminal", "error", "converged", "switches")

        def states(run: Solution | None) -> dict[str, Any] | None:
            names = self.model.compartments
            return dict(zip(names, run.y.tolist(), strict=True)) if run else None

        return {
            "use": list(self.use),
            **{name: getattr(self, name) for name in fields},
            "baseline_objective": self.baseline_objective,
            "summary": self.summary(),
            "t": self.solution.t.tolist(),
            "controls": {name: values.tolist() for name, values in self._columns.items()},
            "states": states(self.solution),
            "baseline_states": states(self.baseline),
            "warnings": self.warnings,
        }

    def to_frame(self) -> "pd.DataFrame":
        """The controls, the compartments, and those without the plan as `baseline.I`, by time."""
        import pandas as pd

        parts = [self.controls, self.solution.to_frame()]
        parts += [self.baseline.to_frame().add_prefix("baseline.")] if self.baseline else []
        frame = pd.concat(parts, axis=1)
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def save(self, path: PathLike) -> None:
        """Write `to_frame()` to a .csv file, or `model` to a .toml file that `simulate` runs."""
        suffix = user_path(path).suffix.lower()
        if suffix == ".toml":
            return self.model.save(path)
        if suffix != ".csv":
            raise ArgumentError(f"A plan is saved as a .csv or .toml file, not as '{path}'.")
        frame = self.to_frame().reset_index()
        return write_csv(path, list(frame), frame.itertuples(index=False, name=None))

    def plot(
        self, path: PathLike | None = None, *, curves: str | Sequence[str] | None = None
    ) -> "Figure":
        """A panel for each control and compartment, with and without the plan.

        Parameters
        ----------
        path : str or path, optional
            Where to save the figure, as .png, .svg or .pdf.
        curves : str or sequence of str, optional
            The controls, compartments or expressions to draw instead, such as ["treat", "E + I"].
        """
        runs = {"With the plan": self.solution, "Without": self.baseline}
        solved = {label: run for label, run in runs.items() if run}
        memory = self._outcome.problem.model.memory.describe()
        return draw_plans(self._outcome.problem, solved, curves, capitalised(memory), path)

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"Warning: {message}" for message in self.warnings)])


def account_of(plan: Plan) -> list[str]:
    """The sentences of the summary, without its heading."""
    return plan._account()


def problem_of(plan: Plan) -> Problem:
    """For fracepi's own use: a method would be there for users too."""
    return plan._outcome.problem
