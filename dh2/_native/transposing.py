"""Turn a square of vectors, so that what each lane held becomes a row."""

from typing import Any

from llvmlite import ir
from numba import types

from dh2._native import simd


@simd.intrinsic
def transpose(_: Any, source: Any, first: Any, target: Any) -> Any:
    """From as many rows of `source` as a vector has lanes, beginning at the entry `first`, to the rows of `target`."""
    lanes = 64 * simd.LANES // source.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        word = ir.IntType(32)
        half = lanes // 2
        pointer = ir.VectorType(context.get_value_type(source.dtype), lanes).as_pointer()
        origin = builder.bitcast(simd.emit_address(context, builder, signature, values), pointer)
        goal = builder.bitcast(simd.emit_data(context, builder, target, values[2]), pointer)
        rows = [builder.load(builder.gep(origin, [word(i)]), align=4) for i in range(lanes)]
        zips = [
            ir.VectorType(word, lanes)([start + i // 2 + i % 2 * lanes for i in range(lanes)]) for start in (0, half)
        ]
        for _ in range(half.bit_length()):  # log₂(lanes) perfect shuffles are a transposition
            rows = [builder.shuffle_vector(rows[i], rows[i + half], order) for i in range(half) for order in zips]
        for i, turned in enumerate(rows):
            builder.store(turned, builder.gep(goal, [word(i)]), align=4)

    return types.void(source, first, target), generate
