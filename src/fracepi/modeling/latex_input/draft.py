"""From LaTeX and the values at hand to a model file, with what it still lacks."""

import dataclasses
import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fracepi.errors import ModelError, shorten, suggest
from fracepi.modeling.characters import NAME
from fracepi.modeling.latex_input.nodes import Node, nodes_of
from fracepi.modeling.latex_input.operators import ONE
from fracepi.modeling.latex_input.paper import Definition, Paper
from fracepi.modeling.latex_input.prose import mixed_units, table_in
from fracepi.modeling.latex_input.scope import Scope
from fracepi.modeling.latex_input.slips import same_sign_warnings
from fracepi.modeling.latex_input.symbols import Symbol, folded, head, typed_name
from fracepi.modeling.latex_input.system import System
from fracepi.modeling.latex_input.time_letter import with_time_as_t
from fracepi.modeling.latex_input.tokens import Place, tokens_of
from fracepi.modeling.latex_input.writing import BLANK, model_text
from fracepi.modeling.model import Model
from fracepi.modeling.model_file import read_model
from fracepi.modeling.text import to_text
from fracepi.modeling.values import (
    ORDER,
    compartment_of,
    constant,
    flatten_values,
    initial_name,
    is_initial,
    is_order,
    order_name,
)
from fracepi.wording import Caution, announced, joined

_HEAD = re.compile(rf"\s*({NAME})\s*(?:\(([\w\s,]*)\)\s*)?")


@dataclass(frozen=True)
class Draft:
    """A model file made from LaTeX. It loads once nothing is `missing` or `undefined`.

    Attributes
    ----------
    text : str
        The commented model file, with "?" for all that is still to be given.
    missing : tuple of str
        The value names that still need a number.
    undefined : mapping
        The names written as N(t) that need a definition or a number, each with its place.
    warnings : tuple of Caution
        The slips found, the readings chosen, and what was left out.
    understood : tuple of str
        The operator, the equations, the definitions and the values, as lines to show.
    """

    text: str
    missing: tuple[str, ...]
    undefined: Mapping[str, Place]
    warnings: tuple[Caution, ...]
    understood: tuple[str, ...]


def _definition(key: object, body: object, paper: Paper) -> Definition:
    label = f"The definition of {shorten(key)}"
    text = body if isinstance(body, str) else repr(constant(body, label))
    place = Place(text, 0, label)

    def read(latex: str) -> list[Node]:
        return with_time_as_t(nodes_of(tokens_of(latex, label, paper.allowance)), paper.time)

    if plain := _HEAD.fullmatch(str(key)):
        left = Symbol(typed_name(plain[1]), "", place), tuple(re.findall(r"\w+", plain[2] or ""))
    elif found := head(read(str(key))):
        left = found
    else:
        raise ModelError(f"'{shorten(key)}' is no name to define, such as N or f(S, I).")
    if left[0].name in paper.equations:
        raise ModelError(f"{left[0].name} is a compartment, and cannot be defined.")
    is_latex = re.search(r"[\\{]|\(t\)", text)
    right = read(text) if is_latex else text
    return Definition(left[0], () if left[1] == ("t",) else left[1], right)


def _by_own_names(given: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The values, with beta_1 or β1 for beta1 put right where only one name can be meant."""
    own = dict.fromkeys(names)
    twins: dict[str, list[str]] = {}
    for name in own.keys() - given.keys():
        twins.setdefault(folded(name), []).append(name)
    found: dict[str, Any] = {}
    for key, value in given.items():
        meant = twins.get(folded(key), []) if key not in own else []
        if (name := meant[0] if len(meant) == 1 else key) in found:
            raise ModelError(f"'{name}' is given twice.")
        found[name] = value
    return found


def _text(value: object, name: str) -> str:
    number = constant(value, name)
    return value.strip() if isinstance(value, str) else repr(number).removesuffix(".0")


def _check_unused(system: System, given: Mapping[str, Any], values: Mapping[str, str]) -> None:
    """A name is refused if it may be a slip for one whose value would then come from the text."""
    known = {*values, ORDER, *system.scope.paper.used_sizes}
    printed = [x for x, text in values.items() if text != BLANK and x not in given and "." not in x]
    printed += [ORDER] * (ORDER not in given)
    for name in (name for name in given if name not in known and not is_initial(name)):
        if name.startswith(f"{ORDER}."):
            raise ModelError(f"'{shorten(name)}' names no compartment.{suggest(name, known)}")
        if near := difflib.get_close_matches(shorten(name), printed, n=1, cutoff=0.7):
            raise ModelError(f"The equations have no '{shorten(name)}'. Did you mean '{near[0]}'?")
        system.scope.remarks.add(
            "left-out", f"The value {shorten(name)} is not used: the equations have no such name."
        )


def _filled(system: System, given: Mapping[str, Any]) -> dict[str, str]:
    """The text of every value, by its name. Those given prevail over those printed."""
    orders = system.stages[0].orders
    letters = system.parameters | system.untied
    given = _by_own_names(given, [*letters, ORDER, *map(order_name, orders)])
    values = {name: to_text(tree) if tree else BLANK for name, tree in letters.items()}
    setters = {name: name for name in letters if name in given}
    values |= {name: _text(given[name], name) for name in setters}
    for name, tree in orders.items():
        key, letter = order_name(name), tree.name
        setter = key if key in given else ORDER
        values[key] = values[letter] if letter in system.untied else to_text(tree)
        if setter not in given:
            continue
        text = _text(given[setter], setter)
        if letter in system.parameters or (letter in given and setter == ORDER):
            other = setters.setdefault(letter, setter)
            if constant(given[other], other) != constant(text, setter):
                raise ModelError(f"{other} and {setter} differ, but both set the order {letter}.")
        values[letter if letter in system.parameters else key] = text
    values |= {initial_name(x): to_text(y) if y else BLANK for x, y in system.initial.items()}
    _check_unused(system, given, values)
    values = {name: text for name, text in values.items() if name not in system.untied}
    return values | dict.fromkeys(system.open_functions, BLANK)


def _starts(given: Mapping[str, Any], paper: Paper) -> dict[str, str]:
    named = {compartment_of(key): value for key, value in given.items() if is_initial(key)}
    starts = _by_own_names(named, paper.equations)
    for name in starts.keys() - paper.equations.keys():
        hint = suggest(name, paper.equations)
        raise ModelError(f"'initial.{shorten(name)}' names no compartment.{hint}")
    return {x: y if isinstance(y, str) else _text(y, initial_name(x)) for x, y in starts.items()}


def _loaded(text: str) -> Model:
    try:
        return read_model(text)
    except ModelError as error:  # the line is one of a file that the user has not seen
        raise ModelError(re.sub(r"^line \d+[,:] ", "", str(error))) from None


def _understood(system: System, values: Mapping[str, str]) -> tuple[str, ...]:
    first = system.stages[0]
    is_ordinary = all(values[order_name(name)] == "1" for name in system.equations)
    lines = [] if is_ordinary else [f"operator = {first.operator}"]
    for name, tree in system.equations.items():
        order = values[order_name(name)]
        order = first.orders[name].name.removesuffix("_order") if order == BLANK else order
        lines.append(f"{f'd{name}/dt' if order == '1' else f'D^{order} {name}'} = {to_text(tree)}")
    lines += [f"{name} = {to_text(tree)}" for name, tree in system.definitions.items()]
    if first.fractal != ONE:
        lines.append(f"fractal dimension = {to_text(first.fractal)}")
    lines += [f"from t = {to_text(x.start)}, a new phase: {x.operator}" for x in system.stages[1:]]
    known = [f"{x} = {text}" for x, text in values.items() if text != BLANK and not is_order(x)]
    return (*lines, ", ".join(known)) if known else tuple(lines)


def _mapping(given: object, label: str, example: str) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{label} takes a mapping, such as {example}.")
    return {} if given is None else {str(key): value for key, value in given.items()}


def draft_from_latex(
    text: str,
    values: Mapping[str, Any] | None = None,
    infected: str | Iterable[str] | None = None,
    definitions: Mapping[str, Any] | None = None,
    label: str = "",
) -> Draft:
    """As `from_latex`, but values may be lacking. `label` names the text's file in messages."""
    if not isinstance(text, str):
        raise ModelError(f"from_latex takes the text of the equations, not {type(text).__name__}.")
    given = flatten_values(_mapping(values, "values", "{'beta': 0.3}"))
    paper = Paper(text, label, given)
    entries = _mapping(definitions, "definitions", "{'N': 'S + I + R'}").items()
    defined = {x.symbol.name: x for x in (_definition(*entry, paper) for entry in entries)}
    for name in given.keys() & paper.equations.keys():
        raise ModelError(f"{name} is a compartment. Did you mean 'initial.{name}'?")
    system = System(Scope(paper, given, defined), _starts(given, paper))
    filled = _filled(system, given)
    for name in (name for name in paper.definitions if name in given and name in filled):
        if re.search("[A-Za-z]", paper.definitions[name][0].text):
            system.scope.reading(f"The value given for {name} replaces its definition in the text.")
    if isinstance(infected, str):
        infected = re.findall(r"[^,\s]+", infected)
    if not isinstance(infected, Iterable | None):
        raise ModelError("infected takes a list of compartments, such as ['E', 'I'].")
    names = list(
        _by_own_names(
            dict.fromkeys(map(str, () if infected is None else infected)), paper.equations
        )
    )
    # The ordinary reader checks the file now, with rising numbers in (0, 1) for those it lacks.
    blanks = [name for name, value in filled.items() if value == BLANK]
    if blanks and (table := table_in(text, label)):
        paper.remarks.add("left-out", f"The table at {table} is not read. Give its values by name.")
    if (units := mixed_units(text)) and any(system.parameters.values()):
        paper.remarks.add(
            "left-out",
            f"The text has values in several units of time ({joined(units)}). None is converted.",
        )
    stand_ins = {name: repr(1 - 1 / (index + 2)) for index, name in enumerate(blanks)}
    trial = _loaded(model_text(system, filled | stand_ins, names, ()))
    warnings = tuple(dict.fromkeys([*same_sign_warnings(trial.dynamics), *paper.remarks]))
    missing = [name for name in blanks if name not in system.open_functions]
    orders = list(map(order_name, paper.equations))
    if len(set(system.stages[0].orders.values())) == 1 and set(orders) <= set(missing):
        missing = [*(name for name in missing if name not in orders), ORDER]
    return Draft(
        text=model_text(system, filled, names, warnings),
        missing=tuple(missing),
        undefined={name: system.scope.timed[name] for name in system.open_functions},
        warnings=warnings,
        understood=_understood(system, filled),
    )


def from_latex(
    text: str,
    values: Mapping[str, Any] | None = None,
    infected: str | Iterable[str] | None = None,
    definitions: Mapping[str, Any] | None = None,
) -> Model:
    r"""Read a model from the LaTeX of a paper.

    Parameters
    ----------
    text : str
        The equations, with any definitions, initial values and parameter values that follow
        them. The operator and the orders come from the left sides. None of the text is run.
    values : mapping, optional
        Numbers by value name, for all that the text does not give: ``\beta_1`` is `beta1`,
        S(0) is `initial.S`, and `order` sets the order whatever its letter.
    infected : list of str, optional
        The infected compartments, which R0 needs.
    definitions : mapping, optional
        What the text leaves undefined, as in ``{"N": "S + I + R"}``. Each is an expression of a
        model file, or LaTeX.

    Returns
    -------
    Model
        Its `warnings`, which are also logged, give any slip found in the equations, any reading
        that had to be chosen, and anything left out.

    Raises
    ------
    ModelError
        If a value is lacking, or the text is unclear. The message gives the place.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.from_latex(
    ...     r"{}^C D^\alpha S = -\beta SI + \gamma I, \quad {}^C D^\alpha I = \beta SI - \gamma I",
    ...     {"beta": 0.3, "gamma": 0.1, "initial.S": 0.99, "initial.I": 0.01, "order": 0.8},
    ... )
    <Model: S, I; Caputo, order 0.8>
    """
    draft = draft_from_latex(text, values, infected, definitions)
    for name, place in draft.undefined.items():
        raise place.error(
            f"The function {name}(t) is not defined. Give it in `definitions`, as in "
            "{'N': 'S + I + R'}, or if it is constant in `values`."
        )
    if draft.missing:
        said = "".join(f"\n{each}" for each in draft.warnings)
        raise ModelError(f"`values` still needs {shorten(joined(draft.missing), 2000)}.{said}")
    return dataclasses.replace(_loaded(draft.text), warnings=tuple(announced(draft.warnings)))
