"""Optimal control: the problem, Pontryagin's conditions, the plan, and its cost-effectiveness."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from fracepi.errors import FracepiError
from fracepi.modeling.expressions import Expression, add, call, multiply, named, number
from fracepi.modeling.indexed_equations import Indexed
from fracepi.modeling.typesetting.boxes import NOTHING, SPACE, Box, fenced, row, scripts
from fracepi.modeling.typesetting.notation import amount, symbol, typeset, usual_symbol
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.planning import Plans, optimize
from fracepi.planning.plan import account_of, problem_of
from fracepi.planning.problem import Problem
from fracepi.planning.strategies import counted_infections, verdicts
from fracepi.reporting.document import (
    Block,
    Equation,
    Formulas,
    Heading,
    Omission,
    Paragraph,
    Table,
    picture,
    table_of,
    without_blanks,
)
from fracepi.reporting.phrases import time_zero
from fracepi.reporting.runs import other_orders
from fracepi.reporting.shared_results import PLAN_PATIENCE, Study, TooLarge
from fracepi.wording import listed

if TYPE_CHECKING:
    from fracepi.planning.conditions import Characterisation

_MOST_CONTROLS = 12
_HAMILTONIAN, _END = Box("letter", "ℋ"), usual_symbol("T")


def _problem(study: Study) -> Problem:
    """That of the plan, so that no condition is stated for a model that `optimize` refuses."""
    return problem_of(study.plan)


def _slope_in(name: str) -> Box:
    sign = Box("sign", "∂")
    return Box("fraction", parts=(row(sign, _HAMILTONIAN), row(sign, symbol(name))))


def objective(study: Study) -> Iterator[Block]:
    problem = _problem(study)
    ends = problem.objective.controls
    dynamics, spans = study.model.dynamics, []
    for family, own in dynamics.strata.grouped(problem.names).items():
        is_whole = len({ends[x] for x in own}) == 1 < len(own) == dynamics.strata.size(family)
        shown = {f"each {family}": own[0]} if is_whole else dict(zip(own, own, strict=True))
        spans += [f"{text} in [{ends[x][0]:g}, {ends[x][1]:g}]" for text, x in shown.items()]
    bounds = listed(spans)

    def written(tree: Expression) -> Expression:
        return Indexed(dynamics).gathered(tree) if dynamics.written else tree

    yield Paragraph(
        f"The controls may change over time, with {bounds}. The plan minimises the objective 𝐽 up "
        f"to the time 𝑇 = {problem.end:g}:"
    )
    integral = scripts(Box("sign", "∫"), amount(0), _END)
    total = row(
        integral, typeset(written(problem.running), 2), SPACE, usual_symbol("d"), usual_symbol("t")
    )
    if problem.has_terminal:
        at_end = row(usual_symbol("t"), Box("sign", "="), _END)
        last = scripts(fenced(typeset(written(problem.objective.terminal)), "[]"), at_end)
        total = row(total, Box("operator", "+"), last)
    yield Formulas("objective", [Equation(usual_symbol("J"), total)])


def _backward(study: Study, name: str, adjoint: str) -> Box:
    """The right-sided derivative of a compartment's adjoint."""
    setting, d = study.model.memory.order_settings[name], usual_symbol("d")
    if study.model.orders[name] == 1:
        slope = Box("fraction", parts=(row(d, symbol(adjoint)), row(d, usual_symbol("t"))))
        return row(Box("sign", "−"), slope)
    order = symbol(setting) if isinstance(setting, str) else amount(setting)
    before = scripts(NOTHING, usual_symbol("t"))
    return row(before, scripts(usual_symbol("D"), _END, order), SPACE, symbol(adjoint))


def _end_conditions(problem: Problem) -> str:
    memory = problem.model.memory
    if memory.is_ordinary:
        ending = "the slope of the terminal cost" if problem.has_terminal else "0"
        return f"The adjoints are solved backwards from 𝑇, where each is {ending}."
    kind, ending = f"{memory.title} derivative", "Each adjoint is 0 at 𝑇."
    if memory.has_jump:
        kind += " (in the sense of Riemann and Liouville)"
        ending = (
            "That operator has an instantaneous part, so an adjoint ends not at 0, but at a "
            "multiple of the right side of its equation."
        )
    elif problem.has_terminal:
        kind = "Riemann-Liouville derivative"
        ending = (
            "At 𝑇 an adjoint's right-sided integral of order 1 − α is the slope of the terminal "
            "cost, so below order 1 the adjoint can be unbounded."
        )
    scale = "" if memory.time_scale == 1 else ", with the time scale of the model's equations"
    return (
        f"The adjoints are solved backwards from 𝑇. Here 𝐷 is the right-sided {kind} of each "
        f"compartment's own order{scale}. {ending}"
    )


def _characterisation(study: Study, name: str, found: "Characterisation") -> Iterator[Block]:
    low, high = _problem(study).objective.controls[name]
    tree, label = (
        study.tree(found.formula),
        f"control-{list(_problem(study).names).index(name) + 1}",
    )
    if found.kind == "clipped":
        held = call("min", number(high), call("max", number(low), tree))
        yield Formulas(label, [Equation(symbol(f"{name}_star"), typeset(held))])
        return
    if found.kind == "switching":
        yield Paragraph(
            f"The Hamiltonian is linear in {name}, which is {high:g} where this switching function "
            f"is negative and {low:g} where it is positive. Where the function stays at 0, the "
            "control may lie between its bounds."
        )
    else:
        yield Paragraph(f"No closed form was found for {name}. Off its bounds, this slope is 0:")
    yield Formulas(label, [Equation(_slope_in(name), typeset(tree))])


def necessary_conditions(study: Study) -> Iterator[Block]:
    from fracepi.planning.conditions import adjoint_names, conditions

    problem = _problem(study)
    yield Heading("The Hamiltonian and the adjoint equations")
    if study.is_large or len(problem.names) > _MOST_CONTROLS:
        raise TooLarge("", "The formulas of so many compartments or controls would fill pages.")
    adjoints, rates = adjoint_names(problem), study.model.dynamics.equations
    terms = [*problem.terms, *(multiply([named(adjoints[x]), f]) for x, f in rates.items())]
    yield Paragraph("With an adjoint variable for each compartment, the Hamiltonian is")
    yield Formulas("hamiltonian", [Equation(_HAMILTONIAN, typeset(add(terms)))])
    work = partial(conditions, problem, study.plan.solution)
    found = study.limited("optimize", work, is_core=True)
    yield Paragraph("Along an optimal plan, the adjoints satisfy")
    slopes = found.slopes.items()
    yield Formulas(
        "adjoints",
        [Equation(_backward(study, x, adjoints[x]), study.typeset(f)) for x, f in slopes],
    )
    yield Paragraph(
        f"{_end_conditions(problem)} The optimal controls are characterised as follows."
    )
    for name, each in found.controls.items():
        yield from _characterisation(study, name, each)


def plan(study: Study) -> Iterator[Block]:
    found = study.plan
    yield Heading("The plan")
    yield Paragraph(" ".join(account_of(found)))
    yield from study.unheard(found.warnings)
    caption = "The controls and the compartments, with the optimal plan and without it."
    caption += time_zero(study)
    data = table_of("plan", (found.controls if study.is_large else found.to_frame()).reset_index())
    yield picture("plan", caption, found.plot, data, study.model.name)


def strategies(study: Study) -> Iterator[Block]:
    found = study.plan
    yield Heading("Cost-effectiveness")
    table = study.limited("optimize --strategies", found.strategies, True, PLAN_PATIENCE)
    unit = "infection" if table.attrs["measure"] == "infections" else "unit of burden"
    yield Paragraph(
        "Each strategy has its own optimal plan, with the other controls at their present values. "
        f"The average ratio (ACER) is the cost of each {unit} averted, against no plan. The "
        "incremental ratio (ICER) is against the nearest row above that is not dominated. A "
        "strategy is dominated if another averts as much for no more, and by extension if a mix of "
        f"two others does.{counted_infections(table)}"
    )
    numbers = table[["objective", "averted", "cost", "acer", "icer"]].itertuples(name=None)
    rows: list[list[Any]] = [
        [Verbatim(label), *values, Verbatim(verdict)]
        for (label, *values), verdict in zip(numbers, verdicts(table), strict=True)
    ]
    averted = f"{table.attrs['measure'].capitalize()} averted"
    header = ["Strategy", "Objective", averted, "Cost", "ACER", "ICER", "Dominance"]
    caption = "The strategies, in rising order of what they avert."
    yield without_blanks(Table("strategies", caption, header, rows, digits=4))
    yield from (
        x for x in study.unheard(table.attrs["warnings"]) if not x.endswith(tuple(found.warnings))
    )


def orders(study: Study) -> Iterator[Block]:
    own, model = study.plan, study.model
    yield Heading("Plans at several orders")
    # Where every start reached the same plan, two will do.
    starts = {} if any(each.code == "several-optima" for each in own.warnings) else {"starts": 2}
    found = [own]
    for order in other_orders(model):
        try:
            work = partial(
                optimize, model.with_values({"order": order}), until=study.until, **starts
            )
            found.append(study.limited("optimize --order", work, True, PLAN_PATIENCE / 2))
        except FracepiError as error:
            yield Omission(f"Order {order:g} is not shown. {error}")
    found.sort(key=lambda each: -(problem_of(each).model.shared_order or 0))
    plans = Plans(found)
    yield from (x for x in study.unheard(plans.warnings) if not x.endswith(tuple(own.warnings)))
    data = table_of(
        "plans-by-order", plans.to_frame()[list(own.use)].reset_index(allow_duplicates=True)
    )
    caption = "The optimal plan at each order, and the compartments under it." + time_zero(study)
    yield picture("plans-by-order", caption, plans.plot, data, model.name)
    rows = [
        [
            label.removeprefix("order "),
            x.objective,
            x.burden,
            sum(x.costs.values()),
            x.baseline_objective,
        ]
        for label, x in zip(plans.labels, plans, strict=True)
    ]
    header = ["Order", "Objective", "Burden", "Cost", "Objective without a plan"]
    yield Table("objective-by-order", "The least objective at each order.", header, rows)
