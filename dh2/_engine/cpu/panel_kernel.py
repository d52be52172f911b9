"""The CPU's kernel for a `Panels` stage, where `work` has a row a vector."""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, inline, inner, kernel
from dh2._native.simd import Vector
from dh2._native.whole_numbers import load_scaled
from dh2._plan.stages import BAND, GRANULE, NOWHERE, Shapes

Places = tuple[int, int, int, int]  # as `Panels.places`

_LEAD = 1024  # bytes by which prefetching runs further ahead, for panels with few columns
_PANELS_A_TICKET = 16


class Stored(NamedTuple):
    """A stage's panels. `parts` and `scales` are views of its values, and the same one unless those are narrow."""

    parts: Array
    scales: Array
    value_start: Array
    scratch_start: Array
    shapes: Shapes


@inline
def panel_width(stored: Stored, panel: int) -> int:
    """In complex entries, with the padding."""
    return int(stored.scratch_start[panel + 1] - stored.scratch_start[panel])


@inline
def panel_start(stored: Stored, panel: int) -> int:
    """Where its entries begin among the parts."""
    return int(2 * (stored.value_start[panel + 1] - stored.shapes.height[panel] * panel_width(stored, panel)))


@inline
def first_scale(stored: Stored, panel: int, row: int) -> int:
    """Where the scales of a row's band begin, if the panel is narrow."""
    return int(stored.value_start[panel] + row // BAND * (panel_width(stored, panel) // GRANULE))


@inline
def _add_dot(vector: Array, at: int, straight: Vector, crossed: Vector) -> None:
    """Add a complex dot product, from the sums of like parts' products and of unlike ones'."""
    vector[at] -= simd.total(simd.negate_even(straight))
    vector[at + 1] += simd.total(crossed)


@inline
def _entry_if(is_there: bool, vector: Array, at: int, zero: Vector) -> tuple[Vector, Vector]:
    """An entry's two parts, in all lanes."""
    if is_there:
        return zero + vector[at], zero + vector[at + 1]
    return zero, zero


@inner
def _panel(stored: Stored, panel: int, vector: Array, gathered: Array, places: tuple[int, int, int]) -> None:
    """Apply a panel, a band of four rows at a time, with the next on its way from memory.

    A band that is short repeats its last row, with no weight and no result.
    """
    to_row, from_row, to_scratch = places
    values = stored.parts
    scales = stored.scales
    height = stored.shapes.height[panel]
    width = 2 * panel_width(stored, panel)
    start = panel_start(stored, panel)
    lanes = simd.entries(vector, REGISTER_BYTES)
    zero = simd.zero_register(vector)

    for row in range(0, height, BAND):
        left = height - row
        band = first_scale(stored, panel, row)
        a0 = start + row * width
        a1, a2, a3 = a0 + min(1, left - 1) * width, a0 + min(2, left - 1) * width, a0 + min(3, left - 1) * width
        ahead = a3 + width + simd.entries(values, _LEAD)

        at = from_row + 2 * row
        re0, im0 = _entry_if(left > 0, vector, at, zero)
        re1, im1 = _entry_if(left > 1, vector, at + 2, zero)
        re2, im2 = _entry_if(left > 2, vector, at + 4, zero)
        re3, im3 = _entry_if(left > 3, vector, at + 6, zero)

        s0 = s1 = s2 = s3 = c0 = c1 = c2 = c3 = zero  # each row's straight sum, and its crossed one
        for j in range(0, width, lanes):
            for line in range(0, BAND * lanes, simd.entries(values, 64)):
                simd.prefetch(values, ahead + BAND * j + line)
            scale = band + j // (2 * GRANULE)
            v0, v1 = load_scaled(values, a0 + j, scales, scale), load_scaled(values, a1 + j, scales, scale)
            v2, v3 = load_scaled(values, a2 + j, scales, scale), load_scaled(values, a3 + j, scales, scale)
            if to_row != NOWHERE:
                x = simd.load_register(gathered, j)
                swapped = simd.swap_pairs(x)
                s0, s1, s2, s3 = s0 + v0 * x, s1 + v1 * x, s2 + v2 * x, s3 + v3 * x
                c0, c1, c2, c3 = c0 + v0 * swapped, c1 + v1 * swapped, c2 + v2 * swapped, c3 + v3 * swapped
            if to_scratch != NOWHERE:
                before = simd.load_register(vector, to_scratch + j) if row else zero
                straight = before + v0 * re0 + v1 * re1 + v2 * re2 + v3 * re3
                crossed = simd.swap_pairs(v0 * im0 + v1 * im1 + v2 * im2 + v3 * im3)
                simd.store(vector, to_scratch + j, straight + simd.negate_even(crossed))

        if to_row != NOWHERE:
            at = to_row + 2 * row
            _add_dot(vector, at, s0, c0)
            if left > 1:
                _add_dot(vector, at + 2, s1, c1)
            if left > 2:
                _add_dot(vector, at + 4, s2, c2)
            if left > 3:
                _add_dot(vector, at + 6, s3, c3)


@inline
def _gather(stored: Stored, panel: int, vector: Array, from_columns: int, gathered: Array) -> None:
    """Copy the entries of a panel's columns together, and pad them with zeros."""
    shapes = stored.shapes
    lanes = simd.entries(vector, REGISTER_BYTES)
    filled = 0
    for r in range(shapes.range_start[panel], shapes.range_start[panel + 1]):
        origin = 2 * (from_columns + shapes.column[r])
        for j in range(0, 2 * shapes.length[r], lanes):  # the excess is overwritten
            simd.store(gathered, filled + j, simd.load_register(vector, origin + j))
        filled += 2 * shapes.length[r]
    for j in range(filled, 2 * panel_width(stored, panel), lanes):
        simd.store(gathered, j, simd.zero_register(vector))


@kernel
def panels(counter: Array, work: Array, stored: Stored, places: Places, gathered: Array) -> None:
    """A ticket is some panels, each of which serves all vectors while it is in cache."""
    from_columns, to_rows, from_rows, to_scratch = places
    count = len(stored.shapes.row)
    step = max(1, min(_PANELS_A_TICKET, count // 32))
    while True:
        first = step * simd.take_ticket(counter, 0)
        if first >= count:
            return
        for panel in range(first, min(first + step, count)):
            row = stored.shapes.row[panel]
            to_row = NOWHERE if to_rows == NOWHERE else 2 * (to_rows + row)
            to_own_scratch = NOWHERE if to_scratch == NOWHERE else 2 * (to_scratch + stored.scratch_start[panel])
            for v in range(len(work)):
                if to_rows != NOWHERE:
                    _gather(stored, panel, work[v], from_columns, gathered)
                _panel(stored, panel, work[v], gathered, (to_row, 2 * (from_rows + row), to_own_scratch))
