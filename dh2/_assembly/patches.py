"""Patches: runs of quadrature points that lie together, each with a row for every unknown that has a point in it.

An unknown may have rows in several patches. The last of those is its home, and the Plan orders the unknowns by that.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, inverse_permutation, starts_of
from dh2._element.points import Points, Reaching
from dh2._element.shape_functions import degree_of, shape_values
from dh2._native.compiler import kernel
from dh2._native.lists import Batch, Lists, append_new, collect, marks
from dh2._space.space import Space


class Patches(NamedTuple):
    points: Points  # patch by patch
    start: Array  # (patches + 1,) into the points
    unknown: Array  # (points, shapes) int32, to which each shape function adds at the point; or -1
    shapes: Array  # (the catalogue's nodes, shapes) their values
    rows: Lists  # each patch's unknowns, in the Plan's order
    home: Array  # (unknowns,)
    order: Array  # the unknown at each place of the Plan's order
    place: Array  # (unknowns,) in that order

    @property
    def size(self) -> int:
        return len(self.start) - 1

    def heights(self) -> Array:
        """The number of each one's rows."""
        return np.diff(self.rows.start)


class Side(NamedTuple):
    """The rows of a matrix, or its columns."""

    space: Space
    reaching: Reaching
    patches: Patches


@kernel
def _list_unknowns(start: Array, unknown: Array, met: Array, batch: Batch) -> None:
    count = 0
    for k in range(len(batch.end)):
        for p in range(start[batch.first + k], start[batch.first + k + 1]):
            for shape in range(unknown.shape[1]):
                count = append_new(batch, count, unknown[p, shape], met, batch.stamp + k)
        batch.end[k] = count


def in_order(lists: Lists, place: Array, order: Array) -> Lists:
    """Sort each list of unknowns by their places in that order."""
    keys = np.sort(lists.owners().astype(np.int64) << 32 | place[lists.items])
    return Lists(lists.start, order[keys & 0xFFFFFFFF].astype(np.int32))


def patches_of(points: Points, start: Array, unknown: Array, size: int) -> Patches:
    """Make patches of the points from each `start` to the next, for a space with `size` unknowns."""
    count = len(start) - 1
    unknown = np.ascontiguousarray(unknown, np.int32)
    met = marks(size)
    rows = collect(lambda batch: _list_unknowns(start, unknown, met.value[0], batch), count, 1024, "rows")

    patch_of_row = rows.owners()
    home = np.zeros(size, np.int32)
    np.maximum.at(home, rows.items, patch_of_row)
    first_patch = np.full(size, count, np.int32)
    np.minimum.at(first_patch, rows.items, patch_of_row)

    # Unknowns that lie in the same two patches then follow each other, which makes long ranges of columns.
    order = np.argsort(home * np.int64(count) + first_patch, kind="stable")
    place = inverse_permutation(order)
    corner_count = points.elements.corner_count
    shapes = shape_values(degree_of(unknown.shape[1], corner_count), corner_count, points.nodes)
    return Patches(points, start, unknown, shapes, in_order(rows, place, order), home, order, place)


def cut(start: Array, most: int) -> tuple[Array, Array]:
    """Divide runs evenly into parts of at most that length. Returns the parts' starts, and each run's first part."""
    lengths = np.diff(start)
    part_counts = np.maximum(-(-lengths // most), 1)
    first_part = starts_of(part_counts)
    run = np.repeat(np.arange(len(part_counts)), part_counts)
    within_run = np.arange(len(run)) - first_part[run]
    part_start = start[run] + lengths[run] * within_run // part_counts[run]
    return np.append(part_start, start[-1]), first_part
