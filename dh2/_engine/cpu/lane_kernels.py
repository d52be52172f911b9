"""The CPU's kernels for a workspace with one vector in each lane of a register.

They take the arguments of those in `kernels`. `work` has a row an entry: the real parts, then the imaginary ones.
"""

from dh2._arrays import Array
from dh2._engine.cpu.kernels import Four, Stored, panel_start
from dh2._engine.cpu.lane_product import ROWS, lane_product
from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, inline, kernel, signed, unsigned
from dh2._native.whole_numbers import load_scaled
from dh2._plan.stages import BAND, GRANULE

_ENTRY = 2 * REGISTER_BYTES
_PANELS_A_TICKET, _ENTRIES_A_TICKET = 8, 1024

_set, _add = lane_product(False), lane_product(True)
Coming = tuple[int, int, int, int, int, int]


@inline
def _pace(size: int, turns: int) -> int:
    """The bytes to prefetch with each of so many columns."""
    return min(signed(size / turns) + 1, 64)


@inline
def _after(coming: Coming, turns: int) -> Coming:
    a, da, b, db, c, dc = coming
    return a + turns * da, da, b + turns * db, db, c + turns * dc, dc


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
    """Each product prefetches the next one's source and target, and a share of the next matrix."""
    unit, base, pair = simd.entries(values, _ENTRY), signed(work.ctypes.data), 2 * values.itemsize
    while True:
        tile = simd.take_ticket(counter, 0)
        if tile >= len(tile_start) - 1:
            return
        for group in range(tile_start[tile], tile_start[tile + 1]):
            matrix, first, last = groups[group, 0], groups[group, 1], groups[group, 2]
            start, rows, columns = 2 * matrices[matrix, 0], matrices[matrix, 1], matrices[matrix, 2]
            rank, following = matrices[matrix, 3], min(group + 1, len(groups) - 1)
            turns = (rank * (rows + columns) if rank else rows * columns) // ROWS
            ahead = signed(values.ctypes.data) + pair * matrices[groups[following, 0], 0]
            pace = _pace(pair * ROWS, last - first)
            to_source, to_target = _pace(_ENTRY * columns, turns), _pace(_ENTRY * rows, turns)
            for this in range(first, last):
                then = this + 1 if this + 1 < last else groups[following, 1]
                coming = ahead, pace, base + _ENTRY * source[then], to_source, base + _ENTRY * target[then], to_target
                for row in range(0, rank, ROWS):
                    strip = start + 2 * row, 2, ROWS, 2 * rank, columns
                    _set(values, strip, work, unit * source[this], scratch, unit * row, coming)
                    coming = _after(coming, columns)
                data, origin = (scratch, 0) if rank else (work, unit * source[this])
                for row in range(0, rows, ROWS):
                    strip = start + 2 * (rank * columns + row), 2, ROWS, 2 * rows, rank or columns
                    _add(values, strip, data, origin, work, unit * (target[this] + row), coming)
                    coming = _after(coming, rank or columns)
                ahead += pace * turns


@inline
def _widen(stored: Stored, panel: int, plain: Array) -> None:
    width, start = 2 * (stored.scratch_start[panel + 1] - stored.scratch_start[panel]), panel_start(stored, panel)
    for row in range(stored.shapes.height[panel]):
        band = stored.value_start[panel] + row // BAND * width // (2 * GRANULE)
        for j in range(0, width, simd.entries(plain, REGISTER_BYTES)):
            at = row * width + j
            simd.store(plain, at, load_scaled(stored.parts, start + at, stored.scales, band + j // (2 * GRANULE)))


@kernel
def panels(counter: Array, work: Array, stored: Stored, ways: Four, scratch: Array) -> None:
    """Each panel prefetches the next. `scratch` holds ROWS entries of sums, since the rows past a panel's are not its
    own; and then a narrow panel, widened."""
    (from_columns, to_rows, from_rows, to_scratch), (parts, scales, value_start, scratch_start, shapes) = ways, stored
    count, unit, pair = len(shapes.row), simd.entries(work, _ENTRY), 2 * parts.itemsize
    step, base = max(1, min(_PANELS_A_TICKET, count // 32)), signed(work.ctypes.data)
    pace, narrow = pair * ROWS // ((to_rows >= 0) + (to_scratch >= 0)), parts.itemsize < scales.itemsize
    sums, plain = scratch, scratch[unit * ROWS :]
    values = plain if narrow else scales
    while True:
        first = step * simd.take_ticket(counter, 0)
        if first >= count:
            return
        for panel in range(first, min(first + step, count)):
            if narrow:
                _widen(stored, panel, plain)
            start, top, height = 0 if narrow else 2 * value_start[panel], shapes.row[panel], shapes.height[panel]
            width = scratch_start[panel + 1] - scratch_start[panel]
            ahead = signed(parts.ctypes.data) + pair * value_start[panel + 1]
            own = to_scratch + scratch_start[panel]
            writing, to_write = base + _ENTRY * own, _pace(_ENTRY * ROWS, height) if to_scratch >= 0 else 0
            for row in range(0, height if to_rows >= 0 else 0, ROWS):
                for at in range(0, unit * ROWS, unit // 2):
                    simd.store(sums, at, simd.zero_register(sums))
                at, last = start + 2 * row * width, min(height - row, ROWS) - 1
                for r in range(shapes.range_start[panel], shapes.range_start[panel + 1]):
                    length, origin = shapes.length[r], unit * (from_columns + shapes.column[r])
                    _add(
                        values,
                        (at, 2 * width, last, 2, length),
                        work,
                        origin,
                        sums,
                        0,
                        (ahead, pace, writing, to_write),
                    )
                    at, ahead, writing = at + 2 * length, ahead + pace * length, writing + to_write * length
                to = unit * (to_rows + top + row)
                for at in range(0, unit * (last + 1), unit // 2):
                    simd.store(work, to + at, simd.load_register(work, to + at) + simd.load_register(sums, at))
            for column in range(0, width if to_scratch >= 0 else 0, ROWS):
                strip, origin = (start + 2 * column, 2, ROWS, 2 * width, height), unit * (from_rows + top)
                coming = ahead, pace, base + _ENTRY * (own + column + 2 * ROWS), to_write
                _set(values, strip, work, origin, work, unit * (own + column), coming)
                ahead += pace * height


@kernel
def enter(counter: Array, work: Array, given: Array, order: Array, factors: Array, sign: float) -> None:
    """Lane v of work[i] = factors[v] · given[v, order[i]], conjugated if `sign` is -1. Spare lanes get 0."""
    lanes = work.shape[1] // 2
    while True:
        first = _ENTRIES_A_TICKET * simd.take_ticket(counter, 0)
        if first >= len(order):
            return
        for i in range(unsigned(first), unsigned(min(first + _ENTRIES_A_TICKET, len(order)))):
            at = unsigned(2 * order[i])
            for v in range(unsigned(len(given))):
                work[i, v] = given[v, at] * factors[v]
                work[i, v + unsigned(lanes)] = given[v, at + unsigned(1)] * (factors[v] * sign)
            for v in range(len(given), lanes):
                work[i, v] = work[i, v + lanes] = 0


@kernel
def leave(counter: Array, results: Array, work: Array, place: Array, factors: Array, sign: float) -> None:
    """results[v, i] = factors[v] · lane v of work[place[i]], conjugated if `sign` is -1."""
    lanes = unsigned(work.shape[1] // 2)
    while True:
        first = _ENTRIES_A_TICKET * simd.take_ticket(counter, 0)
        if first >= len(place):
            return
        places = place[first : first + _ENTRIES_A_TICKET]
        for v in range(unsigned(len(results))):
            to = results[v, 2 * first :]
            for i in range(len(places)):
                at = unsigned(places[i])
                to[2 * i], to[2 * i + 1] = work[at, v] * factors[v], work[at, v + lanes] * (factors[v] * sign)
