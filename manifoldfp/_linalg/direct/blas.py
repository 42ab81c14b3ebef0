"""BLAS products on parts of arrays, callable from cached kernels.

Numba's own `dot` cannot accumulate or take a leading dimension. The routines are linked by name,
because a kernel that holds a raw address cannot be cached.
"""

from typing import NamedTuple

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from ..._runtime.compiled import inline_kernel, inner_kernel
from ..._runtime.types import Array


def _linked(name: str, arguments: int) -> types.ExternalFunction:
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    llvmlite.binding.add_symbol(f"manifoldfp_{name}", address)
    return types.ExternalFunction(f"manifoldfp_{name}", types.void(*[types.intp] * arguments))


_dgemm = _linked("dgemm", 13)
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
# The slots of `BlasArguments`, by the names that dgemm's documentation gives them.
_INTEGER_SLOTS = _TRANSA, _TRANSB, _M, _N, _K, _LDA, _LDB, _LDC = range(8)
_ZERO, _ONE = range(2)


class BlasArguments(NamedTuple):
    """Fortran takes every argument by reference, so each needs a place in memory."""

    integers: Array
    constants: Array


def new_arguments() -> BlasArguments:
    return BlasArguments(np.zeros(len(_INTEGER_SLOTS), np.int32), np.array([0.0, 1.0]))


@inline_kernel
def address(array: Array, index: int) -> int:
    return np.intp(array.ctypes.data) + array.itemsize * index  # type: ignore[return-value]


@inner_kernel
def multiply(
    arguments: BlasArguments,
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
    # Fortran sees each matrix transposed, so it is asked for Cᵀ = Bᵀ Aᵀ: its A is our B.
    integers = arguments.integers
    integers[_TRANSA], integers[_TRANSB] = _PLAIN, _TRANSPOSED if transpose_a else _PLAIN
    integers[_M], integers[_N], integers[_K] = columns, rows, inner
    integers[_LDA], integers[_LDB], integers[_LDC] = b_stride, a_stride, c_stride
    alpha = address(arguments.constants, _ONE)
    beta = alpha if accumulate else address(arguments.constants, _ZERO)
    _dgemm(
        address(integers, _TRANSA), address(integers, _TRANSB),
        address(integers, _M), address(integers, _N), address(integers, _K),
        alpha, b, address(integers, _LDA), a, address(integers, _LDB),
        beta, c, address(integers, _LDC),
    )  # fmt: skip
