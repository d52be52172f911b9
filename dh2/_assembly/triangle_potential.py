"""The layer potentials of one triangle's shape functions, in closed form, at a vector of points.

g is the series Σ cₙRⁿ from n = −1. The divergence theorem turns the integral Kₙ of Rⁿ over the
triangle into integrals Iₙ along its edges, and both obey two-step recurrences. This is exact however
near the point and however thin the triangle; rounding grows as exp(|κ|R), so R must be small.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._native import functions, simd
from dh2._native.compiler import inline, inner
from dh2._native.simd import LANES, Vector

_MOST_TERMS = 100


class Source(NamedTuple):
    series: Array  # (terms + 4,) cₙ at index n + 3, so zeros stand before c₋₁
    edge: Array  # (3, 10) opposite each corner: its start, unit tangent, outward normal and length
    normal: Array  # (4,) the unit normal, and twice the area
    sums: Array  # (terms, LANES) Σ height·Iₙ over the edges
    moments: Array  # (3, 3, LANES) for each edge: the point's height inside it, and a complex moment
    values: Array  # (4, 2, LANES) the result: the kernel against each shape function, then g


def source() -> Source:
    shapes = ((3, 10), (4,), (_MOST_TERMS, LANES), (3, 3, LANES), (4, 2, LANES))
    return Source(np.zeros(_MOST_TERMS + 4, complex), *(np.zeros(shape) for shape in shapes))


@inner
def prepare(work: Source, corners: Array, normal: Array, area: float, wavenumber: complex, reach: float) -> int:
    """Take in a triangle, for points up to `reach` from any of its own. Returns the terms needed."""
    for e in range(3):
        length = 0.0
        for axis in range(3):
            work.edge[e, axis] = corners[(e + 1) % 3, axis]
            work.edge[e, 3 + axis] = corners[(e + 2) % 3, axis] - work.edge[e, axis]
            length += work.edge[e, 3 + axis] * work.edge[e, 3 + axis]
        length = math.sqrt(length)
        for axis in range(3):
            work.edge[e, 3 + axis] /= length
        for axis in range(3):
            a, b = (axis + 1) % 3, (axis + 2) % 3
            work.edge[e, 6 + axis] = work.edge[e, 3 + a] * normal[b] - work.edge[e, 3 + b] * normal[a]
        work.edge[e, 9], work.normal[e] = length, normal[e]
    work.normal[3] = 2 * area
    work.series[2] = 1 / (4 * math.pi)
    for k in range(1, _MOST_TERMS + 2):
        work.series[k + 2] = work.series[k + 1] * wavenumber * (1j * (1 / k))
    terms, size = 3, abs(wavenumber) * reach
    remainder = size * size / 2
    while remainder > 1e-11 and terms < _MOST_TERMS:
        remainder *= size / terms
        terms += 1
    return terms


@inline
def _along(table: Array, e: int, first: int, x: Vector, y: Vector, z: Vector) -> Vector:
    return x * table[e, first] + y * table[e, first + 1] + z * table[e, first + 2]


@inner
def _edge(
    work: Source, e: int, terms: int, x: Vector, y: Vector, z: Vector, d: Vector, single: complex, double: complex
) -> Vector:
    """Add an edge's part to `sums`, and set its `moments`. Returns its part of the solid angle."""
    x, y, z = work.edge[e, 0] - x, work.edge[e, 1] - y, work.edge[e, 2] - z
    height, s0 = _along(work.edge, e, 6, x, y, z), _along(work.edge, e, 3, x, y, z)
    s1 = s0 + work.edge[e, 9]
    foot = height * height + d * d + 1e-60
    r0, r1 = simd.sqrt(foot + s0 * s0), simd.sqrt(foot + s1 * s1)
    upper = simd.if_less(s1, 0.0, foot / (r1 - s1), r1 + s1)
    lower = simd.if_less(s0, 0.0, foot / (r0 - s0), r0 + s0)
    this, following = functions.log(upper / lower), simd.broadcast(work.edge[e, 9])
    end0, end1 = s0 * r0, s1 * r1
    re = im = simd.broadcast(0.0)
    for k in range(terms):  # `this` is Iₙ with n = k − 1
        simd.store(work.sums, k * LANES, simd.load(work.sums, k * LANES) + height * this)
        a, b = single * work.series[k] * (1 / max(k - 1, 1)), double * work.series[k + 2]
        re += this * (a.real - d * b.real)
        im += this * (a.imag - d * b.imag)
        this, following = following, (end1 - end0 + foot * this * (k + 1.0)) * (1 / (k + 2))
        end0, end1 = end0 * r0, end1 * r1
    for part, value in enumerate((height, re, im)):
        simd.store(work.moments, (3 * e + part) * LANES, value)
    b0, b1 = foot + simd.magnitude(d) * r0, foot + simd.magnitude(d) * r1
    return functions.angle(height * (s1 * b0 - s0 * b1), b0 * b1 + height * height * s0 * s1)


@inner
def evaluate(work: Source, terms: int, x: Vector, y: Vector, z: Vector, single: complex, double: complex) -> None:
    """Set `values` to means over the triangle, for the kernel single·g + double·∂g/∂n_y."""
    zero = simd.broadcast(0.0)
    d = (x - work.edge[0, 0]) * work.normal[0] + (y - work.edge[0, 1]) * work.normal[1]
    d += (z - work.edge[0, 2]) * work.normal[2]
    for k in range(terms):
        simd.store(work.sums, k * LANES, zero)
    solid = zero
    for e in range(3):
        solid += _edge(work, e, terms, x, y, z, d, single, double)
    # In the triangle's plane the double layer is its principal value, 0.
    signed = simd.if_less(d, 0.0, 0.0 - solid, solid)
    signed = simd.if_less(simd.magnitude(d), 1e-11 * work.edge[0, 9], 0.0, signed)
    g_re = g_im = slope_re = slope_im = zero
    carried, following = 0.0 - simd.magnitude(d) * solid, zero
    for k in range(terms):  # `area` is Kₙ with n = k − 1, and `carried` is n·d²·Kₙ₋₂
        area = (carried + simd.load(work.sums, k * LANES)) * (1 / (k + 1))
        a, b = work.series[k + 2], work.series[k + 4] * (k + 1.0)
        g_re, g_im = g_re + area * a.real, g_im + area * a.imag
        slope_re, slope_im = slope_re + area * b.real, slope_im + area * b.imag
        carried, following = following, d * d * area * (k + 1.0)
    slope_re, slope_im = signed * (1 / (4 * math.pi)) - d * slope_re, 0.0 - d * slope_im
    re = g_re * single.real - g_im * single.imag + slope_re * double.real - slope_im * double.imag
    im = g_re * single.imag + g_im * single.real + slope_re * double.imag + slope_im * double.real
    mean = 2 / work.normal[3]
    for part, (whole, g) in enumerate(((re, g_re), (im, g_im))):
        simd.store(work.values, (6 + part) * LANES, g * mean)
        for b in range(3):
            value = simd.load(work.moments, 3 * b * LANES) * whole
            for e in range(3):
                cosine = _along(work.edge, b, 6, work.edge[e, 6], work.edge[e, 7], work.edge[e, 8])
                value -= simd.load(work.moments, (3 * e + 1 + part) * LANES) * cosine
            simd.store(work.values, (2 * b + part) * LANES, value * (mean * work.edge[b, 9] / work.normal[3]))
