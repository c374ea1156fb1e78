"""Imports run down the layers, and heavy libraries load only where they are used."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fracepi

SOURCE = Path(fracepi.__file__).parent
LAYERS = [
    "__main__",
    "cli",
    "explore",
    "reporting",
    "appraisal",
    "inference",
    "sensitivity",
    "planning",
    "analysis",
    "simulation",
    "figures",
    "data",
    "modeling",
    "numerics",
    "files",
    "numerals",
    "progress",
    "wording",
    "errors",
    "limits",
    "work_time",
    "interrupts",
    "docstrings",
    "version",
]
KNOW_NO_MODEL = ("figures", "data")


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down(layer):
    allowed = set(LAYERS[LAYERS.index(layer) :]) - (
        {"modeling"} if layer in KNOW_NO_MODEL else set()
    )
    paths = [*SOURCE.glob(f"{layer}.py"), *SOURCE.glob(f"{layer}/**/*.py")]
    upward = [
        (path.name, module)
        for path in paths
        for module in imported_modules(path)
        if module.split(".")[0] == "fracepi" and [*module.split("."), ""][1] not in allowed
    ]
    assert paths
    assert upward == []


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


def import_graph():
    """Every import counts: those inside a function, and those for type checkers alone."""
    paths = {module_name(path): path for path in SOURCE.rglob("*.py")}
    return {
        module: {
            name if name in paths else name.rpartition(".")[0]
            for name in imported_modules(path)
            if name.split(".")[0] == "fracepi"
        }
        for module, path in paths.items()
    }


def test_no_imports_run_in_a_circle():
    graph = import_graph()
    assert "fracepi.modeling.dynamics" in graph["fracepi.modeling.model"]
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_nothing_imports_from_the_top_package():
    assert [module for module, used in import_graph().items() if "fracepi" in used] == []


def test_no_private_name_is_imported():
    private = [
        (path.name, module)
        for path in SOURCE.rglob("*.py")
        for module in imported_modules(path)
        if re.fullmatch(r"fracepi\b.*\._[^_]\w*", module)
    ]
    assert private == []


def test_every_package_has_its_layer():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} <= set(LAYERS)


def test_no_text_is_ever_run():
    runners = {"eval", "exec", "sympify", "parse_expr", "lambdify"}
    calls = [
        (path.name, node.lineno)
        for path in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", getattr(node.func, "attr", "")) in runners
    ]
    assert calls == []


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "rich"}),
        (["models"], {"numba", "sympy", "pandas", "matplotlib"}),
        (["simulate", "sir"], {"sympy", "pandas"}),
    ],
)
def test_commands_load_only_what_they_use(arguments, unwanted, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "fracepi", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert loaded & unwanted == set()
