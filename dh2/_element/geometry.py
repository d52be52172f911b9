"""The geometry of elements of any order. `nodes` is (elements, nodes of each, dimension), with the corners first.

An element is the polynomial through its nodes. Its chord is the flat element between its corners, and its bulge is the
difference of the two.
"""

import functools
import itertools

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._element.flat import geometry as flat
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import (
    degree_of,
    mean_products,
    reference_nodes,
    reordering,
    shape_slopes,
    shape_values,
)

# What a rule needs beyond its polynomial, for a curved element's Jacobian. That leaves 1e-13 on a sphere of 72
# triangles, and 1e-10 on one of 32.
DEGREE_OF_JACOBIAN = 15
_SAMPLES_AN_ORDER = 3  # along each side, of the lattice on which an element is examined
# Where two sides of a triangle lie on one smooth rim, the Jacobian vanishes at their corner, give or take this.
_LEAST_JACOBIAN = -0.03
_EVEN_JACOBIAN = 0.4  # its least over its largest
_LEAST_COSINE = -0.3  # between the normal and the chord's, in an element that wraps round a tip


def order_of(nodes: Array) -> int:
    return degree_of(*nodes.shape[1:])


def corners_of(nodes: Array) -> Array:
    return nodes[:, : nodes.shape[2]]


def positions(nodes: Array, points: Array) -> Array:
    """(elements, points, dimension): where reference points lie."""
    return np.asarray(shape_values(order_of(nodes), nodes.shape[2], points) @ nodes)


def positions_in_each(nodes: Array, points: Array) -> Array:
    """The same for (elements, points, 2) reference points, of which each element has its own."""
    values = shape_values(order_of(nodes), nodes.shape[2], points.reshape(-1, 2))
    return np.asarray(values.reshape(*points.shape[:2], nodes.shape[1]) @ nodes)


def with_order(nodes: Array, order: int) -> Array:
    """The nodes of another order, on the same elements."""
    if order == order_of(nodes):
        return nodes
    origins = nodes[:, :1]
    moved: Array = origins + positions(nodes - origins, reference_nodes(order, nodes.shape[2]))
    corners_of(moved)[:] = corners_of(nodes)
    return moved


def bulges_of(nodes: Array) -> Array:
    """Each node less its place on the chord."""
    return np.asarray(nodes - with_order(corners_of(nodes), order_of(nodes)))


def bulged(corners: Array, bulges: Array) -> Array:
    """The nodes of chords with these bulges."""
    return np.asarray(with_order(corners, order_of(bulges)) + bulges)


def tangents(nodes: Array, points: Array) -> Array:
    """(dimension − 1, elements, points, dimension): the derivatives by u, and on triangles by v."""
    slopes = shape_slopes(order_of(nodes), nodes.shape[2], points)
    return np.asarray(slopes[:, None] @ (nodes - nodes[:, :1]))


def scaled_normals(nodes: Array, points: Array) -> Array:
    """(elements, points, dimension): the normals, each as long as the measure that a weight of 1 stands for there."""
    if order_of(nodes) == 1:
        return np.broadcast_to(flat.scaled_normals(nodes)[:, None], (len(nodes), len(points), nodes.shape[2]))
    return _across(tangents(nodes, points))


def scaled_normals_in_each(nodes: Array, points: Array) -> Array:
    """(elements, dimension): the same at one reference point for each element."""
    slopes = shape_slopes(order_of(nodes), nodes.shape[2], points)
    return _across(np.einsum("aek,eki->aei", slopes, nodes - nodes[:, :1]))


def _across(along: Array) -> Array:
    if len(along) == 1:
        return np.stack([along[0, ..., 1], -along[0, ..., 0]], axis=-1)
    return np.cross(along[0], along[1]) / 2


def _weighted_rule(nodes: Array, degree: int) -> tuple[Array, Array]:
    """A rule for polynomials of that degree over the surface, and its (elements, points) weights."""
    rule = element_rule(nodes.shape[2], degree if order_of(nodes) == 1 else degree + DEGREE_OF_JACOBIAN)
    return rule, lengths_of(scaled_normals(nodes, rule)) * rule[:, WEIGHT]


def measures(nodes: Array) -> Array:
    """Each triangle's area, or each segment's length."""
    if order_of(nodes) == 1:
        return flat.measures(nodes)
    return local_masses(nodes, 0, 0)[:, 0, 0]


def local_masses(nodes: Array, row_degree: int, column_degree: int) -> Array:
    """(elements, shapes, shapes): the integrals of the products of the shape functions of two degrees."""
    corner_count = nodes.shape[2]
    if order_of(nodes) == 1:
        return np.asarray(flat.measures(nodes)[:, None, None] * mean_products(row_degree, column_degree, corner_count))
    rule, weights = _weighted_rule(nodes, row_degree + column_degree)
    rows = shape_values(row_degree, corner_count, rule)
    columns = shape_values(column_degree, corner_count, rule)
    return np.tensordot(weights, rows[:, :, None] * columns[:, None], 1)


def chord_matrices(corners: Array, degree: int) -> tuple[Array, Array]:
    """The local stiffness and mass matrices of the chords, which serve a preconditioner as well as the true ones."""
    corner_count = corners.shape[1]
    of_linears = flat.local_stiffnesses(corners)
    masses = local_masses(corners, degree, degree)
    if degree == 1:
        return of_linears, masses
    # u and v are the linear shape functions after the first, so the chain rule gives the others' gradients.
    rule = element_rule(corner_count, 2 * degree)
    slopes = shape_slopes(degree, corner_count, rule)
    reference = np.einsum("q,aqi,bqj->abij", rule[:, WEIGHT], slopes, slopes)
    return np.tensordot(of_linears[:, 1:, 1:], reference, 2), masses


def longest_edges(nodes: Array) -> Array:
    """Of each element's chord."""
    return np.asarray(flat.edge_lengths(corners_of(nodes)).max(axis=1))


def _samples(nodes: Array) -> Array:
    return reference_nodes(_SAMPLES_AN_ORDER * order_of(nodes), nodes.shape[2])


def sags(nodes: Array) -> Array:
    """The most by which each element's points lie from their places on its chord."""
    if order_of(nodes) == 1:
        return np.zeros(len(nodes))
    return np.asarray(1.03 * lengths_of(positions(bulges_of(nodes), _samples(nodes))).max(axis=1))  # between samples


def bends(nodes: Array) -> Array:
    """The most by which each element's tangents differ from its chord's, as a share of them.

    On a sphere it is about half the angle that an element spans.
    """
    if order_of(nodes) == 1:
        return np.zeros(len(nodes))
    corners = corners_of(nodes)
    by_reference = tangents(bulges_of(nodes), _samples(nodes))
    inverse_metric = flat.local_stiffnesses(corners)[:, 1:, 1:] / flat.measures(corners)[:, None, None]
    metric_of_bulge = np.einsum("aeqi,beqi->eqab", by_reference, by_reference)
    squares = np.einsum("eqab,eab->eq", metric_of_bulge, inverse_metric)
    return np.asarray(np.sqrt(np.abs(squares).max(axis=1)))


def folded(nodes: Array) -> Array:
    """Which elements turn over somewhere, so that their normal points against their chord's.

    One that wraps round a tip does not, though its normal may pass a right angle: its Jacobian stays large.
    """
    if order_of(nodes) == 1:
        return np.zeros(len(nodes), bool)
    of_chord = flat.scaled_normals(corners_of(nodes))
    normals = scaled_normals(nodes, _samples(nodes)) / lengths_of(of_chord)[:, None, None]
    along_chord = np.einsum("eqi,ei->eq", normals, of_chord) / lengths_of(of_chord)[:, None]
    at_corners, elsewhere = np.split(along_chord, [nodes.shape[2]], axis=1)
    is_upright = (at_corners > _LEAST_JACOBIAN).all(axis=1) & (elsewhere > 0).all(axis=1)

    jacobians = np.linalg.norm(normals, axis=2)
    is_even = jacobians.min(axis=1) > _EVEN_JACOBIAN * jacobians.max(axis=1)
    wraps = is_even & (along_chord > _LEAST_COSINE * jacobians).all(axis=1)
    return np.asarray(~is_upright & ~wraps)


def monomial_coefficients(nodes: Array) -> Array:
    """(elements, order + 1, order + 1, dimension): each element's coefficient of uⁱ·vʲ."""
    order = order_of(nodes)
    corner_count = nodes.shape[2]
    i, j = _powers(order, corner_count)
    u, v = reference_nodes(order, corner_count).T[:, :, None]
    coefficients = np.zeros((len(nodes), order + 1, order + 1, corner_count))
    coefficients[:, i, j] = np.linalg.inv(u**i * v**j) @ nodes
    return coefficients


def _powers(order: int, corner_count: int) -> Array:
    """(2, monomials): those of u and of v."""
    i, j = np.indices((order + 1, order + 1 if corner_count == 3 else 1)).reshape(2, -1)
    return np.array([i, j])[:, i + j <= order]


@functools.cache
def _from_sides(order: int) -> Array:
    """(inner nodes, nodes on the sides): the triangle through its sides whose top coefficients are least."""
    u, v = reference_nodes(order, 3).T[:, :, None] - 1 / 3
    i, j = _powers(order, 3)
    on_sides = 3 * order
    monomials = u**i * v**j * 100.0 ** -(i + j)
    one_way = monomials[on_sides:] @ np.linalg.pinv(monomials[:on_sides], rcond=1e-15)

    # The mean over the six orders of the corners favours no corner.
    mean: Array = np.zeros_like(one_way)
    for corners in itertools.permutations(range(3)):
        turned = reordering(order, corners)
        mean[np.ix_(turned[on_sides:] - on_sides, turned[:on_sides])] += one_way / 6
    return mean


def filled_in(bulges: Array) -> Array:
    """With the inner nodes' bulges made from those on the sides. Quadratic elements are kept as they are."""
    order = order_of(bulges)
    if bulges.shape[2] == 2 or order < 3:
        return bulges
    on_sides = bulges[:, : 3 * order]
    return np.concatenate([on_sides, _from_sides(order) @ on_sides], axis=1)
