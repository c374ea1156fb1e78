"""The whole analysis of a model, in which a part that does not apply says why."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi.analysis import summary_lines
from fracepi.analysis.arguments import documented
from fracepi.analysis.budget import Budget
from fracepi.analysis.cross_check.long_run import LongRun
from fracepi.analysis.cross_check.stability import held_globally, held_locally
from fracepi.analysis.plain_text import formula_texts
from fracepi.analysis.proofs.lyapunov import check_lyapunov_of, global_stability_of
from fracepi.analysis.proofs.picard import PicardIterates, picard_iterates
from fracepi.analysis.proofs.posedness import WellPosedness, well_posedness
from fracepi.analysis.proofs.verdicts import GlobalStability, LyapunovVerdict
from fracepi.analysis.rates.system import System
from fracepi.analysis.reproduction.effective import draw_effective, effective_r
from fracepi.analysis.reproduction.r0 import ReproductionNumber, r0_of, with_split
from fracepi.analysis.scales import members
from fracepi.analysis.steady_states.critical_delay import (
    CriticalDelay,
    check_delay,
    critical_delay_of,
    delay_parameters,
)
from fracepi.analysis.steady_states.equilibria import Equilibria, equilibria_of
from fracepi.analysis.thresholds import diagram
from fracepi.errors import ArgumentError, ModelError, SolverError
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.values import USUAL_HORIZON
from fracepi.wording import Caution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SECONDS_A_PART = 15.0  # a last resort: each part keeps a far smaller budget of its own
_SECONDS_FOR_R0_FORMS = 1.0
_TITLES = {
    "r0": "Basic reproduction number",
    "equilibria": "Equilibria and local stability",
    "critical_delay": "Critical delay",
    "global_stability": "Global stability",
    "long_run": "In the long run",
    "well_posedness": "Well-posedness",
    "lyapunov": "Your Lyapunov function",
    "bifurcation": "Bifurcation",
    "picard": "Sumudu (Picard) iterates",
    "effective_r": "Effective reproduction number",
}


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The result of `analyze`. A part is None if it was not asked for, or was skipped.

    Attributes
    ----------
    model : Model
        The model that was analysed.
    skipped : dict of str to str
        The reason for each part that does not apply, by the part's name.
    r0, equilibria, global_stability, well_posedness
        The results of the functions of those names, with verdicts checked by runs.
    long_run : LongRun
        Where runs of the model end, and how the equilibria explain that.
    lyapunov, bifurcation, picard, effective_r
        The results of `check_lyapunov`, `bifurcation`, `picard_iterates` and `effective_r`.
    critical_delay : CriticalDelay
        The result of `critical_delay`, for the delay that was named or else the model's first.
    warnings : list of str
        Those of every part, each once.
    """

    model: Model
    skipped: dict[str, str] = field(default_factory=dict)
    r0: ReproductionNumber | None = None
    equilibria: Equilibria | None = None
    global_stability: GlobalStability | None = None
    well_posedness: WellPosedness | None = None
    lyapunov: LyapunovVerdict | None = None
    bifurcation: diagram.Bifurcation | None = None
    picard: PicardIterates | None = None
    effective_r: "pd.Series | None" = None
    long_run: LongRun | None = None
    critical_delay: CriticalDelay | None = None

    def _parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _TITLES if getattr(self, name) is not None}

    @cached_property
    def _steps_in_r0(self) -> list[Any]:
        """For each equilibrium, its formulas shortened with R0, or None."""
        found, budget = list(self.equilibria or ()), Budget(_SECONDS_FOR_R0_FORMS)
        if self.r0 is None or not any(each.kind == "endemic" for each in found):
            return [None] * len(found)
        from fracepi.analysis.steady_states.equilibrium_formula import steps_in_r0

        return [
            steps_in_r0(self.model, each.state, each.formula_steps, self.r0, budget)
            if each.kind == "endemic" and each.formula_steps
            else None
            for each in found
        ]

    @property
    def warnings(self) -> list[Caution]:
        lists = (
            part.attrs["warnings"] if name == "effective_r" else part.warnings
            for name, part in self._parts().items()
            if name != "long_run"
        )
        doubts = self.r0.outbreak.warnings if self.r0 else ()
        return list(dict.fromkeys(text for texts in (doubts, *lists) for text in texts))

    def summary(self) -> str:
        """The account that `fracepi analyze` prints."""
        writers: dict[str, Callable[[Any], Iterable[str]]] = {
            "r0": summary_lines.r0_lines,
            "equilibria": partial(
                summary_lines.equilibria_lines, r0=self.r0, in_r0=self._steps_in_r0
            ),
            "global_stability": partial(summary_lines.global_lines, states=self.equilibria),
            "picard": summary_lines.picard_lines,
            "effective_r": summary_lines.effective_lines,
        }
        model, parts = self.model, self._parts()
        scenario = f", scenario {model.scenario}" if model.scenario else ""
        lines = [f"{model.name or 'Model'}{scenario} ({model.memory.describe()})"]
        told: dict[str, str] = {}
        for name, title in _TITLES.items():
            if name in parts:
                body = writers.get(name, lambda part: part.summary().split("\n"))(parts[name])
            elif reason := self.skipped.get(name):
                is_repeat = told.setdefault(reason, name) != name
                body = ["Not given, for the same reason." if is_repeat else f"Not given. {reason}"]
            else:
                continue
            lines += ["", title, *(f"  {line}" for line in body)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Analysis of {self.model!r}: {', '.join(self._parts())}>"

    def to_dict(self) -> dict[str, Any]:
        """What `fracepi analyze --json` prints."""
        model, parts = self.model, self._parts()
        series = parts.pop("effective_r", None)
        records = dict.fromkeys(_TITLES) | {name: part.to_dict() for name, part in parts.items()}
        if series is not None:
            records["effective_r"] = {"t": series.index.tolist(), "value": series.tolist()}
        if found := records["equilibria"]:  # a plain list, as in Python
            records["equilibria"], records["equilibria_search"] = found.pop("equilibria"), found
            for record, steps in zip(records["equilibria"], self._steps_in_r0, strict=True):
                record["formula_steps_in_r0"] = formula_texts(steps)
        return {
            "format": 1,
            "model": model.name,
            "scenario": model.scenario,
            "operator": model.operator,
            "values": dict(model.values),
            **records,
            "skipped": dict(self.skipped),
            "warnings": self.warnings,
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The eigenvalues of each equilibrium against the region in which they are unstable."""
        if self.equilibria is None:
            raise ModelError(f"There are no eigenvalues to draw. {self.skipped['equilibria']}")
        return self.equilibria.plot(path)


def drawings(analysis: Analysis) -> dict[str, Callable[[Path], object]]:
    """What saves the figure of each part that has one."""
    found: dict[str, Callable[[Path], object]] = {}
    if analysis.equilibria is not None:
        found["eigenvalues.png"] = analysis.equilibria.plot
    if analysis.bifurcation is not None:
        found["bifurcation.png"] = analysis.bifurcation.plot
    if analysis.effective_r is not None:
        found["effective-r.png"] = partial(_plot_effective, analysis.effective_r, analysis.model)
    return found


def _plot_effective(series: "pd.Series", model: Model, path: Path) -> None:
    from fracepi.figures.style import finish

    finish(draw_effective(series, model.time_unit, _TITLES["effective_r"]), path)


@handles(*EVERY_KIND)
@documented
def analyze(
    model: Model,
    *,
    time: float | None = None,
    new_infections: Mapping[str, str] | None = None,
    lyapunov: str | None = None,
    equilibrium: str = "disease-free",
    bifurcation: str | tuple[str, float, float] | None = None,
    picard: int | None = None,
    effective: bool = False,
    critical_delay: str | None = None,
) -> Analysis:
    """R0, the equilibria with their local and global stability, and well-posedness.

    Each verdict on an outbreak, on stability and on the long run is first checked by runs from
    the initial values and from a few other starts.

    Parameters
    ----------
    %(model)s
    %(time)s
    %(new_infections)s
    lyapunov : str, optional
        A Lyapunov function of your own to check.
    equilibrium : str, optional
        Where to check it: "disease-free", "endemic", or the compartments present, as in "I1,I2".
    bifurcation : str or (str, float, float), optional
        A parameter over which to follow the equilibria, alone or with its low and high values.
    picard : int, optional
        How many Sumudu (Picard) iterates to give.
    effective : bool, optional
        Whether to follow the effective reproduction number along a solution.
    critical_delay : str, optional
        The delay whose critical value to find. By default the first parameter that is one.

    Returns
    -------
    Analysis
        Every part that applies to the model, and the reason for each that does not.

    Raises
    ------
    FracepiError
        If an argument cannot be used, as with a name that the model does not have.

    References
    ----------
    See `r0`, `equilibria`, `global_stability` and `well_posedness` for the source of each method.

    Examples
    --------
    >>> import fracepi
    >>> found = fracepi.analyze(fracepi.load("sir"))
    >>> found.r0
    <R0 = 3>
    >>> print(found.long_run.summary())
    There is no endemic state...
    """
    model = with_split(model, new_infections)
    # Changing rates without a time are refused for each part that needs the system, not for all.
    system = cache(partial(System, model, time))
    parts: dict[str, Any] = {}
    skipped: dict[str, str] = {}

    def attempt(name: str, work: Callable[[], Any]) -> None:
        try:
            parts[name] = work()
        except (ModelError, SolverError) as error:
            skipped[name] = str(error)
        else:
            if parts[name] is None:
                skipped[name] = f"It took over {_SECONDS_A_PART:g} seconds, and was stopped."

    def limited(work: Callable[[], Any]) -> Callable[[], Any]:
        return partial(Budget(_SECONDS_A_PART).run, work)

    # What the user asked for by name goes first, so that a slip in it is reported at once.
    if lyapunov is not None:
        parts["lyapunov"] = check_lyapunov_of(system(), lyapunov, equilibrium)
    if bifurcation is not None:
        attempt("bifurcation", _bifurcation(model, bifurcation, system))
    if picard is not None:
        attempt("picard", partial(picard_iterates, model, count=picard))
    if critical_delay is not None:
        check_delay(model, critical_delay)
    if delay := critical_delay or next(iter(delay_parameters(model)), None):
        attempt("critical_delay", limited(lambda: critical_delay_of(system(), delay)))
    attempt("r0", limited(lambda: r0_of(system())))
    attempt("equilibria", limited(lambda: equilibria_of(system())))
    if "equilibria" in skipped:
        skipped["global_stability"] = skipped["equilibria"]
    else:
        # The runs stand outside the limits, which must not cut short the solver's compilation.
        found = held_locally(system(), parts["equilibria"])
        attempt("global_stability", limited(lambda: global_stability_of(system(), found)))
        if proofs := parts.get("global_stability"):
            parts["global_stability"] = proofs = held_globally(system(), proofs)
        if (own := parts.get("lyapunov")) and own.converges:
            parts["lyapunov"] = held_globally(system(), GlobalStability([own])).verdicts[0]
        parts["long_run"] = LongRun(system(), found, parts.get("r0"), proofs)
    attempt("well_posedness", limited(partial(well_posedness, model)))
    if effective:
        attempt("effective_r", partial(_effective, model))
    return Analysis(model, skipped, **parts)


def _bifurcation(model: Model, wanted: Any, system: Callable[[], System]) -> Callable[[], Any]:
    if not isinstance(wanted, str) and not (isinstance(wanted, tuple | list) and len(wanted) == 3):
        raise ArgumentError("bifurcation takes a parameter's name, or (name, low, high).")
    name, between = (wanted, None) if isinstance(wanted, str) else (wanted[0], tuple(wanted[1:]))
    members(model, name)  # a misspelt name is an error, and no reason to skip a part
    return lambda: diagram.bifurcation_of(system(), name, between)


def _effective(model: Model) -> "pd.Series":
    from fracepi.simulation import simulate

    solution = simulate(model, until=model.until or USUAL_HORIZON)
    series = effective_r(solution)
    series.attrs["warnings"] += solution.warnings
    return series
