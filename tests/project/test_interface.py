"""The reference states what must last, so it has to state exactly what there is."""

import ast
import inspect
import re
from pathlib import Path

import pytest
from typer.main import get_command

import fracepi
from fracepi.cli.app import COMMANDS, app

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")


def plain_signature(function):
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(parameters)).replace("'", '"')


@pytest.mark.parametrize("name", fracepi.__all__)
def test_each_public_name_is_in_the_reference(name):
    public = getattr(fracepi, name)
    entry = name + plain_signature(public) if inspect.isfunction(public) else name
    assert f"`{entry}`" in REFERENCE
    assert public.__doc__


def test_the_reference_names_no_other_function():
    named = re.findall(r"^\| `(\w+)\(", REFERENCE.partition("## Commands")[0], re.MULTILINE)
    assert set(named) <= {*fracepi.__all__, *dir(fracepi.Model)}


def test_type_checkers_see_every_public_name():
    tree = ast.parse(Path(fracepi.__file__).read_text(encoding="utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    assert {alias.name for line in block.body for alias in line.names} == set(fracepi.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_gives_each_commands_flags(name):
    groups = dict(re.findall(r"^\| \*(\w+)\* \|(.*)", REFERENCE, re.MULTILINE))
    row = re.search(rf"^\| \[?`fracepi {name}\b.*", REFERENCE, re.MULTILINE)[0]
    row += "".join(groups[group] for group in re.findall(r"\*(\w+)\*", row))
    parameters = get_command(app).commands[name].params
    flags = {flag for each in parameters for flag in each.opts + each.secondary_opts}
    assert set(re.findall(r"--[\w-]+", row)) == {flag for flag in flags if flag.startswith("--")}
