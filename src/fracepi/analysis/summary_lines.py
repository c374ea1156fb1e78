"""Results as the short lines of a written account."""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from fracepi.analysis.plain_text import formula_text, matrix_text
from fracepi.analysis.proofs.picard import PicardIterates
from fracepi.analysis.proofs.verdicts import GlobalStability
from fracepi.analysis.reproduction.r0 import ReproductionNumber, counted_rates, parts_of
from fracepi.analysis.stability.hurwitz import Characteristic
from fracepi.analysis.steady_states.equilibria import Equilibria
from fracepi.analysis.steady_states.equilibrium import Equilibrium, is_at
from fracepi.wording import capitalised, listed

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_FORMULA = 260
_LARGEST_MATRIX = 4
_MOST_EIGENVALUES = 6
_MOST_IN_FULL = 6
_ELSEWHERE = "(long: see the JSON)"


def _formula(formula: Any) -> str:
    return _unless_long(str(formula_text(formula)))


def _unless_long(text: str) -> str:
    return text if len(text) <= _LONGEST_FORMULA else _ELSEWHERE


def _formulas(formulas: dict[str, Any], link: str = " =") -> Iterator[str]:
    if len(formulas) <= _MOST_IN_FULL:
        yield from (f"  {x}{link} {_formula(f)}" for x, f in formulas.items() if f is not None)


def r0_lines(found: ReproductionNumber) -> Iterator[str]:
    yield found.summary()
    if found.expression is not None:
        yield f"  R0 = {_formula(found.expression)}"
    if len(found.parts) > 1:
        yield from _formulas(
            {parts_of(found).name(x): f for x, f in found.part_expressions.items()}
        )
    yield from _formulas({f"From {x}": f for x, f in found.route_expressions.items()}, ":")
    if found.formula_note:
        yield f"  {found.formula_note}"
    rates = counted_rates(found)
    if len(rates) > _LARGEST_MATRIX:
        rates[2:] = [f"{len(rates) - 2:,} more"]
    yield f"  Counted as new infections: {listed(rates) or 'nothing'}."
    if len(found.infected) <= _LARGEST_MATRIX:
        yield f"  The next-generation matrix is F V^-1, where for {listed(found.infected)}"
        for name, formula, numbers in (
            ("F", found.F_expression, found.F),
            ("V", found.V_expression, found.V),
        ):
            rows = matrix_text(formula) or [[f"{x:.6g}" for x in row] for row in numbers]
            yield f"    {name} = [{'; '.join(', '.join(map(str, row)) for row in rows)}]"


def equilibria_lines(
    found: Equilibria, r0: ReproductionNumber | None, in_r0: list[Any]
) -> Iterator[str]:
    yield found.headline()
    every = [*found, *found.accumulating]
    persists = any(e.kind == "endemic" and e.stable and not e.artefact for e in every)
    if r0 and r0.value < 1 and persists:
        yield "Infection can persist although R0 is below 1: the outcome depends on the start."
    has_choice = sum(each.kind == "disease-free" for each in every) > 1
    for number, (each, steps) in enumerate(zip_longest(every, in_r0), 1):
        is_home = r0 and has_choice and is_at(each, r0.disease_free)
        yield f"{number}. {each.summary()}" + (" R0 is taken here." if is_home else "")
        if len(every) <= _MOST_IN_FULL:
            yield from (f"  {line}" for line in _details(each, steps))
    if len(every) <= _MOST_IN_FULL and any(map(_shown_polynomial, every)):
        yield "In Routh-Hurwitz, a1, a2, ... are the coefficients after the first term."


def _shown_polynomial(found: Equilibrium) -> Characteristic | None:
    return found.polynomial if 0 < len(found.eigenvalues) <= _MOST_EIGENVALUES else None


def _details(found: Equilibrium, in_r0: Any) -> Iterator[str]:
    steps = in_r0 or found.formula_steps or {}
    yield from (f"{name} = {_formula(f)}" for name, f in steps.items() if not f.is_number)
    if found.formula_note:
        yield found.formula_note
    if not len(found.eigenvalues) or not np.isfinite(found.eigenvalues).all():
        return
    upper = [value for value in found.eigenvalues.tolist() if value.imag >= 0]
    texts = [f"{v.real:.5g}" + (f" ± {v.imag:.5g}i" if v.imag else "") for v in upper]
    more = ", ..." if len(texts) > _MOST_EIGENVALUES else ""
    yield f"Eigenvalues: {', '.join(texts[:_MOST_EIGENVALUES])}{more}"
    if found.eigenvalue_note:
        yield found.eigenvalue_note
    if polynomial := _shown_polynomial(found):
        yield f"Characteristic polynomial: {polynomial}"
        failed = [condition.quantity for condition in polynomial.conditions if not condition.holds]
        if failed:
            verb = "is" if len(failed) == 1 else "are"
            yield f"Routh-Hurwitz fails, since {listed(failed)} {verb} not positive."
        else:
            quantities = ", ".join(condition.quantity for condition in polynomial.conditions)
            yield f"Routh-Hurwitz holds: {quantities} > 0."


def global_lines(found: GlobalStability, states: Equilibria | None) -> Iterator[str]:
    """Numbered as the equilibria are. A domain is named only where a function has one."""
    for number, (each, state) in enumerate(zip(found.verdicts, states or (), strict=True), 1):
        text = each.summary().partition(": ")[2] if each.text else f"{each.verdict}. {each.reason}"
        yield f"{number}. {capitalised(state.name)}: {text}"
    if not found.verdicts:
        yield found.summary()


def picard_lines(found: PicardIterates) -> Iterator[str]:
    yield found.summary()
    for iterate in found.iterates[1:]:
        yield f"Iterate {iterate.number}:"
        yield from (f"  {x}(t) = {_series(f)}" for x, f in iterate.formulas.items())


def _series(formula: Any) -> str:
    """In rising powers of t."""
    terms = formula.evalf(6).as_ordered_terms()
    for time in formula.free_symbols:
        terms.sort(key=lambda term, t=time: term.as_coeff_exponent(t)[1])
    return _unless_long(" + ".join(map(str, map(formula_text, terms))).replace("+ -", "- "))


def effective_lines(
    series: "pd.Series", when: Callable[[float], str] = "t = {:g}".format
) -> Iterator[str]:
    known = series.dropna()
    if known.empty:
        yield "It is undefined along this solution."
        return
    times, gaps = known.index.to_numpy(), known.to_numpy() - 1
    text = f"It goes from {gaps[0] + 1:.4g} at the start to {gaps[-1] + 1:.4g} at {when(times[-1])}"
    crossings = [
        times[k] + (times[k + 1] - times[k]) * gaps[k] / (gaps[k] - gaps[k + 1])
        for k in np.flatnonzero((gaps[:-1] > 0) != (gaps[1:] > 0))
    ]
    near = [when(float(f"{time:.3g}")) for time in crossings]
    near[1:] = [each.removeprefix("t = ") for each in near[1:]]
    yield text + (f", and crosses 1 near {listed(near)}." if crossings else ".")
