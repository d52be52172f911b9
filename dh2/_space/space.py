"""Basis functions on elements, as the arrays that kernels read."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, distinct, expand
from dh2._element import geometry
from dh2._element.frame import Frame
from dh2._element.shape_functions import LINEAR_SHAPES, degree_of
from dh2._element.table import Elements, SortedElements, sorted_elements
from dh2._mesh.mesh import Mesh
from dh2._native.lists import Lists, grouped
from dh2._space.kinds import SpaceKind


class Space(NamedTuple):
    """Numbered basis functions, each pieced together from the shape functions of the elements in its support."""

    elements: Elements
    shape_count: int  # the shape functions that an element has
    unknown: Array  # (elements, at least LINEAR_SHAPES) int32, of each shape function; -1 where it has none
    support: Lists  # the elements of each unknown

    @staticmethod
    def of(elements: Elements, unknown: Array, size: int) -> "Space":
        """From the (elements, shape functions) table of unknowns."""
        shape_count = unknown.shape[1]
        present = np.flatnonzero(unknown >= 0)
        support = grouped(unknown.ravel()[present], present // shape_count, size)
        padded = unknown[:, np.arange(max(shape_count, LINEAR_SHAPES)) % shape_count]
        return Space(elements, shape_count, np.ascontiguousarray(padded, np.int32), support)

    @property
    def size(self) -> int:
        return len(self.support.start) - 1

    @property
    def degree(self) -> int:
        return degree_of(self.shape_count, self.elements.corner_count)

    def unknowns_at(self, elements: Array) -> Array:
        """(elements, shape functions)."""
        return np.take(self.unknown[:, : self.shape_count], elements, axis=0)

    def over_supports(self, function: np.ufunc, values: Array) -> Array:
        """For each unknown, reduce values that are given for each element."""
        return np.asarray(function.reduceat(values[self.support.items], self.support.start[:-1]))

    def integrals(self) -> Array:
        """The size of each basis function: its share of its support. That is its integral, if it is linear."""
        return self.over_supports(np.add, self.elements.measures) / self.shape_count

    def centres(self) -> Array:
        """(unknowns, dimension): the mean of each support's centroids."""
        centroids = self.elements.centroids[:, : self.elements.corner_count]
        return np.asarray(self.over_supports(np.add, centroids) / np.diff(self.support.start)[:, None])

    def in_supports(self, count: int) -> Array:
        """Which elements lie in the support of one of the first `count` unknowns."""
        return across(np.logical_or, (self.unknown >= 0) & (self.unknown < count))

    def by_element(self) -> "Space":
        """The constants on the same elements."""
        return Space.of(self.elements, np.arange(self.elements.size)[:, None], self.elements.size)

    def restricted(self, unknowns: Array) -> "Space":
        """These distinct unknowns alone, numbered as given, on the elements of their supports."""
        start = self.support.start
        in_support, _ = expand(start[unknowns], start[unknowns + 1] - start[unknowns])
        used = distinct(self.support.items[in_support])

        old = self.unknowns_at(used)
        order = np.argsort(unknowns)
        new = order[np.searchsorted(unknowns, old, sorter=order).clip(max=len(order) - 1)]
        return Space.of(self.elements.where(used), np.where(unknowns[new] == old, new, -1), len(unknowns))


def common_degree(rows: Space, columns: Space) -> int:
    """The degree of the shape functions for which the points of a block between two spaces are chosen."""
    return max(rows.degree, columns.degree)


def _described(mesh: Mesh, frame: Frame) -> SortedElements:
    chords = sorted_elements(frame(mesh.vertices), mesh.elements)
    if mesh.order == 1:
        return chords
    return chords.curved(geometry.bulges_of(frame(mesh.nodes)), np.abs(frame.origin).max() / frame.unit)


def mesh_spaces(mesh: Mesh, frame: Frame, *kinds: SpaceKind) -> list[Space]:
    """A space of each kind on the mesh, in working coordinates. They share their elements."""
    described = _described(mesh, frame)
    spaces = []
    for kind in kinds:
        kept = kind.unknowns(mesh)
        number = np.full(kind.function_count(mesh), -1, np.int32)
        number[kept] = np.arange(len(kept))
        spaces.append(Space.of(described.elements, number[described.rows_of(kind.table(mesh))], len(kept)))
    return spaces


def tabled_spaces(mesh: Mesh, frame: Frame, *tables: Array) -> list[Space]:
    """A space for each table, which has the unknown at each node of each element, or -1."""
    described = _described(mesh, frame)
    return [Space.of(described.elements, described.rows_of(table), int(table.max()) + 1) for table in tables]


def point_space(points: Array) -> Space:
    """The functionals that evaluate at these points."""
    elements, order, _ = sorted_elements(points, np.arange(len(points))[:, None])
    return Space.of(elements, order[:, None], len(points))
