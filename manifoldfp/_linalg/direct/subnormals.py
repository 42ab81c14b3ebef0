"""Rounding results below 2e-308 to zero, on one thread and for a while.

Intel processors take a hundred times longer over such numbers, and a strong drift fills an
elimination with them. Elsewhere than on x86 this does nothing.
"""

import platform
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from ..._runtime.compiled import Intrinsic, lean_kernel

_ON_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 1 << 15  # in the MXCSR register


@contextmanager
def flushed_subnormals() -> Iterator[None]:
    before = _set_flushing(_FLUSH_TO_ZERO) if _ON_X86 else 0
    try:
        yield
    finally:
        if _ON_X86:
            _set_flushing(before)


@intrinsic
def _exchange_bit(_: object, bit: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        word = ir.IntType(32)
        register = cgutils.alloca_once(builder, word)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        pointer = builder.bitcast(register, cgutils.voidptr_t)
        builder.call(read, [pointer])
        old = builder.load(register)
        builder.store(builder.or_(builder.and_(old, word(~_FLUSH_TO_ZERO)), arguments[0]), register)
        builder.call(write, [pointer])
        return builder.and_(old, word(_FLUSH_TO_ZERO))

    return types.int32(types.int32), generate


@lean_kernel
def _set_flushing(bit: int) -> int:
    return _exchange_bit(bit)  # type: ignore[no-any-return]
