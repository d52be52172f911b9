"""The far field's stages: leaf forward, up, coupling, down, leaf backward."""

from dataclasses import dataclass

import numpy as np

from dh2._assembly.form import Form, Trace
from dh2._assembly.moments import Moments
from dh2._assembly.space import Space
from dh2._plan.packing import PanelSet
from dh2._plan.stages import Clear, Stage
from dh2._schemes.leaves import leaf_bases
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.sweep import sweep


@dataclass(frozen=True)
class FarField:
    normal: list[Stage]
    transpose: list[Stage]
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
    layout: Layout, bases: Bases, form: Form, space: Space, accuracy: float, dtype: str, output: int
) -> FarField:
    """The input begins at 0 and the output at `output`. The workspace from twice that on is ours."""
    middle, made = sweep(layout, bases, dtype, 2 * output), dict[Trace, PanelSet]()

    def leaves(trace: Trace) -> PanelSet:
        if trace not in made:
            moments, wavenumber = Moments(form, space, trace, accuracy, dtype), form.green.wavenumber.real
            made[trace] = leaf_bases(layout, bases, middle, moments, wavenumber, dtype)
        return made[trace]

    def one_pass(row: Trace, column: Trace) -> list[Stage]:
        return [
            Clear("clear", middle.gathered, middle.end),
            *leaves(column).stages("leaf forward", None, (0, middle.gathered), middle.end),
            *middle.stages,
            *leaves(row).stages("leaf backward", (middle.spread, output), None, middle.end),
        ]

    passes = leaf_traces(form) if middle.stages else []
    normal = [stage for row, column in passes for stage in one_pass(row, column)]
    transpose = [stage for row, column in passes for stage in one_pass(column, row)]
    return FarField(normal, transpose, middle.end + max((int(p.scratch_start[-1]) for p in made.values()), default=0))
