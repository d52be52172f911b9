"""Consecutive points of a patch in the lanes of a vector, and the sums that take their results to the patch's rows."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.patches import Patches
from dh2._element import points
from dh2._native import simd, vector_table
from dh2._native.compiler import inner, unsigned
from dh2._native.transposing import transpose
from dh2._native.triples import Triple, minus

# The rows of `Targets.geometry`, three each. A position is the sum of two numbers, so that singles do not blur it.
POSITION = 0
REMAINDER = 3
NORMAL = 6
GEOMETRY = 9

_LANE, _ROW = range(2)


class Targets(NamedTuple):
    """A term is one shape function at one of the points."""

    slot: Array  # (unknowns,) each one's row in the output
    geometry: Array  # (GEOMETRY, lanes)
    terms: Array  # (shapes·lanes, 2) each one's lane, and the row that it adds to
    weight: Array  # of each term
    turned: Array  # (lanes, lanes)


def scratch(patches: Patches, real: type) -> Targets:
    lanes = vector_table.lane_count(real)
    terms = patches.shapes.shape[1] * lanes
    return Targets(
        slot=np.zeros(len(patches.order), np.int32),
        geometry=vector_table.zeros(real, GEOMETRY),
        terms=np.zeros((terms, 2), np.int64),
        weight=np.zeros(terms, real),
        turned=vector_table.zeros(real, lanes),
    )


@inner
def take_points(work: Targets, patches: Patches, first: int, last: int, origin: Triple) -> int:
    """Load the points from `first` on. Lanes from `last` on repeat the one before. Returns the number of terms."""
    geometry = work.geometry
    shape_count = patches.unknown.shape[1]
    terms = 0
    for lane in range(simd.width(geometry)):
        p = min(first + lane, last - 1)
        position = minus(points.position(patches.points, p), origin)
        normal = points.normal(patches.points, p)
        for axis in range(3):
            geometry[POSITION + axis, lane] = position[axis]
            geometry[REMAINDER + axis, lane] = position[axis] - geometry[POSITION + axis, lane]
            geometry[NORMAL + axis, lane] = normal[axis]
        if first + lane >= last:
            continue

        weight = points.weight(patches.points, p)
        node = unsigned(patches.points.node[p])
        for shape in range(shape_count):
            if patches.unknown[p, shape] >= 0:
                work.terms[terms, _LANE] = lane
                work.terms[terms, _ROW] = work.slot[patches.unknown[p, shape]]
                work.weight[terms] = weight * patches.shapes[node, shape]
                terms += 1
    return terms


@inner
def deliver(work: Targets, terms: int, sums: Array, out: Array) -> None:
    """Add each lane of `sums` to its rows of the flat `out`, and clear it. It has a vector for each entry of a row."""
    lanes = simd.width(sums)
    row_length = len(sums)
    for first in range(0, row_length, lanes):
        transpose(sums, first * lanes, work.turned)
        for k in range(lanes):
            vector_table.set_row(sums, first + k, simd.zero(sums))
        for term in range(unsigned(terms)):
            at = work.terms[term, _ROW] * row_length + first
            of_point = vector_table.row(work.turned, work.terms[term, _LANE])
            simd.store(out, at, simd.load(out, at) + of_point * work.weight[term])
