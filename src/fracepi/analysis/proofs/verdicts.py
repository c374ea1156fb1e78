"""Verdicts on Lyapunov functions, and the words in which global results are given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from fracepi.analysis.plain_text import formula_text, is_summed, public_fields, state_text
from fracepi.modeling.expressions import Expression, add, multiply, negate
from fracepi.wording import Caution, listed

if TYPE_CHECKING:
    import sympy

PROVED, SAMPLED, REFUTED, UNDECIDED = "proved", "no counterexample", "refuted", "undecided"
_MOST_SUMMED = 8
_LONGEST_SHOWN_FORMULA = 400


def sum_text(names: Sequence[str]) -> str:
    return " + ".join([*names[:3], "...", names[-1]] if len(names) > _MOST_SUMMED else names)


def volterra_tree(amount: Expression, star: Expression) -> Expression:
    """What volterra(x) stands for: x - x* - x* ln(x/x*)."""
    logarithm = Expression("log", (Expression("div", (amount, star)),))
    return add([amount, negate(star), negate(multiply([star, logarithm]))])


def point_text(state: Mapping[str, float]) -> str:
    if is_summed(state):
        return state_text(state, "{:.7g}".format)
    return listed([f"{name} = {value:.7g}" for name, value in state.items()])


@dataclass(frozen=True)
class LyapunovVerdict:
    """What a Lyapunov function V shows of one equilibrium.

    Attributes
    ----------
    kind, state : str, dict
        The equilibrium: "disease-free" or "endemic", and its values.
    verdict : str
        "proved", "no counterexample", "refuted", or "undecided" (no function was found, or the
        sign of ∇V·f says nothing at these orders).
    domain, reason : str
        The states to which the verdict applies, and its grounds.
    function, text, latex : sympy.Expr, str, str, or None
        V as a formula, in the short form that `check_lyapunov` reads, and for a manuscript.
    values : dict
        A number for every symbol of `function` that is not a compartment.
    point, samples : dict or None, int
        The counterexample, or the number of states tried.
    converges : tuple of str
        The compartments proved to tend to the equilibrium.
    provisos : tuple of str
        Sentences that must go with any statement that the state attracts.
    ignores : tuple of str
        Infected compartments that your own function should measure, and does not.
    warnings : list of Caution
        What limits the result.
    """

    kind: str
    state: dict[str, float]
    verdict: str
    domain: str
    reason: str
    function: "sympy.Expr | None" = None
    text: str | None = None
    latex: str | None = field(default=None, repr=False)
    values: dict[str, float] = field(default_factory=dict, repr=False)
    point: dict[str, float] | None = None
    samples: int = 0
    converges: tuple[str, ...] = ()
    warnings: list[Caution] = field(default_factory=list)
    _subject: str = field(default="", repr=False)
    provisos: tuple[str, ...] = field(default=(), repr=False)
    ignores: tuple[str, ...] = field(default=(), repr=False)
    _has_limits: bool = field(default=False, repr=False)  # `domain` leaves some states out

    def summary(self) -> str:
        """The result in words."""
        opening = {
            PROVED: f"proved on {self.domain}",
            SAMPLED: f"no counterexample in {self.samples:,} states, which is not a proof. "
            f"They were drawn from {self.domain}",
            REFUTED: f"refuted (domain: {self.domain})",
            UNDECIDED: f"undecided (domain: {self.domain})",
        }[self.verdict]
        sentences = [f"{self._subject}: {opening}."]
        if self.text and len(self.text) <= _LONGEST_SHOWN_FORMULA:
            key = ", where volterra(x) = x - x* - x* ln(x/x*)" if "volterra(" in self.text else ""
            sentences.append(f"V = {self.text}{key}.")
        sentences.append(self.reason)
        if self.converges:
            rest = [name for name in self.state if name not in self.converges]
            sentences.append(
                f"Every solution that starts there tends to this state in {listed(self.converges)}"
                f"; the same is not shown for {listed(rest)}."
                if rest
                else "Every solution that starts there tends to this state."
            )
        elif self.verdict == PROVED:
            sentences.append("So V never passes its starting value; convergence is not shown.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        texts = {"function": formula_text(self.function), "summary": self.summary()}
        return public_fields(self) | texts


def doubted(verdict: LyapunovVerdict, doubt: Caution) -> LyapunovVerdict:
    """After a run that ended elsewhere. The verdict stands if that may have begun outside it."""
    verdict = replace(verdict, warnings=[*verdict.warnings, doubt])
    if not verdict._has_limits:
        return replace(verdict, verdict=UNDECIDED, converges=(), reason=doubt)
    return replace(verdict, reason=f"{verdict.reason} {doubt}", provisos=(*verdict.provisos, doubt))


@dataclass(frozen=True)
class GlobalStability:
    """The global stability of each equilibrium.

    Attributes
    ----------
    verdicts : list of LyapunovVerdict
        One for each equilibrium.
    disease_free, endemic : LyapunovVerdict or None
        The strongest of each kind.
    warnings : list of Caution
        What limits the result.
    """

    verdicts: list[LyapunovVerdict]
    warnings: list[Caution] = field(default_factory=list)

    def _best(self, kind: str) -> LyapunovVerdict | None:
        ranks = [PROVED, SAMPLED, UNDECIDED, REFUTED]
        own = [verdict for verdict in self.verdicts if verdict.kind == kind]
        return min(own, key=lambda each: ranks.index(each.verdict), default=None)

    @property
    def disease_free(self) -> LyapunovVerdict | None:
        """Of several, the one with the strongest verdict."""
        return self._best("disease-free")

    @property
    def endemic(self) -> LyapunovVerdict | None:
        """Of several, the one with the strongest verdict; None if there is no endemic state."""
        return self._best("endemic")

    def summary(self) -> str:
        """The result in words."""
        lines = [verdict.summary() for verdict in self.verdicts]
        return "\n".join(lines) or "No equilibrium was found, so there is no stability to prove."

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, for JSON."""
        verdicts = [verdict.to_dict() for verdict in self.verdicts]
        return public_fields(self) | {"verdicts": verdicts, "summary": self.summary()}
