"""BLAS products on parts of arrays, callable from cached kernels.

Numba's own `dot` cannot accumulate or take a leading dimension. The routines are linked by name,
because a kernel that holds a raw address cannot be cached.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from .._runtime.checks import Array
from .._runtime.compiled import lean_kernel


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


@lean_kernel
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
    if columns == b_stride == c_stride <= 2:
        _times_vectors(rows, inner, columns, a, a_stride, transpose_a, b, c, accumulate)
        return
    at = np.intp(arguments.ctypes.data)
    one = at + 40
    beta = one if accumulate else at + 32
    # Fortran sees each matrix transposed, so it is asked for Cᵀ = Bᵀ Aᵀ.
    arguments[0], arguments[1] = _PLAIN, _TRANSPOSED if transpose_a else _PLAIN
    arguments[2], arguments[3], arguments[4] = columns, rows, inner
    arguments[5], arguments[6], arguments[7] = a_stride, b_stride, c_stride
    _dgemm(at, at + 4, at + 8, at + 12, at + 16, one, b, at + 24, a, at + 20, beta, c, at + 28)


@intrinsic
def _numbers_at(_: Any, location: Any) -> Any:
    pointer = types.CPointer(types.float64)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(types.intp), generate


@lean_kernel(fastmath={"contract", "reassoc"})
def _times_vectors(
    rows: int,
    inner: int,
    columns: int,
    a: int,
    stride: int,
    transposed: int,
    b: int,
    c: int,
    accumulate: int,
) -> None:
    """For one or two columns, where calling BLAS would mostly cost more than the work."""
    x, y = _numbers_at(b), _numbers_at(c)
    for i in range(0 if accumulate else rows * columns):
        y[i] = 0.0
    for k in range(inner if transposed else rows):
        row, first, second = _numbers_at(a + 8 * k * stride), 0.0, 0.0
        if transposed and columns == 1:
            first = x[k]
            for i in range(rows):
                y[i] += row[i] * first
        elif transposed:
            first, second = x[2 * k], x[2 * k + 1]
            for i in range(rows):
                entry = row[i]
                y[2 * i] += entry * first
                y[2 * i + 1] += entry * second
        elif columns == 1:
            for j in range(inner):
                first += row[j] * x[j]
            y[k] += first
        else:
            for j in range(inner):
                first += row[j] * x[2 * j]
                second += row[j] * x[2 * j + 1]
            y[2 * k] += first
            y[2 * k + 1] += second
