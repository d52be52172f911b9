"""The mass matrix's inverse, as a preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dh2._mesh.mesh import Mesh, scaled_normals
from dh2._solving.algebra import sparse_product

# On P1 the eigenvalues of diag(M)⁻¹·M lie in [1/2, 2] on every mesh (Wathen), so each step of
# Chebyshev's iteration gains a factor 3, and a fixed number of them is a linear map.
_CENTRE, _RADIUS, _STEPS = 1.25, 0.75, 10


def inverse_mass(xp: Any, mesh: Mesh, linear: bool) -> Callable[[Any], Any]:
    """A function of (k, unknowns) rows; a multiple of the inverse, whatever the mesh's units."""
    measure = np.linalg.norm(scaled_normals(mesh.vertices[mesh.elements]), axis=1)
    measure /= measure.max()
    if not linear:
        inverse = xp.asarray(1 / measure)
        return lambda rows: rows * inverse
    row, column = np.broadcast_arrays(mesh.elements[:, :, None], mesh.elements[:, None, :])
    entries = measure[:, None, None] * (1 + np.eye(mesh.dimension))
    diagonal = 2 * np.bincount(mesh.elements.ravel(), np.repeat(measure, mesh.dimension))
    multiply = sparse_product(xp, coo_array(((entries / diagonal[row]).ravel(), (row.ravel(), column.ravel()))).tocsr())
    inverse = xp.asarray(1 / diagonal)

    def solve(rows: Any) -> Any:
        residual, ratio = rows * inverse, _RADIUS / _CENTRE
        step = solution = residual / _CENTRE
        for _ in range(_STEPS - 1):
            residual = residual - multiply(step)
            before, ratio = ratio, 1 / (2 * _CENTRE / _RADIUS - ratio)
            step = step * (ratio * before) + residual * (2 * ratio / _RADIUS)
            solution = solution + step
        return solution

    return solve
