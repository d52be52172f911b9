"""The CPU's kernel for each kind of stage.

Arrays are real views of complex ones, so a Plan's positions are doubled here. `work` has a row a
vector. Each thread calls the same kernel, and takes its next piece of work from `counter`.
"""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._engine.cpu.microkernel import SOURCES, strip_product
from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, inline, inner, kernel, signed, unsigned
from dh2._native.simd import Vector
from dh2._native.whole_numbers import load_scaled
from dh2._plan.stages import BAND, GRANULE, Shapes

Four = tuple[int, int, int, int]

_LEAD = 1024  # bytes by which prefetching runs further ahead, for panels with few columns
_PANELS_A_TICKET, _ENTRIES_A_TICKET = 16, 16384

_set_3, _set_2, _set_1 = (strip_product(vectors, SOURCES, False) for vectors in (3, 2, 1))
_add_3, _add_2, _add_1 = (strip_product(vectors, SOURCES, True) for vectors in (3, 2, 1))


@inline
def _multiply(
    values: Array,
    start: int,
    rows: int,
    columns: int,
    data: Array,
    origins: Four,
    out: Array,
    targets: Four,
    adding: bool,
    ahead: int,
    pace: int,
) -> int:
    """Returns how far prefetching has come."""
    lanes, row = simd.entries(values, REGISTER_BYTES), 0
    while row < rows:
        if rows - row >= 3 * lanes and rows - row != 4 * lanes:
            if adding:
                _add_3(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            else:
                _set_3(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            row += 3 * lanes
        elif rows - row >= 2 * lanes:
            if adding:
                _add_2(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            else:
                _set_2(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            row += 2 * lanes
        else:
            if adding:
                _add_1(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            else:
                _set_1(values, start, rows, columns, data, origins, out, targets, row, (ahead, pace))
            row += lanes
        ahead += columns * pace
    return ahead


@inline
def _four(places: Array, first: int, last: int, spare: int) -> Four:
    """Doubled places of the next products, and `spare` for those past the last."""
    return (
        2 * signed(places[first]),
        2 * signed(places[first + 1]) if first + 1 < last else spare,
        2 * signed(places[first + 2]) if first + 2 < last else spare,
        2 * signed(places[first + 3]) if first + 3 < last else spare,
    )


@kernel
def products(
    counter: Array,
    work: Array,
    values: Array,
    matrices: Array,
    tile_start: Array,
    groups: Array,
    target: Array,
    source: Array,
    scratch: Array,
) -> None:
    """`scratch` has five rows: four for results between the factors, one for those of no product."""
    width, line, strip = scratch.shape[1], simd.entries(values, 64), simd.entries(values, 3 * REGISTER_BYTES) // 2
    between = (0 * width, width, 2 * width, 3 * width)
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= (len(tile_start) - 1) * len(work):
            return
        tile, vector = ticket // len(work), work[ticket % len(work)]
        sink = (signed(scratch[4].ctypes.data) - signed(vector.ctypes.data)) // values.itemsize
        for group in range(tile_start[tile], tile_start[tile + 1]):
            matrix, last = groups[group, 0], groups[group, 2]
            start, rows, columns, rank = (
                2 * matrices[matrix, 0],
                matrices[matrix, 1],
                matrices[matrix, 2],
                matrices[matrix, 3],
            )
            following = groups[min(group + 1, len(groups) - 1), 0]
            ahead, end = (
                2 * matrices[following, 0],
                2 * matrices[following + 1, 0] if following + 1 < len(matrices) else len(values),
            )
            turns = -(-rank // strip) * columns + -(-rows // strip) * (rank or columns)
            pace = min((end - ahead) // (turns * -((groups[group, 1] - last) // SOURCES)) + 1, line)
            for first in range(groups[group, 1], last, SOURCES):
                for upcoming in range(first + SOURCES, min(first + 2 * SOURCES, last)):
                    for at in (0, line):  # the processor fetches the rest
                        simd.prefetch(vector, 2 * source[upcoming] + at)
                        simd.prefetch(vector, 2 * target[upcoming] + at)
                origins = _four(source, first, last, 2 * signed(source[first]))
                targets, pace = _four(target, first, last, sink), pace if ahead < end else 0
                if rank:
                    ahead = _multiply(
                        values, start, 2 * rank, columns, vector, origins, scratch, between, False, ahead, pace
                    )
                    second = start + 2 * rank * columns
                    ahead = _multiply(
                        values, second, 2 * rows, rank, scratch, between, vector, targets, True, ahead, pace
                    )
                else:
                    ahead = _multiply(
                        values, start, 2 * rows, columns, vector, origins, vector, targets, True, ahead, pace
                    )


@inline
def _add_dot(vector: Array, at: int, straight: Vector, crossed: Vector) -> None:
    vector[at] -= simd.total(simd.negate_even(straight))
    vector[at + 1] += simd.total(crossed)


class Stored(NamedTuple):
    """A stage's panels. `parts` and `scales` are views of its values, and the same one unless those are narrow."""

    parts: Array
    scales: Array
    value_start: Array
    scratch_start: Array
    shapes: Shapes


@inline
def panel_start(stored: Stored, panel: int) -> int:
    """Of its entries among the parts."""
    width = stored.scratch_start[panel + 1] - stored.scratch_start[panel]
    return int(2 * (stored.value_start[panel + 1] - stored.shapes.height[panel] * width))


@inner
def _panel(stored: Stored, panel: int, vector: Array, gathered: Array, places: tuple[int, int, int]) -> None:
    """A band of four rows at a time, with the next on its way from memory."""
    (values, scales), (to_row, from_row, to_scratch) = stored[:2], places
    height, width = stored.shapes.height[panel], 2 * (stored.scratch_start[panel + 1] - stored.scratch_start[panel])
    lanes, zero, start = simd.entries(vector, REGISTER_BYTES), simd.zero_register(vector), panel_start(stored, panel)
    for row in range(0, height, BAND):
        left, band = height - row, stored.value_start[panel] + row // BAND * width // (2 * GRANULE)
        a0 = start + row * width
        a1, a2, a3 = a0 + min(1, left - 1) * width, a0 + min(2, left - 1) * width, a0 + min(3, left - 1) * width
        at, ahead = from_row + 2 * row, a3 + width + simd.entries(values, _LEAD)
        re0, im0 = zero + vector[at], zero + vector[at + 1]
        re1, im1 = (zero + vector[at + 2], zero + vector[at + 3]) if left > 1 else (zero, zero)
        re2, im2 = (zero + vector[at + 4], zero + vector[at + 5]) if left > 2 else (zero, zero)
        re3, im3 = (zero + vector[at + 6], zero + vector[at + 7]) if left > 3 else (zero, zero)
        s0 = s1 = s2 = s3 = c0 = c1 = c2 = c3 = zero
        for j in range(0, width, lanes):
            for line in range(0, BAND * lanes, simd.entries(values, 64)):
                simd.prefetch(values, ahead + BAND * j + line)
            scale = band + j // (2 * GRANULE)
            v0, v1 = load_scaled(values, a0 + j, scales, scale), load_scaled(values, a1 + j, scales, scale)
            v2, v3 = load_scaled(values, a2 + j, scales, scale), load_scaled(values, a3 + j, scales, scale)
            if to_row >= 0:
                x = simd.load_register(gathered, j)
                swapped = simd.swap_pairs(x)
                s0, s1, s2, s3 = s0 + v0 * x, s1 + v1 * x, s2 + v2 * x, s3 + v3 * x
                c0, c1, c2, c3 = c0 + v0 * swapped, c1 + v1 * swapped, c2 + v2 * swapped, c3 + v3 * swapped
            if to_scratch >= 0:
                before = simd.load_register(vector, to_scratch + j) if row else zero
                straight = before + v0 * re0 + v1 * re1 + v2 * re2 + v3 * re3
                crossed = simd.swap_pairs(v0 * im0 + v1 * im1 + v2 * im2 + v3 * im3)
                simd.store(vector, to_scratch + j, straight + simd.negate_even(crossed))
        if to_row >= 0:
            at = to_row + 2 * row
            _add_dot(vector, at, s0, c0)
            if left > 1:
                _add_dot(vector, at + 2, s1, c1)
            if left > 2:
                _add_dot(vector, at + 4, s2, c2)
            if left > 3:
                _add_dot(vector, at + 6, s3, c3)


@kernel
def panels(counter: Array, work: Array, stored: Stored, ways: Four, gathered: Array) -> None:
    (from_columns, to_rows, from_rows, to_scratch), shapes, scratch_start = ways, stored.shapes, stored.scratch_start
    count, lanes = len(shapes.row), simd.entries(work, REGISTER_BYTES)
    step = max(1, min(_PANELS_A_TICKET, count // 32))
    while True:
        first = step * simd.take_ticket(counter, 0)
        if first >= count:
            return
        for panel in range(first, min(first + step, count)):
            width, row = 2 * (scratch_start[panel + 1] - scratch_start[panel]), shapes.row[panel]
            for v in range(len(work)):
                vector, filled = work[v], 0
                if to_rows >= 0:
                    for r in range(shapes.range_start[panel], shapes.range_start[panel + 1]):
                        origin = 2 * (from_columns + shapes.column[r])
                        for j in range(0, 2 * shapes.length[r], lanes):  # the excess is overwritten
                            simd.store(gathered, filled + j, simd.load_register(vector, origin + j))
                        filled += 2 * shapes.length[r]
                    for j in range(filled, width, lanes):
                        simd.store(gathered, j, simd.zero_register(work))
                to_row = 2 * (to_rows + row) if to_rows >= 0 else -1
                to_own_scratch = 2 * (to_scratch + scratch_start[panel]) if to_scratch >= 0 else -1
                _panel(stored, panel, vector, gathered, (to_row, 2 * (from_rows + row), to_own_scratch))


@kernel
def sums(
    counter: Array, work: Array, tile_start: Array, target: Array, source: Array, length: Array, unit: int
) -> None:
    """An entry is `unit` reals."""
    tiles, lanes = len(tile_start) - 1, simd.entries(work, REGISTER_BYTES)
    while True:
        first = 32 * simd.take_ticket(counter, 0)
        if first >= tiles:
            return
        last = tile_start[min(first + 32, tiles)]
        for v in range(len(work)):
            vector = work[v]
            for item in range(tile_start[first], last):
                to, origin, reals = unit * target[item], unit * source[item], unit * length[item]
                ahead = min(item + 6, last - 1)
                for j in range(0, 2 * length[ahead], simd.entries(work, 64)):
                    simd.prefetch(vector, unit * source[ahead] + j)
                whole = reals // lanes * lanes
                for j in range(0, whole, lanes):
                    simd.store(
                        vector, to + j, simd.load_register(vector, to + j) + simd.load_register(vector, origin + j)
                    )
                for j in range(whole, reals):
                    vector[to + j] += vector[origin + j]


@kernel
def clear(counter: Array, work: Array, start: int, stop: int) -> None:
    pieces = -((start - stop) // _ENTRIES_A_TICKET)
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= pieces * len(work):
            return
        first = start + ticket % pieces * _ENTRIES_A_TICKET
        piece = work[ticket // pieces, 2 * first : 2 * min(first + _ENTRIES_A_TICKET, stop)]
        for j in range(len(piece)):
            piece[j] = 0


@kernel
def move(counter: Array, to: Array, given: Array, order: Array, factors: Array, sign: float) -> None:
    """to[v, i] = factors[v] · given[v, order[i]], conjugated if `sign` is -1."""
    pieces = -(-len(order) // _ENTRIES_A_TICKET)
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= pieces * len(to):
            return
        v, first = ticket // pieces, ticket % pieces * _ENTRIES_A_TICKET
        source, target, places = given[v], to[v, 2 * first :], order[first : first + _ENTRIES_A_TICKET]
        for i in range(len(places)):
            at = unsigned(2 * places[i])
            target[2 * i], target[2 * i + 1] = source[at] * factors[v], source[at + unsigned(1)] * (factors[v] * sign)


@kernel
def peaks(counter: Array, given: Array, out: Array) -> None:
    """out[v, piece] is the largest size in that piece of given[v], or at least an eighth of it."""
    lanes, length = simd.width(given), -(-given.shape[1] // out.shape[1])
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= out.size:
            return
        v, piece = divmod(ticket, out.shape[1])
        part, most = given[v, piece * length :][:length], simd.zero(given)
        whole = len(part) // lanes * lanes
        for at in range(0, whole, lanes):
            size = simd.magnitude(simd.load(part, at))
            most = simd.if_less(most, size, size, most)
        out[v, piece] = simd.total(most * (1 / lanes))
        for at in range(whole, len(part)):
            out[v, piece] = max(out[v, piece], abs(part[at]))
