"""Panels in the host's memory."""

from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, aligned_zeros, batches
from dh2._native import simd
from dh2._native.compiler import kernel
from dh2._native.threads import parallel_map
from dh2._native.whole_numbers import store_whole
from dh2._plan.packing import NEGLIGIBLE
from dh2._plan.stages import BAND, GRANULE, LARGEST_PART
from dh2._plan.store import Result

_BATCH_ENTRIES = 1 << 20


@kernel
def _narrow(table: Array, plain: Array, scales: Array, parts: Array) -> None:
    """A vector of singles is one granule."""
    for height, width, plain_start, scale_start, narrow_start in table:
        for top in range(0, height, BAND):
            for column in range(0, width, GRANULE):
                granules = range(2 * (top * width + column), 2 * min(top + BAND, height) * width, 2 * width)
                largest = simd.zero(plain)
                for at in granules:
                    largest = simd.larger(largest, simd.magnitude(simd.load(plain, 2 * plain_start + at)))
                peak = simd.highest(largest)

                number = scale_start + (top // BAND * width + column) // GRANULE
                scales[number] = peak / LARGEST_PART if peak > NEGLIGIBLE else 0
                factor = LARGEST_PART / peak if peak > NEGLIGIBLE else 0
                for at in granules:
                    store_whole(parts, 2 * narrow_start + at, simd.load(plain, 2 * plain_start + at) * factor)


@kernel
def _trim(table: Array, kept: Array, is_wanted: Array, old: Array, new: Array) -> None:
    for top, height, first, count, old_start, old_width, new_start, new_width in table:
        for row in range(height):
            if is_wanted[top + row]:
                for k in range(count):
                    new[new_start + row * new_width + k] = old[old_start + row * old_width + kept[first + k]]


class HostStore:
    """The host's `Store`."""

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def run_batches(self, task: Callable[[slice], None], sizes: Array) -> None:
        parallel_map(task, batches(sizes, _BATCH_ENTRIES))

    def lasting_zeros(self, size: int, dtype: str) -> Array:
        return aligned_zeros(size, dtype)

    def zeros(self, size: int, dtype: str) -> Array:
        return np.zeros(size, dtype)

    def narrow(self, table: Array, plain: Array, values: Array) -> None:
        singles = plain.astype(np.complex64, copy=False).view(np.float32)
        _narrow(table, singles, values.view(np.float32), values.view(np.int16))

    def trim(self, table: Array, kept: Array, is_wanted: Array, old: Array, new: Array) -> None:
        _trim(table, kept, is_wanted, old, new)


HOST_STORE = HostStore()
