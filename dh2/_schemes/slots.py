"""Which (cluster, direction) pairs are in use, and where their coefficients stand."""

import weakref
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, expand, round_up, starts_of, unique_rows
from dh2._plan.stages import GRANULE
from dh2._schemes.scheme import ROWS, Layout
from dh2._tree.clusters import Tree


@dataclass(frozen=True)
class Slots:
    """The pairs of one level that a block or an ancestor uses, by cluster and then by direction."""

    cluster: Array
    direction: Array
    # The transfers from the level above:
    parent: Array  # a slot there
    child: Array  # a slot here
    matrix: Array  # a row of `keys`
    keys: Array


def tree_of(layout: Layout, side: int) -> Tree:
    return layout.blocks.rows if side == ROWS else layout.blocks.columns


def _block_pairs(layout: Layout, side: int, level: int) -> tuple[Array, Array]:
    far, direction = layout.blocks.far[level], layout.block_directions[level]
    if side == ROWS:
        return far.target.astype(np.int64), direction
    return far.source.astype(np.int64), layout.directions[level].opposite[direction]


def block_slots(layout: Layout, side: int, level: int, slots: Slots) -> Array:
    """The slot that each admissible block reads or writes."""
    (cluster, direction), count = _block_pairs(layout, side, level), len(layout.directions[level])
    return np.asarray(np.searchsorted(slots.cluster * count + slots.direction, cluster * count + direction))


_known: "weakref.WeakKeyDictionary[Layout, dict[int, list[Slots]]]" = weakref.WeakKeyDictionary()


def used_slots(layout: Layout, side: int) -> list[Slots]:
    """Where the blocks are symmetric, the two sides have one list."""
    known, side = _known.setdefault(layout, {}), ROWS if layout.blocks.symmetric else side
    if side not in known:
        known[side] = _used_slots(layout, side)
    return known[side]


def _used_slots(layout: Layout, side: int) -> list[Slots]:
    levels: list[Slots] = []
    none = np.zeros(0, np.int64)
    for level, _ in enumerate(tree_of(layout, side).levels):
        here, cluster, direction = layout.directions[level], none, none
        if level < len(layout.blocks.far):
            cluster, direction = _block_pairs(layout, side, level)
        child, parent, son, keys = none, none, none, np.zeros((0, 2), np.int64)
        if levels and len(levels[-1].cluster):
            above, first = levels[-1], tree_of(layout, side).levels[level - 1].child_start
            child, parent = expand(first[above.cluster], np.diff(first)[above.cluster])
            if layout.blocks.needed:
                child, parent = (each[layout.blocks.needed[level][side][child]] for each in (child, parent))
            son = layout.directions[level - 1].sons(here)[above.direction[parent]]
            keys = layout.transfer_keys(level - 1, child, above.direction[parent], side)
        pairs, slot = np.unique(
            np.concatenate([cluster * len(here) + direction, child * len(here) + son]), return_inverse=True
        )
        keys, matrix = unique_rows(keys)
        transfers = parent.astype(np.int32), slot[len(cluster) :].astype(np.int32), matrix.astype(np.int32)
        levels.append(Slots(pairs // len(here), pairs % len(here), *transfers, keys))
    return levels


def positions_of(lengths: list[Array]) -> list[Array]:
    """For each level, where each slot's coefficients begin; the last entry is where the level's end."""
    starts, before = [], 0
    for level in lengths:
        starts.append(before + starts_of(round_up(level, GRANULE)))
        before = starts[-1][-1]
    return starts
