"""SIMD operations on eight numbers, in whatever vector registers the machine has.

Most fronts have rows of ten to thirty numbers, which is too short for the compiler's own vectorised
loops. So a row's last vector runs past its end, and nothing here checks bounds: every array that
`load` or `store` touches must come from `padded`.
"""

from collections.abc import Iterable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import voidptr_t
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

from .._runtime.compiled import Intrinsic
from .._runtime.types import Array

LANES = 8
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(length: int) -> Array:
    """Room for `length` numbers, and for a vector that starts just after the last of them."""
    return _allocate(length + LANES)


_allocate = np.empty  # the tests put a guard page behind each array


class _Lanes(types.Type):  # type: ignore[misc]
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: object, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes("Lanes")


def _indices(values: Iterable[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INDEX, LANES), list(values))


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    one = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(one, one, _indices([0] * LANES))


def _pointer(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: object, array: types.Type, at: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: object, array: types.Type, at: types.Type, numbers: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def prefetch(_: object, array: types.Type, at: types.Type) -> Intrinsic:
    """Start fetching these numbers from memory."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        pointer = builder.bitcast(_pointer(context, builder, signature, arguments), voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [voidptr_t, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind)
        builder.call(function, [pointer, _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@intrinsic
def broadcast(_: object, number: types.Type) -> Intrinsic:
    """One number in every lane."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return _repeated(builder, arguments[0])

    return _lanes(types.float64), generate


@intrinsic
def add_product(_: object, total: types.Type, a: types.Type, b: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        product = builder.fmul(arguments[1], arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def blend(_: object, count: types.Type, numbers: types.Type, rest: types.Type) -> Intrinsic:
    """The first `count` lanes of `numbers`, and the others from `rest`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        wanted = builder.icmp_signed("<", _indices(range(LANES)), _repeated(builder, arguments[0]))
        return builder.select(wanted, arguments[1], arguments[2])

    return _lanes(types.int32, _lanes, _lanes), generate


@intrinsic
def horizontal_sum(_: object, numbers: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        total = arguments[0]
        for step in (4, 2, 1):
            swapped = builder.shuffle_vector(total, total, _indices(k ^ step for k in range(LANES)))
            total = builder.fadd(total, swapped)
        return builder.extract_element(total, _INDEX(0))

    return types.float64(_lanes), generate
