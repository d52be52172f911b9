"""Integrals over pairs of elements by a given rule, one pair a vector lane.

A pair's result is `LOCAL` complex numbers, each a mean over the pair: the form's kernel against
the 3 × 3 products of shape functions (on P0, only their sum, in the first), then g alone. The
hypersingular operator is integrated by parts. Its part −κ² nₓ·n_y g is in the kernel here, and its
part in the surface curls is a multiple of the mean of g.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.form import Form
from dh2._assembly.green import SMALLEST_SQUARE, value_and_slope
from dh2._assembly.space import Elements
from dh2._native import functions, simd
from dh2._native.compiler import inline, inner
from dh2._native.simd import LANES, Vector

LOCAL, MEAN_OF_G = 10, 9
# An ordering of three corners is packed two bits a corner. A pair's is the row's + 64·the column's.
AS_GIVEN = 0b100100_100100


class Lanes(NamedTuple):
    geometry: Array  # (22, LANES) x₀ − y₀, the edges of x, the edges of y, nₓ, n_y, nₓ·n_y
    sums: Array  # (2·LOCAL, LANES) real and imaginary parts in turn


def lanes() -> Lanes:
    return Lanes(np.ones((22, LANES)), np.zeros((2 * LOCAL, LANES)))


@inline
def corner(ordering: int, which: int) -> int:
    """Corners 0 to 2 are the row element's, and 3 to 5 the column element's."""
    return (ordering >> (2 * which)) & 3


@inline
def put_pair(geometry: Array, lane: int, x: Elements, i: int, y: Elements, j: int, ordering: int) -> None:
    cosine = 0.0
    for axis in range(3):
        x0, y0 = x.corners[i, corner(ordering, 0), axis], y.corners[j, corner(ordering, 3), axis]
        geometry[axis, lane] = x0 - y0
        geometry[3 + axis, lane] = x.corners[i, corner(ordering, 1), axis] - x0
        geometry[6 + axis, lane] = x.corners[i, corner(ordering, 2), axis] - x0
        geometry[9 + axis, lane] = y.corners[j, corner(ordering, 4), axis] - y0
        geometry[12 + axis, lane] = y.corners[j, corner(ordering, 5), axis] - y0
        geometry[15 + axis, lane] = x.normal[i, axis]
        geometry[18 + axis, lane] = y.normal[j, axis]
        cosine += x.normal[i, axis] * y.normal[j, axis]
    geometry[21, lane] = cosine


@inline
def _row(table: Array, row: int) -> Vector:
    return simd.load(table, row * LANES)


@inline
def _difference(geometry: Array, axis: int, u1: float, u2: float, v1: float, v2: float) -> Vector:
    x = _row(geometry, axis) + _row(geometry, 3 + axis) * u1 + _row(geometry, 6 + axis) * u2
    return x - _row(geometry, 9 + axis) * v1 - _row(geometry, 12 + axis) * v2


@inline
def _add(sums: Array, slot: int, re: Vector, im: Vector, weight: float) -> None:
    simd.store(sums, 2 * slot * LANES, _row(sums, 2 * slot) + re * weight)
    simd.store(sums, (2 * slot + 1) * LANES, _row(sums, 2 * slot + 1) + im * weight)


@inner
def integrate(form: Form, points: Array, first: int, last: int, work: Lanes) -> None:
    """Apply rows `first` to `last` of a rule to the pairs in `work.geometry`."""
    geometry, sums = work
    sloped = form.double != 0 or form.adjoint != 0
    zero = simd.broadcast(0.0)
    for slot in range(2 * LOCAL):
        simd.store(sums, slot * LANES, zero)
    by_parts = form.hypersingular * form.green.wavenumber * form.green.wavenumber
    of_g_re = form.single.real - _row(geometry, 21) * by_parts.real
    of_g_im = form.single.imag - _row(geometry, 21) * by_parts.imag
    mean_re = mean_im = zero
    for q in range(np.uint64(first), np.uint64(last)):
        u1, u2, v1, v2, weight = points[q, 0], points[q, 1], points[q, 2], points[q, 3], points[q, 4]
        dx = _difference(geometry, 0, u1, u2, v1, v2)
        dy = _difference(geometry, 1, u1, u2, v1, v2)
        dz = _difference(geometry, 2, u1, u2, v1, v2)
        square = SMALLEST_SQUARE + dx * dx + dy * dy + dz * dz
        re, im, slope_re, slope_im = value_and_slope(form.green, square, sloped)
        mean_re += re * weight
        mean_im += im * weight
        if not (sloped or form.linear):
            continue
        re, im = functions.times(re, im, of_g_re, of_g_im)
        if sloped:
            along_x = dx * _row(geometry, 15) + dy * _row(geometry, 16) + dz * _row(geometry, 17)
            along_y = dx * _row(geometry, 18) + dy * _row(geometry, 19) + dz * _row(geometry, 20)
            a = along_x * form.adjoint.real - along_y * form.double.real
            b = along_x * form.adjoint.imag - along_y * form.double.imag
            a, b = functions.times(slope_re, slope_im, a, b)
            re, im = re + a, im + b
        if form.linear:
            for row, shape in enumerate((1 - u1 - u2, u1, u2)):
                _add(sums, 3 * row, re, im, weight * shape * (1 - v1 - v2))
                _add(sums, 3 * row + 1, re, im, weight * shape * v1)
                _add(sums, 3 * row + 2, re, im, weight * shape * v2)
        else:
            _add(sums, 0, re, im, weight)
    _add(sums, MEAN_OF_G, mean_re, mean_im, 1.0)
    if not (sloped or form.linear):
        re, im = functions.times(mean_re, mean_im, of_g_re, of_g_im)
        _add(sums, 0, re, im, 1.0)
