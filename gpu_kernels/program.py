"""Launches over one workspace, replayed as a CUDA graph. Use it on its card's own thread.

CuPy checks no kernel argument, so each is given here with its exact type.
"""

import importlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dh2_gpu.card import Card
from dh2_gpu.sources import SHARES, THREADS

Array = NDArray[Any]

_MOST_VECTORS, _BATCH_BYTES = 16, 512 << 20  # for the vectors that share one replay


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


def _rows(flat: Any, count: int, like: Any) -> Any:
    return flat[: count * like.shape[1]].reshape(count, -1)


class Program:
    """Make launches with the methods named for the kernels, and then `allocate`, once."""

    def __init__(self, card: Card, dtype: str) -> None:
        self._card, self._cupy, self._dtype = card, card.cupy, dtype
        self._graphs: dict[tuple[bool, bool, int], Any] = {}
        self.nbytes = 0

    def _counted(self, array: Any) -> Any:
        self.nbytes += array.nbytes
        return array

    def upload(self, array: Array, dtype: Any = None) -> Any:
        return self._counted(self._cupy.asarray(np.ascontiguousarray(array, dtype or self._dtype)))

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
        cupy, self._scale, size = self._cupy, scale, max(len(normal.order), len(normal.place))
        distinct = {id(each): each for mode in (normal, transpose) for each in (mode.order, mode.place)}
        lists = {key: self.upload(each, np.int32) for key, each in distinct.items()}
        self._modes = [
            Mode(mode.launches, lists[id(mode.order)], lists[id(mode.place)]) for mode in (normal, transpose)
        ]
        batch = int(np.clip(_BATCH_BYTES // (workspace * np.dtype(self._dtype).itemsize + 16 * size), 1, _MOST_VECTORS))
        self._work = self._counted(cupy.zeros((batch, workspace), self._dtype))
        self._largest = self._counted(cupy.zeros((batch, SHARES), np.float64))
        self._vectors = self._counted(cupy.zeros(batch * size, np.complex128))  # in, and then out
        self._pinned: Array = importlib.import_module("cupyx").empty_pinned((batch * size,), np.complex128)

    def _launch(self, kernel: str, blocks: int, *arguments: Any) -> None:
        if blocks:
            self._card.kernel(kernel, self._dtype)((blocks,), (THREADS[kernel],), arguments)

    def _capture(self, transposed: bool, conjugated: bool, count: int) -> Any:
        mode, sign = self._modes[transposed], np.float64(-1 if conjugated else 1)
        given, result = ((self._vectors, np.int32(len(each)), self._largest) for each in (mode.order, mode.place))
        launches = [
            Launch("enter", _blocks("enter", len(mode.order)), (*given, mode.order, sign)),
            *mode.launches,
            Launch("leave", _blocks("leave", len(mode.place)), (*result, mode.place, sign, np.float64(self._scale))),
        ]
        self._card.stream.begin_capture()
        try:
            self._launch("measure", SHARES * count, np.int32(count), *given)
            for kernel, blocks, arguments in launches:
                self._launch(
                    kernel, blocks * count, self._work, np.int64(self._work.shape[1]), np.int32(count), *arguments
                )
        finally:
            graph = self._card.stream.end_capture()
        return graph

    def multiply(self, vectors: Any, results: Any, transposed: bool, conjugated: bool) -> None:
        """Both are (k, size) complex128 arrays, either of the host or of this card."""
        stream, from_host = self._card.stream, isinstance(vectors, np.ndarray)
        for first in range(0, len(vectors), len(self._work)):
            count = min(len(self._work), len(vectors) - first)
            part, key = slice(first, first + count), (transposed, conjugated, count)
            if key not in self._graphs:
                self._graphs[key] = self._capture(*key)
            on_card, pinned = (_rows(each, count, vectors) for each in (self._vectors, self._pinned))
            found, fetched = (_rows(each, count, results) for each in (self._vectors, self._pinned))
            if from_host:
                pinned[:] = vectors[part]
                on_card.set(pinned, stream=stream)
                self._graphs[key].launch(stream)
                found.get(stream=stream, out=fetched)  # waits for the stream
                results[part] = fetched
            else:
                on_card[:] = vectors[part]
                self._graphs[key].launch(stream)
                results[part] = found
