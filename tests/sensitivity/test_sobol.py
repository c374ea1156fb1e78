import math

import numpy as np
import pytest
from scipy import stats

import fracepi
from fracepi.sensitivity.sobol_indices import indices

ISHIGAMI = "sin(k) + 7 * sin(A)^2 + 0.1 * idle^4 * sin(k)"


def ishigami_indices():
    first = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2
    second, joint = 49 / 8, 0.01 * math.pi**8 * 8 / 225
    whole = first + second + joint
    return np.array([[first, second, 0], [first + joint, second, joint]]) / whole


def test_ishigami_function(decay):
    vary = dict.fromkeys(decay.parameters, (-math.pi, math.pi))
    table = fracepi.sobol(decay, ISHIGAMI, vary=vary, samples=8192)
    for kind, exact in zip(("first", "total"), ishigami_indices(), strict=True):
        np.testing.assert_allclose(table[kind], exact, atol=0.005)
        assert ((table[f"{kind}_low"] < exact) & (exact < table[f"{kind}_high"])).all()


def test_r0_of_sir_is_a_product_of_known_variances(sir):
    table = fracepi.sobol(sir, spread=0.6)
    mean_inverse = math.log(1.6 / 0.4) / 1.2
    u, v = 0.6**2 / 3, 1 / (0.4 * 1.6) / mean_inverse**2 - 1  # squared coefficients of variation
    whole = u + v + u * v
    np.testing.assert_allclose(table["first"], np.array([u, v]) / whole, atol=0.005)
    np.testing.assert_allclose(table["total"], (np.array([u, v]) + u * v) / whole, atol=0.005)


def test_a_solved_output_agrees_with_its_closed_form(decay):
    solved = fracepi.sobol(decay, "final(y)", samples=256)
    exact = fracepi.sobol(decay, "A * exp(-4 * k)", samples=256)
    np.testing.assert_allclose(solved, exact, atol=1e-5)
    assert solved.loc["idle"].tolist() == [0] * 6


def ishigami_runs(random, count):
    a, b = random.uniform(-math.pi, math.pi, (2, count, 3))
    x = np.stack([a, b, *(np.where(np.arange(3) == j, b, a) for j in range(3))], axis=1)
    return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2


def test_the_estimators_are_those_of_scipy():
    runs = ishigami_runs(np.random.default_rng(0), 128)
    given = {"f_A": runs[None, :, 0], "f_B": runs[None, :, 1], "f_AB": runs.T[2:, None]}
    found, peer = indices(runs), stats.sobol_indices(func=given, n=128)
    np.testing.assert_allclose(found["first"], peer.first_order, rtol=1e-10)
    np.testing.assert_allclose(found["total"], peer.total_order, rtol=1e-10)


def test_intervals_cover_the_true_value_for_independent_samples():
    random = np.random.default_rng(1)
    trials = [indices(ishigami_runs(random, 512)) for _ in range(300)]
    for kind, exact in zip(("first", "total"), ishigami_indices(), strict=True):
        covered = [(t[f"{kind}_low"] < exact) & (exact < t[f"{kind}_high"]) for t in trials]
        assert 0.92 < np.mean(covered) < 0.98


def test_failed_runs_and_rounded_counts_are_told(blow_up):
    table = fracepi.sobol(blow_up, "final(b / y)", vary={"a": (0.1, 1.1), "b": None}, samples=60)
    told = " ".join(table.attrs["warnings"])
    assert table.attrs["failed"] == pytest.approx(25.6, abs=3)
    assert "of 256 runs failed" in told
    assert "64 samples were drawn" in told
    assert "sample with a failed run" in told


@pytest.mark.parametrize("seed", [1, 2])
def test_one_value_has_no_interactions_and_no_more_than_all_the_variance(sir, seed):
    summary = fracepi.sobol(sir, "beta", samples=32, vary="beta", seed=seed).attrs["summary"]
    assert summary.endswith(("(98%), by total index.", "(100%), by total index."))
