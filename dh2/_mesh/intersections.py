"""The pairs of elements that cut through each other, in near-linear time.

Triangles lie in a balanced tree of boxes. Each box is turned like one of its triangles, so that long slivers at any
angle have thin ones. In a fan all boxes meet at one vertex, so a box notes a vertex that all its triangles share.
Two triangles with a common vertex cut only if the side opposite it, of one or the other, meets the second.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, unique_rows
from dh2._mesh.cutting import Corners, Triangles, corners_of, cut, unit
from dh2._mesh.geometry import edge_lengths
from dh2._mesh.topology import Facets, facets_of
from dh2._native.compiler import inline, inner, kernel
from dh2._native.threads import parallel_map
from dh2._native.triples import Triple, cross, dot, minus, moved, put_triple, scaled, triple

_LEAF, _BATCH = 8, 4096  # triangles
# The search gives up past so many pairs or steps for each triangle of a batch, which only heaps of triangles reach.
_MOST_PAIRS, _MOST_STEPS = 32, 4000
_SLACK_OF_COORDINATE, _SLACK_OF_EDGE = 4e-7, 1e-4  # single precision, but less for small elements far out
CENTRE, ARMS, AXES, HALVES, _BOX = 0, 3, 12, 21, 24  # a box's columns; its arms are its axes times its half-widths


class _Tree(NamedTuple):
    """Node n has the children 2n and 2n + 1, and the triangles `bounds[n, 0] : bounds[n, 1]`."""

    bounds: Array
    boxes: Array
    shared: Array  # (nodes,) a vertex of all its triangles, or -1


def intersections(vertices: Array, elements: Array, facets: Facets) -> tuple[Array, bool]:
    """The (pairs, 2) elements, and whether that is all of them."""
    if elements.shape[1] == 2:  # segments cross where the walls that stand on them do
        height = np.median(edge_lengths(vertices[elements]))
        raised = np.concatenate([np.insert(vertices, 2, z, axis=1) for z in (0, height)])
        ends = np.column_stack([elements, elements + len(vertices)])
        walls = ends[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
        pairs, whole = intersections(raised, walls, facets_of(walls))
        return unique_rows(pairs // 2)[0], whole
    corners, beyond = vertices[elements], np.full(elements.size, -1)
    beyond[facets.sides] = np.roll(elements, 1, axis=1).ravel()[facets.sides[:, ::-1]]
    slack = np.minimum(
        _SLACK_OF_COORDINATE * np.abs(vertices).max(), _SLACK_OF_EDGE * across(np.maximum, edge_lengths(corners))
    )
    nodes = 2 << int(np.ceil(np.log2(max(len(elements) / _LEAF, 1))))
    tree = _Tree(np.zeros((nodes, 2), np.int64), np.zeros((nodes, _BOX)), np.zeros(nodes, np.int64))
    rows = np.column_stack([across(np.add, corners), np.arange(len(elements))])
    rows = np.ascontiguousarray(rows)
    _halve(rows, tree.bounds)
    order = rows[:, 3].astype(np.int64)
    triangles = Triangles(
        np.array(vertices, order="C"), np.ascontiguousarray(elements[order]), beyond.reshape(-1, 3)[order], slack[order]
    )
    parallel_map(lambda level: _fit_boxes(triangles, tree, 1 << level), range(nodes.bit_length() - 1))
    given_up: list[int] = []

    def search(first: int) -> Array:
        found = np.empty((_MOST_PAIRS * _BATCH, 2), np.int64)
        if given_up:
            return found[:0]
        count, whole = _search(triangles, tree, (first, min(first + _BATCH, len(order))), np.empty(64, np.int64), found)
        if not whole:
            given_up.append(first)
        return found[:count].copy()

    pairs = order[np.concatenate(parallel_map(search, range(0, len(order), _BATCH)))]
    return unique_rows(np.sort(pairs, axis=1))[0], not given_up


@kernel
def _halve(rows: Array, bounds: Array) -> None:
    """Splits the rows (x, y, z, number) at their median on their widest axis, by Hoare's selection, level by level."""
    bounds[1, 1] = len(rows)
    for node in range(1, len(bounds) // 2):
        first, end = bounds[node, 0], bounds[node, 1]
        axis, widest, middle = 0, 0.0, (first + end) // 2
        for k in range(3):
            low = high = rows[first, k]
            for i in range(first, end, 1 + (end - first) // 256):
                low, high = min(low, rows[i, k]), max(high, rows[i, k])
            if high - low > widest:
                axis, widest = k, high - low
        left, right, seed = first, end - 1, node
        while left < right:
            seed = (seed * 1103515245 + 12345) % 2147483647
            i, j, pivot = left, right, rows[left + seed % (right - left + 1), axis]
            while i <= j:
                while rows[i, axis] < pivot:
                    i += 1
                while rows[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    for k in range(4):
                        rows[i, k], rows[j, k] = rows[j, k], rows[i, k]
                    i, j = i + 1, j - 1
            left, right = i if j < middle else left, j if middle < i else right
        bounds[2 * node, 0], bounds[2 * node, 1] = first, middle
        bounds[2 * node + 1, 0], bounds[2 * node + 1, 1] = middle, end


@inner
def _axes(x: Corners) -> Corners:
    """Along the triangle's longest side, across it, and its normal."""
    along = minus(x[1], x[0])
    for side in (minus(x[2], x[1]), minus(x[0], x[2])):
        along = side if dot(side, side) > dot(along, along) else along
    along = unit(along)
    sideways = unit(cross(cross(minus(x[1], x[0]), minus(x[2], x[0])), along))
    return along, sideways, cross(along, sideways)


@inline
def _span(x: Corners, origin: Triple, axis: Triple) -> tuple[float, float]:
    a, b, c = dot(minus(x[0], origin), axis), dot(minus(x[1], origin), axis), dot(minus(x[2], origin), axis)
    return min(a, b, c), max(a, b, c)


@inline
def _has(triangles: Triangles, t: int, vertex: int) -> bool:
    return bool((triangles.corners[t, 0] == vertex) | (triangles.corners[t, 1] == vertex)) | bool(
        triangles.corners[t, 2] == vertex
    )


@kernel
def _fit_boxes(triangles: Triangles, tree: _Tree, first_node: int) -> None:
    """Those of one level."""
    for node in range(first_node, 2 * first_node):
        first, end = tree.bounds[node, 0], tree.bounds[node, 1]
        x = corners_of(triangles, (first + end) // 2)
        axes, centre, low, high = _axes(x), x[0], (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for t in range(first, end):
            y = corners_of(triangles, t)
            a, b, c = _span(y, x[0], axes[0]), _span(y, x[0], axes[1]), _span(y, x[0], axes[2])
            low = min(low[0], a[0]), min(low[1], b[0]), min(low[2], c[0])
            high = max(high[0], a[1]), max(high[1], b[1]), max(high[2], c[1])
        for k in range(3):
            centre, half = moved(centre, axes[k], (low[k] + high[k]) / 2), (high[k] - low[k]) / 2
            put_triple(tree.boxes, node, AXES + 3 * k, axes[k])
            put_triple(tree.boxes, node, ARMS + 3 * k, scaled(axes[k], half))
            tree.boxes[node, HALVES + k] = half
        put_triple(tree.boxes, node, CENTRE, centre)
        tree.shared[node] = -1
        for k in range(3):
            t = first
            while t < end and _has(triangles, t, triangles.corners[first, k]):
                t += 1
            if t == end:
                tree.shared[node] = triangles.corners[first, k]


@inline
def _meets(x: Corners, axes: Corners, slack: float, boxes: Array, node: int) -> bool:
    """False if an axis of the box, or one of the triangle's two short ones, separates them."""
    centre = triple(boxes, node, CENTRE)
    for k in range(3):
        low, high = _span(x, centre, triple(boxes, node, AXES + 3 * k))
        if max(low, -high) > boxes[node, HALVES + k] + slack:
            return False
    for axis in (axes[1], axes[2]):
        (low, high), half = _span(x, centre, axis), slack
        for k in range(3):
            half += abs(dot(axis, triple(boxes, node, ARMS + 3 * k)))
        if max(low, -high) > half:
            return False
    return True


@kernel
def _search(triangles: Triangles, tree: _Tree, batch: tuple[int, int], stack: Array, found: Array) -> tuple[int, bool]:
    """A pair is looked for from its first triangle, and from its second too if that lies in a fan."""
    count, steps = 0, 0
    for t in range(batch[0], batch[1]):
        x, depth, fanned = corners_of(triangles, t), 1, False
        axes, stack[0] = _axes(x), 1
        node = 1
        while node < len(tree.bounds):
            fanned |= tree.shared[node] >= 0
            node = 2 * node + (2 * t >= tree.bounds[node, 0] + tree.bounds[node, 1] - 1)
        while depth:
            depth, steps = depth - 1, steps + 1
            node, probe = stack[depth], x
            if tree.bounds[node, 1] <= t and not fanned:
                continue
            for k in range(3):
                if triangles.corners[t, k] == tree.shared[node]:
                    probe = x[(k + 1) % 3], x[(k + 2) % 3], x[(k + 2) % 3]
            if not _meets(probe, axes, triangles.slack[t], tree.boxes, node):
                continue
            if 2 * node < len(tree.bounds):
                stack[depth], stack[depth + 1], depth = 2 * node, 2 * node + 1, depth + 2
                continue
            if count + _LEAF > len(found) or steps > _MOST_STEPS * _BATCH:
                return count, False
            for u in range(tree.bounds[node, 0], tree.bounds[node, 1]):
                if (u > t or (fanned and u < t)) and cut(triangles, min(t, u), max(t, u)):
                    found[count, 0], found[count, 1], count = t, u, count + 1
    return count, True
