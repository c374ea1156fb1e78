"""What a report shows by stratum: values that have indices, shares in R0, and the infected."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from fracepi.figures.strata import Groups, Matrix, draw_matrices, draw_profiles, draw_strata
from fracepi.modeling.expressions import named
from fracepi.modeling.strata import Strata, split_prefix
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.typesetting.notation import number_text
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.reporting.document import Block, Cell, Heading, Paragraph, Table, picture
from fracepi.reporting.phrases import described, time_text
from fracepi.reporting.shared_results import Study
from fracepi.simulation.by_stratum import Split
from fracepi.simulation.solution import drawn_runs, landmarks
from fracepi.wording import Label, joined, listed

_MOST_ROWS, _MOST_COLUMNS, _MOST_PROFILES = 24, 6, 9
_ALIKE = 1e-9


def is_alike(values: list[float]) -> bool:
    return max(values) - min(values) <= _ALIKE * max(map(abs, values))


def span(values: list[float]) -> Cell:
    """The value that all share, or their range."""
    if is_alike(values):
        return values[0]
    return f"{number_text(min(values), 3)} to {number_text(max(values), 3)}"


def _groups(strata: Strata, name: str) -> Groups:
    return Groups(name, strata.sets[name].labels)


def by_stratum(
    study: Study, stem: str, subject: str, values: Mapping[str, float], digits: int = 6
) -> Iterator[Block]:
    """Of values by element, each family whose elements differ: as a table, or else as a figure."""
    strata = study.model.strata
    vectors: dict[str, dict[str, list[float]]] = defaultdict(dict)
    matrices = {}
    for name, own in strata.grouped(values).items():
        family = split_prefix(name)[1]
        sets, numbers = strata.families.get(family, ()), [values[x] for x in own]
        if len(own) != strata.size(family) or (is_alike(numbers) and family not in strata.present):
            continue
        if len(sets) == 1 and family not in strata.present:
            vectors[sets[0]][name] = numbers
        else:
            matrices[name] = numbers
    for count, (over, columns) in enumerate(vectors.items(), 1):
        name, caption = f"{stem}-strata-{count}", f"{subject} by {over}."
        caption += " Any that is the same in every stratum is left out."
        yield from _vectors(study, name, caption, over, columns, digits)
    for count, (family, numbers) in enumerate(matrices.items(), 1):
        yield _matrix(study, f"{stem}-matrix-{count}", subject, family, numbers, digits)


def _vectors(
    study: Study, name: str, caption: str, over: str, columns: dict[str, list[float]], digits: int
) -> Iterator[Block]:
    groups, names = _groups(study.model.strata, over), list(columns)
    is_long = len(groups.labels) > _MOST_ROWS
    size = _MOST_PROFILES if is_long else _MOST_COLUMNS
    for first in range(0, len(names), size):
        shown, stem = names[first : first + size], f"{name}-{first}" if first else name
        rows = list(zip(map(Verbatim, groups.labels), *(columns[x] for x in shown), strict=True))
        table = Table(
            stem, caption, [Verbatim(over.capitalize()), *map(named, shown)], rows, digits
        )
        axis = Lettering.of(study.model).axis
        plot = partial(draw_profiles, {axis(x): (groups, columns[x]) for x in shown})
        yield picture(stem, caption, plot, table) if is_long else table


def _matrix(
    study: Study, name: str, subject: str, family: str, values: list[float], digits: int
) -> Block:
    """The last index runs along the top, and all others down the side."""
    strata, own = study.model.strata, split_prefix(family)[1]
    (*sides, top), shape = strata.families[own], strata.shape(own)
    labels = [strata.sets[each].labels for each in (*sides, top)]
    heads = [
        ", ".join(labels[k][place] for k, place in enumerate(at)) for at in np.ndindex(shape[:-1])
    ]
    at = np.reshape(list(strata.places(own)), (-1, len(shape)))
    places = np.column_stack(np.divmod(np.ravel_multi_index(tuple(at.T), shape), shape[-1]))
    subject = f"{subject} of {described(study.model, [family])}"
    caption = f"{subject}, with {joined(sides)} down the side and {top} across."
    if sides == [top]:
        caption = f"{subject}, with its first index down the side."
    is_small = len(heads) <= _MOST_ROWS and shape[-1] <= _MOST_COLUMNS
    if own in strata.present and not is_small:
        caption += " Blank pairs are absent, and count as 0."
        rows = [(heads[i], labels[-1][j], x) for (i, j), x in zip(places, values, strict=True)]
        table = Table(name, "", [joined(sides), top, family], rows)
    else:
        cells = np.zeros((math.prod(shape[:-1]), shape[-1]))
        cells[tuple(places.T)] = values
        header = list(map(Verbatim, [joined(sides).capitalize(), *labels[-1]]))
        body = list(zip(map(Verbatim, heads), *cells.T.tolist(), strict=True))
        table = Table(name, caption, header, body, digits)
    if is_small:
        return table
    title = Lettering.of(study.model).axis(family)
    matrix = Matrix(title, Groups(joined(sides), heads), _groups(strata, top), places, values)
    return picture(name, caption, partial(draw_matrices, [matrix]), table)


def shares(study: Study) -> Iterator[Block]:
    found = study.r0.shares if study.model.strata and study.has_r0 else {}
    uneven = {name: own for name, own in found.items() if not is_alike([*own.values()])}
    if not uneven:
        return
    label = Label.of("Share in ", Lettering().label("R0"), " (%)")
    for count, (name, own) in enumerate(uneven.items(), 1):
        profile = Groups(name, list(own)), [100 * x for x in own.values()]
        plot = partial(draw_profiles, {label: profile})
        stem = f"r0-shares-{count}"
        data = Table(stem, "", [name, "Share"], list(own.items()))
        yield picture(stem, f"Each stratum's share in R0, by {name}.", plot, data)


def courses(study: Study) -> Iterator[Block]:
    """For each set, the model's own run in each of its strata."""
    model, run = study.model, study.run(study.model)
    families = model.strata.grouped(model.compartments)
    sets = dict.fromkeys(name for x in families for name in model.strata.families.get(x, ()))
    yield Paragraph("This is the run from the initial values, under the model's own memory.")
    if run.doubt:
        yield run.doubt.after("This run cannot be trusted. ")
    for count, name in enumerate(sets, 1):
        split, stem = Split(model, [name]), f"course-strata-{count}"
        text, sums = split.followed()
        if len(sets) > 1:
            yield Heading(f"By {name}")
        (line,) = drawn_runs([run.solution], [""], [text], split)
        if (dates := study.dates(line.times)) is not None:
            line = line._replace(times=dates)
        curves = split.values(text, run.solution.__getitem__, run.solution.t.size)
        data = Table(stem, "", ["t", *split.labels], np.c_[run.solution.t, curves.T].tolist())
        others = [each for each in sets if each != name]
        subject = f"{text} by {name}{f', summed over {listed(others)}' if others else ''}"
        plot = partial(draw_strata, [line], split.groups(), model.time_unit)
        yield picture(stem, f"The course of {subject}.", plot, data)
        if len(sums) <= _MOST_ROWS:
            rows = []
            for label, _, peak, when, final in landmarks(run.solution, sums):
                moment = when if dates is None else Verbatim(time_text(study, when))
                has_vanished = abs(final) < study.settings.rtol * abs(peak)
                rows.append((Verbatim(label), peak, moment, "almost 0" if has_vanished else final))
            end = f"At {time_text(study, study.until)}"
            header = [Verbatim(name.capitalize()), "Highest", "At time", end]
            caption = f"Peak and final value of {subject}."
            yield Table(f"peaks-strata-{count}", caption, header, rows, digits=4)
