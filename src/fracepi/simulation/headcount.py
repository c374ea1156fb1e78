"""Runs that count more people through a flow than there are.

With memory a compartment loses the fractional integral of a flow's rate. The ordinary integral,
which new() and total() report, is then not limited by the population.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, named, walk
from fracepi.modeling.flows import flows_of
from fracepi.modeling.traits import FRACTAL
from fracepi.numerics.operators import Array
from fracepi.simulation.batch import Batch, Request
from fracepi.wording import Caution, figures

_SLACK = 1.001
_MOST_ROUNDS = 100


class Headcount:
    """The check of the flows that `asked` integrates, in runs where the values `names` vary.

    `requests` are what it needs of each run: none, if no run can count too many.
    """

    def __init__(self, model: Model, names: Sequence[str], asked: Sequence[Request]) -> None:
        integrals = [each for each in asked if each.kind == "integral"]
        has_memory = any(not each.is_ordinary or each.fractal < 1 for each in model.timeline)
        has_memory |= any(map(model.is_exponent, names))
        self._exponent = "an order or a fractal dimension" if FRACTAL(model) else "an order"
        is_at_risk = integrals and has_memory and (model.flows or model.infected)
        self._flows = flows_of(model.dynamics) if is_at_risk else ()
        parts = {node for tree in {each.expression for each in integrals} for node in walk(tree)}
        self._counted = [i for i, flow in enumerate(self._flows) if flow.rate in parts]
        self._compartments, self.requests = model.compartments, list[Request]()
        if self._counted:
            end = max(each.time for each in integrals)
            self.requests += [Request("integral", flow.rate, end) for flow in self._flows]
            # Before time 0, and so before any jump.
            self.requests += [Request("value", named(name), -1.0) for name in model.compartments]

    def _possible(self, totals: Array, initial: Array) -> Array:
        """Of each flow's total: no more than began in its source, or could pass into it."""
        places = {name: place for place, name in enumerate((*self._compartments, None))}
        sources = np.array([places[flow.source] for flow in self._flows])
        targets = np.array([places[flow.target] for flow in self._flows])

        def by_compartment(amounts: Array, ends: np.ndarray) -> Array:
            sums = np.zeros((len(amounts), len(places)))
            np.add.at(sums.T, ends, amounts.T)
            return sums

        # A net flow that ran backward fed its source. The outside, which is last, never runs short.
        initial = np.column_stack([initial, np.full(len(initial), np.inf)])
        initial += by_compartment(np.maximum(-totals, 0), sources)
        possible = np.maximum(totals, 0)
        for _ in range(_MOST_ROUNDS):
            supply = (initial + by_compartment(possible, targets))[:, sources]
            is_short = supply < possible
            if not is_short.any():
                break
            possible = np.where(is_short, supply, possible)
        return possible

    def warnings(self, results: Array) -> dict[int, Caution]:
        """By run, given results[run, request] for `requests`."""
        found: dict[int, Caution] = {}
        if not self.requests:
            return found
        totals, initial = np.hsplit(results, [len(self._flows)])
        possible = self._possible(totals, initial)
        noise = 1e-9 * np.abs(initial).max(axis=1)
        for index in self._counted:
            total, most = totals[:, index], possible[:, index]
            for run in np.flatnonzero((total > _SLACK * most + noise) & (most >= 0)).tolist():
                found.setdefault(
                    run,
                    Caution(
                        "overcount",
                        f"The model counts {figures(total[run])} people through "
                        f"{self._flows[index].label}, though only {figures(most[run])} can pass "
                        f"that way, births and returns included. At {self._exponent} below 1, the "
                        "integral of a rate is not limited by the population.",
                    ),
                )
        return found


def overcounts_of(model: Model, rates: Iterable[Expression], end: float) -> list[Caution]:
    """The warning, if any, for the integrals of these rates in the model's own run."""
    check = Headcount(model, [], [Request("integral", rate, end) for rate in rates])
    if not check.requests:
        return []
    return [*check.warnings(Batch(model, [], check.requests, until=end).run([[]]).results).values()]
