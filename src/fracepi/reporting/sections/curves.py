"""Solutions under several orders and operators."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from fracepi.figures.curves import Run as Line
from fracepi.figures.curves import draw_curves
from fracepi.modeling import Model
from fracepi.modeling.orders import lasting_order, orders_in_use, under_operator
from fracepi.modeling.traits import FRACTAL, PHASES
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.numerics.operators import OPERATOR_TITLES
from fracepi.reporting import runs
from fracepi.reporting.document import Block, Heading, Omission, Paragraph, Table, picture
from fracepi.reporting.phrases import time_text, time_zero, watched_name, watched_sum
from fracepi.reporting.shared_results import Study
from fracepi.simulation.solution import Solution, run_of
from fracepi.wording import listed

_MOST_PANELS = 9
_MOST_COLUMNS = 200  # of a CSV file on strata, beyond which it has their totals


def _totals(model: Model, states: np.ndarray) -> dict[str, Any]:
    rows = dict(zip(model.compartments, states, strict=True))
    return {name: sum(rows[x] for x in own) for name, own in model.strata.grouped(rows).items()}


def table_of_runs(study: Study, name: str, solved: Mapping[str, Solution]) -> Table:
    model, rows = study.model, list[tuple[Any, ...]]()
    is_summed = model.strata and len(model.compartments) > _MOST_COLUMNS
    for label, run in solved.items():
        states = list(_totals(model, run.y).values()) if is_summed else run.y
        rows += [(label, *row) for row in np.column_stack([run.t, *states]).tolist()]
    names = model.strata.grouped(model.compartments) if is_summed else model.compartments
    return Table(name, "", ["Run", "t", *names], rows)


def line_of(
    study: Study, label: str, times: np.ndarray, states: np.ndarray, is_brief: bool = False
) -> Line:
    """Every compartment's total, or of a large model the infected in all and the first few."""
    rows = dict(zip(study.model.compartments, states, strict=True))
    curves = _totals(study.model, states)
    if is_brief or len(curves) > _MOST_PANELS:
        total = {watched_sum(study): sum(rows[name] for name in study.watched)}
        curves = dict(list((total | curves).items())[: 1 if is_brief else 6])
    dates = study.dates(times)
    axis = Lettering.of(study.model).axis
    return Line(label, times if dates is None else dates, {axis(x): y for x, y in curves.items()})


def trusted_runs(
    study: Study, models: Mapping[str, Model]
) -> tuple[dict[str, runs.Run], list[Omission]]:
    """The runs to draw, among which the model's own always is, and why others are left out."""
    shown, omissions = {}, []
    for label, model in models.items():
        try:
            run = study.run(model)
        except runs.UNSOLVED as error:
            omissions.append(Omission(f"{label} is left out. {error}"))
            continue
        if run.doubt and run is not study.own_run:
            omissions.append(Omission(f"{label} is left out. {run.doubt}"))
        else:
            shown[label] = run
    return shown, omissions


def compared(
    study: Study, name: str, subject: str, models: Mapping[str, Model], is_brief: bool = False
) -> Iterator[Block]:
    """A figure and a table of the runs. A brief figure has only the watched compartments' sum."""
    shown, omissions = trusted_runs(study, models)
    yield from omissions
    if not shown:
        return
    names, is_dated = study.model.compartments, study.dates([study.until]) is not None
    lines = [
        line_of(study, label, *run_of(run.solution).outline(), is_brief)
        for label, run in shown.items()
    ]
    data = table_of_runs(study, f"curves-{name}", {x: run.solution for x, run in shown.items()})
    caption = f"Solutions {subject}."
    if study.model.strata:
        caption += " Each curve is a total over the strata."
    if len(lines[0].curves) < len(names) == len(data.header) - 2:
        caption += f" The CSV file has all {len(names)} compartments."
    caption += time_zero(study)
    plot = partial(draw_curves, lines, study.model.time_unit)
    yield picture(f"curves-{name}", caption, plot, data)
    peaks = []
    for label, run in shown.items():
        when = Verbatim(time_text(study, run.peak_time)) if is_dated else run.peak_time
        # On a plateau, only the solver's error makes one moment the highest.
        is_level = run.peak - run.final < 10 * study.settings.rtol * abs(run.peak)
        is_known = not (is_level and 0 < run.peak_time < study.until)
        final = "almost 0" if run.has_vanished else run.final
        peaks.append((label, run.peak, when if is_known else None, final))
    caption = f"Peak and final value of {watched_name(study)} {subject}."
    if any(when is None for _, _, when, _ in peaks):
        caption += " A dash marks a run that levels off, and so has no one highest moment."
    header = ["Run", "Highest", "At time", f"At {time_text(study, study.until)}"]
    yield Table(f"peaks-{name}", caption, header, peaks, digits=4)
    for label, run in shown.items():
        if run.doubt:
            yield run.doubt.after(f"{label} is drawn, but cannot be trusted. ")


def _mixes_operators(model: Model) -> bool:
    return len({each.operator for each in model.timeline}) > 1


def by_order(model: Model) -> dict[str, Model]:
    """The model at several orders, each with its label."""
    return {
        f"Order {each.shared_order:g}" if lasting_order(each) else "The model's orders": each
        for each in runs.at_several_orders(model)
    }


def orders(study: Study) -> Iterator[Block]:
    model = study.model
    text = "At order 1 a model has no memory. The lower the order, the stronger the memory."
    if not (study.settings.until or model.until):
        text += f" The model gives no end time, so the runs end at {time_text(study, study.until)}:"
        text += " `--until` changes that."
    if study.settings.forecast.get("changes"):
        text += " These runs keep the fitted values: the changes hold only in the forecast."
    if PHASES(model):
        text += " A run at one order has it in every phase, and its memory restarts with each."
    elif model.shared_order is None:
        own = model.memory.describe_orders().removeprefix("orders ")
        text += f" Its own orders are unequal: {own}."
    if tied := orders_in_use(model):
        text += f" Whatever rests on {listed(tied)} moves with the order too."
    if FRACTAL(model):
        text += " Every run keeps the fractal dimension."
    yield Paragraph(text)
    under = "each phase's own" if _mixes_operators(model) else f"the {model.memory.title}"
    subject = f"at several orders, under {under} operator"
    yield from compared(study, "orders", subject, by_order(model))


def operators(study: Study) -> Iterator[Block]:
    yield Heading("The choice of operator")
    model = runs.with_memory(study.model)
    text = (
        "The same order means different things under different operators. Under "
        "Atangana-Baleanu-Caputo and Caputo-Fabrizio a solution also jumps wherever the rates "
        "start or switch, which is a property of those operators and not of an epidemic."
    )
    if any(each.continuous for each in model.timeline):
        text += " Where the model is `continuous`, the jump at the start is taken out."
    models = {title: under_operator(model, key) for key, title in OPERATOR_TITLES.items()}
    if _mixes_operators(model):
        text += " A run under one operator has it in every phase."
        models["The model's operators"] = model
    yield Paragraph(text)
    order = model.memory.describe_orders() if lasting_order(model) else "the model's orders"
    yield from compared(study, "operators", f"under each operator, at {order}", models)
