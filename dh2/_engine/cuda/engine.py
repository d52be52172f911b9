"""Run a Plan on a GPU."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dh2._arrays import round_up, to_host
from dh2._engine.cuda import lists
from dh2._engine.cuda.branching import branched
from dh2._engine.engine import Courier, Footprint, Swap, with_values
from dh2._errors import DeviceError, MemoryLimitError
from dh2._plan.stages import GRANULE, Clear, Exchange, Panels, Plan, Products, Stage, Sums
from dh2_gpu import Fork, Gpu, Mode, Program, Step

_MOST_WORKSPACE = 2**31 - 1024  # entries that its kernels can index


def expected_bytes(footprint: Footprint) -> int:
    """A GPU has a column for each place of a panel in the stead of ranges, and scratch of its own."""
    size = footprint.plan_bytes + 4 * footprint.near_columns - footprint.near_range_bytes
    if not footprint.has_far_field:
        return size
    size += footprint.itemsize * footprint.near_columns  # since the near field runs beside the far field
    return size + lists.scratch_entries(size, footprint.itemsize) * footprint.itemsize // 3


class _Launches:
    """Makes those of each stage once. Scratch of their own follows the Plan's workspace, up to `end`."""

    def __init__(self, program: Program, plan: Plan, courier: Courier | None) -> None:
        self._program = program
        self._courier = courier
        self._made: dict[int, tuple[Stage, list[Step]]] = {}  # holding a stage keeps its id its own
        self._room = lists.scratch_entries(program.nbytes, np.dtype(plan.dtype).itemsize)
        self._scratch = round_up(plan.workspace, GRANULE)
        self.end = self._scratch

        # The products' scratch comes first, and the near field's own places follow it.
        self._of_all([stage for stage in plan.normal + plan.transpose if isinstance(stage, Products)])
        self.end = self._free = round_up(self.end, GRANULE)

    def of_product(self, stages: tuple[Stage, ...]) -> list[Step]:
        parts = branched(stages, self._free)
        self.end = max(self.end, parts.end)
        steps = self._of_all(parts.before)
        if parts.panels:
            steps.append(Fork(self._of_all(parts.panels), self._of_all(parts.beside)))
        return steps + self._of_all(parts.after)

    def _of_all(self, stages: Sequence[Stage]) -> list[Step]:
        for stage in stages:
            if id(stage) not in self._made:
                self._made[id(stage)] = stage, self._of(stage)
        return [launch for stage in stages for launch in self._made[id(stage)][1]]

    def _of(self, stage: Stage) -> list[Step]:
        program = self._program
        if isinstance(stage, Exchange):
            return [functools.partial(self._courier, stage)] if self._courier else []
        if isinstance(stage, Clear):
            return [program.clear(stage.start, stage.stop)]
        if isinstance(stage, Sums):
            return [program.sums(stage.tile_start, np.column_stack([stage.target, stage.source, stage.length]))]
        if isinstance(stage, Panels):
            return [program.panels(stage.values, *lists.panel_lists(stage), stage.places)]
        tiled = lists.tiled(stage, self._scratch, self._room)
        self.end = max(self.end, tiled.end)
        products = program.products(stage.values, tiled.tiles, tiled.chunks, tiled.source, tiled.target)
        return [products, *self._of(tiled.sums)]


def _program(gpu: Gpu, plan: Plan, swap: Swap | None) -> tuple[Plan, Program]:
    """The Plan with its matrices on the GPU, and its launches."""
    program = Program(gpu, plan.dtype, shared=swap is not None)
    plan = with_values(plan, program.upload)
    launches = _Launches(program, plan, Courier(swap, gpu.put) if swap else None)
    normal = launches.of_product(plan.normal)
    is_symmetric = list(map(id, plan.normal)) == list(map(id, plan.transpose))
    transpose = normal if is_symmetric else launches.of_product(plan.transpose)
    if launches.end >= _MOST_WORKSPACE:
        raise MemoryLimitError(
            "The operator needs more than 2³¹ entries of workspace, which the CUDA engine cannot index. "
            "Use the device cpu."
        )

    of_rows, of_columns = plan.output_places()
    modes = Mode(normal, plan.column_order, of_rows), Mode(transpose, plan.row_order, of_columns)
    program.allocate(*modes, round_up(launches.end, GRANULE), plan.scale)
    return plan, program


def array_for_the_caller(gpu: Gpu, like: Any, shape: tuple[int, ...]) -> Any:
    """An empty array of the caller's GPU, pool and stream, which has finished all that it was doing."""
    if gpu.owns_thread():
        return gpu.cupy.empty(shape, np.complex128)
    if failure := gpu.failure():
        raise DeviceError(f"{failure}.")
    with like.device:
        array = gpu.cupy.empty(shape, np.complex128)
        gpu.cupy.cuda.get_current_stream().synchronize()
    return array


class CudaEngine:
    """A GPU's `Engine`. Matrices that are on it already are not copied."""

    def __init__(self, gpu: Gpu, plan: Plan, swap: Swap | None = None) -> None:
        self._gpu = gpu
        self.device = gpu.device
        gpu.tidy()
        self._plan, self._program = gpu.run(lambda: _program(gpu, plan, swap))

    @property
    def nbytes(self) -> int:
        return int(self._program.nbytes)

    def plan(self) -> Plan:
        return self._gpu.run(lambda: with_values(self._plan, to_host))

    def apply(self, vectors: Any, mode: str) -> Any:
        transposed = mode != "normal"
        shape = len(vectors), self._plan.shape[transposed]
        if isinstance(vectors, np.ndarray):
            vectors = np.ascontiguousarray(vectors)
            results = np.empty(shape, np.complex128)
        else:
            results = array_for_the_caller(self._gpu, vectors, shape)
        self._gpu.run(lambda: self._program.multiply(vectors, results, transposed, conjugated=mode == "adjoint"))
        if len(vectors) > 1:
            self._gpu.tidy()
        return results
