"""Patches: runs of quadrature points that lie together, each with a row for every unknown that has a point in it.

An unknown may have rows in several patches. The last of those is its home, and the Plan orders the unknowns by that.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.elements import MEASURE, NORMAL
from dh2._assembly.points import Points, position
from dh2._assembly.rules import WEIGHT, U, V
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, kernel, unsigned
from dh2._native.lists import Batch, Lists, append_new, collect, marks
from dh2._native.transposing import transpose
from dh2._native.triples import Triple, minus, triple

# The rows of `Targets.geometry`. A position is the sum of two numbers, so that singles do not blur it.
POSITION, REMAINDER, DIRECTION, GEOMETRY = 0, 3, 6, 9
_LANE, _ROW = range(2)


class Patches(NamedTuple):
    points: Points  # patch by patch
    start: Array  # (patches + 1,) into the points
    unknown: Array  # (points, shapes) int32, to which each shape function adds at the point; or -1
    rows: Lists  # each patch's unknowns, in the Plan's order
    home: Array  # (unknowns,)
    order: Array  # the unknown at each place of the Plan's order
    place: Array  # (unknowns,) in that order

    @property
    def number(self) -> int:
        return len(self.start) - 1

    def heights(self) -> Array:
        return np.diff(self.rows.start)


@kernel
def _distinct(start: Array, unknown: Array, met: Array, batch: Batch) -> None:
    count = 0
    for k in range(len(batch.end)):
        for p in range(start[batch.first + k], start[batch.first + k + 1]):
            for a in range(unknown.shape[1]):
                count = append_new(batch, count, unknown[p, a], met, batch.stamp + k)
        batch.end[k] = count


def in_order(lists: Lists, place: Array, order: Array) -> Lists:
    keys = np.sort(lists.owners().astype(np.int64) << 32 | place[lists.items])
    return Lists(lists.start, order[keys & 0xFFFFFFFF].astype(np.int32))


def patches_of(points: Points, start: Array, unknown: Array, size: int) -> Patches:
    met, unknown, count = marks(size), np.ascontiguousarray(unknown, np.int32), len(start) - 1
    rows = collect(lambda batch: _distinct(start, unknown, met.value[0], batch), count, 1024, "rows")
    home, first, owner = np.zeros(size, np.int32), np.full(size, count, np.int32), rows.owners()
    np.maximum.at(home, rows.items, owner)
    np.minimum.at(first, rows.items, owner)
    order, place = np.argsort(home * np.int64(count) + first, kind="stable"), np.empty(size, np.int64)
    place[order] = np.arange(size)
    return Patches(points, start, unknown, in_order(rows, place, order), home, order, place)


def cut(start: Array, most: int) -> tuple[Array, Array]:
    """Divide runs evenly into parts of at most that length. Returns the parts' starts, and each run's first part."""
    lengths = np.diff(start)
    parts = np.maximum(-(-lengths // most), 1)
    first, run = starts_of(parts), np.repeat(np.arange(len(parts)), parts)
    return np.append(start[run] + lengths[run] * (np.arange(len(run)) - first[run]) // parts[run], start[-1]), first


@inline
def weights_at(patches: Patches, p: int) -> Triple:
    """The point's weight times each shape function."""
    points, node = patches.points, patches.points.node[p]
    weight = points.nodes[node, WEIGHT] * points.elements.facts[points.element[p], MEASURE]
    if patches.unknown.shape[1] == 1:
        return weight, 0.0, 0.0
    u, v = points.nodes[node, U], points.nodes[node, V]
    return weight * (1 - u - v), weight * u, weight * v


class Targets(NamedTuple):
    """Consecutive points of a patch, one a lane."""

    slot: Array  # (unknowns,) each one's row in the output
    geometry: Array  # (GEOMETRY, lanes)
    terms: Array  # (3·lanes, 2) a lane and a row that it adds to
    weight: Array  # of each term
    turned: Array  # (lanes, lanes)


def targets(size: int, real: type) -> Targets:
    lanes = vector_table.zeros(real).size
    terms: tuple[Array, Array] = np.zeros((3 * lanes, 2), np.int64), np.zeros(3 * lanes, real)
    return Targets(
        np.zeros(size, np.int32), vector_table.zeros(real, GEOMETRY), *terms, vector_table.zeros(real, lanes)
    )


@inner
def take_points(work: Targets, patches: Patches, first: int, last: int, origin: Triple) -> int:
    """Returns the number of terms. Lanes without a point of their own repeat the last."""
    terms, points, geometry = 0, patches.points, work.geometry
    for lane in range(simd.width(geometry)):
        p = min(first + lane, last - 1)
        at, normal = minus(position(points, p), origin), triple(points.elements.facts, points.element[p], NORMAL)
        for axis in range(3):
            geometry[POSITION + axis, lane], geometry[DIRECTION + axis, lane] = at[axis], normal[axis]
            geometry[REMAINDER + axis, lane] = at[axis] - geometry[POSITION + axis, lane]
        weights = weights_at(patches, p)
        for a in range(patches.unknown.shape[1] if first + lane < last else 0):
            if patches.unknown[p, a] >= 0:
                work.terms[terms, _LANE], work.terms[terms, _ROW] = lane, work.slot[patches.unknown[p, a]]
                work.weight[terms], terms = weights[a], terms + 1
    return terms


@inner
def deliver(work: Targets, terms: int, sums: Array, out: Array) -> None:
    """`sums` has a vector for each entry of a row of the flat `out`. Add its lanes to their rows, and clear it."""
    lanes, length = simd.width(sums), len(sums)
    for first in range(0, length, lanes):
        transpose(sums, first * lanes, work.turned)
        for k in range(lanes):
            vector_table.set_row(sums, first + k, simd.zero(sums))
        for term in range(unsigned(terms)):
            at = work.terms[term, _ROW] * length + first
            simd.store(
                out, at, simd.load(out, at) + vector_table.row(work.turned, work.terms[term, _LANE]) * work.weight[term]
            )
