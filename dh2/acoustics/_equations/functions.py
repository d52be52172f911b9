"""Basis functions on the sides of a model's elements, and of their mirror images.

A piece is one shape function on one side. Tables over the pieces have the shape (elements, 2, shapes), and a piece's
number is its place in such a table when that is flattened.
"""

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


def only(chosen: Array, keys: Array) -> Array:
    """The keys of the pieces that a mask over the sides, or over the pieces, chooses."""
    return np.where(chosen if chosen.ndim == 3 else chosen[:, :, None], keys, NONE)


def picking(numbers: Array, count: int) -> "csr_array[np.float64]":
    """The matrix whose row i takes the entry numbers[i] of a vector, unless that is NONE."""
    has_one = numbers.ravel() != NONE
    starts = np.concatenate([[0], np.cumsum(has_one)])
    return csr_array((np.ones(starts[-1]), numbers.ravel()[has_one], starts), shape=(numbers.size, count))


def mesh_of_sides(geometry: Geometry, sides: Array, origin: Array | float = 0.0) -> Mesh:
    """An element for each, whose normal points to it. The mesh is unchecked, and has no parts."""
    used, cells = np.unique(geometry.facing(geometry.cells[sides // 2], sides), return_inverse=True)
    nodes = geometry.facing(geometry.nodes[sides // 2], sides) - origin
    return bare_mesh(geometry.vertices[used] - origin, cells.reshape(len(sides), -1), nodes)


def bare_mesh(vertices: Array, cells: Array, nodes: Array) -> Mesh:
    """Unchecked, and with no parts."""
    return Mesh._trusted(vertices, cells, np.zeros(len(cells), np.int64), Parts.of(), {}, nodes)


class Support(NamedTuple):
    """The sides on which some functions do not vanish, and the functions as a space on those."""

    mesh: Mesh
    kind: SpaceKind


class BasisFunctions:
    """Functions of any degree, from a key for each piece of the unfolded mesh, or NONE.

    Pieces with one key make one function. A function that meets its own image in a soft mirror vanishes, and is left
    out. Those that reach the mesh's own elements are numbered first.

    Attributes
    ----------
    sides : those that have a piece of a function, ascending
    table : (those sides, shapes) the function that each is a piece of, or NONE
    size : the number of functions
    own : the number that reach the mesh's own elements
    piece : for each function, a piece of the mesh's own whose node has its value,
    sign : and the function's value over the one there
    copies : for each own function, how many images of its own part it consists of
    """

    def __init__(self, geometry: Geometry, keys: Array) -> None:
        self._geometry = geometry
        shape_count = keys.shape[2]
        self.degree = degree_of(shape_count, geometry.mesh.dimension)
        keyed = np.flatnonzero(keys != NONE)
        _, first_use, label = np.unique(keys.ravel()[keyed], return_index=True, return_inverse=True)
        signs = geometry.mirrors.signs[geometry.image[keyed // (2 * shape_count)]]
        uses = np.bincount(label)

        # Number the keys whose pieces all have one sign, in the order of their first use.
        kept = np.flatnonzero(np.abs(np.bincount(label, signs)) == uses)
        kept = kept[np.argsort(first_use[kept])]
        number = np.full(len(uses), NONE)
        number[kept] = np.arange(len(kept))
        self.size = len(kept)
        table = np.full((2 * len(keys), shape_count), NONE)
        table.flat[keyed] = number[label]
        self.sides = np.flatnonzero((table != NONE).any(axis=1))
        self.table = table[self.sides]
        self._own_count = int(np.searchsorted(self.sides, 2 * geometry.count))

        element, within = np.divmod(keyed[first_use[kept]], 2 * shape_count)
        self.own = int((element < geometry.count).sum())
        self.piece = geometry.parent[element] * 2 * shape_count + within
        self.sign = signs[first_use[kept]]
        own_table = self.table[: self._own_count]
        self.copies = uses[kept[: self.own]] // np.bincount(own_table[own_table != NONE], minlength=self.own)

    def on(self, sides: Array) -> Array:
        """The table over these sides, which ascend and include its own."""
        table = np.full((len(sides), self.table.shape[1]), NONE)
        table[np.searchsorted(sides, self.sides)] = self.table
        return table

    def of_pieces(self) -> Array:
        """The table over all pieces of the unfolded mesh."""
        count = len(self._geometry.cells)
        return self.on(np.arange(2 * count)).reshape(count, 2, -1)

    def own_pieces(self) -> tuple[Array, Array]:
        """Those of the mesh's own elements that its functions have, and the function of each."""
        row, shape = np.nonzero(self.table[: self._own_count] != NONE)
        return self.sides[row] * self.table.shape[1] + shape, self.table[row, shape]

    def support(self, origin: Array | float = 0.0) -> Support:
        return self._support_of(len(self.sides), self.size, origin)

    def own_support(self) -> Support:
        """Of the mesh's own elements and functions alone."""
        return self._support_of(self._own_count, self.own, 0.0)

    def _support_of(self, side_count: int, size: int, origin: Array | float) -> Support:
        sides = self.sides[:side_count]
        table = self._geometry.facing(self.table[:side_count], sides)
        return Support(mesh_of_sides(self._geometry, sides, origin), Tabled(self.degree, table, size))

    def as_vertices(self) -> Mesh:
        """The support of linear functions, as a mesh whose first vertices are theirs."""
        mesh, kind = self.support()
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
        row, shape = np.nonzero(self.table != NONE)
        shares = measures(geometry.vertices[geometry.cells[self.sides // 2]]) / np.size(self.table, 1)
        _, body = np.unique(geometry.body.flat[self.sides], return_inverse=True)
        return coo_array((shares[row], (body[row], self.table[row, shape]))).tocsr()
