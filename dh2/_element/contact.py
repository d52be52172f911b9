"""How two elements lie to each other: apart by a gap, or touching at shared corners."""

import math
from typing import NamedTuple

from dh2._arrays import Array
from dh2._element.table import BACK, CENTROID, FORTH, NORMAL, SAG, SPINE, Elements, corner
from dh2._native.compiler import inline, inner, unsigned
from dh2._native.triples import Triple, cross, dot, length, minus, moved, scaled, triple

# An ordering of a pair's corners is packed two bits a corner: the row element's three, and above them the column's.
ORDERING_BITS = 6
AS_GIVEN = 0b100100_100100

Corners = tuple[Triple, Triple, Triple]


class Pair(NamedTuple):
    """Element i of x, which is the row's, and element j of y."""

    x: Elements
    i: int
    y: Elements
    j: int


class Listed(NamedTuple):
    """Pair p is element row[p] of x with element column[p] of y."""

    x: Elements
    row: Array
    y: Elements
    column: Array


@inline
def listed_pair(listed: Listed, p: int) -> Pair:
    return Pair(listed.x, unsigned(listed.row[unsigned(p)]), listed.y, unsigned(listed.column[unsigned(p)]))


@inline
def swapped(pair: Pair) -> Pair:
    return Pair(pair.y, pair.j, pair.x, pair.i)


@inline
def ordered(ordering: int, which: int) -> int:
    """The corner that an ordering puts in a place. Places 0 to 2 are the row element's, and 3 to 5 the column's."""
    return (ordering >> (2 * which)) & 3


@inline
def centroid_step(pair: Pair) -> Triple:
    """From y's centroid to x's."""
    return minus(triple(pair.x.facts, pair.i, CENTROID), triple(pair.y.facts, pair.j, CENTROID))


@inline
def _on_spine(elements: Elements, e: int, place: float) -> float:
    return float(min(max(place, elements.facts[e, BACK]), elements.facts[e, FORTH]))


@inline
def between(pair: Pair) -> Triple:
    """A unit vector from y towards x along which they are likely furthest apart: between their spines."""
    x, i, y, j = pair
    step = centroid_step(pair)
    if x.facts[i, BACK] < x.facts[i, FORTH] or y.facts[j, BACK] < y.facts[j, FORTH]:
        of_x = triple(x.facts, i, SPINE)
        of_y = triple(y.facts, j, SPINE)
        cosine = dot(of_x, of_y)
        along_x = dot(of_x, step)
        along_y = dot(of_y, step)

        # The nearest places s and t on two segments: begin with the lines' own, and clamp each in turn.
        s = _on_spine(x, i, (cosine * along_y - along_x) / (1 + 1e-12 - cosine * cosine))
        t = _on_spine(y, j, along_y + s * cosine)
        s = _on_spine(x, i, t * cosine - along_x)
        step = moved(moved(step, of_x, s), of_y, -t)
    return scaled(step, 1 / (length(step) + 1e-300))


@inline
def _heights(elements: Elements, e: int, direction: Triple) -> Triple:
    return (
        dot(corner(elements, e, 0), direction),
        dot(corner(elements, e, 1), direction),
        dot(corner(elements, e, 2), direction),
    )


@inline
def clearances(pair: Pair, direction: Triple) -> tuple[Triple, Triple]:
    """How far each corner of x lies beyond the whole of y along a unit vector, and each of y's before the whole of x.

    The least of either three is a lower bound of the gap.
    """
    of_x = _heights(pair.x, pair.i, direction)
    of_y = _heights(pair.y, pair.j, direction)
    sags = pair.x.facts[pair.i, SAG] + pair.y.facts[pair.j, SAG]
    x_begins = min(of_x[0], of_x[1], of_x[2]) - sags
    y_ends = max(of_y[0], of_y[1], of_y[2]) + sags
    return minus(of_x, (y_ends, y_ends, y_ends)), minus((x_begins, x_begins, x_begins), of_y)


@inline
def least(values: Triple) -> float:
    return float(min(values[0], values[1], values[2]))


@inner
def widest_slab(pair: Pair, direction: Triple) -> Triple:
    """Find the direction of the widest gap among this one, the elements' normals, and their edges' normals."""
    widest = least(clearances(pair, direction)[0])
    for elements, e in ((pair.x, pair.i), (pair.y, pair.j)):
        normal = triple(elements.facts, e, NORMAL)
        edge_count = 3 if elements.corner_count == 3 else 0
        for edge in range(1 + edge_count):
            tried = normal
            if edge:
                tried = cross(minus(corner(elements, e, edge % 3), corner(elements, e, edge - 1)), normal)
            tried = scaled(tried, math.copysign(1 / (length(tried) + 1e-300), dot(tried, centroid_step(pair))))
            gap = least(clearances(pair, tried)[0])
            if gap > widest:
                widest = gap
                direction = tried
    return direction


@inline
def _completed(ordering: int, used: int, count: int) -> int:
    """After the first `count` places of one element's ordering, put the corners that have no bit in `used`."""
    for which in range(3):
        if not used & 1 << which:
            ordering |= which << 2 * count
            count += 1
    return ordering


@inner
def shared_corners(pair: Pair) -> tuple[int, int]:
    """How many corners two elements share, and the ordering that puts those first in both."""
    shared = 0
    of_x = of_y = 0  # the orderings
    x_used = y_used = 0  # a bit for each corner
    if pair.x.corner_count == pair.y.corner_count:
        for a in range(pair.x.corner_count):
            for b in range(pair.y.corner_count):
                step = minus(corner(pair.x, pair.i, a), corner(pair.y, pair.j, b))
                if dot(step, step) == 0 and not (x_used & 1 << a or y_used & 1 << b):
                    of_x |= a << 2 * shared
                    of_y |= b << 2 * shared
                    x_used |= 1 << a
                    y_used |= 1 << b
                    shared += 1
    return shared, _completed(of_x, x_used, shared) | _completed(of_y, y_used, shared) << ORDERING_BITS


@inline
def _distance(a: Triple, b: Triple) -> float:
    return length(minus(a, b))


@inline
def _ellipse(point: Triple, a: Triple, b: Triple) -> float:
    """The major axis of the ellipse through a point that has the foci a and b, over their distance."""
    return (_distance(point, a) + _distance(point, b)) / _distance(a, b)


@inner
def _least_ellipse(start: Triple, end: Triple, a: Triple, b: Triple) -> float:
    """The least `_ellipse` over an edge. With a and b turned about it into one plane, the shortest path is straight."""
    step = minus(end, start)
    to_a = minus(a, start)
    to_b = minus(b, start)
    off_a = length(cross(to_a, step))
    off_b = length(cross(to_b, step))
    share = (dot(to_a, step) * off_b + dot(to_b, step) * off_a) / ((off_a + off_b) * dot(step, step) + 1e-300)
    return _ellipse(moved(start, step, min(max(share, 0.0), 1.0)), a, b)


@inline
def _ordered_corners(elements: Elements, e: int, ordering: int) -> Corners:
    return (
        corner(elements, e, ordered(ordering, 0)),
        corner(elements, e, ordered(ordering, 1)),
        corner(elements, e, ordered(ordering, 2)),
    )


@inner
def _opening_towards(own: Corners, other: Corners, shared: int) -> float:
    """The `opening` that the other triangle leaves round this one's edges."""
    a, b, c = own
    ab, ac, bc = _distance(a, b), _distance(a, c), _distance(b, c)
    normal = cross(minus(b, a), minus(c, a))

    # Each shared corner is singular for the edge opposite.
    found = (ab + ac) / bc
    if shared > 1:
        found = min(found, (ab + bc) / ac)
    if shared > 2:
        found = min(found, (ac + bc) / ab)

    for free in range(shared, 3):
        point = other[1] if free == 1 else other[2]
        to_a, to_b, to_c = _distance(point, a), _distance(point, b), _distance(point, c)
        found = min(found, (to_a + to_b) / ab, (to_a + to_c) / ac, (to_b + to_c) / bc)

        # Edges that run side by side are worst between their ends.
        found = min(found, _least_ellipse(a, point, b, c))
        if shared == 2:
            found = min(found, _least_ellipse(b, point, a, c))
        elif free == 2:
            found = min(found, _least_ellipse(other[1], point, a, b), _least_ellipse(other[1], point, a, c))
            found = min(found, _least_ellipse(other[1], point, b, c))

        # The other may be folded over this one.
        step = minus(point, a)
        if dot(cross(minus(b, a), step), normal) > 0 and (shared > 1 or dot(cross(step, minus(c, a)), normal) > 0):
            height = dot(step, normal) / max(ab, ac, bc, to_a)
            found = min(found, math.sqrt(1 + 2 * height * height / dot(normal, normal)))
    return found


@inline
def opening_between(x: Corners, y: Corners, corner_count: int, shared: int) -> float:
    """Measure how smooth the angular integrand of touching elements is: 2 if they are equilateral, near 1 on slivers.

    It is the major axis, over an edge, of the largest ellipse around any edge that holds no singular point. The shared
    corners must come first.
    """
    if corner_count == 3:
        return min(_opening_towards(x, y, shared), _opening_towards(y, x, shared))
    if shared == 1:
        return min(_ellipse(y[1], x[0], x[1]), _ellipse(x[1], y[0], y[1]))
    return math.inf


@inline
def opening(pair: Pair, shared: int, ordering: int) -> float:
    """That between the chords."""
    x = _ordered_corners(pair.x, pair.i, ordering)
    y = _ordered_corners(pair.y, pair.j, ordering >> ORDERING_BITS)
    return opening_between(x, y, pair.x.corner_count, shared)
