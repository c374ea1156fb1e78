"""Do a fit's intervals and verdicts keep their promises, and what does a fit cost?

python benchmarks/fits.py [--quick] [--jhu time_series_covid19_confirmed_global.csv]
"""

import argparse
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fracepi

PROJECT = Path(__file__).resolve().parents[1]
JHU = PROJECT.parent / "shared" / "data" / "jhu_confirmed_global_cut.csv"
FREE = {"beta": (0.05, 5), "gamma": (0.01, 2), "order": (0.5, 1)}
DAYS, AHEAD = 60, 7


class Design(NamedTuple):
    """How the data are drawn, and how they are then fitted."""

    label: str
    likelihood: str
    size: float = np.inf  # of the negative binomial
    correlation: float = 0.0
    cumulative: bool = False


POISSON = Design("Poisson counts", "poisson")
NEGBIN = Design("negative binomial counts", "negbin", size=10)
CUMULATIVE = Design("cumulative counts", "poisson", cumulative=True)
MISTAKEN = [
    Design("least squares on counts", "normal", size=10),
    Design("Poisson on overdispersed counts", "poisson", size=10),
    Design("correlated counts", "negbin", size=10, correlation=0.7),
    CUMULATIVE,
]


def truth(order: float) -> fracepi.Model:
    values = {"beta": 0.6, "gamma": 0.25, "initial.S": 9990, "initial.I": 10, "order": order}
    return fracepi.load("sir").with_values(values)


def new_cases(order: float, rows: int, until: float) -> pd.Series:
    """By Gauss's rule on a plain solution, apart from the code that fits."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    width = until / rows
    ends = width * np.arange(1, rows + 1)
    times = ends[:, None] + width * (nodes - 1) / 2
    rate = fracepi.simulate(truth(order), times.ravel(), rtol=1e-9)["beta * S * I / N"]
    return pd.Series(np.reshape(rate, times.shape) @ weights * width / 2, ends, name="cases")


def draw(mean: pd.Series, design: Design, seed: int) -> pd.Series:
    random = np.random.default_rng(seed)
    factors = np.ones(len(mean))
    if design.correlation:
        scores = random.standard_normal(len(mean))
        for row in range(1, len(scores)):
            fresh = np.sqrt(1 - design.correlation**2) * scores[row]
            scores[row] = design.correlation * scores[row - 1] + fresh
        factors = np.exp(scores / np.sqrt(design.size) - 0.5 / design.size)
    elif design.size < np.inf:
        factors = random.gamma(design.size, 1 / design.size, len(mean))
    counts = pd.Series(random.poisson(mean * factors), mean.index, name="cases")
    return counts.cumsum() if design.cumulative else counts


def fitted(data: pd.Series, design: Design) -> fracepi.Fit:
    observe = "total(S -> I)" if design.cumulative else "new(S -> I)"
    blind = truth(1).with_values({"beta": 0.3, "gamma": 0.1})
    return fracepi.fit(blind, data, observe, FREE, likelihood=design.likelihood)


def report(label: str, hits: list[bool], target: str = "") -> None:
    share = f"{np.mean(hits):.1%} of {len(hits)}"
    print(f"  {label:<44}{share:>14}   {target}".rstrip(), flush=True)


def coverage(design: Design, sets: int, resampled_sets: int) -> None:
    print(f"True order 0.8, {design.label}: the 95% interval covers")
    mean = new_cases(0.8, DAYS + AHEAD, DAYS + AHEAD)
    order, r0, resampled, ahead = [], [], [], []
    for seed in range(sets):
        data = draw(mean, design, seed)
        fit = fitted(data.iloc[:DAYS], design)
        order.append(fit.intervals["order"].low <= 0.8 <= fit.intervals["order"].high)
        r0.append(fit.intervals["r0()"].low <= 0.6 / 0.25 <= fit.intervals["r0()"].high)
        if seed < resampled_sets:
            _, low, high = fit.bootstrap().loc["order"]
            resampled.append(low <= 0.8 <= high)
            forecast = fit.forecast(AHEAD)
            ahead += list(data.iloc[DAYS:].between(forecast["low"], forecast["high"]))
    target = "the fit warns that it is too narrow" if design.cumulative else "target 90 to 99%"
    report("the order, by profile", order, target)
    report("R0, by profile", r0)
    report("the order, by bootstrap", resampled)
    report(f"the counts of the next {AHEAD} days", ahead)


def verdicts(order: float, design: Design, sets: int) -> None:
    print(f"True order {order:g}, {design.label}: memory is preferred")
    mean = new_cases(order, DAYS, DAYS)
    found = [fitted(draw(mean, design, 1000 + seed), design).compare() for seed in range(sets)]
    report("by the verdict", [c.memory_helps for c in found], "target at most 10%" * (order == 1))
    report("by AICc alone", [c.table.index[0] != "order 1" for c in found])


def seconds(job: Callable[[], object]) -> float:
    """Processor time once warm: the best of three."""
    spent = []
    for _ in range(3):
        begun = time.process_time()
        job()
        spent.append(time.process_time() - begun)
    return min(spent)


def portugal(jhu: Path) -> None:
    if not jhu.is_file():
        print("Portugal: skipped. Name the JHU file of confirmed cases with --jhu.")
        return
    model = fracepi.load(PROJECT / "tests" / "inference" / "portugal-covid.toml")
    where, window = {"Country/Region": "Portugal"}, {"first": "2020-03-03", "last": "2020-05-17"}
    new = fracepi.read_series(jhu, where=where, difference=True, falls="zero", **window)
    data = new.replace(1516, 815).reset_index(drop=True)
    job = partial(fracepi.fit, model, data, "I + P + H", {"beta": (1.4, 4), "order": (0.5, 1)})
    print(f"Portugal, shared order: {seconds(job):.2f} s (target 2 s); RMSE {job().rmse:.2f}")


def scaling(sizes: list[int]) -> None:
    print("Time of a fit against rows of data")
    before = None
    for rows in sizes:
        spent = seconds(partial(fitted, draw(new_cases(0.8, rows, DAYS), POISSON, 0), POISSON))
        growth = f"  {spent / before:.1f} times as long for ten times the rows" if before else ""
        print(f"  {rows:>7,} rows {spent:>7.2f} s{growth}")
        before = spent


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--jhu", type=Path, default=JHU, help="JHU's file of confirmed cases")
    options = parser.parse_args(arguments)
    logging.getLogger("fracepi").setLevel(logging.ERROR)
    sets, few = (4, 1) if options.quick else (200, 20)
    portugal(options.jhu)
    scaling([60, 600] if options.quick else [60, 600, 6000])
    coverage(POISSON, sets, few)
    verdicts(1, POISSON, sets)
    verdicts(0.8, POISSON, few)
    for design in MISTAKEN:
        verdicts(1, design, few)
    coverage(CUMULATIVE, few, few)
    coverage(NEGBIN, few, few)


if __name__ == "__main__":
    main()
