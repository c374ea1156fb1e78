"""Many runs from a table or a grid of values, and an output over a grid of two."""

import math
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.analysis.scales import present
from fracepi.errors import ArgumentError, ModelError, SolverError, shorten, suggest
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.values import constant, whole_number
from fracepi.numerics.operators import Array
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import (
    check_size,
    documented,
    numbers_in,
    table_of,
    texts,
    varied_ranges,
)
from fracepi.sensitivity.distributions import uncertainty
from fracepi.sensitivity.execution import memory_warnings, run_all, tally
from fracepi.sensitivity.outputs import Evaluator, parse_output, spoken
from fracepi.wording import Caution, announced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_TIDIED_AXIS = 100_000
_KINDS = ("contour", "surface")


def grid(axes: Mapping[str, Any]) -> pd.DataFrame:
    """Every combination of some values (a full factorial design), as a table for `sweep`.

    Parameters
    ----------
    axes : mapping of str to array_like
        The values of each parameter, initial value or order.

    Returns
    -------
    DataFrame
        A column for each name and a row for each combination. The last name changes fastest.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.grid({"beta": [0.2, 0.3], "order": [0.9, 1]}).to_dict("list")
    {'beta': [0.2, 0.2, 0.3, 0.3], 'order': [0.9, 1.0, 0.9, 1.0]}
    """
    if not isinstance(axes, Mapping):
        raise ArgumentError(
            "grid takes a mapping, such as {'beta': [0.2, 0.3], 'order': [0.9, 1]}."
        )
    names = texts(axes, "the grid")
    sizes = [len(axis) if isinstance(axis, Sized) else 1 for axis in axes.values()]
    check_size(math.prod(sizes), len(names))
    columns = [numbers_in(axes[name], name) for name in names]
    check_size(math.prod(map(len, columns)), len(names))
    if empty := [name for name, column in zip(names, columns, strict=True) if not column.size]:
        raise ArgumentError(f"The grid has no values for {empty[0]}.")
    return pd.MultiIndex.from_product(columns, names=names).to_frame(index=False)


def axes_from(given: Mapping[str, str]) -> dict[str, Array]:
    """Axes as typed: LOW:HIGH:COUNT, LOW:HIGH:COUNT:log, or a list with commas."""
    planned = {name: _plan_axis(text, shorten(name)) for name, text in given.items()}
    check_size(math.prod(count for count, _ in planned.values()), len(planned))
    return {name: build() for name, (_, build) in planned.items()}


def _plan_axis(text: str, name: str) -> tuple[int, Callable[[], Array]]:
    label = f"Each number in the grid of {name}"
    if ":" not in text:
        listed = np.array([constant(part, label) for part in text.split(",")])
        return listed.size, lambda: listed
    parts = [part.strip() for part in text.split(":")]
    is_geometric = parts[-1].lower() == "log"
    if len(parts) != 3 + is_geometric:
        raise ArgumentError(
            f"Write the grid of {name} as LOW:HIGH:COUNT or LOW:HIGH:COUNT:log, not "
            f"'{shorten(text)}'."
        )
    low, high, given = (constant(part, label) for part in parts[:3])
    count = whole_number(given, "The COUNT in LOW:HIGH:COUNT", 2)
    if is_geometric and min(low, high) <= 0:
        raise ArgumentError(f"The logarithmic grid of {name} needs ends above 0.")
    return count, lambda: _tidied((np.geomspace if is_geometric else np.linspace)(low, high, count))


def _tidied(axis: Array) -> Array:
    """0.3, not 0.30000000000000004, in the table and in a search of it."""
    if axis.size <= _LONGEST_TIDIED_AXIS:
        axis[1:-1] = [float(f"{value:.15g}") for value in axis[1:-1]]
    return axis


def crossed(rows: pd.DataFrame | None, axes: Mapping[str, Any]) -> pd.DataFrame:
    """Each of the rows, if there are any, at every point of the grid, if there is one."""
    if rows is None:
        return grid(axes)
    if not axes:
        return rows
    texts([*rows.columns, *axes], "the table and the grid")
    check_size(len(rows) * math.prod(map(len, axes.values())), rows.shape[1] + len(axes))
    return rows.merge(grid(axes), how="cross")


@documented
@handles(*EVERY_KIND)
def sweep(
    model: Model,
    values: Any,
    outputs: str | Sequence[str] | None = None,
    *,
    until: float | None = None,
    rtol: float = 1e-6,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run a model once for each row of a table of values.

    Parameters
    ----------
    %(model)s
    values : DataFrame or mapping
        A row for each run, and a column for each parameter, "initial.X" or order that changes.
    outputs : str or sequence of str, optional
        Such as "r0()", "peak(I)", "peak_time(I)", "final(R)", "at(I, 30)" or "total(S -> I)". By
        default, the peak and the final value of each infected compartment.
    %(solver)s
    %(executor)s
    checkpoint : path, optional
        A folder that keeps finished runs, from which the same call resumes.
    %(progress)s

    Returns
    -------
    DataFrame
        The columns of `values`, one for each output, `failure` (why a run has NaN) and `warning`
        (why its result is in doubt). `attrs` has `outputs`, `until`, `failed` and `warnings`.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.sweep(fracepi.load("sir"), {"beta": [0.2, 0.4]}, "r0()")["r0()"].round(6).tolist()
    [2.0, 4.0]
    """
    names, table, index = table_of(model, values, "values")
    if outputs is None:
        watched = model.strata.shortened(model.infected or model.compartments)
        outputs = [f"{kind}({name})" for name in watched for kind in ("peak", "final")]
    parsed = [parse_output(model, text) for text in texts(outputs, "outputs")]
    evaluator = Evaluator(model, names, parsed, until, rtol)
    results, failures, doubts = run_all(evaluator, table, executor, progress, checkpoint)
    columns: dict[str, Any] = dict(zip(names, table.T, strict=True))
    columns.update(zip(evaluator.labels, results.T, strict=True))
    for title, reasons in (("failure", failures), ("warning", doubts)):
        while title in columns:  # a parameter may have that name
            title += "_"
        columns[title] = np.full(len(table), "", dtype=object)
        columns[title][list(reasons)] = np.array(list(reasons.values()), dtype=object)
    frame = pd.DataFrame(columns, index=index, copy=False)
    warnings = tally("failed-runs", failures, len(table), "failed")
    warnings += tally("doubtful-runs", doubts, len(table), "have a warning")
    warnings += memory_warnings(evaluator, table, failures)
    frame.attrs = {
        "outputs": evaluator.labels,
        "until": evaluator.until,
        "failed": len(failures),
        "warnings": announced(warnings),
    }
    return frame


@dataclass(frozen=True, eq=False)
class Surface:
    """The result of `surface`.

    Attributes
    ----------
    output : str
        The output that was computed.
    values, r0 : DataFrame
        The output, and R0 or else None. The first name runs along the columns, the second down.
    present : tuple of float or None
        The baseline values of the two names.
    warnings : list of Caution
        Any reasons to doubt the result.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.surface(fracepi.load("sir"), ["beta", "gamma"], points=3).present
    (0.3, 0.1)
    """

    output: str
    values: pd.DataFrame
    r0: pd.DataFrame | None
    present: tuple[float, float] | None
    warnings: list[Caution]
    _lettering: Lettering = field(default=Lettering(), repr=False)

    def summary(self) -> str:
        """The result in a few sentences."""
        x, y, values = self.values.columns, self.values.index, self.values.to_numpy()
        text = (
            f"With {x.name} from {x[0]:.4g} to {x[-1]:.4g} and {y.name} from {y[0]:.4g} to "
            f"{y[-1]:.4g}, {spoken(self.output)} runs from {np.nanmin(values):.4g} to "
            f"{np.nanmax(values):.4g}."
        )
        if self.r0 is None or self.r0.isna().all(axis=None):
            return text
        below = (self.r0 < 1).sum().sum() / self.r0.count().sum()
        if 0 < below < 1:
            return f"{text} R0 is below 1 at {below:.0%} of the grid's points."
        return f"{text} R0 {'is below 1 throughout' if below else 'never falls below 1'}."

    def to_frame(self) -> pd.DataFrame:
        """A row for each point."""
        return self.values.unstack().rename(self.output).reset_index()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        x, y = self.values.columns, self.values.index
        return {
            "output": self.output,
            "x": {"name": x.name, "values": x.tolist()},
            "y": {"name": y.name, "values": y.tolist()},
            "values": self.values.to_numpy().tolist(),
            "r0": None if self.r0 is None else self.r0.to_numpy().tolist(),
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    def plot(self, path: PathLike | None = None, *, kind: str = "contour") -> "Figure":
        """Contours, or with kind="surface" a view in three dimensions. Both mark R0 = 1."""
        from fracepi.figures.style import finish
        from fracepi.figures.surfaces import Landscape, draw_contours, draw_surface

        if kind not in _KINDS:
            raise ArgumentError(f"Unknown kind '{shorten(kind)}'.{suggest(str(kind), _KINDS)}")
        x, y = self.values.columns, self.values.index
        axis = self._lettering.axis
        landscape = Landscape(
            (axis(x.name), axis(y.name), axis(self.output)),
            x.to_numpy(),
            y.to_numpy(),
            self.values.to_numpy(),
            None if self.r0 is None else self.r0.to_numpy(),
            self.present,
        )
        return finish((draw_contours if kind == "contour" else draw_surface)(landscape), path)


@documented
@handles(*EVERY_KIND)
def surface(
    model: Model,
    vary: Sequence[str] | Mapping[str, Any],
    output: str = "r0()",
    *,
    points: int = 41,
    spread: float = 0.3,
    until: float | None = None,
    rtol: float = 1e-6,
    executor: Any = None,
    progress: Progress | None = None,
) -> Surface:
    """An output over a grid of two parameters, for a contour or surface plot.

    Parameters
    ----------
    %(model)s
    vary : sequence of str, mapping or DataFrame
        Two parameters, initial values or orders: their names, or their ranges (low, high).
    output : str
        One number for a run, as in `sweep`.
    points : int
        The number of evenly spaced values along each axis.
    spread : float
        An axis with no range reaches this share of its baseline either way.
    %(solver)s
    %(executor)s
    %(progress)s

    Returns
    -------
    Surface
        The output's `values` and `r0` on the grid. Its `plot` marks the line R0 = 1.

    Examples
    --------
    >>> import fracepi
    >>> plane = fracepi.surface(fracepi.load("sir"), {"beta": (1, 2), "gamma": (1, 4)}, points=2)
    >>> plane.values.round(6).to_numpy().tolist()
    [[1.0, 2.0], [0.25, 0.5]]
    """
    parse_output(model, output)
    if vary is None or len(varied_ranges(model, vary)) != 2:
        raise ArgumentError("A surface needs two values to vary, such as ['beta', 'gamma'].")
    count = whole_number(points, "points", 2)
    check_size(count**2, 3)
    source = uncertainty(model, vary, spread)
    if len(source.factors) < 2:
        raise ArgumentError(source.warnings[-1])
    axes = {}
    for factor in source.factors:
        if factor.distribution is not None:
            raise ArgumentError(f"A surface needs a range for {factor.name}, not a distribution.")
        axes[factor.name] = np.linspace(factor.low, factor.high, count)
    runs = sweep(
        model, grid(axes), output, until=until, rtol=rtol, executor=executor, progress=progress
    )
    runs.attrs["warnings"] += announced(source.warnings)
    return surface_of(model, runs, output)


def surface_of(model: Model, runs: pd.DataFrame, output: str) -> Surface:
    """From a sweep over the grid of its first two columns."""
    x, y = names = list(runs.columns[:2])
    if runs[output].isna().all():
        raise SolverError(runs.attrs["warnings"][0])

    def arranged(column: Array) -> pd.DataFrame:
        points = pd.Series(column, pd.MultiIndex.from_frame(runs[[y, x]]))
        return points[~points.index.duplicated()].unstack().sort_index().sort_index(axis=1)

    across, down = present(model, x), present(model, y)
    known = runs["r0()"].to_numpy() if "r0()" in runs else _r0_over(model, runs[names])
    return Surface(
        output,
        arranged(runs[output].to_numpy()),
        None if known is None else arranged(known),
        None if across is None or down is None else (across, down),
        runs.attrs["warnings"],
        Lettering.of(model),
    )


def _r0_over(model: Model, points: pd.DataFrame) -> Array | None:
    try:
        evaluator = Evaluator(model, list(points), [parse_output(model, "r0()")], None, 1e-6)
        return run_all(evaluator, points.to_numpy()).results[:, 0]
    except (ModelError, SolverError):
        return None
