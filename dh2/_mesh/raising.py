"""Guess the smooth surface that curved elements stand for, from their nodes, which are taken to lie on it."""

import numpy as np

from dh2._arrays import Array, in_3d, unit
from dh2._element import geometry
from dh2._element.flat.geometry import reference_coordinates, scaled_normals
from dh2._element.shape_functions import HIGHEST_ORDER, reference_nodes, shape_values, tiles
from dh2._mesh.curving import smoothed, straightened
from dh2._mesh.nodes import conforming, tiling
from dh2._mesh.normals import angles_between

# Tiles that meet at more than this, or than this multiple of the most by which an element's own do, meet in a crease.
_LEAST_CREASE = np.radians(1)
_CREASE_OF_BEND = 1.5
_LARGEST_CREASE = np.radians(45)


def raised(vertices: Array, cells: Array, nodes: Array) -> Array:
    """Nodes of the highest order, on the smooth surface through the flat tiles between these."""
    count, corner_count = cells.shape
    order = geometry.order_of(nodes)
    tiled = tiling(vertices, cells, nodes)
    normals = unit(scaled_normals(tiled.vertices[tiled.elements])).reshape(count, -1, corner_count)
    bend = angles_between(normals[:, :1], normals).max()
    crease = min(max(_CREASE_OF_BEND * bend, _LEAST_CREASE), _LARGEST_CREASE)
    of_tiles = smoothed(tiled.vertices, tiled.elements, HIGHEST_ORDER, crease)

    tile, shapes = _in_tiles(order, corner_count)
    by_node = of_tiles.reshape(count, -1, *of_tiles.shape[1:])[:, tile]
    better = conforming(vertices, cells, np.einsum("nk,enki->eni", shapes, by_node))
    return straightened(vertices, cells, geometry.bulges_of(better), np.zeros(0))[0]


def _in_tiles(order: int, corner_count: int) -> tuple[Array, Array]:
    """For each node of the highest order: the tile that it lies in, and that one's shape functions there."""
    of_tiles = reference_nodes(order, corner_count)[tiles(order, corner_count)]
    wanted = reference_nodes(HIGHEST_ORDER, corner_count)
    if corner_count == 3:
        of_tiles = in_3d(of_tiles)
        wanted = in_3d(wanted)
    places = reference_coordinates(of_tiles, np.broadcast_to(wanted, (len(of_tiles), *wanted.shape)))
    tile = np.minimum(places.min(axis=2), 1 - places.sum(axis=2)).argmax(axis=0)
    return tile, shape_values(HIGHEST_ORDER, corner_count, places[tile, np.arange(len(wanted))])
