"""A space's functions at the points of one rule that resolves a plane wave on every element."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.flat.geometry import edge_lengths, scaled_normals
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import linear_values
from dh2._mesh.mesh import Mesh
from dh2._space.kinds import SpaceKind


class Sampled(NamedTuple):
    """Some elements' points."""

    positions: Array  # (elements, points, dimension)
    normals: Array  # (elements, dimension), as long as each element's measure


class WaveRule:
    """Integrates a kind of space's functions against waves of this wave number, to that accuracy."""

    def __init__(self, mesh: Mesh, kind: SpaceKind, wavenumber: complex, accuracy: float) -> None:
        self.mesh = mesh
        self.kind = kind
        self.wavenumber = wavenumber
        self.accuracy = accuracy
        self.table = kind.table(mesh)

        phase = abs(wavenumber) * edge_lengths(mesh.vertices[mesh.elements]).max() / 3
        degree = 2
        while phase**degree / math.factorial(degree) > accuracy:
            degree += 1
        self.rule = element_rule(mesh.dimension, degree)
        self._linear = linear_values(self.rule, mesh.dimension)

    def sampled(self, chosen: slice, origin: Array, unit: float) -> Sampled:
        """In coordinates that have this origin and unit."""
        corners = (self.mesh.vertices[self.mesh.elements[chosen]] - origin) / unit
        return Sampled(self._linear @ corners, scaled_normals(corners))

    def weighted(self, density: Array, chosen: slice) -> Array:
        """(elements, points): a density's values, times the rule's weights."""
        local = density[self.table[chosen]]
        values = local @ self._linear.T if self.kind.degree else local
        return np.asarray(values * self.rule[:, WEIGHT])

    def load(self, corners: Array, direction: Array, factors: Array) -> Array:
        """For each function φ, Σ factor·mean(φ·exp(iκ d·x)) over the mesh's elements, which have these corners."""
        wave = np.exp(1j * self.wavenumber * (corners @ direction @ self._linear.T))
        local = factors[:, None] * (wave @ (self.rule[:, WEIGHT:] * self._linear))
        if self.kind.degree == 0:  # the constant is the sum of the linear shape functions
            return np.asarray(local.sum(axis=1))
        function = self.table.ravel()
        return np.bincount(function, local.real.ravel()) + 1j * np.bincount(function, local.imag.ravel())
