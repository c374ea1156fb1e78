"""The parameter values at which a formula is tried."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from fracepi.analysis.rates.system import System
from fracepi.modeling import Model
from fracepi.modeling.expressions import Expression, names_in

# Wide draws bring out terms that are tiny at the file's values, and reach the other side of R0 = 1.
_FACTORS = (1.2, 30.0, 3.0, 300.0)
_DECADES_BELOW_ONE = 7


def held_parameters(model: Model, formula: Expression, time: float | None) -> list[str]:
    """The parameters that mark out the case of which a formula speaks, and so do not vary.

    These are what its scenario sets and it does not name, as in a formula for psi = 0, and what
    keeps a population closed.
    """
    case = model.scenarios[model.scenario].keys() - names_in(formula) if model.scenario else set()
    case |= _closing(model, time)
    return [name for name in model.parameters if name in case]


def _closing(model: Model, time: float | None) -> set[str]:
    """A size N that repeats the initial total, and rates such as births that equal deaths."""
    system = System(model, time)
    sums = [sum(model.initial.values()), *(system.totals @ system.vector(model.initial))]
    followed = model.dynamics.inputs(*model.initial_expressions.values())
    # In a model of shares the total is 1, as any rate may be by chance.
    closing = {
        name
        for name, value in model.parameters.items()
        if value > 1 and name not in followed and any(math.isclose(value, s) for s in sums)
    }
    for name, value in model.parameters.items() if len(system.totals) else ():
        low, high = model.bounds(name)
        nudged = next((v for v in (0.99 * value, 1.01 * value) if low <= v <= high), value)
        if len(System(model.with_values({name: nudged}), time).totals) < len(system.totals):
            closing.add(name)
    return closing


def draws(model: Model, held: Collection[str], count: int) -> Iterator[dict[str, float]]:
    """Seeded, and the same for every claim, so that claims share the work done at each."""
    random = np.random.default_rng(0)
    for index in range(count):
        factor = _FACTORS[index % len(_FACTORS)]
        chances = random.uniform(-1, 1, len(model.parameters)).tolist()
        yield {
            name: value if name in held else _moved(value, chance, factor, *model.bounds(name))
            for (name, value), chance in zip(model.parameters.items(), chances, strict=True)
        }


def _moved(value: float, chance: float, factor: float, low: float, high: float) -> float:
    """`chance` lies in [-1, 1]. The result is short enough to type, and keeps its sign."""
    scale = factor**chance
    if value == 0:  # nothing tells its scale
        moved = (high if 0 < high < math.inf else 1) * 10 ** (-_DECADES_BELOW_ONE * chance**2)
        moved = moved if high > 0 else -moved
    elif 0 < value < 1:  # it may be a share, so its odds are scaled
        moved = value * scale / (1 - value + value * scale)
    else:
        moved = value * scale
    if not low <= moved <= high:
        edge = low if moved < low else high
        moved = value + (edge - value) * abs(chance)
        if moved == value:
            moved = value / scale
    short = float(f"{moved:.3g}")
    return next((v for v in (short, moved) if low <= v <= high and v != 1), value)
