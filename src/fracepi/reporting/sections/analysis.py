"""The qualitative analysis: well-posedness, R0, equilibria and their stability."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from fracepi import analysis, limits
from fracepi.analysis.proofs.verdicts import volterra_tree
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.effective import draw_effective
from fracepi.analysis.scales import with_one_parameter
from fracepi.analysis.steady_states.critical_delay import critical_delay_of, delay_parameters
from fracepi.analysis.steady_states.equilibrium import name_of, title_of
from fracepi.analysis.summary_lines import effective_lines
from fracepi.analysis.thresholds.diagram import bifurcation_of
from fracepi.errors import ModelError
from fracepi.figures.eigenvalues import MOST_PLANES
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, named, replace
from fracepi.modeling.orders import orders_in_use
from fracepi.modeling.stand_ins import stand_ins
from fracepi.modeling.traits import DELAYS
from fracepi.modeling.typesetting.boxes import NOTHING, SPACE, Box, fenced, operator, row, scripts
from fracepi.modeling.typesetting.notation import (
    amount,
    matrix,
    number_text,
    symbol,
    total,
    typeset,
    usual_symbol,
)
from fracepi.modeling.user_expressions import parse_in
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
)
from fracepi.reporting.phrases import described, time_text
from fracepi.reporting.sections.strains import invasion_table, part_formulas
from fracepi.reporting.sections.strata import by_stratum
from fracepi.reporting.shared_results import FEW, Study, TooLarge
from fracepi.wording import capitalised, listed

_ITALICS = {"C": "𝐶", "K": "𝐾", "L": "𝐿"}  # ours, whatever a model means by these letters
_SHOWN_ITERATE = 2
_LARGEST_MATRIX = 8
_MOST_IN_FULL = 4
_MOST_EIGENVALUES = 8


def well_posedness(study: Study) -> Iterator[Block]:
    found = study.limited("analyze", lambda: analysis.well_posedness(study.model), is_core=True)
    existence, _, stability = (
        dataclasses.replace(found, until=study.until).summary().rpartition("\n")
    )
    yield Paragraph(existence)
    bounds = [
        Equation(
            total(study.model.strata.terms(bound.compartments)), study.typeset(bound.formula), "≤"
        )
        for bound in found.bounds
        if bound.formula is not None
        and not (bound.is_conserved or bound.is_initial or bound.formula.is_number)
    ]
    if bounds:
        yield Paragraph("In terms of the parameters, the invariant region is")
        yield Formulas("invariant-region", bounds)
    yield Paragraph(re.sub(r"\b[CKL]\b", lambda letter: _ITALICS[letter[0]], stability))
    yield from found.warnings


def iterates(study: Study) -> Iterator[Block]:
    yield Heading("Sumudu (Picard) iterates")
    command, until = "analyze --picard 3", study.until
    if study.is_large:
        raise TooLarge(command, "Their formulas would fill pages.")
    found = study.limited(command, partial(analysis.picard_iterates, study.model, until=until))
    yield Paragraph(found.summary())
    shown = found.iterates[: _SHOWN_ITERATE + 1][-1]
    if shown.agrees_until:
        yield Paragraph(f"Iterate {shown.number} is")
        mark, time = fenced(amount(shown.number)), fenced(usual_symbol("t"))
        sides = [
            Equation(row(scripts(symbol(name), above=mark), time), study.typeset(formula))
            for name, formula in shown.formulas.items()
        ]
        yield Formulas("picard-iterate", sides)
    yield from found.warnings


def basic_number(study: Study) -> Iterator[Block]:
    found = study.r0
    yield Paragraph(
        "The basic reproduction number R0 is the mean number of secondary infections that one case "
        "causes at the disease-free equilibrium. It is the spectral radius of the "
        "next-generation matrix 𝐹 𝑉⁻¹. " + found.summary()
    )
    value = amount(found.value)
    if found.expression is not None and not found.expression.is_number:
        value = row(study.typeset(found.expression), operator("≈"), value)
    yield Formulas("r0", [Equation(usual_symbol("R0"), value)])
    yield from part_formulas(study)
    if len(found.infected) > _LARGEST_MATRIX:
        text = "𝐹 and 𝑉 are too large to print. `fracepi analyze --json` gives them."
        yield Paragraph(f"{found.formula_note or ''} {text}".strip())
        return
    if found.formula_note:
        yield Paragraph(found.formula_note)
    yield Paragraph(
        f"At the disease-free equilibrium, with rows and columns for {listed(found.infected)}, the "
        "Jacobians of new infections (𝐹) and of all other transitions (𝑉) are"
    )
    sides = [
        Equation(usual_symbol("F"), _matrix(study, found.F_expression, found.F)),
        Equation(usual_symbol("V"), _matrix(study, found.V_expression, found.V)),
    ]
    yield Formulas("next-generation", sides)


def _matrix(study: Study, formula: Any, numbers: Any) -> Box:
    if formula is None or study.model.strata:  # each stratum's formula would repeat the others
        return matrix(map(amount, line) for line in numbers.tolist())
    return matrix(map(study.typeset, line) for line in formula.tolist())


def effective_number(study: Study) -> Iterator[Block]:
    if not study.model.infected:
        return
    yield Heading("Effective reproduction number")
    solution = study.run(study.model).solution
    series = study.limited("analyze --effective", partial(analysis.effective_r, solution))
    dates = study.dates(series.index)
    when = "t = {:g}".format if dates is None else partial(time_text, study)
    yield Paragraph(
        "The effective reproduction number is what R0 would be at the state and rates of each "
        f"moment. {' '.join(effective_lines(series, when))}"
    )
    yield from series.attrs["warnings"]
    if series.notna().any():
        shown = series if dates is None else series.set_axis(dates)
        plot = partial(draw_effective, shown, study.model.time_unit)
        data = Table("effective-r", "", ["t", "Effective R"], list(series.items()))
        caption = "The effective reproduction number. The dashed line is the threshold."
        yield picture("effective-r", caption, plot, data)


def _numbered(names: list[str]) -> list[str]:
    """Each with a number where several are the same."""
    counts = Counter(names)
    return [
        f"{name} {names[: place + 1].count(name)}" if counts[name] > 1 else name
        for place, name in enumerate(names)
    ]


def _titles(model: Model, states: Sequence[Any]) -> list[str]:
    return _numbered([title_of(model, each.state) for each in states])


def _in_full(model: Model, states: Sequence[Any]) -> Iterator[tuple[str, str, Any]]:
    """The first few states, each with a heading and a stem for files."""
    headings = _numbered([capitalised(name_of(model, s.state, "equilibrium")) for s in states])
    kinds = _numbered([s.kind if model.infected else "equilibrium" for s in states])
    for heading, kind, state in list(zip(headings, kinds, states, strict=True))[:_MOST_IN_FULL]:
        yield heading, kind.replace(" ", "-"), state


def _the_rest(items: Sequence[Any], noun: str, command: str = "analyze") -> Iterator[Block]:
    if len(items) > _MOST_IN_FULL:
        yield Paragraph(
            f"Only the first {_MOST_IN_FULL} of {len(items)} {noun} are discussed here. Run "
            f"`fracepi {command}` for the others."
        )


def _total(state: Mapping[str, float], names: Sequence[str]) -> float | str:
    return sum(state[x] for x in names) if all(x in state for x in names) else "grows"


def equilibria(study: Study) -> Iterator[Block]:
    from sympy import Symbol

    states, names = study.states, study.model.compartments
    orders = "Equilibria do not depend on the orders."
    if tied := orders_in_use(study.model):
        orders = f"These are at the present order, and can move with it through {listed(tied)}."
    elif powers := stand_ins(study.model):
        orders = f"Equilibria depend on the order through {listed(powers)}, if that stands for it."
    elif not study.system.share_an_order(names) and any(each.family for each in states):
        orders = "The orders decide which of a continuum of equilibria a solution reaches."
    if study.system.has_delays:
        orders += " At an equilibrium each delayed value equals the present one."
    yield Paragraph(f"{study.equilibria.headline()} {orders}")
    if not states:
        return
    titles = _titles(study.system.model, states)
    rows = [
        [named(family), *(_total(each.state, own) for each in states)]
        for family, own in study.model.strata.grouped(names).items()
    ]
    caption = f"The equilibria{', as totals over the strata' if study.model.strata else ''}."
    yield Table("equilibria", caption, ["Compartment", *titles], rows, digits=7)
    for heading, stem, state in _in_full(study.system.model, states):
        yield from by_stratum(study, f"state-{stem}", f"{heading}: values", state.state, 5)
    yield from invasion_table(states, titles)
    for heading, stem, state in () if study.is_large else _in_full(study.system.model, states):
        if steps := state.formula_steps:
            yield Heading(heading)
            stars = {Symbol(x): Symbol(f"{x}_star") for x in names}
            sides = [
                Equation(symbol(f"{x}_star"), study.typeset(formula.xreplace(stars)))
                for x, formula in steps.items()
            ]
            yield Formulas(f"state-{stem}", sides)
        if state.formula_note:
            yield Paragraph(state.formula_note if steps else f"{heading}: {state.formula_note}")


def bifurcation(study: Study) -> Iterator[Block]:
    yield Heading("Bifurcation")
    command = f"analyze --bifurcation {study.transmission}"
    study.check_size("", limits.BRANCH_COMPARTMENTS)
    study.check_size(command, FEW)
    model, name = with_one_parameter(study.system.given, study.transmission)
    system = study.system if model is study.system.given else System(model, study.system.time)
    found = study.limited(command, partial(bifurcation_of, system, name, None))
    yield Paragraph(found.summary())
    yield from found.warnings
    caption = f"The equilibria, and their stability, as {described(study.model, [name])} changes."
    data = table_of("bifurcation", found.to_frame())
    yield picture("bifurcation", caption, found.plot, data, needless_title=None)


def _polynomial(coefficients: Sequence[float]) -> Box:
    """A monic one in x, from the highest power down."""
    powers = [
        row(SPACE, scripts(usual_symbol("x"), above=amount(n))) for n in range(len(coefficients))
    ]
    powers[:2] = [NOTHING, row(SPACE, usual_symbol("x"))]
    highest = scripts(usual_symbol("x"), above=amount(len(coefficients) - 1))
    terms = [
        row(operator("−" if value < 0 else "+"), amount(abs(value), 5), power)
        for value, power in zip(coefficients[1:], reversed(powers[:-1]), strict=True)
        if value
    ]
    return row(highest, *terms)


def _spectrum(state: analysis.Equilibrium) -> str:
    texts = [
        number_text(v.real, 4) + (f" ± {number_text(v.imag, 4)}i" if v.imag else "")
        for v in state.eigenvalues.tolist()
        if v.imag >= 0
    ]
    if len(texts) > _MOST_EIGENVALUES:
        return f" The leading eigenvalues are {listed(texts[:3])}."
    subject = "eigenvalues are" if len(state.eigenvalues) > 1 else "eigenvalue is"
    return f" The {subject} {listed(texts)}." if texts else ""


def _criterion(system: System) -> str:
    text = (
        "That is decided by the eigenvalues of the Jacobian there, together with the operator and "
        "orders."
    )
    if system.has_delays:
        text = (
            "With delays that is decided by the roots of a characteristic equation in which each "
            "delay enters through an exponential, so eigenvalues and the Routh-Hurwitz conditions "
            "do not settle it."
        )
    elif not system.eigenvalues_decide:
        text = "A fractal dimension makes the rates depend on t, so no eigenvalues are shown."
    if system.model.memory.phases:
        text += f" The last phase decides ({system.memory.describe()})."
    return text


def local_stability(study: Study) -> Iterator[Block]:
    states = study.states
    if not states:
        raise ModelError("No equilibrium was found.")
    system = study.system
    yield Paragraph(
        "An equilibrium is locally stable if solutions that start near it return to it. "
        + _criterion(system)
    )
    yield from _the_rest(states, "equilibria")
    for heading, stem, state in _in_full(study.system.model, states):
        yield Heading(heading)
        if not system.eigenvalues_decide:
            yield Paragraph(state.verdict())
            continue
        text, polynomial = state.verdict() + _spectrum(state), state.polynomial
        if not polynomial or not 1 < len(state.eigenvalues) <= _MOST_EIGENVALUES:
            yield Paragraph(text)
            continue
        yield Paragraph(f"{text} The characteristic polynomial is")
        scope = "at these rates" if system.moves_with_order else "at any shared order"
        left = row(usual_symbol("p"), fenced(usual_symbol("x")))
        yield Formulas(f"polynomial-{stem}", [Equation(left, _polynomial(polynomial.coefficients))])
        yield Paragraph(
            f"The Routh-Hurwitz conditions hold, which is enough for stability {scope}."
            if polynomial.holds
            else "The Routh-Hurwitz conditions fail: not every root has a negative real part."
        )
    rows = [
        (title, value.real, value.imag)
        for title, state in zip(_titles(study.system.model, states), states, strict=True)
        for value in state.eigenvalues.tolist()
    ]
    if rows and system.eigenvalues_decide:
        which = (
            f"the first {MOST_PLANES} equilibria" if states[MOST_PLANES:] else "each equilibrium"
        )
        caption = f"The eigenvalues at {which}. " + (
            "The orders differ, so the shaded regions are only a guide."
            if system.memory.shared_order is None
            else "One in the shaded region means instability."
        )
        data = Table("eigenvalues", "", ["Equilibrium", "Real part", "Imaginary part"], rows)
        yield picture("eigenvalues", caption, study.equilibria.plot, data, needless_title=None)


def critical_delays(study: Study) -> Iterator[Block]:
    if not DELAYS(study.model):
        return
    yield Heading("Critical delay")
    if not (names := delay_parameters(study.model)):
        raise ModelError("The delay is a number. Make it a parameter to find its critical value.")
    yield from _the_rest(names, "delays", "analyze --critical-delay NAME")
    for name in names[:_MOST_IN_FULL]:
        work = partial(critical_delay_of, study.system, name)
        try:
            found = study.limited(f"analyze --critical-delay {name}", work)
        except ModelError as error:
            yield Omission(f"No critical value of {name} is given. {error}")
            continue
        yield Paragraph(found.summary())
        yield from found.warnings


def _function(study: Study, verdict: analysis.LyapunovVerdict) -> Box:
    """With each x - x* - x* ln(x/x*) kept together, which SymPy's order of terms would scatter."""
    stars = {x: named(f"{x}_star") for x in study.model.compartments}
    if not verdict.text or any(star.name in study.model.parameters for star in stars.values()):
        return study.typeset(verdict.function)

    def spelt_out(node: Expression) -> Expression | None:
        if node.op != "volterra":
            return None
        x = node.args[0]
        return volterra_tree(x, replace(x, lambda leaf: stars.get(leaf.name)))

    extra = [*verdict.values, *(star.name for star in stars.values())]
    try:
        tree = parse_in(study.model.dynamics, verdict.text, {"volterra": (1, 1.0)}, extra)
    except ModelError:  # it holds an integral, which no model file can
        return study.typeset(verdict.function)
    return typeset(replace(tree, spelt_out))


def global_stability(study: Study) -> Iterator[Block]:
    found = study.global_stability
    yield Paragraph(
        "A Lyapunov function 𝑉 is minimal at an equilibrium, and along a solution never exceeds "
        "its initial value. If 𝑉 is convex and its compartments share one order, it is enough that "
        "∇𝑉·𝑓 ≤ 0, where 𝑓 is the right-hand side. A star marks a value at the equilibrium."
    )
    yield from _the_rest(found.verdicts, "equilibria")
    own = {*study.model.parameters, *(f"{name}_star" for name in study.model.compartments)}
    for heading, stem, verdict in _in_full(study.system.model, found.verdicts):
        yield Heading(heading)
        if study.model.strata and study.is_large and verdict.function is None:
            # Its domain would name the total of each stratum.
            yield Paragraph(f"Global stability: {verdict.verdict}. {verdict.reason}")
            continue
        yield Paragraph(dataclasses.replace(verdict, text=None).summary())
        if verdict.function is not None:
            constants = [
                Equation(symbol(x), amount(v))
                for x, v in verdict.values.items()
                if x.rstrip("_") not in own
            ]
            function = Equation(usual_symbol("V"), _function(study, verdict))
            yield Formulas(f"lyapunov-{stem}", [function, *constants])
    yield from found.warnings
