"""Run the real CuPy without a GPU. See README.md."""

import os
import sys

from cuda.bindings import cydriver, cyruntime

from tests.cupy_on_cpu import bindings, driver_api, runtime_api
from tests.cupy_on_cpu.errors import Code
from tests.cupy_on_cpu.kernels import cache_folder
from tests.cupy_on_cpu.machine import Counters, Machine

__all__ = ["Code", "Counters", "Machine", "install"]


def install(
    cards: int = 1, memory: int = 8 << 30, *, capability: tuple[int, int] = (8, 0), deferred: bool = True
) -> Machine:
    """Give this process cards of `memory` bytes each. Call it once, before CuPy is imported."""
    if "cupy_backends.cuda.api.runtime" in sys.modules:
        raise RuntimeError("Call cupy_on_cpu.install once, before CuPy is imported.")
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_CACHE_DIR"] = str(cache_folder() / "ptx")
    os.environ["CUPY_ACCELERATORS"] = ""  # CuPy's CUB routines are machine code, with a CUDA runtime of their own
    machine = Machine(cards, memory, capability, deferred)
    parts = runtime_api.Devices, runtime_api.Memory, runtime_api.Streams, runtime_api.Graphs
    bindings.replace(cyruntime, [part(machine) for part in parts], machine.check_alive)
    bindings.replace(cydriver, [driver_api.Driver(machine)], machine.check_alive)
    import cupy  # binds it to this machine, so that a second call is refused

    cupy.random.default_rng = cupy.random.Generator = _no_generator
    return machine


def _no_generator(*_: object, **__: object) -> None:
    raise NotImplementedError("CuPy's generators are machine code, and here would silently write nothing. Use NumPy's.")
