"""Blocks of points: the plain kernel between the points of a patch and a list of sources, summed into a panel.

With d = x − y and s = g′/r, the adjoint double layer's kernel is s·(nₓ·d) and the double layer's is −s·(n_y·d). With
P = (nₓ·d)(n_y·d)/r², the hypersingular one is s·(nₓ·n_y − dimension·P) − κ²·g·P.

The patch's points lie in the lanes of a vector, and the sources are taken one at a time.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import targets
from dh2._assembly.patches import Patches
from dh2._assembly.targets import GEOMETRY, NORMAL, POSITION, REMAINDER, Targets
from dh2._element import points
from dh2._element.shape_functions import LINEAR_SHAPES
from dh2._helmholtz import green
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import CHUNK, INVERSE, SLOPE, SLOTS, SPARE, VALUE
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed, unsigned
from dh2._native.lists import Lists, items_of
from dh2._native.triples import dot, minus, put_triple, triple
from dh2._native.vector_table import add_to_row, row, set_row, three_rows
from dh2._plan.packing import NEGLIGIBLE, NEGLIGIBLE_DOUBLE

_WEIGHTS = GEOMETRY  # a source's columns are a target's rows, and then its weight for each shape function
_ALONG_NX, _ALONG_NY, _COSINE = range(SPARE, SPARE + 3)  # the spare rows of the Green's function's table
_NO_SLOT = -1


class PointBlocks(NamedTuple):
    """For each patch of the rows: what its panel sums, and its columns."""

    rows: Patches
    columns: Patches
    mutual: bool  # whether rows and columns are one, so that a block stands for its mirror image too
    neighbours: Lists  # patches of the columns
    beyond: Lists  # points in no neighbour, through which the far field adds to a close entry
    unknowns: Lists  # the panel's columns
    pattern: Lists  # the close entries


class Room(NamedTuple):
    """The most that any panel has of each."""

    sources: int
    width: int
    entries: int


class Work(NamedTuple):
    targets: Targets
    slot: Array  # (columns,) in the panel, or _NO_SLOT
    sources: Array  # (sources, _WEIGHTS + shapes)
    source_slot: Array  # (sources, shapes) the row of `sums` that each shape function adds to
    continues: Array  # (sources,) whether the next one adds to the same rows; only for higher degrees
    values: Array  # (CHUNK, SLOTS, lanes) for the Green's function
    sums: Array  # (matrices, 2·width, lanes)
    far: Array  # (matrices, 2·height·width) what `beyond` adds


def scratch(blocks: PointBlocks, room: Room, matrices: int, real: type) -> Work:
    shape_count = blocks.columns.shapes.shape[1]
    return Work(
        targets=targets.scratch(blocks.rows, real),
        slot=np.full(len(blocks.columns.order), _NO_SLOT, np.int32),
        sources=np.zeros((room.sources, _WEIGHTS + max(shape_count, LINEAR_SHAPES)), real),
        source_slot=np.zeros((room.sources, shape_count), np.uint32),
        continues=np.zeros(room.sources, bool),
        values=vector_table.zeros(real, CHUNK, SLOTS),
        sums=vector_table.zeros(real, matrices, 2 * room.width),
        far=np.zeros((matrices, 2 * room.entries), real),
    )


@inline
def _put_source(work: Work, q: int, columns: Patches, p: int, share: float) -> None:
    """Make point p the source q. A shape function that has no column in the panel gets no weight."""
    sources = work.sources
    position = points.position(columns.points, p)
    put_triple(sources, q, POSITION, position)
    put_triple(sources, q, REMAINDER, minus(position, triple(sources, q, POSITION)))
    put_triple(sources, q, NORMAL, points.normal(columns.points, p))

    shape_count = columns.unknown.shape[1]
    weight = points.weight(columns.points, p)
    node = unsigned(columns.points.node[p])
    for shape in range(shape_count):
        j = columns.unknown[p, shape]
        slot = work.slot[j] if j >= 0 else _NO_SLOT
        work.source_slot[q, shape] = 2 * max(slot, 0)
        sources[q, _WEIGHTS + shape] = 0.0 if slot == _NO_SLOT else weight * columns.shapes[node, shape] * share


@inline
def _put_distances(work: Work, sources: Array, with_derivatives: bool) -> None:
    values = work.values
    x = three_rows(work.targets.geometry, POSITION)
    x_remainder = three_rows(work.targets.geometry, REMAINDER)
    nx = three_rows(work.targets.geometry, NORMAL)
    for q in range(len(sources)):
        d = minus(minus(x, triple(sources, q, POSITION)), minus(triple(sources, q, REMAINDER), x_remainder))
        green.put_square(values, q, dot(d, d))
        if with_derivatives:
            ny = triple(sources, q, NORMAL)
            set_row(values, SLOTS * q + _ALONG_NX, dot(d, nx))
            set_row(values, SLOTS * q + _ALONG_NY, dot(d, ny))
            set_row(values, SLOTS * q + _COSINE, dot(nx, ny))


@inline
def _put_kernels(form: Form, values: Array, count: int) -> None:
    """Replace VALUE by the form's kernel, and SLOPE by its transpose's.

    The two differ only in the sign of the double layers' antisymmetric part.
    """
    zero = simd.zero(values)
    wavenumber = form.green.wavenumber
    single_re, single_im = functions.in_all_lanes(form.single, zero)
    hyper_re, hyper_im = functions.in_all_lanes(form.hypersingular, zero)
    wave_re, wave_im = functions.in_all_lanes(form.hypersingular * wavenumber * wavenumber, zero)
    even_re, even_im = functions.in_all_lanes((form.adjoint + form.double) / 2, zero)
    odd_re, odd_im = functions.in_all_lanes((form.adjoint - form.double) / 2, zero)
    dimension = zero + form.green.dimension

    for at in range(0, SLOTS * count, SLOTS):
        along_x, along_y = row(values, at + _ALONG_NX), row(values, at + _ALONG_NY)
        inverse = row(values, at + INVERSE)
        p = (along_x * inverse) * (along_y * inverse)
        bent = row(values, at + _COSINE) - dimension * p
        difference = along_x - along_y
        s_re, s_im = row(values, at + SLOPE), row(values, at + SLOPE + 1)

        of_g_re = single_re - wave_re * p
        of_g_im = single_im - wave_im * p
        re, im = functions.times(row(values, at + VALUE), row(values, at + VALUE + 1), of_g_re, of_g_im)
        of_s_re = hyper_re * bent + even_re * difference
        of_s_im = hyper_im * bent + even_im * difference
        re = re + s_re * of_s_re - s_im * of_s_im
        im = im + s_re * of_s_im + s_im * of_s_re

        skew_re, skew_im = functions.times(s_re, s_im, odd_re, odd_im)
        total = along_x + along_y
        set_row(values, at + VALUE, re + skew_re * total)
        set_row(values, at + VALUE + 1, im + skew_im * total)
        set_row(values, at + SLOPE, re - skew_re * total)
        set_row(values, at + SLOPE + 1, im - skew_im * total)


@inline
def _contract_one_shape(work: Work, sources: Array, slots: Array, matrix: int, factor: complex) -> None:
    """An element's points follow each other and add to one column, so their sum stays in registers."""
    values = work.values
    sums = work.sums[matrix]
    zero = simd.zero(values)
    a, b = functions.in_all_lanes(factor, zero)
    sum_re = sum_im = zero
    for q in range(len(sources)):
        at = SLOTS * q + 2 * matrix
        weight = sources[unsigned(q), _WEIGHTS]
        slot = signed(slots[unsigned(q), 0])
        sum_re += row(values, at) * weight
        sum_im += row(values, at + 1) * weight
        if q + 1 == len(sources) or slots[unsigned(q + 1), 0] != slot:
            set_row(sums, slot, row(sums, slot) + sum_re * a - sum_im * b)
            set_row(sums, slot + 1, row(sums, slot + 1) + sum_re * b + sum_im * a)
            sum_re = sum_im = zero


@inline
def _contract_linear_shapes(work: Work, sources: Array, slots: Array, matrix: int, factor: complex) -> None:
    sums = work.sums[matrix]
    for q in range(len(sources)):
        at = SLOTS * q + 2 * matrix
        re, im = row(work.values, at), row(work.values, at + 1)
        if factor != 1:
            re, im = functions.times(re, im, factor.real, factor.imag)
        for shape in range(LINEAR_SHAPES):  # a fixed count, so that it is unrolled
            if shape < 2 or shape < slots.shape[1]:
                slot = signed(slots[unsigned(q), shape])
                weight = sources[unsigned(q), _WEIGHTS + shape]
                add_to_row(sums, slot, re * weight)
                add_to_row(sums, slot + 1, im * weight)


@inline
def _contract_runs(work: Work, first: int, count: int, matrix: int, factor: complex) -> None:
    """For higher degrees. An element's points follow each other, so each of its columns is summed in registers."""
    values = work.values
    sums = work.sums[matrix]
    zero = simd.zero(values)
    a, b = functions.in_all_lanes(factor, zero)
    begin = signed(0)
    for last in range(count):
        if last + 1 < count and work.continues[unsigned(first + last)]:
            continue
        for shape in range(work.source_slot.shape[1]):
            sum_re = sum_im = zero
            for q in range(begin, last + 1):
                weight = work.sources[unsigned(first + q), unsigned(_WEIGHTS + shape)]
                sum_re += row(values, SLOTS * q + 2 * matrix) * weight
                sum_im += row(values, SLOTS * q + 2 * matrix + 1) * weight
            slot = signed(work.source_slot[unsigned(first + last), unsigned(shape)])
            set_row(sums, slot, row(sums, slot) + sum_re * a - sum_im * b)
            set_row(sums, slot + 1, row(sums, slot + 1) + sum_re * b + sum_im * a)
        begin = last + 1


@inline
def _mark_runs(work: Work, count: int) -> None:
    slots = work.source_slot
    for q in range(count - 1):
        continues = True
        for shape in range(slots.shape[1]):
            continues &= slots[q, shape] == slots[q + 1, shape]
        work.continues[q] = continues


@inner
def _sum_sources(form: Form, work: Work, first: int, last: int) -> None:
    """Add these sources' kernels at the targets, times their weights, to the columns in `work.sums`."""
    with_derivatives = form.double != 0 or form.adjoint != 0 or form.hypersingular != 0
    factor = 1 + 0j if with_derivatives else form.single  # the single layer alone is weighted last
    for start in range(first, last, CHUNK):
        sources = work.sources[start : min(start + CHUNK, last)]
        slots = work.source_slot[start:]
        _put_distances(work, sources, with_derivatives)
        green.evaluate(form.green, work.values, len(sources), with_derivatives)
        if with_derivatives:
            _put_kernels(form, work.values, len(sources))
        for matrix in range(len(work.sums)):
            if slots.shape[1] == 1:
                _contract_one_shape(work, sources, slots, matrix, factor)
            elif slots.shape[1] <= LINEAR_SHAPES:
                _contract_linear_shapes(work, sources, slots, matrix, factor)
            else:
                _contract_runs(work, start, len(sources), matrix, factor)


@inner
def _gather_sources(blocks: PointBlocks, patch: int, work: Work) -> tuple[int, int]:
    """List a patch's sources. Returns where its neighbours' points end, and where those beyond do."""
    count = 0
    for other in items_of(blocks.neighbours, patch):
        share = 0.5 if blocks.mutual and other == patch else 1.0  # it is its own mirror image, and counts twice
        for p in range(blocks.columns.start[other], blocks.columns.start[other + 1]):
            _put_source(work, count, blocks.columns, p, share)
            count += 1
    beyond = items_of(blocks.beyond, patch)
    for k, p in enumerate(beyond):
        _put_source(work, count + k, blocks.columns, signed(p), 1.0)
    if work.source_slot.shape[1] > LINEAR_SHAPES:
        _mark_runs(work, count + len(beyond))
    return count, count + len(beyond)


@inline
def _share_of_exact(blocks: PointBlocks, patch: int, i: int, j: int) -> float:
    """How much of a close entry a patch's panel holds."""
    if blocks.rows.home[i] != patch:
        return 0.0
    return 0.5 if blocks.mutual and blocks.rows.home[j] == patch else 1.0


@inline
def _set_close(blocks: PointBlocks, patch: int, exact: Array, work: Work, matrix: int, panel: Array) -> None:
    """Set each close entry to its share of the exact value, less what the far field adds to it.

    Points of close elements give huge terms, so these entries are set and not corrected.
    """
    rows = items_of(blocks.rows.rows, patch)
    far = work.far[matrix]
    for r, i in enumerate(rows):
        start = r * (len(panel) // len(rows))
        for k in range(blocks.pattern.start[i], blocks.pattern.start[i + 1]):
            j = blocks.pattern.items[k]
            if work.slot[j] != _NO_SLOT:
                share = _share_of_exact(blocks, patch, i, j)
                at = start + 2 * work.slot[j]
                panel[at] = share * exact[k, 2 * matrix] - far[at]
                panel[at + 1] = share * exact[k, 2 * matrix + 1] - far[at + 1]


@inline
def _flush_and_clear(panel: Array, far: Array) -> None:
    for at in range(0, len(panel), simd.width(panel)):
        value = simd.load(panel, at)
        least = simd.by_precision(value, NEGLIGIBLE_DOUBLE, NEGLIGIBLE)
        simd.store(panel, at, simd.if_less(simd.magnitude(value), least, 0.0, value))
        simd.store(far, at, simd.zero(far))


@kernel
def fill(form: Form, blocks: PointBlocks, exact: Array, panels: Array, work: Work, out: tuple[Array, Array]) -> None:
    """Make panels, given as rows (patch, padded width). `out` holds zeros for them, for each matrix, as reals."""
    matrices = len(work.sums)
    start = 0
    for patch, width in panels:
        rows = items_of(blocks.rows.rows, patch)
        columns = items_of(blocks.unknowns, patch)
        for slot, i in enumerate(rows):
            work.targets.slot[i] = slot
        for slot, j in enumerate(columns):
            work.slot[j] = slot
        neighbours_end, beyond_end = _gather_sources(blocks, patch, work)

        last = blocks.rows.start[patch + 1]
        for first in range(blocks.rows.start[patch], last, simd.width(work.values)):
            terms = targets.take_points(work.targets, blocks.rows, first, last, (0.0, 0.0, 0.0))
            _sum_sources(form, work, signed(0), neighbours_end)
            for matrix in range(matrices):
                targets.deliver(work.targets, terms, work.sums[matrix][: 2 * width], out[matrix][start:])
            if beyond_end > neighbours_end:
                _sum_sources(form, work, neighbours_end, beyond_end)
                for matrix in range(matrices):
                    targets.deliver(work.targets, terms, work.sums[matrix][: 2 * width], work.far[matrix])

        stop = start + 2 * len(rows) * width
        for matrix in range(matrices):
            _set_close(blocks, patch, exact, work, matrix, out[matrix][start:stop])
            _flush_and_clear(out[matrix][start:stop], work.far[matrix])
        for j in columns:
            work.slot[j] = _NO_SLOT
        start = stop
