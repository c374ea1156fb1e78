"""From Numba's typed IR to LLVM's. What has no short form here takes Numba's own."""

import operator
from collections import Counter
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import analysis, cgutils, lowering
from numba.core import ir as numba_ir

from fracepi.numerics.intrinsics import Reference
from fracepi.numerics.lean.arrays import WORD, ArrayValue, constant_array, is_contiguous
from fracepi.numerics.lean.typed import typed
from fracepi.numerics.triples import TRIPLE

_STATUS = ir.IntType(32)
_REAL_OPERATIONS = ("fadd", "fsub", "fmul", "fdiv", "fcmp")


@cache
def _operation(context: Any, function: Any, args: tuple[Any, ...]) -> Any:
    kind = context.typing_context.resolve_value_type(function)
    return context.get_function(kind, kind.get_call_type(context.typing_context, args, {}))


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Number) or kind == TRIPLE


def _fixed_names(blocks: dict[int, Any]) -> set[str]:
    """Those that are set once, before every use, and so need no place in memory."""
    places = [
        (statement.target.name, label)
        for label, block in blocks.items()
        for statement in block.find_insts(numba_ir.Assign)
    ]
    counts = Counter(name for name, _ in places)
    fixed = {name: label for name, label in places if counts[name] == 1}
    dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
    for label, names in analysis.compute_use_defs(blocks).usemap.items():
        for name in names & fixed.keys():
            if not (fixed[name] < label and fixed[name] in dominators.get(label, ())):
                del fixed[name]
    return set(fixed)


class KernelLowering(lowering.Lower):
    """Writes a function, and into the same module each kernel that it calls."""

    def init(self) -> None:
        self.fixed, self.values = _fixed_names(self.blocks), dict[str, Any]()
        self.items: dict[str, list[Any]] = {}  # of the tuples among them
        self.root = self  # the entry point's
        self.aliases: dict[str, Any] = {}

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, numba_ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)
            if isinstance(statement, numba_ir.SetAttr):
                self.mark(self.builder.block.instructions[-1], f"field {statement.attr}")

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            kind = self.context.get_value_type(self.typeof(name))
            with self.builder.goto_entry_block():
                self.varmap[name] = self.builder.alloca(kind)
        return self.varmap[name]

    def loadvar(self, name: str) -> Any:
        return self.values[name] if name in self.fixed else self.builder.load(self.getvar(name))

    def storevar(self, value: Any, name: str, argidx: Any = None) -> None:
        if name in self.fixed:
            self.values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def cast(self, value: Any, kind: Any, wanted: Any) -> Any:
        return self.context.cast(self.builder, value, kind, wanted)

    def read(self, variable: Any, wanted: Any) -> Any:
        return self._cast_var(variable, wanted)

    def mark(self, access: Any, family: str) -> Any:
        """Tell LLVM that loads and stores of different families never meet."""
        if isinstance(access, ir.LoadInstr | ir.StoreInstr):
            aliases, add = self.root.aliases, self.module.add_metadata
            if family not in aliases:
                node = add([family, add(["kernels"]), WORD(0)])
                aliases[family] = add([node, node, WORD(0)])
            access.set_metadata("tbaa", aliases[family])
        return access

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        source = statement.value
        if isinstance(source, numba_ir.Global) and is_contiguous(kind):
            return constant_array(self.context, self.module, kind, source.value)
        if isinstance(source, numba_ir.Expr) and source.op == "build_tuple":
            items = [*map(self.read, source.items, kind)]
            if statement.target.name in self.fixed:
                self.items[statement.target.name] = items
            return self.context.make_tuple(self.builder, kind, items)
        return super().lower_assign(kind, statement)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op not in ("getattr", "getiter", "iternext", "pair_first", "pair_second"):
            return super().lower_expr(kind, expression)
        builder, name = self.builder, expression.value.name
        owner, value = self.typeof(name), self.loadvar(name)
        if expression.op == "getattr":
            return self.attribute(kind, expression, owner, value)
        if expression.op == "getiter" and owner == types.range_state64_type:
            return self.start_range(kind, value)
        if expression.op == "iternext" and owner == types.range_iter64_type:
            return self.advance_range(kind, value)
        if expression.op.startswith("pair"):
            return builder.extract_value(value, int(expression.op == "pair_second"))
        return super().lower_expr(kind, expression)

    def attribute(self, kind: Any, expression: Any, owner: Any, value: Any) -> Any:
        name = expression.attr
        if isinstance(owner, types.Array) and name in ("size", "shape"):
            array = ArrayValue(self.context, self.builder, owner, value)
            return array.field("nitems" if name == "size" else name)
        if isinstance(owner, types.Complex) and name in ("real", "imag"):
            return self.builder.extract_value(value, int(name == "imag"))
        result = super().lower_expr(kind, expression)
        if isinstance(owner, types.Record):
            return self.mark(result, f"field {name}")
        return self.mark(result, "tuples") if isinstance(owner, Reference) else result

    def pack(self, kind: Any, *values: Any) -> Any:
        packed = self.context.get_constant_null(kind)
        for index, value in enumerate(values):
            packed = self.builder.insert_value(packed, value, index)
        return packed

    def start_range(self, kind: Any, bounds: Any) -> Any:
        start, stop, step = cgutils.unpack_tuple(self.builder, bounds, 3)
        return self.pack(kind, cgutils.alloca_once_value(self.builder, start), stop, step)

    def advance_range(self, kind: Any, iterator: Any) -> Any:
        builder = self.builder
        counter, stop, step = cgutils.unpack_tuple(builder, iterator, 3)
        index = builder.load(counter)
        builder.store(builder.add(index, step, flags=["nsw"]), counter)
        rising, falling = (builder.icmp_signed(sign, index, stop) for sign in "<>")
        goes_on = builder.select(builder.icmp_signed(">", step, WORD(0)), rising, falling)
        return self.pack(kind, index, goes_on)

    def subscripts(self, index: Any) -> tuple[list[Any], Any] | None:
        """The integers of an index, and the slice that may follow them."""
        kind, value = self.typeof(index.name), self.loadvar(index.name)
        parts = [(kind, value)]
        if isinstance(kind, types.BaseTuple):
            if index.name not in self.items:
                return None
            parts = list(zip(kind, self.items[index.name], strict=True))
        span = parts.pop()[1] if parts[-1][0] == types.slice2_type else None
        if not all(isinstance(each, types.Integer) for each, _ in parts):
            return None
        return [self.cast(value, each, types.int64) for each, value in parts], span

    def access(self, access: Any, kind: Any) -> Any:
        return self.mark(access, "integers" if isinstance(kind, types.Integer) else "numbers")

    def lower_getitem(self, kind: Any, expression: Any, owner: Any, index: Any, call: Any) -> Any:
        held, value, found = self.typeof(owner.name), self.loadvar(owner.name), call.return_type
        if isinstance(held, types.UniTuple) and isinstance(self.typeof(index.name), types.Literal):
            place = self.typeof(index.name).literal_value % len(held)
            return self.cast(self.builder.extract_value(value, place), found, kind)
        if is_contiguous(held) and (subscripts := self.subscripts(index)):
            array = ArrayValue(self.context, self.builder, held, value)
            if is_contiguous(found):
                return self.cast(array.view(found, *subscripts), found, kind)
            if isinstance(found, types.Record):
                return array.address(subscripts[0])
            if _is_number(found):
                element = self.access(self.builder.load(array.address(subscripts[0])), found)
                return self.cast(element, found, kind)
        return super().lower_getitem(kind, expression, owner, index, call)

    def lower_setitem(self, owner: Any, index: Any, value: Any, call: Any) -> Any:
        held = self.typeof(owner.name)
        is_plain = is_contiguous(held) and _is_number(held.dtype)
        subscripts = self.subscripts(index) if is_plain else None
        if not subscripts or len(subscripts[0]) < held.ndim:
            return super().lower_setitem(owner, index, value, call)
        array = ArrayValue(self.context, self.builder, held, self.loadvar(owner.name))
        store = self.builder.store(self.read(value, held.dtype), array.address(subscripts[0]))
        return self.access(store, held.dtype)

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        call, builder = self.fndesc.calltypes[expression], self.builder
        args = [*map(self.read, (expression.lhs, expression.rhs), call.args)]
        if call.return_type == types.complex128 and function in (operator.mul, operator.add):
            (a, b), (c, d) = (cgutils.unpack_tuple(builder, arg, 2) for arg in args)
            if function is operator.add:
                return self.pack(kind, builder.fadd(a, c), builder.fadd(b, d))
            real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
            return self.pack(kind, real, builder.fadd(builder.fmul(a, d), builder.fmul(b, c)))
        result = _operation(self.root.context, function, call.args)(builder, args)
        return self.cast(result, call.return_type, kind)

    def lower_call(self, kind: Any, expression: Any) -> Any:
        callee, call = self.typeof(expression.func.name), self.fndesc.calltypes[expression]
        key, result = getattr(callee, "typing_key", None), call.return_type
        if isinstance(callee, types.Dispatcher):
            value = self.call_kernel(callee.dispatcher, call, expression.args)
        elif key in (min, max):
            value, *others = (self.read(arg, result) for arg in expression.args)
            beats = operator.lt if key is min else operator.gt
            for other in others:
                compare = _operation(self.root.context, beats, (result, result))
                value = self.builder.select(compare(self.builder, (other, value)), other, value)
        elif key is int:
            value = self.read(expression.args[0], result)
        elif key is complex and len(call.args) == 2:
            value = self.pack(result, *(self.read(arg, types.float64) for arg in expression.args))
        elif key is range and result == types.range_state64_type:
            bounds = [self.read(arg, types.int64) for arg in expression.args]
            start = [WORD(0)] if len(bounds) == 1 else []
            value = self.pack(result, *[*start, *bounds, WORD(1)][:3])
        else:
            return super().lower_call(kind, expression)
        return self.cast(value, result, kind)

    def call_kernel(self, kernel: Any, call: Any, variables: list[Any]) -> Any:
        code, description = typed(kernel.py_func, call.args)
        if description.mangled_name not in self.module.globals:
            callee = KernelLowering(self.root.context, self.library, description, code)
            callee.module, callee.root = self.module, self.root
            callee.lower_normal_function(description)
            _tune(callee.function, kernel)
        function, builder = self.module.globals[description.mangled_name], self.builder
        packer = self.context.get_arg_packer(call.args)
        args = packer.as_arguments(builder, [*map(self.read, variables, call.args)])
        with builder.goto_entry_block():
            result = builder.alloca(self.call_conv.get_return_type(call.return_type).pointee)
        status = builder.call(function, [result, self.function.args[1], *args])
        with builder.if_then(builder.icmp_signed("!=", status, _STATUS(0))):
            builder.ret(status)
        return self.context.get_returned_value(builder, call.return_type, builder.load(result))


def _tune(function: ir.Function, kernel: Any) -> None:
    """Say how LLVM is to treat a kernel: see the decorators in `compiled`."""
    options, module = kernel.targetoptions, function.module
    function.linkage = "internal"
    function.attributes.add("alwaysinline" if options.get("forceinline") else "noinline")
    if getattr(kernel, "is_rare", False):
        function.attributes.add("minsize")
        function.attributes.add("optsize")
    # No loop here is long enough to gain from being unrolled.
    hints = [["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", _STATUS(1)]]
    if "reassoc" not in options["fastmath"]:
        hints.append(["llvm.loop.vectorize.width", _STATUS(1)])
    places = {block: index for index, block in enumerate(function.blocks)}
    for block in function.blocks:
        for instruction in block.instructions:
            if instruction.opname in _REAL_OPERATIONS:
                instruction.flags = sorted(options["fastmath"])
        jump = block.terminator
        if jump.opname == "br" and places[jump.operands[-1]] <= places[block]:
            loop = module.add_metadata([f"{function.name} {block.name}"])
            loop.operands = (loop, *map(module.add_metadata, hints))  # it must begin with itself
            jump.set_metadata("llvm.loop", loop)
