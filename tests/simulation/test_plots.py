"""Chosen curves, phase portraits, and the labels that figures are given."""

import io

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import fracepi
from fracepi.figures.curves import Run, draw_curves
from fracepi.figures.style import as_label
from fracepi.modeling.typesetting.alphabet import ACCENTS, FACES, GREEK
from fracepi.modeling.typesetting.lettering import Lettering

CIRCLE = r"""format = 1
until = 6
initial = { x = 1, y = 0 }
equations = { x = "-w*y", y = "w*x" }
parameters = { w = { value = 1, symbol = '\omega_0' } }
[compartments]
x = { about = "position", unit = "m" }
y = { unit = "m", symbol = '\tilde y' }
"""


@pytest.fixture(scope="module")
def circle():
    return fracepi.simulate(fracepi.loads(CIRCLE))


def test_chosen_curves_have_their_values_letters_and_units(circle):
    first, second, third = circle.plot(curves=["x", "x + y", "x*y"]).axes
    t, values = second.lines[0].get_data()
    np.testing.assert_allclose(values, np.cos(t) + np.sin(t), atol=1e-4)
    assert [panel.get_ylabel() for panel in (first, second, third)] == [
        "Position, $x$ (m)",
        r"$x + \tilde{y}$ (m)",
        r"$x\,\tilde{y}$",
    ]
    assert second.get_title("left").strip() == "(b)"


def test_a_portrait_marks_its_start_and_direction(circle):
    figure = circle.plot(phase=("x", "y"))
    (panel,) = figure.axes
    path, start = (line.get_xydata() for line in panel.lines)
    np.testing.assert_allclose(np.hypot(*path.T), 1, atol=1e-4)
    assert start.tolist() == [[1, 0]]
    turns = [complex(*tip) / complex(*tail) for tail, tip in (a._posA_posB for a in panel.patches)]
    assert np.sign(np.imag(turns)).tolist() == [1, 1]  # anticlockwise
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()


def test_a_portrait_in_space_names_each_run(tmp_path):
    runs = fracepi.simulate(fracepi.loads(CIRCLE), over={"w": [1e-5, 2]})
    figure = runs.plot(tmp_path / "space.png", phase=["x", "y", "t"])
    x, _, t = figure.axes[0].lines[2].get_data_3d()
    np.testing.assert_allclose(x, np.cos(2 * t), atol=1e-4)
    texts = [text.get_text() for text in figure.legends[0].texts]
    assert texts == [r"$\omega _{0}$ = $10^{-5}$", r"$\omega _{0}$ = 2", "Start"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"phase": "xy"}, "two or three"),
        ({"phase": ["x", "x"]}, "two or three different"),
        ({"curves": []}, "takes expressions"),
        ({"curves": "x", "phase": ["x", "y"]}, "only one"),
        ({"curves": ["z"]}, "'z'"),
    ],
)
def test_a_bad_choice_is_refused(circle, options, cause):
    with pytest.raises(fracepi.FracepiError, match=cause):
        circle.plot(**options)


def test_the_legend_names_fractal_dimensions_and_phases():
    memory = "[memory]\norder = 0.9\nfractal = 0.8\nphases = [{ from = 3, order = 1 }]\n"
    (legend,) = fracepi.simulate(fracepi.loads(CIRCLE + memory)).plot().legends
    expected = "Caputo operator, fractal dimension 0.8, in the first of 2 phases"
    assert legend.get_title().get_text() == expected


def test_the_command_draws_what_is_chosen(cli, tmp_path):
    cli("simulate", "sir", "--phase", "S,max(I, R)", "--out", "phase.svg")
    assert "Start" in (tmp_path / "phase.svg").read_text(encoding="utf-8")


def test_matplotlib_can_set_whatever_a_symbol_may_hold():
    symbols = [
        "".join(f"\\{word}" for word in list(GREEK)[start : start + 8])
        for start in range(0, len(GREEK), 8)
    ]
    symbols += [f"\\{command}{{S}}_1" for command in (*ACCENTS, *FACES)]
    symbols += [r"\ell_{\infty,\max}^{(+\dagger-*)}", r"{x^a}^b''", r"\hat{x_1}"]
    outputs = ["peak_time(x^2/2)", "r0(x, 3)", "initial.x", "order.x", "x(t - 2)", "sqrt(abs(x))"]
    labels = [Lettering({"x": symbol}).label("x") for symbol in symbols]
    for label in [*labels, *map(Lettering().label, outputs)]:
        assert as_label(label).startswith("$")
        assert MathTextParser("path").parse(as_label(label)).width > 0


@pytest.mark.parametrize(
    ("unit", "shown"),
    [(r"$\input$", r"x (\$\input\$)"), ("a\\", "x (a\\)"), ("人", "x (人)"), ("m_1", "$x$ (m_1)")],
)
def test_users_text_stays_text_beside_a_formula(unit, shown):
    assert as_label(Lettering(units={"x": unit}).axis("x")) == shown


def test_every_panel_spaces_its_dates_alike():
    dates = np.arange("2023-03-05", "2024-01-01", dtype="datetime64[D]")
    figure = draw_curves([Run("", dates, dict.fromkeys("SIRB", np.arange(len(dates))))])
    ticks = {tuple(x.get_text() for x in panel.get_xticklabels()) for panel in figure.axes}
    assert ticks == {("Apr\n2023", "Jul\n2023", "Oct\n2023")}
    assert [panel.get_xlabel() for panel in figure.axes] == ["", "", "Date", "Date"]


def test_a_panel_that_is_added_with_a_log_scale_shows_powers_of_ten():
    panel = fracepi.simulate(fracepi.load("sir")).plot().add_subplot(yscale="log")
    panel.plot([1e-9, 1e-3])
    assert any("10^{-6}" in label.get_text() for label in panel.get_yticklabels())
