from pathlib import Path

import pytest

from fracepi import ArgumentError
from fracepi.cli.outputs import plan

NAMES = ["estimates.csv", "forecast.csv", "fit.png", "forecast.png"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("out", "name"),
    [
        ("mine.csv", "estimates.csv"),
        ("a/Forecast.CSV", "forecast.csv"),
        ("mine.pdf", "fit.png"),
        ("forecast.svg", "forecast.png"),
    ],
)
def test_a_file_gets_what_its_name_or_kind_asks_for(out, name):
    assert plan([Path(out)], NAMES) == [(name, Path(out))]


@pytest.mark.parametrize("folder", ["study", "order-0.9", "old.results"])
def test_a_folder_gets_everything(folder):
    Path("old.results").mkdir()
    assert plan([Path(folder)], NAMES) == [(name, Path(folder, name)) for name in NAMES]


@pytest.mark.parametrize("out", ["a.xlsx", "taken"])
def test_a_file_of_another_kind_is_refused(out):
    Path("taken").touch()
    with pytest.raises(ArgumentError, match=r"a folder or a \.csv, \.png, \.svg or \.pdf file"):
        plan([Path(out)], NAMES)


@pytest.mark.parametrize("out", ["forecast.csv", ".", "link.csv"])
def test_an_input_is_never_overwritten(out):
    Path("forecast.csv").touch()
    Path("link.csv").symlink_to("forecast.csv")
    with pytest.raises(ArgumentError, match="would overwrite"):
        plan([Path(out)], NAMES, "sir", None, "forecast.csv")


def test_a_sweep_keeps_its_table_of_values(cli):
    Path("a.csv").write_text("beta\n0.3\n")
    assert cli("sweep", "sir", "--values", "a.csv", "--out", "a.csv").status == 2
    assert Path("a.csv").read_text() == "beta\n0.3\n"


def test_a_sweep_over_two_grids_fills_a_folder(cli):
    cli("sweep", "sir", "--grid", "beta=0.2:0.4:3", "--grid", "gamma=0.1,0.2", "--out", "plane")
    written = sorted(path.name for path in Path("plane").iterdir())
    assert written == ["contours.png", "runs.csv", "surface.png"]
