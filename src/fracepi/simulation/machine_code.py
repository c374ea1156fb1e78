"""Expression trees to machine code, through llvmlite.

No source text is generated: the code holds numbers and array positions only. Numba's `cfunc`
would need Python source, and takes minutes on a model of hundreds of compartments.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import binding, ir

from fracepi.modeling.derivatives import slopes_along
from fracepi.modeling.dynamics import Dynamics
from fracepi.modeling.expressions import Expression, named
from fracepi.modeling.tape import Tape
from fracepi.numerics.compiled import LLVM_LOCK, explained
from fracepi.simulation.emitters import PARAMETERS, STATE, write_loops, write_unrolled
from fracepi.simulation.roots import is_root, with_safe_roots
from fracepi.simulation.slope_steps import Gradient, SlopeSteps

if TYPE_CHECKING:
    from fracepi.numerics.sparse.pattern import SparseJacobian

_UNROLLED_UP_TO = 1500  # operands; the optimiser's time grows faster than their count
_SPARSE_FROM = 48  # compartments; fewer gain too little to wait for the sparse kernels


def _compiled(module: ir.Module) -> binding.ExecutionEngine:
    module.triple = binding.get_process_triple()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(module.triple).create_target_machine(opt=2, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine


def _sparse_jacobian(
    n: int, curves: int, rows: list[Gradient], tangent: int, entries: int
) -> "SparseJacobian | None":
    from fracepi.numerics.sparse.pattern import SparseJacobian, find_pattern

    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    pattern = find_pattern(n, starts, np.array([j for row in rows for j in row], np.int32))
    return None if pattern is None else SparseJacobian(n, curves, pattern, tangent, entries)


class MachineCode:
    """Compiled expressions. The addresses are good for as long as this object lives.

    `values` is void f(t, y, parameters, out). With `slopes`, `tangent` has the same signature
    and gives the derivative along the direction that follows the state in y.

    The names in `lags`, and then those in `given`, are curves over time, whose present values
    follow the parameters. The direction has an entry for each curve after those of the state.

    `sparse` is for `driver.Rows`. It is None unless the expressions are the rates of a large
    model with a sparse Jacobian, and `lagged` names the compartment that each of `lags` reads.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        expressions: Sequence[Expression],
        slopes: bool = False,
        lags: Sequence[str] = (),
        given: Sequence[str] = (),
        lagged: Sequence[str] = (),
    ) -> None:
        module = ir.Module()
        speeds = {
            name: named(f"speed of {name}") for name in (*dynamics.compartments, *lags, *given)
        }
        state = [*dynamics.compartments, *(speed.name for speed in speeds.values())]
        places = {name: (STATE, index) for index, name in enumerate(state)}
        inputs = (*dynamics.parameters, *lags, *given)
        places |= {name: (PARAMETERS, index) for index, name in enumerate(inputs)}
        tape, safe, trees = Tape(dynamics, expressions), dynamics, expressions
        if any(is_root(node) for node, _ in tape.steps):
            tape = Tape(*with_safe_roots(dynamics, expressions, lags))
            if slopes:
                safe, trees = with_safe_roots(dynamics, expressions, lags, for_slopes=True)
        n, rows, self._tables = len(dynamics.compartments), list[Gradient](), list[np.ndarray]()
        is_short = sum(len(args) or 1 for _, args in tape.steps) <= _UNROLLED_UP_TO
        is_large = slopes and n == len(expressions) >= _SPARSE_FROM and len(lagged) == len(lags)
        if is_short:
            write_unrolled(module, "values", places, tape.steps, tape.outputs)
        else:
            self._tables += write_loops(module, "values", places, tape.steps, tape.outputs)
        if slopes and is_short and not is_large:
            tangent = Tape(*slopes_along(safe, trees, speeds))
            write_unrolled(module, "tangent", places, tangent.steps, tangent.outputs)
        elif slopes:
            derived = SlopeSteps(tape if safe is dynamics else Tape(safe, trees))
            outputs = derived.along(speeds)
            self._tables += write_loops(module, "tangent", places, derived.steps, outputs)
        if is_large:
            read = [*(places[name][1] for name in lagged), *(None for _ in given)]
            curves = {
                name: (i, speeds[name]) for name, i in zip((*lags, *given), read, strict=True)
            }
            rows = derived.entries(dynamics.compartments, curves)
            outputs = [slope for row in rows for slope in row.values()]
            self._tables += write_loops(module, "entries", places, derived.steps, outputs)
        with LLVM_LOCK, explained():
            self._engine = _compiled(module)
            self.values: int = self._engine.get_function_address("values")
            self.tangent: int = self._engine.get_function_address("tangent") if slopes else 0
            entries = self._engine.get_function_address("entries") if rows else 0
        self.sparse = (
            _sparse_jacobian(n, len(speeds) - n, rows, self.tangent, entries) if rows else None
        )
