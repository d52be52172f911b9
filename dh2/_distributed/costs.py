"""What each leaf is expected to cost, so that ranks can take equal shares."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._helmholtz.form import Form
from dh2._schemes.cover import Covers
from dh2._schemes.scheme import Layout
from dh2._schemes.slots import used_slots
from dh2._tree.blocks import ROWS

_A_MULTIPLICATION = 0.01  # of a stored entry, which is a cost in memory as well as in time


class Costs(NamedTuple):
    """For each leaf."""

    entries: Array  # that are stored
    multiplications: Array  # with the shared matrices

    def bounds(self, count: int) -> Array:
        """(count + 1,): where to cut the leaves into so many runs of equal cost."""
        before = np.concatenate([[0], np.cumsum(self.entries + _A_MULTIPLICATION * self.multiplications + 1)])
        middles = (before[1:] + before[:-1]) / 2
        return np.asarray(np.searchsorted(middles, np.linspace(0, before[-1], count + 1)))


def _near_entries(layout: Layout, covers: Covers, matrices: int) -> Array:
    """For each patch of the rows."""
    columns = covers.columns.side.patches
    neighbours = covers.neighbours(layout.blocks)
    their_rows = np.diff(starts_of(columns.heights()[neighbours.items])[neighbours.start])
    rows_an_unknown = columns.heights().sum() / len(columns.order)  # but a panel has each unknown once
    return np.asarray(matrices * covers.rows.side.patches.heights() * their_rows / rows_an_unknown**0.7)


def costs_of(layout: Layout, covers: Covers, form: Form) -> Costs:
    tree = covers.rows.tree
    first_patch = covers.rows.first_patch[:-1]
    matrices = form.matrix_count(covers.mutual)
    entries = np.add.reduceat(_near_entries(layout, covers, matrices), first_patch)
    leaf_rows = np.add.reduceat(covers.rows.side.patches.heights(), first_patch)

    # A cluster's products are spread evenly over its leaves. These are their differences from one leaf to the next.
    differences = np.zeros(len(entries) + 1)
    for level, slots in enumerate(used_slots(layout, ROWS)):
        if not len(slots.cluster):
            continue
        rank, _ = layout.expected_sizes(level, form.has_derivatives)
        first_leaf, after_last_leaf = tree.leaves(level)
        leaf_of_slot = first_leaf[slots.cluster[tree.levels[level].is_leaf[slots.cluster]]]
        entries += rank * matrices * leaf_rows * np.bincount(leaf_of_slot, minlength=len(entries))

        transfers = 2 * np.bincount(slots.cluster[slots.child], minlength=len(first_leaf))
        couplings = np.bincount(layout.blocks.far[level].target, minlength=len(first_leaf))
        for_each_leaf = rank**2 * (transfers + couplings) / (after_last_leaf - first_leaf)
        begun = np.bincount(first_leaf, for_each_leaf, len(differences))
        differences += begun - np.bincount(after_last_leaf, for_each_leaf, len(differences))
    return Costs(entries, np.maximum(differences.cumsum()[:-1], 0))
