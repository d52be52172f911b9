"""A GPU, and the one thread that owns it."""

import importlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from dh2_gpu import sources

Result = TypeVar("Result")


class UnavailableError(RuntimeError):
    """No GPU works, for the reason given."""


class OutOfMemoryError(MemoryError):
    pass


class Card:
    """CuPy's device and stream are a thread's own, so all work on a card goes through `run`."""

    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index = cupy, index
        self._owner = ThreadPoolExecutor(1, thread_name_prefix=f"dh2-cuda{index}")
        self._thread = self._owner.submit(threading.get_ident).result()
        self._kernels: dict[str, Any] = {}
        self.run(self._open)

    def _open(self) -> None:
        cuda = self.cupy.cuda
        cuda.Device(self.index).use()
        self.stream = cuda.Stream(non_blocking=True)
        self.stream.use()
        self.name: str = cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        self.capacity: int = self._room()  # what was free when we came; the context is not in it
        for file in sources.FILES:
            names = sources.instantiations(file)
            module = self.cupy.RawModule(code=sources.source(file), options=sources.OPTIONS, name_expressions=names)
            self._kernels |= {name: module.get_function(name) for name in names}

    def kernel(self, name: str, dtype: str) -> Any:
        return self._kernels[sources.instantiation(name, dtype)]

    def run(self, task: Callable[[], Result]) -> Result:
        if threading.get_ident() == self._thread:
            return task()
        return self._owner.submit(self._guarded, task).result()

    def _guarded(self, task: Callable[[], Result]) -> Result:
        try:
            result = task()
        except self.cupy.cuda.memory.OutOfMemoryError as error:
            cause = str(error)
        else:
            self.stream.synchronize()
            return result
        # Out here the failed task's arrays are gone, and the pool can give their memory back.
        self.cupy.get_default_memory_pool().free_all_blocks()
        raise OutOfMemoryError(f"cuda:{self.index} is out of memory, with {self._room()} bytes free ({cause})")

    def _room(self) -> int:
        return int(self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes())

    def room(self) -> int:
        """Free bytes."""
        return self.run(self._room)


def open_cards() -> list[Card]:
    """Every card on which the kernels compile and load."""
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        missing = error.name == "cupy"
        raise UnavailableError(
            "CuPy is not installed; install dh2[cuda12] or dh2[cuda13]" if missing else f"CuPy does not load ({error})"
        ) from None
    cards, failures = [], []
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise UnavailableError(f"CUDA found no usable driver or device ({error})") from None
    for index in range(count):
        try:
            cards.append(Card(cupy, index))
        except Exception as error:  # the driver, NVRTC and their loaders share no base class
            failures.append(f"cuda:{index} failed to start ({type(error).__name__}: {error})")
    if not cards:
        raise UnavailableError("; ".join(failures) or "CUDA found no device")
    return cards
