"""How much memory an operator will take, and how much there is."""

import math

import numpy as np
import psutil

from dh2._arrays import round_up
from dh2._build.plans import mass_plan
from dh2._build.problem import Problem, Selection
from dh2._build.request import Request
from dh2._engine.cuda.lists import scratch_entries
from dh2._errors import MemoryLimitError
from dh2._mesh.mesh import Mesh
from dh2._native.threads import cgroup_file
from dh2._plan.packing import stored_bytes
from dh2._plan.stages import GRANULE
from dh2._schemes.far_field import Arrangement, traces_by_side
from dh2._schemes.scheme import ROWS
from dh2._schemes.slots import used_slots
from dh2._schemes.sweep import OVERLAID_FROM

NARROW_BYTES = 4.15  # an entry, with its share of a scale
_USABLE = 0.7  # of the machine; the rest is for a build's temporary arrays and for everything else


class Allowed:
    bytes = math.inf  # a worker's share of its server's limit


def host_limit() -> int:
    """The bytes that operators may take, on this machine and in this cgroup."""
    limits = cgroup_file("memory.max") + cgroup_file("memory/memory.limit_in_bytes")
    whole = min([psutil.virtual_memory().total, *(int(word) for word in limits if word.isdigit())])
    return int(min(_USABLE * whole, Allowed.bytes))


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


def estimate(mesh: Mesh, request: Request, selection: Selection | None = None, on_card: bool = False) -> int:
    problem = Problem.of(mesh, request, selection)
    if problem.form.passes():
        return expected_bytes(problem, problem.arranged(), on_card) + mesh.nbytes
    plan, _ = mass_plan(mesh, problem)
    return stored_bytes(plan) + plan.workspace * np.dtype(plan.dtype).itemsize + 16 * plan.output + mesh.nbytes


def expected_bytes(problem: Problem, arrangement: Arrangement, on_card: bool = False) -> int:
    """The near field and all lists are counted; the default scheme's ranks come from a fit."""
    form, layout, covers, shapes = problem.form, arrangement.layout, arrangement.covers, arrangement.near.shapes
    ways, traces = arrangement.near.ways(form), traces_by_side(layout, form, covers)
    entries, in_panels = arrangement.places.free, ways * int(shapes.sizes().sum())
    lists = 8 * arrangement.places.free + (16 + 24 * ways) * (len(shapes.column) + len(shapes.row))
    coefficients, scratch, above, ranks = [], 0, 0, arrangement.ownership.count if arrangement.ownership else 1
    for level, slots in enumerate(used_slots(layout, ROWS)):
        rank, couplings = layout.expected_sizes(level, form.sloped or form.hypersingular != 0)
        padded, (first, count) = (
            round_up(rank, GRANULE),
            (each[slots.cluster] for each in covers[ROWS].patches_of(level)),
        )
        for cover, of_side in zip(covers, traces, strict=False):
            start = cover.side.patches.rows.start
            in_panels += len(of_side) * padded * int((start[first + count] - start[first]).sum()) // ranks
        entries += couplings + 2 * len(slots.keys) * padded * above
        coefficients.append(padded * len(first) // ranks)
        scratch += padded * int(count.sum()) // ranks
        lists += (10 * len(layout.blocks.far[level]) + 20 * len(slots.child)) // ranks
        above = rank
    overlaid = layout.blocks.symmetric and ranks == 1 and sum(coefficients) > OVERLAID_FROM
    workspace = max(int(shapes.widths().sum()), sum(coefficients) + (max if overlaid else sum)(coefficients) + scratch)
    itemsize = np.dtype(problem.dtype).itemsize
    size = int(
        (entries + workspace) * itemsize
        + in_panels * (NARROW_BYTES if problem.suits_narrow(covers) else itemsize)
        + lists
    )
    if not on_card:
        return size
    # A card has a column for each place of a panel in the stead of ranges, and scratch of its own for the near field.
    widths, products = ways * int(shapes.widths().sum()), any(map(len, layout.blocks.far))
    size += (4 + itemsize * products) * widths - 24 * ways * len(shapes.column)
    return size + scratch_entries(size, itemsize) * itemsize * products // 3
