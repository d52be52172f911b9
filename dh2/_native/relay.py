"""Run kernels one after another on threads that stay awake between them.

Waking a thread for each would cost up to a millisecond, and a matvec has twenty. Threads may join late
or never, so a step ends when all who entered it have left, not when a fixed number have.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types

from dh2._arrays import Array
from dh2._native import simd
from dh2._native.compiler import kernel
from dh2._native.threads import together

# In a step's counters, a cache line away from its tickets
_ENTERED = 8
_LEFT = 9

_SPINS = 2_000_000  # some milliseconds; after them, the thread that we wait for may need our core
_WORK_A_THREAD = 150_000  # multiply-adds in a step that repay another thread


class Step(NamedTuple):
    """`run(counters)` takes tickets from the first counter until there are none."""

    run: Callable[[Array], None]
    cost: int


@simd.intrinsic
def _read(_: Any, counters: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(simd.emit_address(context, builder, signature, values), "seq_cst", 8)

    return types.int64(counters, index), generate


@kernel
def _count(counters: Array, which: int) -> None:
    simd.take_ticket(counters, which)


@kernel
def _all_left(counters: Array) -> bool:
    spins = 0
    while _read(counters, _LEFT) != _read(counters, _ENTERED) and spins < _SPINS:
        spins += 1
    return spins < _SPINS


def relay(steps: Sequence[Step]) -> None:
    if not steps:
        return
    counters = np.zeros((len(steps), 16), np.int64)
    abandoned = False

    def take_part() -> None:
        nonlocal abandoned
        try:
            for step, own in zip(steps, counters, strict=True):
                _count(own, _ENTERED)
                step.run(own)
                _count(own, _LEFT)
                while not (_all_left(own) or abandoned):
                    time.sleep(1e-4)
        except BaseException:
            abandoned = True
            raise

    together(take_part, 1 + max(step.cost for step in steps) // _WORK_A_THREAD)
