"""Every non-negative equilibrium of a model, and how sure the list is."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fracepi.analysis.arguments import documented
from fracepi.analysis.budget import Budget
from fracepi.analysis.rates.matrices import pivots
from fracepi.analysis.rates.system import System
from fracepi.analysis.rates.transit import Transit
from fracepi.analysis.reproduction.infections import remainders
from fracepi.analysis.reproduction.next_generation import disease_free_state
from fracepi.analysis.sizes import check_dense
from fracepi.analysis.stability.criteria import ZERO_EIGENVALUE, Stability
from fracepi.analysis.stability.local import conserved_among, stability_at
from fracepi.analysis.steady_states.balance import Balance
from fracepi.analysis.steady_states.equilibrium import Equilibrium, kind_of, title_of
from fracepi.analysis.steady_states.families import Member, member
from fracepi.analysis.steady_states.search import Zero, distinct, is_large, search, sharpened
from fracepi.errors import shorten
from fracepi.files import PathLike
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.modeling.typesetting.lettering import Lettering
from fracepi.numerics.operators import Array
from fracepi.wording import Caution, Label, counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fracepi.analysis.steady_states.elimination import Candidates

_FORMULA_SECONDS = 4.0  # for all the equilibria of a model together
_PROOF_SECONDS = 2.0
_MOST_COMPARTMENTS_TO_PROVE = 20


class Equilibria(list[Equilibrium]):
    """A list of `Equilibrium`: disease-free ones first, and then by the number infected.

    Attributes
    ----------
    complete : bool
        True only if exact algebra has shown that there is no other, families apart.
    completeness : str
        How the list was found, and so how sure it is.
    accumulating : list of Equilibrium
        States that are steady except that a cumulative count, such as deaths, keeps growing.
    notes : list of str
        Which states are counted, where totals are conserved.
    warnings : list of str
        Reasons to doubt the list or a verdict in it.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.complete = False
        self.completeness = ""
        self.accumulating: list[Equilibrium] = []
        self.notes: list[str] = []
        self.warnings: list[Caution] = []

    def summary(self) -> str:
        """The headline, and a line for each state."""
        lines = [self.headline(), *(found.summary() for found in [*self, *self.accumulating])]
        return "\n".join(lines)

    def headline(self) -> str:
        """How many there are, and how sure that is."""
        count = {0: "No non-negative equilibrium was", 1: "One non-negative equilibrium was"}.get(
            len(self), f"{len(self)} non-negative equilibria were"
        )
        return " ".join([f"{count} found.", self.completeness, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Each state and how sure the list is, ready for JSON."""
        return {
            "equilibria": [found.to_dict() for found in self],
            "accumulating": [found.to_dict() for found in self.accumulating],
            "complete": self.complete,
            "completeness": self.completeness,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The eigenvalues of each equilibrium against the region in which they are unstable."""
        from fracepi.figures.eigenvalues import Panel, draw_eigenvalues
        from fracepi.figures.style import finish

        words = {True: "stable", False: "unstable", None: "undecided"}
        model = self._system.model
        panels = [
            Panel(
                Label.of(
                    Lettering.of(model).phrase(title_of(model, found.state), model.infected),
                    ": stable by an artefact" if found.artefact else f": {words[found.stable]}",
                ),
                found.eigenvalues,
            )
            for found in [*self, *self.accumulating]
        ]
        memory = self._system.memory
        c0, _, a = memory.coefficients()
        regions = sorted(set(zip(a.tolist(), c0.tolist(), strict=True)))
        title = f"Eigenvalues ({'last phase: ' if memory.start else ''}{memory.describe()})"
        if not self._system.eigenvalues_decide:
            lacking = " without the delays" if self._system.has_delays else ""
            regions, title = [], f"Eigenvalues{lacking}, which do not decide stability"
        return finish(draw_eigenvalues(panels, regions, title), path)


@handles(*EVERY_KIND)
@documented
def equilibria(model: Model, *, time: float | None = None) -> Equilibria:
    """Every non-negative equilibrium, with its local stability under the model's memory.

    They are found by exact elimination and by a numerical search from many starts. In a closed
    population, those listed have the initial totals. Stability is judged as in `is_stable`, under
    the last phase's memory. With delays, the unstable characteristic roots are counted.

    Parameters
    ----------
    %(model)s
    %(time)s

    Returns
    -------
    Equilibria
        A list, which also says whether it is known to be complete.

    Raises
    ------
    ModelError
        If the rates change with time, and no `time` is given, or the model is too large.

    References
    ----------
    D. Cox, J. Little and D. O'Shea, "Ideals, Varieties, and Algorithms", Springer, chapter 3.

    D. Matignon, "Stability results for fractional differential equations with applications to
    control processing", Computational Engineering in Systems Applications 2 (1996), 963-968.

    Examples
    --------
    >>> import fracepi
    >>> found = fracepi.equilibria(fracepi.load("seiqr-covid"))
    >>> [(each.kind, each.stable) for each in found]
    [('disease-free', False), ('endemic', True)]
    """
    return equilibria_of(System(model, time))


def equilibria_of(system: System, *, prove: bool = True) -> Equilibria:
    """`equilibria` of a prepared model. Algebra is tried only to `prove` that none is missing."""
    check_dense(system.model, "equilibria")
    model, located = system.model, _locate(system, prove)
    balance, found = located.balance, Equilibria(system)
    found.complete, found.completeness = located.complete, located.completeness
    budget, growing, unlisted = Budget(_FORMULA_SECONDS), set[str](), remainders(model)
    for zero in located.zeros:
        if (chosen := member(balance, zero, located.home)) is None:
            continue
        left_over = model.dynamics.evaluate(unlisted, system.scope(chosen.state))
        if min(left_over, default=0) < -1e-9 * system.scale:
            continue
        if balance.names or not chosen.growing:
            part = found.accumulating if chosen.growing else found
            part.append(_describe(balance, chosen, zero, budget))
            growing |= chosen.growing
    for part in (found, found.accumulating):
        part.sort(
            key=lambda e: (sum(e.state.get(n, 0) for n in model.infected), -sum(e.state.values()))
        )
    found.notes = _notes(system, growing)
    found.warnings = [*system.warnings, *located.warnings, *_loose_totals(system)]
    found.warnings += [text for each in [*found, *found.accumulating] for text in each.warnings]
    return found


class _Located(NamedTuple):
    """`zeros` leave out the tallies. `home` is the whole disease-free or else initial state."""

    balance: Balance
    zeros: list[Zero]
    home: Array
    complete: bool
    completeness: str
    warnings: tuple[Caution, ...] = ()


@lru_cache(maxsize=8)  # the parts of an analysis each ask for the equilibria
def _locate(system: System, prove: bool) -> _Located:
    """Algebra is tried only to `prove`."""
    balance = Balance(system)
    if (home := disease_free_state(system)) is None:
        home = abs(system.initial)
    guide = home[balance.places]
    if not balance.names:
        return _Located(
            balance, [Zero(guide, np.zeros(0, bool))], home, True, "The rates are constant."
        )
    searched = search(balance, guide)
    exact, excuse = _by_algebra(balance) if prove else (None, "")
    certain = exact.states if exact else []
    members = [state for _, states in (exact.continua if exact else ()) for state in states]
    polished = balance.zeros(np.array([guide, *certain, *members]), balance.shortfalls)
    found = np.vstack([polished, searched.zeros])
    if exact and certain and not exact.continua:
        found = sharpened(found, balance.zeros(np.array(certain), balance.shortfalls))
    if balance.transit.is_disturbed.any() and balance.is_disease_free(guide):
        # What is in transit at the start would leave a negative count without infection.
        found = np.vstack([guide, found[found[:, balance.is_infected].any(axis=1)]])
    zeros = distinct(balance, found, guide, certain)
    families = [zero.moving | (zero.state > 0) for zero in zeros if zero.moving.any()]
    if exact and all(any((own <= f).all() for f in families) for own, _ in exact.continua):
        proviso = ", families apart" if families or len(system.totals) else ""
        return _Located(
            balance, zeros, home, True, f"Exact algebra shows that there is no other{proviso}."
        )
    completeness = (
        f"{excuse}The list comes from a numerical search with {searched.starts:,} starts, and may "
        "be incomplete."
    )
    if is_large(balance):
        completeness = (
            "The model is large, so a numerical search began only from the state without "
            "infection, with cases added. The list may be incomplete."
        )
    warning = Caution(
        "cut-short",
        "The search for equilibria was cut short, since the model is large or has many ways for "
        "compartments to be empty. Some may well be missing.",
    )
    return _Located(
        balance, zeros, home, False, completeness, (warning,) if searched.was_cut_short else ()
    )


def _by_algebra(balance: Balance) -> "tuple[Candidates | None, str]":
    """Every zero, or the reason why not."""
    if len(balance.names) > _MOST_COMPARTMENTS_TO_PROVE:
        return None, "The model is too large for exact algebra. "
    if balance.transit.is_held:
        return None, "Exact algebra does not cover totals that delays disturb. "
    from fracepi.analysis.steady_states.elimination import all_zeros

    budget = Budget(_PROOF_SECONDS)
    exact = budget.run(all_zeros, balance)
    if exact:
        return exact, ""
    excuse = "ran out of time" if budget.ran_out else "does not cover these rates"
    return None, f"Exact algebra {excuse}. "


def _describe(balance: Balance, chosen: Member, zero: Zero, budget: Budget) -> Equilibrium:
    """Where a tally keeps growing, all tallies are left out."""
    system, model = balance.system, balance.model
    whole = None if chosen.growing else chosen.state
    zero = zero._replace(state=chosen.state[balance.places])
    names, totals = (
        (balance.names, balance.totals) if whole is None else (system.names, system.constraints)
    )
    moving = dict(zip(balance.names, zero.moving, strict=True))
    free = [name for name in names if moving.get(name, True)]

    def state_at(amounts: Array) -> dict[str, float]:
        rest = {} if whole is None else dict(zip(names, whole.tolist(), strict=True))
        return rest | dict(zip(balance.names, amounts.tolist(), strict=True))

    state = state_at(zero.state)
    jacobian = system.jacobian_among(state)
    stability = stability_at(system, state, totals, jacobian)
    others = stability.eigenvalues[stability.eigenvalues != 0]
    if free and stability.reason == ZERO_EIGENVALUE:
        decays = len(others) and (others.real < 0).all() and system.eigenvalues_decide
        decay = ". All others mean decay" if decays else ""
        reason = f"a small push can lead to another of the family, so {ZERO_EIGENVALUE}{decay}"
        stability = stability._replace(reason=reason)
    elif (
        not free
        and stability.stable is not None
        and any(
            stability_at(system, state_at(near), totals).stable != stability.stable
            for near in balance.as_likely(zero.state)
        )
    ):
        reason = f"two equilibria meet there, so {ZERO_EIGENVALUE} to within rounding"
        stability = Stability(None, stability.eigenvalues, None, reason=reason)
    return Equilibrium(
        kind=kind_of(model, state),
        state=state,
        stable=stability.stable,
        _critical_order=stability.critical_order,
        eigenvalues=stability.eigenvalues,
        jacobian=jacobian + 0.0,
        artefact=stability.artefact,
        reason=stability.reason,
        family=bool(free) or len(totals) > len(system.invariants),
        free=tuple(free),
        _system=system,
        _budget=budget,
        reached=chosen.reached and bool(free),
    )


def _notes(system: System, growing: set[str]) -> list[str]:
    notes = []
    if any(map(system.is_disturbed, system.totals)):
        notes.append(
            "Some delayed flows undo others exactly, so equilibria form families. Those listed "
            "allow for what is in transit at the start, and stability is judged among such states."
        )
    elif len(system.totals):
        notes.append(
            f"The rates leave {_totals_text(system, system.totals)} unchanged, so equilibria form "
            "families. Those listed have the initial totals."
        )
    if len(system.invariants):
        start = system.initial
        sums = [f"{shorten(system.total_text(w))} = {w @ start:g}" for w in system.invariants]
        notes.append(
            f"A run that starts with {listed(sums)}, as this one does, keeps to it. Only states "
            "that meet it are counted, and stability is judged among them."
        )
    if names := system.model.strata.shortened(filter(growing.__contains__, system.names)):
        notes.append(
            "The model can be steady except for a cumulative count that keeps changing "
            f"({listed(sorted(names))}). Such a state is not an equilibrium, so it is listed "
            "separately."
        )
    return notes


def _totals_text(system: System, totals: Array) -> str:
    """Sums of compartments, by name. Others, such as R/0.9 - D/0.1, would only puzzle."""
    plain = [total for total in totals if np.isin(total, (0, 1)).all()]
    if len(plain) < len(totals):
        everybody = np.ones(len(system.names))
        if not plain and np.allclose(everybody[pivots(totals)] @ totals, everybody):
            plain = [everybody]
    texts = [shorten(system.total_text(total)) for total in plain or totals]
    if system.model.strata and len(texts) > 1 and len(plain) == len(totals):
        return f"{texts[0]} and {counted(len(texts) - 1, 'other total')}"
    return listed([*texts, "some weighted sums"] if len(texts) < len(totals) else texts)


def _loose_totals(system: System) -> list[Caution]:
    texts, totals = [], system.totals
    shared = conserved_among(system, system.names, totals).tolist()
    if len(loose := totals[[total not in shared for total in totals.tolist()]]):
        texts.append(
            f"Unequal orders do not conserve {_totals_text(system, loose)}. The orders decide "
            "where a run ends, which need not be at the initial totals, so no state can be called "
            "stable."
        )
    if not (transit := Transit(system, system.names, totals)).is_exact:
        texts.append(
            f"Delays do not conserve {_totals_text(system, totals[transit.is_disturbed])}. The "
            "course of a run decides where it ends, which need not be at a state listed here."
        )
    return [Caution("not-conserved", text) for text in texts]
