"""Polynomials on a box, by their coefficients for products of Chebyshev polynomials."""

import numpy as np

from dh2._arrays import Array


def tensor_grid(nodes: Array, dimension: int) -> Array:
    """(nodes^dimension, dimension), the last axis fastest."""
    grid: Array = nodes[np.indices((len(nodes),) * dimension).reshape(dimension, -1).T]
    return grid


def interpolate(nodes: Array, values: Array, dimension: int) -> Array:
    """Chebyshev coefficients on [−1, 1], from (grid points, k) values on the tensor grid."""
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, len(nodes) - 1))
    coefficients = values.reshape((len(nodes),) * dimension + (-1,))
    for axis in range(dimension):
        coefficients = np.moveaxis(np.tensordot(inverse, coefficients, (1, axis)), 0, axis)
    return np.ascontiguousarray(coefficients)


def evaluate(polynomials: Array, points: Array) -> Array:
    """(…, points, k) values of Chebyshev coefficients at (…, points, dimension) in [−1, 1]."""
    flat = points.reshape(-1, points.shape[-1]).T
    products, *axes = np.polynomial.chebyshev.chebvander(flat, polynomials.shape[0] - 1).transpose(0, 2, 1)
    for axis in axes:  # with the points last, since NumPy is slow along a short axis
        products = (products[:, None] * axis).reshape(-1, flat.shape[1])
    weights = np.ascontiguousarray(polynomials, np.complex128).reshape(len(products), -1)
    values: Array = (products.T @ weights.view(np.float64)).view(np.complex128)
    return values.reshape(*points.shape[:-1], -1)
