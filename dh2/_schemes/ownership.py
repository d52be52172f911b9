"""Which part of an operator this process builds and holds: all of it, or one rank's (`_distributed/ownership.py`)."""

from typing import Protocol

from dh2._arrays import Array
from dh2._assembly.near_field import NearField
from dh2._assembly.pattern import Needed
from dh2._plan.stages import Shapes, Stage
from dh2._schemes.cover import Cover, Covers
from dh2._schemes.places import Numbering, Places
from dh2._schemes.scheme import Layout
from dh2._tree.blocks import Partition

ALL = slice(None)


class TreeShare(Protocol):
    """The slots, the transfers and the blocks that are this process's. A choice is a mask, or ALL."""

    def held(self, side: int, level: int) -> Array | bool:
        """Which slots it has coefficients for."""

    def blocks(self, level: int) -> Array | slice:
        """Which admissible blocks it couples."""

    def transfers(self, side: int, level: int, child: Array) -> Array | slice:
        """Which of the transfers to these slots it makes."""

    def exchange(self, side: int, places: list[Array]) -> list[Stage]:
        """The stages that trade the side's coefficients, at these places, with other processes."""


class Ownership(Protocol):
    @property
    def owner_count(self) -> int:
        """Among how many the operator is divided."""

    def patches(self, cover: Cover) -> slice: ...

    def near_field(self, blocks: Partition, covers: Covers, needed: Needed | None) -> NearField: ...

    def places(self, covers: Covers, near: Shapes) -> Places: ...

    def tree_share(self, layout: Layout) -> TreeShare: ...

    def owners(self, covers: Covers) -> tuple[Array, Array] | None:
        """The owner of each unknown of the rows, and of the columns; unless there is but one."""


class _WholeTree:
    def held(self, side: int, level: int) -> bool:
        return True

    def blocks(self, level: int) -> slice:
        return ALL

    def transfers(self, side: int, level: int, child: Array) -> slice:
        return ALL

    def exchange(self, side: int, places: list[Array]) -> list[Stage]:
        return []


class _Whole:
    owner_count = 1

    def patches(self, cover: Cover) -> slice:
        return ALL

    def near_field(self, blocks: Partition, covers: Covers, needed: Needed | None) -> NearField:
        return covers.near_field(blocks, needed)

    def places(self, covers: Covers, near: Shapes) -> Places:
        columns = Numbering.of_all(covers.columns.side.patches)
        return Places.of(columns if covers.mutual else Numbering.of_all(covers.rows.side.patches), columns)

    def tree_share(self, layout: Layout) -> TreeShare:
        return _WholeTree()

    def owners(self, covers: Covers) -> None:
        return None


WHOLE: Ownership = _Whole()
