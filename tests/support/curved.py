"""Curved meshes whose true surfaces are known."""

import numpy as np

import dh2


def onto_sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ball(n, order=3):
    return dh2.shapes.sphere(n).curved(order, project=onto_sphere)


def ring(n, order=3):
    return dh2.shapes.circle(n).curved(order, project=onto_sphere)


def transformed(mesh, matrix=1.0, shift=0.0, chosen=slice(None), **parts):
    """Some of its elements, under a linear map or a scaling."""
    matrix = matrix * np.eye(mesh.dimension) if np.ndim(matrix) < 2 else matrix
    used, cells = np.unique(mesh.elements[chosen], return_inverse=True)
    cells = {"triangles" if mesh.dimension == 3 else "segments": cells.reshape(-1, mesh.dimension)}
    nodes = mesh.nodes[chosen] @ matrix + shift
    return dh2.Mesh(mesh.vertices[used] @ matrix + shift, **cells, nodes=nodes, parts=parts)


def together(a, b):
    """Of one order, as the parts "a" and "b"."""
    cells = {"triangles" if a.dimension == 3 else "segments": np.vstack([a.elements, b.elements + len(a.vertices)])}
    is_first = np.arange(len(a.elements) + len(b.elements)) < len(a.elements)
    nodes = np.vstack([a.nodes, b.nodes])
    return dh2.Mesh(np.vstack([a.vertices, b.vertices]), **cells, nodes=nodes, parts={"a": is_first, "b": ~is_first})


def revolved(profile, around, is_loop=False):
    """Flat triangles, from rows (radius, height) that run upward on the outside. A radius of 0 is one vertex."""
    profile = np.asarray(profile, float)
    angles = 2 * np.pi * np.arange(around) / around
    radius, height = profile.T[:, :, None]
    points = np.stack([radius * np.cos(angles), radius * np.sin(angles), height + 0 * angles], axis=2)
    number = np.arange(len(profile) * around).reshape(-1, around)
    number = np.where(radius == 0, number[:, :1], number)
    low = number if is_loop else number[:-1]
    high = np.roll(number, -1, axis=0)[: len(low)]
    quads = np.stack([low, np.roll(low, -1, axis=1), np.roll(high, -1, axis=1), high], axis=2).reshape(-1, 4)
    triangles = np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    used, cells = np.unique(triangles, return_inverse=True)
    return dh2.Mesh(points.reshape(-1, 3)[used], cells.reshape(-1, 3))


TUBE = 0.4  # the radius of the torus's tube, whose centre is the unit circle


def onto_torus(points):
    centres = onto_sphere(points * [1, 1, 0])
    return centres + TUBE * onto_sphere(points - centres)


def torus(around, across):
    """Flat."""
    angles = 2 * np.pi * np.arange(across) / across
    return revolved(np.column_stack([1 + TUBE * np.cos(angles), TUBE * np.sin(angles)]), around, is_loop=True)
