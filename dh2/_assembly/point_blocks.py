"""Blocks of points: the plain kernel between the points of a patch and a list of sources, summed into a panel.

With d = x − y and s = g′/r, the adjoint double layer's kernel is s·(nₓ·d) and the double layer's is −s·(n_y·d). With
P = (nₓ·d)(n_y·d)/r², the hypersingular one is s·(nₓ·n_y − dimension·P) − κ²·g·P.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import green, patches
from dh2._assembly.elements import NORMAL
from dh2._assembly.form import Form
from dh2._assembly.green import CHUNK, INVERSE, SLOPE, SLOTS, SPARE, VALUE
from dh2._assembly.patches import DIRECTION, GEOMETRY, POSITION, REMAINDER, Patches, Targets, weights_at
from dh2._assembly.points import position
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed, unsigned
from dh2._native.lists import Lists, items_of
from dh2._native.simd import Vector
from dh2._native.triples import dot, minus, put_triple, triple
from dh2._native.vector_table import add_to_row, row, set_row, three_rows
from dh2._plan.packing import NEGLIGIBLE

_WEIGHTS = GEOMETRY  # a source's columns are a target's rows, and then its weight for each shape function
_ALONG_NX, _ALONG_NY, _COSINE = SPARE, SPARE + 1, SPARE + 2
_NEGLIGIBLE_DOUBLE = 1e-250


class PointBlocks(NamedTuple):
    """For each patch of the rows: what its panel sums, and its columns.

    If `mutual`, rows and columns are one, and a block stands for its mirror image too.
    """

    rows: Patches
    columns: Patches
    mutual: bool
    neighbours: Lists  # patches of the columns
    beyond: Lists  # points in no neighbour, through which the far field adds to a close entry
    unknowns: Lists  # the panel's columns
    pattern: Lists  # the close entries


class Work(NamedTuple):
    targets: Targets
    slot: Array  # (columns,) in the panel, or -1
    sources: Array  # (sources, _WEIGHTS + 3)
    source_slot: Array  # (sources, shapes)
    values: Array  # (CHUNK, SLOTS, lanes) for the Green's function
    sums: Array  # (ways, 2·width, lanes)
    far: Array  # (ways, 2·height·width) what `beyond` adds


def work(blocks: PointBlocks, sizes: tuple[int, int, int], ways: int, real: type) -> Work:
    """For panels with at most so many sources, columns and entries."""
    sources, width, entries = sizes
    return Work(
        patches.targets(len(blocks.rows.order), real),
        np.full(len(blocks.columns.order), -1, np.int32),
        np.zeros((sources, _WEIGHTS + 3), real),
        np.zeros((sources, blocks.columns.unknown.shape[1]), np.uint32),
        vector_table.zeros(real, CHUNK, SLOTS),
        vector_table.zeros(real, ways, 2 * width),
        np.zeros((ways, 2 * entries), real),
    )


@inline
def _put_source(work: Work, q: int, columns: Patches, p: int, share: float) -> None:
    points, sources = columns.points, work.sources
    at, weights = position(points, p), weights_at(columns, p)
    put_triple(sources, q, POSITION, at)
    put_triple(sources, q, REMAINDER, minus(at, triple(sources, q, POSITION)))
    put_triple(sources, q, DIRECTION, triple(points.elements.facts, points.element[p], NORMAL))
    for b in range(columns.unknown.shape[1]):
        j = columns.unknown[p, b]
        slot = work.slot[j] if j >= 0 else -1
        work.source_slot[q, b], sources[q, _WEIGHTS + b] = 2 * max(slot, 0), weights[b] * share * (slot >= 0)


@inline
def _put_distances(work: Work, sources: Array, sloped: bool) -> None:
    geometry, values = work.targets.geometry, work.values
    x, rest, normal = (
        three_rows(geometry, POSITION),
        three_rows(geometry, REMAINDER),
        three_rows(geometry, DIRECTION),
    )
    for q in range(len(sources)):
        d = minus(minus(x, triple(sources, q, POSITION)), minus(triple(sources, q, REMAINDER), rest))
        green.put_square(values, q, dot(d, d))
        if sloped:
            other = triple(sources, q, DIRECTION)
            set_row(values, SLOTS * q + _ALONG_NX, dot(d, normal))
            set_row(values, SLOTS * q + _ALONG_NY, dot(d, other))
            set_row(values, SLOTS * q + _COSINE, dot(normal, other))


@inline
def _spread(weight: complex, zero: Vector) -> tuple[Vector, Vector]:
    return zero + weight.real, zero + weight.imag


@inline
def _put_kernels(form: Form, values: Array, count: int) -> None:
    """The two ways take the places of VALUE and SLOPE."""
    zero = simd.zero(values)
    single, hypersingular = _spread(form.single, zero), _spread(form.hypersingular, zero)
    by_wave = _spread(form.hypersingular * form.green.wavenumber * form.green.wavenumber, zero)
    even, odd = _spread((form.adjoint + form.double) / 2, zero), _spread((form.adjoint - form.double) / 2, zero)
    dimension = zero + form.green.dimension
    for at in range(0, SLOTS * count, SLOTS):
        along_x, along_y, inverse = row(values, at + _ALONG_NX), row(values, at + _ALONG_NY), row(values, at + INVERSE)
        both = (along_x * inverse) * (along_y * inverse)
        bent, difference = row(values, at + _COSINE) - dimension * both, along_x - along_y
        s_re, s_im = row(values, at + SLOPE), row(values, at + SLOPE + 1)
        a, b = single[0] - by_wave[0] * both, single[1] - by_wave[1] * both
        re, im = functions.times(row(values, at + VALUE), row(values, at + VALUE + 1), a, b)
        a, b = hypersingular[0] * bent + even[0] * difference, hypersingular[1] * bent + even[1] * difference
        re, im = re + s_re * a - s_im * b, im + s_re * b + s_im * a
        (a, b), total = functions.times(s_re, s_im, odd[0], odd[1]), along_x + along_y
        set_row(values, at + VALUE, re + a * total)
        set_row(values, at + VALUE + 1, im + b * total)
        set_row(values, at + SLOPE, re - a * total)
        set_row(values, at + SLOPE + 1, im - b * total)


@inline
def _contract(work: Work, sources: Array, slots: Array, way: int, factor: complex) -> None:
    values, sums, zero = work.values, work.sums[way], simd.zero(work.values)
    if slots.shape[1] == 1:
        (a, b), sum_re, sum_im = _spread(factor, zero), zero, zero
        for q in range(len(sources)):  # an element's points follow each other, and add to one column
            at, weight, slot = SLOTS * q + 2 * way, sources[unsigned(q), _WEIGHTS], signed(slots[unsigned(q), 0])
            sum_re, sum_im = sum_re + row(values, at) * weight, sum_im + row(values, at + 1) * weight
            if q + 1 == len(sources) or slots[unsigned(q + 1), 0] != slot:
                set_row(sums, slot, row(sums, slot) + sum_re * a - sum_im * b)
                set_row(sums, slot + 1, row(sums, slot + 1) + sum_re * b + sum_im * a)
                sum_re = sum_im = zero
        return
    for q in range(len(sources)):
        re, im = row(values, SLOTS * q + 2 * way), row(values, SLOTS * q + 2 * way + 1)
        if factor != 1:
            re, im = functions.times(re, im, factor.real, factor.imag)
        for shape in range(3):
            if shape < 2 or slots.shape[1] == 3:
                slot, weight = signed(slots[unsigned(q), shape]), sources[unsigned(q), _WEIGHTS + shape]
                add_to_row(sums, slot, re * weight)
                add_to_row(sums, slot + 1, im * weight)


@inner
def _sum_sources(form: Form, work: Work, first: int, last: int) -> None:
    sloped = form.double != 0 or form.adjoint != 0 or form.hypersingular != 0
    for start in range(first, last, CHUNK):
        sources = work.sources[start : min(start + CHUNK, last)]
        _put_distances(work, sources, sloped)
        green.evaluate(form.green, work.values, len(sources), sloped)
        if sloped:
            _put_kernels(form, work.values, len(sources))
        for way in range(len(work.sums)):
            _contract(work, sources, work.source_slot[start:], way, 1 + 0j if sloped else form.single)


@inner
def _gather(blocks: PointBlocks, patch: int, work: Work) -> tuple[int, int]:
    """Returns where the neighbours' points end, and where those beyond do."""
    count = 0
    for other in items_of(blocks.neighbours, patch):
        for p in range(blocks.columns.start[other], blocks.columns.start[other + 1]):
            _put_source(work, count, blocks.columns, p, 0.5 if blocks.mutual and other == patch else 1.0)
            count += 1
    beyond = items_of(blocks.beyond, patch)
    for k, p in enumerate(beyond):
        _put_source(work, count + k, blocks.columns, signed(p), 1.0)
    return count, count + len(beyond)


@inline
def _set_close(blocks: PointBlocks, patch: int, exact: Array, work: Work, way: int, panel: Array) -> None:
    """Points of close elements give huge terms, so these entries are set, not corrected: to nothing, but in the row's
    home to the exact value, and in both less what the far field adds."""
    rows, far, home = items_of(blocks.rows.rows, patch), work.far[way], blocks.rows.home
    for r, i in enumerate(rows):
        start = r * (len(panel) // len(rows))
        for k in range(blocks.pattern.start[i], blocks.pattern.start[i + 1]):
            j = blocks.pattern.items[k]
            if work.slot[j] >= 0:
                share = 0.0 if home[i] != patch else 0.5 if blocks.mutual and home[j] == patch else 1.0
                at = start + 2 * work.slot[j]
                panel[at] = share * exact[k, 2 * way] - far[at]
                panel[at + 1] = share * exact[k, 2 * way + 1] - far[at + 1]
    for at in range(0, len(panel), simd.width(panel)):
        value = simd.load(panel, at)
        least = simd.by_precision(value, _NEGLIGIBLE_DOUBLE, NEGLIGIBLE)
        simd.store(panel, at, simd.if_less(simd.magnitude(value), least, 0.0, value))
        simd.store(far, at, simd.zero(far))


@kernel
def fill(form: Form, blocks: PointBlocks, exact: Array, panels: Array, work: Work, out: tuple[Array, Array]) -> None:
    """`panels` has rows (patch, padded width). `out` holds zeros for them, for each way, as real numbers."""
    start, lanes = 0, simd.width(work.values)
    for patch, width in panels:
        rows, columns = items_of(blocks.rows.rows, patch), items_of(blocks.unknowns, patch)
        for slot, i in enumerate(rows):
            work.targets.slot[i] = slot
        for slot, j in enumerate(columns):
            work.slot[j] = slot
        (near, end), last = _gather(blocks, patch, work), blocks.rows.start[patch + 1]
        for first in range(blocks.rows.start[patch], last, lanes):
            terms = patches.take_points(work.targets, blocks.rows, first, last, (0.0, 0.0, 0.0))
            _sum_sources(form, work, signed(0), near)
            for way in range(len(work.sums)):
                patches.deliver(work.targets, terms, work.sums[way][: 2 * width], out[way][start:])
            _sum_sources(form, work, near, end)
            for way in range(len(work.sums) if end > near else 0):
                patches.deliver(work.targets, terms, work.sums[way][: 2 * width], work.far[way])
        for way in range(len(work.sums)):
            _set_close(blocks, patch, exact, work, way, out[way][start : start + 2 * len(rows) * width])
        for j in columns:
            work.slot[j] = -1
        start += 2 * len(rows) * width
