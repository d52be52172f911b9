"""Bind a stage to its CPU kernel, for either layout of the workspace."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from dh2._arrays import Array, aligned_zeros
from dh2._engine.cpu import kernels, lane_kernels, panel_kernel, product_kernel
from dh2._engine.cpu.lane_product import ROWS
from dh2._engine.cpu.panel_kernel import Stored
from dh2._engine.cpu.tiles import tiles
from dh2._native.compiler import REGISTER_BYTES
from dh2._native.relay import Step
from dh2._native.threads import thread_count
from dh2._plan.stages import GRANULE, HEIGHT, NARROW, RANK, Clear, Panels, Products, Shapes, Sums

Kernel = Callable[..., None]
Prepared = Callable[[Array], Step]
"""Gives the step that does a stage on a real view of the workspace."""


def frozen(array: Array) -> Array:
    """A read-only view, as real numbers. Numba compiles apart for read-only arrays, so all inputs are made so."""
    view = array.view(array.real.dtype)
    view.flags.writeable = False
    return view


def step(kernel: Kernel, cost: int, *arguments: object) -> Step:
    return Step(lambda counters: kernel(counters, *arguments), cost)


class WorkLayout(Protocol):
    """How several vectors lie in one workspace."""

    @property
    def enter(self) -> Kernel: ...

    @property
    def leave(self) -> Kernel: ...

    def reals(self, work: Array) -> Array:
        """A (vectors, entries) workspace, as its kernels see it."""

    def prepare(self, stage: Clear | Products | Panels | Sums) -> Prepared: ...


class InRows:
    """Each vector has a row of the workspace."""

    enter = leave = staticmethod(kernels.move)

    def reals(self, work: Array) -> Array:
        return work.view(work.real.dtype)

    def prepare(self, stage: Clear | Products | Panels | Sums) -> Prepared:
        if isinstance(stage, Clear | Sums):
            return _entrywise(stage, 1)
        if isinstance(stage, Products):
            shape = product_kernel.SCRATCH_ROWS, 2 * int(stage.matrices[:, [HEIGHT, RANK]].max())
            run = _with_scratch(product_kernel.products, _of_products(stage, 1), _real(stage), shape)
            cost = stage.multiplications()
        else:
            widest = int(np.diff(stage.scratch_start).max())
            run = _with_scratch(panel_kernel.panels, _of_panels(stage), _real(stage), (2 * (widest + GRANULE),))
            cost = 4 * len(stage.values)
        return lambda work: step(run, cost * len(work), work)


class InLanes:
    """Each entry has a row of the workspace, and each vector a lane."""

    enter = staticmethod(lane_kernels.enter)
    leave = staticmethod(lane_kernels.leave)

    def __init__(self, dtype: str) -> None:
        self.lanes = 2 * REGISTER_BYTES // np.dtype(dtype).itemsize

    def reals(self, work: Array) -> Array:
        return work.view(work.real.dtype).reshape(-1, 2 * self.lanes)

    def prepare(self, stage: Clear | Products | Panels | Sums) -> Prepared:
        lanes = self.lanes
        if isinstance(stage, Clear | Sums):
            prepared = _entrywise(stage, lanes)
            return lambda work: prepared(work.reshape(1, -1))
        if isinstance(stage, Products):
            shape = int(stage.matrices[:, RANK].max()), 2 * lanes
            run = _with_scratch(lane_kernels.products, _of_products(stage, lanes), _real(stage), shape)
        else:
            widened = int(np.diff(stage.value_start).max()) if stage.values.dtype == NARROW else 0
            run = _with_scratch(lane_kernels.panels, _of_panels(stage), _real(stage), (2 * (ROWS * lanes + widened),))
        cost = lanes * stage.multiplications()
        return lambda work: step(run, cost, work)


def _with_scratch(kernel: Kernel, arguments: list[object], real: type, shape: tuple[int, ...]) -> Kernel:
    """Each thread that runs it gets scratch of its own, as a last argument."""
    return lambda counters, work: kernel(
        counters, work, *arguments, aligned_zeros(math.prod(shape), real).reshape(shape)
    )


def _real(stage: Products | Panels) -> type:
    return np.float64 if stage.values.dtype == np.complex128 else np.float32


def _of_products(stage: Products, together: int) -> list[object]:
    lists = stage.values, stage.matrices, *tiles(stage, thread_count(), together), stage.target, stage.source
    return [frozen(each) for each in lists]


def _of_panels(stage: Panels) -> list[object]:
    scales = frozen(stage.values.view(_real(stage)))
    parts = scales.view(np.int16) if stage.values.dtype == NARROW else scales
    shapes = Shapes(*map(frozen, stage.shapes))
    return [Stored(parts, scales, frozen(stage.value_start), frozen(stage.scratch_start), shapes), stage.places]


def _entrywise(stage: Clear | Sums, lanes: int) -> Prepared:
    """To these stages, vectors in lanes are one vector whose entries are each that many."""
    if isinstance(stage, Clear):
        start = lanes * stage.start
        stop = lanes * stage.stop
        return lambda work: step(kernels.clear, (stop - start) * len(work), work, start, stop)
    lists = [frozen(each) for each in (stage.tile_start, stage.target, stage.source, stage.length)]
    cost = 4 * lanes * int(stage.length.sum())
    return lambda work: step(kernels.sums, cost * len(work), work, *lists, 2 * lanes)
