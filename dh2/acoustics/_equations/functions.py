"""Basis functions on a model's mesh and its mirror images."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array
from dh2._element.flat.geometry import measures
from dh2._element.shape_functions import degree_of
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._space.kinds import SpaceKind, Tabled
from dh2.acoustics._model.geometry import Geometry

NONE = -1  # in place of a key, a function or an unknown


def bare_mesh(vertices: Array, cells: Array, nodes: Array) -> Mesh:
    """Unchecked, and with no parts."""
    return Mesh._trusted(vertices, cells, np.zeros(len(cells), np.int64), Parts.of(), {}, nodes)


class Support(NamedTuple):
    """The elements on which some functions do not vanish, and the functions as a space on those."""

    mesh: Mesh
    kind: SpaceKind


class BasisFunctions:
    """Functions of any degree, from a key for each shape function of each element of the unfolded mesh, or NONE.

    Shape functions with one key are pieces of one function. A function that meets its own image in a soft mirror
    vanishes, and is left out. Those that reach the mesh's own elements are numbered first.

    Attributes
    ----------
    table : (unfolded elements, shapes) the function that each is a piece of, or NONE
    size : the number of functions
    own : the number that reach the mesh's own elements
    piece : for each function, the flat index of a shape function of the mesh's own whose node has its value,
    element : that one's element,
    sign : and the function's value over the one there
    copies : for each own function, how many images of its own part it consists of
    """

    def __init__(self, geometry: Geometry, keys: Array) -> None:
        self._geometry = geometry
        shape_count = keys.shape[1]
        self.degree = degree_of(shape_count, geometry.mesh.dimension)
        keyed = np.flatnonzero(keys != NONE)
        _, first_use, label = np.unique(keys.ravel()[keyed], return_index=True, return_inverse=True)
        signs = geometry.mirrors.signs[geometry.image[keyed // shape_count]]
        uses = np.bincount(label)

        # Number the keys whose pieces all have one sign, in the order of their first use.
        kept = np.flatnonzero(np.abs(np.bincount(label, signs)) == uses)
        kept = kept[np.argsort(first_use[kept])]
        number = np.full(len(uses), NONE)
        number[kept] = np.arange(len(kept))
        self.size = len(kept)
        self.table = np.full(keys.shape, NONE)
        self.table.flat[keyed] = number[label]

        element, shape = np.divmod(keyed[first_use[kept]], shape_count)
        self.own = int((element < geometry.count).sum())
        self.element = geometry.parent[element]
        self.piece = self.element * shape_count + shape
        self.sign = signs[first_use[kept]]
        own_uses = np.bincount(self.own_table[self.own_table != NONE], minlength=self.own)
        self.copies = uses[kept[: self.own]] // own_uses

    @property
    def own_table(self) -> Array:
        """The table's rows for the mesh's own elements."""
        return self.table[: self._geometry.count]

    def support(self, domain: int, origin: Array | float = 0.0) -> Support:
        """With normals that face the domain."""
        return self._support_of(self.table, self.size, domain, origin)

    def own_support(self, domain: int) -> Support:
        """The same, of the mesh's own elements and functions alone."""
        return self._support_of(self.own_table, self.own, domain, 0.0)

    def _support_of(self, table: Array, size: int, domain: int, origin: Array | float) -> Support:
        geometry = self._geometry
        chosen = np.flatnonzero((table != NONE).any(axis=1))
        used, cells = np.unique(geometry.facing(domain, geometry.cells, chosen), return_inverse=True)
        nodes = geometry.facing(domain, geometry.nodes, chosen) - origin
        mesh = bare_mesh(geometry.vertices[used] - origin, cells.reshape(len(chosen), -1), nodes)
        return Support(mesh, Tabled(self.degree, geometry.facing(domain, self.table, chosen), size))

    def as_vertices(self, domain: int) -> Mesh:
        """The support of linear functions, as a mesh whose first vertices are theirs."""
        mesh, kind = self.support(domain)
        table = kind.table(mesh).copy()
        has_no_function = table == self.size
        _, others = np.unique(mesh.elements[has_no_function], return_inverse=True)
        table[has_no_function] += others
        vertices = np.empty((table.max() + 1, mesh.dimension))
        vertices[table] = mesh.vertices[mesh.elements]
        return bare_mesh(vertices, table, mesh.nodes)

    @functools.cached_property
    def areas_by_body(self) -> "csr_array[np.float64]":
        """(bodies, functions): each function's share of its elements' chords, in the row of its body."""
        geometry = self._geometry
        element, shape = np.nonzero(self.table != NONE)
        shares = measures(geometry.vertices[geometry.cells[element]]) / np.size(self.table, 1)
        _, body = np.unique(geometry.shell[element], return_inverse=True)
        return coo_array((shares, (body, self.table[element, shape]))).tocsr()
