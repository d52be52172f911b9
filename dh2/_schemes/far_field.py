"""The far field's stages: leaf forward, up, coupling, down, leaf backward."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._assembly.near_field import NearField
from dh2._helmholtz.form import Form, Trace
from dh2._plan.packing import Between, PanelSet
from dh2._plan.stages import Clear, Stage
from dh2._schemes.cover import Covers
from dh2._schemes.leaves import Leaves
from dh2._schemes.ownership import Ownership
from dh2._schemes.places import Places, renumbered
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.storage import Storage
from dh2._schemes.traversal import Traversal, traversal
from dh2._tree.blocks import COLUMNS, ROWS


@dataclass(frozen=True)
class Arrangement:
    """The points in their tree, its blocks, this process's part of them, and the shapes of its near field."""

    layout: Layout
    covers: Covers
    ownership: Ownership
    near: NearField
    places: Places


@dataclass(frozen=True)
class FarField:
    """From the patches' rows of the input to those of the output."""

    normal: list[Stage]
    transpose: list[Stage]
    coupled: Clear  # of the couplings' results; until they begin, the workspace is free from there on
    end: int  # of the workspace that it uses


class _Pass(NamedTuple):
    """The traces of one pass over the far field."""

    row: Trace
    column: Trace


def _normalised(trace: Trace) -> tuple[Trace, complex]:
    """The trace with its first weight made 1, and that weight."""
    weight = trace.value or trace.slope
    return Trace(trace.value / weight, trace.slope / weight), weight


def _passes(form: Form) -> list[_Pass]:
    """The form's passes, with the two sides made one trace wherever they can be, so that they share a leaf basis."""
    passes = []
    for row, column in form.passes():
        row_unit, row_weight = _normalised(row)
        column_unit, column_weight = _normalised(column)
        if np.allclose(row_unit, column_unit, rtol=1e-14, atol=0):
            root = complex(np.sqrt(row_weight * column_weight))
            row = column = Trace(root * row_unit.value, root * row_unit.slope)
        passes.append(_Pass(row, column))
    return passes


def traces_by_side(arrangement: Arrangement, form: Form) -> dict[int, list[Trace]]:
    """The distinct traces for which each side has leaf bases. If the rows' serve the columns too, those have none."""
    of_rows = [each.row for each in _passes(form)]
    of_columns = [each.column for each in _passes(form)]
    if arrangement.covers.mutual and arrangement.layout.blocks.symmetric:
        return {ROWS: list(dict.fromkeys(of_rows + of_columns))}
    return {ROWS: list(dict.fromkeys(of_rows)), COLUMNS: list(dict.fromkeys(of_columns))}


def _leaf_bases(
    arrangement: Arrangement, middle: Traversal, bases: Bases, form: Form, storage: Storage
) -> tuple[dict[Trace, PanelSet], dict[Trace, PanelSet]]:
    """Those of the rows, and of the columns."""
    made = {}
    for side, traces in traces_by_side(arrangement, form).items():
        cover = arrangement.covers.of(side)
        leaves = Leaves(arrangement.layout, middle.coefficients, cover, side, arrangement.ownership.patches(cover))
        sets = renumbered(leaves.panels(bases, traces, storage), arrangement.places.numberings[side])
        made[side] = dict(zip(traces, sets, strict=True))
    return made[ROWS], made.get(COLUMNS, made[ROWS])


def far_field(arrangement: Arrangement, bases: Bases, form: Form, storage: Storage) -> FarField:
    """Make all the far field's matrices. The workspace is ours from `arrangement.places.free` on."""
    places = arrangement.places
    middle = traversal(arrangement.layout, bases, storage.dtype, places.free, arrangement.ownership)
    coefficients = middle.coefficients
    coupled = Clear("clear", coefficients.of_rows, coefficients.end)
    if not middle.stages:
        return FarField([], [], coupled, coefficients.end)

    def one_pass(of_output: PanelSet, of_input: PanelSet) -> list[Stage]:
        scratch = coefficients.end
        return [
            Clear("clear", coefficients.of_columns, coefficients.end),
            *of_input.stages("leaf forward", scratch, transposed=Between(places.input_rows, coefficients.of_columns)),
            *middle.stages,
            *of_output.stages("leaf backward", scratch, product=Between(coefficients.of_rows, places.output_rows)),
        ]

    of_rows, of_columns = _leaf_bases(arrangement, middle, bases, form, storage)
    normal: list[Stage] = []
    transpose: list[Stage] = []
    for row, column in _passes(form):
        normal += one_pass(of_rows[row], of_columns[column])
        if arrangement.layout.blocks.symmetric:  # the middle is then its own transpose
            transpose += one_pass(of_columns[column], of_rows[row])
    scratch_size = max(panels.scratch_size for panels in (*of_rows.values(), *of_columns.values()))
    return FarField(normal, transpose, coupled, coefficients.end + scratch_size)
