"""Basis functions on elements.

An element's three shape functions are its barycentric coordinates. A constant is their sum, so on P0 all three name
one unknown.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, distinct, expand
from dh2._assembly.elements import CENTROID, MEASURE, Elements, Frame, sorted_elements
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import unknowns_of
from dh2._native.lists import Lists, grouped


class Space(NamedTuple):
    elements: Elements
    shape_count: int  # the shape functions that an element has: 1 on P0, and else one a corner
    unknown: Array  # (elements, 3) int32, of each shape function; -1 where it has none
    support: Lists  # the elements of each unknown

    @property
    def size(self) -> int:
        return len(self.support.start) - 1

    @property
    def linear(self) -> bool:
        return self.shape_count > 1

    def unknowns_at(self, elements: Array) -> Array:
        """(elements, shape functions)."""
        return np.take(self.unknown[:, : self.shape_count], elements, axis=0)

    def over_supports(self, function: np.ufunc, values: Array) -> Array:
        """For each unknown, the reduction of values that are given for each element."""
        return np.asarray(function.reduceat(values[self.support.items], self.support.start[:-1]))

    def integrals(self) -> Array:
        """Of each basis function."""
        return self.over_supports(np.add, self.elements.facts[:, MEASURE]) / self.shape_count

    def centres(self) -> Array:
        """(unknowns, dimension): the mean of each support's centroids."""
        centroids = self.elements.facts[:, CENTROID : CENTROID + self.elements.corner_count]
        return np.asarray(self.over_supports(np.add, centroids) / np.diff(self.support.start)[:, None])

    def bearing(self, first: int | None = None) -> Array:
        """Which elements have an unknown, or one of the first so many."""
        return across(np.logical_or, (self.unknown >= 0) & (self.unknown < (first or self.size)))

    def by_element(self) -> "Space":
        """The constants on the same elements."""
        return _space(self.elements, np.arange(len(self.unknown))[:, None], len(self.unknown))

    def restricted(self, unknowns: Array) -> "Space":
        """These distinct unknowns alone, numbered as given."""
        start, order = self.support.start, np.argsort(unknowns)
        used = distinct(self.support.items[expand(start[unknowns], start[unknowns + 1] - start[unknowns])[0]])
        present = self.unknowns_at(used)
        found = order[np.searchsorted(unknowns, present, sorter=order).clip(max=len(order) - 1)]
        return _space(self.elements.where(used), np.where(unknowns[found] == present, found, -1), len(unknowns))


def _renumbered(table: Array, kept: Array, count: int) -> Array:
    number = np.full(count + 1, -1, np.int32)
    number[kept] = np.arange(len(kept))
    return np.asarray(number[table])


def _space(elements: Elements, unknown: Array, size: int) -> Space:
    shape_count, present = unknown.shape[1], np.flatnonzero(unknown >= 0)
    support = grouped(unknown.ravel()[present], present // shape_count, size)
    return Space(elements, shape_count, np.ascontiguousarray(unknown[:, np.arange(3) % shape_count], np.int32), support)


def mesh_spaces(mesh: Mesh, frame: Frame, *names: str) -> list[Space]:
    """They share their elements, and those of one name are one object."""
    (elements, order, cells), made = sorted_elements(frame(mesh.vertices), mesh.elements), {}
    for name in set(names):
        kept = unknowns_of(mesh, name)
        unknown = order[:, None] if name == "p0" else _renumbered(cells, kept, len(mesh.vertices))
        made[name] = _space(elements, unknown, len(kept))
    return [made[name] for name in names]


def corner_spaces(mesh: Mesh, frame: Frame, *tables: Array) -> list[Space]:
    """Linear functions, where a table has the unknown at each corner of each element, or -1. One table is one space."""
    elements, order, cells = sorted_elements(frame(mesh.vertices), mesh.elements)
    corner = (cells[:, :, None] == mesh.elements[order][:, None]).argmax(axis=2)
    made = {
        id(table): _space(elements, np.take_along_axis(table[order], corner, axis=1), int(table.max()) + 1)
        for table in {id(table): table for table in tables}.values()
    }
    return [made[id(table)] for table in tables]


def point_space(points: Array) -> Space:
    """Testing with these functionals evaluates at the points."""
    elements, order, _ = sorted_elements(points, np.arange(len(points))[:, None])
    return _space(elements, order[:, None], len(points))
