"""Triangles between points of a plane, which keep given segments as their edges."""

import collections
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from dh2._arrays import Array
from dh2._mesh.topology import components, facets_of

# Far points round the given ones, which are scaled to a size of 1. They keep straight rows of points off the hull.
_FRAME = np.array([[-3.1, -2.9], [4.3, -3.2], [3.9, 4.1], [-2.8, 3.7]])
_FLIPS_AN_EDGE = 40  # that a segment crosses


class Faces(NamedTuple):
    """What the segments enclose."""

    triangles: Array  # anticlockwise
    of_triangle: Array  # a label, which is equal for those that no segment parts


def faces_of(points: Array, segments: Array) -> Faces:
    """Triangulate what (segments, 2) enclose, as nearly by Delaunay's rule as they allow.

    A segment that crosses an earlier one is left out.
    """
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    scaled = np.concatenate([scaled, _FRAME])
    triangles = Delaunay(scaled).simplices.astype(np.int64)
    is_clockwise = _turn(*scaled[triangles.T]) < 0
    triangles[is_clockwise] = triangles[is_clockwise, ::-1]

    span = len(scaled)
    wanted = np.sort(segments, axis=1) @ [span, 1]
    if not np.isin(wanted, facets_of(triangles).vertices @ [span, 1]).all():
        triangles = _Flipping(scaled, triangles).with_segments(segments)

    facets = facets_of(triangles)
    is_free = ~np.isin(facets.vertices[facets.uses == 2] @ [span, 1], wanted)
    face = components(len(triangles), facets.neighbours[is_free])
    is_enclosed = ~np.isin(face, face[(triangles >= len(points)).any(axis=1)])
    return Faces(triangles[is_enclosed], face[is_enclosed])


def _turn(a: Array, b: Array, c: Array) -> Array:
    """Positive if the way from a over b to c turns left."""
    first, second = b - a, c - a
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def _cross(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Whether the segments ab and cd cross between their ends."""
    return np.asarray((_turn(a, b, c) * _turn(a, b, d) < 0) & (_turn(c, d, a) * _turn(c, d, b) < 0))


class _Flipping:
    """Makes segments into edges, by flipping the edges that cross them (Sloan, 1993)."""

    def __init__(self, points: Array, triangles: Array) -> None:
        self._points = points
        self._left_of: dict[tuple[int, int], int] = {}  # the third corner, by the edge from one corner to the next
        for a, b, c in triangles.tolist():
            self._enter(a, b, c)
        self._kept: set[tuple[int, int]] = set()

    def with_segments(self, segments: Array) -> Array:
        for start, end in segments.tolist():
            if (start, end) not in self._left_of:
                self._clear_the_way(start, end)
            self._kept |= {(start, end), (end, start)}
        return np.array([(a, b, c) for (a, b), c in self._left_of.items() if a < b and a < c])

    def _enter(self, a: int, b: int, c: int) -> None:
        self._left_of.update({(a, b): c, (b, c): a, (c, a): b})

    def _clear_the_way(self, start: int, end: int) -> None:
        points = self._points
        edges = np.array([edge for edge in self._left_of if edge[0] < edge[1]])
        edges = edges[_cross(points[start], points[end], points[edges[:, 0]], points[edges[:, 1]])]
        crossing = collections.deque((a, b) for a, b in edges.tolist())
        if self._kept.intersection(crossing):
            return
        for _ in range(_FLIPS_AN_EDGE * len(crossing) ** 2):
            if not crossing:
                break
            a, b = crossing.popleft()
            c, d = self._left_of[a, b], self._left_of[b, a]
            if not _cross(points[a], points[b], points[c], points[d]):  # its two triangles are not convex, as yet
                crossing.append((a, b))
                continue
            del self._left_of[a, b], self._left_of[b, a]
            self._enter(c, a, d)
            self._enter(d, b, c)
            if _cross(points[start], points[end], points[c], points[d]):
                crossing.append((c, d))
