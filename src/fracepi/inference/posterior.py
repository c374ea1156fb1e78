"""The `Posterior`: draws of a fit's unknowns, their diagnostics, and what they predict."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.errors import ArgumentError, shorten, suggest
from fracepi.files import PathLike
from fracepi.inference.bootstrap import Draws, central
from fracepi.inference.chains import CHAINS, run_chains
from fracepi.inference.clock import plain
from fracepi.inference.diagnostics import cautions, misfits
from fracepi.inference.drift_result import Drift
from fracepi.inference.estimates import Interval
from fracepi.inference.intervals import is_natural, joined_names
from fracepi.inference.mixing import Mixing, mixing, r_hat_allowance
from fracepi.inference.posterior_density import Density
from fracepi.inference.predictive import predictive
from fracepi.inference.priors import Prior, priors_for
from fracepi.inference.problem import R0, Problem, Settings
from fracepi.inference.search import Search, Searched, cost_noise
from fracepi.inference.shared_docs import documented
from fracepi.modeling.traits import CHANGING_RATES
from fracepi.modeling.values import whole_number
from fracepi.progress import Progress, reporter
from fracepi.wording import Caution, Cautions, figures, joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_DRAWS, _FEW_EFFECTIVE = 10 * CHAINS, 200
_PILE = 0.02  # of the draws: a normal has that many beside a bound 1.7 deviations from its middle
_CLEAR_LOSS = 5.0  # in log-likelihood
_MOST_IN_SUMMARY, _MOST_PATHS = 6, 1_000
# The bootstrap allows for these. A posterior takes its likelihood at its word.
_WRONG_LIKELIHOOD = {
    "cumulative": "the counts are cumulative",
    "correlated-residuals": "the residuals are correlated",
    "overdispersed": "the counts are overdispersed",
    "uneven-variance": "the variance grows with the counts",
}


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Searched):
    """Draws from a posterior, as `Fit.sample` returns them.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each draw. Its columns are the free values, "r0()" if the model has an R0, and
        "dispersion.NAME" for each series whose likelihood has one, unless rates drift.
    table : pandas.DataFrame
        By name: `median`, `low`, `high`, `mean` and `sd`; the rank-normalised split `r_hat`; and
        the effective sample sizes `ess`, of the bulk, and `ess_tail`.
    intervals : dict of tuple
        The equal-tailed credible interval of each name, at the level `level`.
    drift : Drift or None
        For a drifting fit, the path and the effective reproduction number under this posterior.
        Its estimates are medians.
    level : float
        The fit's level.
    priors : dict of str
        The prior of each unknown, in words.
    warnings : list of Caution
        Reasons to doubt the draws.

    Examples
    --------
    %(school)s
    >>> [round(end) for end in fit.sample(500).intervals["r0()"]]
    [4, 4]
    """

    level: float
    priors: dict[str, str]
    warnings: list[Caution]
    _seed: int
    _columns: dict[str, np.ndarray]  # the chains take turns down each
    _draws: Draws

    def __repr__(self) -> str:
        return f"<Posterior: {self.summary()}>"

    def __len__(self) -> int:
        return len(self._draws.points)

    def _repr_html_(self) -> str:
        return str(self.table.to_html())

    @property
    def _start_name(self) -> str | None:
        """That of a start that is fitted to dates."""
        problem = self._search.problem
        return problem.space.names[-1] if problem.space.fits_start and problem.clock.dated else None

    @property
    def _shares(self) -> list[float]:
        low, middle, high = central(self.level)
        return [middle, low, high]

    @property
    def draws(self) -> pd.DataFrame:
        draws = pd.DataFrame(self._columns).rename_axis("draw")
        if name := self._start_name:
            draws[name] = self._search.problem.clock.index(self._columns[name])
        return draws

    @cached_property
    def _mixing(self) -> dict[str, Mixing]:
        return _mixing_of(self._columns)

    @property
    def table(self) -> pd.DataFrame:
        rows = {}
        for name, column in self._columns.items():
            places = [*np.nanquantile(column, self._shares), np.nanmean(column)]
            shown = [self._search.problem.shown(name, value) for value in places]
            rows[name] = [*shown, np.nanstd(column, ddof=1), *self._mixing[name]]
        header = ["median", "low", "high", "mean", "sd", *Mixing._fields]
        return pd.DataFrame(rows.values(), pd.Index(rows, name="name"), header)

    @property
    def intervals(self) -> dict[str, Interval]:
        return {name: Interval(*ends) for name, *ends in self.table[["low", "high"]].itertuples()}

    @cached_property
    def drift(self) -> Drift | None:
        if self._draws.paths is None:
            return None
        return Drift(self.level, self._search, self._draws.take(slice(_MOST_PATHS)), True)

    @documented
    def predictive(self, horizon: float | None = None) -> pd.DataFrame:
        """Bands for the reports that the posterior expects, with the likelihood's scatter.

        Parameters
        ----------
        horizon : float or timedelta, optional
            How far to go past the last row, as for `Fit.forecast`. By default, no further.

        Returns
        -------
        pandas.DataFrame
            By date or time: the `series`, what was `observed`, the `median`, `low` and `high` of
            a report, and the band of the model's own curve, `curve_low` to `curve_high`.

        Examples
        --------
        %(school)s
        >>> fit.sample(500).predictive(2).index[-3:].tolist()
        [14.0, 15.0, 16.0]
        """
        return predictive(self._search, self._draws, horizon, self.level, self._seed)

    def summary(self) -> str:
        """The medians with their intervals, and how well the chains have mixed, in words."""
        problem, table = self._search.problem, self.table

        def told(name: str) -> str:
            ends = np.nanquantile(self._columns[name], self._shares)
            text = problem.clock.text if name == self._start_name else figures
            subject = "R0 at time 0" if CHANGING_RATES(problem.model) else "R0"
            return "{} {} ({} to {})".format(subject if name == R0 else name, *map(text, ends))

        drift = ""
        if problem.drift:
            drift = (
                f" The drift of {joined_names(problem.drift.names)} is integrated out by a normal "
                "approximation, and the values are the levels about which rates wander."
            )
        names = [*problem.space.names[:_MOST_IN_SUMMARY], *({R0} & {*self._columns})]
        return (
            f"From {len(self):,} draws, the posterior medians and {100 * self.level:g}% credible "
            f"intervals are: {'; '.join(map(told, names or self._columns))}. R-hat is at most "
            f"{table['r_hat'].max():.3f}, and the effective sample size at least "
            f"{table[['ess', 'ess_tail']].min(axis=None):,.0f}.{drift}"
        )

    def to_dict(self) -> dict[str, Any]:
        """The table, the priors and the summary, as plain data for JSON. It has no draws."""
        return {
            "draws": len(self),
            "chains": CHAINS,
            "level": self.level,
            "priors": dict(self.priors),
            "table": self.table.map(plain).to_dict("index"),
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    def to_arviz(self) -> Any:
        """The draws by chain, and the data, for ArviZ. It is in the extra `fracepi[arviz]`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever your ArviZ uses. A start in dates is in days since 1970.
        """
        try:
            import arviz
        except ImportError:
            raise ArgumentError(
                "to_arviz needs ArviZ, which is in the extra fracepi[arviz]. In the checkout, "
                'run: pip install ".[arviz]"'
            ) from None
        # A slash would make a path of a name.
        groups = {
            "posterior": {x.replace("/", "_"): _by_chain(c) for x, c in self._columns.items()},
            "observed_data": {
                f"observed.{each.name}".replace("/", "_"): each.values
                for each in self._search.problem.series
            },
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    @documented
    def plot(self, path: PathLike | None = None, *, kind: str = "pairs") -> "Figure":
        """Draw the pair plot or, with kind="predictive", the data in their predictive band.

        %(plot)s
        """
        from fracepi.inference.plots import plot_pairs, plot_predictive

        if kind == "predictive":
            return plot_predictive(self._search.problem, self.predictive(), self.level, path)
        if kind != "pairs":
            hint = suggest(str(kind), ["pairs", "predictive"])
            raise ArgumentError(f"There is no figure of the kind '{shorten(kind)}'.{hint}")
        return plot_pairs(self._search.problem, self._columns, self.level, path)


def draws_of(posterior: Posterior) -> Draws:
    return posterior._draws


def _by_chain(column: np.ndarray) -> np.ndarray:
    """[chain, step], without the last step if only some chains have it."""
    return column[: len(column) - len(column) % CHAINS].reshape(-1, CHAINS).T


def _varies(column: np.ndarray) -> bool:
    return bool(np.ptp(column) > 1e-12 * np.abs(column).max())


def _mixing_of(columns: dict[str, np.ndarray]) -> dict[str, Mixing]:
    unknown = Mixing(math.nan, math.nan, math.nan)
    return {
        name: mixing(_by_chain(column)) if name != R0 or _varies(column) else unknown
        for name, column in columns.items()
    }


def _about_mixing(columns: dict[str, np.ndarray], draws: int) -> Iterator[Caution]:
    found = {name: each for name, each in _mixing_of(columns).items() if each.r_hat > 0}
    highest = max(each.r_hat for each in found.values())
    least = min(min(each[1:]) for each in found.values())
    limit = 1 + min(2 * r_hat_allowance(draws), 0.05)
    if poor := [
        x for x, each in found.items() if each.r_hat > limit or min(each[1:]) < _FEW_EFFECTIVE
    ]:
        yield Caution(
            "not-mixed",
            f"The chains have not mixed well enough for {joined_names(poor)}: R-hat reaches "
            f"{highest:.3f}, and the effective sample size falls to {least:,.0f}. Do not rely on "
            "the intervals. Take more draws; if values are not identified, give them priors or "
            "hold some.",
        )


def _about_bounds(
    problem: Problem, priors: Sequence[Prior], columns: dict[str, np.ndarray]
) -> Iterator[Caution]:
    for fitted, (free, *_) in zip(problem.space.free, priors, strict=False):
        column = columns[free.name]
        for side, place, bound in (("lower", 0, free.low), ("upper", 1, free.high)):
            distances = np.abs(column - bound)
            if np.mean(distances < 0.1 * np.median(distances)) < _PILE:
                continue
            at = problem.clock.text(bound) if free.is_start else f"{bound:.4g}"
            opening = f"The posterior of {free.name} reaches its {side} bound, {at}"
            if bound != (fitted.high if place else fitted.low):
                yield Caution(
                    "prior-bound", f"{opening}, where its prior ends. The interval rests on that."
                )
            elif is_natural(problem, free, place):
                yield Caution(
                    "on-bound",
                    f"{opening}, the edge of its range. An equal-tailed interval never includes "
                    "the edge, so it is no test of that value.",
                )
            else:
                yield Caution(
                    "prior-bound",
                    f"{opening}, which cuts it off, so the intervals rest on that bound. Widen "
                    "it, or give a prior that says what you know.",
                )


def _about_fit(search: Search) -> Iterator[Caution]:
    yield from misfits(search)
    found = cautions(search)
    yield from (each for each in found if each.code in ("local-optimum", "overcount", "not-counts"))
    codes = {each.code for each in found}
    if faults := [text for code, text in _WRONG_LIKELIHOOD.items() if code in codes]:
        yield Caution(
            "wrong-likelihood",
            f"The likelihood does not suit the data: {joined(faults)}. The posterior takes "
            "it at its word, so its intervals and bands are likely to be too narrow.",
        )


def _about_conflict(search: Search, points: np.ndarray) -> Iterator[Caution]:
    """Without a prior to pull them, some draws would fit nearly as well as the estimates."""
    problem = search.problem.loosened()
    loss = min(each.cost for each in problem.states(points[:_LEAST_DRAWS])) - search.best.cost
    if loss > _CLEAR_LOSS + len(problem.space) + cost_noise(problem, search.best):
        yield Caution(
            "prior-conflict",
            "The priors disagree with the data: the draws fit worse than the estimates, by about "
            f"{loss:.3g} in log-likelihood. Check the priors and their units, or the model.",
        )


def request(problem: Problem, draws: Any = 4000, priors: Any = None) -> tuple[int, list[Prior]]:
    """The arguments of `Fit.sample`, checked. That needs no estimates."""
    count = whole_number(draws, "draws", _LEAST_DRAWS, limits.POSTERIOR_DRAWS)
    return count, priors_for(problem, priors)


def sample(
    search: Search, settings: Settings, draws: Any, priors: Any, progress: Progress | None
) -> Posterior:
    problem, seed, report = search.problem, settings.seed, reporter(progress)
    count, chosen = request(problem, draws, priors)
    density, random = Density(search, chosen), np.random.default_rng([seed, 5])
    starts = density.candidates(random)
    chains = run_chains(density, starts, count, seed, report, density.forget_runs)
    values = density.space.values(np.vstack(list(chains.swapaxes(0, 1)))[:count])
    drawn = density.draws(values, random)
    columns = dict(zip(density.space.names, values.T, strict=True))
    r0 = problem.r0_at(drawn.points)
    first = {name: columns[name] for name in problem.space.names}
    columns = first | ({R0: r0} if np.isfinite(r0).any() else {}) | columns
    warnings = Cautions([*_about_mixing(columns, count), *_about_fit(search)])
    warnings += _about_bounds(problem, chosen, columns)
    if priors and not problem.drift:
        warnings += _about_conflict(search, drawn.points)
    if density.failures:
        warnings.add(
            "failed-runs",
            f"{len(density.failures):,} of {density.runs:,} runs failed or could not be trusted, "
            f"and the posterior is taken to be 0 there. The first: {density.failures[0]}",
        )
    if 0 < (missing := int(np.isnan(r0).sum())) < count:
        warnings.add(
            "undefined", f"{missing:,} draws have no R0, and its interval leaves them out."
        )
    words = {each.free.name: each.text for each in chosen}
    return Posterior(search, settings.level, words, list(warnings), seed, columns, drawn)
