"""How the solver is compiled: its kernels, the cache on disk, and what is said when Numba fails.

Numba, and each module that extends it, is first loaded here, where a failure is `explained`.
So other modules take `numba` from this one.
"""

import gc
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from fracepi.errors import FracepiError, shorten
from fracepi.interrupts import keeping_ctrl_c
from fracepi.work_time import uncharged

Function = TypeVar("Function", bound=Callable[..., Any])

_REMEDY = (
    "Install a newer fracepi, or a Numba that this one was tested with: "
    'python -m pip install "numba<0.69"'
)


def _cause(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {shorten(first_line, 120).rstrip('.')}"


@contextmanager
def explained() -> Iterator[None]:
    """A change in Numba or llvmlite can raise anything. Here it becomes one plain message."""
    try:
        yield
    except (FracepiError, MemoryError, RecursionError):
        raise
    except Exception as error:
        version = getattr(sys.modules.get("numba"), "__version__", "as installed")
        raise FracepiError(
            f"The solver cannot be compiled with Numba {version} ({_cause(error)}). {_REMEDY}"
        ) from error


with explained():
    import numba
    from numba.core.compiler_lock import global_compiler_lock

    from fracepi.numerics import intrinsics, triples  # noqa: F401

LLVM_LOCK = global_compiler_lock  # one thread at a time may use LLVM

# Kernels allocate nothing (see `intrinsics.carve`), so they run without reference counts (_nrt):
# counting the arrays of a workspace at each call would cost more than the arithmetic.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_failures: dict[Callable[..., Any], FracepiError] = {}


@explained()
def _kernel(function: Function, *fastmath: str, is_rare: bool = False, **options: Any) -> Function:
    compiled = numba.njit(fastmath={"contract", *fastmath}, **_OPTIONS, **options)(function)
    compiled.is_rare = is_rare
    return compiled


def kernel(function: Function) -> Function:
    """A function that an `entry_point` may call. It keeps the rules listed in `lean`."""
    return _kernel(function)


def small_kernel(function: Function) -> Function:
    """A kernel that is copied into each of its callers."""
    return _kernel(function, forceinline=True)


def rare_kernel(function: Function) -> Function:
    """A kernel that runs so seldom that the time to compile it counts for more than its speed."""
    return _kernel(function, is_rare=True)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _kernel(function, "reassoc", "nsz")


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles takes seconds."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _say(message: str) -> None:
    logging.getLogger("fracepi").warning(message)


def _lean_pipeline(*arguments: Any) -> Any:
    _say("Compiling the solver, which takes some seconds. It is kept for later runs.")
    from fracepi.numerics.lean.pipeline import Pipeline

    return Pipeline(*arguments)


def _read_lightly(stored: Any) -> None:
    """Before it reads, Numba loads all its rules for compiling. Stored code needs only the NRT."""
    from numba.core.runtime import rtsys

    def read(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        context.refresh = lambda: None
        try:
            return usual(signature, context)
        finally:
            del context.refresh

    usual, stored.load_overload = stored.load_overload, read


def _read_or_compile(compiled: Any, signature: Any) -> None:
    compiled.enable_caching()
    if numba.__version__.startswith("0.68."):  # in another, the stored code might lack a symbol
        _read_lightly(compiled._cache)
    try:
        compiled.compile(signature)
    except Exception:  # reading an empty or cut file can raise almost anything
        if compiled.stats.cache_misses:
            raise
        compiled.recompile()  # which empties the cache's index
        _say(f"The stored solver cannot be read. Should that recur: {_REMEDY}")
        compiled.compile(signature)


def _compile(function: Callable[..., Any], signature: Any, for_c: bool) -> Any:
    """A cache that fails costs only time."""
    options = {**_OPTIONS, "no_cfunc_wrapper": not for_c, "nogil": True}
    jit = numba.njit(pipeline_class=_lean_pipeline, **options)
    compiled = jit(function)
    try:
        _read_or_compile(compiled, signature)
    except Exception as error:
        if compiled.stats.cache_misses and not compiled.signatures:  # the compiler itself failed
            raise
        has_no_folder = isinstance(error, OSError) or "cannot cache" in str(error)
        remedy = "Set NUMBA_CACHE_DIR to a writable folder." if has_no_folder else _REMEDY
        _say(f"The compiled solver cannot be stored, so each run compiles it again. {remedy}")
        compiled = compiled if compiled.signatures else jit(function)
        compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def entry_point(function: Callable[..., Any], signature: Any, *, for_c: bool = False) -> Any:
    """`function`, compiled for one signature or read from the cache. It releases the GIL."""
    if getattr(numba.config, "DISABLE_JIT", False):
        raise FracepiError(
            "The solver must be compiled, and NUMBA_DISABLE_JIT forbids that. Unset it, or set it "
            "to 0, and start Python again."
        )
    if function in _failures:  # a report would wait for it again in each of its sections
        raise _failures[function]
    # Numba notices a change to the function's own file only, so name the cache for all of them.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
    try:
        with explained(), _without_collection(), uncharged(), keeping_ctrl_c():
            return _compile(function, signature, for_c)
    except FracepiError as error:
        _failures[function] = error
        raise


@explained()
def c_address(compiled: Any) -> int:
    """Where compiled code can call an `entry_point` that was made `for_c`."""
    (result,) = compiled.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
