"""The polynomials on the reference element, of which basis functions are pieced together.

Those of degree 0 are the constant 1. Those of degree 1 are the barycentric coordinates, one for each corner.
"""

import numpy as np

from dh2._arrays import Array
from dh2._element.rules import U, V
from dh2._native.compiler import inline
from dh2._native.triples import Triple

# Kernels have room for so many on an element. Where it has fewer, they repeat in turn: a constant is the sum of the
# three linear ones, so all three then name one unknown.
MOST_SHAPES = 3


def shape_count(degree: int, corner_count: int) -> int:
    """How many shape functions an element has."""
    return 1 if degree == 0 else corner_count


def linear_values(rule: Array, corner_count: int) -> Array:
    """(points, corners): the linear shape functions at a rule's points. They also map it onto a flat element."""
    u = rule[:, U]
    v = rule[:, V]
    return np.column_stack([1 - u - v, u, v])[:, :corner_count]


@inline
def weighted_shapes(count: int, u: float, v: float, weight: float) -> Triple:
    """A weight times each of an element's `count` shape functions at a reference point."""
    if count == 1:
        return weight, 0.0, 0.0
    return weight * (1 - u - v), weight * u, weight * v


def mean_products(row_degree: int, column_degree: int, corner_count: int) -> Array:
    """The mean over the reference element of each product of two shape functions: its mass matrix, over its measure."""
    products = np.ones((shape_count(row_degree, corner_count), shape_count(column_degree, corner_count)))
    if row_degree == column_degree == 1:
        products += np.eye(corner_count)
    return np.asarray(products / products.sum())
