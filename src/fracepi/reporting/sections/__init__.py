"""The sections of a report, in order. Each part yields blocks, and may fail by itself."""

from collections.abc import Callable, Iterable, Iterator

from fracepi.reporting.document import Block
from fracepi.reporting.sections import (
    analysis,
    claims,
    control,
    curves,
    decisions,
    diagram,
    fitting,
    model,
    planning,
    portraits,
    sensitivity,
    strata,
)
from fracepi.reporting.shared_results import Study

Part = Callable[[Study], Iterator[Block]]

_CURVES = "Orders and operators"


def in_order_of_work(titles: Iterable[str]) -> list[str]:
    """The curves come first: they need no SymPy, and are drawn while the rest is worked out."""
    return sorted(titles, key=lambda title: title != _CURVES)


def outline(study: Study) -> dict[str, list[Part]]:
    sections: dict[str, list[Part]] = {
        "The model": [model.overview, diagram.diagram, model.equations, model.values],
        "Well-posedness": [analysis.well_posedness, analysis.iterates],
        "Reproduction number": [analysis.basic_number, strata.shares, analysis.effective_number],
        **({"The course by stratum": [strata.courses]} if study.model.strata else {}),
        "Equilibria": [analysis.equilibria, analysis.bifurcation],
        "Local stability": [analysis.local_stability, analysis.critical_delays],
        "Global stability": [analysis.global_stability],
        _CURVES: [curves.orders, portraits.phase_portrait, curves.operators],
        "Sensitivity": [
            sensitivity.elasticities,
            portraits.curves_over,
            sensitivity.prcc,
            sensitivity.surfaces,
        ],
        "Control": [control.critical_values, control.feedback],
    }
    if study.model.objective:
        sections["Optimal control"] = [
            planning.objective,
            planning.necessary_conditions,
            planning.plan,
            planning.strategies,
            planning.orders,
        ]
    if study.fit:
        sections["Fit and forecast"] = [
            fitting.estimates,
            fitting.drift,
            fitting.comparison,
            fitting.forecast,
            fitting.backtest,
        ]
    if study.settings.posterior:
        sections["Posterior"] = [decisions.posterior]
    if study.settings.interventions:
        sections["Interventions"] = [decisions.interventions]
    if study.given.claims:
        sections["Comparison with the paper"] = [claims.comparison]
    return sections | {"Methods and files": [model.methods]}
