"""How two elements lie to each other: apart by a gap, or touching at shared corners."""

import math
from typing import NamedTuple

from dh2._assembly.elements import BACK, CENTROID, FORTH, NORMAL, SPINE, Elements, corner
from dh2._native.compiler import inline, inner
from dh2._native.triples import Triple, cross, dot, length, minus, moved, scaled, triple

# An ordering of three corners is packed two bits a corner. A pair's is the row's + 64·the column's.
AS_GIVEN = 0b100100_100100


class Pair(NamedTuple):
    """Element i of x, which is the row's, and element j of y."""

    x: Elements
    i: int
    y: Elements
    j: int


@inline
def swapped(pair: Pair) -> Pair:
    return Pair(pair.y, pair.j, pair.x, pair.i)


@inline
def ordered(ordering: int, which: int) -> int:
    """Corners 0 to 2 are the row element's, and 3 to 5 the column element's."""
    return (ordering >> (2 * which)) & 3


@inline
def between(pair: Pair) -> Triple:
    """A unit vector from y towards x along which they are likely furthest apart: between their spines."""
    x, y, i, j = pair.x.facts, pair.y.facts, pair.i, pair.j
    step = minus(triple(x, i, CENTROID), triple(y, j, CENTROID))
    if x[i, BACK] < x[i, FORTH] or y[j, BACK] < y[j, FORTH]:
        a, b = triple(x, i, SPINE), triple(y, j, SPINE)
        cosine, on_a, on_b = dot(a, b), dot(a, step), dot(b, step)
        s = min(max((cosine * on_b - on_a) / (1 + 1e-12 - cosine * cosine), x[i, BACK]), x[i, FORTH])
        t = min(max(on_b + s * cosine, y[j, BACK]), y[j, FORTH])
        s = min(max(t * cosine - on_a, x[i, BACK]), x[i, FORTH])
        step = moved(moved(step, a, s), b, -t)
    return scaled(step, 1 / (length(step) + 1e-300))


@inline
def clearances(pair: Pair, direction: Triple) -> tuple[Triple, Triple]:
    """How far each corner of x lies beyond the whole of y along a unit vector, and each of y's before the whole of x.
    The least of either three is a lower bound of the gap."""
    x, i, y, j = pair
    a = dot(corner(x, i, 0), direction), dot(corner(x, i, 1), direction), dot(corner(x, i, 2), direction)
    b = dot(corner(y, j, 0), direction), dot(corner(y, j, 1), direction), dot(corner(y, j, 2), direction)
    low, high = min(a[0], a[1], a[2]), max(b[0], b[1], b[2])
    return minus(a, (high, high, high)), minus((low, low, low), b)


@inline
def least(values: Triple) -> float:
    return float(min(values[0], values[1], values[2]))


@inner
def widest_slab(pair: Pair, direction: Triple) -> Triple:
    """The best of a direction, the elements' normals, and their edges' normals within their planes."""
    gap = least(clearances(pair, direction)[0])
    for elements, e in ((pair.x, pair.i), (pair.y, pair.j)):
        normal = triple(elements.facts, e, NORMAL)
        for edge in range(4 if elements.corner_count == 3 else 1):
            tried = normal
            if edge:
                tried = cross(minus(corner(elements, e, edge % 3), corner(elements, e, edge - 1)), normal)
            toward = dot(tried, minus(triple(pair.x.facts, pair.i, CENTROID), triple(pair.y.facts, pair.j, CENTROID)))
            tried = scaled(tried, math.copysign(1 / (length(tried) + 1e-300), toward))
            found = least(clearances(pair, tried)[0])
            if found > gap:
                gap, direction = found, tried
    return direction


@inner
def shared_corners(pair: Pair) -> tuple[int, int]:
    """How many corners two elements share, and the ordering that puts those first in both."""
    shared = row = column = row_used = column_used = 0
    for a in range(pair.x.corner_count if pair.x.corner_count == pair.y.corner_count else 0):
        for b in range(pair.y.corner_count):
            step = minus(corner(pair.x, pair.i, a), corner(pair.y, pair.j, b))
            if dot(step, step) == 0 and not (row_used & 1 << a or column_used & 1 << b):
                row, column = row | a << 2 * shared, column | b << 2 * shared
                row_used, column_used, shared = row_used | 1 << a, column_used | 1 << b, shared + 1
    row_next = column_next = shared
    for a in range(3):
        if not row_used & 1 << a:
            row, row_next = row | a << 2 * row_next, row_next + 1
        if not column_used & 1 << a:
            column, column_next = column | a << 2 * column_next, column_next + 1
    return shared, row | column << 6


@inline
def _distance(a: Triple, b: Triple) -> float:
    return length(minus(a, b))


@inline
def _ellipse(point: Triple, a: Triple, b: Triple) -> float:
    return (_distance(point, a) + _distance(point, b)) / _distance(a, b)


@inner
def _least_ellipse(start: Triple, end: Triple, a: Triple, b: Triple) -> float:
    """Over the points of an edge. Turned about its line into one plane, the shortest way from a to b is straight."""
    step, to_a, to_b = minus(end, start), minus(a, start), minus(b, start)
    off_a, off_b = length(cross(to_a, step)), length(cross(to_b, step))
    share = (dot(to_a, step) * off_b + dot(to_b, step) * off_a) / ((off_a + off_b) * dot(step, step) + 1e-300)
    return _ellipse(moved(start, step, min(max(share, 0.0), 1.0)), a, b)


@inline
def _ordered_corners(elements: Elements, e: int, ordering: int) -> tuple[Triple, Triple, Triple]:
    a, b, c = ordered(ordering, 0), ordered(ordering, 1), ordered(ordering, 2)
    return corner(elements, e, a), corner(elements, e, b), corner(elements, e, c)


@inner
def _opening_towards(own: tuple[Triple, Triple, Triple], other: tuple[Triple, Triple, Triple], shared: int) -> float:
    a, b, c = own
    ab, ac, bc = _distance(a, b), _distance(a, c), _distance(b, c)
    found = min((ab + ac) / bc, (ab + bc) / ac if shared > 1 else math.inf, (ac + bc) / ab if shared > 2 else math.inf)
    normal = cross(minus(b, a), minus(c, a))
    for free in range(shared, 3):
        point = other[1] if free == 1 else other[2]
        to_a, to_b, to_c, step = _distance(point, a), _distance(point, b), _distance(point, c), minus(point, a)
        found = min(found, (to_a + to_b) / ab, (to_a + to_c) / ac, (to_b + to_c) / bc)
        found = min(found, _least_ellipse(a, point, b, c))  # edges that run side by side are worst between their ends
        if shared == 2:
            found = min(found, _least_ellipse(b, point, a, c))
        elif free == 2:
            found = min(found, _least_ellipse(other[1], point, a, b), _least_ellipse(other[1], point, a, c))
            found = min(found, _least_ellipse(other[1], point, b, c))
        if dot(cross(minus(b, a), step), normal) > 0 and (shared > 1 or dot(cross(step, minus(c, a)), normal) > 0):
            height = dot(step, normal) / max(ab, ac, bc, to_a)  # the other is folded over this one
            found = min(found, math.sqrt(1 + 2 * height * height / dot(normal, normal)))
    return found


@inline
def opening(pair: Pair, shared: int, ordering: int) -> float:
    """Of touching elements: the major axis, over an edge, of the largest ellipse around any edge that holds no point
    at which the angular integrand is singular. It is 2 among equilateral triangles, and nears 1 on slivers."""
    x, y = _ordered_corners(pair.x, pair.i, ordering), _ordered_corners(pair.y, pair.j, ordering >> 6)
    if pair.x.corner_count == 2:
        return min(_ellipse(y[1], x[0], x[1]), _ellipse(x[1], y[0], y[1])) if shared == 1 else math.inf
    return min(_opening_towards(x, y, shared), _opening_towards(y, x, shared))
