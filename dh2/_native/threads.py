"""One pool of threads for all kernels, as large as the process may use."""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from dh2._errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_inside = threading.local()
# Work that is begun in a context where this is set ends soon after the event, with a CancelledError.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def check_wanted(event: threading.Event | None = None) -> None:
    if (event := event or abandoned.get()) and event.is_set():
        raise CancelledError


def cgroup_file(name: str) -> list[str]:
    """The words of a file under /sys/fs/cgroup, from the process's own group if it has one."""
    root = Path("/sys/fs/cgroup")
    folders = [""]
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        folders = [line[4:] for line in lines if line.startswith("0::/")] + folders
    for folder in folders:
        with suppress(OSError):
            return (root / folder / name).read_text().split()
    return []


@functools.cache
def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = cgroup_file("cpu.max") or (cgroup_file("cpu/cpu.cfs_quota_us") + cgroup_file("cpu/cpu.cfs_period_us"))
    if len(quota) == 2 and quota[0].isdigit():
        cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return cores


def thread_count() -> int:
    """`DH2_THREADS`, or else the cores that the affinity mask and the cgroup allow."""
    chosen = os.environ.get("DH2_THREADS")
    if not chosen:
        return _usable_cores()
    if not chosen.isdigit() or int(chosen) == 0:
        raise InputError(f"DH2_THREADS is {chosen!r}; set it to a positive whole number.")
    return int(chosen)


@functools.cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own pool."""
    return ThreadPoolExecutor(helpers, thread_name_prefix=f"dh2-{process}")


def together(task: Callable[[], None], most: int) -> None:
    """Run `task` on up to `most` threads at once, the caller's among them.

    The copies must draw their work from a common supply: one that has not started when the
    caller's ends is dropped, so a busy pool delays nobody.
    """
    count = thread_count()
    if min(count, most) <= 1 or getattr(_inside, "task", False):
        task()
        return

    def marked() -> None:
        _inside.task = True
        try:
            task()
        finally:
            _inside.task = False

    helpers = [_pool(count - 1, os.getpid()).submit(marked) for _ in range(min(count, most) - 1)]
    try:
        marked()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    results: list[Any] = [None] * len(items)
    supply = iter(range(len(items)))
    event = abandoned.get()

    def work() -> None:
        try:
            for index in supply:
                check_wanted(event)
                results[index] = function(items[index])
        finally:
            for _ in supply:  # after a failure, leave nothing for the other threads
                pass

    together(work, len(items))
    return results


def in_turn(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    return first(), second()


def alongside(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Do two things at once, the second on a thread more, so that each fills the other's serial stretches."""
    if thread_count() == 1:
        return in_turn(first, second)
    with ThreadPoolExecutor(1, thread_name_prefix="dh2-alongside") as pool:
        other = pool.submit(second)
        return first(), other.result()


def _set_threads(library: Any, count: int) -> None:
    """From 3.8 on, threadpoolctl obeys only the thread that last set a limit, until that is cleared. The thread
    that lifts our limit need not be the one that set it."""
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(count)
    clear(force=True)


class _SerialBlas:
    """Keeps BLAS on one thread while anyone asks: ours do the dividing, and the bits never vary."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._counts: list[int] = []

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._counts = [library.get_num_threads() for library in self._libraries]
                for library in self._libraries:
                    _set_threads(library, 1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    for library, count in zip(self._libraries, self._counts, strict=True):
                        _set_threads(library, count)


serial_blas = _SerialBlas()
