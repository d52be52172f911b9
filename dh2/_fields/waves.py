"""Integrals against plane waves: their load vectors, and far-field patterns."""

import functools
import math

import numpy as np

from dh2._arrays import Array
from dh2._assembly.elements import in_3d
from dh2._assembly.rules import element_rule
from dh2._assembly.tuning import SINGLE_FROM, SINGLE_PHASE
from dh2._fields.card_waves import CardWaves
from dh2._mesh.geometry import edge_lengths, scaled_normals
from dh2._mesh.mesh import Mesh
from dh2._native import functions, simd, vector_table
from dh2._native.cards import Card
from dh2._native.compiler import kernel
from dh2._native.threads import parallel_map
from dh2._native.vector_table import set_row, three_rows

_ELEMENTS_AT_ONCE = 2048
_POINTS_AT_ONCE = 256  # they stay in cache while all directions read them, and their sum may be in singles


@kernel
def _radiate(table: Array, wavenumber: complex, directions: Array, out: Array) -> None:
    """`table` has a row a point: y, n, then the real and imaginary parts of a and b. `directions` is (vectors, 3,
    lanes). Sets `out`, (vectors, 2, lanes), to the parts of Σ exp(−iκ d·y)·(a + b·d·n) for each direction d."""
    turns = -wavenumber.real / (2 * math.pi)
    for d in range(len(directions)):
        x, y, z = three_rows(directions, 3 * d)
        sum_re = sum_im = simd.zero(out)
        for q in range(len(table)):
            depth = x * table[q, 0] + y * table[q, 1] + z * table[q, 2]
            cosine = x * table[q, 3] + y * table[q, 4] + z * table[q, 5]
            re, im = functions.cos_sin_of_turns(depth * turns)
            if wavenumber.imag != 0:
                growth = functions.exp(depth * wavenumber.imag)
                re, im = re * growth, im * growth
            a, b = cosine * table[q, 8] + table[q, 6], cosine * table[q, 9] + table[q, 7]
            sum_re, sum_im = sum_re + re * a - im * b, sum_im + re * b + im * a
        set_row(out, 2 * d, sum_re)
        set_row(out, 2 * d + 1, sum_im)


def far_field_factor(dimension: int, wavenumber: complex) -> complex:
    """The far-field pattern of a unit point source at the origin."""
    if dimension == 3:
        return 1 / (4 * np.pi)
    return complex(0.25j / np.sqrt(0.5j * np.pi * wavenumber))


class Waves:
    """On one mesh, with linear functions or constants, by a rule that resolves the wave to that accuracy."""

    def __init__(self, mesh: Mesh, wavenumber: complex, linear: bool, accuracy: float, card: Card | None) -> None:
        self._mesh, self._wavenumber, self._linear, self._accuracy, self._card = (
            mesh,
            wavenumber,
            linear,
            accuracy,
            card,
        )
        phase, degree = abs(wavenumber) * edge_lengths(mesh.vertices[mesh.elements]).max() / 3, 2
        while phase**degree / math.factorial(degree) > accuracy:
            degree += 1
        rule = self._rule = element_rule(mesh.dimension, degree)
        self._shapes = np.column_stack([1 - rule[:, 0] - rule[:, 1], rule[:, :2]])[:, : mesh.dimension]

    def _on(self, card: Card, origin: Array) -> CardWaves:
        return CardWaves(card, self._mesh, self._linear, (self._wavenumber, self._rule, origin))

    def loads(self, directions: Array, derivative: bool) -> Array:
        """(directions, unknowns): ∫ φ·u, or ∫ φ·∂u/∂n, for u = exp(iκ d·x)."""
        mesh, wavenumber, shapes = self._mesh, self._wavenumber, self._shapes
        if self._card:
            return self._on(self._card, np.zeros(1)).loads(directions, derivative)
        corners, weighted = mesh.vertices[mesh.elements], self._rule[:, 2:] * shapes
        normals = scaled_normals(corners)
        measure = np.linalg.norm(normals, axis=1)

        def load(direction: Array) -> Array:
            factor = 1j * wavenumber * (normals @ direction) if derivative else measure
            local: Array = factor[:, None] * (np.exp(1j * wavenumber * (corners @ direction @ shapes.T)) @ weighted)
            if not self._linear:
                return np.asarray(local.sum(axis=1))
            unknown = mesh.elements.ravel()
            return np.bincount(unknown, local.real.ravel()) + 1j * np.bincount(unknown, local.imag.ravel())

        return np.array(parallel_map(load, list(directions)))

    def pattern(self, directions: Array, single: Array, double: Array) -> Array:
        """F in u(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r, for the sum u of the two layers' potentials."""
        mesh, wavenumber, centre = self._mesh, self._wavenumber, self._mesh.vertices.mean(axis=0)
        radiated = self._on(self._card, centre).radiated if self._card else functools.partial(self._radiated, centre)
        total = radiated(directions, single, double) * np.exp(-1j * wavenumber * (directions @ centre))
        return np.asarray(total * far_field_factor(mesh.dimension, wavenumber))

    def _radiated(self, centre: Array, directions: Array, single: Array, double: Array) -> Array:
        mesh, wavenumber, linear, accuracy = self._mesh, self._wavenumber, self._linear, self._accuracy
        shapes, weights, unit = self._shapes, self._rule[:, 2], float(np.ptp(mesh.vertices, axis=0).max())
        rough = accuracy >= SINGLE_FROM and abs(wavenumber) * unit <= SINGLE_PHASE * accuracy and not wavenumber.imag
        real = np.float32 if rough else np.float64
        lanes = vector_table.zeros(real).size
        padded = np.pad(in_3d(directions), ((0, -len(directions) % lanes), (0, 0)))
        vectors = np.ascontiguousarray(padded.reshape(-1, lanes, 3).transpose(0, 2, 1), real)

        def part(first: int) -> Array:
            chosen = slice(first, first + _ELEMENTS_AT_ONCE)
            corners = (mesh.vertices[mesh.elements[chosen]] - centre) / unit
            normals = in_3d(scaled_normals(corners))
            a, b = (
                (density[mesh.elements[chosen]] @ shapes.T if linear else density[chosen, None]) * weights
                for density in (single, double)
            )
            densities = np.stack([a * np.linalg.norm(normals, axis=1)[:, None], -1j * wavenumber * b], axis=2)
            size = np.abs(densities.view(float)).max() + 1e-300  # so that any density suits singles
            table = np.empty((*a.shape, 10), real)
            table[..., :3], table[..., 3:6] = in_3d(shapes @ corners), normals[:, None]
            table[..., 6:] = densities.view(float) / size
            out, sums = vector_table.zeros(real, len(vectors), 2), np.zeros((len(vectors), 2, lanes))
            for start in range(0, a.size, _POINTS_AT_ONCE):
                _radiate(table.reshape(-1, 10)[start : start + _POINTS_AT_ONCE], wavenumber * unit, vectors, out)
                sums += out
            return np.asarray(size * (sums[:, 0] + 1j * sums[:, 1]).ravel()[: len(directions)])

        total: Array = np.sum(parallel_map(part, range(0, len(mesh.elements), _ELEMENTS_AT_ONCE)), axis=0)
        return total * unit ** (mesh.dimension - 1)
