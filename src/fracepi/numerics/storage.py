"""Storage for compiled code: arrays cut from one arena, and named tuples passed by address.

Numba passes a tuple as all the fields of all its arrays: some two hundred arguments for the
stepper's workspace. That would treble the time to compile, and slow every call.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model
from numpy.typing import NDArray

Arena = NDArray[np.int64]

_LINE_BYTES = 64


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")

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
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    return place if isinstance(kind.field(name), Reference) else builder.load(place)


def _by_reference(typing_context: Any, target: Any) -> Any:
    """The address of a copy that lasts until the calling function returns."""

    def store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return Reference(target)(target), store


def _carve(typing_context: Any, arena: Any, shape: Any, dtype: Any) -> Any:
    """A new array in `arena`, whose first word counts the words in use.

    It starts on a cache line. Nothing is read or written, so it may lie past the arena's end:
    compare the count with the arena's size before using it.
    """
    kind = types.Array(dtype.dtype, len(shape), "C")

    def view(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = context.make_array(arena)(context, builder, args[0]).data
        used, sizes = builder.load(count), cgutils.unpack_tuple(builder, args[1])
        word, element = used.type, context.get_data_type(kind.dtype)
        strides = [word(context.get_abi_sizeof(element))]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        free = builder.ptrtoint(builder.gep(count, [used]), word)
        start = builder.and_(builder.add(free, word(_LINE_BYTES)), word(-_LINE_BYTES))
        end = builder.sub(builder.add(start, strides[0]), builder.ptrtoint(count, word))
        builder.store(builder.udiv(end, word(8)), count)
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(start, element.as_pointer())
        context.populate_array(
            array, data=data, shape=sizes, strides=strides[1:], itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return kind(arena, types.UniTuple(types.int64, len(shape)), dtype), view


by_reference: Any = intrinsic(_by_reference)
carve: Any = intrinsic(_carve)
