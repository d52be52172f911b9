"""Quadrature rules on the reference element and on pairs of them. Weights sum to 1.

A point of an element is corner₀ + u₁·(corner₁ − corner₀) + u₂·(corner₂ − corner₀); on a segment
u₂ = 0. A rule on an element has rows (u₁, u₂, weight), and one on a pair (u₁, u₂, v₁, v₂, weight).
"""

import functools
import itertools
import math

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from dh2._arrays import Array

# The symmetric rules of Dunavant (1985), by degree: (weight, two barycentric coordinates) an orbit.
_SYMMETRIC = {
    2: [(1 / 3, 1 / 6, 1 / 6)],
    4: [
        (0.223381589678011, 0.445948490915965, 0.445948490915965),
        (0.109951743655322, 0.091576213509771, 0.091576213509771),
    ],
    5: [(9 / 40, 1 / 3, 1 / 3)]
    + [((155 + s) / 1200, (6 + s) / 21, (6 + s) / 21) for s in (-math.sqrt(15), math.sqrt(15))],
    6: [
        (0.116786275726379, 0.249286745170910, 0.249286745170910),
        (0.050844906370207, 0.063089014491502, 0.063089014491502),
        (0.082851075618374, 0.053145049844817, 0.310352451033784),
    ],
    8: [
        (0.144315607677787, 1 / 3, 1 / 3),
        (0.095091634267285, 0.459292588292723, 0.459292588292723),
        (0.103217370534718, 0.170569307751760, 0.170569307751760),
        (0.032458497623198, 0.050547228317031, 0.050547228317031),
        (0.027230314174435, 0.008394777409958, 0.263112829634638),
    ],
}


def gauss(count: int) -> Array:
    """Rows (t, weight) on [0, 1]."""
    nodes, weights = roots_legendre(count)
    return np.column_stack([(nodes + 1) / 2, weights / 2])


def _product(*rules: Array) -> list[Array]:
    """The coordinates of the tensor product, then its weights."""
    grid = np.indices([len(rule) for rule in rules]).reshape(len(rules), -1)
    rows = [rule[index] for rule, index in zip(rules, grid, strict=True)]
    weight = np.prod([row[:, -1] for row in rows], axis=0)
    return [column for row in rows for column in row[:, :-1].T] + [weight]


@functools.cache
def element_rule(dimension: int, degree: int) -> Array:
    """Exact for polynomials of that degree."""
    count = degree // 2 + 1
    if dimension == 2:
        return np.insert(gauss(count), 1, 0, axis=1)
    if degree in _SYMMETRIC or degree == 7:
        rows = {
            (round(u, 14), round(v, 14)): (u, v, weight)
            for weight, a, b in _SYMMETRIC[8 if degree == 7 else degree]
            for u, v, _ in itertools.permutations((a, b, 1 - a - b))
        }
        return np.array(list(rows.values()))
    nodes, weights = roots_jacobi(count, 1, 0)
    s, t, weight = _product(np.column_stack([(nodes + 1) / 2, weights / 2]), gauss(count))
    return np.column_stack([s, (1 - s) * t, weight])


def separate_rule(dimension: int, row_degree: int, column_degree: int) -> Array:
    return np.column_stack(_product(element_rule(dimension, row_degree), element_rule(dimension, column_degree)))


def touching_rule(dimension: int, shared: int, angular: int, radial: int, linear: bool) -> Array:
    """For elements whose first `shared` corners coincide, in the manner of Sauter and Schwab.

    The difference of the two points is ξ times a vector that does not vanish, and the Jacobian's
    powers of ξ cancel the singularity. `radial` points go along ξ, and `angular` points along each
    coordinate of that vector. The kernel is constant in the remaining coordinates, where the rule
    need only be exact for the shape functions.
    """
    if dimension == 2:
        half = _touching_segments(shared, angular, radial)
    else:
        half = _touching_triangles(shared, angular, gauss(radial), 2 if linear else 1)
    return np.concatenate([half, half[:, [2, 3, 0, 1, 4]]])


def _touching_triangles(shared: int, angular: int, radial: Array, shape_degree: int) -> Array:
    line, triangle = gauss(angular), element_rule(3, 2 * angular - 1)
    parts = []
    if shared == 1:
        xi, t, a, b, w = _product(radial, line, triangle)
        parts.append([xi * t, xi * (1 - t), xi * a, xi * b, 2 * w * xi**3])
    elif shared == 2:
        along = gauss(shape_degree)
        xi, a, b, s, w = _product(radial, triangle, along)
        parts.append([xi * a + (1 - xi) * s, xi * b, (1 - xi) * s, xi, 2 * w * xi**2 * (1 - xi)])
        xi, a, b, s, w = _product(radial, line, line, along)
        parts.append([xi * a + (1 - xi) * s, xi * (1 - a), (1 - xi) * s, xi * b, 4 * w * xi**2 * (1 - xi)])
    else:
        xi, t, a, b, w = _product(radial, gauss(2 * angular), element_rule(3, shape_degree))
        hexagon = np.array([[1, 0], [0, 1], [-1, 1], [-1, 0]])
        for p, q in itertools.pairwise(hexagon):
            z = xi * (p[:, None] + t * (q - p)[:, None])
            u = np.maximum(z, 0) + (1 - xi) * np.stack([a, b])
            parts.append([*u, *(u - z), 2 * w * xi * (1 - xi) ** 2])
    return np.concatenate([np.column_stack(part) for part in parts])


def _touching_segments(shared: int, angular: int, radial: int) -> Array:
    """ξ = t⁴ turns the logarithm into t³·log t or milder, where Gauss errs as points⁻⁸."""
    t, w = gauss(2 * radial + 2 * angular).T
    xi, s, w = _product(np.column_stack([t**4, 4 * t**3 * w]), gauss(angular if shared == 1 else 2))
    if shared == 1:
        return np.column_stack([xi, 0 * xi, xi * s, 0 * xi, w * xi])
    return np.column_stack([xi + (1 - xi) * s, 0 * xi, (1 - xi) * s, 0 * xi, w * (1 - xi)])
