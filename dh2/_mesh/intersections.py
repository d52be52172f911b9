"""The pairs of elements that cut through each other, in near-linear time.

Two triangles with a common vertex cut only if the side opposite it, of one or the other, meets the second. That keeps
the search short in a fan.
"""

import numpy as np

from dh2._arrays import Array, across, unique_rows
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh.box_tree import ARMS, AXES, CENTRE, DEEPEST, HALVES, LEAF, BoxTree, axes_of, box_tree, span, walls
from dh2._mesh.cutting import Corners, Triangles, corners_of, cut
from dh2._mesh.topology import Facets, facets_of
from dh2._native.compiler import inline, kernel
from dh2._native.threads import parallel_map
from dh2._native.triples import dot, triple

_BATCH = 4096  # triangles
# The search gives up past so many pairs or steps for each triangle of a batch, which only heaps of triangles reach.
_MOST_PAIRS = 32
_MOST_STEPS = 4000
_SLACK_OF_COORDINATE = 4e-7  # single precision,
_SLACK_OF_EDGE = 1e-4  # but less for small elements far out


def intersections(vertices: Array, elements: Array, facets: Facets) -> tuple[Array, bool]:
    """The (pairs, 2) elements, and whether that is all of them."""
    if elements.shape[1] == 2:
        raised, standing = walls(vertices, elements)
        pairs, whole = intersections(raised, standing, facets_of(standing))
        return unique_rows(pairs // 2)[0], whole
    beyond = np.full(elements.size, -1)
    beyond[facets.sides] = np.roll(elements, 1, axis=1).ravel()[facets.sides[:, ::-1]]
    longest = across(np.maximum, edge_lengths(vertices[elements]))
    slack = np.minimum(_SLACK_OF_COORDINATE * np.abs(vertices).max(), _SLACK_OF_EDGE * longest)
    tree, triangles, order = box_tree(Triangles(vertices, elements, beyond.reshape(-1, 3), slack))
    given_up: list[int] = []

    def search(first: int) -> Array:
        found = np.empty((_MOST_PAIRS * _BATCH, 2), np.int64)
        if given_up:
            return found[:0]
        batch = first, min(first + _BATCH, len(order))
        count, whole = _search(triangles, tree, batch, np.empty(DEEPEST, np.int64), found)
        if not whole:
            given_up.append(first)
        return found[:count].copy()

    pairs = order[np.concatenate(parallel_map(search, range(0, len(order), _BATCH)))]
    return unique_rows(np.sort(pairs, axis=1))[0], not given_up


@inline
def _meets(x: Corners, axes: Corners, slack: float, boxes: Array, node: int) -> bool:
    """False if an axis of the box, or one of the triangle's two short ones, separates them."""
    centre = triple(boxes, node, CENTRE)
    for k in range(3):
        low, high = span(x, centre, triple(boxes, node, AXES + 3 * k))
        if max(low, -high) > boxes[node, HALVES + k] + slack:
            return False
    for axis in (axes[1], axes[2]):
        low, high = span(x, centre, axis)
        half = slack
        for k in range(3):
            half += abs(dot(axis, triple(boxes, node, ARMS + 3 * k)))
        if max(low, -high) > half:
            return False
    return True


@inline
def _lies_in_a_fan(tree: BoxTree, t: int) -> bool:
    """Whether all triangles of some box that holds it share a vertex."""
    node = 1
    while node < len(tree.bounds):
        if tree.shared[node] >= 0:
            return True
        node = 2 * node + (2 * t >= tree.bounds[node, 0] + tree.bounds[node, 1] - 1)
    return False


@inline
def _probe(triangles: Triangles, t: int, x: Corners, shared: int) -> Corners:
    """What of a triangle must meet a box: all of it, or the side opposite a vertex that the box shares with it."""
    probe = x
    for k in range(3):
        if triangles.corners[t, k] == shared:
            probe = x[(k + 1) % 3], x[(k + 2) % 3], x[(k + 2) % 3]
    return probe


@kernel
def _search(
    triangles: Triangles, tree: BoxTree, batch: tuple[int, int], stack: Array, found: Array
) -> tuple[int, bool]:
    """A pair is looked for from its first triangle, and from its second too if that lies in a fan."""
    count = 0
    steps = 0
    for t in range(batch[0], batch[1]):
        x = corners_of(triangles, t)
        axes = axes_of(x)
        looks_back = _lies_in_a_fan(tree, t)
        stack[0] = 1
        depth = 1
        while depth:
            steps += 1
            depth -= 1
            node = stack[depth]
            if tree.bounds[node, 1] <= t and not looks_back:
                continue
            if not _meets(_probe(triangles, t, x, tree.shared[node]), axes, triangles.slack[t], tree.boxes, node):
                continue
            if 2 * node < len(tree.bounds):
                stack[depth] = 2 * node
                stack[depth + 1] = 2 * node + 1
                depth += 2
                continue
            if count + LEAF > len(found) or steps > _MOST_STEPS * _BATCH:
                return count, False
            for u in range(tree.bounds[node, 0], tree.bounds[node, 1]):
                if (u > t or (looks_back and u < t)) and cut(triangles, min(t, u), max(t, u)):
                    found[count, 0] = t
                    found[count, 1] = u
                    count += 1
    return count, True
