"""The block tree: admissible blocks, level by level, and the near field that they leave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, expand
from dh2._errors import MemoryLimitError
from dh2._plan.packing import panel_shapes
from dh2._plan.stages import Shapes
from dh2._tree.clusters import Level, Tree

_MOST_BLOCKS = 60_000_000  # on a level; four million elements have half as many
_TALLEST = 96  # rows of a panel; taller ones would divide badly among threads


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
    """An inadmissible block passes the pairs of its children on, and the rest of it is near field."""

    rows: Tree
    columns: Tree
    far: tuple[Blocks, ...]
    near: tuple[Blocks, ...]  # the inadmissible blocks in which either cluster owns unknowns

    def far_share(self) -> float:
        """Of the matrix's entries."""
        levels = zip(self.rows.levels, self.columns.levels, self.far, strict=False)
        entries = sum(int(rows.count[far.target] @ columns.count[far.source]) for rows, columns, far in levels)
        return entries / (len(self.rows.order) * len(self.columns.order))


def _check_count(blocks: int) -> None:
    if blocks > _MOST_BLOCKS:
        raise MemoryLimitError(
            f"The operator needs more than {blocks * 40 >> 30} GiB of memory for its list of {blocks} blocks alone. "
            "Use a coarser mesh or a lower wavenumber; with interpolation, raise leaf_size or eta2."
        )


def partition(rows: Tree, columns: Tree, admissible: Callable[[int, Blocks], Array]) -> Partition:
    far, near = [], []
    blocks = Blocks(np.zeros(1, np.int64), np.zeros(1, np.int64))
    for level, (above, beside) in enumerate(zip(rows.levels, columns.levels, strict=False)):
        accepted = admissible(level, blocks)
        far.append(blocks.where(accepted))
        blocks = blocks.where(~accepted)
        near.append(blocks.where((above.own[blocks.target] > 0) | (beside.own[blocks.source] > 0)))
        _check_count(int(np.diff(above.child_start)[blocks.target] @ np.diff(beside.child_start)[blocks.source]))
        target, block = expand(above.child_start[blocks.target], np.diff(above.child_start)[blocks.target])
        parents = blocks.source[block]
        source, pair = expand(beside.child_start[parents], np.diff(beside.child_start)[parents])
        blocks = Blocks(target[pair], source)
    return Partition(rows, columns, tuple(far), tuple(near))


Ranges = tuple[Array, Array, Array, Array, Array]
"""Row ranges (first, height), and column ranges (which row range, first, length)."""


def cut_into_panels(parts: list[Ranges], triangular: bool = False) -> Shapes:
    """With `triangular`, a column range that begins with the rows begins with each panel's."""
    joined: list[list[Array]] = [[np.zeros(0, np.int64)] for _ in range(5)]
    before = 0
    for first, height, owner, column, length in parts:
        count = -(-height // _TALLEST)
        piece, whole = expand(np.zeros(len(count), np.int64), count)
        top, bottom = (height[whole] * k // count[whole] for k in (piece, piece + 1))
        panel, taken = expand((np.cumsum(count) - count)[owner], count[owner])
        skip = top[panel] * (triangular & (column[taken] == first[owner[taken]]))
        made = first[whole] + top, bottom - top, before + panel, column[taken] + skip, length[taken] - skip
        for collected, array in zip(joined, made, strict=True):
            collected.append(array)
        before += len(piece)
    return panel_shapes(*map(np.concatenate, joined))


def _by_source(blocks: Blocks, columns: Level) -> Blocks:
    """The diagonal first, then in tree order, so that neighbouring ranges can be joined."""
    return blocks.where(np.argsort(np.where(blocks.target == blocks.source, -1, columns.start[blocks.source])))


def _near_levels(blocks: Partition) -> list[tuple[Level, Level, Blocks]]:
    levels = zip(blocks.rows.levels, blocks.columns.levels, blocks.near, strict=False)
    return [(rows, columns, _by_source(near, columns)) for rows, columns, near in levels]


def near_own_rows(blocks: Partition) -> Shapes:
    """Each cluster's own rows, against the whole of its inadmissible partners."""
    return cut_into_panels(
        [
            (rows.start, rows.own, near.target, columns.start[near.source], columns.count[near.source])
            for rows, columns, near in _near_levels(blocks)
        ]
    )


def near_own_columns(blocks: Partition, transposed: bool = True) -> Shapes:
    """The rest of the near field: a cluster's own columns, against its partners' children.

    Only when transposed do no two panels share a row.
    """
    parts = []
    for rows, columns, near in _near_levels(blocks):
        first, height = rows.start + rows.own, rows.count - rows.own
        if transposed:
            parts.append((columns.start, columns.own, near.source, first[near.target], height[near.target]))
        else:
            parts.append((first, height, near.target, columns.start[near.source], columns.own[near.source]))
    return cut_into_panels(parts)


def near_half(blocks: Partition) -> Shapes:
    """One of each two entries that mirror each other, for a symmetric matrix."""
    parts = []
    for clusters, _, near in _near_levels(blocks):
        skip = np.where(near.source < near.target, clusters.own[near.source], 0)
        parts.append(
            (
                clusters.start,
                clusters.own,
                near.target,
                clusters.start[near.source] + skip,
                clusters.count[near.source] - skip,
            )
        )
    return cut_into_panels(parts, triangular=True)
