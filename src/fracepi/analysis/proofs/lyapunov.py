"""Global stability by Lyapunov functions: building them, and checking the user's own.

For a convex V whose variables share one order, D^α V ≤ ∇V·f. So the sign of ∇V·f decides.
"""

import dataclasses
from collections.abc import Iterable

from fracepi.analysis.proofs.verdicts import PROVED, SAMPLED, GlobalStability, LyapunovVerdict
from fracepi.analysis.rates.system import System
from fracepi.analysis.steady_states.equilibria import equilibria_of
from fracepi.analysis.steady_states.equilibrium import Equilibrium, choice, comes_from
from fracepi.errors import ArgumentError, ModelError
from fracepi.modeling import Model
from fracepi.modeling.traits import EVERY_KIND, handles
from fracepi.wording import Caution, listed


@handles(*EVERY_KIND)
def global_stability(
    model: Model, *, equilibria: Iterable[Equilibrium] | None = None, time: float | None = None
) -> GlobalStability:
    """For each equilibrium: a Lyapunov function and how sure it is, or why there can be none.

    Parameters
    ----------
    model : Model
    equilibria : iterable of Equilibrium, optional
        The result of `equilibria(model)`, which saves a second search.
    time : float, optional
        The time at which to freeze rates that change with time. Such rates need one.

    Returns
    -------
    GlobalStability

    References
    ----------
    C. Vargas-De-León, "Volterra-type Lyapunov functions for fractional-order epidemic systems",
    Commun. Nonlinear Sci. Numer. Simul. 24 (2015), 75-85.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.global_stability(fracepi.load("seiqr-covid")).endemic.verdict
    'proved'
    """
    return global_stability_of(System(model, time), equilibria)


def global_stability_of(
    system: System, equilibria: Iterable[Equilibrium] | None = None
) -> GlobalStability:
    from fracepi.analysis.proofs.construction import judge
    from fracepi.analysis.proofs.site import Site, Study

    given = equilibria_of(system) if equilibria is None else equilibria
    found = [_checked(system, x) for x in (given if isinstance(given, Iterable) else [given])]
    study = Study(system)
    verdicts = [
        judge(Site(study, own.kind, own.state), own, [other for other in found if other is not own])
        for own in found
    ]
    warnings = [note for verdict in verdicts for note in verdict.warnings]
    warnings += study.caveats([verdict.verdict for verdict in verdicts])
    return GlobalStability(verdicts, system.warnings + warnings)


@handles(*EVERY_KIND)
def check_lyapunov(
    model: Model,
    function: str,
    *,
    equilibrium: str | Equilibrium = "disease-free",
    time: float | None = None,
) -> LyapunovVerdict:
    """Whether your function is least at an equilibrium and never rises along solutions.

    Parameters
    ----------
    model : Model
    function : str
        Besides the model's names it may use `S_star` for the value of a compartment or definition
        S at the equilibrium, `R0` or `r0()`, and `volterra(S)` for S - S* - S* log(S/S*).
    equilibrium : str or Equilibrium, optional
        "disease-free", "endemic", the compartments present as in "I1,I2", or an item of
        `equilibria(model)`.
    time : float, optional
        The time at which to freeze rates that change with time. Such rates need one.

    Returns
    -------
    LyapunovVerdict

    Raises
    ------
    ModelError
        If the function has no value at the equilibrium, or there is not exactly one of that kind.

    References
    ----------
    H. T. Tuan and H. Trinh, "Stability of fractional-order nonlinear systems by Lyapunov direct
    method", IET Control Theory Appl. 12 (2018), 2417-2422.

    Examples
    --------
    >>> import fracepi
    >>> model = fracepi.load("seirs-incommensurate")
    >>> fracepi.check_lyapunov(model, "E + r2*I/(gamma + d + mu)").verdict
    'proved'
    """
    return check_lyapunov_of(System(model, time), function, equilibrium)


def check_lyapunov_of(
    system: System, function: str, equilibrium: str | Equilibrium
) -> LyapunovVerdict:
    from fracepi.analysis.proofs.site import Site, Study
    from fracepi.analysis.proofs.user_function import Written, check

    chosen, study = _chosen(system, equilibrium), Study(system)
    site = Site(study, chosen.kind, chosen.state)
    result = check(site, Written(site, function))
    warnings = system.warnings + result.warnings + study.caveats([result.verdict])
    if result.verdict in (PROVED, SAMPLED) and (chosen.stable is False or chosen.artefact):
        warnings.append(
            Caution(
                "unstable",
                f"The {chosen.name} is unstable, so this function cannot show that it "
                "attracts: it can speak only for some of the compartments.",
            )
        )
    return dataclasses.replace(result, warnings=warnings)


def _chosen(system: System, wanted: str | Equilibrium) -> Equilibrium:
    if isinstance(wanted, Equilibrium):
        return _checked(system, wanted)
    pick, name = choice(system.model, wanted)
    found = equilibria_of(system)
    options = pick(found)
    if not options and (steady := pick(found.accumulating)):
        growing = listed(
            system.model.strata.shortened(x for x in system.names if x not in steady[0].state)
        )
        raise ModelError(
            f"The {steady[0].name} is steady only apart from {growing}, and so is no equilibrium. "
            f"No rate depends on {growing}: take that out of the model to check a function."
        )
    options = [each for each in options if any(each.state.values())] or options
    options = [each for each in options if each.stable] or options
    if len(options) != 1:
        advice = " Pass one from equilibria(model)." if options else ""
        if len({each.present for each in options}) > 1:
            advice = f" Name the compartments present, as in '{','.join(options[0].present)}'."
        count = len(options) or "no"
        raise ModelError(f"The model has {count} {name.format('states')} here.{advice}")
    return options[0]


def _checked(system: System, given: Equilibrium) -> Equilibrium:
    """A verdict rests on its stability too, so it must come from these values and these orders."""
    if not isinstance(given, Equilibrium) or not comes_from(given, system.running):
        raise ArgumentError("That equilibrium does not come from equilibria() of this model.")
    return given
