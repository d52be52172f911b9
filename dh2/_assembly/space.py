"""Basis functions on elements, as the flat arrays that integration reads.

Everything is embedded in 3D: a segment is an element whose third corner repeats its first, in the
plane z = 0, and an evaluation point is one whose corners all coincide. An element's three shape
functions are its barycentric coordinates. A constant is their sum, so on P0 all three name one
unknown.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, lengths_of, starts_of
from dh2._mesh.mesh import Mesh, edge_lengths, positions, scaled_normals


class Elements(NamedTuple):
    corners: Array  # (elements, 3, 3)
    ball: Array  # (elements, 4) the centroid, and the radius around it that holds the element
    normal: Array  # (elements, 3)
    measure: Array  # (elements,) area or length; 1 for a point
    place: Array  # (elements, 3) a number for each corner's position; -1 where there is no corner
    unknown: Array  # (elements, 3) the unknown of each shape function
    support_start: Array  # (unknowns + 1,) into `support`
    support: Array  # the elements of each unknown


@dataclass(frozen=True)
class Frame:
    """Working coordinates: centred on the mesh, with a typical edge about 1 long."""

    origin: Array
    unit: float  # a power of two

    @staticmethod
    def of(mesh: Mesh) -> "Frame":
        corners = mesh.vertices[mesh.elements[:: len(mesh.elements) // 5000 + 1]]
        typical = np.median(edge_lengths(corners).max(axis=1))
        return Frame(np.median(corners[:, 0], axis=0), float(2.0 ** np.round(np.log2(typical))))

    def __call__(self, points: Array) -> Array:
        moved: Array = (points - self.origin) / self.unit
        return moved


@dataclass(frozen=True)
class Space:
    dimension: int
    linear: bool
    elements: Elements
    low: Array  # (unknowns, dimension) the box around each support
    high: Array
    integral: Array  # (unknowns,) of each basis function

    @property
    def size(self) -> int:
        return len(self.low)


def in_3d(points: Array) -> Array:
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def mesh_space(mesh: Mesh, frame: Frame, linear: bool) -> Space:
    dimension, count = mesh.dimension, len(mesh.elements)
    corners = frame(mesh.vertices)[mesh.elements]
    normal = scaled_normals(corners)
    measure = lengths_of(normal)
    centroid = across(np.add, corners) / dimension
    radius = across(np.maximum, lengths_of(corners - centroid[:, None]))
    place = np.full((count, 3), -1)
    place[:, :dimension] = positions(mesh.vertices)[mesh.elements]
    unknown = mesh.elements if linear else np.arange(count)[:, None]
    support = np.argsort(unknown.ravel(), kind="stable") // unknown.shape[1]
    start = starts_of(np.bincount(unknown.ravel()))
    elements = Elements(
        np.ascontiguousarray(in_3d(corners)[:, np.arange(3) % dimension]),
        np.column_stack([in_3d(centroid), radius]),
        in_3d(normal / measure[:, None]),
        measure,
        place,
        np.ascontiguousarray(unknown[:, np.arange(3) % unknown.shape[1]]),
        start,
        support,
    )
    low, high = across(np.minimum, corners), across(np.maximum, corners)
    if linear:
        low, high = np.minimum.reduceat(low[support], start[:-1]), np.maximum.reduceat(high[support], start[:-1])
    integral = np.add.reduceat(measure[support], start[:-1]) / unknown.shape[1]
    return Space(dimension, linear, elements, low, high, integral)


def point_space(points: Array) -> Space:
    """Testing with these functionals evaluates at the points."""
    count, index = len(points), np.arange(len(points))
    elements = Elements(
        np.repeat(in_3d(points)[:, None], 3, axis=1),
        np.column_stack([in_3d(points), np.zeros(count)]),
        np.zeros((count, 3)),
        np.ones(count),
        np.full((count, 3), -1),
        np.repeat(index[:, None], 3, axis=1),
        np.arange(count + 1),
        index,
    )
    return Space(points.shape[1], False, elements, points, points, np.ones(count))
