"""The cost of a sweep against one `simulate` call, its gain from two threads, and its memory.

Run `python benchmarks/sweeps.py` on an idle machine (some minutes), or add --quick.
"""

import argparse
import logging
import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
from measure import print_table

import fracepi

MODEL = "seirs-incommensurate"
UNTIL, RTOL, OUTPUT = 200, 1e-6, "peak(I)"

# Each sweep would say that this model's unequal orders do not conserve people.
logging.getLogger("fracepi").addHandler(logging.NullHandler())


def sampled(model: fracepi.Model, runs: int) -> pd.DataFrame:
    """Every parameter within 30% of its value."""
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {name: value * random.uniform(0.7, 1.3, runs) for name, value in model.parameters.items()}
    )


def sweep_seconds(model: fracepi.Model, values: pd.DataFrame, threads: int) -> tuple[float, float]:
    """By the clock, and of processor time."""
    with ThreadPoolExecutor(threads) as pool:
        clock, processor = time.perf_counter(), time.process_time()
        runs = fracepi.sweep(model, values, OUTPUT, until=UNTIL, rtol=RTOL, executor=pool)
        seconds = time.perf_counter() - clock, time.process_time() - processor
    if runs.attrs["failed"]:
        raise SystemExit(runs.attrs["warnings"][0])
    return seconds


def simulate_seconds(model: fracepi.Model, values: pd.DataFrame) -> float:
    """The mean processor time of a warm call on the same rows, the median of five rounds."""
    models = [model.with_values(row) for row in values.head(400).to_dict("records")]
    rounds = []
    for _ in range(5):
        start = time.process_time()
        for each in models:
            fracepi.simulate(each, until=UNTIL, rtol=RTOL)
        rounds.append((time.process_time() - start) / len(models))
    return statistics.median(rounds)


def peak_megabytes(runs: int) -> float:
    """Of this whole process, once it has made a sweep."""
    model = fracepi.load(MODEL)
    sweep_seconds(model, sampled(model, runs), threads=2)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main(quick: bool = False) -> None:
    runs, many = (4_000, 10_000) if quick else (100_000, 1_000_000)
    model = fracepi.load(MODEL)
    values = sampled(model, runs)
    sweep_seconds(model, values.head(10), threads=1)
    call = simulate_seconds(model, values)
    one, _ = sweep_seconds(model, values, threads=1)
    two, processor = sweep_seconds(model, values, threads=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        memory = fresh.submit(peak_megabytes, many).result()
    rows = [
        ("One warm `simulate` call", f"{call * 1e6:.0f} µs", ""),
        ("One run of the sweep, on one core of two", f"{processor / runs * 1e6:.0f} µs", ""),
        ("The run over the call", f"{processor / runs / call:.2f}", "at most 1"),
        (f"{runs:,} runs on one thread", f"{one:.2f} s", ""),
        (f"{runs:,} runs on two threads", f"{two:.2f} s", ""),
        ("Gain from two threads", f"{one / two:.2f}", "at least 1.7"),
        (f"Peak memory with {many:,} runs", f"{memory:.0f} MB", "under 1,000 MB"),
    ]
    title = f"`{OUTPUT}` of `{MODEL}`, to day {UNTIL}, at rtol {RTOL:g}"
    print_table(title, ["Measure", "Result", "Aim"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Use small sizes.")
    main(parser.parse_args().quick)
