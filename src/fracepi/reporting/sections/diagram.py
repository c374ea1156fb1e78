"""The model's flow diagram. With strata it has a box for each family."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from fracepi.errors import ModelError
from fracepi.figures.flow_diagram import Arrow, draw_flow_diagram
from fracepi.modeling import Model
from fracepi.modeling.drivers import drivers
from fracepi.modeling.dynamics import Flow
from fracepi.modeling.expressions import Expression, add, named
from fracepi.modeling.flows import flows_of
from fracepi.modeling.indexed_equations import Indexed
from fracepi.modeling.strata import family_of
from fracepi.modeling.text import to_text
from fracepi.modeling.typesetting.boxes import Box, scripts, width
from fracepi.modeling.typesetting.lettering import formula_label
from fracepi.modeling.typesetting.notation import amount, typeset
from fracepi.reporting.document import Block, Equation, Formulas, Table, picture
from fracepi.reporting.shared_results import LARGE, Study
from fracepi.wording import Label

_MOST_BOXES, _MOST_ARROWS, _MOST_LABELS, _MOST_DASHED = 120, 400, 32, 60
_WIDEST_LABEL = 12.0  # em
# Each arrow with its rate. Until it is set, an arrow's label has only what follows the rate.
_Rates = dict[Arrow, Expression | None]


def _merged(model: Model) -> list[Flow]:
    rates: dict[tuple[str | None, str | None], list[Expression]] = defaultdict(list)
    for source, target, rate in flows_of(model.dynamics):
        rates[source, target] += rate.args if rate.op == "add" else [rate]
    return [Flow(*ends, add(parts)) for ends, parts in rates.items() if ends[0] != ends[1]]


def _arrows(model: Model, flows: list[Flow]) -> _Rates:
    """Each with its rate. An inflow that one compartment of another population drives, such as
    shedding, is a dashed arrow from that. Any other driver points at the flow that it drives."""
    rates: dict[Arrow, list[Expression]] = defaultdict(list)
    pointers = []
    for source, target, rate in flows:
        for term in rate.args if rate.op == "add" else [rate]:
            found = drivers(model, target, term) if target else []
            if source is None and len(found) == 1:
                rates[Arrow(found[0], target, is_dashed=True)].append(term)
            else:
                rates[Arrow(source, target)].append(term)
                pointers += [Arrow(x, target, is_dashed=True, via=source) for x in found]
    return dict.fromkeys(pointers) | {arrow: add(terms) for arrow, terms in rates.items()}


def _label(tree: Expression) -> Label:
    return formula_label(typeset(tree), to_text(tree))


def _between_families(model: Model) -> _Rates:
    """As `_arrows`, without rates. Families that flows join are one population."""
    examples: dict[tuple[str | None, str | None], dict[Expression, str]] = {}
    homes = {name: {name} for name in model.strata.grouped(model.compartments)}
    for source, target, rate in flows_of(model.dynamics):
        ends = source and family_of(source), target and family_of(target)
        own = examples.setdefault(ends, {})
        if target and len(own) < _MOST_LABELS:
            own[rate] = target
    for source, target in examples:
        if source and target:
            homes |= dict.fromkeys(both := homes[source] | homes[target], both)
    pointers = [
        Arrow(driver, target, is_dashed=True, via=source)
        for (source, target), own in examples.items()
        for rate, element in own.items()
        for driver in map(family_of, drivers(model, element, rate))
        if driver not in homes[family_of(element)]
    ]
    return dict.fromkeys([*pointers, *(Arrow(*ends) for ends in examples)])


def _as_written(indexed: Indexed) -> _Rates:
    """An end that is not simply any stratum of its box is named after the rate."""
    rates: dict[Arrow, list[Expression]] = defaultdict(list)
    for source, target, rate in indexed.flows():
        words: list[str] = []
        for word, end in (("from", source), ("to", target)):
            if end and end != indexed.member(end.name):
                words += [f", {word} ", _label(end)]
        ends = source and source.name, target and target.name
        rates[Arrow(*ends, Label.of(*words))].append(rate)
    return {arrow: add(terms) for arrow, terms in rates.items()}


def _plan(model: Model) -> tuple[dict[str, Expression], _Rates, list[tuple[str, str, Expression]]]:
    """The boxes, the arrows, and the rows of the table of flows."""
    boxes = {name: named(name) for name in model.strata.grouped(model.compartments)}
    if model.dynamics.written:
        indexed = Indexed(model.dynamics)
        boxes = {name: indexed.member(name) for name in boxes}
        if model.flows:
            pointers = {arrow: None for arrow in _between_families(model) if arrow.is_dashed}
            rows = [
                (to_text(source) if source else "", to_text(target) if target else "", rate)
                for source, target, rate in indexed.flows()
            ]
            return boxes, {**pointers, **_as_written(indexed)}, rows
    flows = _merged(model)
    if len(boxes) > _MOST_BOXES or (len(flows) > _MOST_ARROWS and not model.strata):
        raise ModelError("A flow diagram of so many compartments and flows could not be read.")
    rows = [(flow.source or "", flow.target or "", flow.rate) for flow in flows]
    return boxes, _between_families(model) if model.strata else _arrows(model, flows), rows


def diagram(study: Study) -> Iterator[Block]:
    model = study.model
    members, found, rows = _plan(model)
    is_labelled = len(members) <= LARGE and len(rows) <= _MOST_LABELS
    trees = {arrow: tree for arrow, tree in found.items() if tree and is_labelled}
    rates = {arrow: typeset(tree) for arrow, tree in trees.items()}
    long = [arrow for arrow, rate in rates.items() if width(rate) > _WIDEST_LABEL]
    short = {k: scripts(Box("word", "flow"), amount(n)) for n, k in enumerate(long, 1)}
    labels = {
        arrow: Label.of(formula_label(short.get(arrow, rates[arrow]), to_text(tree)), arrow.label)
        for arrow, tree in trees.items()
    }
    arrows = list({arrow._replace(label=labels.get(arrow, "")): None for arrow in found})
    caption = "Flow diagram, with the rate of each flow." if trees else "Flow diagram."
    if model.strata:
        caption += " A box with an index stands for that compartment in every stratum."
    if any(arrow.source == arrow.target for arrow in arrows):
        caption += " A loop is a flow from one stratum to another."
    if sum(arrow.is_dashed for arrow in arrows) > _MOST_DASHED:
        pairs = (
            (family_of(source) or None, family_of(target) or None) for source, target, _ in rows
        )
        arrows = list({Arrow(*ends): None for ends in pairs})
        caption = "Flow diagram. The links between populations are too many to draw."
        short = {}
    elif any(arrow.is_dashed for arrow in arrows):
        caption += (
            " Along a dashed arrow no one moves: a compartment drives a flow of another "
            "population, as in shedding or infection."
        )
    if model.infected:
        caption += " Infected compartments have a heavy outline."
    if not model.flows:
        caption += " The flows are inferred from the terms of the equations."
    boxes = {name: _label(member) for name, member in members.items()}
    plot = partial(draw_flow_diagram, boxes, arrows, model.strata.grouped(model.infected))
    yield picture("flow-diagram", caption, plot, Table("flows", "", ["From", "To", "Rate"], rows))
    if short:
        yield Formulas("long-flows", [Equation(label, rates[k]) for k, label in short.items()])
