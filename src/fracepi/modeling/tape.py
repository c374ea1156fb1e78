"""Values and exact first derivatives of expressions, for numbers or arrays, without SymPy.

This is forward differentiation with sparse gradients. At a kink of `abs`, `min` or `max` the
derivative is the one from the right, which is the side on which counts live.
"""

import contextlib
import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracepi import limits
from fracepi.errors import ModelError
from fracepi.modeling import chain_rule
from fracepi.modeling.chain_rule import Gradient, gradient_of, size_of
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
from fracepi.modeling.replay import NotReplayable, Pending, Replay
from fracepi.numerics.operators import Array

ROUND_OFF = chain_rule.ROUND_OFF
_WIDE = 200  # slopes of one step, such as a total over all patches
# A small tape spends its time deciding what to do. One that is much in use is therefore replayed.
_REPLAYED_FROM, _MOST_REPLAYED_STEPS, _MOST_REPLAYED_STATES = 5, 1000, 1000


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


_Outputs = tuple[list[Any], list[Gradient], list[Any]]  # values, slopes and sizes
_Forward = Callable[[Mapping[str, Any]], _Outputs]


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
        self._names = [x.name for x, _ in self.steps if x.op == "name" and x.name != "pi"]
        self._has_switches = any(node.op in SWITCHES for node, _ in self.steps)
        self._uses = Counter[object]()
        self._replays: dict[object, _Replayed] = {}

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
            slopes = self._dense(scope, functools.partial(self._forward, seeds), 1).jacobian[..., 0]
            with np.errstate(all="ignore"):
                parts = matrix * way[..., columns]
                np.subtract.at(slopes.T, rows, parts.T)
                is_kinked = is_kinked | (abs(slopes).sum(axis=-1) > 1e-9 * abs(parts).sum(axis=-1))
        return is_kinked

    def linearise(
        self, scope: Mapping[str, Any], variables: Sequence[str] = (), *, clean: bool = False
    ) -> Linearisation:
        """With `clean`, a derivative whose terms cancel to within rounding is exactly 0."""
        return self._dense(scope, self._by(scope, variables, clean), len(variables))

    def entries(
        self, scope: Mapping[str, Any], variables: Sequence[str], *, clean: bool = False
    ) -> tuple[Array, Entries, Array]:
        """As `linearise`, at a cost that follows the number of entries in the Jacobian.

        A wide step counts as a variable of its own until the end. So a total that divides every
        rate costs nothing where those rates are 0.
        """
        wide: list[Gradient] = []
        rates, gradients, gross = self._along(scope, self._by(scope, variables, clean, wide))
        shape = rates.shape[:-1]
        found = _listed(gradients, shape)
        rows, columns, slopes = _opened(found, _listed(wide, shape)) if wide else found
        return rates, Entries(rows, columns, _rolled(slopes)), gross

    def _by(
        self,
        scope: Mapping[str, Any],
        variables: Sequence[str],
        clean: bool,
        wide: list[Gradient] | None = None,
    ) -> _Forward:
        """`_forward` along each of the variables, or a replay of that."""
        axes = {name: {column: 1.0} for column, name in enumerate(variables)}
        forward = functools.partial(self._forward, axes, clean=clean, wide=wide)
        is_large = len(self) > _MOST_REPLAYED_STEPS or len(variables) > _WIDE
        if is_large or self._has_switches or math.prod(_shape(scope)) > _MOST_REPLAYED_STATES:
            return forward
        self._uses[key := (clean, *variables)] += 1
        if self._uses[key] == _REPLAYED_FROM:
            with contextlib.suppress(NotReplayable, RecursionError), np.errstate(all="ignore"):
                self._replays[key] = _Replayed(forward, self._names)
        return self._replays.get(key, forward)

    def _dense(self, scope: Mapping[str, Any], forward: _Forward, width: int) -> Linearisation:
        rates, gradients, gross = self._along(scope, forward)
        # Filled with the states last, where writing is contiguous.
        jacobian = np.zeros((len(gradients), width, *rates.shape[:-1]))
        for row, gradient in enumerate(gradients):
            for column, slope in gradient.items():
                jacobian[row, column] = slope
        return Linearisation(rates, _rolled(jacobian, 2), gross)

    def _along(
        self, scope: Mapping[str, Any], forward: _Forward
    ) -> tuple[Array, list[Gradient], Array]:
        shape, known = _shape(scope), {"t": scope["t"]} if self._has_switches else {}
        is_lone = shape == (1,)  # and so quicker as numbers than as arrays
        for name in self._names:
            value = np.asarray(scope[name], dtype=float)
            known[name] = value[0 if is_lone and value.ndim else ()]
        with np.errstate(all="ignore"):
            values, slopes, sizes = forward(known)
        rates, gross = np.empty((2, len(self.outputs), *shape))
        for row, pair in enumerate(zip(values, sizes, strict=True)):
            rates[row], gross[row] = pair
        return _rolled(rates), slopes, _rolled(gross)

    def _forward(
        self,
        seeds: Mapping[str, Gradient],
        scope: Mapping[str, Any],
        clean: bool = False,
        wide: list[Gradient] | None = None,
    ) -> _Outputs:
        """Values, slopes along the directions in which names move as their seeds say, and sizes.

        Given a list `wide`, its item k holds the slopes of what has become the direction -1 - k.
        """
        values: list[Any] = []
        sizes: list[Any] = []
        gradients: list[Gradient] = []
        for node, args in self.steps:
            inner = [values[arg] for arg in args]
            gradient: Gradient = {}
            if node.op == "name" and node.name != "pi":
                value, gradient = scope[node.name], seeds.get(node.name, {})
            elif node.op in SWITCHES:
                times = tuple(Expression("number", value=time) for time in inner)
                value = evaluate(node._replace(args=times), scope)
            elif not args:
                value = np.float64(math.pi if node.name else node.value)
            else:
                value = OPERATIONS[node.op](*inner)
                if seeds and any(slopes := [gradients[arg] for arg in args]):
                    gradient = gradient_of(node.op, inner, slopes, value, clean)
                    if wide is not None and len(gradient) > _WIDE:
                        wide.append(gradient)
                        gradient = {-len(wide): 1.0}
            values.append(value)
            gradients.append(gradient)
            sizes.append(
                size_of(node.op, value, inner, [sizes[x] for x in args]) if args else abs(value)
            )
        places = self.outputs
        return (
            [values[k] for k in places],
            [gradients[k] for k in places],
            [sizes[k] for k in places],
        )


class _Replayed:
    """A `_Forward` that does the same arithmetic as another."""

    def __init__(self, forward: _Forward, names: list[str]) -> None:
        inputs = {name: Pending() for name in names}
        values, gradients, sizes = forward(inputs)
        slopes = [slope for gradient in gradients for slope in gradient.values()]
        self._names, self._columns = names, [list(gradient) for gradient in gradients]
        self._replay = Replay(list(inputs.values()), [*values, *sizes, *slopes])

    def __call__(self, scope: Mapping[str, Any]) -> _Outputs:
        found, count = self._replay([scope[name] for name in self._names]), len(self._columns)
        slopes = iter(found[2 * count :])
        gradients = [dict(zip(columns, slopes, strict=False)) for columns in self._columns]
        return found[:count], gradients, found[count : 2 * count]


def _shape(scope: Mapping[str, Any]) -> tuple[int, ...]:
    shapes = {getattr(value, "shape", ()) for value in scope.values()} - {()}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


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
