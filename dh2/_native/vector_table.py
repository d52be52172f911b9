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


@inline
def set_three_rows(array: Array, first: int, values: tuple[Vector, Vector, Vector]) -> None:
    set_row(array, first, values[0])
    set_row(array, first + 1, values[1])
    set_row(array, first + 2, values[2])


def lane_count(real: type) -> int:
    """Of a vector of that type."""
    return 8 * LANES // np.dtype(real).itemsize


def zeros(real: type, *shape: int) -> Array:
    """An aligned array of that shape, and then a last axis that is one vector."""
    lanes = lane_count(real)
    return aligned_zeros(math.prod(shape) * lanes, real).reshape(*shape, lanes)
