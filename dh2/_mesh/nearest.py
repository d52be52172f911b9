"""The nearest point of a surface to given points, and which side of it they are on."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, in_3d, lengths_of, unit
from dh2._element import geometry
from dh2._element.flat.geometry import edge_lengths, reference_coordinates
from dh2._element.mapping import foot_of, frame_at
from dh2._element.shape_functions import reference_nodes
from dh2._mesh.box_tree import AXES, CENTRE, DEEPEST, HALVES, BoxTree, box_tree, walls
from dh2._mesh.cutting import Corners, Triangles, corners_of
from dh2._mesh.topology import facets_of
from dh2._native.compiler import inline, inner, kernel
from dh2._native.threads import parallel_map
from dh2._native.triples import Triple, cross, dot, minus, moved, put_triple, triple

_BATCH = 4096
_AT_A_CORNER = 1e-9  # a barycentric coordinate below this is 0
# A point is on the surface within the rounding of single precision, or of five digits, but for tiny elements.
_ON_OF_COORDINATE = 1e-5
_ON_OF_EDGE = 1e-3


class Feet(NamedTuple):
    """For each point."""

    element: Array  # the nearest
    foot: Array  # the nearest point of that
    normal: Array  # a unit vector to the front: at an edge or a corner, the mean of the normals there by their angles
    height: Array  # the distance, negative behind the surface
    on_surface: Array


class _Curved(NamedTuple):
    """What the search needs of curved elements."""

    corner_count: int
    largest_sag: float
    element_of: Array  # each of the tree's triangles
    sags: Array
    maps: Array  # of each element, as `mapping.py` has them; none if all are flat


class _Found(NamedTuple):
    triangle: Array  # of the tree's
    foot: Array
    place: Array  # its u and v, on curved elements


def _angles(corners: Array) -> Array:
    """At each corner of each element. A segment's two count alike."""
    if corners.shape[1] == 2:
        return np.ones(corners.shape[:2])
    ahead = np.roll(corners, -1, axis=1) - corners
    behind = np.roll(corners, 1, axis=1) - corners
    cosines = (ahead * behind).sum(axis=2) / (lengths_of(ahead) * lengths_of(behind))
    return np.asarray(np.arccos(np.clip(cosines, -1, 1)))


class Nearest:
    def __init__(self, vertices: Array, elements: Array, nodes: Array) -> None:
        self._vertices = vertices
        self._elements = elements
        corners = vertices[elements]
        self.longest = across(np.maximum, edge_lengths(corners))  # of each element's edges

        points, triangles = walls(vertices, elements) if elements.shape[1] == 2 else (vertices, elements)
        self._tree, self._triangles, order = box_tree(Triangles(points, triangles, triangles, np.zeros(len(triangles))))
        self._element_of = order // (len(triangles) // len(elements))  # each of the tree's triangles

        self._nodes = nodes
        self.sags = geometry.sags(nodes)
        self._curved = self._curved_elements()

        # The sums of the normals round each vertex, and along each facet
        corner_count = elements.shape[1]
        at_corners = reference_nodes(1, corner_count)
        at_facets = (at_corners + np.roll(at_corners, -1, axis=0)) / 2 if corner_count == 3 else at_corners
        self._of_vertex = np.zeros(vertices.shape)
        np.add.at(self._of_vertex, elements, _angles(corners)[:, :, None] * self._unit_normals(at_corners))
        self._facet = facets_of(elements).of_element
        self._of_facet = np.zeros((self._facet.max() + 1, vertices.shape[1]))
        np.add.at(self._of_facet, self._facet, self._unit_normals(at_facets))

    def _unit_normals(self, places: Array) -> Array:
        return unit(geometry.scaled_normals(self._nodes, places))

    def _curved_elements(self) -> _Curved:
        dimension = self._nodes.shape[2]
        if not self.sags.any():
            return _Curved(dimension, 0.0, self._element_of, self.sags, np.zeros((0, 2, 2, 3)))
        origins = self._nodes[:, :1]
        maps = in_3d(geometry.monomial_coefficients(self._nodes - origins))
        maps[:, 0, 0] = in_3d(origins[:, 0])
        return _Curved(dimension, float(self.sags.max()), self._element_of, self.sags, maps)

    def __call__(self, points: Array) -> Feet:
        element, foot, place = self._feet(points)
        normal = self._normals(element, place)
        distance = lengths_of(points - foot)
        height = np.copysign(distance, ((points - foot) * normal).sum(axis=1))
        near = np.minimum(_ON_OF_COORDINATE * np.abs(self._vertices).max(), _ON_OF_EDGE * self.longest[element])
        return Feet(element, foot, normal, height, on_surface=distance <= near)

    def _feet(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's nearest element, its foot on that, and the foot's u and v."""
        count, dimension = points.shape
        given = np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - dimension))))
        triangle = np.zeros(count, np.int64)
        foot = np.zeros((count, 3))
        place = np.zeros((count, 2))

        def search(first: int) -> None:
            batch = slice(first, first + _BATCH)
            found = _Found(triangle[batch], foot[batch], place[batch])
            _search(self._triangles, self._tree, self._curved, given[batch], np.empty(DEEPEST, np.int64), found)

        parallel_map(search, range(0, count, _BATCH))
        element = self._element_of[triangle]
        foot = foot[:, :dimension]
        if not len(self._curved.maps):
            place = reference_coordinates(self._vertices[self._elements[element]], foot[:, None])[:, 0]
        return element, foot, place

    def _normals(self, element: Array, place: Array) -> Array:
        corner_count = self._elements.shape[1]
        shares = np.abs(np.column_stack([1 - place.sum(axis=1), place]))[:, :corner_count]
        touched = (shares > _AT_A_CORNER * shares.sum(axis=1, keepdims=True)).sum(axis=1)[:, None]

        own = unit(geometry.scaled_normals_in_each(self._nodes[element], place))
        at_vertex = self._of_vertex[self._elements[element, shares.argmax(axis=1)]]
        at_edge = self._of_facet[self._facet[element, (shares.argmin(axis=1) + 1) % corner_count]]
        normal = np.select([touched == 1, touched < corner_count], [at_vertex, at_edge], own)
        normal = np.where(lengths_of(normal)[:, None] > 1e-9, normal, own)  # those of a fold cancel
        return np.asarray(normal / lengths_of(normal)[:, None])


@inline
def _square(a: Triple, b: Triple) -> float:
    return float(dot(minus(a, b), minus(a, b)))


@inner
def _foot(x: Corners, point: Triple) -> Triple:
    normal = cross(minus(x[1], x[0]), minus(x[2], x[0]))
    inside = True
    best = x[0]  # on its sides
    for k in range(3):
        side = minus(x[(k + 1) % 3], x[k])
        arm = minus(point, x[k])
        inside &= dot(cross(side, arm), normal) > 0
        nearest = moved(x[k], side, min(max(dot(arm, side) / dot(side, side), 0.0), 1.0))
        best = nearest if _square(nearest, point) < _square(best, point) else best
    return moved(point, normal, -dot(minus(point, x[0]), normal) / dot(normal, normal)) if inside else best


@inner
def _gap(boxes: Array, node: int, point: Triple) -> float:
    """Squared."""
    arm = minus(point, triple(boxes, node, CENTRE))
    total = 0.0
    for k in range(3):
        total += max(abs(dot(arm, triple(boxes, node, AXES + 3 * k))) - boxes[node, HALVES + k], 0.0) ** 2
    return total


@kernel
def _search(triangles: Triangles, tree: BoxTree, curved: _Curved, points: Array, stack: Array, found: _Found) -> None:
    for p in range(len(points)):
        point = triple(points, p, 0)
        least = 1e150  # distance
        stack[0] = 1
        depth = 1
        while depth:
            depth -= 1
            node = stack[depth]
            if _gap(tree.boxes, node, point) >= (least + curved.largest_sag) ** 2:
                continue
            if 2 * node < len(tree.bounds):
                nearer = 2 * node + (_gap(tree.boxes, 2 * node + 1, point) < _gap(tree.boxes, 2 * node, point))
                stack[depth] = nearer ^ 1
                stack[depth + 1] = nearer
                depth += 2
                continue
            for t in range(tree.bounds[node, 0], tree.bounds[node, 1]):
                foot = _foot(corners_of(triangles, t), point)
                element = curved.element_of[t]
                u = v = 0.0
                if len(curved.maps):
                    if _square(foot, point) >= (least + curved.sags[element]) ** 2:
                        continue
                    u, v, _ = foot_of(curved.maps[element], curved.corner_count, point)
                    foot, _, _ = frame_at(curved.maps[element], u, v)
                distance = math.sqrt(_square(foot, point))
                if distance < least:
                    least = distance
                    found.triangle[p] = t
                    put_triple(found.foot, p, 0, foot)
                    found.place[p, 0], found.place[p, 1] = u, v
