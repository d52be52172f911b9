"""The mesh of a case."""

import math
from collections.abc import Callable

import numpy as np

from dh2 import shapes
from dh2._element.flat.geometry import edge_lengths
from dh2._errors import InputError
from dh2._mesh.carving import carved
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2.acoustics._study.description import Ball, Description, Surface

_FINEST = 700  # divisions of a shape: four to six million triangles


def _shape(description: Description) -> Mesh:
    """Round the origin, and only on the positive side of mirrors through it."""
    given = description.mesh
    assert given.max_edge
    make = shapes.cube if given.shape == "box" else shapes.sphere
    half_size = given.scale * np.array(given.size) / 2

    divisions = 2  # even, so that mirrors cut along edges
    while True:
        unit = make(divisions)
        corners = (unit.vertices * half_size)[unit.triangles]
        longest = float(edge_lengths(corners).max())
        if longest <= given.max_edge:
            break
        divisions = 2 * math.ceil(divisions / 2 * longest / given.max_edge)
        if divisions > _FINEST:
            raise InputError(f"The mesh's max_edge, {given.max_edge:g}, is too small for a shape of that size.")

    axes = ["xyz".index(plane.axis) for plane in description.mirrors if plane.at == 0]
    is_kept = (corners.mean(axis=1)[:, axes] > 0).all(axis=1)
    used, cells = np.unique(unit.triangles[is_kept], return_inverse=True)
    return Mesh(unit.vertices[used] * half_size, cells.reshape(-1, 3))


def mesh_of(description: Description, fetch: Callable[[Surface], Mesh]) -> Mesh:
    """`fetch` gives a file's or an upload's, to scale."""
    given = description.mesh
    mesh = _shape(description) if given.shape else fetch(given).refined(given.max_edge or math.inf)
    for name, part in description.parts.items():
        if part.within:
            mesh = _with_part(mesh, name, part.within)
    return mesh


def _with_part(mesh: Mesh, name: str, ball: Ball) -> Mesh:
    """The mesh, cut along the ball's surface, with what lies within that as a part."""
    if len(ball.centre) != mesh.dimension:
        raise InputError(f"The centre of the part {name!r} needs {mesh.dimension} coordinates.")
    (vertices, elements, parents), is_within = carved(mesh.vertices, mesh.elements, np.array(ball.centre), ball.radius)
    if not is_within.any():
        raise InputError(f"The part {name!r} is empty: no element is within {ball.radius:g} of {ball.centre}.")
    parts = dict(mesh.parts.carried(parents, np.arange(len(parents)))) | {name: np.flatnonzero(is_within)}
    return Mesh._trusted(vertices, elements, mesh.tags[parents], Parts.of(parts.items()), mesh.report)
