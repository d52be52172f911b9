"""How strongly a solution's far field depends on errors in it.

A small hard body, or one that oscillates, radiates only what is left when large terms have cancelled. The same holds
for a body whose loud inside is hardly heard outside. A small relative error on the surface is then a large one far off.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._fields.waves import Waves, far_field_factor
from dh2.acoustics._equations import Equations
from dh2.acoustics._levels import Levels
from dh2.acoustics._unknowns import DOUBLE

_DIRECTIONS = 6  # enough for the mean square of a monopole and a dipole, which are what cancellation leaves
_ROUGH = 30  # working tolerances: the accuracy of these far fields
_EFFICIENCY = 0.7  # of a surface that is large in wavelengths: its far field over that of a pulsating one


class Cancellation(NamedTuple):
    """For each case, the strongest far field that densities of the solution's size could have, over its own."""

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


class Radiation:
    """The far field of an exterior model in a few directions, as a linear function of its densities."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        geometry = equations.geometry
        self._dimension = geometry.mesh.dimension

        # A lossy medium's far field grows with the distance from the origin, which says nothing of cancellation.
        kappa = complex(equations.wavenumbers[0])
        self._wavenumber = complex(kappa.real, min(kappa.imag, 1 / geometry.diameter))
        centre = geometry.vertices[geometry.cells[:, 0]].mean(axis=0)

        directions = _spread_directions(self._dimension)
        factor = far_field_factor(self._dimension, self._wavenumber)
        self._functionals: dict[str, Array] = {}
        for (domain, layer), hats in equations.unknowns.layers.items():
            if domain == 0:
                waves = Waves(hats.mesh(0, origin=centre), self._wavenumber, True, _ROUGH * equations.tolerance, None)
                loads = waves.loads(-directions, derivative=layer == DOUBLE)[:, : hats.size]
                self._functionals[layer] = factor * (loads if layer == DOUBLE else -loads)

    def cancellation(self, x: Array, levels: Levels) -> Cancellation:
        equations = self._equations
        amplitudes = levels.amplitudes(x) / levels.units
        of_unknowns = np.zeros(len(x))
        of_given = np.zeros(len(x))
        for layer in self._functionals:
            of_unknowns += self._strongest(layer, equations.unknown_density(0, layer, amplitudes))
            of_given += self._strongest(layer, equations.given_density(0, layer))
        strength = self._strength(x)
        return Cancellation(_over(of_unknowns, strength), _over(of_unknowns + of_given, strength))

    def relative(self, change: Array, x: Array) -> Array:
        """For each case, the far field of a change in the unknowns over that of the solution x."""
        fields = [
            self._equations.unknown_density(0, layer, change) @ functionals.T
            for layer, functionals in self._functionals.items()
        ]
        return _over(_root_mean_square(np.sum(fields, axis=0)), self._strength(x))

    def _strength(self, x: Array) -> Array:
        fields = [
            self._equations.density(0, layer, x) @ functionals.T for layer, functionals in self._functionals.items()
        ]
        return _root_mean_square(np.sum(fields, axis=0))

    def _strongest(self, layer: str, density: Array) -> Array:
        """The largest mean far field of any density that has this one's mean square on each body."""
        hats = self._equations.unknowns.layers[0, layer]
        areas: Array = hats.areas_by_body.sum(axis=1)
        peaks = np.abs(density).max(axis=1, keepdims=True) + 1e-300
        means = peaks * np.sqrt((hats.areas_by_body @ (np.abs(density / peaks) ** 2).T).T / areas)

        kappa = abs(self._wavenumber)
        full_angle = 2 * np.pi * (self._dimension - 1)
        when_small = abs(far_field_factor(self._dimension, self._wavenumber)) * areas
        when_large = _EFFICIENCY * np.sqrt(areas / full_angle)
        if layer == DOUBLE:
            gains = np.minimum(when_small * kappa / self._dimension, when_large)
        else:
            gains = np.minimum(when_small, when_large / kappa)
        return np.asarray(means @ gains)


def _root_mean_square(fields: Array) -> Array:
    return np.asarray(np.hypot.reduce(np.abs(fields), axis=1) / math.sqrt(fields.shape[1]))


def _over(numerator: Array, denominator: Array) -> Array:
    """A ratio in which 0/0 is 0."""
    return np.asarray(
        np.divide(numerator, denominator, out=np.where(numerator == 0, 0.0, np.inf), where=denominator > 0)
    )
