"""Integrals against plane waves, made on the host's threads."""

import math

import numpy as np

from dh2._arrays import Array, in_3d, lengths_of
from dh2._assembly.precision import singles_resolve
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import kernel
from dh2._native.threads import parallel_map
from dh2._native.vector_table import set_row, three_rows
from dh2._space.waves import WaveRule

_ELEMENTS_AT_ONCE = 2048
_POINTS_AT_ONCE = 256  # they stay in cache while all directions read them, and their sum may be in singles

# The columns of a table of points:
_POSITION = 0  # three
_NORMAL = 3  # three
_SINGLE = 6  # two: the real and the imaginary part of its weighted density
_DOUBLE = 8  # two
_COLUMNS = 10


@kernel
def _radiate(table: Array, wavenumber: complex, directions: Array, out: Array) -> None:
    """Sum exp(−iκ d·y)·(single + double·d·n) over the points, for each direction d.

    `directions` is (vectors, 3, lanes), and `out` gets the (vectors, 2, lanes) real and imaginary parts.
    """
    turns_a_length = -wavenumber.real / (2 * math.pi)
    for d in range(len(directions)):
        x, y, z = three_rows(directions, 3 * d)
        sum_re = sum_im = simd.zero(out)
        for q in range(len(table)):
            depth = x * table[q, _POSITION] + y * table[q, _POSITION + 1] + z * table[q, _POSITION + 2]
            cosine = x * table[q, _NORMAL] + y * table[q, _NORMAL + 1] + z * table[q, _NORMAL + 2]
            re, im = functions.cos_sin_of_turns(depth * turns_a_length)
            if wavenumber.imag != 0:
                growth = functions.exp(depth * wavenumber.imag)
                re *= growth
                im *= growth
            density_re = cosine * table[q, _DOUBLE] + table[q, _SINGLE]
            density_im = cosine * table[q, _DOUBLE + 1] + table[q, _SINGLE + 1]
            sum_re = sum_re + re * density_re - im * density_im
            sum_im = sum_im + re * density_im + im * density_re
        set_row(out, 2 * d, sum_re)
        set_row(out, 2 * d + 1, sum_im)


def _in_lanes(directions: Array, real: type) -> Array:
    """(vectors, 3, lanes)."""
    lanes = vector_table.lane_count(real)
    padded = np.pad(in_3d(directions), ((0, -len(directions) % lanes), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, lanes, 3).transpose(0, 2, 1), real)


class HostWaveIntegrals:
    """The host's `WaveIntegrals`."""

    def __init__(self, rule: WaveRule) -> None:
        self._rule = rule

    def loads(self, directions: Array, derivative: bool) -> Array:
        rule = self._rule
        normals = rule.normals(rule.nodes)
        measures = lengths_of(normals)

        def load(direction: Array) -> Array:
            factors = 1j * rule.wavenumber * (normals @ direction) if derivative else measures
            return rule.load(direction, factors)

        return np.array(parallel_map(load, list(directions)))

    def radiated(self, centre: Array, directions: Array, single: Array, double: Array) -> Array:
        rule = self._rule
        unit = float(np.ptp(rule.mesh.vertices, axis=0).max())
        singles_serve = singles_resolve(rule.wavenumber, unit, rule.accuracy) and not rule.wavenumber.imag
        real = np.float32 if singles_serve else np.float64
        in_lanes = _in_lanes(directions, real)

        def of_some_elements(first: int) -> Array:
            chosen = slice(first, first + _ELEMENTS_AT_ONCE)
            positions, normals = rule.sampled(chosen, centre, unit)
            normals = in_3d(normals)
            of_single = rule.weighted(single, chosen) * lengths_of(normals)
            of_double = -1j * rule.wavenumber * rule.weighted(double, chosen)
            densities = np.stack([of_single, of_double], axis=2).view(float)
            size = np.abs(densities).max() + 1e-300  # divided by it, any density suits singles

            table = np.empty((*of_single.shape, _COLUMNS), real)
            table[..., _POSITION:_NORMAL] = in_3d(positions)
            table[..., _NORMAL:_SINGLE] = normals
            table[..., _SINGLE:] = densities / size
            sums = _summed(table.reshape(-1, _COLUMNS), rule.wavenumber * unit, in_lanes)
            return np.asarray(size * sums[: len(directions)])

        terms = parallel_map(of_some_elements, range(0, len(rule.mesh.elements), _ELEMENTS_AT_ONCE))
        return np.asarray(np.sum(terms, axis=0) * unit ** (rule.mesh.dimension - 1))


def _summed(table: Array, wavenumber: complex, directions: Array) -> Array:
    """`_radiate` over any number of points, with the sum in double precision."""
    out = vector_table.zeros(table.dtype.type, len(directions), 2)
    sums = np.zeros(out.shape)
    for start in range(0, len(table), _POINTS_AT_ONCE):
        _radiate(table[start : start + _POINTS_AT_ONCE], wavenumber, directions, out)
        sums += out
    return np.asarray((sums[:, 0] + 1j * sums[:, 1]).ravel())
