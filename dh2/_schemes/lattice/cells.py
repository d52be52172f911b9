"""Clusters of quadrature points, as the cells of an octree (a quadtree in 2D)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, starts_of
from dh2._assembly.elements import CENTROID, Elements
from dh2._assembly.points import Points, position
from dh2._native.compiler import inline, kernel
from dh2._native.lists import grouped
from dh2._schemes.lattice import tuning
from dh2._tree.clusters import Tree

_DEEPEST = 50  # levels that double precision can tell apart
_POINTS, _ELEMENTS = range(2)


@dataclass(frozen=True)
class Lattice:
    corner: Array
    root: float  # its edge
    leaf: float  # a typical leaf's

    def edge(self, level: int) -> float:
        return self.root * 0.5**level

    @staticmethod
    def around(mesh: Elements, others: Elements, width: float, calm: float, tolerance: float) -> "Lattice":
        """Size the root so that a typical leaf and its neighbours hold `width` elements; or, if many leaves would then
        need directions, so that one level has the edge `calm`, the longest that needs none."""
        dimension, boxes = mesh.corner_count, [mesh.bounds()] + [others.bounds()] * (others is not mesh)
        low, high = np.min(boxes, axis=(0, 1))[:dimension], np.max(boxes, axis=(0, 1))[:dimension]
        step = max(1, min(int(width) // 100, len(mesh.facts) // 4096))
        centres = mesh.facts[::step, CENTROID : CENTROID + dimension]
        sample = np.random.default_rng(0).integers(len(centres), size=256)
        search = KDTree(centres, balanced_tree=False, compact_nodes=False)
        leaves = 2 / 3 * np.ravel(search.query(centres[sample], [min(int(width / step), len(centres))], p=np.inf)[0])
        leaf = calm if np.quantile(leaves, 0.9) > calm else float(np.median(leaves)) or 1.0
        if dimension == 3:
            leaf *= tuning.shrinking(leaf / calm, (high - low).max() / calm, tolerance)
        root = leaf * 2.0 ** max(0, math.ceil(math.log2(1.6 * (high - low).max() / leaf)))
        # A third of the way in is a third from a wall on every level: planes of symmetry, and flat
        # meshes, keep off the cells' faces, where the bases are least accurate.
        return Lattice((low + high) / 2 - root / 3, root, leaf)


class Splitting(NamedTuple):
    """Counting a cell's neighbours too makes a uniform mesh's leaves one level, however the surface cuts them."""

    crowded: float  # a cell is split if it and its neighbours hold points of more elements than this,
    calm: float  # or if its edge is longer than this,
    levels: int = _DEEPEST  # but for the last of so many levels


@dataclass(frozen=True)
class Cells:
    tree: Tree
    index: list[Array]  # a level: (clusters, dimension) whole coordinates
    elements: list[Array]  # a level: how many have a point in each cell
    overhang: Array  # a level: the furthest that a point lies outside its leaf


class _Sorted(NamedTuple):
    whole: Array  # (points, dimension) coordinates on the deepest level
    element: Array  # (points,)
    order: Array
    spare: Array  # (2, points)


@kernel
def _locate(points: Points, corner: Array, scale: float, whole: Array) -> None:
    for p in range(len(whole)):
        at = position(points, p)
        for axis in range(len(corner)):
            whole[p, axis] = (at[axis] - corner[axis]) * scale


@kernel
def _split(points: _Sorted, start: Array, count: Array, shift: int, found: Array) -> None:
    """Sort the points of each range by their child, and count in `found`, (ranges, 2, children)."""
    whole, element, order, spare = points
    for cluster in range(len(start)):
        first, last, sizes, seen = start[cluster], start[cluster] + count[cluster], found[cluster, _POINTS], 0
        for at in range(first, last):
            child = 0
            for axis in range(whole.shape[1]):
                child |= (whole[order[at], axis] >> shift & 1) << axis
            if at > first and element[order[at]] != element[order[at - 1]]:
                seen = 0
            found[cluster, _ELEMENTS, child] += ~seen >> child & 1
            spare[0, at], spare[1, at], seen = order[at], child, seen | 1 << child
            sizes[child] += 1
        for child in range(len(sizes)):
            first, sizes[child] = first + sizes[child], first
        for at in range(start[cluster], last):
            order[sizes[spare[1, at]]] = spare[0, at]
            sizes[spare[1, at]] += 1
        for child in range(len(sizes) - 1, -1, -1):
            sizes[child] -= sizes[child - 1] if child else start[cluster]


def _grown(points: _Sorted, lattice: Lattice, rule: Splitting) -> Cells:
    dimension, zero = points.whole.shape[1], np.zeros(1, np.int64)
    levels, index = [(zero, np.array([len(points.order)]), zero)], [np.zeros((1, dimension), np.int64)]
    elements = [np.array([int(points.element[-1]) + 1])]
    while len(levels) < rule.levels:
        (start, count, _), pairs = levels[-1], KDTree(index[-1]).query_pairs(1, p=np.inf, output_type="ndarray")
        around = [
            own + np.bincount(pairs.ravel(), own[pairs[:, ::-1].ravel()], len(own)) for own in (count, elements[-1])
        ]
        stormy = lattice.edge(len(levels) - 1) > rule.calm
        split = np.flatnonzero((around[_ELEMENTS] > rule.crowded) | (stormy & (around[_POINTS] > tuning.FEWEST_POINTS)))
        if len(split) == 0:
            break
        found = np.zeros((len(split), 2, 2**dimension), np.int64)
        _split(points, start[split], count[split], _DEEPEST - len(levels), found)
        sizes = found[:, _POINTS]
        parent, child = np.nonzero(sizes)
        first = start[split, None] + sizes.cumsum(axis=1) - sizes
        levels.append((first[parent, child], sizes[parent, child], split[parent]))
        index.append(2 * index[-1][split[parent]] + (child[:, None] >> np.arange(dimension) & 1))
        elements.append(found[parent, _ELEMENTS, child])
    return Cells(Tree.of(points.order, levels), index, elements, np.zeros(len(levels)))


@inline
def _overhang(whole: Array, first: int, last: int, anchor: int, level: int) -> float:
    """How far these points lie outside the cell of one of them, in its edges."""
    shift, most = _DEEPEST - level, 0
    for axis in range(whole.shape[1]):
        low = whole[anchor, axis] >> shift << shift
        for p in range(first, last):
            most = max(most, low - whole[p, axis], whole[p, axis] - low - (1 << shift))
    return most / (1 << shift)


@kernel
def _keep_whole(points: _Sorted, level: Array, limit: float, leaf: Array, overhang: Array) -> None:
    """Move all of an element's points to the leaf of one of them, if they fit it. `level` is each leaf's."""
    last = 0
    while last < len(leaf):
        first, divided = last, False
        while last < len(leaf) and points.element[last] == points.element[first]:
            divided, last = divided or leaf[last] != leaf[first], last + 1
        best, least = -1, limit
        for p in range(first, last if divided else first):
            if p == first or leaf[p] != leaf[p - 1]:
                share = _overhang(points.whole, first, last, p, level[leaf[p]])
                if share <= least:
                    best, least = leaf[p], share
        for p in range(first, last if best >= 0 else first):
            leaf[p], overhang[level[best]] = best, max(overhang[level[best]], least)


def _regrouped(grown: Cells, leaf: Array, overhang: Array) -> Cells:
    """With each point in the leaf given, and without the cells that this leaves empty."""
    before, order = grouped(leaf, np.arange(len(leaf)), len(grown.tree.leaf_start) - 1)
    levels, index, elements, number = [], [], [], np.zeros(1, np.int64)
    for depth, level in enumerate(grown.tree.levels):
        first, last = (before[each] for each in grown.tree.leaves(depth))
        if (kept := last > first).any():
            levels.append((first[kept], (last - first)[kept], number[level.parent[kept]]))
            index.append(grown.index[depth][kept])
            elements.append(grown.elements[depth][kept])
            number = starts_of(kept)
    return Cells(Tree.of(order, levels), index, elements, overhang[: len(levels)])


def cells(points: Points, lattice: Lattice, rule: Splitting) -> Cells:
    """Each point goes to its own cell, so a large element spreads over several leaves, and they stay small. Sharing
    costs rows, so an element that almost fits one of its leaves is kept whole."""
    count = len(points.element)
    whole, spare = np.empty((count, len(lattice.corner)), np.int64), np.empty((2, count), np.int32)
    _locate(points, lattice.corner, 2.0**_DEEPEST / lattice.root, whole)
    listed = _Sorted(whole, points.element, np.arange(count, dtype=np.int32), spare)
    grown = _grown(listed, lattice, rule)
    tree, shares = grown.tree, grown.overhang
    leaf, level = tree.leaf_of_each(), np.zeros(len(tree.leaf_start) - 1, np.int64)
    for depth, clusters in enumerate(tree.levels):
        level[tree.leaves(depth)[0][clusters.is_leaf]] = depth
    _keep_whole(listed, level, tuning.MOST_OVERHANG, leaf, shares)
    return _regrouped(grown, leaf, shares * lattice.root * 0.5 ** np.arange(len(shares)))
