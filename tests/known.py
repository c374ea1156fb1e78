"""Answers from outside the code, and a short way to write models."""

import json
from pathlib import Path

import mpmath
import numpy as np

import fracepi
from fracepi.modeling import builtin_names

REFERENCE = Path(__file__).parent / "reference"
TRAJECTORIES = json.loads((REFERENCE / "trajectories.json").read_text(encoding="utf-8"))


def reference_model(name, scenario=None):
    return fracepi.load(name if name in builtin_names() else REFERENCE / name, scenario=scenario)


def make_model(rates, initial, order=1, operator="caputo", parameters=None, **memory):
    """`rates` is a list of flows or a dict of equations."""
    import tomli_w

    return fracepi.loads(
        tomli_w.dumps(
            {
                "format": 1,
                "flows" if isinstance(rates, list) else "equations": rates,
                "initial": initial,
                "parameters": parameters or {},
                "memory": {"order": order, "operator": operator, **memory},
            }
        )
    )


def mittag_leffler(alpha, z, beta=1):
    """E_{α,β}(z) for z ≤ 0, from its Laplace transform s^(α-β) / (s^α - z) at t = 1."""
    with mpmath.workdps(30):
        a = mpmath.mpf(alpha)
        return float(mpmath.invertlaplace(lambda s: s ** (a - beta) / (s**a - z), 1))


def relative_error(y, reference):
    """The largest |y - ref| / max(|ref|, a thousandth of that compartment's largest value)."""
    size = np.abs(np.atleast_2d(reference))
    floor = 1e-3 * size.max(axis=1, keepdims=True) + 1e-300
    return float((np.abs(y - np.asarray(reference)) / np.maximum(size, floor)).max())
