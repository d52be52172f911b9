"""The Plan of a form without a kernel: a multiple of the sparse mass matrix."""

import numpy as np

from dh2._arrays import expand, round_up
from dh2._backend.context import Context
from dh2._build import sizes
from dh2._build.problem import Problem
from dh2._distributed.sharing import RankPlan, connected, own_rows
from dh2._mesh.mesh import Mesh
from dh2._plan.host_store import HOST_STORE
from dh2._plan.packing import Between, PanelSet, panel_shapes, stored_bytes
from dh2._plan.stages import GRANULE, NEAR_FIELD, Clear, Plan
from dh2._solving.maps import Sparse
from dh2._space.kinds import mass_matrix


def assemble_mass(mesh: Mesh, problem: Problem, context: Context) -> tuple[RankPlan, float]:
    """Returns the Plan, and the relative error of rounding its entries. Collective."""
    matrix, unit = mass_matrix(mesh, *problem.request.kinds)
    rounding = float(np.linalg.norm(matrix.data.astype(problem.dtype) - matrix.data) / np.linalg.norm(matrix.data))
    own, owners = own_rows(context.ranks, matrix)
    plan = _sparse_plan(own, problem.request.weights[-1], unit, problem.dtype)
    sizes.require(stored_bytes(plan), context.memory_limit, problem.request)
    return connected(context.ranks, plan, owners), rounding


def mass_bytes(mesh: Mesh, problem: Problem) -> int:
    """What an engine holds for that Plan."""
    matrix, unit = mass_matrix(mesh, *problem.request.kinds)
    plan = _sparse_plan(matrix, problem.request.weights[-1], unit, problem.dtype)
    return stored_bytes(plan) + plan.workspace * np.dtype(plan.dtype).itemsize + 16 * plan.output


def _sparse_plan(matrix: Sparse, weight: complex, unit: float, dtype: str) -> Plan:
    """Of weight·unit·matrix, with a panel for each row."""
    height, width = matrix.shape
    within_row, row = expand(np.zeros(height, np.int64), np.diff(matrix.indptr))
    shapes = panel_shapes(
        np.arange(height), np.ones(height, np.int64), row, matrix.indices, np.ones(len(row), np.int64)
    )
    panels = PanelSet.empty(shapes, dtype, HOST_STORE)
    phase = weight / (abs(weight) or 1)
    panels.values[panels.value_start[np.searchsorted(shapes.row, row)] + within_row] = matrix.data * phase

    output = round_up(max(height, width), GRANULE)
    scratch = 2 * output
    clear = Clear("clear", output, scratch)
    normal = clear, *panels.stages(NEAR_FIELD, scratch, product=Between(0, output))
    transpose = clear, *panels.stages(NEAR_FIELD, scratch, transposed=Between(0, output))
    workspace = scratch + panels.scratch_size
    return Plan(dtype, abs(weight) * unit, np.arange(width), np.arange(height), output, workspace, normal, transpose)
