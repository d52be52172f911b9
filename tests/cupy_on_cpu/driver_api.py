"""The calls of CUDA's driver API that CuPy makes: contexts, modules and launches."""
# ruff: noqa: N802

import ctypes
from ctypes import c_int, c_size_t
from dataclasses import dataclass

from tests.cupy_on_cpu import kernels
from tests.cupy_on_cpu.bindings import contextless
from tests.cupy_on_cpu.errors import Code, require
from tests.cupy_on_cpu.machine import Card, Machine
from tests.cupy_on_cpu.streams import Work

_NAMES = {code.value: ctypes.create_string_buffer(f"CUDA_ERROR_{code.name}".encode()) for code in Code}
_TEXT = ctypes.create_string_buffer(b"reported by cupy_on_cpu")
_MOST_THREADS, _STATIC_SHARED, _MOST_DYNAMIC_SHARED = 0, 1, 8  # of CUfunction_attribute
_MOST_SHARED = 163 << 10  # what a kernel may ask for on an A100


@dataclass(frozen=True)
class _Module:
    card: Card
    kernels: dict[str, kernels.Kernel]


@dataclass(frozen=True)
class _Function:
    card: Card
    kernel: kernels.Kernel


class Driver:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    @contextless
    def cuGetErrorName(self, code: int, pointer: int) -> None:
        c_size_t.from_address(pointer).value = ctypes.addressof(_NAMES.get(code, _NAMES[Code.UNKNOWN]))

    @contextless
    def cuGetErrorString(self, code: int, pointer: int) -> None:
        c_size_t.from_address(pointer).value = ctypes.addressof(_TEXT)

    @contextless
    def cuCtxGetCurrent(self, context: int) -> None:
        c_size_t.from_address(context).value = 1 + self._machine.thread.card

    @contextless
    def cuCtxGetDevice(self, index: int) -> None:
        c_int.from_address(index).value = self._machine.thread.card

    def cuModuleLoadData(self, pointer: int, image: int) -> None:
        text = ctypes.string_at(image)
        require(b".version" in text, Code.INVALID_IMAGE)  # a cubin
        self._machine.publish(_Module(self._machine.card, kernels.load(text.decode())), pointer)

    def cuModuleUnload(self, module: int) -> None:
        self._machine.forget(module)

    def cuModuleGetFunction(self, pointer: int, handle: int, name: int) -> None:
        module, key = self._machine.find(handle, _Module), ctypes.string_at(name).decode()
        require(key in module.kernels, Code.NOT_FOUND)
        self._machine.publish(_Function(module.card, module.kernels[key]), pointer)

    def cuFuncGetAttribute(self, value: int, attribute: int, function: int) -> None:
        kernel = self._machine.find(function, _Function).kernel
        known = {
            _MOST_THREADS: kernel.most_threads,
            _STATIC_SHARED: kernel.static_shared,
            _MOST_DYNAMIC_SHARED: kernel.most_dynamic_shared,
        }
        c_int.from_address(value).value = known.get(attribute, 0)

    def cuFuncSetAttribute(self, function: int, attribute: int, value: int) -> None:
        kernel = self._machine.find(function, _Function).kernel
        if attribute == _MOST_DYNAMIC_SHARED:
            require(kernel.static_shared + value <= _MOST_SHARED)
            kernel.most_dynamic_shared = value

    def cuLaunchKernel(self, handle: int, *given: int) -> None:
        gx, gy, gz, bx, by, bz, shared, on, arguments, _ = given
        function, stream = self._machine.find(handle, _Function), self._machine.stream(on)
        require(function.card.index == stream.card == self._machine.thread.card, Code.INVALID_HANDLE)
        launch = function.kernel.bind((gx, gy, gz), (bx, by, bz), shared, arguments)

        def run() -> None:
            if status := launch():
                function.card.fault = Code(status)
            for count, reading in zip(self._machine.counters.metered, function.kernel.meter, strict=True):
                count[function.kernel.name] += reading

        self._machine.submit(stream, Work(run, kernel=function.kernel.name))
