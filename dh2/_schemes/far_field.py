"""The far field's stages: leaf forward, up, coupling, down, leaf backward."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._assembly.form import Form, Trace
from dh2._assembly.moments import Moments
from dh2._assembly.space import Space
from dh2._errors import MemoryLimitError
from dh2._plan.packing import PanelSet, products
from dh2._plan.stages import Clear, Stage
from dh2._schemes.leaves import leaf_bases
from dh2._schemes.scheme import COLUMNS, ROWS, Bases, Layout
from dh2._schemes.slots import Slots, block_slots, positions_of, used_slots


@dataclass(frozen=True)
class FarField:
    normal: list[Stage]
    transpose: list[Stage]  # if rows and columns are one space
    end: int  # of the workspace that it uses


def unit_trace(trace: Trace) -> tuple[Trace, complex]:
    """The trace with its first weight made 1, and that weight."""
    weight = trace.value or trace.slope
    return Trace(trace.value / weight, trace.slope / weight), weight


def leaf_traces(form: Form) -> list[tuple[Trace, Trace]]:
    """`form.passes()`, with the two sides of a pass made one trace wherever they can be."""
    passes = []
    for row, column in form.passes():
        (row_unit, a), (column_unit, b) = unit_trace(row), unit_trace(column)
        if np.allclose(row_unit, column_unit, rtol=1e-14, atol=0):
            root = complex(np.sqrt(a * b))
            row = column = Trace(root * row_unit.value, root * row_unit.slope)
        passes.append((row, column))
    return passes


def far_field(
    layout: Layout,
    bases: Bases,
    form: Form,
    spaces: tuple[Space, Space],
    accuracy: float,
    dtype: str,
    output: int,
    free: int,
) -> FarField:
    """The input begins at 0 and the output at `output`. The workspace from `free` on is ours."""
    square = spaces[ROWS] is spaces[COLUMNS]
    slots = [used_slots(layout, ROWS)]
    slots.append(slots[ROWS] if square else used_slots(layout, COLUMNS))
    positions = [positions_of(side, [bases.ranks(level) for level in range(len(side))]) for side in slots]
    gathered = free
    spread = gathered + int(positions[COLUMNS][-1][-1])
    scratch = spread + int(positions[ROWS][-1][-1])
    if scratch >= 2**31:
        raise MemoryLimitError(
            "The operator needs more than 2³¹ coefficients. Lower the wave number or split the mesh."
        )
    places = [[spread + p for p in positions[ROWS]], [gathered + p for p in positions[COLUMNS]]]
    sweep = _sweep(layout, bases, slots, places, dtype)

    made: dict[tuple[int, Trace], PanelSet] = {}

    def leaves(side: int, trace: Trace) -> PanelSet:
        side = ROWS if square else side
        if (side, trace) not in made:
            moments = Moments(form, spaces[side], trace, accuracy, dtype)
            made[side, trace] = leaf_bases(
                layout, bases, side, slots[side], positions[side], moments, form.green.wavenumber.real, dtype
            )
        return made[side, trace]

    def one_pass(row: Trace, column: Trace) -> list[Stage]:
        return [
            Clear("clear", gathered, scratch),
            *leaves(COLUMNS, column).stages("leaf forward", None, (0, gathered), scratch),
            *sweep,
            *leaves(ROWS, row).stages("leaf backward", (spread, output), None, scratch),
        ]

    passes = leaf_traces(form) if sweep else []
    normal = [stage for row, column in passes for stage in one_pass(row, column)]
    transpose = [stage for row, column in passes if square for stage in one_pass(column, row)]
    return FarField(normal, transpose, scratch + max((int(p.scratch_start[-1]) for p in made.values()), default=0))


def _sweep(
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
