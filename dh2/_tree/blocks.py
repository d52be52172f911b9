"""The block tree: admissible blocks, level by level, and the near field that they leave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, expand
from dh2._errors import MemoryLimitError
from dh2._native.lists import Lists, grouped
from dh2._tree.clusters import Tree

_MOST_BLOCKS = 120_000_000  # on a level; eight million elements have half as many


@dataclass(frozen=True)
class Blocks:
    """Pairs of clusters on one level."""

    target: Array
    source: Array

    def __len__(self) -> int:
        return len(self.target)

    def where(self, chosen: Array) -> "Blocks":
        return Blocks(self.target[chosen], self.source[chosen])


@dataclass(frozen=True)
class Partition:
    """An inadmissible block passes the pairs of its children on; if either cluster is a leaf, it is near field."""

    rows: Tree
    columns: Tree
    far: tuple[Blocks, ...]
    near: tuple[Blocks, ...]
    symmetric: bool  # whether each far block's mirror image is one too
    needed: tuple[tuple[Array, Array], ...] = ()  # a level: which clusters of either side are, unless all

    def far_share(self) -> float:
        """Of the pairs of items."""
        levels = zip(self.rows.levels, self.columns.levels, self.far, strict=False)
        entries = sum(int(rows.count[far.target] @ columns.count[far.source]) for rows, columns, far in levels)
        return entries / (len(self.rows.order) * len(self.columns.order))


def _check_count(blocks: int) -> None:
    if blocks > _MOST_BLOCKS:
        raise MemoryLimitError(
            f"The operator needs more than {blocks * 40 >> 30} GiB of memory for its list of {blocks} blocks alone. "
            "Use a coarser mesh or a lower wavenumber; with interpolation, raise leaf_size or eta2."
        )


def partition(
    rows: Tree, columns: Tree, admissible: Callable[[int, Blocks], Array], needed: tuple[Array, Array] | None = None
) -> Partition:
    """`needed` marks the items of either side, in tree order, whose blocks alone are wanted; the two trees are
    then one. Near blocks are kept with their mirror images."""
    far, near, marked = [], [], []
    blocks = Blocks(np.zeros(1, np.int64), np.zeros(1, np.int64))
    for level, (above, beside) in enumerate(zip(rows.levels, columns.levels, strict=False)):
        wanted: Array | bool = True
        if needed:
            of_rows, of_columns = (rows.sum_over(level, each) > 0 for each in needed)
            marked.append((of_rows, of_columns))
            straight = of_rows[blocks.target] & of_columns[blocks.source]
            kept = straight | (of_rows[blocks.source] & of_columns[blocks.target])
            blocks, wanted = blocks.where(kept), straight[kept]
        accepted = admissible(level, blocks)
        far.append(Blocks(*(each[accepted & wanted].astype(np.int32) for each in (blocks.target, blocks.source))))
        blocks = blocks.where(~accepted)
        near.append(blocks.where(above.is_leaf[blocks.target] | beside.is_leaf[blocks.source]))
        _check_count(int(np.diff(above.child_start)[blocks.target] @ np.diff(beside.child_start)[blocks.source]))
        target, block = expand(above.child_start[blocks.target], np.diff(above.child_start)[blocks.target])
        parents = blocks.source[block]
        source, pair = expand(beside.child_start[parents], np.diff(beside.child_start)[parents])
        blocks = Blocks(target[pair], source)
    return Partition(rows, columns, tuple(far), tuple(near), rows is columns and not needed, tuple(marked))


def near_pairs(blocks: Partition, first_part: tuple[Array, Array], mutual: bool) -> Lists:
    """For each part of the rows' leaves, the parts of the columns' that it meets in no far block.

    `first_part` gives each leaf's, for both sides. If `mutual`, only those from itself on are listed.
    """
    pairs = []
    for level, near in enumerate(blocks.near):
        top, bottom = (first_part[0][leaf][near.target] for leaf in blocks.rows.leaves(level))
        left, right = (first_part[1][leaf][near.source] for leaf in blocks.columns.leaves(level))
        _check_count(int((bottom - top) @ (right - left)))
        target, block = expand(top, bottom - top)
        first = np.maximum(left[block], target) if mutual else left[block]
        source, pair = expand(first, np.maximum(right[block] - first, 0))
        pairs.append(target[pair] << 32 | source)
    keys = np.sort(np.concatenate(pairs))
    return grouped(keys >> 32, keys & 0xFFFFFFFF, int(first_part[0][-1]))
