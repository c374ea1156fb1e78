"""Numba pipelines under which the kernels are optimised once, together.

Left to itself, Numba optimises each function, and emits code for it, along with all that it calls,
so a kernel five calls deep is compiled six times. Here a kernel's library only keeps its IR, and
the entry point's library takes in all of it. That halves the time of the first run.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_ONE = ir.IntType(32)(1)


def _hint_loops(module: ir.Module, hints: Iterable[tuple[Any, ...]]) -> None:
    nodes = [module.add_metadata(list(hint)) for hint in hints]
    loop = module.add_metadata(nodes)
    loop.operands = (loop, *nodes)  # LLVM asks that a loop's node begin with itself
    for function in module.functions:
        places = {block.name: index for index, block in enumerate(function.blocks)}
        for block in function.blocks:
            jump = block.terminator
            if jump.opname == "br" and places[jump.operands[-1].name] <= places[block.name]:
                jump.set_metadata("llvm.loop", loop)


class _KeptLibrary(JITCodeLibrary):
    # No loop here is long enough to gain from being unrolled.
    loop_hints: tuple[tuple[Any, ...], ...] = (
        ("llvm.loop.unroll.runtime.disable",),
        ("llvm.loop.interleave.count", _ONE),
    )

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.modules: list[ir.Module] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: ir.Module) -> None:
        _hint_loops(module, self.loop_hints)
        self.modules.append(module)
        # Numba still writes to the variable that holds the function's environment.
        stub = ir.Module()
        for variable in module.global_values:
            if variable.linkage == "common":
                copy = ir.GlobalVariable(stub, variable.value_type, variable.name)
                copy.linkage, copy.initializer = "common", variable.initializer
        super().add_ir_module(stub)

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)


class _ScalarLibrary(_KeptLibrary):
    """For loops a few components long, which vectors would only slow."""

    loop_hints = (*_KeptLibrary.loop_hints, ("llvm.loop.vectorize.width", _ONE))


class _EntryLibrary(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.kept: list[_KeptLibrary] = []

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _KeptLibrary):
            super().add_linking_library(library)
        elif library not in self.kept:
            self.kept.append(library)
            for callee in library.callees:
                self.add_linking_library(callee)

    def finalize(self) -> None:
        modules = [module for library in self.kept for module in library.modules]
        for module in modules:
            self.add_ir_module(module)
        for function in (function for module in modules for function in module.functions):
            if not function.is_declaration:
                self.get_function(function.name).linkage = "internal"
        super().finalize()


def _pipeline(library_class: type) -> type:
    class Pipeline(Compiler):
        def __init__(self, typing_context: Any, context: Any, _: Any, *rest: Any) -> None:
            library = library_class(context.codegen(), "fracepi")
            library.enable_object_caching()
            super().__init__(typing_context, context, library, *rest)

    return Pipeline


SCALAR_PIPELINE = _pipeline(_ScalarLibrary)
VECTOR_PIPELINE = _pipeline(_KeptLibrary)
ENTRY_PIPELINE = _pipeline(_EntryLibrary)
