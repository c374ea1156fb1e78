"""`report`: each part is made in turn, and one that fails says why while the rest still appear."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fracepi.errors import FracepiError, SolverError, shorten
from fracepi.files import PathLike, to_json
from fracepi.inference import Fit
from fracepi.modeling import Model
from fracepi.modeling.traits import DELAYS, EVERY_KIND, check_traits
from fracepi.modeling.typesetting.notation import written_with
from fracepi.modeling.typesetting.prose import Verbatim
from fracepi.progress import reporter
from fracepi.reporting.document import Block, Document, Heading, Omission, Picture
from fracepi.reporting.findings import TOPICS, main_warnings
from fracepi.reporting.folder import PAGE, RECORD, checked_folder, publish
from fracepi.reporting.manuscript import manuscript_files
from fracepi.reporting.record import study_of, to_record
from fracepi.reporting.sections import Part, in_order_of_work, outline
from fracepi.reporting.settings import Settings
from fracepi.reporting.shared_results import Study, TooLarge
from fracepi.wording import Caution, code_of, unannounced
from fracepi.work_time import collecting_seldom

Failures = dict[Caution, str]  # each reason, with the first thing that it cost the report
_LAST_STAGE = "Writing"


@dataclass(frozen=True)
class Report(os.PathLike[str]):
    """A report that has been written. It can stand for the path of its page.

    Attributes
    ----------
    path : pathlib.Path
        The page, index.html.
    findings : dict of str to str
        The sentences with which the page opens, by topic.
    warnings : list of str
        Those that bear on the findings, and one for each file of yours that had to make way.
    omitted : dict of str to list of str
        By section, what is missing and why.
    files : list of pathlib.Path
        Every file written.
    faults : list of str
        Errors in fracepi itself, each of which cost the report a part.
    """

    path: Path
    findings: dict[str, str] = field(repr=False)
    warnings: list[Caution] = field(repr=False)
    omitted: dict[str, list[str]] = field(repr=False)
    files: list[Path] = field(repr=False)
    faults: list[str] = field(default_factory=list, repr=False)

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def summary(self) -> str:
        """The findings as text, a line for each topic."""
        return "\n".join(f"{topic}. {text}" for topic, text in self.findings.items())

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, for JSON."""
        return vars(self) | {"path": str(self.path), "files": list(map(str, self.files))}


def report(
    model: Model | Fit | PathLike,
    out: PathLike = "report",
    *,
    fit: Fit | PathLike | None = None,
    compare: Mapping[str, Any] | None = None,
    forecast: float | Mapping[str, Any] | None = None,
    backtest: float | Mapping[str, Any] | None = None,
    until: float | None = None,
    time: float | None = None,
    rtol: float = 1e-6,
    samples: int = 1000,
    spread: float = 0.3,
    seed: int = 0,
    over: str | Mapping[str, Any] | None = None,
    phase: Sequence[str] | None = None,
    posterior: int | Mapping[str, Any] | None = None,
    interventions: Mapping[str, Any] | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Report:
    """Write the whole study of a model as a web page, with the files for a manuscript.

    A part that does not apply, or takes too long, says why, and the rest still appears.

    Parameters
    ----------
    model : Model, Fit, str or path
        A model, its name or file; a fit or its file; or the record.json of a report to make again.
    out : str or path, optional
        The folder. An earlier report in it is replaced, and your own files are kept.
    fit : Fit, str or path, optional
        A fit of the model, or its file. The study is then at the fitted values.
    compare : mapping, optional
        `single_orders` and `operators` for `Fit.compare`.
    forecast : float or mapping, optional
        The horizon, by default about a fifth of the data's span; or `horizon`, `changes`,
        `since` and `quantiles` for `Fit.forecast`.
    backtest : float or mapping, optional
        The horizon of a backtest to add; or `horizon` and `origins` for `Fit.backtest`.
    until : float, optional
        The end of the runs. By default the model's own, or a time by which its curves settle.
    time : float, optional
        The time at which to freeze rates that change, for R0 and what rests on it.
    rtol : float, optional
        The solver's relative tolerance.
    samples, spread, seed : optional
        As for `prcc`: the number of samples, the share by which parameters vary, and the seed.
    over : str or mapping, optional
        The value name over which to draw curves, or lists of values by name as for `simulate`.
        By default the parameter that moves the run most, within half of its value either way.
    phase : sequence of str, optional
        The two or three expressions of the phase portrait. By default susceptible and infected.
    posterior : int or mapping, optional
        The number of draws from the fit's posterior; or `draws` and `priors` for `Fit.sample`.
    interventions : mapping, optional
        `options`, and any of `outputs`, `since`, `until`, `capacity` and `vary`, for
        `interventions`. They run on the posterior if there is one, and to the report's `until`.
    progress : callable, optional
        Called with the stages done, their number, and the title of the next.

    Returns
    -------
    Report
        The findings, the warnings and the files written.

    Raises
    ------
    FracepiError
        If an argument or a file is wrong, or the folder cannot be written. Nothing is then changed.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.report("sir", "study", samples=50).findings["Spread"]
    'R0 = 3, above the threshold of 1, so a few cases can start an outbreak.'
    """
    folder, tell = checked_folder(out), reporter(progress)
    settings = Settings(
        until=until,
        time=time,
        rtol=rtol,
        samples=samples,
        spread=spread,
        seed=seed,
        compare=compare,
        forecast=forecast,
        over=over,
        phase=phase,
        backtest=backtest,
        posterior=posterior,
        interventions=interventions,
    )
    study = study_of(model, fit, settings)
    for each in (study.given, study.model):  # not by @handles, since a file has to be read first
        check_traits(each, EVERY_KIND, "report")
    sections, failures = outline(study), Failures()
    stages = ["Solving", *in_order_of_work(sections), _LAST_STAGE]

    def begin(stage: str) -> None:
        tell(stages.index(stage), len(stages), stage)

    begin(stages[0])
    # The parts log their warnings, but the report prints each beside its result.
    with unannounced(), collecting_seldom(), written_with(study.model.symbols):
        document = _document(study, sections, begin, failures)
        from fracepi.reporting.page import page  # only now, so that the figures start sooner

        files = {**dict(manuscript_files(document)), PAGE: page(document).encode()}
    record = to_json(to_record(study, document, files)) + "\n"
    files[RECORD] = record.encode(errors="backslashreplace")
    warnings = document.warnings + publish(folder, files)
    omitted = {
        title: reasons
        for title, blocks in document.sections.items()
        if (reasons := [block.text for block in blocks if isinstance(block, Omission)])
    }
    for title, _, error in study.left_out:
        omitted.setdefault(title, []).append(f"Not shown. {error}")
    paths = [folder / name for name in files]
    faults = [str(reason) for reason in failures if reason.code == "fault"]
    return Report(folder / PAGE, document.findings, warnings, omitted, paths, faults)


def _reason(error: Exception) -> Caution:
    if isinstance(error, FracepiError):
        return Caution("missing-part", str(error))
    detail = f"{type(error).__name__}: {shorten(error, 200).strip()}"
    return Caution("fault", f"It met a fault in fracepi ({detail}).")


def _omission(error: Exception, title: str, failures: Failures) -> Omission:
    """What does not apply to the model is no failure."""
    if isinstance(error, SolverError) or not isinstance(error, FracepiError):
        failures.setdefault(_reason(error), f"Part of “{title}” is missing.")
    return Omission(f"Not shown. {_reason(error)}")


def _blocks(study: Study, title: str, parts: list[Part], failures: Failures) -> list[Block]:
    blocks: list[Block] = []
    for part in parts:
        try:
            for block in part(study):
                blocks.append(block)  # one by one, to keep what came before an error
        except Exception as error:
            if isinstance(error, TooLarge) and study.model.strata:  # the findings list these
                heading = blocks.pop() if blocks and isinstance(blocks[-1], Heading) else None
                name = heading.text if isinstance(heading, Heading) else title
                study.left_out.append((title, name, error))
                continue
            omission = _omission(error, title, failures)
            if omission not in blocks:
                blocks.append(omission)
            elif isinstance(blocks[-1], Heading):
                blocks.pop()
    return blocks


def _render_pictures(sections: dict[str, list[Block]], failures: Failures) -> None:
    """The last first, as a second process may be at work from the other end."""
    for title, blocks in reversed(sections.items()):
        for place, block in reversed(list(enumerate(blocks))):
            try:
                _ = isinstance(block, Picture) and block.rendering.files
            except Exception as error:
                blocks[place] = _omission(error, title, failures)


def _findings(study: Study, failures: Failures) -> Iterator[tuple[str, str]]:
    for topic, write in TOPICS.items():
        sentences = []
        try:
            for sentence in write(study):
                sentences.append(sentence)
        except FracepiError as error:
            if topic == "Spread":
                sentences.append(str(error))
        except Exception as error:
            failures.setdefault(_reason(error), f"The finding “{topic}” is incomplete.")
        if sentences:
            yield topic, " ".join(sentences)


def _gist(warning: str) -> str:
    """Every run under one operator jumps, each by its own amount. One of them is told."""
    return warning.rpartition(". ")[2] if code_of(warning) == "jump" else warning


def _document(
    study: Study, outline: dict[str, list[Part]], begin: Callable[[str], None], failures: Failures
) -> Document:
    """`begin` is told the title of each section as work on it starts."""
    model, sections = study.model, {}
    study.check_requests()
    # Early, since the solver may have to be compiled, which no time limit should cut short.
    try:
        study.run(model)
    except Exception as error:
        failures[_reason(error)] = "The model could not be solved."
    for title in in_order_of_work(outline):
        begin(title)
        if blocks := _blocks(study, title, outline[title], failures):
            sections[title] = blocks
    findings = dict(_findings(study, failures))
    begin(_LAST_STAGE)
    _render_pictures(sections, failures)
    sections = {title: sections[title] for title in outline if title in sections}
    warnings = [reason.after(f"{subject} ") for reason, subject in failures.items()]
    drawn = (each for blocks in sections.values() for each in blocks if isinstance(each, Picture))
    warnings += [warning for block in drawn for warning in block.rendering.files.warnings]
    firsts: dict[str, Caution] = {}
    for warning in (*warnings, *main_warnings(study)):
        firsts.setdefault(_gist(warning), warning)
    warnings = list(firsts.values())
    told = set(firsts)
    for blocks in sections.values():
        for warning in [block for block in blocks if isinstance(block, str)]:
            if _gist(warning) in told:
                blocks.remove(warning)
            told.add(_gist(warning))
    scenario = f"; scenario {study.given.scenario}" if study.given.scenario else ""
    delays = ", with delays" if DELAYS(model) else ""
    return Document(
        Verbatim(model.name or "A compartmental model"),
        f"A study of the model ({model.memory.describe()}{delays}{scenario})",
        Verbatim(model.source),
        findings,
        warnings,
        sections,
        {
            *model.compartments,
            *model.parameters,
            *model.dynamics.definitions,
            *model.strata.families,
        },
    )
