"""Linear basis functions on a model's mesh and its mirror images."""

import functools

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array
from dh2._element.flat.geometry import measures
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2.acoustics._model.geometry import Geometry

NONE = -1  # in place of a key, a function or an unknown


def bare_mesh(vertices: Array, cells: Array) -> Mesh:
    """Unchecked, and with no parts."""
    return Mesh._trusted(vertices, cells, np.zeros(len(cells), np.int64), Parts.of(), {})


class BasisFunctions:
    """Linear functions, from a key for each corner of the unfolded mesh, or NONE.

    Corners with one key are pieces of one function. A function that meets its own image in a soft mirror vanishes, and
    is left out. Those that reach the mesh's own elements are numbered first.

    Attributes
    ----------
    table : (unfolded elements, corners) the function at each corner, or NONE
    size : the number of functions
    own : the number that reach the mesh's own elements
    corner : for each function, the flat index of a corner of the mesh's own at which it has its value,
    sign : and its value over that one
    copies : for each own function, how many images of its own part it consists of
    """

    def __init__(self, geometry: Geometry, keys: Array) -> None:
        self._geometry = geometry
        corner_count = keys.shape[1]
        keyed = np.flatnonzero(keys != NONE)
        _, first_use, label = np.unique(keys.ravel()[keyed], return_index=True, return_inverse=True)
        signs = geometry.mirrors.signs[geometry.image[keyed // corner_count]]
        uses = np.bincount(label)

        # Number the keys whose corners all have one sign, in the order of their first use.
        kept = np.flatnonzero(np.abs(np.bincount(label, signs)) == uses)
        kept = kept[np.argsort(first_use[kept])]
        number = np.full(len(uses), NONE)
        number[kept] = np.arange(len(kept))
        self.size = len(kept)
        self.table = np.full(keys.shape, NONE)
        self.table.flat[keyed] = number[label]

        element, corner = np.divmod(keyed[first_use[kept]], corner_count)
        self.own = int((element < geometry.count).sum())
        self.corner = geometry.parent[element] * corner_count + corner
        self.sign = signs[first_use[kept]]
        self._vertex = geometry.cells[element, corner]

        own_uses = np.bincount(self.own_table[self.own_table != NONE], minlength=self.own)
        self.copies = uses[kept[: self.own]] // own_uses

    @property
    def own_table(self) -> Array:
        """The table's rows for the mesh's own elements."""
        return self.table[: self._geometry.count]

    def mesh(self, domain: int, origin: Array | float = 0.0) -> Mesh:
        """Their supports, with normals that face the domain. Its first vertices are the functions'."""
        return self._mesh_of(self.table, self.size, domain, origin)

    def own_mesh(self, domain: int) -> Mesh:
        """The same, of the mesh's own elements and functions alone."""
        return self._mesh_of(self.own_table, self.own, domain, 0.0)

    def _mesh_of(self, table: Array, function_count: int, domain: int, origin: Array | float) -> Mesh:
        geometry = self._geometry
        in_support = np.flatnonzero((table != NONE).any(axis=1))
        table = geometry.facing(domain, self.table, in_support)
        cells = geometry.facing(domain, geometry.cells, in_support)

        has_no_function = table == NONE
        other_vertices, other_numbers = np.unique(cells[has_no_function], return_inverse=True)
        table[has_no_function] = function_count + other_numbers
        vertices = np.concatenate([self._vertex[:function_count], other_vertices])
        return bare_mesh(geometry.vertices[vertices] - origin, table)

    @functools.cached_property
    def areas_by_body(self) -> "csr_array[np.float64]":
        """(bodies, functions): the integral of each function, in the row of its body."""
        geometry = self._geometry
        element, corner = np.nonzero(self.table != NONE)
        integrals = measures(geometry.vertices[geometry.cells[element]]) / geometry.mesh.dimension
        _, body = np.unique(geometry.shell[element], return_inverse=True)
        return coo_array((integrals, (body, self.table[element, corner]))).tocsr()
