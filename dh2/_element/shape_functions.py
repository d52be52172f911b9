"""The polynomials on the reference element, of which basis functions and curved elements are pieced together.

They are Lagrange's: each is 1 at one node of an even lattice, and 0 at the others. The nodes are in Gmsh's order: the
corners, then those on each side from one corner to the next, and then the inner ones, ordered as a triangle of their
own. Degree 0 has the constant 1, and degree 1 the barycentric coordinates.
"""

import functools
import math

import numpy as np

from dh2._arrays import Array
from dh2._element.rules import WEIGHT, U, V, element_rule

# The kernels for flat elements always sum so many shape functions. Where an element has fewer, they repeat in turn: a
# constant is the sum of the three linear ones, so all three then name one unknown.
LINEAR_SHAPES = 3
HIGHEST_ORDER = 4  # of an element's geometry


def shape_count(degree: int, corner_count: int) -> int:
    """How many shape functions an element has."""
    return math.comb(degree + corner_count - 1, degree)


def degree_of(count: int, corner_count: int) -> int:
    """The degree that has so many shape functions, or else the next above."""
    degree = 0
    while shape_count(degree, corner_count) < count:
        degree += 1
    return degree


def _lattice(degree: int, corner_count: int) -> list[tuple[int, int, int]]:
    if degree <= 0:
        return [(0, 0, 0)] if degree == 0 else []
    corners = [(degree, 0, 0), (0, degree, 0), (0, 0, degree)]
    first_side = [(degree - step, step, 0) for step in range(1, degree)]
    if corner_count == 2:
        return corners[:2] + first_side
    second_side = [(0, a, b) for a, b, _ in first_side]
    third_side = [(b, 0, a) for a, b, _ in first_side]
    inside = [(a + 1, b + 1, c + 1) for a, b, c in _lattice(degree - 3, corner_count)]
    return corners + first_side + second_side + third_side + inside


@functools.cache
def lattice(degree: int, corner_count: int) -> Array:
    """(nodes, 3): each node's barycentric coordinates, times the degree."""
    return np.array(_lattice(degree, corner_count), np.int64)


def reference_nodes(degree: int, corner_count: int) -> Array:
    """(nodes, 2): their u and v."""
    if degree == 0:
        return np.array([[1 / corner_count, (corner_count - 2) / corner_count]])
    return np.asarray(lattice(degree, corner_count)[:, 1:] / degree)


def _numbers_of(nodes: Array, degree: int, corner_count: int) -> Array:
    """Where these rows stand in the lattice."""
    return np.asarray((nodes[..., None, :] == lattice(degree, corner_count)).all(axis=-1).argmax(axis=-1))


@functools.cache
def reordering(degree: int, corners: tuple[int, ...]) -> Array:
    """Which node each one of an element was, once its corners are taken in this order."""
    nodes = lattice(degree, len(corners))
    as_given = nodes.copy()
    as_given[:, corners] = nodes[:, : len(corners)]
    return _numbers_of(as_given, degree, len(corners))


def side_nodes(degree: int) -> Array:
    """(3, degree + 1): the nodes along each side of a triangle, from one corner to the next."""
    corner = np.arange(3)
    between = 3 + np.arange(3 * (degree - 1)).reshape(3, degree - 1)
    return np.column_stack([corner, between, np.roll(corner, -1)])


@functools.cache
def tiles(degree: int, corner_count: int) -> Array:
    """(tiles, corners): the small elements between neighbouring nodes, which cover the element and turn as it does."""
    steps = np.eye(3, dtype=np.int64)[:corner_count]
    corners = lattice(degree - 1, corner_count)[:, None] + steps
    if corner_count == 3 and degree > 1:
        upside_down = lattice(degree - 2, corner_count)[:, None] + 1 - steps
        corners = np.concatenate([corners, upside_down])
    return _numbers_of(corners, degree, corner_count)


def _factors(degree: int, points: Array) -> tuple[Array, Array]:
    """(3, degree + 1, points): for each barycentric coordinate λ and each k, the polynomial in λ that is 1 at k/degree
    and 0 at the multiples of 1/degree below that; and its derivative. A shape function is a product of three.
    """
    u = points[:, U]
    v = points[:, V]
    stretched = degree * np.array([1 - u - v, u, v])
    factors = np.ones((3, degree + 1, len(points)))
    slopes = np.zeros_like(factors)
    for k in range(degree):
        factors[:, k + 1] = factors[:, k] * (stretched - k) / (k + 1)
        slopes[:, k + 1] = (slopes[:, k] * (stretched - k) + factors[:, k] * degree) / (k + 1)
    return factors, slopes


def shape_values(degree: int, corner_count: int, points: Array) -> Array:
    """(points, shapes), at the reference points whose first two columns are u and v."""
    factors, _ = _factors(degree, points)
    i, j, k = lattice(degree, corner_count).T
    return np.ascontiguousarray((factors[0, i] * factors[1, j] * factors[2, k]).T)


def shape_slopes(degree: int, corner_count: int, points: Array) -> Array:
    """(corners − 1, points, shapes): the derivatives by u, and on a triangle by v."""
    factors, slopes = _factors(degree, points)
    i, j, k = lattice(degree, corner_count).T
    by_first = slopes[0, i] * factors[1, j] * factors[2, k]
    by_u = factors[0, i] * slopes[1, j] * factors[2, k] - by_first
    by_v = factors[0, i] * factors[1, j] * slopes[2, k] - by_first
    return np.array([by_u.T, by_v.T][: corner_count - 1])


def mean_products(row_degree: int, column_degree: int, corner_count: int) -> Array:
    """The mean over the reference element of each product of two shape functions: its mass matrix, over its measure."""
    if max(row_degree, column_degree) > 1:
        rule = element_rule(corner_count, row_degree + column_degree)
        rows = shape_values(row_degree, corner_count, rule)
        return np.asarray(rows.T * rule[:, WEIGHT] @ shape_values(column_degree, corner_count, rule))
    products = np.ones((shape_count(row_degree, corner_count), shape_count(column_degree, corner_count)))
    if row_degree == column_degree == 1:
        products += np.eye(corner_count)
    return np.asarray(products / products.sum())
