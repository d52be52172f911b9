"""Entries of the Galerkin matrix, a panel at a time: consecutive rows against ranges of columns."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, batches, round_up
from dh2._assembly import pair_lists
from dh2._assembly.form import Form
from dh2._assembly.pair_lists import CAPACITY, LADDERS, PairList
from dh2._assembly.pairs import MEAN_OF_G, corner
from dh2._assembly.quadrature import Quadrature, quadrature
from dh2._assembly.space import Elements, Space
from dh2._native.compiler import inner, kernel
from dh2._native.threads import parallel_map
from dh2._plan.stages import GRANULE, Shapes

_BATCH_ENTRIES = 1 << 17  # of work for a thread at a time: milliseconds, and a buffer that stays in cache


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


@inner
def _curls(dimension: int, x: Elements, i: int, a: int, y: Elements, j: int, b: int) -> float:
    """The product of two shape functions' surface curls and of their elements' measures."""
    if dimension == 2:
        return 1.0 if a == b else -1.0
    product = 0.0
    for axis in range(3):
        row = x.corners[i, (a + 1) % 3, axis] - x.corners[i, (a + 2) % 3, axis]
        product += row * (y.corners[j, (b + 1) % 3, axis] - y.corners[j, (b + 2) % 3, axis])
    return product / 4


@inner
def _scatter(work: PairList, count: int, form: Form, x: Elements, y: Elements, rows: _Side, columns: _Side, width: int, out: Array) -> None:
    dimension = form.green.dimension
    shapes = dimension if form.linear else 1
    mass = form.identity * (1 / (dimension * (dimension + 1)) if form.linear else 0.5)
    for p in range(np.uint64(count)):
        i, j = np.uint64(work.row[p]), np.uint64(work.column[p])
        for k in range(shapes):
            a = corner(work.ordering[p], k)
            row = rows.slot[x.unknown[i, a]]
            for m in range(shapes if row >= 0 else 0):
                b = corner(work.ordering[p], 3 + m)
                column = columns.slot[y.unknown[j, b]]
                if column < 0:
                    continue
                value = work.results[3 * k + m, p] * (x.measure[i] * y.measure[j])
                if form.hypersingular != 0:
                    value += form.hypersingular * work.results[MEAN_OF_G, p] * _curls(dimension, x, i, a, y, j, b)
                if work.kind[p] == LADDERS + dimension:
                    value += mass * (x.measure[i] * (2 if a == b else 1))
                out[np.uint64(row * width + column)] += value


@kernel
def _fill(
    form: Form, rules: Quadrature, x: Elements, y: Elements, row_order: Array, column_order: Array, shapes: Shapes,
    first: int, last: int, half: bool, rows: _Side, columns: _Side, work: PairList, out: Array,
) -> None:
    zero = np.int64(0)
    for panel in range(first, last):
        height, width, listed = shapes.height[panel], zero, zero
        row_elements = _enter(rows, x, row_order[shapes.row[panel] :][:height], zero, zero)
        for r in range(shapes.range_start[panel], shapes.range_start[panel + 1]):
            listed = _enter(columns, y, column_order[shapes.column[r] :][: shapes.length[r]], width, listed)
            width += shapes.length[r]
        width = (width + GRANULE - 1) // GRANULE * GRANULE
        count = zero
        for n in range(row_elements):
            for m in range(n if half and not form.linear else 0, listed):
                work.row[count], work.column[count], count = rows.listed[n], columns.listed[m], count + 1
                if count == CAPACITY or (n == row_elements - 1 and m == listed - 1):
                    pair_lists.integrate(work, count, form, rules, x, y)
                    _scatter(work, count, form, x, y, rows, columns, width, out)
                    count = zero
        for row in range(height if half else 0):
            out[row * width + row] *= 0.5
            for column in range(row):
                out[row * width + column] = 0
        _leave(rows, x, row_elements)
        _leave(columns, y, listed)
        out = out[height * width :]


class Assembler:
    """Integrates a form between two spaces, to a relative accuracy in each entry."""

    def __init__(self, form: Form, rows: Space, columns: Space, accuracy: float) -> None:
        self._form, self._rows, self._columns = form, rows, columns
        self._rules = quadrature(form, accuracy, float(columns.elements.ball[:, 3].max()))
        self._local = threading.local()

    def stream(
        self, shapes: Shapes, row_order: Array, column_order: Array, consume: Callable[[slice, Array], None], half: bool = False
    ) -> None:
        """Hand `consume` each batch of panels, laid out as in a stage, from several threads.

        With `half`, each panel's columns begin with its rows, and that square is cut to its upper
        triangle with half its diagonal, so that the panel and its transpose add up to the matrix.
        """
        sizes = shapes.sizes()

        def fill(batch: slice) -> None:
            if not hasattr(self._local, "scratch"):
                self._local.scratch = _side(self._rows), _side(self._columns), pair_lists.pair_list()
            out = np.zeros(sizes[batch].sum(), np.complex128)
            rows, columns, work = self._local.scratch
            _fill(self._form, self._rules, self._rows.elements, self._columns.elements, row_order, column_order, shapes, batch.start, batch.stop, half, rows, columns, work, out)
            consume(batch, out)

        parallel_map(fill, batches(sizes, _BATCH_ENTRIES))

    def whole_rows(self, rows: Array, consume: Callable[[slice, Array], None]) -> None:
        """Hand `consume` each slice of `rows`, with those rows of the matrix."""
        size = self._columns.size
        # Tall panels spare P1 rows from integrating their elements again for each of their corners.
        height = int(np.clip(min(8 * _BATCH_ENTRIES // size, len(rows) // 8), 1, 512))
        first = np.arange(0, len(rows), height)
        count = len(first)
        shapes = Shapes(first, np.minimum(height, len(rows) - first), np.arange(count + 1), np.zeros(count, np.int64), np.full(count, size))

        def unpack(batch: slice, values: Array) -> None:
            block = values.reshape(-1, round_up(size, GRANULE))[:, :size]
            consume(slice(first[batch.start], first[batch.start] + len(block)), block)

        self.stream(shapes, np.array(rows, np.int64), np.arange(size), unpack)

    def multiply_rows(self, rows: Array, vectors: Array) -> Array:
        """Whole rows of the matrix times (columns, k) vectors, without keeping the rows."""
        result = np.zeros((len(rows), vectors.shape[1]), np.complex128)
        self.whole_rows(rows, lambda which, block: result.__setitem__(which, block @ vectors))
        return result
