"""The spaces on a mesh, what their unknowns stand for, and their mass matrices."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array, lengths_of
from dh2._mesh.geometry import scaled_normals
from dh2._mesh.mesh import Mesh
from dh2._mesh.topology import facets_of

SPACES = ("p0", "p1", "p1_interior")


def unknowns_of(mesh: Mesh, space: str) -> Array:
    """The element of each unknown on P0, and else its vertex."""
    every = np.arange(len(mesh.elements if space == "p0" else mesh.vertices))
    if space != "p1_interior":
        return every
    facets = facets_of(mesh.elements)
    return np.setdiff1d(every, facets.vertices[facets.uses == 1])


def assembled(table: Array, local: Array, size: int) -> "csr_array[np.float64]":
    """The sum of (elements, corners, corners) matrices, where the table has each corner's unknown, or -1."""
    row, column = np.broadcast_arrays(table[:, :, None], table[:, None, :])
    kept = (row >= 0) & (column >= 0)
    return coo_array((local[kept], (row[kept], column[kept])), shape=(size, size)).tocsr()


def local_masses(corners: Array) -> Array:
    local = np.ones(2 * corners.shape[1:2]) + np.eye(corners.shape[1])
    return np.asarray(lengths_of(scaled_normals(corners))[:, None, None] * (local / local.sum()))


def local_stiffnesses(corners: Array) -> Array:
    """The integrals of the products of the linear functions' gradients."""
    measure = lengths_of(scaled_normals(corners))[:, None, None]
    if corners.shape[1] == 2:
        return np.asarray((2 * np.eye(2) - 1) / measure)
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    return np.asarray(opposite @ opposite.transpose(0, 2, 1) / (4 * measure))


def mass_matrix(mesh: Mesh, spaces: tuple[str, str]) -> tuple["csr_array[np.float64]", float]:
    """The integrals of the products of the basis functions, over the largest element's measure; and that measure."""
    measure = lengths_of(scaled_normals(mesh.vertices[mesh.elements]))
    rows, columns = (np.arange(len(measure))[:, None] if space == "p0" else mesh.elements for space in spaces)
    local = np.ones((rows.shape[1], columns.shape[1])) + np.eye(mesh.dimension if "p0" not in spaces else 1)
    row, column = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    entries = (measure / measure.max())[:, None, None] * (local / local.sum())
    whole = coo_array((entries.ravel(), (row.ravel(), column.ravel()))).tocsr()
    if "p1_interior" in spaces:
        whole = whole[unknowns_of(mesh, spaces[0])][:, unknowns_of(mesh, spaces[1])]
    return whole, float(measure.max())
