"""One element's map from the reference element into space, as kernels evaluate it.

A map is an array of coefficients: [i, j] is the vector that multiplies uⁱ·vʲ. A segment is extruded along z, and a
point is spread over the plane, so that each has two tangents whose cross product is its scaled normal. u and v may be
numbers, or vectors of lanes.
"""

from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._element.table import Elements, corner
from dh2._native.compiler import inline, inner, unsigned
from dh2._native.triples import Triple, cross, dot, length, minus, moved

_NEWTON_STEPS = 30
_SETTLED = 1e-8  # of the squared distance: a step whose square is no larger was the last


def room_for(elements: Elements, real: type = np.float64) -> Array:
    """An array that can hold the map of any of them."""
    size = max(elements.bulges.shape[1], 2)
    return np.zeros((size, size, 3), real)


@inner
def take_map(elements: Elements, e: int, origin: Triple, coefficients: Array) -> None:
    """Write an element's map, with positions that are taken from the origin."""
    for i in range(len(coefficients)):
        for j in range(len(coefficients)):
            for axis in range(3):
                coefficients[i, j, axis] = elements.bulges[e, i, j, axis] if i < elements.bulges.shape[1] else 0.0
    first = corner(elements, e, 0)
    start = minus(first, origin)
    by_u = minus(corner(elements, e, 1), first) if elements.corner_count > 1 else (1.0, 0.0, 0.0)
    by_v = minus(corner(elements, e, 2), first) if elements.corner_count > 2 else (0.0, 0.0, 1.0)
    for axis in range(3):
        coefficients[0, 0, axis] = start[axis]
        coefficients[1, 0, axis] += by_u[axis]
        coefficients[0, 1, axis] += by_v[axis]


@inline
def reference_measure(corner_count: int) -> float:
    return 0.5 if corner_count == 3 else 1.0


@inline
def mapped(coefficients: Array, u: Any, v: Any) -> tuple[Triple, Triple, Triple]:
    """The position of a reference point, and its derivatives by u and by v. Horner's rule, in v and then in u."""
    zero = u - u
    position = by_u = by_v = (zero, zero, zero)
    for lower in range(len(coefficients)):
        i = unsigned(len(coefficients) - 1 - lower)
        term = slope = (zero, zero, zero)
        for from_top in range(lower + 1):
            j = unsigned(lower - from_top)
            slope = moved(term, slope, v)
            term = moved((coefficients[i, j, 0], coefficients[i, j, 1], coefficients[i, j, 2]), term, v)
        by_u = moved(position, by_u, u)
        by_v = moved(slope, by_v, u)
        position = moved(term, position, u)
    return position, by_u, by_v


@inner
def frame_at(coefficients: Array, u: float, v: float) -> tuple[Triple, Triple, Triple]:
    """`mapped`, for one point."""
    return mapped(coefficients, u, v)


@inline
def reference_corner(which: int) -> tuple[float, float]:
    return 1.0 if which == 1 else 0.0, 1.0 if which == 2 else 0.0


@inline
def share_along(arm: Triple, step: Triple) -> float:
    """The multiple of a step, from 0 to 1, that is nearest to the arm."""
    return float(min(max(dot(arm, step) / (dot(step, step) + 1e-300), 0.0), 1.0))


@inline
def _nearest_on_flat(arm: Triple, by_u: Triple, by_v: Triple, corner_count: int) -> tuple[float, float]:
    """The u and v within the reference element for which u·by_u + v·by_v is nearest to the arm."""
    if corner_count == 2:
        return share_along(arm, by_u), 0.0
    normal = cross(by_u, by_v)
    square = dot(normal, normal) + 1e-300
    u = dot(cross(arm, by_v), normal) / square
    v = dot(cross(by_u, arm), normal) / square
    if u > 0 and v > 0 and u + v < 1:
        return u, v

    on_base = share_along(minus(arm, by_u), minus(by_v, by_u))
    least = np.inf
    for on_side in ((share_along(arm, by_u), 0.0), (0.0, share_along(arm, by_v)), (1 - on_base, on_base)):
        left = moved(moved(arm, by_u, -on_side[0]), by_v, -on_side[1])
        if dot(left, left) < least:
            least = dot(left, left)
            u, v = on_side
    return u, v


@inner
def foot_of(coefficients: Array, corner_count: int, point: Triple) -> tuple[float, float, float]:
    """The u and v of the element's point that is nearest to this one, and the distance between the two.

    Each step goes to the nearest point of the tangent element, and is halved if that leads further away.
    """
    u = best_u = 1 / corner_count
    v = best_v = (corner_count - 2) / corner_count
    least = np.inf
    for _ in range(_NEWTON_STEPS):
        position, by_u, by_v = frame_at(coefficients, u, v)
        arm = minus(point, position)
        if length(arm) >= least:
            u = (u + best_u) / 2
            v = (v + best_v) / 2
        else:
            least = length(arm)
            best_u = u
            best_v = v
            u, v = _nearest_on_flat(moved(moved(arm, by_u, u), by_v, v), by_u, by_v, corner_count)
        step = moved(moved((0.0, 0.0, 0.0), by_u, u - best_u), by_v, v - best_v)
        if dot(step, step) <= _SETTLED * least * least + 1e-30 * dot(by_u, by_u):
            break
    return best_u, best_v, least
