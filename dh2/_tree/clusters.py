"""The cluster tree, as flat arrays a level.

Its items are quadrature points, or for the pure scheme unknowns. "Tree order" lists them so that every cluster is a
range. Leaves are numbered in that order, whatever their levels.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, starts_of


@dataclass(frozen=True)
class Clusters:
    """One level's, before their children are known."""

    start: Array
    count: Array
    parent: Array

    @staticmethod
    def root(items: int) -> "Clusters":
        return Clusters(np.zeros(1, np.int64), np.array([items]), np.zeros(1, np.int64))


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
    def of(order: Array, clusters: list[Clusters]) -> "Tree":
        """From each level's clusters, the root first."""
        parents_below = [below.parent for below in clusters[1:]] + [np.zeros(0, np.int64)]
        levels = []
        for here, parents in zip(clusters, parents_below, strict=True):
            child_counts = np.bincount(parents, minlength=len(here.start))
            levels.append(Level(here.start, here.count, here.parent, starts_of(child_counts)))
        return Tree(order, tuple(levels))

    @functools.cached_property
    def leaf_start(self) -> Array:
        """(leaves + 1,) in tree order."""
        return np.sort(np.concatenate([*(level.start[level.is_leaf] for level in self.levels), [len(self.order)]]))

    def leaves(self, level: int) -> tuple[Array, Array]:
        """Each cluster's first leaf, and the one after its last."""
        here = self.levels[level]
        return np.searchsorted(self.leaf_start, here.start), np.searchsorted(self.leaf_start, here.start + here.count)

    def leaf_of_each(self) -> Array:
        """(items,): the leaf that each is in."""
        leaf = np.empty(len(self.order), np.int64)
        leaf[self.order] = np.repeat(np.arange(len(self.leaf_start) - 1), np.diff(self.leaf_start))
        return leaf

    def leaf_levels(self) -> Array:
        """(leaves,): the level that each is on."""
        levels = np.zeros(len(self.leaf_start) - 1, np.int64)
        for depth, level in enumerate(self.levels):
            first_leaf, _ = self.leaves(depth)
            levels[first_leaf[level.is_leaf]] = depth
        return levels

    def sum_over(self, level: int, values: Array) -> Array:
        """For each cluster, the sum of a value that is given for each item, in tree order."""
        here = self.levels[level]
        bounds = np.column_stack([here.start, here.start + here.count]).ravel()
        if bounds[-1] == len(values):  # `reduceat` goes to the end by itself, and takes no such index
            bounds = bounds[:-1]
        return np.add.reduceat(values, bounds)[::2]
