"""The spaces that users name, such as "p1": which unknowns each has on a mesh, and its sparse matrices."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from dh2._arrays import Array, lengths_of
from dh2._element.flat.geometry import local_masses, local_stiffnesses, measures
from dh2._element.flat.table import SortedElements
from dh2._element.shape_functions import mean_products
from dh2._mesh.mesh import Mesh
from dh2._mesh.topology import facets_of
from dh2._space.matrices import assembled


class Laplacian(NamedTuple):
    """The surface Laplacian on a space, as the sparse matrices of its weak form."""

    stiffness: Any
    mass: Any
    places: Array  # (unknowns, dimension)


class SpaceKind(ABC):
    """A kind of space. Its functions are numbered on a mesh, and some or all of them are its unknowns."""

    name: str
    degree: int  # of its shape functions
    is_continuous: bool
    has_diagonal_mass: bool

    @abstractmethod
    def function_count(self, mesh: Mesh) -> int: ...

    @abstractmethod
    def table(self, mesh: Mesh) -> Array:
        """(elements, shape functions): the function that each shape function is a piece of."""

    @abstractmethod
    def sorted_table(self, elements: SortedElements) -> Array:
        """The same for a mesh's elements as kernels have them."""

    @abstractmethod
    def laplacian(self, mesh: Mesh) -> Laplacian:
        """Over the unknowns."""

    def unknowns(self, mesh: Mesh) -> Array:
        """The number of each unknown's function."""
        return np.arange(self.function_count(mesh))


class Constants(SpaceKind):
    """A function for each element."""

    name = "p0"
    degree = 0
    is_continuous = False
    has_diagonal_mass = True

    def function_count(self, mesh: Mesh) -> int:
        return len(mesh.elements)

    def table(self, mesh: Mesh) -> Array:
        return np.arange(len(mesh.elements))[:, None]

    def sorted_table(self, elements: SortedElements) -> Array:
        return elements.order[:, None]

    def laplacian(self, mesh: Mesh) -> Laplacian:
        """By finite volumes: the flux between two neighbours is their difference over their centroids' distance."""
        corners = mesh.vertices[mesh.elements]
        measure = measures(corners)
        facets = facets_of(mesh.elements)
        pairs = facets.neighbours
        if mesh.dimension == 3:
            ends = mesh.vertices[facets.vertices[facets.uses == 2]]
            conductance = lengths_of(ends[:, 1] - ends[:, 0]) ** 2 / measure[pairs].sum(axis=1) * 1.5
        else:
            conductance = 1 / measure[pairs].sum(axis=1) * 2
        stiffness = assembled(pairs, conductance[:, None, None] * (2 * np.eye(2) - 1), len(measure))
        return Laplacian(stiffness, diags_array(measure).tocsr(), corners.mean(axis=1))


class Linears(SpaceKind):
    """A continuous function for each vertex."""

    name = "p1"
    degree = 1
    is_continuous = True
    has_diagonal_mass = False

    def function_count(self, mesh: Mesh) -> int:
        return len(mesh.vertices)

    def table(self, mesh: Mesh) -> Array:
        return mesh.elements

    def sorted_table(self, elements: SortedElements) -> Array:
        return elements.cells

    def laplacian(self, mesh: Mesh) -> Laplacian:
        corners = mesh.vertices[mesh.elements]
        kept = self.unknowns(mesh)
        stiffness = assembled(mesh.elements, local_stiffnesses(corners), len(mesh.vertices))
        mass = assembled(mesh.elements, local_masses(corners), len(mesh.vertices))
        return Laplacian(stiffness[kept][:, kept], mass[kept][:, kept], mesh.vertices[kept])


class InteriorLinears(Linears):
    """Those that vanish on every open edge."""

    name = "p1_interior"

    def unknowns(self, mesh: Mesh) -> Array:
        facets = facets_of(mesh.elements)
        return np.setdiff1d(super().unknowns(mesh), facets.vertices[facets.uses == 1])


CONSTANTS = Constants()
LINEARS = Linears()
SPACES: dict[str, SpaceKind] = {kind.name: kind for kind in (CONSTANTS, LINEARS, InteriorLinears())}


def mass_matrix(mesh: Mesh, rows: SpaceKind, columns: SpaceKind) -> tuple["csr_array[np.float64]", float]:
    """The integrals of the products of two spaces' functions, over the largest element's measure; and that measure."""
    measure = measures(mesh.vertices[mesh.elements])
    local = (measure / measure.max())[:, None, None] * mean_products(rows.degree, columns.degree, mesh.dimension)
    row, column = np.broadcast_arrays(rows.table(mesh)[:, :, None], columns.table(mesh)[:, None, :])
    matrix = coo_array((local.ravel(), (row.ravel(), column.ravel()))).tocsr()

    kept_rows = rows.unknowns(mesh)
    kept_columns = columns.unknowns(mesh)
    if (len(kept_rows), len(kept_columns)) != matrix.shape:
        matrix = matrix[kept_rows][:, kept_columns]
    return matrix, float(measure.max())
