"""The sections of a report, in order. Each part yields blocks, and may fail by itself."""

from collections.abc import Callable, Iterator

from fracepi.reporting.document import Block
from fracepi.reporting.sections import (
    claims,
    control,
    curves,
    fitting,
    foundations,
    methods,
    model,
    sensitivity,
    stability,
    threshold,
)
from fracepi.reporting.study import Study

Part = Callable[[Study], Iterator[Block]]


def outline(study: Study) -> dict[str, list[Part]]:
    sections: dict[str, list[Part]] = {
        "The model": [model.overview, model.diagram, model.equations, model.values],
        "Well-posedness": [foundations.well_posedness, foundations.iterates],
        "Reproduction number": [threshold.basic, threshold.effective],
        "Equilibria": [stability.equilibria, stability.bifurcation],
        "Local stability": [stability.local],
        "Global stability": [stability.lyapunov],
        "Orders and operators": [curves.orders, curves.operators],
        "Sensitivity": [sensitivity.elasticities, sensitivity.prcc, sensitivity.surfaces],
        "Control": [control.critical_values, control.feedback],
    }
    if study.fit:
        sections["Fit and forecast"] = [fitting.estimates, fitting.comparison, fitting.forecast]
    if study.given.claims:
        sections["Printed results"] = [claims.outcome]
    return sections | {"Methods and files": [methods.account]}
