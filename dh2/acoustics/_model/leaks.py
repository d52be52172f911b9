"""Gaps at the rims of hard sheets.

The jump across a hard sheet vanishes on its whole rim. So where a rim lies against another surface without sharing its
edges, sound passes as through a slit about as wide as an element, however narrow the gap is.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, lengths_of
from dh2._element.flat.geometry import nearest_points
from dh2._mesh.topology import components, facets_of

UNRESOLVED = 0.05  # of the rim's edge: a gap that is narrower is refused,
NARROW = 0.3  # and one that is narrower than this draws a warning
_NARROW_OF_SIZE = 1e-3  # of the sheet: a gap that is narrower draws a warning too, however fine the mesh
_ALONG = (0.4, 0.6)  # an edge lies against something if these two points of it do; a corner that touches is no gap
_PINHOLE_EDGES = 4  # the most round a hole that is one missing face,
_PINHOLE_OF_SIZE = 0.5  # and the longest that they are together


class Gap(NamedTuple):
    place: Array
    width: float
    in_edges: float  # the width over the length of the rim's edge
    element: int  # that has the rim
    opposite: int  # the element beyond the gap


class Rims:
    """The open edges (in 2D, ends) of the elements `is_sheet`. `shell` and `size` are those of each element's sheet."""

    def __init__(self, vertices: Array, cells: Array, is_sheet: Array, shell: Array, size: Array) -> None:
        self._corners = vertices[cells]
        self._shell = shell
        facets = facets_of(cells)
        self._element, side = np.nonzero((facets.uses[facets.of_element] == 1) & is_sheet[:, None])
        self._ends = facets.vertices[facets.of_element[self._element, side]]
        self._size = size[self._element]

        own = self._corners[self._element]
        ends = vertices[self._ends]
        if cells.shape[1] == 2:
            self._lengths = lengths_of(own[:, 1] - own[:, 0])
            self._points = ends
            self._along = np.zeros((len(ends), 2))
            inward = own.mean(axis=1) - ends[:, 0]
        else:
            along = ends[:, 1] - ends[:, 0]
            self._lengths = lengths_of(along)
            self._points = ends[:, :1] + np.array(_ALONG)[:, None] * along[:, None]
            inward = own.mean(axis=1) - ends[:, 0]
            self._along = along / self._lengths[:, None]
            inward -= self._along * np.einsum("ei,ei->e", inward, self._along)[:, None]
        self._inward = inward / lengths_of(inward)[:, None]

    def narrowest_gap(self) -> Gap | None:
        """The narrowest beside its edge, of those that deserve a word."""
        if not len(self._element):
            return None
        reach = np.maximum(NARROW * self._lengths, _NARROW_OF_SIZE * self._size)
        found = [self._nearest(points, reach) for points in self._points.swapaxes(0, 1)]
        widths = np.max([distances for distances, _ in found], axis=0)
        if not np.isfinite(widths).any():
            return None
        rim = int((widths / self._lengths).argmin())
        width = float(widths[rim])
        opposite = int(found[0][1][rim])
        return Gap(self._points[rim].mean(axis=0), width, width / self._lengths[rim], int(self._element[rim]), opposite)

    def pinhole(self) -> Array | None:
        """The place of a hole that is a single missing face, if there is one."""
        if not len(self._element) or self._ends.shape[1] == 1:
            return None
        loop = components(int(self._ends.max()) + 1, self._ends)[self._ends[:, 0]]
        is_few = np.bincount(loop)[loop] <= _PINHOLE_EDGES
        is_small = np.bincount(loop, self._lengths)[loop] < _PINHOLE_OF_SIZE * self._size
        found = np.flatnonzero(is_few & is_small)
        return self._points[found[0]].mean(axis=0) if len(found) else None

    def _nearest(self, points: Array, reach: Array) -> tuple[Array, Array]:
        """For a point on each rim: the distance to the nearest surface beyond it, or ∞; and its element."""
        rim, element = self._candidates(points, reach)
        arms = nearest_points(self._corners[element], points[rim]) - points[rim]
        distances = lengths_of(arms)

        # The rim's own sheet goes on inward of it, and along it.
        inward = np.maximum(np.einsum("ei,ei->e", arms, self._inward[rim]), 0)
        along = np.einsum("ei,ei->e", arms, self._along[rim])
        goes_on = np.hypot(inward, along) > 0.5 * distances + 1e-4 * self._lengths[rim]
        own = self._element[rim]
        is_own_sheet = (element == own) | (goes_on & (self._shell[element] == self._shell[own]))

        counted = np.flatnonzero(~is_own_sheet & (distances <= reach[rim]))
        counted = counted[np.argsort(-distances[counted])]  # so that the nearest is written last

        least = np.full(len(points), np.inf)
        opposite = np.full(len(points), -1)
        least[rim[counted]] = distances[counted]
        opposite[rim[counted]] = element[counted]
        return least, opposite

    def _candidates(self, points: Array, reach: Array) -> tuple[Array, Array]:
        """Pairs of a rim and an element that may be within its reach."""
        centres = self._corners.mean(axis=1)
        radii = lengths_of(self._corners - centres[:, None]).max(axis=1)
        rims = []
        elements = []
        octaves = np.ceil(np.log2(reach))
        for octave in np.unique(octaves).tolist():
            chosen = np.flatnonzero(octaves == octave)
            tree = KDTree(points[chosen])
            counts = np.asarray(tree.query_ball_point(centres, radii + 2.0**octave, return_length=True))
            near = np.flatnonzero(counts)
            found = tree.query_ball_point(centres[near], radii[near] + 2.0**octave)
            rims.append(chosen[np.concatenate(list(found)).astype(np.int64)])
            elements.append(np.repeat(near, counts[near]))
        return np.concatenate(rims), np.concatenate(elements)
