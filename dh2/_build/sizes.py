"""How much memory a Plan will take, from its arrangement.

The near field and all lists are counted. The default scheme's ranks come from a fit.
"""

from typing import NamedTuple

import numpy as np

from dh2._arrays import round_up
from dh2._backend.memory import describe
from dh2._build.request import Request
from dh2._engine.engine import Footprint
from dh2._errors import MemoryLimitError
from dh2._helmholtz.form import Form
from dh2._plan.stages import GRANULE
from dh2._schemes.far_field import Arrangement, traces_by_side
from dh2._schemes.slots import used_slots
from dh2._schemes.storage import Storage
from dh2._schemes.traversal import is_overlaid
from dh2._tree.blocks import ROWS

# The bytes that the Plan's lists take for each of these:
_PLACE_BYTES = 8
_BLOCK_BYTES = 10
_TRANSFER_BYTES = 20
_RANGE_BYTES = 16  # of the near field's columns, and each of its panels;
_SUM_BYTES = 24  # and again for each of its matrices


class _Level(NamedTuple):
    """What one level of the far field takes, in entries."""

    shared: int  # couplings and transfers
    leaf_bases: int
    coefficients: int  # of one side
    scratch: int
    list_bytes: int


def _levels(form: Form, arrangement: Arrangement) -> list[_Level]:
    """Every rank has all the shared matrices, and about an equal part of the rest."""
    layout = arrangement.layout
    covers = arrangement.covers
    owners = arrangement.ownership.owner_count
    traces = traces_by_side(arrangement, form)
    levels = []
    rank_above = 0
    for level, slots in enumerate(used_slots(layout, ROWS)):
        rank, couplings = layout.expected_sizes(level, form.has_derivatives)
        padded_rank = round_up(rank, GRANULE)
        first_patch, patch_count = (each[slots.cluster] for each in covers.rows.patches_of(level))

        leaf_bases = 0
        for side, of_side in traces.items():
            row_start = covers.of(side).side.patches.rows.start
            rows = int((row_start[first_patch + patch_count] - row_start[first_patch]).sum())
            leaf_bases += len(of_side) * padded_rank * rows // owners

        list_bytes = _BLOCK_BYTES * len(layout.blocks.far[level]) + _TRANSFER_BYTES * len(slots.child)
        levels.append(
            _Level(
                shared=couplings + 2 * len(slots.keys) * padded_rank * rank_above,
                leaf_bases=leaf_bases,
                coefficients=padded_rank * len(slots.cluster) // owners,
                scratch=padded_rank * int(patch_count.sum()) // owners,
                list_bytes=list_bytes // owners,
            )
        )
        rank_above = rank
    return levels


def _far_workspace(arrangement: Arrangement, levels: list[_Level]) -> int:
    by_level = [level.coefficients for level in levels]
    of_one_side = sum(by_level)
    of_other = max(by_level) if is_overlaid(arrangement.layout, arrangement.ownership, of_one_side) else of_one_side
    return of_one_side + of_other + sum(level.scratch for level in levels)


def footprint(form: Form, arrangement: Arrangement, storage: Storage) -> Footprint:
    near = arrangement.near.shapes
    matrices = form.matrix_count(arrangement.covers.mutual)
    near_width = int(near.widths().sum())
    levels = _levels(form, arrangement)
    vectors = arrangement.places.free

    workspace = vectors + max(near_width, _far_workspace(arrangement, levels))
    shared = sum(level.shared for level in levels)
    in_panels = matrices * int(near.sizes().sum()) + sum(level.leaf_bases for level in levels)
    near_list_bytes = (_RANGE_BYTES + _SUM_BYTES * matrices) * (len(near.column) + len(near.row))
    list_bytes = _PLACE_BYTES * vectors + near_list_bytes + sum(level.list_bytes for level in levels)

    itemsize = np.dtype(storage.dtype).itemsize
    return Footprint(
        plan_bytes=int((shared + workspace) * itemsize + in_panels * storage.bytes_an_entry + list_bytes),
        itemsize=itemsize,
        near_columns=matrices * near_width,
        near_range_bytes=_SUM_BYTES * matrices * len(near.column),
        has_far_field=any(len(far) for far in arrangement.layout.blocks.far),
    )


def require(size: int, limit: int, request: Request) -> None:
    """Refuse an operator of so many bytes, if that is over the limit."""
    if size <= limit:
        return
    cure = "Loosen the tolerance"
    if request.interpolation:
        cure = "Lower the degree, or give a tolerance instead of interpolation"
    raise MemoryLimitError(
        f"The operator needs about {describe(size)} ({size} bytes) of memory, and the limit is {describe(limit)}. "
        f"{cure}, use a coarser mesh, or allow more memory."
    )
