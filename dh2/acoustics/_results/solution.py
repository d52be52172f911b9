"""The fields of a solved model, as (cases, …) arrays."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from dh2._arrays import Array
from dh2._element.geometry import positions, with_order
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import reference_nodes, shape_values
from dh2._errors import InputError
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves
from dh2._mesh.nodes import node_places
from dh2._native.threads import serial_blas
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.functions import Support
from dh2.acoustics._equations.layers import DOUBLE
from dh2.acoustics._model.boundary import ADMITTING, CONTINUOUS, DIRICHLET, MEDIUM
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.locating import Located, locate

PATTERN_SHARE = 0.03  # of the tolerance; a pattern is a sum that cancels


class Solution:
    """The (cases, unknowns) solution x of these equations. Fields are integrated to the equations' tolerance."""

    def __init__(self, equations: Equations, x: Array) -> None:
        self.equations = equations
        self.geometry = equations.geometry
        self.x = x

    def layers(self, domain: int, origin: Array | float = 0.0) -> Iterator[tuple[Support, Array, Array]]:
        """The supports that bear the domain's field, each with the densities of its single and its double layer."""
        for (own_domain, layer), own in self.equations.unknowns.layers.items():
            if own_domain != domain:
                continue
            density = self.equations.density(domain, layer, self.x)
            if not density.any():
                continue
            support = own.functions.support(origin)
            if layer == DOUBLE:
                yield support, np.zeros_like(density), density
            else:
                yield support, -density, np.zeros_like(density)

    def field(self, located: Located, total: bool) -> Array:
        """The pressure at these points: the total one, or without the sources' own field."""
        values = np.zeros((len(self.x), len(located.points)), complex)
        domains = np.maximum(located.domain, 0)
        for domain in np.unique(domains).tolist():
            at = np.flatnonzero(domains == domain)
            values[:, at] = self._of_layers(domain, located.points[at])
            values[:, at] += self._of_sources(domain, located.points[at], located.element[at], total)
        return np.asarray(values * located.sign)

    def _of_layers(self, domain: int, points: Array) -> Array:
        equations = self.equations
        wavenumber = complex(equations.wavenumbers[domain])
        values = np.zeros((len(self.x), len(points)), complex)
        with serial_blas():
            for (mesh, kind), single, double in self.layers(domain):
                layers = Layers(mesh, wavenumber, kind, equations.tolerance, equations.backend)
                values += layers.potential(points, single, double)
        return values

    def _of_sources(self, domain: int, points: Array, nearest_elements: Array, total: bool) -> Array:
        equations = self.equations
        values = np.zeros((len(self.x), len(points)), complex)
        for number, case in enumerate(equations.cases):
            if case.domain == domain and total:
                values[number] += case.wave(equations.wavenumbers[domain], points).value
            elif case.domain != domain and not total and self._is_in_the_open(case.domain):
                values[number] -= case.wave(equations.wavenumbers[case.domain], points).value
            if domain in equations.contrast.domains and number in equations.contrast.cases:
                values[number] += equations.contrast.inner_wave(number, points, nearest_elements).value
        return values

    def _is_in_the_open(self, domain: int) -> bool:
        """Whether the own field of a source there counts as such everywhere: outside, or in any of the rooms."""
        return domain == 0 or (domain > 0 and self.geometry.interior and self.geometry.domains[domain].fluid == MEDIUM)

    def pattern(self, directions: Sequence[Array]) -> Array:
        """(cases, directions): the far field, where each case has its own directions."""
        if self.geometry.interior:
            raise InputError("An interior model has no far field.")
        equations = self.equations
        values = np.zeros((len(self.x), len(directions[0])), complex)
        accuracy = PATTERN_SHARE * equations.tolerance
        for (mesh, kind), single, double in self.layers(0):
            waves = Waves(mesh, complex(equations.wavenumbers[0]), kind, accuracy, equations.backend)
            for case, own in enumerate(directions):
                values[case] += waves.pattern(own, single[case], double[case])
        return values

    @property
    def has_pressure(self) -> Array:
        """(elements, 2): the sides on which the traces have the pressure itself, and not only its jump or nothing."""
        geometry = self.geometry
        stands = np.where(geometry.is_sheet[:, None], self.equations.unknowns.fans.has_slope, geometry.is_active)
        return np.where(geometry.in_mirror, geometry.acting(*DIRICHLET, *ADMITTING, *CONTINUOUS), stands)

    @functools.cached_property
    def at_vertices(self) -> Array:
        return self.at_nodes(1)

    def on_sides(self, sides: Array) -> Array:
        """(cases, sides, shapes): the pressure on these own sides, from the traces or else from the field."""
        pressures = self.equations.traces(self.x)[0][:, sides // 2, sides % 2]
        is_unsolved = (self.geometry.in_mirror & ~self.has_pressure).flat[sides]
        if is_unsolved.any():
            pressures[:, is_unsolved] = self._projected(sides[is_unsolved] // 2)
        return np.asarray(pressures)

    def _projected(self, elements: Array) -> Array:
        """The polynomials that are nearest to the total pressure on these own elements."""
        degree = self.equations.unknowns.degree
        nodes = self.geometry.own_nodes[elements]
        rule = element_rule(nodes.shape[2], 2 * degree)
        points = positions(nodes, rule)
        values = self.field(locate(self.geometry, points.reshape(-1, nodes.shape[2])), total=True)
        shapes = shape_values(degree, nodes.shape[2], rule)
        fitting = np.linalg.solve((shapes.T * rule[:, WEIGHT]) @ shapes, shapes.T * rule[:, WEIGHT])
        return np.asarray(values.reshape(len(values), *points.shape[:2]) @ fitting.T)

    def at_nodes(self, degree: int) -> Array:
        """The total pressure at the mesh's nodes of that degree (`nodes.Numbering`), and 0 out of the fluid."""
        equations = self.equations
        geometry = self.geometry
        mesh = geometry.mesh
        places, table = node_places(mesh.vertices, mesh.elements, with_order(mesh.nodes, degree))
        wet = geometry.own_sides(geometry.is_shown & (geometry.domain != SOLID))
        solved = wet[self.has_pressure.flat[wet]]
        solved = solved[np.argsort(-geometry.domain.flat[solved], kind="stable")]  # at a junction, the last one stays

        values = np.zeros((len(self.x), len(places)), complex)
        if len(rest := np.setdiff1d(table[wet // 2], table[solved // 2])):
            values[:, rest] = self.field(locate(geometry, places[rest]), total=True)
        shapes = shape_values(equations.unknowns.degree, mesh.dimension, reference_nodes(degree, mesh.dimension))
        values[:, table[solved // 2]] = equations.traces(self.x)[0][:, solved // 2, solved % 2] @ shapes.T
        weak = np.unique(table[equations.contrast.sides // 2])
        for case in equations.contrast.cases:
            values[case, weak] += equations.cases[case].wave(equations.wavenumbers[0], places[weak]).value
        return values
