"""The memory c1 I^a[f] as a sum of exponentials, after Guglielmi and Hairer (arXiv:2506.04188).

t^(a-1)/Γ(a) = (sin πa / π) ∫ exp((1-a)x) exp(-t e^x) dx. The trapezoid rule turns this into
Σ w_k exp(-λ_k t), and each mode obeys z' = -λ z + f. Both tails are geometric series and are
summed: the slow one into a mode with λ = 0 and the first few modes, and the fast one into c0.

The fast cut follows the step size rather than being placed in advance, since a problem's
shortest time scale is known only once it has been met. A mode much faster than the step holds
z = f/λ, so it can join or leave the fast tail at any time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fracepi.numerics.compiled import kernel, rare_kernel, small_kernel, vector_kernel
from fracepi.numerics.intrinsics import Arena, carve
from fracepi.numerics.operators import Array
from fracepi.numerics.problem import Problem
from fracepi.numerics.tableau import EIGENVALUES, FROM_BASIS, STAGES
from fracepi.numerics.triples import Triples, part, real_sum, thrice, triple

_BLOCK = 4  # modes come in whole vectors
_FASTEST_RATE = 1e300
_TAIL_EASE = 10.0  # each tail errs by about a tenth of the power that bounds it
_WINDOW = np.dtype(
    [("active", "i8"), ("known", "i8"), ("rate_ratio", "f8"), ("reach", "f8")], align=True
)
# The rows of `Memory.lattice` and of `Memory.lumped`.
_RATE, _DECAY, _REAL, _RE1, _IM1, _RE2, _IM2 = range(7)
_SLOW_WEIGHT, _SLOW_STATE, _WEIGHT_RATIO, _FAST_TAIL = range(4)

_MU0, _MU1, _MU2 = EIGENVALUES
_END0, _END1, _END2 = FROM_BASIS[STAGES - 1] * EIGENVALUES


class Memory(NamedTuple):
    lattice: Array  # [row, mode]: λ, and for the present step 1/(1 + hμλ) for each μ
    weights: Array  # [component, mode]
    states: Array  # [component, mode]: w z
    lumped: Array  # [row, component]; the slow state includes y(0)
    window: Any


@rare_kernel
def new_memory(arena: Arena, n: int, capacity: int) -> Memory:
    return Memory(
        carve(arena, (7, capacity), np.float64),
        carve(arena, (n, capacity), np.float64),
        carve(arena, (n, capacity), np.float64),
        carve(arena, (4, n), np.float64),
        carve(arena, (1,), _WINDOW),
    )


def capacity_for(lowest_order: float) -> int:
    """Room for the modes of any run. Each tenfold fall in a rate spans 1/a decades of time."""
    if lowest_order == 1:
        return 2 * _BLOCK
    decades = min(620.0, 60 + 20 / lowest_order)
    return 16 * int(decades / 2) + 8


@small_kernel
def _spread_slow_tail(weights: Array, weight_ratio: float, r: float) -> float:
    """Add to the first three modes what gives them its first three moments. Their sum.

    In units of the first, their rates are 1, r and r², and the shares are Lagrange's.
    """
    s = r * r
    m1 = weights[0] / (weight_ratio * r - 1)
    m2 = weights[0] / (weight_ratio * s - 1)
    m3 = weights[0] / (weight_ratio * s * r - 1)
    first = (m3 - (r + s) * m2 + r * s * m1) / ((1 - r) * (1 - s))
    second = (m3 - (1 + s) * m2 + s * m1) / (r * (r - 1) * (r - s))
    third = (m3 - (1 + r) * m2 + r * m1) / (s * (s - 1) * (s - r))
    weights[0], weights[1], weights[2] = weights[0] + first, weights[1] + second, weights[2] + third
    return float(first + second + third)


@kernel
def reset(memory: Memory, problem: Problem, y: Array, horizon: float, accuracy: float) -> None:
    """Lay out a kernel of relative error `accuracy`, with no past, from the state y."""
    window, lumped = memory.window[0], memory.lumped
    spacing = math.pi**2 / (1 - math.log(accuracy))
    rates, ratio = memory.lattice[_RATE], math.exp(spacing)
    rates[0] = (_TAIL_EASE * accuracy) ** 0.25 / horizon / math.sqrt(ratio)
    for k in range(1, _BLOCK):
        rates[k] = rates[k - 1] * ratio
    lowest = 1.0
    for i in range(y.size):
        a, weights = problem.a[i], memory.weights[i]
        lowest = min(lowest, a)
        weights[0] = problem.c1[i] * math.sin(math.pi * min(a, 1 - a)) / math.pi * spacing
        weights[0] *= rates[0] ** (1 - a)
        rise = math.expm1((1 - a) * spacing)
        for k in range(1, _BLOCK):
            weights[k] = weights[k - 1] * (1 + rise)
        slow_sum = problem.c1[i] if a == 1 else weights[0] / rise
        lumped[_SLOW_WEIGHT, i] = slow_sum - _spread_slow_tail(weights, 1 + rise, ratio)
        lumped[_SLOW_STATE, i] = y[i]
        lumped[_WEIGHT_RATIO, i] = 1 + rise
        lumped[_FAST_TAIL, i] = -1 / math.expm1(-a * spacing)
    window.rate_ratio, window.active, window.known = ratio, 0, _BLOCK
    # Lumping the modes above λ errs by (hλ)^-(1+a).
    window.reach = 0.0 if lowest == 1 else (_TAIL_EASE * accuracy) ** (-1 / (1 + lowest))


@small_kernel
def slow_state(memory: Memory, i: int) -> float:
    """Where a = 1, all of component i but its c0 term."""
    return memory.lumped[_SLOW_STATE, i]


@small_kernel
def subtract(memory: Memory, i: int, amount: float) -> None:
    """Take a constant off the equation of component i."""
    memory.lumped[_SLOW_STATE, i] -= amount


@small_kernel
def forget(memory: Memory, i: int) -> None:
    """Empty a component with a = 1."""
    memory.lumped[_SLOW_STATE, i] = 0.0


@kernel
def fit_to_step(memory: Memory, h: float, past_rate: Array) -> bool:
    """Keep just the modes that a step h needs. False if there is no room for them."""
    window, rates = memory.window[0], memory.lattice[_RATE]
    if window.reach == 0:
        return True
    while window.active > _BLOCK and rates[window.active - _BLOCK] * h >= window.reach:
        window.active -= _BLOCK
    while window.active == 0 or rates[window.active] * h < window.reach:
        end = window.active + _BLOCK
        if end >= rates.size or rates[window.active] > _FASTEST_RATE:
            return False
        for k in range(window.known, end + 1):
            rates[k] = rates[k - 1] * window.rate_ratio
        for i in range(past_rate.size):
            weights = memory.weights[i]
            for k in range(window.known, end + 1):
                weights[k] = weights[k - 1] * memory.lumped[_WEIGHT_RATIO, i]
            for k in range(window.active, end):
                memory.states[i, k] = weights[k] / rates[k] * past_rate[i]
        window.active, window.known = end, max(window.known, end + 1)
    return True


@vector_kernel
def eliminate(
    memory: Memory, h: float, c0: Array, y: Array, offsets: Triples, gains: Triples
) -> None:
    """Reduce the stage equations to Y - y = offset + G F in each basis.

    offset = y(0) - y + Σ w z / (1 + hμλ),    G = c0 + Σ w hμ / (1 + hμλ).
    """
    active, table, lumped = memory.window[0].active, memory.lattice, memory.lumped
    states, weights = memory.states, memory.weights
    for k in range(active):
        x = h * table[_RATE, k]
        re1, im1 = 1 + x * _MU1.real, x * _MU1.imag
        re2, im2 = 1 + x * _MU2.real, x * _MU2.imag
        size0, size1, size2 = 1 + x * _MU0.real, re1 * re1 + im1 * im1, re2 * re2 + im2 * im2
        shared = 1 / (size0 * size1 * size2)  # one division for three
        real, shrink1, shrink2 = (
            shared * size1 * size2,
            shared * size0 * size2,
            shared * size0 * size1,
        )
        re1, im1, re2, im2 = re1 * shrink1, -im1 * shrink1, re2 * shrink2, -im2 * shrink2
        table[_REAL, k] = real
        table[_RE1, k], table[_IM1, k], table[_RE2, k], table[_IM2, k] = re1, im1, re2, im2
        table[_DECAY, k] = 1 - x * (
            _END0.real * real
            + (_END1.real * re1 - _END1.imag * im1)
            + (_END2.real * re2 - _END2.imag * im2)
        )
    for i in range(y.size):
        s0 = s1 = s2 = s3 = s4 = w0 = w1 = w2 = w3 = w4 = 0.0
        for k in range(active):
            state, weight = states[i, k], weights[i, k]
            s0, w0 = s0 + state * table[_REAL, k], w0 + weight * table[_REAL, k]
            s1, w1 = s1 + state * table[_RE1, k], w1 + weight * table[_RE1, k]
            s2, w2 = s2 + state * table[_IM1, k], w2 + weight * table[_IM1, k]
            s3, w3 = s3 + state * table[_RE2, k], w3 + weight * table[_RE2, k]
            s4, w4 = s4 + state * table[_IM2, k], w4 + weight * table[_IM2, k]
        base, slow = lumped[_SLOW_STATE, i] - y[i], lumped[_SLOW_WEIGHT, i]
        instant = c0[i] + lumped[_FAST_TAIL, i] * memory.weights[i, active] / table[_RATE, active]
        offsets[i] = thrice(base) + triple(s0, complex(s1, s2), complex(s3, s4))
        sums = thrice(slow) + triple(w0, complex(w1, w2), complex(w3, w4))
        gains[i] = thrice(instant) + triple(_MU0, _MU1, _MU2) * (sums * h)


@vector_kernel
def advance(memory: Memory, h: float, rates: Triples) -> None:
    """Move the modes to the end of the step for which `eliminate` was last called."""
    active, table = memory.window[0].active, memory.lattice
    states, weights = memory.states, memory.weights
    for i in range(rates.size):
        f = triple(_END0, _END1, _END2) * h * rates[i]
        f0, f1, f2 = part(f, 0).real, part(f, 1), part(f, 2)
        memory.lumped[_SLOW_STATE, i] += memory.lumped[_SLOW_WEIGHT, i] * real_sum(f)
        for k in range(active):
            forcing = (
                f0 * table[_REAL, k]
                + (f1.real * table[_RE1, k] - f1.imag * table[_IM1, k])
                + (f2.real * table[_RE2, k] - f2.imag * table[_IM2, k])
            )
            states[i, k] = states[i, k] * table[_DECAY, k] + weights[i, k] * forcing
