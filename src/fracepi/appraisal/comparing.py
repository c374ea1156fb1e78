"""`interventions`: the baseline and each option are run, and their draws are kept in pairs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fracepi.appraisal.arms import Arm, Job, Window
from fracepi.appraisal.baseline import (
    Baseline,
    Source,
    baseline_of,
    calendar_of,
    estimates_of,
    model_of,
)
from fracepi.appraisal.calendar import Calendar
from fracepi.appraisal.curves import Curves, followed
from fracepi.appraisal.options import BASELINE, Option, blamed, read_options
from fracepi.appraisal.result import Interventions, spaceless
from fracepi.errors import ArgumentError, FracepiError, SolverError, shorten
from fracepi.inference.problem import Settings
from fracepi.modeling import Model
from fracepi.modeling.expressions import call, walk
from fracepi.modeling.flows import flows_of, infected_hosts
from fracepi.modeling.strata import family_of
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.values import constant
from fracepi.progress import Progress, reporter
from fracepi.sensitivity.arguments import check_size, documented, texts
from fracepi.sensitivity.distributions import Vary
from fracepi.sensitivity.execution import memory_warnings, tally
from fracepi.sensitivity.outputs import Answers, Output, parse_output
from fracepi.wording import Caution, Cautions, listed

_NOTABLE_SHARE = 0.05


def _usual_outputs(model: Model) -> list[str]:
    """The peak of the hosts who are infected, and how many become so."""
    if not model.infected:
        raise ArgumentError(
            f"Name the outputs to compare, such as peak({model.compartments[-1]}): the model "
            "lists no `infected` compartments."
        )
    hosts = infected_hosts(model.dynamics, model.infected)
    infected, targets = set(model.infected), set(hosts)
    flows = flows_of(model.dynamics)
    entering = (x for x in flows if x.target in targets and x.source not in infected)
    ends = ((family_of(flow.source or ""), family_of(flow.target or "")) for flow in entering)
    totals = dict.fromkeys(f"total({source} -> {target})" for source, target in ends)
    return [
        f"peak({' + '.join(model.strata.shortened(hosts))})",
        *filter(None, [" + ".join(totals)]),
    ]


def _asked(model: Model, outputs: Any, capacity: Any) -> tuple[list[str], dict[str, float]]:
    """The outputs, which include each that has a capacity, and the capacities."""
    if not isinstance(capacity, Mapping | None):
        raise ArgumentError("capacity takes a number by output, such as {'peak(H)': 45000}.")
    capacity = capacity or {}
    limited = texts(list(capacity), "capacity") if capacity else []
    named = texts(outputs, "outputs") if outputs is not None else limited or _usual_outputs(model)
    labels = {spaceless(text): text for text in [*named, *limited][::-1]}
    named += [text for text in limited if labels[spaceless(text)] not in named]
    return named, {labels[spaceless(x)]: constant(capacity[x], "A capacity") for x in limited}


def _window(model: Model, calendar: Calendar, since: Any, until: Any) -> Window:
    first = calendar.from_axis(calendar.last) if since is None else calendar.time_of(since, "since")
    if until is None and not (model.until and model.until > first):
        raise ArgumentError(
            f"The options begin at {calendar.text(first)}, and the model has no later `until`. "
            "Say when the runs end, with until= or --until."
        )
    last = float(model.until or 0) if until is None else calendar.time_of(until, "until")
    calendar.moments([first, last])
    if not max(first, 0) < last:
        when = "the options begin" if first > 0 else "the model starts"
        raise ArgumentError(
            f"until, {calendar.text(last)}, must come after {when}, at "
            f"{calendar.text(max(first, 0))}. It is the end of the runs, not their length."
        )
    return Window(first, last)


def _arms(
    baseline: Baseline,
    options: Sequence[Option],
    outputs: Sequence[Output],
    window: Window,
    seed: int,
) -> list[Arm]:
    arms = []
    for option in options:
        try:
            arms.append(Arm(baseline, option, outputs, window, seed))
        except FracepiError as error:
            raise blamed(option.name, error) from None
    idle = [name for arm in arms for name in arm.changes][:1]
    return [Arm(baseline, Option(BASELINE, {}, {}, {}, []), outputs, window, seed, idle), *arms]


def checked(
    source: Source,
    options: Any,
    outputs: Any = None,
    until: Any = None,
    since: Any = None,
    capacity: Any = None,
) -> tuple[Calendar, Window, list[Option], list[Output], dict[str, float]]:
    """The arguments of `interventions`, read. That needs no draws, which can take long."""
    plain, calendar = model_of(source), calendar_of(source)
    window, chosen = _window(plain, calendar, since, until), read_options(plain, calendar, options)
    labels, capacities = _asked(plain, outputs, capacity)
    asked = [Output(x, parse_output(plain, calendar.without_dates(x)).tree) for x in labels]
    if not isinstance(source, Model):
        for arm in _arms(estimates_of(source), chosen, asked, window, 0):
            arm.prepared(asked, 1e-6)
    return calendar, window, chosen, asked, capacities


def _doubts(answers: Mapping[str, Answers]) -> Iterator[Caution]:
    """One of each kind, for the first option that has it."""
    count, kinds = len(answers[BASELINE].results), dict[str, dict[str, dict[int, Caution]]]()
    for name, each in answers.items():
        for run, text in each.doubts.items():
            kinds.setdefault(text.code, {}).setdefault(name, {})[run] = text
    kinds.pop("late-peak", None)  # `_about_peaks` says more
    for by_option in kinds.values():
        (name, runs), *others = by_option.items()
        (text,) = (
            runs.values() if count == 1 else tally("doubtful-runs", runs, count, "have a warning")
        )
        also = f" (and also {listed(repr(shorten(x)) for x, _ in others)})" if others else ""
        yield text.after(f"Under '{shorten(name)}'{also}: ")


def _about_memory(jobs: Sequence[Job], answers: Mapping[str, Answers]) -> list[Caution]:
    """An option may set orders, and so have a kind of warning that the baseline lacks."""
    found: list[Caution] = []
    for job, (name, each) in zip(jobs, answers.items(), strict=True):
        told = {text.code for text in found}
        opening = "" if name == BASELINE else f"Under '{shorten(name)}': "
        own = memory_warnings(job.evaluator, job.values, each.failures)
        found += [text.after(opening) for text in own if text.code not in told]
    return found


def _kept(answers: Mapping[str, Answers], warnings: Cautions) -> np.ndarray:
    """The draws that every option could run. Any other would lack its pair."""
    count, failures = len(answers[BASELINE].results), dict[int, str]()
    for name, each in answers.items():
        for draw, reason in each.failures.items():
            failures.setdefault(draw, f"Under '{shorten(name)}': {reason}")
    if 2 * len(failures) > count:
        opening = f"{len(failures):,} of {count:,} draws failed. " if count > 1 else ""
        raise SolverError(opening + failures[min(failures)])
    if failures:
        warnings.add(
            "failed-runs",
            f"{len(failures):,} of {count:,} draws failed, and are left out of every option, "
            f"which may bias the results. {failures[min(failures)]}",
        )
    return np.delete(np.arange(count), list(failures))


def _without_noise(results: np.ndarray, baseline: np.ndarray, noise: float) -> np.ndarray:
    """The baseline's own values for an output that differs from them only by the solver's error.

    That error has the same sign in every draw, so its interval would exclude 0.
    """
    is_unchanged = np.isclose(results, baseline, rtol=noise, atol=0).all(axis=0)
    return np.where(is_unchanged, baseline, results)


def _about_peaks(
    label: str, times: Mapping[str, np.ndarray], window: Window, calendar: Calendar
) -> Iterator[Caution]:
    """`times` are those of a peak in the output, by option."""
    since, until = window
    if since > 0 and (share := np.mean(times[BASELINE] < since * (1 - 1e-9))) > _NOTABLE_SHARE:
        where = f" in {share:.0%} of the draws" if share < 1 else ""
        yield Caution(
            "past-peak",
            f"The maximum behind {label} comes before the options begin{where}, so none can lower "
            f"it. For the peak from then on, multiply its curve by step({since:g}).",
        )
    late = [x for x, each in times.items() if np.mean(each >= until * (1 - 1e-9)) > _NOTABLE_SHARE]
    if late:
        yield Caution(
            "late-peak",
            f"Under {listed(repr(shorten(name)) for name in late)}, the maximum behind {label} "
            f"may come after the runs end, at {calendar.text(until)}. An outbreak that is only put "
            "off then looks averted: give a later `until`.",
        )


def _timings(outputs: Sequence[Output]) -> list[Output]:
    """The time of each peak that is asked for."""
    found = {
        call("peak_time", *node.args): label
        for label, tree in outputs[::-1]
        for node in walk(tree)
        if node.op in ("peak", "peak_time")
    }
    return [Output(label, tree) for tree, label in found.items()]


def _counted_over(progress: Progress, part: int, parts: int, done: int, total: int) -> None:
    progress(part * total + done, parts * total)


@documented
@handles(*EVERY_KIND, model_in=model_of)
def interventions(
    model: Source,
    options: Mapping[str, Mapping[str, Any] | str] | Sequence[str],
    outputs: str | Sequence[str] | None = None,
    *,
    until: Any = None,
    since: Any = None,
    capacity: Mapping[str, float] | None = None,
    vary: Vary = None,
    samples: int | None = None,
    level: float | None = None,
    seed: int = 0,
    rtol: float = 1e-6,
    executor: Any = None,
    progress: Progress | None = None,
) -> Interventions:
    """Run a baseline and several options on the same draws, and say what each averts.

    Every run starts at time 0 and goes on through `since`, so an option keeps the memory of the
    past. What it averts is the baseline's output less its own, draw by draw.

    Parameters
    ----------
    model : Fit, Posterior or Model
        A fit gives bootstrap draws, and a posterior its own. A plain model has one run for each
        option, unless `vary` or an option makes something uncertain.
    options : dict, or sequence of str
        By the option's name: its new values by name, or the name of a scenario of the model. A
        new value is a number, an expression such as "0.6 * beta" or
        "beta * (1 - 0.4 * pulse(30, 60))", or a `scipy.stats` distribution of the new value
        itself. For an uncertain effect, name it:
        ``{"beta": "(1 - effect) * beta", "effect": scipy.stats.beta(8, 12)}``.
    outputs : str or sequence of str, optional
        As for `sweep`, such as "peak(H)" or "total(H -> D)". Each covers the whole run, from time
        0 to `until`. By default, the peak of the infected hosts, and their new infections.
    until, since : float or date, optional
        When the runs end, and when the options begin: on the data's axis or, as a number where
        the data have dates, in the model's time. By default, the model's own `until`, and the
        data's last row or else time 0.
    capacity : dict, optional
        A limit by output, such as {"peak(H)": 45000}, for the summary and the figure.
    vary : sequence of str, mapping or DataFrame, optional
        For a plain model, its uncertain values, as for `prcc`.
    samples : int, optional
        The number of draws. By default 200 refits, a posterior's draws up to 4,000, 400 if rates
        drift, and 1,000 for a plain model.
    level : float, optional
        The level of the intervals. By default the fit's, or else 0.95.
    seed : int
        Fixes the draws of uncertain values. A fit's own seed fixes its refits.
    rtol : float
        The solver's relative tolerance.
    %(executor)s
    %(progress)s

    Returns
    -------
    Interventions

    Raises
    ------
    ArgumentError, ModelError
        If an option changes in mid-run what cannot change then: an initial value, an order or a
        delay.
    SolverError
        If most draws fail.

    References
    ----------
    .. [1] J. Kaminsky, L. T. Keegan, C. J. E. Metcalf and J. Lessler, "Perfect counterfactuals for
       epidemic simulations", Philosophical Transactions of the Royal Society B 374, 20180279, 2019.

    Examples
    --------
    >>> import fracepi
    >>> options = {"closure": {"beta": "0.6 * beta"}}
    >>> result = fracepi.interventions(fracepi.load("sir"), options, "peak(I)", since=20)
    >>> print(result.table.loc[("closure", "peak(I)"), "averted"] > 0)
    True
    """
    level, seed, *_ = Settings.checked(
        getattr(model, "level", 0.95) if level is None else level, seed, None
    )
    calendar, window, chosen, asked, capacities = checked(
        model, options, outputs, until, since, capacity
    )
    labels, timed = [each.label for each in asked], [*asked, *_timings(asked)]
    is_uncertain, report = any(option.sizes for option in chosen), reporter(progress)
    baseline = baseline_of(model, window.until, samples, vary, is_uncertain, seed, progress)
    check_size(len(baseline.leads), (len(chosen) + 1) * len(timed))
    arms = _arms(baseline, chosen, asked, window, seed)
    jobs, answers = [arm.prepared(timed, rtol) for arm in arms], {}
    for part, (arm, job) in enumerate(zip(arms, jobs, strict=True)):
        counted = partial(_counted_over, report, part, len(arms))
        answers[arm.option.name] = job.run(executor, counted)
    warnings = Cautions(baseline.warnings)
    warnings += [x.after(f"Under '{shorten(a.option.name)}': ") for a in arms for x in a.warnings]
    kept = _kept(answers, warnings)
    warnings += _doubts(answers)
    warnings += _about_count(len(kept), level)
    warnings += _about_memory(jobs, answers)
    usual, noise = answers[BASELINE].results[kept], max(3 * rtol, jobs[0].evaluator.rtol)
    results = {name: _without_noise(x.results[kept], usual, noise) for name, x in answers.items()}
    for column, (label, _) in list(enumerate(timed))[len(asked) :]:
        times = {name: each[:, column] for name, each in results.items()}
        warnings += _about_peaks(label, times, window, calendar)
    frames = {name: pd.DataFrame(x[:, : len(asked)], kept, labels) for name, x in results.items()}
    draws = pd.concat(frames, axis=1, names=["option", "output"]).rename_axis("draw")
    warnings += _about_options(draws, window, calendar, not isinstance(model, Model))
    return Interventions(
        draws,
        {option.name: option.words for option in chosen},
        capacities,
        calendar.moment(window.since),
        calendar.moment(window.until),
        level,
        list(dict.fromkeys(warnings)),
        Curves(calendar, arms, followed(labels), kept, rtol),
    )


def _about_count(draws: int, level: float) -> Iterator[Caution]:
    """The whole range of n draws holds a further one with the chance (n - 1)/(n + 1)."""
    held = (draws - 1) / (draws + 1)
    if 0 < held < level - 1e-9:
        yield Caution(
            "few-draws",
            f"With {draws:,} draws the intervals are their whole range, which holds about "
            f"{100 * held:.3g}% and not {100 * level:g}%. Take more samples.",
        )


def _about_options(
    draws: pd.DataFrame, window: Window, calendar: Calendar, has_data: bool
) -> Iterator[Caution]:
    if has_data and window.since < calendar.from_axis(calendar.last) - 1e-9:
        yield Caution(
            "counterfactual", "The options begin before the data end: this is a counterfactual."
        )
    for name in draws.columns.unique("option")[1:]:
        if draws[name].equals(draws[BASELINE]):
            yield Caution(
                "no-effect",
                f"The option '{shorten(name)}' changes no output. Check that it acts between the "
                f"model's times {window.since:g} and {window.until:g}: those in step() and pulse() "
                "count from the model's time 0, not from `since`.",
            )
