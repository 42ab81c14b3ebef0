"""BLAS products on parts of arrays, callable from cached kernels.

Numba's own `dot` cannot accumulate or take a leading dimension. The routines are linked by name,
because a kernel that holds a raw address cannot be cached.
"""

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from .._runtime.checks import Array
from .._runtime.compiled import inner_kernel, lean_kernel


def _linked(name: str, arguments: int) -> types.ExternalFunction:
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    llvmlite.binding.add_symbol(f"manifoldfp_{name}", address)
    return types.ExternalFunction(f"manifoldfp_{name}", types.void(*[types.intp] * arguments))


_dgemm = _linked("dgemm", 13)
_PLAIN, _TRANSPOSED = ord("N"), ord("T")


def new_arguments() -> Array:
    """Room for `multiply` to pass its integers by reference, as Fortran wants; then 0.0 and 1.0."""
    arguments = np.zeros(12, np.int32)
    arguments.view(np.float64)[5] = 1.0
    return arguments


@lean_kernel(inline="always")
def address(array: Array, offset: int) -> int:
    return np.intp(array.ctypes.data) + 8 * offset  # type: ignore[return-value]


@inner_kernel
def multiply(
    arguments: Array,
    rows: int,
    inner: int,
    columns: int,
    a: int,
    a_stride: int,
    transpose_a: int,
    b: int,
    b_stride: int,
    c: int,
    c_stride: int,
    accumulate: int,
) -> None:
    """C = A B or C += A B, for row-major matrices given by address and row stride."""
    if rows == 0 or inner == 0 or columns == 0:
        return
    at = np.intp(arguments.ctypes.data)
    one = at + 40
    beta = one if accumulate else at + 32
    # Fortran sees each matrix transposed, so it is asked for Cᵀ = Bᵀ Aᵀ.
    arguments[0], arguments[1] = _PLAIN, _TRANSPOSED if transpose_a else _PLAIN
    arguments[2], arguments[3], arguments[4] = columns, rows, inner
    arguments[5], arguments[6], arguments[7] = a_stride, b_stride, c_stride
    _dgemm(at, at + 4, at + 8, at + 12, at + 16, one, b, at + 24, a, at + 20, beta, c, at + 28)
