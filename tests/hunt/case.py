"""One model under examination: what fracepi says of it, and the record of what was found."""

import random
import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple
from warnings import catch_warnings, simplefilter

import numpy as np

import fracepi
from hunt.oracle import Oracle
from hunt.writing import model_file


class Contradiction(NamedTuple):
    kind: str
    detail: str
    announced: bool


class Case:
    """`library` is fracepi, or a stand-in that gives a wrong answer on purpose.

    `text` is the model's file, where that is not the description as it stands.
    """

    def __init__(self, description, library=fracepi, text=None):
        self.description, self.library = description, library
        self.oracle = Oracle(description)
        self.model = library.loads(text or model_file(description))
        self.frozen = {} if description.freeze is None else {"time": description.freeze}
        self.contradictions, self.counts, self.remarks = [], Counter(), []

    def rng(self, purpose):
        """A check draws the same numbers whichever others ran before it."""
        return random.Random(f"{self.description.seed} {purpose}")

    def ask(self, function, *args, label=None, **options):
        """fracepi's answer, or None if it refuses. Refusals and warnings are counted."""
        label = label or function
        self.counts[f"{label}: asked"] += 1
        try:
            with np.errstate(all="warn", under="ignore"), catch_warnings(record=True) as leaked:
                simplefilter("always", RuntimeWarning)
                answer = getattr(self.library, function)(*args, **options)
        except fracepi.FracepiError as error:
            self.counts[f"{label}: refused"] += 1
            self.remarks.append(f"{label} refuses: {error}")
            return None
        for each in leaked[:1]:
            self.contradict(
                "raw warning", f"{label}: {each.filename}:{each.lineno}: {each.message}"
            )
        self.counts[f"{label}: warned"] += bool(warnings_of(answer))
        self.remarks += [f"{label} warns: {text}" for text in warnings_of(answer)]
        return answer

    def tally(self, label, outcome):
        self.counts.update([f"{label}: asked", f"{label}: {outcome}"])

    def contradict(self, kind, detail, said=(), excuse=None):
        """It is announced only if one of the texts `said` matches the pattern `excuse`."""
        announced = bool(excuse) and any(re.search(excuse, text) for text in said)
        self.contradictions.append(Contradiction(kind, detail, announced))

    def text(self, y):
        return ", ".join(f"{name} = {x:.7g}" for name, x in zip(self.oracle.names, y, strict=True))

    def started_at(self, y):
        pairs = zip(self.oracle.names, y.tolist(), strict=True)
        return self.model.with_values({f"initial.{name}": x for name, x in pairs})

    @cached_property
    def r0(self):
        return self.ask("r0", self.model, **self.frozen)

    @cached_property
    def equilibria(self):
        return self.ask("equilibria", self.model, **self.frozen)

    @cached_property
    def analysis(self):
        return self.ask("analyze", self.model, **self.frozen)

    @property
    def states(self):
        return [] if self.equilibria is None else [*self.equilibria, *self.equilibria.accumulating]

    @cached_property
    def times(self):
        return np.linspace(0, self.description.until, 41)[1:]

    @cached_property
    def solution(self):
        return self.ask("simulate", self.model, self.times, rtol=1e-8)

    @cached_property
    def ordinary_run(self):
        """SciPy's run at order 1."""
        return self.oracle.run(self.oracle.start, self.times)

    @cached_property
    def destinations(self):
        """(start, zero, arrived) of long runs from the model's own start, and from another."""
        starts = [self.oracle.start, self.oracle.other_start(self.rng("start"))]
        return [(start, *self.oracle.destination(start)) for start in starts]


def warnings_of(answer):
    return answer.attrs.get("warnings", []) if hasattr(answer, "attrs") else answer.warnings


def distance(found, right):
    """Between runs: relative to each value, or to a thousandth of its compartment's peak."""
    floors = 1e-3 * abs(right).max(axis=1, keepdims=True) + 1e-13 * abs(right).max()
    gap = (abs(found - right) / np.maximum(abs(right), floors)).max()
    return np.inf if np.isnan(gap) else float(gap)
