"""Leaf bases: a panel for the rows of each patch, against all the directions of its leaf."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, batches, expand, groups, put_runs, starts_of
from dh2._assembly.cuda.moments import CardMoments
from dh2._assembly.elements import in_3d
from dh2._assembly.form import Trace
from dh2._assembly.moments import Boxed, Moments, Series
from dh2._native.cards import Card
from dh2._native.threads import parallel_map, thread_count
from dh2._plan.narrowing import put_narrow
from dh2._plan.packing import PanelSet, flushed, panel_shapes
from dh2._plan.stages import NARROW, Shapes
from dh2._schemes.cover import Cover
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.sweep import Sweep

_BATCH = 400  # rows whose moments stay in cache until they are multiplied, counting each patch as four more
_WAVE = 3_000_000  # entries
CARD_BATCH = 8000  # the same for one launch


class Storage(NamedTuple):
    dtype: str
    card: Card | None
    narrow: bool = False  # whether panels are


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


_Placing = Callable[[Task], Array]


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

    def tasks(self, most: int = _BATCH, rows_within: tuple[int, int] = (0, 2**62)) -> list[Task]:
        layout, tasks = self._layout, []
        for level, (slots, (patches, used)) in enumerate(zip(self._slots, self._uses, strict=True)):
            boxes, first = layout.boxes(self._side, level), self._patches.rows.start[patches]
            within = np.flatnonzero((rows_within[0] <= first) & (first < rows_within[1]))
            for direction, among in groups(slots.direction[used[within]]):
                chosen = within[among]
                wave = layout.wavenumber.real * layout.directions[level].vectors[direction]
                for part in batches(self._heights[patches[chosen]] + 4, most):
                    patch, slot = patches[chosen[part]], used[chosen[part]]
                    boxed = Boxed(patch, boxes.centre[slots.cluster[slot]], boxes.half[slots.cluster[slot]])
                    rows = expand(self._patches.rows.start[patch], self._heights[patch])
                    tasks.append(Task(level, direction, wave, boxed, self._positions[level][slot], *rows))
        return tasks

    def _shapes(self) -> Shapes:
        ranges = [
            (patch, position[slot], np.diff(position)[slot])
            for (patch, slot), position in zip(self._uses, self._positions, strict=True)
        ]
        return panel_shapes(self._patches.rows.start, self._heights, *map(np.concatenate, zip(*ranges, strict=True)))

    def panels(self, bases: Bases, traces: list[Trace], storage: Storage) -> list[PanelSet]:
        """One set for each trace. Narrow ones are made plain first, a wave at a time."""
        (dtype, card, narrow), shapes = storage, self._shapes()
        sets, sizes = [PanelSet.empty(shapes, NARROW if narrow else dtype, card)], shapes.sizes()
        sets += [sets[0].blank(card) for _ in traces[1:]]
        write = self._writer(series_of(bases, dtype), traces, storage)

        def make(wave: slice) -> None:
            plain = [
                (card.cupy if card else np).zeros(int(sizes[wave].sum()), dtype) if narrow else each.values
                for each in sets
            ]
            row, height, column, length = (each[wave] for each in (*shapes[:2], *shapes[3:]))
            (number, panel), top, bottom = expand(0 * row, height), row[0], row[-1] + height[-1]
            # Where each row's entry for coefficient 0 would stand; a panel has one range of columns.
            origin = np.zeros(bottom - top, np.int64)
            origin[row[panel] + number - top] = (starts_of(sizes[wave])[:-1] - column)[panel] + number * length[panel]
            write(
                self.tasks(CARD_BATCH if card else _BATCH, (top, bottom)),
                lambda task: origin[task.rows - top] + task.position[task.owner],
                plain,
            )
            if narrow:
                for panels, values in zip(sets, plain, strict=True):
                    put_narrow(panels, wave, values, card)

        for wave in batches(sizes, _WAVE if narrow else 2**62):
            if card:
                card.run(functools.partial(make, wave))
            else:
                make(wave)
        return sets

    def _writer(
        self, series: Callable[[Task], Series], traces: list[Trace], storage: Storage
    ) -> Callable[[list[Task], _Placing, list[Array]], None]:
        """It puts the tasks' rows into each trace's values."""

        def on_card(moments: CardMoments, tasks: list[Task], places: _Placing, goals: list[Array]) -> None:
            for task, (goal, trace) in itertools.product(tasks, zip(goals, traces, strict=True)):
                moments.write(task.boxed, (task.wave, series(task), trace), places(task), goal)

        def on_host(moments: Moments, tasks: list[Task], places: _Placing, goals: list[Array]) -> None:
            def fill(task: Task) -> None:
                for goal, values in zip(goals, moments(task.boxed, task.wave, series(task)), strict=True):
                    put_runs(goal, places(task), flushed(values))

            parallel_map(fill, tasks)

        if card := storage.card:
            return functools.partial(on_card, card.run(lambda: CardMoments(card, self._patches, storage.dtype)))
        return functools.partial(on_host, Moments(self._patches, traces, storage.dtype))
