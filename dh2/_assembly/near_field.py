"""The lists and the shapes of a near field: the entries that a far field leaves, as a panel for each patch of the rows.

With Φ the weights times the shape functions, and K the kernel between points, the matrix is ΦᵀKΦ but for the close
entries, which are exact. Rows and columns may lie on different elements: other parts, mirror images, or points.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of, round_up, run_starts
from dh2._assembly.patches import Patches, Side, in_order
from dh2._assembly.pattern import CloseEntries, Needed, close_entries
from dh2._assembly.point_blocks import PointBlocks
from dh2._assembly.precision import singles_reach, singles_resolve
from dh2._helmholtz.form import Form
from dh2._native.compiler import inline, kernel
from dh2._native.lists import Batch, Lists, append, append_new, collect, grouped, items_of, marks
from dh2._plan.stages import GRANULE, Shapes


class _Whereabouts(NamedTuple):
    """Where the points of the columns' unknowns are."""

    support: Lists  # the elements of each unknown
    points: Lists  # of each element
    patch: Array  # of each point


@kernel
def _list_columns(blocks: PointBlocks, met: Array, batch: Batch) -> None:
    """For each patch: its neighbours' unknowns, and those of its rows' close entries."""
    count = 0
    for k in range(len(batch.end)):
        patch = batch.first + k
        stamp = batch.stamp + k
        for other in items_of(blocks.neighbours, patch):
            for j in items_of(blocks.columns.rows, other):
                count = append_new(batch, count, j, met, stamp)
        for i in items_of(blocks.rows.rows, patch):
            for j in items_of(blocks.pattern, i):
                if blocks.columns.home[j] >= patch or not blocks.mutual:
                    count = append_new(batch, count, j, met, stamp)
        batch.end[k] = count


@inline
def _is_new(met: Array, item: int, stamp: int) -> bool:
    is_new = met[item] != stamp
    met[item] = stamp
    return bool(is_new)


@kernel
def _list_beyond(blocks: PointBlocks, where: _Whereabouts, met: tuple[Array, ...], batch: Batch) -> None:
    """For each patch: the points of its close entries' columns that lie in none of its neighbours."""
    met_column, met_element, is_neighbour = met
    count = 0
    for k in range(len(batch.end)):
        patch = batch.first + k
        stamp = batch.stamp + k
        for other in items_of(blocks.neighbours, patch):
            is_neighbour[other] = stamp
        for i in items_of(blocks.rows.rows, patch):
            for j in items_of(blocks.pattern, i):
                if not _is_new(met_column, j, stamp):
                    continue
                for element in items_of(where.support, j):
                    if not _is_new(met_element, element, stamp):
                        continue
                    for p in items_of(where.points, element):
                        if is_neighbour[where.patch[p]] != stamp and (where.patch[p] > patch or not blocks.mutual):
                            count = append(batch, count, p)
        batch.end[k] = count


def _point_blocks(rows: Side, columns: Side, neighbours: Lists, entries: CloseEntries) -> PointBlocks:
    sources = columns.patches
    element_count = columns.space.elements.size
    points = grouped(sources.points.element, np.arange(len(sources.unknown)), element_count)
    where = _Whereabouts(columns.space.support, points, Lists(sources.start, points.items).owners())
    met = marks(columns.space.size, element_count, sources.size)

    # The neighbours stand in for the two lists that are to be made.
    blocks = PointBlocks(rows.patches, sources, entries.mutual, neighbours, neighbours, neighbours, entries.pattern)
    count = rows.patches.size
    unknowns = collect(lambda batch: _list_columns(blocks, met.value[0], batch), count, 256, "columns")
    beyond = collect(lambda batch: _list_beyond(blocks, where, met.value, batch), count, 256, "close points")
    return blocks._replace(beyond=beyond, unknowns=in_order(unknowns, sources.place, sources.order))


def _panels_of(blocks: PointBlocks, own: slice) -> tuple[Array, Shapes]:
    """The patch of each panel, and the panels' shapes. Columns that follow each other are joined in ranges."""
    heights = np.zeros(blocks.rows.size, np.int64)
    heights[own] = blocks.rows.heights()[own]
    patch = np.flatnonzero((heights > 0) & (np.diff(blocks.unknowns.start) > 0))

    owner = blocks.unknowns.owners()
    column = blocks.columns.place[blocks.unknowns.items]
    ranges = run_starts(owner, column - np.arange(len(column)))
    has_panel = heights[owner[ranges[:-1]]] > 0
    first = ranges[:-1][has_panel]
    length = np.diff(ranges)[has_panel]
    return patch, Shapes(blocks.rows.rows.start[patch], heights[patch], run_starts(owner[first]), column[first], length)


class NearField:
    """What a near field's panels are made from.

    `neighbours` are the columns' patches that each of the rows' meets in no far block. If `mutual`, the two sides are
    one, and only neighbours from the patch itself on are listed; a panel then stands for its mirror image too.
    Only the patches `own` get panels.
    """

    def __init__(
        self,
        rows: Side,
        columns: Side,
        neighbours: Lists,
        mutual: bool,
        needed: Needed | None = None,
        own: slice = slice(None),
    ) -> None:
        self.entries = close_entries(rows, columns, mutual, needed)
        self.blocks = _point_blocks(rows, columns, neighbours, self.entries)
        self.patch, self.shapes = _panels_of(self.blocks, own)

    def forget(self) -> None:
        """Let go of all but the panels' shapes, once they are made."""
        del self.entries, self.blocks

    def precision(self, form: Form, accuracy: float, apart: bool = False) -> type:
        """Singles, unless they would blur the phase, or underflow, or blur a close double layer that nothing outweighs.

        `apart` says that the rows are further from the columns than those are wide, so that nothing is close.
        """
        span = self._longest_distance()
        wavenumber = form.green.wavenumber
        others = max(abs(form.single), abs(form.hypersingular), abs(form.identity))
        is_outweighed = others > 0.01 * max(abs(form.double), abs(form.adjoint))
        if singles_resolve(wavenumber, span, accuracy) and singles_reach(wavenumber, span) and (is_outweighed or apart):
            return np.float32
        return np.float64

    def _longest_distance(self) -> float:
        """About that between any two points of a panel."""
        row_centre, row_radius = _balls(self.blocks.rows)
        column_centre, column_radius = _balls(self.blocks.columns)
        patch = self.blocks.neighbours.owners()
        other = self.blocks.neighbours.items
        distances = lengths_of(row_centre[patch] - column_centre[other]) + row_radius[patch] + column_radius[other]
        return float(distances.max(initial=0))


def _balls(patches: Patches) -> tuple[Array, Array]:
    """The centre and the radius of the box around each patch's elements' centroids."""
    points = patches.points
    runs = run_starts(points.element)
    first_run = np.searchsorted(runs, patches.start[:-1], "right") - 1
    axes = np.take(points.elements.centroids, points.element[runs[:-1]], axis=0).T
    low = np.column_stack([np.minimum.reduceat(axis, first_run) for axis in axes])
    high = np.column_stack([np.maximum.reduceat(axis, first_run) for axis in axes])
    return (low + high) / 2, lengths_of(high - low) / 2


def as_dense_rows(near: NearField, batch: slice, values: Array) -> tuple[Array, Array]:
    """Unpack a batch of panels that have all columns: the unknown of each row, and the (rows, columns) entries."""
    width = len(near.blocks.columns.order)
    block = values.reshape(-1, round_up(width, GRANULE))[:, :width]
    first_row = near.shapes.row[batch.start]
    return near.blocks.rows.rows.items[first_row : first_row + len(block)], block
