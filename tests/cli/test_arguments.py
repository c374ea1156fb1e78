"""Slips in a command line, and one command's output as the next one's input."""

import io
import json
import os
import sys
from pathlib import Path

import pytest

from fracepi.cli.app import main
from fracepi.files import write_csv, write_text

SAVED_FIT = Path(__file__).parents[1] / "stored" / "fit-format-1.json"
FIT = ["fit", "sir", "absent.csv", "--observe", "I", "--free", "beta"]


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ([*FIT, "--observe", "R"], "--observe"),
        (["data", "a.csv", "--column=a", "--column=b"], "--column"),
        (["analyze", "sir", "--order", "0.9", "--order", "0.8"], "--order"),
        (["control", "sir", "--critical", "beta", "--critical", "gamma"], "--critical"),
        (["sensitivity", "sir", "--output", "peak(I)", "--output", "r0()"], "--output"),
    ],
)
def test_a_second_value_does_not_silently_replace_the_first(cli, arguments, flag):
    status, _, message = cli(*arguments)
    assert status == 2
    assert f"{flag} is given twice" in message


def test_values_may_be_listed_in_one_flag(cli):
    listed = ["--set", "beta=max(0.5, 0.1),gamma=1/4", "--over", "initial.I=1,2"]
    runs = json.loads(cli("simulate", "sir", *listed, "--json").out)["runs"]
    values = [[run["values"][x] for x in ("beta", "gamma", "initial.I")] for run in runs]
    assert values == [[0.5, 0.25, 1], [0.5, 0.25, 2]]
    assert "decimals with a point" in cli("simulate", "sir", "--set", "beta=0,5").err


def test_a_switch_may_be_given_twice(cli):
    assert cli("models", "--json", "--json").status == 0


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (["--forecast", "0"], "--forecast must be a positive number"),
        (["--forecast", "3", "--change", "bta=0"], "Did you mean 'beta'"),
        (["--out", "forecast.png"], "add --forecast"),
        (["--out", "comparison.csv"], "add --compare"),
        (["--out", "taken/fit"], "taken is not a folder"),
        (["--out", "-"], "use --json"),
    ],
)
def test_a_slip_is_found_before_the_data_are_read(cli, slip, words):
    Path("taken").touch()
    status, _, message = cli(*FIT, *slip)
    assert status == 2
    assert words in message


def test_a_read_only_place_is_found_before_the_work(cli, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    assert "is read-only" in cli(*FIT, "--out", "fit").err


def test_data_in_the_place_of_the_model(cli):
    assert "a model must come first" in cli("fit", "cases.xlsx", "sir").err


def test_a_saved_fit_serves_as_a_model(cli):
    values = json.loads(cli("analyze", SAVED_FIT, "--json").out)["values"]
    estimates = json.loads(SAVED_FIT.read_text(encoding="utf-8"))["estimates"]
    assert values["beta"] == pytest.approx(estimates["beta"])


def test_a_fit_does_not_overwrite_the_saved_fit_that_is_its_model(cli):
    Path("fit.json").write_bytes(SAVED_FIT.read_bytes())
    assert "would overwrite" in cli("fit", "fit.json", *FIT[2:], "--out", ".").err


def test_a_fit_does_not_overwrite_the_counts_that_its_fit_file_names(cli):
    Path("a.csv").write_text("day,n\n1,2\n2,3\n3,5\n4,9\n")
    Path("a.toml").write_text('format = 1\nfile = "a.csv"\nseries.n.observe = "I"')
    assert "would overwrite" in cli("fit", "sir", "a.toml", "--free", "beta", "--out", "a.csv").err


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_json_is_valid_whatever_the_encoding_of_the_stream(tmp_path, monkeypatch, encoding):
    model = tmp_path / "m.toml"
    write_text(model, 'format = 1\nname = "é β"\ninitial = { X = 1 }\nequations = { X = "-X" }')
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    with pytest.raises(SystemExit):
        main(["simulate", str(model), "--until", "1", "--json"])
    stream.flush()
    assert json.loads(stream.buffer.getvalue().decode("utf-8"))["model"] == "é β"


def test_a_name_that_the_system_could_not_decode_is_still_written(tmp_path):
    write_text(tmp_path / "a.json", "m\udce9")
    write_csv(tmp_path / "a.csv", ["m\udce9"], [])
    assert (tmp_path / "a.json").read_text() == (tmp_path / "a.csv").read_text().strip() == "m?"


def test_errors_and_warnings_carry_no_escape_sequences(cli):
    assert "\x1b" not in cli("simulate", "sir", "--scenario", "\x1b[2J").err


def test_the_list_of_commands_cuts_no_sentence(cli):
    assert "..." not in cli("--help").out.partition("Commands:")[2]


@pytest.mark.parametrize("command", [["simulate"], ["sensitivity", "--method", "elasticity"]])
def test_json_has_its_warnings_at_the_top(cli, command):
    assert json.loads(cli(*command, "sir", "--json").out)["warnings"] == []
