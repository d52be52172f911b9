"""Integrate a list of element pairs: sort them by the rule that they need, and fill the lanes."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import close_pairs, pairs
from dh2._assembly.close_pairs import Close, size_of
from dh2._assembly.form import Form
from dh2._assembly.pairs import AS_GIVEN, LOCAL, MEAN_OF_G, Lanes
from dh2._assembly.quadrature import RULE_COUNT, RUNGS, Quadrature
from dh2._assembly.space import Elements
from dh2._native.compiler import inline, inner
from dh2._native.simd import LANES

CAPACITY = 8192
LADDERS = RULE_COUNT * RULE_COUNT  # kinds from here on are ladders, for 0 to 3 shared corners
_KINDS = LADDERS + 4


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
    lanes: Lanes
    close: Close


def pair_list() -> PairList:
    row, column, ordering, kind, queue = np.zeros((5, CAPACITY), np.int64)
    results = np.zeros((LOCAL, CAPACITY + 4), complex)  # the slack keeps rows off one cache set
    end, single = np.zeros(_KINDS, np.int64), np.zeros(LOCAL, complex)
    return PairList(row, column, ordering, kind, results, np.zeros(CAPACITY), queue, end, single, pairs.lanes(), close_pairs.close())


@inline
def _lowest_rule(rules: Quadrature, radius: float, distance: float) -> int:
    rule = 0
    while rule < RULE_COUNT and (radius * rules.reach[rule] > distance or radius > rules.widest[rule]):
        rule += 1
    return rule


@inner
def _shared_corners(x: Array, y: Array) -> tuple[int, int]:
    """How many corners two elements share, and the ordering that puts those first in both."""
    shared = row = column = row_used = column_used = 0
    for a in range(3):
        for b in range(3):
            if x[a] >= 0 and x[a] == y[b]:
                row, column = row | a << 2 * shared, column | b << 2 * shared
                row_used, column_used, shared = row_used | 1 << a, column_used | 1 << b, shared + 1
    row_next = column_next = shared
    for a in range(3):
        if not row_used & 1 << a:
            row, row_next = row | a << 2 * row_next, row_next + 1
        if not column_used & 1 << a:
            column, column_next = column | a << 2 * column_next, column_next + 1
    return shared, row | column << 6


@inner
def _sort(work: PairList, count: int, rules: Quadrature, x: Elements, y: Elements) -> None:
    for kind in range(_KINDS):
        work.end[kind] = 0
    for p in range(np.uint64(count)):
        i, j = np.uint64(work.row[p]), np.uint64(work.column[p])
        dx, dy, dz = x.ball[i, 0] - y.ball[j, 0], x.ball[i, 1] - y.ball[j, 1], x.ball[i, 2] - y.ball[j, 2]
        distance, row_radius, column_radius = math.sqrt(dx * dx + dy * dy + dz * dz), x.ball[i, 3], y.ball[j, 3]
        a = _lowest_rule(rules, row_radius, distance - 0.3 * column_radius)
        b = _lowest_rule(rules, column_radius, distance - 0.3 * row_radius)
        kind, ordering = a * RULE_COUNT + b, AS_GIVEN
        if max(a, b) == RULE_COUNT or distance < 1.3 * (row_radius + column_radius):
            shared, ordering = _shared_corners(x.place[i], y.place[j])
            kind = LADDERS + shared
        work.kind[p], work.ordering[p] = kind, ordering
        work.end[kind] += 1
    start = 0
    for kind in range(_KINDS):
        start, work.end[kind] = start + work.end[kind], start
    for p in range(np.uint64(count)):
        kind = np.uint64(work.kind[p])
        work.queue[np.uint64(work.end[kind])] = p
        work.end[kind] += 1


@inner
def _run(work: PairList, first: int, last: int, rule: int, form: Form, rules: Quadrature, x: Elements, y: Elements) -> None:
    """Integrate the first lanes' worth of `queue[first:last]`, leaving the sums in the lanes."""
    for lane in range(np.uint64(min(LANES, last - first))):
        p = np.uint64(work.queue[np.uint64(first) + lane])
        pairs.put_pair(work.lanes.geometry, lane, x, np.uint64(work.row[p]), y, np.uint64(work.column[p]), np.uint64(work.ordering[p]))
    pairs.integrate(form, rules.points, rules.start[rule], rules.start[rule + 1], work.lanes)


@inline
def _floor(form: Form, x: Elements, i: int, y: Elements, j: int) -> float:
    """What an error in the mean of g counts for. The double layers vanish on flat pieces, so they
    are held to the size that a gentle curvature would give them."""
    row, column = x.ball[i, 3], y.ball[j, 3]
    curls = size_of(form.hypersingular) / (row * column) if form.hypersingular != 0 else 0.0
    return curls + (size_of(form.double) + size_of(form.adjoint)) * 0.003 / max(row, column)


@inner
def _climb(work: PairList, first: int, last: int, shared: int, form: Form, rules: Quadrature, x: Elements, y: Elements) -> int:
    """Refine pairs until three rungs agree, since two may do so by chance.

    The pairs for which they never do end up at `queue[first:]`, and their end is returned.
    """
    sums = work.lanes.sums
    for rung in range(RUNGS):
        kept = first
        for start in range(first, last, LANES):
            _run(work, start, last, LADDERS + shared * RUNGS + rung, form, rules, x, y)
            for lane in range(min(LANES, last - start)):
                p = work.queue[start + lane]
                change = scale = 0.0
                for slot in range(0, LOCAL, 1 if form.linear else MEAN_OF_G):
                    weight = _floor(form, x, work.row[p], y, work.column[p]) if slot == MEAN_OF_G else 1.0
                    value = complex(sums[2 * slot, lane], sums[2 * slot + 1, lane])
                    change += weight * size_of(value - work.results[slot, p])
                    scale += weight * size_of(value)
                    work.results[slot, p] = value
                change = change / (scale + 1e-300) if rung > 0 else math.inf
                if change > 2 * rules.accuracy or work.change[p] > 60 * rules.accuracy or rung == 0:
                    work.queue[kept], kept = p, kept + 1
                work.change[p] = change
        last = kept
    return last


@inner
def integrate(work: PairList, count: int, form: Form, rules: Quadrature, x: Elements, y: Elements) -> None:
    """Fill `results` and `ordering` for the first `count` pairs."""
    _sort(work, count, rules, x, y)
    sums, last = work.lanes.sums, np.int64(0)
    for kind in range(LADDERS):
        first, last = last, work.end[kind]
        for start in range(first, last, LANES):
            _run(work, start, last, kind, form, rules, x, y)
            for lane in range(np.uint64(min(LANES, last - start))):
                p = np.uint64(work.queue[np.uint64(start) + lane])
                for slot in range(np.uint64(LOCAL if form.linear else 1)):
                    work.results[slot, p] = complex(sums[slot + slot, lane], sums[2 * np.int64(slot) + 1, lane])
    dimension = form.green.dimension
    for shared in range(dimension + 1):
        first, last = last, work.end[LADDERS + shared]
        points = first < last and x.ball[work.row[work.queue[first]], 3] == 0
        unsettled = last if points else _climb(work, first, last, shared, form, rules, x, y)
        for p in work.queue[first : first if shared == dimension == 2 else unsettled]:
            i, j = work.row[p], work.column[p]
            if dimension == 2:
                close_pairs.segments(work.close, work.lanes, form, x, i, y, j, work.single)
            else:
                floor = _floor(form, x, i, y, j)
                close_pairs.triangles(work.close, form, x, i, y, j, shared == 3, floor, rules.accuracy, work.single)
            work.ordering[p] = AS_GIVEN
            for slot in range(LOCAL):
                work.results[slot, p] = work.single[slot]
                if not form.linear and 0 < slot < MEAN_OF_G:
                    work.results[0, p] += work.single[slot]
