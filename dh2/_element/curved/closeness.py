"""How the two elements of each pair lie to each other, as the few numbers that choose its rule."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import contact
from dh2._element.contact import ORDERING_BITS, Corners, Listed, Pair, listed_pair, ordered
from dh2._element.mapping import foot_of, frame_at, reference_corner, room_for, take_map
from dh2._element.table import BEND, LENGTH, WIDTH, Elements, corner
from dh2._element.tuning import STRETCH_OF_BEND
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.triples import Triple, moved

_LOOK_AGAIN = 1.0  # a pair whose gap is less than so many lengths may touch, or have a wider one in another direction
_NO_GAP = 1e9

# No slab lies between bent elements that are well apart. From this nearness on, their distance is searched for.
_SEARCH_FROM = 3.0
_SEARCH_STARTS = np.array([[0, 0], [1, 0], [0.5, 0], [0, 1], [0.5, 0.5], [0, 0.5]])  # a segment has the first three
_SEARCH_STEPS = 3
_SURE_SHARE = 0.7  # of the distance that is found


class Closeness(NamedTuple):
    shared: Array  # (pairs,) corners
    ordering: Array  # (pairs,) that puts those first
    opening: Array  # (pairs,) if there are any; see `contact.opening_between`
    nearness: Array  # (pairs, 2 elements, 2) if there are none: its length over the gap, and its width


@inline
def _put_nearness(elements: Elements, e: int, clear: Triple, out: Array) -> None:
    """An edge whose ends clear a slab by a and b has no singularity within the ellipse whose minor axis is 2√(ab)."""
    if contact.least(clear) <= 1e-100:
        out[0] = out[1] = _NO_GAP
        return
    at_far_end = min(clear[1], clear[2]) if elements.corner_count == 3 else clear[1]
    out[0] = elements.facts[e, LENGTH] / np.sqrt(clear[0] * at_far_end)
    out[1] = elements.facts[e, WIDTH] / np.sqrt(clear[1] * clear[2])


@inner
def _distance_from(one: Array, other: Array, corner_count: int) -> float:
    """Go to the nearest point of each element's map in turn, from the best of some points on the first."""
    least = np.inf
    u = v = 0.0
    for start in _SEARCH_STARTS[: 3 * (corner_count - 1)]:
        foot_u, foot_v, distance = foot_of(other, corner_count, frame_at(one, start[0], start[1])[0])
        if distance < least:
            u, v, least = foot_u, foot_v, distance
    for _ in range(_SEARCH_STEPS):
        u, v, _ = foot_of(one, corner_count, frame_at(other, u, v)[0])
        u, v, distance = foot_of(other, corner_count, frame_at(one, u, v)[0])
        least = min(least, distance)
    return least


@inline
def _take_maps(pair: Pair, x_map: Array, y_map: Array) -> None:
    origin = corner(pair.x, pair.i, 0)
    take_map(pair.x, signed(pair.i), origin, x_map)
    take_map(pair.y, signed(pair.j), origin, y_map)


@inline
def _distance(pair: Pair, x_map: Array, y_map: Array) -> float:
    _take_maps(pair, x_map, y_map)
    if pair.x.corner_count == 1:
        return foot_of(y_map, pair.y.corner_count, frame_at(x_map, 0.0, 0.0)[0])[2]
    if pair.y.corner_count == 1:
        return foot_of(x_map, pair.x.corner_count, frame_at(y_map, 0.0, 0.0)[0])[2]
    return min(_distance_from(x_map, y_map, pair.x.corner_count), _distance_from(y_map, x_map, pair.x.corner_count))


@inline
def _limit_nearness(elements: Elements, e: int, gap: float, out: Array) -> None:
    """Bending stretches some of an element, which brings a pole nearer in its own coordinates."""
    stretch = 1 + STRETCH_OF_BEND * elements.facts[e, BEND]
    out[0] = min(out[0], stretch * elements.facts[e, LENGTH] / gap)
    out[1] = min(out[1], stretch * elements.facts[e, WIDTH] / gap)


@inner
def _tangent_corners(coefficients: Array, ordering: int, touching_at: int) -> Corners:
    """Those of the flat element that touches the curved one at a corner, in that ordering."""
    u, v = reference_corner(ordered(ordering, touching_at))
    position, by_u, by_v = frame_at(coefficients, u, v)
    origin = moved(moved(position, by_u, -u), by_v, -v)
    a = reference_corner(ordered(ordering, 0))
    b = reference_corner(ordered(ordering, 1))
    c = reference_corner(ordered(ordering, 2))
    return (
        moved(moved(origin, by_u, a[0]), by_v, a[1]),
        moved(moved(origin, by_u, b[0]), by_v, b[1]),
        moved(moved(origin, by_u, c[0]), by_v, c[1]),
    )


@inline
def _opening(pair: Pair, shared: int, ordering: int, x_map: Array, y_map: Array) -> float:
    """The least of the chords', and of the tangent elements' at each shared corner, which may be a cusp."""
    least = contact.opening(pair, shared, ordering)
    _take_maps(pair, x_map, y_map)
    for which in range(shared):
        x = _tangent_corners(x_map, ordering, which)
        y = _tangent_corners(y_map, ordering >> ORDERING_BITS, which)
        found = contact.opening_between(x, y, pair.x.corner_count, shared)
        least = min(least, found) if found > 1 else 1.0
    return least


@kernel
def _measure(listed: Listed, x_map: Array, y_map: Array, out: Closeness) -> None:
    for p in range(len(listed.row)):
        pair = listed_pair(listed, p)
        direction = contact.between(pair)
        longer = max(pair.x.facts[pair.i, LENGTH], pair.y.facts[pair.j, LENGTH])
        if contact.least(contact.clearances(pair, direction)[0]) < _LOOK_AGAIN * longer:
            out.shared[p], out.ordering[p] = contact.shared_corners(pair)
            if out.shared[p]:
                out.opening[p] = _opening(pair, out.shared[p], out.ordering[p], x_map, y_map)
                continue
            direction = contact.widest_slab(pair, direction)
        x_clears, y_clears = contact.clearances(pair, direction)
        _put_nearness(pair.x, pair.i, x_clears, out.nearness[p, 0])
        _put_nearness(pair.y, pair.j, y_clears, out.nearness[p, 1])
        if max(out.nearness[p, 0, 0], out.nearness[p, 1, 0]) > _SEARCH_FROM:
            gap = _SURE_SHARE * _distance(pair, x_map, y_map) + 1e-100
            _limit_nearness(pair.x, pair.i, gap, out.nearness[p, 0])
            _limit_nearness(pair.y, pair.j, gap, out.nearness[p, 1])


def closeness_of(listed: Listed) -> Closeness:
    count = len(listed.row)
    out = Closeness(np.zeros(count, np.int64), np.zeros(count, np.int64), np.ones(count), np.zeros((count, 2, 2)))
    _measure(listed, room_for(listed.x), room_for(listed.y), out)
    return out
