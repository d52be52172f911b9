"""Leaf bases: a panel for the rows of each patch, against all the directions of its leaf."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, batches, expand, groups, put_runs
from dh2._assembly.cuda.moments import CardMoments
from dh2._assembly.elements import in_3d
from dh2._assembly.form import Trace
from dh2._assembly.moments import Boxed, Moments, Series
from dh2._native.cards import Card
from dh2._native.threads import parallel_map, thread_count
from dh2._plan.packing import PanelSet, flushed, panel_shapes
from dh2._schemes.cover import Cover
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.sweep import Sweep

_BATCH = 400  # rows whose moments stay in cache until they are multiplied, counting each patch as four more
CARD_BATCH = 8000  # the same for one launch


class Storage(NamedTuple):
    dtype: str
    card: Card | None


@dataclass(frozen=True)
class Task:
    """Patches of one level, with one direction."""

    level: int
    direction: int
    wave: Array
    boxed: Boxed
    position: Array  # (patches,) of their coefficients
    rows: Array  # the patches', one after another
    owner: Array  # of each row, among these patches


def series_of(bases: Bases, dtype: str) -> Callable[[Task], Series]:
    """Tasks of one direction follow each other, and share theirs."""

    @functools.lru_cache(maxsize=4 * thread_count())
    def series(level: int, direction: int) -> Series:
        polynomials = bases.polynomials(level, direction)
        used = polynomials.any(axis=-1)
        return Series(in_3d(np.argwhere(used)).astype(np.int64, order="C"), polynomials[used].astype(dtype, order="C"))

    return lambda task: series(task.level, task.direction)


class Leaves:
    """Each patch that has rows, with each slot of its leaf."""

    def __init__(self, layout: Layout, sweep: Sweep, cover: Cover, side: int, own: slice = slice(None)) -> None:
        """`own` are the patches that this rank has."""
        self._layout, self._side, self._patches = layout, side, cover.side.patches
        self._slots, self._positions, self._heights = sweep.slots[side], sweep.positions[side], self._patches.heights()
        self._uses, taken = [], np.zeros(len(self._heights), bool)
        taken[own] = self._heights[own] > 0
        for level, slots in enumerate(self._slots):
            first, count = cover.patches_of(level)
            patch, slot = expand(first[slots.cluster], count[slots.cluster])
            self._uses.append((patch[taken[patch]], slot[taken[patch]]))

    def tasks(self, most: int = _BATCH) -> list[Task]:
        layout, tasks = self._layout, []
        for level, (slots, (patches, used)) in enumerate(zip(self._slots, self._uses, strict=True)):
            boxes = layout.boxes(self._side, level)
            for direction, chosen in groups(slots.direction[used]):
                wave = layout.wavenumber.real * layout.directions[level].vectors[direction]
                for part in batches(self._heights[patches[chosen]] + 4, most):
                    patch, slot = patches[chosen[part]], used[chosen[part]]
                    boxed = Boxed(patch, boxes.centre[slots.cluster[slot]], boxes.half[slots.cluster[slot]])
                    rows = expand(self._patches.rows.start[patch], self._heights[patch])
                    tasks.append(Task(level, direction, wave, boxed, self._positions[level][slot], *rows))
        return tasks

    def panels(self, bases: Bases, traces: list[Trace], storage: Storage) -> list[PanelSet]:
        """One set for each trace."""
        ranges = [
            (patch, position[slot], np.diff(position)[slot])
            for (patch, slot), position in zip(self._uses, self._positions, strict=True)
        ]
        shapes = panel_shapes(self._patches.rows.start, self._heights, *map(np.concatenate, zip(*ranges, strict=True)))
        (dtype, card), sets = storage, [PanelSet.empty(shapes, *storage)]
        sets += [sets[0].blank(card) for _ in traces[1:]]
        row, panel = expand(shapes.row, shapes.height)
        # Where each row's entry for coefficient 0 would stand; a panel has one range of columns.
        origin = np.zeros(len(self._patches.rows.items), np.int64)
        origin[row] = (
            sets[0].value_start[panel] + (row - shapes.row[panel]) * shapes.length[panel] - shapes.column[panel]
        )

        series = series_of(bases, dtype)

        def on_card(card: Card) -> None:
            moments = CardMoments(card, self._patches, dtype)
            for task in self.tasks(CARD_BATCH):
                place = origin[task.rows] + task.position[task.owner]
                for panels, trace in zip(sets, traces, strict=True):
                    moments.write(task.boxed, (task.wave, series(task), trace), place, panels.values)

        def fill(task: Task) -> None:
            for panels, values in zip(sets, moments(task.boxed, task.wave, series(task)), strict=True):
                put_runs(panels.values, origin[task.rows] + task.position[task.owner], flushed(values))

        if card:
            card.run(functools.partial(on_card, card))
        else:
            moments = Moments(self._patches, traces, dtype)
            parallel_map(fill, self.tasks())
        return sets
