"""Run a Plan on the CPU."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import numpy as np

from dh2._arrays import Array, aligned_zeros, round_up
from dh2._engine.cpu import kernels
from dh2._engine.cpu.steps import InLanes, InRows, Prepared, WorkLayout, frozen, step
from dh2._engine.engine import MANY, Courier, Swap
from dh2._native.relay import relay
from dh2._plan.packing import stored_bytes
from dh2._plan.stages import GRANULE, Exchange, Plan

_BATCH_BYTES = 256 << 20  # of workspace for the vectors that share one reading of the matrices
_PEAK_PIECE = 1 << 16

_spare: list[Array] = []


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


def _peaks(parts: Array) -> Array:
    """About each vector's largest part. Divided by that, a vector of any size suits single precision."""
    of_pieces = np.empty((len(parts), -(-parts.shape[1] // _PEAK_PIECE)))
    relay([step(kernels.peaks, parts.size // 8, parts, of_pieces)])
    return np.asarray(np.maximum(of_pieces.max(axis=1), 1e-300))


class _Program:
    """A Plan's stages, bound to the kernels for one layout of the workspace."""

    def __init__(self, plan: Plan, layout: WorkLayout) -> None:
        self.layout = layout
        self._plan = plan
        distinct = {id(stage): stage for stage in plan.normal + plan.transpose}
        self._prepared = {
            key: stage if isinstance(stage, Exchange) else layout.prepare(stage) for key, stage in distinct.items()
        }

    def stages(self, transposed: bool) -> list[Prepared | Exchange]:
        return [self._prepared[id(stage)] for stage in self._plan.stages(transposed)]


class CpuEngine:
    """The host's `Engine`."""

    device = "cpu"

    def __init__(self, plan: Plan, swap: Swap | None = None) -> None:
        self._plan = plan
        self._courier = Courier(swap) if swap else None
        self._in_rows = _Program(plan, InRows())
        self._output_places = plan.output_places()
        size = round_up(plan.workspace, GRANULE) + GRANULE  # kernels read whole registers
        self._work = aligned_zeros(size, plan.dtype)[None]
        self._lock = threading.Lock()

    @functools.cached_property
    def _in_lanes(self) -> _Program:
        return _Program(self._plan, InLanes(self._plan.dtype))

    @property
    def nbytes(self) -> int:
        return stored_bytes(self._plan) + self._work.nbytes + stored_bytes(self._output_places)

    def plan(self) -> Plan:
        return self._plan

    def apply(self, vectors: Array, mode: str) -> Array:
        vectors = np.asarray(vectors, np.complex128)
        results = np.empty((len(vectors), self._plan.shape[mode != "normal"]), np.complex128)
        with self._lock:
            first = 0
            while first < len(vectors):
                program, count = self._next_batch(len(vectors), len(vectors) - first)
                batch = slice(first, first + count)
                with self._workspace(count) as work:
                    self._run(program, work, vectors[batch], results[batch], mode)
                first += count
        return results

    def _next_batch(self, total: int, left: int) -> tuple[_Program, int]:
        """The program for some of the vectors that are left, and how many its workspace holds."""
        if self._courier:  # all ranks must go alike
            return self._in_rows, left
        affordable = max(_BATCH_BYTES // self._work.nbytes, 1)
        lanes = InLanes(self._plan.dtype).lanes
        if total >= MANY and lanes <= affordable and 4 * left >= 3 * lanes:
            return self._in_lanes, lanes
        return self._in_rows, min(left, affordable)

    def _workspace(self, vectors: int) -> contextlib.AbstractContextManager[Array]:
        return _borrowed(vectors, self._work) if vectors > 1 else contextlib.nullcontext(self._work)

    def _run(self, program: _Program, work: Array, vectors: Array, results: Array, mode: str) -> None:
        transposed = mode != "normal"
        sign = -1.0 if mode == "adjoint" else 1.0  # of the imaginary parts
        layout = program.layout
        reals = layout.reals(work)
        given = frozen(np.ascontiguousarray(vectors))
        peaks = np.ones(len(given)) if self._courier else _peaks(given)

        order = frozen(self._plan.input_order(transposed))
        steps = [step(layout.enter, vectors.size, reals, given, order, 1 / peaks, sign)]
        for stage in program.stages(transposed):
            if not isinstance(stage, Exchange):
                steps.append(stage(reals))
            elif self._courier:
                relay(steps)
                steps = []
                self._courier(stage, work)

        places = frozen(self._output_places[transposed])
        factors = peaks * self._plan.scale
        steps.append(step(layout.leave, results.size, results.view(np.float64), frozen(reals), places, factors, sign))
        relay(steps)
