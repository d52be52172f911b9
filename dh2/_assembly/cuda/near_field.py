"""The panels of a `NearField`, made on a card."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, batches, expand, starts_of
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.close_entries import CloseValues
from dh2._assembly.cuda.strided import Matrices, contracted
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints, lists_of
from dh2._assembly.form import Form
from dh2._assembly.near_field import NearField
from dh2._native.cards import Card
from dh2._native.threads import check_wanted
from dh2._plan.narrowing import put_narrow
from dh2._plan.packing import NEGLIGIBLE, PanelSet
from dh2._plan.stages import NARROW

_STORED_BYTES = 1 << 30  # a launch, where nothing is made for the moment


class CardNearField:
    """For one form. The close entries are integrated at once, in the precision in which the panels will be made."""

    def __init__(self, card: Card, near: NearField, form: Form, accuracy: float, real: Any) -> None:
        self._card, self._near, self._form = card, near, form
        self.close = CloseValues(card, form, near.entries, accuracy, real)
        self._dtype, self._sizes = self.close.values.dtype, near.shapes.sizes()
        self._shapes = 3 if near.entries.rows.linear or near.entries.columns.linear else 1
        self._tables: Structure = card.run(self._upload)

    def _upload(self) -> Structure:
        blocks, close, put = self._near.blocks, self.close, self._card.put
        rows, columns, runs = blocks.rows, blocks.columns, structures.runs_of(blocks.columns)
        of_columns = put(structures.patches_of(columns, runs, close.real))
        of_rows = of_columns if rows is columns else structures.patches_of(rows, structures.runs_of(rows), close.real)
        unknowns = lists_of(blocks.unknowns.start, columns.place[blocks.unknowns.items])
        lists = lists_of(*blocks.neighbours), lists_of(*blocks.beyond), unknowns, close.pattern
        run_beyond = np.searchsorted(runs, blocks.beyond.items, "right") - 1
        maps = map(ints, (run_beyond, rows.order, columns.order, columns.place))
        tables = of_rows, of_columns, blocks.mutual, close.ways, *lists, *maps, close.values
        return tuple(put((structures.form_of(self._form), tables)))

    def _fill(self, batch: slice, out: list[Any]) -> None:
        near, start = self._near, starts_of(self._sizes[batch])[:-1]
        panels = np.column_stack([near.patch[batch], self._sizes[batch] // near.shapes.height[batch], start])
        self._card.launch(
            ("blocks", self.close.real, self._shapes), len(panels), *self._tables, panels, out[0], out[-1]
        )

    def panels(self, dtype: str, progress: Callable[[float], None]) -> list[PanelSet]:
        card, sets = self._card, [PanelSet.empty(self._near.shapes, dtype, self._card)]
        sets += [sets[0].blank(card) for _ in range(1, self.close.ways)]
        start, in_place = sets[0].value_start, self._dtype == dtype
        least = 1e-250 if dtype == "complex128" else NEGLIGIBLE

        def make(batch: slice) -> None:
            stored = [each.values[start[batch.start] : start[batch.stop]] for each in sets]
            made = stored if in_place else [card.cupy.zeros(int(self._sizes[batch].sum()), self._dtype) for _ in sets]
            self._fill(batch, made)
            for panels, source, goal in zip(sets, made, stored, strict=True):
                if dtype == NARROW:
                    put_narrow(panels, batch, source, card)
                else:
                    card.launch_each(("store", self._dtype, dtype), len(goal), source, goal, len(goal), least)

        for batch in batches(self._sizes * self._dtype.itemsize, _STORED_BYTES if in_place else BATCH_BYTES):
            card.run(functools.partial(make, batch))
            progress(batch.stop / len(self._sizes))
        return sets

    def stream(self, consume: Callable[[slice, Any], Array]) -> Iterator[tuple[slice, Array]]:
        """`consume` gets each batch of panels on the card's thread."""

        def make(batch: slice) -> Array:
            self._fill(batch, [values := self._card.cupy.zeros(int(self._sizes[batch].sum()), self._dtype)])
            return consume(batch, values)

        for batch in batches(self._sizes * self._dtype.itemsize, BATCH_BYTES):
            check_wanted()
            yield batch, self._card.run(functools.partial(make, batch))

    def product(self, vectors: Array, transposed: bool) -> Array:
        """With (unknowns, k) vectors. For the transposed product all panels must have all columns."""
        card, blocks, shapes = self._card, self._near.blocks, self._near.shapes
        patch, given = self._near.patch, card.run(lambda: card.put(np.asarray(vectors, np.complex128)))
        lists, widths = blocks.rows.rows if transposed else blocks.unknowns, np.diff(blocks.unknowns.start)[patch]

        def consume(batch: slice, values: Any) -> Array:
            first, sizes, heights = lists.start[patch[batch]], self._sizes[batch], shapes.height[batch]
            inputs = given, lists.items[first[0] : lists.start[patch[batch][-1] + 1]], first - first[0]
            matrices = Matrices(starts_of(sizes)[:-1], heights, widths[batch], sizes // heights)
            out = contracted(card, values, matrices, inputs, transposed)
            return np.asarray((out.reshape(len(sizes), -1, out.shape[1]).sum(axis=0) if transposed else out).get())

        result = np.zeros((len((blocks.columns if transposed else blocks.rows).order), vectors.shape[1]), complex)
        for batch, terms in self.stream(consume):
            rows = blocks.rows.rows.items[expand(shapes.row[batch], shapes.height[batch])[0]]
            np.add.at(result, blocks.columns.order if transposed else rows, terms)
        return result
