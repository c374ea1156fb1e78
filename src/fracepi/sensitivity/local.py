"""The sensitivity of the curves to each parameter, initial value and order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.analysis.scales import usual_names
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.orders import order_names
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.values import ORDER, is_order
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import (
    documented,
    followed_curves,
    times_of,
    value_of,
    varied_names,
)
from fracepi.sensitivity.differences import derivatives
from fracepi.sensitivity.outputs import Evaluator, readings
from fracepi.wording import Caution, announced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME_INTERVALS = 200
_CURVES_IN_SUMMARY = 4


@documented
@dataclass(frozen=True, eq=False)
class LocalSensitivity:
    """The result of `local_sensitivity`.

    Attributes
    ----------
    curves : DataFrame
        The baseline run, by time and curve.
    derivatives, scaled : dict of DataFrame
        For each curve, ∂curve/∂p and p ∂curve/∂p, by time and by the name of p.
    values : Series
        The baseline value of each p.
    %(unit_and_warnings)s

    Examples
    --------
    >>> import fracepi
    >>> list(fracepi.local_sensitivity(fracepi.load("sir"), times=[10], vary="beta").scaled)
    ['S', 'I', 'R']
    """

    curves: pd.DataFrame
    derivatives: dict[str, pd.DataFrame]
    values: pd.Series
    time_unit: str
    warnings: list[Caution]
    _lettering: Lettering = field(default=Lettering(), repr=False)

    @property
    def scaled(self) -> dict[str, pd.DataFrame]:
        """value × ∂curve/∂value, which is in the curve's own unit, and so can be compared."""
        return {curve: table * self.values + 0.0 for curve, table in self.derivatives.items()}

    def summary(self) -> str:
        """The result in a few sentences."""
        sentences = []
        for curve, table in list(self.scaled.items())[:_CURVES_IN_SUMMARY]:
            sizes = abs(table).fillna(0)
            name = sizes.mean().idxmax()
            time = sizes[name].idxmax()
            change, height = table.loc[time, name] / 100, self.curves.loc[time, curve]
            if sizes.loc[time, name]:
                sentences.append(
                    f"{curve} is most sensitive to {name}: a rise of 1% changes it by "
                    f"{change:+.4g} at t = {time:g}, where it is {height:.6g}."
                )
            elif table.isna().any(axis=None):
                sentences.append(f"Not every derivative of {curve} could be found.")
            else:
                sentences.append(f"A change of 1% in any of these values leaves {curve} as it is.")
        return " ".join(sentences)

    def to_frame(self) -> pd.DataFrame:
        """A row for each curve, time and value."""
        columns = {
            title: pd.concat(tables, names=["curve"]).stack(future_stack=True)
            for title, tables in (("derivative", self.derivatives), ("scaled", self.scaled))
        }
        return pd.DataFrame(columns).reset_index()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        return {
            "t": self.curves.index.tolist(),
            "curves": self.curves.to_dict("list"),
            "values": self.values.to_dict(),
            "derivatives": {name: part.to_dict("list") for name, part in self.derivatives.items()},
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A panel for each curve, with the effect of a 1% rise in the values that matter most."""
        from fracepi.figures.curves import draw_responses
        from fracepi.figures.style import finish

        axis = self._lettering._replace(about={}).axis
        responses = {axis(curve): table.to_numpy().T / 100 for curve, table in self.scaled.items()}
        heights = abs(self.curves).max().to_numpy()
        names = list(map(self._lettering.label, self.values.index))
        figure = draw_responses(self.curves.index, names, responses, heights, self.time_unit)
        return finish(figure, path)


@documented
@handles(*EVERY_KIND)
def local_sensitivity(
    model: Model,
    curves: str | Sequence[str] | None = None,
    *,
    times: Any = None,
    vary: str | Sequence[str] | None = None,
    until: float | None = None,
    rtol: float = 1e-6,
    progress: Progress | None = None,
) -> LocalSensitivity:
    """Derivatives of the curves with respect to the parameters, initial values and orders.

    They are finite differences of order 4 [1]_ between runs that take the same steps, and are
    one-sided at a bound, such as order 1.

    Parameters
    ----------
    %(model)s
    %(curves)s
    %(times)s
    vary : str or sequence of str, optional
        By default every parameter, "initial.X", and "order" or, if the orders differ, "order.X".
        A tied order appears once, as its parameter.
    %(solver)s
    %(progress)s

    Returns
    -------
    LocalSensitivity
        The `derivatives` of each curve, and the same `scaled` by the values.

    References
    ----------
    .. [1] B. Fornberg, "Generation of finite difference formulas on arbitrarily spaced grids",
       Mathematics of Computation 51, 699-706, 1988.

    Examples
    --------
    >>> import fracepi
    >>> found = fracepi.local_sensitivity(fracepi.load("sir"), "I", times=[0, 10])
    >>> print(found.derivatives["I"].loc[0, "initial.I"].round(6))
    1.0
    """
    if vary is None:
        is_shared = model.shared_order is not None and not model.tied_parameters(ORDER)
        orders = [ORDER] if is_shared else order_names(model, model.compartments)
        vary = usual_names(model, (x for x in model.values if not is_order(x) or x in orders))
    names, unused = varied_names(model, vary)
    followed = followed_curves(model, curves)
    moments = times_of(model, times, until, _TIME_INTERVALS)
    evaluator = Evaluator(model, [], readings(model, followed, moments), None, rtol)
    base, slopes, warnings = derivatives(evaluator, names, len(followed), progress)
    index, columns = pd.Index(moments, name="t"), pd.Index(names, name="parameter")
    tables = (pd.DataFrame(part, index, columns) for part in np.moveaxis(slopes, 0, -1))
    return LocalSensitivity(
        pd.DataFrame(base.T, index, followed),
        dict(zip(followed, tables, strict=True)),
        pd.Series([value_of(model, name) for name in names], columns),
        model.time_unit,
        announced([*unused, *warnings]),
        Lettering.of(model),
    )
