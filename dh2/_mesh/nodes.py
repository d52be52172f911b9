"""The nodes of a mesh's elements, of any degree: their numbers, and how they follow the elements' pieces."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import geometry
from dh2._element.flat.geometry import reference_coordinates
from dh2._element.shape_functions import HIGHEST_ORDER, reference_nodes, shape_count, side_nodes, tiles
from dh2._mesh.topology import facets_of

_DRAWN_FINELY_BELOW = 10_000  # elements


class Numbering(NamedTuple):
    """First the vertices. Then the nodes on each edge, from its lower vertex to its higher; the edges are sorted by
    those two. Last the nodes within each element.
    """

    table: Array  # (elements, nodes of each)
    size: int


def numbering(cells: Array, vertex_count: int, degree: int) -> Numbering:
    """Of the nodes of that degree, which is at least 1."""
    count, corner_count = cells.shape
    columns = [cells]
    size = vertex_count
    if corner_count == 3 and degree > 1:
        facets = facets_of(cells)
        steps = np.arange(degree - 1)
        runs_upward = cells < np.roll(cells, -1, axis=1)
        along = np.where(runs_upward[:, :, None], steps, steps[::-1])
        columns.append((size + (degree - 1) * facets.of_element[:, :, None] + along).reshape(count, -1))
        size += (degree - 1) * len(facets.uses)

    within = shape_count(degree, corner_count) - sum(each.shape[1] for each in columns)
    if within:
        columns.append(size + np.arange(count * within).reshape(count, within))
    return Numbering(np.hstack(columns) if degree > 1 else cells, size + count * within)


def on_facets(table: Array, corner_count: int, degree: int) -> Array:
    """(elements, corners, nodes): from a table over the nodes, those on each facet, as `Facets.of_element` has them."""
    return np.asarray(table[:, side_nodes(degree)] if corner_count == 3 else table[:, :2, None])


def node_places(vertices: Array, cells: Array, nodes: Array) -> tuple[Array, Array]:
    """The distinct nodes' places, and the table of their numbers. Of elements that disagree, the last has its way."""
    table, size = numbering(cells, len(vertices), geometry.order_of(nodes))
    places = np.empty((size, vertices.shape[1]))
    places[table] = nodes
    places[: len(vertices)] = vertices
    return places, table


def conforming(vertices: Array, cells: Array, nodes: Array) -> Array:
    """With exactly the same nodes on both sides of each edge."""
    places, table = node_places(vertices, cells, nodes)
    return np.asarray(places[table])


class Tiling(NamedTuple):
    """Flat elements between the nodes of curved ones."""

    vertices: Array
    elements: Array
    parents: Array


def tiling(vertices: Array, cells: Array, nodes: Array) -> Tiling:
    places, table = node_places(vertices, cells, nodes)
    of_one = tiles(geometry.order_of(nodes), cells.shape[1])
    parents = np.repeat(np.arange(len(cells)), len(of_one))
    return Tiling(places, table[:, of_one].reshape(-1, cells.shape[1]), parents)


def tiling_to_draw(vertices: Array, cells: Array, nodes: Array) -> Tiling:
    """Curved elements get as many tiles as look smooth, unless they are too many to tell."""
    is_few = geometry.order_of(nodes) > 1 and len(cells) < _DRAWN_FINELY_BELOW
    return tiling(vertices, cells, geometry.with_order(nodes, HIGHEST_ORDER) if is_few else geometry.corners_of(nodes))


def nodes_of_pieces(parents: Array, corners: Array) -> Array:
    """The nodes of pieces of elements, from the nodes of each one's parent and its corners on that one's chord."""
    corner_count = corners.shape[1]
    places = reference_coordinates(geometry.corners_of(parents), corners)
    u, v = reference_nodes(geometry.order_of(parents), corner_count).T
    in_parent = np.column_stack([1 - u - v, u, v])[:, :corner_count] @ places
    on_chord = geometry.with_order(corners, geometry.order_of(parents))
    return np.asarray(on_chord + geometry.positions_in_each(geometry.bulges_of(parents), in_parent))
