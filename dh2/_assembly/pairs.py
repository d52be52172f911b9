"""Integrals over pairs of elements by a given rule, one pair a vector lane.

A pair's result is `LOCAL` complex numbers, each a mean over the pair: the form's kernel against
the 3 × 3 products of shape functions (on P0, only their sum, in the first), then g alone. The
hypersingular operator is integrated by parts. Its part −κ² nₓ·n_y g is in the kernel here, and its
part in the surface curls is a multiple of the mean of g.
"""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._assembly import green
from dh2._assembly.form import Form
from dh2._assembly.green import CHUNK, SLOPE, SLOTS, SPARE, VALUE
from dh2._assembly.space import Elements
from dh2._native import functions, simd
from dh2._native.compiler import inline, inner
from dh2._native.simd import Vector, row, set_row

LOCAL, MEAN_OF_G = 10, 9
# An ordering of three corners is packed two bits a corner. A pair's is the row's + 64·the column's.
AS_GIVEN = 0b100100_100100


class Lanes(NamedTuple):
    # (22, lanes) x₀ − y₀, the edges of x, the edges of y; nₓ times x₀ − y₀ and the edges of y; n_y times
    # x₀ − y₀ and the edges of x; nₓ·n_y. Those products almost cancel, so they are made before rounding.
    geometry: Array
    sums: Array  # (2·LOCAL, lanes) real and imaginary parts in turn
    values: Array  # (CHUNK, SLOTS, lanes) for the Green's function


def lanes(dtype: type) -> Lanes:
    return Lanes(simd.table(dtype, 22), simd.table(dtype, 2 * LOCAL), simd.table(dtype, CHUNK, SLOTS))


@inline
def curl(dimension: int, x: Elements, i: int, a: int, axis: int) -> float:
    """A shape function's surface curl, times its element's measure."""
    if dimension == 2:
        return (2.0 * a - 1) * (axis == 0)
    return float(x.corners[i, (a + 1) % 3, axis] - x.corners[i, (a + 2) % 3, axis]) / 2


@inline
def corner(ordering: int, which: int) -> int:
    """Corners 0 to 2 are the row element's, and 3 to 5 the column element's."""
    return (ordering >> (2 * which)) & 3


@inline
def put_pair(geometry: Array, lane: int, x: Elements, i: int, y: Elements, j: int, ordering: int) -> None:
    cosine = p0 = p1 = p2 = q0 = q1 = q2 = 0.0
    for axis in range(3):
        x0, y0 = x.corners[i, corner(ordering, 0), axis], y.corners[j, corner(ordering, 3), axis]
        x1, x2 = x.corners[i, corner(ordering, 1), axis] - x0, x.corners[i, corner(ordering, 2), axis] - x0
        y1, y2 = y.corners[j, corner(ordering, 4), axis] - y0, y.corners[j, corner(ordering, 5), axis] - y0
        geometry[axis, lane] = x0 - y0
        geometry[3 + axis, lane], geometry[6 + axis, lane] = x1, x2
        geometry[9 + axis, lane], geometry[12 + axis, lane] = y1, y2
        m, n = x.normal[i, axis], y.normal[j, axis]
        p0, p1, p2 = p0 + m * (x0 - y0), p1 + m * y1, p2 + m * y2
        q0, q1, q2 = q0 + n * (x0 - y0), q1 + n * x1, q2 + n * x2
        cosine += m * n
    geometry[15, lane], geometry[16, lane], geometry[17, lane] = p0, p1, p2
    geometry[18, lane], geometry[19, lane], geometry[20, lane] = q0, q1, q2
    geometry[21, lane] = cosine


@inline
def drop_slopes(geometry: Array, lane: int) -> None:
    """Within one flat element n·(x − y) is 0, and its rounding error over r² would not be small."""
    for product in range(15, 21):
        geometry[product, lane] = 0


@inline
def _difference(geometry: Array, axis: int, points: Array, q: int) -> Vector:
    x = row(geometry, axis) + row(geometry, 3 + axis) * points[q, 0] + row(geometry, 6 + axis) * points[q, 1]
    return x - row(geometry, 9 + axis) * points[q, 2] - row(geometry, 12 + axis) * points[q, 3]


@inline
def _add(sums: Array, slot: int, re: Vector, im: Vector, weight: Vector) -> None:
    set_row(sums, 2 * slot, row(sums, 2 * slot) + re * weight)
    set_row(sums, 2 * slot + 1, row(sums, 2 * slot + 1) + im * weight)


@inline
def _add_three(sums: Array, slot: int, re: Vector, im: Vector, v0: Vector, v1: float, v2: float) -> None:
    _add(sums, slot, re, im, v0)
    _add(sums, slot + 1, re, im, v1)
    _add(sums, slot + 2, re, im, v2)


@inline
def _add_kernel(form: Form, sloped: bool, points: Array, work: Lanes, of_g_re: Vector, of_g_im: Vector) -> None:
    _, sums, values = work
    for q in range(len(points)):
        at, weight = SLOTS * q, points[q, 4]
        re, im = functions.times(row(values, at + VALUE), row(values, at + VALUE + 1), of_g_re, of_g_im)
        if sloped:
            along_x, along_y = row(values, at + SPARE), row(values, at + SPARE + 1)
            a = along_x * form.adjoint.real - along_y * form.double.real
            b = along_x * form.adjoint.imag - along_y * form.double.imag
            a, b = functions.times(row(values, at + SLOPE), row(values, at + SLOPE + 1), a, b)
            re, im = re + a, im + b
        if form.linear:
            u1, u2, v1, v2 = points[q, 0], points[q, 1], points[q, 2], points[q, 3]
            re, im, v0 = re * weight, im * weight, simd.zero(sums) + 1.0 - v1 - v2
            re1, im1, re2, im2 = re * u1, im * u1, re * u2, im * u2
            _add_three(sums, 0, re - re1 - re2, im - im1 - im2, v0, v1, v2)
            _add_three(sums, 3, re1, im1, v0, v1, v2)
            _add_three(sums, 6, re2, im2, v0, v1, v2)
        else:
            _add(sums, 0, re, im, weight)


@inner
def integrate(form: Form, rule: Array, work: Lanes) -> None:
    """Apply a rule to the pairs in `work.geometry`."""
    geometry, sums, values = work
    sloped, zero = form.double != 0 or form.adjoint != 0, simd.zero(sums)
    for slot in range(2 * LOCAL):
        set_row(sums, slot, zero)
    by_parts = form.hypersingular * form.green.wavenumber * form.green.wavenumber
    of_g_re = form.single.real - row(geometry, 21) * by_parts.real
    of_g_im = form.single.imag - row(geometry, 21) * by_parts.imag
    for first in range(0, len(rule), CHUNK):
        points = rule[first : first + CHUNK]
        for q in range(len(points)):
            dx, dy, dz = (
                _difference(geometry, 0, points, q),
                _difference(geometry, 1, points, q),
                _difference(geometry, 2, points, q),
            )
            green.put_square(values, q, dx * dx + dy * dy + dz * dz)
            if sloped:
                along_x = row(geometry, 15) - row(geometry, 16) * points[q, 2] - row(geometry, 17) * points[q, 3]
                along_y = row(geometry, 18) + row(geometry, 19) * points[q, 0] + row(geometry, 20) * points[q, 1]
                set_row(values, SLOTS * q + SPARE, along_x)
                set_row(values, SLOTS * q + SPARE + 1, along_y)
        green.evaluate(form.green, values, len(points), sloped)
        mean_re = mean_im = zero
        for q in range(len(points)):
            mean_re += row(values, SLOTS * q + VALUE) * points[q, 4]
            mean_im += row(values, SLOTS * q + VALUE + 1) * points[q, 4]
        _add(sums, MEAN_OF_G, mean_re, mean_im, 1.0)
        if sloped or form.linear:
            _add_kernel(form, sloped, points, work, of_g_re, of_g_im)
        else:
            re, im = functions.times(mean_re, mean_im, of_g_re, of_g_im)
            _add(sums, 0, re, im, 1.0)
