"""A short way through Numba for the kernels, which leans on its internals.

Left to itself, Numba takes minutes over the solver. It searches all its overloads for each `+`,
writes some forty instructions for each `x[i]`, and optimises a kernel again for each of its
callers. Here each question of type is asked once (`typed`), the common operations are written
directly (`arrays`, `lowering`), and all kernels share one module, optimised once (`pipeline`).

It changes no kernel's meaning, provided that:

- a local name keeps one type;
- an index is negative only as a literal, and a slice has neither a step nor a negative bound;
- arguments are positional, and no array is read as another type.
"""
