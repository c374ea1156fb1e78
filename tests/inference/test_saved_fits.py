import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import fracepi
from fracepi.files import to_json


@pytest.fixture(scope="module")
def dated_fit(line, line_data):
    data = line_data.round().set_axis(pd.date_range("1665-07-03", periods=20, freq="7D", unit="s"))
    free = {"b": (0, 5), "start": ("1660-01-01", "1665-07-01")}
    return fracepi.fit(line, data.rename("<b>$x^$"), "X", free, likelihood="negbin", level=0.9)


def test_a_saved_fit_loads_whole(dated_fit, tmp_path):
    dated_fit.save(tmp_path / "fit.json")
    loaded = fracepi.load_fit(tmp_path / "fit.json")
    assert (loaded.start, loaded.level) == (dated_fit.start, 0.9)
    assert loaded.estimates["b"] == approx(dated_fit.estimates["b"], rel=1e-12)
    assert loaded.intervals["b"] == approx(dated_fit.intervals["b"], rel=1e-4)
    assert (loaded.summary(), loaded.warnings) == (dated_fit.summary(), dated_fit.warnings)
    pd.testing.assert_frame_equal(loaded.fitted, dated_fit.fitted, atol=1e-5)
    assert len(loaded.plot(tmp_path / "fit.png").axes) == 2


@pytest.mark.parametrize("parse_int", [int, float])
def test_a_file_of_format_1_opens_in_every_release(tmp_path, parse_int):
    """Never write this file again. Other programs may pass it on with 0 written as 0.0."""
    saved = json.loads(
        (Path(__file__).parents[1] / "stored" / "fit-format-1.json").read_text("utf-8"),
        parse_int=parse_int,
    )
    (tmp_path / "fit.json").write_text(json.dumps(saved))
    again = json.loads(to_json(fracepi.load_fit(tmp_path / "fit.json").to_dict()))
    for key in ("free", "start", "level", "seed", "assumptions", "unidentified"):
        assert again[key] == saved[key]
    assert again["estimates"] == approx(saved["estimates"])
    assert again["intervals"]["r0()"] == approx(saved["intervals"]["r0()"], rel=1e-3)
    assert again["series"][0]["fitted"] == approx(saved["series"][0]["fitted"], rel=1e-4)


def test_the_fitted_model_says_what_was_fitted():
    model = fracepi.load("seiqr-covid")
    data = pd.Series([1900, 2050, 2200], pd.date_range("2020-04-02", periods=3))
    fitted = fracepi.fit(model, data, "Q", ["beta"], start="2020-04-01", searches=1).model
    written = fracepi.loads(fitted.to_toml())
    assert (written.assumed, written.claims) == (("Lambda", "order"), ())
    assert written.note.endswith("Fitted to data: beta. Time 0 is 2020-04-01.")


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node[:1])
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


def test_a_damaged_file_is_refused_or_gives_the_same_fit(line_fit, tmp_path):
    path = tmp_path / "fit.json"
    line_fit.save(path)
    text, refused = path.read_text(), 0
    for *parents, key in places(json.loads(text)):
        for junk in (None, "x", -1e308, [], {}):
            node = record = json.loads(text)
            for parent in parents:
                node = node[parent]
            node[key] = junk
            path.write_text(json.dumps(record))
            try:
                assert fracepi.load_fit(path).rmse == approx(line_fit.rmse)
            except fracepi.DataError:
                refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "newer fracepi"),
        ('"kind": "fit"', '"kind": "report"', "not a saved fit"),
        ('"observe": "X"', '"observe": "2 * X"', "If the file was edited"),
        ("{", "", "not valid JSON"),
    ],
)
def test_messages(line_fit, tmp_path, old, new, message):
    path = tmp_path / "fit.json"
    line_fit.save(path)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(fracepi.DataError, match=message):
        fracepi.load_fit(path)
