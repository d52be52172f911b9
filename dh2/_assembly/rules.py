"""Quadrature rules on the reference element. Weights sum to 1.

A point of an element is corner₀ + u·(corner₁ − corner₀) + v·(corner₂ − corner₀); on a segment v = 0.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from dh2._arrays import Array, starts_of

U, V, WEIGHT = range(3)  # the columns of a rule
# The points that the catalogue's collapsed rules have along a triangle, and across it.
_ALONG, _ACROSS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32), (1, 2, 3, 4, 5, 6, 8, 12)
HIGHEST_DEGREE, HIGHEST_ACROSS = 2 * _ALONG[-1] - 1, 2 * _ACROSS[-1] - 1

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
    """Rows (t, weight) on [0, 1], for the weight function t^rising · (1 − t)^falling."""
    nodes, weights = roots_jacobi(count, falling, rising)
    return np.column_stack([(nodes + 1) / 2, weights / 2 ** (1 + rising + falling)])


def product(*rules: Array) -> list[Array]:
    """The coordinates of the tensor product, then its weights."""
    grid = np.indices([len(rule) for rule in rules]).reshape(len(rules), -1)
    rows = [rule[index] for rule, index in zip(rules, grid, strict=True)]
    weight = np.prod([row[:, -1] for row in rows], axis=0)
    return [column for row in rows for column in row[:, :-1].T] + [weight]


def _collapsed(along: int, across: int) -> Array:
    s, t, weight = product(gauss(along, 1), gauss(across))
    return np.column_stack([s * (1 - t), s * t, 2 * weight])


@functools.cache
def element_rule(dimension: int, degree: int) -> Array:
    """Exact for polynomials of that degree."""
    count = degree // 2 + 1
    if dimension == 2:
        return np.insert(gauss(count), V, 0, axis=1)
    if degree in _SYMMETRIC or degree == 7:
        rows = {
            (round(u, 14), round(v, 14)): (u, v, weight)
            for weight, a, b in _SYMMETRIC[8 if degree == 7 else degree]
            for u, v, _ in itertools.permutations((a, b, 1 - a - b))
        }
        return np.array(list(rows.values()))
    return _collapsed(count, count)


class Catalogue(NamedTuple):
    """All the rules that an element may be given, from the fewest points to the most."""

    start: Array  # (rules + 1,) into the nodes
    nodes: Array  # (nodes, 3)
    degrees: Array  # (rules, 2) to which each is exact along an element, and across it
    cheapest: Array  # the first rule that has [this degree along, this degree across]


@functools.cache
def catalogue(dimension: int) -> Catalogue:
    if dimension == 2:
        listed = [(element_rule(2, 2 * n - 1), 2 * n - 1, HIGHEST_ACROSS) for n in _ALONG]
    else:
        listed = [(element_rule(3, degree), degree, degree) for degree in _SYMMETRIC]
        listed += [(_collapsed(n, m), 2 * n - 1, 2 * m - 1) for n in _ALONG for m in _ACROSS if m <= n]
    listed.sort(key=lambda each: len(each[0]))
    rules, degrees = [each[0] for each in listed], np.array([each[1:] for each in listed])
    along, across = np.indices((HIGHEST_DEGREE + 1, HIGHEST_ACROSS + 1))[..., None]
    cheapest = ((degrees[:, 0] >= along) & (degrees[:, 1] >= across)).argmax(axis=2)
    return Catalogue(starts_of(np.array([len(rule) for rule in rules])), np.concatenate(rules), degrees, cheapest)
