"""The calls of CUDA's runtime API that CuPy makes, under their own names. Pointers and handles are integers."""
# ruff: noqa: N802

import ctypes
import time
from ctypes import c_float, c_int, c_size_t

from cuda.bindings import runtime

from tests.cupy_on_cpu.bindings import contextless
from tests.cupy_on_cpu.errors import Code, CudaError, require
from tests.cupy_on_cpu.kernels import MOST_BLOCK, MOST_GRID, SHARED_BYTES
from tests.cupy_on_cpu.machine import Machine
from tests.cupy_on_cpu.streams import Event, Graph, Stream, Work

_NON_BLOCKING = 1


class Devices:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    @contextless
    def cudaRuntimeGetVersion(self, version: int) -> None:
        c_int.from_address(version).value = runtime.CUDART_VERSION

    cudaDriverGetVersion = cudaRuntimeGetVersion  # noqa: N815

    @contextless
    def cudaGetDeviceCount(self, count: int) -> None:
        c_int.from_address(count).value = self._machine.visible

    @contextless
    def cudaGetDevice(self, index: int) -> None:
        c_int.from_address(index).value = self._machine.thread.card

    @contextless
    def cudaSetDevice(self, index: int) -> None:
        require(0 <= index < len(self._machine.cards), Code.INVALID_DEVICE)
        self._machine.thread.card = index

    def cudaGetLastError(self) -> None:
        """Only the sticky error is remembered."""

    def cudaDeviceCanAccessPeer(self, answer: int, index: int, peer: int) -> None:
        c_int.from_address(answer).value = 0

    def cudaDeviceGetAttribute(self, value: int, attribute: int, index: int) -> None:
        major, minor = self._machine.capability
        known = {"ComputeCapabilityMajor": major, "ComputeCapabilityMinor": minor, "MultiProcessorCount": 8}
        known |= {"WarpSize": 32, "MaxThreadsPerBlock": 1024, "MaxThreadsPerMultiProcessor": 2048}
        known |= {"MaxSharedMemoryPerBlock": SHARED_BYTES, "UnifiedAddressing": 1}
        for axis, grid, block in zip("XYZ", MOST_GRID, MOST_BLOCK, strict=True):
            known |= {f"MaxGridDim{axis}": grid, f"MaxBlockDim{axis}": block}
        name = runtime.cudaDeviceAttr(attribute).name.removeprefix("cudaDevAttr")
        c_int.from_address(value).value = known.get(name, 0)

    def cudaGetDeviceProperties(self, pointer: int, index: int) -> None:
        require(0 <= index < len(self._machine.cards), Code.INVALID_DEVICE)
        ctypes.memset(pointer, 0, runtime.sizeof(runtime.cudaDeviceProp))
        card = runtime.cudaDeviceProp(pointer)
        card.name, card.totalGlobalMem = b"CuPy on CPU".ljust(256, b"\0"), self._machine.cards[index].heap.capacity
        card.major, card.minor = self._machine.capability
        card.multiProcessorCount, card.warpSize, card.maxThreadsPerBlock = 8, 32, 1024

    def cudaDeviceSynchronize(self) -> None:
        self._machine.counters.waits += 1
        for stream in self._machine.card.streams:
            self._machine.finish(stream)


class Memory:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def cudaMemGetInfo(self, free: int, total: int) -> None:
        heap = self._machine.card.heap
        c_size_t.from_address(free).value = heap.capacity - heap.used
        c_size_t.from_address(total).value = heap.capacity

    def cudaMalloc(self, pointer: int, size: int) -> None:
        c_size_t.from_address(pointer).value = self._machine.card.heap.allocate(size)

    def cudaHostAlloc(self, pointer: int, size: int, flags: int) -> None:
        c_size_t.from_address(pointer).value = self._machine.pinned.allocate(size)

    def cudaFree(self, address: int) -> None:
        if address:
            card = self._machine.owner(address) or self._machine.card
            card.drain()
            card.heap.free(address)

    def cudaFreeHost(self, address: int) -> None:
        if address:
            for card in self._machine.cards:
                card.drain()
            self._machine.pinned.free(address)

    def cudaPointerGetAttributes(self, pointer: int, address: int) -> None:
        card, pinned = self._machine.owner(address), self._machine.pinned.holds(address)
        found = runtime.cudaPointerAttributes(pointer)
        found.type = runtime.cudaMemoryType(2 if card else int(pinned))
        found.device = card.index if card else self._machine.thread.card if pinned else -2
        found.devicePointer, found.hostPointer = address if card or pinned else 0, 0 if card else address

    def cudaMemsetAsync(self, target: int, value: int, size: int, stream: int) -> None:
        if size:
            require(self._on_card(target, size))
            self._machine.submit(self._machine.stream(stream), Work(lambda: ctypes.memset(target, value, size)))

    def cudaMemset(self, target: int, value: int, size: int) -> None:
        self.cudaMemsetAsync(target, value, size, 0)

    def cudaMemcpyAsync(self, target: int, source: int, size: int, kind: int, stream: int) -> None:
        self._copy(target, source, size, stream, blocking=False)

    def cudaMemcpy(self, target: int, source: int, size: int, kind: int) -> None:
        self._copy(target, source, size, 0, blocking=True)

    def cudaMemcpyPeerAsync(self, target: int, to: int, source: int, of: int, size: int, stream: int) -> None:
        self._copy(target, source, size, stream, blocking=False)

    def cudaMemcpyPeer(self, target: int, to: int, source: int, of: int, size: int) -> None:
        for index in (to, of):
            self._machine.cards[index].drain()
        self._copy(target, source, size, 0, blocking=True)
        self._machine.card.drain()

    def _on_card(self, address: int, size: int) -> bool:
        card = self._machine.owner(address)
        require(not card or card.heap.holds(address, size))
        return card is not None

    def _copy(self, target: int, source: int, size: int, handle: int, blocking: bool) -> None:
        """Pageable memory is read or written before the call returns; pinned memory in the stream's turn."""
        if not size:
            return
        machine, stream = self._machine, self._machine.stream(handle)
        to_card, from_card = self._on_card(target, size), self._on_card(source, size)
        staged = not (from_card or stream.capture or machine.pinned.holds(source, size))
        data = (ctypes.c_char * size).from_address(source).raw if staged and machine.deferred else source
        work = Work(
            lambda: ctypes.memmove(target, data, size),
            uploaded=size * (to_card and not from_card),
            downloaded=size * (from_card and not to_card),
            copied=size * (from_card and to_card),
        )
        machine.submit(stream, work)
        if not work.copied and (blocking or not (to_card or machine.pinned.holds(target, size))):
            machine.finish(stream)


class Streams:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def cudaStreamCreateWithFlags(self, pointer: int, flags: int) -> None:
        card = self._machine.card
        card.streams.append(Stream(card.index, blocking=not flags & _NON_BLOCKING))
        self._machine.publish(card.streams[-1], pointer)

    def cudaStreamCreateWithPriority(self, pointer: int, flags: int, priority: int) -> None:
        self.cudaStreamCreateWithFlags(pointer, flags)

    def cudaStreamCreate(self, pointer: int) -> None:
        self.cudaStreamCreateWithFlags(pointer, 0)

    def cudaStreamGetFlags(self, stream: int, flags: int) -> None:
        c_int.from_address(flags).value = 0 if self._machine.stream(stream).blocking else _NON_BLOCKING

    def cudaStreamDestroy(self, handle: int) -> None:
        stream = self._machine.find(handle, Stream)
        stream.mark().reach()
        self._machine.cards[stream.card].streams.remove(stream)
        self._machine.forget(handle)

    def cudaStreamSynchronize(self, stream: int) -> None:
        self._machine.counters.waits += 1
        self._machine.finish(self._machine.stream(stream))

    def cudaStreamQuery(self, handle: int) -> None:
        """Pending work is reported once and then done, so that a loop that polls ends."""
        stream = self._machine.stream(handle)
        idle = stream.mark().reached
        self._machine.finish(stream)
        require(idle, Code.NOT_READY)

    def cudaStreamWaitEvent(self, handle: int, event: int, flags: int) -> None:
        found, stream = self._machine.find(event, Event), self._machine.stream(handle)
        if found.captured:
            graph, before = found.captured
            require(graph.origin.capture is graph and stream.capture in (None, graph), Code.INVALID_VALUE)
            stream.captured, stream.capture = before | stream.captured if stream.capture else before, graph
        elif found.mark:
            stream.refuse_in_capture()
            stream.wait_for(found.mark)

    def cudaLaunchHostFunc(self, stream: int, function: int, argument: int) -> None:
        call = ctypes.CFUNCTYPE(None, c_size_t)(function)
        self._machine.submit(self._machine.stream(stream), Work(lambda: call(argument)))

    def cudaEventCreateWithFlags(self, pointer: int, flags: int) -> None:
        self._machine.publish(Event(), pointer)

    def cudaEventRecord(self, handle: int, on: int) -> None:
        event, stream = self._machine.find(handle, Event), self._machine.stream(on)
        event.captured = stream.capture and (stream.capture, stream.captured)
        if event.captured:
            return
        self._machine.submit(stream, Work(lambda: setattr(event, "seconds", time.perf_counter())))
        event.mark = stream.mark()

    def cudaEventSynchronize(self, event: int) -> None:
        self._machine.counters.waits += 1
        if mark := self._machine.find(event, Event).mark:
            mark.reach()
            self._machine.check_alive()

    def cudaEventQuery(self, event: int) -> None:
        """As `cudaStreamQuery`."""
        mark = self._machine.find(event, Event).mark
        if mark and not mark.reached:
            mark.reach()
            raise CudaError(Code.NOT_READY)

    def cudaEventElapsedTime(self, milliseconds: int, first: int, second: int) -> None:
        start, end = (self._machine.find(handle, Event) for handle in (first, second))
        require(start.mark and start.mark.reached and end.mark and end.mark.reached, Code.NOT_READY)
        c_float.from_address(milliseconds).value = 1000 * (end.seconds - start.seconds)

    def cudaEventDestroy(self, event: int) -> None:
        self._machine.forget(event)


class Graphs:
    """Every capture is taken as relaxed, which is CuPy's default."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def cudaStreamBeginCapture(self, handle: int, mode: int) -> None:
        stream = self._machine.stream(handle)
        require(stream is not self._machine.card.default_stream, Code.STREAM_CAPTURE_UNSUPPORTED)
        require(not stream.capture, Code.ILLEGAL_STATE)
        stream.capture, stream.captured = Graph(stream), frozenset()

    def cudaStreamIsCapturing(self, stream: int, status: int) -> None:
        graph = self._machine.stream(stream).capture
        c_int.from_address(status).value = 0 if not graph else 1 if graph.valid else 2

    def cudaStreamEndCapture(self, handle: int, pointer: int) -> None:
        stream = self._machine.stream(handle)
        graph = stream.capture
        for each in self._machine.card.streams:
            each.capture = None if each.capture is graph else each.capture
        require(graph and graph.valid, Code.STREAM_CAPTURE_INVALIDATED if graph else Code.ILLEGAL_STATE)
        require(len(stream.captured) == len(graph.nodes), Code.STREAM_CAPTURE_UNJOINED)
        self._machine.publish(graph, pointer)

    def cudaGraphInstantiate(self, pointer: int, graph: int, flags: int) -> None:
        self._machine.publish(self._machine.find(graph, Graph), pointer)

    def cudaGraphUpload(self, graph: int, stream: int) -> None:
        self._machine.find(graph, Graph)

    def cudaGraphLaunch(self, graph: int, stream: int) -> None:
        self._machine.counters.replays += 1
        for work in self._machine.find(graph, Graph).in_order():
            self._machine.counters.replayed += bool(work.kernel)
            self._machine.submit(self._machine.stream(stream), work)

    def cudaGraphDestroy(self, graph: int) -> None:
        self._machine.forget(graph)

    cudaGraphExecDestroy = cudaGraphDestroy  # noqa: N815
