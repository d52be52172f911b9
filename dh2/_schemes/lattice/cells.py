"""Clusters of quadrature points, as the cells of an octree (a quadtree in 2D)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, starts_of
from dh2._element.points import Points, position
from dh2._native.compiler import inline, kernel
from dh2._native.lists import grouped
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.grid import Lattice
from dh2._tree.clusters import Clusters, Tree

_DEEPEST = 50  # levels that double precision can tell apart
_POINTS, _ELEMENTS = range(2)  # what is counted in a cell
_POINT, _CHILD = range(2)  # the rows of `_Sorted.spare`


class Splitting(NamedTuple):
    """When a cell is split. Counting its neighbours too gives a uniform mesh's leaves one level, however it is cut."""

    crowded: float  # if it and its neighbours hold points of more elements than this,
    calm: float  # or if its edge is longer than this,
    levels: int = _DEEPEST  # but for the last of so many levels


@dataclass(frozen=True)
class Cells:
    tree: Tree
    index: list[Array]  # a level: (clusters, dimension) whole coordinates
    elements: list[Array]  # a level: how many have a point in each cell
    overhang: Array  # a level: the furthest that a point lies outside its leaf


class _Sorted(NamedTuple):
    """Points on their way into tree order."""

    whole: Array  # (points, dimension) coordinates on the deepest level
    element: Array  # (points,)
    order: Array
    spare: Array  # (2, points)


def cells(points: Points, lattice: Lattice, rule: Splitting) -> Cells:
    """Cluster the points.

    Each goes to its own cell, so a large element spreads over several leaves, and they stay small. Sharing costs rows,
    so an element that almost fits one of its leaves is kept whole.
    """
    count = len(points.element)
    whole = np.empty((count, len(lattice.corner)), np.int64)
    _locate(points, lattice.corner, 2.0**_DEEPEST / lattice.root, whole)
    listed = _Sorted(whole, points.element, np.arange(count, dtype=np.int32), np.empty((2, count), np.int32))
    grown = _grown(listed, lattice, rule)

    leaf = grown.tree.leaf_of_each()
    in_edges = np.zeros(len(grown.index))
    _keep_whole(listed, grown.tree.leaf_levels(), tuning.MOST_OVERHANG, leaf, in_edges)
    overhang = in_edges * lattice.root * 0.5 ** np.arange(len(in_edges))
    return _regrouped(replace(grown, overhang=overhang), leaf)


@kernel
def _locate(points: Points, corner: Array, scale: float, whole: Array) -> None:
    for p in range(len(whole)):
        at = position(points, p)
        for axis in range(len(corner)):
            whole[p, axis] = (at[axis] - corner[axis]) * scale


@inline
def _count_children(points: _Sorted, first: int, last: int, shift: int, counts: Array) -> None:
    """Count the points and the elements in each child, and note each point's child in `spare`."""
    seen = 0  # a bit for each child that has a point of the present element
    for at in range(first, last):
        point = points.order[at]
        child = 0
        for axis in range(points.whole.shape[1]):
            child |= (points.whole[point, axis] >> shift & 1) << axis
        if at > first and points.element[point] != points.element[points.order[at - 1]]:
            seen = 0
        counts[_POINTS, child] += 1
        counts[_ELEMENTS, child] += ~seen >> child & 1
        seen |= 1 << child
        points.spare[_POINT, at] = point
        points.spare[_CHILD, at] = child


@inline
def _deal_to_children(points: _Sorted, first: int, last: int, sizes: Array) -> None:
    """Sort by counting. Meanwhile each child's size stands for its next free place."""
    start = first
    for child in range(len(sizes)):
        size = sizes[child]
        sizes[child] = start
        start += size
    for at in range(first, last):
        child = points.spare[_CHILD, at]
        points.order[sizes[child]] = points.spare[_POINT, at]
        sizes[child] += 1
    for child in range(len(sizes) - 1, 0, -1):
        sizes[child] -= sizes[child - 1]
    sizes[0] -= first


@kernel
def _split(points: _Sorted, start: Array, count: Array, shift: int, counts: Array) -> None:
    """Sort the points of each range by their child, and count them in `counts`, (ranges, 2, children)."""
    for cluster in range(len(start)):
        first = start[cluster]
        last = first + count[cluster]
        _count_children(points, first, last, shift, counts[cluster])
        _deal_to_children(points, first, last, counts[cluster, _POINTS])


def _with_neighbours(own: Array, pairs: Array) -> Array:
    return np.asarray(own + np.bincount(pairs.ravel(), own[pairs[:, ::-1].ravel()], len(own)))


def _grown(points: _Sorted, lattice: Lattice, rule: Splitting) -> Cells:
    """The tree in which each point is in its own cell."""
    dimension = points.whole.shape[1]
    levels = [Clusters.root(len(points.order))]
    index = [np.zeros((1, dimension), np.int64)]
    elements = [np.array([int(points.element[-1]) + 1])]
    while len(levels) < rule.levels:
        start = levels[-1].start
        count = levels[-1].count
        neighbours = KDTree(index[-1]).query_pairs(1, p=np.inf, output_type="ndarray")
        must_split = _with_neighbours(elements[-1], neighbours) > rule.crowded
        if lattice.edge(len(levels) - 1) > rule.calm:
            must_split |= _with_neighbours(count, neighbours) > tuning.FEWEST_POINTS
        split = np.flatnonzero(must_split)
        if len(split) == 0:
            break

        counts = np.zeros((len(split), 2, 2**dimension), np.int64)
        _split(points, start[split], count[split], _DEEPEST - len(levels), counts)
        sizes = counts[:, _POINTS]
        starts = start[split, None] + sizes.cumsum(axis=1) - sizes
        parent, child = np.nonzero(sizes)
        levels.append(Clusters(starts[parent, child], sizes[parent, child], split[parent]))
        index.append(2 * index[-1][split[parent]] + (child[:, None] >> np.arange(dimension) & 1))
        elements.append(counts[parent, _ELEMENTS, child])
    return Cells(Tree.of(points.order, levels), index, elements, np.zeros(len(levels)))


@inline
def _overhang(whole: Array, first: int, last: int, anchor: int, level: int) -> float:
    """How far these points lie outside the cell of one of them, in its edges."""
    shift = _DEEPEST - level
    furthest = 0
    for axis in range(whole.shape[1]):
        low = whole[anchor, axis] >> shift << shift
        for p in range(first, last):
            furthest = max(furthest, low - whole[p, axis], whole[p, axis] - low - (1 << shift))
    return furthest / (1 << shift)


@kernel
def _keep_whole(points: _Sorted, level: Array, limit: float, leaf: Array, overhang: Array) -> None:
    """Move all of an element's points to the leaf of one of them, if they fit it. `level` is each leaf's."""
    last = 0
    while last < len(leaf):
        first = last
        is_divided = False
        while last < len(leaf) and points.element[last] == points.element[first]:
            is_divided |= leaf[last] != leaf[first]
            last += 1
        if not is_divided:
            continue

        best = -1
        least = limit
        for p in range(first, last):
            if p == first or leaf[p] != leaf[p - 1]:
                share = _overhang(points.whole, first, last, p, level[leaf[p]])
                if share <= least:
                    best = leaf[p]
                    least = share
        if best >= 0:
            for p in range(first, last):
                leaf[p] = best
            overhang[level[best]] = max(overhang[level[best]], least)


def _regrouped(grown: Cells, leaf: Array) -> Cells:
    """With each point in the leaf given, and without the cells that this leaves empty."""
    leaf_start, order = grouped(leaf, np.arange(len(leaf)), len(grown.tree.leaf_start) - 1)
    levels = []
    index = []
    elements = []
    new_number = np.zeros(1, np.int64)  # of each cluster on the level above
    for depth, level in enumerate(grown.tree.levels):
        first, last = (leaf_start[each] for each in grown.tree.leaves(depth))
        is_kept = last > first
        if is_kept.any():
            levels.append(Clusters(first[is_kept], (last - first)[is_kept], new_number[level.parent[is_kept]]))
            index.append(grown.index[depth][is_kept])
            elements.append(grown.elements[depth][is_kept])
            new_number = starts_of(is_kept)
    return Cells(Tree.of(order, levels), index, elements, grown.overhang[: len(levels)])
