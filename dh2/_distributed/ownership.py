"""Which rank has what. This is all arithmetic on the tree, which every rank has, so it needs no message.

A rank owns a run of leaves, with their bases and their panels of the near field. Every step is linear, so it takes its
own leaves' share of the coefficients all the way up the tree, and down again. A cell that several ranks have leaves in
is coupled by one of them for each direction. Before the couplings they send their shares, and afterwards their results.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, distinct, expand
from dh2._assembly.near_field import NearField
from dh2._assembly.patches import Patches
from dh2._assembly.pattern import Needed
from dh2._native.lists import Lists
from dh2._plan.stages import GRANULE, Exchange, Routes, Shapes, Stage
from dh2._schemes.cover import Cover, Covers
from dh2._schemes.places import Numbering, Places
from dh2._schemes.scheme import Layout
from dh2._schemes.slots import block_slots, used_slots
from dh2._tree.blocks import COLUMNS, ROWS, Partition


@dataclass(frozen=True)
class Span:
    """For each slot, the ranks that have leaves in its cluster."""

    first: Array
    count: Array


class Traffic(NamedTuple):
    """The coefficients of each slot go from one rank to another."""

    slot: Array
    sender: Array
    receiver: Array

    def between_ranks(self) -> "Traffic":
        """Without what a rank would send to itself."""
        travels = self.sender != self.receiver
        return Traffic(self.slot[travels], self.sender[travels], self.receiver[travels])


class Division(NamedTuple):
    """Of one level's slots and blocks among the ranks."""

    spans: tuple[Span, Span]  # by side
    coupler: Array  # the rank of each block
    traffic: tuple[Traffic, Traffic]  # by side

    def has_leaves(self, side: int, rank: int) -> Array:
        span = self.spans[side]
        return np.asarray((span.first <= rank) & (rank < span.first + span.count))

    def holds(self, side: int, rank: int) -> Array:
        """Which slots a rank has coefficients for."""
        slot, sender, receiver = self.traffic[side]
        held = self.has_leaves(side, rank)
        held[slot[(sender == rank) | (receiver == rank)]] = True
        return held


@dataclass(frozen=True)
class RankOwnership:
    """One rank's `Ownership`."""

    bounds: Array  # (ranks + 1,) into the leaves
    rank: int

    @property
    def owner_count(self) -> int:
        return len(self.bounds) - 1

    def patches(self, cover: Cover) -> slice:
        return slice(*cover.first_patch[self.bounds[self.rank : self.rank + 2]].tolist())

    def near_field(self, blocks: Partition, covers: Covers, needed: Needed | None) -> NearField:
        own = self.patches(covers.rows)
        start, items = covers.neighbours(blocks, needed)
        start = start.clip(start[own.start], start[own.stop])
        neighbours = Lists(start - start[0], items[start[0] : start[-1]].copy())

        space, _, patches = covers.rows.side
        has_row_here = np.zeros(space.size + 1, bool)
        has_row_here[patches.rows.within(own).items] = True
        in_supports = across(np.logical_or, has_row_here[space.unknown])
        if not in_supports.any():  # a rank may have nothing, and the search needs something
            in_supports[0] = True
        needed = Needed(in_supports, needed.columns if needed else np.ones(len(in_supports), bool))
        return NearField(covers.rows.side, covers.columns.side, neighbours, covers.mutual, needed, own)

    def places(self, covers: Covers, near: Shapes) -> Places:
        of_columns = covers.columns.side.patches
        columns = _numbering(of_columns, self.patches(covers.columns), _are_read(near, len(of_columns.order)))
        if covers.mutual:
            return Places.of(columns, columns)
        of_rows = covers.rows.side.patches
        return Places.of(_numbering(of_rows, self.patches(covers.rows), np.zeros(len(of_rows.order), bool)), columns)

    def tree_share(self, layout: Layout) -> "_RankShare":
        levels = range(len(used_slots(layout, ROWS)))
        return _RankShare([self.division(layout, level) for level in levels], self.rank, layout.blocks.symmetric)

    def owners(self, covers: Covers) -> tuple[Array, Array]:
        return self._owners(covers.rows), self._owners(covers.columns)

    def _owners(self, cover: Cover) -> Array:
        """An unknown belongs to the rank that has its home."""
        return np.asarray(np.searchsorted(cover.first_patch[self.bounds[:-1]], cover.side.patches.home, "right") - 1)

    def division(self, layout: Layout, level: int) -> Division:
        rows = self._span(layout, ROWS, level)
        columns = self._span(layout, COLUMNS, level)
        target = block_slots(layout, ROWS, level)
        source = block_slots(layout, COLUMNS, level)
        coupler = rows.first + used_slots(layout, ROWS)[level].direction % rows.count  # of each of the rows' slots

        # A slot's coupler sends its result to all ranks that have leaves there.
        written = distinct(target)
        receiver, which = expand(rows.first[written], rows.count[written])
        down = Traffic(written[which], coupler[written[which]], receiver)

        # And those that have leaves in a source send their shares to all who couple it.
        read, reader = np.divmod(distinct(source * self.owner_count + coupler[target]), self.owner_count)
        sender, which = expand(columns.first[read], columns.count[read])
        up = Traffic(read[which], sender, reader[which])
        return Division((rows, columns), coupler[target], (down.between_ranks(), up.between_ranks()))

    def _span(self, layout: Layout, side: int, level: int) -> Span:
        cluster = used_slots(layout, side)[level].cluster
        first_leaf, after_last_leaf = layout.blocks.tree(side).leaves(level)
        first = np.searchsorted(self.bounds, first_leaf[cluster], "right") - 1
        last = np.searchsorted(self.bounds, after_last_leaf[cluster] - 1, "right") - 1
        return Span(first, last - first + 1)


def _are_read(panels: Shapes, size: int) -> Array:
    """Which of so many columns lie in a range of these panels."""
    begun = np.bincount(panels.column, minlength=size + 1)
    ended = np.bincount(panels.column + panels.length, minlength=size + 1)
    return np.asarray((begun - ended).cumsum()[:size] > 0)


def _numbering(patches: Patches, own: slice, is_met: Array) -> Numbering:
    """Of the unknowns that have rows in the own patches, and those at the places `is_met`."""
    places = patches.place[patches.rows.within(own).items]
    is_met[places] = True
    kept = np.flatnonzero(is_met)
    return Numbering(patches.order[kept], np.searchsorted(kept, places), int(patches.rows.start[own.start]), kept)


class _RankShare:
    """One rank's `TreeShare`."""

    def __init__(self, levels: list[Division], rank: int, symmetric: bool) -> None:
        self._levels = levels
        self._rank = rank
        self._symmetric = symmetric

    def held(self, side: int, level: int) -> Array:
        division = self._levels[level]
        if self._symmetric:  # sides that share their leaf bases must number their slots alike
            return np.asarray(division.holds(ROWS, self._rank) | division.holds(COLUMNS, self._rank))
        return division.holds(side, self._rank)

    def blocks(self, level: int) -> Array:
        return np.asarray(self._levels[level].coupler == self._rank)

    def transfers(self, side: int, level: int, child: Array) -> Array:
        return np.asarray(self._levels[level].has_leaves(side, self._rank)[child])

    def exchange(self, side: int, places: list[Array]) -> list[Stage]:
        traffic = [division.traffic[side] for division in self._levels]
        sent = self._routes(traffic, places)
        received = self._routes([Traffic(slot, receiver, sender) for slot, sender, receiver in traffic], places)
        return [Exchange("exchange", sent, received, ends=False), Exchange("exchange", sent, received, ends=True)]

    def _routes(self, levels: list[Traffic], places: list[Array]) -> Routes:
        """Of the granules that this rank is the sender of."""
        peers = []
        granules = []
        for traffic, place in zip(levels, places, strict=True):
            is_own = traffic.sender == self._rank
            slot = traffic.slot[is_own]
            granule, which = expand(place[slot] // GRANULE, np.diff(place)[slot] // GRANULE)
            peers.append(traffic.receiver[is_own][which])
            granules.append(granule)
        return Routes.of(np.concatenate(peers), np.concatenate(granules))
