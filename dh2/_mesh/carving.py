"""Cut a mesh along a sphere, so that what lies within it is whole elements.

Elements that the sphere crosses are first halved until they are small beside the circle that it draws on them. The
edges that cross it are then split there. The surface stays the same, and the mesh conforming.
"""

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._element.flat.geometry import edge_lengths, nearest_points, scaled_normals
from dh2._mesh.refinement import Refined
from dh2._mesh.topology import facets_of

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
        mesh = _halved(mesh, too_coarse)

    ends, edge_of = _edges(mesh.elements)
    side = np.sign(lengths_of(mesh.vertices - centre) - radius)
    crossing = np.flatnonzero(side[ends].prod(axis=1) < 0)
    shares = _crossings(mesh.vertices[ends[crossing]] - centre, radius)
    side[ends[crossing[shares < _SNAP], 0]] = 0
    side[ends[crossing[shares > 1 - _SNAP], 1]] = 0
    still_crossing = side[ends[crossing]].prod(axis=1) < 0
    mesh = _split(mesh, ends, edge_of, crossing[still_crossing], shares[still_crossing])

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


def _edges(elements: Array) -> tuple[Array, Array]:
    """The (edges, 2) vertices of each, and the (elements, sides) edge at each side. A segment is its own one edge."""
    if elements.shape[1] == 2:
        return elements, np.arange(len(elements))[:, None]
    facets = facets_of(elements)
    return facets.vertices, facets.of_element


def _halved(mesh: Refined, chosen: Array) -> Refined:
    """Halve the chosen elements' longest edges, and that of each element with a halved one, which keeps the angles."""
    ends, edge_of = _edges(mesh.elements)
    lengths = lengths_of(mesh.vertices[ends[:, 1]] - mesh.vertices[ends[:, 0]])
    longest = edge_of[np.arange(len(edge_of)), lengths[edge_of].argmax(axis=1)]
    is_halved = np.zeros(len(ends), bool)
    while not is_halved[longest[chosen]].all():
        is_halved[longest[chosen]] = True
        chosen = np.asarray(is_halved[edge_of].any(axis=1))
    return _split(mesh, ends, edge_of, np.flatnonzero(is_halved), np.full(is_halved.sum(), 0.5))


def _crossings(arms: Array, radius: float) -> Array:
    """The share of each edge at which it meets the sphere. `arms` go from the centre to its ends, one on each side."""
    start = arms[:, 0]
    step = arms[:, 1] - start
    square = lengths_of(step) ** 2
    middle = -np.einsum("ei,ei->e", start, step) / square
    beyond = lengths_of(start) ** 2 - radius**2
    return np.asarray(middle - np.sign(beyond) * np.sqrt(np.maximum(middle**2 - beyond / square, 0)))


def _split(mesh: Refined, ends: Array, edge_of: Array, edges: Array, shares: Array) -> Refined:
    """Put a vertex on each of these edges, at that share of it, and cut the elements there: longest side first."""
    tails, heads = mesh.vertices[ends[edges].T]
    vertices = np.concatenate([mesh.vertices, tails + shares[:, None] * (heads - tails)])
    new_vertex = np.full(len(ends), -1)
    new_vertex[edges] = len(mesh.vertices) + np.arange(len(edges))

    elements = mesh.elements
    parents = mesh.parents
    pending = new_vertex[edge_of]  # on each side, which runs from a corner to the next
    while (is_cut := (pending >= 0).any(axis=1)).any():
        halves, their_pending = _in_two(vertices, elements[is_cut], pending[is_cut])
        elements = np.concatenate([elements[~is_cut], halves])
        pending = np.concatenate([pending[~is_cut], their_pending])
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
    order = np.argsort(parents, kind="stable")
    return Refined(vertices, elements[order], parents[order])


def _in_two(vertices: Array, elements: Array, pending: Array) -> tuple[Array, Array]:
    """Cut each element at one pending vertex. Returns all first halves and then all second ones, with what is left."""
    none = np.full(len(elements), -1)
    if elements.shape[1] == 2:
        halves = [[elements[:, 0], pending[:, 0]], [pending[:, 0], elements[:, 1]]]
        left = [[none], [none]]
    else:
        first = np.where(pending >= 0, edge_lengths(vertices[elements]), 0).argmax(axis=1)
        turn = (first[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(elements, turn, axis=1).T
        on_ab, on_bc, on_ca = np.take_along_axis(pending, turn, axis=1).T
        halves = [[a, on_ab, c], [on_ab, b, c]]
        left = [[none, none, on_ca], [none, on_bc, none]]
    return np.hstack(halves).T, np.hstack(left).T
