"""A tree's leaves as patches, and the stages that take vectors to the patches' rows and back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, round_up, run_starts
from dh2._assembly.near_field import NearField, Side
from dh2._assembly.patches import Patches, cut, patches_of
from dh2._assembly.pattern import Needed
from dh2._assembly.points import Quadrature
from dh2._assembly.space import Space
from dh2._native.lists import Lists, grouped
from dh2._plan.packing import PanelSet, tiled_sums
from dh2._plan.stages import GRANULE, Shapes, Stage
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


def near_field(
    blocks: Partition, covers: tuple[Cover, Cover], needed: Needed | None = None, own: slice | None = None
) -> NearField:
    """`own` are the rows' patches that this rank has."""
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
    if own is None:
        return NearField(rows.side, columns.side, neighbours, rows is columns, needed)
    start, (space, _, patches) = neighbours.start.clip(*neighbours.start[[own.start, own.stop]]), rows.side
    borne = np.zeros(space.size + 1, bool)
    borne[patches.rows.items[patches.rows.start[own.start] : patches.rows.start[own.stop]]] = True
    bearing = across(np.logical_or, borne[space.unknown])
    bearing[0] |= not bearing.any()  # a rank may have nothing, and the search needs something
    needed = bearing, needed[1] if needed else np.ones(len(bearing), bool)
    neighbours = Lists(start - start[0], neighbours.items[start[0] : start[-1]].copy())
    return NearField(rows.side, columns.side, neighbours, rows is columns, needed, own)


class Numbering(NamedTuple):
    """Of one side's unknowns and rows in a workspace. A rank has only those that it meets."""

    order: Array  # the unknown at each place
    places: Array  # of each row
    first_row: int = 0  # among all ranks'
    kept: Array | None = None  # its places among all ranks', unless it has all

    @staticmethod
    def of(patches: Patches, own: slice | None = None, columns: Shapes | None = None) -> "Numbering":
        """With the unknowns of those panels' columns."""
        if own is None:
            return Numbering(patches.order, patches.place[patches.rows.items])
        first, last = patches.rows.start[[own.start, own.stop]].tolist()
        places, met = patches.place[patches.rows.items[first:last]], np.zeros(len(patches.order) + 1, np.int64)
        if columns:
            met += (
                np.bincount(columns.column, minlength=len(met))
                - np.bincount(columns.column + columns.length, minlength=len(met))
            ).cumsum()
        met[places] = 1
        kept = np.flatnonzero(met)
        return Numbering(patches.order[kept], np.searchsorted(kept, places), first, kept)


def renumbered(sets: list[PanelSet], rows: Numbering, columns: Numbering | None = None) -> list[PanelSet]:
    """Sets that share their shapes still do."""
    shapes = {id(each.shapes): each.shapes for each in sets}
    for key, each in shapes.items():
        column = each.column if columns is None or columns.kept is None else np.searchsorted(columns.kept, each.column)
        shapes[key] = each._replace(row=each.row - rows.first_row, column=column)
    return [replace(each, shapes=shapes[id(each.shapes)]) for each in sets]


@dataclass(frozen=True)
class Places:
    """Where the vectors stand in the workspace. The input begins at 0. If no unknown has two rows, the rows are the
    vectors themselves."""

    numberings: tuple[Numbering, Numbering]
    output: int
    input_rows: int
    output_rows: int
    free: int

    @staticmethod
    def of(both: tuple[Numbering, Numbering]) -> "Places":
        size, rows = (
            round_up(max(1, *map(len, lists)), GRANULE) for lists in ([n.order for n in both], [n.places for n in both])
        )
        if all(len(each.order) == len(each.places) and each.kept is None for each in both):
            return Places(both, size, 0, size, 2 * size)
        return Places(both, size, 2 * size, 2 * size + rows, 2 * (size + rows))

    def gather(self, side: int) -> list[Stage]:
        row, place, length = _runs(self.numberings[side].places)
        return [tiled_sums("rows", self.input_rows + row, place, length)] if self.input_rows else []

    def add_back(self, side: int) -> list[Stage]:
        row, place, length = _runs(self.numberings[side].places)
        return [tiled_sums("rows", self.output + place, self.output_rows + row, length)] if self.input_rows else []


def _runs(places: Array) -> tuple[Array, Array, Array]:
    bounds = run_starts(places - np.arange(len(places)))
    return bounds[:-1], places[bounds[:-1]], np.diff(bounds)
