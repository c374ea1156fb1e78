"""What `analyze` and `report` say in words, against runs."""

import json
import math
import re
import tempfile
from pathlib import Path

import numpy as np

_IN_FULL, _REPORTED = 10, 100  # one model in so many: formulas and figures are slow
_SETTLES = re.compile(r"persists, and settles at (?:(\w+) = )?(\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)")


def _check_outbreak(case, text):
    oracle, run = case.oracle, case.solution
    if run is None or case.frozen or not re.search(r"cannot start an outbreak\.", text):
        return
    hosts = oracle.infected & oracle.hosts
    peak, first = run.y[hosts].sum(axis=0).max(), oracle.start[hosts].sum()
    if peak > 1.5 * first:
        case.contradict("an outbreak starts", f"From {first:.5g} to {peak:.5g}: {text}")


def _check_long_run(case, text):
    """With memory a run may end at another stable state, so then all runs must agree."""
    oracle, (_, zero, arrived) = case.oracle, case.destinations[0]
    settles, dies = _SETTLES.search(text), re.search("(infection|it) dies out|burns out", text)
    dies = dies and not re.search(r"From (some|other) starts it dies out", text)
    case.tally("long run", "persists" if settles else "dies out" if dies else "other")
    if not arrived:
        return
    if set(case.model.orders.values()) != {1}:
        is_alone = sum(each.stable is not False for each in case.states) == 1
        if not (is_alone and oracle.is_stable(zero)):
            return
    if settles:
        right = zero[np.isin(oracle.names, settles[1]) if settles[1] else oracle.infected].sum()
        if not math.isclose(float(settles[2].replace(",", "")), right, rel_tol=0.02):
            case.contradict("where it settles", f"{text} It ends at {case.text(zero)}")
    elif dies and zero[oracle.infected].any():
        case.contradict("it does not die out", f"{text} It ends at {case.text(zero)}")


def whole_analysis(case):
    """The analysis, or None. What it leaves out or takes back is put on record."""
    if (found := case.analysis) is None:
        return case.contradict("analysis refused", case.remarks[-1])
    for part, reason in found.skipped.items():
        case.tally(f"part {part} of analyze", "skipped")
        case.remarks.append(f"analyze skips {part}: {reason}")
    for text in found.warnings:
        if re.search("but a run from near it|yet in a run|does not attract every", text):
            case.contradict("analyze refutes its own verdict", text, [text], ".")
    return found


def check_sentences(case):
    if (found := whole_analysis(case)) is None:
        return
    if found.r0:
        _check_outbreak(case, found.r0.summary())
    if found.long_run:
        _check_long_run(case, found.long_run.summary())
    if case.description.seed % _IN_FULL == 1:
        json.dumps([found.summary(), found.to_dict()])
    if case.description.seed % _REPORTED == 51:
        with tempfile.TemporaryDirectory() as folder:
            report = case.ask("report", case.model, Path(folder, "out"), samples=50, **case.frozen)
        if report is None:
            return case.contradict("report refused", case.remarks[-1])
        for fault in report.faults:
            case.contradict("raw error in the report", fault)
        _check_outbreak(case, report.summary())
        _check_long_run(case, report.summary())
