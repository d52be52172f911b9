"""Composite Gauss rules on [0, 1] that keep clear of given complex singularities, and where those are."""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.rules import gauss
from dh2._native.compiler import inline, inner
from dh2._native.triples import Triple, cross, dot, minus, moved

# Each interval is the longest around which the ellipse of this major axis is free: a Bernstein ratio of 2.
_AXIS = 1.25
_MOST_ORDER, _MOST_POLES, MOST_NODES = 24, 16, 4096
_GAUSS = np.stack([np.pad(gauss(n), ((0, _MOST_ORDER - n), (0, 0))) for n in range(1, _MOST_ORDER + 1)])
NODE, NODE_WEIGHT = range(2)
_REAL, _IMAGINARY = range(2)


class Line(NamedTuple):
    gauss: Array  # (orders, orders, 2)
    poles: Array  # (_MOST_POLES, 2)
    nodes: Array  # (MOST_NODES, 2)


class Grading(NamedTuple):
    accuracy: float
    strength: float  # an interval that is a share h of the whole holds at most h^strength of the singular part
    shortest: float  # an interval this short is not divided
    wave_degree: float  # the degree that the oscillation needs on the whole


def line() -> Line:
    return Line(_GAUSS.copy(), np.zeros((_MOST_POLES, 2)), np.zeros((MOST_NODES, 2)))


@inline
def add_zero(work: Line, count: int, start: Triple, step: Triple) -> int:
    """Add the t at which the squared length of start + t·step vanishes. Returns the new count."""
    square = dot(step, step)
    if square < 1e-200:
        return count
    across = cross(start, step)
    work.poles[count, _REAL] = -dot(start, step) / square
    work.poles[count, _IMAGINARY] = math.sqrt(dot(across, across)) / square
    return count + 1


@inline
def add_passing(work: Line, count: int, path: tuple[Triple, Triple], edge: tuple[Triple, Triple]) -> int:
    """Add where a path passes an edge's start, and its inside. Both are given as (start, step)."""
    offset = minus(path[0], edge[0])
    count = add_zero(work, count, offset, path[1])
    more = add_zero(work, count, cross(offset, edge[1]), cross(path[1], edge[1]))
    foot = dot(moved(offset, path[1], work.poles[count, _REAL]), edge[1])
    return more if 0 < foot < dot(edge[1], edge[1]) else count


@inner
def grade(work: Line, count: int, grading: Grading) -> int:
    """Set `nodes` for the first `count` poles. Returns how many there are."""
    start, made, poles = 0.0, 0, work.poles
    while start < 1:
        size = 1 - start
        for p in range(count):
            ahead, aside = poles[p, _REAL] - start, poles[p, _IMAGINARY]
            size = min(size, (_AXIS * math.sqrt(ahead * ahead + aside * aside) - ahead) * (2 / (_AXIS**2 - 1)))
        size = max(size, grading.shortest)
        if size >= 1 - start or made > MOST_NODES - 3 * _MOST_ORDER:
            size = 1 - start
        axis = 100.0
        for p in range(count):
            ahead, aside = poles[p, _REAL] - start, poles[p, _IMAGINARY] * poles[p, _IMAGINARY]
            axis = min(
                axis, (math.sqrt(ahead * ahead + aside) + math.sqrt((ahead - size) * (ahead - size) + aside)) / size
            )
        axis = max(axis, _AXIS)
        degree = (grading.strength * math.log(size) - math.log(grading.accuracy)) / math.log(
            axis + math.sqrt(axis * axis - 1)
        )
        order = min(int(max(degree + 1, grading.wave_degree * math.sqrt(math.sqrt(size)))) // 2 + 1, _MOST_ORDER)
        for q in range(order):
            work.nodes[made + q, NODE] = start + size * work.gauss[order - 1, q, NODE]
            work.nodes[made + q, NODE_WEIGHT] = size * work.gauss[order - 1, q, NODE_WEIGHT]
        start, made = 1.0 if size == 1 - start else start + size, made + order
    return made
