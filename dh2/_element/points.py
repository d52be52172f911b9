"""Quadrature points on elements, and all that the near and the far field may ask about one.

They see an element only through `position`, `normal` and `weights` here: these are its mapping into space.
"""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._element.flat.table import MEASURE, NORMAL, Elements, point_in
from dh2._element.rules import WEIGHT, U, V
from dh2._element.shape_functions import weighted_shapes
from dh2._native.compiler import inline
from dh2._native.triples import Triple, triple


class Points(NamedTuple):
    """A point is a node of a reference rule, on an element."""

    elements: Elements
    nodes: Array  # the catalogue's
    element: Array  # (points,) int32
    node: Array  # (points,) int32

    def where(self, chosen: Array) -> "Points":
        return self._replace(element=self.element[chosen], node=self.node[chosen])

    def shares(self) -> Array:
        """Each point's share of its element's measure."""
        return self.nodes[:, WEIGHT][self.node]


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
    node = points.node[p]
    return point_in(points.elements, points.element[p], points.nodes[node, U], points.nodes[node, V])


@inline
def normal(points: Points, p: int) -> Triple:
    """Of unit length."""
    return triple(points.elements.facts, points.element[p], NORMAL)


@inline
def weights(points: Points, p: int, shape_count: int) -> Triple:
    """The point's weight in an integral over the surface, times each shape function."""
    node = points.node[p]
    weight = points.nodes[node, WEIGHT] * points.elements.facts[points.element[p], MEASURE]
    return weighted_shapes(shape_count, points.nodes[node, U], points.nodes[node, V], weight)
