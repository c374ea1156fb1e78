"""The few plain sentences with which a report opens."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from fracepi.analysis.cross_check.long_run import LongRun
from fracepi.analysis.cross_check.outbreak import outbreak
from fracepi.analysis.reproduction.r0 import parts_of, stratum_sentences
from fracepi.analysis.reproduction.r0_remarks import order_dependence
from fracepi.errors import FracepiError
from fracepi.modeling.orders import has_memory, orders_in_use
from fracepi.modeling.stand_ins import stand_in_warnings, stand_ins
from fracepi.modeling.typesetting.notation import number_text
from fracepi.reporting import runs
from fracepi.reporting.phrases import (
    described,
    output_name,
    rounded,
    time_text,
    watched_name,
)
from fracepi.reporting.shared_results import Study
from fracepi.wording import Caution, describe_time, gathered, joined, listed

_NOTICEABLE = 0.01
_LEADERS, _MINOR = 3, 0.05  # a parameter is minor below this share of the strongest


def _near_one(value: float) -> str:
    """Three digits, or as many as it takes to show on which side of 1 the value lies."""
    return next((text for n in range(3, 12) if (text := number_text(value, n)) != "1"), "1")


def _spread(study: Study) -> Iterator[str]:
    model = study.model
    if not model.infected:
        yield "The model lists no `infected` compartments, so it has no R0."
        return
    if study.needs_time:
        yield "The rates change with time, so there is no one R0. `--freeze 0` gives it at t = 0."
        return
    value, when = _near_one(study.r0.value), ""
    if study.system.is_frozen:
        moment = describe_time(model.time_unit, rounded(study.system.time or 0))
        when = f"With the rates frozen at {moment}, "
    held = outbreak(study.system, study.r0, rounded)
    side = f"{'above' if study.r0.value > 1 else 'below'} the threshold of 1{held.meaning}"
    if value == "1":
        side = "exactly the threshold between dying out and spreading"
    yield f"{when}R0 = {value}, {side}."
    yield from held.remarks
    yield from parts_of(study.r0).sentences(_near_one)
    yield from stratum_sentences(study.r0)


def _long_run(study: Study) -> Iterator[str]:
    if study.needs_time:
        return
    proofs = None
    with contextlib.suppress(FracepiError):
        proofs = study.global_stability
    r0 = study.r0 if study.has_r0 else None
    yield from LongRun(study.system, study.equilibria, r0, proofs, rounded).sentences()


def _story(study: Study, run: runs.Run) -> str:
    initial, peak, peak_time, final = run.initial, run.peak, run.peak_time, run.final
    end = f"{rounded(final)} at {time_text(study, study.until)}"
    if run.has_vanished:
        end = f"almost 0 by {time_text(study, study.until)}"
    if peak > (1 + _NOTICEABLE) * max(initial, final):
        if not peak_time:
            return f"jumps at once to {rounded(peak)}, and is {end}"
        return f"peaks at {rounded(peak)} around {time_text(study, peak_time)}, and is {end}"
    if abs(final - initial) <= _NOTICEABLE * abs(initial):
        return f"starts at {rounded(initial)}, and is {end}"
    return f"{'rises' if final > initial else 'falls'} from {rounded(initial)} to {end}"


def _course(study: Study) -> Iterator[str]:
    try:
        run = study.run(study.model)
    except FracepiError:
        yield "The model could not be solved at its own values: see the warning below."
        return
    if run.doubt:
        yield "The solution at the model's own values cannot be trusted: see the warning below."
    else:
        yield f"From the initial values, {watched_name(study)} {_story(study, run)}."
        if study.fit and study.fit.drift:
            yield "That is without the drift, so it is not the course that was fitted."
        if study.settings.forecast.get("changes"):
            yield "That is at the fitted values: the changes hold only in the forecast."


def _drivers(study: Study) -> Iterator[str]:
    if not study.model.parameters or not (study.has_r0 or not study.run(study.model).doubt):
        return
    sizes = study.elasticities[study.elasticities.abs() > 1e-9]
    subject = output_name(study, study.elasticities.attrs["output"])
    if sizes.empty:
        yield f"No parameter moves {subject}."
        return
    sizes = sizes[sizes.abs() >= _MINOR * sizes.abs().max()]
    cut = 0.995 * abs(sizes.iloc[:_LEADERS].iloc[-1])  # so that a tie is not broken by chance
    groups: dict[str, list[str]] = {}
    for name, size in sizes[sizes.abs() >= cut].items():
        effect = f"{'raises' if size > 0 else 'lowers'} {{}} by about {abs(size):.2g}%"
        groups.setdefault(effect, []).append(name)
    clauses = [
        f"{'in' if place else 'A rise of 1% in'} {described(study.model, names, 'or')} "
        + (effect.replace("about ", "").format("it") if place else effect.format(subject))
        for place, (effect, names) in enumerate(groups.items())
    ]
    yield "; one ".join(clauses) + "."
    if any(name in study.model.strata.families for names in groups.values() for name in names):
        yield "A parameter with strata rises in all of them at once."


def _memory(study: Study) -> Iterator[str]:
    model, remembering = study.model, runs.with_memory(study.model)
    plain, other = study.run(runs.without_memory(model)), study.run(remembering)
    if not (plain.doubt or other.doubt):
        scope = " in every phase" if model.memory.phases else ""
        if tied := orders_in_use(model):
            scope += f", which also sets {listed(tied)}"
        if has_memory(model):
            yield f"Without memory (order 1{scope}), {watched_name(study)} {_story(study, plain)}."
        else:
            memory = remembering.memory
            trial = memory.describe_orders() if memory.phases else memory.describe()
            opening = f"This model has no memory. With memory ({trial}{scope}),"
            yield f"{opening} {watched_name(study)} {_story(study, other)}."
    if study.has_r0:
        yield order_dependence(study.system, study.r0.value) or "R0 is the same at every order."
    if stand_ins(model) or orders_in_use(model):
        return  # it may then be the rates that change stability, not the memory
    with contextlib.suppress(FracepiError):
        for state in study.states:
            if state.critical_order and 0 < state.critical_order < 1:
                yield (
                    f"Memory can also damp oscillations: under Caputo the {state.name} is stable "
                    f"only below order {_near_one(state.critical_order)}."
                )
                break


def _plan(study: Study) -> Iterator[str]:
    if study.model.objective:
        plan = study.plan
        before = plan.baseline_objective
        change = "to" if before is None else f"from {rounded(before)} to"
        yield (
            f"The best plan found for {listed(study.model.strata.terms(plan.use))} takes the "
            f"objective {change} {rounded(plan.objective)}."
        )
        if not plan.converged:
            yield "Its search did not converge."


def _data(study: Study) -> Iterator[str]:
    if study.fit:
        held = ", with each drifting rate held at its level" if study.fit.drift else ""
        yield f"This study is at the values fitted to the data{held}."
        yield from study.fit.summary().split("\n")
        yield study.comparison.summary().partition(". ")[0].removesuffix(".") + "."


def _forecast(study: Study) -> Iterator[str]:
    if study.fit:
        yield study.forecast.summary()
    if study.fit and study.settings.backtest:
        yield study.backtest.summary()


def _posterior(study: Study) -> Iterator[str]:
    if study.settings.posterior:
        yield study.posterior.summary()


def _interventions(study: Study) -> Iterator[str]:
    if study.settings.interventions:
        yield study.interventions.summary()


def _claims(study: Study) -> Iterator[str]:
    if study.given.claims:
        yield study.claims.attrs["summary"]


def _assumptions(study: Study) -> Iterator[str]:
    fitted = study.fit.estimates if study.fit else {}
    if names := [name for name in study.model.assumed if name not in fitted]:
        shown = listed(study.model.strata.shortened(names))
        yield f"Results that depend on these assumed values are only illustrative: {shown}."


def _left_out(study: Study) -> Iterator[str]:
    parts: dict[str, dict[str, None]] = {}
    for _, name, error in study.left_out:
        parts.setdefault(error.command, {})[name] = None
    named = [
        joined(list(names)) + (f" (`fracepi {command}`)" if command else "")
        for command, names in parts.items()
    ]
    if named:
        yield f"The model is too large for this report to give these parts: {'; '.join(named)}."


TOPICS: dict[str, Callable[[Study], Iterator[str]]] = {
    "Fit": _data,
    "Forecast": _forecast,
    "Posterior": _posterior,
    "Interventions": _interventions,
    "Spread": _spread,
    "In the long run": _long_run,
    "Course": _course,
    "What matters most": _drivers,
    "Memory": _memory,
    "Optimal control": _plan,
    "Printed results": _claims,
    "Assumptions": _assumptions,
    "Left out": _left_out,
}


def main_warnings(study: Study) -> Iterator[Caution]:
    """Those that bear on the findings. The others stand in their sections."""
    sources: list[Callable[[], Iterable[Caution]]] = [
        lambda: gathered(study.fit.warnings) if study.fit else [],
        lambda: study.posterior.warnings if study.settings.posterior else [],
        lambda: study.interventions.warnings if study.settings.interventions else [],
        lambda: stand_in_warnings(study.model, order_varies=True),
        lambda: study.run(study.model).solution.warnings,
        lambda: study.r0.warnings,
        lambda: study.r0.outbreak.warnings,
        lambda: study.equilibria.warnings,
    ]
    for source in sources:
        with contextlib.suppress(Exception):  # the section that met the error has told of it
            yield from source()
