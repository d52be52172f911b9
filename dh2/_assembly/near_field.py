"""The entries that a far field leaves, as a panel for each patch of the rows.

With Φ the weights times the shape functions, and K the kernel between points, the matrix is ΦᵀKΦ but for the close
entries, which are exact. Rows and columns may lie on different elements: other parts, mirror images, or points.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from dh2._arrays import Array, batches, lengths_of, run_starts, starts_of
from dh2._assembly import point_blocks, tuning
from dh2._assembly.corrections import CloseEntries, exact_values
from dh2._assembly.elements import CENTROID
from dh2._assembly.form import Form
from dh2._assembly.patches import Patches, in_order
from dh2._assembly.pattern import Needed, close_entries
from dh2._assembly.point_blocks import PointBlocks
from dh2._assembly.search import Reaching
from dh2._assembly.space import Space
from dh2._native.compiler import kernel
from dh2._native.lists import Batch, Lists, PerThread, append, append_new, collect, grouped, items_of, marks
from dh2._native.threads import parallel_map
from dh2._plan.narrowing import put_narrow
from dh2._plan.packing import PanelSet, flushed
from dh2._plan.stages import NARROW, Shapes

Result = TypeVar("Result")
_BATCH_PAIRS = 4_000_000  # of points, for a thread at a time: milliseconds
_HUGE = 1e30  # entries that nobody wants are not corrected, and could overflow single precision


class Side(NamedTuple):
    space: Space
    reaching: Reaching
    patches: Patches


class _Whereabouts(NamedTuple):
    """Of the columns' points."""

    support: Lists  # the elements of each unknown
    points: Lists  # of each element
    patch: Array  # of each point


@kernel
def _list_columns(blocks: PointBlocks, met: Array, batch: Batch) -> None:
    count = 0
    for k in range(len(batch.end)):
        patch = batch.first + k
        for other in items_of(blocks.neighbours, patch):
            for j in items_of(blocks.columns.rows, other):
                count = append_new(batch, count, j, met, batch.stamp + k)
        for i in items_of(blocks.rows.rows, patch):
            for j in items_of(blocks.pattern, i):
                if blocks.columns.home[j] >= patch or not blocks.mutual:
                    count = append_new(batch, count, j, met, batch.stamp + k)
        batch.end[k] = count


@kernel
def _list_beyond(blocks: PointBlocks, where: _Whereabouts, met: tuple[Array, ...], batch: Batch) -> None:
    count, (met_column, met_element, near) = 0, met
    for k in range(len(batch.end)):
        patch, stamp = batch.first + k, batch.stamp + k
        for other in items_of(blocks.neighbours, patch):
            near[other] = stamp
        for i in items_of(blocks.rows.rows, patch):
            for j in items_of(blocks.pattern, i):
                for f in items_of(where.support, j) if met_column[j] != stamp else where.patch[:0]:
                    for p in items_of(where.points, f) if met_element[f] != stamp else where.patch[:0]:
                        if near[where.patch[p]] != stamp and (where.patch[p] > patch or not blocks.mutual):
                            count = append(batch, count, p)
                    met_element[f] = stamp
                met_column[j] = stamp
        batch.end[k] = count


def _point_blocks(rows: Side, columns: Side, neighbours: Lists, entries: CloseEntries) -> PointBlocks:
    sources, count = columns.patches, rows.patches.number
    blocks = PointBlocks(rows.patches, sources, entries.mutual, neighbours, neighbours, neighbours, entries.pattern)
    points = grouped(sources.points.element, np.arange(len(sources.unknown)), len(columns.space.unknown))
    where = _Whereabouts(columns.space.support, points, Lists(sources.start, points.items).owners())
    met = marks(columns.space.size, len(columns.space.unknown), sources.number)
    unknowns = collect(lambda batch: _list_columns(blocks, met.value[0], batch), count, 256, "columns")
    beyond = collect(lambda batch: _list_beyond(blocks, where, met.value, batch), count, 256, "close points")
    return blocks._replace(beyond=beyond, unknowns=in_order(unknowns, sources.place, sources.order))


class NearField:
    """`neighbours` are the columns' patches that each of the rows' meets in no far block.

    If `mutual`, the two sides are one, and only neighbours from the patch itself on are listed. Each panel then has two
    ways: the matrix's entries, and the transposed matrix's for its mirror image. For a symmetric form they are one.
    Only the patches `own` get panels. `apart` says that the rows are further from the columns than those are wide.
    """

    def __init__(
        self,
        rows: Side,
        columns: Side,
        neighbours: Lists,
        mutual: bool,
        needed: Needed | None = None,
        own: slice = slice(None),
        apart: bool = False,
    ) -> None:
        self._apart = apart
        pattern = close_entries(rows.space, columns.space, (rows.reaching, columns.reaching), mutual, needed)
        self.entries = CloseEntries(rows.space, columns.space, pattern, mutual)
        self.blocks = blocks = _point_blocks(rows, columns, neighbours, self.entries)
        heights = np.zeros(rows.patches.number, np.int64)
        heights[own] = rows.patches.heights()[own]
        self.patch = np.flatnonzero((heights > 0) & (np.diff(blocks.unknowns.start) > 0))  # of each panel
        owner, column = blocks.unknowns.owners(), columns.patches.place[blocks.unknowns.items]
        ranges = run_starts(owner, column - np.arange(len(column)))
        first, length = ranges[:-1], np.diff(ranges)
        first, length = first[heights[owner[first]] > 0], length[heights[owner[first]] > 0]
        row = rows.patches.rows.start[self.patch]
        self.shapes = Shapes(row, heights[self.patch], run_starts(owner[first]), column[first], length)

    def forget(self) -> None:
        """Once its panels are made, all but their shapes."""
        del self.entries, self.blocks

    def ways(self, form: Form) -> int:
        return 1 + (self.blocks.mutual and not form.symmetric)

    def precision(self, form: Form, accuracy: float) -> type:
        """Singles, unless they would blur the phase, or a close double layer that nothing outweighs, or underflow."""
        rows, columns, neighbours = self.blocks.rows, self.blocks.columns, self.blocks.neighbours
        (x, x_size), (y, y_size) = (_boxes(each) for each in (rows, columns))
        owner, other = neighbours.owners(), neighbours.items
        span = (lengths_of(x[owner] - y[other]) + x_size[owner] + y_size[other]).max(initial=0)
        plain = max(abs(form.single), abs(form.hypersingular), abs(form.identity))
        enough = accuracy >= tuning.SINGLE_FROM and abs(form.green.wavenumber) * span <= tuning.SINGLE_PHASE * accuracy
        in_range = span < tuning.SINGLE_SPAN and form.green.wavenumber.imag * span < tuning.SINGLE_DECAY
        outweighed = plain > 0.01 * max(abs(form.double), abs(form.adjoint))
        return np.float32 if enough and in_range and (outweighed or self._apart) else np.float64

    def _filler(self, form: Form, exact: Array) -> tuple[list[slice], Callable[..., None]]:
        blocks, shapes, ways = self.blocks, self.shapes, self.ways(form)
        real, widths = exact.dtype.type, shapes.widths()
        of_neighbours = starts_of(np.diff(blocks.columns.start)[blocks.neighbours.items])[blocks.neighbours.start]
        sources, panels = (
            np.diff(of_neighbours + blocks.beyond.start)[self.patch],
            np.column_stack([self.patch, widths]),
        )
        sizes = tuple(int(each.max(initial=0)) for each in (sources, widths, shapes.sizes()))
        scratch = PerThread(lambda: point_blocks.work(blocks, (sizes[0], sizes[1], sizes[2]), ways, real))

        def fill(batch: slice, *out: Array) -> None:
            point_blocks.fill(
                form, blocks, exact, panels[batch], scratch.value, (out[0].view(real), out[-1].view(real))
            )

        return batches(sources * np.diff(blocks.rows.start)[self.patch], _BATCH_PAIRS), fill

    def stream(
        self, form: Form, accuracy: float, consume: Callable[[slice, Array], Result], rounding: float = 0
    ) -> list[Result]:
        """Hand `consume` each batch of panels, laid out as in a stage, from several threads. Not if mutual.

        `rounding` may be allowed to exceed the accuracy.
        """
        real, sizes = self.precision(form, max(accuracy, rounding)), self.shapes.sizes()
        tasks, fill = self._filler(form, exact_values(form, self.entries, accuracy, real))

        def make(batch: slice) -> Result:
            values = np.zeros(sizes[batch].sum(), np.result_type(real, 1j))
            fill(batch, values)
            return consume(batch, values)

        return parallel_map(make, tasks)

    def close_values(self, form: Form, accuracy: float, real: type) -> Array:
        """Their precision is that in which `panels` will work."""
        return exact_values(form, self.entries, accuracy, real)

    def largest_row(self, exact: Array) -> float:
        """The norm of its close entries, which the spectral norm is no less than."""
        squares = np.append(exact[:, 0] ** 2 + exact[:, 1] ** 2, 0)
        return float(np.sqrt(np.add.reduceat(squares, self.blocks.pattern.start[:-1]).max()))

    def panels(self, form: Form, exact: Array, dtype: str, progress: Callable[[float], None]) -> list[PanelSet]:
        """One set for each way."""
        sets = [PanelSet.empty(self.shapes, dtype)]
        sets += [sets[0].blank() for _ in range(1, self.ways(form))]
        (tasks, fill), start, sizes = self._filler(form, exact), sets[0].value_start, self.shapes.sizes()

        def make(batch: slice) -> None:
            stored, kind = (
                [each.values[start[batch.start] : start[batch.stop]] for each in sets],
                np.result_type(exact, 1j),
            )
            made = stored if kind == dtype else [np.zeros(sizes[batch].sum(), kind) for _ in sets]
            fill(batch, *made)
            for panels, goal, values in zip(sets, stored, made, strict=True):
                if dtype == NARROW:
                    put_narrow(panels, batch, values)
                elif kind != dtype:
                    parts = values.view(np.float64 if kind == np.complex128 else np.float32)
                    np.clip(parts, -_HUGE, _HUGE, out=parts)
                    goal[:] = flushed(values)
            progress(batch.start / len(self.patch))

        parallel_map(make, tasks)
        return sets


def _boxes(patches: Patches) -> tuple[Array, Array]:
    """The centre and the radius of the box around each patch's elements' centroids."""
    points, runs = patches.points, run_starts(patches.points.element)
    first = np.searchsorted(runs, patches.start[:-1], "right") - 1
    axes = np.take(points.elements.facts[:, CENTROID : CENTROID + 3], points.element[runs[:-1]], axis=0).T
    low, high = (np.column_stack([each.reduceat(axis, first) for axis in axes]) for each in (np.minimum, np.maximum))
    return (low + high) / 2, lengths_of(high - low) / 2
