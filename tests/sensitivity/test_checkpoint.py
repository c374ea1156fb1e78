import json

import numpy as np
import pandas as pd
import pytest

import fracepi
from fracepi.sensitivity.checkpoint import discard

VALUES = {"beta": np.linspace(0.1, 0.16, 64), "order": np.linspace(1.05, 0.7, 64)}
OUTPUTS = ["peak_time(I)", "final(R)"]


def interrupt_at_half(done, total):
    if done >= total / 2:
        raise KeyboardInterrupt


@pytest.fixture
def folder(sir, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        fracepi.sweep(
            sir, VALUES, OUTPUTS, checkpoint=tmp_path / "kept", progress=interrupt_at_half
        )
    return tmp_path / "kept"


def resumed(model, folder):
    """The runs, and how many of them had been kept."""
    counts = []
    runs = fracepi.sweep(
        model, VALUES, OUTPUTS, checkpoint=folder, progress=lambda done, _: counts.append(done)
    )
    return runs, counts[0]


def test_a_resumed_sweep_equals_an_unbroken_one(sir, folder):
    whole = fracepi.sweep(sir, VALUES, OUTPUTS)
    assert whole["failure"].any() and whole["warning"].any()
    for already in (32, 64):
        runs, kept = resumed(sir, folder)
        assert kept == already
        pd.testing.assert_frame_equal(runs, whole, check_exact=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": fracepi.load("sir").with_values({"gamma": 0.11})}, "another model"),
        ({"model": fracepi.load("sir").with_values({"initial.I": 2})}, "another model"),
        ({"model": fracepi.load("sir").with_values(operator="cf")}, "another model"),
        ({"model": fracepi.load("seir")}, "another model"),
        ({"values": {**VALUES, "beta": np.nextafter(VALUES["beta"], 1)}}, "other values"),
        ({"values": {"gamma": VALUES["beta"], "order": VALUES["order"]}}, "other values"),
        ({"outputs": OUTPUTS[::-1]}, "other outputs"),
        ({"until": 50}, "another horizon"),
        ({"rtol": 1e-8}, "another tolerance"),
    ],
)
def test_another_sweep_is_refused(sir, folder, change, words):
    before = sorted(folder.iterdir())
    arguments = {"model": sir, "values": VALUES, "outputs": OUTPUTS} | change
    with pytest.raises(fracepi.ArgumentError, match=words):
        fracepi.sweep(**arguments, checkpoint=folder)
    assert sorted(folder.iterdir()) == before


def test_damaged_and_misplaced_chunks_are_solved_again(sir, folder):
    cut, emptied, overwritten, source, *_ = sorted(folder.glob("*.npz"))
    cut.write_bytes(cut.read_bytes()[:200])
    emptied.write_bytes(b"")
    overwritten.write_bytes(source.read_bytes())
    runs, kept = resumed(sir, folder)
    assert kept == 32 - 3 * 2
    pd.testing.assert_frame_equal(runs, fracepi.sweep(sir, VALUES, OUTPUTS), check_exact=True)


def test_every_file_carries_its_format_and_a_later_one_is_refused(sir, folder):
    manifest = json.loads((folder / "sweep.json").read_text())
    with np.load(next(folder.glob("*.npz"))) as chunk:
        assert manifest["format"] == chunk["format"] == 1
    for text, words in ((json.dumps(manifest | {"format": 2}), "format 2"), ("[", "damaged")):
        (folder / "sweep.json").write_text(text)
        with pytest.raises(fracepi.ArgumentError, match=words):
            resumed(sir, folder)


def test_other_files_are_never_touched(sir, folder):
    (folder / "notes.txt").write_text("mine")
    discard(folder)
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
    with pytest.raises(fracepi.ArgumentError, match="not the checkpoint"):
        resumed(sir, folder)
