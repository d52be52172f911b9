"""Run a Plan on the CPU."""

import functools
import threading
from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, aligned_zeros, round_up
from dh2._engine import cpu_kernels
from dh2._engine.engine import Result
from dh2._engine.tiles import tiles
from dh2._native.threads import thread_count, together
from dh2._plan.packing import multiplications, stored_bytes
from dh2._plan.stages import GRANULE, Clear, Panels, Plan, Products, Shapes, Stage

_BATCH_BYTES = 256 << 20  # of workspace for the vectors that share one reading of the matrices
_WORK_A_THREAD = 150_000  # multiply-adds that repay waking a thread

Step = Callable[[Array], None]


def _frozen(array: Array) -> Array:
    """Numba compiles apart for read-only arrays, so all are made so."""
    view = array.view(array.real.dtype)
    view.flags.writeable = False
    return view


def _in_threads(kernel: Callable[..., None], cost: int, arguments: tuple[object, ...], scratch: Callable[[], Array] | None) -> Step:
    def step(work: Array) -> None:
        counter, reals = np.zeros(1, np.int64), work.view(work.real.dtype)
        together(lambda: kernel(counter, reals, *arguments, *([scratch()] if scratch else [])), 1 + cost * len(work) // _WORK_A_THREAD)

    return step


def prepare(stage: Stage) -> Step:
    """The function that does a stage on a (vectors, workspace) array."""
    if isinstance(stage, Clear):
        return lambda work: work.view(np.uint8)[:, stage.start * work.itemsize : stage.stop * work.itemsize].fill(0)
    if isinstance(stage, Products):
        width, real = 2 * int(stage.matrices[:, [1, 3]].max()), stage.values.real.dtype
        lists = stage.values, stage.matrices, *tiles(stage, thread_count()), stage.target, stage.source
        return _in_threads(cpu_kernels.products, multiplications(stage), tuple(map(_frozen, lists)), lambda: aligned_zeros(5 * width, real).reshape(5, width))
    if isinstance(stage, Panels):
        ways = stage.from_columns, stage.to_rows, stage.from_rows, stage.to_scratch
        arrays = map(_frozen, (stage.values, stage.value_start, stage.scratch_start))
        width = 2 * (int(np.diff(stage.scratch_start).max()) + GRANULE)
        scratch = functools.partial(aligned_zeros, width, stage.values.real.dtype)
        return _in_threads(cpu_kernels.panels, 4 * len(stage.values), (*arrays, Shapes(*map(_frozen, stage.shapes)), ways), scratch)
    arguments = tuple(map(_frozen, (stage.tile_start, stage.target, stage.source, stage.length)))
    return _in_threads(cpu_kernels.sums, 4 * int(stage.length.sum()), arguments, None)


class CpuEngine:
    device = "cpu"
    arrays = np

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        steps = {id(stage): prepare(stage) for stage in plan.normal + plan.transpose}
        self._normal, self._transpose = ([steps[id(stage)] for stage in stages] for stages in (plan.normal, plan.transpose))
        self._place = np.argsort(plan.row_order)
        self._work = self.workspace(1)
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return stored_bytes(self._plan) + self._work.nbytes + self._place.nbytes

    def workspace(self, vectors: int) -> Array:
        size = round_up(self._plan.workspace, GRANULE) + GRANULE  # kernels read whole registers
        return aligned_zeros(vectors * size, self._plan.dtype).reshape(vectors, size)

    def plan(self) -> Plan:
        return self._plan

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def apply(self, vectors: Array, mode: str) -> Array:
        results = np.empty((len(vectors), len(self._place)), np.complex128)
        batch = max(1, min(len(vectors), _BATCH_BYTES // self._work.nbytes))
        with self._lock:
            work = self._work if batch == 1 else self.workspace(batch)
            for first in range(0, len(vectors), batch):
                part = vectors[first : first + batch]
                self._apply(part, mode, work[: len(part)], results[first : first + batch])
        return results

    def _apply(self, vectors: Array, mode: str, work: Array, results: Array) -> None:
        """Vectors are scaled to a largest entry near 1, so that any size suits single precision."""
        plan, sizes = self._plan, []
        for vector, row in zip(vectors, work, strict=True):
            entered = vector.take(plan.column_order)
            parts = entered.view(np.float64)
            sizes.append(max(parts.max(), -parts.min(), 1e-300))
            np.multiply(entered.conj() if mode == "adjoint" else entered, 1 / sizes[-1], out=row[: len(entered)], casting="same_kind")
        for step in self._normal if mode == "normal" else self._transpose:
            step(work)
        for row, size, result in zip(work, sizes, results, strict=True):
            result[:] = row[plan.output :].take(self._place)
            result *= size * plan.scale
            if mode == "adjoint":
                np.conjugate(result, out=result)
