"""Elements, as the arrays that kernels read. Their corners and most of their facts are those of their chords.

Everything is embedded in 3D: a segment is an element whose third corner repeats its first, in the plane z = 0, and
an evaluation point is one whose corners all coincide. A triangle begins at the corner opposite its shortest edge, so
"along" it is away from that corner, and "across" it is parallel to that edge. Elements are sorted along a
space-filling curve, so that neighbours in the list are neighbours in space.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, in_3d
from dh2._element import geometry
from dh2._element.shape_functions import degree_of, reordering
from dh2._native.compiler import inline, kernel
from dh2._native.triples import Triple, cross, dot, length, minus, moved, put_triple, scaled, triple

# The columns of `Elements.facts`:
CENTROID = 0  # three
NORMAL = 3  # three
SPINE = 6  # three: the direction of a line through the centroid, parallel to the longest edge
BACK = 9  # where the spine begins, from the centroid. A plump element's has no length.
FORTH = 10  # where it ends
LENGTH = 11  # the longest edge
WIDTH = 12  # a triangle's shortest edge
MEASURE = 13
SAG = 14  # 0 if it is flat; see `geometry.sags`
BEND = 15  # and `geometry.bends`
_FACTS = 16

_ROUNDING = 1e-13  # of the largest coordinate: no bulge at all
_CURVE_BITS = 21  # for each axis


class Elements(NamedTuple):
    corner_count: int
    corners: Array  # (elements, 9)
    facts: Array  # (elements, _FACTS)
    bulges: Array  # (elements, order + 1, order + 1, 3) their coefficients of uⁱ·vʲ; with none if all are flat

    @staticmethod
    def empty(count: int, corner_count: int) -> "Elements":
        return Elements(corner_count, np.empty((count, 9)), np.zeros((count, _FACTS)), np.empty((count, 0, 0, 3)))

    @property
    def size(self) -> int:
        return len(self.facts)

    @property
    def are_flat(self) -> bool:
        return bool(self.bulges.shape[1] == 0)

    @property
    def centroids(self) -> Array:
        """(elements, 3)."""
        return self.facts[:, CENTROID : CENTROID + 3]

    @property
    def normals(self) -> Array:
        """(elements, 3), of unit length."""
        return self.facts[:, NORMAL : NORMAL + 3]

    @property
    def lengths(self) -> Array:
        """Each one's longest edge."""
        return self.facts[:, LENGTH]

    @property
    def measures(self) -> Array:
        return self.facts[:, MEASURE]

    def where(self, chosen: Array) -> "Elements":
        return Elements(self.corner_count, self.corners[chosen], self.facts[chosen], self.bulges[chosen])

    def boxes(self) -> tuple[Array, Array]:
        """(elements, 3) each one's lowest coordinates, and its highest."""
        a, b, c = np.split(self.corners, 3, axis=1)
        sag = self.facts[:, SAG, None]
        return np.minimum(np.minimum(a, b), c) - sag, np.maximum(np.maximum(a, b), c) + sag

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest corner of the box around them all."""
        low = self.corners.min(axis=0).reshape(3, 3).min(axis=0)
        high = self.corners.max(axis=0).reshape(3, 3).max(axis=0)
        sag = self.facts[:, SAG].max()
        return low - sag, high + sag

    def lie_in_one_plane(self) -> bool:
        """Or, if they are segments, on one line."""
        corners = self.corners.reshape(-1, 3)
        normal = self.normals[self.measures.argmax()]
        thickness = np.ptp(corners @ normal) + np.abs(self.bulges @ normal).max(initial=0)
        return bool(thickness <= _ROUNDING * np.abs(corners).max())


@inline
def corner(elements: Elements, element: int, which: int) -> Triple:
    return triple(elements.corners, element, 3 * which)


@inline
def point_in(elements: Elements, element: int, u: float, v: float) -> Triple:
    """Where a point of the reference element lies on the chord."""
    origin = corner(elements, element, 0)
    first_edge = minus(corner(elements, element, 1), origin)
    second_edge = minus(corner(elements, element, 2), origin)
    return moved(moved(origin, first_edge, u), second_edge, v)


@kernel
def _curve_keys(vertices: Array, cells: Array, low: Array, scale: float, keys: Array) -> None:
    """Morton's order of the centroids: the bits of their three whole coordinates, interleaved."""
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


@inline
def _corners_of(vertices: Array, cell: Array) -> tuple[Triple, Triple, Triple]:
    a = triple(vertices, cell[0], 0)
    b = triple(vertices, cell[1 % len(cell)], 0)
    c = triple(vertices, cell[2 % len(cell)], 0)
    return a, b, c


@inline
def _begin_opposite_shortest_edge(vertices: Array, cell: Array) -> None:
    for _ in range(2):
        a, b, c = _corners_of(vertices, cell)
        if length(minus(c, b)) <= min(length(minus(b, a)), length(minus(c, a))):
            return
        cell[0], cell[1], cell[2] = cell[1], cell[2], cell[0]


@kernel
def _describe(vertices: Array, cells: Array, elements: Elements) -> None:
    """Fill `elements`, turning each triangle of `cells` so that it begins opposite its shortest edge."""
    count = elements.corner_count
    facts = elements.facts
    for e in range(len(cells)):
        if count == 3:
            _begin_opposite_shortest_edge(vertices, cells[e])
        a, b, c = _corners_of(vertices, cells[e])
        for which, position in enumerate((a, b, c)):
            put_triple(elements.corners, e, 3 * which, position)
        centroid = moved(moved(a, minus(b, a), 1 / count), minus(c, a), 1 / count)
        put_triple(facts, e, CENTROID, centroid)

        normal = scaled(cross(minus(b, a), minus(c, b)), 0.5) if count == 3 else (b[1] - a[1], a[0] - b[0], 0.0)
        measure = length(normal) if count > 1 else 1.0
        put_triple(facts, e, NORMAL, scaled(normal, 1 / (measure + 1e-300)))
        facts[e, MEASURE] = measure

        far_end = b if length(minus(b, a)) >= length(minus(c, a)) else c
        longest = length(minus(far_end, a))
        facts[e, LENGTH] = longest
        facts[e, WIDTH] = length(minus(c, b)) if count == 3 else 0.0

        # The spine stops short of both ends by the triangle's height.
        spine = scaled(minus(far_end, a), 1 / (longest + 1e-300))
        height = 2 * measure / (longest + 1e-300) if count == 3 else 0.0
        put_triple(facts, e, SPINE, spine)
        facts[e, BACK] = min(dot(minus(a, centroid), spine) + height, 0.0)
        facts[e, FORTH] = max(dot(minus(far_end, centroid), spine) - height, 0.0)


class SortedElements(NamedTuple):
    elements: Elements
    order: Array  # which of the given cells each one is
    first_corner: Array  # which of that cell's corners it begins at

    def rows_of(self, table: Array) -> Array:
        """From a table over the given cells' nodes, of any degree, to that over these elements' nodes."""
        corner_count = self.elements.corner_count
        degree = degree_of(table.shape[1], corner_count)
        turns = [tuple(np.roll(range(corner_count), -first).tolist()) for first in range(corner_count)]
        reorderings = np.array([reordering(degree, turn) for turn in turns])
        return np.asarray(table[self.order[:, None], reorderings[self.first_corner]])

    def curved(self, bulges: Array, offset: float) -> "SortedElements":
        """With these bulges at the given cells' nodes, unless they are all mere rounding.

        `offset` is how far the coordinates were moved, which took none of their rounding away.
        """
        elements = self.elements
        if np.abs(bulges).max() <= _ROUNDING * (np.abs(elements.corners).max() + offset):
            return self
        count = elements.corner_count
        own = self.rows_of(bulges)
        nodes = geometry.bulged(elements.corners.reshape(-1, 3, 3)[:, :count, :count], own)
        facts = elements.facts.copy()
        facts[:, SAG] = geometry.sags(nodes)
        facts[:, BEND] = geometry.bends(nodes)
        coefficients = in_3d(geometry.monomial_coefficients(own))
        return self._replace(elements=elements._replace(facts=facts, bulges=coefficients))


def sorted_elements(vertices: Array, cells: Array) -> SortedElements:
    """Describe the chords of a mesh's cells, in the order of the space-filling curve."""
    vertices = in_3d(vertices)
    cells = np.array(cells, np.int64)

    low = np.array([column.min() for column in vertices.T])
    scale = (2**_CURVE_BITS - 1) / ((vertices - low).max() + 1e-100)
    keys = np.empty(len(cells), np.int64)
    _curve_keys(vertices, cells, low, scale, keys)
    order = np.argsort(keys, kind="stable")

    cells = cells[order]
    elements = Elements.empty(*cells.shape)
    turned = cells.copy()
    _describe(vertices, turned, elements)
    return SortedElements(elements, order, first_corner=(cells == turned[:, :1]).argmax(axis=1))
