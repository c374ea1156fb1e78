"""`verify`: the verdict on each claim of a model file, by itself and among the others."""

import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from fracepi.analysis.plain_text import formula_text
from fracepi.analysis.proofs.lyapunov import check_lyapunov_of
from fracepi.analysis.proofs.verdicts import PROVED, REFUTED, SAMPLED
from fracepi.analysis.rates.system import System
from fracepi.errors import FracepiError
from fracepi.modeling import Model
from fracepi.modeling.changes import changed_values, in_scenario
from fracepi.modeling.model import Claim
from fracepi.modeling.traits import EVERY_KIND, check_traits, handles
from fracepi.modeling.values import is_single_order
from fracepi.progress import reporter
from fracepi.reporting.verification.claims import (
    STABILITIES,
    Printed,
    Statement,
    describe_gap,
    read_claims,
)
from fracepi.reporting.verification.explanations import conventions, rounding_remark
from fracepi.reporting.verification.formulas import FormulaCheck
from fracepi.reporting.verification.quantities import (
    AGREES,
    DIFFERS,
    TO_A_MILLIONTH,
    TO_THE_DIGITS,
    UNCHECKED,
    AbsentError,
    Finding,
    Reading,
    Setting,
    UncheckedError,
)
from fracepi.wording import Caution, listed

_COLUMNS = (
    *("quantity", "scenario", "form", "printed", "computed", "agrees", "verdict", "difference"),
    *("relative_difference", "remark", "computed_formula", "differs_at", "note"),
)
_COARSE = 0.05


@handles(*EVERY_KIND)
def verify(
    model: Model,
    *,
    time: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Recompute each value and formula that the model file lists under `claims`.

    A value agrees if the computed one rounds to its digits. A formula is compared at the file's
    parameter values and at up to 12 other sets, which is strong evidence but no proof.

    Parameters
    ----------
    model : Model
        Each claim is checked in its own scenario, with any values changed since the file was read.
    time : float, optional
        The time at which to freeze rates that change with time.
    progress : callable, optional
        Called with the number of claims done, and their total.

    Returns
    -------
    pandas.DataFrame
        A row for each claim: its `quantity`, `scenario`, `form`, `printed` text and `note`;
        `computed`, a number or a word, and `computed_formula`; the `verdict`, which is "agrees",
        "differs" or "not checked", and `agrees`, true for the first alone; the `difference`,
        `relative_difference` and a `remark` on them; and `differs_at`, the parameters at which a
        formula differs or the state at which a Lyapunov function fails. `attrs` holds "summary",
        "warnings", and "formulas", which has the printed and the computed formula of a row.

    Raises
    ------
    ModelError
        If a claim is malformed.

    Examples
    --------
    >>> import fracepi
    >>> fracepi.verify(fracepi.load("seiar-covid"))["verdict"].tolist()
    ['differs']
    """
    statements, tell = read_claims(model), reporter(progress)
    if time is not None:
        System(model, time)  # refuses a wrong time now, not claim by claim
    changes = changed_values(model)
    settings: dict[str | None, Setting] = {}
    findings = []
    for index, statement in enumerate(statements):
        scenario = statement.claim.scenario
        if scenario not in settings:
            settings[scenario] = Setting(in_scenario(model, scenario).with_values(changes), time)
            check_traits(settings[scenario].model, EVERY_KIND, "verify")
        findings.append(_check(settings[scenario], statement))
        tell(index + 1, len(statements))
    pairs = list(zip(statements, _taken_together(statements, findings), strict=True))
    rows = [_row(statement.claim, finding) for statement, finding in pairs]
    formulas = {
        index: {"printed": statement.formula, "computed": finding.formula}
        for index, (statement, finding) in enumerate(pairs)
        if statement.formula is not None
    }
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=object)
    table = table.astype({"agrees": bool, "difference": float, "relative_difference": float})
    if all(isinstance(value, float) for value in table["computed"]):
        table = table.astype({"computed": float})
    warnings = [text for setting in settings.values() for text in setting.warnings]
    changed = list(dict.fromkeys("the order" if is_single_order(x) else x for x in changes))
    if model.operator != model.as_written.operator:
        changed.append("the operator")
    if rows and changed:
        text = f"The claims are checked with {listed(changed)} changed from the file."
        warnings.insert(0, Caution("changed-values", text))
    table.attrs = {
        "summary": _summary(Counter(table["verdict"])),
        "warnings": list(dict.fromkeys(warnings)),
        "formulas": formulas,
    }
    return table


def _row(claim: Claim, finding: Finding) -> dict[str, Any]:
    return {
        "quantity": claim.quantity,
        "scenario": claim.scenario or "",
        "form": "value" if claim.formula is None else "formula",
        "printed": claim.formula or claim.value,
        "computed": finding.computed,
        "agrees": finding.verdict == AGREES,
        "verdict": finding.verdict,
        "difference": finding.difference,
        "relative_difference": finding.relative_difference,
        "remark": finding.remark,
        "computed_formula": formula_text(finding.formula) or "",
        "differs_at": finding.differs_at,
        "note": claim.note or "",
    }


def _summary(counts: Counter[str]) -> str:
    total = counts.total()
    if not total:
        return "The model file has no claims to check."
    phrases = {
        AGREES: ("agrees with what is computed", "agree with what is computed"),
        DIFFERS: ("differs", "differ"),
        UNCHECKED: ("could not be checked", "could not be checked"),
    }
    if total == 1:
        return f"The one claim {phrases[next(iter(counts))][0]}."
    parts = [f"{counts[v]} {words[counts[v] > 1]}" for v, words in phrases.items() if counts[v]]
    return f"Of {total} claims, {listed(parts)}."


def _check(setting: Setting, statement: Statement) -> Finding:
    found = _verdict(setting, statement)
    if found.verdict != DIFFERS or not math.isfinite(found.difference):
        return found
    remarks = [found.remark]
    # An explanation is a courtesy: the verdict stands where none can be worked out.
    with contextlib.suppress(FracepiError):
        for where, claim, remark in conventions(setting, statement, found):
            if _verdict(where, claim).verdict == AGREES:
                remarks.append(remark)
                break
    if statement.number is not None:
        with contextlib.suppress(FracepiError):
            remarks.append(rounding_remark(setting, statement, statement.number, found.compared[1]))
    return found._replace(remark=" ".join(filter(None, remarks)))


def _verdict(setting: Setting, statement: Statement) -> Finding:
    try:
        if statement.topic == "lyapunov":
            return _lyapunov(setting, statement)
        if statement.formula is not None:
            return FormulaCheck(setting, statement, statement.formula).finding()
        if statement.number is not None:
            return _value(setting, statement, statement.number)
        return _stability(setting, statement)
    except AbsentError as reason:
        return Finding(DIFFERS, str(reason))
    except FracepiError as reason:
        return Finding(UNCHECKED, str(reason))


def _value(setting: Setting, statement: Statement, printed: Printed) -> Finding:
    readings = setting.readings(statement)
    nearest = min(readings, key=lambda reading: abs(printed.value - reading.value))
    computed = nearest.value
    excess, gap = printed.excess(computed) - nearest.floor, abs(printed.value - computed)
    if nearest.error and abs(printed.real.excess(computed.real)) <= nearest.error:
        remark = f"The solver's error, about {nearest.error:.1g}, is too large to decide."
        return Finding(UNCHECKED, remark, computed, (printed.value, computed))
    if excess > 0:
        remark = f"The printed value {describe_gap(printed.value, computed, printed.real.unit)}."
    elif gap > _COARSE * abs(computed) + nearest.floor:
        remark = "Agrees to the digits printed, which are few."
    elif gap <= (printed.real.unit + printed.imag.unit) / 2:
        remark = TO_THE_DIGITS
    else:
        remark = TO_A_MILLIONTH
    if (count := len({id(reading.equilibrium) for reading in readings})) > 1:
        remark += f" It is compared with the nearest of {count} endemic states."
    found = Finding(DIFFERS if excess > 0 else AGREES, remark, computed, (printed.value, computed))
    matches = [k for k, each in enumerate(readings) if printed.excess(each.value) <= each.floor]
    return found._replace(readings=readings, matches=matches)


def _stability(setting: Setting, statement: Statement) -> Finding:
    states = setting.states(statement.kind)
    for state in states:
        if state.stable is None or state.artefact:
            raise UncheckedError(state.verdict())
    if len({state.stable for state in states}) > 1:
        raise UncheckedError("The model has both stable and unstable endemic states here.")
    verdict = AGREES if states[0].stable == STABILITIES[statement.word] else DIFFERS
    return Finding(verdict, states[0].verdict(), "stable" if states[0].stable else "unstable")


def _lyapunov(setting: Setting, statement: Statement) -> Finding:
    setting.states(statement.kind)
    function = str(statement.claim.formula)
    found = check_lyapunov_of(setting.system, function, statement.kind)
    setting.warnings += found.warnings
    if found.verdict == REFUTED:
        remark = f"Refuted on {found.domain}. {found.reason}"
        return Finding(DIFFERS, remark, REFUTED, differs_at=found.point)
    if found.verdict == PROVED and found.ignores:
        remark = f"It never rises on {found.domain}, but it ignores {listed(found.ignores)}."
        return Finding(UNCHECKED, remark, found.verdict)
    if found.verdict == PROVED:
        return Finding(AGREES, f"Proved at the file's values, on {found.domain}.", PROVED)
    if found.verdict == SAMPLED:
        remark = f"No counterexample in {found.samples:,} states, which is not a proof. "
        remark += f"They were drawn from {found.domain}."
        return Finding(AGREES, remark, SAMPLED)
    return Finding(UNCHECKED, found.reason, found.verdict)


class Row(NamedTuple):
    number: int
    statement: Statement
    finding: Finding

    @property
    def states(self) -> frozenset[int]:
        """The equilibria at which the claim agrees."""
        readings = self.finding.readings
        return frozenset(id(readings[place].equilibrium) for place in self.finding.matches)


def _taken_together(statements: list[Statement], findings: list[Finding]) -> list[Finding]:
    """The findings, less those that agree only at odds with others. Earlier claims win a tie."""
    groups = defaultdict(list)
    for number, (statement, finding) in enumerate(zip(statements, findings, strict=True), 1):
        if finding.readings and finding.readings[0].equilibrium is not None:
            groups[statement.claim.scenario, statement.kind].append(Row(number, statement, finding))
    changed: dict[int, Finding] = {}
    for rows in groups.values():
        agreeing = [row for row in rows if row.finding.verdict == AGREES and row.finding.matches]
        states = _states_meant(agreeing, _count_of_states(rows))
        kept = [row for row in agreeing if row.states & states]
        changed |= {
            r.number: _of_another_state(r, kept, states) for r in agreeing if not r.states & states
        }
        # One eigenvalue may well be printed both as a formula and as a number.
        for is_value in (True, False):
            own = [row for row in kept if (row.statement.formula is None) == is_value]
            changed |= _repeated([r for r in own if r.statement.topic == "eigenvalue"], states)
    return [changed.get(number, finding) for number, finding in enumerate(findings, 1)]


def _count_of_states(rows: list[Row]) -> int:
    """A paper speaks of two states by giving two values of one quantity, or two spectra."""
    versions, spectra = defaultdict(set), Counter[bool]()
    size = 1
    for row in rows:
        statement = row.statement
        if statement.topic == "eigenvalue":
            spectra[statement.formula is None] += 1
            size = max(size, len(row.finding.readings[0].state))
        else:
            versions[statement.topic, statement.name].add(row.states or statement.claim)
    return max([1, *map(len, versions.values()), *(-(-n // size) for n in spectra.values())])


def _states_meant(rows: list[Row], count: int) -> set[int]:
    chosen: set[int] = set()
    for _ in range(count):
        open_rows = [row for row in rows if not row.states & chosen] or rows
        votes = Counter(state for row in open_rows for state in sorted(row.states - chosen))
        chosen.update(state for state, _ in votes.most_common(1))
    return chosen


def _against(row: Row, readings: list[Reading], remark: str) -> Finding:
    found = row.finding._replace(verdict=DIFFERS, remark=remark, formula=None)
    printed = found.compared[0]
    if not readings:
        return found
    nearest = min((reading.value for reading in readings), key=lambda value: abs(value - printed))
    return found._replace(computed=nearest, compared=(printed, nearest))


def _claims_text(rows: list[Row]) -> str:
    return ("claims " if len(rows) > 1 else "claim ") + listed(str(row.number) for row in rows)


def _of_another_state(row: Row, kept: list[Row], states: set[int]) -> Finding:
    others = [each for each in kept if not each.states & row.states] or kept
    remark = (
        f"It belongs to a different endemic state from {_claims_text(others)}: no one state has "
        "these values. If two states are meant, give each a scenario, or a quantity for both."
    )
    return _against(row, [r for r in row.finding.readings if id(r.equilibrium) in states], remark)


def _repeated(rows: list[Row], states: set[int]) -> dict[int, Finding]:
    """Gives each claim an eigenvalue of its own, moving earlier claims where that makes room."""
    holders: dict[int, Row] = {}

    def seat(row: Row, tried: set[int]) -> bool:
        for place in row.finding.matches:
            if place not in tried and id(row.finding.readings[place].equilibrium) in states:
                tried.add(place)
                if place not in holders or seat(holders[place], tried):
                    holders[place] = row
                    return True
        return False

    changed = {}
    for row in [row for row in rows if not seat(row, set())]:
        rivals = sorted(holders[place] for place in row.finding.matches if place in holders)
        occurs = "is simple" if len(rivals) == 1 else f"occurs only {len(rivals)} times"
        remark = f"This eigenvalue {occurs}, and is already given in {_claims_text(rivals)}."
        readings = enumerate(row.finding.readings)
        free = [r for place, r in readings if place not in holders and id(r.equilibrium) in states]
        changed[row.number] = _against(row, free, remark)
    return changed
