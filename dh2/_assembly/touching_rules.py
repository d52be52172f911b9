"""Rules for elements whose first corners coincide, in the manner of Sauter and Schwab.

The difference of the two points is ξ times a vector that does not vanish, and the Jacobian's powers of ξ cancel the
singularity. A rule is the product of a radial one in ξ and an angular one. The angular rule has `order` points along
each coordinate of that vector. The kernel is constant in the remaining coordinates, where it need only be exact for
the shape functions. The weights of a product sum to 1.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.rules import element_rule, gauss, product

# A row of an angular rule: (u, v) in both elements at ξ = 0, their change with ξ, and the weight.
ORIGIN, CHANGE, ANGULAR_WEIGHT = 0, 4, 8
ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20)
RADIAL_COUNTS = 20


class Touching(NamedTuple):
    angular_start: Array  # by shared corners less 1, and then by order
    angular: Array
    radial_start: Array  # by shared corners less 1, and then by count less 1
    radial: Array  # rows (ξ, weight)


def _rows(origin: list[Array], end: list[Array], weight: Array) -> Array:
    """From the coordinates at ξ = 0 and at ξ = 1, together with their mirror images."""
    first, last = np.column_stack(origin), np.column_stack(end)
    half = np.column_stack([first, last - first, weight])
    return np.concatenate([half, half[:, [2, 3, 0, 1, 6, 7, 4, 5, 8]]])


def _of_triangles(shared: int, order: int, shape_degree: int) -> list[Array]:
    line, triangle = gauss(order), element_rule(3, 2 * order - 1)
    if shared == 1:
        t, a, b, w = product(line, triangle)
        return [_rows([0 * t] * 4, [t, 1 - t, a, b], 2 * w)]
    if shared == 2:
        a, b, s, w = product(triangle, gauss(shape_degree))
        first = _rows([s, 0 * s, s, 0 * s], [a, b, 0 * s, 1 + 0 * s], 2 * w)
        a, b, s, w = product(line, line, gauss(shape_degree))
        return [first, _rows([s, 0 * s, s, 0 * s], [a, 1 - a, 0 * s, b], 4 * w)]
    t, a, b, w = product(gauss(order + order // 4 + 1), element_rule(3, shape_degree))
    sides = [
        p[:, None] + t * (q - p)[:, None] for p, q in itertools.pairwise(np.array([[1, 0], [0, 1], [-1, 1], [-1, 0]]))
    ]
    return [_rows([a, b, a, b], [*np.maximum(z, 0), *np.maximum(-z, 0)], 2 * w) for z in sides]


def _of_segments(shared: int, order: int) -> list[Array]:
    s, w = gauss(order if shared == 1 else 2).T
    zero = 0 * s
    if shared == 1:
        return [_rows([zero] * 4, [zero + 1, zero, s, zero], w)]
    return [_rows([s, zero, s, zero], [zero + 1, zero, zero, zero], w)]


def _radial(dimension: int, shared: int, count: int) -> Array:
    if dimension == 2:  # ξ = t⁴ turns the logarithm into t³·log t or milder, where Gauss errs as points⁻⁸
        t, w = gauss(4 * count).T
        return np.column_stack([t**4, 4 * t**3 * w * (t**4 if shared == 1 else 1 - t**4)])
    # The Jacobian is ξ^(4 − shared)·(1 − ξ)^(shared − 1). What the kernel does not cancel is the weight function.
    rising = int(shared == 1)
    xi, w = gauss(count, rising, shared - 1).T
    return np.column_stack([xi, w * xi ** (4 - shared - rising)])


@functools.cache
def touching(dimension: int, linear: bool) -> Touching:
    contacts = range(1, dimension + 1)
    angular = [
        np.concatenate(_of_segments(shared, order) if dimension == 2 else _of_triangles(shared, order, 1 + linear))
        for shared in contacts
        for order in ORDERS
    ]
    radial = [_radial(dimension, shared, count + 1) for shared in contacts for count in range(RADIAL_COUNTS)]
    starts = [starts_of(np.array([len(rule) for rule in rules])) for rules in (angular, radial)]
    return Touching(starts[0], np.concatenate(angular), starts[1], np.concatenate(radial))
