"""Outputs on users' own machines: code pages, Excel, odd names, permissions, threads and fonts."""

import codecs
import io
import os
import sys
import threading
from pathlib import Path

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

import fracepi
from fracepi.cli.app import main
from fracepi.figures import typefaces
from fracepi.figures.canvas import styled
from fracepi.files import write_csv
from fracepi.reporting.folder import publish
from fracepi.reporting.sections.diagram import diagram
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import Study

GREEK = """
format = 1
until = 5
infected = ["I"]
flows = ["S -> I: β * S * I", "I ->: γ * I"]
initial = { S = 1, I = 0.01 }
parameters = { "β" = 0.3, "γ" = 0.1 }
"""
CHINESE = """
format = 1
name = "流感"
until = 5
flows = ["感 ->: 流 * 感"]
initial = { "感" = 1 }
parameters = { "流" = 0.3 }
"""


@pytest.mark.parametrize("code_page", ["cp1252", "gbk"])
def test_redirected_output_is_utf8(tmp_path, monkeypatch, code_page):
    model, out = tmp_path / "m.toml", tmp_path / "out.csv"
    model.write_text(GREEK, encoding="utf-8")
    errors = io.TextIOWrapper(io.BytesIO(), code_page)
    with out.open("w", encoding=code_page) as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", errors)
        for name in ("β", "δ"):
            with pytest.raises(SystemExit):
                main(["sweep", str(model), "--grid", f"{name}=1,2", "--output", "r0()"])
    errors.flush()
    assert out.read_text(encoding="utf-8").startswith("\ufeffβ,r0()")
    assert "δ".encode() in errors.buffer.getvalue()


@pytest.mark.parametrize(("title", "cell"), [("β", "a"), ("a", "é"), ("a", "b")])
def test_a_csv_is_marked_for_excel_only_if_it_is_not_ascii(tmp_path, title, cell):
    write_csv(tmp_path / "a.csv", [title], [[cell]])
    mark = b"" if cell == "b" else codecs.BOM_UTF8
    assert (tmp_path / "a.csv").read_bytes() == mark + f"{title}\n{cell}\n".encode()


@pytest.mark.parametrize(
    "command",
    [
        ["simulate", "sir", "--out", "~results.csv"],
        ["sweep", "sir", "--grid", "beta=1,2", "--out", "~results.csv"],
        ["new", "~results.toml"],
    ],
)
def test_a_name_may_start_with_a_tilde(cli, command):
    assert cli(*command).status == 0
    assert os.listdir() == [command[-1]]


@pytest.mark.parametrize("name", ["x" * 300 + ".csv", "x" * 300 + "/a.csv"])
def test_an_impossible_name_gets_one_message(cli, name):
    status, _, err = cli("sweep", "sir", "--grid", "beta=1,2", "--out", name)
    assert (status, err.count("Error: "), os.listdir()) == (2, 1, [])


def test_a_report_is_staged_in_a_plain_folder(tmp_path, monkeypatch):
    real, modes = os.replace, set()

    def noting(source, target):
        modes.add(Path(source).parent.stat().st_mode)
        real(source, target)

    monkeypatch.setattr(os, "replace", noting)
    publish(tmp_path / "out", {"index.html": b"a"})
    assert modes == {(tmp_path / "out").stat().st_mode}
    assert os.listdir(tmp_path / "out") == ["index.html"]


def test_drawing_in_two_threads_leaves_the_users_settings():
    inside, may_leave = threading.Event(), threading.Event()

    def draw():
        with styled():
            inside.set()
            may_leave.wait()

    with matplotlib.rc_context({"font.size": 17}):
        expected = {**matplotlib.rcParams.copy(), "axes.grid": True, "lines.linewidth": 4}
        other = threading.Thread(target=draw)
        with styled():
            other.start()
            inside.wait(0.05)
        inside.wait()
        matplotlib.rcParams.update({"axes.grid": True, "lines.linewidth": 4})
        may_leave.set()
        other.join()
        assert {**matplotlib.rcParams.copy()} == expected


@pytest.fixture
def installed(monkeypatch):
    """The system's font files, which are none at first."""
    own = [font for font in fontManager.ttflist if matplotlib.get_data_path() in font.fname]
    monkeypatch.setattr(fontManager, "ttflist", own)
    files = []
    monkeypatch.setattr(typefaces, "findSystemFonts", lambda: files)
    return files


def font_with(characters, path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((0, 700)), pen.lineTo((700, 0)), pen.closePath()
    glyphs = dict.fromkeys([".notdef", "mark"], pen.glyph())
    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, characters), "mark"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (800, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Trial", "styleName": "Regular", "psName": "Trial"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("has_font", [False, True])
def test_a_chinese_label_gets_a_font_or_one_message(installed, tmp_path, caplog, has_font):
    if has_font:
        installed.append(font_with("流感", tmp_path / "trial.ttf"))
    model = fracepi.loads(CHINESE)
    figure = fracepi.simulate(model).plot(tmp_path / "a.svg")
    figure.savefig(io.BytesIO(), bbox_inches="tight", dpi=20)
    drawn, *_ = diagram(Study(model, None, Settings(None, None, 1e-6, 100, 0.3, 0, None, None)))
    assert ('id="Trial-' in (tmp_path / "a.svg").read_text(encoding="utf-8")) == has_font
    assert (b"Trial" in drawn.rendering.files.pdf) == has_font
    for messages in (caplog.messages, drawn.rendering.files.warnings):
        assert ["No installed font" in text for text in messages] == ([] if has_font else [True])
