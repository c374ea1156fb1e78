"""`Interventions`: each option's outputs, what it averts, and the chance of passing a limit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fracepi.appraisal.calendar import has_dates
from fracepi.appraisal.curves import Curves, curves_in, quantiles
from fracepi.appraisal.options import BASELINE
from fracepi.errors import ArgumentError, shorten, suggest
from fracepi.files import PathLike
from fracepi.inference.clock import plain
from fracepi.inference.shared_docs import documented
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.modeling.values import constant
from fracepi.sensitivity.outputs import spoken
from fracepi.wording import Caution, figures, joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["value", "low", "high", "averted", "averted_low", "averted_high"]
_MOST_IN_SUMMARY = 3  # outputs


def spaceless(text: str) -> str:
    return "".join(text.split())


def _label(text: str, typeset: Callable[[str], str]) -> str:
    """A date would be set as a subtraction."""
    return text.replace("->", "→") if has_dates(text) or "->" in text else typeset(text)


@dataclass(frozen=True, eq=False, repr=False)
class Interventions:
    """The result of `interventions`.

    Attributes
    ----------
    table : pandas.DataFrame
        By option and output, with "baseline" first. `value`, `low` and `high` are the median and
        the interval of the output. `averted`, `averted_low` and `averted_high` are those of the
        baseline's output less the option's, draw by draw: positive where the option lowers it.
    draws : pandas.DataFrame
        A row for each draw, and a column for each option and output.
    curves : pandas.DataFrame
        By option, curve and date or time: the `median`, `low` and `high` that the figure shows.
    options : dict
        The new values of each option, as numbers or in words.
    capacity : dict
        The limits that were given, by output.
    since, until : pandas.Timestamp or float
        When the options begin, and when the runs end.
    level : float
        The level of the intervals.
    warnings : list of Caution
        Reasons to doubt the result.

    Examples
    --------
    >>> import fracepi
    >>> result = fracepi.interventions(fracepi.load("sir"), {"half": {"beta": "beta/2"}}, "r0()")
    >>> result.table["value"].round(6).tolist()
    [3.0, 1.5]
    """

    draws: pd.DataFrame
    options: dict[str, dict[str, float | str]]
    capacity: dict[str, float]
    since: Any
    until: Any
    level: float
    warnings: list[Caution]
    _curves: Curves

    def __repr__(self) -> str:
        return f"<Interventions: {self.summary()}>"

    def _repr_html_(self) -> str:
        return str(self.table.to_html())

    @property
    def _outputs(self) -> list[str]:
        return list(self.draws[BASELINE])

    @property
    def table(self) -> pd.DataFrame:
        values = self.draws.to_numpy()
        averted = np.tile(self.draws[BASELINE], len(self.options) + 1) - values
        found = np.vstack([quantiles(values, self.level), quantiles(averted, self.level)])
        return pd.DataFrame(found.T, self.draws.columns, _COLUMNS)

    @cached_property
    def curves(self) -> pd.DataFrame:
        return self._curves.table(self.level)

    def chance(
        self, output: str, above: float | None = None, below: float | None = None
    ) -> pd.Series:
        """The share of the draws in which an output passes a limit, under each option.

        Parameters
        ----------
        output : str
            One of those that were compared.
        above, below : float, optional
            The limit. With both, it is the chance of lying between them. By default, above the
            output's `capacity`.

        Returns
        -------
        pandas.Series
            By option, with "baseline" first.

        Examples
        --------
        >>> import fracepi
        >>> options = {"closure": {"beta": "uniform(0.1, 0.3)"}}
        >>> result = fracepi.interventions(fracepi.load("sir"), options, "r0()", samples=100)
        >>> result.chance("r0()", above=1.5).tolist()
        [1.0, 0.75]
        """
        label = {spaceless(text): text for text in self._outputs}.get(spaceless(str(output)))
        if label is None:
            hint = suggest(str(output), self._outputs)
            raise ArgumentError(f"'{shorten(output)}' is not among the outputs compared.{hint}")
        if above is None and below is None and (above := self.capacity.get(label)) is None:
            raise ArgumentError("Give the limit, as in chance('peak(H)', above=45000).")
        least = -np.inf if above is None else constant(above, "above")
        most = np.inf if below is None else constant(below, "below")
        values = self.draws.xs(label, axis=1, level="output")
        return ((values > least) & (values < most)).mean().rename("chance")

    def _told(self, middle: float, low: float, high: float) -> str:
        ends = f" ({figures(low)} to {figures(high)})"
        return figures(middle) if figures(low) == figures(high) else figures(middle) + ends

    def _about_output(self, output: str) -> Iterator[str]:
        rows = self.table.xs(output, level="output")
        yield f"At baseline, {spoken(output)} is {self._told(*rows.iloc[0, :3])}."
        for name, *_, averted, low, high in rows.iloc[1:].itertuples():
            if not (low or high):
                yield f"'{name}' leaves it as it is."
            elif averted >= 0:
                yield f"'{name}' lowers it by {self._told(averted, low, high)}."
            else:
                yield f"'{name}' raises it by {self._told(-averted, -high + 0, -low + 0)}."

    def _about_capacity(self, output: str) -> str:
        chances, limit = self.chance(output), figures(self.capacity[output])
        under = {
            name: "at baseline" if name == BASELINE else f"under '{name}'" for name in chances.index
        }
        if len(self.draws) == 1:
            where = joined([under[name] for name in chances.index[chances > 0]])
            return f"{spoken(output)} passes {limit} {where or 'in no run'}."
        # No sample shows that a thing is certain.
        words = {0.0: "in no draw", 1.0: "in every draw"}
        parts = [
            f"{words.get(x, f'in {100 * x:.3g}% of the draws')} {under[name]}"
            for name, x in chances.items()
        ]
        return f"{spoken(output)} passes {limit} {joined(parts)}."

    def summary(self) -> str:
        """What each option does to the first outputs, and the chance of each capacity, in words."""
        calendar, arms = self._curves.calendar, self._curves.arms
        since, until = map(calendar.text, arms[0].window)
        sentences = [
            f"The options act from {since}, and the outputs cover {calendar.text(0)} to {until}."
        ]
        for output in self._outputs[:_MOST_IN_SUMMARY]:
            sentences += self._about_output(output)
        sentences += map(self._about_capacity, self.capacity)
        sizes = "the options' sizes" if any(arm.sizes for arm in arms) else ""
        if origins := joined([text for text in (arms[0].baseline.origin, sizes) if text]):
            sentences.append(
                f"These are medians, with {100 * self.level:g}% intervals, of "
                f"{len(self.draws):,} draws from {origins}."
            )
        else:
            sentences.append("Nothing is taken as uncertain, so there are no intervals.")
        if arms[0].baseline.paths:
            sentences.append(
                "An option moves the level of a drifting rate, which wanders on about it in the "
                "same way under every option."
            )
        return " ".join([*sentences, "This holds if the model is right."])

    def to_frame(self) -> pd.DataFrame:
        """`table`, with the option and the output as columns, and any `capacity` and `chance`."""
        table = self.table.reset_index()
        if self.capacity:
            chances = {output: self.chance(output) for output in self.capacity}
            table["capacity"] = table["output"].map(self.capacity)
            table["chance"] = [
                chances[x][name] if x in chances else np.nan for name, x in self.draws
            ]
        return table

    def to_dict(self) -> dict[str, Any]:
        """The fields and the summary, as plain data for JSON. `rows` holds `to_frame()`."""
        return {
            "options": self.options,
            "since": plain(self.since),
            "until": plain(self.until),
            "level": self.level,
            "draws": len(self.draws),
            "rows": self.to_frame().to_dict("records"),
            "summary": self.summary(),
            "warnings": self.warnings,
        }

    @documented
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each curve under every option, with its band, and what each option averts.

        %(plot)s
        """
        from fracepi.figures.options import Course, draw_options
        from fracepi.figures.style import finish

        calendar, arms, names, *_ = self._curves
        model, problem, courses = arms[0].baseline.plain, arms[0].baseline.problem, []
        lettering, series = Lettering.of(model), problem.series if problem else ()
        limits = {
            x: limit
            for out, limit in self.capacity.items()
            for x in curves_in(out)
            if spaceless(out) in map(spaceless, (x, f"peak({x})", f"final({x})"))
        }
        for name in self.curves.index.unique("curve") if names else ():
            table = self.curves.xs(name, level="curve")
            bands = [table.xs(option).to_numpy().T for option in (BASELINE, *self.options)]
            data = [
                (calendar.clock.index(x.times), x.values)
                for x in series
                if spaceless(x.text) == spaceless(name)
            ]
            label, times = _label(name, lettering.axis), table.xs(BASELINE).index
            courses.append(Course(label, times, bands, limits.get(name), data))
        gains = self.table.drop(BASELINE, level="option")[_COLUMNS[3:]]
        averted = {
            _label(x, lettering.label): gains.xs(x, level="output").to_numpy()
            for x in self._outputs
        }
        level = self.level if len(self.draws) > 1 else None
        since = self.since if arms[0].window.since > 0 else None
        options = [BASELINE, *self.options]
        return finish(draw_options(options, courses, averted, since, level, model.time_unit), path)
