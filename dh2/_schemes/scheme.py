"""What a scheme supplies. Everything else about the far field is shared.

A cluster with centre m has, for a direction c, basis functions exp(ik·c·(x − m))·p(x), with k the
real part of κ and p a polynomial. A block with direction c is V(t, c) · S · V(s, −c)ᵀ: by
reciprocity one family of bases serves rows and columns, and the far field is exactly symmetric.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dh2._arrays import Array
from dh2._assembly.space import Space
from dh2._plan.packing import Pool
from dh2._schemes.cover import Cover
from dh2._tree.blocks import Partition
from dh2._tree.directions import Directions

ROWS, COLUMNS = 0, 1


@dataclass(frozen=True)
class Boxes:
    """The boxes of one level, on which its polynomials live."""

    centre: Array  # (clusters, dimension)
    half: Array  # (clusters, dimension)


class Layout(Protocol):
    """Boxes, blocks and directions: all that follows from the geometry."""

    wavenumber: complex
    blocks: Partition
    directions: list[Directions]  # a level
    block_directions: list[Array]  # a level, for each admissible block

    def boxes(self, side: int, level: int) -> Boxes: ...

    def cover(self, side: int, space: Space) -> Cover:
        """The leaves' points, in patches with rows for this space."""

    def expected_sizes(self, level: int, derivatives: bool) -> tuple[int, int]:
        """The rank of a level's bases, and the entries of its couplings, without making them."""

    def transfer_keys(self, level: int, child: Array, direction: Array, side: int) -> Array:
        """Rows that are equal where transfers from `level` to the next are one matrix."""


class Bases(Protocol):
    """The matrices on a layout."""

    def ranks(self, level: int) -> Array:
        """For each direction."""

    def polynomials(self, level: int, direction: int) -> Array:
        """(terms, …, terms, rank) Chebyshev coefficients on the box."""

    def couplings(self, level: int, dtype: str) -> tuple[Pool, Array]:
        """The matrices, and the one that each admissible block names."""

    def transfers(self, level: int, keys: Array, dtype: str) -> tuple[Pool, Pool]:
        """For each key, the matrix from the parent's coefficients to the child's; and the transposes."""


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
