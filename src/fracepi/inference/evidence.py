"""How much better a model with memory fits than one without, and whether that could be chance."""

import math

import numpy as np
from scipy.special import chdtrc

from fracepi.inference.descent import jacobian
from fracepi.inference.problem import Problem
from fracepi.inference.scatter import scatters
from fracepi.inference.search import Search
from fracepi.modeling.model import is_order


def aicc(problem: Problem, log_likelihood: float) -> float:
    k, spare = problem.unknowns, problem.size - problem.unknowns - 1
    return 2 * k - 2 * log_likelihood + 2 * k * (k + 1) / spare if spare > 0 else math.inf


def _leverages(slopes: np.ndarray) -> np.ndarray:
    slopes = slopes[:, slopes.any(axis=0)]
    if not slopes.size:
        return np.zeros(len(slopes))
    left, sizes, _ = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=0), full_matrices=False)
    return (left[:, sizes > 1e-5] ** 2).sum(axis=1)


def flattery(search: Search) -> float:
    """The factor by which the residuals' faults inflate a likelihood ratio for the orders.

    Rows correlated by r hold (1 - r)/(1 + r) of the information of independent ones. And the
    rows that decide the orders may scatter more than the likelihood says (the sandwich estimate).
    """
    problem, best = search.problem, search.best
    slopes = jacobian(problem, best, np.arange(len(problem.space)))
    orders = np.array([is_order(name) for name in problem.space.names], bool)
    leverages = _leverages(slopes)
    weights = np.maximum(leverages - _leverages(slopes[:, ~orders]), 0) + 1e-12
    squares = problem.residuals(best.mean, best.dispersions) ** 2 / np.maximum(1 - leverages, 0.1)
    factors, shares = [], []
    for scatter, rows in zip(scatters(problem, best), problem.rows, strict=True):
        spread = max(float(np.average(squares[rows], weights=weights[rows])), 1.0)
        factors.append(spread * (1 + scatter.correlation) / (1 - scatter.correlation))
        shares.append(weights[rows].sum())
    return float(np.average(factors, weights=shares))


def p_value(ratio: float, orders: int) -> float:
    """The chance of a likelihood-ratio statistic this large if every order is truly 1.

    Order 1 is the edge of the range, so half of all data sets gain nothing from one free order:
    the law is ½χ²(k-1) + ½χ²(k), exact for k = 1 and cautious for more (Kodde and Palm 1986).
    """
    if ratio <= 1e-6:
        return 1.0
    fewer = chdtrc(orders - 1, ratio) if orders > 1 else 0.0
    return float(fewer + chdtrc(orders, ratio)) / 2
