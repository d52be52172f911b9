"""Arrays that are lists of whole vectors."""

import math

import numpy as np

from dh2._arrays import Array, aligned_zeros
from dh2._native.compiler import inline
from dh2._native.simd import LANES, Vector, load, store, width


@inline
def row(array: Array, number: int) -> Vector:
    return load(array, number * width(array))


@inline
def set_row(array: Array, number: int, value: Vector) -> None:
    store(array, number * width(array), value)


@inline
def add_to_row(array: Array, number: int, value: Vector) -> None:
    set_row(array, number, row(array, number) + value)


@inline
def three_rows(array: Array, first: int) -> tuple[Vector, Vector, Vector]:
    return row(array, first), row(array, first + 1), row(array, first + 2)


def zeros(dtype: type, *shape: int) -> Array:
    """With a last axis that is one vector."""
    lanes = 8 * LANES // np.dtype(dtype).itemsize
    return aligned_zeros(math.prod(shape) * lanes, dtype).reshape(*shape, lanes)
