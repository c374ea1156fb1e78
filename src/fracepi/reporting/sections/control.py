"""What would bring R0 to 1, and feedback toward an equilibrium."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from fracepi.analysis.feedback.control import control_of
from fracepi.analysis.scales import present, scaled_by
from fracepi.analysis.thresholds.critical import critical_values_of
from fracepi.errors import ModelError
from fracepi.figures.curves import draw_curves
from fracepi.modeling.expressions import named
from fracepi.modeling.typesetting.boxes import scripts, width
from fracepi.modeling.typesetting.notation import symbol, typeset, usual_symbol
from fracepi.modeling.user_expressions import parse_in
from fracepi.reporting.document import (
    Block,
    Equation,
    Formulas,
    Heading,
    Paragraph,
    Table,
    picture,
    table_of,
    without_blanks,
)
from fracepi.reporting.sections.curves import line_of
from fracepi.reporting.shared_results import FEW, Study
from fracepi.simulation.solution import run_of

_WIDEST_FORMULA = 45.0  # em
_MOST_FORMULAS, _MOST_LEVERS = 4, 3


def _formulas(study: Study, texts: Mapping[str, str]) -> Iterator[Block]:
    dynamics = study.model.dynamics
    boxes = {name: typeset(parse_in(dynamics, text)) for name, text in texts.items() if text}
    short = [name for name, box in boxes.items() if width(box) <= _WIDEST_FORMULA][:_MOST_FORMULAS]
    if short:
        yield Paragraph("Critical values (superscript c) in terms of the other parameters include")
        sides = [Equation(scripts(symbol(x), above=usual_symbol("c")), boxes[x]) for x in short]
        yield Formulas("critical-values", sides)


def critical_values(study: Study) -> Iterator[Block]:
    yield Heading("Bringing R0 to 1")
    names, has_strata = study.varied, bool(study.model.strata)
    movers = {*study.levers, *(x for x in names if present(study.model, x) == 0)}
    # Each costs a search for an endemic state, which is slow among many compartments.
    is_cut = has_strata and len(study.model.compartments) > FEW and study.levers[_MOST_LEVERS:]
    chosen = study.levers[:_MOST_LEVERS] if is_cut else names
    work = partial(critical_values_of, study.system, names=chosen)
    table = study.limited("control --all-critical", work, is_core=has_strata)
    reached = table.dropna(subset="critical")
    rows = [
        (named(x.Index), x.present, x.critical, x.safe_side, "" if np.isnan(x.fold) else x.fold)
        for x in reached.itertuples()
    ]
    if rows:
        yield Paragraph("At a parameter's critical value R0 is 1, with all others held fixed.")
        header = ["Parameter", "Present", "Critical", "R0 < 1 if", "Fold"]
        caption = "Critical values, the smallest relative change first."
        if is_cut:
            caption += f" Only the {_MOST_LEVERS} parameters that move R0 most were tried."
        if any(map(scaled_by, reached.index)):
            caption += " A scale is one factor on a parameter's values in all strata."
        if reached["fold"].notna().any():
            caption += " An established infection ends only beyond the fold (a saddle-node point)."
        yield without_blanks(Table("critical-values", caption, header, rows, digits=5))
        yield from _formulas(
            study, {x: f for x, f in reached["formula"].items() if x in study.model.values}
        )
    movers |= set(reached.index)
    notes = [
        text for name, text in table["note"].items() if text and {name, scaled_by(name)} & movers
    ]
    if notes:
        yield Paragraph(" ".join(notes))
    yield from table.attrs["warnings"]


def _target(study: Study) -> str | int:
    """The disease-free state, or in a model with no infection an unstable one if there is any."""
    if not study.states:
        raise ModelError("No equilibrium was found toward which to steer.")
    if study.model.infected:
        return "disease-free"
    return next((place for place, each in enumerate(study.states, 1) if not each.stable), 1)


def feedback(study: Study) -> Iterator[Block]:
    yield Heading("Feedback control")
    work = partial(control_of, study.system, equilibrium=_target(study), until=study.until)
    found = study.limited("control", partial(work, known=study.equilibria))
    yield Paragraph(
        "Linear feedback control adds a term with gain 𝑘 to the equation of a compartment 𝑦, to "
        f"steer it toward its target 𝑦*. {found.summary()}"
    )
    yield from study.unheard(found.warnings)
    runs = {"Uncontrolled": found.free, f"Controlled, gain {found.gain:.4g}": found.controlled}
    lines = [line_of(study, label, *run_of(run).outline()) for label, run in runs.items() if run]
    if lines:
        goal = [found.target.state.get(x, np.nan) for x in study.model.compartments]
        lines.append(line_of(study, "Target", np.array([0, study.until]), np.c_[goal, goal]))
        caption = "Solutions from the initial values, with and without feedback."
        if study.model.strata:
            caption += " Each curve is a total over the strata."
        data = table_of("feedback", found.to_frame().reset_index(allow_duplicates=True))
        yield picture("feedback", caption, partial(draw_curves, lines, study.model.time_unit), data)
