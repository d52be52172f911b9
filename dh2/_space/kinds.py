"""The spaces that users name, such as "p1": which unknowns each has on a mesh, and its sparse matrices."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from dh2._arrays import Array, lengths_of
from dh2._element import geometry
from dh2._element.flat.geometry import measures
from dh2._element.shape_functions import mean_products, reference_nodes
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import on_facets
from dh2._mesh.topology import facets_of
from dh2._space.matrices import assembled

HIGHEST_DEGREE = 3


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
    def laplacian(self, mesh: Mesh) -> Laplacian:
        """Over the unknowns."""

    def unknowns(self, mesh: Mesh) -> Array:
        """The number of each unknown's function."""
        return np.arange(self.function_count(mesh))

    def places(self, mesh: Mesh) -> Array:
        """(unknowns, dimension): the point of the surface at which each unknown is the value."""
        places = np.zeros((self.function_count(mesh), mesh.dimension))
        places[self.table(mesh)] = geometry.positions(mesh.nodes, reference_nodes(self.degree, mesh.dimension))
        return np.asarray(places[self.unknowns(mesh)])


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


class Continuous(SpaceKind):
    """A function for each node of that degree, of which the vertices come first (`nodes.Numbering`)."""

    is_continuous = True
    has_diagonal_mass = False

    def __init__(self, degree: int) -> None:
        self.name = f"p{degree}"
        self.degree = degree

    def function_count(self, mesh: Mesh) -> int:
        return mesh._numbering(self.degree).size

    def table(self, mesh: Mesh) -> Array:
        return mesh._numbering(self.degree).table

    def laplacian(self, mesh: Mesh) -> Laplacian:
        kept = self.unknowns(mesh)
        local = geometry.chord_matrices(mesh.vertices[mesh.elements], self.degree)
        stiffness, mass = (assembled(self.table(mesh), each, self.function_count(mesh)) for each in local)
        return Laplacian(stiffness[kept][:, kept], mass[kept][:, kept], self.places(mesh))


class Interior(Continuous):
    """Those that vanish on every open edge."""

    def __init__(self, degree: int) -> None:
        super().__init__(degree)
        self.name = f"p{degree}_interior"

    def unknowns(self, mesh: Mesh) -> Array:
        facets = facets_of(mesh.elements)
        is_open = facets.uses[facets.of_element] == 1
        return np.setdiff1d(super().unknowns(mesh), on_facets(self.table(mesh), mesh.dimension, self.degree)[is_open])


class Tabled(Continuous):
    """Any functions on one mesh, by their table. The last of them stands wherever there is none, and is no unknown."""

    def __init__(self, degree: int, table: Array, size: int) -> None:
        """The table has -1 where there is no function."""
        super().__init__(degree)
        self._size = size
        self._table = np.where(table < 0, size, table)

    def function_count(self, mesh: Mesh) -> int:
        return self._size + 1

    def table(self, mesh: Mesh) -> Array:
        return self._table

    def unknowns(self, mesh: Mesh) -> Array:
        return np.arange(self._size)


_DEGREES = range(1, HIGHEST_DEGREE + 1)
_KINDS = Constants(), *map(Continuous, _DEGREES), *map(Interior, _DEGREES)
SPACES: dict[str, SpaceKind] = {kind.name: kind for kind in _KINDS}


def mass_matrix(mesh: Mesh, rows: SpaceKind, columns: SpaceKind) -> tuple["csr_array[np.float64]", float]:
    """The integrals of the products of two spaces' functions, over the largest element's measure; and that measure."""
    measure = measures(mesh.vertices[mesh.elements])
    if mesh.order == 1:
        local = (measure / measure.max())[:, None, None] * mean_products(rows.degree, columns.degree, mesh.dimension)
    else:
        local = geometry.local_masses(mesh.nodes, rows.degree, columns.degree) / measure.max()
    row, column = np.broadcast_arrays(rows.table(mesh)[:, :, None], columns.table(mesh)[:, None, :])
    matrix = coo_array((local.ravel(), (row.ravel(), column.ravel()))).tocsr()

    kept_rows = rows.unknowns(mesh)
    kept_columns = columns.unknowns(mesh)
    if (len(kept_rows), len(kept_columns)) != matrix.shape:
        matrix = matrix[kept_rows][:, kept_columns]
    return matrix, float(measure.max())
