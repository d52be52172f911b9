"""Weak scatterers, whose echo would drown in the incident wave's discretisation error.

On such a body the unknowns are the scattered field's. Inside, a wave of the body's own wave number is taken out
likewise, which has the incident one's phase at its centre. What drives the two fields is then only the small mismatch
of those waves on the surface, so all errors are relative to the echo.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._element.geometry import local_masses, positions, scaled_normals
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import shape_values
from dh2._solving.host_maps import factored
from dh2._space.matrices import assembled
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._equations.unknowns import Unknowns
from dh2.acoustics._model.sources import Case, Wave

_WEAK = 0.5  # the most by which the ratios of wave numbers and of densities differ from 1
_MOST_DECAY = 2  # of the inner wave against the outer one, across the body
_CLEARANCE = 2.0  # edges from a point source,
_DEGREE = 6  # beyond which a rule of this degree resolves its field
_FOR_A_DEGREE = 4  # more, for each degree of the functions or the geometry above 1: such elements are longer in waves


class Contrast:
    """The `cases` in which the weak `domains` are treated so, and the own `sides` and `nodes` round those."""

    def __init__(self, unknowns: Unknowns, cases: Sequence[Case], wavenumbers: Array, densities: Array) -> None:
        self._unknowns = unknowns
        self._geometry = unknowns.geometry
        self._cases = cases
        self._wavenumbers = wavenumbers
        self._densities = densities

        self.cases = [number for number, case in enumerate(cases) if case.domain == 0 and case.clearance > _CLEARANCE]
        self.domains = [domain for domain in range(len(wavenumbers)) if self.cases and self._is_weak(domain)]
        geometry = self._geometry
        self.sides = geometry.own_sides(np.isin(geometry.domain[:, ::-1], self.domains) & (geometry.domain == 0))
        self._table = unknowns.numbering.pressure.reshape(2 * geometry.count, -1)[self.sides]
        self.nodes = np.setdiff1d(self._table, [NONE])

    def _is_weak(self, domain: int) -> bool:
        """Whether it is a lone body in the model's own medium, and is much like that."""
        outer, inner = self._wavenumbers[[0, domain]]
        contrast = max(abs(inner / outer - 1), abs(self._densities[domain] / self._densities[0] - 1))
        is_like = contrast < _WEAK and abs((inner - outer).imag) * self._geometry.size < _MOST_DECAY
        return bool(is_like and domain in self._geometry.lone_bodies)

    def clear(self, loads: Array) -> None:
        """The incident wave satisfies the outer equation on these bodies by itself."""
        loads[np.ix_(np.array(self.cases, np.int64), self.nodes)] = 0

    @functools.cached_property
    def incident(self) -> Array:
        """(cases, unknowns): what to add to the unknown pressures on these bodies for the total ones."""
        waves = np.zeros((len(self._cases), self._unknowns.size), complex)
        places = self._unknowns.places[self.nodes]
        for case in self.cases:
            waves[case, self.nodes] = self._cases[case].wave(self._wavenumbers[0], places).value
        return waves

    def inner_wave(self, case: int, points: Array, elements: Array) -> Wave:
        """At (elements, …, dimension) points, in the bodies of these elements."""
        for_all_points = (slice(None), *[None] * (points.ndim - 2))
        geometry = self._geometry
        inner_sides = 2 * elements + 1 - geometry.shown[elements]
        wavenumbers = self._wavenumbers[geometry.domain.flat[inner_sides]][for_all_points]
        centres = geometry.body_boxes.mean(axis=1)[geometry.body.flat[inner_sides]][for_all_points]
        return self._cases[case].matched_wave(self._wavenumbers[0], points, wavenumbers, centres)

    @functools.cached_property
    def jumps(self) -> Array:
        """(2, cases, unknowns): what to add to the outer p and q for the inner ones, the latter as the outside sees it.

        They are the mismatch of the two waves, projected on the nodes' functions.
        """
        node_count = self._unknowns.size
        table = self._table
        loads = np.zeros((2, len(self._cases), node_count + 1), complex)
        for case in self.cases:
            np.add.at(loads[:, case].T, table, self._local_loads(case).transpose(1, 2, 0))

        degree = self._unknowns.degree
        mass = assembled(table, local_masses(self._geometry.own_nodes[self.sides // 2], degree, degree), node_count)
        solved = factored(mass[self.nodes][:, self.nodes]).solve(loads[:, :, self.nodes].reshape(-1, len(self.nodes)).T)
        loads[:, :, self.nodes] = solved.T.reshape(2, len(self._cases), -1)
        return loads[:, :, :-1]

    def _local_loads(self, case: int) -> Array:
        """(2, elements, shapes): the integrals of the mismatch in p, and in q, against the shape functions."""
        geometry = self._geometry
        degree = self._unknowns.degree
        rule = element_rule(geometry.mesh.dimension, _DEGREE + _FOR_A_DEGREE * (degree + geometry.mesh.order - 2))
        shapes = shape_values(degree, geometry.mesh.dimension, rule)
        nodes = geometry.own_nodes[self.sides // 2]
        normals = scaled_normals(nodes, rule) * (1 - 2 * (self.sides % 2))[:, None, None]
        density_ratio = (self._densities[0] / self._densities[geometry.domain.flat[self.sides ^ 1]])[:, None, None]

        points = positions(nodes, rule)
        outer = self._cases[case].wave(self._wavenumbers[0], points)
        inner = self.inner_wave(case, points, self.sides // 2)
        of_p = (outer.value - inner.value) * lengths_of(normals)
        of_q = np.einsum("eqi,eqi->eq", outer.gradient - density_ratio * inner.gradient, normals)
        return np.asarray(np.array([of_p, of_q]) @ (rule[:, WEIGHT:] * shapes))
