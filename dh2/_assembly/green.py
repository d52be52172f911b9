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

# In 2D, g·exp(−iκr) and r²·slope·exp(−iκr) are smooth in log r. They are tabulated as polynomials on
# steps of log r, to 12 digits, over all r that single precision can square.
_STEP, _TERMS, _REACH = 0.25, 8, 168
_LEAST_SQUARE, _LEAST_SINGLE_SQUARE = 1e-36, 1e-22  # so that 1/r³ stays finite where points coincide

# Values are made CHUNK vectors at a time, in a table with SLOTS vectors for each. From SPARE on they are the caller's.
CHUNK, SLOTS = 18, 9
VALUE, SLOPE, _RADIUS, INVERSE, SPARE = 0, 2, 4, 5, 6


class Green(NamedTuple):
    dimension: int
    wavenumber: complex
    table: Array  # (steps, terms, 4); empty in 3D


def green(dimension: int, wavenumber: complex) -> Green:
    table = _hankel_table(wavenumber) if dimension == 2 else np.zeros((0, _TERMS, 4))
    return Green(dimension, complex(wavenumber), table)


def _hankel_table(wavenumber: complex) -> Array:
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS) / 2
    radius = np.exp(_STEP * (np.arange(-_REACH, _REACH + 1)[:, None] + nodes))
    z = complex(abs(wavenumber.real), wavenumber.imag) * radius
    near, wave = np.abs(z) < 1e8, np.sqrt(2 / (np.pi * z)) * np.exp(-0.25j * np.pi)
    value = 0.25j * np.where(near, hankel1e(0, z), wave * (1 - 0.125j / z))
    slope = -0.25j * z * np.where(near, hankel1e(1, z), -1j * wave * (1 + 0.375j / z))
    sign = -1 if wavenumber.real < 0 else 1  # g for −κ̄ is the conjugate of g for κ
    samples = np.stack([value.real, sign * value.imag, slope.real, sign * slope.imag], axis=2)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), samples))


@inline
def _tabulated(table: Array, part: int, radius: Vector) -> tuple[Vector, Vector]:
    position = functions.log(radius) * (1 / _STEP)
    position = simd.if_less(simd.magnitude(position), _REACH, position, _REACH)
    step = simd.nearest_integer(position)
    t, start = position - step, (step + _REACH) * (4 * _TERMS)
    re = im = 0.0 * t
    for term in range(_TERMS - 1, -1, -1):
        re = re * t + simd.gather(table, 4 * term + part, start)
        im = im * t + simd.gather(table, 4 * term + part + 1, start)
    return re, im


@inline
def put_square(values: Array, point: int, square: Vector) -> None:
    square += simd.by_precision(square, _LEAST_SQUARE, _LEAST_SINGLE_SQUARE)
    inverse = functions.inverse_root(square)
    set_row(values, SLOTS * point + INVERSE, inverse)
    set_row(values, SLOTS * point + _RADIUS, square * inverse)


@inline
def _scale(values: Array, to: int, at: int, a: Vector, b: Vector) -> None:
    re, im = functions.times(row(values, at), row(values, at + 1), a, b)
    set_row(values, to, re)
    set_row(values, to + 1, im)


@inner
def evaluate(g: Green, values: Array, points: int, sloped: bool) -> None:
    """Set VALUE, and SLOPE if `sloped`, for points that `put_square` was given.

    It takes several short loops, because a processor overlaps the turns only of such.
    """
    turns, size = g.wavenumber.real / (2 * math.pi), 1 / (4 * math.pi)
    for at in range(0, SLOTS * points, SLOTS):
        re, im = functions.cos_sin_of_turns(row(values, at + _RADIUS) * turns)
        factor = row(values, at + INVERSE) * size if g.dimension == 3 else simd.zero(values) + 1.0
        set_row(values, at + VALUE, re * factor)
        set_row(values, at + VALUE + 1, im * factor)
    for at in range(0, SLOTS * points if g.wavenumber.imag != 0 else 0, SLOTS):
        decay = functions.exp(row(values, at + _RADIUS) * -g.wavenumber.imag)
        set_row(values, at + VALUE, row(values, at + VALUE) * decay)
        set_row(values, at + VALUE + 1, row(values, at + VALUE + 1) * decay)
    for at in range(0, SLOTS * points if sloped and g.dimension == 3 else 0, SLOTS):
        inverse = row(values, at + INVERSE)
        _scale(values, at + SLOPE, at + VALUE, inverse * (-g.wavenumber.imag - inverse), inverse * g.wavenumber.real)
    for part in range(
        2 if sloped else 0, -1 if g.dimension == 2 else 2, -2
    ):  # the slope first, while VALUE is the wave
        for at in range(0, SLOTS * points, SLOTS):
            a, b = _tabulated(g.table, part, row(values, at + _RADIUS))
            inverse = row(values, at + INVERSE) if part else simd.zero(values) + 1.0
            _scale(values, at + part, at + VALUE, a * inverse * inverse, b * inverse * inverse)


@kernel
def _between(g: Green, x: Array, y: Array, out: Array, values: Array) -> None:
    """x is (batch, m, 3), y is (batch, 3, n padded to whole vectors), out is (batch, m, n)."""
    padded, count = y.shape[2], out.shape[2]
    for batch in range(x.shape[0]):
        for i in range(x.shape[1]):
            for first in range(0, count, CHUNK * LANES):
                points = min(CHUNK, (padded - first) // LANES)
                for point in range(points):
                    square = simd.zero(values)
                    for axis in range(3):
                        d = simd.load(y, (3 * batch + axis) * padded + first + point * LANES) - x[batch, i, axis]
                        square += d * d
                    put_square(values, point, square)
                evaluate(g, values, points, bool(first < 0))  # never sloped, but not as a literal
                line = out[batch, i, first : first + points * LANES]
                for j in range(len(line)):
                    line[j] = complex(values[j // LANES, VALUE, j % LANES], values[j // LANES, VALUE + 1, j % LANES])


def between(g: Green, x: Array, y: Array) -> Array:
    """g(xᵢ, yⱼ) for stacks of point sets, (…, m, dimension) and (…, n, dimension)."""
    stack = np.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    m, n = x.shape[-2], y.shape[-2]
    rows, columns = np.zeros((*stack, m, 3)), np.zeros((*stack, 3, round_up(n, LANES)))
    rows[..., : g.dimension] = x
    columns[..., : g.dimension, :n] = np.swapaxes(y, -1, -2)
    out = np.empty((math.prod(stack), m, n), np.complex128)
    _between(
        g,
        rows.reshape(len(out), m, 3),
        columns.reshape(len(out), 3, -1),
        out,
        vector_table.zeros(np.float64, CHUNK, SLOTS),
    )
    return out.reshape(*stack, m, n)
