"""Launches over one workspace, replayed as a CUDA graph. Use it on its GPU's own thread."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dh2_gpu.gpu import Gpu
from dh2_gpu.sources import constant

Array = NDArray[Any]

_MOST_VECTORS = 16  # that share one reading of the matrices,
_BATCH_BYTES = 512 << 20  # and the most room that they may take
_WARP = 32
_TURNS = 3  # a panel's threads each take at least so many pairs of columns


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


class _Variant(NamedTuple):
    """A kind of product. Each has its own graph."""

    transposed: bool
    conjugated: bool
    singles_in: bool  # whether the vectors come in single precision
    singles_out: bool


class _Work(NamedTuple):
    """Each kernel's first argument."""

    entries: Any  # a row for each vector
    stride: int
    vectors: int


class Program:
    """Make launches with the methods named for the kernels, and then `allocate`, once."""

    def __init__(self, gpu: Gpu, dtype: str, shared: bool = False) -> None:
        """If the product is `shared` with other ranks, the host has steps in it, and vectors come scaled."""
        self._gpu = gpu
        self._dtype = dtype
        self._shared = shared
        self._graphs: dict[_Variant, Any] = {}
        self.nbytes = 0
        gpu.compile("products", "panels", "sums", "enter")

    def upload(self, array: Any, dtype: Any = None) -> Any:
        """What is on the GPU already stays where it is."""
        with self._gpu.lasting():
            uploaded = self._gpu.put(array.astype(dtype or array.dtype, copy=False))
        self.nbytes += uploaded.nbytes
        return uploaded

    def _each(self, kernel: str, entries: int, *arguments: Any) -> Launch:
        """With a thread for each entry."""
        return Launch((kernel, self._dtype), -(-entries // constant(kernel)), arguments)

    def clear(self, start: int, stop: int) -> Launch:
        return self._each("clear", stop - start, start, stop)

    def products(self, values: Any, *lists: Array) -> Launch:
        """The lists are the tiles, the chunks, the sources and the targets."""
        arguments = values, *(self.upload(each, np.int32) for each in lists)
        return Launch(("products", self._dtype), len(lists[0]), arguments)

    def panels(self, values: Any, table: Array, column: Array, places: tuple[int, int, int, int]) -> Launch:
        """`places` are the source and the target of the product, and of its transpose; or -1 for none."""
        _, target, _, transposed_target = places
        is_narrow = values.dtype.kind == "i"
        kernel = "panels", self._dtype, is_narrow, bool(target >= 0), bool(transposed_target >= 0)

        heights = table[:, -3]
        widths = table[:, -1]
        typical_width = np.average(widths, weights=heights * widths)
        warps = int(np.clip(typical_width // (2 * _WARP * _TURNS), 1, constant("panels") // _WARP))
        lists = self.upload(table, np.int64), self.upload(column, np.int32)
        return Launch(kernel, len(table), (values, *lists, places), _WARP * warps)

    def sums(self, tile_start: Array, items: Array) -> Launch:
        lists = self.upload(tile_start, np.int32), self.upload(items, np.int32)
        return Launch(("sums", self._dtype), len(tile_start) - 1, lists)

    def allocate(self, normal: Mode, transpose: Mode, workspace: int, scale: float) -> None:
        self._scale = float(scale)
        self._workspace = workspace
        self._vector_length = max(len(normal.order), len(normal.place))

        distinct = {id(each): each for mode in (normal, transpose) for each in (mode.order, mode.place)}
        lists = {key: self.upload(each, np.int32) for key, each in distinct.items()}
        self._modes = [Mode(mode.steps, lists[id(mode.order)], lists[id(mode.place)]) for mode in (normal, transpose)]

        with self._gpu.lasting():
            self._own = self._room(1)
        self.nbytes += sum(each.nbytes for each in self._own)
        self._pinned: Array = self._gpu.pinned(self._own.vectors.nbytes + self._own.largest.nbytes)

    def _room(self, count: int) -> _Room:
        largest = self._gpu.put(np.ones((count, constant("measure", "SHARES"))))
        work = self._gpu.cupy.zeros((count, self._workspace), self._dtype)
        return _Room(work, largest, self._gpu.cupy.zeros(16 * count * self._vector_length, np.uint8))

    def _issue(self, work: _Work, steps: Sequence[Step]) -> None:
        gpu = self._gpu
        for step in steps:
            if isinstance(step, Launch):
                gpu.launch(step.kernel, step.blocks * work.vectors, work, *step.arguments, threads=step.threads)
            elif isinstance(step, Fork):
                gpu.branch.wait_event(gpu.stream.record())
                with gpu.branch:
                    self._issue(work, step.branch)
                self._issue(work, step.beside)
                gpu.stream.wait_event(gpu.branch.record())
            else:
                step(work.entries[: work.vectors])

    def _run(self, room: _Room, variant: _Variant, count: int) -> None:
        mode = self._modes[variant.transposed]
        sign = -1.0 if variant.conjugated else 1.0  # of the imaginary parts
        given = room.vectors, len(mode.order), variant.singles_in, room.largest, sign
        result = room.vectors, len(mode.place), variant.singles_out, room.largest, sign

        steps: list[Step] = []
        if not self._shared:
            steps.append(Launch(("measure", self._dtype), room.largest.shape[1], (given,)))
        steps.append(self._each("enter", len(mode.order), given, mode.order))
        steps += mode.steps
        steps.append(self._each("leave", len(mode.place), result, mode.place, self._scale))
        self._issue(_Work(room.work, room.work.shape[1], count), steps)

    def _borrowed(self, count: int) -> _Room:
        """Several vectors take their room for the moment, or else go one by one."""
        if self._shared:  # all ranks must go alike
            return self._own
        count = min(count, _MOST_VECTORS, _BATCH_BYTES // sum(each.nbytes for each in self._own))
        try:
            return self._room(count) if count > 1 else self._own
        except self._gpu.cupy.cuda.memory.OutOfMemoryError:
            return self._own

    def _compute(self, room: _Room, variant: _Variant, count: int) -> None:
        if room is not self._own or self._shared:
            self._run(room, variant, count)
            return
        if variant not in self._graphs:
            self._graphs[variant] = self._gpu.captured(lambda: self._run(room, variant, 1))
        self._graphs[variant].launch(self._gpu.stream)

    def multiply(self, vectors: Any, results: Any, transposed: bool, conjugated: bool) -> None:
        """Both are contiguous (k, size) arrays, of the host or of any GPU. The vectors may be complex64."""
        room = self._borrowed(len(vectors))
        from_host = isinstance(vectors, np.ndarray)
        singles_in = vectors.dtype == np.complex64
        singles_out = from_host and self._dtype == "complex64"
        variant = _Variant(transposed, conjugated, singles_in, singles_out)

        at_once = len(room.work)
        for first in range(0, len(vectors), at_once):
            given = vectors[first : first + at_once]
            wanted = results[first : first + at_once]
            if from_host:
                self._through_the_bus(room, variant, given, wanted)
            else:
                self._gpu.copy(room.vectors, given)
                self._compute(room, variant, len(given))
                self._gpu.copy(wanted, room.vectors[: wanted.nbytes])

    def _through_the_bus(self, room: _Room, variant: _Variant, given: Array, wanted: Array) -> None:
        """Singles come back unscaled, with the vectors' sizes, since the scaled ones might not fit their range."""
        stream = self._gpu.stream
        sizes = room.largest[: len(given)]
        staged = self._pinned if room is self._own else np.empty(room.vectors.nbytes + sizes.nbytes, np.uint8)
        staged[: given.nbytes].view(given.dtype)[:] = given.ravel()
        room.vectors.data.copy_from_host_async(staged.ctypes.data, given.nbytes, stream)

        self._compute(room, variant, len(given))

        found = staged.view(self._dtype)[: wanted.size].reshape(wanted.shape)
        largest = staged[-sizes.nbytes :].view(np.float64).reshape(sizes.shape)
        room.vectors.data.copy_to_host_async(found.ctypes.data, found.nbytes, stream)
        sizes.data.copy_to_host_async(largest.ctypes.data, largest.nbytes, stream)
        stream.synchronize()
        factor = largest.max(axis=1, keepdims=True) * self._scale if variant.singles_out else 1.0
        np.multiply(found.view(found.real.dtype), factor, out=wanted.view(np.float64))
