"""How strongly the scattered field of a solution depends on errors in it.

A small hard body, or one that oscillates, radiates only what is left when large terms have cancelled. The same holds
for a body whose loud inside is hardly heard outside. A small relative error on the surface is then a large one in the
fluid. So the field is sampled in a few directions far off, and at a few points round each body that is small in waves.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves, far_field_factor
from dh2.acoustics._equations import Equations
from dh2.acoustics._levels import Levels
from dh2.acoustics._unknowns import DOUBLE, Hats

_DIRECTIONS = 6  # enough for the mean square of a monopole and a dipole, which are what cancellation leaves
_ROUGH = 10  # working tolerances: the accuracy of these fields
_EFFICIENCY = 0.7  # of a surface that is large in wavelengths: its far field over that of a pulsating one
_SMALL = 2.0  # κ·size, below which a body's near field is not like its far field
_MOST_BODIES = 12  # that get points round them: the largest, the smallest, and evenly between
_DISTANCE = 1.5  # of those points from a body's centre, in its sizes


class Cancellation(NamedTuple):
    """For each case, the strongest field that densities of the solution's size could have, over its own."""

    of_unknowns: Array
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
    """Some values of the field, as linear functions of each layer's density: a (values, functions) matrix a layer."""

    def __init__(self, functionals: dict[str, Array]) -> None:
        self._functionals = functionals

    def strength(self, densities: dict[str, Array]) -> Array:
        """For each case, the root mean square of the values."""
        terms = [densities[layer] @ each.T for layer, each in self._functionals.items()]
        return _root_mean_square(np.sum(terms, axis=0))

    def strongest(self, layer: str, density: Array) -> Array:
        """For each case, about the most that any density of this one's size could give."""
        return _root_mean_square(np.abs(density) @ np.abs(self._functionals[layer]).T)


class _FarSamples(_Samples):
    def __init__(self, equations: Equations, layers: dict[str, Hats]) -> None:
        geometry = equations.geometry
        self._layers = layers
        self._dimension = geometry.mesh.dimension

        # A lossy medium's far field grows with the distance from the origin, which says nothing of cancellation.
        kappa = complex(equations.wavenumbers[0])
        self._wavenumber = complex(kappa.real, min(kappa.imag, 1 / geometry.diameter))
        centre = geometry.vertices[geometry.cells[:, 0]].mean(axis=0)

        directions = _spread_directions(self._dimension)
        self._factor = far_field_factor(self._dimension, self._wavenumber)
        functionals = {}
        for layer, hats in layers.items():
            waves = Waves(hats.mesh(0, origin=centre), self._wavenumber, True, _ROUGH * equations.tolerance, None)
            loads = waves.loads(-directions, derivative=layer == DOUBLE)
            functionals[layer] = self._factor * _sign_of(layer) * loads[:, : hats.size]
        super().__init__(functionals)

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


def _near_samples(equations: Equations, layers: dict[str, Hats]) -> list[_Samples]:
    """One set for each of some small bodies."""
    geometry = equations.geometry
    wavenumber = complex(equations.wavenumbers[0])
    own = slice(geometry.count)
    is_small = (geometry.front[own] == 0) & ~geometry.lying[own] & (abs(wavenumber) * geometry.body_size[own] < _SMALL)
    if not is_small.any():
        return []
    _, firsts = np.unique(geometry.patch[own][is_small], return_index=True)
    elements = np.flatnonzero(is_small)[firsts]
    elements = elements[np.argsort(geometry.body_size[elements], kind="stable")]
    elements = elements[np.unique(np.linspace(0, len(elements) - 1, _MOST_BODIES).round().astype(int))]

    arms = _DISTANCE * geometry.body_size[elements, None, None] * _spread_directions(geometry.mesh.dimension)
    located = geometry.locate(np.concatenate(geometry.centre[elements, None] + arms))
    functionals = {}
    for layer, hats in layers.items():
        potentials = Layers(hats.mesh(0), wavenumber, "p1", _ROUGH * equations.tolerance, equations.card)
        loads = potentials.point_source_loads(located.points, derivative=layer == DOUBLE)
        functionals[layer] = _sign_of(layer) * loads[:, : hats.size]

    in_fluid = np.flatnonzero(located.domain == 0)
    sets = [in_fluid[in_fluid // _DIRECTIONS == body] for body in np.unique(in_fluid // _DIRECTIONS)]
    return [_Samples({layer: each[points] for layer, each in functionals.items()}) for points in sets]


class Radiation:
    """The sampled field of an exterior model. Each ratio is that of the worst set of samples."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._layers = {layer: hats for (domain, layer), hats in equations.unknowns.layers.items() if domain == 0}
        self._sets = [_FarSamples(equations, self._layers), *_near_samples(equations, self._layers)]

    def cancellation(self, x: Array, levels: Levels) -> Cancellation:
        equations = self._equations
        amplitudes = levels.amplitudes(x) / levels.units
        of_unknowns = []
        of_all = []
        for samples, strength in zip(self._sets, self._strengths(x), strict=True):
            unknown = np.zeros(len(x))
            given = np.zeros(len(x))
            for layer in self._layers:
                unknown += samples.strongest(layer, equations.unknown_density(0, layer, amplitudes))
                given += samples.strongest(layer, equations.given_density(0, layer))
            of_unknowns.append(_over(unknown, strength))
            of_all.append(_over(unknown + given, strength))
        return Cancellation(np.max(of_unknowns, axis=0), np.max(of_all, axis=0))

    def relative(self, change: Array, x: Array) -> Array:
        """For each case, the field of a change in the unknowns over that of the solution x."""
        changes = {layer: self._equations.unknown_density(0, layer, change) for layer in self._layers}
        of_change = np.array([samples.strength(changes) for samples in self._sets])
        return np.asarray(_over(of_change, self._strengths(x)).max(axis=0))

    def _strengths(self, x: Array) -> Array:
        """(sets, cases)."""
        densities = {layer: self._equations.density(0, layer, x) for layer in self._layers}
        return np.array([samples.strength(densities) for samples in self._sets])


def _sign_of(layer: str) -> int:
    """In the field D p − S q."""
    return 1 if layer == DOUBLE else -1


def _root_mean_square(fields: Array) -> Array:
    return np.asarray(np.hypot.reduce(np.abs(fields), axis=1) / math.sqrt(fields.shape[1]))


def _over(numerator: Array, denominator: Array) -> Array:
    """A ratio in which 0/0 is 0."""
    undefined = np.where(numerator == 0, 0.0, np.inf)
    return np.asarray(np.divide(numerator, denominator, out=undefined, where=denominator > 0))
