"""Flags that several commands take together, written once as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def field_names(group: type) -> list[str]:
    return [field.name for field in dataclasses.fields(group)]


def with_flags(place: str, group: type) -> Callable[[Command], Command]:
    """Shows Typer each field of `group` as a flag, instead of the command's parameter `place`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            chosen = group(**{name: given.pop(name) for name in field_names(group)})
            command(**given, **{place: chosen})

        flags = inspect.signature(group).parameters.values()
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for parameter in (flags if name == place else [own])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
