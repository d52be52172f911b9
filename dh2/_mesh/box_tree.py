"""A balanced tree of boxes round triangles.

Each box is turned like one of its triangles, so that long slivers at any angle have thin ones. In a fan all boxes meet
at one vertex, so a box notes a vertex that all its triangles share.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh.cutting import Corners, Triangles, corners_of, unit
from dh2._native.compiler import inline, inner, kernel
from dh2._native.threads import parallel_map
from dh2._native.triples import Triple, cross, dot, minus, moved, put_triple, scaled

LEAF = 8  # triangles
DEEPEST = 64  # nodes that a search's stack may hold

# A box's columns
CENTRE = 0
ARMS = 3  # its axes times its half-widths
AXES = 12
HALVES = 21
_BOX = 24


class BoxTree(NamedTuple):
    """Node n has the children 2n and 2n + 1, and the triangles `bounds[n, 0] : bounds[n, 1]`."""

    bounds: Array
    boxes: Array
    shared: Array  # (nodes,) a vertex of all its triangles, or -1


def walls(vertices: Array, segments: Array) -> tuple[Array, Array]:
    """A curve as a surface: two triangles stand across each segment, and reach as far above the plane as below."""
    height = np.median(edge_lengths(vertices[segments]))
    raised = np.concatenate([np.insert(vertices, 2, z, axis=1) for z in (-height, height)])
    return raised, np.column_stack([segments, segments + len(vertices)])[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)


def box_tree(given: Triangles) -> tuple[BoxTree, Triangles, Array]:
    """The tree, the triangles in its order, and which of the given ones each is."""
    count = len(given.corners)
    nodes = 2 << int(np.ceil(np.log2(max(count / LEAF, 1))))
    tree = BoxTree(np.zeros((nodes, 2), np.int64), np.zeros((nodes, _BOX)), np.zeros(nodes, np.int64))
    rows = np.column_stack([across(np.add, given.points[given.corners]), np.arange(count)])
    _halve(rows, tree.bounds)
    order = rows[:, 3].astype(np.int64)
    triangles = Triangles(np.array(given.points, order="C"), *(np.ascontiguousarray(each[order]) for each in given[1:]))
    parallel_map(lambda level: _fit_boxes(triangles, tree, 1 << level), range(nodes.bit_length() - 1))
    return tree, triangles, order


@inline
def _widest_axis(rows: Array, first: int, end: int) -> int:
    """Judged by some of the rows."""
    axis = 0
    widest = 0.0
    for k in range(3):
        low = high = rows[first, k]
        for i in range(first, end, 1 + (end - first) // 256):
            low = min(low, rows[i, k])
            high = max(high, rows[i, k])
        if high - low > widest:
            axis = k
            widest = high - low
    return axis


@inline
def _select_median(rows: Array, first: int, end: int, axis: int, seed: int) -> None:
    """Hoare's selection: afterwards no row before the middle is larger than one from there on."""
    middle = (first + end) // 2
    left = first
    right = end - 1
    while left < right:
        seed = (seed * 1103515245 + 12345) % 2147483647
        pivot = rows[left + seed % (right - left + 1), axis]
        i = left
        j = right
        while i <= j:
            while rows[i, axis] < pivot:
                i += 1
            while rows[j, axis] > pivot:
                j -= 1
            if i <= j:
                for k in range(4):
                    rows[i, k], rows[j, k] = rows[j, k], rows[i, k]
                i += 1
                j -= 1
        if j < middle:
            left = i
        if middle < i:
            right = j


@kernel
def _halve(rows: Array, bounds: Array) -> None:
    """Split the rows (x, y, z, number) at their median on their widest axis, level by level."""
    bounds[1, 1] = len(rows)
    for node in range(1, len(bounds) // 2):
        first, end = bounds[node, 0], bounds[node, 1]
        _select_median(rows, first, end, _widest_axis(rows, first, end), node)
        middle = (first + end) // 2
        bounds[2 * node, 0], bounds[2 * node, 1] = first, middle
        bounds[2 * node + 1, 0], bounds[2 * node + 1, 1] = middle, end


@inner
def axes_of(x: Corners) -> Corners:
    """Along the triangle's longest side, across it, and its normal."""
    along = minus(x[1], x[0])
    for side in (minus(x[2], x[1]), minus(x[0], x[2])):
        along = side if dot(side, side) > dot(along, along) else along
    along = unit(along)
    sideways = unit(cross(cross(minus(x[1], x[0]), minus(x[2], x[0])), along))
    return along, sideways, cross(along, sideways)


@inline
def span(x: Corners, origin: Triple, axis: Triple) -> tuple[float, float]:
    a, b, c = dot(minus(x[0], origin), axis), dot(minus(x[1], origin), axis), dot(minus(x[2], origin), axis)
    return min(a, b, c), max(a, b, c)


@inline
def _has(triangles: Triangles, t: int, vertex: int) -> bool:
    corners = triangles.corners
    return bool((corners[t, 0] == vertex) | (corners[t, 1] == vertex) | (corners[t, 2] == vertex))


@inline
def _shared_vertex(triangles: Triangles, first: int, end: int) -> int:
    shared = -1
    for k in range(3):
        t = first
        while t < end and _has(triangles, t, triangles.corners[first, k]):
            t += 1
        if t == end:
            shared = triangles.corners[first, k]
    return shared


@kernel
def _fit_boxes(triangles: Triangles, tree: BoxTree, first_node: int) -> None:
    """Those of one level."""
    for node in range(first_node, 2 * first_node):
        first, end = tree.bounds[node, 0], tree.bounds[node, 1]
        x = corners_of(triangles, (first + end) // 2)
        axes = axes_of(x)
        low = high = (0.0, 0.0, 0.0)  # along those, from its first corner
        for t in range(first, end):
            y = corners_of(triangles, t)
            a, b, c = span(y, x[0], axes[0]), span(y, x[0], axes[1]), span(y, x[0], axes[2])
            low = min(low[0], a[0]), min(low[1], b[0]), min(low[2], c[0])
            high = max(high[0], a[1]), max(high[1], b[1]), max(high[2], c[1])

        centre = x[0]
        for k in range(3):
            centre = moved(centre, axes[k], (low[k] + high[k]) / 2)
            half = (high[k] - low[k]) / 2
            put_triple(tree.boxes, node, AXES + 3 * k, axes[k])
            put_triple(tree.boxes, node, ARMS + 3 * k, scaled(axes[k], half))
            tree.boxes[node, HALVES + k] = half
        put_triple(tree.boxes, node, CENTRE, centre)
        tree.shared[node] = _shared_vertex(triangles, first, end)
