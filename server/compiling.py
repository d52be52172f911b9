"""Kernels that the server needs are compiled in other processes, since Numba would hold a lock and the interpreter.

python -m dh2_server.compiling  takes pickled (module, name, signature) from the server, and answers each with a byte.
"""

import collections
import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import Any

from dh2_server.logs import event

NOTE = "Kernels are compiled for this machine at their first use, in up to two minutes. `dh2 warm-up` does it ahead."
_IDLE = 30  # seconds, after which a helper ends


class Compilers:
    """If a helper fails, the kernel is compiled in the server after all."""

    def __init__(self) -> None:
        self.busy: set[Any] = set()
        self._locks = collections.defaultdict[Any, threading.Lock](threading.Lock)
        self._idle: list[subprocess.Popen[bytes]] = []

    def _helper(self) -> "subprocess.Popen[bytes]":
        with contextlib.suppress(IndexError):
            while (helper := self._idle.pop()).poll() is not None:
                with contextlib.suppress(OSError), helper:
                    pass
            return helper
        event("compiling", note=NOTE)
        pipe = subprocess.PIPE
        command = [sys.executable, "-P", "-m", __name__]
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)

    def __call__(self, kernel: Any, signature: Any) -> None:
        with self._locks[kernel], contextlib.suppress(OSError):
            if kernel._cache.has(signature, kernel.targetctx):
                return
            helper = self._helper()
            assert helper.stdin
            assert helper.stdout
            self.busy.add(kernel)
            try:
                pickle.dump((kernel.py_func.__module__, kernel.py_func.__name__, signature), helper.stdin)
                helper.stdin.flush()
                helper.stdout.read(1)
            finally:
                self.busy.discard(kernel)
                self._idle.append(helper)


def _listen(jobs: "queue.Queue[Any]") -> None:
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _main() -> None:
    jobs: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    try:
        while True:
            module, name, signature = jobs.get(timeout=_IDLE)
            getattr(importlib.import_module(module), name).compile(signature)
            os.write(sys.stdout.fileno(), b".")
    finally:
        os._exit(0)


if __name__ == "__main__":
    _main()
