"""Cut elements until no edge is longer than a given length.

Each long edge is divided evenly, so neighbours agree. Inside each triangle, edges are then flipped as Delaunay's rule
asks, and the longest are halved. Halving alone would make three slivers of one; the flips join points across it.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, expand, lengths_of, starts_of
from dh2._element.flat.geometry import edge_lengths, scaled_normals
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
    sizes, lengths = lengths_of(scaled_normals(corners)), edge_lengths(corners)
    expected = (lengths.sum() + (5 * sizes.sum() / max_edge if elements.shape[1] == 3 else -sizes.sum())) / max_edge
    if expected > _MOST_ELEMENTS:
        raise InputError(
            f"Edges of at most {max_edge:g} would make about {expected:.2g} elements, and the limit is "
            f"{_MOST_ELEMENTS}. The mesh's longest edge is {lengths.max():.4g}: check the units."
        )
    if elements.shape[1] == 2:
        return _curve(vertices, elements, _pieces(sizes, max_edge))
    facets = facets_of(elements)
    spans = lengths_of(np.diff(vertices[facets.vertices], axis=1)[:, 0])
    height, thickest = 2 * sizes / across(np.maximum, lengths) / max_edge, np.zeros(len(spans))
    np.maximum.at(thickest, facets.of_element.ravel(), np.repeat(np.where(height < _THIN, height, 0), 3))
    pieces = np.where(_pieces(spans, max_edge) > 1, _pieces(spans, max_edge * np.sqrt(1 - thickest**2)), 1)
    points, first = _divided(vertices, facets.vertices, pieces)
    pieces, first, forward = pieces[facets.of_element], first[facets.of_element], elements < np.roll(elements, -1, 1)
    sides = np.stack([pieces, np.where(forward, first, first + pieces - 2), np.where(forward, 1, -1)], axis=2)
    room = int(len(elements) + 2 * expected) + 16
    while True:
        work = _Work(
            np.concatenate([points, np.zeros((room, 3))]),
            np.zeros(3 * room, np.int64),
            np.zeros(3 * room, np.int64),
            np.array([len(points), 0]),
            np.zeros(4096 + room, np.int64),
        )
        if _fill(work, elements.copy(), sides, max_edge * (1 + _ROUNDING), ends := np.zeros(len(elements), np.int64)):
            triangles = work.corners[: 3 * ends[-1]].reshape(-1, 3).copy()
            parents = np.repeat(np.arange(len(elements)), np.diff(ends, prepend=0))
            return Refined(work.points[: work.counts[POINTS]].copy(), triangles, parents)
        room *= 2


def _pieces(lengths: Array, longest: float | Array) -> Array:
    return np.asarray(np.maximum(np.ceil(lengths / longest * (1 - _ROUNDING / 2)), 1), np.int64)


def _divided(vertices: Array, edges: Array, pieces: Array) -> tuple[Array, Array]:
    """The vertices with those that divide the edges, and the first new one of each edge."""
    step, edge = expand(np.ones(len(edges), np.int64), pieces - 1)
    tail, head = vertices[edges[edge, 0]], vertices[edges[edge, 1]]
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
def _join(work: _Work, side: int, twin: int) -> None:
    work.twins[side] = twin
    if twin >= 0:
        work.twins[twin] = side


@inner
def _angle(work: _Work, side: int) -> float:
    """The one opposite a side."""
    apex = triple(work.points, work.corners[_next(_next(side))], 0)
    a = minus(triple(work.points, work.corners[side], 0), apex)
    b = minus(triple(work.points, work.corners[_next(side)], 0), apex)
    return math.atan2(length(cross(a, b)), dot(a, b))


@inner
def _flip_from(work: _Work, side: int) -> None:
    """Lawson's flips, from the side that lies opposite a new point."""
    work.stack[0], depth = side, 1
    while depth:
        depth -= 1
        one = work.stack[depth]
        other = work.twins[one]
        if other < 0 or depth + 2 > len(work.stack) or _angle(work, one) + _angle(work, other) < math.pi + 1e-9:
            continue
        before_one, before_other = _next(_next(one)), _next(_next(other))
        work.corners[one], work.corners[other] = work.corners[before_other], work.corners[before_one]
        outside_one, outside_other = work.twins[before_one], work.twins[before_other]
        _join(work, one, outside_other)
        _join(work, other, outside_one)
        _join(work, before_one, before_other)
        work.stack[depth], work.stack[depth + 1], depth = one, _next(other), depth + 2


@inner
def _split(work: _Work, side: int, point: int) -> int:
    """Cuts a triangle at a point on one side, which keeps its first half. Returns the second half."""
    after, new = _next(side), 3 * work.counts[TRIANGLES]
    work.counts[TRIANGLES] += 1
    work.corners[new], work.corners[new + 1] = point, work.corners[after]
    work.corners[new + 2], work.corners[after], work.twins[new] = work.corners[_next(after)], point, -1
    _join(work, new + 1, work.twins[after])
    _join(work, new + 2, after)
    return int(new)


@inner
def _divide_sides(work: _Work, corners: Array, sides: Array) -> None:
    """`sides` has for each its pieces, its first new point and the step to the next. All are halved in turn."""
    start, gap = 3 * work.counts[TRIANGLES], 1
    work.counts[TRIANGLES] += 1
    for k in range(3):
        work.corners[start + k], work.twins[start + k] = corners[k], -1
        while 2 * gap < sides[k, 0]:
            gap *= 2
    while gap:
        waiting = True
        while waiting:  # flips move sides about, so go round until none is left
            waiting = False
            for side in range(start, 3 * work.counts[TRIANGLES]):
                if work.twins[side] >= 0:
                    continue
                for k in range(3):
                    pieces, first, step = sides[k, 0], sides[k, 1], sides[k, 2]
                    tail, head = work.corners[side], work.corners[_next(side)]
                    low = 0 if tail == corners[k] else 1 + (tail - first) * step
                    high = pieces if head == corners[(k + 1) % 3] else 1 + (head - first) * step
                    inside = (tail == corners[k] or 0 < low < pieces) and (
                        head == corners[(k + 1) % 3] or 0 < high < pieces
                    )
                    if inside and high - low > gap:
                        new, waiting = _split(work, side, first + (low + gap - 1) * step), True
                        _flip_from(work, _next(_next(side)))
                        _flip_from(work, new + 1)
                        break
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
            one, other = _split(work, side, point), _split(work, twin, point)
            _join(work, side, other)
            _join(work, twin, one)
            for opposite in (_next(_next(side)), _next(_next(twin)), one + 1, other + 1):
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
