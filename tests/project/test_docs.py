"""Runs every example in the README and the docs, page by page, in an empty folder.

A block with title="NAME" is written to that file. One with needs="FILE" runs only where that
published data file is at hand. A command meant to fail ends with `# exits with N`.
"""

import re
import shlex
import shutil
from pathlib import Path
from unittest import mock

import pytest

from fracepi import limits

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
# These set up or check the project itself. `.ci/run` runs the README's own.
SETUP = (
    "python -m pip install ",
    "python benchmarks/",
    "python -O benchmarks/",
    "bash .ci/run",
    "sphinx-build ",
    "uv ",
    "build/",
)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def run_commands(text, cli):
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith(SETUP):
            line = line.partition("&& fracepi ")[2]
            line = line and f"fracepi {line}"
        words = shlex.split(line, comments=True)
        if words:
            assert words[0] == "fracepi", line
            expected = re.search(r"# exits with (\d)", line)
            with mock.patch("fracepi.explore.server.serve"):  # which would wait for Ctrl-C
                outcome = cli(*words[1:])
            assert outcome.status == (int(expected[1]) if expected else 0), (line, outcome.err)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_examples_run(page, cli, request):
    namespace, skipped = {"__name__": "__main__"}, []
    for _, language, settings, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        options = dict(re.findall(r'(\w+)="([^"]*)"', settings))
        assert language in ("python", "sh", "toml", "csv", "text", "latex", "matlab"), text
        if "needs" in options:
            try:
                folder = request.getfixturevalue("shared_data")
            except pytest.skip.Exception:
                skipped.append(options["needs"])
                continue
            for name in options["needs"].split():
                shutil.copy(folder / name, name)
        if "title" in options:
            Path(options["title"]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page_name(page), "exec"), namespace)
        elif language == "sh":
            run_commands(text, cli)
    if skipped:
        pytest.skip(f"the other examples ran, but not those that need {', '.join(set(skipped))}")


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(
        r"\]\((?!https?:)([^)#\s]+)", re.sub(r"`[^`\n]*`|\$\$[^$]*\$\$|\n {4}.*", "", text)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_limits_page_gives_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"`([A-Z_]+)` \| ([\d,]+)", page))
    actual = {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()}
    assert stated == actual
