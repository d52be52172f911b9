"""The innermost product for many vectors at once, which lie across a register's lanes.

An entry of the data is two registers: the real parts, then the imaginary ones. The matrix's entries are
broadcast, so it may have any strides, and no lane ever meets another. Positions count reals.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, REGISTER_COUNT

ROWS = REGISTER_COUNT // 4  # their sums take half the registers


def lane_product(adding: bool) -> Callable[..., Any]:
    """An intrinsic: the ROWS entries at out[target] (+)= a strip of the matrix · the entries at data[origin].

    `strip` is (start, stride between rows, last row, stride between columns, columns); rows past the last
    repeat it. `coming` is pairs of an address and a step in bytes, and each column prefetches one step of each.
    """

    def definition(_: Any, matrix: Any, strip: Any, data: Any, origin: Any, out: Any, target: Any, coming: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            kind = ir.VectorType(context.get_value_type(matrix.dtype), 8 * REGISTER_BYTES // matrix.dtype.bitwidth)
            entries, strides, given, origin_at, results, target_at, streams = values

            def registers_at(array: Any, value: Any, position: Any) -> Any:
                first = builder.gep(simd.emit_data(context, builder, array, value), [position])
                return builder.bitcast(first, kind.as_pointer())

            entries = simd.emit_data(context, builder, matrix, entries)
            inputs = registers_at(data, given, origin_at)
            outputs = registers_at(out, results, target_at)
            strides = cgutils.unpack_tuple(builder, strides)
            streams = cgutils.unpack_tuple(builder, streams)
            for k, total in enumerate(_emit_columns(builder, kind, entries, strides, inputs, streams)):
                address = builder.gep(outputs, [cgutils.intp_t(k)])
                result = builder.load(total)
                builder.store(builder.fadd(result, builder.load(address)) if adding else result, address)

        whole = types.int64
        shape = types.UniTuple(whole, 5), data, whole, out, whole, types.UniTuple(whole, len(coming))
        return types.void(matrix, *shape), generate

    return simd.intrinsic(definition)


def _emit_columns(builder: Any, kind: Any, matrix: Any, strip: list[Any], data: Any, coming: list[Any]) -> list[Any]:
    """The loop over columns. Returns each row's real and imaginary sum in turn."""
    start, row_stride, last, column_stride, columns = strip
    numbers = map(cgutils.intp_t, range(ROWS))
    rows = [builder.mul(builder.select(builder.icmp_signed("<", r, last), r, last), row_stride) for r in numbers]
    sums = [cgutils.alloca_once_value(builder, kind(None)) for _ in range(2 * ROWS)]
    with cgutils.for_range(builder, columns) as loop:
        for address, step in zip(coming[::2], coming[1::2], strict=True):
            place = builder.add(address, builder.mul(loop.index, step))
            simd.emit_prefetch(builder, builder.inttoptr(place, cgutils.voidptr_t))
        column = builder.gep(matrix, [builder.add(start, builder.mul(loop.index, column_stride))])
        x, y = _pair(builder, builder.gep(data, [builder.add(loop.index, loop.index)]))
        for row, re, im in zip(rows, sums[::2], sums[1::2], strict=True):
            a, b = (
                simd.emit_broadcast(builder, part, kind.count) for part in _pair(builder, builder.gep(column, [row]))
            )
            for total, factor, part in ((re, a, x), (im, a, y), (re, builder.fneg(b), y), (im, b, x)):
                builder.store(simd.emit_multiply_add(builder, factor, part, builder.load(total)), total)
    return sums


def _pair(builder: Any, pointer: Any) -> list[Any]:
    return [builder.load(builder.gep(pointer, [cgutils.intp_t(k)])) for k in range(2)]
