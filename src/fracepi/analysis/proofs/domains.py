"""The invariant sets on which a Lyapunov function may hold, from the widest to the narrowest."""

from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy

from fracepi.analysis.proofs.exact import ExactModel
from fracepi.analysis.proofs.intervals import ZERO, Interval, is_non_negative
from fracepi.analysis.proofs.region import Total, box_of
from fracepi.analysis.proofs.sampling import Limits
from fracepi.analysis.proofs.verdicts import sum_text
from fracepi.analysis.wording import formula_text
from fracepi.wording import listed


class Domain(NamedTuple):
    """Positive states within `totals`, and with some compartments at or below `ceilings`."""

    totals: tuple[Total, ...] = ()
    ceilings: tuple[tuple[int, Fraction], ...] = ()

    @property
    def limits(self) -> Limits:
        return Limits(
            tuple((t.members, float(t.limit), t.is_conserved) for t in self.totals),
            tuple((index, float(ceiling)) for index, ceiling in self.ceilings),
        )

    def highest(self) -> dict[int, Fraction]:
        limits = {index: total.limit for total in self.totals for index in total.members}
        return limits | dict(self.ceilings)

    def text(self, names: Sequence[str], conditions: Sequence[str] = ()) -> str:
        parts = [_total_text(total, names) for total in self.totals]
        parts += [f"{names[index]} ≤ {float(ceiling):.6g}" for index, ceiling in self.ceilings]
        parts += conditions
        return f"the positive states with {listed(parts)}" if parts else "all positive states"


def _total_text(total: Total, names: Sequence[str]) -> str:
    formula = formula_text(total.formula) or ""
    is_shown = total.formula is not None and not total.formula.is_number and len(formula) <= 40
    members = sum_text([names[index] for index in total.members])
    level = f"{formula} = " * is_shown + f"{float(total.limit):.6g}"
    return f"{members} {'=' if total.is_conserved else '≤'} {level}"


def regions(totals: Sequence[Total], state: Sequence[float]) -> list[Domain]:
    """All positive states that have the conserved totals, and then the invariant region."""

    def holds_state(total: Total) -> bool:
        amount, limit = sum(state[index] for index in total.members), float(total.limit)
        least = limit * (1 - 1e-9) if total.is_conserved else 0
        return limit > 0 and least <= amount <= limit * (1 + 1e-9)

    kept = tuple(filter(holds_state, totals))
    conserved = tuple(total for total in kept if total.is_conserved)
    return list(dict.fromkeys([Domain(conserved), Domain(kept)]))


def capped(
    exact: ExactModel, region: Domain, state: Sequence[Fraction], chosen: Collection[int]
) -> Domain | None:
    """The part of `region` where those of `chosen` that cannot pass their `state` have not."""
    highest = region.highest()
    ceilings = {i: state[i] for i in chosen if 0 < state[i] < highest.get(i, state[i] + 1)}
    while ceilings:
        box = box_of(exact, region.totals)
        box |= {exact.variables[i]: Interval(ZERO, top) for i, top in ceilings.items()}
        held = {
            i: top
            for i, top in ceilings.items()
            if is_non_negative(
                -exact.rates[i].xreplace({exact.variables[i]: sympy.Rational(top)}), box
            )
        }
        if len(held) == len(ceilings):
            return region._replace(ceilings=tuple(held.items()))
        ceilings = held
    return None
