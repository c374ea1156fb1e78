"""Local stability: no zero of det(I - diag(c0 + c1 s^(-a)) J) has Re s ≥ 0."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracepi.analysis.rates.matrices import blocks
from fracepi.errors import ArgumentError
from fracepi.modeling.tape import ROUND_OFF
from fracepi.numerics.operators import (
    Array,
    Coefficients,
    check_normalization,
    check_operator,
    check_order,
    coefficients,
)

Spectrum = NDArray[np.complex128]

ZERO_EIGENVALUE = "an eigenvalue is zero"
ON_THE_BOUNDARY = "it is on the boundary of stability"
SLOW = 1e-4  # of the slowest rate: growth below this is not told from a zero eigenvalue
_WORST_CONDITION = 1e7  # a double eigenvalue moves by the square root of the rounding error
_UP = math.pi / 2
_MOST_STEPS = 20_000
_ON_THE_AXIS = 1e11  # a gain this large means a zero within rounding of the axis


class Stability(NamedTuple):
    """`stable` is None where the linearisation does not decide; `reason` then says why."""

    stable: bool | None
    eigenvalues: Spectrum
    critical_order: float | None
    artefact: bool = False
    reason: str = ""

    @property
    def label(self) -> str:
        if self.stable is None:
            return "undecided"
        return "artefact" if self.artefact else "stable" if self.stable else "unstable"


def is_stable(
    jacobian: ArrayLike,
    order: ArrayLike,
    operator: str = "caputo",
    *,
    normalization: str = "standard",
    time_scale: float = 1.0,
) -> bool | None:
    """Whether an equilibrium with this Jacobian is locally asymptotically stable.

    With one order this is Matignon's test. With unequal orders, the zeros of the characteristic
    function in the right half-plane are counted by the argument principle. Under `abc` and `cf` a
    large real eigenvalue passes the test. That is an artefact, which `equilibria` flags.

    Parameters
    ----------
    jacobian : array_like
        A real square matrix.
    order : float or array_like
        One order in (0, 1], or one for each row.
    operator, normalization, time_scale : optional
        The fractional derivative ("caputo", "abc" or "cf"), as in a model file's [memory] table.

    Returns
    -------
    bool or None
        None on the boundary of stability, as with a zero eigenvalue.

    Raises
    ------
    ArgumentError
        If the matrix is not square and finite, or the orders do not fit it.

    References
    ----------
    D. Matignon, "Stability results for fractional differential equations with applications to
    control processing", Computational Engineering in Systems Applications 2 (1996), 963-968.

    W. Deng, C. Li and J. Lü, "Stability analysis of linear fractional differential system with
    multiple time delays", Nonlinear Dynamics 48 (2007), 409-416.

    Examples
    --------
    >>> import fracepi
    >>> [fracepi.is_stable([[2, 1], [-3, -1]], order) for order in (0.6, 1)]
    [True, False]
    """
    matrix, orders = _real_array(jacobian, "jacobian"), _real_array(order, "order")
    matrix = matrix.reshape(1, 1) if matrix.size == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ArgumentError(f"jacobian must be a square matrix, not of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ArgumentError("jacobian must hold finite numbers.")
    if orders.shape not in ((), (1,), (len(matrix),)):
        raise ArgumentError(f"order must be one number or {len(matrix)}, not {orders.size}.")
    for value in orders.flat:
        check_order(value)
    scale = _real_array(time_scale, "time_scale")
    if scale.ndim or not 0 < scale < math.inf:
        raise ArgumentError(f"time_scale must be a positive number, not {time_scale}.")
    memory = coefficients(
        check_operator(operator),
        np.broadcast_to(orders, len(matrix)),
        check_normalization(normalization),
        float(scale),
    )
    return judge(matrix, memory).stable


def _real_array(given: Any, label: str) -> Array:
    try:
        if not np.iscomplexobj(given):
            return np.array(given, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{label} must be made of real numbers, as a number, a list or an array.")


def judge(jacobian: Array, memory: Coefficients) -> Stability:
    """The verdict, block by block, so that slow parts are not lost in the rounding of fast ones."""
    if not np.isfinite(jacobian).all():
        unknown = np.full(len(jacobian), complex(math.nan))
        return Stability(None, unknown, None, reason="the rates have no derivative there")
    verdicts, spectra = [], [np.zeros(0, complex)]
    for block in blocks(jacobian):
        part = jacobian[np.ix_(block, block)]
        own = Coefficients(*(column[block] for column in memory))
        values, errors = eigenvalues_of(part)
        spectra.append(values)
        if len(block) == 1 or all((column == column[0]).all() for column in own):
            verdicts.append(_sector_test(values, errors, own.c0[0], own.a[0]))
        elif values.all():
            count = unstable_zeros(part, own)
            verdicts.append(None if count is None else count == 0)
        else:  # a zero eigenvalue rules out stability, but other zeros may show growth
            slowest = min(abs(values[values != 0]), default=abs(part).max())
            beyond = (np.log(SLOW * slowest * own.c1) / own.a).min()
            verdicts.append(False if unstable_zeros(part, own, beyond) else None)
    spectrum = np.concatenate(spectra)
    spectrum = spectrum[np.lexsort((-spectrum.imag, -spectrum.real))]
    stable, reason = _all_of(verdicts), ""
    if stable is None:
        reason = ON_THE_BOUNDARY if spectrum.all() else ZERO_EIGENVALUE
    artefact = bool(stable and memory.c0.any() and hides_growth(jacobian, spectrum, memory.c0))
    return Stability(stable, spectrum, critical_order_of(spectrum), artefact, reason)


def _all_of(verdicts: Iterable[bool | None]) -> bool | None:
    distinct = set(verdicts)
    return False if False in distinct else None if None in distinct else True


def eigenvalues_of(block: Array) -> tuple[Spectrum, Array]:
    """Eigenvalues and bounds on their errors. One that is within its error of 0 is 0."""
    if len(block) == 1:  # as most are
        return block[0].astype(complex) + 0.0, ROUND_OFF * abs(block[0])
    from scipy.linalg.lapack import dgebal

    # Balanced, so that the bounds do not rest on the compartments' units. A large diagonal would
    # stop LAPACK short of that, and scaling leaves it as it is.
    diagonal = np.diag(np.diag(block))
    matrix = dgebal(block - diagonal, scale=1)[0] + diagonal
    values, vectors = np.linalg.eig(matrix)
    try:
        with np.errstate(all="ignore"):
            conditions = np.fmin(np.linalg.norm(np.linalg.inv(vectors), axis=1), _WORST_CONDITION)
    except np.linalg.LinAlgError:
        conditions = np.full(len(matrix), _WORST_CONDITION)
    errors = ROUND_OFF * np.linalg.norm(matrix, 1) * conditions
    return np.where(abs(values) <= errors, 0, values).astype(complex), errors


def _sector_test(values: Spectrum, errors: Array, c0: float, a: float) -> bool | None:
    """Matignon's test, |arg μ| > aπ/2, on μ = λ/(1 - c0 λ)."""
    verdicts: list[bool | None] = []
    for value, error in zip(values.tolist(), errors.tolist(), strict=True):
        divisor = 1 - c0 * value
        if value == 0 or abs(divisor) <= c0 * error:
            verdicts.append(None)
            continue
        margin = abs(np.angle(value / divisor)) - a * math.pi / 2
        doubt = error / abs(value * divisor) if value.imag else 0.0
        verdicts.append(None if abs(margin) <= doubt else bool(margin > 0))
    return _all_of(verdicts)


def critical_order_of(spectrum: Spectrum) -> float | None:
    """(2/π) min |arg λ|. A zero eigenvalue leaves it open, unless another is real and positive."""
    least = float(abs(np.angle(spectrum[spectrum != 0])).min(initial=math.pi)) * 2 / math.pi
    return least if spectrum.all() or least == 0 else None


def hides_growth(jacobian: Array, spectrum: Spectrum, c0: Array) -> bool:
    """Whether there is growth that the operator's instantaneous term has turned into decay."""
    grows_steadily = ((spectrum.imag == 0) & (spectrum.real > 0)).any()
    return bool(grows_steadily or np.linalg.eigvals(c0[:, None] * jacobian).real.max() > 1)


def unstable_zeros(
    jacobian: Array, memory: Coefficients, beyond: float | None = None
) -> int | None:
    """The zeros of the determinant d(s) with Re s > 0. None if one is on the axis or at infinity.

    By the argument principle there are Σa/2 - Δ/π of them, where Δ is the change in arg d(iω) as ω
    goes from 0 to infinity. Every step along the axis is short enough to prove that d cannot pass
    round 0 within it, so no turn is missed, however sharp a resonance is.

    A singular J has a zero at s = 0. The path passes it on an arc with ln |s| = `beyond`, and any
    zero within that arc goes uncounted.
    """
    c0, c1, a = memory
    size = len(jacobian)
    # With z = s^(-a), d = det(P - diag(z) Q).
    instant, lasting = np.eye(size) - c0[:, None] * jacobian, c1[:, None] * jacobian
    reach = min(0.5, (3 / size) ** (1 / 3))
    try:
        if beyond is None:
            # Below ω = exp(x), d = det(-zQ) det(I - P Q⁻¹/z), and the second factor stays near 1.
            near_zero = instant @ np.linalg.inv(lasting)
            x, angle = 0.0, _UP
            while _radius(np.exp(a * x)[:, None] * near_zero) > reach:
                x = 1.2 * x - 1
            turn = np.exp(1j * _UP * a)
            change = _phase(-(np.exp(a * x) * turn)[:, None] * near_zero) - _UP * a.sum()
        else:
            x, angle, change = beyond, 0.0, 0.0
        for _ in range(_MOST_STEPS):  # s = exp(x + i angle)
            # Rows are divided by |z| where it is large, lest it overflow.
            steady = np.exp(np.minimum(a * x, 0))[:, None] * instant
            fading = np.exp(np.minimum(-a * x, 0) - 1j * angle * a)[:, None] * lasting
            gain = fading @ np.linalg.inv(steady - fading)
            # A step of δ in ln s multiplies d by det(I + diag(1 - exp(-aδ)) gain).
            radius = _radius(gain)
            if radius <= reach and angle == _UP:
                count = -(change + _phase(gain)) / math.pi
                return round(count) if abs(count - round(count)) < 0.01 else None
            if not radius < _ON_THE_AXIS:
                return None
            step = reach / _radius(a[:, None] * gain)
            turned = min(angle + step, _UP)
            move = 1j * (turned - angle) if angle < _UP else step
            change += _phase(-np.expm1(-a * move)[:, None] * gain)
            x, angle = x + move.real, turned
    except np.linalg.LinAlgError:
        pass
    return None


def _radius(matrix: Any) -> float:
    """The spectral radius of |matrix|, which bounds that of diag(u) matrix for all |u| ≤ 1."""
    return float(abs(np.linalg.eigvals(abs(matrix))).max())


def _phase(small: Any) -> float:
    """arg det(I + E), continued from E = 0. The series of tr log(I + E) picks the branch."""
    estimate = (np.trace(small) - (small * small.T).sum() / 2).imag
    principal = np.angle(np.linalg.slogdet(np.eye(len(small)) + small)[0])
    return float(principal + 2 * math.pi * round((estimate - principal) / (2 * math.pi)))
