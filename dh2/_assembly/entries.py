"""Entries of the Galerkin matrix, a panel at a time: consecutive rows against ranges of columns."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, batches, round_up
from dh2._assembly import bands, close_pairs, pair_lists
from dh2._assembly.bands import TALLEST, Band
from dh2._assembly.form import Form
from dh2._assembly.pair_lists import CAPACITY
from dh2._assembly.quadrature import SINGLE_FROM, SINGLE_PHASE, Quadrature, quadrature
from dh2._assembly.space import Elements, Space
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.threads import parallel_map
from dh2._plan.stages import GRANULE, Shapes

_BATCH_ENTRIES = 1 << 18  # of work for a thread at a time: milliseconds


class _Side(NamedTuple):
    """The rows, or the columns, of the panel in hand."""

    slot: Array  # (unknowns,) the place in the panel, or -1
    seen: Array  # (elements,)
    listed: Array  # the elements that carry any of the unknowns


def _side(space: Space) -> _Side:
    count = len(space.elements.measure)
    return _Side(np.full(space.size, -1, np.int32), np.zeros(count, bool), np.zeros(count, np.int32))


@inner
def _enter(side: _Side, elements: Elements, unknowns: Array, slot: int, listed: int) -> int:
    for unknown in unknowns:
        side.slot[unknown], slot = slot, slot + 1
        for element in elements.support[elements.support_start[unknown] : elements.support_start[unknown + 1]]:
            if not side.seen[element]:
                side.seen[element], side.listed[listed], listed = True, element, listed + 1
    return listed


@inner
def _leave(side: _Side, elements: Elements, listed: int) -> None:
    for element in side.listed[:listed]:
        side.seen[element] = False
        for a in range(3):
            side.slot[elements.unknown[element, a]] = -1


@inline
def _list_pair(
    pair: Array, x: Elements, i: int, y: Elements, j: int, rows: _Side, columns: _Side, start: int, width: int
) -> None:
    pair[0], pair[1] = i, j
    for a in range(3):
        slot = rows.slot[x.unknown[i, a]]
        pair[2 + a], pair[5 + a] = start + slot * width if slot >= 0 else -1, columns.slot[y.unknown[j, a]]


@inner
def _extent(elements: Elements, listed: Array, origin: Array) -> float:
    furthest = 0.0
    for e in listed:
        for axis in range(3):
            furthest = max(furthest, abs(elements.ball[e, axis] - origin[axis]))
    return furthest


@kernel
def _fill_bands(
    form: Form,
    rules: Quadrature,
    points: Array,
    x: Elements,
    y: Elements,
    orders: tuple[Array, Array],
    shapes: Shapes,
    first: int,
    last: int,
    upper: bool,
    rows: _Side,
    columns: _Side,
    band: Band,
    left: Array,
    out: Array,
) -> tuple[int, float]:
    """Add what bands can to `out`, and list the other pairs as far as `left` has room.

    With `upper`, a panel's first columns are its rows, and entries below its diagonal may be wrong.
    Returns the number of other pairs, and a bound on the distances within a panel.
    """
    count = start = zero = signed(0)
    lanes, dimension, extent = band.columns.shape[1], form.green.dimension, 0.0
    for panel in range(first, last):
        height, width, listed = shapes.height[panel], zero, zero
        of_rows = rows.listed[: _enter(rows, x, orders[0][shapes.row[panel] :][:height], zero, zero)]
        for r in range(shapes.range_start[panel], shapes.range_start[panel + 1]):
            listed = _enter(columns, y, orders[1][shapes.column[r] :][: shapes.length[r]], width, listed)
            width += shapes.length[r]
        width, origin = (width + GRANULE - 1) // GRANULE * GRANULE, x.ball[of_rows[0]]
        extent = max(extent, _extent(x, of_rows, origin) + _extent(y, columns.listed[:listed], origin))
        for m in range(0, listed, lanes):
            of_band = columns.listed[m : min(m + lanes, listed)]
            bands.take(band, dimension, y, of_band)
            for n in range(min(len(of_rows), m + lanes) if upper else len(of_rows)):
                if bands.add_row(band, points, form, rules, x, signed(of_rows[n]), rows.slot, y.ball[of_band[0]]):
                    for lane in range(max(n - m, 0) if upper else 0, len(of_band)):
                        if bands.is_left(band, lane):
                            _list_pair(
                                left[min(count, len(left) - 1)],
                                x,
                                of_rows[n],
                                y,
                                of_band[lane],
                                rows,
                                columns,
                                start,
                                width,
                            )
                            count += 1
            bands.deliver(band, dimension if form.linear else 1, y, of_band, columns.slot, height, width, out[start:])
        _leave(rows, x, len(of_rows))
        _leave(columns, y, listed)
        start += height * width
    return count, extent


@kernel
def _halve(heights: Array, widths: Array, out: Array) -> None:
    for panel in range(len(heights)):
        for row in range(heights[panel]):
            out[row * widths[panel] + row] *= 0.5
            for column in range(row):
                out[row * widths[panel] + column] = 0
        out = out[heights[panel] * widths[panel] :]


class _Scratch(threading.local):
    def __init__(self, rows: Space, columns: Space) -> None:
        self.sides, self.pairs, self.close = (_side(rows), _side(columns)), pair_lists.pair_list(), close_pairs.close()
        self.bands = {single: bands.band(np.float32 if single else np.float64) for single in (False, True)}
        self.left = np.zeros((4 * CAPACITY, 8), np.int64)


class Assembler:
    """Integrates a form between two spaces, to a relative accuracy in each entry."""

    def __init__(self, form: Form, rows: Space, columns: Space, accuracy: float) -> None:
        self._form, self._columns, self._elements = form, columns, (rows.elements, columns.elements)
        self._rules = quadrature(form, accuracy, float(columns.elements.ball[:, 3].max()))
        self._points = {False: self._rules.points, True: self._rules.points.astype(np.float32)}
        self._scratch = _Scratch(rows, columns)
        self._single_reach = (
            SINGLE_PHASE * accuracy / (abs(form.green.wavenumber) + 1e-6) if accuracy >= SINGLE_FROM else 0
        )

    def stream(
        self,
        shapes: Shapes,
        row_order: Array,
        column_order: Array,
        consume: Callable[[slice, Array], None],
        half: bool = False,
    ) -> None:
        """Hand `consume` each batch of panels, laid out as in a stage, from several threads.

        With `half`, each panel's columns begin with its rows, and that square is cut to its upper
        triangle with half its diagonal, so that the panel and its transpose add up to the matrix.
        """
        widths = shapes.widths()
        sizes = shapes.height * widths

        def fill(batch: slice) -> None:
            out = np.empty(sizes[batch].sum(), np.complex128)
            self._fill(
                shapes, batch, (row_order, column_order), half and not self._form.linear, self._single_reach > 0, out
            )
            if half:
                _halve(shapes.height[batch], widths[batch], out)
            consume(batch, out)

        parallel_map(fill, batches(sizes, _BATCH_ENTRIES))

    def _fill(
        self, shapes: Shapes, batch: slice, orders: tuple[Array, Array], upper: bool, single: bool, out: Array
    ) -> None:
        form, rules, scratch, (x, y) = self._form, self._rules, self._scratch, self._elements
        while True:
            out.fill(0)
            count, extent = _fill_bands(
                form,
                rules,
                self._points[single],
                x,
                y,
                orders,
                shapes,
                int(batch.start),
                int(batch.stop),
                upper,
                *scratch.sides,
                scratch.bands[single],
                scratch.left,
                out,
            )
            if count <= len(scratch.left) and not (single and extent > self._single_reach):
                break
            single = single and extent <= self._single_reach
            scratch.left = np.zeros((max(2 * count, len(scratch.left)), 8), np.int64)
        for first in range(0, count, CAPACITY):
            listed = scratch.left[first : min(first + CAPACITY, count)]
            unsettled = pair_lists.integrate(
                scratch.pairs, listed, scratch.bands[single].lanes, self._points[single], form, rules, x, y
            )
            if unsettled and form.green.dimension == 3:
                pair_lists.settle_triangles(scratch.pairs, unsettled, scratch.close, form, rules.accuracy, x, y)
            elif unsettled:
                pair_lists.settle_segments(
                    scratch.pairs, unsettled, scratch.close, form, scratch.bands[False].lanes, x, y
                )
            pair_lists.scatter(scratch.pairs, listed, form, x, y, out)

    def whole_rows(self, rows: Array, consume: Callable[[slice, Array], None]) -> None:
        """Hand `consume` each slice of `rows`, with those rows of the matrix."""
        size = self._columns.size
        # Tall panels spare P1 rows from integrating their elements again for each of their corners.
        height = int(np.clip(min(8 * _BATCH_ENTRIES // size, len(rows) // 8), 1, TALLEST))
        first = np.arange(0, len(rows), height)
        count = len(first)
        shapes = Shapes(
            first,
            np.minimum(height, len(rows) - first),
            np.arange(count + 1),
            np.zeros(count, np.int64),
            np.full(count, size),
        )

        def unpack(batch: slice, values: Array) -> None:
            block = values.reshape(-1, round_up(size, GRANULE))[:, :size]
            consume(slice(first[batch.start], first[batch.start] + len(block)), block)

        self.stream(shapes, np.array(rows, np.int64), np.arange(size), unpack)

    def multiply_rows(self, rows: Array, vectors: Array) -> Array:
        """Whole rows of the matrix times (columns, k) vectors, without keeping the rows."""
        result = np.zeros((len(rows), vectors.shape[1]), np.complex128)
        self.whole_rows(rows, lambda which, block: result.__setitem__(which, block @ vectors))
        return result
