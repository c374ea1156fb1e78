"""`fracepi sensitivity`: which values matter, for R0, an outcome or a curve."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.cli import console, options, outputs
from fracepi.cli.data_options import TableOptions
from fracepi.cli.options import Workers, flag
from fracepi.errors import ArgumentError, shorten, suggest

if TYPE_CHECKING:
    import pandas as pd

_SAMPLING = ("samples", "spread", "seed", "executor")
# Each method's function in `fracepi.sensitivity`, and its arguments beyond those that all take.
_METHODS = {
    "elasticity": ("elasticities", ("output",)),
    "prcc": ("prcc", ("output", *_SAMPLING)),
    "sobol": ("sobol", ("output", *_SAMPLING)),
    "prcc-time": ("prcc_over_time", ("curve", *_SAMPLING)),
    "local": ("local_sensitivity", ("curves",)),
    "bands": ("uncertainty_bands", ("curves", *_SAMPLING)),
}
_RANKINGS = ("elasticity", "prcc", "sobol")
_DEFAULT_METHODS = ["elasticity", "prcc"]
_WIDEST_FORMULA = 90
_FILES = ("sensitivity.csv", "sensitivity.png")


def run(
    *,
    model: options.ModelArgument,
    method: list[str] | None = flag(
        "--method",
        "NAME",
        "For an output: elasticity, prcc or sobol, which may be repeated. For curves: "
        "prcc-time, local or bands. Default: elasticity and prcc.",
    ),
    output: str | None = flag(
        "--output",
        "OUTPUT",
        "r0() (the default), peak(X), peak_time(X), final(X), at(X, TIME) or total(A -> B).",
    ),
    curve: list[str] | None = flag(
        "--curve", "X", "An expression to follow over time. May be repeated."
    ),
    vary: list[str] | None = flag(
        "--vary",
        "NAME[=RANGE]",
        "A value to vary, within --spread, LOW:HIGH or a distribution such as "
        "lognormal(0.3, 0.2). May be repeated. Default: every parameter.",
    ),
    samples: int | None = flag("--samples", "N", "Default: 1000, and 1024 for sobol."),
    spread: float | None = flag(
        "--spread", "SHARE", "The range around each baseline value. Default: 0.3."
    ),
    values: Path | None = flag("--values", "FILE", "Your own samples: a table, a row for each."),
    seed: int = options.SEED,
    outs: list[Path] | None = outputs.out_option(".csv, .png, .svg or .pdf"),
    changes: options.ModelOptions,
    until: float | None = options.UNTIL,
    rtol: float = options.RTOL,
    workers: Workers,
    reading: TableOptions,
    json: bool = options.JSON,
) -> None:
    """Find which parameters matter, for R0 or any outcome of a run."""
    methods = _methods(method, output, curve)
    if values and (vary or samples or spread or {"sobol", "local"} & {*methods}):
        raise ArgumentError(
            "--values gives the samples of prcc, prcc-time or bands, in the place of --vary, "
            "--samples and --spread."
        )
    is_sampled = any("samples" in _METHODS[name][1] for name in methods)
    if not is_sampled:
        unused = {"samples": samples, "spread": spread, "seed": seed or None, **vars(workers)}
        console.warn_unused(f"by the method {methods[0]}", **unused)
        workers = Workers()
    targets = outputs.plan(outs, _FILES, model, values)
    chosen = changes.load(model)
    varied = options.named(vary, "--vary") or None
    given: dict[str, Any] = {"output": output, "curves": curve, "curve": curve and curve[0]}
    given |= {"samples": samples, "spread": spread, "seed": seed}
    if (rows := reading.table(values)) is not None:
        given["samples"] = rows
        if not is_sampled:
            console.warn(["Elasticities are at the model's own values: --values gives only names."])
            varied = dict.fromkeys(given["samples"])
    import fracepi.sensitivity as library

    results = {}
    with workers.executor() as given["executor"]:
        # Those that sample go first: a refusal of their size should not wait for the others.
        for name in sorted(methods, key=lambda name: name == "elasticity"):
            function, taken = _METHODS[name]
            arguments = {key: given[key] for key in taken if given[key] is not None}
            names: Any = varied
            if is_sampled and "samples" not in taken:  # the ranges are for the other methods
                names = list(given["samples"]) if values else varied and list(varied)
            with console.progress(name) as update:
                results[name] = getattr(library, function)(
                    chosen, vary=names, until=until, rtol=rtol, progress=update, **arguments
                )
    if methods[0] in _RANKINGS:
        rankings = {name: results[name] for name in methods}
        table, draw = _side_by_side(rankings), partial(library.tornado, list(rankings.values()))
        _show_rankings(rankings, json)
    else:
        result = results[methods[0]]
        if methods == ["bands"] and options.is_saved_fit(Path(model)):
            from fracepi.inference.fitting import dates_at, load_fit

            result = replace(result, dates=dates_at(load_fit(model), result.median.index))
        table, draw = result.to_frame(), result.plot
        if json:
            console.print_json({methods[0]: result.to_dict(), "warnings": result.warnings})
        else:
            console.say(result.summary())
            if not targets:
                console.note("For the curves, add --out FOLDER.")
    outputs.write(targets, dict(zip(_FILES, (outputs.table_writer(table), draw), strict=True)))


def _methods(given: list[str] | None, output: str | None, curves: list[str] | None) -> list[str]:
    names = map(str.lower, options.comma_items(given))
    methods = list(dict.fromkeys(names)) or (["prcc-time"] if curves else _DEFAULT_METHODS)
    for name in methods:
        if name not in _METHODS:
            raise ArgumentError(f"Unknown method '{shorten(name)}'.{suggest(name, _METHODS)}")
    over_time = [name for name in methods if name not in _RANKINGS]
    if over_time and len(methods) > 1:
        raise ArgumentError(f"The method {over_time[0]} cannot be combined with another.")
    if over_time and output is not None:
        raise ArgumentError(f"The method {over_time[0]} takes --curve, not --output.")
    if curves and not over_time:
        raise ArgumentError("--curve is for the methods prcc-time, local and bands. Use --output.")
    if methods == ["prcc-time"] and len(curves or ()) > 1:
        raise ArgumentError("The method prcc-time follows one --curve at a time.")
    return methods


def _as_table(result: Any) -> "pd.DataFrame":
    """A ranking's columns, with any formulas as text."""
    table = result.to_frame() if result.ndim == 1 else result.copy()
    if formulas := result.attrs.get("formulas"):
        from fracepi.analysis.plain_text import formula_text

        table["formula"] = [formula_text(formulas.get(name)) or "" for name in table.index]
    table.attrs = {}
    return table


def _side_by_side(rankings: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.concat(map(_as_table, rankings.values()), axis=1).reset_index()


def _show_rankings(rankings: dict[str, Any], json: bool) -> None:
    if json:
        parts = {
            name: {
                **{k: v for k, v in result.attrs.items() if k not in ("method", "formulas")},
                "parameters": _as_table(result).to_dict("index"),
            }
            for name, result in rankings.items()
        }
        warnings = (text for result in rankings.values() for text in result.attrs["warnings"])
        console.print_json({**parts, "warnings": list(dict.fromkeys(warnings))})
        return
    for place, (name, result) in enumerate(rankings.items()):
        table = _as_table(result)
        leading = table["total" if name == "sobol" else name].abs().round(12)
        table = table.loc[leading.sort_values(ascending=False, kind="stable").index]
        if place:
            console.say()
        console.say(result.attrs["summary"])
        console.say()
        rows = [_cells(name, row, result.attrs) for _, row in table.iterrows()]
        console.print_table(list(rows[0]), [list(row.values()) for row in rows], is_abridged=True)


def _cells(method: str, row: Any, notes: dict[str, Any]) -> dict[str, object]:
    def interval(prefix: str) -> str | None:
        low, high = row[f"{prefix}low"], row[f"{prefix}high"]
        return f"{low:z6.3f} to {high:z6.3f}" if low == low else None

    def rounded(key: str) -> str | None:
        return f"{row[key]:z6.3f}" if row[key] == row[key] else None

    cells: dict[str, object] = {"parameter": row.name}
    if method == "elasticity":
        cells["elasticity"] = float(row["elasticity"])
        if "formula" in row:
            is_short = len(row["formula"]) <= _WIDEST_FORMULA
            cells["formula"] = row["formula"] if is_short else "(long: see --out or --json)"
        return cells
    if method == "prcc":
        p_value = "<1e-16" if row["p_value"] < 1e-16 else f"{row['p_value']:.2g}"
        cells |= {"PRCC": rounded("prcc"), "95% interval": interval("")}
        cells |= {"p-value": p_value.replace("nan", "-"), "strength": row["strength"]}
    else:
        cells |= {"first order": rounded("first"), "95% interval": interval("first_")}
        cells |= {"total": rounded("total"), "95% interval ": interval("total_")}
    return cells | {"sampled": notes["ranges"][row.name]}
