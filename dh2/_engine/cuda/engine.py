"""Run a Plan on a GPU. This module alone imports `dh2_gpu`, and only when a GPU may be wanted."""

import functools
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dh2._engine.cuda import lists as gpu_lists
from dh2._engine.engine import Result
from dh2._errors import DeviceError, MemoryLimitError
from dh2._native import notices
from dh2._plan.packing import stored_bytes
from dh2._plan.stages import Clear, Panels, Plan, Products, Stage, Sums

_SLOW_START = 4.0  # seconds; CuPy loads, and finds compiled kernels, in less


def _with_values(plan: Plan, move: Callable[[Any], Any]) -> Plan:
    """The Plan with its matrices moved. Stages and arrays that were shared stay so."""
    values: dict[int, Any] = {}
    stages: dict[int, Stage] = {}
    for stage in plan.normal + plan.transpose:
        if isinstance(stage, Products | Panels):
            if id(stage.values) not in values:
                values[id(stage.values)] = move(stage.values)
            stages[id(stage)] = replace(stage, values=values[id(stage.values)])
    normal, transpose = (
        tuple(stages.get(id(stage), stage) for stage in each) for each in (plan.normal, plan.transpose)
    )
    return replace(plan, normal=normal, transpose=transpose)


class Cards(NamedTuple):
    working: tuple[Any, ...]
    broken: tuple[str, ...]  # what is there, but fails
    reason: str  # why none works, if so


@functools.cache
def find_cards() -> Cards:
    import dh2_gpu

    slow = threading.Timer(_SLOW_START, notices.compiling, ["CUDA kernels"])
    slow.start()
    try:
        cards, broken, reason = dh2_gpu.open_cards()
    finally:
        slow.cancel()
    return Cards(tuple(cards), tuple(broken), reason)


class _Arrays:
    """CuPy, but for uploads, which would stay in its pool of pinned memory."""

    def __init__(self, card: Any) -> None:
        self._cupy, self.asarray = card.cupy, card.put

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cupy, name)


class CudaEngine:
    def __init__(self, card: Any, plan: Plan) -> None:
        self._card, self.device, self.arrays = card, f"cuda:{card.index}", _Arrays(card)
        self._plan, self._program = self.run(lambda: self._upload(plan))

    def _upload(self, plan: Plan) -> tuple[Plan, Any]:
        import dh2_gpu

        program = dh2_gpu.Program(self._card, plan.dtype)
        scratch = plan.workspace, gpu_lists.scratch_entries(stored_bytes(plan), np.dtype(plan.dtype).itemsize)
        plan, end = _with_values(plan, program.upload), plan.workspace

        def sums(stage: Sums) -> Any:
            return program.sums(stage.tile_start, np.column_stack([stage.target, stage.source, stage.length]))

        def launches(stage: Stage) -> list[Any]:
            nonlocal end
            if isinstance(stage, Clear):
                return [program.clear(stage.start, stage.stop)]
            if isinstance(stage, Sums):
                return [sums(stage)]
            if isinstance(stage, Panels):
                ways = stage.from_columns, stage.to_rows, stage.from_rows, stage.to_scratch
                return [program.panels(stage.values, *gpu_lists.panel_lists(stage), ways)]
            made = []
            for lists in gpu_lists.scattered(stage, scratch, dh2_gpu.STRIP, dh2_gpu.SOURCES):
                made += [program.products(stage.values, *each) for each in lists.rounds] + [sums(lists.sums)]
                end = max(end, lists.end)
            return made

        distinct = {id(stage): stage for stage in plan.normal + plan.transpose}
        made = {key: launches(stage) for key, stage in distinct.items()}
        if end >= 2**31 - 1024:
            raise MemoryLimitError(
                "The operator needs more than 2³¹ entries of workspace, "
                "which the CUDA engine cannot index. Use the device cpu."
            )
        normal, transpose = (
            [launch for stage in stages for launch in made[id(stage)]] for stages in (plan.normal, plan.transpose)
        )
        places = plan.output_places()
        modes = [dh2_gpu.Mode(each, plan.input_order(n), places[n]) for n, each in ((True, normal), (False, transpose))]
        program.allocate(modes[0], modes[1], end, plan.scale)
        return plan, program

    @property
    def nbytes(self) -> int:
        return int(self._program.nbytes)

    def plan(self) -> Plan:
        return self.run(lambda: _with_values(self._plan, lambda values: values.get()))

    def run(self, task: Callable[[], Result]) -> Result:
        import dh2_gpu

        try:
            result: Result = self._card.run(task)
        except dh2_gpu.OutOfMemoryError as error:
            raise MemoryLimitError(
                f"{error}. Other operators are unharmed: delete some, or loosen the tolerance."
            ) from None
        except dh2_gpu.UnavailableError as error:
            raise DeviceError(f"{error}.") from None
        return result

    def _for_the_caller(self, like: Any, shape: tuple[int, ...]) -> Any:
        """An array of the caller's card, pool and stream, which has finished all that it was doing."""
        if self._card.owns_thread():
            return self.arrays.empty(shape, np.complex128)
        if failure := self._card.failure():
            raise DeviceError(f"{failure}.")
        with like.device:
            array = self.arrays.empty(shape, np.complex128)
            self.arrays.cuda.get_current_stream().synchronize()
        return array

    def apply(self, vectors: Any, mode: str) -> Any:
        shape = len(vectors), len(self._plan.input_order(mode != "normal"))
        if isinstance(vectors, np.ndarray):
            vectors, results = np.ascontiguousarray(vectors), np.empty(shape, np.complex128)
        else:
            results = self._for_the_caller(vectors, shape)
        self.run(lambda: self._program.multiply(vectors, results, mode != "normal", mode == "adjoint"))
        if len(vectors) > 1:
            self._card.tidy()
        return results

    def hand_over(self, rows: Any, like: Any) -> Any:
        if isinstance(like, np.ndarray):
            return self.run(rows.get)
        results = self._for_the_caller(like, rows.shape)
        self.run(lambda: self._card.copy(results, rows))
        return results

    def tidy(self) -> None:
        self._card.tidy()
