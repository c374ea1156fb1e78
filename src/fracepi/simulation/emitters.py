"""Writes the steps of a tape in LLVM's language, as void f(t, y, parameters, out).

A short tape is unrolled. In a long one, the steps that do the same thing and wait for nothing but
earlier ones become one loop over a table of their arguments. The code is then short for any model.
"""

import ctypes
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

from fracepi.modeling.expressions import Expression, number
from fracepi.modeling.functions import FUNCTIONS
from fracepi.numerics.compiled import explained

Steps = Sequence[tuple[Expression, tuple[int, ...]]]
Places = Mapping[str, tuple[int, int]]  # the argument and the index of each name

STATE, PARAMETERS, _OUT = 1, 2, 3
_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
with explained():  # LLVM itself has dropped typed pointers
    _ARRAY, _TABLE = _DOUBLE.as_pointer(), ir.IntType(32).as_pointer()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE, *[_ARRAY] * 3])
_LOOP = ir.FunctionType(ir.VoidType(), [_DOUBLE, _ARRAY, _ARRAY, _TABLE, _WORD, _WORD])
_ZERO, _ONE = _DOUBLE(0.0), _DOUBLE(1.0)
_COPY = Expression("add")  # of one term
_MOST_UNROLLED = 4  # arguments of one step in a loop


def _small_power(node: Expression) -> int:
    """The exponent, if the node is a power that is best multiplied out; or 0."""
    is_number = node.op == "pow" and node.args[1].op == "number"
    return int(node.args[1].value) if is_number and node.args[1].value in (1, 2, 3, 4) else 0


class _Emitter:
    def __init__(self, module: ir.Module, name: str, signature: ir.FunctionType) -> None:
        self.function = ir.Function(module, signature, name)
        self.code = ir.IRBuilder(self.function.append_basic_block())
        self.time = self.function.args[0]

    @contextmanager
    def counting(self, start: int, end: Any) -> Iterator[Any]:
        """A loop that runs at least once."""
        before, body = self.code.block, self.code.append_basic_block()
        self.code.branch(body)
        self.code.position_at_end(body)
        index = self.code.phi(_WORD)
        index.add_incoming(_WORD(start), before)
        yield index
        following, after = self.code.add(index, _WORD(1)), self.code.append_basic_block()
        index.add_incoming(following, self.code.block)
        self.code.cbranch(self.code.icmp_signed("<", following, end), body, after)
        self.code.position_at_end(after)

    def call(self, name: str, *args: Any) -> Any:
        module = self.code.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(args)), name)
        return self.code.call(module.globals[name], args)

    def choose(self, left: Any, comparison: str, right: Any, then: Any, otherwise: Any) -> Any:
        return self.code.select(self.code.fcmp_ordered(comparison, left, right), then, otherwise)

    def extreme(self, left: Any, comparison: str, right: Any) -> Any:
        """NaN wins, as it does in NumPy, so that it cannot be hidden."""
        is_nan = self.code.fcmp_unordered("uno", left, left)
        return self.code.select(is_nan, left, self.choose(left, comparison, right, left, right))

    def apply(self, node: Expression, args: list[Any]) -> Any:
        code = self.code
        match node.op, node.name:
            case "number", _:
                return _DOUBLE(node.value)
            case "name", "t":
                return self.time
            case "name", "pi":
                return _DOUBLE(math.pi)
            case "add" | "mul", _:
                return functools.reduce(code.fadd if node.op == "add" else code.fmul, args)
            case "neg", _:
                return code.fneg(*args)
            case "div", _:
                return code.fdiv(*args)
            case "pow", _ if power := _small_power(node):
                return functools.reduce(code.fmul, args[:1] * power)
            case "pow", _:
                return self.call("llvm.pow.f64", *args)
            case "abs" | "floor", _:
                return self.call(f"llvm.{'fabs' if node.op == 'abs' else 'floor'}.f64", *args)
            case "min" | "max", _:
                comparison = "<" if node.op == "min" else ">"
                return functools.reduce(lambda a, b: self.extreme(a, comparison, b), args)
            case "step" | "pulse", _:
                level = self.choose(self.time, "<", args[1], _ONE, _ZERO) if args[1:] else _ONE
                return self.choose(self.time, ">=", args[0], level, _ZERO)
            case "chain", _:
                return self.choose(args[0], "==", _ZERO, _ZERO, code.fmul(*args))
            case "standing_for", _:
                return args[0]
            case "if_less", _:
                return self.choose(args[0], "<", *args[1:])
        return self.call(FUNCTIONS[node.op].native, *args)


@explained()
def write_unrolled(
    module: ir.Module, name: str, places: Places, steps: Steps, outputs: Sequence[int]
) -> None:
    emitter = _Emitter(module, name, _SIGNATURE)
    code, arrays, values = emitter.code, emitter.function.args, list[Any]()
    for pointer in arrays[1:]:
        pointer.add_attribute("noalias")
    for node, args in steps:
        if node.name in places:
            argument, index = places[node.name]
            values.append(code.load(code.gep(arrays[argument], [_WORD(index)])))
        else:
            values.append(emitter.apply(node, [values[arg] for arg in args]))
    for index, place in enumerate(outputs):
        code.store(values[place], code.gep(arrays[_OUT], [_WORD(index)]))
    code.ret_void()


def _loop_for(module: ir.Module, node: Expression, width: int) -> ir.Function:
    """void loop(t, source, target, table, count, width): target[i] = node(source[table[i]])."""
    is_long = width > _MOST_UNROLLED
    name = f"{node.op}.{node.name}.{_small_power(node)}.{'long' if is_long else width}"
    if name in module.globals:
        return module.globals[name]
    emitter = _Emitter(module, name, _LOOP)
    code, (_, source, target, table, count, given_width) = emitter.code, emitter.function.args
    with emitter.counting(0, count) as index:
        row = code.gep(table, [code.mul(index, given_width if is_long else _WORD(width))])

        def argument(k: Any) -> Any:
            return code.load(code.gep(source, [code.zext(code.load(code.gep(row, [k])), _WORD)]))

        if is_long:  # a sum, a product, a least or a greatest
            first, before = argument(_WORD(0)), code.block
            with emitter.counting(1, given_width) as k:
                so_far = code.phi(_DOUBLE)
                value = emitter.apply(node, [so_far, argument(k)])
                so_far.add_incoming(first, before)
                so_far.add_incoming(value, code.block)
        else:
            value = emitter.apply(node, [argument(_WORD(k)) for k in range(width)])
        code.store(value, code.gep(target, [index]))
    code.ret_void()
    return emitter.function


def _groups(places: Places, steps: Steps, outputs: Sequence[int]) -> list[list[int]]:
    """The steps that the outputs need, in groups that can each be one loop, in order."""
    needed = set(outputs)
    for place in reversed(range(len(steps))):
        if place in needed:
            needed.update(steps[place][1])
    depths, groups = [0] * len(steps), defaultdict(list)
    for place in sorted(needed):
        node, args = steps[place]
        if args:
            depths[place] = 1 + max([depths[arg] for arg in args])
        detail = places[node.name][0] if node.name in places else node.name or _small_power(node)
        groups[depths[place], node.op, len(args), detail].append(place)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _allocator(code: ir.IRBuilder, name: str, result: Any, argument: Any) -> Any:
    """Call one of Python's functions for raw memory, which need no GIL."""
    address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value
    kind = ir.FunctionType(result, [argument.type]).as_pointer()
    return code.call(code.inttoptr(_WORD(address), kind), [argument])


@explained()
def write_loops(
    module: ir.Module, name: str, places: Places, steps: Steps, outputs: Sequence[int]
) -> list[np.ndarray]:
    """The arrays that the code reads, which must outlive it."""
    emitter, kept = _Emitter(module, name, _SIGNATURE), list[np.ndarray]()
    code, arrays = emitter.code, emitter.function.args

    def constant(array: np.ndarray, kind: Any) -> Any:
        kept.append(array)
        return code.inttoptr(_WORD(array.ctypes.data), kind)

    def run(node: Expression, source: Any, target: Any, table: Any) -> None:
        if len(table):
            rows = np.array(table, np.int32).reshape(len(table), -1)
            sizes = map(_WORD, rows.shape)
            loop = _loop_for(module, node, rows.shape[1])
            code.call(loop, [emitter.time, source, target, constant(rows, _TABLE), *sizes])

    groups = _groups(places, steps, outputs)
    # On the heap: threads share the code, and their stacks are small.
    values = _allocator(code, "PyMem_RawMalloc", _ARRAY, _WORD(8 * sum(map(len, groups))))
    with code.if_then(code.icmp_unsigned("==", code.ptrtoint(values, _WORD), _WORD(0))):
        run(number(math.nan), values, arrays[_OUT], np.empty((len(outputs), 0)))
        code.ret_void()
    slots, used = np.empty(len(steps), np.int32), 0
    for group in groups:
        node, target = steps[group[0]][0], code.gep(values, [_WORD(used)])
        if node.name in places:
            indices = [places[steps[place][0].name][1] for place in group]
            run(_COPY, arrays[places[node.name][0]], target, indices)
        elif node.op == "number":
            numbers = np.array([steps[place][0].value for place in group], float)
            run(_COPY, constant(numbers, _ARRAY), target, range(len(group)))
        else:
            run(node, values, target, slots[np.array([steps[place][1] for place in group], int)])
        slots[group] = range(used, used + len(group))
        used += len(group)
    run(_COPY, values, arrays[_OUT], slots[list(outputs)])
    _allocator(code, "PyMem_RawFree", ir.VoidType(), values)
    code.ret_void()
    return kept
