"""The posterior of a fit, and the comparison of interventions."""

from collections.abc import Iterator
from functools import partial

from fracepi.modeling.expressions import named
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.reporting.document import (
    Block,
    Paragraph,
    Table,
    picture,
    rows_of,
    table_of,
    without_blanks,
)
from fracepi.reporting.shared_results import Study


def posterior(study: Study) -> Iterator[Block]:
    found, title = study.posterior, study.model.name
    yield Paragraph(found.summary())
    yield from found.warnings
    cells = rows_of(found.table[["median", "low", "high", "r_hat", "ess"]].reset_index())
    shown = {"r0()": named("R0")} | {name: named(name) for name in study.model.values}
    rows = [
        (shown.get(x, Verbatim(x)), *rest, Verbatim(found.priors.get(x, ""))) for x, *rest in cells
    ]
    header = ["Value", "Median", "From", "To", "R-hat", "Effective size", "Prior"]
    caption = f"Posterior medians, with {100 * found.level:g}% credible intervals."
    yield Table("posterior", caption, header, rows, digits=4)
    caption = "The posterior of each value, with its median and interval, and of each pair."
    draws = table_of("posterior-pairs", found.draws)
    yield picture("posterior-pairs", caption, found.plot, draws, title)
    caption = f"The data, in their {100 * found.level:g}% posterior predictive band."
    bands = table_of("posterior-predictive", found.predictive().reset_index())
    plot = partial(found.plot, kind="predictive")
    yield picture("posterior-predictive", caption, plot, bands, title)


def interventions(study: Study) -> Iterator[Block]:
    found = study.interventions
    yield Paragraph(Verbatim(found.summary()))
    yield from found.warnings
    changes = [
        (Verbatim(name), Verbatim("; ".join(f"{key} = {value}" for key, value in new.items())))
        for name, new in found.options.items()
    ]
    yield Table("options", "The options.", ["Option", "Changes"], changes)
    table = found.to_frame().drop(columns="capacity", errors="ignore")
    caption = "Each output, and the baseline's less the option's."
    if len(found.draws) > 1:
        caption += f" Medians, with {100 * found.level:g}% intervals that pair the draws."
    else:
        table[["low", "high", "averted_low", "averted_high"]] = ""
    header = [
        "Option",
        "Output",
        "Value",
        "From",
        "To",
        "Averted",
        "From",
        "To",
        "Chance over capacity",
    ]
    rows = [(Verbatim(option), Verbatim(output), *rest) for option, output, *rest in rows_of(table)]
    yield without_blanks(Table("interventions", caption, header[: table.shape[1]], rows, digits=4))
    curves = table_of("interventions-curves", found.curves.reset_index())
    yield picture("interventions-curves", "The baseline and the options.", found.plot, curves)
