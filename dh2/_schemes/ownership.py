"""Which rank has what. This is all arithmetic on the tree, which every rank has, so it needs no message.

A rank owns a run of leaves, with their bases and their panels of the near field. Every step is linear, so it takes its
own leaves' share of the coefficients all the way up the tree, and down again. A cell that several ranks have leaves in
is coupled by one of them for each direction. Before the couplings they send their shares, and afterwards their results.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, distinct, expand, starts_of
from dh2._schemes.cover import Cover
from dh2._schemes.scheme import COLUMNS, ROWS, Layout
from dh2._schemes.slots import Slots, block_slots, tree_of, used_slots
from dh2._tree.blocks import near_pairs

_A_MULTIPLICATION = 0.01  # of a stored entry, which is a cost in memory as well as in time


class Traffic(NamedTuple):
    """The coefficients of each slot go from one rank to another."""

    slot: Array
    sender: Array
    receiver: Array


class Division(NamedTuple):
    """Of one level."""

    spans: tuple[tuple[Array, Array], ...]  # for each side's slots: the first rank with leaves there, and their number
    worker: Array  # the rank of each block
    traffic: tuple[Traffic, Traffic]  # of the rows' coefficients, and of the columns'

    def has_leaves(self, side: int, rank: int) -> Array:
        first, count = self.spans[side]
        return np.asarray((first <= rank) & (rank < first + count))

    def holds(self, side: int, rank: int) -> Array:
        held, (slot, sender, receiver) = self.has_leaves(side, rank), self.traffic[side]
        held[slot[(sender == rank) | (receiver == rank)]] = True
        return held


@dataclass(frozen=True)
class Ownership:
    bounds: Array  # (ranks + 1,) into the leaves
    rank: int

    @property
    def count(self) -> int:
        return len(self.bounds) - 1

    def patches(self, cover: Cover) -> slice:
        return slice(*cover.first_patch[self.bounds[self.rank : self.rank + 2]].tolist())

    def owners(self, cover: Cover) -> Array:
        """An unknown belongs to the rank that has its home."""
        return np.asarray(np.searchsorted(cover.first_patch[self.bounds[:-1]], cover.side.patches.home, "right") - 1)

    def division(self, layout: Layout, level: int, slots: tuple[Slots, Slots]) -> Division:
        spans, none = [], np.zeros(0, np.int64)
        for side in (ROWS, COLUMNS):
            first, after = (each[slots[side].cluster] for each in tree_of(layout, side).leaves(level))
            low, high = (np.searchsorted(self.bounds, leaf, "right") - 1 for leaf in (first, after - 1))
            spans.append((low, high - low + 1))
        target, source = (
            block_slots(layout, side, level, slots[side]) if level < len(layout.blocks.far) else none
            for side in (ROWS, COLUMNS)
        )
        coupler = spans[ROWS][0] + slots[ROWS].direction % spans[ROWS][1]
        written, (read, reader) = (
            distinct(target),
            np.divmod(distinct(source * self.count + coupler[target]), self.count),
        )
        (receiver, a), (sender, b) = (
            expand(low[at], count[at]) for (low, count), at in zip(spans, (written, read), strict=True)
        )
        down, up = Traffic(written[a], coupler[written[a]], receiver), Traffic(read[b], sender, reader[b])
        down, up = (Traffic(*(column[each.sender != each.receiver] for column in each)) for each in (down, up))
        return Division(tuple(spans), coupler[target], (down, up))


class Costs(NamedTuple):
    """Expected, for each leaf."""

    entries: Array  # that are stored
    multiplications: Array  # with the shared matrices

    def bounds(self, ranks: int) -> Array:
        before = np.concatenate([[0], np.cumsum(self.entries + _A_MULTIPLICATION * self.multiplications + 1)])
        return np.asarray(np.searchsorted((before[1:] + before[:-1]) / 2, np.linspace(0, before[-1], ranks + 1)))


def costs_of(layout: Layout, covers: tuple[Cover, Cover], ways: int, derivatives: bool) -> Costs:
    rows, columns = covers
    heights, widths = (each.side.patches.heights() for each in covers)
    neighbours = near_pairs(layout.blocks, (rows.first_patch, columns.first_patch), rows is columns)
    repeats = widths.sum() / len(columns.side.patches.order)  # a panel has each unknown once
    near = ways * heights * np.diff(starts_of(widths[neighbours.items])[neighbours.start]) / repeats**0.7
    entries, of_leaves = np.add.reduceat(near, rows.first_patch[:-1]), np.add.reduceat(heights, rows.first_patch[:-1])
    steps = np.zeros(len(entries) + 1)
    for level, slots in enumerate(used_slots(layout, ROWS)):
        (first, after), rank = (
            rows.tree.leaves(level),
            layout.expected_sizes(level, derivatives)[0] if len(slots.cluster) else 0,
        )
        leaf = first[slots.cluster[rows.tree.levels[level].is_leaf[slots.cluster]]]
        entries += rank * ways * of_leaves * np.bincount(leaf, minlength=len(entries))
        used = [slots.cluster[slots.child]] * 2 + [far.target for far in layout.blocks.far[level : level + 1]]
        each = rank**2 * np.bincount(np.concatenate(used), minlength=len(first)) / (after - first)
        steps += np.bincount(first, each, len(steps)) - np.bincount(after, each, len(steps))
    return Costs(entries, np.maximum(steps.cumsum()[:-1], 0))
