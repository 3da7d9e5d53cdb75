"""Eight numbers at a time in Numba, whose own vectoriser cannot keep a sum in a register.

This module gives Numba a type for a SIMD vector, whose eight numbers are its *lanes*. Vectors have
`+`, `-`, `*` and `/`. They are read from and written to arrays whose last axis holds the lanes, and
an index is a tuple that names all the other axes. So `x[i, :] += 2 * A[i, j, :]` is written as

    store(x, (i,), load(x, (i,)) + every(2.0) * load(A, (i, j)))

Against the same loops in plain Numba, one cell at a time, whole runs take 50% to 70% less time in
2D and 19% less in 3D.

Each operation is a Numba *intrinsic*. That is a function which runs while a kernel is compiled. It
gets the types of its arguments, and returns its signature and a function `generate`, which writes
the LLVM instructions for their values. Its first parameter is Numba's typing context, which a
kernel does not pass. `_vector(a, b)` is the signature that takes the types a and b to a vector.

Nothing checks an index, or that the last axis has `LANES` entries. The caller must see to both.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
# Loads and stores assume only this alignment, so an array need not start at a multiple of 64 bytes.
_BYTES_PER_NUMBER = 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

# How far ahead `stream` asks for memory. Kernels read faster than the processor fetches by itself.
_BYTES_AHEAD = 16384
_VECTORS_AHEAD = _BYTES_AHEAD // (_BYTES_PER_NUMBER * LANES)
# The options of `llvm.prefetch`: for reading, into the cache of level 2, and as data.
_PREFETCH_OPTIONS = (0, 2, 1)

type _Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]
type _Values = Sequence[ir.Value]


class _Lanes(types.Type):
    """Numba's type of a vector."""


_vector = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tells Numba that a vector is one value of LLVM's vector type."""

    def __init__(self, manager: object, numba_type: _Lanes) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
) -> ir.Value:
    """A pointer to the vector `array[index]`, for a call that starts with these two arguments.

    `signature.args` has the Numba types of the call's arguments, and `values` their LLVM values.
    """
    array_type, index_types = signature.args[:2]
    array_value, index_value = values[:2]
    if array_type.layout != "C" or array_type.dtype != types.float64:
        raise TypeError(f"Lanes need a contiguous array of doubles, not {array_type}.")

    entries = cgutils.unpack_tuple(builder, index_value)
    indices = [
        context.cast(builder, entry, entry_type, types.intp)
        for entry, entry_type in zip(entries, index_types, strict=True)
    ]
    first_lane = context.get_constant(types.intp, 0)

    # Find the number `array[*index, 0]`, and treat it as the start of a vector.
    array = context.make_array(array_type)(context, builder, array_value)
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, [*indices, first_lane])
    return builder.bitcast(pointer, _LLVM_VECTOR.as_pointer())


def _prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    """Ask the processor to start fetching some memory. Any address is safe."""
    options = [cgutils.int32_t(option) for option in _PREFETCH_OPTIONS]
    arguments = [builder.bitcast(address, cgutils.voidptr_t), *options]
    function_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    builder.call(function, arguments)


@intrinsic
def load(_: object, array: types.Array, index: types.BaseTuple) -> _Intrinsic:
    """The vector `array[index]`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        address = _address(context, builder, signature, values)
        return builder.load(address, align=_BYTES_PER_NUMBER)

    return _vector(array, index), generate


@intrinsic
def stream(_: object, array: types.Array, index: types.BaseTuple) -> _Intrinsic:
    """As `load`, for a long array that is read in order. It also fetches what lies ahead."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> ir.Value:
        address = _address(context, builder, signature, values)
        # `gep` moves a pointer on, here by whole vectors.
        _prefetch(builder, builder.gep(address, [cgutils.int32_t(_VECTORS_AHEAD)]))
        return builder.load(address, align=_BYTES_PER_NUMBER)

    return _vector(array, index), generate


@intrinsic
def store(_: object, array: types.Array, index: types.BaseTuple, value: _Lanes) -> _Intrinsic:
    """Set `array[index]` to a vector."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: _Values
    ) -> None:
        address = _address(context, builder, signature, values)
        _array, _index, vector = values
        builder.store(vector, address, align=_BYTES_PER_NUMBER)

    return types.void(array, index, value), generate


@intrinsic
def every(_: object, number: types.Number) -> _Intrinsic:
    """The vector with this number in every lane."""

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: _Values
    ) -> ir.Value:
        (scalar,) = values
        vector = _LLVM_VECTOR(ir.Undefined)  # The loop sets every lane.
        for lane in range(LANES):
            vector = builder.insert_element(vector, scalar, cgutils.int32_t(lane))
        return vector

    # The signature asks for a double, so Numba converts any other number before `generate` gets it.
    return _vector(types.float64), generate


def _define_arithmetic(instruction: str, *operators: Callable[..., object]) -> None:
    """Make some of Python's operators, between two vectors, compile to one LLVM instruction."""

    @intrinsic
    def apply(_: object, left: _Lanes, right: _Lanes) -> _Intrinsic:
        def generate(
            _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: _Values
        ) -> ir.Value:
            # "contract" lets LLVM fuse a product and a sum.
            return getattr(builder, instruction)(*values, flags=["contract"])

        return _vector(left, right), generate

    # Numba calls this with the operands' types, and compiles the function that it returns.
    # The two must have the same signature, so this one has no annotations, like the lambda.
    def implementation_for(left, right):  # type: ignore[no-untyped-def]
        if left == _vector and right == _vector:
            return lambda left, right: apply(left, right)
        return None  # For other types, Numba goes on to its other overloads.

    for python_operator in operators:
        overload(python_operator)(implementation_for)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul)
_define_arithmetic("fdiv", operator.truediv)
