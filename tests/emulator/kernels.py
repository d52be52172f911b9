"""Compile CUDA source for the CPU, and launch its kernels with every argument checked."""

import ctypes
import functools
import hashlib
import os
import subprocess
import threading
from pathlib import Path

import numpy as np

_HEADER = Path(__file__).with_name("cuda_on_cpu.h")
_CACHE = Path(__file__).with_name("__pycache__")
_ONE_AT_A_TIME = threading.Lock()  # the fibres and the shared memory are static


class Kernel:
    def __init__(self, library, number, name):
        signature, self._launch = getattr(library, f"signature_{number}"), getattr(library, f"launch_{number}")
        signature.restype, self._launch.restype = ctypes.c_char_p, ctypes.c_bool
        self.name, self.signature, self.threads = (
            name,
            signature().decode().split(),
            getattr(library, f"threads_{number}")(),
        )

    def bind(self, grid, block, arguments):
        """Arguments are NumPy scalars, and the NumPy arrays that stand for device memory."""
        assert len(grid) == 1 and 1 <= grid[0] < 2**31, f"{self.name}: the grid {grid} is out of range"
        assert block == (self.threads,) and self.threads <= 1024, (
            f"{self.name} is written for {self.threads} threads, not {block}"
        )
        given = [
            f"{a.dtype}*"
            if isinstance(a, np.ndarray)
            else str(a.dtype)
            if isinstance(a, np.generic)
            else type(a).__name__
            for a in arguments
        ]
        assert given == self.signature, f"{self.name} takes {self.signature}, not {given}"
        assert all(a.flags.c_contiguous for a in arguments), f"{self.name}: CuPy would ignore the strides"
        cells = [np.array([a.ctypes.data], np.uintp) if isinstance(a, np.ndarray) else np.array([a]) for a in arguments]

        def run():
            pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
            with _ONE_AT_A_TIME:
                assert self._launch(grid[0], block[0], pointers), f"{self.name}: not all threads reached a barrier"

        return run


@functools.cache
def compiled(code, names):
    """Libraries are kept by their source, since several test processes need the same ones."""
    flags = ["-O1", "-fsanitize=address"] if "asan" in os.environ.get("LD_PRELOAD", "") else ["-O2"]
    command = ["g++", "-std=c++17", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", *flags, "-x", "c++", "-"]
    code = _HEADER.read_text() + code + "".join(f"\nEXPORT({number}, &{name})" for number, name in enumerate(names))
    path = _CACHE / f"{hashlib.sha256(repr((command, code)).encode()).hexdigest()}.so"
    if not path.exists():
        _CACHE.mkdir(exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        subprocess.run(
            [*command, "-o", partial], input=code, text=True, check=True, env=os.environ | {"LD_PRELOAD": ""}
        )
        partial.replace(path)
    library = ctypes.CDLL(str(path))
    return {name: Kernel(library, number, name) for number, name in enumerate(names)}
