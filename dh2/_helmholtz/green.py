"""The Green's function g(r), and its slope g′(r)/r, in two and three dimensions."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1e

from dh2._arrays import Array, round_up
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, kernel
from dh2._native.simd import LANES, Vector
from dh2._native.vector_table import row, set_row

# In 2D, g·exp(−iκr) and r²·slope·exp(−iκr) are smooth in log r. They are tabulated as polynomials on steps of log r,
# to 12 digits, over all r that single precision can square.
_STEP = 0.25
_STEPS_EACH_SIDE = 168  # of r = 1
_TERMS = 8

# Added to r², so that 1/r³ stays finite where points coincide.
_LEAST_SQUARE = 1e-36
_LEAST_SINGLE_SQUARE = 1e-22

# Values are made for CHUNK vectors of points at a time, in a table with SLOTS rows for each such vector.
CHUNK = 18
SLOTS = 9
VALUE = 0  # two rows: the real part and the imaginary one
SLOPE = 2  # likewise
_RADIUS = 4
INVERSE = 5  # 1/r
SPARE = 6  # the rows from here on are the caller's


class Green(NamedTuple):
    """What kernels need to evaluate the Green's function."""

    dimension: int
    wavenumber: complex
    table: Array  # (steps, terms, 4); empty in 3D


def green(dimension: int, wavenumber: complex) -> Green:
    table = _hankel_table(wavenumber) if dimension == 2 else np.zeros((0, _TERMS, 4))
    return Green(dimension, complex(wavenumber), table)


def _hankel_table(wavenumber: complex) -> Array:
    """Interpolate both smooth factors on each step, at Chebyshev's points."""
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS) / 2
    steps = np.arange(-_STEPS_EACH_SIDE, _STEPS_EACH_SIDE + 1)
    radius = np.exp(_STEP * (steps[:, None] + nodes))
    z = complex(abs(wavenumber.real), wavenumber.imag) * radius

    # SciPy gives up on huge arguments, where two terms of the asymptotic series are exact.
    is_moderate = np.abs(z) < 1e8
    leading = np.sqrt(2 / (np.pi * z)) * np.exp(-0.25j * np.pi)
    value = 0.25j * np.where(is_moderate, hankel1e(0, z), leading * (1 - 0.125j / z))
    slope = -0.25j * z * np.where(is_moderate, hankel1e(1, z), -1j * leading * (1 + 0.375j / z))

    sign = -1 if wavenumber.real < 0 else 1  # g for −κ̄ is the conjugate of g for κ
    samples = np.stack([value.real, sign * value.imag, slope.real, sign * slope.imag], axis=2)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), samples))


@inline
def _tabulated(table: Array, part: int, radius: Vector) -> tuple[Vector, Vector]:
    """The smooth factor of the VALUE or the SLOPE, by Horner's rule."""
    position = functions.log(radius) * (1 / _STEP)
    position = simd.if_less(simd.magnitude(position), _STEPS_EACH_SIDE, position, _STEPS_EACH_SIDE)
    step = simd.nearest_integer(position)
    t = position - step
    start = (step + _STEPS_EACH_SIDE) * (4 * _TERMS)
    re = im = 0.0 * t
    for term in range(_TERMS - 1, -1, -1):
        re = re * t + simd.gather(table, 4 * term + part, start)
        im = im * t + simd.gather(table, 4 * term + part + 1, start)
    return re, im


@inline
def put_square(values: Array, point: int, square: Vector) -> None:
    """Enter a vector of squared distances in the table."""
    square += simd.by_precision(square, _LEAST_SQUARE, _LEAST_SINGLE_SQUARE)
    inverse = functions.inverse_root(square)
    set_row(values, SLOTS * point + INVERSE, inverse)
    set_row(values, SLOTS * point + _RADIUS, square * inverse)


@inline
def _put_product(values: Array, target: int, source: int, factor_re: Vector, factor_im: Vector) -> None:
    re, im = functions.times(row(values, source), row(values, source + 1), factor_re, factor_im)
    set_row(values, target, re)
    set_row(values, target + 1, im)


@inline
def _put_waves(g: Green, values: Array, points: int) -> None:
    """Set VALUE to exp(i·Re κ·r), in 3D over 4πr."""
    turns_a_length = g.wavenumber.real / (2 * math.pi)
    for at in range(0, SLOTS * points, SLOTS):
        re, im = functions.cos_sin_of_turns(row(values, at + _RADIUS) * turns_a_length)
        factor = row(values, at + INVERSE) * (1 / (4 * math.pi)) if g.dimension == 3 else simd.zero(values) + 1.0
        set_row(values, at + VALUE, re * factor)
        set_row(values, at + VALUE + 1, im * factor)


@inline
def _damp(g: Green, values: Array, points: int) -> None:
    for at in range(0, SLOTS * points, SLOTS):
        decay = functions.exp(row(values, at + _RADIUS) * -g.wavenumber.imag)
        set_row(values, at + VALUE, row(values, at + VALUE) * decay)
        set_row(values, at + VALUE + 1, row(values, at + VALUE + 1) * decay)


@inline
def _put_slopes_in_3d(g: Green, values: Array, points: int) -> None:
    """g′/r = g·(iκ − 1/r)/r."""
    for at in range(0, SLOTS * points, SLOTS):
        inverse = row(values, at + INVERSE)
        factor_re = inverse * (-g.wavenumber.imag - inverse)
        factor_im = inverse * g.wavenumber.real
        _put_product(values, at + SLOPE, at + VALUE, factor_re, factor_im)


@inline
def _apply_hankel_factors(g: Green, values: Array, points: int, with_slopes: bool) -> None:
    """The slope comes first, while VALUE is still the bare wave."""
    first_part = SLOPE if with_slopes else VALUE
    for part in range(first_part, VALUE - 1, VALUE - SLOPE):
        for at in range(0, SLOTS * points, SLOTS):
            re, im = _tabulated(g.table, part, row(values, at + _RADIUS))
            inverse = row(values, at + INVERSE) if part == SLOPE else simd.zero(values) + 1.0
            _put_product(values, at + part, at + VALUE, re * inverse * inverse, im * inverse * inverse)


@inner
def evaluate(g: Green, values: Array, points: int, with_slopes: bool) -> None:
    """Set VALUE, and if asked SLOPE, for the first `points` vectors that `put_square` was given.

    It takes several short loops, because a processor overlaps the turns only of such.
    """
    _put_waves(g, values, points)
    if g.wavenumber.imag != 0:
        _damp(g, values, points)
    if g.dimension == 2:
        _apply_hankel_factors(g, values, points, with_slopes)
    elif with_slopes:
        _put_slopes_in_3d(g, values, points)


@kernel
def _between(g: Green, x: Array, y: Array, out: Array, values: Array) -> None:
    """x is (batch, m, 3), y is (batch, 3, n padded to whole vectors), out is (batch, m, n)."""
    padded = y.shape[2]
    for batch in range(x.shape[0]):
        for i in range(x.shape[1]):
            for first in range(0, out.shape[2], CHUNK * LANES):
                points = min(CHUNK, (padded - first) // LANES)
                for point in range(points):
                    square = simd.zero(values)
                    for axis in range(3):
                        d = simd.load(y, (3 * batch + axis) * padded + first + point * LANES) - x[batch, i, axis]
                        square += d * d
                    put_square(values, point, square)

                never = bool(first < 0)  # a literal False would make Numba compile `evaluate` once more
                evaluate(g, values, points, never)

                line = out[batch, i, first : first + points * LANES]
                for j in range(len(line)):
                    line[j] = complex(values[j // LANES, VALUE, j % LANES], values[j // LANES, VALUE + 1, j % LANES])


def between(g: Green, x: Array, y: Array) -> Array:
    """g(xᵢ, yⱼ) for stacks of point sets, (…, m, dimension) and (…, n, dimension)."""
    stack = np.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    count = math.prod(stack)
    m = x.shape[-2]
    n = y.shape[-2]

    rows = np.zeros((*stack, m, 3))
    rows[..., : g.dimension] = x
    columns = np.zeros((*stack, 3, round_up(n, LANES)))
    columns[..., : g.dimension, :n] = np.swapaxes(y, -1, -2)

    out = np.empty((count, m, n), np.complex128)
    values = vector_table.zeros(np.float64, CHUNK, SLOTS)
    _between(g, rows.reshape(count, m, 3), columns.reshape(count, 3, -1), out, values)
    return out.reshape(*stack, m, n)
