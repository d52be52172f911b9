"""Integrals over pairs that no fixed rule resolves: slivers, narrow gaps, and points near the surface.

In 3D the inner integral is in closed form. As a function of the outer point it is singular only on the inner
triangle's edges, so the outer rule is graded towards those: along rays from the outer triangle's first corner, and
across them. In 2D both rules are graded. The results are means, in the first lane of `pair_integrals.Lanes`, with the
corners as given.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import graded_rules
from dh2._element.contact import Pair, centroid_step, swapped
from dh2._element.flat import pair_integrals, triangle_potential
from dh2._element.flat.pair_integrals import MEAN_OF_G, OF_X, OF_Y, Lanes
from dh2._element.flat.pair_rules import RULE_COLUMNS, PairRules, demand_of, grading_for, put_point
from dh2._element.flat.triangle_potential import DOUBLE_LAYER, LAYERS, SINGLE_LAYER, Source
from dh2._element.graded_rules import MOST_NODES, NODE, NODE_WEIGHT, Grading, Line, add_passing, add_zero, grade
from dh2._element.table import LENGTH, MEASURE, NORMAL, WIDTH, Elements, corner, point_in
from dh2._helmholtz.form import Form
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, signed
from dh2._native.simd import LANES
from dh2._native.triples import Triple, cross, dot, length, minus, moved, triple
from dh2._native.vector_table import add_to_row, row, set_row

_U, _V, _WEIGHT = range(3)  # the rows of `Graded.points`
_ROOM = 2 * MOST_NODES + LANES
_OF_G, _OF_DOUBLE, _OF_ADJOINT = range(3)  # the first index of `Graded.means`


class Graded(NamedTuple):
    """The scratch in which one pair is integrated."""

    source: Source
    along: Line
    across: Line
    points: Array  # (3, _ROOM) of the outer triangle, that wait to be evaluated
    sums: Array  # (3 outer shapes, 3 inner shapes, LAYERS, lanes)
    means: Array  # (3, x's shapes, y's shapes) complex
    rule: Array  # for a pair of segments
    lanes: Lanes


def scratch(shape_degree: int, matrices: int) -> Graded:
    return Graded(
        source=triangle_potential.source(),
        along=graded_rules.line(),
        across=graded_rules.line(),
        points=np.zeros((3, _ROOM)),
        sums=vector_table.zeros(np.float64, 3, 3, LAYERS),
        means=np.zeros((3, 3, 3), complex),
        rule=np.zeros((MOST_NODES, RULE_COLUMNS)),
        lanes=pair_integrals.lanes(np.float64, shape_degree, matrices),
    )


@inline
def _edge(elements: Elements, e: int, first: int) -> tuple[Triple, Triple]:
    """The start and the step of the edge from that corner to the next."""
    start = corner(elements, e, first)
    return start, minus(corner(elements, e, (first + 1) % 3), start)


@inner
def _poles_along(work: Line, path: tuple[Triple, Triple], elements: Elements, e: int) -> int:
    """Set the poles that an element's edges have on a path. Returns their number."""
    count = signed(0)
    for first in range(elements.corner_count):
        count = add_passing(work, count, path, _edge(elements, e, first))
    return count


@inner
def _poles_across(work: Line, pair: Pair) -> int:
    """Set the poles of a ray's integral, as its end moves along x's base. Returns their number.

    It is singular where its end passes the inner triangle's edges, where it meets one of the corners, and where it
    meets an edge that pierces the outer triangle.
    """
    x, i, y, j = pair
    apex = corner(x, i, 0)
    normal = triple(x.facts, i, NORMAL)
    base_start, base_step = _edge(x, i, 1)
    first_ray = minus(base_start, apex)
    last_ray = moved(first_ray, base_step, 1.0)

    count = _poles_along(work, (base_start, base_step), y, j)
    for first in range(3):
        start, step = _edge(y, j, first)
        to_corner = minus(start, apex)
        if dot(to_corner, first_ray) > 0 or dot(to_corner, last_ray) > 0:
            count = add_zero(work, count, cross(first_ray, to_corner), cross(base_step, to_corner))

        height = dot(to_corner, normal)
        rise = dot(step, normal)
        pierces_plane = height * (height + rise) < -1e-20 * dot(step, step) * dot(step, step)
        if pierces_plane:
            to_hole = moved(to_corner, step, -height / rise)
            if 1e-9 * dot(first_ray, first_ray) < dot(to_hole, first_ray) < x.facts[i, LENGTH] * x.facts[i, LENGTH]:
                count = add_zero(work, count, cross(first_ray, to_hole), cross(base_step, to_hole))
    return count


@inline
def _put_outer_point(points: Array, number: int, u: float, v: float, weight: float) -> None:
    points[_U, number] = u
    points[_V, number] = v
    points[_WEIGHT, number] = weight


@inner
def _add_points(work: Graded, pair: Pair, terms: int, count: int) -> None:
    """Evaluate the inner integrals at the outer points that wait, and add them to `work.sums`."""
    points = work.points
    values = work.source.values
    is_linear = work.lanes.shape_degree == 1
    for padding in range(count, count + LANES):
        _put_outer_point(points, padding, points[_U, 0], points[_V, 0], 0.0)

    for at in range(0, count, LANES):
        u = simd.load(points, _U * _ROOM + at)
        v = simd.load(points, _V * _ROOM + at)
        weight = simd.load(points, _WEIGHT * _ROOM + at)
        triangle_potential.evaluate(work.source, terms, point_in(pair.x, pair.i, u, v), is_linear)
        if is_linear:
            for a, shape in enumerate((weight - weight * (u + v), weight * u, weight * v)):
                for k in range(3 * LAYERS):
                    add_to_row(work.sums, 3 * LAYERS * a + k, row(values, k) * shape)
        else:
            for k in range(LAYERS):
                add_to_row(work.sums, k, row(values, k) * weight)


@inline
def _add_rays(work: Graded, rules: PairRules, wavenumber: complex, pair: Pair, terms: int, only_double: bool) -> int:
    """Integrate over the outer triangle, ray by ray. Returns the number of points that still wait."""
    x, i, y, j = pair
    demand = demand_of(abs(wavenumber), pair)
    across = grading_for(rules, demand, x.facts[i, WIDTH], only_double)
    along = grading_for(rules, demand, x.facts[i, LENGTH], only_double)
    apex = corner(x, i, 0)

    waiting = signed(0)
    for ray in range(grade(work.across, _poles_across(work.across, pair), across)):
        t = work.across.nodes[ray, NODE]
        weight = work.across.nodes[ray, NODE_WEIGHT]
        path = apex, minus(point_in(x, i, 1 - t, t), apex)
        accuracy = along.accuracy / math.sqrt(min(3 * weight, 1.0))  # a light ray may err more
        of_ray = Grading(accuracy, along.strength, along.shortest, along.wave_degree + 1)
        for q in range(grade(work.along, _poles_along(work.along, path, y, j), of_ray)):
            s = work.along.nodes[q, NODE]
            _put_outer_point(
                work.points, waiting, s * (1 - t), s * t, 2 * s * weight * work.along.nodes[q, NODE_WEIGHT]
            )
            waiting += 1
        if waiting > MOST_NODES:
            _add_points(work, pair, terms, waiting)
            waiting = 0
    return waiting


@inner
def _integrate(work: Graded, rules: PairRules, wavenumber: complex, pair: Pair, only_double: bool) -> None:
    """Set `work.sums`, with x as the outer element and y as the inner one."""
    x, i, y, j = pair
    furthest = length(centroid_step(pair)) + 2 / 3 * (x.facts[i, LENGTH] + y.facts[j, LENGTH])
    triangle_potential.take_triangle(work.source, y, j)
    terms = triangle_potential.take_series(work.source, wavenumber, furthest, rules.accuracy / 30)
    for k in range(9 * LAYERS):
        set_row(work.sums, k, simd.zero(work.sums))

    _put_outer_point(work.points, signed(0), 0.0, 0.0, 1.0)  # the whole rule, if x is a point
    waiting = signed(1)
    if x.corner_count == 3:
        waiting = _add_rays(work, rules, wavenumber, pair, terms, only_double)
    _add_points(work, pair, terms, waiting)


@inline
def _mean(work: Graded, outer: int, inside: int, layer: int, area: float) -> complex:
    at = LAYERS * (3 * outer + inside) + layer
    return complex(simd.total(row(work.sums, at)) / area, simd.total(row(work.sums, at + 1)) / area)


@inline
def _find_means(work: Graded, form: Form, rules: PairRules, pair: Pair, identical: bool) -> None:
    """Set `work.means`. The closed form has no derivative in the outer point, so that one swaps the two triangles."""
    with_transpose = work.lanes.matrices == 2
    needs_double = not identical and (form.double != 0 or (with_transpose and form.adjoint != 0))
    needs_adjoint = not identical and (form.adjoint != 0 or (with_transpose and form.double != 0))

    # g comes with whichever is needed anyway; given a choice, with the shorter triangle outside.
    is_g_swapped = needs_adjoint
    if needs_double == needs_adjoint:
        is_g_swapped = pair.x.facts[pair.i, LENGTH] > pair.y.facts[pair.j, LENGTH]

    shapes = 3 if work.lanes.shape_degree else 1
    for k in range(work.means.size):
        work.means.flat[k] = 0
    for is_swapped in (False, True):
        gives_g = is_swapped == is_g_swapped
        gives_derivative = needs_adjoint if is_swapped else needs_double
        if not (gives_g or gives_derivative):
            continue
        taken = swapped(pair) if is_swapped else pair
        _integrate(work, rules, form.green.wavenumber, taken, not gives_g)
        area = taken.y.facts[taken.j, MEASURE]
        derivative = _OF_ADJOINT if is_swapped else _OF_DOUBLE
        for outer in range(shapes):
            for inside in range(shapes):
                a, b = (inside, outer) if is_swapped else (outer, inside)
                if gives_g:
                    work.means[_OF_G, a, b] = _mean(work, outer, inside, SINGLE_LAYER, area)
                if gives_derivative:
                    work.means[derivative, a, b] = _mean(work, outer, inside, DOUBLE_LAYER, area)


@inner
def triangles(work: Graded, form: Form, rules: PairRules, pair: Pair, identical: bool) -> None:
    """Integrate over two triangles, or over one against a point."""
    _find_means(work, form, rules, pair, identical)

    cosine = dot(triple(pair.x.facts, pair.i, NORMAL), triple(pair.y.facts, pair.j, NORMAL))
    of_g = form.single - form.hypersingular * form.green.wavenumber * form.green.wavenumber * cosine
    shapes = 3 if work.lanes.shape_degree else 1
    sums = work.lanes.sums
    for a in range(shapes):
        for b in range(shapes):
            g = work.means[_OF_G, a, b]
            double = work.means[_OF_DOUBLE, a, b]
            adjoint = work.means[_OF_ADJOINT, a, b]
            entry = of_g * g + form.double * double + form.adjoint * adjoint
            of_transpose = of_g * g + form.adjoint * double + form.double * adjoint
            for part, value in enumerate((entry.real, entry.imag, of_transpose.real, of_transpose.imag)):
                sums[OF_Y * b + OF_X * a + part, 0] = value
            sums[MEAN_OF_G, 0] += g.real
            sums[MEAN_OF_G + 1, 0] += g.imag


@inner
def segments(work: Graded, form: Form, rules: PairRules, pair: Pair) -> None:
    """Integrate over two segments, or over one against a point. The pair must be in the first lane's geometry."""
    demand = demand_of(abs(form.green.wavenumber), pair)
    is_swapped = pair.y.corner_count == 1  # a point must be outside
    x, i, y, j = swapped(pair) if is_swapped else pair
    outer = grading_for(rules, demand, x.facts[i, LENGTH], False)

    # Every interval of the inner rule counts, however short, since the double layer jumps.
    wave_degree = grading_for(rules, demand, y.facts[j, LENGTH], False).wave_degree
    inside = Grading(outer.accuracy / 100, 0.0, 1e-11, wave_degree)

    work.across.nodes[0, NODE] = 0.0  # the whole rule, if x is a point
    work.across.nodes[0, NODE_WEIGHT] = 1.0
    outer_count = 1
    if x.corner_count == 2:
        outer_count = grade(work.across, _poles_along(work.across, _edge(x, i, 0), y, j), outer)

    start, step = _edge(y, j, 0)
    for p in range(outer_count):
        s = work.across.nodes[p, NODE]
        weight = work.across.nodes[p, NODE_WEIGHT]
        poles = add_zero(work.along, signed(0), minus(start, point_in(x, i, s, 0.0)), step)
        inner_count = grade(work.along, poles, inside)
        for q in range(inner_count):
            t = work.along.nodes[q, NODE]
            place = (t, 0.0, s, 0.0) if is_swapped else (s, 0.0, t, 0.0)
            put_point(work.rule, q, place, weight * work.along.nodes[q, NODE_WEIGHT])
        pair_integrals.add_rule(form, work.rule[:inner_count], work.lanes)
