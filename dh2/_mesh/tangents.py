"""The directions in which a smooth surface through a flat mesh's vertices leaves them, along each edge.

A line is a chain of creases or of open edges, or a whole curve in 2D. Its tangents come from its own vertices, so one
that lies in a plane stays there. The other edges take theirs from the normals of the vertices (`normals.py`).
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of, run_starts, unit
from dh2._mesh.normals import MUCH_WIDER, Faces, angles_between, corner_normals, faces_of
from dh2._mesh.topology import facets_of

_COLLINEAR = 1e-5  # radians


class Edges(NamedTuple):
    ends: Array  # (edges, 2) vertices
    tangents: Array  # (edges, 2, dimension) at each end: unit vectors, that point from the first towards the second
    of_side: Array  # (elements, sides) the edge at each; a segment is its own one side
    runs_forward: Array  # (elements, sides) whether it runs from the edge's first end to its second


def edges_of(vertices: Array, cells: Array, crease: float) -> Edges:
    """`crease` is in radians."""
    if cells.shape[1] == 2:
        own = np.arange(len(cells))[:, None]
        return Edges(cells, _along_lines(vertices, cells, crease), own, np.ones(own.shape, bool))

    facets = facets_of(cells)
    ends = facets.vertices
    runs_forward = cells < np.roll(cells, -1, axis=1)
    faces = faces_of(vertices, cells, facets, crease)
    chords = unit(vertices[ends[:, 1]] - vertices[ends[:, 0]])
    tangents = np.repeat(chords[:, None], 2, axis=1)
    tangents[faces.is_line] = _along_lines(vertices, ends[faces.is_line], crease)

    # Each smooth edge has the same normals on both its sides, so either may give them.
    normals = corner_normals(vertices, cells, facets, faces, tangents, crease)
    at_ends = np.stack([normals, np.roll(normals, -1, axis=1)], axis=2)
    of_edges = np.zeros_like(tangents)
    of_edges[facets.of_element] = np.where(runs_forward[:, :, None, None], at_ends, at_ends[:, :, ::-1])
    smooth = ~faces.is_line
    tangents[smooth] = _in_planes(tangents[smooth], of_edges[smooth])

    _keep_faces_flat(tangents, chords, facets.of_element, faces)
    is_too_steep = angles_between(tangents, chords[:, None]) > crease
    return Edges(ends, np.where(is_too_steep[:, :, None], chords[:, None], tangents), facets.of_element, runs_forward)


def _in_planes(directions: Array, normals: Array) -> Array:
    return unit(directions - normals * np.einsum("...i,...i->...", directions, normals)[..., None])


def _keep_faces_flat(tangents: Array, chords: Array, edge_of_side: Array, faces: Faces) -> None:
    """A flat face's rim may curve within its plane. An edge between two flat elements is straight."""
    edges = edge_of_side[faces.is_flat]
    tangents[edges] = _in_planes(tangents[edges], faces.normals[faces.is_flat, None, None])
    is_straight = np.bincount(edges.ravel(), minlength=len(chords)) > 1
    tangents[is_straight] = chords[is_straight, None]


def _along_lines(vertices: Array, ends: Array, crease: float) -> Array:
    """(edges, 2, dimension): the tangents of these edges, where just two of them meet and turn by at most `crease`.

    That is the tangent of the circle through three vertices. But a straight stretch stays so, and sets the tangent of
    what joins it: two edges in one line, or one that is much longer than the next.
    """
    chords = vertices[ends[:, 1]] - vertices[ends[:, 0]]
    lengths = np.repeat(lengths_of(chords), 2)
    away = unit(np.stack([chords, -chords], axis=1)).reshape(-1, vertices.shape[1])  # from each end of each edge

    order = np.argsort(ends.ravel(), kind="stable")
    starts = run_starts(ends.ravel()[order])
    firsts = starts[:-1][np.diff(starts) == 2]
    one, other = order[firsts], order[firsts + 1]
    turns = angles_between(away[one], -away[other])
    is_smooth = turns <= crease
    own = np.concatenate([one[is_smooth], other[is_smooth]])
    beside = np.concatenate([other[is_smooth], one[is_smooth]])

    is_straight = np.zeros(len(ends), bool)
    is_straight[
        own[(np.tile(turns[is_smooth], 2) < _COLLINEAR) | (lengths[own] > MUCH_WIDER * lengths[beside])] // 2
    ] = True
    of_circle = unit(away[own] / lengths[own, None] - away[beside] / lengths[beside, None])
    leaving = away.copy()
    leaving[own] = np.where(is_straight[beside // 2, None], -away[beside], of_circle)

    # At a corner, the edge is an arc of the circle that its other end gives.
    at_corner = np.setdiff1d(np.arange(len(away)), own)
    opposite = leaving[at_corner ^ 1]
    leaving[at_corner] = opposite - 2 * away[at_corner] * np.einsum("ei,ei->e", opposite, away[at_corner])[:, None]
    leaving = np.where(np.repeat(is_straight, 2)[:, None], away, leaving)
    return np.asarray(leaving.reshape(-1, 2, vertices.shape[1]) * np.array([[1], [-1]]))
