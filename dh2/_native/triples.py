"""Vectors in space as tuples, which kernels keep in registers. A coordinate may itself be a vector of lanes."""

import math
from typing import Any

from dh2._arrays import Array
from dh2._native.compiler import inline, unsigned

Triple = tuple[Any, Any, Any]


@inline
def triple(table: Array, row: int, column: int) -> Triple:
    at = unsigned(row)
    return table[at, unsigned(column)], table[at, unsigned(column + 1)], table[at, unsigned(column + 2)]


@inline
def put_triple(table: Array, row: int, column: int, a: Triple) -> None:
    at = unsigned(row)
    table[at, unsigned(column)], table[at, unsigned(column + 1)], table[at, unsigned(column + 2)] = a


@inline
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def moved(a: Triple, direction: Triple, amount: Any) -> Triple:
    return a[0] + direction[0] * amount, a[1] + direction[1] * amount, a[2] + direction[2] * amount


@inline
def scaled(a: Triple, factor: Any) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def dot(a: Triple, b: Triple) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def length(a: Triple) -> float:
    return math.sqrt(dot(a, a))
