"""Put the stages of a product in their order."""

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import expand, round_up
from dh2._build.problem import Problem
from dh2._distributed.halo import even_owners
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import mass_matrix
from dh2._plan.packing import PanelSet, panel_shapes
from dh2._plan.stages import GRANULE, Clear, Exchange, Plan, Stage
from dh2._schemes.cover import Places, renumbered
from dh2._schemes.far_field import FarField
from dh2._schemes.scheme import COLUMNS, ROWS


def _joined(far: list[Stage], near: list[Stage], tidy: Clear) -> list[Stage]:
    """The near field comes last; but among ranks, while the first exchange is under way."""
    at = next((number + 1 for number, stage in enumerate(far) if isinstance(stage, Exchange)), None)
    return [*far[:at], *near, tidy, *far[at:]] if at else far + near


def whole_plan(problem: Problem, places: Places, far: FarField, near: list[PanelSet], dtype: str) -> Plan:
    rows, columns = problem.rows, problem.columns
    scratch = far.coupled.start if problem.ranks else places.free  # the near field's, within the far field's workspace

    def applied(panels: PanelSet, forwards: bool, backwards: bool) -> list[Stage]:
        ways = (0, places.output_rows) if forwards else None, (places.input_rows, places.output) if backwards else None
        return panels.stages("near field", *ways, scratch)

    near = renumbered(near, *places.numberings)
    if rows is not columns:
        normal, transpose = applied(near[0], True, False), applied(near[0], False, True)
    elif len(near) == 1:
        normal = transpose = applied(near[0], True, True)
    else:
        normal, transpose = (applied(a, True, False) + applied(b, False, True) for a, b in (near, near[::-1]))
    clear, ends = Clear("clear", places.output, places.free), (places.gather(COLUMNS), places.add_back(ROWS))
    first = clear, *ends[0], *_joined(far.normal, normal, far.coupled), *ends[1]
    ends = ends if rows is columns else (places.gather(ROWS), places.add_back(COLUMNS))
    second = clear, *ends[0], *_joined(far.transpose, transpose, far.coupled), *ends[1]
    second = () if problem.needed else first if rows is columns and len(near) == 1 else second
    workspace = max(far.end, *(scratch + int(each.scratch_start[-1]) for each in near))
    orders = places.numberings[COLUMNS].order, places.numberings[ROWS].order
    return Plan(dtype, problem.scale, *orders, places.output, workspace, first, second)


def mass_plan(mesh: Mesh, problem: Problem) -> tuple[Plan, float]:
    """For a form without a kernel: a panel a row, and the error of rounding its entries."""
    matrix, unit = mass_matrix(mesh, problem.request.spaces)
    error = float(np.linalg.norm(matrix.data.astype(problem.dtype) - matrix.data) / np.linalg.norm(matrix.data))
    if ranks := problem.ranks:
        matrix = diags_array(1.0 * (even_owners(matrix.shape[0], ranks.count) == ranks.rank)).tocsr() @ matrix
    weight, (height, width), lengths = problem.request.weights[-1], matrix.shape, np.diff(matrix.indptr)
    within, row = expand(np.zeros(height, np.int64), lengths)
    shapes = panel_shapes(
        np.arange(height), np.ones(height, np.int64), row, matrix.indices, np.ones(len(row), np.int64)
    )
    panels, output = PanelSet.empty(shapes, problem.dtype), round_up(max(height, width), GRANULE)
    values = matrix.data * (weight / (abs(weight) or 1))
    panels.values[panels.value_start[np.searchsorted(shapes.row, row)] + within] = values
    normal, transpose = (
        (Clear("clear", output, 2 * output), *panels.stages("near field", forwards, backwards, 2 * output))
        for forwards, backwards in (((0, output), None), (None, (0, output)))
    )
    workspace = 2 * output + int(panels.scratch_start[-1])
    orders = np.arange(width), np.arange(height)
    return Plan(problem.dtype, abs(weight) * unit, *orders, output, workspace, normal, transpose), error
