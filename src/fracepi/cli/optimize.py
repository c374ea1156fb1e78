"""`fracepi optimize`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.cli import options, outputs
from fracepi.cli.console import print_json, print_table, progress, say, warn
from fracepi.cli.options import flag, switch
from fracepi.errors import ArgumentError
from fracepi.wording import comma_parts, unannounced

if TYPE_CHECKING:
    import pandas as pd

_TABLE, _FIGURE, _MODEL, _STRATEGIES = "plan.csv", "plan.png", "planned.toml", "strategies.csv"


def _print_strategies(table: "pd.DataFrame") -> None:
    from fracepi.planning.strategies import counted_infections, verdicts

    is_infections = table.attrs["measure"] == "infections"
    text = "\nEach strategy has its own best plan. ACER and ICER are costs for each unit averted."
    say(text + counted_infections(table))
    numbers = table[["objective", "averted", "cost", "acer", "icer"]].itertuples(name=None)
    averted = "Infections averted" if is_infections else "Burden averted"
    print_table(
        ["Strategy", "Objective", averted, "Cost", "ACER", "ICER", ""],
        [(*row, verdict) for row, verdict in zip(numbers, verdicts(table), strict=True)],
    )


def _items(texts: list[str] | None) -> list[str] | None:
    return None if texts is None else list(filter(None, options.comma_items(texts)))


def run(
    source: options.ModelArgument,
    scenario: str | None = options.SCENARIO,
    settings: list[str] | None = options.SET,
    orders: str | None = flag(
        "--order", "ORDERS", "One order, or 1,0.9,0.8 to draw three plans together."
    ),
    operator: str | None = options.OPERATOR,
    use: list[str] | None = flag(
        "--use", "U,V", "The controls to plan. The others keep their values. Default: all."
    ),
    until: float | None = options.UNTIL,
    rtol: float = flag("--rtol", "TOLERANCE", "The objective's relative tolerance.", 1e-6),
    starts: int = flag("--starts", "N", "How many first guesses to try.", 6),
    strategies: bool = switch(
        "--strategies", "Compare the cost-effectiveness of subsets of the controls."
    ),
    shown: list[str] | None = flag(
        "--curves", "EXPRESSIONS", "What the figure shows, such as 'treat,E + I'."
    ),
    outs: list[Path] | None = outputs.out_option(
        ".csv, .png, .svg or .pdf, or .toml for the model with its plan",
        "MODEL-plan.csv and .png, and MODEL-planned.toml",
    ),
    as_json: bool = options.JSON,
) -> None:
    """Find the best plan over time for the controls in the model's [optimize] table."""
    from fracepi.modeling.values import constant

    listed = [] if orders is None else [constant(x, "--order") for x in comma_parts(orders)]
    is_single = len(listed) < 2
    if strategies and not is_single:
        raise ArgumentError("--strategies compares plans at one order. Give a single --order.")
    model = options.ModelOptions(
        scenario, settings, listed[0] if listed else None, operator
    ).select(source)
    names = [
        _TABLE,
        _FIGURE,
        *([_MODEL] if is_single else ()),
        *([_STRATEGIES] if strategies else ()),
    ]
    targets = outputs.plan(outs, names, source, needs={"strategies": "--strategies"})
    for name in () if outs or as_json else names:  # one by one, since two are of one kind
        targets += outputs.plan(outputs.beside(source, name), [name], source)

    from fracepi.planning import Plans, optimize
    from fracepi.simulation.arguments import chosen_curves

    curves = chosen_curves(_items(shown), None, model)  # refused now, not after the search
    with progress("Planning") as update:
        result = optimize(
            model,
            _items(use),
            until=until,
            orders=None if is_single else listed,
            rtol=rtol,
            starts=starts,
            progress=update,
        )
    plans, table = result if isinstance(result, Plans) else Plans([result]), None
    warnings = list(result.warnings)
    if strategies:
        with progress("Strategies") as update, unannounced():
            table = plans[0].strategies(progress=update)
        warnings += [x for x in table.attrs["warnings"] if not x.endswith(tuple(result.warnings))]
    if as_json:
        record: dict[str, Any] = plans[0].to_dict()
        if not is_single:
            pairs = zip(plans.labels, plans, strict=True)
            record = {"plans": [{"label": label, **plan.to_dict()} for label, plan in pairs]}
        if table is not None:
            record |= {
                "measure": table.attrs["measure"],
                "into": table.attrs["into"],
                "strategies": table.reset_index().to_dict("records"),
            }
        print_json({"model": model.name, "scenario": scenario, **record, "warnings": warnings})
    else:
        say("\n\n".join(plan.summary() for plan in plans))
        if table is not None:
            _print_strategies(table)
    warn(warnings)
    writers: dict[str, outputs.Writer] = {
        _TABLE: lambda path: outputs.table_writer(
            result.to_frame().reset_index(allow_duplicates=True)
        )(path),
        _FIGURE: partial(result.plot, curves=curves),
        _MODEL: plans[0].model.save,
    }
    if table is not None:
        writers[_STRATEGIES] = outputs.table_writer(table.reset_index())
    outputs.write(targets, writers)
