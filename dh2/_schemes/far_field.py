"""The far field's stages: leaf forward, up, coupling, down, leaf backward."""

from dataclasses import dataclass

import numpy as np

from dh2._assembly.form import Form, Trace
from dh2._assembly.near_field import NearField
from dh2._plan.packing import PanelSet
from dh2._plan.stages import Clear, Stage
from dh2._schemes.cover import Cover, Places, renumbered
from dh2._schemes.leaves import Leaves, Storage
from dh2._schemes.ownership import Ownership
from dh2._schemes.scheme import COLUMNS, ROWS, Bases, Layout
from dh2._schemes.sweep import sweep


@dataclass(frozen=True)
class FarField:
    normal: list[Stage]
    transpose: list[Stage]
    coupled: Clear  # of the couplings' results; until they begin, the workspace is free from there on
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


def traces_by_side(layout: Layout, form: Form, covers: tuple[Cover, Cover]) -> list[list[Trace]]:
    """The distinct leaf bases of the rows and of the columns, or of both if they are one."""
    rows, columns = zip(*leaf_traces(form), strict=True)
    one = covers[ROWS] is covers[COLUMNS] and layout.blocks.symmetric
    return [list(dict.fromkeys(each)) for each in ([rows + columns] if one else [rows, columns])]


@dataclass(frozen=True)
class Arrangement:
    """The points in their tree, its blocks, and the shapes of the near field."""

    layout: Layout
    covers: tuple[Cover, Cover]
    near: NearField
    places: Places
    ownership: Ownership | None


def far_field(arrangement: Arrangement, bases: Bases, form: Form, storage: Storage) -> FarField:
    """From the patches' rows of the input to those of the output. The workspace from `places.free` on is ours."""
    layout, covers, places, ownership = (
        arrangement.layout,
        arrangement.covers,
        arrangement.places,
        arrangement.ownership,
    )
    middle = sweep(layout, bases, storage.dtype, places.free, ownership)
    passes = leaf_traces(form) if middle.stages else []
    made = [dict[Trace, PanelSet](), dict[Trace, PanelSet]()]
    for side, traces in enumerate(traces_by_side(layout, form, covers) if passes else []):
        leaves = Leaves(
            layout, middle, covers[side], side, ownership.patches(covers[side]) if ownership else slice(None)
        )
        made[side] = dict(
            zip(traces, renumbered(leaves.panels(bases, traces, storage), places.numberings[side]), strict=True)
        )
    made[COLUMNS] = made[COLUMNS] or made[ROWS]

    def one_pass(output: PanelSet, given: PanelSet) -> list[Stage]:
        return [
            Clear("clear", middle.gathered, middle.end),
            *given.stages("leaf forward", None, (places.input_rows, middle.gathered), middle.end),
            *middle.stages,
            *output.stages("leaf backward", (middle.spread, places.output_rows), None, middle.end),
        ]

    normal = [stage for row, column in passes for stage in one_pass(made[ROWS][row], made[COLUMNS][column])]
    backwards = passes if layout.blocks.symmetric else []
    transpose = [stage for row, column in backwards for stage in one_pass(made[COLUMNS][column], made[ROWS][row])]
    scratch = max((int(panels.scratch_start[-1]) for side in made for panels in side.values()), default=0)
    return FarField(normal, transpose, Clear("clear", middle.spread, middle.end), middle.end + scratch)
