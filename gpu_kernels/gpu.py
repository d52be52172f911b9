"""A GPU, and the one thread that owns it."""

import contextlib
import functools
import importlib
import os
import struct
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dh2_gpu import sources

Result = TypeVar("Result")
Kernel = str | tuple[Any, ...]

# The CUDA runtime's codes
_OUT_OF_MEMORY = 2
_DRIVER_TOO_OLD = 35  # or absent
_NO_DRIVER_OR_DEVICE = (34, _DRIVER_TOO_OLD, 100)

_SLOW = 4.0  # seconds; CuPy loads, and finds compiled kernels, in less


class Host(NamedTuple):
    """How the package that uses a GPU wants to hear from it."""

    unavailable: Callable[[str], Exception]
    out_of_memory: Callable[[str], Exception]
    compiling: Callable[[], None]


def _packed(value: Any) -> bytes:
    """A structure's fields have eight bytes each."""
    if isinstance(value, tuple):
        return b"".join(map(_packed, value))
    if isinstance(value, complex):
        return struct.pack("dd", value.real, value.imag)
    if isinstance(value, float):
        return struct.pack("d", value)
    if hasattr(value, "__cuda_array_interface__"):
        return struct.pack("q", value.data.ptr)
    return struct.pack("q", int(value or 0))


class Gpu:
    """CuPy's device and stream are a thread's own, so all work on a GPU goes through `run`.

    An operator's arrays are allocated one by one, so that they go back to the driver with it. Arrays for the moment
    come from a pool of our own, so that none is ever reused behind the back of a caller's stream.
    """

    def __init__(self, cupy: Any, index: int, host: Host) -> None:
        self.cupy = cupy
        self.index = index
        self.device = f"cuda:{index}"
        self._host = host
        self._process = os.getpid()
        self._errors = cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError
        self._kernels: dict[str, Any] = {}

        self._owner = ThreadPoolExecutor(1, thread_name_prefix=f"dh2-cuda{index}")
        self._thread = self._owner.submit(threading.get_ident).result()
        self._owner.submit(self._open).result()

    def _open(self) -> None:
        cuda = self.cupy.cuda
        cuda.Device(self.index).use()
        self.stream = cuda.Stream(non_blocking=True)
        self.branch = cuda.Stream(non_blocking=True)  # for launches that run beside the stream's
        self._pool = cuda.MemoryPool()
        self.stream.use()
        self.name: str = cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        self.capacity: int = self._room()  # what was free when we came; the context is not in it
        self._kernel(sources.named("clear", "float"))

    def _kernel(self, name: str) -> Any:
        """A file is compiled when one of its kernels is first wanted."""
        if name not in self._kernels:
            file = sources.file_of(name)
            names = sources.instantiations(file)
            module = self.cupy.RawModule(code=sources.source(file), options=sources.OPTIONS, name_expressions=names)
            notice = threading.Timer(_SLOW, self._host.compiling)
            notice.start()
            try:
                self._kernels |= {each: module.get_function(each) for each in names}
            finally:
                notice.cancel()
        return self._kernels[name]

    def compile(self, *kernels: str) -> None:
        """The files that have these, or else all."""
        for file in [sources.file_of(each) for each in kernels] or sources.FILES:
            self.run(functools.partial(self._kernel, sources.instantiations(file)[0]))

    def launch(self, kernel: Kernel, blocks: int, *arguments: Any, threads: int = 0) -> None:
        """The kernel is a name, or a name with its template's arguments.

        Whole numbers go as 64 bits, a tuple as a structure, and the host's arrays by upload, each in its own type.
        """
        if not blocks:
            return
        name = kernel if isinstance(kernel, str) else sources.named(*kernel)
        uploaded = self.put(arguments)  # kept alive until the launch
        packed = tuple(np.frombuffer(each, f"V{len(each)}") for each in map(_packed, uploaded))
        self._kernel(name)((int(blocks),), (threads or self.threads(kernel),), packed)

    def launch_each(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        """With at least so many threads."""
        self.launch(kernel, -(-count // self.threads(kernel)), *arguments)

    @staticmethod
    def threads(kernel: Kernel) -> int:
        return sources.constant(kernel if isinstance(kernel, str) else kernel[0])

    def captured(self, task: Callable[[], None]) -> Any:
        """The launches of a task as a graph. Its kernels must be compiled."""
        self.stream.begin_capture()
        try:
            task()
        finally:
            graph = self.stream.end_capture()
        return graph

    def failure(self) -> str | None:
        """Why the GPU can no longer be used, if so. It waits for no work."""
        if os.getpid() != self._process:
            return (
                f"{self.device} was opened before this process was forked, and CUDA does not survive that. "
                "Start processes with multiprocessing's method spawn, or use the device cpu"
            )
        try:
            with self.cupy.cuda.Device(self.index):
                self.cupy.cuda.runtime.memGetInfo()
        except self._errors as error:
            return f"{self.device} has lost its context ({error}), which only a new process gets back"
        return None

    def owns_thread(self) -> bool:
        return threading.get_ident() == self._thread and os.getpid() == self._process

    def run(self, task: Callable[[], Result]) -> Result:
        if os.getpid() != self._process:
            raise self._host.unavailable(str(self.failure()))
        if self.owns_thread():
            return task()
        return self._owner.submit(self._guarded, task).result()

    def _guarded(self, task: Callable[[], Result]) -> Result:
        try:
            with self.cupy.cuda.using_allocator(self._pool.malloc):
                result = task()
            if not self.stream.done:
                self.stream.synchronize()
        except (self.cupy.cuda.memory.OutOfMemoryError, *self._errors) as error:
            if failure := self.failure():
                raise self._host.unavailable(failure) from None
            if getattr(error, "status", _OUT_OF_MEMORY) != _OUT_OF_MEMORY:
                raise
            cause = str(error)
        else:
            return result
        self._pool.free_all_blocks()  # out here the failed task's arrays are gone
        raise self._host.out_of_memory(f"{self.device} is out of memory, with {self._room()} bytes free ({cause})")

    def tidy(self) -> None:
        """Give back what the pool holds free."""
        if not self.owns_thread():
            self.run(self._pool.free_all_blocks)

    @contextlib.contextmanager
    def lasting(self) -> Iterator[None]:
        """Arrays that are made in this block are the driver's own, outside any pool."""
        memory = self.cupy.cuda.memory
        with self.cupy.cuda.using_allocator(lambda size: memory.MemoryPointer(memory.Memory(size), 0)):
            yield

    def lasting_zeros(self, size: int, dtype: Any) -> Any:
        def make() -> Any:
            with self.lasting():
                return self.cupy.zeros(size, dtype)

        return self.run(make)

    def pinned(self, size: int) -> Any:
        """Bytes on the host, outside CuPy's pool, which would keep them for good."""
        cuda = self.cupy.cuda
        return np.frombuffer(cuda.PinnedMemoryPointer(cuda.PinnedMemory(size), 0), np.uint8, size)

    def copy(self, target: Any, source: Any) -> None:
        """Between contiguous arrays of any GPUs, in our stream."""
        target.data.copy_from_device_async(source.data, source.nbytes, self.stream)

    def put(self, values: Any) -> Any:
        """An array of this GPU, from the host's pageable memory or from any GPU. Tuples go field by field."""
        if isinstance(values, tuple):
            return getattr(values, "_make", tuple)(map(self.put, values))
        if isinstance(values, self.cupy.ndarray):
            if values.device.id == self.index:
                return values
            array = self.cupy.empty(values.shape, values.dtype)
            self.copy(array, values)
            return array
        if not isinstance(values, np.ndarray):
            return values
        values = np.ascontiguousarray(values)
        array = self.cupy.empty(values.shape, values.dtype)
        array.data.copy_from_host_async(values.ctypes.data, values.nbytes, self.stream)
        return array

    def _room(self) -> int:
        return int(self.cupy.cuda.runtime.memGetInfo()[0] + self._pool.free_bytes())

    def room(self) -> int:
        """Free bytes."""
        return self.run(self._room)


class Found(NamedTuple):
    working: list[Gpu]  # on which the kernels compile and load
    broken: list[str]  # what is there, but fails
    reason: str  # why there is nothing to use, if so


def open_gpus(host: Host) -> Found:
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            return Found([], [], "CuPy is not installed; install dh2[cuda12] or dh2[cuda13]")
        cause = f"CuPy does not load ({error})"
        return Found([], [cause], cause)

    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        is_absent = getattr(error, "status", None) in _NO_DRIVER_OR_DEVICE and not _has_old_driver(cupy, error)
        cause = f"CUDA found no usable driver or device ({error})"
        return Found([], [] if is_absent else [cause], cause)

    working = []
    broken = []
    for index in range(count):
        try:
            working.append(Gpu(cupy, index, host))
        except Exception as error:  # the driver, NVRTC and their loaders share no base class
            broken.append(f"cuda:{index} failed to start ({type(error).__name__}: {error})")
    return Found(working, broken, "" if working else "; ".join(broken) or "CUDA found no device")


def _has_old_driver(cupy: Any, error: Any) -> bool:
    with contextlib.suppress(RuntimeError):
        return bool(error.status == _DRIVER_TOO_OLD and cupy.cuda.runtime.driverGetVersion() > 0)
    return False
