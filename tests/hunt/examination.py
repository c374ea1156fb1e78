"""Runs the checks on the model of one seed."""

import logging
import time
import traceback

import numpy as np

from hunt.case import Case
from hunt.claims import check_claims
from hunt.extended import EXTENDED, generate_extended
from hunt.generator import generate
from hunt.invariance import check_invariance, check_totals_of_flows
from hunt.quick import QUICK
from hunt.reprinting import check_latex
from hunt.sentences import check_sentences
from hunt.stratified import STRATIFIED, generate_stratified
from hunt.thorough import check_elasticities, check_global_stability, check_well_posedness

EVERY = [
    *QUICK,
    check_elasticities,
    check_well_posedness,
    check_global_stability,
    check_sentences,
    check_invariance,
    check_totals_of_flows,
    check_claims,
]


def cross_examine(case, checks):
    """Any error that gets this far is no `FracepiError`, and so a finding itself."""
    logger = logging.getLogger("fracepi")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        for check in checks:
            try:
                with np.errstate(all="ignore"):
                    check(case)
            except Exception:
                case.contradict("raw error", traceback.format_exc(limit=-9))
    finally:
        logger.setLevel(level)
    return case


def examine(seed, quick=False, extended=False, strata=False, latex=False):
    """A record that JSON can hold."""
    began = time.process_time()
    if strata:
        flat, text = generate_stratified(seed)
        case = cross_examine(Case(flat, text=text), STRATIFIED)
    elif latex:
        description = generate_extended(seed) if extended else generate(seed)
        case = cross_examine(Case(description), [check_latex])
    elif extended:
        case = cross_examine(Case(generate_extended(seed)), EXTENDED)
    else:
        case = cross_examine(Case(generate(seed)), QUICK if quick else EVERY)
    return {
        "seed": seed,
        "flags": {"quick": quick, "extended": extended, "strata": strata, "latex": latex},
        "contradictions": [each._asdict() for each in case.contradictions],
        "counts": dict(case.counts),
        "remarks": list(dict.fromkeys(case.remarks)),
        "seconds": round(time.process_time() - began, 3),
    }
