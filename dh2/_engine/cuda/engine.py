"""Run a Plan on a GPU."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dh2._arrays import round_up
from dh2._engine.cuda import lists
from dh2._engine.engine import Courier, Result, Swap, with_values
from dh2._errors import DeviceError, MemoryLimitError
from dh2._plan.stages import GRANULE, Clear, Exchange, Panels, Plan, Products, Stage, Sums
from dh2_gpu import Card, Fork, Mode, Program, Step


def on_host(card: Card, plan: Plan) -> Plan:
    """Of a Plan that has matrices on that card."""
    return card.run(
        lambda: with_values(plan, lambda values: values if isinstance(values, np.ndarray) else values.get())
    )


class _Launches:
    """Makes those of each stage once."""

    def __init__(self, program: Program, plan: Plan, courier: Courier | None) -> None:
        self._courier = courier
        self._program, self._made = program, dict[int, tuple[Stage, list[Step]]]()
        self._room = lists.scratch_entries(program.nbytes, np.dtype(plan.dtype).itemsize)
        self._scratch = self.end = round_up(plan.workspace, GRANULE)

    def __call__(self, stages: list[Stage] | tuple[Stage, ...]) -> list[Step]:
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
            ways = stage.from_columns, stage.to_rows, stage.from_rows, stage.to_scratch
            return [program.panels(stage.values, *lists.panel_lists(stage), ways)]
        tiled = lists.tiled(stage, self._scratch, self._room)
        self.end = max(self.end, tiled.end)
        return [program.products(stage.values, *tiled[:4]), *self._of(tiled.sums)]


def _program(card: Card, plan: Plan, swap: Swap | None) -> tuple[Plan, Program]:
    program = Program(card, plan.dtype, shared=swap is not None)
    plan, orders = with_values(plan, program.upload), dict[tuple[int, ...], list[Step]]()
    launches, places = _Launches(program, plan, Courier(swap, card.put) if swap else None), plan.output_places()
    launches([stage for stage in plan.normal + plan.transpose if isinstance(stage, Products)])
    free = end = round_up(launches.end, GRANULE)
    modes = []
    for normal, stages in ((True, plan.normal), (False, plan.transpose)):
        if (key := tuple(map(id, stages))) not in orders:
            parts = lists.branched(stages, free)
            fork = [Fork(launches(parts.panels), launches(parts.beside))] if parts.panels else []
            orders[key], end = [*launches(parts.before), *fork, *launches(parts.after)], max(end, parts.end)
        modes.append(Mode(orders[key], plan.input_order(normal), places[normal]))
    if end >= 2**31 - 1024:
        raise MemoryLimitError(
            "The operator needs more than 2³¹ entries of workspace, which the CUDA engine cannot index. "
            "Use the device cpu."
        )
    program.allocate(modes[0], modes[1], round_up(end, GRANULE), plan.scale)
    return plan, program


class CudaEngine:
    def __init__(self, card: Card, plan: Plan, swap: Swap | None = None) -> None:
        """Matrices that are on the card already are not copied."""
        self.card, self.device = card, f"cuda:{card.index}"
        card.tidy()
        self._plan, self._program = card.run(lambda: _program(card, plan, swap))

    @property
    def nbytes(self) -> int:
        return int(self._program.nbytes)

    def plan(self) -> Plan:
        return on_host(self.card, self._plan)

    def run(self, task: Callable[[], Result]) -> Result:
        return self.card.run(task)

    def _for_the_caller(self, like: Any, shape: tuple[int, ...]) -> Any:
        """An array of the caller's card, pool and stream, which has finished all that it was doing."""
        if self.card.owns_thread():
            return self.card.cupy.empty(shape, np.complex128)
        if failure := self.card.failure():
            raise DeviceError(f"{failure}.")
        with like.device:
            array = self.card.cupy.empty(shape, np.complex128)
            self.card.cupy.cuda.get_current_stream().synchronize()
        return array

    def apply(self, vectors: Any, mode: str) -> Any:
        shape = len(vectors), len(self._plan.input_order(mode != "normal"))
        if isinstance(vectors, np.ndarray):
            vectors, results = np.ascontiguousarray(vectors), np.empty(shape, np.complex128)
        else:
            results = self._for_the_caller(vectors, shape)
        self.run(lambda: self._program.multiply(vectors, results, mode != "normal", mode == "adjoint"))
        if len(vectors) > 1:
            self.card.tidy()
        return results

    def hand_over(self, rows: Any, like: Any) -> Any:
        if isinstance(like, np.ndarray):
            return self.run(rows.get)
        results = self._for_the_caller(like, rows.shape)
        self.run(lambda: self.card.copy(results, rows))
        return results

    def tidy(self) -> None:
        self.card.tidy()
