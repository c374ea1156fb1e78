"""A report's folder: all the new files or none, and never at the cost of the user's."""

import json
import os
from pathlib import Path

import pytest

import fracepi
from fracepi.reporting.folder import digest, publish

FIRST = {"figures/a.png": b"a", "tables/b.csv": b"b", "index.html": b"one"}
SECOND = {"figures/a.png": b"A", "formulas/c.tex": b"c", "index.html": b"two"}


def recorded(files):
    listing = {name: digest(content) for name, content in files.items()}
    return {**files, "record.json": json.dumps({"kind": "report", "files": listing}).encode()}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def folder(tmp_path):
    publish(tmp_path / "out", recorded(FIRST))
    return tmp_path / "out"


def fail_once(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)


def test_a_new_report_replaces_the_old_and_no_more(folder):
    (folder / "figures" / "mine.png").write_bytes(b"mine")
    assert publish(folder, recorded(SECOND)) == []
    assert contents(folder) == recorded(SECOND) | {"figures/mine.png": b"mine"}


def test_edited_files_are_kept(folder):
    (folder / "index.html").write_bytes(b"edited")
    (folder / "index.kept-1.html").write_bytes(b"older")
    (folder / "tables" / "b.csv").write_bytes(b"edited too")
    (warning,) = publish(folder, recorded(SECOND))
    assert "index.kept-2.html" in warning
    kept = {"index.kept-1.html": b"older", "index.kept-2.html": b"edited"}
    assert contents(folder) == recorded(SECOND) | kept | {"tables/b.csv": b"edited too"}


def test_a_record_cannot_have_other_files_removed(folder, tmp_path):
    for path in (tmp_path / "thesis.tex", folder / "notes.txt"):
        path.write_bytes(b"mine")
    forged = recorded({"../thesis.tex": b"mine", "notes.txt": b"mine"})["record.json"]
    (folder / "record.json").write_bytes(forged)
    publish(folder, recorded(SECOND))
    assert (tmp_path / "thesis.tex").exists()
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("name", ["out", "new/out"])
def test_a_failure_while_writing_changes_nothing(folder, tmp_path, monkeypatch, name, error):
    before = contents(tmp_path), sorted(tmp_path.rglob("*"))
    fail_once(monkeypatch, Path, "write_bytes", 3, error)
    with pytest.raises((KeyboardInterrupt, fracepi.ArgumentError)):
        publish(tmp_path / name, recorded(SECOND))
    assert (contents(tmp_path), sorted(tmp_path.rglob("*"))) == before


@pytest.mark.parametrize("call", range(1, 7))
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(13, "Permission denied")])
def test_a_failure_while_renaming_leaves_the_old_report(folder, monkeypatch, call, error):
    (folder / "index.html").write_bytes(b"edited")
    before = contents(folder), sorted(folder.rglob("*"))
    fail_once(monkeypatch, os, "replace", call, error)
    with pytest.raises((KeyboardInterrupt, fracepi.ArgumentError)):
        publish(folder, recorded(SECOND))
    assert (contents(folder), sorted(folder.rglob("*"))) == before


def test_ctrl_c_during_the_study_writes_nothing(tmp_path):
    def interrupt(done, total, stage):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fracepi.report("sir", tmp_path / "out", progress=interrupt)
    assert list(tmp_path.iterdir()) == []
