"""Pairs that no fixed rule resolves: slivers, narrow gaps, and points near the surface.

In 3D the inner integral is in closed form. As a function of the outer point it is singular only on the inner
triangle's edges, so the outer rule is graded towards those: along rays from the outer triangle's first corner, and
across them. In 2D both rules are graded. Results are the means of `pairs` in the first lane, with the corners as given.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import graded_rules, pairs, triangle_potential
from dh2._assembly.contact import Pair, swapped
from dh2._assembly.elements import CENTROID, LENGTH, MEASURE, NORMAL, WIDTH, Elements, corner, point_in
from dh2._assembly.form import Form
from dh2._assembly.graded_rules import MOST_NODES, NODE, NODE_WEIGHT, Grading, Line, add_passing, add_zero, grade
from dh2._assembly.pair_rules import RULE_COLUMNS, PairRules, demand_of, grading_for, put_point
from dh2._assembly.pairs import MEAN_OF_G, OF_X, OF_Y, Lanes
from dh2._assembly.triangle_potential import DOUBLE_LAYER, LAYERS, SINGLE_LAYER, Source
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, signed
from dh2._native.simd import LANES
from dh2._native.triples import Triple, cross, dot, length, minus, moved, triple
from dh2._native.vector_table import add_to_row, row, set_row

_U, _V, _WEIGHT = range(3)  # the rows of `Close.points`
_ROOM = 2 * MOST_NODES + LANES
_OF_G, _OF_DOUBLE, _OF_ADJOINT = range(3)  # the first index of `Close.means`


class Close(NamedTuple):
    source: Source
    along: Line
    across: Line
    points: Array  # (3, _ROOM) of the outer triangle, that wait to be evaluated
    sums: Array  # (3 outer shapes, 3 inner shapes, LAYERS, lanes)
    means: Array  # (3, x's shapes, y's shapes) complex
    rule: Array  # for a pair of segments
    lanes: Lanes


def close(linear: bool, ways: int) -> Close:
    tables = np.zeros((3, _ROOM)), vector_table.zeros(np.float64, 3, 3, LAYERS), np.zeros((3, 3, 3), complex)
    lines, rule = (graded_rules.line(), graded_rules.line()), np.zeros((MOST_NODES, RULE_COLUMNS))
    return Close(triangle_potential.source(), *lines, *tables, rule, pairs.lanes(np.float64, linear, ways))


@inline
def _edge(elements: Elements, e: int, first: int) -> tuple[Triple, Triple]:
    start = corner(elements, e, first)
    return start, minus(corner(elements, e, (first + 1) % 3), start)


@inner
def _poles_along(work: Line, path: tuple[Triple, Triple], elements: Elements, e: int) -> int:
    count = signed(0)
    for first in range(elements.corner_count):
        count = add_passing(work, count, path, _edge(elements, e, first))
    return count


@inner
def _poles_across(work: Line, pair: Pair) -> int:
    """A ray's integral is singular where its end passes the inner triangle's edges, where it meets one of the corners,
    and where it meets an edge that pierces the outer triangle."""
    x, i, y, j = pair
    apex, base, normal = corner(x, i, 0), _edge(x, i, 1), triple(x.facts, i, NORMAL)
    count, ray = _poles_along(work, base, y, j), minus(base[0], apex)
    for first in range(3):
        start, step = _edge(y, j, first)
        towards = minus(start, apex)
        height, rise = dot(towards, normal), dot(step, normal)
        if dot(towards, ray) > 0 or dot(towards, moved(ray, base[1], 1.0)) > 0:
            count = add_zero(work, count, cross(ray, towards), cross(base[1], towards))
        if height * (height + rise) < -1e-20 * dot(step, step) * dot(step, step):
            towards = moved(towards, step, -height / rise)
            if 1e-9 * dot(ray, ray) < dot(towards, ray) < x.facts[i, LENGTH] * x.facts[i, LENGTH]:
                count = add_zero(work, count, cross(ray, towards), cross(base[1], towards))
    return count


@inner
def _add_points(work: Close, pair: Pair, terms: int, count: int) -> None:
    """Evaluate the points that wait."""
    points, values, linear = work.points, work.source.values, work.lanes.linear
    for padding in range(count, count + LANES):
        points[_U, padding], points[_V, padding], points[_WEIGHT, padding] = points[_U, 0], points[_V, 0], 0.0
    for at in range(0, count, LANES):
        u, v = simd.load(points, _U * _ROOM + at), simd.load(points, _V * _ROOM + at)
        weight = simd.load(points, _WEIGHT * _ROOM + at)
        triangle_potential.evaluate(work.source, terms, point_in(pair.x, pair.i, u, v), linear)
        if linear:
            for a, shape in enumerate((weight - weight * (u + v), weight * u, weight * v)):
                for k in range(3 * LAYERS):
                    add_to_row(work.sums, 3 * LAYERS * a + k, row(values, k) * shape)
        else:
            for k in range(LAYERS):
                add_to_row(work.sums, k, row(values, k) * weight)


@inner
def _integrate(work: Close, rules: PairRules, wavenumber: complex, pair: Pair, only_double: bool) -> None:
    """Set `sums` with x outside and y inside."""
    x, i, y, j = pair
    reach = length(minus(triple(x.facts, i, CENTROID), triple(y.facts, j, CENTROID)))
    demand = demand_of(abs(wavenumber), pair)
    reach += 2 / 3 * (x.facts[i, LENGTH] + y.facts[j, LENGTH])
    triangle_potential.take_triangle(work.source, y, j)
    terms, points = triangle_potential.take_series(work.source, wavenumber, reach, rules.accuracy / 30), work.points
    for k in range(9 * LAYERS):
        set_row(work.sums, k, simd.zero(work.sums))
    points[_U, 0], points[_V, 0], points[_WEIGHT, 0] = 0.0, 0.0, 1.0
    count, rays, apex = signed(x.corner_count == 1), 0, corner(x, i, 0)
    if x.corner_count == 3:
        across = grading_for(rules, demand, x.facts[i, WIDTH], only_double)
        rays = grade(work.across, _poles_across(work.across, pair), across)
    along = grading_for(rules, demand, x.facts[i, LENGTH], only_double)
    for ray in range(rays):
        t, weight = work.across.nodes[ray, NODE], work.across.nodes[ray, NODE_WEIGHT]
        path = apex, minus(point_in(x, i, 1 - t, t), apex)
        share = Grading(
            along.accuracy / math.sqrt(min(3 * weight, 1.0)), along.strength, along.shortest, along.wave_degree + 1
        )
        for q in range(grade(work.along, _poles_along(work.along, path, y, j), share)):
            s = work.along.nodes[q, NODE]
            points[_U, count], points[_V, count] = s * (1 - t), s * t
            points[_WEIGHT, count], count = 2 * s * weight * work.along.nodes[q, NODE_WEIGHT], count + 1
        if count > MOST_NODES:
            _add_points(work, pair, terms, count)
            count = 0
    _add_points(work, pair, terms, count)


@inline
def _mean(work: Close, outer: int, inside: int, layer: int, area: float) -> complex:
    at = LAYERS * (3 * outer + inside) + layer
    return complex(simd.total(row(work.sums, at)) / area, simd.total(row(work.sums, at + 1)) / area)


@inner
def triangles(work: Close, form: Form, rules: PairRules, pair: Pair, identical: bool) -> None:
    """The closed form has no derivative in the outer point, so that one swaps the two triangles."""
    x, i, y, j = pair
    shapes, means, sums, both = 3 if work.lanes.linear else 1, work.means, work.lanes.sums, work.lanes.ways == 2
    of_y = not identical and (form.double != 0 or (both and form.adjoint != 0))
    of_x = not identical and (form.adjoint != 0 or (both and form.double != 0))
    straight = x.facts[i, LENGTH] <= y.facts[j, LENGTH] if of_x == of_y else of_y  # which of the two gives g
    for k in range(means.size):
        means.flat[k] = 0
    for turned in range(2):
        gives_g, gives_double = straight != bool(turned), of_x if turned else of_y
        if gives_g or gives_double:
            taken = swapped(pair) if turned else pair
            _integrate(work, rules, form.green.wavenumber, taken, not gives_g)
            area = taken.y.facts[taken.j, MEASURE]
            for outer in range(shapes):
                for inside in range(shapes):
                    a, b = (inside, outer) if turned else (outer, inside)
                    means[_OF_G, a, b] += _mean(work, outer, inside, SINGLE_LAYER, area) * gives_g
                    means[_OF_DOUBLE + turned, a, b] = _mean(work, outer, inside, DOUBLE_LAYER, area) * gives_double
    cosine = dot(triple(x.facts, i, NORMAL), triple(y.facts, j, NORMAL))
    of_g = form.single - form.hypersingular * form.green.wavenumber * form.green.wavenumber * cosine
    for a in range(shapes):
        for b in range(shapes):
            g, double, adjoint = means[_OF_G, a, b], means[_OF_DOUBLE, a, b], means[_OF_ADJOINT, a, b]
            first = of_g * g + form.double * double + form.adjoint * adjoint
            second = of_g * g + form.adjoint * double + form.double * adjoint
            for part, value in enumerate((first.real, first.imag, second.real, second.imag)):
                sums[OF_Y * b + OF_X * a + part, 0] = value
            sums[MEAN_OF_G, 0] += g.real
            sums[MEAN_OF_G + 1, 0] += g.imag


@inner
def segments(work: Close, form: Form, rules: PairRules, pair: Pair) -> None:
    """The pair must be in the first lane's geometry. Every interval of the inner rule counts, however short, since the
    double layer jumps."""
    x, i, y, j = pair
    turned, demand = y.corner_count == 1, demand_of(abs(form.green.wavenumber), pair)
    if turned:
        x, i, y, j = swapped(pair)
    outer = grading_for(rules, demand, x.facts[i, LENGTH], False)
    inside = Grading(
        outer.accuracy / 100, 0.0, 1e-11, grading_for(rules, demand, y.facts[j, LENGTH], False).wave_degree
    )
    work.across.nodes[0, NODE], work.across.nodes[0, NODE_WEIGHT], count = 0.0, 1.0, 1
    if x.corner_count == 2:
        count = grade(work.across, _poles_along(work.across, _edge(x, i, 0), y, j), outer)
    start, step = _edge(y, j, 0)
    for p in range(count):
        s, weight = work.across.nodes[p, NODE], work.across.nodes[p, NODE_WEIGHT]
        made = grade(work.along, add_zero(work.along, signed(0), minus(start, point_in(x, i, s, 0.0)), step), inside)
        for q in range(made):
            t = work.along.nodes[q, NODE]
            place = (t, 0.0, s, 0.0) if turned else (s, 0.0, t, 0.0)
            put_point(work.rule, q, place, weight * work.along.nodes[q, NODE_WEIGHT])
        pairs.add_rule(form, work.rule[:made], work.lanes)
