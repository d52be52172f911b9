"""Integrals over pairs of elements by a given rule, one pair a vector lane.

One evaluation serves two ways: the form's kernel at (x, y), and at (y, x). The hypersingular operator is integrated by
parts. Its part −κ² nₓ·n_y g is in the kernel here, and its part in the surface curls is a multiple of the mean of g.
"""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._assembly import green
from dh2._assembly.contact import Pair, ordered
from dh2._assembly.elements import MEASURE, NORMAL, corner
from dh2._assembly.form import Form
from dh2._assembly.green import CHUNK, SLOPE, SLOTS, SPARE, VALUE
from dh2._assembly.pair_rules import COLUMN_U, COLUMN_V, PAIR_WEIGHT, PRODUCTS, ROW_U, ROW_V
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner
from dh2._native.simd import Vector
from dh2._native.triples import Triple, dot, minus, moved, scaled, triple
from dh2._native.vector_table import add_to_row, row, set_row, three_rows

# The rows of `Lanes.geometry`. Three each: x₀ − y₀, and both elements' edges from their first corners; nₓ times x₀ − y₀
# and the edges of y; n_y times x₀ − y₀ and the edges of x. Those products almost cancel, so they are made before
# rounding. One each: nₓ·n_y; the product of the measures; the measure, if the elements are one; and -1 if the
# ordering turns just one element over, else 1.
_STEP, _X_FIRST, _X_SECOND, _Y_FIRST, _Y_SECOND, _ALONG_NX, _ALONG_NY = range(0, 21, 3)
_COSINE, _MEASURES, _MASS, _SENSE, _GEOMETRY = range(21, 26)
# The rows of `Lanes.sums`: for y's shape function b and x's a, part p of way w is in row OF_Y·b + OF_X·a + 2w + p.
# On P0 only a = b = 0 is used.
OF_Y, OF_X, SUMS = 16, 4, 48
MEAN_OF_G = 3 * OF_X  # two rows that are spare


class Lanes(NamedTuple):
    linear: bool
    ways: int
    geometry: Array
    sums: Array
    values: Array  # (CHUNK, SLOTS, lanes) for the Green's function


def lanes(dtype: type, linear: bool, ways: int) -> Lanes:
    return Lanes(
        linear,
        ways,
        vector_table.zeros(dtype, _GEOMETRY),
        vector_table.zeros(dtype, SUMS),
        vector_table.zeros(dtype, CHUNK, SLOTS),
    )


@inline
def _put(geometry: Array, first: int, lane: int, values: Triple) -> None:
    geometry[first, lane], geometry[first + 1, lane], geometry[first + 2, lane] = values


@inline
def put_pair(geometry: Array, lane: int, pair: Pair, ordering: int, identical: bool) -> None:
    x, i, y, j = pair
    x0, y0 = corner(x, i, ordered(ordering, 0)), corner(y, j, ordered(ordering, 3))
    x1, x2 = minus(corner(x, i, ordered(ordering, 1)), x0), minus(corner(x, i, ordered(ordering, 2)), x0)
    y1, y2 = minus(corner(y, j, ordered(ordering, 4)), y0), minus(corner(y, j, ordered(ordering, 5)), y0)
    step, m, n = minus(x0, y0), triple(x.facts, i, NORMAL), triple(y.facts, j, NORMAL)
    _put(geometry, _STEP, lane, step)
    _put(geometry, _X_FIRST, lane, x1)
    _put(geometry, _X_SECOND, lane, x2)
    _put(geometry, _Y_FIRST, lane, y1)
    _put(geometry, _Y_SECOND, lane, y2)
    apart = 0.0 if identical else 1.0  # within one element n·(x − y) is 0, and its rounding over r² would not be small
    _put(geometry, _ALONG_NX, lane, scaled((dot(m, step), dot(m, y1), dot(m, y2)), apart))
    _put(geometry, _ALONG_NY, lane, scaled((dot(n, step), dot(n, x1), dot(n, x2)), apart))
    geometry[_COSINE, lane], geometry[_MEASURES, lane] = dot(m, n), x.facts[i, MEASURE] * y.facts[j, MEASURE]
    geometry[_MASS, lane] = x.facts[i, MEASURE] * (1 - apart)
    x_turn, y_turn = ordered(ordering, 1) - ordered(ordering, 0), ordered(ordering, 4) - ordered(ordering, 3)
    geometry[_SENSE, lane] = 1.0 if (x_turn == 1 or x_turn == -2) == (y_turn == 1 or y_turn == -2) else -1.0


@inline
def _put_distances(work: Lanes, rule: Array, sloped: bool) -> None:
    geometry, values = work.geometry, work.values
    step, x1, x2 = three_rows(geometry, _STEP), three_rows(geometry, _X_FIRST), three_rows(geometry, _X_SECOND)
    y1, y2 = three_rows(geometry, _Y_FIRST), three_rows(geometry, _Y_SECOND)
    m, n = three_rows(geometry, _ALONG_NX), three_rows(geometry, _ALONG_NY)
    for q in range(len(rule)):
        u, v, s, t = rule[q, ROW_U], rule[q, ROW_V], -rule[q, COLUMN_U], -rule[q, COLUMN_V]
        d = moved(moved(moved(moved(step, x1, u), x2, v), y1, s), y2, t)
        green.put_square(values, q, dot(d, d))
        if sloped:
            set_row(values, SLOTS * q + SPARE, m[0] + m[1] * s + m[2] * t)
            set_row(values, SLOTS * q + SPARE + 1, n[0] + n[1] * u + n[2] * v)


@inline
def _put_kernels(form: Form, work: Lanes, rule: Array, sloped: bool) -> None:
    """The two ways take the places of VALUE and SLOPE."""
    values, zero = work.values, simd.zero(work.values)
    by_parts, cosine = form.hypersingular * form.green.wavenumber * form.green.wavenumber, row(work.geometry, _COSINE)
    of_g_re, of_g_im = form.single.real - cosine * by_parts.real, form.single.imag - cosine * by_parts.imag
    double, adjoint = (
        (zero + form.double.real, zero + form.double.imag),
        (zero + form.adjoint.real, zero + form.adjoint.imag),
    )
    mean_re = mean_im = zero
    for q in range(len(rule)):
        at = SLOTS * q
        re, im = row(values, at + VALUE), row(values, at + VALUE + 1)
        mean_re, mean_im = mean_re + re * rule[q, PAIR_WEIGHT], mean_im + im * rule[q, PAIR_WEIGHT]
        re, im = functions.times(re, im, of_g_re, of_g_im)
        if sloped:
            s_re, s_im = row(values, at + SLOPE), row(values, at + SLOPE + 1)
            along_x, along_y = row(values, at + SPARE), row(values, at + SPARE + 1)
            a, b = along_x * double[0] - along_y * adjoint[0], along_x * double[1] - along_y * adjoint[1]
            set_row(values, at + SLOPE, re + s_re * a - s_im * b)
            set_row(values, at + SLOPE + 1, im + s_re * b + s_im * a)
            a, b = along_x * adjoint[0] - along_y * double[0], along_x * adjoint[1] - along_y * double[1]
            re, im = re + s_re * a - s_im * b, im + s_re * b + s_im * a
        set_row(values, at + VALUE, re)
        set_row(values, at + VALUE + 1, im)
    add_to_row(work.sums, MEAN_OF_G, mean_re)
    add_to_row(work.sums, MEAN_OF_G + 1, mean_im)


@inline
def _add_three(sums: Array, first: int, values: Triple) -> None:
    add_to_row(sums, first, values[0])
    add_to_row(sums, first + OF_X, values[1])
    add_to_row(sums, first + 2 * OF_X, values[2])


@inline
def _add_moments(work: Lanes, rule: Array, part: int) -> None:
    zero = simd.zero(work.values)
    first = second = third = (zero, zero, zero)
    if not work.linear:
        for q in range(len(rule)):
            zero += row(work.values, SLOTS * q + part) * rule[q, PAIR_WEIGHT]
        add_to_row(work.sums, part, zero)
        return
    for q in range(len(rule)):
        value = row(work.values, SLOTS * q + part)
        first = moved(first, triple(rule, q, PRODUCTS), value)
        second = moved(second, triple(rule, q, PRODUCTS + 3), value)
        third = moved(third, triple(rule, q, PRODUCTS + 6), value)
    _add_three(work.sums, part, first)
    _add_three(work.sums, OF_Y + part, second)
    _add_three(work.sums, 2 * OF_Y + part, third)


@inline
def clear(work: Lanes) -> None:
    for slot in range(SUMS if work.linear else OF_Y):
        set_row(work.sums, slot, simd.zero(work.sums))


@inner
def add_rule(form: Form, rule: Array, work: Lanes) -> None:
    """Add a rule's terms to the means over the pairs in `work.geometry`."""
    sloped = form.double != 0 or form.adjoint != 0
    for first in range(0, len(rule), CHUNK):
        points = rule[first : first + CHUNK]
        _put_distances(work, points, sloped)
        green.evaluate(form.green, work.values, len(points), sloped)
        _put_kernels(form, work, points, sloped)
        for part in range(2 * work.ways):
            _add_moments(work, points, part)


@inline
def _curls(geometry: Array, first: int, second: int) -> tuple[Triple, Triple, Triple]:
    """Each shape function's surface curl times twice the area: the opposite edge."""
    a, b = three_rows(geometry, first), three_rows(geometry, second)
    return minus(a, b), b, scaled(a, -1.0)


@inner
def finish(form: Form, work: Lanes) -> None:
    """Turn the means into integrals, with the curls' part and the identity's."""
    geometry, sums, shapes = work.geometry, work.sums, form.green.dimension if work.linear else 1
    of_x, of_y, sense = (
        _curls(geometry, _X_FIRST, _X_SECOND),
        _curls(geometry, _Y_FIRST, _Y_SECOND),
        row(geometry, _SENSE),
    )
    mean: tuple[Vector, Vector] = row(sums, MEAN_OF_G) * sense, row(sums, MEAN_OF_G + 1) * sense
    weighted = functions.times(mean[0], mean[1], form.hypersingular.real, form.hypersingular.imag)
    for b in range(shapes):
        for a in range(shapes):
            curls = dot(of_x[a], of_y[b]) * 0.25 if shapes == 3 else simd.zero(sums) + (1.0 if a == b else -1.0)
            mass = form.identity * ((1 + (a == b)) / (shapes * (shapes + 1)))
            for part in range(2 * work.ways):
                added = weighted[part & 1] * curls + row(geometry, _MASS) * (mass.imag if part & 1 else mass.real)
                at = OF_Y * b + OF_X * a + part
                set_row(sums, at, row(sums, at) * row(geometry, _MEASURES) + added)
