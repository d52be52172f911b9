"""The layer potentials of one triangle's shape functions, in closed form, at a vector of points.

g is the series Σ cₙRⁿ from n = −1. The divergence theorem turns the integral Kₙ of Rⁿ over the triangle into integrals
Iₙ along its edges, and both obey two-step recurrences. This is exact however near the point and however thin the
triangle; rounding grows as exp(|κ|R), so R must be small. d is the point's height over the triangle's plane.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.table import MEASURE, NORMAL, Elements, corner
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner
from dh2._native.simd import Vector
from dh2._native.triples import Triple, cross, dot, length, minus, moved, put_triple, scaled, triple
from dh2._native.vector_table import row, set_row, three_rows

_MOST_TERMS = 100

# The columns of `Source.edge`. Edge e is opposite corner e.
_START = 0  # three
_TANGENT = 3  # three
_OUTWARD = 6  # three: its normal in the triangle's plane
_NORMAL = 9  # three: the triangle's
_LENGTH = 12
_AREA = 13  # the triangle's
_GRADIENT = 14  # three: the gradient of shape function e, against each edge's outward normal
_EDGE = 17

# The columns of `Source.series`, for n = k − 1 in row k:
_OF_G = 0  # two: the complex factor of Kₙ in g
_OF_SLOPE = 2  # two: and in g′/r
_OF_MOMENT = 4  # two: that of Iₙ in g's first moments
_INVERSE = 6  # 1/(n + 2)
_POWER = 7  # n + 2
_NEXT_INVERSE = 8  # 1/(n + 3)
_SERIES = 9

# The rows of `Source.values`, of which each shape function has LAYERS:
SINGLE_LAYER = 0  # two: the real part and the imaginary one
DOUBLE_LAYER = 2
LAYERS = 4


class Source(NamedTuple):
    """The triangle in hand, and the scratch for its potentials."""

    series: Array
    edge: Array
    integrals: Array  # (terms, 3, lanes) Iₙ along each edge
    values: Array


def source() -> Source:
    k = np.arange(_MOST_TERMS + 2)
    series = np.zeros((len(k), _SERIES))
    series[:, _INVERSE] = 1 / (k + 1)
    series[:, _POWER] = k + 1
    series[:, _NEXT_INVERSE] = 1 / (k + 2)
    return Source(
        series,
        edge=np.zeros((3, _EDGE)),
        integrals=vector_table.zeros(np.float64, len(series), 3),
        values=vector_table.zeros(np.float64, 3 * LAYERS),
    )


@inner
def take_triangle(work: Source, elements: Elements, element: int) -> None:
    """Describe a triangle's edges."""
    edge = work.edge
    normal = triple(elements.facts, element, NORMAL)
    area = elements.facts[element, MEASURE]
    for e in range(3):
        start = corner(elements, element, (e + 1) % 3)
        step = minus(corner(elements, element, (e + 2) % 3), start)
        edge[e, _LENGTH] = length(step)
        edge[e, _AREA] = area
        put_triple(edge, e, _START, start)
        put_triple(edge, e, _TANGENT, scaled(step, 1 / edge[e, _LENGTH]))
        put_triple(edge, e, _OUTWARD, cross(triple(edge, e, _TANGENT), normal))
        put_triple(edge, e, _NORMAL, normal)
    for b in range(3):
        for e in range(3):
            cosine = dot(triple(edge, b, _OUTWARD), triple(edge, e, _OUTWARD))
            edge[b, _GRADIENT + e] = -cosine * edge[b, _LENGTH] / (2 * area)


@inline
def _terms_needed(phase: float, accuracy: float) -> int:
    terms = 3
    remainder = phase * phase * phase / 2
    while remainder > accuracy and terms < _MOST_TERMS:
        remainder = remainder * phase / terms
        terms += 1
    return terms


@inline
def _put_complex(series: Array, k: int, column: int, re: float, im: float) -> None:
    series[k, column] = re
    series[k, column + 1] = im


@inner
def take_series(work: Source, wavenumber: complex, furthest: float, accuracy: float) -> int:
    """Set the series for points up to that far from any of the triangle's. Returns the rows used.

    All sums stand for one truncated kernel, or else they would not cancel as they must on a sliver.
    """
    terms = _terms_needed(abs(wavenumber) * furthest, accuracy)
    series = work.series
    for k in range(terms + 2):
        for column in range(_INVERSE):
            series[k, column] = 0

    c = complex(1 / (4 * math.pi))
    for k in range(terms):
        moment = c * series[k, _INVERSE]
        _put_complex(series, k, _OF_G, c.real, c.imag)
        _put_complex(series, k + 2, _OF_MOMENT, moment.real, moment.imag)
        if k >= 2:
            _put_complex(series, k - 2, _OF_SLOPE, c.real * (k - 1), c.imag * (k - 1))
        c = moment * wavenumber * 1j
    return terms + 2


@inline
def _along_edge(work: Source, e: int, terms: int, to_start: Triple, ends: tuple[Vector, Vector], d: Vector) -> Vector:
    """Set an edge's `integrals`, from the distances to its ends. Returns how far inside it the point's foot lies."""
    edge = work.edge
    series = work.series
    r0, r1 = ends
    inside = dot(to_start, triple(edge, e, _OUTWARD))
    s0 = dot(to_start, triple(edge, e, _TANGENT))
    s1 = s0 + edge[e, _LENGTH]
    to_line_squared = inside * inside + d * d + 1e-60

    # I₋₁ = log((r₁ + s₁)/(r₀ + s₀)), in a form that does not cancel, wherever the foot lies along the edge.
    at_start = r0 + simd.magnitude(s0)
    at_end = r1 + simd.magnitude(s1)
    upper = simd.if_less(s1, 0.0, at_start, simd.if_less(s0, 0.0, at_start * at_end, at_end))
    lower = simd.if_less(s1, 0.0, at_end, simd.if_less(s0, 0.0, to_line_squared, at_start))
    this = functions.log(upper / lower)
    following = simd.broadcast(edge[e, _LENGTH])

    start_term = s0 * r0
    end_term = s1 * r1
    for k in range(terms):
        set_row(work.integrals, 3 * k + e, this)
        two_on = (end_term - start_term + this * (to_line_squared * series[k, _POWER])) * series[k, _NEXT_INVERSE]
        this, following = following, two_on
        start_term *= r0
        end_term *= r1
    return inside


@inline
def _integrals(work: Source, k: int) -> Triple:
    return three_rows(work.integrals, 3 * k)


@inline
def _share_out(work: Source, terms: int, insides: Triple, d: Vector) -> None:
    """From the layers of the constant, which stand first in `values`, make those of the linear shape functions."""
    edge = work.edge
    zero = simd.broadcast(0.0)
    for part in range(2):
        of_g = of_slope = (zero, zero, zero)
        for k in range(terms):
            along = _integrals(work, k)
            of_g = moved(of_g, along, work.series[k, _OF_MOMENT + part])
            of_slope = moved(of_slope, along, work.series[k, _OF_G + part])

        single = row(work.values, SINGLE_LAYER + part)
        double = row(work.values, DOUBLE_LAYER + part)
        for b in range(3):
            at_foot = insides[b] * (edge[b, _LENGTH] / (2 * edge[b, _AREA]))
            gradient = triple(edge, b, _GRADIENT)
            set_row(work.values, LAYERS * b + SINGLE_LAYER + part, at_foot * single + dot(of_g, gradient))
            set_row(work.values, LAYERS * b + DOUBLE_LAYER + part, at_foot * double - d * dot(of_slope, gradient))


@inner
def evaluate(work: Source, terms: int, point: Triple, is_linear: bool) -> None:
    """Set `values` to the integrals of g and ∂g/∂n_y, against each linear shape function or else the constant."""
    edge = work.edge
    series = work.series
    a = minus(triple(edge, 0, _START), point)
    b = minus(triple(edge, 1, _START), point)
    c = minus(triple(edge, 2, _START), point)
    ra, rb, rc = simd.sqrt(dot(a, a) + 1e-60), simd.sqrt(dot(b, b) + 1e-60), simd.sqrt(dot(c, c) + 1e-60)
    d = 0.0 - dot(a, triple(edge, 0, _NORMAL))
    volume = d * (2 * edge[0, _AREA])
    solid_angle = 2.0 * functions.angle(volume, ra * rb * rc + ra * dot(b, c) + rb * dot(a, c) + rc * dot(a, b))
    insides = (
        _along_edge(work, 0, terms, a, (ra, rb), d),
        _along_edge(work, 1, terms, b, (rb, rc), d),
        _along_edge(work, 2, terms, c, (rc, ra), d),
    )

    g_re = g_im = slope_re = slope_im = simd.broadcast(0.0)
    carried = 0.0 - d * solid_angle  # n·d²·Kₙ₋₂
    following = simd.broadcast(0.0)
    square = d * d
    for k in range(terms - 2):
        over_triangle = (carried + dot(insides, _integrals(work, k))) * series[k, _INVERSE]  # Kₙ
        g_re += over_triangle * series[k, _OF_G]
        g_im += over_triangle * series[k, _OF_G + 1]
        slope_re += over_triangle * series[k, _OF_SLOPE]
        slope_im += over_triangle * series[k, _OF_SLOPE + 1]
        carried = following
        following = over_triangle * (square * series[k, _POWER])

    # In the triangle's plane the double layer is its principal value, 0.
    solid_angle = simd.if_less(simd.magnitude(d), 1e-11 * edge[0, _LENGTH], 0.0, solid_angle)
    double_re = solid_angle * (1 / (4 * math.pi)) - d * slope_re
    double_im = 0.0 - d * slope_im
    for at, value in enumerate((g_re, g_im, double_re, double_im)):
        set_row(work.values, at, value)
    if is_linear:
        _share_out(work, terms, insides, d)
