import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fracepi import files
from fracepi.sensitivity.checkpoint import Checkpoint

SWEEP = ["sweep", "sir", "--grid", "beta=0.2:0.5:16", "--grid", "order=0.8,1"]


def test_sweep_prints_csv(cli):
    done = cli("sweep", "sir", "--grid", "beta=0.2,0.4", "--set", "gamma=0.2", "--output", "r0()")
    assert (done.status, done.out) == (0, "beta,r0(),failure,warning\n0.2,1.0,,\n0.4,2.0,,\n")
    assert "2 of 2" in done.err


def test_a_table_from_a_spreadsheet_is_crossed_with_a_grid(cli):
    Path("values.csv").write_text("beta;initial.I\r\n0,2;1\r\n0,3;\r\n", encoding="utf-16")
    done = cli(
        "sweep",
        "sir",
        "--values",
        "values.csv",
        "--grid",
        "gamma=0.1,0.2",
        "--json",
        "--output",
        "r0()",
    )
    result = json.loads(done.out)
    assert result["runs"]["r0()"] == [pytest.approx(2), pytest.approx(1), None, None]
    assert (done.status, result["failed"]) == (0, 2)
    assert "initial.I is missing" in done.err


def test_sweep_writes_its_table_and_figures(cli):
    done = cli(*SWEEP, "--out", "runs.csv", "--out", "a.pdf", "--out", "surface.svg")
    assert "32 runs, of which 0 failed" in done.out
    assert sorted(path.name for path in Path().iterdir()) == ["a.pdf", "runs.csv", "surface.svg"]
    assert Path("runs.csv").read_text() == cli(*SWEEP, "--threads", 1).out


@pytest.fixture
def interrupted(cli, monkeypatch):
    write, written = Checkpoint.write, []

    def write_five(*arguments):
        if len(written) == 5:
            raise KeyboardInterrupt
        written.append(write(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "write", write_five)
        return cli(*SWEEP, "--out", "runs.csv")


def test_the_same_command_resumes(cli, interrupted):
    assert (interrupted.status, Path("runs.csv").exists()) == (130, False)
    assert "same command resumes" in interrupted.err
    assert "Resuming: 5 of 32" in cli(*SWEEP, "--out", "runs.csv").err
    assert Path("runs.csv").read_text() == cli(*SWEEP).out
    assert not Path("runs.csv.chunks").exists()


def test_another_command_must_restart(cli, interrupted):
    other = [*SWEEP, "--out", "runs.csv", "--set", "gamma=0.2"]
    refused = cli(*other)
    assert (refused.status, "another model" in refused.err) == (2, True)
    assert cli(*other, "--restart").status == 0


def test_ctrl_c_amid_writing_leaves_the_old_file_and_every_run(cli, monkeypatch):
    def half_written(stream, *_):
        stream.write("beta,")
        raise KeyboardInterrupt

    Path("runs.csv").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(files, "print_csv", half_written)
        cli(*SWEEP, "--out", "runs.csv")
    assert sorted(path.name for path in Path().iterdir()) == ["runs.csv", "runs.csv.chunks"]
    assert Path("runs.csv").read_text() == "old"
    assert "Resuming: 32 of 32" in cli(*SWEEP, "--out", "runs.csv").err


def test_a_sweep_in_which_every_run_fails_exits_with_1(cli):
    done = cli("sweep", "sir", "--grid", "order=2,3")
    assert done.status == 1
    assert pd.read_csv(io.StringIO(done.out))["failure"].str.contains("must lie in").all()


def test_sensitivity_of_r0(cli):
    done = cli("sensitivity", "seiqr-covid", "--out", "table.csv", "--out", "bars.png")
    table = pd.read_csv("table.csv", index_col="parameter")
    assert table.loc["r", "elasticity"] == pytest.approx(0.6877927)
    assert table.loc["beta", ["formula", "strength"]].tolist() == ["1", "strong"]
    assert done.out.startswith("R0 is 4.01749.")
    assert Path("bars.png").read_bytes().startswith(b"\x89PNG")


def test_sobol_with_ranges_as_json(cli):
    vary = ["--vary", "beta=0.2:0.4", "--vary", "gamma=lognormal(0.1, 0.01)", "--vary", "order"]
    result = json.loads(cli("sensitivity", "sir", "--method", "sobol", *vary, "--json").out)[
        "sobol"
    ]
    totals = [row["total"] for row in result["parameters"].values()]
    assert totals == pytest.approx([0.997, 0.003, 0], abs=0.003)
    assert result["ranges"]["order"] == "0.7 to 1"
    assert "first order" in cli("sensitivity", "sir", "--method", "sobol").out


def test_samples_of_ones_own(cli):
    draws = np.random.default_rng(0).uniform(0.2, 0.4, 30)
    pd.DataFrame({"beta": draws}).to_csv("draws.csv")
    result = json.loads(cli("sensitivity", "sir", "--values", "draws.csv", "--json").out)
    assert (result["prcc"]["runs"], result["prcc"]["parameters"]["beta"]["prcc"]) == (30, 1)
    assert result["elasticity"]["parameters"] == {"beta": {"elasticity": 1, "formula": "1"}}


@pytest.mark.parametrize(
    ("method", "column"), [("prcc-time", "prcc"), ("local", "scaled"), ("bands", "median")]
)
def test_methods_over_time(cli, method, column):
    chosen = ["--method", method, "--curve", "total(S -> I)", "--until", 50, "--vary", "beta"]
    done = cli("sensitivity", "sir", *chosen, "--samples", 9, "--out", "t.csv", "--json")
    last = pd.read_csv("t.csv").iloc[-1]
    assert (last["t"], last[column] > 0) == (50, True)
    assert "total(S -> I)" in json.loads(done.out)[method]["summary"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("sweep sir", "Give the values"),
        ("sweep sir --grid beta=0:1", "LOW:HIGH:COUNT"),
        ("sweep sir --grid beta=0:1:0.1", "whole number"),
        ("sweep sir --grid beta=0:1:5:log", "above 0"),
        ("sweep sir --grid beta=0:1:9999 --grid gamma=0:1:9999 --out a.csv", "limit"),
        ("sweep sir --grid beta=1,2 --out a.png", "two --grid"),
        ("sweep sir --grid beta=1,2 --out a.xlsx", ".csv"),
        ("sweep sir --grid beta=1,2 --output I --out a.csv", "peak(I)"),
        ("sensitivity sir --out a.jpg", ".png"),
        ("sensitivity sir --method sobel", "Did you mean 'sobol'"),
        ("sensitivity sir --method local,prcc", "cannot be combined"),
        ("sensitivity sir --method bands --output peak(I)", "--curve"),
        ("sensitivity sir --curve peak(I)", "one number for a whole run"),
        ("sensitivity sir --vary beta,beta", "twice"),
        ("sensitivity sir --samples 1000000000", "limit"),
        ("sensitivity sir --method sobol --values a.csv", "--values gives"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, command, words):
    done = cli(*command.split())
    assert (done.status, done.out, list(Path().iterdir())) == (2, "", [])
    assert words in done.err
