"""Find the pairs of elements that are closer than the reach of either one's rule."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dh2._arrays import Array, round_up, starts_of
from dh2._assembly import contact
from dh2._assembly.contact import Pair
from dh2._assembly.elements import Elements, corner
from dh2._native import simd
from dh2._native.compiler import inline, kernel, unsigned
from dh2._native.lists import Batch, Lists, append, collect
from dh2._native.simd import LANES
from dh2._native.triples import Triple
from dh2._native.vector_table import row

_LANE_BITS = LANES.bit_length() - 1
_LOW, _HIGH, _REACH, _ROWS = 0, 3, 6, 7  # the rows of a node; each lane is a child


class Reaching(NamedTuple):
    elements: Elements
    reach: Array  # (elements,)


class _Hierarchy(NamedTuple):
    """Boxes around consecutive elements. Child c of node n is node LANES·n + c of the level below."""

    nodes: Array  # (nodes, _ROWS, LANES)
    level_start: Array  # from the elements up


def _hierarchy(side: Reaching) -> _Hierarchy:
    boxes, levels = np.column_stack([*side.elements.boxes(), side.reach]), list[Array]()
    while not levels or len(boxes) > 1:
        padded = np.tile([1e100] * 3 + [-1e100] * 3 + [0], (round_up(len(boxes), LANES), 1))
        padded[: len(boxes)] = boxes
        children = padded.reshape(-1, LANES, _ROWS)
        levels.append(children.transpose(0, 2, 1))
        boxes = np.hstack([children[:, :, :_HIGH].min(axis=1), children[:, :, _HIGH:].max(axis=1)])
    return _Hierarchy(np.ascontiguousarray(np.concatenate(levels)), starts_of(np.array([len(each) for each in levels])))


@inline
def _children_within_reach(nodes: Array, node: int, low: Triple, high: Triple, reach: float) -> int:
    square = simd.zero(nodes)
    for axis in range(3):
        before, beyond = row(nodes, _ROWS * node + _LOW + axis), row(nodes, _ROWS * node + _HIGH + axis)
        gap = simd.larger(simd.larger(before - high[axis], low[axis] - beyond), 0.0)
        square += gap * gap
    furthest = simd.larger(row(nodes, _ROWS * node + _REACH), reach)
    return int(simd.lanes_less(square, furthest * furthest))


@kernel
def _find(x: Reaching, y: Reaching, boxes: _Hierarchy, mutual: bool, stack: Array, batch: Batch) -> None:
    count = 0
    for i in range(batch.first, batch.first + len(batch.end)):
        a, b, c = corner(x.elements, i, 0), corner(x.elements, i, 1), corner(x.elements, i, 2)
        low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
        high = max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2])
        stack[0, 0], stack[0, 1], depth = len(boxes.level_start) - 2, 0, 1
        while depth:
            depth -= 1
            level, node = stack[depth, 0], stack[depth, 1]
            found = _children_within_reach(boxes.nodes, boxes.level_start[level] + node, low, high, x.reach[i])
            while found:
                j, found = LANES * node + trailing_zeros(found), found & (found - 1)
                if mutual and (j + 1) << _LANE_BITS * level <= i:
                    continue
                if level:
                    stack[depth, 0], stack[depth, 1], depth = level - 1, j, depth + 1
                else:
                    pair = Pair(x.elements, unsigned(i), y.elements, unsigned(j))
                    gap = contact.least(contact.clearances(pair, contact.between(pair))[0])
                    count = append(batch, count, j) - (gap >= max(x.reach[pair.i], y.reach[pair.j]))
        batch.end[i - batch.first] = count


def close_elements(x: Reaching, y: Reaching, mutual: bool) -> Lists:
    """For each element of x, those of y that may be within reach. If `mutual`, only from itself on."""
    boxes = _hierarchy(y)
    return collect(
        lambda batch: _find(x, y, boxes, mutual, np.empty((LANES * len(boxes.level_start), 2), np.int64), batch),
        len(x.reach),
        512,
        "close elements",
    )
