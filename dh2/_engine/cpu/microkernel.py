"""The innermost complex matrix product, written out for the host's vector registers.

The matrix's rows lie across the lanes, real and imaginary parts in turn. Each column is loaded once
and multiplied by broadcast entries of several sources, so nothing is gathered. Products with a
source's real and imaginary part are summed apart, and joined at the end. Positions count reals.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, REGISTER_COUNT

# Three vectors of rows for each of these, twice over, leave just enough registers for the operands.
SOURCES = 4 if REGISTER_COUNT >= 32 else 2


def strip_product(vectors: int, sources: int, adding: bool) -> Callable[..., Any]:
    """An intrinsic: out[targets[b] + row:] (+)= matrix[row : row + `vectors` registers] · data[origins[b]:].

    `coming` is a position in `matrix` and a step. Each column prefetches one step, since a burst would stall.
    """

    def definition(
        _: Any,
        matrix: Any,
        start: Any,
        stride: Any,
        columns: Any,
        data: Any,
        origins: Any,
        out: Any,
        targets: Any,
        row: Any,
        coming: Any,
    ) -> Any:
        lanes = 8 * REGISTER_BYTES // matrix.dtype.bitwidth

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            entries, first, step, count, given, origins_at, results, targets_at, first_row, prefetched = values
            entries = simd.emit_data(context, builder, matrix, entries)
            given = simd.emit_data(context, builder, data, given)
            results = simd.emit_data(context, builder, out, results)

            strip = builder.gep(entries, [builder.add(first, first_row)])
            inputs = [builder.gep(given, [at]) for at in cgutils.unpack_tuple(builder, origins_at)[:sources]]
            output_rows = [builder.add(at, first_row) for at in cgutils.unpack_tuple(builder, targets_at)[:sources]]
            outputs = [builder.gep(results, [at]) for at in output_rows]
            ahead, pace = cgutils.unpack_tuple(builder, prefetched)

            kind = ir.VectorType(context.get_value_type(matrix.dtype), lanes)
            sums = _emit_columns(
                builder, kind, vectors, strip, step, count, inputs, (builder.gep(entries, [ahead]), pace)
            )
            _emit_results(builder, kind, sums, outputs, adding)

        whole = types.int64
        return types.void(matrix, whole, whole, whole, data, origins, out, targets, whole, coming), generate

    return simd.intrinsic(definition)


def _vector_at(builder: Any, kind: Any, pointer: Any, index: int) -> Any:
    return builder.gep(builder.bitcast(pointer, kind.as_pointer()), [cgutils.intp_t(index)])


def _emit_columns(
    builder: Any,
    kind: Any,
    vectors: int,
    strip: Any,
    stride: Any,
    columns: Any,
    inputs: list[Any],
    coming: tuple[Any, Any],
) -> list[Any]:
    """The loop over columns. Returns the sums by source, then by part of the source, then by vector."""
    sums = [
        [[cgutils.alloca_once_value(builder, kind(None)) for _ in range(vectors)] for _ in range(2)] for _ in inputs
    ]
    with cgutils.for_range(builder, columns) as loop:
        column = builder.gep(strip, [builder.mul(loop.index, stride)])
        entries = [builder.load(_vector_at(builder, kind, column, v), align=4) for v in range(vectors)]
        simd.emit_prefetch(builder, builder.gep(coming[0], [builder.mul(loop.index, coming[1])]))
        twice = builder.add(loop.index, loop.index)
        for source, parts in zip(inputs, sums, strict=True):
            for part, slots in enumerate(parts):
                scalar = builder.load(builder.gep(builder.gep(source, [twice]), [cgutils.intp_t(part)]))
                factor = simd.emit_broadcast(builder, scalar, kind.count)
                for entry, slot in zip(entries, slots, strict=True):
                    builder.store(simd.emit_multiply_add(builder, entry, factor, builder.load(slot)), slot)
    return sums


def _emit_results(builder: Any, kind: Any, sums: list[Any], outputs: list[Any], adding: bool) -> None:
    signs = kind([-1.0, 1.0] * (kind.count // 2))
    for output, (with_real, with_imaginary) in zip(outputs, sums, strict=True):
        for v, (first, second) in enumerate(zip(with_real, with_imaginary, strict=True)):
            swapped = simd.emit_shuffle(builder, builder.load(second), [i ^ 1 for i in range(kind.count)])
            result = simd.emit_multiply_add(builder, swapped, signs, builder.load(first))
            address = _vector_at(builder, kind, output, v)
            if adding:
                result = builder.fadd(result, builder.load(address, align=4))
            builder.store(result, address, align=4)
