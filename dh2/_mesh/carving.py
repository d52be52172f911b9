"""Cut a mesh along a sphere, so that what lies within it is whole elements.

Elements that the sphere crosses are first halved until they are small beside the circle that it draws on them. The
edges that cross it are then split there. The surface stays the same, and the mesh conforming.
"""

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._element.flat.geometry import edge_lengths, nearest_points, scaled_normals
from dh2._mesh.bisection import edges_and_sides, split, with_longest_halved
from dh2._mesh.refinement import Refined

_CHORD = 1 / 5  # of the circle's radius: the longest edge on it. The polygon then lacks about 0.2% of the area.
_SMALLEST_CIRCLE = 1 / 16  # of the sphere's radius: where it only grazes the surface, nothing finer is resolved
_SNAP = 0.04  # of an edge: a vertex that is this near the crossing stands for it, and no sliver is cut off
_MOST_HALVINGS = 60


def carved(vertices: Array, elements: Array, centre: Array, radius: float) -> tuple[Refined, Array]:
    """Returns the new mesh, and which of its elements lie within the sphere (in 2D, the circle)."""
    mesh = Refined(vertices, elements, np.arange(len(elements)))
    for _ in range(_MOST_HALVINGS):
        too_coarse = _too_coarse(mesh.vertices[mesh.elements], centre, radius)
        if not too_coarse.any():
            break
        mesh = with_longest_halved(mesh, too_coarse)

    ends, edge_of = edges_and_sides(mesh.elements)
    side = np.sign(lengths_of(mesh.vertices - centre) - radius)
    crossing = np.flatnonzero(side[ends].prod(axis=1) < 0)
    shares = _crossings(mesh.vertices[ends[crossing]] - centre, radius)
    side[ends[crossing[shares < _SNAP], 0]] = 0
    side[ends[crossing[shares > 1 - _SNAP], 1]] = 0
    still_crossing = side[ends[crossing]].prod(axis=1) < 0
    mesh = split(mesh, ends, edge_of, crossing[still_crossing], shares[still_crossing])

    sides = np.pad(side, (0, len(mesh.vertices) - len(side)))[mesh.elements].sum(axis=1)
    has_centroid_inside = lengths_of(mesh.vertices[mesh.elements].mean(axis=1) - centre) < radius
    return mesh, np.where(sides == 0, has_centroid_inside, sides < 0)


def _too_coarse(corners: Array, centre: Array, radius: float) -> Array:
    """Which elements the sphere crosses, and are too long for that."""
    nearest = lengths_of(nearest_points(corners, centre) - centre)
    furthest = lengths_of(corners - centre).max(axis=1)
    is_crossed = (nearest < radius * (1 - 1e-9)) & (furthest > radius * (1 + 1e-9))
    normals = scaled_normals(corners)
    heights = np.einsum("ei,ei->e", corners[:, 0] - centre, normals) / lengths_of(normals)
    circles = np.sqrt(np.maximum(radius**2 - heights**2, (_SMALLEST_CIRCLE * radius) ** 2))
    return np.asarray(is_crossed & (edge_lengths(corners).max(axis=1) > _CHORD * circles))


def _crossings(arms: Array, radius: float) -> Array:
    """The share of each edge at which it meets the sphere. `arms` go from the centre to its ends, one on each side."""
    start = arms[:, 0]
    step = arms[:, 1] - start
    square = lengths_of(step) ** 2
    middle = -np.einsum("ei,ei->e", start, step) / square
    beyond = lengths_of(start) ** 2 - radius**2
    return np.asarray(middle - np.sign(beyond) * np.sqrt(np.maximum(middle**2 - beyond / square, 0)))
