"""The slopes and the size of one step of a `Tape`, from those of its arguments."""

import functools
import math
import operator
from typing import Any

import numpy as np

from fracepi.modeling.derivatives import slope_rule
from fracepi.modeling.expressions import KINKS, OPERATIONS, evaluate
from fracepi.modeling.functions import FUNCTIONS
from fracepi.modeling.replay import Pending

Gradient = dict[int, Any]

ROUND_OFF = 16 * np.finfo(float).eps
_HIGH_POWER = 50


def _any(flags: Any) -> bool:
    """`np.any`, without its cost for one number. Every use only spares an `np.where`."""
    return isinstance(flags, Pending) or bool(
        flags.any() if isinstance(flags, np.ndarray) else flags
    )


def size_of(op: str, value: Any, inner: list[Any], sizes: list[Any]) -> Any:
    if op in ("add", "mul"):
        return OPERATIONS[op](*sizes)
    if op == "neg":
        return sizes[0]
    if op == "pow":
        gross = np.where(inner[1] >= 1, np.float_power(sizes[0], inner[1]), abs(value))
        if _any(is_high := inner[1] > _HIGH_POWER):
            # (1 + I/n)^n is far above the error of (1 - I/n)^n, and would let any rate pass for 0.
            error = abs(value * inner[1] * sizes[0] / inner[0])
            gross = np.where(is_high, np.fmin(gross, error), gross)
        return gross
    if op in FUNCTIONS and FUNCTIONS[op].changes_sign:  # zero where their argument is not
        return abs(value) + 1.0
    return sizes[0] / abs(inner[1]) if op == "div" else abs(value)


def gradient_of(
    op: str, inner: list[Any], slopes: list[Gradient], value: Any, clean: bool
) -> Gradient:
    if op == "add":
        return _summed(slopes, clean)
    if op == "neg":
        return _scaled(slopes[0], -1.0)
    if op in ("mul", "chain"):
        return _product_rule(inner, slopes, clean)
    if op == "if_less":
        return {
            column: OPERATIONS[op](*inner[:2], *(side.get(column, 0.0) for side in slopes[2:]))
            for column in set().union(*slopes[2:])
        }
    if op in KINKS:
        if op == "abs":
            inner, slopes = [inner[0], -inner[0]], [slopes[0], _scaled(slopes[0], -1.0)]
        pick, never = (np.minimum, np.inf) if op == "min" else (np.maximum, -np.inf)
        pairs = list(zip(inner, slopes, strict=True))
        return {
            column: functools.reduce(
                pick, (np.where(x == value, slope.get(column, 0.0), never) for x, slope in pairs)
            )
            for column in set().union(*slopes)
        }
    if op == "div":
        below = _flattened(_scaled(slopes[1], -value / inner[1]), slopes[1], inner[0], slopes[0])
        return _summed([_scaled(slopes[0], 1 / inner[1]), below], clean)
    if op == "pow":
        base, power = inner
        factors = [
            np.where(power == 0, 0.0, power * np.float_power(base, power - 1)),
            np.where(value * base == 0, 0.0, value * np.log(base)) if slopes[1] else 0.0,
        ]
    else:
        factors = [evaluate(slope_rule(op), {"x": inner[0], "f": value})]
    return _summed(list(map(_scaled, slopes, factors)), clean)


def _scaled(gradient: Gradient, factor: Any) -> Gradient:
    return {column: slope * factor for column, slope in gradient.items()}


def _summed(gradients: list[Gradient], clean: bool) -> Gradient:
    if len(gradients := [gradient for gradient in gradients if gradient]) == 1:
        return gradients[0]
    parts: dict[int, list[Any]] = {}
    for gradient in gradients:
        for column, slope in gradient.items():
            parts.setdefault(column, []).append(slope)
    sums = {column: functools.reduce(operator.add, terms) for column, terms in parts.items()}
    if clean:
        for column, terms in parts.items():
            if len(terms) > 1:
                is_noise = abs(sums[column]) < ROUND_OFF * sum(map(abs, terms))
                sums[column] = np.where(is_noise, 0.0, sums[column])
    return sums


def _product_rule(inner: list[Any], slopes: list[Gradient], clean: bool) -> Gradient:
    parts = []
    for place, gradient in enumerate(slopes):
        if not gradient:
            continue
        others = [index for index in range(len(inner)) if index != place]
        cofactor = OPERATIONS["mul"](*(inner[index] for index in others))
        part = _scaled(gradient, cofactor)
        for index in others if _may_be_steep(gradient) and _any(cofactor == 0) else ():
            part = _flattened(part, gradient, inner[index], slopes[index])
        parts.append(part)
    return _summed(parts, clean)


def _may_be_steep(gradient: Gradient) -> bool:
    return not all(isinstance(x, float) and math.isfinite(x) for x in gradient.values())


def _flattened(part: Gradient, steep: Gradient, factor: Any, own: Gradient) -> Gradient:
    """`part` of a derivative, made 0 where an infinite slope meets a smooth `factor` that is 0.

    So sqrt(S)*I and I/(1 + sqrt(I)) have slopes at S = I = 0, however steep the root is.
    """
    if not (_may_be_steep(steep) and _any(factor == 0)):
        return part
    part = dict(part)
    for column, slope in steep.items():
        if _any(is_steep := np.isinf(slope)):
            is_flat = is_steep & (factor == 0) & np.isfinite(own.get(column, 0.0))
            part[column] = np.where(is_flat, 0.0, part[column])
    return part
