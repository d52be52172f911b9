"""Integrals over pairs that touch, as matrix products.

Each element's corners are taken in the order that puts the shared ones first. All pairs of one rule then have the same
shape functions at its points. So their local matrices are the product of two tables: the weighted kernel of each pair
at each point, and the product of each two shape functions at each point.

A surface curl is a sum of two vectors, each times one of the function's two slopes. The slopes are polynomials of one
degree less, whose products make a smaller table.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, aligned_zeros
from dh2._element.contact import ORDERING_BITS, Listed, ordered
from dh2._element.curved.fixed_pairs import in_lanes, take_pair
from dh2._element.curved.kernel_values import KERNEL, OF_CURLS, SKEW, put_distance, put_kernels
from dh2._element.curved.pair_rules import TouchingKind
from dh2._element.curved.pair_sums import PARTS, Sums
from dh2._element.curved.samples import Sampler, shapes_at
from dh2._element.mapping import mapped, reference_corner, reference_measure
from dh2._element.shape_functions import reference_nodes, reordering, shape_count, shape_slopes
from dh2._element.touching_rules import touching_rule
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import CHUNK, SLOTS
from dh2._native import functions, vector_table
from dh2._native.compiler import inline, inner, kernel
from dh2._native.simd import Vector
from dh2._native.triples import Triple, cross, dot, minus, moved, scaled
from dh2._native.vector_table import row, set_row, set_three_rows, three_rows

# Pairs and points are taken in batches, whose tables stay in cache.
_PAIRS = 32
_VECTORS = 160

# The rows of one element's frame at a vector of points:
_POSITION = 0  # three
_NORMAL = 3  # three, of unit length
_JACOBIAN = 6
_CURLS = 7  # three for each of the two slopes; times the Jacobian
_FRAME_ROWS = 13

# The rows of the weighted kernels, each with a real and an imaginary part:
_OF_VALUES = 0
_OF_SKEW = 2
_OF_SLOPES = 4  # for each of y's two slopes, and within that for each of x's
_WEIGHTED_ROWS = 12


@inner
def _put_frames(side: Sampler, ordering: int, places: Array, count: int, frames: Array) -> None:
    """The element's frame at the first `count` of the (vectors, 2, lanes) places, with its corners in that ordering."""
    u0, v0 = reference_corner(ordered(ordering, 0))
    u1, v1 = reference_corner(ordered(ordering, 1))
    u2, v2 = reference_corner(ordered(ordering, 2)) if side.corner_count == 3 else (u0, 1.0)
    turn = (u1 - u0) * (v2 - v0) - (v1 - v0) * (u2 - u0)  # −1 if the ordering reverses the element
    for q in range(count):
        s = row(places, 2 * q)
        t = row(places, 2 * q + 1)
        u = u0 + s * (u1 - u0) + t * (u2 - u0)
        v = v0 + s * (v1 - v0) + t * (v2 - v0)
        position, by_u, by_v = mapped(side.coefficients, u, v)
        across = cross(by_u, by_v)
        square = dot(across, across) + 1e-36
        inverse = functions.inverse_root(square)

        first = _FRAME_ROWS * q
        set_three_rows(frames, first + _POSITION, position)
        set_three_rows(frames, first + _NORMAL, scaled(across, inverse))
        set_row(frames, first + _JACOBIAN, square * inverse)
        if side.with_curls:
            set_three_rows(frames, first + _CURLS, _tangent(by_u, by_v, u0 - u2, v0 - v2, turn))
            set_three_rows(frames, first + _CURLS + 3, _tangent(by_u, by_v, u1 - u0, v1 - v0, turn))


@inline
def _tangent(by_u: Triple, by_v: Triple, along_u: float, along_v: float, turn: float) -> Triple:
    return moved(scaled(by_u, along_u * turn), by_v, along_v * turn)


@inline
def _put_weighted(out: Array, at: tuple[int, int, int], values: Array, first: int, weight: Vector) -> None:
    """A complex kernel times its weight. `at` is the row, the pair and the vector."""
    kind, pair, vector = at
    for part in range(2):
        set_row(out, ((kind + part) * out.shape[1] + pair) * out.shape[2] + vector, row(values, first + part) * weight)


class _Batch(NamedTuple):
    """A batch of a rule's points, in lanes."""

    x_places: Array  # (vectors, 2, lanes)
    y_places: Array
    weights: Array  # (vectors, 1, lanes)


@functools.lru_cache(maxsize=128)
def _batches_of(dimension: int, kind: TouchingKind, real: type) -> list[_Batch]:
    rule = touching_rule(dimension, *kind)
    size = _VECTORS * vector_table.lane_count(real)
    tables = [in_lanes(rule[first : first + size], real) for first in range(0, len(rule), size)]
    return [_Batch(*map(_aligned, np.split(table, [2, 4], axis=1))) for table in tables]


def _aligned(columns: Array) -> Array:
    copy = vector_table.zeros(columns.dtype.type, *columns.shape[:-1])
    copy[:] = columns
    return copy


@kernel
def _put_weighted_kernels(
    form: Form, listed: Listed, rule: _Batch, chosen: Array, work: Sums, frames: Array, out: Array
) -> None:
    """`out` is (_WEIGHTED_ROWS, chosen pairs, vectors, lanes)."""
    x_frames = frames[0]
    y_frames = frames[1]
    values = work.values
    measures = reference_measure(work.x.corner_count) * reference_measure(work.y.corner_count)
    for pair in range(len(chosen)):
        p, ordering = chosen[pair]
        take_pair(listed, p, work)
        for first in range(0, len(rule.weights), CHUNK):
            count = min(CHUNK, len(rule.weights) - first)
            _put_frames(work.x, ordering, rule.x_places[first:], count, x_frames)
            _put_frames(work.y, ordering >> ORDERING_BITS, rule.y_places[first:], count, y_frames)
            for q in range(count):
                at = _FRAME_ROWS * q
                x_less_y = minus(three_rows(x_frames, at + _POSITION), three_rows(y_frames, at + _POSITION))
                put_distance(
                    values, q, x_less_y, three_rows(x_frames, at + _NORMAL), three_rows(y_frames, at + _NORMAL)
                )
            put_kernels(form, values, count)

            for q in range(count):
                at = _FRAME_ROWS * q
                vector = first + q
                weight = row(rule.weights, vector) * measures
                with_jacobians = weight * row(x_frames, at + _JACOBIAN) * row(y_frames, at + _JACOBIAN)
                _put_weighted(out, (_OF_VALUES, pair, vector), values, SLOTS * q + KERNEL, with_jacobians)
                if work.has_skew:
                    _put_weighted(out, (_OF_SKEW, pair, vector), values, SLOTS * q + SKEW, with_jacobians)
                if work.x.with_curls:
                    for slopes in range(4):
                        of_x = three_rows(x_frames, at + _CURLS + 3 * (slopes % 2))
                        of_y = three_rows(y_frames, at + _CURLS + 3 * (slopes // 2))
                        place = (_OF_SLOPES + 2 * slopes, pair, vector)
                        _put_weighted(out, place, values, SLOTS * q + OF_CURLS, weight * dot(of_x, of_y))


@functools.cache
def _nodes_by_ordering(degree: int, corner_count: int) -> Array:
    """(orderings, shapes): the element's own number for each shape function, once its corners are so ordered."""
    table = np.zeros((1 << 2 * corner_count, shape_count(degree, corner_count)), np.int64)
    for corners in itertools.permutations(range(corner_count)):
        table[sum(corner << 2 * place for place, corner in enumerate(corners))] = reordering(degree, corners)
    return table


def _slopes_in_lower_shapes(degree: int, corner_count: int) -> Array:
    """(2, shapes of one degree less, shapes). A segment's second slope is zero."""
    slopes = shape_slopes(degree, corner_count, reference_nodes(degree - 1, corner_count))
    return np.pad(slopes, ((0, 2 - len(slopes)), (0, 0), (0, 0)))


class TouchingPairs:
    """Integrates the pairs of one rule at a time, between shape functions of these degrees, in the scratch `work`."""

    def __init__(self, form: Form, degrees: tuple[int, int], work: Sums) -> None:
        self._form = form
        self._degrees = degrees
        self._work = work
        self._corner_count = work.x.corner_count
        self._real: type = work.values.dtype.type
        self._frames = vector_table.zeros(self._real, 2, CHUNK, _FRAME_ROWS)
        self._has_slopes = work.x.with_curls and min(degrees) > 0

    @functools.cached_property
    def _room(self) -> Array:
        return aligned_zeros(_WEIGHTED_ROWS * _PAIRS * _VECTORS * vector_table.lane_count(self._real), self._real)

    @functools.cached_property
    def _from_lower_shapes(self) -> Array:
        """(4, products of the lower shapes, products of the shapes), in the order of the rows of the slopes."""
        of_x, of_y = (_slopes_in_lower_shapes(degree, self._corner_count) for degree in self._degrees)
        return np.array([np.kron(y_slope, x_slope) for y_slope in of_y for x_slope in of_x], self._real)

    def integrate(self, listed: Listed, kind: TouchingKind, chosen: Array, out: Array) -> None:
        """`chosen` has a row for each pair: its number, and the ordering that puts its shared corners first.

        `out` is (pairs, y's shapes, x's shapes, PARTS).
        """
        batches = _batches_of(self._form.green.dimension, kind, self._real)
        parts = sum(self._local_matrices(listed, batch, chosen) for batch in batches)
        self._store(np.asarray(parts), chosen, out)

    def _products(self, rule: _Batch, less: int) -> Array:
        """(y's shapes × x's shapes, points), of degrees that are less by so much."""
        x_degree, y_degree = self._degrees
        of_x = shapes_at(x_degree - less, self._corner_count, rule.x_places)
        of_y = shapes_at(y_degree - less, self._corner_count, rule.y_places)
        return np.asarray(of_y[:, None] * of_x).reshape(-1, of_x.shape[1])

    def _local_matrices(self, listed: Listed, rule: _Batch, chosen: Array) -> Array:
        """(PARTS, pairs, y's shapes × x's shapes), with the skew part in place of the transpose."""
        products = self._products(rule, 0)
        lower_products = self._products(rule, 1) if self._has_slopes else None
        rows = _OF_SLOPES if self._work.has_skew else _OF_SKEW

        parts: Array = np.zeros((PARTS, len(chosen), len(products)), self._real)
        for first in range(0, len(chosen), _PAIRS):
            some = slice(first, first + _PAIRS)
            weighted = self._weighted_kernels(listed, rule, chosen[some])
            parts[:rows, some] = _times(weighted[:rows], products)
            if lower_products is not None:
                of_slopes = _times(weighted[_OF_SLOPES:], lower_products).reshape(4, -1, len(lower_products))
                parts[:2, some] += (of_slopes @ self._from_lower_shapes).sum(axis=0).reshape(2, -1, len(products))
        return parts

    def _weighted_kernels(self, listed: Listed, rule: _Batch, chosen: Array) -> Array:
        """(_WEIGHTED_ROWS, pairs, points), valid until the next call."""
        shape = (_WEIGHTED_ROWS, len(chosen), len(rule.weights), rule.weights.shape[-1])
        out = self._room[: math.prod(shape)].reshape(shape)
        _put_weighted_kernels(self._form, listed, rule, chosen, self._work, self._frames, out)
        return out.reshape(_WEIGHTED_ROWS, len(chosen), -1)

    def _store(self, parts: Array, chosen: Array, out: Array) -> None:
        """Number the shape functions as the elements do."""
        parts[_OF_SKEW:] += parts[:_OF_SKEW]
        pairs, orderings = chosen.T
        of_x, of_y = (_nodes_by_ordering(degree, self._corner_count) for degree in self._degrees)
        x_nodes = of_x[orderings % len(of_x)]
        y_nodes = of_y[(orderings >> ORDERING_BITS) % len(of_y)]
        local = np.moveaxis(parts, 0, -1).reshape(len(pairs), of_y.shape[1], of_x.shape[1], PARTS)
        out[pairs[:, None, None], y_nodes[:, :, None], x_nodes[:, None]] = local


def _times(weighted: Array, products: Array) -> Array:
    """(rows, pairs, products), in one matrix product."""
    rows, pairs, points = weighted.shape
    return np.asarray(weighted.reshape(-1, points) @ products.T).reshape(rows, pairs, -1)
