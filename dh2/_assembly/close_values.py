"""The exact values of the close entries: sums over all pairs of elements in their supports.

The hypersingular operator by parts equals its plain kernel only for a whole entry, so no pair of an entry is left out.
Between a space and itself each pair is integrated once, for the matrix and for its transpose, which gives its mirror
image.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, batches, round_up, starts_of
from dh2._assembly.pattern import CloseEntries
from dh2._element.contact import Listed
from dh2._element.curved.pair_sums import PARTS
from dh2._element.pairs import PairIntegrator, integrators
from dh2._helmholtz.form import Form
from dh2._native import simd
from dh2._native.compiler import inline, kernel, unsigned
from dh2._native.lists import Batch, Lists, PerThread, append_new, collect, collect_batch, items_of, marks
from dh2._native.threads import parallel_map
from dh2._native.vector_table import lane_count

_BATCHES_AT_ONCE = 256  # whose sums are held until they are added up
_NO_SLOT = 0  # of a tally: it stays zero


class _Tally(NamedTuple):
    """What the pairs of one row element add up to, by column."""

    slot: Array  # (columns,) in `sums`, or _NO_SLOT
    column: Array  # of each slot
    sums: Array  # (slots, whole vectors) with PARTS reals for each of the element's shape functions
    row_shapes: int  # of a local matrix
    column_shapes: int

    @staticmethod
    def empty(columns: int, pairs: PairIntegrator, real: type) -> "_Tally":
        slots = pairs.column_shapes * pairs.capacity + 1
        sums = np.zeros((slots, round_up(PARTS * pairs.row_shapes, lane_count(np.float32))), real)
        return _Tally(
            np.zeros(columns, np.int32), np.zeros(slots, np.int32), sums, pairs.row_shapes, pairs.column_shapes
        )


class _Part(NamedTuple):
    """What a batch of row elements adds to the pattern's rows, laid end to end."""

    first: int  # element
    row_start: Array  # (elements, shapes) where the row of each shape function begins
    values: Array  # (entries, 2·matrices)


@kernel
def _list_partners(entries: CloseEntries, met: tuple[Array, ...], batch: Batch) -> None:
    met_column, met_element = met
    count = 0
    for k in range(len(batch.end)):
        element = batch.first + k
        stamp = batch.stamp + k
        for i in entries.rows.unknown[element, : entries.rows.shape_count]:
            if i < 0:
                continue
            for j in items_of(entries.pattern, i):
                if met_column[j] == stamp:
                    continue
                met_column[j] = stamp
                for other in items_of(entries.columns.support, j):
                    if other >= element or not entries.mutual:
                        count = append_new(batch, count, other, met_element, stamp)
        batch.end[k] = count


def partners_of(entries: CloseEntries) -> Lists:
    """For each row element, the column elements that it must be integrated with."""
    met = marks(entries.columns.size, entries.columns.elements.size)
    count = entries.rows.elements.size
    return collect(lambda batch: _list_partners(entries, met.value, batch), count, 1024, "pairs of elements")


@inline
def _hand_over(entries: CloseEntries, element: int, tally: _Tally, part: _Part) -> None:
    """Add an element's tally to the rows of its shape functions."""
    for a in range(tally.row_shapes):
        i = entries.rows.unknown[element, a]
        if i < 0:
            continue
        start = part.row_start[element - part.first, a]
        for k, j in enumerate(items_of(entries.pattern, i)):
            slot = unsigned(tally.slot[unsigned(j)])
            at = unsigned(start + k)
            for p in range(unsigned(part.values.shape[1])):
                part.values[at, p] += tally.sums[slot, unsigned(PARTS * a) + p]


@inline
def _clear(tally: _Tally, used: int) -> None:
    for slot in range(_NO_SLOT + 1, used):
        tally.slot[tally.column[slot]] = _NO_SLOT
        for at in range(0, tally.sums.shape[1], simd.width(tally.sums)):
            simd.store(tally.sums, tally.sums.shape[1] * slot + at, simd.zero(tally.sums))


@kernel
def _scatter(entries: CloseEntries, listed: Listed, results: Array, tally: _Tally, part: _Part) -> None:
    """Add the local matrices of pairs, which are sorted by their row elements, to the entries."""
    used = _NO_SLOT + 1
    height = tally.sums.shape[1]
    for p in range(len(listed.row)):
        element = listed.row[p]
        other = listed.column[p]
        share = 0.5 if entries.mutual and element == other else 1.0  # it is its own mirror image, and counts twice
        for b in range(tally.column_shapes):
            j = entries.columns.unknown[other, b]
            if j < 0:
                continue
            if tally.slot[j] == _NO_SLOT:
                tally.slot[j] = used
                tally.column[used] = j
                used += 1
            first = height * tally.slot[j]
            for at in range(0, height, simd.width(results)):
                added = simd.load(results, (results.shape[1] * p + b) * height + at) * share
                simd.store(tally.sums, first + at, simd.load(tally.sums, first + at) + added)

        if p + 1 == len(listed.row) or listed.row[p + 1] != element:
            _hand_over(entries, element, tally, part)
            _clear(tally, used)
            used = _NO_SLOT + 1


@kernel
def _add_rows(start: Array, unknowns: Array, part: Array, values: Array) -> None:
    at = 0
    for i in unknowns:
        for k in range(start[i], start[i + 1]):
            for p in range(values.shape[1]):
                values[k, p] += part[at, p]
            at += 1


@kernel
def _add_mirror_images(pattern: Lists, waiting: Array, values: Array) -> None:
    """Add to each entry the transpose's entry at its mirror image.

    `waiting` has each row's first entry whose mirror image has not been met. The rows are sorted, so that is the next.
    """
    of_transpose = values.shape[1] - 2
    for i in range(len(pattern.start) - 1):
        for k in range(pattern.start[i], pattern.start[i + 1]):
            j = pattern.items[k]
            if j > i:
                waiting[i] = k
                break
            mirrored = waiting[j] if j < i else k
            waiting[j] = mirrored + 1
            for p in range(2):
                entry = values[k, p] + values[mirrored, of_transpose + p]
                image = values[k, of_transpose + p] + values[mirrored, p]
                values[k, of_transpose + p] = values[mirrored, p] = image
                values[k, p] = values[mirrored, of_transpose + p] = entry


class _Integration:
    """Integrates batches of row elements, on any thread."""

    def __init__(self, form: Form, entries: CloseEntries, accuracy: float, real: type) -> None:
        self._entries = entries
        self._real = real
        self.matrices = form.matrix_count(entries.mutual)
        self._row_lengths = np.append(np.diff(entries.pattern.start), 0)  # with none for the unknown -1

        sides = entries.rows.elements, entries.columns.elements
        degrees = entries.rows.degree, entries.columns.degree
        integrator = PerThread(integrators(form, sides, degrees, accuracy, real, self.matrices))
        self._integrator = integrator
        self._capacity = integrator.value.capacity
        self._tally = PerThread(lambda: _Tally.empty(entries.columns.size, integrator.value, real))
        self._met = marks(entries.columns.size, entries.columns.elements.size)

    def batches(self) -> list[slice]:
        """A few lists' worth of pairs each, and enough of them for all threads."""
        entries = self._entries
        elements_a_column = 3 / entries.columns.degree**2 if entries.columns.degree else 1
        pairs = self._row_lengths[entries.rows.unknown[:, 0]] * elements_a_column / (2 if entries.mutual else 1) + 1
        return batches(pairs, min(3.5 * self._capacity, max(pairs.sum() / 16, self._capacity / 16)))

    def __call__(self, batch: slice) -> tuple[Array, Array]:
        """The unknowns on these elements, and what they add to those rows."""
        entries = self._entries
        first = int(batch.start)
        unknowns, place = np.unique(entries.rows.unknown[batch], return_inverse=True)
        start = starts_of(self._row_lengths[unknowns])
        part = _Part(
            first, start[place.reshape(batch.stop - first, -1)], np.zeros((start[-1], 2 * self.matrices), self._real)
        )

        partners = collect_batch(self._list_partners, first, batch.stop - first, 1 << 16)
        list_count = max(-(-len(partners.items) // self._capacity), 1)
        rows = np.array_split(partners.owners() + np.int32(first), list_count)
        columns = np.array_split(partners.items, list_count)
        for row, column in zip(rows, columns, strict=True):
            listed = Listed(entries.rows.elements, row, entries.columns.elements, column)
            _scatter(entries, listed, self._integrator.value.integrate(listed), self._tally.value, part)
        return unknowns[unknowns >= 0], part.values

    def _list_partners(self, batch: Batch) -> None:
        _list_partners(self._entries, self._met.value, batch)


def exact_values(form: Form, entries: CloseEntries, accuracy: float, real: type) -> Array:
    """(entries, 2·matrices): the real and the imaginary part of each entry, and perhaps of the transposed matrix's."""
    pattern = entries.pattern
    integration = _Integration(form, entries, accuracy, real)
    values: Array = np.zeros((len(pattern.items), 2 * integration.matrices), real)
    tasks = integration.batches()
    for first in range(0, len(tasks), _BATCHES_AT_ONCE):
        for unknowns, added in parallel_map(integration, tasks[first : first + _BATCHES_AT_ONCE]):
            _add_rows(pattern.start, unknowns, added, values)
    if entries.mutual:
        _add_mirror_images(pattern, pattern.start.copy(), values)
    return values
