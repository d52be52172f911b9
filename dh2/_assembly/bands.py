"""The bulk of a panel: each row element against a band of column elements, one a lane, by one rule.

Nothing is sorted or gathered pair by pair. The few pairs that the band's rule does not serve are left
for `pair_lists`.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import pairs
from dh2._assembly.form import Form
from dh2._assembly.pairs import MEAN_OF_G, Lanes, curl
from dh2._assembly.quadrature import APART, RULE_COUNT, SHADOW, Quadrature
from dh2._assembly.space import Elements
from dh2._native import functions, simd
from dh2._native.compiler import inline, inner, unsigned
from dh2._native.simd import Vector, row, set_row

TALLEST = 512  # rows of a panel
_LISTING_COST = 9  # of one pair in a list, in points of a band's rule
_CORNER, _CENTRE, _RADIUS, _MEASURE, _CURL, _NORMAL, _LEFT = 0, 3, 6, 7, 8, 17, 20


class Band(NamedTuple):
    lanes: Lanes
    columns: Array  # (21, lanes) by the names above; positions are from the first element's centroid
    sums: Array  # (TALLEST, 3 shape functions × 2 parts, lanes) for each of the panel's rows


def band(dtype: type) -> Band:
    return Band(pairs.lanes(dtype), simd.table(dtype, 21), simd.table(dtype, TALLEST, 6))


@inner
def take(work: Band, dimension: int, y: Elements, listed: Array) -> None:
    """Spare lanes repeat the last element."""
    geometry, columns, first = work.lanes.geometry, work.columns, listed[0]
    for lane in range(columns.shape[1]):
        j = listed[min(lane, len(listed) - 1)]
        columns[_RADIUS, lane], columns[_MEASURE, lane] = y.ball[j, 3], y.measure[j]
        for axis in range(3):
            columns[_CORNER + axis, lane] = y.corners[j, 0, axis] - y.ball[first, axis]
            columns[_CENTRE + axis, lane] = y.ball[j, axis] - y.ball[first, axis]
            geometry[9 + axis, lane] = y.corners[j, 1, axis] - y.corners[j, 0, axis]
            geometry[12 + axis, lane] = y.corners[j, 2, axis] - y.corners[j, 0, axis]
            columns[_NORMAL + axis, lane] = y.normal[j, axis]
            for b in range(3):
                columns[_CURL + 3 * b + axis, lane] = curl(dimension, y, j, b, axis)


@inline
def _choose_rule(work: Band, rules: Quadrature, x: Elements, i: int, origin: Array) -> tuple[int, int]:
    """The cheapest rule, or -1, and how many lanes it leaves; those are marked in `columns`."""
    columns, radius = work.columns, x.ball[i, 3]
    lanes, zero = simd.width(columns), simd.zero(columns)
    square = spread = zero
    for axis in range(3):
        centre = row(columns, _CENTRE + axis)
        step = centre - (x.ball[i, axis] - origin[axis])
        square, spread = square + step * step, spread + centre * centre
    distance, other = simd.sqrt(square), row(columns, _RADIUS)
    by_row, by_column = (distance - other * SHADOW) * (1 / (radius + 1e-20)), (distance - SHADOW * radius) / other
    reach = simd.if_less(distance, (other + radius) * APART, 0.0, simd.if_less(by_row, by_column, by_row, by_column))
    reach = simd.if_less(square * 1e4, spread, 0.0, reach)  # the band's coordinates would round too much
    widest = simd.if_less(other, radius, radius, other)
    best, least, count, marks = -1, np.inf, lanes, zero + 1.0
    for rule in range(RULE_COUNT):
        kind = rule * (RULE_COUNT + 1 if radius else 1)
        points = rules.start[kind + 1] - rules.start[kind]
        if points >= least:
            break
        left = simd.if_less(reach, rules.reach[rule], 1.0, simd.if_less(rules.widest[rule], widest, 1.0, zero))
        failing = int(simd.total(left))
        cost = points + failing * (_LISTING_COST + points * (3 / lanes))
        if cost < least and failing < lanes:
            best, least, count, marks = kind, cost, failing, left
    set_row(columns, _LEFT, marks)
    return best, count


@inline
def _add(sums: Array, at: int, left: Vector, value: Vector) -> None:
    set_row(sums, at, row(sums, at) + simd.if_less(left, 0.5, value, 0.0))


@inline
def _project(work: Band, normal: Array) -> None:
    """Set the products with the row element's normal, and with the columns'."""
    geometry, columns = work.lanes.geometry, work.columns
    a, b, c = row(columns, _NORMAL), row(columns, _NORMAL + 1), row(columns, _NORMAL + 2)
    for k in range(3):
        at = 6 + 3 * k if k else 0
        by_row = row(geometry, at) * normal[0] + row(geometry, at + 1) * normal[1] + row(geometry, at + 2) * normal[2]
        by_column = row(geometry, 3 * k) * a + row(geometry, 3 * k + 1) * b + row(geometry, 3 * k + 2) * c
        set_row(geometry, 15 + k, by_row)
        set_row(geometry, 18 + k, by_column)
    set_row(geometry, 21, a * normal[0] + b * normal[1] + c * normal[2])


@inline
def add_row(
    work: Band, points: Array, form: Form, rules: Quadrature, x: Elements, i: int, slots: Array, origin: Array
) -> int:
    """Add element i's integrals to the sums of its unknowns. Returns how many lanes `is_left`."""
    kind, count = _choose_rule(work, rules, x, i, origin)
    if kind < 0:
        return count
    geometry, columns, means = work.lanes.geometry, work.columns, work.lanes.sums
    zero, dimension = simd.zero(columns), form.green.dimension
    for axis in range(3):
        x0 = x.corners[i, 0, axis]
        set_row(geometry, axis, (x0 - origin[axis]) - row(columns, _CORNER + axis))
        set_row(geometry, 3 + axis, zero + (x.corners[i, 1, axis] - x0))
        set_row(geometry, 6 + axis, zero + (x.corners[i, 2, axis] - x0))
    if form.double != 0 or form.adjoint != 0 or form.hypersingular != 0:
        _project(work, x.normal[i])
    pairs.integrate(form, points[rules.start[kind] : rules.start[kind + 1]], work.lanes)

    left, measure, shapes = row(columns, _LEFT), row(columns, _MEASURE) * x.measure[i], dimension if form.linear else 1
    g_re, g_im = functions.times(
        row(means, 2 * MEAN_OF_G), row(means, 2 * MEAN_OF_G + 1), form.hypersingular.real, form.hypersingular.imag
    )
    for a in range(shapes):
        slot = slots[x.unknown[i, a]]
        for b in range(shapes if slot >= 0 else 0):
            re, im = row(means, 6 * a + 2 * b) * measure, row(means, 6 * a + 2 * b + 1) * measure
            for axis in range(3 if form.hypersingular != 0 else 0):
                curls = row(columns, _CURL + 3 * b + axis) * curl(dimension, x, i, a, axis)
                re, im = re + g_re * curls, im + g_im * curls
            _add(work.sums, 6 * slot + 2 * b, left, re)
            _add(work.sums, 6 * slot + 2 * b + 1, left, im)
    return count


@inline
def is_left(work: Band, lane: int) -> bool:
    return bool(work.columns[_LEFT, lane] > 0)


@inner
def deliver(
    work: Band, shapes: int, y: Elements, listed: Array, slots: Array, height: int, width: int, out: Array
) -> None:
    """Add the sums to the panel, and clear them."""
    sums = work.sums
    for b in range(shapes):
        for lane in range(len(listed)):
            column = slots[y.unknown[listed[lane], b]]
            for slot in range(height if column >= 0 else 0):
                at = unsigned(slot), unsigned(2 * b), unsigned(2 * b + 1), unsigned(lane)
                out[unsigned(slot * width + column)] += complex(sums[at[0], at[1], at[3]], sums[at[0], at[2], at[3]])
    for slot in range(height):
        for part in range(2 * shapes):
            set_row(sums, 6 * slot + part, simd.zero(sums))
