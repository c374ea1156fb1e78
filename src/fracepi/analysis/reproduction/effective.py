"""The effective reproduction number along a solution.

Each rate is read as a rate per infected person at the present state. So beta*S*I/N gives
F = beta*S/N: neither its derivative, nor its value with the infected left out of N.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracepi.analysis.rates.stacks import at_once, linearised
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.infections import without_delays
from fracepi.analysis.reproduction.next_generation import (
    generation_terms,
    halves,
    moved_parameters,
    spectral_radii,
)
from fracepi.errors import ArgumentError, shorten
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, add, evaluate, multiply, named, negate
from fracepi.modeling.tape import Tape
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.numerics.operators import Array
from fracepi.wording import Caution, Label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fracepi.simulation import Solution

_TRACE = 1e-12  # of the population: stands in for an empty compartment, lest 0/0 arise
_STRAIGHT = 1e-5  # a change of slope below which the trapezoid rule is good to ten digits


@handles(*EVERY_KIND, model_in=lambda solution: getattr(solution, "model", None))
def effective_r(solution: "Solution") -> "pd.Series":
    """The reproduction number at each time of a solution, were its state and rates to stay so.

    At the disease-free state it is R0. Above 1, the rates drive infection upward. With memory
    the curve itself turns at another time, since it also depends on its past. Each delayed value
    is taken as the present one.

    Parameters
    ----------
    solution : Solution
        One result of `simulate`.

    Returns
    -------
    pandas.Series
        The spectral radius of F V⁻¹ by time, with each rate taken per infected person. It is NaN
        where undefined, and ``attrs["warnings"]`` then says so.

    Raises
    ------
    ModelError
        If the model lists no `infected` compartments, or has no new infections.

    References
    ----------
    P. van den Driessche and J. Watmough, "Reproduction numbers and sub-threshold endemic equilibria
    for compartmental models of disease transmission", Math. Biosci. 180 (2002), 29-48.

    Examples
    --------
    >>> import fracepi
    >>> series = fracepi.effective_r(fracepi.simulate(fracepi.load("sir")))
    >>> print(f"{series.iloc[0]:.3f} {series.iloc[-1]:.3f}")
    2.997 0.178
    """
    import pandas as pd

    model = getattr(solution, "model", None)
    if not isinstance(model, Model):
        raise ArgumentError(
            f"Expected one result of fracepi.simulate, not {shorten(repr(solution))}."
        )
    values = effective_values(without_delays(model), solution.y, {"t": solution.t})
    series = pd.Series(values, pd.Index(solution.t, name="t"), name="effective_r")
    series.attrs["warnings"] = []
    if undefined := int(series.isna().sum()):
        text = (
            f"The effective reproduction number is undefined at {undefined:,} of {len(series):,} "
            "times, where infection would never end or a rate is negative or 0/0."
        )
        series.attrs["warnings"].append(Caution("undefined", text))
    return series


def effective_values(model: Model, states: Array, values: Mapping[str, Array]) -> Array:
    """The reproduction number at states[compartment, k], with parameters or `t` at values[k]."""
    marks = [_mark(name) for name in model.infected]
    new, other = generation_terms(model)
    per_head = _PerHead(model)
    trees = [per_head.marked(tree) or add([]) for tree in [*new, *other]]
    tape, size = Tape(model.dynamics, trees), len(marks)
    floors = _TRACE * abs(states).sum(axis=0) * np.isin(model.compartments, model.infected)[:, None]
    columns = {**dict(zip(model.compartments, np.maximum(states, floors), strict=True)), **values}
    chunk, parts = at_once(tape, size), [np.zeros(0)]
    for first in range(0, states.shape[1], chunk):
        scope: dict[str, Any] = {**model.parameters, **dict.fromkeys(marks, 0.0)}
        scope |= {name: column[first : first + chunk] for name, column in columns.items()}
        scope |= per_head.shares(scope)
        parts.append(spectral_radii(*halves(linearised(tape, scope, marks, clean=True)[1])))
    return np.concatenate(parts)


def start_values(model: Model, names: Sequence[str], values: ArrayLike) -> Array:
    """The reproduction number at the initial values, for each row of `values[run, name]`.

    The rates must not change with time. It is NaN where undefined, or a count is negative.
    """
    table = np.asarray(values, dtype=float)
    moved = moved_parameters(model, names)
    model = System(model, varied=moved).model
    columns = dict(zip(names, table.T, strict=True))
    parameters, states, *_ = model.value_arrays(columns, len(table))
    varied = {name: parameters[name] for name in moved}
    found = effective_values(model, states.T, varied)
    return np.where((states >= 0).all(axis=1), found, np.nan)


def draw_effective(series: "pd.Series", time_unit: str, title: str = "") -> "Figure":
    """The result of `effective_r`, with the threshold dashed."""
    from fracepi.figures.curves import Run, draw_threshold

    label = Label.of("Effective ", Lettering().label("R"))
    run = Run("", series.index.to_numpy(), {label: series.to_numpy()})
    return draw_threshold(run, time_unit, title)


def _mark(name: str) -> str:
    return f"{name}'"  # no name of a model has a prime


class _PerHead:
    """Rewrites a rate as Σ c_j x_j', where c_j keeps every other appearance of the infected."""

    def __init__(self, model: Model) -> None:
        self._dynamics = model.dynamics
        self._ranks = {name: rank for rank, name in enumerate(model.infected)}
        healthy = dict.fromkeys([*model.parameters, *model.compartments, "t"], 0.37)
        self._healthy = healthy | dict.fromkeys(model.infected, 0.0)
        for name, tree in model.dynamics.definitions.items():
            self._healthy[name] = evaluate(tree, self._healthy)
        self._seen: dict[tuple[int, bool], Expression | None] = {}  # many rates may hold one sum
        self._shared: dict[str, tuple[Tape, list[str], set[str]]] = {}

    def shares(self, known: Mapping[str, Any]) -> dict[str, Array]:
        """Each shared-out part by head.

        With few infected, 1 - exp(-a*I) loses its digits, so its mean slope from I = 0 stands in.
        """
        found = {}
        for key, (tape, heads, inputs) in self._shared.items():
            scope = {name: known[name] for name in inputs}
            amounts = np.stack([scope[name] for name in heads], axis=-1)
            values, slopes, _ = tape.linearise(scope, heads)
            first = tape.linearise({**scope, **dict.fromkeys(heads, 0.0)}, heads).jacobian
            with np.errstate(all="ignore"):
                now, start = ((each[:, 0] * amounts).sum(axis=1) for each in (slopes, first))
                is_straight = abs(now - start) < _STRAIGHT * abs(now)
                part = np.where(is_straight, (now + start) / 2, values[:, 0])
                found[key] = part / amounts.sum(axis=1)
        return found

    def marked(self, node: Expression, *, is_part: bool = False) -> Expression | None:
        """None if the node does not vanish with the infected. A whole rate drops such terms."""
        if (key := (id(node), is_part)) not in self._seen:
            self._seen[key] = self._marked(node, is_part)
        return self._seen[key]

    def _marked(self, node: Expression, is_part: bool) -> Expression | None:
        if node.name in self._dynamics.definitions:
            return self.marked(self._dynamics.definitions[node.name], is_part=is_part)
        if not node.args:
            return named(_mark(node.name)) if node.name in self._ranks else None
        is_sum = node.op in ("add", "neg")
        parts = [self.marked(arg, is_part=is_part or not is_sum) for arg in node.args]
        live = [part for part in parts if part is not None]
        if is_sum and live and (not is_part or len(live) == len(parts)):
            return negate(live[0]) if node.op == "neg" else add(live)
        if node.op == "mul" and live:
            place = self._carrier(node, parts)
            return multiply([*node.args[:place], parts[place] or node, *node.args[place + 1 :]])
        if node.op == "div" and parts[0]:
            return Expression("div", (parts[0], node.args[1]))
        return self._shared_out(node)

    def _carrier(self, node: Expression, parts: list[Expression | None]) -> int:
        """Of several infected factors, as in E*I, the same one wherever the product stands."""
        ranks = self._ranks
        places = [place for place, part in enumerate(parts) if part]
        return min(places, key=lambda place: ranks.get(node.args[place].name, len(ranks)))

    def _shared_out(self, node: Expression) -> Expression | None:
        """Any other part that vanishes with the infected, such as 1 - exp(-a*I), by head."""
        if evaluate(node, self._healthy) != 0:
            return None
        inputs = self._dynamics.inputs(node)
        heads = sorted(self._ranks.keys() & inputs, key=self._ranks.__getitem__)
        if not heads:
            return None
        key = f"share {len(self._shared)}"
        self._shared[key] = Tape(self._dynamics, [node]), heads, inputs
        return multiply([named(key), add(named(_mark(name)) for name in heads)])
