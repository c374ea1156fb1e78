import json
import math

import numpy as np
import pytest

from fracepi import ArgumentError
from fracepi.files import atomic_path, to_json, write_csv


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}


def test_an_impossible_path_is_named(tmp_path):
    with pytest.raises(ArgumentError, match="Expected the name of a file"):
        write_csv("a\0.csv", ["a"], [])
    (tmp_path / "file").touch()
    with pytest.raises(ArgumentError, match=r"Cannot write .*out\.csv"):
        write_csv(tmp_path / "file" / "out.csv", ["a"], [])


def test_a_file_that_another_program_holds_is_kept_and_explained(tmp_path, monkeypatch):
    def as_on_windows(*_):
        raise PermissionError(13, "Access is denied")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr("os.replace", as_on_windows)
    with pytest.raises(ArgumentError, match=r"denied\. If another program has it open"):
        write_csv(tmp_path / "out.csv", ["a"], [])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "old"}


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", ["=1+1", "x", "y"], [["@SUM(A1)", -1.5, math.nan]])
    assert (tmp_path / "a.csv").read_text() == "'=1+1,x,y\n'@SUM(A1),-1.5,\n"


def test_json_is_strict():
    value = {"a": np.array([1.0, math.nan]), "b": 1j}
    assert json.loads(to_json(value)) == {"a": [1, None], "b": {"real": 0, "imag": 1}}
