"""Which (cluster, direction) pairs are in use: the slots, each of which has a basis's coefficients."""

import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand, unique_rows
from dh2._schemes.scheme import Layout
from dh2._tree.blocks import ROWS

_NONE = np.zeros(0, np.int64)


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


class _Inherited(NamedTuple):
    """The pairs that a level has for the sake of the slots above."""

    cluster: Array
    direction: Array
    parent: Array  # the slot above
    keys: Array  # of the transfer's matrix


def _block_pairs(layout: Layout, side: int, level: int) -> tuple[Array, Array]:
    """The cluster and the direction of each admissible block, on one side."""
    if level >= len(layout.blocks.far):
        return _NONE, _NONE
    far = layout.blocks.far[level]
    direction = layout.block_directions[level]
    if side == ROWS:
        return far.target.astype(np.int64), direction
    return far.source.astype(np.int64), layout.directions[level].opposite[direction]


def block_slots(layout: Layout, side: int, level: int) -> Array:
    """The slot that each admissible block reads or writes."""
    slots = used_slots(layout, side)[level]
    cluster, direction = _block_pairs(layout, side, level)
    count = len(layout.directions[level])
    return np.asarray(np.searchsorted(slots.cluster * count + slots.direction, cluster * count + direction))


_known: "weakref.WeakKeyDictionary[Layout, dict[int, list[Slots]]]" = weakref.WeakKeyDictionary()


def used_slots(layout: Layout, side: int) -> list[Slots]:
    """Each level's slots. Where the blocks are symmetric, the two sides have the same."""
    if layout.blocks.symmetric:
        side = ROWS
    known = _known.setdefault(layout, {})
    if side not in known:
        known[side] = _find_slots(layout, side)
    return known[side]


def _inherited(layout: Layout, side: int, level: int, above: Slots | None) -> _Inherited:
    if above is None or not len(above.cluster):
        return _Inherited(_NONE, _NONE, _NONE, np.zeros((0, 2), np.int64))
    child_start = layout.blocks.tree(side).levels[level - 1].child_start
    child, parent = expand(child_start[above.cluster], np.diff(child_start)[above.cluster])
    if layout.blocks.needed:
        is_needed = layout.blocks.needed[level][side][child]
        child = child[is_needed]
        parent = parent[is_needed]
    direction = above.direction[parent]
    sons = layout.directions[level - 1].sons(layout.directions[level])
    return _Inherited(child, sons[direction], parent, layout.transfer_keys(level - 1, child, direction, side))


def _find_slots(layout: Layout, side: int) -> list[Slots]:
    levels: list[Slots] = []
    for level in range(len(layout.blocks.tree(side).levels)):
        count = len(layout.directions[level])
        cluster, direction = _block_pairs(layout, side, level)
        inherited = _inherited(layout, side, level, levels[-1] if levels else None)
        all_pairs = np.concatenate([cluster * count + direction, inherited.cluster * count + inherited.direction])
        pairs, slot = np.unique(all_pairs, return_inverse=True)
        keys, matrix = unique_rows(inherited.keys)
        levels.append(
            Slots(
                cluster=pairs // count,
                direction=pairs % count,
                parent=inherited.parent.astype(np.int32),
                child=slot[len(cluster) :].astype(np.int32),
                matrix=matrix.astype(np.int32),
                keys=keys,
            )
        )
    return levels
