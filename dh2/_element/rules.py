"""Quadrature rules on the reference element. Weights sum to 1.

A rule has a row (u, v, weight) for each point. The reference triangle has the corners (0, 0), (1, 0) and (0, 1). The
reference segment has the first two, so v = 0 on it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from dh2._arrays import Array, starts_of

U, V, WEIGHT = range(3)  # the columns of a rule

# The numbers of points that the catalogue's collapsed rules have along a triangle, and across it.
_ALONG = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32)
_ACROSS = (1, 2, 3, 4, 5, 6, 8, 12)
HIGHEST_DEGREE = 2 * _ALONG[-1] - 1
HIGHEST_ACROSS = 2 * _ACROSS[-1] - 1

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


@functools.cache
def gauss(count: int, rising: int = 0, falling: int = 0) -> Array:
    """Gauss's rule on [0, 1] for the weight function t^rising · (1 − t)^falling, as rows (t, weight)."""
    nodes, weights = roots_jacobi(count, falling, rising)
    return np.column_stack([(nodes + 1) / 2, weights / 2 ** (1 + rising + falling)])


def product(*rules: Array) -> list[Array]:
    """The tensor product of rules: each of its coordinates, and then its weights."""
    grid = np.indices([len(rule) for rule in rules]).reshape(len(rules), -1)
    factors = [rule[index] for rule, index in zip(rules, grid, strict=True)]
    coordinates = [column for factor in factors for column in factor[:, :-1].T]
    weights = np.prod([factor[:, -1] for factor in factors], axis=0)
    return [*coordinates, weights]


def _collapsed(along: int, across: int) -> Array:
    """A product rule on the square, with one side collapsed into the triangle's first corner."""
    s, t, weight = product(gauss(along, 1), gauss(across))
    return np.column_stack([s * (1 - t), s * t, 2 * weight])


def _symmetric(degree: int) -> Array:
    distinct_points = {}
    for weight, a, b in _SYMMETRIC[degree]:
        for u, v, _ in itertools.permutations((a, b, 1 - a - b)):
            distinct_points[round(u, 14), round(v, 14)] = u, v, weight
    return np.array(list(distinct_points.values()))


@functools.cache
def element_rule(dimension: int, degree: int) -> Array:
    """A rule that is exact for polynomials of that degree, on the element of a mesh in that dimension."""
    count = degree // 2 + 1
    if dimension == 2:
        return np.insert(gauss(count), V, 0, axis=1)
    if degree in _SYMMETRIC:
        return _symmetric(degree)
    if degree == 7:
        return _symmetric(8)  # it has no more points than the collapsed rule of degree 7
    return _collapsed(count, count)


class Catalogue(NamedTuple):
    """All the rules that an element may be given, from the fewest points to the most."""

    start: Array  # (rules + 1,) into the nodes
    nodes: Array  # (nodes, 3)
    degrees: Array  # (rules, 2) to which each is exact along an element, and across it
    cheapest: Array  # the first rule that has [this degree along, this degree across]


class _Listed(NamedTuple):
    rule: Array
    along: int
    across: int


@functools.cache
def catalogue(dimension: int) -> Catalogue:
    if dimension == 2:
        listed = [_Listed(element_rule(2, 2 * n - 1), 2 * n - 1, HIGHEST_ACROSS) for n in _ALONG]
    else:
        listed = [_Listed(element_rule(3, degree), degree, degree) for degree in _SYMMETRIC]
        listed += [_Listed(_collapsed(n, m), 2 * n - 1, 2 * m - 1) for n in _ALONG for m in _ACROSS if m <= n]
    listed.sort(key=lambda each: len(each.rule))

    rules = [each.rule for each in listed]
    degrees = np.array([(each.along, each.across) for each in listed])
    along, across = np.indices((HIGHEST_DEGREE + 1, HIGHEST_ACROSS + 1))[..., None]
    suffices = (degrees[:, 0] >= along) & (degrees[:, 1] >= across)
    start = starts_of(np.array([len(rule) for rule in rules]))
    return Catalogue(start, np.concatenate(rules), degrees, suffices.argmax(axis=2))
