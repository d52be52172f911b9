"""Flat elements, as the arrays that integration reads.

Everything is embedded in 3D: a segment is an element whose third corner repeats its first, in the plane z = 0, and
an evaluation point is one whose corners all coincide. A triangle begins at the corner opposite its shortest edge, so
"along" it is away from that corner, and "across" it is parallel to that edge. Elements are sorted along a
space-filling curve, so that neighbours in the list are neighbours in space.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._mesh.geometry import edge_lengths
from dh2._mesh.mesh import Mesh
from dh2._native.compiler import inline, kernel
from dh2._native.triples import Triple, cross, dot, length, minus, moved, put_triple, scaled, triple

# The columns of `Elements.facts`. The spine runs through the centroid, parallel to the longest edge, from BACK to
# FORTH; a plump element's has no length. LENGTH and WIDTH are the longest and the shortest edge.
CENTROID, NORMAL, SPINE, BACK, FORTH, LENGTH, WIDTH, MEASURE, _FACTS = 0, 3, 6, 9, 10, 11, 12, 13, 14
_CURVE_BITS = 21


class Elements(NamedTuple):
    corner_count: int
    corners: Array  # (elements, 9)
    facts: Array  # (elements, _FACTS)

    def where(self, chosen: Array) -> "Elements":
        return Elements(self.corner_count, self.corners[chosen], self.facts[chosen])

    def boxes(self) -> tuple[Array, Array]:
        """(elements, 3) each one's lowest coordinates, and its highest."""
        a, b, c = self.corners[:, :3], self.corners[:, 3:6], self.corners[:, 6:]
        return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)

    def bounds(self) -> tuple[Array, Array]:
        """The box around them all."""
        return self.corners.min(axis=0).reshape(3, 3).min(axis=0), self.corners.max(axis=0).reshape(3, 3).max(axis=0)


@dataclass(frozen=True)
class Frame:
    """Working coordinates: centred on the mesh, with a typical edge about 1 long."""

    origin: Array
    unit: float  # a power of two

    @staticmethod
    def of(mesh: Mesh) -> "Frame":
        corners = mesh.vertices[mesh.elements[:: len(mesh.elements) // 5000 + 1]]
        typical = np.median(edge_lengths(corners).max(axis=1))
        return Frame(np.median(corners[:, 0], axis=0), float(2.0 ** np.round(np.log2(typical))))

    def __call__(self, points: Array) -> Array:
        shifted: Array = (points - self.origin) / self.unit
        return shifted


def in_3d(points: Array) -> Array:
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


@inline
def corner(elements: Elements, element: int, which: int) -> Triple:
    return triple(elements.corners, element, 3 * which)


@inline
def point_in(elements: Elements, element: int, u: float, v: float) -> Triple:
    origin = corner(elements, element, 0)
    first, second = minus(corner(elements, element, 1), origin), minus(corner(elements, element, 2), origin)
    return moved(moved(origin, first, u), second, v)


@kernel
def _curve_keys(vertices: Array, cells: Array, low: Array, scale: float, keys: Array) -> None:
    """Morton's order of the centroids."""
    for element in range(len(cells)):
        key = 0
        for axis in range(3):
            total = 0.0
            for vertex in cells[element]:
                total += vertices[vertex, axis] - low[axis]
            whole = int(total / cells.shape[1] * scale)
            for bit in range(_CURVE_BITS):
                key |= (whole >> bit & 1) << (3 * bit + axis)
        keys[element] = key


@kernel
def _describe(vertices: Array, cells: Array, elements: Elements) -> None:
    """Fill `elements`, turning each triangle of `cells` so that it begins opposite its shortest edge."""
    count, facts = elements.corner_count, elements.facts
    for e in range(len(cells)):
        for _ in range(3):
            a, b = triple(vertices, cells[e, 0], 0), triple(vertices, cells[e, 1 % count], 0)
            c = triple(vertices, cells[e, 2 % count], 0)
            first, second, base = length(minus(b, a)), length(minus(c, a)), length(minus(c, b))
            if count < 3 or base <= min(first, second):
                break
            cells[e, 0], cells[e, 1], cells[e, 2] = cells[e, 1], cells[e, 2], cells[e, 0]
        for which, position in enumerate((a, b, c)):
            put_triple(elements.corners, e, 3 * which, position)
        normal = scaled(cross(minus(b, a), minus(c, b)), 0.5) if count == 3 else (b[1] - a[1], a[0] - b[0], 0.0)
        measure, longest = length(normal) if count > 1 else 1.0, max(first, second)
        centroid = moved(moved(a, minus(b, a), 1 / count), minus(c, a), 1 / count)
        end = b if first >= second else c
        spine, margin = scaled(minus(end, a), 1 / (longest + 1e-300)), 2 * measure / (longest + 1e-300) * (count == 3)
        put_triple(facts, e, CENTROID, centroid)
        put_triple(facts, e, NORMAL, scaled(normal, 1 / (measure + 1e-300)))
        put_triple(facts, e, SPINE, spine)
        facts[e, BACK] = min(dot(minus(a, centroid), spine) + margin, 0.0)
        facts[e, FORTH] = max(dot(minus(end, centroid), spine) - margin, 0.0)
        facts[e, LENGTH], facts[e, WIDTH], facts[e, MEASURE] = longest, base * (count == 3), measure


def sorted_elements(vertices: Array, cells: Array) -> tuple[Elements, Array, Array]:
    """The elements; which of the cells each one is; and the vertices at its corners."""
    vertices, cells, keys = in_3d(vertices), np.array(cells, np.int64), np.empty(len(cells), np.int64)
    low = np.array([column.min() for column in vertices.T])
    _curve_keys(vertices, cells, low, (2**_CURVE_BITS - 1) / ((vertices - low).max() + 1e-100), keys)
    order = np.argsort(keys, kind="stable")
    cells, elements = cells[order], Elements(cells.shape[1], np.empty((len(cells), 9)), np.empty((len(cells), _FACTS)))
    _describe(vertices, cells, elements)
    return elements, order, cells
