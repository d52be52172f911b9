"""Integrals over pairs that no fixed rule resolves: slivers, narrow gaps, and points near the surface.

The inner integral, over y, is in polar coordinates (`polar_rules.py`). As a function of the outer point it is singular
only on y's edges, so the outer rule is graded towards those: along rays from x's first corner, and across them. Where a
ray passes an edge, both are replaced by their tangents, whose poles are known.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import graded_rules
from dh2._element.contact import Listed
from dh2._element.curved import pair_sums, polar_rules
from dh2._element.curved.fixed_pairs import take_pair
from dh2._element.curved.pair_sums import Sums
from dh2._element.curved.polar_rules import Demand, Place, Polar
from dh2._element.curved.samples import put_samples
from dh2._element.graded_rules import NODE, NODE_WEIGHT, Grading, Line, add_zero, grade
from dh2._element.mapping import foot_of, frame_at, reference_corner, share_along
from dh2._helmholtz.form import Form
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.triples import Triple, cross, dot, minus, moved, scaled
from dh2._native.vector_table import set_row

_STEPS = 4  # towards the place where two curves pass each other

# The columns of a pair's demands:
DEMANDS = 6
ACCURACY, STRENGTH, DEGREE_ALONG, DEGREE_ACROSS, INNER_GAIN, INNER_DEGREE = range(DEMANDS)

Straight = tuple[Triple, Triple]  # a start and a step


class Graded(NamedTuple):
    """The scratch in which one pair is integrated, in double precision."""

    sums: Sums
    polar: Polar
    along: Line
    across: Line
    place: Array  # (1, 3, lanes) of the outer point


def scratch(sums: Sums) -> Graded:
    place = vector_table.zeros(np.float64, 1, 3)
    return Graded(sums, polar_rules.scratch(), graded_rules.line(), graded_rules.line(), place)


class _Curve(NamedTuple):
    """The image of a straight line in the reference element."""

    coefficients: Array
    start: Place
    end: Place


@inner
def _tangent(curve: _Curve, share: float) -> Straight:
    """The straight line that has the curve's place and speed at that share of it."""
    du = curve.end[0] - curve.start[0]
    dv = curve.end[1] - curve.start[1]
    position, by_u, by_v = frame_at(curve.coefficients, curve.start[0] + share * du, curve.start[1] + share * dv)
    step = moved(scaled(by_u, du), by_v, dv)
    return moved(position, step, -share), step


@inner
def _tangent_near(curve: _Curve, point: Triple) -> Straight:
    tangent = _tangent(curve, 0.5)
    for _ in range(_STEPS):
        tangent = _tangent(curve, share_along(minus(point, tangent[0]), tangent[1]))
    return tangent


@inline
def _passing(path: Straight, edge: Straight) -> tuple[float, float]:
    """The shares of two straight lines, from 0 to 1, at which they are nearest."""
    offset = minus(edge[0], path[0])
    across = cross(path[1], edge[1])
    unbounded = dot(cross(offset, edge[1]), across) / (dot(across, across) + 1e-300)
    of_edge = share_along(minus(scaled(path[1], min(max(unbounded, 0.0), 1.0)), offset), edge[1])
    return share_along(moved(offset, edge[1], of_edge), path[1]), of_edge


@inner
def _add_passing(line: Line, count: int, path: _Curve, edge: _Curve) -> int:
    """Add the pole where a path passes the inside of an edge, if it does. Returns the new count."""
    of_path = of_edge = 0.5
    for _ in range(_STEPS):
        of_path, of_edge = _passing(_tangent(path, of_path), _tangent(edge, of_edge))
    path_start, path_step = _tangent(path, of_path)
    edge_start, edge_step = _tangent(edge, of_edge)
    if not 0 < of_edge < 1:
        return count
    return add_zero(line, count, cross(minus(path_start, edge_start), edge_step), cross(path_step, edge_step))


@inline
def _edge(coefficients: Array, first: int) -> _Curve:
    return _Curve(coefficients, reference_corner(first), reference_corner((first + 1) % 3))


@inline
def _corner(coefficients: Array, which: int) -> Triple:
    u, v = reference_corner(which)
    return frame_at(coefficients, u, v)[0]


@inner
def _poles_along(line: Line, path: _Curve, y: Array, corner_count: int) -> int:
    """Set the poles that y's corners and edges have on a path. Returns their number."""
    count = signed(0)
    for which in range(corner_count):
        point = _corner(y, which)
        start, step = _tangent_near(path, point)
        count = add_zero(line, count, minus(start, point), step)
        if corner_count == 3:
            count = _add_passing(line, count, path, _edge(y, which))
    return count


@inner
def _add_meeting(line: Line, count: int, x: Array, point: Triple) -> int:
    """Add the pole of the ray that meets a point, unless that lies behind x's first corner."""
    u, v, _ = foot_of(x, signed(3), point)
    if u + v < 1e-9:
        return count
    position, by_u, by_v = frame_at(x, u, v)
    from_apex = moved(moved(minus(point, position), by_u, u), by_v, v)
    return add_zero(line, count, cross(by_u, from_apex), cross(minus(by_v, by_u), from_apex))


@inner
def _poles_across(line: Line, x: Array, y: Array) -> int:
    """Set the poles of a ray's integral, as its end moves along x's base. Returns their number.

    It is singular where its end passes y's edges, where it meets one of y's corners, and where it meets an edge that
    pierces x's plane.
    """
    count = _poles_along(line, _edge(x, signed(1)), y, signed(3))
    centre, by_u, by_v = frame_at(x, 1 / 3, 1 / 3)
    normal = cross(by_u, by_v)
    for which in range(3):
        count = _add_meeting(line, count, x, _corner(y, which))
        start, step = _tangent_near(_edge(y, which), centre)
        rise = dot(step, normal)
        is_steep = rise * rise > 0.1 * dot(step, step) * dot(normal, normal)
        share = dot(minus(centre, start), normal) / rise
        if is_steep and 0.01 < share < 0.99:
            start, step = _tangent(_edge(y, which), share)
            count = _add_meeting(line, count, x, moved(start, step, share))
    return count


@inner
def _add_outer_point(form: Form, work: Graded, demand: Demand, place: Place, weight: float) -> None:
    zero = simd.zero(work.place)
    for number, value in enumerate((place[0], place[1], weight)):
        set_row(work.place, number, zero + value)
    put_samples(work.sums.x, work.place, signed(1))
    point, _, _ = frame_at(work.sums.x.coefficients, place[0], place[1])
    polar_rules.add_inner_integral(form, work.sums, work.polar, demand, point)
    pair_sums.add_outer(work.sums, signed(0))


@inner
def _add_ray(form: Form, work: Graded, demand: Demand, grading: Grading, across: float, weight: float) -> None:
    """The ray to that share of x's base. A segment is its own one ray."""
    x = work.sums.x
    y = work.sums.y
    path = _Curve(x.coefficients, (0.0, 0.0), (1 - across, across))
    for q in range(grade(work.along, _poles_along(work.along, path, y.coefficients, y.corner_count), grading)):
        s = work.along.nodes[q, NODE]
        jacobian = 2 * s if x.corner_count == 3 else 1.0
        place = s * (1 - across), s * across
        _add_outer_point(form, work, demand, place, jacobian * weight * work.along.nodes[q, NODE_WEIGHT])


@kernel
def integrate(form: Form, listed: Listed, demands: Array, work: Graded, out: Array) -> None:
    """All listed pairs, each with its row of demands. x should be the smaller of the two, and y must be no point."""
    x = work.sums.x
    y = work.sums.y
    for p in range(len(out)):
        take_pair(listed, p, work.sums)
        accuracy = demands[p, ACCURACY]
        strength = demands[p, STRENGTH]
        shortest = accuracy ** (1 / strength)
        of_inner = Demand(demands[p, INNER_GAIN], y.factors.shape[1] - 1, demands[p, INNER_DEGREE])
        along = Grading(accuracy, strength, shortest, demands[p, DEGREE_ALONG])
        if x.corner_count == 1:
            _add_outer_point(form, work, of_inner, (0.0, 0.0), 1.0)
        elif x.corner_count == 2:
            _add_ray(form, work, of_inner, along, 0.0, 1.0)
        else:
            across = Grading(accuracy, strength, shortest, demands[p, DEGREE_ACROSS])
            for ray in range(grade(work.across, _poles_across(work.across, x.coefficients, y.coefficients), across)):
                weight = work.across.nodes[ray, NODE_WEIGHT]
                of_ray = accuracy / math.sqrt(min(3 * weight, 1.0))  # a light ray may err more
                grading = Grading(of_ray, strength, shortest, along.wave_degree + 1)
                _add_ray(form, work, of_inner, grading, work.across.nodes[ray, NODE], weight)
        pair_sums.take_result(work.sums, out[p])
