"""A near field's entries, made on the host's threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dh2._arrays import Array, batches, expand, starts_of
from dh2._assembly import point_blocks
from dh2._assembly.close_values import exact_values
from dh2._assembly.interfaces import Progress
from dh2._assembly.near_field import NearField, as_dense_rows
from dh2._helmholtz.form import Form
from dh2._native.lists import PerThread
from dh2._native.threads import parallel_map
from dh2._plan.host_store import HOST_STORE
from dh2._plan.narrowing import put_narrow
from dh2._plan.packing import PanelSet, flushed
from dh2._plan.stages import NARROW

Result = TypeVar("Result")
_BATCH_PAIRS = 4_000_000  # of points, for a thread at a time: milliseconds
_HUGE = 1e30  # entries that nobody wants are not corrected, and could overflow single precision


class _Filler:
    """Fills batches of panels, on any thread."""

    def __init__(self, near: NearField, form: Form, exact: Array) -> None:
        blocks = near.blocks
        self._blocks = blocks
        self._form = form
        self._exact = exact
        widths = near.shapes.widths()
        self._panels = np.column_stack([near.patch, widths])

        before_neighbours = starts_of(np.diff(blocks.columns.start)[blocks.neighbours.items])[blocks.neighbours.start]
        sources = np.diff(before_neighbours + blocks.beyond.start)[near.patch]
        self.batches = batches(sources * np.diff(blocks.rows.start)[near.patch], _BATCH_PAIRS)

        room = point_blocks.Room(*(int(each.max(initial=0)) for each in (sources, widths, near.shapes.sizes())))
        matrices = form.matrix_count(blocks.mutual)
        self._work = PerThread(lambda: point_blocks.scratch(blocks, room, matrices, exact.dtype.type))

    def fill(self, batch: slice, out: list[Array]) -> None:
        """`out` has zeros for these panels, for each matrix."""
        parts = out[0].view(self._exact.dtype), out[-1].view(self._exact.dtype)
        point_blocks.fill(self._form, self._blocks, self._exact, self._panels[batch], self._work.value, parts)


class HostNearIntegrals:
    """The host's `NearIntegrals`, in the precision `real`."""

    def __init__(self, near: NearField, form: Form, accuracy: float, real: type) -> None:
        self._near = near
        self._form = form
        self._exact = exact_values(form, near.entries, accuracy, real)
        self._dtype = np.result_type(real, 1j)
        self._sizes = near.shapes.sizes()

    def largest_row(self) -> float:
        squares = np.append(self._exact[:, 0] ** 2 + self._exact[:, 1] ** 2, 0)
        return float(np.sqrt(np.add.reduceat(squares, self._near.blocks.pattern.start[:-1]).max()))

    def panels(self, dtype: str, progress: Progress) -> list[PanelSet]:
        near = self._near
        sets = PanelSet.several(self._form.matrix_count(near.blocks.mutual), near.shapes, dtype, HOST_STORE)
        filler = _Filler(near, self._form, self._exact)

        def make(batch: slice) -> None:
            if self._dtype == dtype:
                filler.fill(batch, [each.values_of(batch) for each in sets])
            else:
                made = [self._zeros(batch) for _ in sets]
                filler.fill(batch, made)
                for panels, values in zip(sets, made, strict=True):
                    _convert(values, panels, batch)
            progress(batch.start / len(near.patch))

        parallel_map(make, filler.batches)
        return sets

    def add_to(self, matrix: Array) -> None:
        for unknowns, block in self._stream_dense(lambda unknowns, block: (unknowns, block)):
            np.add.at(matrix, unknowns, block)

    def dense_product(self, vectors: Array) -> Array:
        result = np.zeros((self._near.entries.rows.size, vectors.shape[1]), complex)
        for unknowns, term in self._stream_dense(lambda unknowns, block: (unknowns, block @ vectors)):
            np.add.at(result, unknowns, term)
        return result

    def dense_transposed_product(self, vectors: Array) -> Array:
        result = np.zeros((self._near.entries.columns.size, vectors.shape[1]), complex)
        for term in self._stream_dense(lambda unknowns, block: block.T @ vectors[unknowns]):
            result += term
        return result

    def product_at_points(self, densities: Array) -> Array:
        shapes = self._near.shapes
        point_of_row = self._near.blocks.rows.order
        vectors = densities[:, self._near.blocks.columns.order]
        widths = shapes.widths()
        used_widths = shapes.used_widths()
        result = np.zeros((len(vectors), len(point_of_row)), complex)

        def multiply(batch: slice, values: Array) -> None:
            # The column at each place of the panels' widths. Their padding holds zeros, so it may name any.
            width_start = starts_of(widths[batch])
            ranges = slice(shapes.range_start[batch.start], shapes.range_start[batch.stop])
            used_places, _ = expand(width_start[:-1], used_widths[batch])
            column = np.zeros(width_start[-1], np.int64)
            column[used_places], _ = expand(shapes.column[ranges], shapes.length[ranges])

            heights = shapes.height[batch]
            row_widths = np.repeat(widths[batch], heights)
            place_of_entry, _ = expand(np.repeat(width_start[:-1], heights), row_widths)
            column_of_entry = column[place_of_entry]
            rows, _ = expand(shapes.row[batch], heights)
            for vector, out in zip(vectors, result, strict=True):  # a point lies in one panel, so no threads meet
                out[point_of_row[rows]] = np.add.reduceat(values * vector[column_of_entry], starts_of(row_widths)[:-1])

        self._stream(multiply)
        return result

    def _zeros(self, batch: slice) -> Array:
        return np.zeros(self._sizes[batch].sum(), self._dtype)

    def _stream(self, consume: Callable[[slice, Array], Result]) -> list[Result]:
        """Hand each batch of panels to `consume`, laid out as in a stage, from several threads."""
        filler = _Filler(self._near, self._form, self._exact)

        def make(batch: slice) -> Result:
            values = self._zeros(batch)
            filler.fill(batch, [values])
            return consume(batch, values)

        return parallel_map(make, filler.batches)

    def _stream_dense(self, consume: Callable[[Array, Array], Result]) -> list[Result]:
        return self._stream(lambda batch, values: consume(*as_dense_rows(self._near, batch, values)))


def _convert(values: Array, panels: PanelSet, batch: slice) -> None:
    """Store a batch's entries in panels of another type."""
    if panels.values.dtype == NARROW:
        put_narrow(panels, batch, values, HOST_STORE)
        return
    parts = values.view(values.real.dtype)
    np.clip(parts, -_HUGE, _HUGE, out=parts)
    panels.values_of(batch)[:] = flushed(values)
