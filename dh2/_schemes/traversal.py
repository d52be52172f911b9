"""The stages between the leaves: up the columns' tree, across the couplings, and down the rows'."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, round_up, starts_of
from dh2._errors import MemoryLimitError
from dh2._plan.packing import Pool, products
from dh2._plan.stages import GRANULE, Clear, Stage
from dh2._schemes.ownership import WHOLE, Ownership, TreeShare
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.slots import block_slots, used_slots
from dh2._tree.blocks import COLUMNS, ROWS

_OVERLAID_FROM = 400_000  # coefficients of one side


def is_overlaid(layout: Layout, ownership: Ownership, coefficients: int) -> bool:
    """Whether the rows' coefficients take the places of the columns' on the levels above, which are coupled by then.

    That nearly halves a large operator's workspace. Ranks couple in another order, and cannot.
    """
    return layout.blocks.symmetric and ownership.owner_count == 1 and coefficients > _OVERLAID_FROM


@dataclass(frozen=True)
class Coefficients:
    """Where the slots' coefficients stand in the workspace."""

    positions: list[list[Array]]  # by side and level: each slot's, from where the side's begin; and then their end
    of_columns: int  # where those begin
    of_rows: int
    end: int
    overlaid: bool

    @staticmethod
    def of(layout: Layout, bases: Bases, first: int, ownership: Ownership, share: TreeShare) -> "Coefficients":
        """In a workspace that is free from `first` on."""
        positions = [_positions(layout, bases, side, share) for side in (ROWS, COLUMNS)]
        level_sizes = np.diff([0, *(level[-1] for level in positions[ROWS])])
        row_count = int(level_sizes.sum())
        overlaid = is_overlaid(layout, ownership, row_count)
        if overlaid:
            of_rows = first
            of_columns = first + int(level_sizes.max())
        else:
            of_columns = first
            of_rows = first + int(positions[COLUMNS][-1][-1])

        end = max(of_rows, of_columns) + row_count
        if end >= 2**31:
            raise MemoryLimitError(
                "The operator needs more than 2³¹ coefficients. Lower the wave number, or use more ranks."
            )
        return Coefficients(positions, of_columns, of_rows, end, overlaid)

    def places(self, side: int) -> list[Array]:
        """For each level, its `positions` in the whole workspace."""
        first = self.of_rows if side == ROWS else self.of_columns
        return [(first + position).astype(np.int32) for position in self.positions[side]]


def _positions(layout: Layout, bases: Bases, side: int, share: TreeShare) -> list[Array]:
    positions = []
    before = 0
    for level, slots in enumerate(used_slots(layout, side)):
        lengths = np.where(share.held(side, level), bases.ranks(level)[slots.direction], 0)
        positions.append(before + starts_of(round_up(lengths, GRANULE)))
        before = positions[-1][-1]
    return positions


@dataclass(frozen=True)
class Traversal:
    """The stages from the columns' coefficients to the rows'; none if nothing is coupled.

    The workspace from `coefficients.of_columns` to their end must be clear before the first are added to it.
    """

    coefficients: Coefficients
    stages: list[Stage]


def traversal(layout: Layout, bases: Bases, dtype: str, first: int, ownership: Ownership = WHOLE) -> Traversal:
    """Make the couplings and the transfers. The workspace is ours from `first` on."""
    share = ownership.tree_share(layout)
    coefficients = Coefficients.of(layout, bases, first, ownership, share)
    return Traversal(coefficients, _Stages(layout, bases, dtype, share, coefficients).all())


class _Stages:
    def __init__(self, layout: Layout, bases: Bases, dtype: str, share: TreeShare, coefficients: Coefficients) -> None:
        self._layout = layout
        self._bases = bases
        self._dtype = dtype
        self._share = share
        self._overlaid = coefficients.overlaid
        self._places = [coefficients.places(side) for side in (ROWS, COLUMNS)]

    def all(self) -> list[Stage]:
        across, is_any_coupled = self._couplings()
        if not is_any_coupled:
            return []
        of_rows = self._transfer_pools(ROWS)
        of_columns = of_rows if self._layout.blocks.symmetric else self._transfer_pools(COLUMNS)

        stages = []
        for level, (_, up) in reversed(of_columns.items()):
            matrix, parent, child = self._transfers(COLUMNS, level)
            stages += products(f"up {level}", up, matrix, parent, child)
        stages += self._share.exchange(COLUMNS, self._places[COLUMNS])
        stages += across
        stages += self._share.exchange(ROWS, self._places[ROWS])
        for level, (down, _) in of_rows.items():
            matrix, parent, child = self._transfers(ROWS, level)
            stages += products(f"down {level}", down, matrix, child, parent)
        return stages

    def _couplings(self) -> tuple[list[Stage], bool]:
        """Their stages, and whether any coupling has entries, be it another rank's."""
        stages: list[Stage] = []
        has_entries = False
        for level, far in enumerate(self._layout.blocks.far):
            start, stop = self._places[ROWS][level][[0, -1]].tolist()
            if self._overlaid and start < stop:
                stages.append(Clear("clear", start, stop))
            if not len(far):
                continue
            pool, matrix = self._bases.couplings(level, self._dtype)
            own = self._share.blocks(level)
            target = self._places[ROWS][level][block_slots(self._layout, ROWS, level)[own]]
            source = self._places[COLUMNS][level][block_slots(self._layout, COLUMNS, level)[own]]
            stages += products(f"coupling {level}", pool, matrix[own], target, source)
            has_entries |= len(pool.values) > 0
        return stages, has_entries

    def _transfer_pools(self, side: int) -> dict[int, tuple[Pool, Pool]]:
        """For each level that has transfers from the one above: their matrices downwards, and upwards."""
        levels = enumerate(used_slots(self._layout, side))
        return {
            level: self._bases.transfers(level - 1, slots.keys, self._dtype)
            for level, slots in levels
            if len(slots.keys)
        }

    def _transfers(self, side: int, level: int) -> tuple[Array, Array, Array]:
        """Each own transfer's matrix, and the places of its parent's and its child's coefficients."""
        slots = used_slots(self._layout, side)[level]
        places = self._places[side]
        own = self._share.transfers(side, level, slots.child)
        return slots.matrix[own], places[level - 1][slots.parent[own]], places[level][slots.child[own]]
