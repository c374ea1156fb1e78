"""The phase portrait, and curves over the values of a parameter."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from fracepi.errors import FracepiError, ModelError
from fracepi.figures.phase import draw_phase
from fracepi.modeling import Model
from fracepi.modeling.expressions import named, negate, number, walk
from fracepi.modeling.flows import flows_of, tallies
from fracepi.modeling.strata import family_of
from fracepi.reporting.document import Block, Heading, Paragraph, Table, picture
from fracepi.reporting.phrases import described, output_name
from fracepi.reporting.sections.curves import by_order, compared, trusted_runs
from fracepi.reporting.settings import AROUND
from fracepi.reporting.shared_results import Study
from fracepi.sensitivity import elasticities
from fracepi.simulation.solution import drawn_runs
from fracepi.simulation.variants import typeset_labels, variants
from fracepi.wording import joined

_TIE = 1e-3  # the share by which the elasticities of a run may be uncertain


def _usual_axes(study: Study) -> Sequence[str]:
    """The susceptible against the infected, or else the first compartments that rates read."""
    model = study.model
    if len(model.compartments) < 2:
        raise ModelError("A phase portrait needs two compartments. `--phase` takes expressions.")
    names = sorted(model.compartments, key=tallies(model.dynamics).__contains__)
    families = list(model.strata.grouped(names))
    others = [name for name in names if name not in study.watched]
    if not (model.infected and others):
        return (families if families[1:] else names)[:3]
    sources = {source for source, target, _ in flows_of(model.dynamics) if target in study.watched}
    susceptible = max(others, key=lambda name: (name in sources, model.initial[name] > 0))
    return family_of(susceptible), " + ".join(study.watched_terms)


def phase_portrait(study: Study) -> Iterator[Block]:
    yield Heading("Phase portrait")
    axes = study.settings.phase or _usual_axes(study)
    found, _ = trusted_runs(study, by_order(study.model))  # the curves above say what is left out
    if not found:
        raise ModelError("There is no run to draw.")
    paths = drawn_runs([run.solution for run in found.values()], list(found), axes)
    rows = [
        (label, *row)
        for label, run in found.items()
        for row in np.column_stack([run.solution.t, *(run.solution[x] for x in axes)]).tolist()
    ]
    caption = f"Phase portrait of {joined(list(axes), 'and')}, at several orders."
    caption += " A circle marks the start, and arrows the direction of time."
    if any(run.doubt for run in found.values()):
        caption += " The model's own run cannot be trusted: see its warning."
    data = Table("phase-portrait", "", ["Run", "t", *axes], rows)
    yield picture("phase-portrait", caption, partial(draw_phase, paths), data)


def _elasticities(study: Study) -> pd.Series:
    """Those of the run, since R0 may rest most on a rate too slow to move the curves."""
    if study.has_r0 and not study.is_large:
        with contextlib.suppress(FracepiError):
            work = partial(
                elasticities,
                study.model,
                study.outcome,
                vary=study.varied,
                until=study.until,
                rtol=study.settings.rtol,
            )
            return study.limited("sensitivity", work)
    return study.elasticities


def _strongest(study: Study) -> tuple[str, str]:
    """The parameter with the largest elasticity, and of what. Transmission wins a tie."""
    found = _elasticities(study)
    sizes = found.abs().dropna()
    model = study.model
    sizes = sizes[[x in model.parameters and not model.sets_order(x) for x in sizes.index]]
    if sizes.empty or not sizes.max():
        raise ModelError("No parameter stands out to be varied. `--over` names one.")
    tied = sizes.index[sizes >= (1 - _TIE) * sizes.max()]
    with contextlib.suppress(ModelError):
        if study.has_r0 and study.transmission in tied:
            return study.transmission, found.attrs["output"]
    return tied[0], found.attrs["output"]


def _is_share(model: Model, name: str) -> bool:
    """Whether the rates hold 1 - name, as for a probability."""
    trees = (*model.dynamics.equations.values(), *model.dynamics.definitions.values())
    ends = {number(1), negate(named(name))}
    return any(node.op == "add" and ends <= set(node.args) for tree in trees for node in walk(tree))


def _around(model: Model, name: str) -> list[float]:
    """The model's own value, and those within half of it either way that the model allows."""
    low, high = model.bounds(name)
    own = model.values.get(name)
    if not own:
        raise ModelError(f"{name} has no size to go by. Give its values: `--over {name}=A,B,C`.")
    if own <= 1 and _is_share(model, name):
        high = min(high, 1.0)
    values = {own}
    for factor in AROUND:
        value = own if factor == 1 else min(max(float(f"{factor * own:.3g}"), low), high)
        with contextlib.suppress(ModelError):  # such as phases that would be out of order
            values.add(model.with_values({name: value}).values[name])
    return sorted(values)


def curves_over(study: Study) -> Iterator[Block]:
    model, asked = study.model, study.settings.over
    if not (asked or model.parameters):
        return
    yield Heading("Curves at several values")
    reason = ""
    if not asked:
        name, output = _strongest(study)
        asked, subject = {name: None}, output_name(study, output)
        others = "parameter but an order" if model.memory.order_parameters else "parameter"
        others = others.replace("parameter", "parameter without strata") if model.strata else others
        reason = f" By elasticity, no {others} moves {subject} more. `--over` chooses another."
    axes = {name: values or _around(model, name) for name, values in asked.items()}
    yield Paragraph(f"These runs vary {described(model, axes)}.{reason}")
    models = variants(model, [{}], axes)
    labelled: dict[str, Model] = dict(zip(typeset_labels(models, axes), models, strict=True))
    subject = f"at several values of {joined(list(axes), 'and')}"
    yield from compared(study, "over", subject, labelled, is_brief=True)
