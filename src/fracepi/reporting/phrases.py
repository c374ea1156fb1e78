"""Phrases that the findings and the sections share."""

from collections.abc import Iterable

from fracepi.analysis.scales import scaled_by
from fracepi.errors import shorten
from fracepi.modeling import Model
from fracepi.modeling.typesetting.notation import number_text
from fracepi.reporting.shared_results import Study
from fracepi.wording import describe_time, joined

_MOST_SUMMED = 4


def rounded(value: float) -> str:
    return number_text(value, 3)


def time_text(study: Study, time: float) -> str:
    """A time of the study's runs: after a fit to dates, its date."""
    dates = study.dates([time])
    if dates is None:
        return describe_time(study.model.time_unit, rounded(time))
    is_hourly = study.model.time_unit.strip().lower().startswith("hour")
    return f"{dates.round('h')[0]:%Y-%m-%d %H:%M}" if is_hourly else str(dates.round("D")[0].date())


def time_zero(study: Study) -> str:
    """After a fit to dates, a sentence for a caption whose figure or file has the model's time."""
    return "" if study.dates([0]) is None else f" Time 0 is {time_text(study, 0)}."


def watched_sum(study: Study) -> str:
    if len(terms := study.watched_terms) <= _MOST_SUMMED:
        return " + ".join(terms)
    is_all = study.watched == study.model.infected
    return "all infected" if is_all else f"{terms[0]} + … + {terms[-1]}"


def watched_name(study: Study) -> str:
    if not study.model.infected:
        return study.watched_terms[0]
    if study.watched == study.model.infected and len(study.watched_terms) > _MOST_SUMMED:
        return "the number infected"
    return f"the number infected ({watched_sum(study)})"


def output_name(study: Study, output: str) -> str:
    if output == "r0()":
        return "R0"
    if output.startswith("peak"):
        return f"the peak of {watched_name(study)}"
    return f"{watched_name(study)} at {time_text(study, study.until)}"


def described(model: Model, names: Iterable[str], word: str = "and") -> str:
    """Parameters, each with what it stands for."""
    about = {name: shorten(text, 70) for name, text in model.about.items() if text}
    shown = []
    for name in names:
        x = scaled_by(name) or name
        text = f"{x} ({about[x]})" if x in about else x
        shown.append(text if x == name else f"a factor on {text}")
    if len(shown) > _MOST_SUMMED:
        shown[2:] = [f"any of {len(shown) - 2} more"]
    return joined(shown, word)
