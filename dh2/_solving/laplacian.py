"""Preconditioners that are functions of the surface Laplacian, and so need no second operator.

On a plane the single layer multiplies a wave by 1/(2s) and the hypersingular operator by s/2, where s = √(λ − κ²) and
λ is the wave's eigenvalue of minus the Laplacian. Damping κ stands in for curvature. With L and M the stiffness and
mass matrices, a symbol that is fitted by Σ cⱼ/(λ − pⱼ) over the mesh's range of λ acts on loads as Σ cⱼ(L − pⱼM)⁻¹.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import Array
from dh2._mesh.mesh import Mesh
from dh2._native.threads import serial_blas
from dh2._solving.maps import Map, PoleSum, SparseMaps
from dh2._solving.rational import Symbols, fitted
from dh2._space.kinds import Laplacian, SpaceKind

_DAMPING = 0.4  # times κ^⅓·R^−⅔, after Antoine and Darbas
_LEAST_DAMPING = 0.5  # over R


def damped(wavenumber: complex, radius: float) -> complex:
    """The wave number on a plane that stands for this one on a body of that radius."""
    damping = max(_DAMPING * abs(wavenumber) ** (1 / 3) * radius ** (-2 / 3), _LEAST_DAMPING / radius)
    return wavenumber + 1j * damping


def root(eigenvalues: Array, damped_wavenumber: complex) -> Array:
    """s, whose real part is positive."""
    return np.asarray(np.sqrt(eigenvalues - damped_wavenumber**2))


def function_of(
    maps: SparseMaps, laplacian: Laplacian, symbols: Symbols, wavenumbers: Sequence[complex], basis: Array
) -> Map:
    """The map with these symbols, from (k, inputs·n) loads to (k, outputs·n) coefficients.

    The wave numbers are the symbols' damped ones. The symbols' outputs are the coefficients of the columns of `basis`.
    """
    scale = 1 / np.sqrt(laplacian.mass.diagonal())
    stiffness = diags_array(scale) @ laplacian.stiffness @ diags_array(scale)
    mass = diags_array(scale) @ laplacian.mass @ diags_array(scale)
    largest_eigenvalue = 3 * stiffness.diagonal().max()
    with serial_blas():
        poles, weights = fitted(symbols, [each**2 for each in wavenumbers], largest_eigenvalue)
        matrices = [stiffness - pole * mass for pole in poles]
        return maps.pole_sum(PoleSum(matrices, basis @ weights, scale, laplacian.places))


def inverse_of_sum(
    maps: SparseMaps, mesh: Mesh, kind: SpaceKind, wavenumber: complex, weights: Sequence[complex]
) -> Map:
    """About the inverse of a sum of operators with these weights. The double layers vanish on a plane."""
    single, _, _, hypersingular, identity = weights
    kappa = damped(wavenumber, float(np.ptp(mesh.vertices[mesh.elements], axis=(0, 1)).max()) / 2)

    def symbol(eigenvalues: Array) -> Array:
        s = root(eigenvalues, kappa)
        terms = np.array([single / (2 * s), hypersingular * s / 2, identity + 0 * s])
        if not terms.any():
            return np.ones((1, 1, len(s)), complex)
        total = terms.sum(axis=0)
        floor = 0.2 * np.abs(terms).sum(axis=0)  # so that it does not blow up where the terms cancel
        return np.asarray(total.conj() / (np.abs(total) ** 2 + floor**2))[None, None]

    return function_of(maps, kind.laplacian(mesh), symbol, [kappa], np.eye(1))
