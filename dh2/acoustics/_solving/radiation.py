"""How strongly the field of a solution depends on errors in it.

A small hard body, or one that oscillates, radiates only what is left when large terms have cancelled. The same holds
for a body whose loud inside is hardly heard outside. A small relative error on the surface is then a large one in the
fluid. So the field is sampled in a few directions far off, and at a few points round each body that is small in waves.
It is also sampled on hard sheets, whose unknown is the pressure's jump: on the quiet side the pressure is far smaller.
And it is sampled where a weak scatterer's echo returns, which is far fainter than what that scatters ahead.
In a room it is sampled all along the walls, since in a duct below its cut-off the field dies away.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, some_of
from dh2._backend.cpu import CPU
from dh2._element.flat.geometry import edge_lengths, measures, scaled_normals
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves, far_field_factor
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.functions import BasisFunctions
from dh2.acoustics._equations.layers import DOUBLE
from dh2.acoustics._model.boundary import CONTINUOUS, DIRICHLET
from dh2.acoustics._model.locating import Located, locate
from dh2.acoustics._solving.levels import Levels

_DIRECTIONS = 6  # enough for the mean square of a monopole and a dipole, which are what cancellation leaves
_ROUGH = 10  # working tolerances: the accuracy of these fields
_EFFICIENCY = 0.7  # of a surface that is large in wavelengths: its far field over that of a pulsating one
_SMALL = 2.0  # κ·size, below which a body's near field is not like its far field
_MOST_BODIES = 12  # that get points round them: the largest, the smallest, and evenly between
_DISTANCE = 1.5  # of those points from a body's centre, in its sizes
_ON_A_SHEET = 6  # points on each hard sheet, and each named part of one
_IN_A_ROOM = 12  # places
_MOST_SHEETS = 12  # the smallest come first


class Cancellation(NamedTuple):
    """For each case, the strongest field that densities of the solution's size could have, over its own."""

    of_unknowns: Array  # times the share of that which an error in them is likely to have
    of_all: Array  # with the given densities


def _spread_directions(dimension: int) -> Array:
    """A spiral, which lies in no plane of symmetry."""
    number = np.arange(_DIRECTIONS) + 0.5
    if dimension == 2:
        angle = 2 * np.pi * number / _DIRECTIONS + 0.2
        return np.column_stack([np.cos(angle), np.sin(angle)])
    angle = np.pi * (3 - math.sqrt(5)) * number
    height = 1 - 2 * number / _DIRECTIONS
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


class _Samples:
    """Some values of a domain's field, as linear functions of each layer's density.

    `functionals` has a (values, functions) matrix for each layer. `incident` is what the sources add to the values.
    """

    likely_share = 0.2  # of the strongest field that an error of its size could have; set on random models
    margin = 1.0  # on the field of a likely error

    def __init__(self, domain: int, functionals: dict[str, Array], incident: Array | float = 0.0) -> None:
        self.domain = domain
        self.layers = list(functionals)
        self.incident = incident
        self._functionals = functionals

    def values(self, densities: dict[tuple[int, str], Array]) -> Array:
        """(cases, values): the layers' field."""
        terms = [densities[self.domain, layer] @ each.T for layer, each in self._functionals.items()]
        return np.asarray(np.sum(terms, axis=0))

    def strongest(self, layer: str, density: Array) -> Array:
        """For each case, about the most that any density of this one's size could give."""
        return _root_mean_square(np.abs(density) @ np.abs(self._functionals[layer]).T)


class _SheetSamples(_Samples):
    """A value on a sheet has half the jump at that very place. Its error is no mean of many, and so scatters more."""

    likely_share = 1.0
    margin = 2.0


class _EchoSamples(_Samples):
    """One value for each case, which has the row of that number in the functionals."""

    margin = 2.0  # the error of a single value scatters more than a mean's

    def values(self, densities: dict[tuple[int, str], Array]) -> Array:
        return np.diagonal(super().values(densities))[:, None]

    def strongest(self, layer: str, density: Array) -> Array:
        return np.asarray((np.abs(density) * np.abs(self._functionals[layer])).sum(axis=1))


class _FarSamples(_Samples):
    def __init__(self, equations: Equations) -> None:
        self._layers = _layers_of(equations, 0)
        self._dimension = equations.geometry.mesh.dimension
        self._wavenumber = _far_wavenumber(equations)
        self._factor = far_field_factor(self._dimension, self._wavenumber)
        super().__init__(0, _far_functionals(equations, _spread_directions(self._dimension)))

    def strongest(self, layer: str, density: Array) -> Array:
        """No density is in phase for all directions at once, so this is a bound on their mean, body by body."""
        areas_by_body = self._layers[layer].areas_by_body
        areas: Array = areas_by_body.sum(axis=1)
        peaks = np.abs(density).max(axis=1, keepdims=True) + 1e-300
        means = peaks * np.sqrt((areas_by_body @ (np.abs(density / peaks) ** 2).T).T / areas)

        kappa = abs(self._wavenumber)
        full_angle = 2 * np.pi * (self._dimension - 1)
        when_small = abs(self._factor) * areas
        when_large = _EFFICIENCY * np.sqrt(areas / full_angle)
        if layer == DOUBLE:
            gains = np.minimum(when_small * kappa / self._dimension, when_large)
        else:
            gains = np.minimum(when_small, when_large / kappa)
        return np.asarray(means @ gains)


def _near_samples(equations: Equations) -> list[_Samples]:
    """One set for each of some small bodies."""
    geometry = equations.geometry
    wavenumber = complex(equations.wavenumbers[0])
    bodies = np.unique(geometry.body.flat[geometry.own_sides(geometry.is_active & (geometry.domain == 0))])
    bodies = bodies[(bodies > 0) & (abs(wavenumber) * geometry.body_sizes[bodies] < _SMALL)]
    if not len(bodies):
        return []
    bodies = bodies[np.argsort(geometry.body_sizes[bodies], kind="stable")]
    bodies = bodies[some_of(len(bodies), _MOST_BODIES)]

    arms = _DISTANCE * geometry.body_sizes[bodies, None, None] * _spread_directions(geometry.mesh.dimension)
    return _sets_round(equations, 0, geometry.body_boxes[bodies].mean(axis=1)[:, None] + arms)


def _room_samples(equations: Equations, domain: int) -> list[_Samples]:
    """One set for each of some places before the walls of a bounded domain, from one end of it to the other."""
    geometry = equations.geometry
    is_wall = geometry.is_active & ~geometry.in_mirror & ~geometry.having(*CONTINUOUS)
    walls = geometry.own_sides(is_wall & (geometry.domain == domain))
    if not len(walls):
        return []
    centres = geometry.regions.middles(walls // 2)
    along_the_room = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    chosen = along_the_room[some_of(len(walls), _IN_A_ROOM)]

    corners = geometry.vertices[geometry.facing(geometry.cells[walls[chosen] // 2], walls[chosen])]
    normals = scaled_normals(corners) / measures(corners)[:, None]
    heights = edge_lengths(corners).min(axis=1)[:, None, None]
    arms = heights * (0.5 * normals[:, None] + 0.25 * _spread_directions(geometry.mesh.dimension))
    return _sets_round(equations, domain, centres[chosen, None] + arms)


def _sets_round(equations: Equations, domain: int, points: Array) -> list[_Samples]:
    """A set for each row of (places, directions, dimension) points, of those that lie in the domain."""
    located = locate(equations.geometry, np.concatenate(points))
    functionals = _functionals_at(equations, domain, located.points)
    in_fluid = np.flatnonzero(located.domain == domain)
    sets = [in_fluid[at] for _, at in groups(in_fluid // _DIRECTIONS)]
    return [_Samples(domain, {layer: each[chosen] for layer, each in functionals.items()}) for chosen in sets]


def _sheet_samples(equations: Equations) -> list[_Samples]:
    """One set for each of some sheets with a jump, and named parts of them: the total pressure on their fronts."""
    geometry = equations.geometry
    has_jump = (geometry.is_sheet & ~geometry.having(*DIRICHLET).all(axis=1))[: geometry.count]
    on_sheets = np.flatnonzero(has_jump)
    if not len(on_sheets):
        return []
    surfaces = [on_sheets[at] for _, at in groups(geometry.regions.shell[on_sheets])]
    surfaces += [part[has_jump[part]] for part in geometry.mesh.parts.values()]

    sets: list[_Samples] = []
    for elements in sorted(filter(len, surfaces), key=len)[:_MOST_SHEETS]:
        chosen = elements[some_of(len(elements), _ON_A_SHEET)]
        sets += _total_pressures(equations, locate(geometry, geometry.regions.middles(chosen)))
    return sets


def _total_pressures(equations: Equations, on_sheet: Located) -> list[_SheetSamples]:
    """One set for each domain that the points lie in."""
    sets = []
    for domain, at in groups(on_sheet.domain):
        points = on_sheet.points[at]
        incident = np.zeros((equations.case_count, len(points)), complex)
        for number, case in enumerate(equations.cases):
            if case.domain == domain:
                incident[number] = case.wave(equations.wavenumbers[domain], points).value
        if functionals := _functionals_at(equations, domain, points):
            sets.append(_SheetSamples(domain, functionals, np.where(np.isfinite(incident), incident, 0)))
    return sets


def _echo_samples(equations: Equations) -> list[_Samples]:
    """If there is a weak scatterer: the far field against each plane wave, and the field at each point source."""
    if not equations.contrast.domains:
        return []
    cases = equations.cases
    layers = _layers_of(equations, 0)
    functionals = {layer: np.zeros((len(cases), functions.size), complex) for layer, functions in layers.items()}
    places = np.array([case.places[0] for case in cases])
    if waves := [number for number in equations.contrast.cases if cases[number].plane]:
        for layer, each in _far_functionals(equations, -places[waves]).items():
            functionals[layer][waves] = each
    if points := [number for number in equations.contrast.cases if not cases[number].plane]:
        for layer, each in _functionals_at(equations, 0, places[points]).items():
            functionals[layer][points] = each
    return [_EchoSamples(0, functionals)]


def _far_wavenumber(equations: Equations) -> complex:
    """A lossy medium's far field grows with the distance from the origin, which says nothing of cancellation."""
    kappa = complex(equations.wavenumbers[0])
    return complex(kappa.real, min(kappa.imag, 1 / equations.geometry.diameter))


def _far_functionals(equations: Equations, directions: Array) -> dict[str, Array]:
    geometry = equations.geometry
    wavenumber = _far_wavenumber(equations)
    factor = far_field_factor(geometry.mesh.dimension, wavenumber)
    centre = geometry.vertices[geometry.cells[:, 0]].mean(axis=0)
    functionals = {}
    for layer, functions in _layers_of(equations, 0).items():
        mesh, kind = functions.support(centre)
        waves = Waves(mesh, wavenumber, kind, _ROUGH * equations.tolerance, CPU)
        loads = waves.loads(-directions, derivative=layer == DOUBLE)
        functionals[layer] = factor * _sign_of(layer) * loads
    return functionals


def _layers_of(equations: Equations, domain: int) -> dict[str, BasisFunctions]:
    return {kind: layer.functions for (own, kind), layer in equations.unknowns.layers.items() if own == domain}


def _functionals_at(equations: Equations, domain: int, points: Array) -> dict[str, Array]:
    wavenumber = complex(equations.wavenumbers[domain])
    functionals = {}
    for layer, functions in _layers_of(equations, domain).items():
        mesh, kind = functions.support()
        potentials = Layers(mesh, wavenumber, kind, _ROUGH * equations.tolerance, equations.backend)
        loads = potentials.point_source_loads(points, derivative=layer == DOUBLE)
        functionals[layer] = _sign_of(layer) * loads
    return functionals


class Radiation:
    """The sampled field of a model. Each ratio is that of the worst set of samples, and 0 if there is none."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._sets = _sheet_samples(equations)
        for room in equations.geometry.rooms:
            self._sets += _room_samples(equations, room.domain)
        if not equations.geometry.interior and _layers_of(equations, 0):
            self._sets += [_FarSamples(equations), *_near_samples(equations), *_echo_samples(equations)]
        self._layers = {(samples.domain, layer) for samples in self._sets for layer in samples.layers}

    def cancellation(self, x: Array, levels: Levels) -> Cancellation:
        equations = self._equations
        of_unknowns = np.zeros(len(x))
        of_all = np.zeros(len(x))
        if not self._sets:
            return Cancellation(of_unknowns, of_all)

        amplitudes = levels.amplitudes(x) / levels.units
        for samples, strength in zip(self._sets, self._strengths(x), strict=True):
            unknown = np.zeros(len(x))
            given = np.zeros(len(x))
            for layer in samples.layers:
                unknown += samples.strongest(layer, equations.unknown_density(samples.domain, layer, amplitudes))
                given += samples.strongest(layer, equations.given_density(samples.domain, layer))
            of_unknowns = np.maximum(of_unknowns, samples.likely_share * _over(unknown, strength))
            of_all = np.maximum(of_all, _over(unknown + given, strength))
        return Cancellation(of_unknowns, of_all)

    def relative(self, change: Array, x: Array) -> Array:
        """For each case, the field of a change in the unknowns over that of the solution x."""
        changes = {each: self._equations.unknown_density(*each, change) for each in self._layers}
        worst = np.zeros(len(x))
        for samples, strength in zip(self._sets, self._strengths(x), strict=True):
            of_change = samples.margin * _root_mean_square(samples.values(changes))
            worst = np.maximum(worst, _over(of_change, strength))
        return worst

    def _strengths(self, x: Array) -> list[Array]:
        """For each set and case, the root mean square of the values."""
        densities = {each: self._equations.density(*each, x) for each in self._layers}
        return [_root_mean_square(samples.values(densities) + samples.incident) for samples in self._sets]


def _sign_of(layer: str) -> int:
    """In the field D p − S q."""
    return 1 if layer == DOUBLE else -1


def _root_mean_square(fields: Array) -> Array:
    return np.asarray(np.hypot.reduce(np.abs(fields), axis=1) / math.sqrt(fields.shape[1]))


def _over(numerator: Array, denominator: Array) -> Array:
    """A ratio in which 0/0 is 0."""
    undefined = np.where(numerator == 0, 0.0, np.inf)
    return np.asarray(np.divide(numerator, denominator, out=undefined, where=denominator > 0))
