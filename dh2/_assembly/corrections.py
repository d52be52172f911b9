"""The exact values of the close entries: sums over all pairs of elements in their supports.

The hypersingular operator by parts equals its plain kernel only for a whole entry, so no pair of an entry is left out.
Between a space and itself each pair is integrated once, for the entry and for its mirror image: the two ways.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, batches, starts_of
from dh2._assembly import pair_lists
from dh2._assembly.close_pairs import close
from dh2._assembly.form import Form
from dh2._assembly.pair_lists import CAPACITY, Listed
from dh2._assembly.pair_rules import pair_rules
from dh2._assembly.pairs import OF_X, OF_Y, SUMS
from dh2._assembly.space import Space
from dh2._native import simd
from dh2._native.compiler import inline, kernel, unsigned
from dh2._native.lists import Batch, Lists, PerThread, append_new, collect, collect_batch, items_of, marks
from dh2._native.threads import parallel_map

_WAVE = 256  # batches whose sums are held at once


class CloseEntries(NamedTuple):
    rows: Space
    columns: Space
    pattern: Lists
    mutual: bool


class _Tally(NamedTuple):
    """What the pairs of one row element add up to, by column."""

    slot: Array  # (columns,) in `sums`, or 0
    column: Array  # of each slot
    sums: Array  # (slots, OF_Y)


class _Part(NamedTuple):
    """What a batch of row elements adds to the pattern's rows, laid end to end."""

    first: int  # element
    row_start: Array  # (elements, 3) where the row of each shape function begins
    values: Array  # (entries, 2·ways)


@kernel
def _list_pairs(entries: CloseEntries, met: tuple[Array, ...], batch: Batch) -> None:
    count, (met_column, met_element) = 0, met
    for k in range(len(batch.end)):
        e, stamp = batch.first + k, batch.stamp + k
        for i in entries.rows.unknown[e, : entries.rows.shape_count]:
            for j in items_of(entries.pattern, i) if i >= 0 else entries.pattern.items[:0]:
                if met_column[j] != stamp:
                    met_column[j] = stamp
                    for f in items_of(entries.columns.support, j):
                        if f >= e or not entries.mutual:
                            count = append_new(batch, count, f, met_element, stamp)
        batch.end[k] = count


def partners_of(entries: CloseEntries) -> Lists:
    """For each row element, the column elements that it must be integrated with."""
    met, count = marks(entries.columns.size, len(entries.columns.unknown)), len(entries.rows.unknown)
    return collect(lambda batch: _list_pairs(entries, met.value, batch), count, 1024, "pairs of elements")


@inline
def _hand_over(entries: CloseEntries, e: int, tally: _Tally, part: _Part) -> None:
    for a in range(3 if max(entries.rows.shape_count, entries.columns.shape_count) > 1 else 1):
        i, start = entries.rows.unknown[e, a], part.row_start[e - part.first, a]
        for k, j in enumerate(items_of(entries.pattern, i) if i >= 0 else entries.pattern.items[:0]):
            slot, at = unsigned(tally.slot[unsigned(j)]), unsigned(start + k)
            for p in range(unsigned(part.values.shape[1])):
                part.values[at, p] += tally.sums[slot, unsigned(OF_X * a) + p]


@kernel
def _scatter(entries: CloseEntries, listed: Listed, results: Array, tally: _Tally, part: _Part) -> None:
    shapes, used = 3 if max(entries.rows.shape_count, entries.columns.shape_count) > 1 else 1, 1
    for p in range(len(listed.row)):
        e, f = listed.row[p], listed.column[p]
        share = 0.5 if entries.mutual and e == f else 1.0
        for b in range(shapes):
            j = entries.columns.unknown[f, b]
            if j < 0:
                continue
            slot = tally.slot[j]
            if slot == 0:
                slot, tally.slot[j], tally.column[used], used = used, used, j, used + 1
            for at in range(0, OF_Y, simd.width(results)):
                added = simd.load(results, SUMS * p + OF_Y * b + at) * share
                simd.store(tally.sums, OF_Y * slot + at, simd.load(tally.sums, OF_Y * slot + at) + added)
        if p + 1 == len(listed.row) or listed.row[p + 1] != e:
            _hand_over(entries, e, tally, part)
            for slot in range(1, used):
                tally.slot[tally.column[slot]] = 0
                for at in range(0, OF_Y, simd.width(results)):
                    simd.store(tally.sums, OF_Y * slot + at, simd.zero(results))
            used = 1


@kernel
def _add_rows(start: Array, unknowns: Array, part: Array, values: Array) -> None:
    at = 0
    for i in unknowns:
        for k in range(start[i], start[i + 1]):
            for p in range(values.shape[1]):
                values[k, p] += part[at, p]
            at += 1


@kernel
def _add_mirror_images(pattern: Lists, following: Array, values: Array) -> None:
    other = values.shape[1] - 2
    for i in range(len(pattern.start) - 1):
        for k in range(pattern.start[i], pattern.start[i + 1]):
            j = pattern.items[k]
            if j > i:
                following[i] = k  # the row's first entry that waits for its mirror image
                break
            m = following[j] if j < i else k
            following[j] = m + 1
            for p in range(2):
                entry, image = values[k, p] + values[m, other + p], values[k, other + p] + values[m, p]
                values[k, other + p], values[m, p], values[k, p], values[m, other + p] = image, image, entry, entry


def exact_values(form: Form, entries: CloseEntries, accuracy: float, real: type) -> Array:
    """(entries, 2·ways) real and imaginary parts. The second way, which a symmetric form does without, is the entry of
    the transposed matrix."""
    rows, columns, pattern, mutual = entries
    ways, lengths = 1 + (mutual and not form.symmetric), np.diff(pattern.start, append=pattern.start[-1])
    rules, met = pair_rules(form, rows.linear or columns.linear, accuracy), marks(columns.size, len(columns.unknown))
    slots = 3 * CAPACITY + 1
    scratch = PerThread(
        lambda: (
            pair_lists.pair_list(rules, real, ways),
            close(rules.linear, ways),
            _Tally(np.zeros(columns.size, np.int32), np.zeros(slots, np.int32), np.zeros((slots, OF_Y), real)),
        )
    )

    def integrate(batch: slice) -> tuple[Array, Array]:
        (work, graded, tally), first = scratch.value, int(batch.start)
        partners = collect_batch(lambda made: _list_pairs(entries, met.value, made), first, batch.stop - first, 1 << 16)
        unknowns, place = np.unique(rows.unknown[batch], return_inverse=True)
        start, row = starts_of(lengths[unknowns]), partners.owners() + np.int32(first)
        part = _Part(first, start[place.reshape(-1, 3)], np.zeros((start[-1], 2 * ways), real))
        pieces = max(-(-len(row) // CAPACITY), 1)
        for some, others in zip(np.array_split(row, pieces), np.array_split(partners.items, pieces), strict=True):
            listed = Listed(rows.elements, some, columns.elements, others)
            pair_lists.integrate(form, rules, listed, work, graded)
            _scatter(entries, listed, work.results, tally, part)
        return unknowns[unknowns >= 0], part.values

    values: Array = np.zeros((len(pattern.items), 2 * ways), real)
    cost = lengths[rows.unknown[:, 0]] * (3 if columns.linear else 1) / (1 + mutual) + 1
    tasks = batches(cost, min(3.5 * CAPACITY, max(cost.sum() / 16, 500)))
    for first in range(0, len(tasks), _WAVE):
        for unknowns, added in parallel_map(integrate, tasks[first : first + _WAVE]):
            _add_rows(pattern.start, unknowns, added, values)
    if mutual:
        _add_mirror_images(pattern, pattern.start.copy(), values)
    return values
