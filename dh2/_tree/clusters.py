"""The cluster tree, as flat arrays a level.

"Tree order" lists the unknowns so that every cluster is a range. A cluster's own unknowns, those
that went to none of its children, come first in its range. A leaf owns all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, expand, run_starts, starts_of

STAYS = -1


@dataclass(frozen=True)
class Level:
    start: Array  # (clusters,) in tree order
    count: Array  # (clusters,)
    own: Array  # (clusters,)
    parent: Array  # (clusters,) on the level above
    position: Array  # (clusters,) which of its parent's children it is
    child_start: Array  # (clusters + 1,) on the level below


@dataclass(frozen=True)
class Tree:
    order: Array  # the unknown at each place of tree order
    levels: tuple[Level, ...]

    def sum_over(self, level: int, values: Array) -> Array:
        """For each cluster, the sum of a value given for each unknown."""
        clusters = self.levels[level]
        places, _ = expand(clusters.start, clusters.count)
        return np.add.reduceat(values[self.order[places]], starts_of(clusters.count)[:-1])


Split = Callable[[int, Array, Array, Array], Array]
"""(level, unknowns by cluster, their cluster, each cluster's first) → each one's child, or STAYS."""


def grow(size: int, split: Split) -> Tree:
    order, levels = np.arange(size), list[Level]()
    start, count = np.zeros(1, np.int64), np.array([size])
    parent = position = np.zeros(1, np.int64)
    while len(start):
        places, cluster = expand(start, count)
        child = split(len(levels), order[places], cluster, starts_of(count)[:-1])
        keys = cluster * 9 + child + 1
        sorting = np.argsort(keys.astype(np.min_scalar_type(9 * len(start))), kind="stable")  # short keys sort fastest
        order[places], child = order[places[sorting]], child[sorting]
        runs = run_starts(cluster, child)
        first, length = runs[:-1][child[runs[:-1]] != STAYS], np.diff(runs)[child[runs[:-1]] != STAYS]
        own = np.bincount(cluster[child == STAYS], minlength=len(start))
        children = starts_of(np.bincount(cluster[first], minlength=len(start)))
        levels.append(Level(start, count, own, parent, position, children))
        start, count, parent, position = places[first], length, cluster[first], child[first]
    return Tree(order, tuple(levels))
