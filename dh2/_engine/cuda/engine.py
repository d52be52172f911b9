"""Run a Plan on a GPU. This module alone imports `dh2_gpu`, and only when a GPU may be wanted."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dh2._engine.cuda import lists as gpu_lists
from dh2._engine.engine import Result
from dh2._errors import InputError, MemoryLimitError
from dh2._plan.stages import Clear, Panels, Plan, Products, Stage, Sums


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


@functools.cache
def find_cards() -> tuple[tuple[Any, ...], str]:
    """The cards, or why there are none."""
    import dh2_gpu

    try:
        return tuple(dh2_gpu.open_cards()), ""
    except dh2_gpu.UnavailableError as error:
        return (), str(error)


class CudaEngine:
    def __init__(self, card: Any, plan: Plan) -> None:
        self._card, self.device, self.arrays = card, f"cuda:{card.index}", card.cupy
        self._plan, self._program = self.run(lambda: self._upload(plan))

    def _upload(self, plan: Plan) -> tuple[Plan, Any]:
        import dh2_gpu

        program = dh2_gpu.Program(self._card, plan.dtype)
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
            lists = gpu_lists.scattered(stage, plan.workspace, dh2_gpu.STRIP, dh2_gpu.SOURCES)
            end = max(end, lists.end)
            return [program.products(stage.values, *each) for each in lists.rounds] + [sums(lists.sums)]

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
        return result

    def apply(self, vectors: Any, mode: str) -> Any:
        shape = len(vectors), len(self._plan.input_order(mode != "normal"))
        if isinstance(vectors, np.ndarray):
            results = np.empty(shape, np.complex128)
        elif vectors.device.id != self._card.index:
            raise InputError(f"The vector is on cuda:{vectors.device.id}, but the operator is on {self.device}.")
        else:
            with vectors.device:  # the caller's stream makes the vectors, and will use and free the results
                results = self.arrays.empty(shape, np.complex128)
                self.arrays.cuda.get_current_stream().synchronize()
        self.run(lambda: self._program.multiply(vectors, results, mode != "normal", mode == "adjoint"))
        return results
