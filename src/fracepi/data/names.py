"""What a column's name says about time, in the languages of common surveillance files."""

from fracepi.data.cells import words

_UNIT_WORDS = {
    "date": "date dates datum data fecha dato datetime timestamp meldedatum дата 日期 日付 날짜",
    "week": "week weeks wk epiweek isoweek mmwrweek yearweek weeknum woche kw meldewoche "
    "kalenderwoche semaine semana settimana",
    "day": "day days tag tage jour jours dia dias giorno giorni dag",
    "month": "month months monat mois mes mese maand",
    "year": "year years yr epiyear isoyear mmwryear jahr meldejahr annee an ano anno jaar",
    "time": "time times t zeit temps tiempo tempo biweek biweeks fortnight period hour hours",
}
_UNITS = {word: unit for unit, names in _UNIT_WORDS.items() for word in names.split()}
_QUALIFIERS = frozenset(
    {"epi", "epidemic", "epidemiological", "epidemiologica", "iso", "mmwr", "cdc", "calendar"}
    | {"report", "reporting", "reported", "rep", "onset", "study", "outbreak", "model", "elapsed"}
    | {"number", "num", "no", "nr", "index", "id", "of", "in", "the", "d", "h", "point", "step"}
    | {"start", "starting", "beginning", "commencing", "end", "ending", "ended"}
)
_START_WORDS = frozenset({"start", "starting", "begin", "beginning", "commencing", "from"})
_END_WORDS = frozenset({"end", "ending", "ended", "to", "weekendingdate", "enddate"})


def time_unit(name: str) -> str | None:
    """date, week, day, month, year or time, if the name says this and little else."""
    parts = words(name)
    if "since" in parts or "after" in parts:
        parts = parts[:1]
    if not all(part in _UNITS or part in _QUALIFIERS for part in parts):
        return None
    units = {_UNITS[part] for part in parts if part in _UNITS}
    if {"day", "week"} <= units:  # the day of the week
        return None
    return next((unit for unit in _UNIT_WORDS if unit in units), None)


def mentions(name: str, unit: str) -> bool:
    return any(_UNITS.get(part) == unit for part in words(name))


def marks_start(name: str) -> bool:
    return not _START_WORDS.isdisjoint(words(name))


def marks_end(name: str) -> bool:
    return not _END_WORDS.isdisjoint(words(name))
