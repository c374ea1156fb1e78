"""A number for kernels that holds three complex ones: one for each kept eigenvalue of the method.

The real parts lie in one vector of the processor and the imaginary parts in another, so that the
three systems of a step cost no more than one. Triples add, subtract and multiply, also by a float
on the right.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

Triple = Any
Triples = Any  # an array of them

_INDEX = ir.IntType(32)
_LANES = ir.VectorType(ir.DoubleType(), 4)  # the last repeats the first
_BITS = ir.VectorType(ir.IntType(64), 4)
_PAIR = ir.LiteralStructType([_LANES, _LANES])


class _TripleType(types.Type):
    pass


TRIPLE = _TripleType("triple")


@register_model(_TripleType)
class _TripleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


def _halves(code: Any, value: Any) -> list[Any]:
    return [code.extract_value(value, 0), code.extract_value(value, 1)]


def _join(code: Any, real: Any, imag: Any, kind: Any = _PAIR) -> Any:
    return code.insert_value(code.insert_value(kind(None), real, 0), imag, 1)


def _vector(code: Any, numbers: list[Any]) -> Any:
    vector = _LANES(None)
    for lane, number in enumerate([*numbers, numbers[0]]):
        vector = code.insert_element(vector, number, _INDEX(lane))
    return vector


def _lanes(code: Any, vector: Any) -> list[Any]:
    return [code.extract_element(vector, _INDEX(lane)) for lane in range(3)]


def _size(code: Any, value: Any) -> Any:
    fabs = code.module.globals.get("llvm.fabs.v4f64") or ir.Function(
        code.module, ir.FunctionType(_LANES, [_LANES]), "llvm.fabs.v4f64"
    )
    return code.fadd(*(code.call(fabs, [half]) for half in _halves(code, value)))


def _add(code: Any, x: Any, y: Any) -> Any:
    return _join(code, *map(code.fadd, _halves(code, x), _halves(code, y)))


def _subtract(code: Any, x: Any, y: Any) -> Any:
    return _join(code, *map(code.fsub, _halves(code, x), _halves(code, y)))


def _multiply(code: Any, x: Any, y: Any) -> Any:
    a, b = _halves(code, x)
    if y.type != _PAIR:
        factor = _vector(code, [y] * 3)
        return _join(code, code.fmul(a, factor), code.fmul(b, factor))
    c, d = _halves(code, y)
    real = code.fsub(code.fmul(a, c), code.fmul(b, d))
    return _join(code, real, code.fadd(code.fmul(a, d), code.fmul(b, c)))


def _teach(operation: Any, write: Callable[..., Any], *others: Any) -> None:
    type_callable(operation)(lambda _: lambda x, y: TRIPLE if x == TRIPLE and y in others else None)
    for other in others:
        lower_builtin(operation, TRIPLE, other)(lambda _, code, __, args: write(code, *args))


for _operation in (operator.add, operator.iadd):
    _teach(_operation, _add, TRIPLE)
for _operation in (operator.sub, operator.isub):
    _teach(_operation, _subtract, TRIPLE)
_teach(operator.mul, _multiply, TRIPLE, types.float64)


def _triple(_: Any, first: Any, second: Any, third: Any) -> Any:
    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        real, imag = zip(*(_halves(code, number) for number in args), strict=True)
        return _join(code, _vector(code, list(real)), _vector(code, list(imag)))

    return TRIPLE(*[types.complex128] * 3), write


def _thrice(_: Any, number: Any) -> Any:
    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        return _join(code, _vector(code, [args[0]] * 3), _LANES(None))

    return TRIPLE(types.float64), write


def _part(_: Any, x: Any, basis: Any) -> Any:
    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        real, imag = (code.extract_element(half, args[1]) for half in _halves(code, args[0]))
        return _join(code, real, imag, context.get_value_type(types.complex128))

    return types.complex128(TRIPLE, types.int64), write


def _first(_: Any, x: Any) -> Any:
    """The first number, which is real."""

    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        return code.extract_element(code.extract_value(args[0], 0), _INDEX(0))

    return types.float64(TRIPLE), write


def _real_sum(_: Any, x: Any) -> Any:
    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        a, b, c = _lanes(code, code.extract_value(args[0], 0))
        return code.fadd(code.fadd(a, b), c)

    return types.float64(TRIPLE), write


def _least_size(_: Any, x: Any) -> Any:
    """The least |real| + |imag| of the three."""

    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        least, *others = _lanes(code, _size(code, args[0]))
        for other in others:
            least = code.select(code.fcmp_ordered("<", other, least), other, least)
        return least

    return types.float64(TRIPLE), write


def _inverse(_: Any, x: Any) -> Any:
    """1/x, scaled by a power of two so that no square overflows."""

    def write(context: Any, code: Any, signature: Any, args: Any) -> Any:
        exponents = code.and_(code.bitcast(_size(code, args[0]), _BITS), _BITS([0x7FF << 52] * 4))
        shrink = code.bitcast(code.sub(_BITS([0x7FE << 52] * 4), exponents), _LANES)
        real, imag = (code.fmul(half, shrink) for half in _halves(code, args[0]))
        shrink = code.fdiv(shrink, code.fadd(code.fmul(real, real), code.fmul(imag, imag)))
        return _join(code, code.fmul(real, shrink), code.fneg(code.fmul(imag, shrink)))

    return TRIPLE(TRIPLE), write


triple: Any = intrinsic(_triple)
thrice: Any = intrinsic(_thrice)
part: Any = intrinsic(_part)
first: Any = intrinsic(_first)
real_sum: Any = intrinsic(_real_sum)
least_size: Any = intrinsic(_least_size)
inverse: Any = intrinsic(_inverse)
