"""The influence of each value against time: correlations, and responses to a small change."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fracepi.figures.bands import time_panels
from fracepi.figures.style import BLACK, line_style, plain, styled

_MOST_CORRELATIONS = 12
_MOST_RESPONSES = 7


def _strongest(scores: Any, most: int) -> Any:
    return np.argsort(-scores, kind="stable")[:most]


def _legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], total: int) -> None:
    title = f"The strongest {len(names)} of {total}" if len(names) < total else None
    labels = [plain(name, 20) for name in names]
    figure.legend(lines, labels, loc="outside right center", title=title, handlelength=3)


@styled()
def draw_correlations(
    times: Any, lines: Mapping[str, Any], weak: float, label: str, time_unit: str = ""
) -> Figure:
    """Correlations within ±`weak` lie in a shaded strip."""
    figure, (panel,) = time_panels([label], time_unit)
    names = [name for name, line in lines.items() if not np.isnan(line).all()]
    scores = np.array([np.nanmax(abs(lines[name])) for name in names])
    shown = [names[index] for index in _strongest(scores, _MOST_CORRELATIONS)]
    panel.axhspan(-weak, weak, color="#EFEFEF", linewidth=0, zorder=0)
    drawn = [
        panel.plot(times, lines[name], **line_style(index))[0] for index, name in enumerate(shown)
    ]
    panel.set_ylim(-1.03, 1.03)
    if drawn:
        _legend(figure, drawn, shown, len(names))
    return figure


@styled()
def draw_responses(
    times: Any,
    names: Sequence[str],
    responses: Mapping[str, Any],
    heights: Any,
    time_unit: str = "",
) -> Figure:
    """Each of `responses` is an array [name, time], for a curve of the given height."""
    labels = [f"Change in {curve}" for curve in responses]
    figure, axes = time_panels(labels, time_unit, "Effect of a rise of 1% in each value")
    sizes = np.nan_to_num(abs(np.array(list(responses.values())))).max(axis=2)
    shown = _strongest((sizes.T / np.where(heights > 0, heights, 1)).max(axis=1), _MOST_RESPONSES)
    for panel, response in zip(axes, responses.values(), strict=False):
        panel.axhline(0, color=BLACK, linewidth=0.5)
        for index, row in enumerate(shown):
            panel.plot(times, response[row], **line_style(index))
    _legend(figure, axes[0].lines[1:], [names[row] for row in shown], len(names))
    return figure
