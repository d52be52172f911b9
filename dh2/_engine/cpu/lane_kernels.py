"""The CPU's kernels for a workspace with one vector in each lane of a register.

They take the arguments of those for a row a vector. `work` has a row an entry: the real parts, then the imaginary ones.
"""

from dh2._arrays import Array
from dh2._engine.cpu.lane_product import ROWS, lane_product
from dh2._engine.cpu.panel_kernel import Places, Stored, first_scale, panel_start, panel_width
from dh2._engine.cpu.tiles import AFTER_LAST, FIRST, MATRIX
from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, inline, kernel, signed, unsigned
from dh2._native.whole_numbers import load_scaled
from dh2._plan.stages import GRANULE, HEIGHT, NOWHERE, RANK, START, WIDTH

_ENTRY = 2 * REGISTER_BYTES  # bytes
_PANELS_A_TICKET = 8
_ENTRIES_A_TICKET = 1024

_set = lane_product(adding=False)
_add = lane_product(adding=True)
Coming = tuple[int, int, int, int, int, int]  # three addresses that are being prefetched, each with its step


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
    unit = simd.entries(values, _ENTRY)
    base = signed(work.ctypes.data)
    itemsize = 2 * values.itemsize
    while True:
        tile = simd.take_ticket(counter, 0)
        if tile >= len(tile_start) - 1:
            return
        for group in range(tile_start[tile], tile_start[tile + 1]):
            matrix, first, last = groups[group, MATRIX], groups[group, FIRST], groups[group, AFTER_LAST]
            start = 2 * matrices[matrix, START]
            rows, columns, rank = matrices[matrix, HEIGHT], matrices[matrix, WIDTH], matrices[matrix, RANK]
            inner_size = rank or columns

            following = min(group + 1, len(groups) - 1)
            turns = (rank * (rows + columns) if rank else rows * columns) // ROWS
            ahead = signed(values.ctypes.data) + itemsize * matrices[groups[following, MATRIX], START]
            pace = _pace(itemsize * ROWS, last - first)
            source_pace = _pace(_ENTRY * columns, turns)
            target_pace = _pace(_ENTRY * rows, turns)

            for this in range(first, last):
                then = this + 1 if this + 1 < last else groups[following, FIRST]
                coming = (
                    ahead,
                    pace,
                    base + _ENTRY * source[then],
                    source_pace,
                    base + _ENTRY * target[then],
                    target_pace,
                )
                for row in range(0, rank, ROWS):
                    strip = start + 2 * row, 2, ROWS, 2 * rank, columns
                    _set(values, strip, work, unit * source[this], scratch, unit * row, coming)
                    coming = _after(coming, columns)
                data = scratch if rank else work
                origin = 0 if rank else unit * source[this]
                for row in range(0, rows, ROWS):
                    strip = start + 2 * (rank * columns + row), 2, ROWS, 2 * rows, inner_size
                    _add(values, strip, data, origin, work, unit * (target[this] + row), coming)
                    coming = _after(coming, inner_size)
                ahead += pace * turns


@inline
def _widen(stored: Stored, panel: int, plain: Array) -> None:
    """Copy a narrow panel's entries as real numbers."""
    width = 2 * panel_width(stored, panel)
    start = panel_start(stored, panel)
    for row in range(stored.shapes.height[panel]):
        band = first_scale(stored, panel, row)
        for j in range(0, width, simd.entries(plain, REGISTER_BYTES)):
            at = row * width + j
            simd.store(plain, at, load_scaled(stored.parts, start + at, stored.scales, band + j // (2 * GRANULE)))


Entries = tuple[Array, int]  # the array that has a panel's entries as real numbers, and where they begin in it
Streams = tuple[int, int, int, int]  # the address of the next panel and its step, and the same of this one's scratch


@inline
def _multiply(
    work: Array, stored: Stored, panel: int, entries: Entries, places: Places, sums: Array, streams: Streams
) -> int:
    """A panel's product. The rows past its own are not, so they go through `sums`. Returns how far prefetching came."""
    values, start = entries
    from_columns, to_rows, _, _ = places
    ahead, pace, writing, writing_pace = streams
    shapes = stored.shapes
    height = shapes.height[panel]
    width = panel_width(stored, panel)
    unit = simd.entries(work, _ENTRY)
    for row in range(0, height, ROWS):
        for at in range(0, unit * ROWS, unit // 2):
            simd.store(sums, at, simd.zero_register(sums))

        at = start + 2 * row * width
        last = min(height - row, ROWS) - 1
        for r in range(shapes.range_start[panel], shapes.range_start[panel + 1]):
            length = shapes.length[r]
            strip = at, 2 * width, last, 2, length
            origin = unit * (from_columns + shapes.column[r])
            _add(values, strip, work, origin, sums, 0, (ahead, pace, writing, writing_pace))
            at += 2 * length
            ahead += pace * length
            writing += writing_pace * length

        to = unit * (to_rows + shapes.row[panel] + row)
        for at in range(0, unit * (last + 1), unit // 2):
            simd.store(work, to + at, simd.load_register(work, to + at) + simd.load_register(sums, at))
    return ahead


@inline
def _multiply_transposed(
    work: Array, stored: Stored, panel: int, entries: Entries, places: Places, streams: Streams
) -> None:
    values, start = entries
    _, _, from_rows, to_scratch = places
    ahead, pace, writing, writing_pace = streams
    height = stored.shapes.height[panel]
    width = panel_width(stored, panel)
    unit = simd.entries(work, _ENTRY)
    origin = unit * (from_rows + stored.shapes.row[panel])
    own_scratch = to_scratch + stored.scratch_start[panel]
    for column in range(0, width, ROWS):
        strip = start + 2 * column, 2, ROWS, 2 * width, height
        coming = ahead, pace, writing + _ENTRY * (column + 2 * ROWS), writing_pace
        _set(values, strip, work, origin, work, unit * (own_scratch + column), coming)
        ahead += pace * height


@kernel
def panels(counter: Array, work: Array, stored: Stored, places: Places, scratch: Array) -> None:
    """Each panel prefetches the next. `scratch` holds ROWS entries of sums, and then a narrow panel, widened."""
    _, to_rows, _, to_scratch = places
    has_product = to_rows != NOWHERE
    has_transposed = to_scratch != NOWHERE
    is_narrow = stored.parts.itemsize < stored.scales.itemsize
    itemsize = 2 * stored.parts.itemsize
    pace = itemsize * ROWS // (2 if has_product and has_transposed else 1)
    widened = scratch[simd.entries(work, _ENTRY) * ROWS :]
    values = widened if is_narrow else stored.scales

    count = len(stored.shapes.row)
    step = max(1, min(_PANELS_A_TICKET, count // 32))
    while True:
        first = step * simd.take_ticket(counter, 0)
        if first >= count:
            return
        for panel in range(first, min(first + step, count)):
            if is_narrow:
                _widen(stored, panel, widened)
            entries = values, 0 if is_narrow else 2 * stored.value_start[panel]
            ahead = signed(stored.parts.ctypes.data) + itemsize * stored.value_start[panel + 1]
            writing = signed(work.ctypes.data) + _ENTRY * (to_scratch + stored.scratch_start[panel])
            writing_pace = _pace(_ENTRY * ROWS, stored.shapes.height[panel]) if has_transposed else 0
            if has_product:
                ahead = _multiply(work, stored, panel, entries, places, scratch, (ahead, pace, writing, writing_pace))
            if has_transposed:
                _multiply_transposed(work, stored, panel, entries, places, (ahead, pace, writing, writing_pace))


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
                re = work[at, v] * factors[v]
                im = work[at, v + lanes] * (factors[v] * sign)
                to[2 * i] = re
                to[2 * i + 1] = im
