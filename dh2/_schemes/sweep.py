"""The stages between the leaves: up the columns' tree, across the couplings, and down the rows'."""

from dataclasses import dataclass

from dh2._arrays import Array
from dh2._errors import MemoryLimitError
from dh2._plan.packing import products
from dh2._plan.stages import Stage
from dh2._schemes.scheme import COLUMNS, ROWS, Bases, Layout
from dh2._schemes.slots import Slots, block_slots, positions_of, used_slots


@dataclass(frozen=True)
class Sweep:
    """From the columns' coefficients, at `gathered` in the workspace, to the rows', at `spread`."""

    slots: list[list[Slots]]  # by side and level
    positions: list[list[Array]]  # of their coefficients, from where the side's begin
    gathered: int
    spread: int
    end: int
    stages: list[Stage]


def sweep(layout: Layout, bases: Bases, dtype: str, gathered: int) -> Sweep:
    slots = [used_slots(layout, ROWS)]
    slots.append(slots[ROWS] if layout.blocks.symmetric else used_slots(layout, COLUMNS))
    positions = [positions_of(side, [bases.ranks(level) for level in range(len(side))]) for side in slots]
    spread = gathered + int(positions[COLUMNS][-1][-1])
    end = spread + int(positions[ROWS][-1][-1])
    if end >= 2**31:
        raise MemoryLimitError(
            "The operator needs more than 2³¹ coefficients. Lower the wave number or split the mesh."
        )
    places = [[spread + p for p in positions[ROWS]], [gathered + p for p in positions[COLUMNS]]]
    return Sweep(slots, positions, gathered, spread, end, _stages(layout, bases, slots, places, dtype))


def _stages(
    layout: Layout, bases: Bases, slots: list[list[Slots]], places: list[list[Array]], dtype: str
) -> list[Stage]:
    up, couple, down = list[Stage](), list[Stage](), list[Stage]()
    for level, far in enumerate(layout.blocks.far):
        if len(far):
            pool, matrix = bases.couplings(level, dtype)
            target, source = (
                places[side][level][block_slots(layout, side, level, slots[side][level])] for side in (ROWS, COLUMNS)
            )
            couple += products(f"coupling {level}", pool, matrix, target, source)
    pools = {}
    for side in (ROWS, COLUMNS):
        for level, used in enumerate(slots[side]):
            if len(used.keys) == 0:
                continue
            if side == ROWS or slots[COLUMNS] is not slots[ROWS]:
                pools[level] = bases.transfers(level - 1, used.keys, dtype)
            parent, child = places[side][level - 1][used.parent], places[side][level][used.child]
            if side == ROWS:
                down += products(f"down {level}", pools[level][0], used.matrix, child, parent)
            else:
                up[:0] = products(f"up {level}", pools[level][1], used.matrix, parent, child)
    return up + couple + down if couple else []
