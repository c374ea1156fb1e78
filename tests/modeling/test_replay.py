"""A tape that is much in use is replayed, and must then give the very same numbers."""

import itertools

import numpy as np
import pytest
from textbook import model_of

from fracepi.modeling.replay import NotReplayable, Pending
from fracepi.modeling.tape import Tape

RATES = [
    "b*S*I/(S + I) - I + 2*pi",
    "sqrt(S)*I + I/(1 + sqrt(I))",
    "S^b*I^2 + (1 - I/9)^(60*b)",
    "max(S, I, b) - min(S, 1)*abs(I - S)",
    "exp(-b*I)*log(1 + S) + tanh(S*I)",
    "b*S - S*b + 3",
]


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("clean", [False, True])
def test_a_replay_gives_what_a_new_tape_does(rate, clean):
    dynamics = model_of(f"""
        equations = {{ S = "{rate}", I = "b" }}
        initial = {{ S = 1, I = 1 }}
        parameters = {{ b = 1 }}
    """).dynamics
    grid = np.array(list(itertools.product([0, 0.5, 1, 7], repeat=3)))
    used = Tape(dynamics, dynamics.equations.values())
    for points in [*grid, grid.T, grid[:1].T]:
        scope = dict(zip("SIb", points, strict=True))
        new = Tape(dynamics, dynamics.equations.values())
        found = (tape.linearise(scope, ["S", "I", "b"], clean=clean) for tape in (used, new))
        np.testing.assert_equal(*found)
    assert used._replays and not new._replays


@pytest.mark.parametrize("look", [bool, float, np.asarray, np.any, np.add.reduce])
def test_arithmetic_that_looks_at_its_numbers_is_refused(look):
    with pytest.raises(NotReplayable):
        look(Pending() + 1)
