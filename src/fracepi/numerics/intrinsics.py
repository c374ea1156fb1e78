"""What kernels can do beyond Python: keep storage, and call C functions by their addresses.

Numba passes a tuple as all the fields of all its arrays: some two hundred arguments for the
stepper's workspace. So named tuples go `by_reference`, and arrays are cut from one arena (`carve`).
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numpy.typing import NDArray

Arena = NDArray[np.int64]

_LINE_BYTES = 64


def _call_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Call the void C function at the address args[0], passing arrays as pointers."""
    values = [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args[1:], args[1:], strict=True)
    ]
    prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(builder.inttoptr(args[0], prototype.as_pointer()), values)
    return context.get_dummy_value()


def _call_field(typing_context: Any, address: Any, t: Any, y: Any, p: Any, out: Any) -> Any:
    """void field(double t, const double *y, const double *parameters, double *out)"""
    return types.void(types.int64, types.float64, y, p, out), _call_address


def _call_getrf(
    typing_context: Any, address: Any, m: Any, n: Any, a: Any, lda: Any, pivots: Any, info: Any
) -> Any:
    """LAPACK's LU factorisation."""
    return types.void(types.int64, m, n, a, lda, pivots, info), _call_address


def _call_task(
    typing_context: Any, address: Any, task: Any, plan: Any, room: Any, a: Any, b: Any, x: Any
) -> Any:
    """`sparse.kernels.perform`"""
    return types.void(*[types.int64] * 3, room, a, b, types.float64), _call_address


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        """The type of a field. One that is itself a named tuple stays behind its address."""
        kind = self.target[self.target.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceFields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    place = cgutils.gep_inbounds(builder, address, 0, index)
    return place if isinstance(kind.target[index], types.BaseNamedTuple) else builder.load(place)


def _by_reference(typing_context: Any, target: Any) -> Any:
    """The address of a copy that lasts until the calling function returns."""

    def store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return Reference(target)(target), store


def _view(context: Any, builder: Any, kind: Any, address: Any, sizes: list[Any]) -> Any:
    element = context.get_data_type(kind.dtype)
    strides = [address.type(context.get_abi_sizeof(element))]
    for size in reversed(sizes[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, element.as_pointer())
    context.populate_array(
        array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _carve(typing_context: Any, arena: Any, shape: Any, dtype: Any) -> Any:
    """A new array in `arena`, whose first word counts the words in use.

    It starts on a cache line. Nothing is read or written, so it may lie past the arena's end:
    compare the count with the arena's size before using it.
    """
    is_class = isinstance(dtype, types.TypeRef)
    kind = types.Array(dtype.instance_type if is_class else dtype.dtype, len(shape), "C")

    def view(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = context.make_array(arena)(context, builder, args[0]).data
        used, sizes = builder.load(count), cgutils.unpack_tuple(builder, args[1])
        word, element = used.type, context.get_data_type(kind.dtype)
        length = reduce(builder.mul, sizes, word(context.get_abi_sizeof(element)))
        free = builder.ptrtoint(builder.gep(count, [used]), word)
        start = builder.and_(builder.add(free, word(_LINE_BYTES)), word(-_LINE_BYTES))
        end = builder.sub(builder.add(start, length), builder.ptrtoint(count, word))
        builder.store(builder.udiv(end, word(8)), count)
        return _view(context, builder, kind, start, sizes)

    return kind(arena, types.UniTuple(types.int64, len(shape)), dtype), view


def _array_at(typing_context: Any, address: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.dtype, len(shape), "C")

    def view(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _view(context, builder, kind, args[0], cgutils.unpack_tuple(builder, args[1]))

    return kind(types.int64, types.UniTuple(types.int64, len(shape)), dtype), view


array_at: Any = intrinsic(_array_at)
by_reference: Any = intrinsic(_by_reference)
carve: Any = intrinsic(_carve)
call_field: Any = intrinsic(_call_field)
call_getrf: Any = intrinsic(_call_getrf)
call_task: Any = intrinsic(_call_task)
