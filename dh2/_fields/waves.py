"""Integrals against plane waves: their load vectors, and far-field patterns."""

import math

import numpy as np

from dh2._arrays import Array, round_up
from dh2._assembly.rules import element_rule
from dh2._assembly.space import in_3d
from dh2._mesh.mesh import Mesh, edge_lengths, scaled_normals
from dh2._native import functions, simd
from dh2._native.compiler import kernel
from dh2._native.simd import LANES
from dh2._native.threads import parallel_map

_ELEMENTS_AT_ONCE = 2048  # their table stays in cache while all directions read it


def _rule(mesh: Mesh, wavenumber: complex, accuracy: float) -> tuple[Array, Array]:
    """The shape functions at the points, and the weights, of a rule that resolves the wave."""
    phase, degree = abs(wavenumber) * edge_lengths(mesh.vertices[mesh.elements]).max() / 3, 2
    while phase**degree / math.factorial(degree) > accuracy:
        degree += 1
    rule = element_rule(mesh.dimension, degree)
    return np.column_stack([1 - rule[:, 0] - rule[:, 1], rule[:, :2]])[:, : mesh.dimension], rule[:, 2]


def plane_wave_loads(
    mesh: Mesh, wavenumber: complex, linear: bool, directions: Array, derivative: bool, accuracy: float
) -> Array:
    """(directions, unknowns): ∫ φ·u, or ∫ φ·∂u/∂n, for u = exp(iκ d·x)."""
    shapes, weights = _rule(mesh, wavenumber, accuracy)
    corners = mesh.vertices[mesh.elements]
    normals = scaled_normals(corners)
    measure = np.linalg.norm(normals, axis=1)

    def load(direction: Array) -> Array:
        factor = 1j * wavenumber * (normals @ direction) if derivative else measure
        local: Array = factor[:, None] * (
            np.exp(1j * wavenumber * (corners @ direction @ shapes.T)) @ (weights[:, None] * shapes)
        )
        if not linear:
            return np.asarray(local.sum(axis=1))
        unknown = mesh.elements.ravel()
        return np.bincount(unknown, local.real.ravel()) + 1j * np.bincount(unknown, local.imag.ravel())

    return np.array(parallel_map(load, list(directions)))


@kernel
def _radiate(table: Array, wavenumber: complex, directions: Array, out: Array) -> None:
    """`table` has the rows y, n, then real and imaginary parts of a and b, in whole vectors.
    Sets `out` to Σ exp(−iκ d·y)·(a + b·d·n) for each direction d."""
    width = table.shape[1]
    for d in range(len(directions)):
        sum_re = sum_im = simd.broadcast(0.0)
        for at in range(0, width, LANES):
            depth = cosine = simd.broadcast(0.0)
            for axis in range(3):
                depth += simd.load(table, axis * width + at) * directions[d, axis]
                cosine += simd.load(table, (3 + axis) * width + at) * directions[d, axis]
            re, im = functions.cos_sin_of_turns(depth * (-wavenumber.real / (2 * math.pi)))
            if wavenumber.imag != 0:
                growth = functions.exp(depth * wavenumber.imag)
                re, im = re * growth, im * growth
            a = simd.load(table, 6 * width + at) + simd.load(table, 8 * width + at) * cosine
            b = simd.load(table, 7 * width + at) + simd.load(table, 9 * width + at) * cosine
            re, im = functions.times(re, im, a, b)
            sum_re, sum_im = sum_re + re, sum_im + im
        out[d] = complex(simd.total(sum_re), simd.total(sum_im))


def far_field_pattern(
    mesh: Mesh, wavenumber: complex, linear: bool, directions: Array, single: Array, double: Array, accuracy: float
) -> Array:
    """F in u(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, for the sum u of the two layers' potentials."""
    shapes, weights = _rule(mesh, wavenumber, accuracy)
    directions = np.ascontiguousarray(in_3d(directions))

    def part(first: int) -> Array:
        chosen = slice(first, first + _ELEMENTS_AT_ONCE)
        corners = mesh.vertices[mesh.elements[chosen]]
        normals = scaled_normals(corners)
        a, b = (
            (density[mesh.elements[chosen]] @ shapes.T if linear else density[chosen, None]) * weights
            for density in (single, double)
        )
        a, b = (a * np.linalg.norm(normals, axis=1)[:, None]).ravel(), -1j * wavenumber * b.ravel()
        table, out = np.zeros((10, round_up(len(a), LANES))), np.empty(len(directions), complex)
        points = in_3d(shapes @ corners).reshape(-1, 3)
        table[:, : len(a)] = [
            *points.T,
            *np.repeat(in_3d(normals), len(weights), axis=0).T,
            a.real,
            a.imag,
            b.real,
            b.imag,
        ]
        _radiate(table, wavenumber, directions, out)
        return out

    total: Array = np.sum(parallel_map(part, range(0, len(mesh.elements), _ELEMENTS_AT_ONCE)), axis=0)
    return total * (1 / (4 * np.pi) if mesh.dimension == 3 else 0.25j / np.sqrt(0.5j * np.pi * wavenumber))
