"""The rig's cards, where the machine has none of its own. Run as a module, it is the `dh2` command with one.

SIGUSR1 then takes that card's context away.
"""

import contextlib
import gc
import importlib.util
import shutil
import signal
import sys

from dh2._native.gpus import find_gpus
from dh2_gpu import sources

_MEMORY = 8 << 30


def _installed():
    if sys.platform != "linux" or not (shutil.which("g++") and importlib.util.find_spec("cupy")):
        return None
    from cuda.bindings import driver

    with contextlib.suppress(Exception):  # without a driver, the library is not found
        if driver.cuInit(0)[0] == driver.CUresult.CUDA_SUCCESS:
            return None
    from tests import cupy_on_cpu

    machine = cupy_on_cpu.install(cards=2, memory=_MEMORY)
    import cupy

    cupy.ones(1)  # its pool, streams and contexts count the cards once
    machine.visible = 0
    return machine


MACHINE = _installed()
_SOURCE = sources.source


def show(count=1, memory=_MEMORY, edit=None):
    """Make so many cards visible, each with so much free. `edit` changes the CUDA source on its way to the compiler."""
    import cupy

    MACHINE.visible = count
    find_gpus.cache_clear()
    sources.source = (lambda file: edit(_SOURCE(file)) if file.endswith(".cu") else _SOURCE(file)) if edit else _SOURCE
    for index, card in enumerate(MACHINE.cards):
        MACHINE.revive(index)
        gc.collect()
        with cupy.cuda.Device(index):
            cupy.get_default_memory_pool().free_all_blocks()
        card.heap.capacity = card.heap.used + memory
    return MACHINE


if __name__ == "__main__":
    from dh2_cli.main import main
    from dh2_server import builder, worker

    show()
    signal.signal(signal.SIGUSR1, lambda *_: MACHINE.kill())
    builder._WORKER = "-m", "tests.support.cards", "worker"
    (worker.main if sys.argv[1:] == ["worker"] else main)()
