"""The look that all figures share: colours, labels, panels and legends."""

from __future__ import annotations

import math
import re
import string
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fracepi.errors import ArgumentError
from fracepi.figures.sketch import Sketch
from fracepi.files import FIGURE_SUFFIXES, PathLike, atomic_path, user_path
from fracepi.wording import Label, announced, blanked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#7F7F7F"
_COLOURS = (BLUE, VERMILION, GREEN, BLACK, PURPLE, ORANGE, SKY)  # the dotted line is dark
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)))
PAGE_WIDTH = 7.0  # inches: the full width of a journal's page
COLUMN_WIDTH = 4.4  # for one panel: its type is still 8 points high in a column of 85 mm
MOST_WIDE_PANELS = 12  # more go four in a row
_FORMULA = 0xE000  # the first of Unicode's private characters, which `blanked` removes
_POWER = re.compile(r"(?<![\w.])([0-9](?:\.[0-9]+)?)e([-+][0-9]{2,3})(?!\w)")
_PADDING = "\uf8ff"
_COMMAND = re.compile(r"\\text|\\math\w+|\\operatorname|[{}_^ ]|(?<=\\)[A-Za-z]+")


def as_label(text: object, width: int = 90) -> str:
    """Text for Matplotlib, folded. Only the formulas of a `Label` are ever read as TeX."""
    from fracepi.figures.typefaces import can_typeset

    def folded(line: str) -> str:
        return textwrap.fill(line, width, max_lines=3, placeholder=" ...")

    runs = text.runs if isinstance(text, Label) else ()
    formulas = [run for run, is_formula in runs if is_formula]
    words = "".join(run for run, is_formula in runs if not is_formula)
    if not formulas or {"$", "\\"} & set(words) or not can_typeset(words + "".join(formulas)):
        return folded(blanked(str(text))).replace("$", r"\$")
    # While the line is folded, private characters hold the place of each formula.
    places = {formula: chr(_FORMULA + index) for index, formula in enumerate(formulas)}
    line = "".join(
        places[run].ljust(min(len(_COMMAND.sub("", run)), width), _PADDING)
        if is_formula
        else blanked(run)
        for run, is_formula in runs
    )
    typeset = {place: f"${formula}$" for formula, place in places.items()}
    return folded(line).translate(str.maketrans({**typeset, _PADDING: ""}))


def _length(text: str) -> int:
    """About how many characters wide it is when typeset."""
    runs = Label.of(text).runs
    return sum(len(_COMMAND.sub("", run) if is_formula else run) for run, is_formula in runs)


def _with_powers(text: str) -> Label:
    """With each number such as 2.1e-05 as a power of ten."""
    runs = []
    for run, is_formula in Label.of(text).runs:
        first, *rest = [run] if is_formula else _POWER.split(run)
        runs.append((first, is_formula))
        for digits, power, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            factor = "" if digits == "1" else rf"{digits}{{\times}}"
            runs += [(f"{factor}10^{{{int(power)}}}", True), (after, False)]
    return Label(text, runs)


def line_style(index: int) -> dict[str, Any]:
    """A colour and a dash, so that lines differ in grey print too."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def time_label(unit: str) -> str:
    if not unit:
        return "Time"
    is_plain_unit = unit in ("second", "minute", "hour", "day", "week", "month", "year")
    return f"Time ({as_label(unit)}{'s' if is_plain_unit else ''})"


def label_y(panel: Axes, name: str, width: int = 24) -> None:
    """A short name stands upright: on its side, an I reads as a dash."""
    if _length(name) <= 3:
        panel.set_ylabel(as_label(name), rotation=0, ha="right", va="center", fontsize=11.5)
    else:
        panel.set_ylabel(as_label(name, width))


def _tick_in_full(value: float, _: int) -> str:
    return ("−" if value < 0 else "") + as_label(_with_powers(f"{abs(value):g}"))


def label_space(panel: Any, names: Sequence[str]) -> None:
    """The three axes of a view in space, with room for their labels."""
    from matplotlib.ticker import AutoLocator, MaxNLocator

    for axis, name in zip((panel.xaxis, panel.yaxis, panel.zaxis), names, strict=True):
        axis.set_rotate_label(_length(name) > 3)
        axis.set_label_text(as_label(name, 32))
        axis.set_pane_color("white")
        axis.set_tick_params(pad=6 if axis is panel.zaxis else 0, labelsize=9.5)
        if type(axis.get_major_locator()) is AutoLocator:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(_tick_in_full)  # a shared power would lie over the label
        axis.labelpad = 13 if axis is panel.zaxis else 6
    panel.set_anchor((0.2, 0.5))  # the layout leaves no room for the label on the right
    panel.set_box_aspect(None, zoom=0.8)


def letter(axes: Sequence[Axes], titles: Sequence[str] = ()) -> None:
    """(a), (b) and so on above the panels, if there are several, before any titles."""
    marks = [f"({each}) " for each in string.ascii_lowercase] if len(axes) > 1 else []
    for index, panel in enumerate(axes):
        title = Label.of(*marks[index : index + 1], *titles[index : index + 1])
        # At a set height, which spares Matplotlib a search. A power of ten moves out of the way.
        panel.set_title(as_label(title, 34), loc="left", y=1)
        if marks:
            panel.yaxis.get_offset_text().set(x=1, ha="right")


def legend_below(figure: Figure, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
    """Each entry is a mark and its label. The figure grows by the rows that they need."""
    marks, labels = zip(*((mark, _with_powers(label)) for mark, label in entries), strict=True)
    room = int(14.8 * figure.get_figwidth())  # in characters
    lengths = np.array([_length(label) + 8 for label in labels])  # with the mark and the gaps
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        if sum(each.max() for each in np.array_split(lengths, columns)) <= room:
            break
    heading = as_label(title, room)
    figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1 + len(heading.splitlines())))
    texts = [as_label(label, room - 10) for label in labels]
    figure.legend(marks, texts, loc="outside lower center", ncols=columns, title=heading)


def entries_of(panel: Axes) -> list[tuple[Any, str]]:
    """The marks that were given a label, each label once."""
    marks, labels = panel.get_legend_handles_labels()
    return [(mark, label) for label, mark in dict(zip(labels, marks, strict=True)).items()]


def new_figure(width: float = PAGE_WIDTH, height: float = 4.0, title: str = "") -> Figure:
    from fracepi.figures.canvas import NotebookFigure

    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(as_label(title, int(13 * width)))
    return figure


def panels(count: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows."""
    columns = 2 if count == 4 else min(count, 3) if count <= MOST_WIDE_PANELS else 4
    rows = math.ceil(count / columns)
    height = 3.2 if count == 1 else 0.7 + rows * (2.1 if rows < 4 else 1.6)
    figure = new_figure(COLUMN_WIDTH if count == 1 else PAGE_WIDTH, height, title)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(visible=True, axis="y")
        panel.set_axisbelow(True)
    letter(axes)
    return figure, axes


def untitled(figure: Figure, title: str | None) -> None:
    """Removes the title. Given the `title` that is needless, it keeps one that says more."""
    own = figure.get_suptitle()
    if own and (title is None or own.split() == title.split()):
        figure.suptitle("")


def finish(figure: Figure, path: PathLike | None = None) -> Figure:
    """The figure, saved first if there is a path. The suffix picks PNG, SVG or PDF."""
    if isinstance(figure, Sketch):
        return figure
    from fracepi.figures.typefaces import choose_fonts

    announced(choose_fonts(figure))
    if path is not None:
        if user_path(path).suffix.lower() not in FIGURE_SUFFIXES:
            raise ArgumentError(f"A figure's name must end in .png, .svg or .pdf, not '{path}'.")
        with atomic_path(path) as scratch:
            figure.savefig(scratch)
    return figure


def use_dates(panel: Axes, most_ticks: int = 9) -> None:
    """Every tick names its year: one year in the corner is wrong for data that cross New Year."""
    from matplotlib.dates import AutoDateFormatter, AutoDateLocator

    locator = AutoDateLocator(minticks=most_ticks // 2, maxticks=most_ticks)
    formatter = AutoDateFormatter(locator, defaultfmt="%Y")
    # By the unit of the ticks, in days.
    formatter.scaled = {0.5: "%H:%M\n%d %b", 1: "%d %b\n%Y", 31: "%b\n%Y"}
    panel.xaxis.set(major_locator=locator, major_formatter=formatter)


def label_time(panel: Axes, times: ArrayLike, time_unit: str) -> None:
    """The axis of time of one of several narrow panels, whether `times` are dates or numbers."""
    if np.asarray(times).dtype.kind == "M":
        use_dates(panel, most_ticks=5)
        panel.set_xlabel("Date")
    else:
        panel.set_xlabel(time_label(time_unit))
