"""Cut elements until no edge is longer than a given length.

Each long edge is divided evenly, so neighbours agree. Inside each triangle, edges are then flipped as Delaunay's rule
asks, and the longest are halved. Halving alone would make three slivers of one; the flips join points across it.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, expand, lengths_of, starts_of
from dh2._element.flat.geometry import edge_lengths, measures
from dh2._errors import InputError
from dh2._mesh.topology import facets_of
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.triples import cross, dot, length, minus, moved, put_triple, triple

_MOST_ELEMENTS = 50_000_000
_THIN = 0.5  # of the longest edge allowed: a triangle that is lower gets no points inside
_LADDER = 1.1  # inner edges within this factor of the longest are halved in one pass
_ROUNDING = 1e-12
POINTS, TRIANGLES = range(2)


class Refined(NamedTuple):
    vertices: Array  # the old ones first
    elements: Array
    parents: Array  # ascending: the old element that each lies in


class _Work(NamedTuple):
    """Side 3t + k of triangle t begins at its corner k. `counts` has how many points and triangles are in use."""

    points: Array
    corners: Array  # (sides,)
    twins: Array  # (sides,) the same edge in the next triangle of one parent, or -1
    counts: Array
    stack: Array  # sides that may need a flip


def refined(vertices: Array, elements: Array, max_edge: float) -> Refined:
    """Edges of exactly the length allowed are tried first, which rounding may leave a little too long."""
    for margin in (0, 1e-9, 1e-6, 1e-3):
        result = _refined(vertices, elements, max_edge * (1 - margin))
        if edge_lengths(result.vertices[result.elements]).max() <= max_edge:
            break
    return result


def _refined(vertices: Array, elements: Array, max_edge: float) -> Refined:
    corners = vertices[elements]
    sizes = measures(corners)
    lengths = edge_lengths(corners)
    expected = _expected_count(sizes, lengths, max_edge)
    if elements.shape[1] == 2:
        return _curve(vertices, elements, _pieces(sizes, max_edge))

    heights = 2 * sizes / across(np.maximum, lengths) / max_edge
    points, sides = _divided_sides(vertices, elements, heights, max_edge)
    room = int(len(elements) + 2 * expected) + 16
    ends = np.zeros(len(elements), np.int64)
    while not _fill(work := _work(points, room), elements.copy(), sides, max_edge * (1 + _ROUNDING), ends):
        room *= 2

    triangles = work.corners[: 3 * ends[-1]].reshape(-1, 3).copy()
    parents = np.repeat(np.arange(len(elements)), np.diff(ends, prepend=0))
    return Refined(work.points[: work.counts[POINTS]].copy(), triangles, parents)


def _expected_count(sizes: Array, lengths: Array, max_edge: float) -> float:
    """Of the new elements. It refuses too many."""
    if lengths.shape[1] == 3:
        expected = (lengths.sum() + 5 * sizes.sum() / max_edge) / max_edge
    else:
        expected = (lengths.sum() - sizes.sum()) / max_edge
    if expected > _MOST_ELEMENTS:
        raise InputError(
            f"Edges of at most {max_edge:g} would make about {expected:.2g} elements, and the limit is "
            f"{_MOST_ELEMENTS}. The mesh's longest edge is {lengths.max():.4g}: check the units."
        )
    return float(expected)


def _divided_sides(vertices: Array, triangles: Array, heights: Array, max_edge: float) -> tuple[Array, Array]:
    """The points with those on edges; and for each side of each triangle its pieces, first new point, and step.

    Beside a thin triangle the pieces are so short that edges across it are short enough too. `heights` are in max_edge.
    """
    facets = facets_of(triangles)
    spans = lengths_of(np.diff(vertices[facets.vertices], axis=1)[:, 0])
    thickest = np.zeros(len(spans))
    np.maximum.at(thickest, facets.of_element.ravel(), np.repeat(np.where(heights < _THIN, heights, 0), 3))
    pieces = np.where(_pieces(spans, max_edge) > 1, _pieces(spans, max_edge * np.sqrt(1 - thickest**2)), 1)
    points, first = _divided(vertices, facets.vertices, pieces)

    pieces = pieces[facets.of_element]
    first = first[facets.of_element]
    runs_forward = triangles < np.roll(triangles, -1, 1)
    first = np.where(runs_forward, first, first + pieces - 2)
    return points, np.stack([pieces, first, np.where(runs_forward, 1, -1)], axis=2)


def _work(points: Array, room: int) -> _Work:
    """With room for so many triangles."""
    return _Work(
        points=np.concatenate([points, np.zeros((room, 3))]),
        corners=np.zeros(3 * room, np.int64),
        twins=np.zeros(3 * room, np.int64),
        counts=np.array([len(points), 0]),
        stack=np.zeros(4096 + room, np.int64),
    )


def _pieces(lengths: Array, longest: float | Array) -> Array:
    return np.asarray(np.maximum(np.ceil(lengths / longest * (1 - _ROUNDING / 2)), 1), np.int64)


def _divided(vertices: Array, edges: Array, pieces: Array) -> tuple[Array, Array]:
    """The vertices with those that divide the edges, and the first new one of each edge."""
    step, edge = expand(np.ones(len(edges), np.int64), pieces - 1)
    tail = vertices[edges[edge, 0]]
    head = vertices[edges[edge, 1]]
    new = tail + (head - tail) * (step / pieces[edge])[:, None]
    return np.concatenate([vertices, new]), len(vertices) + starts_of(pieces - 1)[:-1]


def _curve(vertices: Array, segments: Array, pieces: Array) -> Refined:
    points, first = _divided(vertices, segments, pieces)
    step, parent = expand(0 * pieces, pieces)
    tail = np.where(step == 0, segments[parent, 0], first[parent] + step - 1)
    head = np.where(step == pieces[parent] - 1, segments[parent, 1], first[parent] + step)
    return Refined(points, np.column_stack([tail, head]), parent)


@inline
def _next(side: int) -> int:
    return side + 1 if side % 3 < 2 else side - 2


@inline
def _previous(side: int) -> int:
    return side - 1 if side % 3 else side + 2


@inline
def _join(work: _Work, side: int, twin: int) -> None:
    work.twins[side] = twin
    if twin >= 0:
        work.twins[twin] = side


@inner
def _angle(work: _Work, side: int) -> float:
    """The one opposite a side."""
    apex = triple(work.points, work.corners[_previous(side)], 0)
    a = minus(triple(work.points, work.corners[side], 0), apex)
    b = minus(triple(work.points, work.corners[_next(side)], 0), apex)
    return math.atan2(length(cross(a, b)), dot(a, b))


@inner
def _flip_from(work: _Work, side: int) -> None:
    """Lawson's flips, from the side that lies opposite a new point."""
    work.stack[0] = side
    depth = 1
    while depth:
        depth -= 1
        one = work.stack[depth]
        other = work.twins[one]
        if other < 0 or depth + 2 > len(work.stack) or _angle(work, one) + _angle(work, other) < math.pi + 1e-9:
            continue
        before_one = _previous(one)
        before_other = _previous(other)
        work.corners[one] = work.corners[before_other]
        work.corners[other] = work.corners[before_one]
        outside_one = work.twins[before_one]
        outside_other = work.twins[before_other]
        _join(work, one, outside_other)
        _join(work, other, outside_one)
        _join(work, before_one, before_other)
        work.stack[depth] = one
        work.stack[depth + 1] = _next(other)
        depth += 2


@inner
def _split(work: _Work, side: int, point: int) -> int:
    """Cuts a triangle at a point on one side, which keeps its first half. Returns the second half."""
    after = _next(side)
    new = 3 * work.counts[TRIANGLES]
    work.counts[TRIANGLES] += 1
    work.corners[new] = point
    work.corners[new + 1] = work.corners[after]
    work.corners[new + 2] = work.corners[_next(after)]
    work.corners[after] = point
    work.twins[new] = -1
    _join(work, new + 1, work.twins[after])
    _join(work, new + 2, after)
    return int(new)


@inner
def _dividing_point(tail: int, head: int, corners: Array, sides: Array, gap: int) -> int:
    """For an edge on the parent's rim that has more than `gap` pieces, the point so many from its tail; or else -1."""
    for k in range(3):
        pieces = sides[k, 0]
        first = sides[k, 1]
        step = sides[k, 2]
        at_start = tail == corners[k]
        at_end = head == corners[(k + 1) % 3]
        low = 0 if at_start else 1 + (tail - first) * step
        high = pieces if at_end else 1 + (head - first) * step
        is_on_side = (at_start or 0 < low < pieces) and (at_end or 0 < high < pieces)
        if is_on_side and high - low > gap:
            return int(first + (low + gap - 1) * step)
    return -1


@inner
def _divide_sides(work: _Work, corners: Array, sides: Array) -> None:
    """Enter a parent, and put the points into its sides: every so many first, with the gap halved in turn."""
    start = 3 * work.counts[TRIANGLES]
    work.counts[TRIANGLES] += 1
    gap = 1
    for k in range(3):
        work.corners[start + k] = corners[k]
        work.twins[start + k] = -1
        while 2 * gap < sides[k, 0]:
            gap *= 2

    while gap:
        has_split = False
        for side in range(start, 3 * work.counts[TRIANGLES]):
            if work.twins[side] >= 0:
                continue
            point = _dividing_point(work.corners[side], work.corners[_next(side)], corners, sides, gap)
            if point >= 0:
                new = _split(work, side, point)
                _flip_from(work, _previous(side))
                _flip_from(work, new + 1)
                has_split = True
        if not has_split:  # flips move sides about, so go round until none is left
            gap //= 2


@inner
def _halve_longer(work: _Work, start: int, least: float) -> float:
    """One pass over the inner edges from side `start` on. Returns the longest that it met, or -1 if out of room."""
    longest = 0.0
    for side in range(start, 3 * work.counts[TRIANGLES]):
        twin = work.twins[side]
        if twin < side:
            continue
        tail = triple(work.points, work.corners[side], 0)
        edge = minus(triple(work.points, work.corners[twin], 0), tail)
        longest = max(longest, length(edge))
        if length(edge) > least:
            if 3 * work.counts[TRIANGLES] + 6 > len(work.corners):
                return -1.0
            point = work.counts[POINTS]
            work.counts[POINTS] += 1
            put_triple(work.points, point, 0, moved(tail, edge, 0.5))
            one = _split(work, side, point)
            other = _split(work, twin, point)
            _join(work, side, other)
            _join(work, twin, one)
            for opposite in (_previous(side), _previous(twin), one + 1, other + 1):
                _flip_from(work, opposite)
    return longest


@kernel
def _fill(work: _Work, elements: Array, sides: Array, max_edge: float, ends: Array) -> bool:
    """Returns whether there was room. `ends` gets the count of triangles after each parent."""
    for parent in range(len(elements)):
        start = 3 * signed(work.counts[TRIANGLES])
        if start + 3 * (sides[parent, 0, 0] + sides[parent, 1, 0] + sides[parent, 2, 0]) > len(work.corners):
            return False
        _divide_sides(work, elements[parent], sides[parent])
        while True:
            longest = _halve_longer(work, start, math.inf)
            if longest <= max_edge:
                break
            if _halve_longer(work, start, max(longest / _LADDER, max_edge)) < 0:
                return False
        ends[parent] = work.counts[TRIANGLES]
    return True
