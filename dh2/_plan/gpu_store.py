"""Panels in a GPU's memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._native.gpus import Gpu
from dh2._plan.store import Result


class GpuStore:
    """A GPU's `Store`."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu

    def run(self, task: Callable[[], Result]) -> Result:
        return self._gpu.run(task)

    def run_batches(self, task: Callable[[slice], None], sizes: Array) -> None:
        self._gpu.run(lambda: task(slice(0, len(sizes))))

    def lasting_zeros(self, size: int, dtype: str) -> Any:
        return self._gpu.lasting_zeros(size, dtype)

    def zeros(self, size: int, dtype: str) -> Any:
        return self._gpu.cupy.zeros(size, dtype)

    def narrow(self, table: Array, plain: Any, values: Any) -> None:
        self._gpu.launch(("narrow", plain.dtype), len(table), table, plain, values)

    def trim(self, table: Array, kept: Array, is_wanted: Array, old: Any, new: Any) -> None:
        self._gpu.launch(("trim", new.dtype), len(table), table, kept.astype(np.int32), is_wanted, old, new)
