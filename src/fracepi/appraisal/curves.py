"""The curves behind the outputs, under each option. They are run only when they are wanted."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fracepi.appraisal.arms import Arm
from fracepi.appraisal.calendar import Calendar
from fracepi.errors import SolverError
from fracepi.inference.bootstrap import central
from fracepi.sensitivity.outputs import readings
from fracepi.wording import comma_parts

_READING = re.compile(r"(?<![\w.])(peak_time|peak|final|at|total)\s*\(")
_TIMES, _MOST_DRAWS, _MOST_CURVES = 121, 500, 6


def quantiles(draws: np.ndarray, level: float) -> np.ndarray:
    """The median and the interval's ends, placed so that it holds `level` even of few draws."""
    return np.quantile(draws, central(level), axis=0, method="weibull")[[1, 0, 2]]


def curves_in(output: str) -> list[str]:
    """H for peak(H) or at(H, 30), and the running total for total(H -> D)."""
    curves, place = [], 0
    while found := _READING.search(output, place):
        depths = np.cumsum([(mark == "(") - (mark == ")") for mark in output[found.end() :]])
        place = found.end() + int(np.argmax(depths < 0))
        inside = comma_parts(output[found.end() : place])[0]
        curves.append(f"total({inside})" if found[1] == "total" else inside)
    return curves


def followed(outputs: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(curve for output in outputs for curve in curves_in(output)))


class Curves(NamedTuple):
    """`kept` are the draws that every option could run."""

    calendar: Calendar
    arms: Sequence[Arm]
    names: list[str]
    kept: np.ndarray
    rtol: float

    def table(self, level: float) -> pd.DataFrame:
        calendar, names = self.calendar, self.names[:_MOST_CURVES]
        since, until = self.arms[0].window
        # Just after 0, at which a share such as D / (D + R) has no value.
        times = np.unique(np.r_[np.linspace(0, until, _TIMES), since].clip(1e-9 * until))
        texts = [calendar.without_dates(name) for name in names]
        outputs = readings(self.arms[0].baseline.plain, texts, times)
        rows, runs = np.random.default_rng(0).permutation(self.kept)[:_MOST_DRAWS], []
        for arm in self.arms:
            job = arm.prepared(outputs, self.rtol)
            runs.append(job._replace(values=job.values[rows]).run(None, None).results)
        solved = ~np.isnan(runs).any(axis=(0, 2))
        if 2 * solved.sum() < len(rows):
            raise SolverError("The curves have no value at some times, in most of the draws.")
        # With levels in the rows' own order, pandas selects by them without a warning.
        places, moments = calendar.moments(times).factorize()
        option, curve, time = np.indices([len(self.arms), len(names), len(times)]).reshape(3, -1)
        index = pd.MultiIndex(
            [[arm.option.name for arm in self.arms], names, moments],
            [option, curve, places[time]],
            names=["option", "curve", calendar.clock.label],
        )
        found = np.hstack([quantiles(each[solved], level) for each in runs])
        return pd.DataFrame(found.T, index, ["median", "low", "high"])
