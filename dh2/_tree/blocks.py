"""The block tree: admissible blocks, level by level, and the near field that they leave."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand
from dh2._errors import MemoryLimitError
from dh2._native.lists import Lists, grouped
from dh2._tree.clusters import Level, Tree

ROWS, COLUMNS = 0, 1  # the two sides of a matrix

_MOST_BLOCKS = 120_000_000  # on a level; eight million elements have half as many


@dataclass(frozen=True)
class Blocks:
    """Pairs of clusters on one level."""

    target: Array  # of the rows
    source: Array  # of the columns

    def __len__(self) -> int:
        return len(self.target)

    def where(self, chosen: Array) -> "Blocks":
        return Blocks(self.target[chosen], self.source[chosen])


class Marks(NamedTuple):
    """Which items or clusters of one tree are needed as rows, and which as columns."""

    rows: Array
    columns: Array


Admissible = Callable[[int, Blocks], Array]  # from a level and its blocks to which of them are far


@dataclass(frozen=True)
class Partition:
    """An inadmissible block passes the pairs of its children on; if either cluster is a leaf, it is near field."""

    rows: Tree
    columns: Tree
    far: tuple[Blocks, ...]
    near: tuple[Blocks, ...]
    symmetric: bool  # whether each far block's mirror image is one too
    needed: tuple[Marks, ...] = ()  # of each level's clusters, unless all are

    def tree(self, side: int) -> Tree:
        return self.rows if side == ROWS else self.columns

    def far_share(self) -> float:
        """The share of all pairs of items that lie in far blocks."""
        levels = zip(self.rows.levels, self.columns.levels, self.far, strict=False)
        entries = sum(int(rows.count[far.target] @ columns.count[far.source]) for rows, columns, far in levels)
        return entries / (len(self.rows.order) * len(self.columns.order))


def _check_count(blocks: int) -> None:
    if blocks > _MOST_BLOCKS:
        raise MemoryLimitError(
            f"The operator needs more than {blocks * 40 >> 30} GiB of memory for its list of {blocks} blocks alone. "
            "Use a coarser mesh or a lower wavenumber; with interpolation, raise leaf_size or eta2."
        )


def _children(blocks: Blocks, rows: Level, columns: Level) -> Blocks:
    """All pairs of the blocks' clusters' children."""
    row_counts = np.diff(rows.child_start)
    column_counts = np.diff(columns.child_start)
    _check_count(int(row_counts[blocks.target] @ column_counts[blocks.source]))
    target, block = expand(rows.child_start[blocks.target], row_counts[blocks.target])
    parent = blocks.source[block]
    source, pair = expand(columns.child_start[parent], column_counts[parent])
    return Blocks(target[pair], source)


def _descend(
    rows: Tree, columns: Tree, admissible: Admissible, needed: tuple[Marks, ...]
) -> tuple[tuple[Blocks, ...], tuple[Blocks, ...]]:
    """Each level's far blocks, and its near ones."""
    far = []
    near = []
    blocks = Blocks(np.zeros(1, np.int64), np.zeros(1, np.int64))
    for level, (of_rows, of_columns) in enumerate(zip(rows.levels, columns.levels, strict=False)):
        is_wanted: Array | bool = True
        if needed:  # near blocks are kept with their mirror images
            marks = needed[level]
            is_needed = marks.rows[blocks.target] & marks.columns[blocks.source]
            is_kept = is_needed | (marks.rows[blocks.source] & marks.columns[blocks.target])
            blocks = blocks.where(is_kept)
            is_wanted = is_needed[is_kept]

        is_far = admissible(level, blocks)
        accepted = blocks.where(is_far & is_wanted)
        far.append(Blocks(accepted.target.astype(np.int32), accepted.source.astype(np.int32)))
        del accepted  # as large as any array here

        blocks = blocks.where(~is_far)
        near.append(blocks.where(of_rows.is_leaf[blocks.target] | of_columns.is_leaf[blocks.source]))
        blocks = _children(blocks, of_rows, of_columns)
    return tuple(far), tuple(near)


def square_partition(tree: Tree, admissible: Admissible, needed: Marks | None = None) -> Partition:
    """Of one tree against itself. `needed` marks the items, in tree order, whose blocks alone are wanted."""
    by_level: tuple[Marks, ...] = ()
    if needed:
        by_level = tuple(
            Marks(tree.sum_over(level, needed.rows) > 0, tree.sum_over(level, needed.columns) > 0)
            for level in range(len(tree.levels))
        )
    far, near = _descend(tree, tree, admissible, by_level)
    return Partition(tree, tree, far, near, symmetric=not needed, needed=by_level)


def partition(rows: Tree, columns: Tree, admissible: Admissible) -> Partition:
    """Of two different trees."""
    far, near = _descend(rows, columns, admissible, ())
    return Partition(rows, columns, far, near, symmetric=False)


def near_pairs(blocks: Partition, first_of_rows: Array, first_of_columns: Array, mutual: bool) -> Lists:
    """For each part of the rows' leaves, the parts of the columns' that it meets in no far block.

    The two arrays give each leaf's first part. If `mutual`, only those from the part itself on are listed.
    """
    pairs = []
    for level, near in enumerate(blocks.near):
        top, bottom = (first_of_rows[leaf][near.target] for leaf in blocks.rows.leaves(level))
        left, right = (first_of_columns[leaf][near.source] for leaf in blocks.columns.leaves(level))
        _check_count(int((bottom - top) @ (right - left)))
        target, block = expand(top, bottom - top)
        first = np.maximum(left[block], target) if mutual else left[block]
        source, pair = expand(first, np.maximum(right[block] - first, 0))
        pairs.append(target[pair] << 32 | source)
    keys = np.sort(np.concatenate(pairs))
    return grouped(keys >> 32, keys & 0xFFFFFFFF, int(first_of_rows[-1]))
