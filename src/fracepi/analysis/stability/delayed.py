"""Local stability with delays: no zero of det(I - diag(c0 + c1 s^(-a)) J(s)) has Re s ≥ 0.

Here J(s) = Σ J_k exp(-s τ_k). The zeros are infinitely many, so they are counted, by the argument
principle, and not listed.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.rates.matrices import blocks, pivots, without_totals
from fracepi.analysis.rates.system import Lagged
from fracepi.analysis.stability.criteria import (
    ON_THE_BOUNDARY,
    SLOW,
    ZERO_EIGENVALUE,
    eigenvalues_of,
    judge,
)
from fracepi.numerics.operators import Array, Coefficients

NEUTRAL = (
    "the operator's instantaneous term makes the equation of neutral type, and its delayed part "
    "does not contract"
)
_TOO_LONG = "the delay spans too many of the model's own swings to count its unstable modes"

_UP = math.pi / 2
_NEAR = 0.4  # the most by which the matrix may change within a step, as a share of itself
_QUIET = 0.999
_MOST_WORK = 8_000_000
_BATCH = 200_000  # entries of matrices
_MOST_SPLITS = 18  # a zero that still is not passed lies within rounding of the axis
_NUDGE = 1e-4
_FREQUENCIES = 3000
_ONE = 1 + 1e-12  # lest rounding carry a gain that only tends to 1 past it


class Count(NamedTuple):
    """A number of zeros, or the `reason` for none. The path was hardest to follow at `frequency`.

    Its step in ln s there was `narrowest`, which is about the distance to the nearest zero.
    """

    number: int | None
    reason: str = ""
    narrowest: float = math.inf
    frequency: float = 0.0


def radii(matrices: Any) -> Any:
    """The spectral radius of each matrix in a stack."""
    return abs(np.linalg.eigvals(matrices)).max(axis=-1)


class Determinant:
    """The characteristic matrix of compartments that all act on one another, as a function of ln s.

    Its rows are scaled so that it is finite at s = 0. Each of `totals`, whose rate is zero at rest
    and which would make it singular there, takes the place of one row. Neither moves a zero.
    """

    def __init__(self, lagged: Lagged, memory: Coefficients, totals: Array) -> None:
        self.delays, self.slopes = lagged
        self.memory, self.totals = memory, totals
        self._rows = pivots(totals)
        self._mix = np.eye(len(memory.a))
        self._mix[self._rows] = totals
        self._pace = memory.c1 * (radii(abs(self.slopes).sum(axis=0)) or 1.0)
        self._instant = np.eye(len(memory.a)) - memory.c0[:, None] * self.slopes[0]

    def _scaling(self, logs: Any) -> Any:
        """s^a / (s^a + pace) for each row, and that times c0 + c1 s^-a."""
        c0, c1, a = self.memory
        powers = np.exp(a * logs[:, None])
        scale = 1 / (powers + self._pace)
        return powers * scale, (c0 * powers + c1) * scale

    def at(self, logs: Any, *, with_delayed: bool = True) -> Any:
        """The matrix at each s = exp(log), or only its part that reads the present."""
        (c0, c1, a), rows = self.memory, self._rows
        s = np.exp(np.minimum(logs.real, 600) + 1j * logs.imag)[:, None]
        s = np.where(logs.imag[:, None] == _UP, 1j * s.imag, s)
        factors = np.exp(-s * self.delays) * (with_delayed | (self.delays == 0))
        own, through = self._scaling(logs)
        slopes = np.tensordot(factors, self.slopes, 1)
        matrices = own[..., None] * np.eye(len(a)) - through[..., None] * slopes
        if rows:
            # (exp(-sτ) - 1)/s keeps its digits as s falls to 0.
            is_small = abs(s) * self.delays.max() < 1e-8
            gaps = np.where(is_small, -self.delays, (factors - 1) / np.where(is_small, 1, s))
            kernel = c0[rows] * s + c1[rows] * np.exp((1 - a[rows]) * logs[:, None])
            transit = np.tensordot(gaps, self.totals @ self.slopes, 1)
            matrices[:, rows] = self.totals - kernel[..., None] * transit
        return matrices

    def gains(self, logs: Any) -> Any:
        """For each s and delay, the G_k with determinant = present part × det(I - Σ G_k e^-sτ)."""
        own, through = self._scaling(logs)
        parts = through[:, None, :, None] * self.slopes
        present = own[..., None] * np.eye(len(self._mix)) - parts[:, 0]
        return np.linalg.solve(present[:, None], parts[:, 1:])

    def top(self) -> float | None:
        """A ln |s| beyond which no zero has Re s ≥ 0, whatever the delays. None if none is."""
        c0, c1, a = self.memory
        try:
            inverse = np.linalg.inv(self._instant)
        except np.linalg.LinAlgError:
            return None
        echo = abs(inverse @ (c0[:, None] * self.slopes[1:])).sum(axis=0)
        if not (least := radii(echo)) < _QUIET:
            return None
        x, sizes = float((np.log(self._pace) / a).min()), abs(self.slopes).sum(axis=0)
        while radii(echo + abs(inverse) * (c1 * np.exp(-a * x)) @ sizes) > (1 + least) / 2:
            x += 1 / a.max()
        return x

    def bottom(self) -> tuple[float, bool]:
        """A ln |s| within which there is no zero but at 0, and whether that is one."""
        (_, c1, a), x = self.memory, math.log(0.01 / self.delays.max())
        origin = self.at(np.array([-1e18 + 0j]))[0].real
        if not eigenvalues_of(origin)[0].all():
            values = abs(eigenvalues_of(self.slopes.sum(axis=0))[0])
            slowest = min(values[values > 0], default=abs(self.slopes).max() or 1.0)
            return min(x, float((np.log(SLOW * slowest * c1) / a).min())), True
        while x > -1e9:
            change = np.linalg.solve(origin, self.at(np.array([x + 1j * _UP]))[0] - origin)
            if radii(change) < 0.01:
                break
            x -= 1 + 0.2 * abs(x)
        return x, False

    def unstable_zeros(self) -> Count:
        """The zeros with Re s > 0, by the argument principle."""
        if (top := self.top()) is None:
            return Count(None, NEUTRAL)
        try:
            bottom, is_singular = self.bottom()
            top = max(top, bottom + 1)
            change, found = self._winding(bottom, top)
        except np.linalg.LinAlgError:
            return Count(None, ON_THE_BOUNDARY)
        if found.reason:
            return found
        # On the great arc the matrix stays near the instantaneous one, once its scaling is undone.
        end = np.array([top + 1j * _UP])
        scales = self._scaling(end)[0][0]
        scales[self._rows] = 1.0
        far = np.linalg.solve(self._mix @ self._instant, self.at(end)[0] / scales[:, None])
        count = float(np.angle([scales, np.linalg.eigvals(far)]).sum() - change) / math.pi
        if abs(count - round(count)) > 0.01 or round(count) < 0:
            return found._replace(reason=ON_THE_BOUNDARY)
        if is_singular and not round(count):
            return found._replace(reason=ZERO_EIGENVALUE)
        return found._replace(number=round(count))

    def crossings(self) -> list[tuple[float, float]]:
        """For one delay of any length: each (least delay, frequency) with a zero on the axis.

        There the gain has an eigenvalue of size 1, whose angle exp(-iωτ) must undo.
        """
        from scipy.optimize import brentq, minimize_scalar

        if not self.slopes[1].any() or (top := self.top()) is None:
            return []

        def spectra(x: Any) -> Any:
            values = np.linalg.eigvals(self.gains(np.atleast_1d(x) + 1j * _UP)[:, 0])
            return np.take_along_axis(values, np.argsort(-abs(values), axis=1), axis=1)

        rates = abs(np.linalg.eigvals(self.slopes.sum(axis=0)))
        slowest = min(rates[rates > 1e-12 * abs(self.slopes).max()], default=self._pace.min())
        bottom = float((np.log(1e-7 * slowest * self.memory.c1) / self.memory.a).min())
        grid = np.linspace(max(min(bottom, top - 1), -600), min(top, 600), _FREQUENCIES)
        found = []
        for rank, sizes in enumerate(abs(np.vstack(list(map(spectra, self._batches(grid))))).T):

            def excess(x: float, rank: int = rank) -> float:
                return float(abs(spectra(x)[0, rank])) - _ONE

            points = dict(zip(grid, sizes - _ONE, strict=True))
            rises = np.diff(sizes) > 1e-9 * np.maximum(sizes[1:], 1e-3)
            for k in np.flatnonzero(rises[:-1] & ~rises[1:]):  # a peak may pass 1 between points
                peak = minimize_scalar(
                    lambda x: -excess(x), bounds=grid[[k, k + 2]], options={"xatol": 1e-10}
                )
                points[peak.x] = -peak.fun
            for low, high in itertools.pairwise(sorted(points)):
                if (points[low] > 0) != (points[high] > 0):
                    x = brentq(excess, low, high, xtol=1e-14)
                    angle = float(np.angle(spectra(x)[0, rank])) % (2 * math.pi)
                    found.append((angle / math.exp(x), math.exp(x)))
        return found

    def _winding(self, bottom: float, top: float) -> tuple[float, Count]:
        """The change in the argument, from the real axis round a small arc and up the axis."""
        first = max(bottom, top - 60)
        places = np.concatenate([
            np.linspace(bottom - _UP, bottom, 5)[:-1],
            np.linspace(bottom, first, 30 if first > bottom else 0, endpoint=False),
            np.linspace(first, top, 2 + int(3 * (top - first))),
        ])  # fmt: skip
        steps, change, found = np.column_stack([places[:-1], places[1:]]), 0.0, Count(None)
        for _ in range(_MOST_SPLITS):
            if not len(steps):
                return change, found
            if len(steps) * (50 + self._mix.size) > _MOST_WORK:
                return change, Count(None, _TOO_LONG)
            low, high = steps[np.ptp(steps, axis=1).argmin()]
            found = Count(None, "", high - low, math.exp(min(low, 600)))
            turns = np.concatenate([self._turns(part, bottom) for part in self._batches(steps)])
            change += np.nansum(turns)
            parts = np.linspace(steps[:, 0], steps[:, 1], 5).T[np.isnan(turns)]
            steps = np.stack([parts[:, :-1], parts[:, 1:]], axis=-1).reshape(-1, 2)
        return change, found._replace(reason=ON_THE_BOUNDARY)

    def _batches(self, rows: Array) -> list[Array]:
        return np.array_split(rows, min(len(rows), 1 + len(rows) * self.slopes.size // _BATCH))

    def _turns(self, steps: Array, bottom: float) -> Array:
        """The change in the argument over each step, or NaN where the matrix changes too much.

        Places below `bottom` lie on the arc. Where the delayed part is too weak to pass round 0,
        only the rest need be followed, however fast exp(-sτ) turns.
        """

        def logs(places: Array) -> Any:
            return (
                np.maximum(places, bottom) + 1j * (_UP + np.minimum(places - bottom, 0))
            ).ravel()

        size, turns = len(self._mix), np.full(len(steps), np.nan)
        phases = np.exp(np.minimum(steps, 600)) * self.delays.max()
        is_quiet = phases[:, 0] > 1
        if is_quiet.any():
            gains = self.gains(logs(np.linspace(steps[is_quiet, 0], steps[is_quiet, 1], 3)))
            bounds = radii(gains[:, 0] if gains.shape[1] == 1 else abs(gains).sum(axis=1))
            bounds = bounds.reshape(3, -1)
            is_quiet[is_quiet] = bounds.max(axis=0) + np.ptp(bounds, axis=0) < 1
        is_short = ~is_quiet & (phases[:, 1] - phases[:, 0] < 0.5)
        for chosen, with_delayed in ((is_short, True), (is_quiet, False)):
            if not chosen.any():
                continue
            ends = steps[chosen].T
            here, near = (
                self.at(logs(x), with_delayed=with_delayed).reshape(2, -1, size, size)
                for x in (ends, ends + _NUDGE * (ends[::-1] - ends))
            )
            ratios = np.linalg.eigvals(np.linalg.solve(here[0], here[1]))
            speeds = radii(np.linalg.solve(here, near - here)).max(axis=0) / _NUDGE
            angles = np.angle(ratios).sum(axis=1)
            if not with_delayed:
                rest = np.linalg.solve(here, self.at(logs(ends)).reshape(here.shape))
                angles += np.diff(np.angle(np.linalg.eigvals(rest)).sum(axis=2), axis=0)[0]
            is_small = np.maximum(speeds, abs(ratios - 1).max(axis=1)) < _NEAR
            turns[chosen] = np.where(is_small, angles, np.nan)
        return turns


def factors(lagged: Lagged, memory: Coefficients, totals: Array) -> list[Determinant]:
    """The determinant, block by block. `totals` are sums, each of one order, that rest keeps."""
    delays, slopes = lagged
    rows, changes = pivots(totals), totals @ slopes
    noise = 1e-10 * (abs(totals) @ abs(slopes))
    own = changes[:, range(len(rows)), rows][..., None] * totals
    is_restored = (abs(changes.sum(axis=0)) <= noise.sum(axis=0)).all(axis=1)
    is_in_transit = is_restored & (abs(changes) > noise).any(axis=(0, 2))
    # A total that no delayed flow disturbs is constant, and is taken out as without delays.
    is_constant = ~is_in_transit & (abs(changes - own) <= noise).all(axis=(0, 2))
    constant = totals[is_constant]
    reduced = [without_totals(matrix, constant, pivots(constant)) for matrix in slopes]
    slopes, kept = np.array([matrix for matrix, _ in reduced]), reduced[0][1]
    totals = totals[is_in_transit][:, kept]
    return [
        Determinant(
            Lagged(delays, slopes[:, block][:, :, block]),
            Coefficients(*(column[kept][block] for column in memory)),
            totals[totals[:, block].any(axis=1)][:, block],
        )
        for block in blocks(abs(slopes).sum(axis=0) + abs(totals).T @ abs(totals))
    ]


def judge_delayed(lagged: Lagged, memory: Coefficients, totals: Array) -> tuple[bool | None, str]:
    """Whether the state is stable among those with its totals, and why that is undecided."""
    found: tuple[bool | None, str] = True, ""
    for factor in factors(lagged, memory, totals):
        if factor.slopes[1:].any() or len(factor.totals):
            count, reason, *_ = factor.unstable_zeros()
            stable = None if count is None else count == 0
        else:
            stable, *_, reason = judge(factor.slopes[0], factor.memory)
        if stable is None and found[1] in ("", ZERO_EIGENVALUE):  # which leaves least in doubt
            found = None, reason
        elif stable is not None and not stable:
            return False, ""
    return found
