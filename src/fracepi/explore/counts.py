"""Counts that the page uploads, and what a model expects them to be."""

import itertools
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.errors import DataError, FracepiError
from fracepi.explore.curves import curve_members, packed
from fracepi.modeling import Model
from fracepi.modeling.flows import flows_of
from fracepi.modeling.strata import family_of
from fracepi.numerics.operators import Array
from fracepi.wording import Cautions, counted

if TYPE_CHECKING:
    import pandas as pd

_TEXTS = ("column", "time", "decimal", "sheet", "weeks", "separator", "encoding", "falls")
_SWITCHES = ("difference", "weekly", "sum_rows", "count")
_MOST_COLUMNS = 500
_RTOL = 1e-6
_IN_PYTHON = re.compile(r" \(\w+=[^()]* in Python\)")  # the page labels its choices with the flags


class Overlay(NamedTuple):
    """The rows of the column `name` at the times `t`, and the model's `quantity` at each."""

    name: str
    quantity: str
    t: Array
    observed: Array
    expected: Array
    notes: list[str]
    warnings: list[str]

    def for_page(self) -> dict[str, Any]:
        return {k: packed(x) if isinstance(x, np.ndarray) else x for k, x in self._asdict().items()}


def quantities(model: Model) -> list[tuple[str, str]]:
    """What counts commonly measure: each as an expression, and in words."""
    ends = ((family_of(x or ""), family_of(y or "")) for x, y, _ in flows_of(model.dynamics))
    pairs = dict.fromkeys((source, target) for source, target in ends if source != target)
    found = [(name, f"The number in {name}") for name in curve_members(model)]
    for source, target in itertools.islice(pairs, limits.PAGE_CURVES):
        words = " ".join(filter(None, [source and f"from {source}", target and f"into {target}"]))
        flow = f"{source} -> {target}".strip()
        found += [(f"new({flow})", f"New {words}, in each period")]
        found += [(f"total({flow})", f"All {words} so far")]
    return found


@contextmanager
def as_file(content: bytes) -> Iterator[Path]:
    """The readers take a path. This one is our own, and no message shows it."""
    if len(content) > limits.PAGE_UPLOAD_BYTES:
        raise DataError(f"The file is over the limit of {limits.PAGE_UPLOAD_BYTES / 1e6:g} MB.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts")
        path.write_bytes(content)
        try:
            yield path
        except FracepiError as error:
            raise DataError(_IN_PYTHON.sub("", str(error).removeprefix(f"{path}: "))) from None


def _keywords(form: Mapping[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {name: str(form[name]) for name in _TEXTS if form.get(name)}
    given |= {name: bool(form.get(name)) for name in _SWITCHES}
    given["missing"] = [x.strip() for x in str(form.get("missing", "")).split(";") if x.strip()]
    if form.get("dates"):
        given["day_first"] = form["dates"] == "day"
    if form.get("key") and form.get("label"):
        given["where"] = {str(form["key"]): str(form["label"])}
    return given


def columns_of(path: Path, form: Mapping[str, Any]) -> list[str]:
    from fracepi.data.loading import load_table
    from fracepi.data.remarks import Remarks

    given = _keywords(form)
    table = load_table(path, Remarks(), (), (), *map(given.get, ("sheet", "separator", "encoding")))
    return list(filter(None, table.names))[:_MOST_COLUMNS]


def series_of(path: Path, form: Mapping[str, Any]) -> "pd.Series":
    from fracepi.data import read_series

    return read_series(path, **_keywords(form))


def overlay(model: Model, series: "pd.Series", quantity: str, start: str) -> Overlay:
    """The rows within the run. As in `fit`, time 0 is by default where dated rows begin."""
    from fracepi.inference.observations import Predictor, gather, overcounts

    warnings, until = Cautions(), model.until
    assert until is not None
    (rows,), clock = gather(model, series, quantity, "poisson", bool(start), warnings)
    is_new = rows.uses("new")
    origin = float(rows.times[0] - rows.periods[0] * is_new) if clock.dated else 0.0
    origin = clock.read(start, "Time 0") if start else origin
    times = (rows.times - origin) / clock.unit
    is_inside = (times > 0 if is_new else times >= 0) & (times <= until)
    notes = [f"Time 0 is {clock.text(origin)}."] if clock.dated or origin else []
    span = f"The rows run from t = {times[0]:g} to {times[-1]:g}"
    if not is_inside.any():
        raise DataError(f"{span}, outside the run. Move time 0, or the end of the run.")
    if outside := int((~is_inside).sum()):
        notes.append(f"{span}, which leaves {counted(outside, 'row')} outside the run.")
    rows, times = rows.take(is_inside), times[is_inside]
    if times.size > limits.FIT_ROWS:
        raise DataError(f"The series exceeds the limit of {limits.FIT_ROWS:,} rows.")
    expected = Predictor(model, [], [rows], origin, clock.unit, _RTOL)(np.empty((1, 0)))
    if expected.failures:
        raise DataError(expected.failures[0])
    warnings += overcounts(model, [rows], float(times[-1]))
    told = [_IN_PYTHON.sub("", each) for each in warnings]
    return Overlay(rows.name, quantity, times, rows.values, expected.means[0], notes, told)
