"""Find the pairs of elements that are closer than the reach of either one's rule."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dh2._arrays import Array, round_up, starts_of
from dh2._element import contact
from dh2._element.contact import Pair
from dh2._element.points import Reaching
from dh2._element.table import SAG, Elements, corner
from dh2._native import simd
from dh2._native.compiler import inline, kernel, unsigned
from dh2._native.lists import Batch, Lists, append, collect
from dh2._native.simd import LANES
from dh2._native.triples import Triple, minus
from dh2._native.vector_table import row

_LANE_BITS = LANES.bit_length() - 1

# The rows of a node, in which each lane is a child:
_LOW = 0  # three: its box's lowest corner
_HIGH = 3  # three
_REACH = 6  # the longest within it
_ROWS = 7
_NO_CHILD = [1e100] * 3 + [-1e100] * 3 + [0]

_LEVEL, _NODE = range(2)  # the columns of the stack


class _Hierarchy(NamedTuple):
    """Boxes around consecutive elements. Child c of node n is node LANES·n + c of the level below."""

    nodes: Array  # (nodes, _ROWS, LANES)
    level_start: Array  # from the elements up


def _hierarchy(side: Reaching) -> _Hierarchy:
    boxes = np.column_stack([*side.elements.boxes(), side.reach])
    levels: list[Array] = []
    while not levels or len(boxes) > 1:
        padded = np.tile(_NO_CHILD, (round_up(len(boxes), LANES), 1))
        padded[: len(boxes)] = boxes
        children = padded.reshape(-1, LANES, _ROWS)
        levels.append(children.transpose(0, 2, 1))
        boxes = np.hstack([children[:, :, :_HIGH].min(axis=1), children[:, :, _HIGH:].max(axis=1)])
    level_start = starts_of(np.array([len(level) for level in levels]))
    return _Hierarchy(np.ascontiguousarray(np.concatenate(levels)), level_start)


@inline
def _box_of(elements: Elements, e: int) -> tuple[Triple, Triple]:
    a, b, c = corner(elements, e, 0), corner(elements, e, 1), corner(elements, e, 2)
    low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
    high = max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2])
    sag = elements.facts[e, SAG]
    return minus(low, (sag, sag, sag)), minus(high, (-sag, -sag, -sag))


@inline
def _children_within_reach(nodes: Array, node: int, low: Triple, high: Triple, reach: float) -> int:
    """A bit for each child whose box may be within reach of this one."""
    square = simd.zero(nodes)
    for axis in range(3):
        ahead = row(nodes, _ROWS * node + _LOW + axis) - high[axis]
        behind = low[axis] - row(nodes, _ROWS * node + _HIGH + axis)
        gap = simd.larger(simd.larger(ahead, behind), 0.0)
        square += gap * gap
    furthest = simd.larger(row(nodes, _ROWS * node + _REACH), reach)
    return int(simd.lanes_less(square, furthest * furthest))


@inline
def _is_out_of_reach(x: Reaching, i: int, y: Reaching, j: int) -> bool:
    pair = Pair(x.elements, unsigned(i), y.elements, unsigned(j))
    of_x, _ = contact.clearances(pair, contact.between(pair))
    return bool(contact.least(of_x) >= max(x.reach[pair.i], y.reach[pair.j]))


@kernel
def _find(x: Reaching, y: Reaching, boxes: _Hierarchy, mutual: bool, stack: Array, batch: Batch) -> None:
    """Walk down y's boxes for each element of x."""
    count = 0
    for i in range(batch.first, batch.first + len(batch.end)):
        low, high = _box_of(x.elements, i)
        stack[0, _LEVEL] = len(boxes.level_start) - 2
        stack[0, _NODE] = 0
        depth = 1
        while depth:
            depth -= 1
            level = stack[depth, _LEVEL]
            node = stack[depth, _NODE]
            children = _children_within_reach(boxes.nodes, boxes.level_start[level] + node, low, high, x.reach[i])
            while children:
                child = LANES * node + trailing_zeros(children)
                children &= children - 1
                ends_before_i = (child + 1) << _LANE_BITS * level <= i
                if mutual and ends_before_i:
                    continue
                if level:
                    stack[depth, _LEVEL] = level - 1
                    stack[depth, _NODE] = child
                    depth += 1
                else:  # taking it back spares a branch that no processor could predict
                    count = append(batch, count, child) - _is_out_of_reach(x, i, y, child)
        batch.end[i - batch.first] = count


def close_elements(x: Reaching, y: Reaching, mutual: bool) -> Lists:
    """For each element of x, those of y that may be within reach. If `mutual`, only from itself on."""
    boxes = _hierarchy(y)

    def fill(batch: Batch) -> None:
        stack = np.empty((LANES * len(boxes.level_start), 2), np.int64)
        _find(x, y, boxes, mutual, stack, batch)

    return collect(fill, len(x.reach), 512, "close elements")
