"""Elements that close the rims which lie in a coordinate plane, without changing those."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, lengths_of, unique_rows
from dh2._element.flat.geometry import scaled_normals
from dh2._mesh.planar import faces_of
from dh2._mesh.topology import facets_of

_AT_THE_RIM = 0.7  # of the rim's edges: the size of the elements beside them, where the field changes fastest
_GROWTH = 0.35  # of the size, with the distance from the rim
_TOO_LONG = 1.35  # sizes: an edge that is longer is halved,
_CROWDED = 0.55  # unless the new point would be this near to another
_ROUNDS = 30
_NEAREST_RIMS = 6  # that decide the size at a point


class Caps(NamedTuple):
    vertices: Array  # the new ones, whose numbers follow the mesh's
    elements: Array


class Outline:
    """Rims in a plane across an axis: edges, or in 2D ends.

    `covers` are elements that lie in the plane already. `lines` has, by axis, the coordinates of other planes, which
    close a rim that ends in them. Of rims that cross, the earlier is kept.
    """

    def __init__(self, vertices: Array, axis: int, rims: Array, covers: Array, lines: dict[int, float]) -> None:
        self._vertex_count = len(vertices)
        self._axis = axis
        self._at = float(vertices[rims[0, 0], axis])
        others = [each for each in range(vertices.shape[1]) if each != axis]
        self._lines = {others.index(each): at for each, at in lines.items()}

        if len(covers):
            facets = facets_of(covers)
            rims = np.concatenate([rims, facets.vertices[facets.uses == 1]])
        self._numbers, local = np.unique(rims, return_inverse=True)
        self._rims = local.reshape(rims.shape)
        self._points = vertices[self._numbers][:, others]
        self._covered = _steps_round(covers, vertices[:, others])

        corner = [self._lines[each] for each in sorted(self._lines)]
        if len(corner) == len(others) and not (self._points == corner).all(axis=1).any():
            self._points = np.concatenate([self._points, [corner]])

    def rough(self) -> Caps:
        """All that is enclosed and not covered, with as few vertices as can be."""
        elements, face = self._faces(self._points)
        is_covered = np.isin(face, face[self._has_step(elements, self._covered)])
        return self._caps(self._points, elements[~is_covered])

    def fine(self, chosen: Array, widths: Array, longest: float) -> Caps:
        """The faces of some rough elements. In 2D, `widths` are those of the mesh's elements at each vertex."""
        steps = _steps_round(chosen, None)
        sizes = _Sizes(self._points, self._rims, widths[self._numbers], longest)
        points = self._points
        for done in range(_ROUNDS + 1):
            elements, face = self._faces(points)
            elements = elements[np.isin(face, face[self._has_step(elements, steps)])]
            new = self._midpoints(points, elements, sizes)
            if not len(new) or done == _ROUNDS:
                break
            points = np.concatenate([self._smoothed(points, elements), new])
        return self._caps(points, elements)

    def _faces(self, points: Array) -> tuple[Array, Array]:
        """Elements between these points, and a label of each one's face."""
        if points.shape[1] == 1:
            order = np.argsort(points[:, 0])
            return np.column_stack([order[:-1], order[1:]]), np.cumsum(np.isin(order[:-1], self._rims))
        segments = [self._rims]
        for axis, at in self._lines.items():
            on_line = np.flatnonzero(points[:, axis] == at)
            on_line = on_line[np.argsort(points[on_line, 1 - axis])]
            segments.append(np.column_stack([on_line[:-1], on_line[1:]]))
        return faces_of(points, np.concatenate(segments))

    def _has_step(self, elements: Array, steps: Array) -> Array:
        """Which elements have one of these steps along the mesh's rims."""
        numbers = np.append(self._numbers, -1)[np.minimum(elements, len(self._numbers))]
        own = _steps_round(numbers, None)
        is_found = np.isin(
            own @ [self._vertex_count + 2, 1],
            steps[(steps < self._vertex_count).all(axis=1)] @ [self._vertex_count + 2, 1],
        )
        return np.asarray(is_found.reshape(len(elements), -1).any(axis=1))

    def _midpoints(self, points: Array, elements: Array, sizes: "_Sizes") -> Array:
        """Of the edges that are too long."""
        edges = elements
        if points.shape[1] == 2:
            edges = facets_of(elements).vertices
            edges = edges[~np.isin(edges @ [len(points), 1], np.sort(self._rims, axis=1) @ [len(points), 1])]
        middles = points[edges].mean(axis=1)
        wanted = sizes(middles)
        excess = lengths_of(points[edges[:, 1]] - points[edges[:, 0]]) / wanted
        is_clear = np.minimum(KDTree(points).query(middles)[0], 1.5 * sizes.from_rims(middles)) > _CROWDED * wanted
        is_on_line = np.any([middles[:, axis] == at for axis, at in self._lines.items()], axis=0)
        chosen = np.flatnonzero((excess > _TOO_LONG) & is_clear)
        chosen = chosen[np.argsort(-(excess * (1 + is_on_line))[chosen], kind="stable")]
        if not len(chosen):
            return np.asarray(middles[chosen])

        # Of new points that crowd each other, that on the longest edge is taken.
        distances, nearest = KDTree(middles[chosen]).query(middles[chosen], k=[1, 2, 3, 4, 5, 6, 7, 8])
        is_crowded = (distances < _CROWDED * wanted[chosen, None]) & (nearest < np.arange(len(chosen))[:, None])
        return np.asarray(middles[chosen[~is_crowded.any(axis=1)]])

    def _smoothed(self, points: Array, elements: Array) -> Array:
        """Each new point within a face goes a little towards the mean of its neighbours."""
        if points.shape[1] == 1:
            return points
        facets = facets_of(elements)
        sums = np.zeros(points.shape)
        np.add.at(sums, facets.vertices, points[facets.vertices[:, ::-1]])
        counts = np.bincount(facets.vertices.ravel(), minlength=len(points))
        moves = counts > 0
        moves[: len(self._points)] = moves[facets.vertices[facets.uses == 1]] = False
        smoothed = points.copy()
        smoothed[moves] += 0.4 * (sums[moves] / counts[moves, None] - points[moves])
        return smoothed

    def _caps(self, points: Array, elements: Array) -> Caps:
        new = np.setdiff1d(elements, np.arange(len(self._numbers)))
        numbers = np.zeros(len(points), np.int64)
        numbers[: len(self._numbers)] = self._numbers
        numbers[new] = self._vertex_count + np.arange(len(new))
        return Caps(np.insert(points[new], self._axis, self._at, axis=1), numbers[elements])


def _steps_round(elements: Array, points: Array | None) -> Array:
    """(steps, 2): each triangle's edges, anticlockwise; or each segment's ends, with which way it lies from them.

    With `points` the elements are first turned to run that way.
    """
    if points is not None:
        corners = points[elements]
        if elements.shape[1] == 2:
            runs_back = corners[:, 1, 0] < corners[:, 0, 0]
        else:
            runs_back = scaled_normals(np.pad(corners, ((0, 0), (0, 0), (0, 1))))[:, 2] < 0
        elements = np.where(runs_back[:, None], elements[:, ::-1], elements)
    others = np.roll(elements, -1, axis=1) if elements.shape[1] == 3 else np.broadcast_to([0, 1], elements.shape)
    return np.column_stack([elements.ravel(), others.ravel()])


class _Sizes:
    """The length that edges should have at each point."""

    def __init__(self, points: Array, rims: Array, widths: Array, longest: float) -> None:
        self._ends = points[unique_rows(np.sort(rims, axis=1))[0]]
        self._tree = KDTree(self._ends.mean(axis=1))
        lengths = lengths_of(self._ends[:, -1] - self._ends[:, 0])
        self._at_rims = _AT_THE_RIM * (lengths if rims.shape[1] == 2 else widths[np.unique(rims)])
        self._longest = longest

    def __call__(self, points: Array) -> Array:
        distances, nearest = self._nearest(points)
        return np.asarray(np.minimum((self._at_rims[nearest] + _GROWTH * distances).min(axis=1), self._longest))

    def from_rims(self, points: Array) -> Array:
        return np.asarray(self._nearest(points)[0].min(axis=1))

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        """(points, a few): their distances to rims, and those."""
        nearest = np.asarray(self._tree.query(points, k=np.arange(min(_NEAREST_RIMS, len(self._ends))) + 1)[1])
        start = self._ends[nearest, 0]
        step = self._ends[nearest, -1] - start
        arms = points[:, None] - start
        shares = np.clip((arms * step).sum(axis=2) / (lengths_of(step) ** 2 + 1e-300), 0, 1)
        return lengths_of(arms - shares[:, :, None] * step), nearest
