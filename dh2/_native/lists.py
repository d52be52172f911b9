"""Lists of lists of whole numbers, and how kernels make them without knowing their lengths."""

import itertools
import threading
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numba import types

from dh2._arrays import Array, starts_of
from dh2._errors import MemoryLimitError
from dh2._native import simd
from dh2._native.compiler import inline, kernel, unsigned
from dh2._native.threads import parallel_map

Scratch = TypeVar("Scratch")
_MOST_ITEMS = 1_000_000_000
_stamps = itertools.count(1)


class Lists(NamedTuple):
    start: Array  # (lists + 1,) into the items
    items: Array  # int32

    def owners(self) -> Array:
        """The list that each item is in."""
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))

    def within(self, chosen: slice) -> "Lists":
        """Some consecutive lists, as a view."""
        start = self.start[chosen.start : chosen.stop + 1]
        return Lists(start - start[0], self.items[start[0] : start[-1]])


@kernel
def _deal(owner: Array, items: Array, lists: Lists) -> None:
    """Sort by counting, from the back, so that each list's end becomes its start."""
    start = lists.start
    for each in owner:
        start[unsigned(each)] += 1
    for number in range(1, len(start)):
        start[number] += start[number - 1]
    for k in range(len(owner) - 1, -1, -1):
        start[unsigned(owner[k])] -= 1
        lists.items[unsigned(start[unsigned(owner[k])])] = items[k]


def grouped(owner: Array, items: Array, count: int) -> Lists:
    """Each item in its owner's list, in the order given."""
    lists = Lists(np.zeros(count + 1, np.int64), np.empty(len(items), np.int32))
    _deal(np.ascontiguousarray(owner, np.int32), np.ascontiguousarray(items, np.int32), lists)
    return lists


@simd.intrinsic
def items_of(_: Any, lists: Any, number: Any) -> Any:
    """One list, as a view. A function without reference counts may not return one, so this is an intrinsic."""
    kind = lists.types[1]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(lists.types[0])(context, builder, builder.extract_value(values[0], 0))
        items = context.make_array(kind)(context, builder, builder.extract_value(values[0], 1))
        at = context.cast(builder, values[1], number, types.intp)
        first = builder.load(builder.gep(start.data, [at]))
        last = builder.load(builder.gep(start.data, [builder.add(at, at.type(1))]))
        length = builder.sub(last, first)
        items.data = builder.gep(items.data, [first])
        items.nitems = length
        items.shape = builder.insert_value(items.shape, length, 0)
        return items._getvalue()

    return kind(lists, number), generate


class Batch(NamedTuple):
    """A kernel `append`s the items of the lists from `first` on, and records where each list ends."""

    first: int
    stamp: int  # plus a list's place in the batch, a number that no other list or run has
    end: Array
    items: Array


@inline
def append(batch: Batch, count: int, item: int) -> int:
    """Add an item, and return the new count. If that passes the room, the kernel is run again with more."""
    batch.items[min(count, len(batch.items) - 1)] = item
    return count + 1


@inline
def append_new(batch: Batch, count: int, item: int, met: Array, stamp: int) -> int:
    """`append`, unless the item is -1, or `met` shows that the list of this stamp has it."""
    if item < 0 or met[item] == stamp:
        return count
    met[item] = stamp
    return append(batch, count, item)


def collect_batch(fill: Callable[[Batch], None], first: int, count: int, room: int) -> Lists:
    """Make `count` lists on this thread, with room for so many items at first."""
    while True:
        batch = Batch(first, next(_stamps) << 24, np.zeros(count, np.int64), np.empty(room + 1, np.int32))
        fill(batch)
        if batch.end[-1] <= room:
            return Lists(np.concatenate([[0], batch.end]), batch.items[: batch.end[-1]].copy())
        room = int(batch.end[-1])


def collect(fill: Callable[[Batch], None], count: int, step: int, what: str) -> Lists:
    """`count` lists, made `step` at a time on all threads. `what` says what too many of their items would be."""
    room = 1 << 18
    total = 0

    def make(first: int) -> Lists:
        nonlocal room, total
        made = collect_batch(fill, first, min(step, count - first), room)
        room = max(room, 2 * len(made.items))
        total += len(made.items)
        if total > _MOST_ITEMS:
            raise MemoryLimitError(
                f"The operator needs more than {4 * _MOST_ITEMS >> 30} GiB of memory for its list of {what} alone. "
                "Use a coarser mesh, or one with fewer slivers."
            )
        return made

    parts = parallel_map(make, range(0, count, step))
    lengths = np.concatenate([np.diff(part.start) for part in parts])
    return Lists(starts_of(lengths), np.concatenate([part.items for part in parts]))


class PerThread(threading.local, Generic[Scratch]):
    """Each thread that asks for the value has one of its own."""

    def __init__(self, make: Callable[[], Scratch]) -> None:
        self.value = make()


def marks(*sizes: int) -> PerThread[tuple[Array, ...]]:
    """Arrays in which kernels stamp what they have met."""
    return PerThread(lambda: tuple(np.zeros(size, np.int64) for size in sizes))
