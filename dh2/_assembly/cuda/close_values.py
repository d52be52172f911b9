"""The exact values of the close entries on a GPU: pairs by rule, in batches of row elements."""

import functools
from typing import Any, Protocol

import numpy as np

from dh2._arrays import Array, batches, distinct
from dh2._assembly.close_values import partners_of
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.curved_pairs import GpuCurvedPairs
from dh2._assembly.cuda.flat_pairs import GpuFlatPairs
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints
from dh2._assembly.pattern import CloseEntries
from dh2._helmholtz.form import Form
from dh2._native.gpus import Gpu
from dh2._native.lists import Lists
from dh2._native.threads import check_wanted


class GpuPairs(Protocol):
    row_shapes: int  # of a local matrix
    column_shapes: int

    def integrate(self, row: Array, column: Array) -> Any:
        """(pairs, column shapes · row shapes, 2) complex: the form's local matrices, and its transpose's."""


class GpuCloseValues:
    """`values` has a row for each entry of `pattern`, whose rows are sorted, and a column for each matrix."""

    def __init__(self, gpu: Gpu, form: Form, entries: CloseEntries, accuracy: float, real: type) -> None:
        self._gpu = gpu
        self._entries = entries
        self.matrices = form.matrix_count(entries.mutual)
        self.shapes = structures.shapes_of(entries.rows, entries.columns)
        self.real = np.dtype(real)
        self.dtype = np.result_type(real, 1j)

        kind = GpuCurvedPairs if self.shapes == structures.ANY_ELEMENT else GpuFlatPairs
        self._pairs: GpuPairs = gpu.run(lambda: kind(gpu, form, entries, accuracy, real))
        partners = structures.sorted_lists(partners_of(entries))
        pattern = entries.pattern if entries.mutual else structures.sorted_lists(entries.pattern)
        self.pattern = gpu.run(lambda: gpu.put(structures.lists_of(*pattern)))
        self.values = gpu.run(lambda: gpu.cupy.zeros((len(pattern.items), self.matrices), self.dtype))
        spaces = gpu.run(self._uploaded_spaces)

        bytes_a_pair = 2 * self.dtype.itemsize * self._pairs.row_shapes * self._pairs.column_shapes + 16
        for batch in batches(np.diff(partners.start), BATCH_BYTES // bytes_a_pair):
            check_wanted()
            gpu.run(functools.partial(self._integrate, spaces, partners, batch))
        del self._pairs  # and its tables with it
        if entries.mutual:
            gpu.run(lambda: gpu.launch(("mirror", self.real), entries.rows.size, self._structure()))

    def largest_row(self) -> float:
        def measure() -> float:
            size = self._entries.rows.size
            squares = self._gpu.cupy.empty(size)
            self._gpu.launch_each(("squares", self.real), size, self._structure(), size, squares)
            return float(np.sqrt(squares.get().max()))

        return self._gpu.run(measure)

    def _structure(self) -> Structure:
        return self.pattern, self.values, self.matrices, self._entries.mutual

    def _uploaded_spaces(self) -> tuple[Structure, Structure]:
        entries = self._entries
        rows = self._gpu.put(structures.space_of(entries.rows, self._pairs.row_shapes))
        if entries.mutual:
            return rows, rows
        return rows, self._gpu.put(structures.space_of(entries.columns, self._pairs.column_shapes))

    def _integrate(self, spaces: tuple[Structure, Structure], partners: Lists, batch: slice) -> None:
        """Integrate the pairs of some row elements, and add them to the entries."""
        gpu = self._gpu
        own = partners.within(batch)
        if not len(own.items):
            return
        results = self._pairs.integrate(own.owners() + np.int32(batch.start), own.items)

        unknowns = distinct(self._entries.rows.unknown[batch])
        unknowns = ints(unknowns[unknowns >= 0])
        span = batch.start, batch.stop, own, unknowns
        gpu.launch(("gather", self.real), len(unknowns), *spaces, span, results, self._structure())
