"""Many strata in one figure: small multiples, heat maps and profiles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.figures.curves import MOST_PANELS, Run, draw_curves
from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLUE,
    COLUMN_WIDTH,
    PAGE_WIDTH,
    as_label,
    label_time,
    label_y,
    legend_below,
    letter,
    line_style,
    new_figure,
    panels,
)
from fracepi.wording import Label, capitalised

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MOST_LINES, _MOST_MULTIPLES, _MOST_COLUMNS = 6, 24, 5
_MOST_TICKS, _MOST_BARS = 20, 40
_MOST_CELLS = 500  # along a side of a heat map


class Groups(NamedTuple):
    """The strata along an axis. With several sets, each run of `width` differs in the last only."""

    name: str
    labels: Sequence[str]
    width: int = 0


class Matrix(NamedTuple):
    """`values` stand at `places[value] = (row, column)`. Other cells are left blank."""

    title: str
    rows: Groups
    columns: Groups
    places: Any
    values: Any


def small_multiples(
    titles: Sequence[str],
    title: str = "",
    columns: int = 0,
    heights: Sequence[float] = (1.05,),
    below: float = 0.0,
) -> tuple[Figure, Any, list[list[Axes]]]:
    """The figure, a part of height `below` at its foot, and panels of `heights` for each title."""
    columns = columns or (3 if len(titles) <= 9 and len(titles) % 4 else 4)
    columns = min(columns, len(titles))
    rows, depth = math.ceil(len(titles) / columns), len(heights)
    height = 1.1 + rows * (0.3 + sum(heights))
    figure = new_figure(PAGE_WIDTH, height + below, title)
    parts: Any = figure.subfigures(2, height_ratios=[height, below]) if below else [figure]
    grid = parts[0].add_gridspec(rows * depth, columns, height_ratios=[*heights] * rows)
    cells: list[list[Axes]] = []
    for index, name in enumerate(titles):
        row, column = divmod(index, columns)
        cell = [parts[0].add_subplot(grid[row * depth + k, column]) for k in range(depth)]
        cell[0].set_title(as_label(name, 90 // columns), y=1, pad=3, fontsize=10)
        cell[0].grid(visible=True, axis="y")
        for panel in cell:
            is_lowest = panel is cell[-1] and index + columns >= len(titles)
            panel.tick_params(labelsize=8.5, labelbottom=is_lowest, length=2, pad=2)
            panel.locator_params(nbins=3)
            panel.set_axisbelow(True)
        cells.append(cell)
    return figure, parts[-1], cells


def _name_strata(axis: Axis, groups: Groups, most: int = _MOST_TICKS) -> None:
    """Each label, or as many as fit. Labels that are counts get round ones."""
    from matplotlib.ticker import MaxNLocator

    count = len(groups.labels)
    places: Any = range(0, count, math.ceil(count / most))
    is_numbered = all(map(str.isdigit, groups.labels))
    if is_numbered and count > most // 2:
        ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(1, count)
        places = [0, *(int(each) - 1 for each in ticks if 1 < each <= count)]
    labels = [as_label(groups.labels[place], 30) for place in places]
    axis.set_ticks(places, labels, fontsize=8.5 if len(labels) > 8 else None)
    if axis.axis_name == "x" and not is_numbered and sum(map(len, labels)) > 28:  # type: ignore[attr-defined]
        axis.set_tick_params(labelrotation=90)
    axis.set_label_text(as_label(capitalised(groups.name)))


def _colour_bar(panel: Axes, image: Any) -> None:
    from fracepi.figures.canvas import Ticks

    bar = panel.inset_axes((1.03, 0, 0.045, 1))
    panel.figure.colorbar(image, cax=bar, format=Ticks()).outline.set_visible(False)  # type: ignore[operator]
    bar.tick_params(labelsize=8.5, length=2)
    bar.yaxis.get_offset_text().set(fontsize=8.5, x=0, ha="left")
    panel.spines[:].set_visible(False)
    panel.tick_params(length=2)


def _map_panels(titles: Sequence[str], title: str, height: float) -> tuple[Figure, list[Axes]]:
    if len(titles) > MOST_PANELS:
        title = f"{title} (the first {MOST_PANELS} of {len(titles)} maps)".strip()
    titles, columns = titles[:MOST_PANELS], min(len(titles), 2)
    rows = math.ceil(len(titles) / columns)
    figure = new_figure(PAGE_WIDTH if columns > 1 else COLUMN_WIDTH, 0.3 + height * rows, title)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(titles))]
    letter(axes, titles)
    return figure, axes


def _thinned(cells: Any) -> Any:
    """Where strata must share a row, it has the most unusual, lest a local outbreak vanish."""
    if len(cells) <= _MOST_CELLS // 2:
        return cells
    usual, times = np.median(cells, axis=0), np.arange(cells.shape[1])
    edges = np.linspace(0, len(cells), _MOST_CELLS // 2 + 1).round().astype(int)
    parts = np.split(cells, edges[1:-1])
    return np.array([part[abs(part - usual).argmax(axis=0), times] for part in parts])


def _heat_maps(runs: Sequence[Run], groups: Groups, time_unit: str, title: str) -> Figure:
    """A map for each curve and run. The runs of one curve share their colours."""
    from matplotlib.dates import date2num

    pairs = [(name, run) for name in runs[0].curves for run in runs]
    titles = [Label.of(x, ", ", run.label) if len(runs) > 1 else x for x, run in pairs]
    figure, axes = _map_panels(titles, title, 2.9)
    for panel, (name, run) in zip(axes, pairs, strict=False):
        times = np.asarray(run.times)
        x = date2num(times) if times.dtype.kind == "M" else times
        even = np.linspace(x[0], x[-1], _MOST_CELLS)
        cells = np.array([np.interp(even, x, row) for row in np.asarray(run.curves[name])])
        image = panel.imshow(
            _thinned(cells),
            aspect="auto",
            origin="lower",
            extent=(x[0], x[-1], -0.5, len(cells) - 0.5),
            interpolation="nearest",
            vmin=min(np.nanmin(each.curves[name]) for each in runs),
            vmax=max(np.nanmax(each.curves[name]) for each in runs),
        )
        _name_strata(panel.yaxis, groups)
        label_time(panel, times, time_unit)
        _colour_bar(panel, image)
    return figure


def _multiples(
    runs: Sequence[Run], groups: Groups, time_unit: str, title: str, legend_title: str
) -> Figure:
    """A panel for each stratum and curve. Those of one curve share a scale."""
    names, count = list(runs[0].curves), len(groups.labels)
    pairs = [(name, place) for name in names for place in range(count)]
    word = f"{groups.name} " if all(map(str.isdigit, groups.labels)) else ""
    titles = [
        Label.of(*([name, ", "] if names[1:] else []), word, groups.labels[place])
        for name, place in pairs
    ]
    width = groups.width or (count if names[1:] else 0)
    columns = width if 2 < width <= _MOST_COLUMNS else 0
    figure, _, cells = small_multiples(titles, title, columns)
    for index, ((panel,), (name, place)) in enumerate(zip(cells, pairs, strict=True)):
        for number, run in enumerate(runs):
            style = line_style(number)
            panel.plot(run.times, np.asarray(run.curves[name])[place], linewidth=1.2, **style)
        panel.margins(x=0)
        if place:
            panel.sharey(cells[index - place][0])
        if not (names[1:] or panel.get_subplotspec().is_first_col()):  # type: ignore[union-attr]
            panel.tick_params(labelleft=False)
    for (panel,) in cells[-cells[0][0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        label_time(panel, runs[0].times, time_unit)
    if not names[1:]:
        figure.supylabel(as_label(names[0], 60), fontsize=11, rotation=90 if names[0][3:] else 0)
    if any(labels := [run.label for run in runs]):
        legend_below(figure, list(zip(cells[0][0].lines, labels, strict=True)), legend_title)
    return figure


@drawing
def draw_strata(
    runs: Sequence[Run],
    groups: Groups,
    time_unit: str = "",
    title: str = "",
    legend_title: str = "",
) -> Figure:
    """Each curve is an array [stratum, time]: lines if few, else small multiples or heat maps."""
    count, curves = len(groups.labels), runs[0].curves
    if len(runs) == 1 and count <= _MOST_LINES:
        lines = [
            Run(label, runs[0].times, {x: np.asarray(y)[place] for x, y in curves.items()})
            for place, label in enumerate(groups.labels)
        ]
        return draw_curves(lines, time_unit, title, capitalised(groups.name))
    if count * len(curves) <= _MOST_MULTIPLES:
        return _multiples(runs, groups, time_unit, title, legend_title)
    return _heat_maps(runs, groups, time_unit, title)


@drawing
def draw_matrices(matrices: Sequence[Matrix]) -> Figure:
    """Where several values must share a cell, it shows the largest."""
    figure, axes = _map_panels([each.title for each in matrices], "", 3.5)
    for panel, (_, rows, columns, places, values) in zip(axes, matrices, strict=False):
        shape = np.array([len(rows.labels), len(columns.labels)])
        cells = np.full(np.minimum(shape, _MOST_CELLS // 2), np.nan)
        np.fmax.at(cells, tuple((np.reshape(places, (-1, 2)) * cells.shape // shape).T), values)
        extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
        image = panel.imshow(cells, aspect="auto", extent=extent, interpolation="nearest")
        _name_strata(panel.xaxis, columns)
        _name_strata(panel.yaxis, rows)
        _colour_bar(panel, image)
    return figure


@drawing
def draw_profiles(profiles: Mapping[Any, tuple[Groups, Any]]) -> Figure:
    """For each label, a panel with a value for each stratum."""
    count = len(profiles)
    title = f"The first {MOST_PANELS} of {count}" if count > MOST_PANELS else ""
    figure, axes = panels(min(count, MOST_PANELS), title)
    figure.set_figheight(figure.get_figheight() - 0.4 * (count == 1))
    for panel, (label, (groups, values)) in zip(axes, profiles.items(), strict=False):
        if len(values) <= _MOST_BARS:
            panel.bar(range(len(values)), values, 0.72, color=BLUE)
        else:
            edges = np.arange(len(values) + 1) - 0.5
            panel.stairs(values, edges, baseline=None, color=BLUE, linewidth=1.3)
            panel.update_datalim([(0, 0)])  # or a difference in the last digits would loom large
            panel.autoscale_view()
        _name_strata(panel.xaxis, groups, _MOST_TICKS if count < 3 else 10)
        label_y(panel, label, 30)
    return figure
