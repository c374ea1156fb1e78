"""The `Fit`: a model fitted to data, and all that follows from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi import limits
from fracepi.files import PathLike, to_json, write_text
from fracepi.inference.backtest import ORIGINS, Backtest, backtest, narrowness, plan_backtest
from fracepi.inference.bootstrap import Draws, central
from fracepi.inference.clock import plain
from fracepi.inference.comparison import Comparison, compare
from fracepi.inference.diagnostics import summary
from fracepi.inference.estimates import Estimates
from fracepi.inference.forecast import Forecast, forecast, plan
from fracepi.inference.intervals import joined_names
from fracepi.inference.posterior import Posterior, sample
from fracepi.inference.problem import Settings
from fracepi.inference.saved_fit import to_record
from fracepi.inference.search import Search
from fracepi.inference.shared_docs import documented
from fracepi.modeling.values import whole_number
from fracepi.progress import Progress
from fracepi.wording import Cautions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 200


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates):
    """A model fitted to data, from `fit` or `load_fit`. Intervals are computed on first use.

    Attributes
    ----------
    estimates : dict
        The maximum-likelihood estimate of each free value. Of a drifting rate, it is the level.
    intervals : dict of Interval
        The profile-likelihood interval of each, and of R0 as "r0()", at the level `level`.
        With drift, it is the central interval of joint draws of the values and the path.
    drift : Drift or None
        The paths of any rates that drift, and the effective reproduction number.
    table : pandas.DataFrame
        By name: the `estimate`, the interval's `low` and `high`, and a `note` on either.
    fitted : pandas.DataFrame
        Each row's `series`, `observed` and `fitted` values, and its deviance `residual`.
    model : Model
        The model with the estimates as its values. A drifting rate stays at its level in it.
    start : pandas.Timestamp or float
        The data's date or time at the model's time 0.
    r0 : float or None
        R0 at the estimates, with any rates that vary taken at time 0.
    log_likelihood, aicc, rmse : float
        The log-likelihood, the corrected AIC, and the root mean square error of all rows. Any
        path is integrated out of the likelihood.
    series_rmse : dict
        The root mean square error of each series.
    dispersion : dict
        By series: a normal's standard deviation, or a negative binomial's size.
    unidentified : list of str
        The values that the data do not identify within their bounds.
    warnings : list of Caution
        Reasons to doubt the estimates or the intervals, the gravest first.

    Examples
    --------
    %(school)s
    >>> [round(end, 2) for end in fit.intervals["r0()"]]
    [3.51, 4.04]
    """

    @documented
    def profiles(self, *, progress: Progress | None = None) -> dict[str, pd.Series]:
        """The profile likelihood of each free value and of R0.

        Parameters
        ----------
        %(progress)s

        Returns
        -------
        dict of pandas.Series
            For each name in `intervals`, the best log-likelihood at each value that was tried.

        Examples
        --------
        %(school)s
        >>> print(round(fit.profiles()["beta"].idxmax(), 2))
        1.67
        """
        self._refuse_drift("profile likelihoods")
        shown = self._search.problem.shown
        return {
            name: pd.Series(
                [-state.cost for state in each.states],
                pd.Index([shown(name, value) for value in each.values], name=name),
                name="log_likelihood",
            )
            for name, each in self._region(progress).profiles.items()
        }

    @documented
    def bootstrap(
        self, samples: int = _SAMPLES, *, progress: Progress | None = None
    ) -> pd.DataFrame:
        """Percentile intervals from refits to data simulated with the residuals' variance.

        Parameters
        ----------
        samples : int, optional
            The number of refits, from 20 to 10,000.
        %(progress)s

        Returns
        -------
        pandas.DataFrame
            By name: `estimate`, `low` and `high`. `attrs["warnings"]` says where they fail.

        Raises
        ------
        ArgumentError
            If the fit has drift.
        SolverError
            If most refits fail.

        References
        ----------
        Efron and Tibshirani (1993), An Introduction to the Bootstrap, Chapman & Hall.

        Examples
        --------
        %(school)s
        >>> fit.bootstrap(20).index.tolist()
        ['beta', 'gamma', 'r0()']
        """
        self._refuse_drift("bootstrap")
        draws = self._refits(whole_number(samples, "samples", 20, limits.FIT_REPEATS), progress)
        problem, tails = self._search.problem, central(self.level)[::2]
        columns = [*problem.space.values(draws.points).T, problem.r0_at(draws.points)]
        pairs = zip(self._region().profiles, columns, strict=False)
        table = self._table({n: self._interval(n, *np.nanquantile(c, tails)) for n, c in pairs})
        warnings = Cautions(draws.warnings)
        if doubtful := [name for name, note in self._findings.notes.items() if note]:
            warnings.add(
                "unreliable-bootstrap",
                "Bootstrap intervals are unreliable at a bound, or where a value is not "
                f"identified. That applies to {joined_names(doubtful)}.",
            )
        table.attrs["warnings"] = list(warnings)
        return table

    @documented
    def forecast(
        self,
        horizon: float,
        *,
        changes: Mapping[str, float | str] | None = None,
        since: Any = None,
        quantiles: Iterable[float] | str | None = None,
        progress: Progress | None = None,
    ) -> Forecast:
        """The reports to expect, with intervals from 200 bootstrap refits and the data's noise.

        With drift, joint draws of the values and the path replace the refits, and each path goes
        on at random. Without it, a quick backtest warns if the intervals are too narrow.

        Parameters
        ----------
        horizon : float or timedelta
            How far past the last row: in days, or in units of time if the data have no dates.
        changes : dict, optional
            New values of parameters: numbers, or expressions such as "0.5 * beta".
        since : date or float, optional
            When the changes begin. By default, at the last row.
        quantiles : iterable of float, or "hub", optional
            The levels for `Forecast.quantiles`. "hub" is the 23 of the US forecast hubs.
        %(progress)s

        Returns
        -------
        Forecast
            Its rows follow the data's calendar.

        Raises
        ------
        ArgumentError, ModelError
            If there would be over 5,000 rows, or a change cannot be made.
        SolverError
            If the model cannot be run that far.

        Examples
        --------
        %(school)s
        >>> fit.forecast(2, changes={"gamma": "2 * gamma"})["fitted"].round().tolist()
        [11.0, 5.0]
        """
        search, settings = self._search, self._settings
        planned = plan(search.problem, horizon, changes, since, quantiles)
        draw = partial(self._refits, _SAMPLES, progress)
        found = forecast(search, planned, draw, self.level, settings.seed)
        if not search.problem.drift:
            found.warnings.extend(narrowness(search, horizon, self._region().points, settings))
        return found

    @documented
    def backtest(
        self,
        horizon: float,
        *,
        origins: int | Iterable[Any] = ORIGINS,
        progress: Progress | None = None,
    ) -> Backtest:
        """Forecast from earlier times, each from a new fit to the rows up to it, and score that.

        Parameters
        ----------
        horizon : float or timedelta
            How far ahead each forecast looks, as in `forecast`.
        origins : int, or iterable of dates or times, optional
            The times to forecast from, or how many to spread over the later rows.
        %(progress)s

        Returns
        -------
        Backtest

        Raises
        ------
        DataError, ArgumentError
            If there are too few rows to hold any out, or too few before an origin.

        References
        ----------
        Bracher, Ray, Gneiting and Reich (2021), PLOS Computational Biology 17, e1008618.

        Examples
        --------
        %(school)s
        >>> fit.backtest(2, origins=[10]).table["observed"].tolist()
        [68.0, 29.0]
        """

        def draw(past: Search) -> Draws:
            return Fit(past, self._settings)._refits(_SAMPLES, None)

        plans = plan_backtest(self._search.problem, horizon, origins)
        return backtest(self._search, plans, draw, self._settings, progress)

    @documented
    def compare(
        self,
        *,
        single_orders: bool = False,
        operators: Iterable[str] = (),
        progress: Progress | None = None,
    ) -> "Comparison[Fit]":
        """Refit at order 1 and with a shared order, and say whether memory helps.

        It helps if it lowers the AICc, passes a likelihood-ratio test that allows for order 1
        being the edge of the range, and forecasts rows held out better. Order 1 holds in every
        phase, and a later phase that sets its own order has that order fitted too.

        Parameters
        ----------
        single_orders : bool, optional
            Also fit an order for each compartment that affects the observations.
        operators : iterable of {"caputo", "abc", "cf"}, optional
            Also fit a shared order under each of these.
        %(progress)s

        Returns
        -------
        Comparison

        Raises
        ------
        ArgumentError
            If a candidate has too many unknowns for the data.

        References
        ----------
        Hurvich and Tsai (1989), Biometrika 76, 297-307, for the AICc.
        Kodde and Palm (1986), Econometrica 54, 1243-1248, for the test.

        Examples
        --------
        %(school)s
        >>> fit.compare().verdict
        'does not help'
        """
        to_fit = partial(Fit, _settings=self._settings)
        return compare(self._search, to_fit, single_orders, operators, self._settings, progress)

    @documented
    def sample(
        self,
        draws: int = 4000,
        priors: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        progress: Progress | None = None,
    ) -> Posterior:
        """Draw from the posterior, by Markov chain Monte Carlo with emcee.

        Parameters
        ----------
        draws : int, optional
            How many to keep, after the warm-up and thinning. At least 100.
        priors : dict, optional
            By name, a `scipy.stats` distribution or text such as "lognormal(0.3, 0.5)". Each is
            cut off at the value's bounds, and must have mass there. The default is uniform.
        seed : int, optional
            Fixes the draws. By default, the fit's own.
        %(progress)s

        Returns
        -------
        Posterior

        Examples
        --------
        %(school)s
        >>> posterior = fit.sample(500, priors={"gamma": "lognormal(0.5, 0.3)"})
        >>> posterior.table["median"].round(1)[["beta", "gamma"]].tolist()
        [1.7, 0.4]
        """
        own = self._settings.seed if seed is None else seed
        settings = Settings.checked(self.level, own, None)
        return sample(self._search, settings, draws, priors, progress)

    def summary(self) -> str:
        """What was fitted, how closely, and R0 and the order with their intervals, in words."""
        text = summary(self._search, self._region().profiles, self._findings, self.level)
        return f"{text} {self.drift.summary()}" if self.drift else text

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes: all that `load_fit` needs, and the results for other programs."""
        return to_record(self._search, self._settings) | {
            "intervals": {name: list(map(plain, ends)) for name, ends in self.intervals.items()},
            "notes": {name: note for name, note in self._findings.notes.items() if note},
            **{name: getattr(self, name) for name in ("unidentified", "r0", "dispersion")},
            **({"paths": self.drift.to_dict()} if self.drift else {}),
            "rmse": self.rmse,
            "series_rmse": self.series_rmse,
            "aicc": self.aicc,
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    @documented
    def save(self, path: PathLike) -> None:
        """Write the fit, with its model and data, for `load_fit`.

        Parameters
        ----------
        path : str or path-like
            The JSON file to write.

        Examples
        --------
        %(school)s
        >>> fit.save("fit.json")
        """
        write_text(path, to_json(self.to_dict()) + "\n")

    @documented
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the data, the fitted curve with its prediction band, and the residuals.

        %(plot)s

        Examples
        --------
        %(school)s
        >>> figure = fit.plot("fit.png")
        """
        from fracepi.inference.plots import plot_fit

        draws = self._refits(_SAMPLES, None)
        return plot_fit(self._search, draws, self.level, self._settings.seed, path)

    def __repr__(self) -> str:
        space = self._search.problem.space
        shown = [f"{name} = {self.estimates[name]:.5g}" for name in space.model_names]
        shown += [f"start = {self.start}"] if space.fits_start else []
        if drift := self._search.problem.drift:
            shown.append(f"with drift in {joined_names(drift.names)}")
        return f"<Fit: {', '.join([*shown, f'rmse = {self.rmse:.5g}'])}>"
