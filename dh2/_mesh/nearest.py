"""The nearest point of a surface to given points, and which side of it they are on."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, lengths_of
from dh2._element.flat.geometry import edge_lengths, scaled_normals
from dh2._mesh.box_tree import AXES, CENTRE, HALVES, BoxTree, box_tree, walls
from dh2._mesh.cutting import Corners, Triangles, corners_of
from dh2._mesh.topology import facets_of
from dh2._native.compiler import inline, inner, kernel
from dh2._native.threads import parallel_map
from dh2._native.triples import Triple, cross, dot, minus, moved, put_triple, triple

_BATCH = 4096
_AT_A_CORNER = 1e-9  # a barycentric coordinate below this is 0
# A point is on the surface within the rounding of single precision, or of five digits, but for tiny elements.
_ON_OF_COORDINATE, _ON_OF_EDGE = 1e-5, 1e-3


class Feet(NamedTuple):
    """For each point."""

    element: Array  # the nearest
    foot: Array  # the nearest point of that
    normal: Array  # a unit vector to the front: at an edge or a corner, the mean of the normals there by their angles
    height: Array  # the distance, negative behind the surface
    on_surface: Array


class Nearest:
    def __init__(self, vertices: Array, elements: Array) -> None:
        self._vertices, self._elements, corners = vertices, elements, vertices[elements]
        points, triangles = walls(vertices, elements) if elements.shape[1] == 2 else (vertices, elements)
        self._tree, self._triangles, order = box_tree(Triangles(points, triangles, triangles, np.zeros(len(triangles))))
        self._order, self.longest = order // (4 - elements.shape[1]), across(np.maximum, edge_lengths(corners))
        normals = scaled_normals(corners)
        self._of_element = normals = normals / lengths_of(normals)[:, None]
        self._facet, self._of_vertex = facets_of(elements).of_element, np.zeros(vertices.shape)
        self._of_facet = np.zeros((self._facet.max() + 1, vertices.shape[1]))
        ahead, behind = (np.roll(corners, step, axis=1) - corners for step in (-1, 1))
        cosines = (ahead * behind).sum(axis=2) / (lengths_of(ahead) * lengths_of(behind))
        angles = np.arccos(np.clip(cosines, -1, 1)) if elements.shape[1] == 3 else np.ones(elements.shape)
        np.add.at(self._of_vertex, elements, angles[:, :, None] * normals[:, None])
        np.add.at(self._of_facet, self._facet, normals[:, None])

    def __call__(self, points: Array) -> Feet:
        (count, dimension), found = points.shape, np.zeros(len(points), np.int64)
        given, foot = np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - dimension)))), np.zeros((count, 3))
        parallel_map(
            lambda at: _search(self._triangles, self._tree, given[at], np.empty(64, np.int64), found[at], foot[at]),
            [slice(first, first + _BATCH) for first in range(0, count, _BATCH)],
        )
        element, foot = self._order[found], foot[:, :dimension]
        normal, distance = self._normals(element, foot), lengths_of(points - foot)
        near = np.minimum(_ON_OF_COORDINATE * np.abs(self._vertices).max(), _ON_OF_EDGE * self.longest[element])
        return Feet(
            element, foot, normal, np.copysign(distance, ((points - foot) * normal).sum(axis=1)), distance <= near
        )

    def _normals(self, element: Array, foot: Array) -> Array:
        arms = self._vertices[self._elements[element]] - foot[:, None]
        if arms.shape[1] == 2:
            shares = lengths_of(arms)[:, ::-1]
        else:
            shares = lengths_of(np.cross(np.roll(arms, -1, axis=1), np.roll(arms, 1, axis=1)))
        touched = (shares > _AT_A_CORNER * shares.sum(axis=1, keepdims=True)).sum(axis=1)[:, None]
        at_vertex = self._of_vertex[self._elements[element, shares.argmax(axis=1)]]
        at_edge = self._of_facet[self._facet[element, (shares.argmin(axis=1) + 1) % arms.shape[1]]]
        normal = np.where(
            touched == 1, at_vertex, np.where(touched < arms.shape[1], at_edge, self._of_element[element])
        )
        normal = np.where(lengths_of(normal)[:, None] > 1e-9, normal, self._of_element[element])
        return np.asarray(normal / lengths_of(normal)[:, None])


@inline
def _square(a: Triple, b: Triple) -> float:
    return float(dot(minus(a, b), minus(a, b)))


@inner
def _foot(x: Corners, point: Triple) -> Triple:
    normal, inside, best = cross(minus(x[1], x[0]), minus(x[2], x[0])), True, x[0]
    for k in range(3):
        side, arm = minus(x[(k + 1) % 3], x[k]), minus(point, x[k])
        inside &= dot(cross(side, arm), normal) > 0
        nearest = moved(x[k], side, min(max(dot(arm, side) / dot(side, side), 0.0), 1.0))
        best = nearest if _square(nearest, point) < _square(best, point) else best
    return moved(point, normal, -dot(minus(point, x[0]), normal) / dot(normal, normal)) if inside else best


@inner
def _gap(boxes: Array, node: int, point: Triple) -> float:
    """Squared."""
    arm, total = minus(point, triple(boxes, node, CENTRE)), 0.0
    for k in range(3):
        total += max(abs(dot(arm, triple(boxes, node, AXES + 3 * k))) - boxes[node, HALVES + k], 0.0) ** 2
    return total


@kernel
def _search(triangles: Triangles, tree: BoxTree, points: Array, stack: Array, found: Array, feet: Array) -> None:
    for p in range(len(points)):
        point, least, depth, stack[0] = triple(points, p, 0), 1e300, 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if _gap(tree.boxes, node, point) >= least:
                continue
            if 2 * node < len(tree.bounds):
                nearer = 2 * node + (_gap(tree.boxes, 2 * node + 1, point) < _gap(tree.boxes, 2 * node, point))
                stack[depth], stack[depth + 1], depth = nearer ^ 1, nearer, depth + 2
                continue
            for t in range(tree.bounds[node, 0], tree.bounds[node, 1]):
                foot = _foot(corners_of(triangles, t), point)
                if _square(foot, point) < least:
                    least, found[p] = _square(foot, point), t
                    put_triple(feet, p, 0, foot)
