"""Which node of a curved cell is which.

Formats and their writers disagree on the order of the nodes, but the places are always those of an even lattice. So
each column of nodes is matched with the place that it is nearest to, over many cells at once. A place is given by its
weights on the cell's corners.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dh2._arrays import Array, some_of
from dh2._mesh.formats.content import FACE, HEXAHEDRON, LINE, PYRAMID, TETRA, WEDGE, Block

_HIGHEST_ORDER = 10
_MOST_NODES = (_HIGHEST_ORDER + 1) ** 3
_SAMPLED_CELLS = 64


def _segment(order: int) -> list[list[float]]:
    return [[1 - step / order, step / order] for step in range(order + 1)] if order else [[0.5, 0.5]]


def _simplex(order: int, corner_count: int) -> list[list[float]]:
    steps = itertools.product(range(order + 1), repeat=corner_count)
    return [[step / order for step in each] for each in steps if sum(each) == order]


def _square(order: int) -> list[list[float]]:
    return [[a * c, b * c, b * d, a * d] for (a, b), (c, d) in itertools.product(_segment(order), repeat=2)]


def _extruded(base: list[list[float]], order: int) -> list[list[float]]:
    return [[weight * share for share in level for weight in place] for level in _segment(order) for place in base]


def _pyramid(order: int) -> list[list[float]]:
    return [
        [weight * (1 - level / order) for weight in place] + [level / order]
        for level in range(order + 1)
        for place in _square(order - level)
    ]


@functools.cache
def _places(kind: str, corner_count: int, order: int) -> Array:
    """(places, corners), without the corners' own. A line's or a face's begin with each side's, in turn."""
    if kind in (LINE, TETRA) or corner_count == 3:
        listed = _simplex(order, corner_count)
    elif kind == PYRAMID:
        listed = _pyramid(order)
    elif kind in (WEDGE, HEXAHEDRON):
        listed = _extruded(_simplex(order, 3) if kind == WEDGE else _square(order), order)
    else:
        listed = _square(order)
    places: Array = np.array(listed)
    places = np.delete(places, places.max(axis=1) == 1, axis=0)
    if kind not in (LINE, FACE):
        return places

    shares = np.arange(1, order)[:, None] / order
    corners = np.eye(corner_count)
    sides = range(corner_count if kind == FACE else 1)
    on_sides = [(1 - shares) * corners[side] + shares * corners[(side + 1) % corner_count] for side in sides]
    return np.concatenate([*on_sides, places[~is_on_an_edge(places)]])


def is_on_an_edge(places: Array) -> Array:
    return np.asarray((places > 0).sum(axis=1) <= 2)


class Lattice(NamedTuple):
    order: int
    places: Array  # (places, corners)
    column: Array  # of each place, among the cells' other nodes; or -1


def lattice_of(block: Block, points: Array) -> Lattice | None:
    """Of a block of curved cells, unless they are of no known kind."""
    assert block.others is not None
    corner_count = block.corners.shape[1]
    count = block.others.shape[1]
    if count > _MOST_NODES or (block.kind == FACE and corner_count > 4):
        return None
    matches = [_matched(block, points, order) for order in _orders_with(block.kind, corner_count, count)]
    return min(matches, key=lambda match: match[0])[1]


def _orders_with(kind: str, corner_count: int, count: int) -> list[int]:
    """Those whose lattice has so many places, in all or on its edges. Any other number is a part of the second's."""
    orders = []
    for order in range(2, _HIGHEST_ORDER + 1):
        places = _places(kind, corner_count, order)
        if is_on_an_edge(places).sum() > count:
            break
        if count in (len(places), is_on_an_edge(places).sum()):
            orders.append(order)
    return orders or [2]


def _matched(block: Block, points: Array, order: int) -> tuple[float, Lattice]:
    """The best match with one order's places, and its mean squared distance."""
    assert block.others is not None
    places = _places(block.kind, block.corners.shape[1], order)
    on_edges = np.flatnonzero(is_on_an_edge(places))
    if block.others.shape[1] == len(on_edges):
        places = places[on_edges]
    distances = _squared_distances(block, points, places)

    column = np.full(len(places), -1)
    known = 0
    if block.sides_first and block.kind in (LINE, FACE) and block.others.shape[1] >= len(on_edges):
        known = len(on_edges)
        column[:known] = np.arange(known)
    place, found = linear_sum_assignment(distances[known:, known:])
    column[known + place] = known + found
    is_there = column >= 0
    return float(distances[is_there, column[is_there]].mean()), Lattice(order, places, column)


def _squared_distances(block: Block, points: Array, places: Array) -> Array:
    """(places, columns): their mean over some cells, each in its own size."""
    assert block.others is not None
    is_there = block.others >= 0
    sample = np.union1d(some_of(len(is_there), _SAMPLED_CELLS), is_there.argmax(axis=0))
    is_there = is_there[sample]
    corners = points[block.corners[sample]]
    origins = corners[:, :1]
    sizes = np.abs(corners - origins).max(axis=(1, 2), keepdims=True) + 1e-100
    expected = places @ ((corners - origins) / sizes)
    given = np.where(is_there[:, :, None], (points[block.others[sample]] - origins) / sizes, 0).clip(-1e6, 1e6)

    squares = (expected**2).sum(axis=2).T @ is_there + (given**2).sum(axis=(0, 2))
    products = np.tensordot(expected, given, axes=([0, 2], [0, 2]))
    return np.asarray((squares - 2 * products) / np.maximum(is_there.sum(axis=0), 1))
