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


def _blocks(kernel: str, entries: int) -> int:
    return -(-entries // THREADS[kernel])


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

    def allocate(
        self, normal: list[Launch], transpose: list[Launch], workspace: int, order: Array, place: Array, scale: float
    ) -> None:
        """Entry i of the workspace starts as x[order[i]], and y[i] is `scale` times entry place[i]."""
        cupy, self._launches, self._scale = self._cupy, (normal, transpose), scale
        self._order, self._place = self.upload(order, np.int32), self.upload(place, np.int32)
        batch = int(
            np.clip(_BATCH_BYTES // (workspace * np.dtype(self._dtype).itemsize + 16 * len(order)), 1, _MOST_VECTORS)
        )
        self._work = self._counted(cupy.zeros((batch, workspace), self._dtype))
        self._largest = self._counted(cupy.zeros((batch, SHARES), np.float64))
        self._vectors = self._counted(cupy.zeros((batch, len(order)), np.complex128))  # in, and then out
        self._pinned: Array = importlib.import_module("cupyx").empty_pinned((batch, len(order)), np.complex128)

    def _launch(self, kernel: str, blocks: int, *arguments: Any) -> None:
        if blocks:
            self._card.kernel(kernel, self._dtype)((blocks,), (THREADS[kernel],), arguments)

    def _capture(self, transposed: bool, conjugated: bool, count: int) -> Any:
        size, sign = self._vectors.shape[1], np.float64(-1 if conjugated else 1)
        outside = self._vectors, np.int32(size), self._largest
        launches = [
            Launch("enter", _blocks("enter", size), (*outside, self._order, sign)),
            *self._launches[transposed],
            Launch("leave", _blocks("leave", size), (*outside, self._place, sign, np.float64(self._scale))),
        ]
        self._card.stream.begin_capture()
        try:
            self._launch("measure", SHARES * count, np.int32(count), *outside)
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
        for first in range(0, len(vectors), len(self._vectors)):
            count = min(len(self._vectors), len(vectors) - first)
            part, key = slice(first, first + count), (transposed, conjugated, count)
            if key not in self._graphs:
                self._graphs[key] = self._capture(*key)
            on_card, pinned = self._vectors[:count], self._pinned[:count]
            if from_host:
                pinned[:] = vectors[part]
                on_card.set(pinned, stream=stream)
                self._graphs[key].launch(stream)
                on_card.get(stream=stream, out=pinned)  # waits for the stream
                results[part] = pinned
            else:
                on_card[:] = vectors[part]
                self._graphs[key].launch(stream)
                results[part] = on_card
