"""The layer potentials of one triangle's shape functions, in closed form, at a vector of points.

g is the series Σ cₙRⁿ from n = −1. The divergence theorem turns the integral Kₙ of Rⁿ over the
triangle into integrals Iₙ along its edges, and both obey two-step recurrences. This is exact however
near the point and however thin the triangle; rounding grows as exp(|κ|R), so R must be small.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.elements import MEASURE, NORMAL, Elements, corner
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner
from dh2._native.simd import Vector
from dh2._native.triples import Triple, cross, dot, length, minus, moved, put_triple, scaled, triple
from dh2._native.vector_table import row, set_row, three_rows

_MOST_TERMS = 100
# The columns of `Source.edge`. Edge e is opposite corner e. The last three are the gradient of shape function e
# against each edge's outward normal.
_START, _TANGENT, _OUTWARD, _NORMAL, _LENGTH, _AREA, _GRADIENT, _EDGE = 0, 3, 6, 9, 12, 13, 14, 17
# The columns of `Source.series`, for n = k − 1 in row k: the complex factors of Kₙ in g and in g′/r; those of Iₙ in
# their first moments; and 1/(n + 2), n + 2 and 1/(n + 3).
_OF_G, _OF_SLOPE, _OF_MOMENT, _INVERSE, _POWER, _NEXT_INVERSE, _SERIES = 0, 2, 4, 6, 7, 8, 9
# `Source.values` has part p of the single layer of shape function b in row 4b + p, and the double layer two rows on.
SINGLE_LAYER, DOUBLE_LAYER, LAYERS = 0, 2, 4


class Source(NamedTuple):
    series: Array
    edge: Array
    integrals: Array  # (terms, 3, lanes) Iₙ along each edge
    values: Array


def source() -> Source:
    series, k = np.zeros((_MOST_TERMS + 2, _SERIES)), np.arange(_MOST_TERMS + 2)
    series[:, _INVERSE], series[:, _POWER], series[:, _NEXT_INVERSE] = 1 / (k + 1), k + 1, 1 / (k + 2)
    return Source(
        series,
        np.zeros((3, _EDGE)),
        vector_table.zeros(np.float64, len(series), 3),
        vector_table.zeros(np.float64, 3 * LAYERS),
    )


@inner
def take_triangle(work: Source, elements: Elements, element: int) -> None:
    edge, normal, area = work.edge, triple(elements.facts, element, NORMAL), elements.facts[element, MEASURE]
    for e in range(3):
        start = corner(elements, element, (e + 1) % 3)
        step = minus(corner(elements, element, (e + 2) % 3), start)
        edge[e, _LENGTH], edge[e, _AREA] = length(step), area
        put_triple(edge, e, _START, start)
        put_triple(edge, e, _TANGENT, scaled(step, 1 / edge[e, _LENGTH]))
        put_triple(edge, e, _OUTWARD, cross(triple(edge, e, _TANGENT), normal))
        put_triple(edge, e, _NORMAL, normal)
    for b in range(3):
        for e in range(3):
            cosine = dot(triple(edge, b, _OUTWARD), triple(edge, e, _OUTWARD))
            edge[b, _GRADIENT + e] = -cosine * edge[b, _LENGTH] / (2 * area)


@inner
def take_series(work: Source, wavenumber: complex, reach: float, accuracy: float) -> int:
    """For points up to `reach` from any of the triangle's. Returns the rows used.

    All sums stand for one truncated kernel, or else they would not cancel as they must on a sliver.
    """
    terms, size = 3, abs(wavenumber) * reach
    remainder = size * size * size / 2
    while remainder > accuracy and terms < _MOST_TERMS:
        remainder, terms = remainder * size / terms, terms + 1
    series, c = work.series, complex(1 / (4 * math.pi))
    for k in range(terms + 2):
        for column in range(_INVERSE):
            series[k, column] = 0
    for k in range(terms):
        series[k, _OF_G], series[k, _OF_G + 1] = c.real, c.imag
        moment = c * series[k, _INVERSE]
        series[k + 2, _OF_MOMENT], series[k + 2, _OF_MOMENT + 1] = moment.real, moment.imag
        if k >= 2:
            series[k - 2, _OF_SLOPE], series[k - 2, _OF_SLOPE + 1] = c.real * (k - 1), c.imag * (k - 1)
        c = moment * wavenumber * 1j
    return terms + 2


@inline
def _along_edge(work: Source, e: int, terms: int, to_start: Triple, ends: tuple[Vector, Vector], d: Vector) -> Vector:
    """Set the edge's `integrals`, from the distances to its ends. Returns the height of the point's foot inside it."""
    (r0, r1), edge, series = ends, work.edge, work.series
    height, s0 = dot(to_start, triple(edge, e, _OUTWARD)), dot(to_start, triple(edge, e, _TANGENT))
    s1, foot = s0 + edge[e, _LENGTH], height * height + d * d + 1e-60
    before, beyond = r0 + simd.magnitude(s0), r1 + simd.magnitude(s1)
    upper = simd.if_less(s1, 0.0, before, simd.if_less(s0, 0.0, before * beyond, beyond))
    lower = simd.if_less(s1, 0.0, beyond, simd.if_less(s0, 0.0, foot, before))
    this, following, end0, end1 = functions.log(upper / lower), simd.broadcast(edge[e, _LENGTH]), s0 * r0, s1 * r1
    for k in range(terms):
        set_row(work.integrals, 3 * k + e, this)
        this, following = following, (end1 - end0 + this * (foot * series[k, _POWER])) * series[k, _NEXT_INVERSE]
        end0, end1 = end0 * r0, end1 * r1
    return height


@inline
def _integrals(work: Source, k: int) -> Triple:
    return three_rows(work.integrals, 3 * k)


@inline
def _share_out(work: Source, terms: int, heights: Triple, d: Vector) -> None:
    """From the layers of the constant, which stand first in `values`, to those of the shape functions."""
    edge, series, zero = work.edge, work.series, simd.broadcast(0.0)
    for part in range(2):
        of_g = of_slope = (zero, zero, zero)
        for k in range(terms):
            along = _integrals(work, k)
            of_g, of_slope = (
                moved(of_g, along, series[k, _OF_MOMENT + part]),
                moved(of_slope, along, series[k, _OF_G + part]),
            )
        single, double = row(work.values, SINGLE_LAYER + part), row(work.values, DOUBLE_LAYER + part)
        for b in range(3):
            at_foot, gradient = heights[b] * (edge[b, _LENGTH] / (2 * edge[b, _AREA])), triple(edge, b, _GRADIENT)
            set_row(work.values, LAYERS * b + SINGLE_LAYER + part, at_foot * single + dot(of_g, gradient))
            set_row(work.values, LAYERS * b + DOUBLE_LAYER + part, at_foot * double - d * dot(of_slope, gradient))


@inner
def evaluate(work: Source, terms: int, point: Triple, linear: bool) -> None:
    """Set `values` to the integrals of g and ∂g/∂n_y, against each shape function or else against the constant."""
    edge, series = work.edge, work.series
    a, b, c = (
        minus(triple(edge, 0, _START), point),
        minus(triple(edge, 1, _START), point),
        minus(triple(edge, 2, _START), point),
    )
    ra, rb, rc = simd.sqrt(dot(a, a) + 1e-60), simd.sqrt(dot(b, b) + 1e-60), simd.sqrt(dot(c, c) + 1e-60)
    d = 0.0 - dot(a, triple(edge, 0, _NORMAL))
    solid = 2.0 * functions.angle(
        d * (2 * edge[0, _AREA]), ra * rb * rc + ra * dot(b, c) + rb * dot(a, c) + rc * dot(a, b)
    )
    heights = (
        _along_edge(work, 0, terms, a, (ra, rb), d),
        _along_edge(work, 1, terms, b, (rb, rc), d),
        _along_edge(work, 2, terms, c, (rc, ra), d),
    )
    g_re = g_im = slope_re = slope_im = following = simd.broadcast(0.0)
    carried, square = 0.0 - d * solid, d * d
    for k in range(terms - 2):  # `area` is Kₙ, and `carried` is n·d²·Kₙ₋₂
        area = (carried + dot(heights, _integrals(work, k))) * series[k, _INVERSE]
        g_re, g_im = g_re + area * series[k, _OF_G], g_im + area * series[k, _OF_G + 1]
        slope_re, slope_im = slope_re + area * series[k, _OF_SLOPE], slope_im + area * series[k, _OF_SLOPE + 1]
        carried, following = following, area * (square * series[k, _POWER])
    # In the triangle's plane the double layer is its principal value, 0.
    solid = simd.if_less(simd.magnitude(d), 1e-11 * edge[0, _LENGTH], 0.0, solid)
    for at, value in enumerate((g_re, g_im, solid * (1 / (4 * math.pi)) - d * slope_re, 0.0 - d * slope_im)):
        set_row(work.values, at, value)
    if linear:
        _share_out(work, terms, heights, d)
