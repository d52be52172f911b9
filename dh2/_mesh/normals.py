"""The normals that a smooth surface would have at a flat mesh's vertices, apart on each side of a crease.

A fan is the corners round one vertex that smooth edges join. It has one normal.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of, unit
from dh2._element.flat.geometry import edge_lengths, scaled_normals
from dh2._mesh.topology import Facets, components

# The facets of a curved surface are about as wide as their neighbours. One that is so many times wider belongs to
# another face, which is straight in that direction.
MUCH_WIDER = 3.5
_COPLANAR = 1e-6  # radians,
_ROUNDING = 2e-7  # and this share of the coordinates, over an element's height
_SQUARE_TO_A_CUT = 0.1  # of an edge's turn: how far a normal may stand out of a plane of symmetry that cuts the mesh
_LEAST_SQUARE = 0.02  # radians, likewise
_NEWTON_STEPS = 3


class Faces(NamedTuple):
    """How a mesh's triangles join."""

    normals: Array  # (elements, 3) of unit length
    is_flat: Array  # (elements,) whether it lies in a flat face
    counts: Array  # (elements, 3) whether it has a say in the normal at each corner
    is_line: Array  # (edges,) whether it is a crease, open, or branches


def angles_between(a: Array, b: Array) -> Array:
    """Of unit vectors; accurate where they are small."""
    return np.asarray(2 * np.arctan2(lengths_of(a - b), lengths_of(a + b)))


def angles_of_neighbours(normals: Array, facets: Facets) -> Array:
    """By which the surface bends between each two, whether or not their unit normals agree in their sense."""
    one, other = facets.neighbours.T
    return angles_between(normals[one], np.where(facets.clash[:, None], -normals[other], normals[other]))


def faces_of(vertices: Array, cells: Array, facets: Facets, crease: float) -> Faces:
    corners = vertices[cells]
    scaled = scaled_normals(corners)
    normals = unit(scaled)
    one, other = facets.neighbours.T
    bends = angles_of_neighbours(normals, facets)
    heights = 2 * lengths_of(scaled) / edge_lengths(corners).max(axis=1)
    noise = _COPLANAR + _ROUNDING * np.abs(corners).max(axis=(1, 2)) / heights
    is_coplanar = bends <= np.minimum(noise[one] + noise[other], 1e-3)
    is_smooth = is_coplanar | (bends <= crease)
    is_line = facets.uses != 2
    is_line[~is_line] = ~is_smooth

    # Coplanar elements make a plate. It is a flat face, unless it bends into one that is about as wide, or wider.
    plate = components(len(cells), facets.neighbours[is_coplanar])
    bent_sides = facets.sides[is_smooth & ~is_coplanar]
    is_wider = _are_much_wider(corners, plate, bent_sides)
    is_flat = ~np.isin(plate, plate[bent_sides[~is_wider] // 3])
    is_flat |= np.isin(plate, plate[_with_inner_vertices(cells, facets, is_coplanar)])

    # Where wide plates meet narrow ones, as at a fillet, the surface goes on as the wide ones do.
    wide_sides = bent_sides[is_wider]
    at_a_step = np.isin(cells, facets.vertices[facets.of_element.flat[wide_sides]])
    return Faces(normals, is_flat, ~at_a_step | np.isin(plate, plate[wide_sides // 3])[:, None], is_line)


def _with_inner_vertices(cells: Array, facets: Facets, is_coplanar: Array) -> Array:
    """Which elements have a vertex that lies within their plate."""
    bounds_a_plate = facets.uses != 2
    bounds_a_plate[~bounds_a_plate] = ~is_coplanar
    return np.asarray(~np.isin(cells, facets.vertices[bounds_a_plate]).all(axis=1))


def _are_much_wider(corners: Array, plate: Array, sides: Array) -> Array:
    """For the (edges, 2) sides at some edges: whether each has a plate of several elements, and far the wider."""
    element, corner = np.divmod(sides, 3)
    areas = lengths_of(scaled_normals(corners))
    heights = areas[element] / edge_lengths(corners)[element, corner]
    of_plates = np.bincount(plate, areas)[plate[element]]
    is_wider = (heights > MUCH_WIDER * heights[:, ::-1]) & (of_plates > MUCH_WIDER * of_plates[:, ::-1])
    return np.asarray(is_wider & (np.bincount(plate)[plate[element]] > 1))


def _fans(cells: Array, facets: Facets, faces: Faces) -> Array:
    """(elements, 3): the fan of each corner."""
    is_smooth = ~faces.is_line[facets.uses == 2]
    starts = facets.sides[is_smooth]
    ends = starts - starts % 3 + (starts + 1) % 3
    runs_alike = facets.clash[is_smooth]
    at_start = np.column_stack([starts[:, 0], np.where(runs_alike, starts[:, 1], ends[:, 1])])
    at_end = np.column_stack([ends[:, 0], np.where(runs_alike, ends[:, 1], starts[:, 1])])
    return components(cells.size, np.concatenate([at_start, at_end])).reshape(cells.shape)


def _summed(labels: Array, vectors: Array, count: int) -> Array:
    return np.column_stack([np.bincount(labels.ravel(), each, count) for each in vectors.reshape(-1, 3).T])


def _alike(vectors: Array, references: Array) -> Array:
    """Each vector, or its opposite if that is nearer to the reference."""
    return np.asarray(vectors * np.where(_dot(vectors, references) < 0, -1, 1)[..., None])


def corner_normals(
    vertices: Array, cells: Array, facets: Facets, faces: Faces, tangents: Array, crease: float
) -> Array:
    """(elements, 3, 3), of either sign. `tangents` are those at both ends of each edge that is a line.

    At a tip, such as a cone's, there is no normal, and 0 stands for it.
    """
    fan = _fans(cells, facets, faces)
    count = fan.max() + 1
    corners = vertices[cells]
    some_normal = np.zeros((count, 3))
    some_normal[fan] = faces.normals[:, None]

    # Max's weights give the true normal if the neighbours lie on a sphere, all round the vertex.
    ahead = edge_lengths(corners)
    weights = lengths_of(scaled_normals(corners))[:, None] / (ahead * np.roll(ahead, 1, axis=1)) ** 2
    weights *= np.where(faces.counts, 1, 1e-30)
    of_corners = _alike(np.repeat(faces.normals[:, None], 3, axis=1), some_normal[fan])
    by_max = unit(_summed(fan, of_corners * weights[:, :, None], count))

    rims = _Rims(cells, facets, faces, fan, tangents)
    normals = rims.corrected(by_max, corners)
    normals = _square_to_cuts(normals, by_max, rims, vertices, of_corners)
    normals[fan[faces.is_flat]] = faces.normals[faces.is_flat, None]

    is_tip = np.zeros(count, bool)
    is_tip[fan[angles_between(_alike(normals[fan], of_corners), of_corners) > crease]] = True
    return np.where(is_tip[fan, None], 0.0, normals[fan])


class _Rims:
    """The fans that end at lines, and so see the surface on one side only.

    Attributes
    ----------
    fan : (elements, 3) of each corner
    of_end, tangent, edge : for each end of each side that is a line: its fan, and the line's tangent and edge there
    """

    def __init__(self, cells: Array, facets: Facets, faces: Faces, fan: Array, tangents: Array) -> None:
        element, side = np.nonzero(faces.is_line[facets.of_element])
        following = (side + 1) % 3
        runs_forward = (cells[element, side] < cells[element, following]).astype(np.int64)
        self.facets = facets
        self.fan = fan
        self.edge = np.tile(facets.of_element[element, side], 2)
        self.of_end = np.concatenate([fan[element, side], fan[element, following]])
        self.tangent = tangents[self.edge, np.concatenate([1 - runs_forward, runs_forward])]

    def corrected(self, normals: Array, corners: Array) -> Array:
        """Turn the normals square to their lines, and then about those, to suit their inner neighbours' normals.

        On any smooth surface, the sum of the normals at two near points is square to the step between them.
        """
        count = len(normals)
        tangent = np.zeros_like(normals)
        tangent[self.of_end] = self.tangent
        normals = unit(normals - tangent * _dot(normals, tangent)[:, None])

        is_on_rim = np.bincount(self.of_end, minlength=count) > 0
        own = np.tile(self.fan, 2)
        neighbour = np.hstack([np.roll(self.fan, shift, axis=1) for shift in (1, -1)])
        steps = np.hstack([np.roll(corners, shift, axis=1) - corners for shift in (1, -1)])
        leads_inward = is_on_rim[own] & ~is_on_rim[neighbour]
        own = own[leads_inward]
        steps = unit(steps[leads_inward])
        of_neighbours = _dot(_alike(normals[neighbour[leads_inward]], normals[own]), steps)
        for _ in range(_NEWTON_STEPS):
            sideways = np.cross(tangent, normals)
            slopes = _dot(sideways[own], steps)
            misses = _dot(normals[own], steps) + of_neighbours
            turns = -np.bincount(own, slopes * misses, count) / (np.bincount(own, slopes**2, count) + 1e-6)
            normals = unit(normals + turns[:, None] * sideways)
        return normals


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", a, b))


def _square_to_cuts(normals: Array, by_max: Array, rims: _Rims, vertices: Array, of_corners: Array) -> Array:
    """Where a rim lies in a plane of the axes, and the surface is about square to that, it is taken for a cut in a
    mirror. The normal there is the one that the whole surface would have.
    """
    turn = np.zeros(len(normals))
    np.maximum.at(turn, rims.fan, angles_between(_alike(normals[rims.fan], of_corners), of_corners))
    ends = vertices[rims.facets.vertices[rims.edge]]
    step = np.abs(ends[:, 1] - ends[:, 0])
    is_open = rims.facets.uses[rims.edge] == 1
    in_plane = is_open[:, None] & (
        step <= _COPLANAR * lengths_of(step)[:, None] + _ROUNDING * np.abs(ends).max(initial=0)
    )
    is_square = np.abs(normals[rims.of_end]) <= _LEAST_SQUARE + _SQUARE_TO_A_CUT * 2 * turn[rims.of_end, None]
    is_cut = _summed(rims.of_end, in_plane & is_square, len(normals)) > 0
    return np.where(np.any(is_cut, axis=1, keepdims=True), unit(np.where(is_cut, 0.0, by_max)), normals)
