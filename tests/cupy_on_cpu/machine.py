"""The pretended cards: their state, their counters, and the order in which their work runs."""

import ctypes
import itertools
import sys
import threading
from collections import Counter
from dataclasses import dataclass, field
from typing import TypeVar

from tests.cupy_on_cpu.errors import Code, CudaError, require
from tests.cupy_on_cpu.memory import Heap
from tests.cupy_on_cpu.streams import Stream, Work

Thing = TypeVar("Thing")


@dataclass
class Counters:
    """Work counts when it is issued, and a graph's work at each replay."""

    launches: Counter[str] = field(default_factory=Counter)  # by kernel
    replays: int = 0  # of graphs
    replayed: int = 0  # the launches within those
    uploaded: int = 0  # bytes
    downloaded: int = 0
    copied: int = 0  # from device memory to device memory
    waits: int = 0  # of the host, for a stream, an event or a card
    # By kernel, with CUPY_ON_CPU_METER set: the bytes moved, the bytes that threads asked for, and the flops.
    metered: tuple[Counter[str], ...] = field(default_factory=lambda: (Counter(), Counter(), Counter()))


class Card:
    def __init__(self, index: int, memory: int) -> None:
        self.index, self.heap = index, Heap(memory)
        self.default_stream = Stream(index, blocking=True)
        self.streams = [self.default_stream]
        self.fault: Code | None = None

    def drain(self) -> None:
        for stream in list(self.streams):
            stream.mark().reach()


class _PerThread(threading.local):
    card = 0


class Machine:
    """While `deferred`, work runs as late as CUDA allows, so that a missing synchronisation gives a wrong answer."""

    def __init__(self, cards: int, memory: int, capability: tuple[int, int], deferred: bool) -> None:
        self.cards, self.pinned = [Card(index, memory) for index in range(cards)], Heap(sys.maxsize)
        self.capability, self.deferred, self.counters = capability, deferred, Counters()
        self.thread, self.visible = _PerThread(), cards  # a test may hide the last cards
        self._things: dict[int, object] = {}
        self._handles = itertools.count(0x1000)

    # For tests

    @property
    def device_bytes(self) -> int:
        """Allocated now, on all cards. What CuPy's pool keeps free is in it."""
        return sum(card.heap.used for card in self.cards)

    @property
    def pinned_bytes(self) -> int:
        return self.pinned.used

    def reset_counters(self) -> Counters:
        """Returns the new ones."""
        self.counters = Counters()
        return self.counters

    def kill(self, card: int = 0, code: Code = Code.ILLEGAL_ADDRESS) -> None:
        """Every later call that needs this card's context gives the error, as after a kernel's fault."""
        self.cards[card].fault = code

    def revive(self, card: int = 0) -> None:
        """No real card can, but the next test needs it."""
        self.cards[card].fault = None

    # For the APIs

    @property
    def card(self) -> Card:
        """The calling thread's."""
        return self.cards[self.thread.card]

    def check_alive(self) -> None:
        if self.cards and self.card.fault:
            raise CudaError(self.card.fault)

    def publish(self, thing: object, pointer: int) -> None:
        """Writes a new handle for it."""
        ctypes.c_size_t.from_address(pointer).value = handle = next(self._handles)
        self._things[handle] = thing

    def find(self, handle: int, kind: type[Thing]) -> Thing:
        thing = self._things.get(handle)
        if not isinstance(thing, kind):
            raise CudaError(Code.INVALID_HANDLE)
        return thing

    def forget(self, handle: int) -> None:
        require(self._things.pop(handle, None) is not None, Code.INVALID_HANDLE)

    def stream(self, handle: int) -> Stream:
        require(handle != 2, Code.NOT_SUPPORTED)  # cudaStreamPerThread
        return self.card.default_stream if handle < 2 else self.find(handle, Stream)

    def owner(self, address: int) -> Card | None:
        return next((card for card in self.cards if card.heap.holds(address)), None)

    def follow_default(self, stream: Stream) -> None:
        """The default stream waits for its card's blocking streams, and they for it."""
        card = self.cards[stream.card]
        if stream is card.default_stream:
            for other in card.streams[1:]:
                if other.blocking:
                    other.refuse_in_capture(Code.STREAM_CAPTURE_IMPLICIT)
                    stream.wait_for(other.mark())
        elif stream.blocking:
            stream.wait_for(card.default_stream.mark())

    def submit(self, stream: Stream, work: Work) -> None:
        if stream.capture:
            require(stream.capture.valid, Code.STREAM_CAPTURE_INVALIDATED)
            stream.capture.nodes.append((work, stream, stream.captured))
            stream.captured |= {len(stream.capture.nodes) - 1}
            return
        self.follow_default(stream)
        if work.kernel:
            self.counters.launches[work.kernel] += 1
        self.counters.uploaded += work.uploaded
        self.counters.downloaded += work.downloaded
        self.counters.copied += work.copied
        card = self.cards[stream.card]
        stream.queue.append(lambda: card.fault or work.run())
        if not self.deferred:
            stream.mark().reach()

    def finish(self, stream: Stream) -> None:
        stream.refuse_in_capture()
        self.follow_default(stream)
        stream.mark().reach()
        if fault := self.cards[stream.card].fault:
            raise CudaError(fault)
