"""Which parameters matter: elasticities, PRCC, and R0 over two of them."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from fracepi import sensitivity
from fracepi.analysis import scales
from fracepi.errors import FracepiError, ModelError
from fracepi.modeling.expressions import named
from fracepi.modeling.typesetting.boxes import width
from fracepi.modeling.typesetting.notation import typeset
from fracepi.reporting.document import (
    Block,
    Heading,
    Omission,
    Paragraph,
    PValue,
    Table,
    picture,
    table_of,
    without_blanks,
)
from fracepi.reporting.phrases import described, output_name, watched_sum
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import FEW, Study, TooLarge

_WIDEST_FORMULA = 45.0  # em
_SURFACE_POINTS = 31
_SURFACE_SPREAD = 0.5


def _relabelled(study: Study, result: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """With a title that stays short however many are summed."""
    copy = result.copy()
    output = result.attrs["output"].replace(" + ".join(study.watched_terms), watched_sum(study))
    copy.attrs["output"] = output
    return copy


def elasticities(study: Study) -> Iterator[Block]:
    found = study.elasticities
    subject = output_name(study, found.attrs["output"])
    text = "An elasticity, or normalised forward sensitivity index, is about the percentage change "
    text += f"in {subject} when one parameter rises by 1%."
    if not study.model.strata.families.keys().isdisjoint(found.index):
        text += " A parameter with strata rises in all of them at once."
    if zeros := [name for name in found.index if scales.present(study.model, name) == 0]:
        text += f" It is 0 for {described(study.model, zeros)} only because the value itself is 0."
    yield Paragraph(text)
    yield from found.attrs["warnings"]
    trees = {name: study.tree(formula) for name, formula in found.attrs["formulas"].items()}
    trees = {name: tree for name, tree in trees.items() if width(typeset(tree)) <= _WIDEST_FORMULA}
    rows = [(named(x), size, trees.get(x) if trees else "") for x, size in found.items()]
    caption = f"Elasticities of {subject}."
    if 0 < len(trees) < len(found):
        caption += " A dash stands for a formula too long to print."
    header = ["Parameter", "Elasticity", "Formula"]
    yield without_blanks(Table("elasticities", caption, header, rows, digits=5))
    caption = f"Elasticities of {subject}, the largest first."
    yield picture("elasticities", caption, partial(sensitivity.tornado, _relabelled(study, found)))


def _correlations(study: Study, output: str) -> pd.DataFrame:
    settings = study.settings
    model = study.system.model if output == "r0()" else study.model
    options = {name: getattr(settings, name) for name in ("samples", "spread", "seed", "rtol")}
    if output != "r0()" and settings.samples <= Settings.samples:  # more are waited for
        command = f'sensitivity --output "{output}"'
        study.check_size(command, FEW * Settings.samples / settings.samples)
    work = partial(sensitivity.prcc, model, output, until=study.until, vary=study.varied, **options)
    return study.limited("sensitivity", work, patience=max(1, settings.samples / Settings.samples))


def prcc(study: Study) -> Iterator[Block]:
    if not study.model.parameters:
        return
    results, omissions = {}, []
    outputs = {"r0": lambda: "r0()"} if study.has_r0 else {}
    for stem, output in (outputs | {"run": lambda: study.outcome}).items():
        try:
            results[stem] = _correlations(study, output())
        except FracepiError as error:
            subject = f"PRCC of {'R0' if stem == 'r0' else 'a run'}"
            if isinstance(error, TooLarge) and study.model.strata:
                study.left_out.append(("Sensitivity", subject, error))
            else:
                omissions.append(Omission(f"{subject} is not shown. {error}"))
    if not (results or omissions):
        return
    yield Heading("Global sensitivity (PRCC)")
    yield Paragraph(
        "A partial rank correlation coefficient (PRCC) measures how steadily an output changes "
        f"with one parameter, adjusted for the others. There are {study.settings.samples:,} Latin "
        f"hypercube samples, each parameter within {100 * study.settings.spread:g}% of its value. "
        "A correlation is called strong above 0.4 in absolute value, and moderate above 0.2."
    )
    if any(scales.scaled_by(name) for found in results.values() for name in found.index):
        yield Paragraph("A parameter's scale is one factor on its values in all strata.")
    yield from omissions
    for found in results.values():
        output = found.attrs["output"]
        yield Paragraph(found.attrs["summary"].replace(output, output_name(study, output)))
        yield from study.unheard(found.attrs["warnings"])
    if results:
        plot = partial(
            sensitivity.tornado, [_relabelled(study, found) for found in results.values()]
        )
        yield picture("prcc", "Partial rank correlations, with 95% intervals.", plot)
    for stem, found in results.items():
        ranked = found.iloc[:, :4].sort_values("prcc", key=abs, ascending=False)
        rows = [(named(x), *rest, PValue(p)) for x, *rest, p in ranked.itertuples()]
        caption = f"PRCC of {output_name(study, found.attrs['output'])}, with 95% intervals."
        header = ["Parameter", "PRCC", "From", "To", "p"]
        yield Table(f"prcc-{stem}", caption, header, rows, digits=3, is_fixed=True)


def surfaces(study: Study) -> Iterator[Block]:
    yield Heading("R0 as a function of two parameters")
    first, sizes = study.transmission, study.elasticities
    others = [name for name in study.levers if name != first]
    if not others:
        raise ModelError("R0 depends on one parameter only.")
    second = next((name for name in others if sizes[name] * sizes[first] < 0), others[0])
    ranges = {scales.as_one(study.model, name): _span(study, name) for name in (first, second)}
    points = _SURFACE_POINTS // 2 if study.is_large else _SURFACE_POINTS
    work = partial(sensitivity.surface, study.system.model, ranges, points=points)
    found = study.limited("sweep", work)
    yield Paragraph(found.summary())
    yield from found.warnings
    caption = f"Contours of R0 against {described(study.model, ranges)}."
    yield picture("r0-contours", caption, found.plot, table_of("r0-surface", found.to_frame()))
    surface = partial(found.plot, kind="surface")
    yield picture("r0-surface", "The same values of R0, as a surface.", surface)


def _span(study: Study, name: str) -> tuple[float, float]:
    """About the present value. That of transmission reaches past R0 = 1, if that is near enough."""
    one = scales.as_one(study.model, name)
    value, (least, most) = scales.present(study.model, one) or 0.0, scales.bounds(study.model, one)
    shares = [1 - _SURFACE_SPREAD, 1 + _SURFACE_SPREAD]
    if name == study.transmission:
        threshold = min(max(1 / study.r0.value, 0.02), 50)
        shares += [threshold / 2, threshold * 1.5]
    ends = [share * value for share in shares]
    return max(min(ends), least), min(max(ends), most)
