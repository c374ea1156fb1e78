"""A fit to data, the test of whether memory helps, and the forecast."""

from collections.abc import Iterator

from fracepi.modeling.expressions import named
from fracepi.reporting.document import (
    Block,
    Caution,
    Heading,
    Paragraph,
    PValue,
    Table,
    cell_of,
    picture,
    table_of,
)
from fracepi.reporting.study import Study

_COMPARED = {
    "unknowns": "Unknowns",
    "rmse": "RMSE",
    "delta_aicc": "ΔAICc",
    "p_value": "p",
    "forecast_error": "Forecast error",
}


def estimates(study: Study) -> Iterator[Block]:
    fit = study.fit
    assert fit
    yield Paragraph(fit.summary())
    rows = [
        (named("R0" if name == "r0()" else name), *map(cell_of, rest))
        for name, *rest in fit.table.itertuples()
    ]
    header = ["Value", "Estimate", "From", "To", "Note"][: 4 + any(row[-1] for row in rows)]
    caption = f"Estimates, with {100 * fit.level:g}% profile-likelihood intervals."
    yield Table("estimates", caption, header, [row[: len(header)] for row in rows], digits=4)
    caption = "The data, the fitted curve with its prediction band, and the residuals."
    yield picture("fit", caption, fit.plot(), table_of("fit", fit.fitted.reset_index()))


def comparison(study: Study) -> Iterator[Block]:
    yield Heading("Does memory help?")
    found = study.comparison
    yield Paragraph(found.summary())
    yield from map(Caution, found.warnings)
    caption = (
        "The candidates, the best by AICc first. The forecast error is on data held out, as a "
        "share of the mean value."
    )
    scores = found.table[list(_COMPARED)].itertuples()
    rows = [(*first, PValue(p), error) for *first, p, error in scores]
    yield Table("comparison", caption, ["Model", *_COMPARED.values()], rows, digits=3)
    yield picture("comparison", "The candidates beside the data.", found.plot())


def forecast(study: Study) -> Iterator[Block]:
    yield Heading("Forecast")
    found = study.forecast
    yield Paragraph(found.summary())
    yield from map(Caution, found.warnings)
    caption = f"The forecast, with its {100 * found.level:g}% prediction interval."
    yield picture("forecast", caption, found.plot())
    table = found.table[["series", "forecast", "low", "high"]]
    header = [table.index.name.capitalize(), "Series", "Forecast", "From", "To"]
    rows = [list(map(cell_of, row)) for row in table.itertuples()]
    yield Table("forecast", caption, header, rows, digits=4)
