"""Launches over one workspace, replayed as a CUDA graph. Use it on its card's own thread.

CuPy checks no kernel argument, so each is given here with its exact type.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dh2_gpu.card import Card
from dh2_gpu.sources import SHARES, THREADS

Array = NDArray[Any]

_MOST_VECTORS, _BATCH_BYTES = 16, 512 << 20  # for the vectors that share one reading of the matrices


class Launch(NamedTuple):
    kernel: str
    blocks: int  # for one vector
    arguments: tuple[Any, ...]  # after the workspace, its stride and the count of vectors


class Mode(NamedTuple):
    """Entry i of the workspace starts as x[order[i]], and after the launches y[i] is a multiple of entry place[i]."""

    launches: list[Launch]
    order: Any
    place: Any


def _blocks(kernel: str, entries: int) -> int:
    return -(-entries // THREADS[kernel])


class _Room(NamedTuple):
    """For some number of vectors."""

    work: Any
    largest: Any
    vectors: Any  # in, and then out


class Program:
    """Make launches with the methods named for the kernels, and then `allocate`, once."""

    def __init__(self, card: Card, dtype: str) -> None:
        self._card, self._cupy, self._dtype = card, card.cupy, dtype
        self._graphs: dict[tuple[bool, bool], Any] = {}
        self.nbytes = 0

    def upload(self, array: Array, dtype: Any = None) -> Any:
        with self._card.lasting():
            uploaded = self._card.put(np.asarray(array, dtype or self._dtype))
        self.nbytes += uploaded.nbytes
        return uploaded

    def clear(self, start: int, stop: int) -> Launch:
        return Launch("clear", _blocks("clear", stop - start), (np.int32(start), np.int32(stop)))

    def products(self, values: Any, chunks: Array, source: Array, target: Array) -> Launch:
        lists = self.upload(chunks, np.int64), self.upload(source, np.int32), self.upload(target, np.int32)
        return Launch("products", len(chunks), (values, *lists))

    def panels(self, values: Any, table: Array, column: Array, ways: tuple[int, int, int, int]) -> Launch:
        return Launch(
            "panels",
            len(table),
            (values, self.upload(table, np.int64), self.upload(column, np.int32), *map(np.int32, ways)),
        )

    def sums(self, tile_start: Array, items: Array) -> Launch:
        return Launch("sums", len(tile_start) - 1, (self.upload(tile_start, np.int32), self.upload(items, np.int32)))

    def allocate(self, normal: Mode, transpose: Mode, workspace: int, scale: float) -> None:
        self._scale, size = scale, max(len(normal.order), len(normal.place))
        distinct = {id(each): each for mode in (normal, transpose) for each in (mode.order, mode.place)}
        lists = {key: self.upload(each, np.int32) for key, each in distinct.items()}
        self._modes = [
            Mode(mode.launches, lists[id(mode.order)], lists[id(mode.place)]) for mode in (normal, transpose)
        ]
        self._lengths = workspace, size
        with self._card.lasting():
            self._own = self._room(1)
        self.nbytes += sum(each.nbytes for each in self._own)
        self._pinned: Array = self._card.pinned(16 * size).view(np.complex128)

    def _room(self, count: int) -> _Room:
        (workspace, size), zeros = self._lengths, self._cupy.zeros
        return _Room(zeros((count, workspace), self._dtype), zeros((count, SHARES)), zeros(count * size, np.complex128))

    def _launch(self, kernel: str, blocks: int, *arguments: Any) -> None:
        if blocks:
            self._card.kernel(kernel, self._dtype)((blocks,), (THREADS[kernel],), arguments)

    def _run(self, room: _Room, transposed: bool, conjugated: bool, count: int) -> None:
        mode, sign = self._modes[transposed], np.float64(-1 if conjugated else 1)
        given, result = ((room.vectors, np.int32(len(each)), room.largest) for each in (mode.order, mode.place))
        launches = [
            Launch("enter", _blocks("enter", len(mode.order)), (*given, mode.order, sign)),
            *mode.launches,
            Launch("leave", _blocks("leave", len(mode.place)), (*result, mode.place, sign, np.float64(self._scale))),
        ]
        self._launch("measure", SHARES * count, np.int32(count), *given)
        for kernel, blocks, arguments in launches:
            self._launch(kernel, blocks * count, room.work, np.int64(room.work.shape[1]), np.int32(count), *arguments)

    def _replay(self, transposed: bool, conjugated: bool) -> None:
        stream = self._card.stream
        if (transposed, conjugated) not in self._graphs:
            stream.begin_capture()
            try:
                self._run(self._own, transposed, conjugated, 1)
            finally:
                graph = stream.end_capture()
            self._graphs[transposed, conjugated] = graph
        self._graphs[transposed, conjugated].launch(stream)

    def _borrowed(self, count: int) -> _Room:
        """Several vectors take their room for the moment, or else go one by one."""
        count = min(count, _MOST_VECTORS, _BATCH_BYTES // sum(each.nbytes for each in self._own))
        try:
            return self._room(count) if count > 1 else self._own
        except self._cupy.cuda.memory.OutOfMemoryError:
            return self._own

    def multiply(self, vectors: Any, results: Any, transposed: bool, conjugated: bool) -> None:
        """Both are contiguous (k, size) complex128 arrays, of the host or of any card."""
        card, room, from_host = self._card, self._borrowed(len(vectors)), isinstance(vectors, np.ndarray)
        for first in range(0, len(vectors), len(room.work)):
            given, wanted = (each[first : first + len(room.work)] for each in (vectors, results))
            on_card, found = (room.vectors[: each.size].reshape(each.shape) for each in (given, wanted))
            staged = from_host and room is self._own
            if staged:
                self._pinned[: given.size] = given[0]
            if from_host:
                source = self._pinned if staged else given
                on_card.data.copy_from_host_async(source.ctypes.data, given.nbytes, card.stream)
            else:
                card.copy(on_card, given)
            if room is self._own:
                self._replay(transposed, conjugated)
            else:
                self._run(room, transposed, conjugated, len(given))
            if not from_host:
                card.copy(wanted, found)
                continue
            found.data.copy_to_host_async((self._pinned if staged else wanted).ctypes.data, wanted.nbytes, card.stream)
            card.stream.synchronize()
            if staged:
                wanted[0] = self._pinned[: wanted.size]
