"""`fracepi data`: show what was understood of a data file."""

from functools import partial
from pathlib import Path
from typing import Any

from fracepi.cli import console, options, outputs
from fracepi.cli.data_options import DataArgument, SeriesOptions
from fracepi.files import write_csv
from fracepi.wording import counted

_ROWS_AT_EACH_END = 5


def run(
    file: DataArgument,
    reading: SeriesOptions,
    outs: list[Path] | None = outputs.out_option(".csv, .png, .svg or .pdf"),
    json: bool = options.JSON,
) -> None:
    """Read a file of counts, and show what was understood."""
    from fracepi.data import reporting_periods

    targets = outputs.plan(outs, ["series.csv", "series.png"], file)
    series = reading.series(file)
    dated = series.index.dtype.kind == "M"
    times = series.index.to_numpy("datetime64[D]").astype(str) if dated else series.index
    result = {
        "name": series.name,
        "index": "date" if dated else "time",
        "time_unit": series.attrs["time_unit"],
        "rows": len(series),
        "missing": int(series.isna().sum()),
        "sum": float(series.sum()),
        "notes": series.attrs["notes"],
        "warnings": series.attrs["warnings"],
        "times": times.tolist(),
        "values": [int(v) if v.is_integer() and abs(v) < 1e15 else v for v in series.tolist()],
        "periods": reporting_periods(series).tolist(),
    }
    writers = {"series.csv": partial(_save, result), "series.png": partial(_draw, result)}
    outputs.write(targets, writers)
    is_saved = any(target.name == "series.csv" for target in targets)
    needed = "--difference" if reading.difference else "--gaps carry"
    spans_gaps = reading.difference or reading.gaps == "carry"
    if spans_gaps and is_saved and len(set(result["periods"])) > 1:
        console.warn(
            [f"The CSV does not record that periods differ. Fit the original with {needed}."]
        )
    if json:
        console.print_json(result)
    else:
        _show(result)


def _save(result: dict[str, Any], path: Path) -> None:
    rows = zip(result["times"], result["values"], strict=True)
    write_csv(path, [result["time_unit"] or result["index"], result["name"]], rows)


def _draw(result: dict[str, Any], path: Path) -> None:
    from fracepi.figures.curves import draw_series
    from fracepi.figures.style import finish

    dated = result["index"] == "date"
    finish(draw_series(result["times"], result["values"], result["name"], dated), path)


def _show(result: dict[str, Any]) -> None:
    times, values = result["times"], result["values"]
    known = [(value, time) for value, time in zip(values, times, strict=True) if value == value]
    largest, peak_time = max(known, key=lambda pair: pair[0])
    console.say(
        f"{result['name']}: {counted(result['rows'], 'row')} from {times[0]} to {times[-1]}; "
        f"{counted(len(known), 'value')}, {result['missing']:,} missing."
    )
    console.say(
        f"Sum {result['sum']:,.12g}; largest {largest:,.12g} at {peak_time}; "
        f"last {known[-1][0]:,.12g}."
    )
    console.say()
    for note in result["notes"]:
        console.say(note, indent=2)
    console.say()
    rows: list[tuple[object, ...]] = list(zip(times, values, result["periods"], strict=True))
    if len(rows) > 3 * _ROWS_AT_EACH_END:
        rows[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END] = [("...", "...", "...")]
    period = "days covered" if result["index"] == "date" else "period"
    console.print_table([result["index"], result["name"], period], rows)
