"""Integrate a list of element pairs: sort them by the rule that they need, and fill the lanes.

A listed pair is 8 numbers: its two elements, where the row of each of the first's shape functions
begins in the output, and the column of each of the second's. Those that are not wanted are -1.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import close_pairs, contact, pairs
from dh2._assembly.close_pairs import Close, size_of
from dh2._assembly.form import Form
from dh2._assembly.pairs import AS_GIVEN, LOCAL, MEAN_OF_G, Lanes, corner, curl
from dh2._assembly.quadrature import APART, NARROW, RULE_COUNT, RUNGS, SHADOW, Quadrature
from dh2._assembly.space import Elements
from dh2._native.compiler import inline, inner, kernel, signed, unsigned

CAPACITY = 8192
LADDERS = RULE_COUNT * RULE_COUNT  # kinds from here on are ladders, for 0 to 3 shared corners
_CLOSE = LADDERS + 4  # pairs that pass the ladders by
_KINDS = _CLOSE + 1


class PairList(NamedTuple):
    row: Array  # (CAPACITY,) elements
    column: Array
    ordering: Array  # (CAPACITY,) of the corners, as the results have them
    kind: Array  # (CAPACITY,)
    results: Array  # (LOCAL, CAPACITY)
    change: Array  # (CAPACITY,) relative, between the last two rungs
    queue: Array  # (CAPACITY,) the pairs, by kind
    end: Array  # (_KINDS,) of each kind in `queue`
    single: Array  # (LOCAL,) a close pair's result


def pair_list() -> PairList:
    row, column, ordering, kind, queue = np.zeros((5, CAPACITY), np.int64)
    results = np.zeros((LOCAL, CAPACITY + 4), complex)  # the slack keeps rows off one cache set
    end, single = np.zeros(_KINDS, np.int64), np.zeros(LOCAL, complex)
    return PairList(row, column, ordering, kind, results, np.zeros(CAPACITY), queue, end, single)


@inline
def _lowest_rule(rules: Quadrature, radius: float, distance: float) -> int:
    rule = 0
    while rule < RULE_COUNT and (radius * rules.reach[rule] > distance or radius > rules.widest[rule]):
        rule += 1
    return rule


@inner
def _sort(work: PairList, count: int, rules: Quadrature, x: Elements, y: Elements) -> None:
    for kind in range(_KINDS):
        work.end[kind] = 0
    for p in range(unsigned(count)):
        i, j = unsigned(work.row[p]), unsigned(work.column[p])
        dx, dy, dz = x.ball[i, 0] - y.ball[j, 0], x.ball[i, 1] - y.ball[j, 1], x.ball[i, 2] - y.ball[j, 2]
        distance, row_radius, column_radius = math.sqrt(dx * dx + dy * dy + dz * dz), x.ball[i, 3], y.ball[j, 3]
        a = _lowest_rule(rules, row_radius, distance - SHADOW * column_radius)
        b = _lowest_rule(rules, column_radius, distance - SHADOW * row_radius)
        kind, ordering = a * RULE_COUNT + b, AS_GIVEN
        if max(a, b) == RULE_COUNT or distance < APART * (row_radius + column_radius):
            shared, ordering = contact.shared_corners(x.place[i], y.place[j])
            gap = NARROW * max(row_radius, column_radius)
            climbs = row_radius > 0 and (shared > 0 or contact.are_apart(x.corners[i], y.corners[j], gap, dx, dy, dz))
            kind = LADDERS + shared if climbs else _CLOSE
        work.kind[p], work.ordering[p] = kind, ordering
        work.end[kind] += 1
    start = 0
    for kind in range(_KINDS):
        start, work.end[kind] = start + work.end[kind], start
    for p in range(unsigned(count)):
        kind = unsigned(work.kind[p])
        work.queue[unsigned(work.end[kind])] = p
        work.end[kind] += 1


@inline
def _run(
    work: PairList,
    lanes: Lanes,
    points: Array,
    first: int,
    last: int,
    rule: int,
    form: Form,
    rules: Quadrature,
    x: Elements,
    y: Elements,
) -> None:
    """Integrate the first lanes' worth of `queue[first:last]`, leaving the sums in the lanes."""
    for lane in range(unsigned(min(lanes.sums.shape[1], last - first))):
        p = unsigned(work.queue[unsigned(first) + lane])
        pairs.put_pair(
            lanes.geometry, lane, x, unsigned(work.row[p]), y, unsigned(work.column[p]), unsigned(work.ordering[p])
        )
        if work.kind[p] == LADDERS + form.green.dimension:
            pairs.drop_slopes(lanes.geometry, lane)
    pairs.integrate(form, points[rules.start[rule] : rules.start[rule + 1]], lanes)


@inline
def _floor(form: Form, x: Elements, i: int, y: Elements, j: int) -> float:
    """What an error in the mean of g counts for. The double layers vanish on flat pieces, so they
    are held to the size that a gentle curvature would give them."""
    row, column = x.ball[i, 3], y.ball[j, 3]
    curls = size_of(form.hypersingular) / (row * column) if form.hypersingular != 0 else 0.0
    return float(curls + (size_of(form.double) + size_of(form.adjoint)) * 0.003 / max(row, column))


@inline
def _plumpness(form: Form, x: Elements, i: int) -> float:
    """1 for a well-shaped element. On slivers the rungs converge slowly, and their changes understate the error."""
    fullness = x.measure[i] / (0.75 * x.ball[i, 3] * x.ball[i, 3]) if form.green.dimension == 3 else 1.0
    return float(min(max(fullness * fullness, 0.1), 1.0))


@inline
def _climb(
    work: PairList,
    lanes: Lanes,
    points: Array,
    first: int,
    last: int,
    shared: int,
    form: Form,
    rules: Quadrature,
    x: Elements,
    y: Elements,
) -> int:
    """Refine pairs until the changes between three rungs, continued as a geometric series, leave
    little. Two rungs would not do, since they may agree by chance.

    The pairs for which they never do end up at `queue[first:]`, and their end is returned.
    """
    sums, width = lanes.sums, lanes.sums.shape[1]
    for rung in range(RUNGS):
        kept = first
        for start in range(first, last, width):
            _run(work, lanes, points, start, last, LADDERS + shared * RUNGS + rung, form, rules, x, y)
            for lane in range(min(width, last - start)):
                p = work.queue[start + lane]
                change = scale = 0.0
                for slot in range(0, LOCAL, 1 if form.linear else MEAN_OF_G):
                    weight = _floor(form, x, work.row[p], y, work.column[p]) if slot == MEAN_OF_G else 1.0
                    value = complex(sums[2 * slot, lane], sums[2 * slot + 1, lane])
                    change += weight * size_of(value - work.results[slot, p])
                    scale += weight * size_of(value)
                    work.results[slot, p] = value
                change = change / (scale + 1e-300) if rung > 0 else math.inf
                before = work.change[p] if rung > 1 else math.inf
                allowed = rules.accuracy * min(_plumpness(form, x, work.row[p]), _plumpness(form, y, work.column[p]))
                falling = 3 * change * change <= before * allowed and 5 * change < before < 600 * allowed
                if not (falling or (change <= 2 * allowed and before <= 60 * allowed)):
                    work.queue[kept], kept = p, kept + 1
                work.change[p] = change
        last = kept
    return last


@kernel
def integrate(
    work: PairList, listed: Array, lanes: Lanes, points: Array, form: Form, rules: Quadrature, x: Elements, y: Elements
) -> int:
    """Fill `results` and `ordering`. Returns how many pairs, first in `queue`, are left to `settle`."""
    for p in range(len(listed)):
        work.row[p], work.column[p] = listed[p, 0], listed[p, 1]
    _sort(work, len(listed), rules, x, y)
    sums, width, last, unsettled = lanes.sums, lanes.sums.shape[1], signed(0), 0
    for kind in range(LADDERS):
        first, last = last, work.end[kind]
        for start in range(first, last, width):
            _run(work, lanes, points, start, last, kind, form, rules, x, y)
            for lane in range(unsigned(min(width, last - start))):
                p = unsigned(work.queue[unsigned(start) + lane])
                for slot in range(unsigned(LOCAL if form.linear else 1)):
                    work.results[slot, p] = complex(sums[slot + slot, lane], sums[2 * signed(slot) + 1, lane])
    for shared in range(form.green.dimension + 1):
        first, last = last, work.end[LADDERS + shared]
        end = _climb(work, lanes, points, first, last, shared, form, rules, x, y)
        for at in range(first, first if shared == form.green.dimension == 2 else end):
            work.queue[unsettled], unsettled = work.queue[at], unsettled + 1
    for at in range(last, len(listed)):
        work.queue[unsettled], unsettled = work.queue[at], unsettled + 1
    return unsettled


@kernel
def settle_triangles(
    work: PairList, count: int, close: Close, form: Form, accuracy: float, x: Elements, y: Elements
) -> None:
    for p in work.queue[:count]:
        i, j = work.row[p], work.column[p]
        close_pairs.triangles(
            close, form, x, i, y, j, work.kind[p] == LADDERS + 3, _floor(form, x, i, y, j), accuracy, work.single
        )
        _take_single(work, p, form.linear)


@kernel
def settle_segments(
    work: PairList, count: int, close: Close, form: Form, lanes: Lanes, x: Elements, y: Elements
) -> None:
    for p in work.queue[:count]:
        close_pairs.segments(close, lanes, form, x, work.row[p], y, work.column[p], work.single)
        _take_single(work, p, form.linear)


@inner
def _take_single(work: PairList, p: int, linear: bool) -> None:
    work.ordering[p] = AS_GIVEN
    for slot in range(LOCAL):
        work.results[slot, p] = work.single[slot]
        if not linear and 0 < slot < MEAN_OF_G:
            work.results[0, p] += work.single[slot]


@kernel
def scatter(work: PairList, listed: Array, form: Form, x: Elements, y: Elements, out: Array) -> None:
    dimension = form.green.dimension
    shapes = dimension if form.linear else 1
    mass = form.identity * (1 / (dimension * (dimension + 1)) if form.linear else 0.5)
    for p in range(len(listed)):
        i, j = listed[p, 0], listed[p, 1]
        for k in range(shapes):
            a = corner(work.ordering[p], k)
            for m in range(shapes if listed[p, 2 + a] >= 0 else 0):
                b = corner(work.ordering[p], 3 + m)
                if listed[p, 5 + b] < 0:
                    continue
                value = work.results[3 * k + m, p] * (x.measure[i] * y.measure[j])
                for axis in range(3 if form.hypersingular != 0 else 0):
                    value += (
                        form.hypersingular
                        * work.results[MEAN_OF_G, p]
                        * (curl(dimension, x, i, a, axis) * curl(dimension, y, j, b, axis))
                    )
                if work.kind[p] == LADDERS + dimension:
                    value += mass * (x.measure[i] * (2 if a == b else 1))
                out[listed[p, 2 + a] + listed[p, 5 + b]] += value
