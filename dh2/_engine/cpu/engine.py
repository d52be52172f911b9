"""Run a Plan on the CPU."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dh2._arrays import Array, aligned_zeros, round_up
from dh2._engine.cpu import kernels, lane_kernels
from dh2._engine.cpu.steps import Prepared, frozen, lane_count, prepare, prepare_lanes, step
from dh2._engine.engine import MANY, Courier, Result, Swap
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


def _prepared(plan: Plan, how: Callable[[Any], Prepared]) -> dict[bool, list[Prepared | Exchange]]:
    """By whether the product is the normal one."""
    distinct = {id(stage): stage for stage in plan.normal + plan.transpose}
    made = {key: stage if isinstance(stage, Exchange) else how(stage) for key, stage in distinct.items()}
    return {
        normal: [made[id(stage)] for stage in (plan.normal if normal else plan.transpose)] for normal in (False, True)
    }


def _sizes(parts: Array) -> Array:
    """Vectors are scaled by these to a largest entry near 1, so that any size suits single precision."""
    peaks = np.empty((len(parts), -(-parts.shape[1] // _PEAK_PIECE)))
    relay([step(kernels.peaks, parts.size // 8, parts, peaks)])
    return np.asarray(np.maximum(peaks.max(axis=1), 1e-300))


class CpuEngine:
    device = "cpu"
    card = None

    def __init__(self, plan: Plan, swap: Swap | None = None) -> None:
        self._plan, self._stages, self._courier = plan, _prepared(plan, prepare), Courier(swap) if swap else None
        self._places = {normal: frozen(place) for normal, place in plan.output_places().items()}
        size = round_up(plan.workspace, GRANULE) + GRANULE  # kernels read whole registers
        self._work = aligned_zeros(size, plan.dtype)[None]
        self._lock = threading.Lock()

    @functools.cached_property
    def _lane_stages(self) -> dict[bool, list[Prepared | Exchange]]:
        return _prepared(self._plan, functools.partial(prepare_lanes, lanes=lane_count(self._plan.dtype)))

    @property
    def nbytes(self) -> int:
        return (
            stored_bytes(self._plan) + self._work.nbytes + stored_bytes([each.base for each in self._places.values()])
        )

    def plan(self) -> Plan:
        return self._plan

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def hand_over(self, rows: Array, like: Array) -> Array:
        return rows

    def tidy(self) -> None:
        pass

    def apply(self, vectors: Array, mode: str) -> Array:
        vectors = np.asarray(vectors, np.complex128)
        results = np.empty((len(vectors), len(self._places[mode == "normal"])), np.complex128)
        lanes, room, first = lane_count(self._plan.dtype), max(_BATCH_BYTES // self._work.nbytes, 1), 0
        with self._lock:
            while first < len(vectors):
                left = len(vectors) - first
                in_lanes = len(vectors) >= MANY and lanes <= room and 4 * left >= 3 * lanes
                count = left if self._courier else lanes if in_lanes else min(left, room)  # ranks must go alike
                with _borrowed(count, self._work) if count > 1 else contextlib.nullcontext(self._work) as work:
                    self._apply(vectors[first : first + count], mode, work, results[first : first + count], in_lanes)
                first += count
        return results

    def _apply(self, vectors: Array, mode: str, work: Array, results: Array, in_lanes: bool) -> None:
        plan, sign, reals = self._plan, -1.0 if mode == "adjoint" else 1.0, work.view(work.real.dtype)
        reals, stages = (reals.reshape(-1, 2 * len(work)), self._lane_stages) if in_lanes else (reals, self._stages)
        enter, leave = (lane_kernels.enter, lane_kernels.leave) if in_lanes else (kernels.move, kernels.move)
        parts = frozen(np.ascontiguousarray(vectors))
        sizes, place = np.ones(len(parts)) if self._courier else _sizes(parts), self._places[mode == "normal"]
        steps = [step(enter, vectors.size, reals, parts, frozen(plan.input_order(mode == "normal")), 1 / sizes, sign)]
        for stage in stages[mode == "normal"]:
            if not isinstance(stage, Exchange):
                steps.append(stage(reals))
            elif self._courier:
                if steps:
                    relay(steps)
                steps = []
                self._courier(stage, work)
        relay(
            [
                *steps,
                step(leave, results.size, results.view(np.float64), frozen(reals), place, sizes * plan.scale, sign),
            ]
        )
