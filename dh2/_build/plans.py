"""Put the stages of a product in their order."""

import numpy as np

from dh2._arrays import expand, round_up
from dh2._build.problem import Arrangement, Problem
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import mass_matrix
from dh2._plan.packing import PanelSet, panel_shapes
from dh2._plan.stages import GRANULE, Clear, Plan, Stage
from dh2._plan.trimming import trimmed
from dh2._schemes.far_field import FarField


def whole_plan(problem: Problem, arrangement: Arrangement, far: FarField, near: list[PanelSet]) -> Plan:
    """The near field comes last, and takes the far field's workspace as its scratch."""
    places, (rows, columns) = arrangement.places, (cover.side.patches for cover in arrangement.covers)

    def applied(panels: PanelSet, forwards: bool, backwards: bool) -> list[Stage]:
        ways = (0, places.output_rows) if forwards else None, (places.input_rows, places.output) if backwards else None
        return panels.stages("near field", *ways, places.free)

    if problem.needed and len(near) == 2:
        wanted = (
            trimmed(near[0], problem.card, rows=rows.rows.items < problem.wanted),
            trimmed(near[1], problem.card, columns=rows.order < problem.wanted),
        )
        normal = transpose = applied(wanted[0], True, False) + applied(wanted[1], False, True)
    elif rows is not columns:
        normal, transpose = applied(near[0], True, False), applied(near[0], False, True)
    elif len(near) == 1:
        normal = transpose = applied(near[0], True, True)
    else:
        normal, transpose = (applied(a, True, False) + applied(b, False, True) for a, b in (near, near[::-1]))
    clear, ends = Clear("clear", places.output, places.free), (places.gather(columns), places.add_back(rows))
    first = clear, *ends[0], *far.normal, *normal, *ends[1]
    ends = ends if rows is columns else (places.gather(rows), places.add_back(columns))
    second = clear, *ends[0], *far.transpose, *transpose, *ends[1]
    workspace, dtype = max(far.end, places.free + int(near[0].scratch_start[-1])), near[0].values.dtype.name
    if rows is columns and len(near) == 1:
        second = first
    return Plan(
        dtype,
        problem.scale,
        columns.order,
        rows.order,
        places.output,
        workspace,
        first,
        () if problem.needed else second,
    )


def mass_plan(mesh: Mesh, problem: Problem) -> tuple[Plan, float]:
    """For a form without a kernel: a panel a row, and the error of rounding its entries."""
    matrix, unit = mass_matrix(mesh, problem.request.spaces)
    weight, (height, width), lengths = problem.request.weights[-1], matrix.shape, np.diff(matrix.indptr)
    within, row = expand(np.zeros(height, np.int64), lengths)
    shapes = panel_shapes(
        np.arange(height), np.ones(height, np.int64), row, matrix.indices, np.ones(len(row), np.int64)
    )
    panels, output = PanelSet.empty(shapes, problem.dtype), round_up(max(height, width), GRANULE)
    values = matrix.data * (weight / (abs(weight) or 1))
    panels.values[panels.value_start[np.searchsorted(shapes.row, row)] + within] = values
    error = float(np.linalg.norm(values.astype(problem.dtype) - values) / np.linalg.norm(matrix.data))
    normal, transpose = (
        (Clear("clear", output, 2 * output), *panels.stages("near field", forwards, backwards, 2 * output))
        for forwards, backwards in (((0, output), None), (None, (0, output)))
    )
    workspace = 2 * output + int(panels.scratch_start[-1])
    orders = np.arange(width), np.arange(height)
    return Plan(problem.dtype, abs(weight) * unit, *orders, output, workspace, normal, transpose), error
