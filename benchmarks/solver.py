"""Error against time for fracepi and its peers, all in one run.

Run `python -O benchmarks/solver.py [FIGURE]` on an idle machine; -O turns off pycaputo's own
assertions. It takes some minutes.
"""

import json
import math
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import duration, print_table, seconds
from peers import Peers

import fracepi
from fracepi.figures import canvas, style

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
CASES = [
    ("seirs-incommensurate", "endemic", "`seirs-incommensurate`, `endemic`"),
    ("robertson.toml", None, "Stiff: Robertson"),
    ("brusselator.toml", None, "Oscillating: Brusselator"),
    ("seir-vaccination", None, "`abc`: `seir-vaccination`"),
]
PYCAPUTO_SETTINGS = [
    *(("Trapezoidal", r) for r in (1, 1.25, 1.5, 2, 3)),
    ("PECE", 1),
    ("PECE", 1.5),
]
TARGETS = (1e-6, 1e-8)
LONGEST_PEER_RUN = 3.0


class Point(NamedTuple):
    error: float
    seconds: float


class Case:
    def __init__(self, name: str, scenario: str | None, title: str) -> None:
        cases = json.loads((REFERENCE / "trajectories.json").read_text(encoding="utf-8"))
        case = next(c for c in cases if (c["model"], c["scenario"]) == (name, scenario))
        self.model = fracepi.load(REFERENCE / name if ".toml" in name else name, scenario)
        self.title, self.times, self.peers = title, case["times"], Peers(self.model)
        self.reference = np.array([case["states"][each] for each in self.model.compartments])
        size = np.abs(self.reference)
        self.scale = np.maximum(size, 1e-3 * size.max(axis=1, keepdims=True))

    def ours(self, rtol: float) -> Point:
        """The worst error over all the reference times."""
        run = partial(fracepi.simulate, self.model, self.times, rtol=rtol)
        return Point(float((np.abs(run().y - self.reference) / self.scale).max()), seconds(run))

    def ladder(self, solve_to_end) -> list[Point]:
        """Ever more steps. A peer's error counts at the last time only, which favours it."""
        points: list[Point] = []
        for steps in (round(32 * 2 ** (rung / 2)) for rung in range(22)):
            last = []
            try:
                time = seconds(lambda: last.append(solve_to_end(steps)), 0.1)  # noqa: B023
            except (ArithmeticError, ValueError, fracepi.SolverError):
                continue
            error = float((np.abs(last[0] - self.reference[:, -1]) / self.scale[:, -1]).max())
            if error < 1:
                points.append(Point(error, time))
            if time > LONGEST_PEER_RUN or error < min(TARGETS):
                break
        return points

    def peer_ladders(self) -> dict[str, list[Point]]:
        end = self.times[-1]
        if self.model.operator != "caputo":  # pycaputo has no solver for these

            def scheme(steps: int) -> np.ndarray:
                return fracepi.simulate(self.model, [end], method="pece", step=end / steps).y[:, 0]

            return {"our `pece`": self.ladder(scheme)}
        return {
            f"pycaputo {method}, r = {r}": self.ladder(
                partial(self.peers.pycaputo, method, end, grading=r)
            )
            for method, r in PYCAPUTO_SETTINGS
        }


def time_to_reach(points: list[Point], target: float) -> float:
    """Where the ladder first passes the target, interpolated between its rungs."""
    for index, point in enumerate(points):
        if point.error <= target:
            if index == 0:
                return point.seconds
            errors, times = np.log([point, points[index - 1]]).T
            return float(np.exp(np.interp(math.log(target), errors, times)))
    return math.inf


def against_peers(case: Case, ladders: dict[str, list[Point]], target: float) -> list[str]:
    ours = case.ours(target)
    row = [case.title, f"{target:g}", f"{duration(ours.seconds)} (error {ours.error:.0e})"]
    best = min(ladders, key=lambda name: time_to_reach(ladders[name], target))
    time = time_to_reach(ladders[best], target)
    if time < math.inf:
        return [*row, f"{duration(time)}, {best}", f"{time / ours.seconds:,.0f}"]
    closest, best = min((point, name) for name, points in ladders.items() for point in points)
    reached = f"only {closest.error:.0e} in {duration(closest.seconds)}, {best}"
    return [*row, reached, f"over {closest.seconds / ours.seconds:,.0f}"]


def against_odeint(case: Case) -> list[str]:
    times = np.linspace(0, case.times[-1], 200)
    fracepi.simulate(case.model, times)
    ours = seconds(lambda: fracepi.simulate(case.model, times, rtol=1e-6))
    theirs = seconds(lambda: case.peers.odeint(times, 1e-6))
    longer = seconds(lambda: fracepi.simulate(case.model, 100 * times, rtol=1e-6))
    return [
        case.title,
        duration(ours),
        duration(theirs),
        f"{theirs / ours:.1f}",
        f"{longer / ours:.2f}",
    ]


@canvas.styled()
def draw(case: Case, ladders: dict[str, list[Point]], path: str) -> None:
    figure = style.new_figure(height=3.6)
    axes = figure.add_subplot(xscale="log", yscale="log")
    curves = {"fracepi": [case.ours(10.0**-digits) for digits in range(2, 10)], **ladders}
    for index, (name, points) in enumerate(curves.items()):
        times, errors = [point.seconds for point in points], [point.error for point in points]
        axes.plot(times, errors, marker="o", markersize=3, label=name, **style.line_style(index))
    axes.set(xlabel="Time of one solve (seconds)", ylabel="Relative error")
    axes.grid()
    figure.legend(loc="outside right center")
    style.finish(figure, path)


def main() -> None:
    warnings.simplefilter("ignore")  # explicit schemes overflow on coarse meshes
    cases = [Case(*case) for case in CASES]
    print_table(
        "200 output times at rtol 1e-6, against odeint at order 1",
        ["Model", "fracepi", "odeint", "Times faster", "Cost of 100 times the horizon"],
        map(against_odeint, cases),
    )
    ladders = [case.peer_ladders() for case in cases]
    print_table(
        "Time to reach an error",
        ["Model", "Error", "fracepi, at that rtol", "The peer at its best", "Times faster"],
        (
            against_peers(case, ladder, target)
            for case, ladder in zip(cases, ladders, strict=True)
            for target in TARGETS
        ),
    )
    draw(cases[0], ladders[0], sys.argv[1] if sys.argv[1:] else "work-precision.png")


if __name__ == "__main__":
    main()
