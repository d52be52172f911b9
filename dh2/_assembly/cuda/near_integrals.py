"""A near field's entries, made on a GPU."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, batches, expand, starts_of
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.close_values import GpuCloseValues
from dh2._assembly.cuda.strided import Inputs, Matrices, contracted
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints, lists_of
from dh2._assembly.interfaces import Progress
from dh2._assembly.near_field import NearField, as_dense_rows
from dh2._helmholtz.form import Form
from dh2._native.gpus import Gpu
from dh2._native.lists import Lists
from dh2._native.threads import check_wanted
from dh2._plan.gpu_store import GpuStore
from dh2._plan.narrowing import put_narrow
from dh2._plan.packing import NEGLIGIBLE, NEGLIGIBLE_DOUBLE, PanelSet
from dh2._plan.stages import NARROW

_STORED_BYTES = 1 << 30  # a launch, where nothing is made for the moment


class GpuNearIntegrals:
    """A GPU's `NearIntegrals`, in the precision `real`."""

    def __init__(self, gpu: Gpu, near: NearField, form: Form, accuracy: float, real: type) -> None:
        self._gpu = gpu
        self._near = near
        self._close = GpuCloseValues(gpu, form, near.entries, accuracy, real)
        self._dtype = self._close.dtype
        self._sizes = near.shapes.sizes()
        self._form = gpu.run(lambda: gpu.put(structures.form_of(form)))
        self._blocks = gpu.run(self._uploaded_blocks)

    def largest_row(self) -> float:
        return self._close.largest_row()

    def panels(self, dtype: str, progress: Progress) -> list[PanelSet]:
        sets = PanelSet.several(self._close.matrices, self._near.shapes, dtype, GpuStore(self._gpu))
        in_place = self._dtype == dtype

        def make(batch: slice) -> None:
            made = [each.values_of(batch) if in_place else self._zeros(batch) for each in sets]
            self._fill(batch, made)
            for panels, values in zip(sets, made, strict=True):
                self._store(values, panels, batch)

        at_once = _STORED_BYTES if in_place else BATCH_BYTES
        for batch in batches(self._sizes * self._dtype.itemsize, at_once):
            self._gpu.run(functools.partial(make, batch))
            progress(batch.stop / len(self._sizes))
        return sets

    def add_to(self, matrix: Array) -> None:
        for batch, values in self._stream(lambda _, made: np.asarray(made.get())):
            np.add.at(matrix, *as_dense_rows(self._near, batch, values))

    def dense_product(self, vectors: Array) -> Array:
        blocks = self._near.blocks
        shapes = self._near.shapes
        on_gpu = self._uploaded_vectors(vectors)

        def multiply(batch: slice, values: Any) -> Array:
            inputs = self._inputs(on_gpu, blocks.unknowns, batch)
            return np.asarray(contracted(self._gpu, values, self._matrices(batch), inputs).get())

        result = np.zeros((len(blocks.rows.order), vectors.shape[1]), complex)
        for batch, terms in self._stream(multiply):
            rows, _ = expand(shapes.row[batch], shapes.height[batch])
            np.add.at(result, blocks.rows.rows.items[rows], terms)
        return result

    def dense_transposed_product(self, vectors: Array) -> Array:
        blocks = self._near.blocks
        on_gpu = self._uploaded_vectors(vectors)

        def multiply(batch: slice, values: Any) -> Array:
            inputs = self._inputs(on_gpu, blocks.rows.rows, batch)
            by_panel = contracted(self._gpu, values, self._matrices(batch).transposed(), inputs)
            return np.asarray(by_panel.reshape(batch.stop - batch.start, -1, vectors.shape[1]).sum(axis=0).get())

        result = np.zeros((len(blocks.columns.order), vectors.shape[1]), complex)
        for _, terms in self._stream(multiply):
            result[blocks.columns.order] += terms
        return result

    def product_at_points(self, densities: Array) -> Array:
        return self.dense_product(densities.T).T  # which here suits panels with any columns

    def _uploaded_blocks(self) -> Structure:
        blocks = self._near.blocks
        close = self._close
        rows = blocks.rows
        columns = blocks.columns
        runs = structures.runs_of(columns)
        of_columns = self._gpu.put(structures.patches_of(columns, runs, close.real, close.shapes))
        of_rows = (
            of_columns
            if blocks.mutual
            else structures.patches_of(rows, structures.runs_of(rows), close.real, close.shapes)
        )

        unknowns = lists_of(blocks.unknowns.start, columns.place[blocks.unknowns.items])
        lists = lists_of(*blocks.neighbours), lists_of(*blocks.beyond), unknowns, close.pattern
        run_beyond = np.searchsorted(runs, blocks.beyond.items, "right") - 1
        maps = ints(run_beyond), ints(rows.order), ints(columns.order), ints(columns.place)
        return tuple(self._gpu.put((of_rows, of_columns, blocks.mutual, close.matrices, *lists, *maps, close.values)))

    def _uploaded_vectors(self, vectors: Array) -> Any:
        return self._gpu.run(lambda: self._gpu.put(np.asarray(vectors, np.complex128)))

    def _zeros(self, batch: slice) -> Any:
        return self._gpu.cupy.zeros(int(self._sizes[batch].sum()), self._dtype)

    def _matrices(self, batch: slice) -> Matrices:
        """Where a batch's panels lie in their own array."""
        sizes = self._sizes[batch]
        heights = self._near.shapes.height[batch]
        column_start = self._near.blocks.unknowns.start
        patch = self._near.patch[batch]
        return Matrices(starts_of(sizes)[:-1], heights, sizes // heights, column_start[patch + 1] - column_start[patch])

    def _inputs(self, vectors: Any, of_patches: Lists, batch: slice) -> Inputs:
        patch = self._near.patch[batch]
        first = of_patches.start[patch]
        return Inputs(vectors, of_patches.items[first[0] : of_patches.start[patch[-1] + 1]], first - first[0])

    def _fill(self, batch: slice, out: list[Any]) -> None:
        """`out` has zeros for these panels, for each matrix."""
        matrices = self._matrices(batch)
        panels = np.column_stack([self._near.patch[batch], matrices.row_stride, matrices.first_value])
        kernel: tuple[Any, ...] = "blocks", self._close.real, self._close.shapes
        if self._close.shapes == structures.ANY_ELEMENT:
            kernel = "curved_blocks", self._close.real
        self._gpu.launch(kernel, len(panels), self._form, self._blocks, panels, out[0], out[-1])

    def _store(self, values: Any, panels: PanelSet, batch: slice) -> None:
        """In the panels' type, and without negligible parts."""
        dtype = panels.values.dtype.name
        if dtype == NARROW:
            put_narrow(panels, batch, values, GpuStore(self._gpu))
            return
        goal = panels.values_of(batch)
        least = NEGLIGIBLE_DOUBLE if dtype == "complex128" else NEGLIGIBLE
        self._gpu.launch_each(("store", self._dtype, dtype), len(goal), values, goal, len(goal), least)

    def _stream(self, consume: Callable[[slice, Any], Array]) -> Iterator[tuple[slice, Array]]:
        """Hand each batch of panels to `consume`, on the GPU's thread."""

        def make(batch: slice) -> Array:
            values = self._zeros(batch)
            self._fill(batch, [values])
            return consume(batch, values)

        for batch in batches(self._sizes * self._dtype.itemsize, BATCH_BYTES):
            check_wanted()
            yield batch, self._gpu.run(functools.partial(make, batch))
