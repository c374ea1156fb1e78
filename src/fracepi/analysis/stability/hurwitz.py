"""The characteristic polynomial and its Routh-Hurwitz conditions."""

import itertools
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fracepi.analysis.stability.criteria import Spectrum

_MOST_DEGREE = 12
_WRITTEN_OUT = {
    (3, 2): "a1*a2 - a3",
    (4, 3): "a1*a2*a3 - a3^2 - a1^2*a4",
    (5, 2): "a1*a2 - a3",
    (5, 4): "(a1*a2 - a3)*(a3*a4 - a2*a5) - (a1*a4 - a5)^2",
}


class Condition(NamedTuple):
    """`quantity` > 0. Dk is the Hurwitz determinant of order k."""

    quantity: str
    value: float
    holds: bool


class Characteristic(NamedTuple):
    """λⁿ + a1 λⁿ⁻¹ + ... + an, the characteristic polynomial.

    All `conditions` hold exactly when every eigenvalue has a negative real part. That is needed
    for stability at order 1, and enough for it at any one shared order.

    Attributes
    ----------
    coefficients : list of float
        1, a1, ..., an.
    conditions : list of Condition
        The Routh-Hurwitz conditions, each with its `quantity`, its `value` and whether it `holds`.
    """

    coefficients: list[float]
    conditions: list[Condition]

    @property
    def holds(self) -> bool:
        return all(condition.holds for condition in self.conditions)

    def __str__(self) -> str:
        degree, text = len(self.coefficients) - 1, ""
        for place, value in enumerate(self.coefficients):
            power = ("", "x", f"x^{degree - place}")[min(degree - place, 2)]
            if not place:
                text = power or "1"
            elif value:
                text += f" {'-' if value < 0 else '+'} {abs(value):.6g} {power}".rstrip()
        return text

    def to_dict(self) -> dict[str, Any]:
        """The coefficients and conditions, ready for JSON."""
        conditions = [condition._asdict() for condition in self.conditions]
        return {"coefficients": self.coefficients, "routh_hurwitz": conditions, "holds": self.holds}


def characteristic(eigenvalues: Spectrum) -> Characteristic | None:
    """In the form of Liénard and Chipart, which needs only every second determinant.

    None where the degree is too high for the coefficients to say anything.
    """
    degree = len(eigenvalues)
    if degree > _MOST_DEGREE or not np.isfinite(eigenvalues).all():
        return None
    coefficients = np.atleast_1d(np.poly(eigenvalues)).real
    sizes = np.atleast_1d(np.poly(-abs(eigenvalues)))
    coefficients = np.where(abs(coefficients) <= 1e-14 * sizes, 0.0, coefficients).tolist()
    conditions = [Condition(f"a{k}", a, a > 0) for k, a in enumerate(coefficients) if k]
    for order in reversed(range(degree - 1, 1, -2)):
        is_zero = order == degree - 1 and _has_opposite_pair(eigenvalues)  # Orlando's formula
        exact = Fraction() if is_zero else _determinant(coefficients, order)
        value = float(exact) if abs(exact) < 1e308 else math.inf if exact > 0 else -math.inf
        quantity = _WRITTEN_OUT.get((degree, order), f"D{order}")
        conditions.append(Condition(quantity, value, exact > 0))
    return Characteristic(coefficients, conditions)


def _has_opposite_pair(eigenvalues: Spectrum) -> bool:
    pairs = itertools.combinations(eigenvalues.tolist(), 2)
    return any(abs(a + b) <= 1e-13 * abs(a) for a, b in pairs)


def _determinant(coefficients: list[float], order: int) -> Fraction:
    """In fractions, since the coefficients may span a hundred powers of ten."""
    entries = dict(enumerate(map(Fraction, coefficients)))
    rows = [[entries.get(2 * j - i + 1, Fraction()) for j in range(order)] for i in range(order)]
    value = Fraction(1)
    while rows:
        place = next((k for k, row in enumerate(rows) if row[0]), None)
        if place is None:
            return Fraction()
        top = rows.pop(place)
        value *= top[0] * (-1) ** place
        rows = [
            [x - row[0] / top[0] * y for x, y in zip(row, top, strict=True)][1:] for row in rows
        ]
    return value
