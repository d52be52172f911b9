"""Quadrature points on elements, and all that the near and the far field may ask about one.

They see an element only through `position`, `normal` and `weight` here: these are its mapping into space.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.mapping import frame_at, reference_measure, room_for, take_map
from dh2._element.rules import WEIGHT, U, V
from dh2._element.table import MEASURE, NORMAL, Elements, point_in
from dh2._native.compiler import inline, kernel, signed
from dh2._native.triples import Triple, cross, length, put_triple, scaled, triple

# The columns of `Points.curved`:
_POSITION = 0  # three
_NORMAL = 3  # three
_WEIGHT = 6
_COLUMNS = 7


class Points(NamedTuple):
    """A point is a node of a reference rule, on an element."""

    elements: Elements
    nodes: Array  # the catalogue's
    element: Array  # (points,) int32
    node: Array  # (points,) int32
    curved: Array  # (points, _COLUMNS); with no rows on flat elements, where all that is soon worked out again

    @staticmethod
    def of(elements: Elements, nodes: Array, element: Array, node: Array) -> "Points":
        rows = 0 if elements.are_flat else len(node)
        points = Points(elements, nodes, element.astype(np.int32), node.astype(np.int32), np.empty((rows, _COLUMNS)))
        if rows:
            _map(points, room_for(elements))
        return points

    def mapped(self) -> Array:
        """Their table as curved ones have it, whether they are or not."""
        if not self.elements.are_flat:
            return self.curved
        points = self._replace(curved=np.empty((len(self.node), _COLUMNS)))
        _map(points, room_for(self.elements))
        return points.curved

    def where(self, chosen: Array) -> "Points":
        curved = self.curved if self.elements.are_flat else self.curved[chosen]
        return self._replace(element=self.element[chosen], node=self.node[chosen], curved=curved)

    def shares(self) -> Array:
        """Each point's share of its element's measure."""
        return self.nodes[:, WEIGHT][self.node]

    def weights(self) -> Array:
        """Each point's weight in an integral over the surface."""
        if self.elements.are_flat:
            return np.asarray(self.shares() * self.elements.measures[self.element])
        return self.curved[:, _WEIGHT]


@kernel
def _map(points: Points, coefficients: Array) -> None:
    elements = points.elements
    for p in range(len(points.node)):
        if p == 0 or points.element[p] != points.element[p - 1]:
            take_map(elements, signed(points.element[p]), (0.0, 0.0, 0.0), coefficients)
        node = points.nodes[points.node[p]]
        u, v = (node[U], node[V]) if elements.corner_count > 1 else (0.0, 0.0)  # a point is the origin of its map
        place, by_u, by_v = frame_at(coefficients, u, v)
        across = cross(by_u, by_v)
        put_triple(points.curved, p, _POSITION, place)
        put_triple(points.curved, p, _NORMAL, scaled(across, 1 / (length(across) + 1e-300)))
        points.curved[p, _WEIGHT] = node[WEIGHT] * length(across) * reference_measure(elements.corner_count)


class Reaching(NamedTuple):
    """Elements, each with the distance beyond which its points are accurate enough."""

    elements: Elements
    reach: Array  # (elements,)

    def where(self, chosen: Array) -> "Reaching":
        return Reaching(self.elements.where(chosen), self.reach[chosen])


class Quadrature(NamedTuple):
    points: Points  # element by element, as they are made
    reaching: Reaching


@inline
def position(points: Points, p: int) -> Triple:
    if len(points.curved):
        return triple(points.curved, p, _POSITION)
    node = points.node[p]
    return point_in(points.elements, points.element[p], points.nodes[node, U], points.nodes[node, V])


@inline
def normal(points: Points, p: int) -> Triple:
    """Of unit length."""
    if len(points.curved):
        return triple(points.curved, p, _NORMAL)
    return triple(points.elements.facts, points.element[p], NORMAL)


@inline
def weight(points: Points, p: int) -> float:
    """In an integral over the surface."""
    if len(points.curved):
        return float(points.curved[p, _WEIGHT])
    return float(points.nodes[points.node[p], WEIGHT] * points.elements.facts[points.element[p], MEASURE])
