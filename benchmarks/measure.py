"""Timing, and the machine's limits."""

import os
import time
from pathlib import Path

import numpy as np

from dh2._native.threads import parallel_map, serial_blas, thread_count


def use_threads(count):
    os.environ["DH2_THREADS"] = str(count)


def timed(task):
    began = time.perf_counter()
    result = task()
    return time.perf_counter() - began, result


def medians(tasks, rounds):
    """The median time of each. They take turns, so that a noisy spell falls on all alike."""
    return np.median([[timed(task)[0] for task in tasks] for _ in range(rounds)], axis=0)


def peak_bytes():
    """The process's resident memory at its highest."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def cpu_limits(dtype):
    """A matrix product and a streaming read, each as (task, flops or bytes)."""
    matrix, parts = np.ones((1200, 1200), dtype), [np.ones(1 << 26, np.float32) for _ in range(thread_count())]

    def multiply():  # one product a thread, since BLAS's own threads would go on spinning afterwards
        with serial_blas():
            parallel_map(lambda _: matrix @ matrix, parts)

    def read():
        with serial_blas():
            parallel_map(lambda part: np.ones(256, np.float32) @ part.reshape(256, -1), parts)

    return (multiply, 8 * 1200**3 * len(parts)), (read, sum(part.nbytes for part in parts))


def gpu_limits(card):
    """Single-precision flops and bytes a second, from the card's clocks and widths."""
    found = card.cupy.cuda.Device(card.index).attributes
    capability = card.cupy.cuda.Device(card.index).compute_capability
    lanes = 64 if capability in ("60", "70", "75", "80") else 128
    flops = 2e3 * lanes * found["MultiProcessorCount"] * found["ClockRate"]
    return flops, 250 * found["MemoryClockRate"] * found["GlobalMemoryBusWidth"]
