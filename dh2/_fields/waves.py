"""Integrals against plane waves: their load vectors, and far-field patterns."""

import numpy as np

from dh2._arrays import Array
from dh2._backend.backend import Backend
from dh2._mesh.mesh import Mesh
from dh2._space.kinds import SpaceKind
from dh2._space.waves import WaveRule


def far_field_factor(dimension: int, wavenumber: complex) -> complex:
    """The far-field pattern of a unit point source at the origin."""
    if dimension == 3:
        return 1 / (4 * np.pi)
    return complex(0.25j / np.sqrt(0.5j * np.pi * wavenumber))


class Waves:
    """For all the functions that a kind of space numbers on a mesh, by a rule that has that accuracy."""

    def __init__(self, mesh: Mesh, wavenumber: complex, kind: SpaceKind, accuracy: float, backend: Backend) -> None:
        self._mesh = mesh
        self._wavenumber = wavenumber
        self._integrals = backend.wave_integrals(WaveRule(mesh, kind, wavenumber, accuracy))

    def loads(self, directions: Array, derivative: bool) -> Array:
        """(directions, functions): ∫ φ·u, or ∫ φ·∂u/∂n, for u = exp(iκ d·x)."""
        return self._integrals.loads(directions, derivative)

    def pattern(self, directions: Array, single: Array, double: Array) -> Array:
        """F in u(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, for the sum u of the two layers' potentials."""
        centre = self._mesh.vertices.mean(axis=0)  # from which the phases are small
        radiated = self._integrals.radiated(centre, directions, single, double)
        from_origin = radiated * np.exp(-1j * self._wavenumber * (directions @ centre))
        return np.asarray(from_origin * far_field_factor(self._mesh.dimension, self._wavenumber))
