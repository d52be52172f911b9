"""Vectors to and from arrays of short whole numbers."""

from typing import Any

from llvmlite import ir
from numba import types

from dh2._native.compiler import REGISTER_BYTES
from dh2._native.simd import emit_address, emit_broadcast, emit_call, intrinsic, vector_of


@intrinsic
def store_whole(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Rounded, into an array of whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.VectorType(context.get_value_type(array.dtype), value.lanes)
        address = builder.bitcast(emit_address(context, builder, signature, values), kind.as_pointer())
        builder.store(builder.fptosi(emit_call(builder, "rint", values[2]), kind), address, align=2)

    return types.void(array, index, value), generate


@intrinsic
def load_scaled(_: Any, array: Any, index: Any, scales: Any, which: Any) -> Any:
    """A register of whole numbers times `scales[which]`. Real numbers are taken as they are."""
    kind = vector_of(scales, REGISTER_BYTES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), kind.lanes)
        address = builder.bitcast(emit_address(context, builder, signature, values), stored.as_pointer())
        loaded = builder.load(address, align=2)
        if array.dtype == scales.dtype:
            return loaded
        scale = builder.load(emit_address(context, builder, kind(scales, which), values[2:]))
        return builder.fmul(
            builder.sitofp(loaded, context.get_value_type(kind)), emit_broadcast(builder, scale, kind.lanes)
        )

    return kind(array, index, scales, which), generate
