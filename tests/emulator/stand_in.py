"""The part of CuPy that dh2 uses. Any other name is an AttributeError.

Run as a module, it is the `dh2` command on a machine with one emulated card.
"""

import contextlib
import sys
import threading
from types import SimpleNamespace
from unittest import mock

import numpy as np

from dh2._engine.cuda import engine as cuda
from tests.emulator import arrays, kernels
from tests.emulator.arrays import Current, Gpu, current_gpu, memory_of
from tests.emulator.real_names import check_call, like, real


class Graph:
    def __init__(self, launches):
        self._launches = launches

    @like("cupy.cuda.Graph.launch")
    def launch(self, stream=None):
        assert stream is Current.here.stream
        current_gpu().replays += 1
        for each in self._launches:
            each()


class Stream:
    @like("cupy.cuda.Stream")
    def __init__(self, non_blocking=False):
        pass

    @like("cupy.cuda.Stream.use")
    def use(self):
        Current.here.stream = self

    @like("cupy.cuda.Stream.synchronize")
    def synchronize(self):
        assert Current.here.captured is None, "a capturing stream cannot be waited for"

    @like("cupy.cuda.Stream.begin_capture")
    def begin_capture(self):
        assert self is Current.here.stream, "launches go to the current stream, and would not be captured"
        Current.here.captured = []

    @like("cupy.cuda.Stream.end_capture")
    def end_capture(self):
        graph, Current.here.captured = Graph(Current.here.captured), None
        return graph


class RawModule:
    edit = staticmethod(lambda code: code)

    @like("cupy.RawModule")
    def __init__(self, *, code, options, name_expressions):
        assert isinstance(options, tuple)
        self._kernels = kernels.compiled(self.edit(code), tuple(name_expressions))

    @like("cupy.RawModule.get_function")
    def get_function(self, name):
        kernel = self._kernels[name]

        def launch(grid, block, args):
            check_call("cupy.RawKernel.__call__", 4, ())
            bound = kernel.bind(grid, block, memory_of(args))

            def run():
                current_gpu().launches.append(name)
                current_gpu().threads.add(threading.get_ident())
                bound()

            if Current.here.captured is None:
                run()
            else:
                Current.here.captured.append(run)

        return launch


class _Pool:
    free_bytes = like("cupy.cuda.MemoryPool.free_bytes")(lambda self: 0)
    free_all_blocks = like("cupy.cuda.MemoryPool.free_all_blocks")(lambda self: None)


def _namespace(path, **members):
    """Plain functions among the members are checked against their real namesakes."""
    for name, member in members.items():
        real(f"{path}.{name}")
        if getattr(member, "__name__", "") == "<lambda>":
            members[name] = like(f"{path}.{name}")(member)
    return SimpleNamespace(**members)


_FUNCTIONS = {"empty": arrays.dirty} | {
    name: getattr(np, name) for name in ("zeros", "zeros_like", "stack", "concatenate")
}
cupy = _namespace(
    "cupy",
    ndarray=arrays.DeviceArray,
    asarray=arrays.asarray,
    RawModule=RawModule,
    get_default_memory_pool=lambda: _Pool(),
    add=_namespace("cupy.add", reduceat=arrays.function("cupy.add.reduceat", np.add.reduceat)),
    cuda=_namespace(
        "cupy.cuda",
        Device=arrays.Device,
        Stream=Stream,
        get_current_stream=lambda: Current.here.stream or Stream(),
        memory=_namespace("cupy.cuda.memory", OutOfMemoryError=real("cupy.cuda.memory.OutOfMemoryError")),
        runtime=_namespace(
            "cupy.cuda.runtime",
            getDeviceCount=lambda: len(Current.gpus),
            getDeviceProperties=lambda device: {"name": b"emulated"},
            memGetInfo=lambda: (current_gpu().capacity - current_gpu().used, current_gpu().capacity),
        ),
    ),
    **{name: arrays.function(f"cupy.{name}", function) for name, function in _FUNCTIONS.items()},
)
cupyx = _namespace("cupyx", empty_pinned=lambda shape, dtype: arrays.dirty(shape, dtype))


@contextlib.contextmanager
def installed(*gpus, edit=RawModule.edit):
    """Make these the machine's cards. `edit` changes the CUDA source on its way to the compiler."""
    before = {name: sys.modules[name] for name in ("cupy", "cupyx")}
    with mock.patch.object(Current, "gpus", gpus or (Gpu(),)), mock.patch.object(RawModule, "edit", staticmethod(edit)):
        sys.modules.update(cupy=cupy, cupyx=cupyx)
        cuda.find_cards.cache_clear()
        try:
            yield Current.gpus
        finally:
            cuda.find_cards.cache_clear()
            sys.modules.update(before)


if __name__ == "__main__":
    from dh2_server.command import main

    with installed():
        main()
