"""A space's functions at the points of one rule that resolves a plane wave on every element."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import geometry
from dh2._element.point_rules import degree_for_bend, stretch_of
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import shape_values
from dh2._mesh.mesh import Mesh
from dh2._space.kinds import SpaceKind


class Sampled(NamedTuple):
    """Some elements' points."""

    positions: Array  # (elements, points, dimension)
    normals: Array  # the same, each as long as the measure that a weight of 1 stands for; one an element, if it is flat


class WaveRule:
    """Integrates a kind of space's functions against waves of this wave number, to that accuracy."""

    def __init__(self, mesh: Mesh, kind: SpaceKind, wavenumber: complex, accuracy: float) -> None:
        self.mesh = mesh
        self.kind = kind
        self.wavenumber = wavenumber
        self.accuracy = accuracy
        self.table = kind.table(mesh)
        self.nodes = mesh.nodes

        bends = geometry.bends(self.nodes)
        phase = abs(wavenumber) * (geometry.longest_edges(self.nodes) * stretch_of(bends)).max() / 3
        degree = max(int(degree_for_bend(bends.max(), accuracy)) + 1, 2)
        while phase**degree / math.factorial(degree) > accuracy:
            degree += 1
        self.rule = element_rule(mesh.dimension, degree + max(kind.degree - 1, 0))
        self.weighted_shapes = shape_values(kind.degree, mesh.dimension, self.rule) * self.rule[:, WEIGHT:]
        self.of_nodes = shape_values(mesh.order, mesh.dimension, self.rule)

    def normals(self, nodes: Array) -> Array:
        """As `Sampled` has them."""
        return geometry.scaled_normals(nodes, self.rule[:1] if self.mesh.order == 1 else self.rule)

    def sampled(self, chosen: slice, origin: Array, unit: float) -> Sampled:
        """In coordinates that have this origin and unit."""
        nodes = (self.nodes[chosen] - origin) / unit
        return Sampled(self.of_nodes @ nodes, self.normals(nodes))

    def weighted(self, density: Array, chosen: slice) -> Array:
        """(elements, points): a density's values, times the rule's weights."""
        return np.asarray(density[self.table[chosen]] @ self.weighted_shapes.T)

    def load(self, direction: Array, factors: Array) -> Array:
        """For each function φ, the rule's sum of factor·φ·exp(iκ d·x). The factors are shaped as the normals are."""
        wave = np.exp(1j * self.wavenumber * (self.nodes @ direction @ self.of_nodes.T))
        local = ((wave * factors) @ self.weighted_shapes).ravel()
        function = self.table.ravel()
        size = self.kind.function_count(self.mesh)
        return np.bincount(function, local.real, size) + 1j * np.bincount(function, local.imag, size)
