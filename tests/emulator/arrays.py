"""The stand-in's arrays. Like CuPy's, they never mix with the host's, nor turn into them unasked."""

import threading
import weakref
from dataclasses import dataclass, field

import numpy as np

from tests.emulator.real_names import check_call, like, real


@dataclass(eq=False)
class Gpu:
    capacity: int = 1 << 30
    used: int = 0
    allocations: int = 0
    uploaded: int = 0
    downloaded: int = 0
    replays: int = 0
    launches: list = field(default_factory=list)  # the kernels' names
    threads: set = field(default_factory=set)  # that launched anything

    def allocate(self, array):
        assert Current.here.captured is None, "memory cannot be allocated during a capture"
        if self.used + array.nbytes > self.capacity:
            raise real("cupy.cuda.memory.OutOfMemoryError")(array.nbytes, self.used, self.capacity)
        self.used, self.allocations = self.used + array.nbytes, self.allocations + 1
        weakref.finalize(array, self._free, array.nbytes)

    def _free(self, size):
        self.used -= size


class Current(threading.local):
    """The device, the stream and the capture are each thread's own."""

    gpus = ()
    device, stream, captured = 0, None, None


Current.here = Current()


def current_gpu():
    return Current.gpus[Current.here.device]


class Device:
    @like("cupy.cuda.Device")
    def __init__(self, device):
        self.id = device

    @like("cupy.cuda.Device.use")
    def use(self):
        Current.here.device = self.id

    def __enter__(self):
        self._before, Current.here.device = Current.here.device, self.id

    def __exit__(self, *_):
        Current.here.device = self._before


def on_device(values):
    if not isinstance(values, np.ndarray | np.generic):
        return values
    array = np.asarray(values)
    if array.base is None:
        current_gpu().allocate(array)
    return DeviceArray(array, Device(Current.here.device))


def memory_of(value):
    if isinstance(value, tuple | list):
        return type(value)(map(memory_of, value))
    assert not isinstance(value, np.ndarray), "a host array was given where CuPy needs one of its own"
    if not isinstance(value, DeviceArray):
        return value
    assert value.device.id == Current.here.device, "the array is on another device than the current one"
    return value.memory


def _method(name):
    return like(f"cupy.ndarray.{name}")(
        lambda self, *given, **named: on_device(getattr(memory_of(self), name)(*given, **named))
    )


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    __module__ = "cupy"

    def __init__(self, memory, device):
        self.memory, self.device = memory, device
        self.shape, self.dtype, self.ndim, self.nbytes = memory.shape, memory.dtype, memory.ndim, memory.nbytes

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *given, **named):
        assert ufunc is not np.matmul, "this would need cuBLAS"
        real(f"cupy.{ufunc.__name__}")
        return on_device(
            getattr(ufunc, method)(*memory_of(given), **{name: memory_of(value) for name, value in named.items()})
        )

    def __len__(self):
        return len(self.memory)

    def __bool__(self):
        return bool(self.memory)

    def __int__(self):
        return int(self.memory)

    def __getitem__(self, key):
        return on_device(memory_of(self)[memory_of(key)])

    def __setitem__(self, key, value):
        assert Current.here.captured is None
        memory_of(self)[memory_of(key)] = memory_of(value)

    T = property(lambda self: DeviceArray(self.memory.T, self.device))
    all, argmax, astype, conj, copy, max, reshape, sum, view = map(
        _method, ("all", "argmax", "astype", "conj", "copy", "max", "reshape", "sum", "view")
    )

    @like("cupy.ndarray.get")
    def get(self, stream=None, out=None):
        assert Current.here.captured is None, "a copy to the host cannot be captured"
        Current.gpus[self.device.id].downloaded += self.nbytes
        out = np.empty_like(self.memory) if out is None else out
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        out[...] = self.memory
        return out

    @like("cupy.ndarray.set")
    def set(self, arr, stream=None):
        assert Current.here.captured is None, "a copy from the host cannot be captured"
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        current_gpu().uploaded += self.nbytes
        memory_of(self)[...] = arr


@like("cupy.asarray")
def asarray(a):
    if isinstance(a, DeviceArray):
        return a
    current_gpu().uploaded += a.nbytes
    return on_device(np.array(a))


def function(path, host_function):
    def call(*given, **named):
        check_call(path, len(given), tuple(named))
        return on_device(host_function(*memory_of(given), **named))

    return call


def dirty(shape, dtype):
    return np.full(shape, np.nan, dtype)
