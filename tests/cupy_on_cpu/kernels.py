"""Build translated PTX with the host's C++ compiler, cache it, and call it."""

import ctypes
import functools
import hashlib
import math
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from tests.cupy_on_cpu import ptx
from tests.cupy_on_cpu.errors import require
from tests.cupy_on_cpu.translate import shared_layout, translate

Shape = tuple[int, int, int]
SHARED_BYTES, MOST_GRID, MOST_BLOCK = 48 << 10, (2**31 - 1, 65535, 65535), (1024, 1024, 64)
# Without the last three, g++ takes many minutes over a large kernel.
_SANITIZER = (
    "-fsanitize=address",
    "-fno-sanitize-address-use-after-scope",
    "--param=asan-stack=0",
    "--param=asan-instrumentation-with-call-threshold=0",
)
_HERE = Path(__file__).parent


class _Launch(ctypes.Structure):
    _fields_ = (
        ("grid", ctypes.c_uint * 3),
        ("block", ctypes.c_uint * 3),
        ("static_shared", ctypes.c_uint),
        ("dynamic_shared", ctypes.c_uint),
        ("arguments", ctypes.POINTER(ctypes.c_uint64)),
    )


class Kernel:
    def __init__(self, module: ptx.Module, function: ptx.Function, library: ctypes.CDLL) -> None:
        self.name, self.most_threads = _demangled(function.name), function.most_threads
        self.static_shared = shared_layout(module, function)[1]
        self.most_dynamic_shared = SHARED_BYTES - self.static_shared
        self._sizes = [parameter.size for parameter in function.parameters]
        self.meter = (ctypes.c_uint64 * 3).in_dll(library, "meter")  # of the last launch
        self._entry = library[f"launch_{function.name}"]

    def bind(self, grid: Shape, block: Shape, shared: int, arguments: int) -> Callable[[], int]:
        """Checks a launch and copies its arguments, as the driver does. The result runs it, and gives its status."""
        require(all(0 < n <= most for n, most in zip(grid + block, MOST_GRID + MOST_BLOCK, strict=True)))
        require(math.prod(block) <= self.most_threads and shared <= self.most_dynamic_shared)
        pointers = ctypes.c_uint64 * len(self._sizes)
        copies = [(ctypes.c_longdouble * -(-size // 16))() for size in self._sizes]  # aligned to 16 bytes
        for copy, source, size in zip(copies, pointers.from_address(arguments), self._sizes, strict=True):
            ctypes.memmove(copy, source, size)

        def run() -> int:
            launch = _Launch(grid, block, self.static_shared, shared, pointers(*map(ctypes.addressof, copies)))
            return int(self._entry(ctypes.byref(launch)))

        return run


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cupy_on_cpu"
    return Path(os.environ.get("CUPY_ON_CPU_CACHE") or default).absolute()


def load(text: str) -> dict[str, Kernel]:
    """The kernels of a PTX module, by their mangled names."""
    module = ptx.parse(text)
    library = ctypes.CDLL(str(_built(translate(module))))
    return {each.name: Kernel(module, each, library) for each in module.functions if each.is_kernel}


@functools.cache
def _command() -> tuple[str, ...]:
    fma = ["-mfma"] if platform.machine() == "x86_64" and " fma " in Path("/proc/cpuinfo").read_text() else []
    checked = list(_SANITIZER) * ("asan" in os.environ.get("LD_PRELOAD", ""))
    checked += ["-DMETERED"] * bool(os.environ.get("CUPY_ON_CPU_METER"))
    exact = "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"
    return os.environ.get("CXX") or "g++", "-std=c++20", "-O1", "-shared", "-fPIC", "-w", *exact, *fma, *checked


def _built(source: str) -> Path:
    headers = [path.read_text() for path in sorted(_HERE.glob("*.h"))]
    key = hashlib.sha256("\0".join((source, platform.machine(), *_command(), *headers)).encode()).hexdigest()[:32]
    library = cache_folder() / "host" / f"{key}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:  # other processes may share the cache
            code, output = Path(folder, "module.cpp"), Path(folder, "module.so")
            code.write_text(source)
            subprocess.run(
                [*_command(), f"-I{_HERE}", code, "-o", output], check=True, env=os.environ | {"LD_PRELOAD": ""}
            )
            code.replace(library.with_suffix(".cpp"))
            output.replace(library)
    return library


def _demangled(name: str) -> str:
    """Such as `products<float>`."""
    if not name.startswith("_Z"):
        return name
    demangle = ctypes.CDLL("libstdc++.so.6")["__cxa_demangle"]
    demangle.restype = ctypes.c_char_p
    plain: bytes | None = demangle(name.encode(), None, None, None)
    return plain.decode().removeprefix("void ").partition("(")[0] if plain else name
