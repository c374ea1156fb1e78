"""Sobol indices: the share of an output's variance that is due to each value."""

from typing import Any

import numpy as np
import pandas as pd

from fracepi.errors import SolverError
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.values import whole_number
from fracepi.numerics.operators import Array
from fracepi.progress import Progress
from fracepi.sensitivity.arguments import check_size, documented
from fracepi.sensitivity.distributions import Uncertainty, Vary, uncertainty
from fracepi.sensitivity.outputs import parse_output, spoken
from fracepi.sensitivity.sampling import SampledRuns, constant_error, design_from, noise_message
from fracepi.wording import announced, listed

_FEWEST_SAMPLES = 16
_Z95 = 1.959963984540054
_WIDE_INTERVAL = 0.4
_BLURRED, _DROWNED = 0.05, 0.5  # solver error, in standard deviations of the output


@documented
@handles(*EVERY_KIND)
def sobol(
    model: Model,
    output: str = "r0()",
    *,
    samples: int = 1024,
    spread: float = 0.3,
    seed: int = 0,
    vary: Vary = None,
    until: float | None = None,
    rtol: float = 1e-6,
    executor: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """First-order and total Sobol indices: each parameter's share of an output's variance.

    Parameters
    ----------
    %(model_and_output)s
    samples : int
        Rounded up to a power of 2. With k values to vary, there are (k + 2) × `samples` runs.
    %(ranges)s
    %(solver)s
    %(executor)s
    %(progress)s

    Returns
    -------
    DataFrame
        A row for each parameter. `first` is its share alone and `total` adds its interactions;
        `first_low`, `first_high`, `total_low` and `total_high` are 95% confidence intervals.
        `attrs` has `summary`, `warnings`, `runs`, `failed` and `ranges`.

    References
    ----------
    .. [1] A. Saltelli et al., "Variance based sensitivity analysis of model output. Design and
       estimator for the total sensitivity index", Comput. Phys. Commun. 181, 259-270, 2010.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.sobol(fracepi.load("sir"))["total"].round(1).to_dict()
    {'beta': 0.5, 'gamma': 0.5}
    """
    outputs = [parse_output(model, output)]
    asked = whole_number(samples, "samples", _FEWEST_SAMPLES)
    source = uncertainty(model, vary, spread)
    count, factors = 1 << (asked - 1).bit_length(), len(source.factors)
    check_size(count * (factors + 2), factors + 1)
    design = design_from(source, _saltelli_design(source, count, whole_number(seed, "seed", 0)))
    sampled = SampledRuns(model, design, outputs, until, rtol, executor, progress)
    warnings = sampled.warnings
    if count != asked:
        warnings.add(
            "samples-rounded",
            f"Sobol sequences need a power of 2, so {count:,} samples were drawn.",
        )
    whole = sampled.usable.reshape(count, -1).all(axis=1)
    if whole.sum() < _FEWEST_SAMPLES:
        raise SolverError(f"Too few runs are left for Sobol indices. {' '.join(warnings)}")
    if not whole.all():
        warnings.add(
            "failed-runs",
            f"A sample with a failed run is left out: the indices rest on {whole.sum():,} of "
            f"{count:,} samples. Narrow the ranges to where the model can be solved.",
        )
    results = sampled.results.reshape(count, -1)[whole]
    if sampled.is_constant()[0] or not np.ptp(results[:, :2]):
        raise constant_error(output, results[0, 0])
    noise = np.sqrt(np.mean(np.subtract(*sampled.recheck()) ** 2)) / results.std()
    if noise > _DROWNED:
        raise SolverError(noise_message(output, "mostly"))
    if noise > _BLURRED:
        warnings.add("solver-noise", noise_message(output, "partly"))
    table = pd.DataFrame(indices(results), index=design.varied).reindex(list(design.ranges))
    table.index.name = "parameter"
    widths = np.fmax(*(table[f"{k}_high"] - table[f"{k}_low"] for k in ("first", "total")))
    if (widths > _WIDE_INTERVAL).any():
        warnings.add(
            "wide-intervals",
            f"The indices of {listed(table.index[widths > _WIDE_INTERVAL])} are too uncertain "
            "to rank. Draw more samples.",
        )
    table.attrs = {
        "symbols": dict(model.symbols),
        "method": "sobol",
        "output": output,
        **sampled.record(until=sampled.evaluator.until),
        "summary": _summary(table, output),
        "warnings": announced(warnings),
    }
    return table


def _saltelli_design(source: Uncertainty, count: int, seed: int) -> Array:
    """For each sample the runs A, B, and A with each value in turn taken from B."""
    from scipy.stats import qmc

    factors = len(source.factors)
    points = qmc.Sobol(2 * factors, bits=64, rng=seed).random(count)
    first, second = source.at(points[:, :factors]), source.at(points[:, factors:])
    runs = np.repeat(first[:, None], factors + 2, axis=1)
    runs[:, 1] = second
    runs[:, 2 + np.arange(factors), np.arange(factors)] = second
    return runs.reshape(-1, factors)


def indices(results: Array) -> dict[str, Array]:
    """Saltelli's (2010) first-order and Jansen's total estimator, from results[sample, run].

    They are those of `scipy.stats.sobol_indices`, which cannot leave failed samples out, and whose
    bootstrap takes time that grows as the square of the samples. Each index is a ratio of two
    means, so the delta method gives its interval. That treats the samples as independent, which
    makes it wider than a Sobol sequence needs.
    """
    centred = results - results[:, :2].mean()
    centred /= abs(centred).max()
    a, b, mixed = centred[:, :1], centred[:, 1:2], centred[:, 2:]
    squares = (a**2 + b**2) / 2
    estimates: dict[str, Array] = {}
    intervals: dict[str, Array] = {}
    for name, terms in (("first", b * (mixed - a)), ("total", (mixed - a) ** 2 / 2)):
        index = estimates[name] = terms.mean(axis=0) / squares.mean() + 0.0
        error = (terms - index * squares).std(axis=0, ddof=1) / squares.mean() / len(a) ** 0.5
        intervals |= {f"{name}_low": index - _Z95 * error, f"{name}_high": index + _Z95 * error}
    return estimates | intervals


def _summary(table: pd.DataFrame, output: str) -> str:
    leaders = table["total"].nlargest(3).clip(upper=1)  # which an estimate can pass
    shares = listed(f"{name} ({share:.0%})" for name, share in leaders.items() if share >= 0.005)
    text = f"The variance of {spoken(output)} is due most to {shares}, by total index."
    if (table["total"] > 0).sum() < 2:
        return text
    joint = min(max(0.0, 1 - table["first"].sum()), 1.0)
    return f"{text} About {joint:.0%} of it comes from interactions."
