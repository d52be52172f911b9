"""The cluster tree, as flat arrays a level.

Its items are quadrature points, or for the pure scheme unknowns. "Tree order" lists them so that every cluster is a
range. Leaves are numbered in that order, whatever their levels.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, starts_of


@dataclass(frozen=True)
class Level:
    start: Array  # (clusters,) in tree order
    count: Array  # (clusters,)
    parent: Array  # (clusters,) on the level above
    child_start: Array  # (clusters + 1,) on the level below

    @functools.cached_property
    def is_leaf(self) -> Array:
        return np.asarray(np.diff(self.child_start) == 0)


@dataclass(frozen=True)
class Tree:
    order: Array  # the item at each place of tree order
    levels: tuple[Level, ...]

    @staticmethod
    def of(order: Array, clusters: list[tuple[Array, Array, Array]]) -> "Tree":
        """From each level's starts, counts and parents."""
        below = [parent for _, _, parent in clusters[1:]] + [np.zeros(0, np.int64)]
        children = [np.bincount(parent, minlength=len(here[0])) for here, parent in zip(clusters, below, strict=True)]
        return Tree(order, tuple(Level(*here, starts_of(n)) for here, n in zip(clusters, children, strict=True)))

    @functools.cached_property
    def leaf_start(self) -> Array:
        """(leaves + 1,) in tree order."""
        return np.sort(np.concatenate([*(level.start[level.is_leaf] for level in self.levels), [len(self.order)]]))

    def leaves(self, level: int) -> tuple[Array, Array]:
        """Each cluster's first leaf, and the one after its last."""
        here = self.levels[level]
        return np.searchsorted(self.leaf_start, here.start), np.searchsorted(self.leaf_start, here.start + here.count)

    def leaf_of_each(self) -> Array:
        """(items,)."""
        leaf = np.empty(len(self.order), np.int64)
        leaf[self.order] = np.repeat(np.arange(len(self.leaf_start) - 1), np.diff(self.leaf_start))
        return leaf

    def sum_over(self, level: int, values: Array) -> Array:
        """For each cluster, the sum of a value that is given for each item, in tree order."""
        here = self.levels[level]
        bounds = np.column_stack([here.start, here.start + here.count]).ravel()
        return np.add.reduceat(values, bounds[: -1 if bounds[-1] == len(values) else None])[::2]
