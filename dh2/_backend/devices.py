"""From the name of a device, such as "auto", to the back ends that work."""

import functools
import logging
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from dh2._backend.backend import Backend
from dh2._backend.cpu import CPU, CpuBackend
from dh2._backend.cuda import CudaBackend
from dh2._engine.cuda.engine import CudaEngine
from dh2._engine.engine import Footprint
from dh2._engine.self_check import mismatch
from dh2._errors import DeviceError, InputError
from dh2._native.gpus import Gpu, find_gpus

_log = logging.getLogger("dh2")

Sizing = Callable[[Footprint], int]  # a back end's `expected_bytes`


@dataclass(frozen=True)
class Choice:
    """The GPUs that a name stands for, or the CPU; and why."""

    gpus: tuple[Gpu, ...]  # none for the CPU
    reason: str

    @property
    def names(self) -> list[str]:
        """Of its devices."""
        return [gpu.device for gpu in self.gpus] or [CPU.device]

    @property
    def sizing(self) -> Sizing:
        return CudaBackend.expected_bytes if self.gpus else CpuBackend.expected_bytes

    def describe(self) -> str:
        return f"the {'CUDA' if self.gpus else 'CPU'} engine: {self.reason}"

    def largest(self, host_bytes: int) -> int:
        """The bytes of the largest operator that could be built and held, if the host allows so many."""
        return min(host_bytes, max((gpu.capacity for gpu in self.gpus), default=host_bytes))

    def capacity(self, share: float, host_bytes: int) -> int:
        """The bytes that all operators together may take: that share of the GPUs, or else what the host allows."""
        return int(share * sum(gpu.capacity for gpu in self.gpus)) if self.gpus else host_bytes

    def failure(self) -> str | None:
        """Why a GPU that worked before has ceased to, if one has."""
        return next(filter(None, (gpu.failure() for gpu in self.gpus)), None)

    def backend(self) -> Backend:
        """The one with most room."""
        if not self.gpus:
            return CPU
        return CudaBackend(max(self.gpus, key=lambda gpu: gpu.room()))

    def compile_all(self) -> None:
        """Compile every kernel that its GPUs may need."""
        for gpu in self.gpus:
            gpu.compile()


@functools.cache
def _mismatch(gpu: Gpu) -> str | None:
    return mismatch(lambda plan: CudaEngine(gpu, plan))


def failure_of(gpu: Gpu) -> str | None:
    """Why a GPU is not to be used, if so."""
    try:
        error = gpu.failure() or _mismatch(gpu)
    except (DeviceError, MemoryError) as failure:
        return str(failure).rstrip(".")
    if error and not gpu.failure():
        return f"The self-check failed on {gpu.device} ({gpu.name}): {error}"
    return str(error) if error else None


def check_name(device: str) -> None:
    if not isinstance(device, str) or not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", device):
        raise InputError(f"The device must be auto, cpu, cuda or cuda:N, not {device!r:.60}.")


def sizing_of(device: str) -> Sizing:
    """How large operators are on a device, which need not be there."""
    check_name(device)
    if device == "auto":
        return choose(device).sizing
    return CpuBackend.expected_bytes if device == "cpu" else CudaBackend.expected_bytes


def choose(device: str) -> Choice:
    """Find what works of that name. It warns of a GPU that is there but fails, and refuses one that errs."""
    check_name(device)
    choice = Choice((), "it was asked for") if device == "cpu" else _among_gpus(device)
    _log.info("Using %s", choice.describe())
    return choice


def _among_gpus(device: str) -> Choice:
    found = find_gpus()
    takes_any = device in ("auto", "cuda")
    causes = [cause for cause in found.broken if takes_any or device + " " in cause]
    working = []
    for gpu in found.working:
        if takes_any or gpu.device == device:
            if failure := failure_of(gpu):
                causes.append(failure)
            else:
                working.append(gpu)

    if working:
        reason = ", ".join(f"{gpu.device} ({gpu.name})" for gpu in working) + " passed the self-check"
    else:
        present = "the cards are " + ", ".join(gpu.device for gpu in found.working)
        reason = "; ".join(causes) or found.reason or present
        _check_cpu_may_serve(device, reason)
    if causes:
        instead = "the other cards" if working else "the CPU"
        warnings.warn(f"dh2 uses {instead}, since {'; '.join(causes)}. Run `dh2 doctor`.", stacklevel=5)
    return Choice(tuple(working), reason)


def _check_cpu_may_serve(device: str, reason: str) -> None:
    if "self-check" in reason:
        raise DeviceError(
            f"{reason}. dh2 will not use a card that computes wrongly. Run `dh2 doctor`, or choose the device cpu."
        )
    if device != "auto":
        raise DeviceError(
            f"The device {device} was asked for, but no such GPU works: {reason}. Or choose the device cpu."
        )
