"""States and formulas as they appear in sentences."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from typing import Any

from fracepi.modeling.functions import NAMES_FROM_SYMPY
from fracepi.modeling.strata import family_of
from fracepi.wording import amount_text, listed

_MOST_ELEMENTS = 6


def state_text(state: Mapping[str, float], number: Callable[[float], str] = amount_text) -> str:
    """The compartments that are not empty, or if strata make them many, each family's total."""
    shown = {name: value for name, value in state.items() if value}
    totals: dict[str, float] = defaultdict(float)
    for name, value in shown.items():
        totals[family_of(name)] += value
    parts = [f"{k} = {number(x)}" for k, x in (totals if is_summed(shown) else shown).items()]
    text = listed(parts) or "every compartment empty"
    return f"{text} over all strata" if is_summed(shown) else text


def is_summed(names: Collection[str]) -> bool:
    """Whether strata make the names too many for a sentence."""
    return len(names) > max(len(set(map(family_of, names))), _MOST_ELEMENTS)


def formula_text(formula: Any) -> str | None:
    """A SymPy formula as a model file would have it."""
    if formula is None:
        return None
    from sympy.printing.str import StrPrinter

    from fracepi.modeling.symbolic import with_decimals

    class Printer(StrPrinter):
        def _print_Exp1(self, _: Any) -> str:
            return "exp(1)"

        def _print_Float(self, number: Any) -> str:
            """With no more digits than a model file keeps."""
            return str(super()._print_Float(min(number, number.evalf(17), key=lambda x: x._prec)))

        def _as_ordered_terms(self, total: Any, order: Any = None) -> list[Any]:
            """Gains before losses."""
            terms = super()._as_ordered_terms(total, order)
            return sorted(terms, key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))

        def _print_Abs(self, call: Any) -> str:
            return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

        def _print_Function(self, call: Any) -> str:
            name = type(call).__name__
            return f"{NAMES_FROM_SYMPY.get(name, name)}({self.stringify(call.args, ', ')})"

        _print_Max = _print_Min = _print_Abs

    return str(Printer({"full_prec": False}).doprint(with_decimals(formula))).replace("**", "^")


def formula_texts(formulas: Mapping[str, Any] | None) -> dict[str, str | None] | None:
    return None if formulas is None else {k: formula_text(f) for k, f in formulas.items()}


def matrix_text(matrix: Any) -> list[list[str | None]] | None:
    return None if matrix is None else [list(map(formula_text, row)) for row in matrix.tolist()]


def public_fields(result: Any, but: Collection[str] = ()) -> dict[str, Any]:
    """A result's fields for JSON, in which a tuple is a list and an infinite number is null."""

    def copied(value: Any) -> Any:
        if isinstance(value, dict):
            return dict(value)
        if isinstance(value, list | tuple):
            return list(map(copied, value))
        return None if isinstance(value, float) and math.isinf(value) else value

    names = [each.name for each in fields(result) if not each.name.startswith("_")]
    return {name: copied(getattr(result, name)) for name in names if name not in but}
