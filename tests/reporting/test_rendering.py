"""The second process is a short cut: the files are the same with it, without it, and if it dies."""

import io
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from matplotlib.image import imread

import fracepi
from fracepi.figures import rendering
from fracepi.figures.curves import Run, draw_curves
from fracepi.figures.rendering import Rendering, rendering_aside
from fracepi.wording import Label


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(rendering, "usable_cores", lambda: 2)


def test_the_second_process_gives_the_same_files():
    plot = partial(fracepi.simulate(fracepi.load("sir")).plot, curves=["I"])
    here = Rendering(plot).files
    with rendering_aside():
        sent = Rendering(plot)
        assert sent._answer.result() == here
        process = rendering._second.get().process
        process.kill()
        orphan = Rendering(plot)
        assert orphan._answer.result() is None
        assert orphan.files == here
    assert process.returncode is not None


def test_shared_formulas_are_set_as_matplotlib_sets_them():
    label = Label("rate", [(r"\frac{\beta_1 S I}{\sqrt{N}}", True), (" a day", False)])
    plot, direct = partial(draw_curves, [Run(label, [0, 1], {label: [0, 1]})]), io.BytesIO()
    plot().savefig(direct, format="png")
    ours, theirs = (
        1 - imread(io.BytesIO(png))[..., 0]
        for png in (Rendering(plot).files.png, direct.getvalue())
    )
    for axis in (0, 1):  # the ink lies in the same rows and columns, to within a pixel or two
        mine, other = (np.cumsum(ink.sum(axis)) for ink in (ours, theirs))
        assert abs(mine - other).max() < 2 * theirs.sum(axis).max()
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.02)


def test_sketching_does_not_load_matplotlib():
    script = (
        "import sys, fracepi, fracepi.reporting.page, fracepi.reporting.sections\n"
        "import fracepi.inference.plots\n"
        "from fracepi.figures import bifurcation, eigenvalues, options, surfaces, tornado\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
