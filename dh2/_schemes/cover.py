"""A tree's leaves as patches, and the stages that take vectors to the patches' rows and back."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, round_up, run_starts
from dh2._assembly.near_field import NearField, Side
from dh2._assembly.patches import Patches, cut, patches_of
from dh2._assembly.pattern import Needed
from dh2._assembly.points import Quadrature
from dh2._assembly.space import Space
from dh2._native.lists import grouped
from dh2._plan.packing import tiled_sums
from dh2._plan.stages import GRANULE, Stage
from dh2._tree.blocks import Partition, near_pairs
from dh2._tree.clusters import Tree

_PATCH_ELEMENTS = 160  # about; larger panels would divide badly among threads


@dataclass(frozen=True)
class Cover:
    tree: Tree
    first_patch: Array  # (leaves + 1,)
    side: Side

    def patches_of(self, level: int) -> tuple[Array, Array]:
        """Each cluster's first patch and their number, if it is a leaf and else 0."""
        first, last = (self.first_patch[leaf] for leaf in self.tree.leaves(level))
        return first, (last - first) * self.tree.levels[level].is_leaf


def cover(tree: Tree, space: Space, quadrature: Quadrature, leaf_start: Array, unknown: Array) -> Cover:
    """The points are listed leaf by leaf, and `unknown` is what their shape functions add to."""
    points, reaching = quadrature
    begins = np.diff(points.element, prepend=-1, append=-1) != 0
    begins[leaf_start] = True
    runs = np.flatnonzero(begins)
    start, first_patch = cut(np.searchsorted(runs, leaf_start), _PATCH_ELEMENTS)
    return Cover(tree, first_patch, Side(space, reaching, patches_of(points, runs[start], unknown, space.size)))


def near_field(blocks: Partition, covers: tuple[Cover, Cover], needed: Needed | None = None) -> NearField:
    rows, columns = covers
    neighbours = near_pairs(blocks, (rows.first_patch, columns.first_patch), rows is columns)
    if needed:
        of_rows, of_columns = (
            np.logical_or.reduceat(bearing[each.side.patches.points.element], each.side.patches.start[:-1])
            for bearing, each in zip(needed, covers, strict=True)
        )
        owner, other = neighbours.owners(), neighbours.items
        kept = (of_rows[owner] & of_columns[other]) | (of_rows[other] & (rows is columns))
        neighbours = grouped(owner[kept], other[kept], len(of_rows))
    return NearField(rows.side, columns.side, neighbours, rows is columns, needed)


@dataclass(frozen=True)
class Places:
    """Where the vectors stand in the workspace. The input begins at 0. If no unknown has two rows, the rows are the
    vectors themselves."""

    output: int
    input_rows: int
    output_rows: int
    free: int

    @staticmethod
    def of(covers: tuple[Cover, Cover]) -> "Places":
        both = [each.side.patches for each in covers]
        size, rows = (
            round_up(max(map(len, each)), GRANULE)
            for each in zip(*((p.order, p.rows.items) for p in both), strict=True)
        )
        if all(len(each.order) == len(each.rows.items) for each in both):
            return Places(size, 0, size, 2 * size)
        return Places(size, 2 * size, 2 * size + rows, 2 * (size + rows))

    def gather(self, patches: Patches) -> list[Stage]:
        row, place, length = _runs(patches)
        return [tiled_sums("rows", self.input_rows + row, place, length)] if self.input_rows else []

    def add_back(self, patches: Patches) -> list[Stage]:
        row, place, length = _runs(patches)
        return [tiled_sums("rows", self.output + place, self.output_rows + row, length)] if self.input_rows else []


def _runs(patches: Patches) -> tuple[Array, Array, Array]:
    place = patches.place[patches.rows.items]
    bounds = run_starts(place - np.arange(len(place)))
    return bounds[:-1], place[bounds[:-1]], np.diff(bounds)
