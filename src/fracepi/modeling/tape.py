"""Values and exact first derivatives of expressions, for numbers or arrays, without SymPy.

This is forward differentiation with sparse gradients. At a kink of `abs`, `min` or `max` the
derivative is the one from the right, which is the side on which counts live.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.errors import ModelError
from fracepi.modeling.derivatives import slope_rule
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import (
    KINKS,
    OPERATIONS,
    SWITCHES,
    Expression,
    add,
    evaluate,
    negate,
    number,
)
from fracepi.modeling.functions import FUNCTIONS
from fracepi.numerics.operators import Array

Gradient = dict[int, Any]

ROUND_OFF = 16 * np.finfo(float).eps
_HIGH_POWER = 50
_WIDE = 200  # slopes of one step, such as a total over all patches
_LEVEL: Gradient = {}
_FOLDS = {"add": operator.add, "mul": operator.mul}


class Linearisation(NamedTuple):
    """For m states: values (m, k), their Jacobian (m, k, n), and their sizes (m, k).

    A size is the value with every term counted as positive: the scale of its rounding error.
    """

    values: Array
    jacobian: Array
    sizes: Array


class Entries(NamedTuple):
    """A sparse Jacobian: for m states, `slopes` (m, e) at the same e `rows` and `columns`."""

    rows: Any
    columns: Any
    slopes: Array


class Tape:
    """Expressions as a list of steps, in which each distinct part is computed once.

    A step is a node and the places of its arguments. `outputs` are the places of the expressions.
    """

    def __init__(self, dynamics: Dynamics, expressions: Iterable[Expression]) -> None:
        trees, self._dynamics = list(expressions), dynamics
        self.steps: list[tuple[Expression, tuple[int, ...]]] = []
        self._places: dict[object, int] = {}
        self._seen: dict[int, int] = {}  # by identity, as a derivative holds one node many times
        for name in dynamics.definitions_behind(trees):
            self._places[name] = self._record(dynamics.definitions[name])
        self.outputs = [self._record(tree) for tree in trees]
        self._seen.clear()

    def __len__(self) -> int:
        return len(self.steps)

    def _record(self, node: Expression) -> int:
        if id(node) in self._seen:
            return self._seen[id(node)]
        args = tuple(map(self._record, node.args))
        key = node.name or (node.op, node.value, args)
        if key not in self._places:
            self._places[key] = len(self.steps)
            self.steps.append((node, args))
        self._seen[id(node)] = self._places[key]
        return self._places[key]

    def is_affine(self, variables: Iterable[str]) -> bool:
        """Whether all are of degree at most 1 in `variables`."""
        known = dict.fromkeys(variables, 1.0)
        degrees: list[float] = []
        for node, args in self.steps:
            inner = [degrees[arg] for arg in args]
            if not inner:
                degrees.append(known.get(node.name, 0))
            elif node.op in ("add", "neg"):
                degrees.append(max(inner))
            elif node.op == "mul":
                degrees.append(sum(inner))
            elif node.op == "div":
                degrees.append(inner[0] + 2 * (inner[1] > 0))
            else:
                degrees.append(2 * (max(inner) > 0))
        return all(degrees[place] <= 1 for place in self.outputs)

    def sides(self, scope: Mapping[str, Any]) -> Array:
        """At one state, the side of each kink: 1, -1, or 0 within rounding of it."""
        if self._gaps is None:
            return np.zeros(0)
        gaps, _, sizes = self._gaps.linearise(scope)
        return np.where(abs(gaps) > 1e-11 * sizes, np.sign(gaps), 0.0)

    @functools.cached_property
    def _gaps(self) -> "Tape | None":
        """The differences that change sign at the kinks."""
        gaps = [
            add([first, negate(second)])
            for node, _ in self.steps
            if node.op in KINKS
            for first, second in itertools.combinations(
                [*node.args, number(0)][: max(2, len(node.args))], 2
            )
        ]
        return Tape(self._dynamics, gaps) if gaps else None

    def is_kinked(self, scope: Mapping[str, Any], variables: Sequence[str]) -> Any:
        """For each state, whether no one matrix gives the slopes in all directions open to counts.

        max(I, 0) has such a matrix at I = 0, but max(I, A) has none at I = A = 0.
        """
        if not any(node.op in KINKS for node, _ in self.steps):
            return np.False_
        (rows, columns, matrix), is_kinked = self.entries(scope, variables)[1], np.False_
        is_empty = np.stack(np.broadcast_arrays(*(scope[name] == 0 for name in variables)), -1)
        weights = np.random.default_rng(0).uniform(0.3, 1, len(variables))
        for way in (weights, np.where(is_empty, weights, -weights)):
            seeds = {name: {0: way[..., k]} for k, name in enumerate(variables)}
            slopes = self._dense(scope, seeds, 1, False).jacobian[..., 0]
            with np.errstate(all="ignore"):
                parts = matrix * way[..., columns]
                np.subtract.at(slopes.T, rows, parts.T)
                is_kinked = is_kinked | (abs(slopes).sum(axis=-1) > 1e-9 * abs(parts).sum(axis=-1))
        return is_kinked

    def linearise(
        self, scope: Mapping[str, Any], variables: Sequence[str] = (), *, clean: bool = False
    ) -> Linearisation:
        """With `clean`, a derivative whose terms cancel to within rounding is exactly 0."""
        axes = {name: {column: 1.0} for column, name in enumerate(variables)}
        return self._dense(scope, axes, len(variables), clean)

    def entries(
        self, scope: Mapping[str, Any], variables: Sequence[str], *, clean: bool = False
    ) -> tuple[Array, Entries, Array]:
        """As `linearise`, at a cost that follows the number of entries in the Jacobian.

        A wide step counts as a variable of its own until the end. So a total that divides every
        rate costs nothing where those rates are 0.
        """
        axes = {name: {column: 1.0} for column, name in enumerate(variables)}
        wide: list[Gradient] = []
        rates, gradients, gross = self._along(scope, axes, clean, wide)
        shape = rates.shape[:-1]
        found = _listed(gradients, shape)
        rows, columns, slopes = _opened(found, _listed(wide, shape)) if wide else found
        return rates, Entries(rows, columns, _rolled(slopes)), gross

    def _dense(
        self, scope: Mapping[str, Any], seeds: Mapping[str, Gradient], width: int, clean: bool
    ) -> Linearisation:
        rates, gradients, gross = self._along(scope, seeds, clean)
        # Filled with the states last, where writing is contiguous.
        jacobian = np.zeros((len(gradients), width, *rates.shape[:-1]))
        for row, gradient in enumerate(gradients):
            for column, slope in gradient.items():
                jacobian[row, column] = slope
        return Linearisation(rates, _rolled(jacobian, 2), gross)

    def _along(
        self,
        scope: Mapping[str, Any],
        seeds: Mapping[str, Gradient],
        clean: bool,
        wide: list[Gradient] | None = None,
    ) -> tuple[Array, list[Gradient], Array]:
        """Values, slopes along the directions in which names move as their seeds say, and sizes.

        Given a list `wide`, its item k holds the slopes of what has become the direction -1 - k.
        """
        shape = np.broadcast_shapes(*{getattr(value, "shape", ()) for value in scope.values()})
        is_lone = shape == (1,)  # and so quicker as numbers than as arrays
        values: list[Any] = []
        sizes: list[Any] = []
        gradients: list[Gradient] = []
        with np.errstate(all="ignore"):
            for node, args in self.steps:
                op, gradient = node.op, _LEVEL
                value: Any
                if op == "name" and node.name != "pi":
                    value = np.asarray(scope[node.name], dtype=float)
                    value = value[0 if is_lone and value.ndim else ()]
                    size, gradient = abs(value), seeds.get(node.name, _LEVEL)
                elif op in SWITCHES:
                    times = tuple(Expression("number", value=values[arg]) for arg in args)
                    size = abs(value := evaluate(node._replace(args=times), scope))
                elif not args:
                    size = abs(value := np.float64(math.pi if node.name else node.value))
                else:
                    if fold := _FOLDS.get(op):  # most steps, so they are spared every call
                        value, size = values[args[0]], sizes[args[0]]
                        for arg in args[1:]:
                            value, size = fold(value, values[arg]), fold(size, sizes[arg])
                    else:
                        inner = [values[arg] for arg in args]
                        value = OPERATIONS[op](*inner)
                        size = _size(op, value, inner, sizes[args[0]])
                    if seeds and any(slopes := [gradients[arg] for arg in args]):
                        inner = [values[arg] for arg in args]
                        gradient = _gradient(op, inner, slopes, value, clean)
                        if wide is not None and len(gradient) > _WIDE:
                            wide.append(gradient)
                            gradient = {-len(wide): 1.0}
                values.append(value)
                gradients.append(gradient)
                sizes.append(size)
        rates, gross = np.empty((2, len(self.outputs), *shape))
        for row, place in enumerate(self.outputs):
            rates[row], gross[row] = values[place], sizes[place]
        slopes = [gradients[place] for place in self.outputs]
        return _rolled(rates), slopes, _rolled(gross)


def _rolled(array: Array, count: int = 1) -> Array:
    """With its first axes last, at a tenth of the cost of `np.moveaxis`."""
    return array.transpose(*range(count, array.ndim), *range(count))


def _listed(gradients: list[Gradient], shape: tuple[int, ...]) -> Entries:
    """A row for each gradient, with the states last."""
    rows = np.repeat(np.arange(len(gradients)), list(map(len, gradients)) or 0)
    slopes = np.empty((len(rows), *shape))
    for place, slope in enumerate(x for gradient in gradients for x in gradient.values()):
        slopes[place] = slope
    return Entries(rows, np.fromiter(itertools.chain(*gradients), int, len(rows)), slopes)


def _opened(found: Entries, wide: Entries) -> Entries:
    """By the chain rule, with the row k of `wide` in the place of each column -1 - k."""
    from scipy.sparse import csr_array

    height, count = found.rows.max(initial=0) + 1, wide.rows[-1] + 1
    width = max(found.columns.max(initial=0), wide.columns.max()) + 1
    shape, runs = found.slopes.shape[1:], math.prod(found.slopes.shape[1:])

    def halves(part: Entries, run: int, rows: int) -> tuple[Any, Any]:
        slopes = part.slopes.reshape(-1, runs)[:, run]
        places = part.rows.astype(np.int32), (part.columns + count).astype(np.int32)
        whole = csr_array((slopes, places), shape=(rows, count + width))
        whole.eliminate_zeros()
        return whole[:, count:], whole[:, count - 1 :: -1]

    matrices = []
    for run in range(runs):
        (matrix, through), (own, nested) = halves(found, run, height), halves(wide, run, count)
        while through.nnz:
            if np.diff(own.indptr)[through.indices].sum() > limits.JACOBIAN_ENTRIES:
                raise ModelError(
                    "So many rates rest on so many compartments that the Jacobian passes the "
                    f"limit of {limits.JACOBIAN_ENTRIES:,} entries."
                )
            matrix, through = matrix + through @ own, through @ nested
        matrices.append(matrix)
    if runs == 1:
        only = matrices[0].tocoo()
        return Entries(only.row, only.col, only.data.reshape(-1, *shape))
    rows, columns = functools.reduce(operator.add, (each != 0 for each in matrices)).nonzero()
    slopes = [matrix[rows, columns] if len(rows) else np.zeros(0) for matrix in matrices]
    return Entries(rows, columns, np.transpose(slopes).reshape(-1, *shape))


def _any(flags: Any) -> bool:
    """`np.any`, without its cost for one number."""
    return bool(flags.any() if isinstance(flags, np.ndarray) else flags)


def _size(op: str, value: Any, inner: list[Any], first: Any) -> Any:
    """Of a step that is no sum or product, from the size of its `first` argument."""
    if op == "neg":
        return first
    if op == "pow":
        gross = np.where(inner[1] >= 1, np.float_power(first, inner[1]), abs(value))
        if np.any(is_high := inner[1] > _HIGH_POWER):
            # (1 + I/n)^n is far above the error of (1 - I/n)^n, and would let any rate pass for 0.
            error = abs(value * inner[1] * first / inner[0])
            gross = np.where(is_high, np.fmin(gross, error), gross)
        return gross
    if op in FUNCTIONS and FUNCTIONS[op].changes_sign:  # zero where their argument is not
        return abs(value) + 1.0
    return first / abs(inner[1]) if op == "div" else abs(value)


def _gradient(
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
