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
    """For the unknowns of a kind of space on a mesh, by a rule that has that accuracy."""

    def __init__(self, mesh: Mesh, wavenumber: complex, kind: SpaceKind, accuracy: float, backend: Backend) -> None:
        self._mesh = mesh
        self._wavenumber = wavenumber
        self._unknowns = kind.unknowns(mesh)
        self._function_count = kind.function_count(mesh)
        self._integrals = backend.wave_integrals(WaveRule(mesh, kind, wavenumber, accuracy))

    def loads(self, directions: Array, derivative: bool) -> Array:
        """(directions, unknowns): ∫ φ·u, or ∫ φ·∂u/∂n, for u = exp(iκ d·x)."""
        return self._integrals.loads(directions, derivative)[:, self._unknowns]

    def pattern(self, directions: Array, single: Array, double: Array) -> Array:
        """F in u(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, for the sum u of the two layers' potentials."""
        centre = self._mesh.vertices.mean(axis=0)  # from which the phases are small
        densities = np.zeros((2, self._function_count), complex)
        densities[:, self._unknowns] = single, double
        radiated = self._integrals.radiated(centre, directions, *densities)
        from_origin = radiated * np.exp(-1j * self._wavenumber * (directions @ centre))
        return np.asarray(from_origin * far_field_factor(self._mesh.dimension, self._wavenumber))
