"""Composite Gauss rules on [0, 1] that keep clear of given complex singularities, and where those are."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element.rules import gauss
from dh2._native.compiler import inline, inner
from dh2._native.triples import Triple, cross, dot, minus, moved

# Each interval is the longest around which the ellipse of this major axis is free: a Bernstein ratio of 2.
_AXIS = 1.25
_MOST_ORDER = 24
_MOST_POLES = 16
MOST_NODES = 4096
_GAUSS = np.stack([np.pad(gauss(n), ((0, _MOST_ORDER - n), (0, 0))) for n in range(1, _MOST_ORDER + 1)])

NODE, NODE_WEIGHT = range(2)
_REAL, _IMAGINARY = range(2)


class Line(NamedTuple):
    """The scratch in which one rule is made."""

    gauss: Array  # (orders, orders, 2)
    poles: Array  # (_MOST_POLES, 2)
    nodes: Array  # (MOST_NODES, 2)


class Grading(NamedTuple):
    """What a rule must achieve."""

    accuracy: float
    strength: float  # an interval that is a share h of the whole holds at most h^strength of the singular part
    shortest: float  # an interval this short is not divided
    wave_degree: float  # the degree that the oscillation needs on the whole


def line() -> Line:
    return Line(_GAUSS.copy(), np.zeros((_MOST_POLES, 2)), np.zeros((MOST_NODES, 2)))


@inline
def add_zero(work: Line, count: int, start: Triple, step: Triple) -> int:
    """Add as a pole the t at which the squared length of start + t·step vanishes. Returns the new count."""
    square = dot(step, step)
    if square < 1e-200:
        return count
    across = cross(start, step)
    work.poles[count, _REAL] = -dot(start, step) / square
    work.poles[count, _IMAGINARY] = math.sqrt(dot(across, across)) / square
    return count + 1


@inline
def add_passing(work: Line, count: int, path: tuple[Triple, Triple], edge: tuple[Triple, Triple]) -> int:
    """Add as poles where a path passes an edge's start, and its inside. Both are given as (start, step)."""
    path_start, path_step = path
    edge_start, edge_step = edge
    offset = minus(path_start, edge_start)
    count = add_zero(work, count, offset, path_step)

    # The pole of the edge's whole line counts only if the path passes that line within the edge.
    with_line = add_zero(work, count, cross(offset, edge_step), cross(path_step, edge_step))
    foot = dot(moved(offset, path_step, work.poles[count, _REAL]), edge_step)
    return with_line if 0 < foot < dot(edge_step, edge_step) else count


@inline
def _longest_free_interval(poles: Array, count: int, start: float) -> float:
    size = 1 - start
    for p in range(count):
        ahead = poles[p, _REAL] - start
        aside = poles[p, _IMAGINARY]
        size = min(size, (_AXIS * math.sqrt(ahead * ahead + aside * aside) - ahead) * (2 / (_AXIS**2 - 1)))
    return size


@inline
def _bernstein_ratio(poles: Array, count: int, start: float, size: float) -> float:
    """Of the largest ellipse round an interval that holds no pole. Gauss's error falls by it with each degree."""
    axis = 100.0
    for p in range(count):
        ahead = poles[p, _REAL] - start
        aside_squared = poles[p, _IMAGINARY] * poles[p, _IMAGINARY]
        to_start = math.sqrt(ahead * ahead + aside_squared)
        to_end = math.sqrt((ahead - size) * (ahead - size) + aside_squared)
        axis = min(axis, (to_start + to_end) / size)
    axis = max(axis, _AXIS)
    return axis + math.sqrt(axis * axis - 1)


@inner
def grade(work: Line, count: int, grading: Grading) -> int:
    """Set `work.nodes` to a rule that keeps clear of the first `count` poles. Returns how many nodes it has."""
    start = 0.0
    made = 0
    while start < 1:
        size = max(_longest_free_interval(work.poles, count, start), grading.shortest)
        is_last = size >= 1 - start or made > MOST_NODES - 3 * _MOST_ORDER
        if is_last:
            size = 1 - start

        needed_gain = grading.strength * math.log(size) - math.log(grading.accuracy)
        for_poles = needed_gain / math.log(_bernstein_ratio(work.poles, count, start, size))
        for_wave = grading.wave_degree * math.sqrt(math.sqrt(size))
        order = min(int(max(for_poles + 1, for_wave)) // 2 + 1, _MOST_ORDER)

        for q in range(order):
            work.nodes[made + q, NODE] = start + size * work.gauss[order - 1, q, NODE]
            work.nodes[made + q, NODE_WEIGHT] = size * work.gauss[order - 1, q, NODE_WEIGHT]
        made += order
        start = 1.0 if is_last else start + size
    return made
