"""Options as users give them, read into the new value of each name that they change."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fracepi import limits
from fracepi.appraisal.calendar import Calendar
from fracepi.errors import ArgumentError, FracepiError, ModelError, shorten
from fracepi.modeling import Model
from fracepi.modeling.expressions import RESERVED, Expression, number
from fracepi.modeling.mid_run import with_parameters
from fracepi.modeling.parser import NAME
from fracepi.modeling.statements import by_element, parse_table
from fracepi.modeling.strata import split_name
from fracepi.modeling.user_expressions import parse_in
from fracepi.modeling.values import constant, flatten_values, is_real
from fracepi.sensitivity.distributions import SPREAD, Factor, is_distribution, uncertainty
from fracepi.wording import Caution

BASELINE = "baseline"


class Option(NamedTuple):
    """The new values may use the names of the `sizes`, which are drawn. `words` are for users."""

    name: str
    changes: dict[str, Expression]
    sizes: dict[str, Factor]
    words: dict[str, float | str]
    warnings: list[Caution]


def by_name(options: Any) -> dict[str, Any]:
    """A list names scenarios."""
    if isinstance(options, str):
        options = [options]
    if not isinstance(options, Mapping):
        names = list(options) if isinstance(options, Iterable) else [None]
        options = {x: x for x in names} if all(isinstance(x, str) for x in names) else None
    if not options:
        raise ArgumentError(
            "options takes changes by name, such as {'closure': {'beta': '0.6 * beta'}}, or the "
            "names of the model's scenarios."
        )
    if len(options) > limits.OPTIONS:
        raise ArgumentError(f"The limit is {limits.OPTIONS} options.")
    for name, given in options.items():
        if not (isinstance(name, str) and name.strip()):
            raise ArgumentError(f"The name of an option must be text, not {shorten(repr(name))}.")
        if name == BASELINE and given:
            raise ArgumentError(
                "'baseline' is the run without changes. Give that option another name."
            )
        if not isinstance(given, str | Mapping):
            raise ArgumentError(
                f"The option '{shorten(name)}' must be new values by name, such as "
                f"{{'beta': '0.6 * beta'}}, or a scenario's name, not {shorten(repr(given))}."
            )
    return {name: given for name, given in options.items() if name != BASELINE}


def _is_own_name(model: Model, name: str, expressions: Iterable[Any]) -> bool:
    """Whether it is no name of the model's, and one of the option's expressions uses it."""
    is_used = any(name in re.findall(NAME, text) for text in expressions if isinstance(text, str))
    return is_used and name not in RESERVED and name not in model.dynamics.names


def _trees(model: Model, values: Mapping[str, Any]) -> dict[str, Expression]:
    """By element. For a whole family, as in C = "0.6 * C", each element takes its own."""
    dynamics = model.dynamics
    families = dynamics.families_in["parameters"]
    indexed = {key: value for key, value in values.items() if split_name(key)[0] in families}
    trees = parse_table(dynamics, indexed, alike=True)
    others = {key: value for key, value in values.items() if key not in indexed}
    for name, value in by_element(dynamics, others).items():
        model.bounds(name)
        if isinstance(value, str):
            value = parse_in(dynamics, value)
        trees[name] = value if isinstance(value, Expression) else number(constant(value, name))
    for name, tree in trees.items():
        if moving := dynamics.inputs(tree).intersection(model.compartments):
            raise ModelError(
                f"The new value of {name} rests on {min(moving)}, and may use only parameters "
                f"and the time, as in '{name} * (1 - 0.4 * pulse(30, 60))'."
            )
    return trees


def _read(model: Model, calendar: Calendar, name: str, given: Any) -> Option:
    if isinstance(given, str):
        model.with_scenario(given)
        given = model.scenarios[given]
    values = flatten_values({str(key): value for key, value in given.items()})
    uncertain = {key: values.pop(key) for key in list(values) if is_distribution(values[key])}
    words = {key: _in_words(value) for key, value in values.items()}
    values = {k: calendar.without_dates(x) if isinstance(x, str) else x for k, x in values.items()}
    sizes, warnings, expressions = dict[str, Factor](), list[Caution](), list(values.values())
    for key, distribution in uncertain.items():
        is_own = _is_own_name(model, key, expressions)
        size = key if is_own else model.dynamics.unused_name(f"drawn{len(sizes)}", uncertain)
        model = with_parameters(model, {size: 0.0})
        limited = model.strata.members(key)[0]
        _, (factor,), found = uncertainty(model, {limited: distribution}, SPREAD)
        sizes[size], words[key] = factor, factor.description
        warnings += found
        if not is_own:
            values[key] = size
    return Option(name, _trees(model, values), sizes, words, warnings)


def _in_words(value: Any) -> float | str:
    return float(value) if is_real(value) else shorten(" ".join(str(value).split()), 200)


def blamed(name: str, error: FracepiError) -> FracepiError:
    return type(error)(f"In the option '{shorten(name)}': {error}")


def read_options(model: Model, calendar: Calendar, options: Any) -> list[Option]:
    found = []
    for name, given in by_name(options).items():
        try:
            found.append(_read(model, calendar, name, given))
        except FracepiError as error:
            raise blamed(name, error) from None
    if not found:
        raise ArgumentError("Give an option to compare with the baseline.")
    return found
