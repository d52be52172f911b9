"""The Green's function g(r), and its slope g′(r)/r, in two and three dimensions."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import hankel1e

from dh2._arrays import Array, round_up
from dh2._native import functions, simd
from dh2._native.compiler import inline, inner, kernel
from dh2._native.simd import LANES, Vector

# In 2D, g·exp(−iκr) and r²·slope·exp(−iκr) are smooth in log r. They are tabulated as polynomials on
# steps of log r, to 12 digits, over all r that single precision can square.
_STEP, _TERMS, _REACH = 0.25, 8, 168
SMALLEST_SQUARE = 1e-36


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


@inner
def _tabulated(table: Array, part: int, radius: Vector) -> tuple[Vector, Vector]:
    position = functions.log(radius) * (1 / _STEP)
    position = simd.if_less(simd.magnitude(position), _REACH, position, _REACH)
    step = simd.nearest_integer(position)
    t, row = position - step, (step + _REACH) * (4 * _TERMS)
    re = im = simd.broadcast(0.0)
    for term in range(_TERMS - 1, -1, -1):
        re = re * t + simd.gather(table, 4 * term + part, row)
        im = im * t + simd.gather(table, 4 * term + part + 1, row)
    return re, im


@inline
def value_and_slope(g: Green, square: Vector, sloped: bool) -> tuple[Vector, Vector, Vector, Vector]:
    """Real and imaginary parts at r² = `square`. The slope is right only if `sloped`."""
    inverse = functions.inverse_root(square)
    radius = square * inverse
    re, im = functions.cos_sin_of_turns(radius * (g.wavenumber.real / (2 * math.pi)))
    if g.wavenumber.imag != 0:
        decay = functions.exp(radius * -g.wavenumber.imag)
        re, im = re * decay, im * decay
    if g.dimension == 3:
        size = inverse * (1 / (4 * math.pi))
        re, im = re * size, im * size
        a, b = -1.0 - radius * g.wavenumber.imag, radius * g.wavenumber.real
        slope_re, slope_im = functions.times(re, im, a, b)
    else:
        slope_re, slope_im = re, im
        if sloped:
            a, b = _tabulated(g.table, 2, radius)
            slope_re, slope_im = functions.times(re, im, a, b)
        a, b = _tabulated(g.table, 0, radius)
        re, im = functions.times(re, im, a, b)
    inverse = inverse * inverse
    return re, im, slope_re * inverse, slope_im * inverse


@kernel
def _between(g: Green, x: Array, y: Array, out: Array, parts: Array) -> None:
    """x is (batch, m, 3), y is (batch, 3, n padded to whole vectors), out is (batch, m, n)."""
    padded, count = y.shape[2], out.shape[2]
    for batch in range(x.shape[0]):
        for i in range(x.shape[1]):
            for j in range(0, count, LANES):
                square = simd.broadcast(SMALLEST_SQUARE)
                for axis in range(3):
                    d = simd.load(y, (3 * batch + axis) * padded + j) - x[batch, i, axis]
                    square += d * d
                re, im, _, _ = value_and_slope(g, square, False)
                simd.store(parts, 0, re)
                simd.store(parts, LANES, im)
                for lane in range(min(LANES, count - j)):
                    out[batch, i, j + lane] = complex(parts[lane], parts[LANES + lane])


def between(g: Green, x: Array, y: Array) -> Array:
    """g(xᵢ, yⱼ) for stacks of point sets, (…, m, dimension) and (…, n, dimension)."""
    stack = np.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    m, n = x.shape[-2], y.shape[-2]
    rows, columns = np.zeros((*stack, m, 3)), np.zeros((*stack, 3, round_up(n, LANES)))
    rows[..., : g.dimension] = x
    columns[..., : g.dimension, :n] = np.swapaxes(y, -1, -2)
    out = np.empty((math.prod(stack), m, n), np.complex128)
    _between(g, rows.reshape(len(out), m, 3), columns.reshape(len(out), 3, -1), out, np.empty(2 * LANES))
    return out.reshape(*stack, m, n)
