"""The quick checks: R0, equilibria, local stability and runs."""

import math

import numpy as np

import fracepi
from hunt.case import distance
from hunt.quadrature import defect

UNSETTLED = "does not settle|Unequal orders"
INEXACT = "tolerance is not met|ill-posed|trough"
NO_THRESHOLD = "not the threshold"


def check_r0(case):
    """Against the generator's next-generation matrix, at the generator's disease-free state."""
    oracle, found = case.oracle, case.r0
    right = oracle.r0_at(oracle.disease_free)
    if found is None:
        if right is not None and math.isfinite(right):
            said = case.remarks[-1:] * ("relapse from the uninfected" in case.description.traits)
            detail = f"It is {right:.8g}. {case.remarks[-1]}"
            case.contradict("R0 refused", detail, said, "relapses belongs in `infected`")
        return
    state = oracle.vector(found.disease_free)
    there = oracle.r0_at(state)
    if there is None or not math.isclose(found.value, there, rel_tol=1e-7, abs_tol=1e-12):
        case.contradict("R0", f"{found.value:.8g} for {there} at {case.text(state)}")
    elif right is None and oracle.is_zero(state, oracle.read):
        case.remarks.append("SciPy's run without infection did not settle.")
    elif right is None or not math.isclose(found.value, right, rel_tol=1e-6, abs_tol=1e-9):
        detail = f"{found.value:.8g} at {case.text(state)}, for {right}"
        case.contradict("disease-free state", detail, found.warnings + found.notes, UNSETTLED)
    elif abs(right - 1) > 1e-3:
        growth = oracle.eigenvalues(state, oracle.read).real.max(initial=-1) / oracle.pace
        if (growth > 1e-9) != (right > 1):
            detail = f"R0 = {right:.6g}, and the fastest growth is {growth:.3g}"
            case.contradict("threshold", detail, found.warnings, NO_THRESHOLD)


def matches(oracle, listed, y):
    return all(
        math.isclose(x, y[k], rel_tol=1e-5, abs_tol=1e-11 * oracle.size)
        for name, x in listed.state.items()
        if oracle.read[k := oracle.names.index(name)] and name not in listed.free
    )


def check_equilibria(case):
    """Each is a zero with the initial totals, and every long run ends at one of them."""
    oracle, found = case.oracle, case.equilibria
    if found is None:
        return case.contradict("equilibria refused", case.remarks[-1])
    case.tally("list of equilibria", "complete" if found.complete else "not shown complete")
    for each in case.states:
        y, among = oracle.vector(each.state), np.isin(oracle.names, list(each.state))
        starts = [oracle.start, *[oracle.susceptible] * (each.kind == "disease-free")]
        if (y < 0).any() or not oracle.is_zero(y, among):
            case.contradict("no equilibrium", case.text(y))
        elif not any(oracle.shares_totals(y, start, among.all()) for start in starts):
            case.contradict("other totals", case.text(y), found.warnings, "Unequal orders")
        elif (oracle.remainders(y) < -1e-9 * oracle.size).any():
            case.contradict("negative remainder", case.text(y))
        if (each.kind == "endemic") != y[oracle.infected].any():
            case.contradict("kind of equilibrium", f"{each.kind}: {case.text(y)}")
    for start, zero, _ in case.destinations:
        if zero is None or not zero[oracle.read].any():  # extinction may be 0/0
            continue
        if not oracle.shares_totals(start, oracle.start):
            continue
        if not any(matches(oracle, each, zero) for each in case.states):
            # That a list may be incomplete is said too often to excuse this.
            case.contradict("equilibrium missed", case.text(zero))


def check_stability(case):
    """Against the oracle's Jacobian, and against a run from close by."""
    oracle = case.oracle
    for each in case.states:
        y = oracle.vector(each.state)
        case.tally("local stability", "undecided" if each.stable is None else "decided")
        if not np.isfinite(oracle.jacobian(y)).all():
            continue
        right = oracle.is_stable(y)
        if each.stable is None:
            if right is not None:
                case.remarks.append(f"undecided, though {right}: {each.reason}")
        elif right is not None and each.stable != right:
            case.contradict("local stability", f"{each.stable} at {case.text(y)}")
        elif each.stable and not each.artefact:
            _check_return(case, each, y)
    # SciPy's run keeps shares on their total even if it repels. Unequal orders do not.
    if case.description.shares and len(set(case.model.orders.values())) > 1:
        return
    for start, zero, arrived in case.destinations:
        for each in case.states if arrived and start[oracle.read].all() else ():
            is_there = matches(oracle, each, zero) and not each.free
            if (
                is_there
                and each.critical_order is not None
                and each.critical_order < 1
                and not case.description.tie
            ):
                case.contradict("a run ends at an unstable state", case.text(zero))


def _check_return(case, found, y):
    """A run from a millionth of the way to the model's own start must stay close."""
    oracle = case.oracle
    if case.frozen:
        return
    sizes = np.where(y > 0, y, y[y > 0].min(initial=oracle.size))
    push = (oracle.start - y) * oracle.read
    push *= 1e-6 / max(abs(push / sizes).max(), 1)
    slowest = abs(found.eigenvalues).min(initial=oracle.pace) * case.description.time_scale
    until = case.description.time_scale * (30 / slowest) ** (1 / oracle.memory[2].min())
    run = case.ask("simulate", case.started_at(y + push), until=until, label="run from close by")
    if run is not None and (abs(run.y.T - y) > 0.05 * sizes)[:, oracle.read].any():
        detail = f"from {case.text(y)} to {case.text(run.y[:, -1])}"
        case.contradict("a run leaves a stable state", detail, run.warnings, INEXACT)


def check_runs(case):
    """Order 1 against SciPy, and the model's own orders against the integral equation."""
    oracle, right = case.oracle, case.ordinary_run
    is_ordinary = set(case.model.orders.values()) == {1}
    ordinary = case.solution
    if not is_ordinary:
        model = case.model.with_values({"order": 1})
        ordinary = case.ask("simulate", model, case.times, rtol=1e-8, label="simulate at order 1")
    # Below this depth SciPy has lost the infection, and so the time of its return.
    is_followed = abs(right[oracle.infected & oracle.occupied(oracle.start)]) > 1e-32 * oracle.size
    count = np.append(is_followed.all(axis=0), False).argmin()
    if ordinary is None:
        if count == len(case.times):
            case.contradict("run refused", case.remarks[-1])
    elif count and (gap := distance(ordinary.y[:, :count], right[:, :count])) > 1e-5:
        tighter = oracle.run(oracle.start, case.times[:count], rtol=1e-12)
        if tighter.shape[1] == count and distance(right[:, :count], tighter) < gap / 10:
            case.contradict("order 1", f"off by {gap:.2g}", ordinary.warnings, INEXACT)
    if not is_ordinary:
        check_integral_equation(case, case.times[[3, -1]])


def check_integral_equation(case, times):
    oracle = case.oracle
    if (run := case.solution) is None:
        if not any("ill-posed" in text for text in case.remarks if " refuses: " in text):
            case.contradict("run refused", case.remarks[-1])
        return
    for t in times:
        try:
            (rough, _), (gap, size) = (defect(oracle, run, t, panels) for panels in (60, 134))
        except fracepi.SolverError:  # the quadrature reads the run at 1e-13 of its length
            return case.tally("a run read just after its start", "refused")
        case.tally("a run read just after its start", "read")
        if not (abs(gap) <= 1e-6 * size + 10 * abs(gap - rough) + 1e-13 * oracle.size).all():
            detail = f"off by {abs(gap / size).max():.2g} at t = {t:g}"
            return case.contradict("integral equation", detail, run.warnings, INEXACT)
    if run.y.min() < -1e-6 * oracle.size:
        case.contradict(
            "negative count", f"{run.y.min():.3g}", run.warnings, "below zero|ill-posed"
        )


QUICK = [check_r0, check_equilibria, check_stability, check_runs]
