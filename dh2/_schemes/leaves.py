"""Leaf bases: a panel for the rows of each patch, against all the directions of its leaf."""

from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, batches, expand, groups, starts_of
from dh2._assembly.leaf_tasks import Boxed, LeafPolynomials, Task
from dh2._helmholtz.form import Trace
from dh2._plan.packing import PanelSet, panel_shapes
from dh2._plan.stages import Shapes
from dh2._schemes.cover import Cover
from dh2._schemes.ownership import ALL
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.slots import used_slots
from dh2._schemes.storage import Storage
from dh2._schemes.traversal import Coefficients

_ROWS_A_PATCH = 4  # what a patch costs a task beyond its rows
_ALL_ROWS = range(2**62)


class _Uses(NamedTuple):
    """On one level, each patch that has rows with each slot of its leaf."""

    patch: Array
    slot: Array


class Leaves:
    """The leaves of one side, or those of them that have the patches `own`."""

    def __init__(self, layout: Layout, coefficients: Coefficients, cover: Cover, side: int, own: slice = ALL) -> None:
        self._layout = layout
        self._side = side
        self._cover = cover
        self._slots = used_slots(layout, side)
        self._positions = coefficients.positions[side]
        self._row_start = cover.side.patches.rows.start
        self._heights = cover.side.patches.heights()

        is_taken = np.zeros(len(self._heights), bool)
        is_taken[own] = self._heights[own] > 0
        self._uses = []
        for level, slots in enumerate(self._slots):
            first, count = cover.patches_of(level)
            patch, slot = expand(first[slots.cluster], count[slots.cluster])
            self._uses.append(_Uses(patch[is_taken[patch]], slot[is_taken[patch]]))

    def panels(self, bases: Bases, traces: list[Trace], storage: Storage) -> list[PanelSet]:
        """Make the leaf bases: one set for each trace."""
        shapes = self._shapes()
        polynomials = LeafPolynomials(bases.polynomials, storage.dtype)
        integrals = storage.backend.leaf_integrals(self._cover.side, traces, polynomials)

        def fill(batch: slice, goals: list[Any]) -> None:
            rows, origin = _row_origins(shapes, batch)
            tasks = self.tasks(integrals.rows_a_task, rows)
            integrals.write(tasks, lambda task: origin[task.rows - rows.start] + task.position[task.owner], goals)

        return storage.filled(len(traces), shapes, fill)

    def tasks(self, rows_a_task: int, rows: range = _ALL_ROWS) -> list[Task]:
        """Divide the patches that have these rows by level and direction, and then into tasks of about that size."""
        tasks = []
        for level, (slots, uses) in enumerate(zip(self._slots, self._uses, strict=True)):
            boxes = self._layout.boxes(self._side, level)
            first_row = self._row_start[uses.patch]
            within = np.flatnonzero((rows.start <= first_row) & (first_row < rows.stop))
            for direction, among in groups(slots.direction[uses.slot[within]]):
                chosen = within[among]
                wave = self._layout.wavenumber.real * self._layout.directions[level].vectors[direction]
                for part in batches(self._heights[uses.patch[chosen]] + _ROWS_A_PATCH, rows_a_task):
                    patch = uses.patch[chosen[part]]
                    slot = uses.slot[chosen[part]]
                    boxed = Boxed(patch, boxes.centre[slots.cluster[slot]], boxes.half[slots.cluster[slot]])
                    own_rows, owner = expand(self._row_start[patch], self._heights[patch])
                    tasks.append(Task(level, direction, wave, boxed, self._positions[level][slot], own_rows, owner))
        return tasks

    def _shapes(self) -> Shapes:
        """A leaf's slots follow each other, so each panel has one range of columns."""
        levels = list(zip(self._uses, self._positions, strict=True))
        patch = np.concatenate([uses.patch for uses, _ in levels])
        column = np.concatenate([position[uses.slot] for uses, position in levels])
        length = np.concatenate([np.diff(position)[uses.slot] for uses, position in levels])
        return panel_shapes(self._row_start, self._heights, patch, column, length)


def _row_origins(shapes: Shapes, batch: slice) -> tuple[range, Array]:
    """The rows that a batch of leaf panels spans; and where, among its entries, each has the coefficient at 0."""
    first_row = shapes.row[batch]
    height = shapes.height[batch]
    width = shapes.length[batch]
    rows = range(int(first_row[0]), int(first_row[-1] + height[-1]))
    row, panel = expand(first_row, height)

    panel_origin = starts_of(height * width)[:-1] - shapes.column[batch]
    origin = np.zeros(len(rows), np.int64)
    origin[row - rows.start] = panel_origin[panel] + (row - first_row[panel]) * width[panel]
    return rows, origin
