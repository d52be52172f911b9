"""Curve a mesh's elements: onto a surface that is known, or through its vertices as smoothly as its creases allow."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array, first_equal, lengths_of
from dh2._element import geometry
from dh2._element.shape_functions import HIGHEST_ORDER, shape_count, side_nodes
from dh2._errors import InputError
from dh2._mesh.nodes import conforming, node_places
from dh2._mesh.tables import check_unfolded, place_of
from dh2._mesh.tangents import Edges, edges_of
from dh2._mesh.topology import facets_of

Projection = Callable[[Array], ArrayLike]

# In the longest edges at a point:
_ON_THE_SURFACE = 1e-4  # a vertex that a projection moves less stays where it is
_TOO_FAR = 1.0
_NO_BULGE = 1e-12


def curved(
    vertices: Array, cells: Array, nodes: Array, order: Any, crease: Any, project: Projection | None
) -> tuple[Array, Array]:
    """The vertices and the nodes that `Mesh.curved` gives."""
    if not isinstance(order, numbers.Integral) or isinstance(order, bool) or not 1 <= int(order) <= HIGHEST_ORDER:
        raise InputError(f"The order must be a whole number from 1 to {HIGHEST_ORDER}, not {order!r:.60}.")
    if not isinstance(crease, numbers.Real) or isinstance(crease, bool) or not 0 <= float(crease) <= 180:
        raise InputError(f"The crease must be an angle from 0 to 180 degrees, not {crease!r:.60}.")
    if project is not None and not callable(project):
        raise InputError(f"project must be a function from points to points, not {project!r:.60}.")

    reordered = conforming(vertices, cells, geometry.with_order(nodes, int(order)))
    if project is not None:
        return _projected(vertices, cells, reordered, project)
    if order == 1 or geometry.order_of(nodes) > 1:
        return vertices, reordered
    return vertices, smoothed(vertices, cells, int(order), np.radians(float(crease)))


def _projected(vertices: Array, cells: Array, nodes: Array, project: Projection) -> tuple[Array, Array]:
    places, table = node_places(vertices, cells, nodes)
    used = np.unique(table)
    moved = places.copy()
    moved[used] = _checked_images(project(places[used]), places[used])

    longest = np.zeros(len(places))
    np.maximum.at(longest, table, geometry.longest_edges(nodes)[:, None])
    distances = lengths_of(moved - places)
    too_far = np.flatnonzero(distances > _TOO_FAR * longest)
    if len(too_far):
        raise InputError(
            f"project moves {place_of(places[too_far[0]])} to {place_of(moved[too_far[0]])}, which is further than the "
            "elements there are long. Check that its surface is the mesh's, in the same units."
        )
    stays = np.flatnonzero((distances <= _ON_THE_SURFACE * longest)[: len(vertices)])
    moved[stays] = places[stays]
    check_unfolded(moved[table], "Check the projection there, or use a finer mesh.")
    return moved[: len(vertices)].copy(), moved[table]


def _checked_images(given: ArrayLike, points: Array) -> Array:
    try:
        images = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"project must return an array of points, not {given!r:.60}.") from None
    if images.shape != points.shape:
        raise InputError(f"project was given points of shape {points.shape}, but returned the shape {images.shape}.")
    bad = np.flatnonzero(~np.isfinite(images).all(axis=1))
    if len(bad):
        raise InputError(f"project gives no finite point for {place_of(points[bad[0]])}.")
    return images


def smoothed(vertices: Array, cells: Array, order: int, crease: float) -> Array:
    """The nodes of a smooth surface through a flat mesh's vertices. `crease` is in radians."""
    count, corner_count = cells.shape
    welded = first_equal(vertices)[cells]
    edges = edges_of(vertices, welded, crease)
    arcs = _arcs(vertices, edges, order)[edges.of_side]
    on_sides = np.where(edges.runs_forward[:, :, None, None], arcs, arcs[:, :, ::-1]).reshape(count, -1, corner_count)
    bulges = np.zeros((count, shape_count(order, corner_count), corner_count))
    bulges[:, corner_count : corner_count + on_sides.shape[1]] = on_sides
    nodes, _ = straightened(vertices, welded, geometry.filled_in(bulges), np.zeros(0))
    return conforming(vertices, cells, nodes)


def _arcs(vertices: Array, edges: Edges, order: int) -> Array:
    """(edges, order − 1, dimension): the bulges of cubics that have the edges' tangents.

    Their speeds at the ends are those with which a cubic stays nearest to a circle.
    """
    chords = vertices[edges.ends[:, 1]] - vertices[edges.ends[:, 0]]
    lengths = lengths_of(chords)
    cosines = np.einsum("eki,ei->ek", edges.tangents, chords) / lengths[:, None]
    speeds = 2 * lengths[:, None] / (1 + cosines)
    start, end = (edges.tangents * speeds[:, :, None] - chords[:, None]).transpose(1, 0, 2)[:, :, None]
    t = (np.arange(1, order) / order)[:, None]
    bulges = t * (1 - t) * ((1 - t) * start - t * end)
    is_straight = lengths_of(bulges).max(axis=1) <= _NO_BULGE * lengths
    return np.where(is_straight[:, None, None], 0.0, bulges)


def straightened(vertices: Array, cells: Array, bulges: Array, chosen: Array) -> tuple[Array, Array]:
    """The nodes, once the chosen elements are flat, and all that fold over; and which elements were flattened.

    Their neighbours' sides are straightened with them.
    """
    corners = vertices[cells]
    bulges = bulges.copy()
    edge_of_side = facets_of(cells).of_element
    is_flattened = np.zeros(len(cells), bool)
    nodes = geometry.bulged(corners, bulges)
    chosen = np.union1d(chosen, np.flatnonzero(geometry.folded(nodes))).astype(np.int64)
    while len(chosen):
        is_flattened[chosen] = True
        if cells.shape[1] == 3:
            element, side = np.nonzero(np.isin(edge_of_side, edge_of_side[chosen]))
            bulges[element[:, None], side_nodes(geometry.order_of(bulges))[side]] = 0
            bulges[element] = geometry.filled_in(bulges[element])
        bulges[chosen] = 0
        nodes = geometry.bulged(corners, bulges)
        chosen = np.flatnonzero(geometry.folded(nodes) & ~is_flattened)
    return nodes, is_flattened
