"""`fracepi simulate`"""

import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.cli import options, outputs
from fracepi.cli.console import print_json, print_table, say, warn
from fracepi.cli.options import flag
from fracepi.errors import ArgumentError
from fracepi.files import write_csv
from fracepi.wording import capitalised, comma_parts, describe_time

if TYPE_CHECKING:
    from fracepi.simulation import Solution, Solutions
    from fracepi.simulation.by_stratum import Split

_SEPARATORS = re.compile(r"[,;\s]+")
_MOST_ELEMENTS = 12
_FILES = ("curves.csv", "curves.png")


def _numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in _SEPARATORS.split(text.strip())]
    except ValueError:
        raise ArgumentError(f"{option} takes numbers with commas between, not '{text}'.") from None


def _order_settings(items: list[str] | None) -> list[list[str]]:
    """The NAME=VALUE settings of each run."""
    from fracepi.modeling.values import order_name

    runs = []
    for item in items or ():
        if "=" in item:
            runs.append([order_name(part) for part in comma_parts(item)])
        else:
            runs += [[f"order={order!r}"] for order in _numbers(item, "--order")]
    return runs or [[]]


def _write_curves(path: Path, solutions: "Solutions", over: Collection[str]) -> None:
    """With several runs, each row begins with its run's label and its values of --over."""
    is_long, model = len(solutions) > 1 or bool(over), solutions[0].model
    assert model is not None

    def rows() -> Iterator[list[Any]]:
        for label, solution in zip(solutions.labels, solutions, strict=True):
            assert solution.model is not None
            run = [label, *map(solution.model.values.get, over)] if is_long else []
            for t, state in zip(solution.t.tolist(), solution.y.T, strict=True):
                yield [*run, t, *state.tolist()]

    write_csv(path, [*(["run", *over] if is_long else []), "t", *model.compartments], rows())


def _record(solution: "Solution", label: str, varied: dict[str, float]) -> dict[str, Any]:
    from fracepi.simulation.solution import landmarks

    model = solution.model
    assert model is not None
    return {
        "label": label,
        "varied": varied,
        "operator": model.operator,
        "values": model.values,
        "t": solution.t,
        "states": dict(zip(model.compartments, solution.y, strict=True)),
        "summary": [row._asdict() for row in landmarks(solution)],
        "jumps": [jump._asdict() for jump in solution.jumps],
        "stats": solution.stats,
        "warnings": solution.warnings,
    }


def _print_landmarks(solution: "Solution", split: "Split | None") -> None:
    """By compartment, or by family if strata make those many. With `split`, the infected."""
    from fracepi.simulation.solution import landmarks

    model, title, sums = solution.model, "Compartment", None
    assert model is not None
    if split:
        text, sums = split.followed()
        title = f"{text} by {split.name}"
    elif model.strata and len(model.compartments) > _MOST_ELEMENTS:
        title, sums = "Total", model.strata.grouped(model.compartments)
    header = [title, "Initial", "Peak", "Peak time", "Final"]
    print_table(header, landmarks(solution, sums), is_abridged=True)


def _summarize(solution: "Solution", opening: str) -> None:
    stats = solution.stats
    accuracy = f"rtol {stats['rtol']:g}" if "rtol" in stats else f"step {stats['step']:g}"
    assert solution.model is not None
    memory = solution.model.memory.describe()
    work = f"{stats['method']}, {accuracy}, {stats['steps']:,} steps"
    if "error" in stats:
        work += (
            f", error {100 * stats['error']:.2g}%" if stats["error"] < 1 else ", error over 100%"
        )
    say(f"\n{opening}{capitalised(memory)} ({work})")


def run(
    source: options.ModelArgument,
    scenario: str | None = options.SCENARIO,
    settings: list[str] | None = options.SET,
    orders: list[str] | None = flag(
        "--order",
        "ORDERS",
        "1,0.9,0.8 draws three runs together; S=0.9,I=0.8 is one. May be repeated.",
    ),
    over: list[str] | None = flag(
        "--over",
        "NAME=VALUES",
        "A run for each value: beta=0.2,0.3 or beta=LOW:HIGH:COUNT. Repeat it for combinations.",
    ),
    operator: str | None = options.OPERATOR,
    until: float | None = options.UNTIL,
    times: str | None = flag("--times", "T1,T2,...", "The output times."),
    rtol: float = options.RTOL,
    atol: float | None = flag("--atol", "TOLERANCE", "An absolute tolerance."),
    method: str = flag(
        "--method", "NAME", "radau, euler, grunwald-letnikov, l1, pece or atangana-toufik.", "radau"
    ),
    step: float | None = flag("--step", "TIME", "The fixed step of any method but radau."),
    shown: list[str] | None = flag(
        "--curves", "EXPRESSIONS", "What the figure shows against time, such as 'I,E + I'."
    ),
    portrait: str | None = options.PHASE,
    by: str | None = options.BY,
    outs: list[Path] | None = outputs.out_option(
        ".csv, .png, .svg or .pdf", "MODEL-curves.csv and .png"
    ),
    as_json: bool = options.JSON,
) -> None:
    """Solve a model, and write its curves as CSV and as a figure."""
    model = options.ModelOptions(scenario, None, None, operator).select(source)
    changes = [
        options.assignments([*(settings or ()), *more], "--set") for more in _order_settings(orders)
    ]
    lists = {
        name: options.value_list(text, name)
        for name, text in options.assignments(over, "--over").items()
    }
    default = [] if as_json else outputs.beside(source, *_FILES)
    targets = outputs.plan(outs or default, _FILES, source)
    wanted = None if times is None else _numbers(times, "--times")

    from fracepi.simulation.arguments import chosen_curves
    from fracepi.simulation.by_stratum import chosen_split
    from fracepi.simulation.solve import simulate_each
    from fracepi.simulation.variants import axes_of, variants

    curves = options.comma_items(shown) or None
    phase = None if portrait is None else comma_parts(portrait)
    split = chosen_split(model, by, phase)
    chosen_curves(curves, phase, None if split else model)  # refused now, not after the runs
    if split:
        for text in curves or ():
            split.check(text)
    axes = axes_of(model, model.strata.tidied(lists)) if lists else {}
    models, names = variants(model, changes, axes), [*(["order"] if orders else ()), *axes]
    solutions = simulate_each(
        models, names, wanted, until=until, rtol=rtol, atol=atol, method=method, step=step
    )
    warnings = solutions.warnings
    if as_json:
        runs = list(map(_record, solutions, solutions.labels, solutions.varied))
        print_json({"model": model.name, "scenario": scenario, "runs": runs, "warnings": warnings})
    else:
        end = until if until is not None else solutions[0].t.max()
        title = f"{model.name or source}{f', scenario {scenario}' if scenario else ''}"
        say(f"{title}, up to {describe_time(model.time_unit, f'{end:g}')}")
        for label, solution in zip(solutions.labels, solutions, strict=True):
            _summarize(solution, f"With {label}: " if axes else "")
            _print_landmarks(solution, split)
    warn(warnings)
    table = partial(_write_curves, solutions=solutions, over=list(axes))
    figure = partial(solutions.plot, curves=curves, phase=phase, by=by)
    outputs.write(targets, {"curves.csv": table, "curves.png": figure})
