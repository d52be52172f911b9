"""Meshes of simple shapes, with outward normals."""

import numpy as np

from dh2._arrays import Array, unique_rows
from dh2._element.flat.geometry import scaled_normals
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh

__all__ = ["circle", "cube", "sphere"]


def sphere(n: int) -> Mesh:
    """Mesh the unit sphere in 8·n² triangles: an octahedron's faces, subdivided and projected.

    Parameters
    ----------
    n : int
        The edges along a quarter of the equator.

    Returns
    -------
    Mesh

    Raises
    ------
    InputError
        If n is not a whole number of at least 1.

    Examples
    --------
    >>> dh2.shapes.sphere(4)
    <Mesh of 66 vertices and 128 triangles>
    """
    grid = _grid_triangles(_checked(n, 1))
    grid = grid[grid.sum(axis=2).max(axis=1) <= n]
    face = np.concatenate([grid, n - grid.sum(axis=2, keepdims=True)], axis=2)
    signs = 1 - 2 * np.indices((2, 2, 2)).reshape(3, -1).T
    points, triangles = _join(np.concatenate([face * sign for sign in signs]))
    return Mesh(points / np.linalg.norm(points, axis=1, keepdims=True), triangles)


def cube(n: int) -> Mesh:
    """Mesh the surface of [−1, 1]³ in 12·n² triangles.

    Parameters
    ----------
    n : int
        The squares along an edge of the cube.

    Returns
    -------
    Mesh

    Raises
    ------
    InputError
        If n is not a whole number of at least 1.

    Examples
    --------
    >>> dh2.shapes.cube(1)
    <Mesh of 8 vertices and 12 triangles>
    """
    grid = 2 * _grid_triangles(_checked(n, 1)) - n
    faces = [np.insert(grid, axis, side, axis=2) for axis in range(3) for side in (-n, n)]
    points, triangles = _join(np.concatenate(faces))
    return Mesh(points / n, triangles)


def circle(n: int) -> Mesh:
    """Mesh the unit circle, as a curve in the plane.

    Parameters
    ----------
    n : int
        The segments.

    Returns
    -------
    Mesh

    Raises
    ------
    InputError
        If n is not a whole number of at least 3.

    Examples
    --------
    >>> dh2.shapes.circle(100)
    <Mesh of 100 vertices and 100 segments>
    """
    index = np.arange(_checked(n, 3))
    angle = 2 * np.pi * index / n
    return Mesh(np.stack([np.cos(angle), np.sin(angle)], 1), segments=np.stack([index, (index + 1) % n], 1))


def _checked(n: int, least: int) -> int:
    if not isinstance(n, int | np.integer) or n < least:
        raise InputError(f"n must be a whole number of at least {least}, not {n!r}.")
    return n


def _grid_triangles(n: int) -> Array:
    """(2·n², 3, 2): the corners of the triangles that tile an n × n grid."""
    origins = np.indices((n, n)).reshape(2, -1).T[:, None, None]
    halves = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]])
    corners: Array = (origins + halves).reshape(-1, 3, 2)
    return corners


def _join(corners: Array) -> tuple[Array, Array]:
    """Points and outward triangles from the integer corners of a body around the origin."""
    points, place = unique_rows(corners.reshape(-1, 3))
    inward = (scaled_normals(corners) * corners[:, 0]).sum(axis=1) < 0
    triangles = place.reshape(-1, 3)
    return points, np.where(inward[:, None], triangles[:, ::-1], triangles)
