"""Integrals over pairs of elements by a given rule, one pair a vector lane.

One evaluation serves two matrices: the form's, with its kernel at (x, y), and its transpose, with the kernel at (y, x).
The hypersingular operator is integrated by parts. Its part −κ² nₓ·n_y g is in the kernel here, and its part in the
surface curls is a multiple of the mean of g.
"""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._element.contact import Pair, ordered
from dh2._element.flat.pair_rules import COLUMN_U, COLUMN_V, PAIR_WEIGHT, PRODUCTS, ROW_U, ROW_V
from dh2._element.table import MEASURE, NORMAL, Elements, corner
from dh2._helmholtz import green
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import CHUNK, SLOPE, SLOTS, SPARE, VALUE
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner
from dh2._native.triples import Triple, dot, minus, moved, scaled, triple
from dh2._native.vector_table import add_to_row, row, set_row, three_rows

# The rows of `Lanes.geometry`. The products with normals almost cancel, so they are made before rounding.
_STEP = 0  # three: x₀ − y₀, between the first corners
_X_FIRST = 3  # three: x's edge from its first corner to its second
_X_SECOND = 6  # three: and to its third
_Y_FIRST = 9
_Y_SECOND = 12
_ALONG_NX = 15  # three: nₓ times the step, and times y's two edges
_ALONG_NY = 18  # three: n_y times the step, and times x's two edges
_COSINE = 21  # nₓ·n_y
_MEASURES = 22  # their product
_MASS = 23  # the measure if the elements are one, and else 0
_SENSE = 24  # −1 if the ordering turns just one element over, and else 1
_GEOMETRY = 25

# The rows of `Lanes.sums`: for y's shape function b and x's a, part p (real or imaginary) of matrix m is in the row
# OF_Y·b + OF_X·a + 2m + p. With constants only a = b = 0 is used.
OF_X = 4
OF_Y = 16
SUMS = 48
MEAN_OF_G = 3 * OF_X  # two rows that are spare


class Lanes(NamedTuple):
    """The scratch in which one vector of pairs is integrated."""

    shape_degree: int
    matrices: int  # 1, or 2 with the transpose
    geometry: Array
    sums: Array
    values: Array  # (CHUNK, SLOTS, lanes) for the Green's function


def lanes(real: type, shape_degree: int, matrices: int) -> Lanes:
    return Lanes(
        shape_degree,
        matrices,
        geometry=vector_table.zeros(real, _GEOMETRY),
        sums=vector_table.zeros(real, SUMS),
        values=vector_table.zeros(real, CHUNK, SLOTS),
    )


@inline
def _put(geometry: Array, first: int, lane: int, values: Triple) -> None:
    geometry[first, lane], geometry[first + 1, lane], geometry[first + 2, lane] = values


@inline
def _corner_and_edges(elements: Elements, e: int, ordering: int, first: int) -> tuple[Triple, Triple, Triple]:
    """The corner that the ordering has in the place `first`, and the edges from it to the next two."""
    origin = corner(elements, e, ordered(ordering, first))
    to_second = minus(corner(elements, e, ordered(ordering, first + 1)), origin)
    to_third = minus(corner(elements, e, ordered(ordering, first + 2)), origin)
    return origin, to_second, to_third


@inline
def _keeps_orientation(ordering: int, first: int) -> bool:
    turn = ordered(ordering, first + 1) - ordered(ordering, first)
    return turn == 1 or turn == -2


@inline
def put_pair(geometry: Array, lane: int, pair: Pair, ordering: int, identical: bool) -> None:
    """Describe a pair in one lane, with its corners in that ordering."""
    x, i, y, j = pair
    x0, x1, x2 = _corner_and_edges(x, i, ordering, 0)
    y0, y1, y2 = _corner_and_edges(y, j, ordering, 3)
    step = minus(x0, y0)
    _put(geometry, _STEP, lane, step)
    _put(geometry, _X_FIRST, lane, x1)
    _put(geometry, _X_SECOND, lane, x2)
    _put(geometry, _Y_FIRST, lane, y1)
    _put(geometry, _Y_SECOND, lane, y2)

    nx = triple(x.facts, i, NORMAL)
    ny = triple(y.facts, j, NORMAL)
    apart = 0.0 if identical else 1.0  # within one element n·(x − y) is 0, and its rounding over r² would not be small
    _put(geometry, _ALONG_NX, lane, scaled((dot(nx, step), dot(nx, y1), dot(nx, y2)), apart))
    _put(geometry, _ALONG_NY, lane, scaled((dot(ny, step), dot(ny, x1), dot(ny, x2)), apart))
    geometry[_COSINE, lane] = dot(nx, ny)

    geometry[_MEASURES, lane] = x.facts[i, MEASURE] * y.facts[j, MEASURE]
    geometry[_MASS, lane] = x.facts[i, MEASURE] if identical else 0.0
    geometry[_SENSE, lane] = 1.0 if _keeps_orientation(ordering, 0) == _keeps_orientation(ordering, 3) else -1.0


@inline
def _put_distances(work: Lanes, rule: Array, with_slopes: bool) -> None:
    """For each point of the rule: |x − y|², and in the spare rows nₓ·(x − y) and n_y·(x − y)."""
    step = three_rows(work.geometry, _STEP)
    x1 = three_rows(work.geometry, _X_FIRST)
    x2 = three_rows(work.geometry, _X_SECOND)
    y1 = three_rows(work.geometry, _Y_FIRST)
    y2 = three_rows(work.geometry, _Y_SECOND)
    by_nx = three_rows(work.geometry, _ALONG_NX)
    by_ny = three_rows(work.geometry, _ALONG_NY)
    for q in range(len(rule)):
        u, v = rule[q, ROW_U], rule[q, ROW_V]
        s, t = -rule[q, COLUMN_U], -rule[q, COLUMN_V]
        d = moved(moved(moved(moved(step, x1, u), x2, v), y1, s), y2, t)
        green.put_square(work.values, q, dot(d, d))
        if with_slopes:
            set_row(work.values, SLOTS * q + SPARE, by_nx[0] + by_nx[1] * s + by_nx[2] * t)
            set_row(work.values, SLOTS * q + SPARE + 1, by_ny[0] + by_ny[1] * u + by_ny[2] * v)


@inline
def _put_kernels(form: Form, work: Lanes, rule: Array, with_slopes: bool) -> None:
    """Replace VALUE by the form's kernel, and SLOPE by its transpose's. Add to the mean of g."""
    values = work.values
    zero = simd.zero(values)
    by_parts = form.hypersingular * form.green.wavenumber * form.green.wavenumber
    cosine = row(work.geometry, _COSINE)
    of_g_re = form.single.real - cosine * by_parts.real
    of_g_im = form.single.imag - cosine * by_parts.imag
    double_re, double_im = functions.in_all_lanes(form.double, zero)
    adjoint_re, adjoint_im = functions.in_all_lanes(form.adjoint, zero)

    mean_re = mean_im = zero
    for q in range(len(rule)):
        at = SLOTS * q
        g_re, g_im = row(values, at + VALUE), row(values, at + VALUE + 1)
        mean_re += g_re * rule[q, PAIR_WEIGHT]
        mean_im += g_im * rule[q, PAIR_WEIGHT]
        re, im = functions.times(g_re, g_im, of_g_re, of_g_im)
        if with_slopes:
            slope_re, slope_im = row(values, at + SLOPE), row(values, at + SLOPE + 1)
            along_x, along_y = row(values, at + SPARE), row(values, at + SPARE + 1)

            a = along_x * double_re - along_y * adjoint_re
            b = along_x * double_im - along_y * adjoint_im
            set_row(values, at + SLOPE, re + slope_re * a - slope_im * b)
            set_row(values, at + SLOPE + 1, im + slope_re * b + slope_im * a)

            a = along_x * adjoint_re - along_y * double_re
            b = along_x * adjoint_im - along_y * double_im
            re = re + slope_re * a - slope_im * b
            im = im + slope_re * b + slope_im * a
        set_row(values, at + VALUE, re)
        set_row(values, at + VALUE + 1, im)
    add_to_row(work.sums, MEAN_OF_G, mean_re)
    add_to_row(work.sums, MEAN_OF_G + 1, mean_im)


@inline
def _add_for_shapes_of_x(sums: Array, first: int, values: Triple) -> None:
    add_to_row(sums, first, values[0])
    add_to_row(sums, first + OF_X, values[1])
    add_to_row(sums, first + 2 * OF_X, values[2])


@inline
def _add_constant_moment(work: Lanes, rule: Array, part: int) -> None:
    total = simd.zero(work.values)
    for q in range(len(rule)):
        total += row(work.values, SLOTS * q + part) * rule[q, PAIR_WEIGHT]
    add_to_row(work.sums, part, total)


@inline
def _add_linear_moments(work: Lanes, rule: Array, part: int) -> None:
    zero = simd.zero(work.values)
    first = second = third = (zero, zero, zero)  # for each shape function of y, a sum for each of x
    for q in range(len(rule)):
        value = row(work.values, SLOTS * q + part)
        first = moved(first, triple(rule, q, PRODUCTS), value)
        second = moved(second, triple(rule, q, PRODUCTS + 3), value)
        third = moved(third, triple(rule, q, PRODUCTS + 6), value)
    _add_for_shapes_of_x(work.sums, part, first)
    _add_for_shapes_of_x(work.sums, OF_Y + part, second)
    _add_for_shapes_of_x(work.sums, 2 * OF_Y + part, third)


@inline
def clear(work: Lanes) -> None:
    used = SUMS if work.shape_degree else OF_Y
    for slot in range(used):
        set_row(work.sums, slot, simd.zero(work.sums))


@inner
def add_rule(form: Form, rule: Array, work: Lanes) -> None:
    """Add a rule's terms to the means over the pairs in `work.geometry`."""
    with_slopes = form.double != 0 or form.adjoint != 0
    for first in range(0, len(rule), CHUNK):
        points = rule[first : first + CHUNK]
        _put_distances(work, points, with_slopes)
        green.evaluate(form.green, work.values, len(points), with_slopes)
        _put_kernels(form, work, points, with_slopes)
        for part in range(2 * work.matrices):
            if work.shape_degree:
                _add_linear_moments(work, points, part)
            else:
                _add_constant_moment(work, points, part)


@inline
def _curls(geometry: Array, first: int, second: int) -> tuple[Triple, Triple, Triple]:
    """Each shape function's surface curl times twice the area: the opposite edge."""
    a = three_rows(geometry, first)
    b = three_rows(geometry, second)
    return minus(a, b), b, scaled(a, -1.0)


@inner
def finish(form: Form, work: Lanes) -> None:
    """Turn the means into integrals, and add the curls' part and the identity's."""
    geometry = work.geometry
    sums = work.sums
    shapes = form.green.dimension if work.shape_degree else 1
    of_x = _curls(geometry, _X_FIRST, _X_SECOND)
    of_y = _curls(geometry, _Y_FIRST, _Y_SECOND)
    mean_re = row(sums, MEAN_OF_G) * row(geometry, _SENSE)
    mean_im = row(sums, MEAN_OF_G + 1) * row(geometry, _SENSE)
    of_curls = functions.times(mean_re, mean_im, form.hypersingular.real, form.hypersingular.imag)

    for b in range(shapes):
        for a in range(shapes):
            curls = dot(of_x[a], of_y[b]) * 0.25 if shapes == 3 else simd.zero(sums) + (1.0 if a == b else -1.0)
            mass = form.identity * ((2 if a == b else 1) / (shapes * (shapes + 1)))
            for part in range(2 * work.matrices):
                added = of_curls[part & 1] * curls + row(geometry, _MASS) * (mass.imag if part & 1 else mass.real)
                at = OF_Y * b + OF_X * a + part
                set_row(sums, at, row(sums, at) * row(geometry, _MEASURES) + added)
