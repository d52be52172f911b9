"""How much memory an operator will take, and how much there is."""

import numpy as np
import psutil

from dh2._arrays import round_up
from dh2._errors import MemoryLimitError
from dh2._mesh.mesh import Mesh
from dh2._native.threads import cgroup_file
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._plan.stages import GRANULE
from dh2._schemes.far_field import leaf_traces
from dh2._schemes.interpolation import BisectionLayout
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.scheme import ROWS
from dh2._schemes.slots import used_slots

_USABLE = 0.7  # of the machine; the rest is for a build's temporary arrays and for everything else


def host_limit() -> int:
    """The bytes that operators may take, on this machine and in this cgroup."""
    limits = cgroup_file("memory.max") + cgroup_file("memory/memory.limit_in_bytes")
    return int(_USABLE * min([psutil.virtual_memory().total, *(int(word) for word in limits if word.isdigit())]))


def describe(size: float) -> str:
    unit = min(int(np.log2(max(size, 1))) // 10, 5)
    return f"{size / 1024**unit:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[unit]}"


def require(size: int, limit: int | None, request: Request) -> None:
    limit = host_limit() if limit is None else limit
    if size > limit:
        cure = (
            "Lower the degree, or give a tolerance instead of interpolation"
            if request.interpolation
            else "Loosen the tolerance"
        )
        raise MemoryLimitError(
            f"The operator needs about {describe(size)} ({size} bytes) of memory, and the limit is {describe(limit)}. "
            f"{cure}, use a coarser mesh, or allow more memory."
        )


def estimate(mesh: Mesh, request: Request) -> int:
    problem = Problem.of(mesh, request)
    return expected_bytes(problem, problem.layout()) + mesh.nbytes


def expected_bytes(problem: Problem, layout: BisectionLayout | LatticeLayout | None) -> int:
    """The near field and all lists are counted; the default scheme's ranks come from a fit."""
    near = problem.near_shapes(layout)
    entries = sum(int(shapes.sizes().sum()) for shapes in near) + 2 * problem.output
    workspace = max(int(shapes.widths().sum()) for shapes in near)
    lists = 16 * problem.space.size + sum(40 * len(shapes.column) + 40 * len(shapes.row) for shapes in near)
    if layout is not None:
        traces = len({trace for sides in leaf_traces(problem.form) for trace in sides})
        coefficients = above = 0
        for level, slots in enumerate(used_slots(layout, ROWS)):
            rank, couplings = layout.expected_sizes(level, problem.form.sloped or problem.form.hypersingular != 0)
            padded, own = round_up(rank, GRANULE), layout.blocks.rows.levels[level].own[slots.cluster]
            entries += couplings + 2 * len(slots.keys) * padded * above + traces * padded * int(own.sum())
            coefficients += padded * (2 * len(own) + int((own > 0).sum()))
            lists += 10 * len(layout.blocks.far[level]) + 20 * len(slots.child)
            above = rank
        workspace = max(workspace, coefficients)
    return int((entries + workspace) * np.dtype(problem.dtype).itemsize + lists)
