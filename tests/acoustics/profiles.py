"""Bodies given by a profile of (radius, height) points, which is turned about an axis in 3D and mirrored in 2D."""

import itertools

import numpy as np


def polyline(corners, edge):
    """Points along the corners, no further apart than `edge`: a length, or a function of the place."""
    local = edge if callable(edge) else lambda _: edge
    points = [np.asarray(corners[0], float)]
    for start, end in itertools.pairwise(np.asarray(corners, float)):
        along = np.linspace(0, 1, 2001)
        places = start + along[:, None] * (end - start)
        density = np.linalg.norm(end - start) / np.broadcast_to(local(places), len(along))
        counted = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) / 2) / 2000])
        pieces = int(np.ceil(counted[-1] - 1e-6))
        shares = np.interp(np.linspace(0, counted[-1], pieces + 1)[1:], counted, along)
        points += list(start + shares[:, None] * (end - start))
    return np.array(points)


def arc(angles, radius=1.0):
    """A circle's points at these angles from its lowest one."""
    return radius * np.column_stack([np.sin(angles), -np.cos(angles)])


def welded(corners):
    """Vertices and elements from (elements, corners, dimension), without the elements that have collapsed."""
    size = np.abs(corners).max()
    flat = corners.reshape(-1, corners.shape[2])
    _, first, elements = np.unique(np.round(flat / size, 12) + 0.0, axis=0, return_index=True, return_inverse=True)
    elements = elements.reshape(corners.shape[:2])
    vertices = np.where(np.abs(flat[first]) < 1e-12 * size, 0.0, flat[first])
    return vertices, elements[(elements != np.roll(elements, 1, axis=1)).all(axis=1)]


def turned(profile, facets, quarters=4):
    """The surface of a profile about the z axis, from +x over so many quarter turns, with `facets` in each."""
    radius, height = np.asarray(profile, float).T
    angles = np.linspace(0, quarters * np.pi / 2, quarters * facets + 1)
    coordinates = np.outer(radius, np.cos(angles)), np.outer(radius, np.sin(angles)), height[:, None]
    grid = np.stack(np.broadcast_arrays(*coordinates), axis=2)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return welded(np.concatenate([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]).reshape(-1, 3, 3))


def mirrored(profile, halves=2):
    """The curve of a profile, and if `halves` is 2 of its image in the y axis."""
    segments = np.stack([profile[:-1], profile[1:]], axis=1)
    return welded(np.concatenate([segments, segments * [-1, 1]][:halves]))


def joined(*meshes):
    """One mesh's vertices and elements, and the elements that came from each. Nothing is welded."""
    starts = np.cumsum([0] + [len(vertices) for vertices, _ in meshes])
    ends = np.cumsum([len(elements) for _, elements in meshes])
    elements = np.concatenate([each + start for (_, each), start in zip(meshes, starts, strict=False)])
    return np.concatenate([vertices for vertices, _ in meshes]), elements, np.split(np.arange(ends[-1]), ends[:-1])
