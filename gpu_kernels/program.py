"""Launches over one workspace, replayed as a CUDA graph. Use it on its card's own thread."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dh2_gpu.card import Card
from dh2_gpu.sources import constant

Array = NDArray[Any]

_MOST_VECTORS, _BATCH_BYTES = 16, 512 << 20  # for the vectors that share one reading of the matrices
_WARP, _TURNS = 32, 3  # a panel's threads each take at least so many pairs of columns


class Launch(NamedTuple):
    kernel: tuple[Any, ...]
    blocks: int  # for one vector
    arguments: tuple[Any, ...]  # after the workspace
    threads: int = 0


class Fork(NamedTuple):
    """Launches that run beside some others."""

    branch: "list[Step]"
    beside: "list[Step]"


Step = Launch | Fork | Callable[[Any], None]  # the last is the host's, and gets the workspace


class Mode(NamedTuple):
    """Entry i of the workspace starts as x[order[i]], and after the steps y[i] is a multiple of entry place[i]."""

    steps: list[Step]
    order: Any
    place: Any


class _Room(NamedTuple):
    """For some number of vectors."""

    work: Any
    largest: Any
    vectors: Any  # bytes: in, and then out


class _Way(NamedTuple):
    transposed: bool
    conjugated: bool
    narrow_in: bool  # whether the vectors come as singles
    narrow_out: bool


class Program:
    """Make launches with the methods named for the kernels, and then `allocate`, once."""

    def __init__(self, card: Card, dtype: str, shared: bool = False) -> None:
        """If the product is `shared` with other ranks, the host has steps in it, and vectors come scaled."""
        self._card, self._cupy, self._dtype, self._shared = card, card.cupy, dtype, shared
        self._graphs: dict[_Way, Any] = {}
        self.nbytes = 0
        card.compile("products", "panels", "sums", "enter")

    def upload(self, array: Any, dtype: Any = None) -> Any:
        """What is on the card already stays where it is."""
        with self._card.lasting():
            uploaded = self._card.put(array.astype(dtype or array.dtype, copy=False))
        self.nbytes += uploaded.nbytes
        return uploaded

    def _each(self, kernel: str, entries: int, *arguments: Any) -> Launch:
        return Launch((kernel, self._dtype), -(-entries // constant(kernel)), arguments)

    def clear(self, start: int, stop: int) -> Launch:
        return self._each("clear", stop - start, start, stop)

    def products(self, values: Any, *lists: Array) -> Launch:
        """The lists are the tiles, the chunks, the sources and the targets."""
        arguments = values, *(self.upload(each, np.int32) for each in lists)
        return Launch(("products", self._dtype), len(lists[0]), arguments)

    def panels(self, values: Any, table: Array, column: Array, ways: tuple[int, int, int, int]) -> Launch:
        kernel = "panels", self._dtype, values.dtype.kind == "i", bool(ways[1] >= 0), bool(ways[3] >= 0)
        typical = np.average(table[:, -1], weights=table[:, -3] * table[:, -1])
        threads = _WARP * int(np.clip(typical // (2 * _WARP * _TURNS), 1, constant("panels") // _WARP))
        lists = self.upload(table, np.int64), self.upload(column, np.int32)
        return Launch(kernel, len(table), (values, *lists, ways), threads)

    def sums(self, tile_start: Array, items: Array) -> Launch:
        lists = self.upload(tile_start, np.int32), self.upload(items, np.int32)
        return Launch(("sums", self._dtype), len(tile_start) - 1, lists)

    def allocate(self, normal: Mode, transpose: Mode, workspace: int, scale: float) -> None:
        self._scale, size = float(scale), max(len(normal.order), len(normal.place))
        distinct = {id(each): each for mode in (normal, transpose) for each in (mode.order, mode.place)}
        lists = {key: self.upload(each, np.int32) for key, each in distinct.items()}
        self._modes = [Mode(mode.steps, lists[id(mode.order)], lists[id(mode.place)]) for mode in (normal, transpose)]
        self._lengths = workspace, size
        with self._card.lasting():
            self._own = self._room(1)
        self.nbytes += sum(each.nbytes for each in self._own)
        self._pinned: Array = self._card.pinned(self._own.vectors.nbytes + self._own.largest.nbytes)

    def _room(self, count: int) -> _Room:
        (workspace, size), zeros = self._lengths, self._cupy.zeros
        largest = self._card.put(np.ones((count, constant("measure", "SHARES"))))
        return _Room(zeros((count, workspace), self._dtype), largest, zeros(16 * count * size, np.uint8))

    def _issue(self, work: tuple[Any, int, int], steps: Sequence[Step]) -> None:
        card = self._card
        for step in steps:
            if isinstance(step, Launch):
                card.launch(step.kernel, step.blocks * work[2], work, *step.arguments, threads=step.threads)
                continue
            if not isinstance(step, Fork):
                step(work[0][: work[2]])
                continue
            card.branch.wait_event(card.stream.record())
            with card.branch:
                self._issue(work, step.branch)
            self._issue(work, step.beside)
            card.stream.wait_event(card.branch.record())

    def _run(self, room: _Room, way: _Way, count: int) -> None:
        mode, sign = self._modes[way.transposed], -1.0 if way.conjugated else 1.0
        given = room.vectors, len(mode.order), way.narrow_in, room.largest, sign
        result = room.vectors, len(mode.place), way.narrow_out, room.largest, sign
        steps = [
            Launch(("measure", self._dtype), room.largest.shape[1] * (not self._shared), (given,)),
            self._each("enter", len(mode.order), given, mode.order),
            *mode.steps,
            self._each("leave", len(mode.place), result, mode.place, self._scale),
        ]
        self._issue((room.work, room.work.shape[1], count), steps)

    def _borrowed(self, count: int) -> _Room:
        """Several vectors take their room for the moment, or else go one by one."""
        if self._shared:  # all ranks must go alike
            return self._own
        count = min(count, _MOST_VECTORS, _BATCH_BYTES // sum(each.nbytes for each in self._own))
        try:
            return self._room(count) if count > 1 else self._own
        except self._cupy.cuda.memory.OutOfMemoryError:
            return self._own

    def _compute(self, room: _Room, way: _Way, count: int) -> None:
        if room is not self._own or self._shared:
            self._run(room, way, count)
            return
        if way not in self._graphs:
            self._graphs[way] = self._card.captured(lambda: self._run(room, way, 1))
        self._graphs[way].launch(self._card.stream)

    def multiply(self, vectors: Any, results: Any, transposed: bool, conjugated: bool) -> None:
        """Both are contiguous (k, size) arrays, of the host or of any card. The vectors may be complex64."""
        card, room, from_host = self._card, self._borrowed(len(vectors)), isinstance(vectors, np.ndarray)
        way = _Way(transposed, conjugated, vectors.dtype == np.complex64, from_host and self._dtype == "complex64")
        for first in range(0, len(vectors), len(room.work)):
            given, wanted = (each[first : first + len(room.work)] for each in (vectors, results))
            if from_host:
                self._through_the_bus(room, way, given, wanted)
            else:
                card.copy(room.vectors, given)
                self._compute(room, way, len(given))
                card.copy(wanted, room.vectors[: wanted.nbytes])

    def _through_the_bus(self, room: _Room, way: _Way, given: Array, wanted: Array) -> None:
        stream, sizes = self._card.stream, room.largest[: len(given)]
        staged = self._pinned if room is self._own else np.empty(room.vectors.nbytes + sizes.nbytes, np.uint8)
        staged[: given.nbytes].view(given.dtype)[:] = given.ravel()
        room.vectors.data.copy_from_host_async(staged.ctypes.data, given.nbytes, stream)
        self._compute(room, way, len(given))
        found = staged.view(self._dtype)[: wanted.size].reshape(wanted.shape)
        largest = staged[-sizes.nbytes :].view(np.float64).reshape(sizes.shape)
        room.vectors.data.copy_to_host_async(found.ctypes.data, found.nbytes, stream)
        sizes.data.copy_to_host_async(largest.ctypes.data, largest.nbytes, stream)
        stream.synchronize()
        factor = largest.max(axis=1, keepdims=True) * self._scale if way.narrow_out else 1.0
        np.multiply(found.view(found.real.dtype), factor, out=wanted.view(np.float64))
