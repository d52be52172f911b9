"""The stages between the leaves: up the columns' tree, across the couplings, and down the rows'."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, expand
from dh2._errors import MemoryLimitError
from dh2._plan.packing import products
from dh2._plan.stages import GRANULE, Clear, Exchange, Routes, Stage
from dh2._schemes.ownership import Ownership
from dh2._schemes.scheme import COLUMNS, ROWS, Bases, Layout
from dh2._schemes.slots import Slots, block_slots, positions_of, used_slots

OVERLAID_FROM = 400_000  # coefficients of one side


@dataclass(frozen=True)
class Sweep:
    """From the columns' coefficients, at `gathered` in the workspace, to the rows', at `spread`.

    The workspace from `gathered` to `end` must be clear before the first are added to it.
    """

    slots: list[list[Slots]]  # by side and level
    positions: list[list[Array]]  # of their coefficients, from where the side's begin
    gathered: int
    spread: int
    end: int
    stages: list[Stage]


class _Share:
    """What one rank takes of the slots, the transfers and the blocks; or, without an ownership, all."""

    def __init__(self, layout: Layout, slots: list[list[Slots]], ownership: Ownership | None) -> None:
        self._rank, self._same = ownership.rank if ownership else 0, slots[ROWS] is slots[COLUMNS]
        pairs = enumerate(zip(slots[ROWS], slots[COLUMNS], strict=False))
        self._levels = [ownership.division(layout, level, both) for level, both in pairs] if ownership else []

    def held(self, side: int, level: int) -> Array | bool:
        """Sides that share their leaf bases must number their slots alike."""
        sides = (ROWS, COLUMNS) if self._same else (side,)
        return not self._levels or np.any([self._levels[level].holds(each, self._rank) for each in sides], axis=0)

    def blocks(self, level: int) -> Array | slice:
        return self._levels[level].worker == self._rank if self._levels else slice(None)

    def transfers(self, side: int, level: int, child: Array) -> Array | slice:
        return self._levels[level].has_leaves(side, self._rank)[child] if self._levels else slice(None)

    def exchange(self, side: int, places: list[Array]) -> list[Stage]:
        def routes(sending: bool) -> Routes:
            peers, granules = [], []
            for division, place in zip(self._levels, places, strict=True):
                slot, sender, receiver = division.traffic[side]
                own = (sender if sending else receiver) == self._rank
                granule, of = expand(place[slot[own]] // GRANULE, np.diff(place)[slot[own]] // GRANULE)
                peers.append((receiver if sending else sender)[own][of])
                granules.append(granule)
            return Routes.of(np.concatenate(peers), np.concatenate(granules))

        both = (routes(True), routes(False)) if self._levels else None
        return [Exchange("exchange", *both, ends) for ends in (False, True)] if both else []


def sweep(layout: Layout, bases: Bases, dtype: str, first: int, ownership: Ownership | None = None) -> Sweep:
    """The workspace is ours from `first` on. In a large operator the rows' coefficients take the places of the
    columns' on the levels above, which are coupled by then."""
    slots = [used_slots(layout, side) for side in (ROWS, COLUMNS)]
    share = _Share(layout, slots, ownership)
    positions = [
        positions_of(
            [bases.ranks(level)[used.direction] * share.held(side, level) for level, used in enumerate(slots[side])]
        )
        for side in (ROWS, COLUMNS)
    ]
    sizes = np.diff([0, *(level[-1] for level in positions[ROWS])])
    overlaid = slots[ROWS] is slots[COLUMNS] and not ownership and sizes.sum() > OVERLAID_FROM
    if overlaid:
        spread, gathered = first, first + int(sizes.max())
    else:
        spread, gathered = first + int(positions[COLUMNS][-1][-1]), first
    end = max(spread, gathered) + int(sizes.sum())
    if end >= 2**31:
        raise MemoryLimitError(
            "The operator needs more than 2³¹ coefficients. Lower the wave number, or use more ranks."
        )
    places = [[(at + p).astype(np.int32) for p in side] for at, side in zip((spread, gathered), positions, strict=True)]
    return Sweep(slots, positions, gathered, spread, end, _stages(layout, bases, share, places, dtype))


def _stages(layout: Layout, bases: Bases, share: _Share, places: list[list[Array]], dtype: str) -> list[Stage]:
    up, couple, down, pools = list[Stage](), list[Stage](), list[Stage](), {}
    slots, coupled = [used_slots(layout, side) for side in (ROWS, COLUMNS)], False
    for level, far in enumerate(layout.blocks.far):
        start, stop = places[ROWS][level][[0, -1]].tolist()
        if places[ROWS][0][0] < places[COLUMNS][0][0] and start < stop:
            couple.append(Clear("clear", start, stop))
        if len(far):
            (pool, matrix), own = bases.couplings(level, dtype), share.blocks(level)
            target, source = (
                places[side][level][block_slots(layout, side, level, slots[side][level])[own]]
                for side in (ROWS, COLUMNS)
            )
            couple += products(f"coupling {level}", pool, matrix[own], target, source)
            coupled |= bool(len(pool.values))
    for side in (ROWS, COLUMNS):
        for level, used in enumerate(slots[side]):
            if len(used.keys) == 0:
                continue
            if side == ROWS or slots[COLUMNS] is not slots[ROWS]:
                pools[level] = bases.transfers(level - 1, used.keys, dtype)
            own = share.transfers(side, level, used.child)
            parent, child = places[side][level - 1][used.parent[own]], places[side][level][used.child[own]]
            if side == ROWS:
                down += products(f"down {level}", pools[level][0], used.matrix[own], child, parent)
            else:
                up[:0] = products(f"up {level}", pools[level][1], used.matrix[own], parent, child)
    after, before = (share.exchange(side, places[side]) for side in (ROWS, COLUMNS))
    return up + before + couple + after + down if coupled else []
