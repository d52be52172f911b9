"""Bind a stage to its CPU kernel, for either layout of the workspace."""

import math
from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, aligned_zeros
from dh2._engine.cpu import kernels, lane_kernels
from dh2._engine.cpu.lane_product import ROWS
from dh2._engine.cpu.tiles import tiles
from dh2._native.compiler import REGISTER_BYTES
from dh2._native.relay import Step
from dh2._native.threads import thread_count
from dh2._plan.stages import GRANULE, NARROW, Clear, Panels, Products, Shapes, Sums

Prepared = Callable[[Array], Step]
"""Gives the step that does a stage on a real view of the workspace."""


def frozen(array: Array) -> Array:
    """Numba compiles apart for read-only arrays, so all are made so."""
    view = array.view(array.real.dtype)
    view.flags.writeable = False
    return view


def lane_count(dtype: str) -> int:
    return 2 * REGISTER_BYTES // np.dtype(dtype).itemsize


def step(
    kernel: Callable[..., None], cost: int, *arguments: object, scratch: Callable[[], Array] | None = None
) -> Step:
    return Step(lambda counters: kernel(counters, *arguments, *([scratch()] if scratch else [])), cost)


def _real(stage: Products | Panels) -> type:
    return np.float64 if stage.values.dtype == np.complex128 else np.float32


def _scratch(stage: Products | Panels, *shape: int) -> Callable[[], Array]:
    return lambda: aligned_zeros(math.prod(shape), _real(stage)).reshape(shape)


def _of_products(stage: Products, together: int) -> list[Array]:
    lists = stage.values, stage.matrices, *tiles(stage, thread_count(), together), stage.target, stage.source
    return list(map(frozen, lists))


def _of_panels(stage: Panels) -> list[object]:
    ways = stage.from_columns, stage.to_rows, stage.from_rows, stage.to_scratch
    scales = frozen(stage.values.view(_real(stage)))
    parts, starts = scales.view(np.int16) if stage.values.dtype == NARROW else scales, frozen(stage.value_start)
    return [
        kernels.Stored(parts, scales, starts, frozen(stage.scratch_start), Shapes(*map(frozen, stage.shapes))),
        ways,
    ]


def _entrywise(stage: Clear | Sums, lanes: int) -> Prepared:
    """To these stages, vectors in lanes are one vector whose entries are each that many."""
    if isinstance(stage, Clear):
        start, stop = lanes * stage.start, lanes * stage.stop
        return lambda work: step(kernels.clear, (stop - start) * len(work), work, start, stop)
    lists = list(map(frozen, (stage.tile_start, stage.target, stage.source, stage.length)))
    cost = 4 * lanes * int(stage.length.sum())
    return lambda work: step(kernels.sums, cost * len(work), work, *lists, 2 * lanes)


def prepare(stage: Clear | Products | Panels | Sums) -> Prepared:
    """For a workspace with a row a vector."""
    if isinstance(stage, Clear | Sums):
        return _entrywise(stage, 1)
    if isinstance(stage, Products):
        scratch = _scratch(stage, 5, 2 * int(stage.matrices[:, [1, 3]].max()))
        cost, lists = stage.multiplications(), _of_products(stage, 1)
        return lambda work: step(kernels.products, cost * len(work), work, *lists, scratch=scratch)
    scratch, arguments = _scratch(stage, 2 * (int(np.diff(stage.scratch_start).max()) + GRANULE)), _of_panels(stage)
    return lambda work: step(kernels.panels, 4 * len(stage.values) * len(work), work, *arguments, scratch=scratch)


def prepare_lanes(stage: Clear | Products | Panels | Sums, lanes: int) -> Prepared:
    """For a workspace with a row an entry, and a lane a vector."""
    if isinstance(stage, Clear | Sums):
        prepared = _entrywise(stage, lanes)
        return lambda work: prepared(work.reshape(1, -1))
    cost = lanes * stage.multiplications()
    if isinstance(stage, Products):
        scratch, lists = _scratch(stage, int(stage.matrices[:, 3].max()), 2 * lanes), _of_products(stage, lanes)
        return lambda work: step(lane_kernels.products, cost, work, *lists, scratch=scratch)
    widened = int(np.diff(stage.value_start).max()) if stage.values.dtype == NARROW else 0
    scratch, arguments = _scratch(stage, 2 * (ROWS * lanes + widened)), _of_panels(stage)
    return lambda work: step(lane_kernels.panels, cost, work, *arguments, scratch=scratch)
