"""The surface that a model's mesh stands for, as nearly as that can be told."""

import numpy as np

from dh2._arrays import Array, unit
from dh2._element import geometry as element_geometry
from dh2._element.flat.geometry import scaled_normals
from dh2._element.shape_functions import HIGHEST_ORDER
from dh2._mesh import raising
from dh2._mesh.curving import straightened
from dh2._mesh.mesh import Mesh
from dh2._mesh.normals import angles_of_neighbours
from dh2._mesh.topology import facets_of
from dh2.acoustics._model.geometry import Geometry

_WIDEST_SMOOTH_ANGLE = np.arccos(0.65)  # between the chords of neighbours on a smooth surface, which may be coarse


def true_surface(geometry: Geometry, highest_guessed: int) -> Mesh:
    """On the same elements. A surface that is not known is guessed, if the mesh's order is no higher than that."""
    mesh = geometry.mesh
    if mesh._projection is not None:
        better = projected(mesh)
    elif mesh.order > highest_guessed:
        return mesh
    elif mesh.order == 1:
        better = mesh.curved(3)
    else:
        better = mesh._with_geometry(mesh.vertices, raising.raised(mesh.vertices, mesh.elements, mesh.nodes))
    return _clear_of_mirrors(better, geometry)


def projected(mesh: Mesh) -> Mesh:
    """Onto the true surface, if that is known."""
    return mesh.curved(HIGHEST_ORDER, project=mesh._projection) if mesh._projection else mesh


def between_sharp_lines(mesh: Mesh, groups: Array) -> Array:
    """Which elements have all their corners on creases, rims, or borders between the elements' groups.

    The field is singular on each side of such an element. If it is symmetric too, the next order may add nothing to it,
    and would tell nothing of the error.
    """
    facets = facets_of(mesh.elements)
    one, other = facets.neighbours.T
    angles = angles_of_neighbours(unit(scaled_normals(mesh.vertices[mesh.elements])), facets)
    is_smooth = (angles < _WIDEST_SMOOTH_ANGLE) & (groups[one] == groups[other])

    is_sharp = np.ones(len(facets.uses), bool)
    is_sharp[facets.of_element.ravel()[facets.sides[is_smooth, 0]]] = False
    return np.asarray(np.isin(mesh.elements, facets.vertices[is_sharp]).all(axis=1))


def _clear_of_mirrors(mesh: Mesh, geometry: Geometry) -> Mesh:
    """Elements that would bulge through a mirror, or out of it, are flat instead."""
    _, astray, _ = np.nonzero(geometry.mirrors.astray(mesh.elements, mesh.nodes))
    if not len(astray):
        return mesh
    bulges = element_geometry.bulges_of(mesh.nodes)
    nodes, _ = straightened(mesh.vertices, mesh.elements, bulges, astray)
    return mesh._with_geometry(mesh.vertices, nodes)
