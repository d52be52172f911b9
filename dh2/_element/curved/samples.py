"""One element at vectors of reference points: its positions, normals, weighted shape functions and their curls."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.mapping import mapped, reference_measure, room_for
from dh2._element.shape_functions import lattice
from dh2._element.table import Elements
from dh2._native import functions, simd, vector_table
from dh2._native.compiler import inline, inner, kernel
from dh2._native.simd import Vector
from dh2._native.triples import cross, dot, moved, scaled
from dh2._native.vector_table import row, set_row, set_three_rows

# The rows of a sample:
POSITION = 0  # three
NORMAL = 3  # three, of unit length
FUNCTIONS = 6  # from here on, for each shape function:
FUNCTION_ROWS = 4  # its value, and then the three of its surface curl; all times the weight and the Jacobian

_INVERSES = 1 / np.arange(1.0, 9.0)  # of k + 1


class Sampler(NamedTuple):
    """The map of the element in hand, its shape functions, and room for its samples."""

    corner_count: int
    with_curls: bool
    coefficients: Array
    lattice: Array  # (shapes, 3)
    factors: Array  # (3, degree + 1, 2, lanes) as `shape_functions` has them, each with its derivative
    samples: Array  # (room, rows, lanes)


def _room_for_factors(degree: int, real: type) -> Array:
    return vector_table.zeros(real, 3, degree + 1, 2)


def sampler(elements: Elements, degree: int, with_curls: bool, room: int, real: type) -> Sampler:
    nodes = lattice(degree, elements.corner_count)
    return Sampler(
        elements.corner_count,
        with_curls,
        coefficients=room_for(elements, real),
        lattice=nodes,
        factors=_room_for_factors(degree, real),
        samples=vector_table.zeros(real, room, FUNCTIONS + FUNCTION_ROWS * len(nodes)),
    )


@inline
def first_row(work: Sampler, sample: int) -> int:
    return int(sample * work.samples.shape[1])


@inline
def _factor_row(factors: Array, coordinate: int, k: int) -> int:
    """Its derivative follows it."""
    return int(2 * (coordinate * factors.shape[1] + k))


@inline
def _put_factors(factors: Array, u: Vector, v: Vector) -> None:
    degree = factors.shape[1] - 1
    for coordinate, barycentric in enumerate((1.0 - u - v, u, v)):
        factor = simd.zero(factors) + 1.0
        slope = simd.zero(factors)
        for k in range(degree + 1):
            set_row(factors, _factor_row(factors, coordinate, k), factor)
            set_row(factors, _factor_row(factors, coordinate, k) + 1, slope)
            growth = degree * _INVERSES[k]
            next_root = barycentric * growth - k * _INVERSES[k]
            slope = slope * next_root + factor * growth
            factor = factor * next_root


@inline
def _put_sample(work: Sampler, sample: int, u: Vector, v: Vector, weight: Vector) -> None:
    """`weight` is a rule's, whose weights sum to 1."""
    table = work.samples
    factors = work.factors
    first = first_row(work, sample)
    position, by_u, by_v = mapped(work.coefficients, u, v)
    across = cross(by_u, by_v)
    square = dot(across, across) + 1e-36
    inverse = functions.inverse_root(square)
    set_three_rows(table, first + POSITION, position)
    set_three_rows(table, first + NORMAL, scaled(across, inverse))

    weight = weight * reference_measure(work.corner_count)
    with_jacobian = weight * square * inverse
    curl_by_v = scaled(by_u, weight if work.corner_count == 3 else simd.zero(table))  # a segment has no v
    curl_by_u = scaled(by_v, 0.0 - weight)
    _put_factors(factors, u, v)
    for shape in range(len(work.lattice)):
        at = first + FUNCTIONS + FUNCTION_ROWS * shape
        i = _factor_row(factors, 0, work.lattice[shape, 0])
        j = _factor_row(factors, 1, work.lattice[shape, 1])
        k = _factor_row(factors, 2, work.lattice[shape, 2])
        of_u_and_v = row(factors, j) * row(factors, k)
        set_row(table, at, row(factors, i) * of_u_and_v * with_jacobian)
        if work.with_curls:
            by_first = row(factors, i + 1) * of_u_and_v
            slope_u = row(factors, i) * row(factors, j + 1) * row(factors, k) - by_first
            slope_v = row(factors, i) * row(factors, j) * row(factors, k + 1) - by_first
            set_three_rows(table, at + 1, moved(scaled(curl_by_u, slope_u), curl_by_v, slope_v))


@inner
def put_samples(work: Sampler, places: Array, count: int) -> None:
    """The first `count` samples, from (vectors, 3, lanes) places: u, v and the weight."""
    for sample in range(count):
        _put_sample(work, sample, row(places, 3 * sample), row(places, 3 * sample + 1), row(places, 3 * sample + 2))


@kernel
def _tabulate(nodes: Array, factors: Array, places: Array, out: Array) -> None:
    for vector in range(len(places)):
        _put_factors(factors, row(places, 2 * vector), row(places, 2 * vector + 1))
        for shape in range(len(nodes)):
            product = row(factors, _factor_row(factors, 0, nodes[shape, 0]))
            for coordinate in range(1, 3):
                product = product * row(factors, _factor_row(factors, coordinate, nodes[shape, coordinate]))
            set_row(out, shape * len(places) + vector, product)


def shapes_at(degree: int, corner_count: int, places: Array) -> Array:
    """(shapes, points), at (vectors, 2, lanes) reference points."""
    real = places.dtype.type
    nodes = lattice(degree, corner_count)
    out = vector_table.zeros(real, len(nodes), len(places))
    _tabulate(nodes, _room_for_factors(degree, real), places, out)
    return out.reshape(len(nodes), -1)
