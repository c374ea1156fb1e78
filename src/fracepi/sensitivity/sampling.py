"""Samples of the uncertain values, and what the model gives for each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi.errors import ArgumentError, SolverError
from fracepi.modeling import Model
from fracepi.modeling.values import whole_number
from fracepi.numerics.operators import Array
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import check_size, table_of
from fracepi.sensitivity.distributions import SPREAD, Uncertainty, Vary, uncertainty
from fracepi.sensitivity.execution import memory_warnings, run_all, tally
from fracepi.sensitivity.outputs import Evaluator, Output
from fracepi.wording import Caution, Cautions

_RECHECKED_RUNS = 40
_RECHECK_TIGHTENING = 100
_TIGHTEST_RECHECK = 1e-12
_ROUNDING = 1e-12


class Design(NamedTuple):
    """values[run, name] for the `varied` names. `ranges` also describes those held fixed."""

    varied: list[str]
    values: Array
    ranges: dict[str, str]
    warnings: list[Caution]


def design_from(source: Uncertainty, values: Array) -> Design:
    described = {factor.name: factor.description for factor in source.factors}
    ranges = {name: described.get(name, "fixed") for name in source.names}
    return Design(list(described), values, ranges, source.warnings)


def latin_hypercube(
    model: Model, vary: Vary, samples: Any, spread: float, seed: int, outputs: int
) -> Design:
    """`samples` is how many to draw, or the user's own table of them."""
    if hasattr(samples, "keys"):
        if vary is not None:
            raise ArgumentError("Give a table of samples or the values to vary, not both.")
        names, values, _ = table_of(model, samples, "samples")
        whole_number(len(values), "The number of samples", 2)
        lows, highs = np.fmin.reduce(values), np.fmax.reduce(values)
        spans = (f"{low:.4g} to {high:.4g}" for low, high in zip(lows, highs, strict=True))
        unused = Caution("unused-argument", "spread and seed are not used with a table of samples.")
        warnings = [] if (spread, seed) == (SPREAD, 0) else [unused]
        return Design(names, values, dict(zip(names, spans, strict=True)), warnings)
    count = whole_number(samples, "samples", 2)
    check_size(count, 1)
    source = uncertainty(model, vary, spread)
    check_size(count, len(source.factors) + outputs)
    # The sample of SciPy's `qmc.LatinHypercube`, without half a second to load `scipy.stats`.
    generator = np.random.default_rng(whole_number(seed, "seed", 0)).spawn(1)[0]
    within = generator.uniform(size=(count, len(source.factors)))
    cells = np.column_stack([generator.permutation(count) + 1 for _ in source.factors])
    return design_from(source, source.at((cells - within) / count))


class SampledRuns:
    """A design, run. `usable` marks the runs that did not fail."""

    def __init__(
        self,
        model: Model,
        design: Design,
        outputs: Sequence[Output],
        until: float | None,
        rtol: float,
        executor: Any,
        progress: Progress | None,
    ) -> None:
        self.design, self._executor = design, executor
        self.evaluator = Evaluator(model, design.varied, outputs, until, rtol)
        self.results, failures, doubts = run_all(self.evaluator, design.values, executor, progress)
        self.count = total = len(self.results)
        if len(failures) == total:
            raise SolverError(tally("failed-runs", failures, total, "failed")[0])
        self.usable = np.ones(total, dtype=bool)
        self.usable[list(failures)] = False
        self.failed = len(failures)
        left_out = "failed and are left out, which can bias the result"
        self.warnings = Cautions(design.warnings)
        self.warnings += tally("failed-runs", failures, total, left_out)
        self.warnings += tally("doubtful-runs", doubts, total, "are kept but have a warning")
        self.warnings += memory_warnings(self.evaluator, design.values, failures)

    def is_constant(self) -> Any:
        """For each output, whether the runs agree to within rounding."""
        results = self.results[self.usable]
        return np.ptp(results, axis=0) <= _ROUNDING * abs(results).max(axis=0)

    def recheck(self) -> tuple[Array, Array]:
        """A few runs' results, as they are and at a tighter tolerance.

        An output that has died away, or that the values hardly move, may vary by solver error
        alone. No fixed threshold can tell, since that error depends on the whole run.
        """
        usable = np.flatnonzero(self.usable)
        runs = usable[:: max(1, len(usable) // _RECHECKED_RUNS)][:_RECHECKED_RUNS]
        loose, first = self.results[runs], self.evaluator
        if not first.solves:
            return loose, loose
        rtol = min(first.rtol, max(first.rtol / _RECHECK_TIGHTENING, _TIGHTEST_RECHECK))
        second = first.varying(first.names, rtol)
        tight = run_all(second, self.design.values[runs], self._executor).results
        return loose, np.where(np.isnan(tight), loose, tight)

    def record(self, **more: Any) -> dict[str, Any]:
        """What every result tells of the runs behind it."""
        return {"runs": self.count, "failed": self.failed, **more, "ranges": self.design.ranges}


def constant_error(label: str, value: float) -> ArgumentError:
    return ArgumentError(
        f"{label} is constant: it is {value:.6g} in every run, so there is no variation to "
        "explain. Vary values that it depends on, or choose another output."
    )


def noise_message(label: str, extent: str) -> str:
    return (
        f"The differences in {label} between runs are {extent} solver error: it is nearly "
        "constant, or has died away. Lower rtol, or choose another output."
    )
