"""The mass matrix's inverse, as a preconditioner."""

import numpy as np

from dh2._arrays import Array
from dh2._mesh.mesh import Mesh
from dh2._solving.maps import Chebyshev, Map, SparseMaps
from dh2._space.kinds import SpaceKind, mass_matrix

# The eigenvalues of diag(M)⁻¹·M lie within those of one element, on every mesh (Wathen). On P1 that is [1/2, 2], so
# each step of Chebyshev's iteration gains a factor 3, and a fixed number of them is a linear map.
_SPECTRA = {1: (0.5, 2.0), 2: (0.36, 2.15), 3: (0.26, 2.1)}  # by degree; curved elements widen them a little
_STEPS = 6


def _factors(centre: float, radius: float) -> Array:
    ratios = [radius / centre]
    for _ in range(_STEPS - 1):
        ratios.append(1 / (2 * centre / radius - ratios[-1]))
    return np.column_stack([np.multiply(ratios[1:], ratios[:-1]), 2 / radius * np.array(ratios[1:])])


def inverse_mass(maps: SparseMaps, mesh: Mesh, kind: SpaceKind) -> Map:
    """A multiple of the inverse, which is the same whatever the mesh's units."""
    matrix, _ = mass_matrix(mesh, kind, kind)
    diagonal = matrix.diagonal()
    if kind.has_diagonal_mass:
        return maps.diagonal(1 / diagonal)
    matrix.data /= np.repeat(diagonal, np.diff(matrix.indptr))
    lowest, highest = _SPECTRA[kind.degree]
    centre = (highest + lowest) / 2
    return maps.chebyshev(Chebyshev(matrix, 1 / diagonal, centre, _factors(centre, highest - centre)))
