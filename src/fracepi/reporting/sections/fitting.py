"""A fit to data, the test of whether memory helps, and the forecast."""

from collections.abc import Iterator

import pandas as pd

from fracepi.modeling.expressions import named
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.reporting.document import (
    Block,
    Heading,
    Paragraph,
    PValue,
    Table,
    picture,
    rows_of,
    table_of,
    without_blanks,
)
from fracepi.reporting.shared_results import Study
from fracepi.wording import MOST_SERIES, gathered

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
    yield from map(Paragraph, fit.summary().split("\n"))
    cells = rows_of(fit.table.reset_index())
    rows = [(named("R0" if name == "r0()" else name), *rest) for name, *rest in cells]
    header = ["Value", "Estimate", "From", "To", "Note"]
    kind = "intervals from joint draws" if fit.drift else "profile-likelihood intervals"
    caption = f"Estimates, with {100 * fit.level:g}% {kind}."
    yield without_blanks(Table("estimates", caption, header, rows, digits=4))
    if len(errors := fit.series_rmse) > MOST_SERIES:
        means = fit.fitted.groupby("series")["observed"].mean()
        closeness = [(Verbatim(name), means[name], error) for name, error in errors.items()]
        caption = "The root mean square error of the fit to each series."
        yield Table("series", caption, ["Series", "Mean value", "Error"], closeness, digits=4)
    caption = "The data, the fitted curve with its prediction band, and the residuals."
    data = table_of("fit", fit.fitted.reset_index())
    yield picture("fit", caption, fit.plot, data, study.model.name)


def drift(study: Study) -> Iterator[Block]:
    if not (study.fit and (found := study.fit.drift)):
        return
    yield Heading("Drift")
    yield Paragraph(
        "The logarithm of each drifting rate is constant on each period, and follows an "
        "Ornstein-Uhlenbeck process about the level that is estimated above. This section "
        "follows the path, as do any posterior and interventions. The rest of this report holds "
        "each such rate at its level."
    )
    level = f"{100 * found.level:g}%"
    caption = (
        "The size of each drift (the standard deviation of the logarithm) and its persistence "
        f"(the time in which a departure fades to 37%), with {level} intervals."
    )
    rows = [(named(name), *rest) for name, *rest in rows_of(found.table.reset_index())]
    header = ["Rate", "Size", "From", "To", "Persistence", "From", "To"]
    yield Table("drift-scales", caption, header, rows, digits=3)
    path, numbers = found.path, ""
    if found.effective_r is not None:
        path = pd.concat([path, found.effective_r.assign(name="effective R")])
        numbers = " and the effective reproduction number"
    caption = f"Each drifting rate{numbers}, with {level} bands."
    data = table_of("drift", path.reset_index())
    yield picture("drift", caption, found.plot, data, study.model.name)


def comparison(study: Study) -> Iterator[Block]:
    yield Heading("Does memory help?")
    found = study.comparison
    yield Paragraph(found.summary())
    yield from gathered(found.warnings)
    caption = (
        "Candidate models, the lowest AICc first. The forecast error is on held-out data, as a "
        "share of the mean value."
    )
    scores = found.table[list(_COMPARED)].itertuples()
    rows = [(*first, PValue(p), error) for *first, p, error in scores]
    yield Table("comparison", caption, ["Model", *_COMPARED.values()], rows, digits=3)
    caption = "The candidate models and the data."
    yield picture("comparison", caption, found.plot, None, study.model.name)


def forecast(study: Study) -> Iterator[Block]:
    yield Heading("Forecast")
    found = study.forecast
    yield Paragraph(found.summary())
    yield from gathered(found.warnings)
    caption = f"The forecast, with its {100 * found.level:g}% prediction interval."
    levels = found.quantiles.rename(columns=str).reset_index()
    quantiles = table_of("quantiles", levels) if "quantiles" in study.settings.forecast else None
    table = found.table[["series", "forecast", "low", "high"]]
    header = [table.index.name.capitalize(), "Series", "Forecast", "From", "To"]
    whole = Table("forecast", caption, header, rows_of(table.reset_index()), digits=4)
    if table["series"].nunique() <= MOST_SERIES:
        yield from (picture("forecast", caption, found.plot, quantiles, study.model.name), whole)
        return
    yield picture("forecast", caption, found.plot, quantiles or whole, study.model.name)
    ends = rows_of(table.groupby("series", sort=False).tail(1).reset_index())
    yield Table("forecast-end", caption.replace("The", "The end of each"), header, ends, digits=4)


def backtest(study: Study) -> Iterator[Block]:
    if not study.settings.backtest:
        return
    yield Heading("Backtest")
    found = study.backtest
    yield Paragraph(found.summary())
    yield from gathered(found.warnings)
    caption = "Forecasts from earlier origins, each from a fit to the rows up to it, and the data."
    data = table_of("backtest", found.table.reset_index())
    yield picture("backtest", caption, found.plot, data, study.model.name)
    if len(found.scores) > MOST_SERIES:
        scores = found.scores[["relative_wis", "coverage"]].itertuples()
        rows = [(Verbatim(name), *rest) for name, *rest in scores]
        caption = "Each series' score against a flat baseline, and the share within its intervals."
        yield Table("backtest-scores", caption, ["Series", "Score", "Coverage"], rows, digits=3)
