"""Eight numbers at a time in Numba, whose own vectoriser cannot keep a sum in a register.

The last axis of an array holds the lanes, and an index names all its other axes. Against the same
loops in plain Numba, one cell at a time, whole runs take 50% to 70% less time in 2D and 19% less
in 3D.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_MACHINE_TYPE = ir.VectorType(ir.DoubleType(), LANES)
# Arrays are read as long streams, faster than the processor fetches them by itself.
_BYTES_AHEAD = 16384


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MACHINE_TYPE))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_kind), (array, index) = signature.args[:2], arguments[:2]
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError(f"Lanes need a contiguous array of doubles, not {kind}.")
    pairs = zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)
    indices = [context.cast(builder, *pair, types.intp) for pair in pairs]
    first = [*indices, context.get_constant(types.intp, 0)]
    array = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, first)
    return builder.bitcast(pointer, _MACHINE_TYPE.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index]"""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _lanes(array, index), generate


@intrinsic
def stream(_: Any, array: Any, index: Any) -> Any:
    """array[index], from an array that is being read in order."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        address = _address(context, builder, *call)
        ahead = builder.gep(address, [cgutils.int32_t(_BYTES_AHEAD // (8 * LANES))])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read_into_level_2 = map(cgutils.int32_t, (0, 2, 1))
        builder.call(prefetch, [builder.bitcast(ahead, cgutils.voidptr_t), *read_into_level_2])
        return builder.load(address, align=8)

    return _lanes(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, value), generate


@intrinsic
def every(_: Any, number: Any) -> Any:
    """The number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value = _MACHINE_TYPE(ir.Undefined)
        for lane in range(LANES):
            value = builder.insert_element(value, arguments[0], cgutils.int32_t(lane))
        return value

    return _lanes(types.float64), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _lanes(a, b), generate

    def implementation(a, b):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        return (lambda a, b: apply(a, b)) if a == b == _lanes else None

    for function in operators:
        overload(function)(implementation)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
