"""Weak scatterers, whose echo would drown in the incident wave's discretisation error.

On such a body the unknowns are the scattered field's. Inside, a wave of the body's own wave number that has the
incident
one's phase at its centre is taken out likewise. What drives the two is then only the small mismatch of those waves on
the surface, so all errors are relative to the echo.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._assembly.rules import element_rule
from dh2._mesh.geometry import scaled_normals
from dh2._mesh.unknowns import assembled, local_masses
from dh2._solving.laplacian import factored
from dh2.acoustics._sources import Case
from dh2.acoustics._unknowns import Unknowns

_WEAK = 0.5  # the most by which the ratios of wave numbers and of densities differ from 1
_CLEARANCE, _DEGREE = 2.0, 6  # edges from a point source, beyond which a rule of this degree resolves its field


class Contrast:
    def __init__(self, unknowns: Unknowns, cases: Sequence[Case], wavenumbers: Array, densities: Array) -> None:
        self._unknowns, self._cases, self._wavenumbers, self._densities = unknowns, cases, wavenumbers, densities
        g = unknowns.geometry
        self.cases = [n for n, case in enumerate(cases) if case.domain == 0 and case.clearance > _CLEARANCE]
        self.domains = [
            number
            for number, domain in enumerate(g.domains)
            if domain.outside == 0 and self.cases and not (g.front == number).any()
            if max(abs(wavenumbers[number] / wavenumbers[0] - 1), abs(densities[number] / densities[0] - 1)) < _WEAK
            if abs((wavenumbers[number] - wavenumbers[0]).imag) * g.size < 2
        ]
        self.elements = np.flatnonzero(np.isin(g.back[: g.count], self.domains))
        self.nodes = np.setdiff1d(unknowns.nodes.table[self.elements], [-1])

    def clear(self, loads: Array) -> None:
        """The incident wave satisfies the outer equation on these bodies by itself."""
        loads[np.ix_(np.array(self.cases, np.int64), self.nodes)] = 0

    @functools.cached_property
    def incident(self) -> Array:
        """(cases, unknowns): what to add to the unknown pressures on these bodies for the total ones."""
        waves = np.zeros((len(self._cases), self._unknowns.size), complex)
        for case in self.cases:
            waves[case, self.nodes], _ = self._cases[case].waves(
                self._wavenumbers[0], self._unknowns.places[self.nodes]
            )
        return waves

    def inner_wave(self, case: int, points: Array, elements: Array) -> tuple[Array, Array]:
        """At (elements, …, dimension) points, in the bodies of these elements."""
        g, spread = self._unknowns.geometry, (slice(None), *[None] * (points.ndim - 2))
        inner = self._wavenumbers[g.back[elements]][spread], g.centre[elements][spread]
        return self._cases[case].waves(self._wavenumbers[0], points, inner)

    @functools.cached_property
    def jumps(self) -> Array:
        """(2, cases, nodes): what to add to the outer p and q for the inner ones, the latter as the outside sees it."""
        u, g, at = self._unknowns, self._unknowns.geometry, self.elements
        rule, corners, table = element_rule(g.mesh.dimension, _DEGREE), u.corners[at], u.nodes.table[at]
        shapes = np.column_stack([1 - rule[:, 0] - rule[:, 1], rule[:, :2]])[:, : g.mesh.dimension]
        normals, points = scaled_normals(corners) * np.where(g.turned[at], -1, 1)[:, None], shapes @ corners
        lighter = (self._densities[0] / self._densities[g.back[at]])[:, None, None]
        loads = np.zeros((2, len(self._cases), u.nodes.own + 1), complex)
        for case in self.cases:
            (a, slope_a), (b, slope_b) = (
                self._cases[case].waves(self._wavenumbers[0], points),
                self.inner_wave(case, points, at),
            )
            both = (a - b) * lengths_of(normals)[:, None], np.einsum("eqi,ei->eq", slope_a - lighter * slope_b, normals)
            np.add.at(loads[:, case].T, table, (np.array(both) @ (rule[:, 2:] * shapes)).transpose(1, 2, 0))
        mass = assembled(table, local_masses(corners), u.nodes.own)[self.nodes][:, self.nodes]
        solved = factored(mass).solve(loads[:, :, self.nodes].reshape(-1, len(self.nodes)).T)
        loads[:, :, self.nodes] = solved.T.reshape(2, len(self._cases), -1)
        return loads[:, :, :-1]
