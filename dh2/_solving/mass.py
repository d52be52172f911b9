"""The mass matrix's inverse, as a preconditioner."""

import numpy as np

from dh2._arrays import Array
from dh2._mesh.mesh import Mesh
from dh2._solving.maps import Chebyshev, Map, SparseMaps
from dh2._space.kinds import SpaceKind, mass_matrix

# On P1 the eigenvalues of diag(M)⁻¹·M lie in [1/2, 2] on every mesh (Wathen), so each step of Chebyshev's iteration
# gains a factor 3, and a fixed number of them is a linear map.
_CENTRE = 1.25
_RADIUS = 0.75
_STEPS = 6


def _factors() -> Array:
    ratios = [_RADIUS / _CENTRE]
    for _ in range(_STEPS - 1):
        ratios.append(1 / (2 * _CENTRE / _RADIUS - ratios[-1]))
    return np.column_stack([np.multiply(ratios[1:], ratios[:-1]), 2 / _RADIUS * np.array(ratios[1:])])


def inverse_mass(maps: SparseMaps, mesh: Mesh, kind: SpaceKind) -> Map:
    """A multiple of the inverse, which is the same whatever the mesh's units."""
    matrix, _ = mass_matrix(mesh, kind, kind)
    diagonal = matrix.diagonal()
    if kind.has_diagonal_mass:
        return maps.diagonal(1 / diagonal)
    matrix.data /= np.repeat(diagonal, np.diff(matrix.indptr))
    return maps.chebyshev(Chebyshev(matrix, 1 / diagonal, _CENTRE, _factors()))
