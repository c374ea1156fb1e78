"""The solver's error on the hunt's random models, against its own run at a far tighter tolerance.

Run `python benchmarks/accuracy.py [COUNT]` (two minutes for 1,000 models).
"""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measure import print_table

import fracepi

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from hunt.generator import generate
from hunt.writing import model_file

RTOLS = (1e-4, 1e-6, 1e-8)
TIGHT = 1e-11
SHARES = np.union1d(np.linspace(0.01, 1, 100), np.geomspace(1e-3, 1, 50))  # of the horizon

logging.getLogger("fracepi").addHandler(logging.NullHandler())


def errors(seed: int, pool: ThreadPoolExecutor) -> Iterator[tuple[str, float, float]]:
    """In units of rtol. None if the tight run fails, or warns that it is not accurate."""
    model = fracepi.loads(model_file(generate(seed)))
    until = (model.until or 100) * 10 ** np.random.default_rng(seed).uniform(-1.3, 0.5)
    try:
        tight = fracepi.simulate(model, until * SHARES, rtol=TIGHT)
    except fracepi.SolverError:
        return
    if any(warning.code == "tolerance" for warning in tight.warnings):
        return
    exact = tight.y
    sizes = np.maximum(abs(exact), 1e-3 * abs(exact).max(axis=1, keepdims=True)) + 1e-300
    outputs = [f"final({name})" for name in model.compartments]
    values = {name: [value] for name, value in list(model.parameters.items())[:1]}
    for rtol in RTOLS:
        curves = fracepi.simulate(model, until * SHARES, rtol=rtol).y
        yield "`simulate`", rtol, (abs(curves - exact) / sizes).max() / rtol
        runs = fracepi.sweep(model, values, outputs, until=until, rtol=rtol, executor=pool)
        gaps = abs(runs[outputs].to_numpy()[0] - exact[:, -1])
        yield "A sweep of final values", rtol, (gaps / sizes[:, -1]).max() / rtol


def main(count: int) -> None:
    found = defaultdict(list)
    with ThreadPoolExecutor(1) as pool:
        for seed in range(count):
            for kind, rtol, error in errors(seed, pool):
                found[kind, rtol].append(error)
    print_table(
        "The largest relative error of each model, over rtol",
        ["Of", "`rtol`", "Models", "Median", "99th percentile", "Greatest", "Above 10"],
        (
            [
                kind,
                f"{rtol:g}",
                len(each),
                *(f"{x:.2g}" for x in np.quantile(each, [0.5, 0.99, 1])),
                np.count_nonzero(~(np.array(each) <= 10)),
            ]
            for (kind, rtol), each in sorted(found.items(), reverse=True)
        ),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
