"""The results that several parts of a report rest on. Each is computed once, failure included."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import pandas as pd

from fracepi import analysis, limits
from fracepi.analysis.budget import Budget
from fracepi.analysis.cross_check.stability import held_globally, held_locally
from fracepi.analysis.proofs.lyapunov import global_stability_of
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.r0 import r0_of
from fracepi.analysis.steady_states.equilibria import equilibria_of
from fracepi.appraisal import Interventions, interventions
from fracepi.appraisal.baseline import calendar_of
from fracepi.appraisal.comparing import checked
from fracepi.errors import ArgumentError, ModelError, SolverError
from fracepi.inference import Backtest, Comparison, Fit, Forecast, Posterior
from fracepi.inference.fitting import dates_at
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression
from fracepi.modeling.flows import infected_hosts
from fracepi.modeling.orders import timing_parameters
from fracepi.modeling.strata import family_of
from fracepi.modeling.traits import CHANGING_RATES
from fracepi.modeling.typesetting.boxes import Box
from fracepi.modeling.typesetting.from_sympy import tree_of
from fracepi.modeling.typesetting.notation import typeset
from fracepi.modeling.user_expressions import parse_in
from fracepi.planning import Plan, optimize
from fracepi.reporting import runs
from fracepi.reporting.settings import Settings
from fracepi.reporting.verification import verify
from fracepi.sensitivity import elasticities
from fracepi.wording import Caution, code_of

Result = TypeVar("Result")

# Processor time, after which a part is left out. Only large models come near any of these.
_CORE_SECONDS, _EXTRA_SECONDS = 8.0, 4.0
_SHARED_SECONDS, _LEAST_SECONDS = 14.0, 1.0  # for all parts together, and for each even after that
PLAN_PATIENCE = 6.0  # a file with [optimize] asks for that work
LARGE = 12  # compartments, beyond which formulas for each would fill pages
FEW = 30  # compartments in strata, beyond which branches and samples of runs outlast their time
_FORECAST_SHARE = 0.2  # of the time that the data cover


class TooLarge(ModelError):
    """A part is beyond a report on a model of this size, but any `command` computes it."""

    def __init__(self, command: str, reason: str = "It takes too long on this model.") -> None:
        super().__init__(f"{reason} Run `fracepi {command}` for it." if command else reason)
        self.command = command


class _once(Generic[Result]):
    """A cached property that also keeps its error, to raise for each part that asks."""

    def __init__(self, compute: Callable[["Study"], Result]) -> None:
        self._compute = compute

    def __get__(self, study: "Study", owner: type) -> Result:
        return study.remembered(self, lambda: self._compute(study))


def check_report_size(model: Model) -> None:
    if (count := len(model.compartments)) > limits.REPORT_COMPARTMENTS:
        raise ModelError(
            f"The model has {count:,} compartments, and the limit for a report is "
            f"{limits.REPORT_COMPARTMENTS:,}. `simulate`, `analyze` and `sensitivity` take it."
        )


class Study:
    """`given` is the model as the user gave it. With a fit, `model` has the estimates."""

    def __init__(self, given: Model, fit: Fit | None, settings: Settings) -> None:
        if fit and fit.model.dynamics != given.dynamics:
            raise ArgumentError("The fit is of another model.")
        if not fit and (settings.compare or settings.forecast or settings.backtest):
            raise ArgumentError("A comparison, a backtest or a forecast needs a fit.")
        if not fit and settings.posterior:
            raise ArgumentError("A posterior needs a fit.")
        self.given, self.fit, self.settings = given, fit, settings
        self.model = fit.model if fit else given
        check_report_size(self.model)
        settings.check_names(self.model)
        self.is_large = len(self.model.compartments) > LARGE
        self.needs_time = CHANGING_RATES(self.model) and settings.time is None
        self._seconds_left = _SHARED_SECONDS
        self._outcomes: dict[object, Any] = {}
        self.left_out: list[tuple[str, str, TooLarge]] = []  # the section, the part, and why

    def remembered(self, key: object, compute: Callable[[], Result]) -> Result:
        if key not in self._outcomes:
            try:
                self._outcomes[key] = compute()
            except Exception as error:
                self._outcomes[key] = error
        if isinstance(self._outcomes[key], Exception):
            raise self._outcomes[key]
        return self._outcomes[key]  # type: ignore[no-any-return]

    def limited(
        self, command: str, work: Callable[[], Result], is_core: bool = False, patience: float = 1
    ) -> Result:
        """The result of the work, unless it is too slow for a report. `command` has no limit.

        `patience` is how many times the usual amount of work the user has asked for.
        """
        seconds = _CORE_SECONDS if is_core else _EXTRA_SECONDS
        allowed = patience * max(min(seconds, self._seconds_left), _LEAST_SECONDS)
        budget = Budget(allowed)
        try:
            result = budget.run(work)
        finally:
            self._seconds_left -= (allowed - budget.remaining) / patience
        if result is None:
            raise TooLarge(command)
        return result

    def check_size(self, command: str, most: float) -> None:
        """Spares a model in strata the wait for what it has too many compartments to finish."""
        if self.model.strata and len(self.model.compartments) > most:
            raise TooLarge(command)

    @_once
    def varied(self) -> list[str]:
        """What sensitivity is to: each family as one, and no weight of a control's cost."""
        model, weights = self.model, set[str]()
        if aim := model.objective:
            inputs, memory = model.dynamics.inputs, model.memory
            weights = inputs(aim.burden, aim.terminal, *aim.costs.values()).difference(
                inputs(*model.dynamics.equations.values(), *model.initial_expressions.values()),
                [*aim.controls, *memory.order_parameters, *memory.fractal_parameters],
                timing_parameters(model),
            )
        return list(model.strata.grouped([x for x in model.parameters if x not in weights]))

    def unheard(self, warnings: list[Caution]) -> list[Caution]:
        """Those of other runs, less any of a kind that the model's own run has given."""
        told = {each.code for each in self.own_run.solution.warnings} if self.own_run else set()
        return [each for each in warnings if code_of(each) not in told]

    def check_requests(self) -> None:
        """A comparison or a forecast that was wrongly asked for is an error, not a missing part."""
        with contextlib.suppress(SolverError):
            _ = self.settings.forecast and self.forecast
        with contextlib.suppress(SolverError):
            _ = self.settings.compare and self.comparison
        with contextlib.suppress(SolverError):
            _ = self.settings.backtest and self.backtest
        if self.settings.interventions:
            asked = {key: each for key, each in self._appraisal.items() if key != "vary"}
            checked(self.fit or self.model, **asked)
        with contextlib.suppress(SolverError):
            _ = self.settings.posterior and self.posterior
        with contextlib.suppress(SolverError):
            _ = self.settings.interventions and self.interventions

    def dates(self, times: Any) -> pd.DatetimeIndex | None:
        """The dates of the model's times, after a fit to dates."""
        return dates_at(self.fit, times)

    def tree(self, formula: Any) -> Expression:
        return tree_of(formula, self.model.compartments)

    def typeset(self, formula: Any) -> Box:
        return typeset(self.tree(formula))

    @_once
    def system(self) -> System:
        """The prepared model, whose rates do not change, as R0 and equilibria need."""
        if self.needs_time:
            raise ModelError(
                "The rates change with time, and this needs constant ones. `--freeze 0`, or "
                "`time=0` in Python, holds them as they are at t = 0."
            )
        return System(self.model, self.settings.time)

    @_once
    def until(self) -> float:
        return self.settings.until or self.model.until or runs.telling_horizon(self.model)

    @_once
    def watched(self) -> tuple[str, ...]:
        """The compartments whose sum stands for the course of a run."""
        hosts = infected_hosts(self.model.dynamics, self.model.infected)
        return hosts or self.model.strata.members(family_of(runs.liveliest(self.model, self.until)))

    @_once
    def watched_terms(self) -> list[str]:
        """The same, with a family for all its strata."""
        return self.model.strata.terms(self.watched)

    def run(self, model: Model) -> runs.Run:
        key = tuple(
            ("" if each.is_ordinary else each.operator, *each.orders.values())
            for each in model.timeline
        )
        work = partial(runs.solve, model, self.watched, self.until, self.settings.rtol)
        return self.remembered((key, *model.parameters.values(), *model.initial.values()), work)

    @property
    def own_run(self) -> runs.Run | None:
        try:
            return self.run(self.model)
        except runs.UNSOLVED:
            return None

    @_once
    def r0(self) -> analysis.ReproductionNumber:
        if not self.model.infected:
            raise ModelError("It needs R0, and the model file lists no `infected` compartments.")
        return self.limited("analyze", partial(r0_of, self.system), is_core=True)

    @_once
    def has_r0(self) -> bool:
        try:
            return self.r0.value > 0
        except ModelError:
            return False

    @_once
    def equilibria(self) -> analysis.Equilibria:
        found = self.limited("analyze", partial(equilibria_of, self.system), is_core=True)
        return held_locally(self.system, found)

    @_once
    def states(self) -> list[analysis.Equilibrium]:
        """The equilibria, and the states that are steady but for a growing tally."""
        return [*self.equilibria, *self.equilibria.accumulating]

    @_once
    def global_stability(self) -> analysis.GlobalStability:
        if not self.equilibria:
            raise ModelError("There is no equilibrium whose stability could be proved.")
        self.check_size("analyze", limits.BRANCH_COMPARTMENTS)
        work = partial(global_stability_of, self.system, self.equilibria)
        return held_globally(self.system, self.limited("analyze", work, is_core=not self.is_large))

    @_once
    def outcome(self) -> str:
        """The output of a run that tells most: the peak if there is one, or else the end."""
        run = self.run(self.model)
        has_peak = run.peak > 1.01 * max(run.initial, run.final)
        return f"{'peak' if has_peak else 'final'}({' + '.join(self.watched_terms)})"

    @_once
    def elasticities(self) -> pd.Series:
        """Those of R0, or without one of `outcome`, the largest first."""
        if not self.model.parameters:
            raise ModelError("The model has no parameters.")
        model, output = (self.system.model, "r0()") if self.has_r0 else (self.model, self.outcome)
        options: Any = {"until": self.until, "rtol": self.settings.rtol, "vary": self.varied}
        work = partial(elasticities, model, output, **options)
        found = self.limited("sensitivity", work, is_core=True)
        return found.sort_values(key=lambda s: s.abs().round(9), ascending=False, kind="stable")

    @_once
    def levers(self) -> list[str]:
        """The parameters that move R0, the strongest first."""
        if not self.r0.value:
            raise ModelError("R0 is 0, so no parameter moves it.")
        names = [name for name, size in self.elasticities.items() if abs(size) > 1e-9]
        if not names:
            raise ModelError("No parameter moves R0.")
        return names

    @_once
    def transmission(self) -> str:
        """The parameter of new infections that raises R0 most, or else any that moves it."""
        dynamics = self.model.dynamics
        rates = (parse_in(dynamics, text) for text in self.r0.new_infections.values())
        inside = dynamics.inputs(*rates).difference(self.model.memory.order_parameters)
        names = set(map(family_of, inside))
        raising = [name for name in self.levers if name in names and self.elasticities[name] > 0]
        # A family that ties with a single parameter gives way to it.
        sizes = self.elasticities[raising].round(6).to_dict()
        return max(sizes, key=lambda x: (sizes[x], x in inside), default=self.levers[0])

    @_once
    def plan(self) -> Plan:
        work = partial(optimize, self.model, until=self.until)
        return self.limited("optimize", work, is_core=True, patience=PLAN_PATIENCE)

    @_once
    def claims(self) -> pd.DataFrame:
        return verify(self.given, time=self.settings.time)

    @_once
    def posterior(self) -> Posterior:
        assert self.fit
        return self.fit.sample(**self.settings.posterior)

    @property
    def _appraisal(self) -> dict[str, Any]:
        until = calendar_of(self.fit or self.model).moment(self.until)
        return {"options": None, "until": until, **self.settings.interventions}

    @_once
    def interventions(self) -> Interventions:
        source = self.posterior if self.settings.posterior else self.fit or self.model
        return interventions(
            source, **self._appraisal, seed=self.settings.seed, rtol=self.settings.rtol
        )

    @_once
    def comparison(self) -> Comparison:
        assert self.fit
        return self.fit.compare(**self.settings.compare)

    @_once
    def forecast(self) -> Forecast:
        assert self.fit
        return self.fit.forecast(**{"horizon": self._horizon, **self.settings.forecast})

    @_once
    def backtest(self) -> Backtest:
        assert self.fit
        return self.fit.backtest(**{"horizon": self._horizon, **self.settings.backtest})

    @property
    def _horizon(self) -> float:
        assert self.fit
        times = self.fit.fitted.index
        span = times.max() - times.min()
        is_dated = isinstance(span, pd.Timedelta)
        ahead = _FORECAST_SHARE * (span / pd.Timedelta(days=1) if is_dated else span)
        return float(f"{ahead:.1g}")
