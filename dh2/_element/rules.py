"""Quadrature rules on the reference element. Weights sum to 1.

A rule has a row (u, v, weight) for each point. The reference triangle has the corners (0, 0), (1, 0) and (0, 1). The
reference segment has the first two, so v = 0 on it.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from dh2._arrays import Array, starts_of
from dh2._element.symmetric_rules import SYMMETRIC_DEGREES, symmetric_rule

U, V, WEIGHT = range(3)  # the columns of a rule

# The numbers of points that the catalogue's collapsed rules have along a triangle, and across it.
_ALONG = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32)
_ALONG_SLIVERS = (40, 48, 64, 96, 128)  # for one that lies beside another
_ACROSS = (1, 2, 3, 4, 5, 6, 8, 12)
HIGHEST_DEGREE = 2 * _ALONG[-1] - 1
HIGHEST_ACROSS = 2 * _ACROSS[-1] - 1

# The constants of flat elements with linear functions were fitted with symmetric rules up to this degree.
_SYMMETRIC_FOR_LINEAR = 8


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


@functools.cache
def element_rule(dimension: int, degree: int) -> Array:
    """A rule that is exact for polynomials of that degree, on the element of a mesh in that dimension."""
    count = degree // 2 + 1
    if dimension == 2:
        return np.insert(gauss(count), V, 0, axis=1)
    if degree in SYMMETRIC_DEGREES:
        return symmetric_rule(degree)
    if degree in (7, 11):
        return symmetric_rule(degree + 1)  # it has no more points than the collapsed rule
    return _collapsed(count, count)


@functools.cache
def linear_element_rule(dimension: int, degree: int) -> Array:
    """The same, as flat elements with linear functions have it."""
    if dimension == 3 and degree > _SYMMETRIC_FOR_LINEAR:
        return _collapsed(degree // 2 + 1, degree // 2 + 1)
    return element_rule(dimension, degree)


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
def _catalogue(dimension: int, highest_symmetric: int, counts_along: tuple[int, ...] = _ALONG) -> Catalogue:
    if dimension == 2:
        listed = [_Listed(element_rule(2, 2 * n - 1), 2 * n - 1, HIGHEST_ACROSS) for n in counts_along]
    else:
        symmetric = [degree for degree in SYMMETRIC_DEGREES if degree <= highest_symmetric]
        listed = [_Listed(symmetric_rule(degree), degree, degree) for degree in symmetric]
        listed += [_Listed(_collapsed(n, m), 2 * n - 1, 2 * m - 1) for n in counts_along for m in _ACROSS if m <= n]
    listed.sort(key=lambda each: len(each.rule))

    rules = [each.rule for each in listed]
    degrees = np.array([(each.along, each.across) for each in listed])
    along, across = np.indices((2 * counts_along[-1], HIGHEST_ACROSS + 1))[..., None]
    suffices = (degrees[:, 0] >= along) & (degrees[:, 1] >= across)
    start = starts_of(np.array([len(rule) for rule in rules]))
    return Catalogue(start, np.concatenate(rules), degrees, suffices.argmax(axis=2))


def catalogue(dimension: int) -> Catalogue:
    return _catalogue(dimension, SYMMETRIC_DEGREES[-1])


@functools.cache
def pair_catalogue(dimension: int) -> Catalogue:
    """For pairs that have no closed forms. It has longer rules, and last that of a point: the origin of its map."""
    rules = _catalogue(dimension, SYMMETRIC_DEGREES[-1], _ALONG + _ALONG_SLIVERS)
    return rules._replace(
        start=np.append(rules.start, rules.start[-1] + 1),
        nodes=np.vstack([rules.nodes, [0.0, 0.0, 1.0]]),
        degrees=np.vstack([rules.degrees, [0, 0]]),
    )


def linear_catalogue(dimension: int) -> Catalogue:
    """That of flat elements with linear functions."""
    return _catalogue(dimension, _SYMMETRIC_FOR_LINEAR)
