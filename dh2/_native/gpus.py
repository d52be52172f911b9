"""The GPUs of this machine. CuPy is imported only when they are looked for."""

import functools

from dh2._errors import DeviceError, MemoryLimitError
from dh2._native import notices
from dh2_gpu import Found, Gpu, Host, open_gpus

__all__ = ["Gpu", "find_gpus"]


@functools.cache
def find_gpus() -> Found:
    cure = "Other operators are unharmed: delete some, or loosen the tolerance."
    host = Host(
        unavailable=lambda cause: DeviceError(f"{cause}."),
        out_of_memory=lambda cause: MemoryLimitError(f"{cause}. {cure}"),
        compiling=lambda: notices.compiling("CUDA kernels"),
    )
    return open_gpus(host)
