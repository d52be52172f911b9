"""Device memory and pinned memory. Both are the host's heap, so that AddressSanitizer sees their bounds."""

import bisect
import ctypes

from tests.cupy_on_cpu.errors import Code, require

_LIBC = ctypes.CDLL(None)


class Heap:
    def __init__(self, capacity: int) -> None:
        self.capacity, self.used, self.peak = capacity, 0, 0
        self._blocks: dict[int, int] = {}  # their sizes
        self._starts: list[int] = []  # sorted

    def allocate(self, size: int) -> int:
        if not size:
            return 0
        require(self.used + size <= self.capacity, Code.OUT_OF_MEMORY)
        _LIBC.posix_memalign(ctypes.byref(pointer := ctypes.c_void_p()), 512, ctypes.c_size_t(size))
        require(address := pointer.value, Code.OUT_OF_MEMORY)
        ctypes.memset(address, 0xFF, size)  # NaN, so that reading what was never written shows
        self._blocks[address] = size
        bisect.insort(self._starts, address)
        self.used += size
        self.peak = max(self.peak, self.used)
        return address

    def free(self, address: int) -> None:
        require(address in self._blocks)
        self._starts.remove(address)
        self.used -= self._blocks.pop(address)
        _LIBC.free(ctypes.c_void_p(address))

    def holds(self, address: int, size: int = 1) -> bool:
        """Whether the range lies within one allocation."""
        after = bisect.bisect_right(self._starts, address)
        start = self._starts[after - 1] if after else 0
        return bool(after) and address + size <= start + self._blocks[start]
