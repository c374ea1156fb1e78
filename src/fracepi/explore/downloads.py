"""The content of the files that the page offers. The browser saves them: none is written here."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fracepi.errors import ArgumentError, shorten
from fracepi.explore.counts import Overlay
from fracepi.files import FIGURE_SUFFIXES, marked_for_excel, print_csv
from fracepi.modeling import Model
from fracepi.simulation import Solutions, simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _table(runs: Solutions) -> bytes:
    """As `fracepi simulate` writes it: with several runs, each row begins with its run's label."""
    table = (runs if len(runs) > 1 else runs[0]).to_frame().reset_index(allow_duplicates=True)
    text = io.StringIO()
    print_csv(text, list(table), table.itertuples(index=False, name=None))
    return marked_for_excel(text.getvalue().encode(errors="replace"))


def _with_counts(runs: Solutions, curves: list[str], overlays: Sequence[Overlay]) -> "Figure":
    """The counts lie over their own curve, or else over what each run expects of their rows."""
    from fracepi.figures.canvas import styled
    from fracepi.figures.style import BLACK, as_label, finish

    counts = overlays[0]
    is_curve = counts.quantity in curves
    others = [name for name in curves if name != counts.quantity]
    # A quantity such as new(E -> I) is no curve, so t holds its panel.
    figure = runs.plot(curves=[counts.quantity if is_curve else "t", *others])
    panel = figure.axes[0]
    with styled():
        if not is_curve:
            for line, each in zip(panel.lines, overlays, strict=True):
                line.set_data(each.t, each.expected)
            sideways = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": "medium"}
            panel.set_ylabel(as_label(counts.quantity, 26), sideways)
            panel.relim()
        dots = panel.plot(counts.t, counts.observed, "o", color=BLACK, ms=3, clip_on=False)
        panel.legend(dots, [as_label(counts.name, 24)], frameon=True)
    return finish(figure)


def content_of(
    kind: str,
    models: Sequence[Model],
    curves: list[str],
    is_phase: bool,
    overlays: Sequence[Overlay],
) -> bytes:
    """`models` are the present one and then those pinned. The rest is what a figure shows."""
    if kind == "toml":
        return models[0].to_toml().encode(errors="replace")
    if kind != "csv" and f".{kind}" not in FIGURE_SUFFIXES:
        raise ArgumentError(f"There is no download of the kind '{shorten(kind)}'.")
    if kind != "csv" and not (curves or overlays):
        raise ArgumentError("Tick a curve for the figure to show.")
    runs = Solutions(map(simulate, models))
    if kind == "csv":
        return _table(runs)
    if is_phase:
        figure = runs.plot(phase=curves)
    else:
        figure = _with_counts(runs, curves, overlays) if overlays else runs.plot(curves=curves)
    image = io.BytesIO()
    figure.savefig(image, format=kind)
    return image.getvalue()
