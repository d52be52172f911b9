"""The open edges of a mesh (in 2D, its ends), and the surfaces that they lie against."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, lengths_of, unit
from dh2._element import geometry
from dh2._element.flat.geometry import edge_lengths, measures, nearest_points, scaled_normals
from dh2._mesh.normals import angles_between, angles_of_neighbours
from dh2._mesh.orientation import shells_of
from dh2._mesh.topology import Facets, components

SURE = 0.05  # of a rim's edge: a gap that is narrower is taken for a fault of the meshing,
NARROW = 0.3  # and one that is wider than this for a slit that is meant

_ALONG = (0.4, 0.6)  # an edge lies against something if these two points of it do; a corner that touches is no gap
_SMOOTH = np.radians(46)  # the most by which the facets of a curved surface turn; an octagon's do
_PINHOLE_EDGES = 4  # the most round a hole that is one missing face,
_PINHOLE_OF_SIZE = 0.5  # and the longest that they are together


class Near(NamedTuple):
    """Pairs of a point on a rim and an element."""

    rim: Array
    element: Array
    foot: Array
    distance: Array

    def where(self, chosen: Array) -> "Near":
        return Near(*(each[chosen] for each in self))


class Gaps(NamedTuple):
    """For each rim."""

    width: Array  # to the nearest surface beyond it, or ∞
    opposite: Array  # the element there, or -1


class Reach(NamedTuple):
    """How far each rim looks."""

    least: Array
    most: Array  # where the sag of facets explains a wider gap


class Rims:
    """The open facets that an (elements, corners) mask chooses. They are judged by the elements' chords.

    Attributes
    ----------
    shell : of each element
    For each rim:
    element, facet : that has it, and its number among the facets
    ends : (rims, 2) its vertices, or in 2D (rims, 1)
    lengths : of its edge, or in 2D its segment
    """

    def __init__(self, vertices: Array, cells: Array, nodes: Array, facets: Facets, chosen: Array) -> None:
        self.vertices = vertices
        self.cells = cells
        self.facets = facets
        self.shell = shells_of(facets).of_element
        self._nodes = nodes
        self._corners = vertices[cells]
        self.element, corner = np.nonzero((facets.uses[facets.of_element] == 1) & chosen)
        self.facet = facets.of_element[self.element, corner]
        self.ends = facets.vertices[self.facet]

        own = self._corners[self.element]
        ends = vertices[self.ends]
        along = ends[:, -1] - ends[:, 0]
        self.lengths = lengths_of(along if cells.shape[1] == 3 else own[:, 1] - own[:, 0])
        self._points = ends[:, :1] + np.array(_ALONG)[:, None] * along[:, None]
        self._along = unit(along)
        inward = own.mean(axis=1) - ends[:, 0]
        self._inward = unit(inward - self._along * np.einsum("ei,ei->e", inward, self._along)[:, None])

    def __len__(self) -> int:
        return len(self.element)

    def place_of(self, rim: int) -> Array:
        return np.asarray(self._points[rim].mean(axis=0))

    def sure_reach(self) -> Reach:
        return Reach(SURE * self.lengths, NARROW * self.lengths)

    def gaps(self, reach: Reach) -> Gaps:
        widths = np.zeros(len(self))
        opposite = np.full(len(self), -1)
        for points in self._points.swapaxes(0, 1):
            near = self.near(np.arange(len(self)), points, reach)
            near = near.where(np.argsort(-near.distance))  # so that the nearest is written last
            least = np.full(len(self), np.inf)
            least[near.rim] = near.distance
            opposite[near.rim] = near.element
            widths = np.maximum(widths, least)
        return Gaps(widths, np.where(np.isfinite(widths), opposite, -1))

    def near(self, rims: Array, points: Array, reach: Reach) -> Near:
        """The elements within reach of a point on each of these rims, but for its own sheet. `rim` indexes `rims`."""
        at, element = self.candidates(points, reach.most[rims])
        rim = rims[at]
        foot = nearest_points(self._corners[element], points[at])
        distance = lengths_of(foot - points[at])
        is_near = (distance <= self.allowed(rim, element, reach)) & ~self.is_own_sheet(rim, element, foot - points[at])
        return Near(at, element, foot, distance).where(is_near)

    def allowed(self, rim: Array, element: Array, reach: Reach) -> Array:
        """The reach of each rim towards an element."""
        return np.asarray(
            np.minimum(reach.least[rim] + self.sags[self.element[rim]] + self.sags[element], reach.most[rim])
        )

    def is_own_sheet(self, rim: Array, element: Array, arms: Array) -> Array:
        """Whether each element is merely the rim's sheet going on, inward or along it. `arms` lead to it."""
        inward = np.maximum(np.einsum("ei,ei->e", arms, self._inward[rim]), 0)
        along = np.einsum("ei,ei->e", arms, self._along[rim])
        goes_on = np.hypot(inward, along) > 0.5 * lengths_of(arms) + 1e-4 * self.lengths[rim]
        own = self.element[rim]
        return np.asarray((element == own) | (goes_on & (self.shell[element] == self.shell[own])))

    def candidates(self, points: Array, reach: Array) -> tuple[Array, Array]:
        """Pairs of a point and an element that may be within its reach."""
        centres = self._corners.mean(axis=1)
        radii = lengths_of(self._corners - centres[:, None]).max(axis=1)
        none = np.zeros(0, np.int64)
        of_points, elements = [none], [none]
        octaves = np.ceil(np.log2(reach + 1e-9 * radii.min()))
        for octave in np.unique(octaves).tolist():
            chosen = np.flatnonzero(octaves == octave)
            tree = KDTree(points[chosen])
            counts = np.asarray(tree.query_ball_point(centres, radii + 2.0**octave, return_length=True))
            near = np.flatnonzero(counts)
            found = tree.query_ball_point(centres[near], radii[near] + 2.0**octave)
            of_points.append(chosen[np.concatenate([none, *found]).astype(np.int64)])
            elements.append(np.repeat(near, counts[near]))
        return np.concatenate(of_points), np.concatenate(elements)

    @functools.cached_property
    def sags(self) -> Array:
        """For each element, about how far its chord lies from the smooth surface or rim that it stands for."""
        corners = self._corners
        facets = self.facets
        corner_count = corners.shape[1]
        turns = angles_of_neighbours(unit(scaled_normals(corners)), facets)
        widths = edge_lengths(corners) if corner_count == 2 else 2 * measures(corners)[:, None] / edge_lengths(corners)
        narrower = widths.ravel()[facets.sides].min(axis=1)  # a flat face beside a fillet has no sag
        sags = np.zeros(len(corners))
        np.maximum.at(sags, facets.neighbours, (narrower * np.where(turns < _SMOOTH, turns, 0) / 4)[:, None])
        if corner_count == 3:
            np.maximum.at(sags, self.element, self._sags_of_rims())
        return np.asarray(np.maximum(sags, geometry.sags(self._nodes)))

    def _sags_of_rims(self) -> Array:
        order = np.argsort(self.ends, axis=None, kind="stable")
        meet = np.flatnonzero(np.diff(self.ends.ravel()[order]) == 0)
        rim, end = np.divmod(np.column_stack([order[meet], order[meet + 1]]), 2)
        outward = self._along[rim] * (1 - 2 * end)[:, :, None]
        turns = angles_between(outward[:, 0], -outward[:, 1])
        sags = np.zeros(len(self))
        np.maximum.at(sags, rim, (self.lengths[rim].min(axis=1) * np.where(turns < _SMOOTH, turns, 0) / 8)[:, None])
        return sags

    def pinhole(self, sizes: Array) -> Array | None:
        """The place of a hole that is a single missing face, if there is one. `sizes` are those of the rims' bodies."""
        if not len(self) or self.ends.shape[1] == 1:
            return None
        loop = components(int(self.ends.max()) + 1, self.ends)[self.ends[:, 0]]
        is_few = np.bincount(loop)[loop] <= _PINHOLE_EDGES
        is_small = np.bincount(loop, self.lengths)[loop] < _PINHOLE_OF_SIZE * sizes
        is_round = (np.bincount(self.ends.ravel())[self.ends] == 2).all(axis=1)
        found = np.flatnonzero(is_few & is_small & (np.bincount(loop, ~is_round)[loop] == 0))
        return self.place_of(int(found[0])) if len(found) else None
