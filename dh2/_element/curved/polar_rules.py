"""The integral over one element for a single point, which may be very near it or on it.

The element is swept by rays from the point's foot. Along a ray the kernel is singular at ±i·distance, and from ray to
ray it is singular where the foot is near a side. Both variables are stretched as distance·sinh μ, which moves those
poles to μ = ±iπ/2 however near they were. So the number of points grows only with the distance's logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.curved import pair_sums
from dh2._element.curved.pair_sums import Sums
from dh2._element.curved.samples import put_samples
from dh2._element.mapping import foot_of, frame_at, reference_corner, share_along
from dh2._element.rules import gauss
from dh2._helmholtz.form import Form
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, signed
from dh2._native.simd import LANES
from dh2._native.triples import Triple, length, moved, scaled
from dh2._native.vector_table import set_row

AT_ONCE = 12  # vectors of points
_MOST_POINTS = 12 * LANES  # of a rule in one variable
_NODE, _WEIGHT = range(2)
_ON_THE_SURFACE = 1e-12  # of an element's length; a point that is nearer gets the principal value
_UNSTRETCHED = 30.0  # a distance, in lengths, at which the stretching is as good as none
_ON_A_SEGMENT = 1e-6  # of a ray: the stretching for a logarithm. With less, rounding would spoil the double layer.
_SMOOTH_GROWTH = 0.45  # the square of the degree that a smooth function needs grows by this share with each unit of μ

Place = tuple[float, float]


class Demand(NamedTuple):
    """What a rule in one variable must achieve."""

    gain: float  # the logarithm of the factor by which a pole's error must fall
    shape_degree: int
    smooth_degree: float  # that the whole element would need if the point were far off


class Polar(NamedTuple):
    """The scratch in which points wait to be evaluated."""

    gauss: Array  # (counts, 2, _MOST_POINTS) the nodes and the weights, by the count less 1
    places: Array  # (AT_ONCE, 3, lanes)


def scratch() -> Polar:
    table = np.zeros((_MOST_POINTS, 2, _MOST_POINTS))
    for count in range(1, _MOST_POINTS + 1):
        table[count - 1, :, :count] = gauss(count).T
    return Polar(table, vector_table.zeros(np.float64, AT_ONCE, 3))


@inline
def _point_count(demand: Demand, span: float) -> int:
    """Of Gauss's rule for μ from 0 to `span`."""
    axis = (math.pi / 2 + math.hypot(span, math.pi / 2)) / span  # of the ellipse through the pole
    for_pole = demand.gain / math.log(axis + math.sqrt(axis * axis - 1)) + demand.shape_degree
    for_the_rest = demand.smooth_degree * math.sqrt(1 + _SMOOTH_GROWTH * span)
    return min(int(max(for_pole, for_the_rest)) // 2 + 1, _MOST_POINTS)


@inner
def _evaluate(form: Form, work: Sums, polar: Polar, waiting: int) -> None:
    put_samples(work.y, polar.places, waiting)
    pair_sums.add_against_samples(form, work, signed(0), waiting)


class _Ray(NamedTuple):
    """From the foot to a side of the reference element."""

    foot: Place
    step: Place
    weight: float
    distance: float  # of the pole, in the ray's lengths


@inner
def _add_ray(form: Form, work: Sums, polar: Polar, demand: Demand, ray: _Ray, waiting: int) -> int:
    """Returns how many vectors of points wait."""
    span = math.asinh(1 / ray.distance)
    vectors = -(-_point_count(demand, span) // LANES)
    first_node = (vectors * LANES - 1) * 2 * _MOST_POINTS
    for vector in range(vectors):
        at = first_node + vector * LANES
        rising = functions.exp(simd.load(polar.gauss, at) * span)
        falling = 1.0 / rising
        share = (rising - falling) * (ray.distance / 2)
        weight = simd.load(polar.gauss, at + _MOST_POINTS) * (rising + falling) * (ray.distance / 2 * span * ray.weight)
        set_row(polar.places, 3 * waiting, ray.foot[0] + share * ray.step[0])
        set_row(polar.places, 3 * waiting + 1, ray.foot[1] + share * ray.step[1])
        set_row(polar.places, 3 * waiting + 2, weight * share if work.y.corner_count == 3 else weight)
        waiting += 1
        if waiting == AT_ONCE:
            _evaluate(form, work, polar, waiting)
            waiting = 0
    return waiting


class _View(NamedTuple):
    """The element as the point sees it: the tangent element at its foot."""

    foot: Place
    by_u: Triple
    by_v: Triple
    distance: float  # 0 on the surface


@inline
def _in_space(view: _View, step: Place) -> Triple:
    return moved(scaled(view.by_u, step[0]), view.by_v, step[1])


@inline
def _to_corner(view: _View, which: int) -> Place:
    u, v = reference_corner(which)
    return u - view.foot[0], v - view.foot[1]


@inline
def _add_side(form: Form, work: Sums, polar: Polar, demand: Demand, view: _View, side: int, waiting: int) -> int:
    """The rays to one side of a triangle: from its point that is nearest to the foot, to each of its ends."""
    start = _to_corner(view, side)
    end = _to_corner(view, (side + 1) % 3)
    along = end[0] - start[0], end[1] - start[1]
    twice_area = start[0] * end[1] - start[1] * end[0]
    if twice_area < 1e-14:
        return waiting

    to_start = _in_space(view, start)
    edge = _in_space(view, along)
    nearest = share_along(scaled(to_start, -1.0), edge)
    distance = math.hypot(length(moved(to_start, edge, nearest)), view.distance) / length(edge)
    for extent in (-nearest, 1 - nearest):
        if extent == 0:
            continue
        span = math.asinh(abs(extent) / distance)
        rule = polar.gauss[_point_count(demand, span) - 1]
        for k in range(_point_count(demand, span)):
            mu = span * rule[_NODE, k]
            share = nearest + math.copysign(distance * math.sinh(mu), extent)
            step = start[0] + share * along[0], start[1] + share * along[1]
            weight = 2 * twice_area * distance * math.cosh(mu) * span * rule[_WEIGHT, k]
            pole = view.distance / length(_in_space(view, step)) if view.distance else _UNSTRETCHED
            waiting = _add_ray(
                form, work, polar, demand, _Ray(view.foot, step, weight, min(pole, _UNSTRETCHED)), waiting
            )
    return waiting


@inner
def add_inner_integral(form: Form, work: Sums, polar: Polar, demand: Demand, point: Triple) -> None:
    """Add the integrals over y to the inner sums, for x's first sample, which has this point in all its lanes."""
    u, v, distance = foot_of(work.y.coefficients, work.y.corner_count, point)
    _, by_u, by_v = frame_at(work.y.coefficients, u, v)
    is_on_it = distance < _ON_THE_SURFACE * length(by_u)
    view = _View((u, v), by_u, by_v, 0.0 if is_on_it else distance)

    waiting = signed(0)
    if work.y.corner_count == 3:
        for side in range(3):
            waiting = _add_side(form, work, polar, demand, view, side, waiting)
    else:
        for extent in (-u, 1 - u):
            if abs(extent) > 1e-14:
                pole = view.distance / length(by_u) / abs(extent) if view.distance else _ON_A_SEGMENT
                ray = _Ray((u, 0.0), (extent, 0.0), abs(extent), min(pole, _UNSTRETCHED))
                waiting = _add_ray(form, work, polar, demand, ray, waiting)
    _evaluate(form, work, polar, waiting)
