"""Rules for two elements whose first corners coincide, in the manner of Sauter and Schwab.

The difference of the two points is ξ times a vector that does not vanish, and the Jacobian's powers of ξ cancel the
singularity. A rule is the product of a radial one in ξ and an angular one. The angular rule has `order` points along
each coordinate of that vector. In the remaining coordinates it is exact to `smooth_degree`. On flat elements the kernel
is constant there, so that is the degree of two shape functions. The weights of a product sum to 1.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._element.rules import element_rule, gauss, linear_element_rule, product

# The columns of an angular rule:
ORIGIN = 0  # four: (u, v) in both elements at ξ = 0
CHANGE = 4  # four: their change with ξ
ANGULAR_WEIGHT = 8

ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20)
RADIAL_COUNTS = 20

_EXCHANGED = [2, 3, 0, 1, 6, 7, 4, 5, 8]  # the columns, with the two elements exchanged
_HALF_HEXAGON = np.array([[1, 0], [0, 1], [-1, 1], [-1, 0]])  # of the differences of two points in one triangle


class Touching(NamedTuple):
    """All the rules for flat elements, laid end to end."""

    angular_start: Array  # by shared corners less 1, and then by order
    angular: Array
    radial_start: Array  # by shared corners less 1, and then by count less 1
    radial: Array  # rows (ξ, weight)


def _sector(origin: list[Array], end: list[Array], weight: Array) -> Array:
    """An angular rule's rows from the coordinates at ξ = 0 and at ξ = 1, and those with the elements exchanged."""
    first = np.column_stack(origin)
    last = np.column_stack(end)
    rows = np.column_stack([first, last - first, weight])
    return np.concatenate([rows, rows[:, _EXCHANGED]])


def _triangles_at_a_corner(order: int) -> list[Array]:
    t, a, b, weight = product(gauss(order), linear_element_rule(3, 2 * order - 1))
    return [_sector([0 * t] * 4, [t, 1 - t, a, b], 2 * weight)]


def _triangles_at_an_edge(order: int, smooth_degree: int) -> list[Array]:
    """s runs along the shared edge."""
    along = gauss(smooth_degree // 2 + 1)
    a, b, s, weight = product(linear_element_rule(3, 2 * order - 1), along)
    over_triangle = _sector([s, 0 * s, s, 0 * s], [a, b, 0 * s, 1 + 0 * s], 2 * weight)
    a, b, s, weight = product(gauss(order), gauss(order), along)
    over_square = _sector([s, 0 * s, s, 0 * s], [a, 1 - a, 0 * s, b], 4 * weight)
    return [over_triangle, over_square]


def _identical_triangles(order: int, smooth_degree: int) -> list[Array]:
    t, a, b, weight = product(gauss(order + order // 4 + 1), element_rule(3, smooth_degree))
    sectors = []
    for start, end in itertools.pairwise(_HALF_HEXAGON):
        difference = start[:, None] + t * (end - start)[:, None]
        sectors.append(_sector([a, b, a, b], [*np.maximum(difference, 0), *np.maximum(-difference, 0)], 2 * weight))
    return sectors


def _segments_at_an_end(order: int) -> list[Array]:
    s, weight = gauss(order).T
    zero = 0 * s
    return [_sector([zero] * 4, [zero + 1, zero, s, zero], weight)]


def _identical_segments(smooth_degree: int) -> list[Array]:
    s, weight = gauss(max(smooth_degree // 2 + 1, 2)).T
    zero = 0 * s
    return [_sector([s, zero, s, zero], [zero + 1, zero, zero, zero], weight)]


def _angular(dimension: int, shared: int, order: int, smooth_degree: int) -> Array:
    if dimension == 2:
        sectors = _segments_at_an_end(order) if shared == 1 else _identical_segments(smooth_degree)
    elif shared == 1:
        sectors = _triangles_at_a_corner(order)
    elif shared == 2:
        sectors = _triangles_at_an_edge(order, smooth_degree)
    else:
        sectors = _identical_triangles(order, smooth_degree)
    return np.concatenate(sectors)


def _radial(dimension: int, shared: int, count: int) -> Array:
    if dimension == 2:  # ξ = t⁴ turns the logarithm into t³·log t or milder, where Gauss errs as points⁻⁸
        t, weight = gauss(4 * count).T
        jacobian = t**4 if shared == 1 else 1 - t**4
        return np.column_stack([t**4, 4 * t**3 * weight * jacobian])

    # The Jacobian is ξ^(4 − shared)·(1 − ξ)^(shared − 1). What the kernel does not cancel is the weight function.
    rising = int(shared == 1)
    xi, weight = gauss(count, rising, shared - 1).T
    return np.column_stack([xi, weight * xi ** (4 - shared - rising)])


def _starts(rules: list[Array]) -> Array:
    return starts_of(np.array([len(rule) for rule in rules]))


@functools.cache
def touching(dimension: int, shape_degree: int) -> Touching:
    shared_corners = range(1, dimension + 1)
    angular = [_angular(dimension, shared, order, 2 * shape_degree) for shared in shared_corners for order in ORDERS]
    radial = [_radial(dimension, shared, count + 1) for shared in shared_corners for count in range(RADIAL_COUNTS)]
    return Touching(_starts(angular), np.concatenate(angular), _starts(radial), np.concatenate(radial))


def touching_rule(dimension: int, shared: int, order: int, smooth_degree: int, radial_count: int) -> Array:
    """One whole product, as rows: (u, v) in both elements, and the weight."""
    angular = _angular(dimension, shared, order, smooth_degree)
    xi, radial_weight = _radial(dimension, shared, radial_count).T[:, :, None]
    places = angular[:, ORIGIN:CHANGE] + xi[:, :, None] * angular[:, CHANGE:ANGULAR_WEIGHT]
    weights = radial_weight * angular[:, ANGULAR_WEIGHT]
    return np.column_stack([places.reshape(-1, 4), weights.ravel()])
