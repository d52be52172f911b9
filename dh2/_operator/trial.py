"""One operator, built and timed on the CPU and then on each GPU, to see that a machine works."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dh2 import shapes
from dh2._backend.devices import failure_of
from dh2._errors import DeviceError
from dh2._native.gpus import Gpu
from dh2._operator.entry import build

_COPIED_BYTES = 128 << 20


class Timing(NamedTuple):
    build_seconds: float
    product_seconds: float


def _median_seconds(task: Callable[[], object], repeats: int = 9) -> float:
    task()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def bandwidth_of(gpu: Gpu) -> float:
    """Bytes a second, read and written by a copy."""

    def measure() -> float:
        source, target = gpu.cupy.zeros((2, min(gpu.room() // 8, _COPIED_BYTES)), np.uint8)

        def copy() -> None:
            gpu.copy(target, source)
            gpu.stream.synchronize()

        return float(2 * source.nbytes / _median_seconds(copy, 5))

    return float(gpu.run(measure))


def check_works(gpu: Gpu) -> None:
    if failure := failure_of(gpu):
        raise DeviceError(failure)


class Trial:
    """On a sphere of 8·size² triangles."""

    def __init__(self, size: int) -> None:
        mesh = shapes.sphere(size)
        with warnings.catch_warnings(action="ignore"):
            build(mesh, size / 4, device="cpu")  # which loads the kernels
            self.operator = build(mesh, size / 4, device="cpu")
        self._vector = np.random.default_rng(0).standard_normal(2 * len(mesh.elements)).view(complex)
        self.on_cpu = Timing(self.operator.build_seconds, _median_seconds(lambda: self.operator @ self._vector))

    def on(self, gpu: Gpu) -> Timing:
        """Raises `DeviceError` if its product differs from the CPU's."""
        gpu.compile()
        with warnings.catch_warnings(action="ignore"):
            own = build(self.operator.mesh, self.operator.wavenumber, device=gpu.device)
        expected = self.operator @ self._vector
        difference = np.linalg.norm(own @ self._vector - expected) / np.linalg.norm(expected)
        if not difference < 2 * self.operator._request.accuracy:
            raise DeviceError(f"The self-check on the sphere failed on {gpu.device}: it differs by {difference:.1e}")
        return Timing(own.build_seconds, _median_seconds(lambda: own @ self._vector))
