"""Global stability by Lyapunov functions: building them, and checking the user's own.

For a convex V whose variables share one order, D^α V ≤ ∇V·f. So the sign of ∇V·f decides.
"""

import dataclasses
from functools import partial

from fracepi.analysis.equilibrium import Equilibrium
from fracepi.analysis.proofs.verdicts import REFUTED, GlobalStability, LyapunovVerdict
from fracepi.analysis.reproduction import r0
from fracepi.analysis.steady_states import numeric_equilibria
from fracepi.analysis.system import System, check_time, frozen_note
from fracepi.errors import ArgumentError, ModelError, shorten, suggest
from fracepi.modeling import Model

_KINDS = ("disease-free", "endemic")


def global_stability(model: Model, *, time: float | None = None) -> GlobalStability:
    """For each equilibrium: a Lyapunov function and how sure it is, or why there can be none.

    Rates that change with time need a `time` at which to freeze them.
    """
    check_time(model, time)
    from fracepi.analysis.proofs.building import judge
    from fracepi.analysis.proofs.study import Site, Study

    found, study = numeric_equilibria(model, time=time), Study(model, time)
    verdicts = [
        judge(Site(study, own.kind, own.state), own, [other for other in found if other is not own])
        for own in found
    ]
    warnings = [note for verdict in verdicts for note in verdict.warnings]
    if any(verdict.verdict != REFUTED for verdict in verdicts):
        warnings += study.caveats()
    return GlobalStability(verdicts, frozen_note(model, time) + warnings)


def check_lyapunov(
    model: Model,
    function: str,
    *,
    equilibrium: str | Equilibrium = "disease-free",
    time: float | None = None,
) -> LyapunovVerdict:
    """Whether `function` is least at the equilibrium and never rises, as a Lyapunov function must.

    Besides the model's own names it may use `S_star` for the value of any compartment or
    definition S at the equilibrium, `R0` or `r0()`, and `volterra(S)` for S - S* - S* log(S/S*).
    `equilibrium` is "disease-free", "endemic" or an item of `equilibria(model)`.
    """
    check_time(model, time)
    from fracepi.analysis.proofs.checking import check
    from fracepi.analysis.proofs.study import Site, Study
    from fracepi.analysis.proofs.written import Written

    chosen, study = _chosen(model, equilibrium, time), Study(model, time)
    site = Site(study, chosen.kind, chosen.state)
    result = check(site, Written(site, function, partial(r0, model, time=time)))
    caveats = [] if result.verdict == REFUTED else study.caveats()
    warnings = frozen_note(model, time) + result.warnings + caveats
    return dataclasses.replace(result, warnings=warnings)


def _chosen(model: Model, wanted: str | Equilibrium, time: float | None) -> Equilibrium:
    if isinstance(wanted, Equilibrium):
        if not _is_steady(model, wanted.state, time):
            raise ArgumentError("That equilibrium is not one of this model's, at these values.")
        return wanted
    if not isinstance(wanted, str) or wanted not in _KINDS:
        raise ArgumentError(
            f"Unknown equilibrium '{shorten(wanted)}'.{suggest(str(wanted), _KINDS)}"
        )
    found = numeric_equilibria(model, time=time)
    options = [each for each in found if each.kind == wanted]
    options = [each for each in options if any(each.state.values())] or options
    options = [each for each in options if each.stable] or options
    if len(options) != 1:
        advice = " Pass one from equilibria(model)." if found else ""
        raise ModelError(f"The model has {len(options) or 'no'} {wanted} states here.{advice}")
    return options[0]


def _is_steady(model: Model, state: dict[str, float], time: float | None) -> bool:
    if state.keys() != set(model.compartments):
        return False
    rates, _, gross = System(model, time).linearise(state, by=())
    return bool((abs(rates) <= 1e-12 * gross).all())
