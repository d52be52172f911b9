"""A tree's leaves as patches, and the near field between two such covers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.near_field import NearField
from dh2._assembly.patches import Side, cut, patches_of
from dh2._assembly.pattern import Needed
from dh2._element.points import Quadrature
from dh2._native.lists import Lists, grouped
from dh2._space.space import Space
from dh2._tree.blocks import ROWS, Partition, near_pairs
from dh2._tree.clusters import Tree

_PATCH_ELEMENTS = 160  # about; larger panels would divide badly among threads


@dataclass(frozen=True)
class Cover:
    """A tree's leaves as patches, with rows for one space."""

    tree: Tree
    first_patch: Array  # (leaves + 1,)
    side: Side

    def patches_of(self, level: int) -> tuple[Array, Array]:
        """Each cluster's first patch, and their number if it is a leaf and else 0."""
        first_leaf, after_last_leaf = self.tree.leaves(level)
        first = self.first_patch[first_leaf]
        return first, np.where(self.tree.levels[level].is_leaf, self.first_patch[after_last_leaf] - first, 0)

    def has_any(self, elements: Array) -> Array:
        """Which patches have a point on one of the marked elements."""
        patches = self.side.patches
        return np.asarray(np.logical_or.reduceat(elements[patches.points.element], patches.start[:-1]))


def cover(tree: Tree, space: Space, quadrature: Quadrature, leaf_start: Array, unknown: Array) -> Cover:
    """Cut the leaves into patches, between elements.

    The points are listed leaf by leaf, and `unknown` is what their shape functions add to.
    """
    points, reaching = quadrature
    may_cut = np.diff(points.element, prepend=-1, append=-1) != 0
    may_cut[leaf_start] = True
    cuts = np.flatnonzero(may_cut)
    start, first_patch = cut(np.searchsorted(cuts, leaf_start), _PATCH_ELEMENTS)
    return Cover(tree, first_patch, Side(space, reaching, patches_of(points, cuts[start], unknown, space.size)))


class Covers(NamedTuple):
    """The covers of a matrix's two sides."""

    rows: Cover
    columns: Cover
    mutual: bool  # whether they are one, so that a near block can stand for its mirror image too

    def of(self, side: int) -> Cover:
        return self.rows if side == ROWS else self.columns

    def neighbours(self, blocks: Partition, needed: Needed | None = None) -> Lists:
        """For each patch of the rows, those of the columns that it meets in no far block, if the two are needed."""
        neighbours = near_pairs(blocks, self.rows.first_patch, self.columns.first_patch, self.mutual)
        if not needed:
            return neighbours
        as_rows = self.rows.has_any(needed.rows)
        as_columns = self.columns.has_any(needed.columns)
        patch = neighbours.owners()
        other = neighbours.items
        is_kept = as_rows[patch] & as_columns[other]
        if self.mutual:
            is_kept |= as_rows[other]
        return grouped(patch[is_kept], other[is_kept], len(as_rows))

    def near_field(self, blocks: Partition, needed: Needed | None = None) -> NearField:
        return NearField(self.rows.side, self.columns.side, self.neighbours(blocks, needed), self.mutual, needed)
