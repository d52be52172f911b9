"""Run a Plan on the CPU."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, aligned_zeros, round_up
from dh2._engine import cpu_kernels
from dh2._engine.engine import Result
from dh2._engine.tiles import tiles
from dh2._native.relay import Step, relay
from dh2._native.threads import thread_count
from dh2._plan.packing import multiplications, stored_bytes
from dh2._plan.stages import GRANULE, Clear, Panels, Plan, Products, Shapes, Stage

_BATCH_BYTES = 256 << 20  # of workspace for the vectors that share one reading of the matrices

_spare: list[Array] = []


def _frozen(array: Array) -> Array:
    """Numba compiles apart for read-only arrays, so all are made so."""
    view = array.view(array.real.dtype)
    view.flags.writeable = False
    return view


def _step(
    kernel: Callable[..., None], cost: int, *arguments: object, scratch: Callable[[], Array] | None = None
) -> Step:
    return Step(lambda counters: kernel(counters, *arguments, *([scratch()] if scratch else [])), cost)


def _in_threads(
    kernel: Callable[..., None], cost: int, arguments: tuple[object, ...], scratch: Callable[[], Array] | None
) -> Callable[[Array], Step]:
    return lambda work: _step(kernel, cost * len(work), work.view(work.real.dtype), *arguments, scratch=scratch)


def prepare(stage: Stage) -> Callable[[Array], Step]:
    """Gives the step that does a stage on a (vectors, workspace) array."""
    if isinstance(stage, Clear):
        return _in_threads(cpu_kernels.clear, stage.stop - stage.start, (stage.start, stage.stop), None)
    if isinstance(stage, Products):
        width, real = 2 * int(stage.matrices[:, [1, 3]].max()), stage.values.real.dtype
        lists = stage.values, stage.matrices, *tiles(stage, thread_count()), stage.target, stage.source
        return _in_threads(
            cpu_kernels.products,
            multiplications(stage),
            tuple(map(_frozen, lists)),
            lambda: aligned_zeros(5 * width, real).reshape(5, width),
        )
    if isinstance(stage, Panels):
        ways = stage.from_columns, stage.to_rows, stage.from_rows, stage.to_scratch
        arrays = map(_frozen, (stage.values, stage.value_start, stage.scratch_start))
        width = 2 * (int(np.diff(stage.scratch_start).max()) + GRANULE)
        scratch = functools.partial(aligned_zeros, width, stage.values.real.dtype)
        return _in_threads(
            cpu_kernels.panels, 4 * len(stage.values), (*arrays, Shapes(*map(_frozen, stage.shapes)), ways), scratch
        )
    arguments = tuple(map(_frozen, (stage.tile_start, stage.target, stage.source, stage.length)))
    return _in_threads(cpu_kernels.sums, 4 * int(stage.length.sum()), arguments, None)


@contextlib.contextmanager
def _borrowed(vectors: int, like: Array) -> Iterator[Array]:
    """A workspace for several vectors. The process keeps one, since fresh pages cost a tenth of a product."""
    try:
        memory = _spare.pop()
    except IndexError:
        memory = np.zeros(0, np.uint8)
    if len(memory) < vectors * like.nbytes:
        memory = aligned_zeros(vectors * like.nbytes, np.uint8)
    try:
        yield memory[: vectors * like.nbytes].view(like.dtype).reshape(vectors, -1)
    finally:
        _spare[:] = [memory]


class CpuEngine:
    device = "cpu"
    arrays: Any = np

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        steps = {id(stage): prepare(stage) for stage in plan.normal + plan.transpose}
        self._normal, self._transpose = (
            [steps[id(stage)] for stage in stages] for stages in (plan.normal, plan.transpose)
        )
        self._place = _frozen(plan.output + np.argsort(plan.row_order))
        size = round_up(plan.workspace, GRANULE) + GRANULE  # kernels read whole registers
        self._work = aligned_zeros(size, plan.dtype)[None]
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return stored_bytes(self._plan) + self._work.nbytes + self._place.nbytes

    def plan(self) -> Plan:
        return self._plan

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def apply(self, vectors: Array, mode: str) -> Array:
        results = np.empty((len(vectors), len(self._place)), np.complex128)
        batch = min(len(vectors), _BATCH_BYTES // self._work.nbytes)
        with self._lock, _borrowed(batch, self._work) if batch > 1 else contextlib.nullcontext(self._work) as work:
            for first in range(0, len(vectors), len(work)):
                part = vectors[first : first + len(work)]
                self._apply(part, mode, work[: len(part)], results[first : first + len(work)])
        return results

    def _apply(self, vectors: Array, mode: str, work: Array, results: Array) -> None:
        """Vectors are scaled to a largest entry near 1, so that any size suits single precision."""
        plan, sign, reals = self._plan, -1.0 if mode == "adjoint" else 1.0, work.view(work.real.dtype)
        parts = _frozen(np.ascontiguousarray(vectors))
        sizes = np.maximum(np.maximum(parts.max(axis=1), -parts.min(axis=1)), 1e-300)
        enter = reals, parts, _frozen(plan.column_order), 1 / sizes, sign
        leave = results.view(np.float64), _frozen(work), self._place, sizes * plan.scale, sign
        stages = [stage(work) for stage in (self._normal if mode == "normal" else self._transpose)]
        relay([_step(cpu_kernels.move, vectors.size, *enter), *stages, _step(cpu_kernels.move, results.size, *leave)])
