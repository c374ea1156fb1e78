"""A baseline and several options: their curves with bands, and what each option averts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.figures.sketch import drawing
from fracepi.figures.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PAGE_WIDTH,
    PURPLE,
    SKY,
    VERMILION,
    as_label,
    entries_of,
    label_time,
    label_y,
    legend_below,
    letter,
    line_style,
    new_figure,
)
from fracepi.wording import Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OUTPUTS = 6
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)  # a black band would pass for the baseline


class Course(NamedTuple):
    """`bands[option]` is a median, a low and a high edge. Each of `data` is times and values."""

    label: str
    times: Any
    bands: Sequence[np.ndarray]
    capacity: float | None
    data: Sequence[tuple[Any, Any]]


def _style(option: int) -> dict[str, Any]:
    return line_style(option) | {"color": _COLOURS[(option - 1) % 6] if option else GREY}


def _course(panel: Axes, course: Course, since: Any, time_unit: str) -> None:
    for option, (median, low, high) in enumerate(course.bands):
        style = _style(option)
        panel.fill_between(course.times, low, high, color=style["color"], alpha=0.18, linewidth=0)
        panel.plot(course.times, median, **style, zorder=2.5 if option == 0 else 2)
    for times, values in course.data:
        panel.plot(times, values, "o", color=BLACK, ms=2.4, mew=0, label="Data", zorder=3)
    if course.capacity is not None:
        panel.axhline(course.capacity, color=BLACK, linewidth=0.8, label="Capacity")
    if since is not None:
        panel.axvline(since, color=GREY, linestyle=":", linewidth=1, label="Change")
    panel.grid(visible=True, axis="y")
    panel.set_axisbelow(True)
    panel.margins(x=0)
    label_y(panel, course.label, 30)
    label_time(panel, course.times, time_unit)


def _gains(panel: Axes, names: Sequence[str], label: str, gains: np.ndarray) -> None:
    from matplotlib.ticker import MaxNLocator

    panel.axvline(0, color=GREY, linewidth=0.7)
    for row, (median, low, high) in enumerate(gains):
        colour = _style(row + 1)["color"]
        panel.plot([low, high], [row, row], color=colour, linewidth=2, solid_capstyle="butt")
        panel.plot(median, row, "o", color=colour, ms=5)
    panel.set_yticks(range(len(gains)), [as_label(name, 20) for name in names] or [""] * len(gains))
    panel.set_ylim(len(gains) - 0.4, -0.6)
    panel.xaxis.set_major_locator(MaxNLocator(4))
    panel.set_xlabel(as_label(Label.of("Reduction in ", label), 34))


def _grid(part: Any, count: int) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    return [part.add_subplot(1 + (count > 3), columns, index + 1) for index in range(count)]


@drawing
def draw_options(
    names: Sequence[str],
    courses: Sequence[Course],
    averted: Mapping[Any, np.ndarray],
    since: Any,
    level: float | None,
    time_unit: str,
) -> Figure:
    """The baseline is the first of the `names`. `averted[output][option]` is as a band's rows."""
    outputs = list(averted)[:_MOST_OUTPUTS]
    title = (
        f"The first {len(outputs)} of {len(averted)} outputs" if len(outputs) < len(averted) else ""
    )
    upper = 2.7 * (1 + (len(courses) > 3)) if courses else 0.01
    lower = (0.8 + 0.25 * len(names)) * (1 + (len(outputs) > 3))
    figure = new_figure(PAGE_WIDTH, upper + lower + 0.3, title)
    parts: Any = figure.subfigures(2, height_ratios=[upper, lower])
    curves, gains = _grid(parts[0], len(courses)), _grid(parts[1], len(outputs))
    for panel, course in zip(curves, courses, strict=True):
        _course(panel, course, since, time_unit)
    for panel, output in zip(gains, outputs, strict=True):
        is_first = panel.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        _gains(panel, names[1:] if is_first else [], output, averted[output])
    letter([*curves, *gains])
    if curves:
        marks = {label: mark for panel in curves for mark, label in entries_of(panel)}
        entries = [*zip(curves[0].lines, names, strict=False), *((x, y) for y, x in marks.items())]
        legend_below(figure, entries, f"Medians, with {100 * level:g}% intervals" if level else "")
    return figure
