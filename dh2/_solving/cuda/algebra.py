"""The operations on vectors that GMRES needs, on a GPU."""

from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._native.gpus import Gpu
from dh2._solving.algebra import Algebra

# An inner product is summed in at most so many shares, of at least so many entries.
_MOST_SHARES = 64
_LEAST_SHARE = 2048


class GpuAlgebra(Algebra):
    """For use on the GPU's thread."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self.xp = gpu.cupy

    def put(self, values: Any) -> Any:
        return self._gpu.put(values)

    def extend(self, basis: Any, image: Any) -> tuple[Array, float]:
        """Both passes are always made, so that the host waits once."""
        gpu = self._gpu
        count = len(basis) - 1
        size = basis.shape[1]
        shares = min(_MOST_SHARES, -(-size // _LEAST_SHARE))
        partial_sums = self.xp.empty(count * shares, np.complex128)
        numbers = self.xp.empty(2 * count + 1, np.complex128)  # each pass's weights, and the norm

        last = basis[-1]
        others = basis, count, size, partial_sums, shares
        for vector, weights in ((image, numbers), (last, numbers[count:])):
            gpu.launch("project", count * shares, others, vector)
            gpu.launch_each("subtract", size, others, vector, last, weights)

        itself = last, 1, size, partial_sums, shares
        gpu.launch("project", shares, itself, last)
        gpu.launch_each("normalise", size, itself, last, numbers[-1:])
        found = numbers.get()
        return found[:count] + found[count:-1], float(found[-1].real)

    def combine(self, basis: Any, weights: Array) -> Any:
        out = self.xp.empty(basis.shape[1], np.complex128)
        self._gpu.launch_each("subtract", len(out), (basis, *basis.shape, -weights, 1), None, out, None)
        return out
